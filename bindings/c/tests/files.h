// What the test and the benchmark share. It is both C99 and C++.

#include <stdio.h>
#include <stdlib.h>

#include "vsum.h"

#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), exit(1)))

// The memory is exactly as long as the file, so that a sanitizer sees any read past its end.
static vsum_bytes read_file(const char *path) {
    FILE *file = fopen(path, "rb");
    CHECK(file && !fseek(file, 0, SEEK_END));
    size_t length = (size_t)ftell(file);
    uint8_t *data = (uint8_t *)malloc(length);
    rewind(file);
    CHECK(data && fread(data, 1, length, file) == length && !fclose(file));
    vsum_bytes bytes = {data, length};
    return bytes;
}
