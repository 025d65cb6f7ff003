/* Formatted output. */
#include <stdarg.h>

#include "monitor.h"

/* The CPU has no instruction for this, and the monitor links no library. */
uint64_t divide(uint64_t dividend, uint32_t divisor) {
  uint64_t remainder = 0;
  for (int bit = 0; bit < 64; bit++) {
    remainder = remainder << 1 | dividend >> 63;
    dividend <<= 1; /* The quotient fills the bits that this frees. */
    if (remainder >= divisor) {
      remainder -= divisor;
      dividend |= 1;
    }
  }
  return dividend;
}

/* Writes digits backwards from the end of a buffer, and returns the first. */
static const char *format_number(char *end, uint32_t number, uint32_t base) {
  *end = '\0';
  do {
    uint32_t rest = base == 16 ? number / 16 : number / 10;
    *--end = "0123456789abcdef"[number - rest * base];
    number = rest;
  } while (number);
  return end;
}

static void pad(int count, char filler) {
  while (count-- > 0) console_write(filler);
}

void print(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  for (; *format; format++) {
    if (*format != '%') {
      console_write(*format);
      continue;
    }
    bool align_left = *++format == '-';
    if (align_left) format++;
    char filler = *format == '0' ? '0' : ' ';
    int room = 0;
    while (*format >= '0' && *format <= '9') room = room * 10 + *format++ - '0';

    char digits[sizeof "4294967295"];
    const char *text = *format == 's'
        ? va_arg(arguments, const char *)
        : format_number(&digits[sizeof digits - 1], va_arg(arguments, uint32_t),
                        *format == 'x' ? 16 : 10);
    for (const char *each = text; *each; each++) room--;
    if (!align_left) pad(room, filler);
    while (*text) console_write(*text++);
    if (align_left) pad(room, ' ');
  }
  va_end(arguments);
}
