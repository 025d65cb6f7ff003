/* Times a few small kernels against the board's 24 MHz counter, and checks what they compute. */
#include "monitor.h"

enum { DURATION_MS = 250, LOOPS = 250000, INSTRUCTIONS_PER_LOOP = 4 };

static uint32_t sum_in_registers(void) {
  uint32_t sum = 0, remaining = LOOPS;
  __asm__ volatile("1: add %0, %0, %1\n"
                   "add %0, %0, #1\n"
                   "subs %1, %1, #1\n"
                   "bne 1b"
                   : "+r"(sum), "+r"(remaining) : : "cc");
  return sum;
}

__attribute__((optimize("O1"), noipa)) static uint32_t fibonacci(uint32_t index) {
  return index < 2 ? index : fibonacci(index - 1) + fibonacci(index - 2);
}

static uint32_t recurse(void) { return fibonacci(22); }

static uint32_t count_primes(void) {
  uint8_t *composite = (uint8_t *)scratch;
  uint32_t primes = 0;
  for (int word = 0; word < SCRATCH_WORDS; word++) scratch[word] = 0;
  for (uint32_t number = 2; number < sizeof scratch; number++) {
    if (composite[number]) continue;
    primes++;
    for (uint32_t multiple = number * number; multiple < sizeof scratch; multiple += number) {
      composite[multiple] = true;
    }
  }
  return primes;
}

/* Of the bytes 0, 1, … 255, 0, 1, … */
static uint32_t crc32(void) {
  uint32_t crc = ~0u;
  for (uint32_t at = 0; at < 16384; at++) {
    crc ^= at & 0xff;
    for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc;
}

static const struct kernel {
  const char *name;
  uint32_t (*run)(void);
  uint32_t result;
  /* How much of its unit one run does. */
  uint32_t work;
  const char *millions_of;
} kernels[] = {
    {"tight loop", sum_in_registers, (uint32_t)(LOOPS * (LOOPS + 3ull) / 2),
     LOOPS * INSTRUCTIONS_PER_LOOP, "instructions"},
    {"recursion", recurse, 17711, 57313, "calls"},
    {"prime sieve", count_primes, 1900, sizeof scratch, "numbers"},
    {"CRC-32", crc32, 0xe81722f0, 16384, "bytes"},
};

static void measure(const struct kernel *kernel) {
  uint32_t start = SYS_24MHZ, ticks;
  uint64_t work = 0;
  print("  %-12s", kernel->name);
  do {
    if (kernel->run() != kernel->result) {
      print("WRONG RESULT\n");
      return;
    }
    work += kernel->work;
    ticks = SYS_24MHZ - start;
  } while (ticks < DURATION_MS * TICKS_PER_MS);
  uint32_t tenths = divide(work * (TICKS_PER_MS / 100), ticks);
  print("%6u.%u million %s a second\n", tenths / 10, tenths % 10, kernel->millions_of);
}

void run_benchmark(void) {
  for (unsigned each = 0; each < COUNT_OF(kernels); each++) measure(&kernels[each]);
}
