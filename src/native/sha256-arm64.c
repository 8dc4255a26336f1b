// The rounds of SHA-256 on arm64: two lanes with the SHA-2 instructions.
#include "sha256.h"

#ifdef __aarch64__
#include <arm_neon.h>
#include <sys/auxv.h>

__attribute__((target("+crypto"))) void hash_blocks(lane_t *const lanes[LANES], size_t count) {
  uint32x4_t abcd[LANES], efgh[LANES];
  for (int lane = 0; lane < LANES; lane++) {
    abcd[lane] = vld1q_u32(lanes[lane]->state);
    efgh[lane] = vld1q_u32(lanes[lane]->state + 4);
  }
  for (size_t block = 0; block < count; block++) {
    uint32x4_t abcd_before[LANES], efgh_before[LANES], schedule[LANES][4];
    for (int lane = 0; lane < LANES; lane++) abcd_before[lane] = abcd[lane], efgh_before[lane] = efgh[lane];
    // Each step is four rounds.
#pragma GCC unroll 16
    for (int step = 0; step < 16; step++) {
#pragma GCC unroll 2
      for (int lane = 0; lane < LANES; lane++) {
        uint32x4_t *words = schedule[lane];
        if (step < 4) {
          words[step] = vreinterpretq_u32_u8(vrev32q_u8(vld1q_u8(lanes[lane]->next + block * BLOCK_BYTES + 16 * step)));
        } else {
          const uint32x4_t partial = vsha256su0q_u32(words[step % 4], words[(step + 1) % 4]);
          words[step % 4] = vsha256su1q_u32(partial, words[(step + 2) % 4], words[(step + 3) % 4]);
        }
        const uint32x4_t sums = vaddq_u32(words[step % 4], vld1q_u32(ROUND_CONSTANTS + 4 * step)), first_half = abcd[lane];
        abcd[lane] = vsha256hq_u32(first_half, efgh[lane], sums);
        efgh[lane] = vsha256h2q_u32(efgh[lane], first_half, sums);
      }
    }
    for (int lane = 0; lane < LANES; lane++) {
      abcd[lane] = vaddq_u32(abcd[lane], abcd_before[lane]);
      efgh[lane] = vaddq_u32(efgh[lane], efgh_before[lane]);
    }
  }
  for (int lane = 0; lane < LANES; lane++) {
    vst1q_u32(lanes[lane]->state, abcd[lane]);
    vst1q_u32(lanes[lane]->state + 4, efgh[lane]);
  }
}

int count_lanes(void) { return getauxval(AT_HWCAP) & HWCAP_SHA2 ? LANES : 0; }
#endif
