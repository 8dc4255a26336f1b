// SHA-256 (FIPS 180-4) of many chunks. Each round waits for the one before it, so one chunk leaves most of the CPU
// idle. This hashes several side by side, each in a lane.
#include "sha256.h"

#include <string.h>

// With fewer chunks left than this, the SHA instructions are faster than AVX-512.
#define MIN_WIDE_LANES 5

const uint32_t ROUND_CONSTANTS[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

static const uint32_t INITIAL_STATE[8] = {
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
};

static void start_chunk(lane_t *lane, const uint8_t *chunk, size_t length, uint8_t *digest) {
  size_t rest = length % BLOCK_BYTES;
  uint64_t bit_count = __builtin_bswap64(8 * (uint64_t)length);
  memcpy(lane->state, INITIAL_STATE, sizeof INITIAL_STATE);
  lane->next = chunk;
  lane->blocks_left = length / BLOCK_BYTES;
  lane->tail_blocks = rest + 1 + sizeof bit_count > BLOCK_BYTES ? 2 : 1;
  lane->digest = digest;
  memset(lane->tail, 0, sizeof lane->tail);
  if (rest > 0) memcpy(lane->tail, chunk + length - rest, rest);
  lane->tail[rest] = 0x80;
  memcpy(lane->tail + lane->tail_blocks * BLOCK_BYTES - sizeof bit_count, &bit_count, sizeof bit_count);
}

// For a lane that has no blocks left: goes on to its tail, or ends its chunk.
static void advance(lane_t *lane) {
  lane->next = lane->tail;
  lane->blocks_left = lane->tail_blocks;
  lane->tail_blocks = 0;
  if (lane->blocks_left > 0) return;
  for (int word = 0; word < 8; word++) {
    uint32_t big_endian = __builtin_bswap32(lane->state[word]);
    memcpy(lane->digest + word * sizeof big_endian, &big_endian, sizeof big_endian);
  }
  lane->digest = NULL;
}

static int lane_count;

// Once, because a virtual machine traps each question to the CPU.
__attribute__((constructor)) static void ask_cpu(void) { lane_count = count_lanes(); }

static void hash_lanes(lane_t *const lanes[WIDE_LANES], int busy_count, size_t blocks) {
#ifdef __x86_64__
  if (busy_count > LANES) return hash_blocks_wide(lanes, blocks);
#endif
  (void)busy_count;
  hash_blocks(lanes, blocks);
}

bool hash_spans(const uint8_t *data, const span_t *spans, size_t count, uint8_t *digests) {
  if (lane_count == 0) return false;
  lane_t lanes[WIDE_LANES] = {0};
  for (size_t started = 0;;) {
    lane_t *busy[WIDE_LANES];
    int busy_count = 0;
    for (lane_t *lane = lanes; lane < lanes + lane_count; lane++) {
      if (lane->digest && lane->blocks_left == 0) advance(lane);
      if (lane->digest == NULL && started < count) {
        start_chunk(lane, data + spans[started].start, spans[started].length, digests + started * SHA256_BYTES);
        started++;
      }
      if (lane->digest) busy[busy_count++] = lane;
    }
    if (busy_count == 0) return true;
    if (busy_count < MIN_WIDE_LANES && busy_count > LANES) busy_count = LANES;
    size_t blocks = SIZE_MAX;
    for (int index = 0; index < busy_count; index++) blocks = busy[index]->blocks_left < blocks ? busy[index]->blocks_left : blocks;
    // The first takes the places that are left over.
    for (int index = busy_count; index < WIDE_LANES; index++) busy[index] = busy[0];
    if (blocks > 0) hash_lanes(busy, busy_count, blocks);
    for (int index = 0; index < busy_count; index++) {
      busy[index]->next += blocks * BLOCK_BYTES;
      busy[index]->blocks_left -= blocks;
    }
  }
}
