/*
 * Runs each operation over its operands under each setting of FPSCR, and prints a line for each
 * pair: operation, FPSCR, hash. With SHOWN_OPERATION and SHOWN_FPSCR, it prints that pair's cases.
 */
#include "runtime.h"

struct operation {
  void (*run)(const u32 operands[6], u32 fpscr, u32 result[3]);
  const u32 (*first)[6], (*end)[6];
};

extern const struct operation operations[], operations_end[];

static u32 sweep(const struct operation *operation, u32 fpscr, int show) {
  u32 hash = 0, result[3];
  for (const u32(*operands)[6] = operation->first; operands < operation->end; operands++) {
    operation->run(*operands, fpscr, result);
    hash = hash_words(hash, result, 3);
    for (int i = 0; show && i < 6; i++) put_word((*operands)[i ^ 1], ' ');
    if (show) put_line((u32[]){result[1], result[0], result[2]}, 3);
  }
  return hash;
}

void main(void) {
#ifdef SHOWN_OPERATION
  sweep(&operations[SHOWN_OPERATION], SHOWN_FPSCR, 1);
#else
  for (u32 n = 0; &operations[n] < operations_end; n++) {
    for (u32 setting = 0; setting < 32; setting++) {
      u32 fpscr = (setting & 15) << 22 | (setting & 16); /* DN, FZ, rounding; inexact */
      put_line((u32[]){n, fpscr, sweep(&operations[n], fpscr, 0)}, 3);
    }
  }
#endif
}
