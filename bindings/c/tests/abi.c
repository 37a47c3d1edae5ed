// Uses every call rightly and wrongly. It is compiled as C99 and as C++.
//
// Arguments: a shard of under 2 MiB with a long file and one of 5 bytes, a query for it, its answer, and another node's query.

#include <pthread.h>
#include <string.h>

#include "files.h"

static vsum_error error;
static vsum_engine *engine;
static vsum_shard *shard;
static vsum_bytes query, expected;

#define FAILS(call, cause, words) \
    CHECK((error.message[0] = 0, call) == cause && error.status == cause && strstr(error.message, words))

static vsum_buffer room(size_t capacity) {
    vsum_buffer buffer = {(uint8_t *)malloc(capacity), capacity, 0};
    return buffer;
}

static void expect_answer(vsum_buffer answer) {
    CHECK(answer.length == expected.length && !memcmp(answer.data, expected.data, answer.length));
    free(answer.data);
}

static void *answer_from(void *source) {
    vsum_buffer answer = room(expected.length);
    CHECK(!vsum_answer(engine, (vsum_shard *)source, &query, &answer, 1, NULL, NULL));
    expect_answer(answer);
    return NULL;
}

static int append(void *buffers, size_t index, vsum_bytes part) {
    vsum_buffer *buffer = (vsum_buffer *)buffers + index;
    if (part.length > buffer->capacity - buffer->length) return 1;
    memcpy(buffer->data + buffer->length, part.data, part.length);
    buffer->length += part.length;
    return 0;
}

static int request_cancel(void *cancel, size_t index, vsum_bytes part) {
    (void)index, (void)part;
    vsum_cancel_request((vsum_cancel *)cancel);
    return 0;
}

static void batches_callbacks_and_threads(void) {
    vsum_bytes queries[2] = {query, query};
    vsum_buffer answers[2] = {room(expected.length), room(expected.length + 9)};
    CHECK(!vsum_answer(engine, shard, queries, answers, 2, NULL, &error));
    expect_answer(answers[0]), expect_answer(answers[1]);
    CHECK(!vsum_answer(engine, shard, NULL, NULL, 0, NULL, &error));

    for (size_t count = 1; count <= 2; count++) {
        for (size_t i = 0; i < count; i++) answers[i] = room(expected.length);
        CHECK(!vsum_answer_to(engine, shard, queries, count, append, answers, NULL, &error));
        FAILS(vsum_answer_to(engine, shard, queries, count, append, answers, NULL, &error), VSUM_CANCELLED, "writer");
        for (size_t i = 0; i < count; i++) expect_answer(answers[i]);
    }

    vsum_cancel *cancel = vsum_cancel_new();
    FAILS(vsum_answer_to(engine, shard, &query, 1, request_cancel, cancel, cancel, &error), VSUM_CANCELLED, "cancelled");
    vsum_cancel_free(cancel);

    pthread_t threads[4];
    for (int i = 0; i < 4; i++) CHECK(!pthread_create(&threads[i], NULL, answer_from, shard));
    for (int i = 0; i < 4; i++) CHECK(!pthread_join(threads[i], NULL));
}

static void the_callers_bytes(const char *path) {
    vsum_shape shape;
    vsum_shard *other;
    CHECK(!vsum_shard_shape(shard, &shape, &error) && shape.node == 0 && shape.messages == 2);
    vsum_bytes file = read_file(path);
    vsum_bytes data = {file.data + 8192, 2 * shape.stripe_bytes};
    CHECK(!vsum_shard_wrap(&shape, data, &other, &error));
    answer_from(other), vsum_shard_free(other);

    // The second file is short, so its stripe ends in zeros that need not be there.
    vsum_bytes stripes[2] = {{data.data, shape.stripe_bytes}, {data.data + shape.stripe_bytes, 5}};
    CHECK(!vsum_shard_wrap_objects(&shape, stripes, 2, &other, &error));
    answer_from(other), vsum_shard_free(other);
    CHECK(!vsum_shard_open(path, VSUM_NO_MMAP, &other, &error));
    answer_from(other), vsum_shard_free(other);

    FAILS(vsum_shard_wrap_objects(&shape, stripes, 1, &other, &error), VSUM_MISMATCH, "not stripes");
    CHECK(other == NULL);
    FAILS(vsum_shard_wrap_objects(&shape, stripes, SIZE_MAX, &other, &error), VSUM_INVALID, "long");
    stripes[1].data = NULL;
    FAILS(vsum_shard_wrap_objects(&shape, stripes, 2, &other, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_shard_wrap(&shape, file, &other, &error), VSUM_MISMATCH, "not a shard");
    FAILS(vsum_shard_wrap_narrow(&shape, data, &other, &error), VSUM_MISMATCH, "not a shard");
    shape.field_order = 255;
    FAILS(vsum_shard_wrap(&shape, data, &other, &error), VSUM_INVALID, "prime");
    free((void *)file.data);
}

static void null_pointers_and_short_buffers(const char *path) {
    vsum_shard *other;
    vsum_shape shape;
    size_t length;
    vsum_bytes nowhere = {NULL, 9};
    vsum_buffer answer = {NULL, expected.length, 0};
    FAILS(vsum_shard_open(NULL, 0, &other, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_shard_open(path, 0, NULL, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_shard_open(path, 6, &other, &error), VSUM_INVALID, "flags");
    FAILS(vsum_shard_open("no such file", 0, &other, &error), VSUM_IO, "no such file");
    FAILS(vsum_shard_wrap(NULL, query, &other, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_shard_shape(NULL, &shape, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_shard_shape(shard, NULL, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_engine_new(NULL, NULL, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_answer_length(NULL, shard, query, &length, &error), VSUM_INVALID, "engine is NULL");
    FAILS(vsum_answer_length(engine, NULL, query, &length, &error), VSUM_INVALID, "shard is NULL");
    FAILS(vsum_answer_length(engine, shard, nowhere, &length, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_answer_length(engine, shard, query, NULL, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_answer(engine, shard, NULL, &answer, 1, NULL, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_answer(engine, shard, &query, NULL, 1, NULL, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_answer(engine, shard, &query, &answer, 1, NULL, &error), VSUM_INVALID, "NULL");
    FAILS(vsum_answer_to(engine, shard, &query, 1, NULL, NULL, NULL, &error), VSUM_INVALID, "NULL");
    CHECK(vsum_answer(NULL, NULL, NULL, NULL, 1, NULL, NULL) == VSUM_INVALID);
    vsum_shard_free(NULL), vsum_engine_free(NULL), vsum_cancel_free(NULL), vsum_cancel_request(NULL);

    answer = room(expected.length - 1);
    FAILS(vsum_answer(engine, shard, &query, &answer, 1, NULL, &error), VSUM_SHORT_BUFFER, "buffer");
    CHECK(!vsum_answer_length(engine, shard, query, &length, &error) && length == answer.length);
    free(answer.data);
}

static void junk_and_limits(const char *foreign_path) {
    size_t length;
    for (size_t at = 0; at < query.length; at++) {
        uint8_t *copy = (uint8_t *)memcpy(malloc(query.length), query.data, query.length);
        vsum_bytes cut = {copy, at}, changed = {copy, query.length};
        FAILS(vsum_answer_length(engine, shard, cut, &length, &error), VSUM_MALFORMED, "query");
        copy[at] ^= 0x40;
        CHECK(vsum_answer_length(engine, shard, changed, &length, &error) != VSUM_OK);
        CHECK(error.status == VSUM_MALFORMED || error.status == VSUM_VERSION);
        free(copy);
    }
    vsum_bytes queries[2] = {query, read_file(foreign_path)};
    FAILS(vsum_answer_to(engine, shard, queries, 2, append, NULL, NULL, &error), VSUM_MISMATCH, "query 1: ");
    free((void *)queries[1].data);
    vsum_shard *other;
    FAILS(vsum_shard_open(foreign_path, 0, &other, &error), VSUM_MISMATCH, "not a vsum shard");

    vsum_options options;
    vsum_engine *strict;
    memset(&options, 0, sizeof options);
    options.max_query_bytes = 9;
    CHECK(!vsum_engine_new(&options, &strict, &error));
    FAILS(vsum_answer_length(strict, shard, query, &length, &error), VSUM_LIMIT, "limit of 9");
    vsum_engine_free(strict);
    options.reserved[2] = 1;
    FAILS(vsum_engine_new(&options, &strict, &error), VSUM_INVALID, "reserved");
}

int main(int argc, char **argv) {
    CHECK(argc == 5 && vsum_abi_version() == VSUM_ABI_VERSION);
    query = read_file(argv[2]), expected = read_file(argv[3]);
    vsum_options options;
    memset(&options, 0, sizeof options);
    for (options.threads = 1; options.threads <= 2; options.threads++) {
        CHECK(!vsum_engine_new(&options, &engine, &error) && !vsum_shard_open(argv[1], 0, &shard, &error));
        batches_callbacks_and_threads();
        FAILS(vsum_engine_set_order(engine, "fastest", &error), VSUM_INVALID, "the orders are");
        FAILS(vsum_engine_set_order(engine, NULL, &error), VSUM_INVALID, "NULL");
        FAILS(vsum_engine_set_order(NULL, "sorted", &error), VSUM_INVALID, "NULL");
        CHECK(!vsum_engine_set_order(engine, "sorted", &error));
        the_callers_bytes(argv[1]);
        null_pointers_and_short_buffers(argv[1]);
        junk_and_limits(argv[4]);
        vsum_shard_free(shard), vsum_engine_free(engine);
    }
    return 0;
}
