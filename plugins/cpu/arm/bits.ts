/** The registers with a role. */
export const FP = 11;
export const SP = 13;
export const LR = 14;
export const PC = 15;

/** The fields of a program status register. */
export const Psr = {
  MODE: 0x1f,
  T: 1 << 5,
  F: 1 << 6,
  I: 1 << 7,
  /** Reserved in ARMv5. QEMU keeps it as ARMv6 does, and guests can see that. */
  A: 1 << 8,
  Q: 1 << 27,
  NZCV: 0xf << 28,
} as const;

/** The values of a status register's mode field. */
export const ProcessorMode = {
  usr: 0x10,
  fiq: 0x11,
  irq: 0x12,
  svc: 0x13,
  abt: 0x17,
  und: 0x1b,
  sys: 0x1f,
} as const;

/** The name of the mode in a status register. */
export function modeName(psr: number): string {
  const mode = psr & Psr.MODE;
  return Object.entries(ProcessorMode).find(([, value]) => value === mode)?.[0] ?? "???";
}

/** The bits of CP15's control register that have an effect. */
export const Control = {
  MMU: 1 << 0,
  ALIGNMENT_CHECK: 1 << 1,
  BIG_ENDIAN: 1 << 7,
  SYSTEM_PROTECTION: 1 << 8,
  ROM_PROTECTION: 1 << 9,
  HIGH_VECTORS: 1 << 13,
  /** L4: loads of the PC leave the T bit alone, as in ARMv4. */
  V4_LOADS: 1 << 15,
} as const;

/** The bits of the kernel's `mode` slot. Bits 8 and up are the floating-point unit's. */
export const DecodeMode = {
  PRIVILEGED: 1 << 0,
  ALIGNMENT_CHECK: 1 << 1,
  V4_LOADS: 1 << 2,
} as const;

/** The two views of memory. A mode's level is its `DecodeMode.PRIVILEGED` bit. */
export const Level = { USER: 0, PRIVILEGED: 1 } as const;

/** Bit 0 of the kernel's `pc` slot is the T bit, so an interworking branch is a plain jump. */
export const THUMB_BIT = 1;

/** Reads the low `width` bits of a field as a signed number. */
export function signExtend(field: number, width: number): number {
  return field << (32 - width) >> (32 - width);
}
