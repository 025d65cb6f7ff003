/* The commands, and their arguments. */
#include "monitor.h"

enum { MOST_ARGUMENTS = 2, WORDS_PER_ROW = 4, MOST_WORDS = 0x10000 };

struct arguments {
  unsigned count;
  uint32_t value[MOST_ARGUMENTS];
};

bool power_off_requested(void) { return POWER_ID == POWER_ID_VALUE && POWER_REQUEST; }

void power_off(void) {
  if (POWER_ID != POWER_ID_VALUE) {
    print("this board has no power switch\n");
    return;
  }
  print("Powering off.\n");
  console_flush();
  POWER_OFF = 0;
  for (;;) sleep_until(0);
}

static void reset_board(void) {
  console_flush();
  SYS_LOCK = SYS_UNLOCK_KEY;
  SYS_RESETCTL = SYS_RESET_BOARD;
  for (;;) sleep_until(0);
}

static bool check_alignment(uint32_t address) {
  if (address % 4) print("0x%08x is not a multiple of 4\n", address);
  return address % 4 == 0;
}

static void peek(struct arguments arguments) {
  uint32_t address = arguments.value[0], count = arguments.count > 1 ? arguments.value[1] : 1;
  if (!check_alignment(address)) return;
  if (count == 0 || count > MOST_WORDS) {
    print("the count must be from 1 to 0x%x\n", MOST_WORDS);
    return;
  }
  while (count > 0) {
    /* A row is read before it is printed, so that an abort leaves no half line. */
    uint32_t row[WORDS_PER_ROW], length = count < WORDS_PER_ROW ? count : WORDS_PER_ROW;
    for (uint32_t word = 0; word < length; word++) row[word] = REGISTER(address + 4 * word);
    print("%08x:", address);
    for (uint32_t word = 0; word < length; word++) print(" %08x", row[word]);
    print("\n");
    address += 4 * length;
    count -= length;
  }
}

static void poke(struct arguments arguments) {
  uint32_t address = arguments.value[0];
  if (!check_alignment(address)) return;
  if (address >= (uint32_t)monitor_end) REGISTER(address) = arguments.value[1];
  else print("the monitor lives below 0x%08x; poke above it\n", (uint32_t)monitor_end);
}

static void call(struct arguments arguments) {
  uint32_t address = arguments.value[0];
  bool is_thumb = address & 1;
  if (!is_thumb && !check_alignment(address)) return;
  if (!is_thumb && REGISTER(address) == 0) {
    /* Zeros do nothing, and the CPU would run through all of them. */
    print("there is no code at 0x%08x\n", address);
    return;
  }
  WRITE_CP15(INVALIDATE_ICACHE, 0);
  print("returned 0x%08x\n", ((uint32_t (*)(void))address)());
}

static void help(void);

static const struct command {
  const char *name, *parameters, *purpose;
  /* A command has one or the other. */
  void (*run)(void);
  void (*run_with)(struct arguments);
  unsigned fewest, most;
} commands[] = {
    {"help", "", "list the commands", .run = help},
    {"info", "", "show the CPU, the RAM and the devices", .run = describe_board},
    {"selftest", "", "check the CPU, the memory and some devices", .run = run_self_test},
    {"bench", "", "measure the CPU's speed for a second", .run = run_benchmark},
    {"peek", "ADDRESS [COUNT]", "show 32-bit words of memory", .run_with = peek, 1, 2},
    {"poke", "ADDRESS VALUE", "write a 32-bit word", .run_with = poke, 2, 2},
    {"call", "ADDRESS", "call a function; an odd address is Thumb", .run_with = call, 1, 1},
    {"reset", "", "reset the board", .run = reset_board},
    {"poweroff", "", "end the emulator", .run = power_off},
};

static void help(void) {
  for (const struct command *each = commands; each < commands + COUNT_OF(commands); each++) {
    print("  %-8s %-16s %s\n", each->name, each->parameters, each->purpose);
  }
  print("Numbers are hexadecimal, with or without 0x. The arrow keys edit and recall lines.\n");
}

/* Cuts the next word off a line, and returns it; null if only a comment is left, or nothing. */
static char *take_word(char **rest) {
  char *word = *rest;
  while (*word == ' ') word++;
  if (*word == '\0' || *word == '#') return 0;
  char *end = word;
  while (*end && *end != ' ') end++;
  if (*end) *end++ = '\0';
  *rest = end;
  return word;
}

static char lower_case(char letter) {
  return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
}

static bool parse_hex(const char *text, uint32_t *value) {
  if (text[0] == '0' && lower_case(text[1]) == 'x' && text[2]) text += 2;
  for (*value = 0; *text; text++) {
    char digit = lower_case(*text);
    if (*value >> 28) return false;
    if (digit >= '0' && digit <= '9') *value = *value << 4 | (digit - '0');
    else if (digit >= 'a' && digit <= 'f') *value = *value << 4 | (digit - 'a' + 10);
    else return false;
  }
  return true;
}

static const struct command *find_command(const char *word) {
  for (const struct command *each = commands; each < commands + COUNT_OF(commands); each++) {
    for (int at = 0; lower_case(word[at]) == each->name[at]; at++) {
      if (word[at] == '\0') return each;
    }
  }
  return 0;
}

void run_command(char *line) {
  char *word = take_word(&line);
  if (!word) return;
  const struct command *command = find_command(word);
  if (!command) {
    print("unknown command \"%s\"; try \"help\"\n", word);
    return;
  }

  struct arguments arguments = {0};
  while ((word = take_word(&line)) && arguments.count < command->most) {
    if (!parse_hex(word, &arguments.value[arguments.count++])) {
      print("\"%s\" is not a hexadecimal number of at most 32 bits\n", word);
      return;
    }
  }
  if (word || arguments.count < command->fewest) {
    print("usage: %s%s%s\n", command->name, command->most ? " " : "", command->parameters);
  } else if (command->run) {
    command->run();
  } else {
    command->run_with(arguments);
  }
}
