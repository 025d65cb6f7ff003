/* CRC-32 by table: byte loads, and a load whose address depends on the last one. */
#include "kernel.h"

enum { SIZE = 1 << 16, ROUNDS = 6500 };

static uint8_t data[SIZE];
static uint32_t table[256];

uint32_t kernel(void) {
  for (uint32_t byte = 0; byte < 256; byte++) {
    uint32_t remainder = byte;
    for (int bit = 0; bit < 8; bit++) remainder = remainder >> 1 ^ (remainder & 1 ? 0xedb88320 : 0);
    table[byte] = remainder;
  }
  uint32_t seed = 1, crc = ~0u;
  for (int i = 0; i < SIZE; i++) data[i] = next_random(&seed) >> 24;
  for (int round = 0; round < ROUNDS; round++) {
    for (int i = 0; i < SIZE; i++) crc = table[(crc ^ data[i]) & 0xff] ^ crc >> 8;
  }
  return ~crc;
}
