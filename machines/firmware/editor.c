/* A line editor with history. Plain typing echoes no escape sequences, so logs are clean. */
#include "monitor.h"

#define CTRL(letter) ((letter) & 0x1f)

enum { LONGEST_LINE = 255, HISTORY = 16, ESCAPE = 0x1b, RUBOUT = 0x7f };

/* Keys that a terminal sends as sequences become their usual control characters, where they can. */
enum {
  IGNORED = 0,
  HOME = CTRL('a'),
  LEFT = CTRL('b'),
  END = CTRL('e'),
  RIGHT = CTRL('f'),
  DOWN = CTRL('n'),
  UP = CTRL('p'),
  DELETE = 0x100,
};

static char line[LONGEST_LINE + 1];
static int length, cursor;
static bool too_long;

static char history[HISTORY][LONGEST_LINE + 1];
static unsigned remembered;

/* Skips byte-order marks and the zeros of UTF-16, so that a script reads the same in any form. */
static int read_byte(void) {
  static bool started;
  int byte = console_read();
  if (!started && byte == 0xef) {
    for (int rest = 0; rest < 3; rest++) byte = console_read();
  }
  started = true;
  while (byte == 0 || byte >= 0xfe) byte = console_read();
  return byte;
}

static int read_escape_sequence(void) {
  int byte = read_byte();
  if (byte != '[' && byte != 'O') return byte;
  int parameter = byte = read_byte();
  while (byte >= ' ' && byte < '@') byte = read_byte();
  switch (byte == '~' ? parameter : byte) {
  case 'A': return UP;
  case 'B': return DOWN;
  case 'C': return RIGHT;
  case 'D': return LEFT;
  case 'H': case '1': case '7': return HOME;
  case 'F': case '4': case '8': return END;
  case '3': return DELETE;
  default: return byte < ' ' ? byte : IGNORED;
  }
}

static int read_key(void) {
  static bool after_return;
  int byte = read_byte();
  if (after_return && byte == '\n') byte = read_byte();
  if (byte == ESCAPE) byte = read_escape_sequence();
  after_return = byte == '\r';
  return byte == '\r' ? '\n' : byte == '\t' ? ' ' : byte;
}

/* A character of UTF-8 takes one column, however many bytes it has. */
static bool starts_character(int at) { return (line[at] & 0xc0) != 0x80; }

static int before(int at) {
  while (at > 0 && !starts_character(--at)) continue;
  return at;
}

static int after(int at) {
  while (at < length && ++at < length && !starts_character(at)) continue;
  return at;
}

static int start_of_word(int at) {
  while (at > 0 && line[at - 1] == ' ') at--;
  while (at > 0 && line[at - 1] != ' ') at--;
  return at;
}

static void move_to(int target) {
  while (cursor < target) console_write(line[cursor++]);
  while (cursor > target) {
    if (starts_character(--cursor)) console_write('\b');
  }
}

static void erase(int from, int to) {
  if (from == to) return;
  move_to(from);
  length -= to - from;
  for (int at = from; at < length; at++) line[at] = line[at + to - from];
  print("\033[K");
  move_to(length);
  move_to(from);
  if (length == 0) too_long = false;
}

static void insert(char byte) {
  if (length == LONGEST_LINE) {
    too_long = true;
    return;
  }
  for (int at = length++; at > cursor; at--) line[at] = line[at - 1];
  line[cursor] = byte;
  int target = cursor + 1;
  move_to(length);
  move_to(target);
}

/* Shows the line that was entered so many lines ago; 0 is a new one. */
static void recall(unsigned age) {
  erase(0, length);
  if (age == 0) return;
  for (const char *each = history[(remembered - age) % HISTORY]; *each; each++) insert(*each);
}

static char *finish(void) {
  print("\n");
  if (too_long) {
    print("line ignored: it is longer than %u bytes\n", LONGEST_LINE);
    length = 0;
  }
  line[length] = '\0';
  if (length > 0) {
    char *entry = history[remembered++ % HISTORY];
    for (int at = 0; at <= length; at++) entry[at] = line[at];
  }
  return line;
}

char *edit_line(const char *prompt) {
  unsigned age = 0;
  length = cursor = 0;
  too_long = false;
  print("%s", prompt);
  for (;;) {
    int key = read_key();
    if (length == 0 && (key == END_OF_INPUT || key == CTRL('d'))) {
      print("\n");
      return 0;
    }
    switch (key) {
    case END_OF_INPUT: case '\n': return finish();
    case CTRL('c'):
      move_to(length);
      print("^C");
      length = 0;
      too_long = false;
      return finish();
    case HOME: move_to(0); break;
    case END: move_to(length); break;
    case LEFT: move_to(before(cursor)); break;
    case RIGHT: move_to(after(cursor)); break;
    case '\b': case RUBOUT: erase(before(cursor), cursor); break;
    case CTRL('d'): case DELETE: erase(cursor, after(cursor)); break;
    case CTRL('k'): erase(cursor, length); break;
    case CTRL('u'): erase(0, cursor); break;
    case CTRL('w'): erase(start_of_word(cursor), cursor); break;
    case UP: if (age < remembered && age < HISTORY) recall(++age); break;
    case DOWN: if (age > 0) recall(--age); break;
    default: if (key >= ' ') insert(key);
    }
  }
}
