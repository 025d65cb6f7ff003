/* Tries every register of CP14 and CP15 in both privileges, and prints those that exist. */
#include "runtime.h"

enum { MCR = 0xee000010, MRC = 0xee100010, UNTOUCHED = 0xdead, STUBS = 0x400000 };

static u32 next_stub = STUBS;

static int run(u32 psr, u32 instruction, u32 r0) {
  u32 stub = next_stub;
  next_stub += 8;
  WORD(stub) = instruction;
  WORD(stub + 4) = 0xe12fff1e;
  return attempt(psr | MASKED, (void *)stub, r0, 0) == NONE;
}

static void probe(u32 cp, u32 crn, u32 opc1, u32 crm, u32 opc2) {
  u32 address = opc1 << 21 | crn << 16 | cp << 8 | opc2 << 5 | crm;
  int waits = cp == 15 && crn == 7 && ((crm == 0 && opc2 == 4) || (crm == 8 && opc2 == 2));
  /* All ones, but for the bits that would move the program or its vectors. */
  u32 pattern = crn == 1 ? ~0x42002083 : crn == 13 && opc2 == 0 ? 0 : -1;
  int readable = run(SYS, MRC | address, UNTOUCHED);
  u32 initial = trap.r0;
  int writable = waits || run(SYS, MCR | address, pattern);
  if (!readable && !writable) return;
  run(SYS, MRC | address, UNTOUCHED);
  u32 written = trap.r0;
  if (!waits) run(SYS, MCR | address, initial);
  CHECK(run(USR, MCR | address, initial), 0);
  print_hex(address), print(readable ? " r" : " -"), print(writable ? "w" : "-");
  print(run(USR, MRC | address, 0) ? "u " : "- ");
  print_hex(initial), print(" "), print_hex(written), print("\n");
}

ARM(test_and_clean, "mov r0, #0; cmp r0, #1; mrc p15, 0, APSR_nzcv, c7, c14, 3; mrs r0, cpsr");

int main(void) {
  CHECK(READ_CP15("c0, c0, 0"), 0x41069265);
  CHECK(test_and_clean(0, 0) >> 28, 4);
  for (u32 n = 0; n < 1 << 15; n++) probe(14 + (n >> 14), n >> 10 & 15, n >> 7 & 7, n >> 3 & 15, n & 7);
}
