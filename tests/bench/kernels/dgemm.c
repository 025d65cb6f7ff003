/* Products of matrices, in double precision: multiply and accumulate. */
#include "kernel.h"

enum { N = 120, ROUNDS = 180 };

static double a[N][N], b[N][N];

uint32_t kernel(void) {
  uint32_t seed = 1, digest = 0;
  for (int round = 0; round < ROUNDS; round++) {
    for (int i = 0; i < N; i++) {
      for (int j = 0; j < N; j++) {
        a[i][j] = next_real(&seed);
        b[i][j] = next_real(&seed);
      }
    }
    for (int i = 0; i < N; i++) {
      for (int j = 0; j < N; j++) {
        double sum = 0;
        for (int k = 0; k < N; k++) sum += a[i][k] * b[k][j];
        digest = fold_real(digest, sum);
      }
    }
  }
  return digest;
}
