// Picks the chunks whose super-features go into the index, and gives those. Every repository's index has the results.
#include <string.h>

#include "loops.h"

// One chunk in this many is a hook. The rest are found through their neighbours.
#define HOOK_ODDS 16
// A chunk's end decides whether it is one, because similar chunks mostly end alike.
#define TAIL_BYTES 48
#define MIN_HOOK_BYTES 128
#define FEATURES_PER_SUPER 3

static const uint32_t PRIMES[5] = {2654435761, 2246822519, 3266489917, 668265263, 374761393};

static uint32_t rotate(uint32_t word, int bits) { return word << bits | word >> (32 - bits); }

// XXH32, for whole words only.
static uint32_t hash_words(const uint32_t *words, size_t count, uint32_t seed) {
  uint32_t hash = seed + PRIMES[4];
  size_t done = 0;
  if (count >= 4) {
    uint32_t lanes[4] = {seed + PRIMES[0] + PRIMES[1], seed + PRIMES[1], seed, seed - PRIMES[0]};
    for (; done < count / 4 * 4; done++) lanes[done % 4] = rotate(lanes[done % 4] + words[done] * PRIMES[1], 13) * PRIMES[0];
    hash = rotate(lanes[0], 1) + rotate(lanes[1], 7) + rotate(lanes[2], 12) + rotate(lanes[3], 18);
  }
  hash += count * sizeof *words;
  for (; done < count; done++) hash = rotate(hash + words[done] * PRIMES[2], 17) * PRIMES[3];
  hash = (hash ^ hash >> 15) * PRIMES[1];
  hash = (hash ^ hash >> 13) * PRIMES[2];
  return hash ^ hash >> 16;
}

static bool is_hook(const uint8_t *chunk, size_t length, const uint32_t *gear) {
  uint32_t tail[TAIL_BYTES / sizeof(uint32_t)];
  if (length < MIN_HOOK_BYTES) return false;
  memcpy(tail, chunk + length - TAIL_BYTES, TAIL_BYTES);
  return hash_words(tail, sizeof tail / sizeof *tail, gear[0]) % HOOK_ODDS == 0;
}

size_t find_hooks(const uint8_t *data, const span_t *spans, size_t count, const uint32_t *gear, hook_t *hooks) {
  hook_t *next = hooks;
  for (size_t number = 0; number < count; number++) {
    const uint8_t *chunk = data + spans[number].start;
    uint32_t features[FEATURE_COUNT];
    if (!is_hook(chunk, spans[number].length, gear) || sample_features(chunk, spans[number].length, gear, features) == 0) continue;
    next->number = number;
    for (int key = 0; key < SUPER_FEATURE_COUNT; key++) {
      const uint32_t *group = features + key * FEATURES_PER_SUPER;
      const uint32_t halves[2] = {hash_words(group, FEATURES_PER_SUPER, 0), hash_words(group, FEATURES_PER_SUPER, 1)};
      memcpy(next->super_features[key], halves, SUPER_FEATURE_BYTES);
    }
    next++;
  }
  return next - hooks;
}
