/* Runs in an empty directory, with "typed\n" on stdin. */
#include "paging.h"

enum {
  OPEN = 1, CLOSE, WRITEC, WRITE0, WRITE, READ, READC, ISERROR, ISTTY, SEEK,
  FLEN = 0xc, TMPNAM, REMOVE, RENAME, CLOCK, TIME, SYSTEM, ERRNO,
  GET_CMDLINE = 0x15, HEAPINFO, ELAPSED = 0x30, TICKFREQ,
};
enum { R = 0, R_PLUS = 2, W = 4, W_PLUS = 6, A = 8 };
enum { ENOENT = 2, E2BIG = 7, EBADF = 9, EFAULT = 14, EINVAL = 22 };

#define HOST(operation, ...) semihost(operation, (u32[]){ __VA_ARGS__ })
#define TEXT(text) (u32)text, sizeof text - 1
#define OPEN_FILE(name, mode) HOST(OPEN, (u32)name, mode, sizeof name - 1)
#define CHECK_FAILS(call, result, error) (CHECK(call, result), CHECK(semihost(ERRNO, 0), error))

static u32 buffer[256];
#define BUFFER ((u32)buffer)

ARM(arm_call, "svc 0x123456");
ARM(arm_halt, ".word 0xe10f0070");
THUMB(thumb_call, "svc 0xab");
THUMB(thumb_halt, ".short 0xbabc");

static void traps(void) {
  const void *calls[] = { arm_call, thumb_call, arm_halt, thumb_halt };
  for (int n = 0; n < 4; n++) {
    CHECK(attempt(SYS, calls[n], TICKFREQ, 0), NONE);
    CHECK(trap.r0, 1000000000);
    CHECK(attempt(USR, calls[n], TICKFREQ, 0), n < 2 ? CALL : UNDEFINED);
  }
}

static void console(void) {
  u32 in = OPEN_FILE(":tt", R), out = OPEN_FILE(":tt", W), errors = OPEN_FILE(":tt", A);
  SHOW(in), SHOW(out), SHOW(errors);
  SHOW(semihost(WRITEC, "c"));
  SHOW(semihost(WRITE0, " zero "));
  CHECK(HOST(WRITE, errors, TEXT("error\n")), 0);
  CHECK(HOST(READ, in, BUFFER, 100), 94);
  CHECK(HOST(WRITE, out, BUFFER, 6), 0);
  CHECK(HOST(READ, in, BUFFER, 100), 100);
  CHECK(HOST(ISTTY, out), 0);
  CHECK(HOST(CLOSE, out), 0);
}

static void features(void) {
  u32 file = OPEN_FILE(":semihosting-features", R);
  CHECK(HOST(FLEN, file), 5);
  CHECK(HOST(READ, file, BUFFER, 8), 3);
  CHECK(buffer[0], 0x42464853);
  CHECK(HOST(SEEK, file, 4), 0);
  CHECK(HOST(READ, file, BUFFER, 1), 0);
  CHECK(buffer[0] & 0xff, 3);
  CHECK(HOST(ISTTY, file), 0);
  CHECK(HOST(CLOSE, file), 0);
  CHECK(OPEN_FILE(":semihosting-features", W), -1);
}

static void files(void) {
  CHECK_FAILS(OPEN_FILE("é.txt", R), -1, ENOENT);
  CHECK_FAILS(OPEN_FILE("é.txt", 12), -1, EINVAL);
  u32 file = OPEN_FILE("é.txt", W_PLUS);
  CHECK(HOST(WRITE, file, TEXT("0123456789")), 0);
  CHECK(HOST(FLEN, file), 10);
  CHECK(HOST(SEEK, file, 6), 0);
  CHECK(HOST(READ, file, BUFFER, 7), 3);
  CHECK(buffer[0], 0x39383736);
  CHECK(HOST(CLOSE, file), 0);
  CHECK_FAILS(HOST(CLOSE, file), -1, EBADF);
  CHECK(HOST(WRITE, file, TEXT("lost")), 4);
  CHECK(HOST(READ, file, BUFFER, 4), 4);
  CHECK(HOST(FLEN, file), -1);
  CHECK(HOST(WRITE, OPEN_FILE("é.txt", R), TEXT("lost")), 4);
  CHECK(HOST(WRITE, OPEN_FILE("é.txt", R_PLUS), TEXT("ab")), 0);
  CHECK(HOST(WRITE, OPEN_FILE("é.txt", A), TEXT("yz")), 0);
  CHECK(HOST(RENAME, TEXT("é.txt"), TEXT("kept")), 0);
  CHECK_FAILS(HOST(REMOVE, TEXT("é.txt")), -1, ENOENT);
  CHECK(HOST(SYSTEM, TEXT("echo > doomed; exit 3")), 3 << 8);
  CHECK(HOST(REMOVE, TEXT("doomed")), 0);
  CHECK(HOST(ISERROR, -1), 1);
  CHECK(HOST(ISERROR, 1), 0);
  CHECK(HOST(TMPNAM, BUFFER, 7, sizeof buffer), 0);
  CHECK(buffer[0] & 0xff, '/');
  CHECK(HOST(TMPNAM, BUFFER, 7, 4), -1);
}

static void environment(void) {
  u32 block[] = { BUFFER, sizeof buffer };
  CHECK(semihost(GET_CMDLINE, block), 0);
  CHECK(block[1], 11);
  print((char *)buffer), print("\n");
  CHECK_FAILS(semihost(GET_CMDLINE, block), -1, E2BIG);
  HOST(HEAPINFO, BUFFER);
  CHECK(buffer[0] > BUFFER && buffer[0] < 0x20000, 1);
  CHECK(buffer[1], 128 << 20);
  CHECK(buffer[2], 128 << 20);
  SHOW(buffer[3]);
  CHECK(semihost(TIME, 0) > 1700000000, 1);
  unsigned long long first, second;
  CHECK(semihost(ELAPSED, &first), 0);
  for (u32 start = semihost(CLOCK, 0); semihost(CLOCK, 0) < start + 2;) continue;
  semihost(ELAPSED, &second);
  CHECK(second - first > 5000000, 1);
}

static void virtual_memory(void) {
  start_paging();
  map(SMALL, 0, FRAME, 0xff);
  CHECK_FAILS(semihost(OPEN, (void *)(TEST + 0x1000)), -1, EFAULT);
  u32 file = OPEN_FILE("large", W_PLUS);
  WORD(FRAME) = 0xe3a00001, WORD(FRAME + 4) = BX_LR;
  CHECK(HOST(WRITE, file, FRAME, 0x280000), 0);
  CHECK(HOST(SEEK, file, 0), 0);
  WORD(FRAME) = 0xe3a00002;
  CHECK(((u32(*)(void))TEST)(), 2);
  CHECK(HOST(READ, file, TEST, 8), 0);
  CHECK(((u32(*)(void))TEST)(), 1);
  CHECK(HOST(READ, file, FRAME, 0x280000), 8);
  CHECK(HOST(WRITE, file, TEST + 0x1000, 4), 4);
  CHECK(HOST(REMOVE, TEXT("large")), 0);
}

int main(void) {
  traps();
  console();
  features();
  files();
  environment();
  virtual_memory();
}
