/** Adds the operations on 128-bit vectors to the table. Only CPUs with vector state import it. */
import type { ValueType } from "../../plugin/ir.ts";
import { define } from "./operations.ts";

const UNARY: ValueType[] = ["v128", "v128"];
const BINARY: ValueType[] = ["v128", "v128", "v128"];
const SHIFT: ValueType[] = ["v128", "i32", "v128"];
const TEST: ValueType[] = ["v128", "i32"];

function prefixed(opcode: number): number[] {
  return opcode < 0x80 ? [0xfd, opcode] : [0xfd, opcode & 0x7f | 0x80, opcode >> 7];
}

/** Defines operations whose opcodes follow one another. A `-` skips one. */
function run(opcode: number, shape: string, stems: string, signature: ValueType[]): void {
  for (const stem of stems.split(" ")) {
    if (stem !== "-") define(`${shape}.${stem}`, signature, prefixed(opcode));
    opcode++;
  }
}

const SHAPES: [shape: string, lanes: number, scalar: ValueType][] = [
  ["i8x16", 16, "i32"],
  ["i16x8", 8, "i32"],
  ["i32x4", 4, "i32"],
  ["i64x2", 2, "i64"],
  ["f32x4", 4, "f32"],
  ["f64x2", 2, "f64"],
];
let laneOpcode = 0x15;
SHAPES.forEach(([shape, lanes, scalar], index) => {
  run(0x0f + index, shape, "splat", [scalar, "v128"]);
  const extracts = lanes > 4 ? ["extract_lane_s", "extract_lane_u"] : ["extract_lane"];
  for (const stem of [...extracts, "replace_lane"]) {
    const signature: ValueType[] = stem === "replace_lane"
      ? ["v128", scalar, "v128"]
      : ["v128", scalar];
    for (let lane = 0; lane < lanes; lane++) {
      define(`${shape}.${stem}.${lane}`, signature, [...prefixed(laneOpcode), lane]);
    }
    laneOpcode++;
  }
});

const COMPARISONS = "eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u";
const SATURATING = "add add_sat_s add_sat_u sub sub_sat_s sub_sat_u";
const widen = (verb: string, from: string): string =>
  `${verb}_low_${from}_s ${verb}_high_${from}_s ${verb}_low_${from}_u ${verb}_high_${from}_u`;

run(0x0e, "i8x16", "swizzle", BINARY);
run(0x23, "i8x16", COMPARISONS, BINARY);
run(0x2d, "i16x8", COMPARISONS, BINARY);
run(0x37, "i32x4", COMPARISONS, BINARY);
run(0x41, "f32x4", "eq ne lt gt le ge", BINARY);
run(0x47, "f64x2", "eq ne lt gt le ge", BINARY);
run(0x4d, "v128", "not", UNARY);
run(0x4e, "v128", "and andnot or xor", BINARY);
run(0x52, "v128", "bitselect", ["v128", ...BINARY]);
run(0x53, "v128", "any_true", TEST);
run(0x5e, "f32x4", "demote_f64x2_zero", UNARY);
run(0x5f, "f64x2", "promote_low_f32x4", UNARY);
SHAPES.slice(0, 4).forEach(([shape], index) => {
  run(0x60 + 0x20 * index, shape, "abs neg", UNARY);
  run(0x63 + 0x20 * index, shape, "all_true bitmask", TEST);
  run(0x6b + 0x20 * index, shape, "shl shr_s shr_u", SHIFT);
});
run(0x62, "i8x16", "popcnt", UNARY);
run(0x65, "i8x16", "narrow_i16x8_s narrow_i16x8_u", BINARY);
run(0x6e, "i8x16", `${SATURATING} - - min_s min_u max_s max_u - avgr_u`, BINARY);
run(0x7c, "i16x8", "extadd_pairwise_i8x16_s extadd_pairwise_i8x16_u", UNARY);
run(0x82, "i16x8", "q15mulr_sat_s - - narrow_i32x4_s narrow_i32x4_u", BINARY);
run(0x87, "i16x8", widen("extend", "i8x16"), UNARY);
run(0x8e, "i16x8", `${SATURATING} - mul min_s min_u max_s max_u - avgr_u`, BINARY);
run(0x9c, "i16x8", widen("extmul", "i8x16"), BINARY);
run(0x7e, "i32x4", "extadd_pairwise_i16x8_s extadd_pairwise_i16x8_u", UNARY);
run(0xa7, "i32x4", widen("extend", "i16x8"), UNARY);
run(0xae, "i32x4", "add - - sub - - - mul min_s min_u max_s max_u dot_i16x8_s", BINARY);
run(0xbc, "i32x4", widen("extmul", "i16x8"), BINARY);
run(0xc7, "i64x2", widen("extend", "i32x4"), UNARY);
run(0xce, "i64x2", "add - - sub - - - mul eq ne lt_s gt_s le_s ge_s", BINARY);
run(0xdc, "i64x2", widen("extmul", "i32x4"), BINARY);
run(0x67, "f32x4", "ceil floor trunc nearest", UNARY);
run(0x74, "f64x2", "ceil floor - - - - trunc", UNARY);
run(0x94, "f64x2", "nearest", UNARY);
for (const [opcode, shape] of [[0xe0, "f32x4"], [0xec, "f64x2"]] as const) {
  run(opcode, shape, "abs neg - sqrt", UNARY);
  run(opcode + 4, shape, "add sub mul div min max pmin pmax", BINARY);
}
run(0xf8, "i32x4", "trunc_sat_f32x4_s trunc_sat_f32x4_u", UNARY);
run(0xfa, "f32x4", "convert_i32x4_s convert_i32x4_u", UNARY);
run(0xfc, "i32x4", "trunc_sat_f64x2_s_zero trunc_sat_f64x2_u_zero", UNARY);
run(0xfe, "f64x2", "convert_low_i32x4_s convert_low_i32x4_u", UNARY);
