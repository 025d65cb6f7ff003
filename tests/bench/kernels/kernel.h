/* What the kernels share. They are portable C, so any compiler for any CPU can confirm a result. */
#include <stdint.h>

/* Does the work, and returns a digest that depends on all of it. */
uint32_t kernel(void);

static inline uint32_t next_random(uint32_t *seed) {
  return *seed = *seed * 1664525 + 1013904223;
}

/* In [-1, 1). */
static inline double next_real(uint32_t *seed) {
  return (int32_t)next_random(seed) / 2147483648.0;
}

static inline uint32_t fold(uint32_t digest, uint32_t value) {
  return (digest ^ digest >> 15) * 31 + value;
}

/* Every bit counts: the result has to be exact, not merely close. */
static inline uint32_t fold_real(uint32_t digest, double value) {
  union { double real; uint64_t bits; } cast = { value };
  return fold(fold(digest, cast.bits >> 32), cast.bits);
}
