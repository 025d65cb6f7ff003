/** The operations that passes build by name. */
import { family } from "./operations.ts";

export const ADD = family("add");
export const SUB = family("sub");
export const MUL = family("mul");
export const AND = family("and");
export const OR = family("or");
export const XOR = family("xor");
export const SHL = family("shl");
export const SHR_U = family("shr_u");
export const SHR_S = family("shr_s");
export const ROTR = family("rotr");
export const EQ = family("eq");
export const NE = family("ne");
export const LT_S = family("lt_s");
export const LT_U = family("lt_u");
export const LE_S = family("le_s");
export const LE_U = family("le_u");
export const GT_S = family("gt_s");
export const GT_U = family("gt_u");
export const GE_S = family("ge_s");
export const GE_U = family("ge_u");
export const DIV_S = family("div_s");
export const DIV_U = family("div_u");
export const SELECT = family("select");
