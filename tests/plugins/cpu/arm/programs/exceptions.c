#include "runtime.h"

ARM(arm_undefined, "udf 0");
ARM(arm_call, "svc 7");
ARM(arm_breakpoint, "bkpt 7");
ARM(absent_coprocessor, "mrc p7, 0, r0, c0, c0, 0");
THUMB(thumb_undefined, "udf 0");
THUMB(thumb_call, "svc 7");
THUMB(thumb_breakpoint, "bkpt 7");
ARM(failed_conditions, "svcne 7; .word 0x17f000f0; mrcne p7, 0, r0, c0, c0, 0");
ARM(jump, "bx r0");
ARM(jazelle_jump, "bxj r0");
ARM(write_cpsr, "mov r2, lr; msr cpsr_fsxc, r0; mrs r0, cpsr; bx r2");
ARM(write_spsr, "msr spsr_fsxc, r0; mrs r0, spsr");
ARM(read_spsr, "mrs r0, spsr");
ARM(return_by_move, "msr spsr_fsxc, r1; subs pc, r0, #4");
ARM(return_by_load, "msr spsr_fsxc, r1; push {r0}; ldmia sp!, {pc}^");
ARM(store_user_bank, "stmia r0, {r8-r14}^");
/* In the mode r0, these set r8 to r14 to r1, and store them at r1. */
#define IN_MODE(code) \
  "push {r8-r11, lr}; mov r3, sp; msr cpsr_c, r0\n" code \
  "\nmsr cpsr_c, #0xd3; mov sp, r3; pop {r8-r11, pc}"
ARM(fill_bank, IN_MODE(".irp r, r8, r9, r10, r11, r12, sp, lr; mov \\r, r1; .endr"));
ARM(dump_bank, IN_MODE("stmia r1, {r8-r14}"));
ARM(load_user_bank, IN_MODE("ldmia r1, {r8-r14}^; nop; add r1, r1, #28; stmia r1, {r8-r14}^"));
ARM(set_spsr, "msr cpsr_c, r0; msr spsr_fsxc, r1; msr cpsr_c, #0xd3");
ARM(get_spsr, "msr cpsr_c, r0; mrs r0, spsr; msr cpsr_c, #0xd3");

static void check_entry(const void *function, u32 vector, u32 mode, u32 link) {
  static const u32 BEFORE[] = { USR, 0xa8000000 | SVC | F_BIT, 0x50000000 | FIQ | I_BIT };
  for (int n = 0; n < 3; n++) {
    CHECK(attempt(BEFORE[n], function, 0, 0), vector);
    CHECK(trap.lr, ADDRESS(function) + link);
    CHECK(trap.spsr, BEFORE[n] | ((u32)function & 1) * T_BIT);
    CHECK(trap.cpsr & ~0x100, (BEFORE[n] & ~0x1f) | I_BIT | mode);
    SHOW(trap.cpsr);
  }
}

static void entries(void) {
  check_entry(arm_undefined, UNDEFINED, UND, 4);
  check_entry(absent_coprocessor, UNDEFINED, UND, 4);
  check_entry(thumb_undefined, UNDEFINED, UND, 2);
  check_entry(arm_call, CALL, SVC, 4);
  check_entry(thumb_call, CALL, SVC, 2);
  check_entry(arm_breakpoint, PREFETCH, ABT, 4);
  check_entry(thumb_breakpoint, PREFETCH, ABT, 4);
  CHECK(trap.ifsr, 2);
  CHECK(attempt(0x40000000 | USR, failed_conditions, 0, 0), NONE);
  CHECK(attempt(USR, jump, ADDRESS(arm_call) + 2, 0), PREFETCH);
  CHECK(trap.lr, ADDRESS(arm_call) + 6);
  SHOW(trap.ifsr);
  CHECK(attempt(USR, jazelle_jump, (u32)thumb_call, 0), CALL);
  CHECK(trap.spsr, USR | T_BIT);
}

static void returns(void) {
  CHECK(attempt(SVC, return_by_move, ADDRESS(thumb_call) + 4, 0x98000000 | USR | T_BIT), CALL);
  CHECK(trap.spsr, 0x98000000 | USR | T_BIT);
  CHECK(attempt(SVC, return_by_load, (u32)arm_call + 3, 0x60000000 | UND), CALL);
  CHECK(trap.spsr, 0x60000000 | UND);
  CHECK(trap.lr, (u32)arm_call + 4);
  CHECK(attempt(SVC, return_by_move, (u32)arm_call + 4, 0x14), CALL);
  CHECK(trap.spsr, SVC);
}

static void status_registers(void) {
  CHECK(attempt(USR, write_cpsr, -1, 0), NONE);
  CHECK(trap.r0, 0xf8000000 | USR);
  CHECK(attempt(SYS, write_cpsr, 0xffefffff, 0), NONE);
  SHOW(trap.r0);
  CHECK(attempt(SYS, write_cpsr, 0x15 | I_BIT, 0), NONE);
  CHECK(trap.r0, SYS | I_BIT);
  SHOW(write_spsr(-1, 0));
  const void *privileged[] = { read_spsr, write_spsr, return_by_move, store_user_bank };
  for (int n = 0; n < 4; n++) CHECK(attempt(USR, privileged[n], 0, 0), UNDEFINED);
}

static void banks(void) {
  static const u32 MODES[] = { FIQ, IRQ, ABT, UND, SYS };
  static u32 words[14];
  for (int n = 0; n < 5; n++) {
    fill_bank(MODES[n] | MASKED, n + 1);
    set_spsr(MODES[n] | MASKED, n << 28);
  }
  for (int n = 0; n < 5; n++) {
    dump_bank(MODES[n] | MASKED, (u32)words);
    for (int r = MODES[n] == FIQ ? 0 : 5; r < 7; r++) CHECK(words[r], n + 1);
    if (MODES[n] != SYS) CHECK(get_spsr(MODES[n] | MASKED, 0), n << 28);
  }
  for (int n = 0; MODES[n] != SYS; n++) {
    for (int r = 0; r < 7; r++) words[r] = 16 * n + r;
    load_user_bank(MODES[n] | MASKED, (u32)words);
    for (int r = 0; r < 7; r++) CHECK(words[7 + r], 16 * n + r);
    dump_bank(SYS | MASKED, (u32)words);
    CHECK(words[5], 16 * n + 5);
    dump_bank(FIQ | MASKED, (u32)words);
    for (int r = 0; r < 7; r++) CHECK(words[r], 1);
  }
}

int main(void) {
  entries();
  returns();
  status_registers();
  banks();
}
