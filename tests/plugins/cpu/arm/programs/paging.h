/* Page tables for tests: the program is mapped one to one in domain 0, and TEST is free to use. */
#include "runtime.h"

enum { TABLE = 0x200000, OTHER_TABLE = 0x204000, SECOND = 0x208000, FRAME = 0x400000 };
enum { TEST = 0x40000000, DOMAIN = 5 };
enum { NO_ACCESS, CLIENT, RESERVED, MANAGER };
enum { SECTION, LARGE, SMALL, TINY };
enum { M_BIT = 1, A_BIT = 2, S_BIT = 0x100, R_BIT = 0x200, V_BIT = 0x2000 };
#define PRIVILEGED (SYS | MASKED)
#define BX_LR 0xe12fff1e

static const u32 SIZES[] = { 0x100000, 0x10000, 0x1000, 0x400 };

ARM(load, "ldr r0, [r0]");
ARM(store, "str r1, [r0]");

static void flush(void) { WRITE_CP15("c8, c7, 0", 0); }
static void set_domain(u32 access) { WRITE_CP15("c3, c0, 0", CLIENT | access << 2 * DOMAIN); }
static void set_control(u32 bits) { WRITE_CP15(SCTLR, 0x78 | M_BIT | bits); }
static void set_first(u32 address, u32 entry) { WORD(TABLE + (address >> 20) * 4) = entry; }

static void identity(u32 table) {
  for (u32 n = 0; n < 4096; n++) WORD(table + 4 * n) = n < 8 || n == 0x101 ? n << 20 | 0xc12 : 0;
}

static void start_paging(void) {
  identity(TABLE);
  WRITE_CP15("c2, c0, 0", TABLE);
  set_domain(CLIENT);
  set_control(0);
}

/* Maps one page at TEST, and nothing after it. `ap` has two bits for each quarter. */
static void map(u32 kind, int fine, u32 frame, u32 ap) {
  u32 entries = SIZES[kind] >> (fine ? 10 : 12);
  if (kind == SECTION) set_first(TEST, frame | (ap & 3) << 10 | DOMAIN << 5 | 0x12);
  else set_first(TEST, SECOND | DOMAIN << 5 | (fine ? 0x13 : 0x11));
  for (u32 n = 0; n < 128; n++) {
    WORD(SECOND + 4 * n) = n < entries ? frame | (kind == TINY ? ap & 3 : ap) << 4 | kind : 0;
  }
  flush();
}

/* The status of the abort that ends a function, or 0. */
static u32 status(u32 psr, const void *function, u32 r0, u32 r1) {
  u32 vector = attempt(psr, function, r0, r1);
  return vector == NONE ? 0 : vector == DATA ? trap.dfsr : vector == PREFETCH ? trap.ifsr : -1;
}
