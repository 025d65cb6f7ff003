/*
 * Makes an operation on a short vector hot with ordinary values, and only then gives it one element
 * that the host cannot handle. The elements before that one must not be worked on twice.
 */
#include "runtime.h"

enum { WARM_UP = 20000 };

/* Each takes s8 to s11 and s16 to s19, and gives back s8 to s11 and FPSCR. */
extern void (*const copies[])(const u32 operands[8], u32 result[5]), (*const copies_end[])();

static const u32 surprises[] = {0, 1, 0x00800001, 0x7f7fffff, 0x7f800000, 0x7f800005};

void main(void) {
  for (u32 n = 0; &copies[n] < copies_end; n++) {
    u32 operands[8], result[5];
    for (int i = 0; i < 8; i++) operands[i] = 0x3f012345 + i * 0x00333333;
    for (int i = 0; i < WARM_UP; i++) copies[n](operands, result);
    operands[4 + n % 4] = surprises[n / 4];
    copies[n](operands, result);
    put_line(result, 5);
  }
}
