#include "paging.h"

enum { ALIGNMENT = 1, TRANSLATION = 5, DOMAIN_FAULT = 9, PERMISSION = 13 };
#define FAULT(code, kind) (DOMAIN << 4 | (code) | ((kind) == SECTION ? 0 : 2))

ARM(load_as_user, "ldrt r0, [r0]");
ARM(store_as_user, "strt r1, [r0]");
ARM(load_half, "ldrh r0, [r0]");
ARM(load_byte, "ldrb r0, [r0]");
ARM(load_pair, "ldrd r2, r3, [r0], #8");
ARM(load_many, "ldmia r0!, {r1-r4}");
ARM(store_many, "stmia r0!, {r1-r4}");
ARM(load_indexed, "ldr r1, [r0, #4]!");
ARM(swap, "swp r1, r1, [r0]");
THUMB(thumb_load, "ldr r0, [r0]");
/* Each sums words at r0, with the DACR set to r1 after the 20,000th. */
#define REVOKING(load) \
  "mov r2, r0; mov r0, #0; mov r3, #0; ldr r5, =20000; mrc p15, 0, r6, c3, c0, 0\n" \
  "1: mcr p15, 0, r6, c3, c0, 0\n" load "; add r0, r0, #1; cmp r0, r5; moveq r6, r1\n" \
  "cmp r0, r5, lsl #1; bne 1b"
ARM(revoke_load, REVOKING("ldr r3, [r2]"));
ARM(revoke_store, REVOKING("str r3, [r2]"));
ARM(revoke_user_load, REVOKING("ldrt r3, [r2]"));

static void translation(void) {
  for (u32 kind = SECTION; kind <= TINY; kind++) {
    for (int fine = kind == TINY; fine <= 1; fine++) {
      u32 size = SIZES[kind], frame = FRAME + size;
      map(kind, fine, frame, 0xff);
      WORD(frame + size - 4) = 0x1234 + kind;
      CHECK(load(TEST + size - 4, 0), 0x1234 + kind);
      store(TEST + size / 2, size + fine);
      CHECK(WORD(frame + size / 2), size + fine);
      u32 beyond = kind == SECTION ? TRANSLATION : FAULT(TRANSLATION, kind);
      CHECK(status(PRIVILEGED, load, TEST + size, 0), beyond);
      CHECK(trap.far, TEST + size);
      CHECK(trap.lr, ADDRESS(load) + 8);
      CHECK(status(USR, thumb_load, TEST + size, 0), beyond);
      CHECK(trap.lr, ADDRESS(thumb_load) + 8);
      CHECK(status(USR, (void *)(TEST + size), 0, 0), beyond);
      CHECK(trap.lr, TEST + size + 4);
    }
  }
  map(SMALL, 0, FRAME, 0xff);
  WORD(SECOND) |= TINY;
  CHECK(status(PRIVILEGED, load, TEST, 0), FAULT(TRANSLATION, TINY));
}

/* By AP, and for AP 0 by S and R: privileged read, privileged write, user read, user write. */
static const char RIGHTS[4][4][5] = {
  { "----", "r---", "r-r-", "----" },
  { "rw--", "rw--", "rw--", "rw--" },
  { "rwr-", "rwr-", "rwr-", "rwr-" },
  { "rwrw", "rwrw", "rwrw", "rwrw" },
};

static void check_rights(u32 address, const char *rights, u32 fault) {
#define EXPECTED(n) (rights[n] == '-' ? fault : 0)
  CHECK(status(PRIVILEGED, load, address, 0), EXPECTED(0));
  CHECK(status(PRIVILEGED, (void *)address, 0, 0), EXPECTED(0));
  CHECK(status(PRIVILEGED, store, address + 4, 0), EXPECTED(1));
  CHECK(status(PRIVILEGED, load_as_user, address, 0), EXPECTED(2));
  CHECK(status(PRIVILEGED, store_as_user, address + 4, 0), EXPECTED(3));
  CHECK(status(USR, load, address, 0), EXPECTED(2));
  CHECK(status(USR, (void *)address, 0, 0), EXPECTED(2));
  CHECK(status(USR, swap, address + 4, 0), EXPECTED(3));
}

static void permissions(void) {
  for (u32 kind = SECTION; kind <= TINY; kind++) {
    WORD(FRAME) = BX_LR;
    for (u32 ap = 0; ap < 4; ap++) {
      map(kind, 1, FRAME, ap * 0x55);
      for (u32 protection = 0; protection < 4; protection++) {
        set_control(protection * S_BIT);
        check_rights(TEST, RIGHTS[ap][protection], FAULT(PERMISSION, kind));
      }
    }
  }
  set_control(0);
}

static void subpages(void) {
  for (u32 kind = LARGE; kind <= SMALL; kind++) {
    map(kind, 0, FRAME, 0x1b);
    for (u32 quarter = 0; quarter < 4; quarter++) {
      u32 offset = quarter * SIZES[kind] / 4;
      WORD(FRAME + offset) = BX_LR;
      check_rights(TEST + offset, RIGHTS[3 - quarter][0], FAULT(PERMISSION, kind));
    }
  }
  /* Code that runs off the end of a subpage. */
  WORD(FRAME + 0xbfc) = 0xe3a00007; /* mov r0, #7 */
  CHECK(status(PRIVILEGED, (void *)(TEST + 0xbfc), 0, 0), FAULT(PERMISSION, SMALL));
  CHECK(trap.r0, 7);
  CHECK(trap.lr, TEST + 0xc04);
}

static void domains(void) {
  WORD(FRAME) = BX_LR;
  for (u32 kind = SECTION; kind <= TINY; kind++) {
    map(kind, 1, FRAME, 0x55);
    /* In an order that takes rights away from what the TLB holds. */
    for (const char *access = "\3\1\2\3\2\1"; *access; access++) {
      set_domain(*access);
      if (*access == RESERVED) check_rights(TEST, "----", FAULT(DOMAIN_FAULT, kind));
      else check_rights(TEST, *access == CLIENT ? "rw--" : "rwrw", FAULT(PERMISSION, kind));
    }
    set_domain(NO_ACCESS);
    check_rights(TEST, "----", FAULT(DOMAIN_FAULT, kind));
  }
}

static void revocation_in_a_hot_loop(void) {
  const void *loops[] = { revoke_load, revoke_store, revoke_user_load };
  for (int n = 0; n < 3; n++) {
    map(SMALL, 0, FRAME, 0xff);
    set_domain(CLIENT);
    CHECK(status(PRIVILEGED, loops[n], TEST, CLIENT), FAULT(DOMAIN_FAULT, SMALL));
    CHECK(trap.r0, 20000);
    map(SMALL, 0, FRAME, 0);
    set_domain(MANAGER);
    u32 client = CLIENT | CLIENT << 2 * DOMAIN;
    CHECK(status(PRIVILEGED, loops[n], TEST, client), FAULT(PERMISSION, SMALL));
    CHECK(trap.r0, 20000);
  }
}

static void aborts_leave_the_base(void) {
  const void *transfers[] = { load_many, store_many, load_pair, load_indexed };
  map(SMALL, 0, FRAME, 0xff);
  for (int n = 0; n < 4; n++) {
    CHECK(status(USR, transfers[n], TEST + 0xffc, 0), FAULT(TRANSLATION, SMALL));
    CHECK(trap.far, TEST + 0x1000);
    CHECK(trap.r0, TEST + 0xffc);
  }
}

static void alignment(void) {
  map(SMALL, 0, FRAME, 0xff);
  WORD(FRAME) = 0x44332211, WORD(FRAME + 4) = 0x88776655;
  CHECK(load(TEST + 1, 0), 0x55443322);
  CHECK(load_half(TEST + 3, 0), 0x5544);
  CHECK(status(USR, load, TEST + 0xffe, 0), FAULT(TRANSLATION, SMALL));
  CHECK(trap.far, TEST + 0x1000);
  const void *always[] = { load_many, store_many, load_pair, swap };
  for (int n = 0; n < 4; n++) CHECK(status(USR, always[n], TEST + 2, 0), ALIGNMENT);
  set_control(A_BIT);
  const void *checked[] = { load, store, load_half, swap, thumb_load, load_as_user };
  for (int n = 0; n < 6; n++) {
    CHECK(status(PRIVILEGED, checked[n], TEST + 1, 0), ALIGNMENT);
    CHECK(trap.far, TEST + 1);
  }
  CHECK(status(USR, load, TEST + 0x1002, 0), ALIGNMENT);
  CHECK(status(USR, load_half, TEST + 2, 0), 0);
  CHECK(status(USR, load_byte, TEST + 1, 0), 0);
  set_control(0);
}

static void invalidation(void) {
  for (u32 kind = SECTION; kind <= TINY; kind++) {
    u32 size = SIZES[kind];
    WORD(FRAME + size - 4) = 1, WORD(FRAME + 2 * size - 4) = 2;
    map(kind, 1, FRAME, 0xff);
    CHECK(load(TEST + size - 4, 0), 1);
    WORD(TABLE + (TEST >> 18)) += kind == SECTION ? size : 0;
    for (u32 n = 0; n < 64; n++) WORD(SECOND + 4 * n) += size;
    WRITE_CP15("c8, c7, 1", TEST);
    CHECK(load(TEST + size - 4, 0), 2);
  }
  identity(OTHER_TABLE);
  WRITE_CP15("c2, c0, 0", OTHER_TABLE);
  flush();
  CHECK(status(USR, load, TEST, 0), TRANSLATION);
  WRITE_CP15("c2, c0, 0", TABLE);
}

static void fast_context_switch(void) {
  for (u32 process = 1; process <= 2; process++) {
    set_first(process << 25, 0xc12);
    set_first(process << 25 | 0x100000, (FRAME + (process << 20)) | 0xc12);
    WORD(FRAME + (process << 20)) = process;
  }
  flush();
  WRITE_CP15("c13, c0, 0", 1 << 25);
  CHECK(load(0x100000, 0), 1);
  CHECK(load(2 << 25 | 0x100000, 0), 2);
  WRITE_CP15("c13, c0, 0", 2 << 25);
  CHECK(load(0x100000, 0), 2);
  WRITE_CP15("c13, c0, 0", 0);
}

static void high_vectors(void) {
  set_first(0xffff0000, FRAME | 0xc12);
  WORD(FRAME + 0xf0008) = 0xe1a0000f; /* mov r0, pc */
  WORD(FRAME + 0xf000c) = 0xe3a0f008; /* mov pc, #8 */
  set_control(V_BIT);
  CHECK(attempt(USR, load, 0, 0), NONE);
  CHECK(trap.r0, 0xffff0010);
  set_control(0);
}

static void call_across_pages(void) {
  for (u32 kind = SMALL; kind <= TINY; kind++) {
    u32 end = SIZES[kind];
    map(kind, 1, FRAME, 0xff);
    WORD(FRAME + end - 4) = 0xf0002007; /* movs r0, #7; the first half of bl */
    CHECK(status(USR, (void *)(TEST + end - 3), 0, 0), FAULT(TRANSLATION, kind));
    CHECK(trap.r0, 7);
    CHECK(trap.lr, TEST + end + 4);
    WORD(SECOND + (end >> 8)) = (FRAME + 0x8000) | 0x30 | TINY;
    WORD(FRAME + 0x8000) = 0xde00f801; /* the second half; udf */
    WORD(FRAME + 0x8004) = 0xdf004670; /* mov r0, lr; svc 0 */
    CHECK(attempt(USR, (void *)(TEST + end - 3), 0, 0), CALL);
    CHECK(trap.r0, TEST + end + 3);
  }
}

int main(void) {
  start_paging();
  translation();
  permissions();
  subpages();
  domains();
  revocation_in_a_hot_loop();
  aborts_leave_the_base();
  alignment();
  invalidation();
  fast_context_switch();
  high_vectors();
  call_across_pages();
}
