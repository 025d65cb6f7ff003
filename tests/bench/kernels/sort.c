/* Quicksort of random words: branches that cannot be predicted. */
#include "kernel.h"

enum { COUNT = 1 << 18, ROUNDS = 48 };

static uint32_t values[COUNT];

static void sort(int low, int high) {
  if (low >= high) return;
  uint32_t pivot = values[(low + high) / 2];
  int left = low, right = high;
  while (left <= right) {
    while (values[left] < pivot) left++;
    while (values[right] > pivot) right--;
    if (left > right) break;
    uint32_t larger = values[left];
    values[left++] = values[right];
    values[right--] = larger;
  }
  sort(low, right);
  sort(left, high);
}

uint32_t kernel(void) {
  uint32_t seed = 1, digest = 0;
  for (int round = 0; round < ROUNDS; round++) {
    for (int i = 0; i < COUNT; i++) values[i] = next_random(&seed);
    sort(0, COUNT - 1);
    for (int i = 0; i < COUNT; i++) digest = fold(digest, values[i]);
  }
  return digest;
}
