import type { ValueType } from "../../plugin/ir.ts";

/** A pure operation. Its meaning is that of its WebAssembly instruction, in every tier. */
export interface Operation {
  readonly id: number;
  /** As WebAssembly spells it, such as `i32.lt_u`. */
  readonly name: string;
  /** The name without the type, such as `lt_u`. */
  readonly stem: string;
  readonly parameters: readonly ValueType[];
  readonly result: ValueType;
  readonly code: readonly number[];
  readonly isVector: boolean;
}

export const TYPES: readonly ValueType[] = ["i32", "i64", "f32", "f64", "v128"];
export const SIZE_OF: Readonly<Record<ValueType, number>> = {
  i32: 4,
  i64: 8,
  f32: 4,
  f64: 8,
  v128: 16,
};

const byName = new Map<string, Operation>();

/** The table of operations, by `id`. */
export const OPERATIONS: Operation[] = [];

export function define(
  name: string,
  signature: readonly ValueType[],
  code: readonly number[],
): void {
  const operation: Operation = {
    id: OPERATIONS.length,
    name,
    stem: intern(name.slice(name.indexOf(".") + 1)),
    parameters: signature.slice(0, -1),
    result: signature[signature.length - 1],
    code,
    isVector: signature.includes("v128"),
  };
  OPERATIONS.push(operation);
  byName.set(name, operation);
}

/** V8 compares strings by address once they have been property keys. */
function intern<Text extends string>(text: Text): Text {
  return Object.keys({ [text]: true })[0] as Text;
}

export function operation(name: string): Operation {
  const found = byName.get(name);
  if (found === undefined) throw new TypeError(`the IR has no operation "${name}"`);
  return found;
}

/** The operations of one stem, by the type of their operands. */
export type Family = Readonly<Record<ValueType, Operation>>;

export function family(stem: string): Family {
  return Object.fromEntries(TYPES.map((type) => [type, byName.get(`${type}.${stem}`)])) as Family;
}

/** Defines operations whose opcodes follow one another. A `-` skips one. */
function run(opcode: number, stems: string, ...signature: ValueType[]): void {
  for (const stem of stems.split(" ")) {
    if (stem !== "-") define(`${signature[0]}.${stem}`, signature, [opcode]);
    opcode++;
  }
}

/** Defines conversions, whose names hold both their types. */
function conversions(prefix: number[], opcode: number, names: string): void {
  for (const name of names.split(" ")) {
    const [result, source = result] = name.match(/[if](32|64)/g)!.map(intern) as ValueType[];
    define(name, [source, result], [...prefix, opcode++]);
  }
}

const INTEGER_COMPARISONS = "eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u";
const INTEGER_UNARY = "clz ctz popcnt";
// Division traps on a zero divisor; only the builder, which guards it, uses it.
const INTEGER_BINARY = "add sub mul div_s div_u - - and or xor shl shr_s shr_u rotl rotr";
const FLOAT_COMPARISONS = "eq ne lt gt le ge";
const FLOAT_UNARY = "abs neg ceil floor trunc nearest sqrt";
const FLOAT_BINARY = "add sub mul div min max copysign";

run(0x46, INTEGER_COMPARISONS, "i32", "i32", "i32");
run(0x51, INTEGER_COMPARISONS, "i64", "i64", "i32");
run(0x5b, FLOAT_COMPARISONS, "f32", "f32", "i32");
run(0x61, FLOAT_COMPARISONS, "f64", "f64", "i32");
run(0x67, INTEGER_UNARY, "i32", "i32");
run(0x6a, INTEGER_BINARY, "i32", "i32", "i32");
run(0x79, INTEGER_UNARY, "i64", "i64");
run(0x7c, INTEGER_BINARY, "i64", "i64", "i64");
run(0x8b, FLOAT_UNARY, "f32", "f32");
run(0x92, FLOAT_BINARY, "f32", "f32", "f32");
run(0x99, FLOAT_UNARY, "f64", "f64");
run(0xa0, FLOAT_BINARY, "f64", "f64", "f64");
conversions([], 0xa7, "i32.wrap_i64");
conversions([], 0xac, "i64.extend_i32_s i64.extend_i32_u");
conversions([], 0xb2, "f32.convert_i32_s f32.convert_i32_u f32.convert_i64_s f32.convert_i64_u");
conversions([], 0xb6, "f32.demote_f64");
conversions([], 0xb7, "f64.convert_i32_s f64.convert_i32_u f64.convert_i64_s f64.convert_i64_u");
conversions([], 0xbb, "f64.promote_f32 i32.reinterpret_f32 i64.reinterpret_f64");
conversions([], 0xbe, "f32.reinterpret_i32 f64.reinterpret_i64");
conversions([], 0xc0, "i32.extend8_s i32.extend16_s i64.extend8_s i64.extend16_s i64.extend32_s");
conversions([0xfc], 0, "i32.trunc_sat_f32_s i32.trunc_sat_f32_u");
conversions([0xfc], 2, "i32.trunc_sat_f64_s i32.trunc_sat_f64_u");
conversions([0xfc], 4, "i64.trunc_sat_f32_s i64.trunc_sat_f32_u");
conversions([0xfc], 6, "i64.trunc_sat_f64_s i64.trunc_sat_f64_u");
for (const type of TYPES) define(`${type}.select`, [type, type, "i32", type], [0x1b]);
