// vsum for a storage node: answers private queries over a shard.
//
// Generated from the Rust source by `make header`. Do not edit it.
//
// Errors. A call returns VSUM_OK or another status. On a failure it also fills `error`, unless that
// is NULL. A NULL where a pointer is needed is such a failure. No call unwinds or aborts, unless the
// process runs out of memory.
//
// Ownership. Free each handle once, with its own `_free`, when no call is using it. Freeing NULL does
// nothing. Every other pointer must be valid for its stated length, and is used only during the call,
// except for the bytes that a shard wraps. Buffers for answers must not overlap each other or any input.
//
// Threads. Any number of threads may use the same shard, engine and cancel handle at once. An engine's
// threads do not survive a fork, so make a new engine in the child.

#ifndef VSUM_H
#define VSUM_H

#include <stddef.h>
#include <stdint.h>

// The version of the ABI that this header describes. Later releases of one version only add to it.
#define VSUM_ABI_VERSION 1

// For vsum_shard_open: read the file, and do not map it. Cutting a mapped file short during an answer
// ends the process with SIGBUS.
#define VSUM_NO_MMAP 1

// How a call ended. Later releases may add causes.
typedef enum vsum_status {
  VSUM_OK = 0,
  // An argument is NULL or impossible.
  VSUM_INVALID = 1,
  // A query or a shard is cut short or damaged.
  VSUM_MALFORMED = 2,
  // A query or a shard has a newer format.
  VSUM_VERSION = 3,
  // The query is for another store or node, or the bytes do not have the shape that was given.
  VSUM_MISMATCH = 4,
  // The query would pass one of the engine's limits.
  VSUM_LIMIT = 5,
  // A buffer is too short for its answer.
  VSUM_SHORT_BUFFER = 6,
  // The cancel handle or the callback stopped the work.
  VSUM_CANCELLED = 7,
  // A file could not be read, or threads could not be started.
  VSUM_IO = 8,
  // A fault in vsum itself. The handles can still be used.
  VSUM_INTERNAL = 9,
} vsum_status;

// A handle for cancelling the calls that it is passed to.
typedef struct vsum_cancel vsum_cancel;

// Threads, and the limits on each query.
typedef struct vsum_engine vsum_engine;

// What one node stores.
typedef struct vsum_shard vsum_shard;

// Bytes that are only read. `data` may be NULL if `length` is 0.
typedef struct vsum_bytes {
  const uint8_t *data;
  size_t length;
} vsum_bytes;

// The cause of a failure.
typedef struct vsum_error {
  enum vsum_status status;
  // A sentence in UTF-8, which always ends with a zero byte.
  char message[508];
} vsum_error;

// Room for one answer. It is fastest if `data` starts on a 64-byte boundary.
typedef struct vsum_buffer {
  uint8_t *data;
  size_t capacity;
  // Set to the answer's length, also if the call ends with VSUM_SHORT_BUFFER.
  size_t length;
} vsum_buffer;

// Takes the next part of the answer to the query with this index, on the calling thread. The bytes are
// valid until it returns. It returns 0 to go on, and must not throw or jump out.
typedef int (*vsum_writer)(void *context, size_t index, struct vsum_bytes part);

// A member that is 0 takes its default, so start from all zeros.
typedef struct vsum_options {
  // The number of worker threads. With 1, the default, the engine works on the calling thread.
  uint64_t threads;
  // The size of a query. Default: 256 MiB.
  uint64_t max_query_bytes;
  // One window of an answer or a stripe, which may be held in memory. Default: 64 MiB.
  uint64_t max_window_bytes;
  // A query's multiplies for each stored symbol. Default: 2048.
  uint64_t max_work;
  // The size of an answer, as a multiple of the shard. Default: 256.
  uint64_t max_answer_ratio;
  // For later releases. It must be zeros.
  uint64_t reserved[3];
} vsum_options;

// Identifies a shard's store and node. All members but `node` are in the store's manifest.
typedef struct vsum_shape {
  uint8_t store_id[16];
  // 256 for bytes, or a prime.
  uint64_t field_order;
  size_t messages;
  // The most that a node holds of one message.
  size_t stripe_bytes;
  size_t node;
} vsum_shape;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The VSUM_ABI_VERSION of the library that was loaded.
uint32_t vsum_abi_version(void);

// Checks a query against the shard and the engine's limits, and gives the length of its answer.
enum vsum_status vsum_answer_length(const struct vsum_engine *engine,
                                    const struct vsum_shard *shard,
                                    struct vsum_bytes query,
                                    size_t *length,
                                    struct vsum_error *error);

// Answers `count` queries, each into its own buffer. Queries of one kind share a pass over the shard.
//
// If one query is refused, none is answered: vsum_answer_length checks each beforehand. After a failure
// the buffers hold nothing of use. `cancel` may be NULL.
enum vsum_status vsum_answer(const struct vsum_engine *engine,
                             const struct vsum_shard *shard,
                             const struct vsum_bytes *queries,
                             struct vsum_buffer *answers,
                             size_t count,
                             const struct vsum_cancel *cancel,
                             struct vsum_error *error);

// Like vsum_answer, but hands the answers to `write`, one after another.
//
// A single answer is computed a part at a time, in bounded memory. Several share a pass, and so are all
// held in memory first.
enum vsum_status vsum_answer_to(const struct vsum_engine *engine,
                                const struct vsum_shard *shard,
                                const struct vsum_bytes *queries,
                                size_t count,
                                vsum_writer write,
                                void *context,
                                const struct vsum_cancel *cancel,
                                struct vsum_error *error);

// Makes an engine. `options` may be NULL, for the defaults.
enum vsum_status vsum_engine_new(const struct vsum_options *options,
                                 struct vsum_engine **engine,
                                 struct vsum_error *error);

// Fixes the order in which the engine reads shards: "streams", "sequential", "prefetched" or "sorted".
// Without this call it finds the fastest by timing them. No other thread may be using the engine.
enum vsum_status vsum_engine_set_order(struct vsum_engine *engine,
                                       const char *order,
                                       struct vsum_error *error);

void vsum_engine_free(struct vsum_engine *engine);

struct vsum_cancel *vsum_cancel_new(void);

// Makes current and later calls with this handle end soon with VSUM_CANCELLED. It is async-signal-safe.
void vsum_cancel_request(const struct vsum_cancel *cancel);

void vsum_cancel_free(struct vsum_cancel *cancel);

// Opens a file that `vsum encode` wrote. `flags` is 0 or VSUM_NO_MMAP. Replace the file only by renaming
// another over it.
enum vsum_status vsum_shard_open(const char *path,
                                 uint32_t flags,
                                 struct vsum_shard **shard,
                                 struct vsum_error *error);

// Wraps the node's stripe of each message, one after another. The bytes are not copied: they must stay
// where they are, unchanged, until the shard is freed.
enum vsum_status vsum_shard_wrap(const struct vsum_shape *shape,
                                 struct vsum_bytes data,
                                 struct vsum_shard **shard,
                                 struct vsum_error *error);

// Like vsum_shard_wrap, for narrow cells: an int32_t for each symbol of the field of order 2^61 - 1. The
// data has half as many bytes as the shape's stripes, and is summed about twice as fast.
enum vsum_status vsum_shard_wrap_narrow(const struct vsum_shape *shape,
                                        struct vsum_bytes data,
                                        struct vsum_shard **shard,
                                        struct vsum_error *error);

// Like vsum_shard_wrap, for a stripe of each message wherever it lies. A short stripe counts as padded
// with zeros, which are neither stored nor read. The list itself is copied.
enum vsum_status vsum_shard_wrap_objects(const struct vsum_shape *shape,
                                         const struct vsum_bytes *stripes,
                                         size_t count,
                                         struct vsum_shard **shard,
                                         struct vsum_error *error);

// Gives the shard's store and node.
enum vsum_status vsum_shard_shape(const struct vsum_shard *shard,
                                  struct vsum_shape *shape,
                                  struct vsum_error *error);

void vsum_shard_free(struct vsum_shard *shard);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* VSUM_H */
