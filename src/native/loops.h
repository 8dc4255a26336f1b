// The inner loops of chunking and of repair data. They know nothing of Node, and trust their caller for all bounds.
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MIN_CHUNK_BYTES (2 << 10)
#define GEAR_BYTES (256 * sizeof(uint32_t))
#define FEATURE_COUNT 12
// One Gear hash in 32 is below this, and so a sample.
#define SAMPLED_BELOW (1u << 27)
#define SUPER_FEATURE_COUNT 2
#define SUPER_FEATURE_BYTES 6
#define SHA256_BYTES 32
#define CRC_BLOCK_BYTES 64

typedef struct {
  uint32_t start;
  uint32_t length;
} span_t;

typedef struct {
  // The chunk's position among the spans.
  uint32_t number;
  uint8_t super_features[SUPER_FEATURE_COUNT][SUPER_FEATURE_BYTES];
} hook_t;

// Cuts by content, and returns how many lengths it has put into `cuts`: positive for a chunk, negative for a run of
// zeros. All but the last exceed MIN_CHUNK_BYTES. Unless `is_final`, it stops where later bytes could change a cut.
size_t cut_chunks(const uint8_t *bytes, size_t length, bool is_final, const uint32_t *gear, int32_t *cuts);

// FastCDC: the position after the first byte at which the masked hash is zero. Each mask holds up to its end.
size_t find_cut(const uint8_t *bytes, const uint32_t *gear, size_t start, const size_t ends[2], const uint32_t masks[2]);

// A position up to which `find_cut` would find nothing. On a CPU without AVX-512's byte permutes, that is `start`.
size_t skip_uncut(const uint8_t *bytes, const uint32_t *gear, size_t start, const size_t ends[2], const uint32_t masks[2]);

// For each of twelve linear transforms, its least value over one Gear hash in 32. Returns how many were sampled.
uint32_t sample_features(const uint8_t *bytes, size_t length, const uint32_t *gear, uint32_t *features);

// The same for a first part of the bytes, whose length it returns. That is none without AVX-512's byte permutes.
size_t sample_start(const uint8_t *bytes, size_t length, const uint32_t *gear, uint32_t *features, uint32_t *sampled);

// Returns how many of the spans are hooks. `hooks` needs room for all.
size_t find_hooks(const uint8_t *data, const span_t *spans, size_t count, const uint32_t *gear, hook_t *hooks);

// The SHA-256 of each span, end to end. Returns false on a CPU without instructions for it.
bool hash_spans(const uint8_t *data, const span_t *spans, size_t count, uint8_t *digests);

// Adds the next shard's bytes to `sum`, and to twice `weighted`.
void fold_into_parity(const uint8_t *restrict bytes, size_t length, uint8_t *restrict sum, uint8_t *restrict weighted);

// The same for whole blocks, while it takes their CRC-32 on from `crc`. It leaves one block in `residue` that has that
// CRC when it starts from all ones. Returns how many bytes it took: none on a CPU without a wide carry-less multiply.
size_t fold_with_crc(const uint8_t *bytes, size_t length, uint8_t *sum, uint8_t *weighted, uint32_t crc, uint8_t *residue);
