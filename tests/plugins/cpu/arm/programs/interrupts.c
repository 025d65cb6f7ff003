#include "runtime.h"

enum { VIC_SELECT = 0x1014000c, VIC_ENABLE = 0x10140010, VIC_SOFT = 0x10140018, VIC_CLEAR = 0x1014001c };
enum { TIMER_LOAD = 0x101e2000, TIMER_CONTROL = 0x101e2008, TIMER_CLEAR = 0x101e200c };
enum { SOFT_IRQ = 1 << 1, SOFT_FIQ = 1 << 2, TIMER = 1 << 4, PERIODIC = 0xe2, ONE_SHOT = 0xa3 };

static volatile u32 ticks;

ARM(nothing, "");
THUMB(thumb_nothing, "");
ARM(unmask, "msr cpsr_c, r0; mov r1, #1");
/* Toggles the mask 20,000 times, and raises the line while masked in the last round. */
ARM(unmask_in_a_loop,
    "mov r2, #0; ldr r3, =20000\n"
    "1: msr cpsr_c, #0xdf; add r2, r2, #1; cmp r2, r3; streq r1, [r0]; moveq r0, r2\n"
    "msr cpsr_c, #0x5f; movgt r0, #0; ble 1b");
/* Each keeps flags alive across its loop until *r0 reaches r1, and gives 0 if they never broke. */
ARM(arm_spin,
    "mov r2, #0; mov r3, #0\n"
    "1: adds r2, r2, #0x40000000; adc r3, r3, #0; movs r4, r2, lsl #2; bne 2f; bvs 3f\n"
    "cmp r2, #0x80000000; beq 2f; 3: ldr r4, [r0]; cmp r4, r1; blo 1b; mov r0, #0; 2:");
THUMB(thumb_spin,
      "mov r7, lr; movs r2, #0\n"
      "1: adds r2, #1; cmp r2, r2; bl 3f; bne 2f; bcc 2f\n"
      "ldr r4, [r0]; cmp r4, r1; blo 1b; movs r0, #0; 2: bx r7; 3:");

static void tick(void) {
  WORD(TIMER_CLEAR) = 1;
  if (++ticks % 50 == 0) WORD(TIMER_CONTROL) = 0;
}

static void start_timer(u32 microseconds, u32 control) {
  WORD(TIMER_CLEAR) = 1;
  WORD(TIMER_LOAD) = microseconds;
  WORD(TIMER_CONTROL) = control;
}

static void entries(void) {
  WORD(VIC_SOFT) = SOFT_IRQ;
  CHECK(attempt(USR | I_BIT, nothing, 0, 0), NONE);
  CHECK(attempt(USR, nothing, 0, 0), INTERRUPT);
  CHECK(trap.lr, ADDRESS(nothing) + 4);
  CHECK(trap.cpsr & 0xff, IRQ | I_BIT);
  CHECK(attempt(USR, thumb_nothing, 0, 0), INTERRUPT);
  CHECK(trap.lr, ADDRESS(thumb_nothing) + 4);
  CHECK(trap.spsr, USR | T_BIT);
  for (u32 mode = SVC; mode <= SYS; mode += SYS - SVC) {
    CHECK(attempt(SYS | MASKED, unmask, mode, 0), INTERRUPT);
    CHECK(trap.lr, ADDRESS(unmask) + 8);
    CHECK(trap.r1, 0);
  }

  WORD(VIC_SOFT) = SOFT_FIQ;
  CHECK(attempt(USR, nothing, 0, 0), FAST);
  CHECK(trap.lr, ADDRESS(nothing) + 4);
  CHECK(trap.cpsr & 0xff, FIQ | MASKED);
  CHECK(attempt(USR | F_BIT, nothing, 0, 0), INTERRUPT);
  WORD(VIC_CLEAR) = SOFT_IRQ | SOFT_FIQ;
  CHECK(attempt(USR, nothing, 0, 0), NONE);

  CHECK(attempt(SYS | MASKED, unmask_in_a_loop, VIC_SOFT, SOFT_IRQ), INTERRUPT);
  CHECK(trap.r0, 20000);
  WORD(VIC_CLEAR) = SOFT_IRQ;
}

static void waiting(void) {
  start_timer(2000, ONE_SHOT);
  WRITE_CP15("c7, c0, 4", 0); /* A masked interrupt ends the wait too. */
  CHECK(attempt(USR, nothing, 0, 0), INTERRUPT);
  WRITE_CP15("c7, c0, 4", 0); /* One that is already there ends it at once. */
}

static void hot_loops(void) {
  irq_handler = tick;
  start_timer(500, PERIODIC);
  CHECK(attempt(USR, arm_spin, (u32)&ticks, 50), NONE);
  CHECK(trap.r0, 0);
  start_timer(500, PERIODIC);
  CHECK(attempt(USR, thumb_spin, (u32)&ticks, 100), NONE);
  CHECK(trap.r0, 0);
}

int main(void) {
  WORD(VIC_SELECT) = SOFT_FIQ;
  WORD(VIC_ENABLE) = SOFT_IRQ | SOFT_FIQ | TIMER;
  entries();
  waiting();
  hot_loops();
}
