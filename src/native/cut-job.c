// Cuts a batch into chunks, hashes them and finds their hooks, as one job. cutting.ts has the types.
#include "calls.h"

#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include "jobs.h"
#include "loops.h"
#include "values.h"

#define KEY_BYTES 32
#define KEYED_TOGETHER 256

// The job's buffers. The last four are filled in.
enum { DATA, GEAR, KEY, INPUTS, CUT_COUNTS, CUTS, FINGERPRINTS, HOOKS, BUFFER_COUNT };

typedef struct {
  uint32_t length;
  uint32_t is_final;
} input_t;

static void hash_all(const uint8_t *data, const span_t *spans, size_t count, uint8_t *digests) {
  if (hash_spans(data, spans, count, digests)) return;
  // These calls use none of OpenSSL's shared state, which the process takes apart as it exits.
  for (size_t index = 0; index < count; index++) {
    SHA256_CTX state;
    SHA256_Init(&state);
    SHA256_Update(&state, data + spans[index].start, spans[index].length);
    SHA256_Final(digests + index * SHA256_BYTES, &state);
  }
}

// As `withKey` in container/fingerprint.ts.
static void apply_key(const uint8_t *key, uint8_t *digests, size_t count) {
  uint8_t messages[KEYED_TOGETHER][KEY_BYTES + SHA256_BYTES];
  span_t spans[KEYED_TOGETHER];
  for (size_t first = 0; first < count; first += KEYED_TOGETHER) {
    const size_t together = count - first < KEYED_TOGETHER ? count - first : KEYED_TOGETHER;
    for (size_t index = 0; index < together; index++) {
      memcpy(messages[index], key, KEY_BYTES);
      memcpy(messages[index] + KEY_BYTES, digests + (first + index) * SHA256_BYTES, SHA256_BYTES);
      spans[index] = (span_t){index * sizeof *messages, sizeof *messages};
    }
    hash_all((uint8_t *)messages, spans, together, digests + first * SHA256_BYTES);
  }
}

// Returns the most cuts that the inputs can have, or -1 if a buffer is too small for that.
static int64_t checked_capacity(const struct iovec *buffers, size_t input_count, bool finds_hooks) {
  const input_t *inputs = buffers[INPUTS].iov_base;
  uint64_t bytes = 0;
  for (size_t index = 0; index < input_count; index++) bytes += inputs[index].length;
  const uint64_t capacity = bytes / MIN_CHUNK_BYTES + input_count;
  const bool fits = bytes <= buffers[DATA].iov_len && bytes <= INT32_MAX && buffers[GEAR].iov_len == GEAR_BYTES &&
                    (buffers[KEY].iov_len == 0 || buffers[KEY].iov_len == KEY_BYTES) &&
                    buffers[CUT_COUNTS].iov_len == input_count * sizeof(uint32_t) &&
                    buffers[CUTS].iov_len >= capacity * sizeof(int32_t) &&
                    buffers[FINGERPRINTS].iov_len >= capacity * SHA256_BYTES &&
                    (!finds_hooks || buffers[HOOKS].iov_len >= capacity * sizeof(hook_t));
  return fits ? (int64_t)capacity : -1;
}

// Returns how many hooks it has found.
static int64_t cut_task(job_t *job) {
  if (job->part_count != BUFFER_COUNT) return -EINVAL;
  const struct iovec *buffers = job->parts;
  const size_t input_count = buffers[INPUTS].iov_len / sizeof(input_t);
  const bool finds_hooks = job->numbers[0];
  const int64_t capacity = checked_capacity(buffers, input_count, finds_hooks);
  if (capacity < 0) return -EINVAL;
  span_t *spans = calloc(capacity + 1, sizeof *spans);
  if (spans == NULL) return -ENOMEM;

  const uint8_t *data = buffers[DATA].iov_base;
  const input_t *inputs = buffers[INPUTS].iov_base;
  uint32_t *cut_counts = buffers[CUT_COUNTS].iov_base;
  int32_t *cut = buffers[CUTS].iov_base;
  size_t chunk_count = 0;
  for (size_t index = 0, input_start = 0; index < input_count; input_start += inputs[index++].length) {
    cut_counts[index] = cut_chunks(data + input_start, inputs[index].length, inputs[index].is_final, buffers[GEAR].iov_base, cut);
    size_t start = input_start;
    for (const int32_t *end = cut + cut_counts[index]; cut < end; start += abs(*cut++)) {
      if (*cut > 0) spans[chunk_count++] = (span_t){start, *cut};
    }
  }
  hash_all(data, spans, chunk_count, buffers[FINGERPRINTS].iov_base);
  if (buffers[KEY].iov_len > 0) apply_key(buffers[KEY].iov_base, buffers[FINGERPRINTS].iov_base, chunk_count);
  const size_t hook_count = finds_hooks ? find_hooks(data, spans, chunk_count, buffers[GEAR].iov_base, buffers[HOOKS].iov_base) : 0;
  free(spans);
  return hook_count;
}

static napi_value cut_batch(napi_env env, napi_callback_info info) { return start_job(env, info, cut_task); }

void export_cut_job(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {EXPORT("cutBatch", cut_batch)};
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
