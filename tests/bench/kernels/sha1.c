/* The compression function of SHA-1 (FIPS 180-4, 6.1.2) on random blocks: rotates and logic. */
#include "kernel.h"

enum { BLOCKS = 4000000 };

static uint32_t hash[5] = { 0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476, 0xc3d2e1f0 };
static uint32_t w[80];

static inline uint32_t rotate(uint32_t x, int n) {
  return x << n | x >> (32 - n);
}

#define ROUNDS(first, f, k)                                \
  for (int t = first; t < first + 20; t++) {               \
    uint32_t next = rotate(a, 5) + (f) + e + k + w[t];     \
    e = d, d = c, c = rotate(b, 30), b = a, a = next;      \
  }

static void compress(void) {
  for (int t = 16; t < 80; t++) w[t] = rotate(w[t - 3] ^ w[t - 8] ^ w[t - 14] ^ w[t - 16], 1);
  uint32_t a = hash[0], b = hash[1], c = hash[2], d = hash[3], e = hash[4];
  ROUNDS(0, (b & c) ^ (~b & d), 0x5a827999)
  ROUNDS(20, b ^ c ^ d, 0x6ed9eba1)
  ROUNDS(40, (b & c) ^ (b & d) ^ (c & d), 0x8f1bbcdc)
  ROUNDS(60, b ^ c ^ d, 0xca62c1d6)
  hash[0] += a, hash[1] += b, hash[2] += c, hash[3] += d, hash[4] += e;
}

uint32_t kernel(void) {
  uint32_t seed = 1;
  for (int block = 0; block < BLOCKS; block++) {
    for (int t = 0; t < 16; t++) w[t] = next_random(&seed);
    compress();
  }
  return hash[0];
}
