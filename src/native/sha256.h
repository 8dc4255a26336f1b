// Between sha256.c, which deals chunks out to lanes, and the rounds for each kind of CPU.
#include "loops.h"

#define BLOCK_BYTES 64
#define LANES 2
#define WIDE_LANES 16

extern const uint32_t ROUND_CONSTANTS[64];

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

// How many chunks this CPU hashes side by side: LANES, WIDE_LANES, or 0 if it has no SHA instructions.
int count_lanes(void);

// Each takes `count` blocks into the state of each of its lanes. A lane may be given twice.
void hash_blocks(lane_t *const lanes[LANES], size_t count);
#ifdef __x86_64__
void hash_blocks_wide(lane_t *const lanes[WIDE_LANES], size_t count);
#endif
