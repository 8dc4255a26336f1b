// Where chunks and holes end. docs/format.md has the rules.
#include <string.h>

#include "loops.h"

#define MAX_CHUNK_BYTES (64 << 10)
#define MIN_HOLE_BYTES (4 << 10)

// FastCDC's normalised chunking: a strict mask, then a lenient one, draws sizes towards 8 KiB.
#define LENIENT_FROM_BYTES (6 << 10)
static const uint32_t MASKS[2] = {UINT32_MAX << (32 - 15), UINT32_MAX << (32 - 11)};

static size_t least(size_t first, size_t second) { return first < second ? first : second; }

static size_t chunk_end(const uint8_t *bytes, const uint32_t *gear, size_t start, size_t end) {
  const size_t ends[2] = {least(end, start + LENIENT_FROM_BYTES), least(end, start + MAX_CHUNK_BYTES)};
  return find_cut(bytes, gear, start + MIN_CHUNK_BYTES, ends, MASKS);
}

static size_t zeros_end(const uint8_t *bytes, size_t position, size_t end) {
  static const uint8_t ZEROS[256];
  if (bytes[position] != 0) return position;
  while (position + sizeof ZEROS <= end && memcmp(bytes + position, ZEROS, sizeof ZEROS) == 0) position += sizeof ZEROS;
  while (position < end && bytes[position] == 0) position++;
  return position;
}

size_t cut_chunks(const uint8_t *bytes, size_t length, bool is_final, const uint32_t *gear, int32_t *cuts) {
  size_t count = 0;
  for (size_t start = 0, next; is_final ? start < length : length - start >= MAX_CHUNK_BYTES; start = next) {
    next = zeros_end(bytes, start, length);
    if (next - start >= MIN_HOLE_BYTES) {
      // Enough zeros stay behind for the next call to see that the run goes on.
      if (next == length && !is_final) next -= MIN_HOLE_BYTES;
      cuts[count++] = -(int32_t)(next - start);
    } else {
      next = chunk_end(bytes, gear, start, length);
      cuts[count++] = next - start;
    }
  }
  return count;
}
