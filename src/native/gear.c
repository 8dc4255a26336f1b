// The two loops over the rolling Gear hash.
#include <string.h>

#include "loops.h"

size_t find_cut(const uint8_t *bytes, const uint32_t *gear, size_t start, const size_t ends[2], const uint32_t masks[2]) {
  size_t position = start;
  uint32_t rolling = 0;
  for (int phase = 0; phase < 2; phase++) {
    const size_t end = ends[phase];
    const uint32_t mask = masks[phase];
#pragma GCC unroll 8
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
  uint32_t rolling = 0, sampled = 0;
  for (size_t position = 0; position < length; position++) {
    rolling = (rolling << 1) + gear[bytes[position]];
    if (rolling >> 27 != 0) continue;
    sampled++;
    for (int feature = 0; feature < FEATURE_COUNT; feature++) {
      uint32_t value = rolling * (gear[feature] | 1) + gear[FEATURE_COUNT + feature];
      least[feature] = value < least[feature] ? value : least[feature];
    }
  }
  memcpy(features, least, sizeof least);
  return sampled;
}
