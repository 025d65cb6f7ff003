/* Bytes to and from the first UART. */
#include "monitor.h"

void console_start(void) {
  UART_IBRD = 13; /* 115,200 baud from 24 MHz. */
  UART_FBRD = 1;
  UART_LCR_H = UART_8N1;
  console_repair();
}

void console_repair(void) {
  UART_IMSC = UART_RX_INTERRUPT;
  UART_CR = UART_ENABLE_BOTH_WAYS;
}

int console_read(void) {
  while (UART_FR & UART_FR_RXFE) {
    if (power_off_requested()) return END_OF_INPUT;
    sleep_until(1 << IRQ_UART0 | 1 << IRQ_POWER_FAIL);
  }
  return UART_DR & 0xff;
}

void console_write(char character) {
  if (character == '\n') console_write('\r');
  while (UART_FR & UART_FR_TXFF) continue;
  UART_DR = character;
}

void console_flush(void) {
  while (UART_FR & UART_FR_BUSY) continue;
}
