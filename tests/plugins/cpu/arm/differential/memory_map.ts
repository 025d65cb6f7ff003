/**
 * The virtual memory in which cases run. Whatever a case can write is one of three physical pages,
 * all of them recorded, and whatever it cannot reach aborts. So no address is unsafe to read.
 *
 * @module
 */

const KIB = 0x400;
const PAGE = 0x1000;
const MIB = 0x10_0000;

/** Addresses that both the generators and runtime.S use. */
export const ADDRESS = {
  /** A page of functions. Every SVC may map another version of it. */
  LIBRARY: 0x0520_0000,
  /** The runtime's variables, the record and the page tables: privileged only. */
  WORKSPACE: 0x0530_0000,
  /** The runtime's code, then the cases: read-only. */
  CODE: 0x0540_0000,
  CODE_END: 0x0800_0000,
  /** Two pages that map the running case again, so that every case runs here in turn. */
  WINDOW: 0x0900_0000,
  /** The start of four megabytes in which any page may abort. */
  HAZARDS: 0x6100_0000,
  /** The stack grows across this page boundary, at which addresses also change sign. */
  STACK: 0x8000_0000,
  /** The middle of 32 megabytes in which nothing aborts, however far a pointer walks. */
  PLAIN: 0xc100_0000,
  /** The interrupt controller. */
  VIC: 0xd354_0000,
} as const;

/** Sixteen device registers that simply hold words: the controller's vector addresses. */
export const DEVICE_WORDS = ADDRESS.VIC + 0x100;

/** The distance from code to a writable alias of it. */
export const WRITABLE_CODE_OFFSET = 0x9000_0000;

/** An address far from any trouble. */
export const MID_PAGE = ADDRESS.PLAIN + PAGE / 2;

/** A page that only privileged accesses reach. */
export const KERNEL_PAGE = ADDRESS.HAZARDS + 5 * PAGE;

/** A page that is not mapped. */
export const UNMAPPED_PAGE = ADDRESS.HAZARDS + PAGE;

/** The page whose mapping changes with every SVC. */
export const REMAPPED_PAGE = ADDRESS.HAZARDS + 11 * PAGE;

/** The entry points in the library. Each changes r0 and the flags; the last makes an SVC. */
export const LIBRARY = {
  adding: ADDRESS.LIBRARY,
  loading: ADDRESS.LIBRARY + 0x20,
  trapping: ADDRESS.LIBRARY + 0x40,
} as const;

/** The domain whose access rights cases may change. Domain 0 is a client, and 2 has no access. */
export const SWITCHED_DOMAIN = 1;

/** A page of that domain, which a client may only read. */
export const SWITCHED_PAGE = ADDRESS.HAZARDS + MIB + PAGE;

/** The addresses at which the mapping, and mostly the permission, changes. */
export const HAZARD_EDGES: readonly number[] = [
  ...Array.from({ length: 13 }, (_, page) => page * PAGE),
  ...[1, 2, 3].flatMap((subpage) => [9 * PAGE + subpage * KIB, 2 * MIB + subpage * KIB]),
  ...[16 * PAGE, MIB, MIB + PAGE, 2 * MIB, 3 * MIB, 4 * MIB],
].map((offset) => ADDRESS.HAZARDS + offset);

/** The AP field. With the control register's R bit set, 0 lets everyone read. */
const Permit = { READ: 0, KERNEL: 1, USER_READS: 2, ALL: 3 } as const;

/** A descriptor, as an expression for the assembler. */
type Descriptor = string | number;

const FAULT = 0;

const section = (base: number, permit: number, domain = 0): Descriptor =>
  base + (permit << 10 | domain << 5 | 0x12);
const coarse = (table: string, domain = 0): Descriptor => `${table} + ${domain << 5 | 0x11}`;
const fine = (table: string): Descriptor => `${table} + ${0x13}`;
const tiny = (base: string, permit: number): Descriptor => `${base} + ${permit << 4 | 3}`;
const large = (base: number, permit: number): Descriptor => base + (permit * 0x550 | 1);
const small = (base: string, permit: number): Descriptor => `${base} + ${permit * 0x550 | 2}`;

/** Neighbours in virtual memory are never neighbours in RAM. */
const dataPage = (index: number): Descriptor =>
  small(index % 2 ? "record_page_b" : "record_page_a", Permit.ALL);

/** Entries by index; the rest fault. */
type Entries = Record<number, Descriptor>;

function repeat(count: number, make: (index: number) => Descriptor, first = 0): Entries {
  return Object.fromEntries(Array.from({ length: count }, (_, i) => [first + i, make(i)]));
}

function firstLevel(): Entries {
  const { WORKSPACE, CODE, CODE_END, WINDOW, HAZARDS, STACK, PLAIN, VIC } = ADDRESS;
  const code = (permit: number, at: number): Entries =>
    repeat((CODE_END - CODE) / MIB, (i) => section(CODE + i * MIB, permit), at / MIB);
  return {
    [ADDRESS.LIBRARY / MIB]: coarse("library_table"),
    [WORKSPACE / MIB]: section(WORKSPACE, Permit.KERNEL),
    ...code(Permit.READ, CODE),
    ...code(Permit.ALL, CODE + WRITABLE_CODE_OFFSET),
    [WINDOW / MIB]: coarse("window_table"),
    [HAZARDS / MIB]: coarse("hazard_table"),
    [HAZARDS / MIB + 1]: coarse("switched_table", SWITCHED_DOMAIN),
    [HAZARDS / MIB + 2]: fine("tiny_table"),
    [HAZARDS / MIB + 3]: section(CODE, Permit.READ),
    [HAZARDS / MIB + 4]: section(CODE, Permit.ALL, 2),
    ...repeat(2, () => coarse("stack_table"), STACK / MIB - 1),
    ...repeat(32, () => coarse("plain_table"), PLAIN / MIB - 16),
    [Math.floor(VIC / MIB)]: section(0x1010_0000, Permit.ALL),
    0xfff: coarse("vector_table"),
  };
}

function hazardPages(): Entries {
  return {
    ...repeat(256, dataPage),
    [(UNMAPPED_PAGE - ADDRESS.HAZARDS) / PAGE]: FAULT,
    3: small("record_page_b", Permit.USER_READS),
    [(KERNEL_PAGE - ADDRESS.HAZARDS) / PAGE]: small("record_page_b", Permit.KERNEL),
    7: small("record_page_b", Permit.READ),
    9: `record_page_b + ${Permit.ALL << 4 | Permit.USER_READS << 6 | Permit.ALL << 8 | 2}`,
    ...repeat(16, () => large(ADDRESS.CODE, Permit.READ), 16),
  };
}

function tinyPages(): Entries {
  const page = (i: number): Descriptor => tiny(`record_page_a + ${(3 - i % 4) * KIB}`, Permit.ALL);
  return { ...repeat(1024, page), 1: FAULT, 3: tiny("record_page_b", Permit.USER_READS) };
}

function table(name: string, length: number, entries: Entries): string {
  const words = Array.from({ length }, (_, i) => entries[i] ?? FAULT);
  return `.balign ${4 * length}\n${name}: .word ${words.join(", ")}`;
}

/** The page tables, as assembly. */
export function pageTables(): string {
  const remappings = [dataPage(1), FAULT, dataPage(0), small("record_page_b", Permit.READ)];
  return [
    table("first_level_table", 4096, firstLevel()),
    table("tiny_table", 1024, tinyPages()),
    table("plain_table", 256, repeat(256, dataPage)),
    table("hazard_table", 256, hazardPages()),
    table("switched_table", 256, {
      ...repeat(256, dataPage),
      1: small("record_page_b", Permit.READ),
    }),
    table("stack_table", 256, repeat(256, () => small("record_page_stack", Permit.ALL))),
    table("library_table", 256, {}),
    table("window_table", 256, {}),
    table("vector_table", 256, { 0xf0: small("vectors", Permit.READ) }),
    table("remappings", remappings.length, remappings),
    `remapped_entry = hazard_table + ${(REMAPPED_PAGE - ADDRESS.HAZARDS) / PAGE * 4}`,
  ].join("\n");
}
