/*
 * Runs single instructions, each from the same registers and memory, and prints what each left:
 * its word, how it ended, CPSR's flags, FPSCR, FPEXC, a hash of r0 to r14, FPINST and FPINST2, a
 * hash of memory, and s0 to s31.
 */
#include "runtime.h"

struct step {
  const u32 *code; /* the instruction, then an SVC */
  u32 cpsr, fpexc, fpscr, misalignment;
};

extern const struct step steps[], steps_end[];

enum { MEMORY_WORDS = 576 };

static u32 memory[MEMORY_WORDS];

struct {
  u32 r[15], fpinst[2], ending, cpsr, fpscr, fpexc, s[32];
} cpu;

void run(const struct step *step);
void install_vectors(void);

asm("run:\n"
    "  push {r4-r11, lr}\n"
    "  ldm r0, {r1-r4}\n"
    "  ldr lr, =cpu\n"
    "  add r0, lr, #84\n"
    "  vldmia r0, {s0-s31}\n"
    "  mov r0, #0\n"
    "  vmsr fpinst, r0\n"
    "  vmsr fpinst2, r0\n"
    "  vmsr fpscr, r4\n"
    "  vmsr fpexc, r3\n"
    "  msr spsr_fsxc, r2\n"
    "  push {r1}\n"
    "  ldm lr, {r0-r14}^\n"
    "  nop\n"
    "  ldm sp!, {pc}^\n"

    ".macro ending name, number\n"
    "\\name:\n"
    "  ldr lr, =cpu\n"
    "  stm lr, {r0-r14}^\n"
    "  mov r2, #\\number\n"
    "  b finish\n"
    ".endm\n"
    "ending completed, 0\n"
    "ending undefined, 1\n"
    "ending aborted, 2\n"

    "finish:\n"
    "  mrs r3, spsr\n"
    "  msr cpsr_c, #0xd3\n"
    "  vmrs r5, fpexc\n"
    "  mov r0, #0x40000000\n"
    "  vmsr fpexc, r0\n"
    "  vmrs r0, fpinst\n"
    "  vmrs r1, fpinst2\n"
    "  vmrs r4, fpscr\n"
    "  ldr lr, =cpu + 60\n"
    "  stm lr!, {r0-r5}\n"
    "  vstmia lr, {s0-s31}\n"
    "  pop {r4-r11, pc}\n"

    "install_vectors:\n"
    "  mov r0, #0\n"
    "  ldr r1, =0xe59ff018\n" /* ldr pc, [pc, #24] */
    "  .irp handler, completed, undefined, completed, aborted, aborted\n"
    "  ldr r2, =\\handler\n"
    "  str r2, [r0, #32]\n"
    "  str r1, [r0], #4\n"
    "  .endr\n"
    "  bx lr\n"
    ".ltorg\n");

void main(void) {
  install_vectors();
  for (const struct step *step = steps; step < steps_end; step++) {
    for (u32 i = 0; i < MEMORY_WORDS; i++) memory[i] = i * 0x9e3779b1;
    for (u32 i = 0; i < 15; i++) cpu.r[i] = (u32)&memory[272 + i] + step->misalignment;
    for (u32 i = 0; i < 32; i++) cpu.s[i] = 0x3fc00000 + i * 0x00012345;
    run(step);
    put_word(*step->code, ' ');
    put_word(cpu.ending, ' ');
    put_word(cpu.cpsr, ' ');
    put_word(cpu.fpscr, ' ');
    put_word(cpu.fpexc, ' ');
    put_word(hash_words(hash_words(0, cpu.r, 15), cpu.fpinst, 2), ' ');
    put_word(hash_words(0, memory, MEMORY_WORDS), ' ');
    put_line(cpu.s, 32);
  }
}
