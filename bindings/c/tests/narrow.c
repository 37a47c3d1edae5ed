// Answers a query over the narrow cells of a table's shard, wrapped as the caller's own bytes.
//
// Arguments: a narrow shard of under 2 MiB, and a query for it. The answer goes to standard output.

#include "files.h"

static int print(void *context, size_t index, vsum_bytes part) {
    (void)context, (void)index;
    return fwrite(part.data, 1, part.length, stdout) != part.length;
}

int main(int count, char **arguments) {
    vsum_engine *engine;
    vsum_shard *file, *wrapped;
    vsum_shape shape;
    CHECK(count == 3 && !vsum_engine_new(NULL, &engine, NULL));
    CHECK(!vsum_shard_open(arguments[1], 0, &file, NULL) && !vsum_shard_shape(file, &shape, NULL));
    vsum_bytes whole = read_file(arguments[1]), query = read_file(arguments[2]);
    vsum_bytes cells = {whole.data + 8192, shape.messages * shape.stripe_bytes / 2};
    CHECK(!vsum_shard_wrap_narrow(&shape, cells, &wrapped, NULL));
    CHECK(!vsum_answer_to(engine, wrapped, &query, 1, print, NULL, NULL, NULL));
    vsum_shard_free(wrapped), vsum_shard_free(file), vsum_engine_free(engine);
    free((void *)whole.data), free((void *)query.data);
    return 0;
}
