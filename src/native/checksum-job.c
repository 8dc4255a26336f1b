// Fills blocks and stamps them with their XXH64, as one job. xxhash-wasm would copy them once more, and hold up the
// thread that calls it. checksums.ts has the types.
#include "calls.h"

#include <string.h>

#include "jobs.h"
#include "values.h"

#define LANE_COUNT 4
#define STRIPE_BYTES (LANE_COUNT * sizeof(uint64_t))

static const uint64_t PRIMES[5] = {0x9e3779b185ebca87, 0xc2b2ae3d27d4eb4f, 0x165667b19e3779f9, 0x85ebca77c2b2ae63, 0x27d4eb2f165667c5};

static uint64_t rotate(uint64_t word, int bits) { return word << bits | word >> (64 - bits); }

static uint64_t load(const uint8_t *bytes, size_t count) {
  uint64_t word = 0;
  memcpy(&word, bytes, count);
  return word;
}

static uint64_t mix(uint64_t lane, uint64_t word) { return rotate(lane + word * PRIMES[1], 31) * PRIMES[0]; }

static uint64_t hash_stripes(const uint8_t *bytes, size_t count, uint64_t seed) {
  uint64_t lanes[LANE_COUNT] = {seed + PRIMES[0] + PRIMES[1], seed + PRIMES[1], seed, seed - PRIMES[0]};
  for (; count > 0; count--, bytes += STRIPE_BYTES) {
    __builtin_prefetch(bytes + 32 * STRIPE_BYTES);
#pragma GCC unroll 4
    for (int lane = 0; lane < LANE_COUNT; lane++) lanes[lane] = mix(lanes[lane], load(bytes + 8 * lane, 8));
  }
  uint64_t hash = rotate(lanes[0], 1) + rotate(lanes[1], 7) + rotate(lanes[2], 12) + rotate(lanes[3], 18);
  for (int lane = 0; lane < LANE_COUNT; lane++) hash = (hash ^ mix(0, lanes[lane])) * PRIMES[0] + PRIMES[3];
  return hash;
}

static uint64_t hash_bytes(const uint8_t *bytes, size_t length, uint64_t seed) {
  uint64_t hash = (length < STRIPE_BYTES ? seed + PRIMES[4] : hash_stripes(bytes, length / STRIPE_BYTES, seed)) + length;
  size_t done = length - length % STRIPE_BYTES;
  for (; done + 8 <= length; done += 8) hash = rotate(hash ^ mix(0, load(bytes + done, 8)), 27) * PRIMES[0] + PRIMES[3];
  for (; done + 4 <= length; done += 4) hash = rotate(hash ^ load(bytes + done, 4) * PRIMES[0], 23) * PRIMES[1] + PRIMES[2];
  for (; done < length; done++) hash = rotate(hash ^ bytes[done] * PRIMES[4], 11) * PRIMES[0];
  hash = (hash ^ hash >> 33) * PRIMES[1];
  hash = (hash ^ hash >> 29) * PRIMES[2];
  return hash ^ hash >> 32;
}

// What to do with one buffer. A block is followed by the sources of its fills.
typedef struct {
  union {
    double seed, offset;
  };
  double fill_count;
} step_t;

// The first buffer has a step for each of the others.
static int64_t stamp_task(job_t *job) {
  if (job->part_count == 0 || job->parts[0].iov_len != (job->part_count - 1) * sizeof(step_t)) return -EINVAL;
  const step_t *steps = job->parts[0].iov_base;
  const struct iovec *buffers = job->parts + 1;
  for (size_t index = 0, count = job->part_count - 1; index < count; index += 1 + (size_t)steps[index].fill_count) {
    uint8_t *block = buffers[index].iov_base;
    if (buffers[index].iov_len < sizeof(uint64_t) || index + steps[index].fill_count >= count) return -EINVAL;
    const size_t end = buffers[index].iov_len - sizeof(uint64_t);
    for (size_t fill = index + 1; fill <= index + steps[index].fill_count; fill++) {
      if (!(steps[fill].offset >= 0 && steps[fill].offset + buffers[fill].iov_len <= end)) return -EINVAL;
      memcpy(block + (size_t)steps[fill].offset, buffers[fill].iov_base, buffers[fill].iov_len);
    }
    const uint64_t checksum = hash_bytes(block, end, steps[index].seed);
    memcpy(block + end, &checksum, sizeof checksum);
  }
  return 0;
}

static napi_value stamp_checksums(napi_env env, napi_callback_info info) { return start_job(env, info, stamp_task); }

void export_checksum_job(napi_env env, napi_value exports) {
  napi_property_descriptor functions[] = {EXPORT("stampChecksums", stamp_checksums)};
  napi_define_properties(env, exports, sizeof functions / sizeof *functions, functions);
}
