/** The general registers, by number. */
export const REGISTER_NAMES: readonly string[] = [
  ...Array.from({ length: 13 }, (_, n) => `r${n}`),
  ...["sp", "lr", "pc"],
];

/** The mode field of a status register. */
export const Mode = {
  USER: 0x10,
  FIQ: 0x11,
  IRQ: 0x12,
  SUPERVISOR: 0x13,
  ABORT: 0x17,
  UNDEFINED: 0x1b,
  SYSTEM: 0x1f,
} as const;

export const PSR_THUMB = 0x20;
export const PSR_FIQ_MASKED = 0x40;
export const PSR_IRQ_MASKED = 0x80;
export const PSR_MASKED = PSR_FIQ_MASKED | PSR_IRQ_MASKED;

/** N, Z, C, V and Q. */
export const PSR_FLAGS = 0xf800_0000;

/** The suffixes by condition code. Each one's opposite differs from it in the lowest bit. */
export const CONDITIONS: readonly string[] = "eq ne cs cc mi pl vs vc hi ls ge lt gt le".split(" ");

/** The condition that holds just when this one does not. */
export function opposite(condition: string): string {
  return CONDITIONS[CONDITIONS.indexOf(condition) ^ 1];
}

/** The braces of a block transfer. */
export function registerList(registers: readonly string[]): string {
  return `{${REGISTER_NAMES.filter((name) => registers.includes(name)).join(", ")}}`;
}
