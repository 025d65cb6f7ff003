/* What the parts of the boot monitor offer each other. */
#pragma once
#include <stdbool.h>
#include <stdint.h>

#include "board.h"

/* start.S */

/* Each is numbered by its place in the vector table. */
enum exception { NO_EXCEPTION, UNDEFINED, SVC, PREFETCH_ABORT, DATA_ABORT, FIQ = 7 };
/* Calls a function, which any exception but an IRQ cuts short. Calls may nest. */
enum exception guarded(void (*function)(void));
/* The address of the instruction at which the last exception was taken. */
extern uint32_t exception_pc;
extern char monitor_end[];

/* console.c */

enum { END_OF_INPUT = -1 };
void console_start(void);
/* Undoes whatever a poke may have done to the UART. */
void console_repair(void);
/* Sleeps until there is a byte, or no more will come. */
int console_read(void);
void console_write(char character);
void console_flush(void);

/* print.c */

/* Knows %s, %u and %x, with a width and the flags 0 and -. */
void print(const char *format, ...) __attribute__((format(printf, 1, 2)));
uint64_t divide(uint64_t dividend, uint32_t divisor);

/* editor.c */

/* Returns a line, which lasts until the next call, or null at the end of input. */
char *edit_line(const char *prompt);

/* interrupts.c */

/* Sleeps until one of a mask of the VIC's sources is asserted, without taking the interrupt. */
void sleep_until(uint32_t sources);
/* Says whether a vectored interrupt arrives from the timer. */
bool take_timer_interrupt(void);

/* probe.c, selftest.c, benchmark.c, commands.c */

void describe_board(void);
void run_self_test(void);
void run_benchmark(void);
void run_command(char *line);
bool power_off_requested(void);
void power_off(void);

/* Room for the self-test and the benchmark, aligned for a translation table. */
enum { SCRATCH_WORDS = 4096 };
extern uint32_t scratch[SCRATCH_WORDS];

#define READ_CP15(name) \
  ({ uint32_t value; __asm__ volatile("mrc p15, 0, %0, " name : "=r"(value)); value; })
#define WRITE_CP15(name, value) __asm__ volatile("mcr p15, 0, %0, " name : : "r"(value) : "memory")
#define MAIN_ID "c0, c0, 0"
#define CONTROL "c1, c0, 0"
#define TRANSLATION_TABLE "c2, c0, 0"
#define DOMAIN_ACCESS "c3, c0, 0"
#define FAULT_ADDRESS "c6, c0, 0"
#define WAIT_FOR_INTERRUPT "c7, c0, 4"
#define INVALIDATE_ICACHE "c7, c5, 0"
#define INVALIDATE_TLB "c8, c7, 0"
