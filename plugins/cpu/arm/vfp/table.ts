import { DecodeTable, type Encoding, encoding } from "@backplane/emulator/plugin";
import { convertFormat, convertFromInteger, convertToInteger } from "./conversions.ts";
import { arithmetic, compare, copy } from "./data_processing.ts";
import { FORMULAS } from "./formulas.ts";
import type { Semantics } from "./instruction.ts";
import { transferMultiple, transferOne } from "./load_store.ts";
import { moveHalfOfDouble, moveSingle, moveTwoWords } from "./moves.ts";
import { moveFlags, moveFpexc, moveFpinst, moveFpscr, moveFpsid } from "./system_registers.ts";

/** What a line of the table stands for. */
export interface VfpMeaning {
  /** The mnemonic, in the spelling of the ARMv5 manual. */
  readonly name: string;
  readonly build: Semantics;
  /** Whether it is undefined in user mode. */
  readonly privileged?: boolean;
  /** Whether it works while FPEXC has the unit disabled. */
  readonly whileDisabled?: boolean;
}

function line(pattern: string, name: string, build: Semantics): Encoding<VfpMeaning> {
  return encoding(pattern, { name, build });
}

function privileged(line: Encoding<VfpMeaning>): Encoding<VfpMeaning> {
  return { ...line, meaning: { ...line.meaning, privileged: true } };
}

function always(line: Encoding<VfpMeaning>): Encoding<VfpMeaning> {
  return { ...line, meaning: { ...line.meaning, whileDisabled: true } };
}

/**
 * VFPv2 (DDI 0100I, C3). `z` picks doubles; `d`, `n` and `m` are floating-point registers, with
 * their extra bits in capitals; `t`, `u` and `r` are core registers; `l` loads, or moves to the core.
 */
export const VFP_TABLE: DecodeTable<VfpMeaning> = new DecodeTable([
  line("---- 1110 0D00 nnnn dddd 101z N0M0 mmmm", "fmac", arithmetic(FORMULAS.fmac)),
  line("---- 1110 0D00 nnnn dddd 101z N1M0 mmmm", "fnmac", arithmetic(FORMULAS.fnmac)),
  line("---- 1110 0D01 nnnn dddd 101z N0M0 mmmm", "fmsc", arithmetic(FORMULAS.fmsc)),
  line("---- 1110 0D01 nnnn dddd 101z N1M0 mmmm", "fnmsc", arithmetic(FORMULAS.fnmsc)),
  line("---- 1110 0D10 nnnn dddd 101z N0M0 mmmm", "fmul", arithmetic(FORMULAS.fmul)),
  line("---- 1110 0D10 nnnn dddd 101z N1M0 mmmm", "fnmul", arithmetic(FORMULAS.fnmul)),
  line("---- 1110 0D11 nnnn dddd 101z N0M0 mmmm", "fadd", arithmetic(FORMULAS.fadd)),
  line("---- 1110 0D11 nnnn dddd 101z N1M0 mmmm", "fsub", arithmetic(FORMULAS.fsub)),
  line("---- 1110 1D00 nnnn dddd 101z N0M0 mmmm", "fdiv", arithmetic(FORMULAS.fdiv)),
  line("---- 1110 1D11 0000 dddd 101z 01M0 mmmm", "fcpy", copy()),
  line("---- 1110 1D11 0000 dddd 101z 11M0 mmmm", "fabs", copy("abs")),
  line("---- 1110 1D11 0001 dddd 101z 01M0 mmmm", "fneg", copy("neg")),
  line("---- 1110 1D11 0001 dddd 101z 11M0 mmmm", "fsqrt", arithmetic(FORMULAS.fsqrt)),
  line("---- 1110 1D11 0100 dddd 101z e1M0 mmmm", "fcmp", compare),
  line("---- 1110 1D11 0101 dddd 101z e100 0000", "fcmpz", compare),
  line("---- 1110 1D11 0111 dddd 101z 11M0 mmmm", "fcvt", convertFormat),
  line("---- 1110 1D11 1000 dddd 101z s1M0 mmmm", "fuito/fsito", convertFromInteger),
  line("---- 1110 1D11 110s dddd 101z t1M0 mmmm", "ftoui/ftosi", convertToInteger),

  line("---- 1110 000l nnnn tttt 1010 N001 0000", "fmsr/fmrs", moveSingle),
  line("---- 1110 00hl nnnn tttt 1011 N001 0000", "fmdlr/fmdhr/fmrdl/fmrdh", moveHalfOfDouble),
  line("---- 1100 010l uuuu tttt 101z 00M1 mmmm", "fmsrr/fmdrr/fmrrs/fmrrd", moveTwoWords),

  line("---- 1110 1111 0001 1111 1010 0001 0000", "fmstat", moveFlags),
  always(line("---- 1110 111l 0000 tttt 1010 0001 0000", "fpsid", moveFpsid)),
  line("---- 1110 111l 0001 tttt 1010 0001 0000", "fpscr", moveFpscr),
  privileged(always(line("---- 1110 111l 1000 tttt 1010 0001 0000", "fpexc", moveFpexc))),
  privileged(line("---- 1110 111l 1001 tttt 1010 0001 0000", "fpinst", moveFpinst("fpinst"))),
  privileged(line("---- 1110 111l 1010 tttt 1010 0001 0000", "fpinst2", moveFpinst("fpinst2"))),

  line("---- 1101 uD0l rrrr dddd 101z iiii iiii", "fld/fst", transferOne),
  line("---- 1100 1Dwl rrrr dddd 101z iiii iiii", "fldmia/fstmia", transferMultiple("increment")),
  line("---- 1101 0D1l rrrr dddd 101z iiii iiii", "fldmdb/fstmdb", transferMultiple("decrement")),
]);
