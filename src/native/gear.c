// The two loops over the rolling Gear hash.
#include <string.h>

#include "loops.h"

// A hash depends on this many bytes, since each step shifts it by one bit.
#define WINDOW_BYTES 32

// The hash that has rolled from `start` up to `position`.
static uint32_t hash_at(const uint8_t *bytes, const uint32_t *gear, size_t start, size_t position) {
  uint32_t rolling = 0;
  for (size_t earlier = position - start < WINDOW_BYTES ? start : position - WINDOW_BYTES; earlier < position; earlier++)
    rolling = (rolling << 1) + gear[bytes[earlier]];
  return rolling;
}

size_t find_cut(const uint8_t *bytes, const uint32_t *gear, size_t start, const size_t ends[2], const uint32_t masks[2]) {
  size_t position = skip_uncut(bytes, gear, start, ends, masks);
  uint32_t rolling = hash_at(bytes, gear, start, position);
  for (int phase = 0; phase < 2; phase++) {
    const size_t end = ends[phase];
    const uint32_t mask = masks[phase];
    // Each hash depends on the one before it. Four steps from one hash let the CPU work on all of them at once.
    for (; position + 4 <= end; position += 4) {
      uint32_t first = gear[bytes[position]];
      uint32_t second = 2 * first + gear[bytes[position + 1]];
      uint32_t third = 2 * second + gear[bytes[position + 2]];
      uint32_t fourth = 2 * third + gear[bytes[position + 3]];
      // Keeps the compiler from turning this back into one chain.
      __asm__("" : "+r"(second), "+r"(third), "+r"(fourth));
      if (((2 * rolling + first) & mask) == 0) return position + 1;
      if (((4 * rolling + second) & mask) == 0) return position + 2;
      if (((8 * rolling + third) & mask) == 0) return position + 3;
      rolling = 16 * rolling + fourth;
      if ((rolling & mask) == 0) return position + 4;
    }
    for (; position < end; position++) {
      rolling = (rolling << 1) + gear[bytes[position]];
      if ((rolling & mask) == 0) return position + 1;
    }
  }
  return ends[1];
}

uint32_t sample_features(const uint8_t *bytes, size_t length, const uint32_t *gear, uint32_t *features) {
  uint32_t least[FEATURE_COUNT];
  memset(least, 0xff, sizeof least);
  uint32_t sampled = 0;
  size_t position = sample_start(bytes, length, gear, least, &sampled);
  for (uint32_t rolling = hash_at(bytes, gear, 0, position); position < length; position++) {
    rolling = (rolling << 1) + gear[bytes[position]];
    if (rolling >= SAMPLED_BELOW) continue;
    sampled++;
    for (int feature = 0; feature < FEATURE_COUNT; feature++) {
      uint32_t value = rolling * (gear[feature] | 1) + gear[FEATURE_COUNT + feature];
      least[feature] = value < least[feature] ? value : least[feature];
    }
  }
  memcpy(features, least, sizeof least);
  return sampled;
}
