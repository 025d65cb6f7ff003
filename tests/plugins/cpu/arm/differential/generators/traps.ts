/** Instructions that always trap: sections A3.14, A3.16 and A6.2.1 of the ARM ARM. */
import { type Statement, statement } from "../../../../../differential/program.ts";
import type { Weighted } from "../../../../../differential/random.ts";
import { CONDITIONS } from "../registers.ts";
import { END_OF_CASE } from "../target.ts";
import { raw } from "./idioms.ts";
import type { Maker, Scope } from "./scope.ts";

const ALWAYS = 0xe;
const UNCONDITIONAL = 0xf;
const SEMIHOSTING = { arm: 0x12_3456, thumb: 0xab };

/** Below the condition field. Later architectures gave most of these a meaning. */
const ARM_UNDEFINED = [
  "0111 1111 xxxx xxxx xxxx 1111 xxxx", // for ever
  "011x xxxx xxxx xxxx xxxx xxx1 xxxx", // media instructions
  "0011 0x00 xxxx xxxx xxxx xxxx xxxx", // MOVW, MOVT
  "0000 01xx xxxx xxxx xxxx 1001 xxxx", // UMAAL, MLS
  "0001 1xxx xxxx xxxx 1111 1001 1111", // LDREX, STREX
  "0001 0xx0 xxxx xxxx 0000 0100 xxxx", // CRC32
  "0001 0110 0000 0000 0000 0111 xxxx", // SMC
  "110x xxxx xxxx xxxx 1111 xxxx xxxx", // LDC, STC, MCRR and MRRC of the system coprocessor
  "1110 xxxx xxxx xxxx 1111 xxx0 xxxx", // its CDP
];

const ARM_UNDEFINED_UNCONDITIONAL = [
  "0001 0000 xxx0 0000 000x xx0x xxxx", // CPS
  "0001 0000 0001 0000 00x0 0000 0000", // SETEND
  "001x xxxx xxxx xxxx xxxx xxxx xxxx", // NEON
  "0101 0111 1111 1111 0000 0xxx xxxx", // CLREX, barriers
  "100x xxxx xxxx xxxx xxxx xxxx xxxx", // RFE, SRS
];

/** Without 9, whose loads and stores QEMU 7.2 takes for those of half-precision floats. */
const ABSENT_COPROCESSORS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 13];
const COPROCESSOR_INSTRUCTIONS = [
  "110x xxxx xxxx xxxx 0000 xxxx xxxx",
  "1100 010x xxxx xxxx 0000 xxxx xxxx",
  "1110 xxxx xxxx xxxx 0000 xxxx xxxx",
];

/** Without CBZ, IT, the hints and a BLX suffix with bit 0 set, all of which QEMU 7.2 runs. */
const THUMB_UNDEFINED = [
  "1101 1110 xxxx xxxx", // for ever
  "1011 0010 xxxx xxxx", // SXTH and its kin
  "1011 011x xxxx xxxx", // CPS, SETEND
  "1011 1000 xxxx xxxx",
  "1011 1010 0xxx xxxx", // REV, REV16
  "1011 1010 11xx xxxx", // REVSH
];

/** An ARM instruction from the bits below its condition field. */
export function conditionally(scope: Scope, bits: number): string {
  const when = scope.when();
  return raw(scope, (when ? CONDITIONS.indexOf(when) : ALWAYS) << 28 | bits);
}

function undefinedInstruction(scope: Scope): Statement {
  const { random } = scope;
  if (scope.thumb) return statement(raw(scope, random.fill(random.pick(THUMB_UNDEFINED))));
  const coprocessor = random.fill(random.pick(COPROCESSOR_INSTRUCTIONS)) |
    random.pick(ABSENT_COPROCESSORS) << 8;
  const unconditional = random.fill(random.pick(ARM_UNDEFINED_UNCONDITIONAL));
  return statement(random.weighted([
    [5, conditionally(scope, random.fill(random.pick(ARM_UNDEFINED)))],
    [2, conditionally(scope, coprocessor)],
    [1, raw(scope, UNCONDITIONAL << 28 | coprocessor)],
    [2, raw(scope, UNCONDITIONAL << 28 | unconditional)],
  ]));
}

function supervisorCall(scope: Scope): Statement | undefined {
  const number = scope.random.below(scope.thumb ? 2 ** 8 : 2 ** 24);
  if (number === SEMIHOSTING[scope.here.isa] || number === END_OF_CASE) return undefined;
  return statement(`svc${scope.when()} ${number}`);
}

function breakpoint(scope: Scope): Statement {
  return statement(`bkpt ${scope.random.below(scope.thumb ? 2 ** 8 : 2 ** 16)}`);
}

export const TRAPS: Weighted<Maker> = [
  [4, undefinedInstruction],
  [4, supervisorCall],
  [1, breakpoint],
];
