/** Instructions that work on registers alone: sections A3.4 to A3.10 and A6.4 of the ARM ARM. */
import { type Statement, statement } from "../../../../../differential/program.ts";
import type { Weighted } from "../../../../../differential/random.ts";
import { REGISTER_NAMES } from "../registers.ts";
import { extractBits, hex, raw } from "./idioms.ts";
import type { Maker, Scope } from "./scope.ts";

const SHIFTS = ["lsl", "lsr", "asr", "ror"];

const number = (register: string): number => REGISTER_NAMES.indexOf(register);

/** A number from `low` to `high` that is often at one end. */
export function immediate({ random }: Scope, low: number, high: number): number {
  return random.chance(0.3)
    ? random.pick([low, low + 1, high - 1, high])
    : random.between(low, high);
}

/** A register with any shift by a constant. */
export function shifted(scope: Scope, register: string): string {
  return scope.random.weighted([
    [6, register],
    [3, `${register}, lsl #${immediate(scope, 1, 31)}`],
    [2, `${register}, lsr #${immediate(scope, 1, 32)}`],
    [2, `${register}, asr #${immediate(scope, 1, 32)}`],
    [2, `${register}, ror #${immediate(scope, 1, 31)}`],
    [1, `${register}, rrx`],
  ]);
}

/** The rotation is spelt out, because it decides whether the carry is set. */
function rotatedImmediate(scope: Scope): string {
  const rotation = scope.random.chance(0.5) ? 0 : 2 * scope.random.below(16);
  return `#${immediate(scope, 0, 255)}, ${rotation}`;
}

function flagSuffix(scope: Scope): string {
  return scope.random.pick(["", "s"]) + scope.when();
}

function dataProcessingLine(scope: Scope, first: string, second: string): string {
  const { random } = scope;
  const binary = random.pick("and eor sub rsb add adc sbc rsc orr bic add sub".split(" "));
  return random.weighted([
    [10, () => `${binary}${flagSuffix(scope)} ${scope.destination()}, ${first}, ${second}`],
    [
      3,
      () => `${random.pick(["mov", "mvn"])}${flagSuffix(scope)} ${scope.destination()}, ${second}`,
    ],
    [
      4,
      () =>
        `${random.pick(["tst", "teq", "cmp", "cmp", "cmn"])}${scope.when()} ${first}, ${second}`,
    ],
  ])();
}

function dataProcessing(scope: Scope): Statement {
  const second = scope.random.chance(0.35)
    ? rotatedImmediate(scope)
    : shifted(scope, scope.sourceOrPc());
  return statement(dataProcessingLine(scope, scope.sourceOrPc(), second));
}

/** A register for a shift's count. Most random ones would shift everything out. */
function shiftCount(scope: Scope): { setup: string[]; count: string } {
  if (scope.random.chance(0.4)) return { setup: [], count: scope.source() };
  const from = scope.source();
  const count = scope.destination();
  return { setup: extractBits(scope, count, from, scope.random.pick([0x1f, 0x3f, 0x30])), count };
}

function shiftByRegister(scope: Scope): Statement {
  const { setup, count } = shiftCount(scope);
  const second = `${scope.source()}, ${scope.random.pick(SHIFTS)} ${count}`;
  return statement(...setup, dataProcessingLine(scope, scope.source(), second));
}

/** Before ARMv6, a result may not overwrite the first factor. */
function multiply(scope: Scope): Statement {
  const [m, s, n] = [scope.source(), scope.source(), scope.source()];
  const low = scope.destination(m);
  const high = scope.destination(m, low);
  const long = scope.random.pick(["umull", "umlal", "smull", "smlal"]);
  return statement(scope.random.pick([
    `mul${flagSuffix(scope)} ${high}, ${m}, ${s}`,
    `mla${flagSuffix(scope)} ${high}, ${m}, ${s}, ${n}`,
    `${long}${flagSuffix(scope)} ${low}, ${high}, ${m}, ${s}`,
    `${long}${flagSuffix(scope)} ${high}, ${low}, ${m}, ${s}`,
  ]));
}

function signalProcessing(scope: Scope): Statement {
  const { random } = scope;
  const [m, s, n] = [scope.source(), scope.source(), scope.source()];
  const [x, y, when] = [random.pick(["b", "t"]), random.pick(["b", "t"]), scope.when()];
  const low = scope.destination();
  const d = scope.destination(low);
  return statement(random.weighted([
    [4, `${random.pick(["qadd", "qsub", "qdadd", "qdsub"])}${when} ${d}, ${m}, ${n}`],
    [1, `smul${x}${y}${when} ${d}, ${m}, ${s}`],
    [1, `smla${x}${y}${when} ${d}, ${m}, ${s}, ${n}`],
    [1, `smulw${y}${when} ${d}, ${m}, ${s}`],
    [1, `smlaw${y}${when} ${d}, ${m}, ${s}, ${n}`],
    [1, `smlal${x}${y}${when} ${low}, ${d}, ${m}, ${s}`],
    [2, `clz${when} ${d}, ${m}`],
  ]));
}

/** Keeps the registers from all decaying to zero. */
function constant(scope: Scope): Statement {
  return statement(`ldr${scope.when()} ${scope.destination()}, =${hex(scope.word())}`);
}

/** Makes the latest result, or the flags, matter even if they are overwritten. */
function bearWitness(scope: Scope): Statement {
  const { witness } = scope.plan;
  const value = scope.source();
  if (scope.thumb) return statement(`add ${witness}, ${value}`);
  return statement(`add${scope.when()} ${witness}, ${value}, ${witness}, ror #27`);
}

export const ARM_ARITHMETIC: Weighted<Maker> = [
  [20, dataProcessing],
  [4, shiftByRegister],
  [3, multiply],
  [4, signalProcessing],
  [3, constant],
  [6, bearWitness],
];

function thumbThreeOperands(scope: Scope): Statement {
  const { random } = scope;
  const [n, m, d] = [scope.source(), scope.source(), scope.destination()];
  const subtract = random.below(2);
  // Given one register twice, the assembler would choose the form with an 8-bit immediate.
  const small = 0x1c00 | subtract << 9 | random.below(8) << 6 | number(n) << 3 | number(d);
  return statement(random.pick([
    `${subtract ? "subs" : "adds"} ${d}, ${n}, ${m}`,
    raw(scope, small),
    `lsls ${d}, ${m}, #${immediate(scope, 0, 31)}`,
    `${random.pick(["lsrs", "asrs"])} ${d}, ${m}, #${immediate(scope, 1, 32)}`,
  ]));
}

function thumbImmediate(scope: Scope): Statement {
  const name = scope.random.pick(["movs", "adds", "subs", "cmp"]);
  const register = name === "cmp" ? scope.source() : scope.destination();
  return statement(`${name} ${register}, #${immediate(scope, 0, 255)}`);
}

function thumbTwoOperands(scope: Scope): Statement {
  const { random } = scope;
  const m = scope.source();
  return statement(
    random.weighted([
      [7, () => {
        const name = random.pick(["ands", "eors", "adcs", "sbcs", "negs", "orrs", "bics", "mvns"]);
        return `${name} ${scope.destination()}, ${m}`;
      }],
      [3, () => `${random.pick(["tst", "cmp", "cmn"])} ${scope.source()}, ${m}`],
      [1, () => `muls ${scope.destination(m)}, ${m}`],
    ])(),
  );
}

function thumbShiftByRegister(scope: Scope): Statement {
  const { setup, count } = shiftCount(scope);
  return statement(...setup, `${scope.random.pick(SHIFTS)}s ${scope.destination()}, ${count}`);
}

/** Before ARMv6, one of the two registers must be high. */
function thumbHighRegisters(scope: Scope): Statement {
  const { random } = scope;
  const name = random.pick(["add", "mov", "cmp"]);
  const d = random.pick(name === "cmp" ? REGISTER_NAMES.slice(0, 15) : scope.free(REGISTER_NAMES));
  const m = random.pick(REGISTER_NAMES.slice(number(d) < 8 ? 8 : 0));
  // The assembler has ARMv7's rule against comparing with the PC.
  if (name !== "cmp" || m !== "pc") return statement(`${name} ${d}, ${m}`);
  return statement(raw(scope, 0x4578 | (number(d) & 8) << 4 | number(d) & 7));
}

function thumbAddress(scope: Scope): Statement {
  const base = scope.random.pick(["sp", "pc"]);
  return statement(`add ${scope.destination()}, ${base}, #${4 * immediate(scope, 0, 255)}`);
}

export const THUMB_ARITHMETIC: Weighted<Maker> = [
  [9, thumbThreeOperands],
  [5, thumbImmediate],
  [10, thumbTwoOperands],
  [3, thumbShiftByRegister],
  [4, thumbHighRegisters],
  [1, thumbAddress],
  [3, constant],
  [5, bearWitness],
];
