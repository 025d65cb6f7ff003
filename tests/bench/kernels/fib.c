/* Fibonacci numbers by recursion: calls, returns and the stack. */
#include "kernel.h"

/* The attributes keep the compiler from turning the calls into loops. */
__attribute__((noipa, optimize("no-optimize-sibling-calls")))
static uint32_t fib(uint32_t n) {
  return n < 2 ? n : fib(n - 1) + fib(n - 2);
}

uint32_t kernel(void) {
  return fib(39);
}
