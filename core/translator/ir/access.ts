import type { Access, ValueType } from "../../plugin/ir.ts";
import { SIZE_OF, TYPES } from "./operations.ts";

/** The type and width of a transfer, with its WebAssembly instructions. */
export interface Shape {
  readonly id: number;
  readonly type: ValueType;
  readonly size: number;
  readonly signed: boolean;
  readonly load: readonly number[];
  readonly store: readonly number[];
}

export const SHAPES: readonly Shape[] = ([
  ["i32", 4, false, [0x28], [0x36]],
  ["i64", 8, false, [0x29], [0x37]],
  ["f32", 4, false, [0x2a], [0x38]],
  ["f64", 8, false, [0x2b], [0x39]],
  ["v128", 16, false, [0xfd, 0x00], [0xfd, 0x0b]],
  ["i32", 1, true, [0x2c], [0x3a]],
  ["i32", 1, false, [0x2d], [0x3a]],
  ["i32", 2, true, [0x2e], [0x3b]],
  ["i32", 2, false, [0x2f], [0x3b]],
  ["i64", 1, true, [0x30], [0x3c]],
  ["i64", 1, false, [0x31], [0x3c]],
  ["i64", 2, true, [0x32], [0x3d]],
  ["i64", 2, false, [0x33], [0x3d]],
  ["i64", 4, true, [0x34], [0x3e]],
  ["i64", 4, false, [0x35], [0x3e]],
] as const).map(([type, size, signed, load, store], id) => ({
  id,
  type,
  size,
  signed,
  load,
  store,
}));

/** The shape that moves a whole value of each type. */
export const WHOLE = Object.fromEntries(TYPES.map((type, id) => [type, SHAPES[id]])) as Readonly<
  Record<ValueType, Shape>
>;

export function shapeOf(type: ValueType, size: number, signed = false): Shape {
  if (size === SIZE_OF[type]) return WHOLE[type];
  for (const shape of SHAPES) {
    if (shape.type === type && shape.size === size && shape.signed === signed) return shape;
  }
  throw new TypeError(`${type} cannot be accessed as ${size} bytes`);
}

/** A little-endian access to guest memory. There is one object for each `id`. */
export interface GuestAccess {
  /** At most 12 bits, so that translated code can name it to the slow path. */
  readonly id: number;
  readonly shape: Shape;
  readonly size: number;
  readonly level: number;
  readonly alignment: number;
}

const accesses: GuestAccess[] = new Array(1 << 12);

export function guestAccess({ type, size, signed, level, alignment = 1 }: Access): GuestAccess {
  const shape = shapeOf(type, size, signed);
  const id = shape.id | 31 - Math.clz32(alignment) << 4 | level << 8;
  return accesses[id] ??= { id, shape, size, level, alignment };
}

export function guestAccessById(id: number): GuestAccess {
  return accesses[id];
}
