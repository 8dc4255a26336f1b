// The Gear hashes of 64 positions at once, with AVX-512. They tell `find_cut` where it need not look, and give
// `sample_features` its samples.
#include "loops.h"

#ifdef __x86_64__
#include <immintrin.h>

#define BLOCK_BYTES 64
#define PREFETCH_BYTES 2048
#define SAMPLED_STEP_BYTES 4096
#define WIDE __attribute__((target("avx512bw,avx512vbmi,popcnt")))

// A lane stands for four positions. This gives each lane the value of the one that is `lanes` before it.
#define EARLIER(now, before, lanes) _mm512_alignr_epi32(now, before, 16 - (lanes))
#define ROLL(hash, steps, added) _mm512_add_epi32(_mm512_slli_epi32(hash, steps), added)

// A gather from memory is slow. So the table lies in registers, as one plane for each byte of its words.
WIDE static inline void look_up(const __m512i planes[4][4], const uint8_t *block, __m512i words[4]) {
  const __m512i transposed = _mm512_set4_epi32(0x0f0b0703, 0x0e0a0602, 0x0d090501, 0x0c080400);
  const __m512i bytes = _mm512_shuffle_epi8(_mm512_loadu_si512(block), transposed);
  const __mmask64 is_upper = _mm512_movepi8_mask(bytes);
  __m512i found[4];
  for (int plane = 0; plane < 4; plane++) {
    found[plane] = _mm512_mask_blend_epi8(is_upper, _mm512_permutex2var_epi8(planes[plane][0], bytes, planes[plane][1]),
                                          _mm512_permutex2var_epi8(planes[plane][2], bytes, planes[plane][3]));
  }
  const __m512i lows[2] = {_mm512_unpacklo_epi8(found[0], found[1]), _mm512_unpackhi_epi8(found[0], found[1])};
  const __m512i highs[2] = {_mm512_unpacklo_epi8(found[2], found[3]), _mm512_unpackhi_epi8(found[2], found[3])};
  for (int half = 0; half < 2; half++) {
    words[2 * half] = _mm512_unpacklo_epi16(lows[half], highs[half]);
    words[2 * half + 1] = _mm512_unpackhi_epi16(lows[half], highs[half]);
  }
}

typedef struct {
  __m512i planes[4][4];
  // Of the block before: the hashes of the 4, 8, 16 and 32 bytes that end with each lane.
  __m512i before4, before8, before16, before32;
} roller_t;

WIDE static inline void start_rolling(roller_t *roller, const uint32_t *gear) {
  for (int byte = 0; byte < 256; byte++) {
    for (int plane = 0; plane < 4; plane++) ((uint8_t *)roller->planes[plane])[byte] = gear[byte] >> (8 * plane);
  }
  roller->before4 = roller->before8 = roller->before16 = roller->before32 = _mm512_setzero_si512();
}

// Gives the hashes after the first, second, third and fourth byte of each lane.
WIDE static inline void roll_block(roller_t *roller, const uint8_t *block, __m512i hashes[4]) {
  __m512i words[4];
  look_up(roller->planes, block, words);
  const __m512i of2 = ROLL(words[0], 1, words[1]), of3 = ROLL(of2, 1, words[2]), of4 = ROLL(of3, 1, words[3]);
  const __m512i of8 = ROLL(EARLIER(of4, roller->before4, 1), 4, of4);
  const __m512i of16 = ROLL(EARLIER(of8, roller->before8, 2), 8, of8);
  const __m512i of32 = ROLL(EARLIER(of16, roller->before16, 4), 16, of16);
  const __m512i at_lane_start = EARLIER(of32, roller->before32, 1);
  hashes[0] = ROLL(at_lane_start, 1, words[0]);
  hashes[1] = ROLL(at_lane_start, 2, of2);
  hashes[2] = ROLL(at_lane_start, 3, of3);
  hashes[3] = of32;
  roller->before4 = of4, roller->before8 = of8, roller->before16 = of16, roller->before32 = of32;
}

WIDE static size_t skip_blocks(const uint8_t *bytes, const uint32_t *gear, size_t position, const size_t ends[2],
                               const uint32_t masks[2]) {
  roller_t roller;
  start_rolling(&roller, gear);
  const uint8_t *ahead = bytes + position + PREFETCH_BYTES;
  for (int phase = 0; phase < 2; phase++) {
    const __m512i mask = _mm512_set1_epi32(masks[phase]);
    for (; position + BLOCK_BYTES <= ends[phase]; position += BLOCK_BYTES) {
      // Two lines for each block, so that the start of the next chunk, which is not searched, comes too.
      for (int line = 0; line < 2; line++) __builtin_prefetch(ahead + line * BLOCK_BYTES);
      ahead += 2 * BLOCK_BYTES;
      __m512i hashes[4];
      roll_block(&roller, bytes + position, hashes);
      __mmask16 is_uncut = 0xffff;
      for (int step = 0; step < 4; step++) is_uncut = _mm512_mask_test_epi32_mask(is_uncut, hashes[step], mask);
      if (is_uncut != 0xffff) return position;
    }
    if (position != ends[phase]) break;
  }
  return position;
}

size_t skip_uncut(const uint8_t *bytes, const uint32_t *gear, size_t start, const size_t ends[2], const uint32_t masks[2]) {
  const bool is_worth_it = start + 8 * BLOCK_BYTES <= ends[1];
  return is_worth_it && __builtin_cpu_supports("avx512vbmi") ? skip_blocks(bytes, gear, start, ends, masks) : start;
}

WIDE static uint32_t sample_blocks(const uint8_t *bytes, size_t length, const uint32_t *gear, uint32_t *features) {
  const __mmask16 in_use = (1 << FEATURE_COUNT) - 1;
  const __m512i factors = _mm512_loadu_si512(gear) | _mm512_set1_epi32(1), terms = _mm512_loadu_si512(gear + FEATURE_COUNT);
  __m512i least = _mm512_maskz_loadu_epi32(in_use, features);
  uint32_t sampled = 0, samples[SAMPLED_STEP_BYTES + 16];
  roller_t roller;
  start_rolling(&roller, gear);
  for (size_t position = 0; position < length;) {
    size_t count = 0;
    for (size_t taken = 0; taken < SAMPLED_STEP_BYTES && position < length; taken += BLOCK_BYTES, position += BLOCK_BYTES) {
      __m512i hashes[4];
      roll_block(&roller, bytes + position, hashes);
      for (int step = 0; step < 4; step++) {
        const __mmask16 is_sample = _mm512_cmplt_epu32_mask(hashes[step], _mm512_set1_epi32(SAMPLED_BELOW));
        _mm512_storeu_si512(samples + count, _mm512_maskz_compress_epi32(is_sample, hashes[step]));
        count += __builtin_popcount(is_sample);
      }
    }
    for (size_t index = 0; index < count; index++)
      least = _mm512_min_epu32(least, _mm512_add_epi32(_mm512_mullo_epi32(_mm512_set1_epi32(samples[index]), factors), terms));
    sampled += count;
  }
  _mm512_mask_storeu_epi32(features, in_use, least);
  return sampled;
}

size_t sample_start(const uint8_t *bytes, size_t length, const uint32_t *gear, uint32_t *features, uint32_t *sampled) {
  if (length < 8 * BLOCK_BYTES || !__builtin_cpu_supports("avx512vbmi")) return 0;
  length -= length % BLOCK_BYTES;
  *sampled = sample_blocks(bytes, length, gear, features);
  return length;
}
#else
size_t sample_start(const uint8_t *bytes, size_t length, const uint32_t *gear, uint32_t *features, uint32_t *sampled) {
  (void)bytes, (void)length, (void)gear, (void)features, (void)sampled;
  return 0;
}

size_t skip_uncut(const uint8_t *bytes, const uint32_t *gear, size_t start, const size_t ends[2], const uint32_t masks[2]) {
  (void)bytes, (void)gear, (void)ends, (void)masks;
  return start;
}
#endif
