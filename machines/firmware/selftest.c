/* A quick check of the CPU, the memory and some devices. */
#include "monitor.h"

enum { CONTROL_MMU = 1 << 0, CONTROL_ALIGNMENT = 1 << 1 };
enum { SECTION_SHIFT = 20, SECTION_READ_WRITE = 0xc12, DOMAIN_0_CLIENT = 1 };
enum { FPEXC_ENABLE = 1 << 30 };

/* Hides a value from the compiler, so that the CPU has to do the work. */
static uint32_t opaque(uint32_t value) {
  __asm__ volatile("" : "+r"(value));
  return value;
}

static bool test_arithmetic(void) {
  uint32_t saturated;
  __asm__("qadd %0, %1, %1" : "=r"(saturated) : "r"(0x60000000));
  return (uint64_t)opaque(0xdeadbeef) * opaque(0xffffffff) == 0xdeadbeee21524111 &&
         divide(opaque(1000000), 7) == 142857 && __builtin_clz(opaque(0x12345)) == 15 &&
         saturated == 0x7fffffff;
}

__attribute__((target("thumb"), noinline)) static uint32_t factorial_in_thumb(uint32_t number) {
  uint32_t product = 1;
  while (number > 1) product *= number--;
  return product;
}

static bool test_thumb(void) { return factorial_in_thumb(opaque(10)) == 3628800; }

static bool test_vfp(void) {
  uint32_t low, high;
  __asm__ volatile(".fpu vfpv2\n"
                   "vmsr fpexc, %2\n"
                   "vmov s0, %3\n"
                   "vcvt.f64.u32 d0, s0\n"
                   "vsqrt.f64 d0, d0\n"
                   "vmov %0, %1, d0\n"
                   ".fpu softvfp"
                   : "=r"(low), "=r"(high) : "r"(FPEXC_ENABLE), "r"(2));
  return high == 0x3ff6a09e && low == 0x667f3bcd;
}

/* Says which exception a function takes while some bits of the control register are set. */
static enum exception with_control(uint32_t bits, void (*function)(void)) {
  uint32_t control = READ_CP15(CONTROL);
  WRITE_CP15(CONTROL, control | bits);
  enum exception exception = guarded(function);
  WRITE_CP15(CONTROL, control);
  return exception;
}

static void run_undefined(void) { __asm__ volatile("udf #0"); }
static void call_supervisor(void) { __asm__ volatile("svc #0"); }
static void hit_breakpoint(void) { __asm__ volatile("bkpt #0"); }
static void load_unaligned(void) { (void)REGISTER(opaque(1)); }

static bool test_exceptions(void) {
  return guarded(run_undefined) == UNDEFINED && exception_pc == (uint32_t)run_undefined &&
         guarded(call_supervisor) == SVC && guarded(hit_breakpoint) == PREFETCH_ABORT &&
         with_control(CONTROL_ALIGNMENT, load_unaligned) == DATA_ABORT;
}

enum { MIRROR = 1 << SECTION_SHIFT, UNMAPPED = 2 << SECTION_SHIFT };

static void load_through_mmu(void) {
  if (REGISTER(MIRROR + (uint32_t)scratch) == SECTION_READ_WRITE) (void)REGISTER(UNMAPPED);
}

static bool test_mmu(void) {
  for (int section = 0; section < SCRATCH_WORDS; section++) scratch[section] = 0;
  scratch[0] = scratch[MIRROR >> SECTION_SHIFT] = SECTION_READ_WRITE;
  WRITE_CP15(TRANSLATION_TABLE, scratch);
  WRITE_CP15(DOMAIN_ACCESS, DOMAIN_0_CLIENT);
  WRITE_CP15(INVALIDATE_TLB, 0);
  return with_control(CONTROL_MMU, load_through_mmu) == DATA_ABORT &&
         READ_CP15(FAULT_ADDRESS) == UNMAPPED;
}

static bool test_memory(void) {
  volatile uint8_t *bytes = (volatile uint8_t *)scratch;
  for (uint32_t word = 0; word < SCRATCH_WORDS; word++) scratch[word] = word * 0x9e3779b1;
  for (uint32_t at = 0; at < sizeof scratch; at++) {
    if (bytes[at] != (uint8_t)(at / 4 * 0x9e3779b1 >> at % 4 * 8)) return false;
  }
  return true;
}

static bool test_rewritten_code(void) {
  const uint32_t move_to_r0 = 0xe3a00000, bx_lr = 0xe12fff1e;
  for (uint32_t value = 1; value <= 8; value++) {
    scratch[0] = move_to_r0 | value;
    scratch[1] = bx_lr;
    WRITE_CP15(INVALIDATE_ICACHE, 0);
    if (((uint32_t (*)(void))scratch)() != value) return false;
  }
  return true;
}

static bool test_gpio(void) {
  uint32_t direction = GPIO_DIR, levels = GPIO_DATA(0xff);
  GPIO_DIR = 0xff;
  GPIO_DATA(0xff) = 0xa5;
  GPIO_DATA(0x0f) = 0xfc;
  bool passed = GPIO_DATA(0xff) == 0xac && GPIO_DATA(0x3c) == 0x2c;
  GPIO_DATA(0xff) = levels;
  GPIO_DIR = direction;
  return passed;
}

static const struct test {
  const char *name;
  bool (*passes)(void);
} tests[] = {
    {"arithmetic", test_arithmetic},
    {"Thumb", test_thumb},
    {"floating point", test_vfp},
    {"exceptions", test_exceptions},
    {"MMU", test_mmu},
    {"memory", test_memory},
    {"rewritten code", test_rewritten_code},
    {"timer interrupt", take_timer_interrupt},
    {"GPIO", test_gpio},
};

static const struct test *current;
static bool passed;

static void run_current(void) { passed = current->passes(); }

void run_self_test(void) {
  unsigned failures = 0;
  for (current = tests; current < tests + COUNT_OF(tests); current++) {
    print("  %-16s", current->name);
    passed = false;
    guarded(run_current);
    print("%s\n", passed ? "ok" : "FAILED");
    failures += !passed;
  }
  print("%u passed, %u failed\n", COUNT_OF(tests) - failures, failures);
}
