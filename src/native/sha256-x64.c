// The rounds of SHA-256 on x64: two lanes with the SHA instructions, and sixteen with AVX-512.
#include "sha256.h"

#ifdef __x86_64__
#include <cpuid.h>
#include <immintrin.h>
#include <string.h>

#define LOAD(address) _mm_loadu_si128((const __m128i *)(address))
// The instructions want the first word of the state in the highest place.
#define REVERSE(words) _mm_shuffle_epi32(words, 0x1b)

__attribute__((target("sha,ssse3"))) void hash_blocks(lane_t *const lanes[LANES], size_t count) {
  const __m128i byte_order = _mm_set_epi8(12, 13, 14, 15, 8, 9, 10, 11, 4, 5, 6, 7, 0, 1, 2, 3);
  __m128i abef[LANES], cdgh[LANES];
  for (int lane = 0; lane < LANES; lane++) {
    const __m128i abcd = REVERSE(LOAD(lanes[lane]->state)), efgh = REVERSE(LOAD(lanes[lane]->state + 4));
    abef[lane] = _mm_unpackhi_epi64(efgh, abcd);
    cdgh[lane] = _mm_unpacklo_epi64(efgh, abcd);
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
    _mm_storeu_si128((__m128i *)lanes[lane]->state, REVERSE(_mm_unpackhi_epi64(cdgh[lane], abef[lane])));
    _mm_storeu_si128((__m128i *)(lanes[lane]->state + 4), REVERSE(_mm_unpacklo_epi64(cdgh[lane], abef[lane])));
  }
}

typedef uint32_t words_t __attribute__((vector_size(4 * WIDE_LANES)));

#define WIDE __attribute__((target("avx512f,avx512bw")))
#define ROTATE(words, bits) ((words) >> (bits) | (words) << (32 - (bits)))

// Keeps the compiler from changing the order of a sum.
WIDE static inline words_t settled(words_t words) {
  __asm__("" : "+v"(words));
  return words;
}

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

WIDE void hash_blocks_wide(lane_t *const lanes[WIDE_LANES], size_t count) {
  const __m512i byte_order = _mm512_set4_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203);
  words_t state[8];
  for (int word = 0; word < 8; word++) {
    for (int lane = 0; lane < WIDE_LANES; lane++) state[word][lane] = lanes[lane]->state[word];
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
    // All 64 rounds in a row are slower, although the last 16 need no schedule: the code is twice as large.
#pragma GCC unroll 1
    for (const uint32_t *constants = ROUND_CONSTANTS; constants < ROUND_CONSTANTS + 64; constants += 16) {
#pragma GCC unroll 16
      for (int round = 0; round < 16; round++) {
        const words_t choice = (words_t)_mm512_ternarylogic_epi32((__m512i)e, (__m512i)f, (__m512i)g, 0xca);
        const words_t majority = (words_t)_mm512_ternarylogic_epi32((__m512i)a, (__m512i)b, (__m512i)c, 0xe8);
        // What waits longest for the round before is added last.
        const words_t early = settled(settled(h + constants[round] + schedule[round]) + choice);
        const words_t sum = early + (ROTATE(e, 6) ^ ROTATE(e, 11) ^ ROTATE(e, 25));
        const words_t far = schedule[(round + 1) % 16], near = schedule[(round + 14) % 16];
        schedule[round] += (ROTATE(far, 7) ^ ROTATE(far, 18) ^ far >> 3) + schedule[(round + 9) % 16] +
                           (ROTATE(near, 17) ^ ROTATE(near, 19) ^ near >> 10);
        h = g, g = f, f = e, e = d + sum, d = c, c = b, b = a;
        a = sum + majority + (ROTATE(a, 2) ^ ROTATE(a, 13) ^ ROTATE(a, 22));
      }
    }
    state[0] += a, state[1] += b, state[2] += c, state[3] += d;
    state[4] += e, state[5] += f, state[6] += g, state[7] += h;
  }
  for (int word = 0; word < 8; word++) {
    for (int lane = 0; lane < WIDE_LANES; lane++) lanes[lane]->state[word] = state[word][lane];
  }
}

int count_lanes(void) {
  unsigned eax, ebx, ecx, edx;
  __builtin_cpu_init();
  if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) || !(ebx & bit_SHA)) return 0;
  return __builtin_cpu_supports("avx512bw") ? WIDE_LANES : LANES;
}
#endif
