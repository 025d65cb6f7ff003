/* Finds out what the board has, by asking it. */
#include "monitor.h"

enum { PAGE = 0x1000, PERIPHERAL_ID = 0xfe0, CELL_ID = 0xff0 };
#define PRIMECELL 0xb105f00du

/* Where to look. The rest of the map is holes, which warn when they are read. */
static const uint32_t sites[] = {
    0x10009000, 0x10140000, 0x101e2000, 0x101e3000, 0x101e4000, 0x101e5000,
    0x101e6000, 0x101e7000, 0x101e8000, 0x101f1000, 0x101f2000, 0x101f3000,
};

static const char *part_name(uint32_t part) {
  switch (part) {
  case 0x011: return "PL011 UART";
  case 0x031: return "PL031 real-time clock";
  case 0x061: return "PL061 GPIO";
  case 0x190: return "PL190 interrupt controller";
  case 0x804: return "SP804 dual timer";
  default: return "unknown PrimeCell";
  }
}

/* An ID is spread over four words, a byte in each. */
static uint32_t read_id(uint32_t address) {
  uint32_t id = 0;
  for (int byte = 0; byte < 4; byte++) id |= (REGISTER(address + 4 * byte) & 0xff) << 8 * byte;
  return id;
}

static bool is_ram(uint32_t address) {
  uint32_t contents = REGISTER(address);
  REGISTER(address) = ~contents;
  bool held = REGISTER(address) == ~contents;
  REGISTER(address) = contents;
  return held;
}

static uint32_t find_ram_size(void) {
  uint32_t present = (uint32_t)monitor_end, absent = RAM_LIMIT + PAGE;
  while (absent - present > PAGE) {
    uint32_t size = (present + absent) / 2 & -PAGE;
    if (is_ram(size - 4)) present = size;
    else absent = size;
  }
  return present;
}

void describe_board(void) {
  uint32_t cpu = READ_CP15(MAIN_ID);
  print("CPU      %s r%up%u, ID 0x%08x\n", (cpu >> 4 & 0xfff) == 0x926 ? "ARM926EJ-S" : "ARM",
        cpu >> 20 & 15, cpu & 15, cpu);

  uint32_t kib = find_ram_size() / 1024;
  if (kib % 1024) print("RAM      %u KiB\n", kib);
  else print("RAM      %u MiB\n", kib / 1024);

  print("Board    ARM Versatile, ID 0x%08x\n", SYS_ID);

  const char *heading = "Devices";
  for (unsigned each = 0; each < COUNT_OF(sites); each++) {
    if (read_id(sites[each] + CELL_ID) != PRIMECELL) continue;
    uint32_t id = read_id(sites[each] + PERIPHERAL_ID);
    print("%-8s 0x%08x  %-26s  ID 0x%08x\n", heading, sites[each], part_name(id & 0xfff), id);
    heading = "";
  }
}
