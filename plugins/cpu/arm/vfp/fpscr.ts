/** The fields of FPSCR (ARM Architecture Reference Manual, DDI 0100I, C2). */
export const Fpscr = {
  NZCV: 0xf << 28,
  /** It steers only VFPv3's half precision, but QEMU's arm926 keeps it. */
  ALTERNATIVE_HALF: 1 << 26,
  DEFAULT_NAN: 1 << 25,
  FLUSH_TO_ZERO: 1 << 24,
  ROUNDING: 3 << 22,
  STRIDE: 3 << 20,
  LENGTH: 7 << 16,
} as const;

/** The cumulative exception flags of FPSCR. No exception traps: the enable bits read as zero. */
export const Exception = {
  INVALID: 1 << 0,
  DIVISION_BY_ZERO: 1 << 1,
  OVERFLOW: 1 << 2,
  UNDERFLOW: 1 << 3,
  INEXACT: 1 << 4,
  INPUT_DENORMAL: 1 << 7,
} as const;

/** The values of the rounding field, in place. */
export const Rounding = {
  NEAREST: 0 << 22,
  UP: 1 << 22,
  DOWN: 2 << 22,
  TOWARDS_ZERO: 3 << 22,
} as const;

/** What a comparison leaves in N, Z, C and V, in place. */
export const Order = {
  LESS: 0b1000 << 28,
  EQUAL: 0b0110 << 28,
  GREATER: 0b0010 << 28,
  UNORDERED: 0b0011 << 28,
} as const;
