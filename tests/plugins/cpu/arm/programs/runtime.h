/* What the bare-metal tests share. CHECK asserts a value; SHOW prints one to compare with QEMU. */
typedef unsigned u32;

#define WORD(address) (*(volatile u32 *)(address))
#define CHECK(actual, expected) check(__LINE__, #actual, (u32)(actual), (u32)(expected))
#define SHOW(value) (print(#value " "), print_hex((u32)(value)), print("\n"))

#define READ_CP15(where) ({ u32 v; asm volatile("mrc p15, 0, %0, " where : "=r"(v)); v; })
#define WRITE_CP15(where, v) asm volatile("mcr p15, 0, %0, " where : : "r"(v) : "memory")
#define SCTLR "c1, c0, 0"

/* Functions in assembly. */
#define FUNCTION(name, kind, code) \
  u32 name(u32, u32); \
  asm(".text; .syntax unified; .balign 4; " kind "; .type " #name ", %function\n" #name ":\n" \
      code "\nbx lr; .ltorg; .balign 4; .arm")
#define ARM(name, code) FUNCTION(name, ".arm", code)
#define THUMB(name, code) FUNCTION(name, ".thumb", code)
#define ADDRESS(function) ((u32)(function) & ~1)

enum { USR = 0x10, FIQ, IRQ, SVC, ABT = 0x17, UND = 0x1b, SYS = 0x1f };
enum { T_BIT = 0x20, F_BIT = 0x40, I_BIT = 0x80, MASKED = I_BIT | F_BIT };
enum { NONE, UNDEFINED = 4, CALL = 8, PREFETCH = 12, DATA = 16, INTERRUPT = 24, FAST = 28 };

struct trap { u32 r0, r1, spsr, cpsr, dfsr, ifsr, far, vector, lr; } trap;
void (*irq_handler)(void);
static u32 checks, failures;

u32 semihost(u32 operation, const void *parameter);
void enter(u32 r0, u32 r1, u32 pc, u32 psr);
extern char returned[];

static void print(const char *text) {
  while (*text) WORD(0x101f1000) = *text++;
}

static void print_hex(u32 value) {
  for (int shift = 28; shift >= 0; shift -= 4) WORD(0x101f1000) = "0123456789abcdef"[value >> shift & 15];
}

static void check(u32 line, const char *what, u32 actual, u32 expected) {
  checks++;
  if (actual == expected || failures++ > 20) return;
  print("FAILED on line 0x"), print_hex(line), print(": "), print(what);
  print(" is "), print_hex(actual), print(", not "), print_hex(expected), print("\n");
}

/* Runs a function with a CPSR. Gives the vector that ended it, or NONE if it returned. */
static u32 attempt(u32 psr, const void *function, u32 r0, u32 r1) {
  enter(r0, r1, (u32)function, (u32)function & 1 ? psr | T_BIT : psr);
  return trap.lr == (u32)returned ? NONE : trap.vector;
}

void finish(void) {
  print_hex(checks), print(" checks\n");
  semihost(0x20, (u32[]){ 0x20026, failures != 0 });
}
