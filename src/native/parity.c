// The inner loop of a Reed-Solomon code with two shards of parity, over GF(2^8) with the polynomial 0x11d.
#include "loops.h"

void fold_into_parity(const uint8_t *restrict bytes, size_t length, uint8_t *restrict sum, uint8_t *restrict weighted) {
  for (size_t index = 0; index < length; index++) {
    const uint8_t doubled = (uint8_t)(weighted[index] << 1) ^ ((int8_t)weighted[index] < 0 ? 0x1d : 0);
    sum[index] ^= bytes[index];
    weighted[index] = doubled ^ bytes[index];
  }
}
