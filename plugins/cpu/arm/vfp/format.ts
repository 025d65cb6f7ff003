import type { FloatType } from "@backplane/emulator/plugin";

/** A NaN. JavaScript's own may lose its payload, so it never stands for a guest's. */
export interface Nan {
  readonly negative: boolean;
  readonly signalling: boolean;
  /** The fraction below the quiet bit, as wide as a double's: 51 bits. */
  readonly payload: number;
}

/** A value of any format. A JavaScript number holds all but the NaNs exactly. */
export type Float = number | Nan;

/** The bits of a value, in halves. A single has only the low one. */
export interface Bits {
  value: number;
  high: number;
}

/** A binary format of IEEE 754. */
export interface Format {
  readonly type: FloatType;
  readonly bytes: 4 | 8;
  /** The bits of the significand, the hidden one included. */
  readonly precision: number;
  /** The exponent of `minNormal`. */
  readonly minExponent: number;
  readonly minNormal: number;
  readonly maxFinite: number;
  unpack(bits: Readonly<Bits>): Float;
  /** Stores a value that the format can hold; of a NaN's payload, the top bits. */
  pack(float: Float, into: Bits): void;
}

const SIGN = 1 << 31;
const SINGLE_QUIET = 1 << 22;
const DOUBLE_QUIET = 1 << 19;
/** What a single's payload lacks of a double's. */
const PAYLOAD_SCALE = 2 ** 29;

const scratch = new DataView(new ArrayBuffer(8));

export const SINGLE: Format = {
  type: "f32",
  bytes: 4,
  precision: 24,
  minExponent: -126,
  minNormal: 2 ** -126,
  maxFinite: (2 - 2 ** -23) * 2 ** 127,

  unpack({ value }): Float {
    scratch.setInt32(0, value);
    const number = scratch.getFloat32(0);
    if (!Number.isNaN(number)) return number;
    return {
      negative: (value & SIGN) !== 0,
      signalling: (value & SINGLE_QUIET) === 0,
      payload: (value & SINGLE_QUIET - 1) * PAYLOAD_SCALE,
    };
  },

  pack(float, into): void {
    if (typeof float === "number") {
      scratch.setFloat32(0, float);
      into.value = scratch.getInt32(0);
    } else {
      into.value = (float.negative ? SIGN : 0) | 0x7f80_0000 |
        (float.signalling ? 0 : SINGLE_QUIET) | float.payload / PAYLOAD_SCALE;
    }
  },
};

export const DOUBLE: Format = {
  type: "f64",
  bytes: 8,
  precision: 53,
  minExponent: -1022,
  minNormal: 2 ** -1022,
  maxFinite: Number.MAX_VALUE,

  unpack({ value, high }): Float {
    scratch.setInt32(0, high);
    scratch.setInt32(4, value);
    const number = scratch.getFloat64(0);
    if (!Number.isNaN(number)) return number;
    return {
      negative: (high & SIGN) !== 0,
      signalling: (high & DOUBLE_QUIET) === 0,
      payload: (high & DOUBLE_QUIET - 1) * 2 ** 32 + (value >>> 0),
    };
  },

  pack(float, into): void {
    if (typeof float === "number") {
      scratch.setFloat64(0, float);
      into.high = scratch.getInt32(0);
      into.value = scratch.getInt32(4);
    } else {
      into.high = (float.negative ? SIGN : 0) | 0x7ff0_0000 |
        (float.signalling ? 0 : DOUBLE_QUIET) | float.payload / 2 ** 32;
      into.value = float.payload | 0;
    }
  },
};
