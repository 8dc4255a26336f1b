// The inner loops of repair data: a Reed-Solomon code with two shards of parity, over GF(2^8) with the polynomial
// 0x11d, and the CRC-32 of each shard.
#include "loops.h"

void fold_into_parity(const uint8_t *restrict bytes, size_t length, uint8_t *restrict sum, uint8_t *restrict weighted) {
  for (size_t index = 0; index < length; index++) {
    const uint8_t doubled = (uint8_t)(weighted[index] << 1) ^ ((int8_t)weighted[index] < 0 ? 0x1d : 0);
    sum[index] ^= bytes[index];
    weighted[index] = doubled ^ bytes[index];
  }
}

#ifdef __x86_64__
#include <immintrin.h>

#define LOAD(address) _mm256_loadu_si256((const __m256i *)(address))
#define STORE(address, value) _mm256_storeu_si256((__m256i *)(address), value)
#define HALVES (CRC_BLOCK_BYTES / sizeof(__m256i))

// A CRC is a remainder. So 16 bytes may be taken away, if their product with a power of x is added further on.
__attribute__((target("avx2,vpclmulqdq"))) static void fold_blocks(const uint8_t *bytes, size_t length, uint8_t *sum,
                                                                   uint8_t *weighted, uint32_t crc, uint8_t *residue) {
  // x^(512 + 32) and x^(512 - 32) modulo the CRC's polynomial, with their bits in its order.
  const __m256i powers = _mm256_setr_epi64x(0x154442bd4, 0x1c6e41596, 0x154442bd4, 0x1c6e41596);
  __m256i carried[HALVES] = {_mm256_setr_epi32(~crc, 0, 0, 0, 0, 0, 0, 0)}, last[HALVES] = {0};
  for (size_t block = 0; block < length; block += CRC_BLOCK_BYTES) {
    __builtin_prefetch(bytes + block + 64 * CRC_BLOCK_BYTES);
#pragma GCC unroll 2
    for (size_t half = 0; half < HALVES; half++) {
      const size_t at = block + half * sizeof(__m256i);
      const __m256i data = LOAD(bytes + at), before = LOAD(weighted + at);
      const __m256i overflow = _mm256_cmpgt_epi8(_mm256_setzero_si256(), before) & _mm256_set1_epi8(0x1d);
      STORE(sum + at, LOAD(sum + at) ^ data);
      STORE(weighted + at, _mm256_add_epi8(before, before) ^ overflow ^ data);
      last[half] = carried[half] ^ data;
      carried[half] = _mm256_clmulepi64_epi128(last[half], powers, 0x00) ^ _mm256_clmulepi64_epi128(last[half], powers, 0x11);
    }
  }
  for (size_t half = 0; half < HALVES; half++) STORE(residue + half * sizeof(__m256i), last[half]);
}

size_t fold_with_crc(const uint8_t *bytes, size_t length, uint8_t *sum, uint8_t *weighted, uint32_t crc, uint8_t *residue) {
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("vpclmulqdq")) return 0;
  length -= length % CRC_BLOCK_BYTES;
  fold_blocks(bytes, length, sum, weighted, crc, residue);
  return length;
}
#else
size_t fold_with_crc(const uint8_t *bytes, size_t length, uint8_t *sum, uint8_t *weighted, uint32_t crc, uint8_t *residue) {
  (void)bytes, (void)length, (void)sum, (void)weighted, (void)crc, (void)residue;
  return 0;
}
#endif
