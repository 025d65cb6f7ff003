/* Where ARM's manuals are definite and QEMU 7.2 departs from them. Unassigned addresses fault. */
#include "paging.h"

enum { NOWHERE = 0x10300000, L4_BIT = 0x8000 };

ARM(load_pc, "adr r0, 1f + 1; push {r0}; pop {pc}; 1: svc 1");

int main(void) {
  start_paging();

  /* A page's translation fault comes before its domain fault. */
  map(SMALL, 0, FRAME, 0xff);
  set_domain(NO_ACCESS);
  CHECK(status(USR, load, TEST + 0x1000, 0), DOMAIN << 4 | 0x7);
  set_domain(CLIENT);

  /* External aborts: on a section, on a page, and on the walk. */
  map(SECTION, 0, NOWHERE, 0xff);
  CHECK(status(USR, load, TEST, 0), DOMAIN << 4 | 0x8);
  CHECK(status(USR, (void *)TEST, 0, 0), DOMAIN << 4 | 0x8);
  map(SMALL, 0, NOWHERE, 0xff);
  CHECK(status(USR, store, TEST, 0), DOMAIN << 4 | 0xa);
  set_first(TEST, NOWHERE | DOMAIN << 5 | 0x11);
  flush();
  CHECK(status(USR, load, TEST, 0), DOMAIN << 4 | 0xe);

  /* The FAR and the invalidation of one entry both have the modified address. */
  set_first(1 << 25, 0xc12);
  set_first(1 << 25 | 0x200000, TABLE | 0xc12);
  set_first(1 << 25 | 0x400000, FRAME | 0xc12);
  WRITE_CP15("c13, c0, 0", 1 << 25);
  CHECK(status(USR, load, FRAME, 0), 0);
  set_first(1 << 25 | FRAME, 0);
  WRITE_CP15("c8, c7, 1", 1 << 25 | FRAME);
  CHECK(status(USR, load, FRAME, 0), 0x5);
  CHECK(trap.far, 1 << 25 | FRAME);
  WRITE_CP15("c13, c0, 0", 0);

  set_control(L4_BIT);
  CHECK(attempt(USR, load_pc, 0, 0), CALL);
  CHECK(trap.spsr, USR);
}
