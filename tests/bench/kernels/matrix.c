/* Products of integer matrices: multiplies, and loads with a long stride. */
#include "kernel.h"

enum { N = 120, ROUNDS = 480 };

static uint32_t a[N][N], b[N][N], product[N][N];

uint32_t kernel(void) {
  uint32_t seed = 1, digest = 0;
  for (int round = 0; round < ROUNDS; round++) {
    for (int i = 0; i < N; i++) {
      for (int j = 0; j < N; j++) {
        a[i][j] = next_random(&seed) ^ product[j][i];
        b[i][j] = next_random(&seed);
      }
    }
    for (int i = 0; i < N; i++) {
      for (int j = 0; j < N; j++) {
        uint32_t sum = 0;
        for (int k = 0; k < N; k++) sum += a[i][k] * b[k][j];
        product[i][j] = sum;
        digest = fold(digest, sum);
      }
    }
  }
  return digest;
}
