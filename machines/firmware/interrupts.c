/* Sleeping and taking interrupts. Each sets the VIC up anew, as a poke may have changed it. */
#include "monitor.h"

enum { TIMER_DELAY_US = 100, PATIENCE_MS = 2000 };

static volatile bool timer_fired;

static void listen_to(uint32_t sources) {
  VIC_INTENCLEAR = ~sources;
  VIC_INTSELECT = 0;
  for (int priority = 0; priority < VIC_PRIORITIES; priority++) VIC_CURRENTVECTADDR = 0;
  VIC_INTENABLE = sources;
}

/* An IRQ ends the wait even though the CPU masks it, so none can be missed just before. */
void sleep_until(uint32_t sources) {
  listen_to(sources);
  WRITE_CP15(WAIT_FOR_INTERRUPT, 0);
  VIC_INTENCLEAR = sources;
}

static void on_timer(void) {
  VIC_INTENCLEAR = 1 << IRQ_TIMER01;
  TIMER_INTCLR = 1;
  timer_fired = true;
}

static void let_irqs_in(void) {
  __asm__ volatile("msr cpsr_c, #0x53\n"
                   "b 1f\n" /* A branch, where an emulator may look for interrupts. */
                   "1: msr cpsr_c, #0xd3" ::: "memory");
}

bool take_timer_interrupt(void) {
  timer_fired = false;
  TIMER_CONTROL = 0;
  TIMER_INTCLR = 1;
  VIC_VECTADDR0 = (uint32_t)on_timer;
  VIC_VECTCNTL0 = VIC_VECTOR_ENABLE | IRQ_TIMER01;
  listen_to(1 << IRQ_TIMER01);
  TIMER_LOAD = TIMER_DELAY_US;
  TIMER_CONTROL = TIMER_ENABLE | TIMER_INT_ENABLE | TIMER_32_BIT | TIMER_ONE_SHOT;

  /* Polled, so that a board with a broken timer still gets a prompt. */
  uint32_t start = SYS_24MHZ;
  while (!VIC_IRQSTATUS && SYS_24MHZ - start < PATIENCE_MS * TICKS_PER_MS) continue;
  let_irqs_in();
  TIMER_CONTROL = 0;
  return timer_fired;
}
