// SHA-256 (FIPS 180-4) of many chunks. Each round waits for the one before it, so one chunk leaves most of the CPU
// idle. This hashes sixteen side by side with AVX-512, or else two with x86's SHA instructions.
#include "loops.h"

#ifdef __x86_64__
#include <cpuid.h>
#include <immintrin.h>
#include <string.h>

#define BLOCK_BYTES 64
#define LANES 2
#define WIDE_LANES 16
// With fewer chunks left than this, the SHA instructions are faster.
#define MIN_WIDE_LANES 5

static const uint32_t ROUND_CONSTANTS[64] = {
    0x428a2f98, 0x71374491, 0xb5c0fbcf, 0xe9b5dba5, 0x3956c25b, 0x59f111f1, 0x923f82a4, 0xab1c5ed5,
    0xd807aa98, 0x12835b01, 0x243185be, 0x550c7dc3, 0x72be5d74, 0x80deb1fe, 0x9bdc06a7, 0xc19bf174,
    0xe49b69c1, 0xefbe4786, 0x0fc19dc6, 0x240ca1cc, 0x2de92c6f, 0x4a7484aa, 0x5cb0a9dc, 0x76f988da,
    0x983e5152, 0xa831c66d, 0xb00327c8, 0xbf597fc7, 0xc6e00bf3, 0xd5a79147, 0x06ca6351, 0x14292967,
    0x27b70a85, 0x2e1b2138, 0x4d2c6dfc, 0x53380d13, 0x650a7354, 0x766a0abb, 0x81c2c92e, 0x92722c85,
    0xa2bfe8a1, 0xa81a664b, 0xc24b8b70, 0xc76c51a3, 0xd192e819, 0xd6990624, 0xf40e3585, 0x106aa070,
    0x19a4c116, 0x1e376c08, 0x2748774c, 0x34b0bcb5, 0x391c0cb3, 0x4ed8aa4a, 0x5b9cca4f, 0x682e6ff3,
    0x748f82ee, 0x78a5636f, 0x84c87814, 0x8cc70208, 0x90befffa, 0xa4506ceb, 0xbef9a3f7, 0xc67178f2,
};

// The words of the state, in the order that the instructions want: F, E, B, A and H, G, D, C.
static const uint32_t INITIAL_STATE[8] = {
    0x9b05688c, 0x510e527f, 0xbb67ae85, 0x6a09e667, 0x5be0cd19, 0x1f83d9ab, 0xa54ff53a, 0x3c6ef372,
};
static const int POSITION_OF_WORD[8] = {3, 2, 7, 6, 1, 0, 5, 4};

// One chunk on its way: first its whole blocks, then `tail`.
typedef struct {
  uint32_t state[8];
  const uint8_t *next;
  size_t blocks_left;
  // The last bytes and the padding.
  uint8_t tail[2 * BLOCK_BYTES];
  size_t tail_blocks;
  // NULL while the lane is free.
  uint8_t *digest;
} lane_t;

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
    uint32_t big_endian = __builtin_bswap32(lane->state[POSITION_OF_WORD[word]]);
    memcpy(lane->digest + word * sizeof big_endian, &big_endian, sizeof big_endian);
  }
  lane->digest = NULL;
}

#define LOAD(address) _mm_loadu_si128((const __m128i *)(address))

// Takes `count` blocks into each lane's state. A lane may be given twice.
__attribute__((target("sha,ssse3"))) static void hash_blocks(lane_t *const lanes[LANES], size_t count) {
  const __m128i byte_order = _mm_set_epi8(12, 13, 14, 15, 8, 9, 10, 11, 4, 5, 6, 7, 0, 1, 2, 3);
  __m128i abef[LANES], cdgh[LANES];
  for (int lane = 0; lane < LANES; lane++) {
    abef[lane] = LOAD(lanes[lane]->state);
    cdgh[lane] = LOAD(lanes[lane]->state + 4);
  }
  for (size_t block = 0; block < count; block++) {
    __m128i abef_before[LANES], cdgh_before[LANES], schedule[LANES][4];
    memcpy(abef_before, abef, sizeof abef);
    memcpy(cdgh_before, cdgh, sizeof cdgh);
    // Each step is four rounds.
#pragma GCC unroll 16
    for (int step = 0; step < 16; step++) {
#pragma GCC unroll 2
      for (int lane = 0; lane < LANES; lane++) {
        __m128i *words = schedule[lane];
        if (step < 4) {
          words[step] = _mm_shuffle_epi8(LOAD(lanes[lane]->next + block * BLOCK_BYTES + 16 * step), byte_order);
        } else {
          __m128i partial = _mm_sha256msg1_epu32(words[step % 4], words[(step + 1) % 4]);
          partial = _mm_add_epi32(partial, _mm_alignr_epi8(words[(step + 3) % 4], words[(step + 2) % 4], 4));
          words[step % 4] = _mm_sha256msg2_epu32(partial, words[(step + 3) % 4]);
        }
        __m128i sums = _mm_add_epi32(words[step % 4], LOAD(ROUND_CONSTANTS + 4 * step));
        cdgh[lane] = _mm_sha256rnds2_epu32(cdgh[lane], abef[lane], sums);
        abef[lane] = _mm_sha256rnds2_epu32(abef[lane], cdgh[lane], _mm_unpackhi_epi64(sums, sums));
      }
    }
    for (int lane = 0; lane < LANES; lane++) {
      abef[lane] = _mm_add_epi32(abef[lane], abef_before[lane]);
      cdgh[lane] = _mm_add_epi32(cdgh[lane], cdgh_before[lane]);
    }
  }
  for (int lane = 0; lane < LANES; lane++) {
    _mm_storeu_si128((__m128i *)lanes[lane]->state, abef[lane]);
    _mm_storeu_si128((__m128i *)(lanes[lane]->state + 4), cdgh[lane]);
  }
}

typedef uint32_t words_t __attribute__((vector_size(4 * WIDE_LANES)));

#define WIDE __attribute__((target("avx512f,avx512bw")))
#define ROTATE(words, bits) ((words) >> (bits) | (words) << (32 - (bits)))

// From one block in each row to one word of every block in each row. Interleaving the halves four times does that.
WIDE static inline void transpose(words_t rows[WIDE_LANES]) {
  const __m512i lower = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
  const __m512i upper = _mm512_add_epi32(lower, _mm512_set1_epi32(8));
#pragma GCC unroll 4
  for (int pass = 0; pass < 4; pass++) {
    words_t mixed[WIDE_LANES];
#pragma GCC unroll 8
    for (int row = 0; row < 8; row++) {
      mixed[2 * row] = (words_t)_mm512_permutex2var_epi32((__m512i)rows[row], lower, (__m512i)rows[row + 8]);
      mixed[2 * row + 1] = (words_t)_mm512_permutex2var_epi32((__m512i)rows[row], upper, (__m512i)rows[row + 8]);
    }
#pragma GCC unroll 16
    for (int row = 0; row < WIDE_LANES; row++) rows[row] = mixed[row];
  }
}

// As hash_blocks.
WIDE static void hash_blocks_wide(lane_t *const lanes[WIDE_LANES], size_t count) {
  const __m512i byte_order = _mm512_set4_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203);
  words_t state[8];
  for (int word = 0; word < 8; word++) {
    for (int lane = 0; lane < WIDE_LANES; lane++) state[word][lane] = lanes[lane]->state[POSITION_OF_WORD[word]];
  }
  for (size_t block = 0; block < count; block++) {
    words_t schedule[16];
#pragma GCC unroll 16
    for (int lane = 0; lane < WIDE_LANES; lane++) {
      const uint8_t *bytes = lanes[lane]->next + block * BLOCK_BYTES;
      __builtin_prefetch(bytes + 4 * BLOCK_BYTES);
      schedule[lane] = (words_t)_mm512_shuffle_epi8(_mm512_loadu_si512(bytes), byte_order);
    }
    transpose(schedule);
    words_t a = state[0], b = state[1], c = state[2], d = state[3];
    words_t e = state[4], f = state[5], g = state[6], h = state[7];
#pragma GCC unroll 64
    for (int round = 0; round < 64; round++) {
      if (round >= 16) {
        words_t far = schedule[(round - 15) % 16], near = schedule[(round - 2) % 16];
        schedule[round % 16] += (ROTATE(far, 7) ^ ROTATE(far, 18) ^ far >> 3) + schedule[(round - 7) % 16] +
                                (ROTATE(near, 17) ^ ROTATE(near, 19) ^ near >> 10);
      }
      words_t choice = (words_t)_mm512_ternarylogic_epi32((__m512i)e, (__m512i)f, (__m512i)g, 0xca);
      words_t majority = (words_t)_mm512_ternarylogic_epi32((__m512i)a, (__m512i)b, (__m512i)c, 0xe8);
      words_t sum = h + ROUND_CONSTANTS[round] + schedule[round % 16] + choice + (ROTATE(e, 6) ^ ROTATE(e, 11) ^ ROTATE(e, 25));
      h = g, g = f, f = e, e = d + sum, d = c, c = b, b = a;
      a = sum + majority + (ROTATE(a, 2) ^ ROTATE(a, 13) ^ ROTATE(a, 22));
    }
    state[0] += a, state[1] += b, state[2] += c, state[3] += d;
    state[4] += e, state[5] += f, state[6] += g, state[7] += h;
  }
  for (int word = 0; word < 8; word++) {
    for (int lane = 0; lane < WIDE_LANES; lane++) lanes[lane]->state[POSITION_OF_WORD[word]] = state[word][lane];
  }
}

static bool has_sha_instructions, has_wide_registers;

// Once, because a virtual machine traps each such question.
__attribute__((constructor)) static void ask_cpu(void) {
  unsigned eax, ebx, ecx, edx;
  __builtin_cpu_init();
  has_sha_instructions = __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ebx & bit_SHA);
  has_wide_registers = __builtin_cpu_supports("avx512bw");
}

bool hash_spans(const uint8_t *data, const span_t *spans, size_t count, uint8_t *digests) {
  if (!has_sha_instructions) return false;
  lane_t lanes[WIDE_LANES] = {0};
  const int lane_count = has_wide_registers ? WIDE_LANES : LANES;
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
    const bool is_wide = busy_count >= MIN_WIDE_LANES;
    if (!is_wide && busy_count > LANES) busy_count = LANES;
    size_t blocks = SIZE_MAX;
    for (int index = 0; index < busy_count; index++) blocks = busy[index]->blocks_left < blocks ? busy[index]->blocks_left : blocks;
    // The first takes the places that are left over.
    for (int index = busy_count; index < WIDE_LANES; index++) busy[index] = busy[0];
    if (blocks > 0) (is_wide ? hash_blocks_wide : hash_blocks)(busy, blocks);
    for (int index = 0; index < busy_count; index++) {
      busy[index]->next += blocks * BLOCK_BYTES;
      busy[index]->blocks_left -= blocks;
    }
  }
}

#else

bool hash_spans(const uint8_t *data, const span_t *spans, size_t count, uint8_t *digests) {
  (void)data, (void)spans, (void)count, (void)digests;
  return false;
}

#endif
