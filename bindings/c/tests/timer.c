// The C side of a race. It does what tools/measure/src/bin/timer.rs does.

#define _POSIX_C_SOURCE 200809L
#include <time.h>

#include "files.h"

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int main(int argc, char **argv) {
    vsum_shard *shard;
    vsum_engine *engine;
    vsum_buffer answer;
    CHECK(argc == 4 && !vsum_shard_open(argv[1], 0, &shard, NULL) && !vsum_engine_new(NULL, &engine, NULL));
    vsum_bytes query = read_file(argv[2]);
    CHECK(!vsum_answer_length(engine, shard, query, &answer.capacity, NULL));
    answer.data = (uint8_t *)malloc(answer.capacity);
    while (getchar() == '\n') {
        double start = now();
        CHECK(!vsum_answer(engine, shard, &query, &answer, 1, NULL, NULL));
        printf("%.9f\n", now() - start);
        fflush(stdout);
    }
    FILE *output = fopen(argv[3], "wb");
    CHECK(output && fwrite(answer.data, 1, answer.length, output) == answer.length && !fclose(output));
    return 0;
}
