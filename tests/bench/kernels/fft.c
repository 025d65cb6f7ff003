/* Radix-2 Fourier transforms, in single precision. */
#include "kernel.h"

enum { LOG_SIZE = 12, SIZE = 1 << LOG_SIZE, ROUNDS = 2800 };

typedef struct { float re, im; } complex;

static complex signal[SIZE], twiddles[SIZE / 2];

static inline complex multiply(complex a, complex b) {
  return (complex){ a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re };
}

/* There is no sine here: halve a right angle until it is one step round the circle. */
static void make_twiddles(void) {
  double cosine = 0, sine = 1;
  for (int steps = 4; steps < SIZE; steps *= 2) {
    cosine = __builtin_sqrt((1 + cosine) / 2);
    sine /= 2 * cosine;
  }
  complex step = { cosine, -sine };
  twiddles[0] = (complex){ 1, 0 };
  for (int i = 1; i < SIZE / 2; i++) twiddles[i] = multiply(twiddles[i - 1], step);
}

/* Decimation in frequency; the spectrum is left in bit-reversed order. */
static void transform(void) {
  for (int half = SIZE / 2, stride = 1; half > 0; half /= 2, stride *= 2) {
    for (complex *group = signal; group < signal + SIZE; group += 2 * half) {
      for (int i = 0; i < half; i++) {
        complex a = group[i], b = group[i + half];
        group[i] = (complex){ a.re + b.re, a.im + b.im };
        group[i + half] = multiply((complex){ a.re - b.re, a.im - b.im }, twiddles[i * stride]);
      }
    }
  }
}

uint32_t kernel(void) {
  uint32_t seed = 1, digest = 0;
  make_twiddles();
  for (int round = 0; round < ROUNDS; round++) {
    for (int i = 0; i < SIZE; i++) {
      signal[i].re = next_real(&seed);
      signal[i].im = next_real(&seed);
    }
    transform();
    for (int i = 0; i < SIZE; i++) digest = fold_real(fold_real(digest, signal[i].re), signal[i].im);
  }
  return digest;
}
