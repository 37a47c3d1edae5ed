// Answers the query on standard input from a shard, to standard output.
//
//     cc node.c $(pkg-config --cflags --libs vsum) -o node
//     ./node store/shard-0 < request/query-0 > answer-0

#include <stdio.h>
#include <stdlib.h>

#include "vsum.h"

// The system gives memory only to the part of this that is used.
#define MAX_QUERY_BYTES ((size_t)256 << 20)

static int write_part(void *file, size_t index, vsum_bytes part) {
    (void)index;
    return fwrite(part.data, 1, part.length, (FILE *)file) != part.length;
}

int main(int argc, char **argv) {
    if (argc != 2) {
        fputs("usage: node SHARD < QUERY > ANSWER\n", stderr);
        return 2;
    }
    uint8_t *bytes = (uint8_t *)malloc(MAX_QUERY_BYTES + 1);
    if (!bytes) {
        perror("error");
        return 1;
    }
    // A byte more than the engine takes lets it say that a query is too long.
    vsum_bytes query = {bytes, fread(bytes, 1, MAX_QUERY_BYTES + 1, stdin)};

    vsum_shard *shard = NULL;
    vsum_engine *engine = NULL;
    vsum_error error;
    int failed = vsum_shard_open(argv[1], 0, &shard, &error) || vsum_engine_new(NULL, &engine, &error) ||
                 vsum_answer_to(engine, shard, &query, 1, write_part, stdout, NULL, &error);
    if (failed) {
        fprintf(stderr, "error: %s\n", error.message);
    } else if (fflush(stdout)) {
        perror("error");
        failed = 1;
    }
    vsum_engine_free(engine);
    vsum_shard_free(shard);
    free(bytes);
    return failed;
}
