/* Backplane's boot monitor for the Versatile boards: a greeting, and then a prompt. */
#include "monitor.h"

uint32_t scratch[SCRATCH_WORDS] __attribute__((aligned(sizeof(uint32_t) * SCRATCH_WORDS)));

static void greet(void) {
  print("Backplane boot monitor\n\n");
  describe_board();
  print("Timer    %s\n\n", take_timer_interrupt() ? "took an interrupt" : "DID NOT INTERRUPT");
  print("No kernel was given. To boot Linux, add to the command line:\n"
        "  -nographic -kernel zImage -dtb versatile-pb.dtb -initrd initrd \\\n"
        "    -append console=ttyAMA0\n"
        "A bare-metal program needs only -kernel. Type \"help\" for commands.\n\n");
}

static void serve_one_line(void) {
  char *line = edit_line("backplane> ");
  if (line) run_command(line);
  else power_off();
}

static void report(enum exception exception) {
  static const char *const names[] = {
      [UNDEFINED] = "undefined instruction", [SVC] = "supervisor call",
      [PREFETCH_ABORT] = "prefetch abort",   [DATA_ABORT] = "data abort",
      [FIQ] = "fast interrupt",
  };
  print("%s at PC 0x%08x", names[exception], exception_pc);
  if (exception == DATA_ABORT) print(", accessing 0x%08x", READ_CP15(FAULT_ADDRESS));
  print("\n");
}

int main(void) {
  console_start();
  for (void (*step)(void) = greet;; step = serve_one_line) {
    enum exception exception = guarded(step);
    console_repair();
    if (exception) report(exception);
  }
}
