/** VFPv2: part C of the ARM ARM. */
import { type Statement, statement } from "../../../../../differential/program.ts";
import type { Random, Weighted } from "../../../../../differential/random.ts";
import { Mode } from "../registers.ts";
import { freshBase, landmark, pickAlignment, sharedBase } from "./addresses.ts";
import { immediate } from "./arithmetic.ts";
import { blockBase } from "./block_transfers.ts";
import { hex } from "./idioms.ts";
import type { Maker, Scope } from "./scope.ts";
import { conditionally } from "./traps.ts";

const FPSCR_CONDITION = 0xf000_0000;
const FPSCR_DEFAULT_NAN = 1 << 25;
const FPSCR_FLUSH_TO_ZERO = 1 << 24;
const FPSCR_VECTOR = 0x37_0000;
const FPSCR_CUMULATIVE = 0x9f;
const FPSCR_INEXACT = 0x10;
const FPEXC_ENABLED = 1 << 30;

interface Precision {
  readonly type: string;
  readonly letter: string;
  /** The number of registers in each of the four banks. */
  readonly bankSize: number;
  readonly bytes: number;
}

const SINGLE: Precision = { type: "f32", letter: "s", bankSize: 8, bytes: 4 };
const DOUBLE: Precision = { type: "f64", letter: "d", bankSize: 4, bytes: 8 };

/** Half are the usual settings with Inexact already set, where an emulator takes short cuts. */
export function randomFpscr(random: Random): number {
  const condition = random.word() & FPSCR_CONDITION;
  if (random.chance(0.5)) return (condition | random.pick([0, FPSCR_INEXACT])) >>> 0;
  return (condition | random.below(4) << 22 | random.pick([0, 0, FPSCR_DEFAULT_NAN]) |
    random.pick([0, 0, FPSCR_FLUSH_TO_ZERO]) |
    random.pick([0, FPSCR_INEXACT, random.word() & FPSCR_CUMULATIVE])) >>> 0;
}

function vectorField({ here: { vector } }: Scope): number {
  return vector.length - 1 << 16 | (vector.stride === 2 ? 3 : 0) << 20;
}

function pickPrecision({ random }: Scope): Precision {
  return random.pick([SINGLE, DOUBLE]);
}

/** Often one of a few, so that results feed later instructions, and singles alias doubles. */
function register({ random }: Scope, { letter, bankSize }: Precision): string {
  return letter + random.below(random.chance(0.4) ? bankSize : 4 * bankSize);
}

/** A destination and two sources. Vectors either coincide or lie in different banks. */
function operands(scope: Scope, precision: Precision): string[] | undefined {
  const { random, here: { vector } } = scope;
  if (vector.length === 1) return [0, 1, 2].map(() => register(scope, precision));
  if (vector.length * vector.stride > precision.bankSize) return undefined;
  const starts = [0, 1, 2, 3].map((bank) =>
    bank * precision.bankSize + random.below(precision.bankSize)
  );
  return [0, 1, 2].map(() => precision.letter + random.pick(starts));
}

const BINARY = "vadd vsub vmul vdiv vadd vsub vmul vdiv vnmul vmla vmls vnmla vnmls".split(" ");
const UNARY = ["vmov", "vabs", "vneg", "vsqrt", "vsqrt"];

/**
 * QEMU 7.2 gets two kinds of vector wrong, so they are left out: it steps singles by four when the
 * stride is two, and it writes a unary operation on a vector of doubles over its source.
 */
function arithmetic(scope: Scope): Statement | undefined {
  const { random, here: { vector } } = scope;
  const precision = vector.stride === 2 ? DOUBLE : pickPrecision(scope);
  const chosen = operands(scope, precision);
  if (!chosen) return undefined;
  const [d, n, m] = chosen;
  const suffix = `${scope.when()}.${precision.type}`;
  if (random.chance(0.8)) return statement(`${random.pick(BINARY)}${suffix} ${d}, ${n}, ${m}`);
  const scalarOnly = precision === DOUBLE && vector.length > 1;
  const source = scalarOnly ? `d${random.below(DOUBLE.bankSize)}` : m;
  return statement(`${random.pick(UNARY)}${suffix} ${d}, ${source}`);
}

function compare(scope: Scope): Statement {
  const { random } = scope;
  const precision = pickPrecision(scope);
  const name = `${random.pick(["vcmp", "vcmpe"])}${scope.when()}.${precision.type}`;
  const right = random.chance(0.3) ? "#0" : register(scope, precision);
  const toFlags = random.chance(0.7) ? [`vmrs${scope.when()} APSR_nzcv, fpscr`] : [];
  return statement(`${name} ${register(scope, precision)}, ${right}`, ...toFlags);
}

function convert(scope: Scope): Statement {
  const { random } = scope;
  const precision = pickPrecision(scope);
  const other = precision === SINGLE ? DOUBLE : SINGLE;
  const [float, single] = [register(scope, precision), register(scope, SINGLE)];
  const [integer, when] = [random.pick(["s32", "u32"]), scope.when()];
  return statement(random.pick([
    `vcvt${when}.${other.type}.${precision.type} ${register(scope, other)}, ${float}`,
    `vcvt${when}.${precision.type}.${integer} ${float}, ${single}`,
    `vcvt${when}.${integer}.${precision.type} ${single}, ${float}`,
    `vcvtr${when}.${integer}.${precision.type} ${single}, ${float}`,
  ]));
}

function moveWithCore(scope: Scope): Statement {
  const { random } = scope;
  const [single, double] = [register(scope, SINGLE), register(scope, DOUBLE)];
  const first = random.below(31);
  const wide = random.pick([double, `s${first}, s${first + 1}`]);
  const half = `${double}[${random.below(2)}]`;
  const [a, b, low, when] = [scope.source(), scope.source(), scope.destination(), scope.when()];
  const d = scope.destination(low);
  return statement(random.pick([
    `vmov${when} ${single}, ${a}`,
    `vmov${when} ${d}, ${single}`,
    `vmov${when} ${wide}, ${a}, ${b}`,
    `vmov${when} ${low}, ${d}, ${wide}`,
    `vmov${when}.32 ${half}, ${a}`,
    `vmov${when}.32 ${d}, ${half}`,
  ]));
}

/** Plain moves in and out of one double and the two singles that overlap it. */
function overlappingMoves(scope: Scope): Statement | undefined {
  const { random } = scope;
  if (scope.here.vector.length > 1) return undefined;
  const n = random.below(16);
  const move = (): Statement => {
    const [single, double] = [`s${2 * n + random.below(2)}`, `d${n}`];
    const [otherSingle, otherDouble] = [register(scope, SINGLE), register(scope, DOUBLE)];
    const copy = random.pick(["vmov", "vneg"]);
    return statement(random.pick([
      `${copy}.f32 ${single}, ${otherSingle}`,
      `${copy}.f32 ${otherSingle}, ${single}`,
      `${copy}.f64 ${double}, ${otherDouble}`,
      `${copy}.f64 ${otherDouble}, ${double}`,
      `vmov ${single}, ${scope.source()}`,
      `vmov ${scope.destination()}, ${single}`,
    ]));
  };
  return statement(Array.from({ length: random.between(3, 8) }, move));
}

/** A double never lies across an edge at which it could abort half done. */
function loadOrStore(scope: Scope): Statement {
  const { random, here } = scope;
  const precision = pickPrecision(scope);
  const { bytes } = precision;
  const name = random.pick(["vldr", "vldr", "vstr"]);
  const start = `${name}${scope.when()} ${register(scope, precision)}`;
  if (here.frameSize > 0 && random.chance(0.4)) {
    return statement(`${start}, [sp, #${4 * random.between(0, (here.frameSize - bytes) / 4)}]`);
  }
  if (name === "vldr" && random.chance(0.1)) {
    return statement(`${start}, [pc, #${-8 - 4 * random.below(2)}]`);
  }
  const plain = random.chance(0.75);
  const base = sharedBase(scope, (p) => p.alignment === 4 && (p.plain || bytes === 4)) ??
    freshBase(scope, pickAlignment(scope, plain ? 4 : bytes), landmark(scope, plain));
  const steps = random.chance(0.8)
    ? random.below(4)
    : immediate(scope, 0, Math.floor(1020 / bytes));
  return statement(
    ...base.setup,
    `${start}, [${base.register}, #${random.pick(["", "-"])}${steps * bytes}]`,
  );
}

function registerRange({ random }: Scope, { letter, bankSize }: Precision): string {
  const first = random.below(4 * bankSize);
  const last = Math.min(first + random.below(random.pick([3, 4 * bankSize])), 4 * bankSize - 1);
  return first === last ? `{${letter}${first}}` : `{${letter}${first}-${letter}${last}}`;
}

function loadOrStoreMultiple(scope: Scope): Statement {
  const { random } = scope;
  const precision = pickPrecision(scope);
  const { setup, register } = blockBase(scope);
  const [direction, writeBack] = random.pick([["ia", ""], ["ia", "!"], ["db", "!"]]);
  const transfer = random.pick(["ldm", "stm"]) + direction;
  const name = precision === DOUBLE && random.chance(0.3) ? `f${transfer}x` : `v${transfer}`;
  const list = registerRange(scope, precision);
  return statement(...setup, `${name}${scope.when()} ${register}${writeBack}, ${list}`);
}

function throughStack(scope: Scope): Statement | undefined {
  if (!scope.here.hasStack) return undefined;
  const [pushed, popped] = [scope.random.below(15), scope.random.below(29)];
  return statement(`vpush {d${pushed}-d${pushed + 1}}`, `vpop {s${popped}-s${popped + 3}}`);
}

/** The cumulative flags soon saturate, so they are noted and cleared now and then. */
function collectFlags(scope: Scope): Statement {
  const { witness } = scope.plan;
  const fpscr = scope.destination("sp", "lr");
  return statement(
    `vmrs ${fpscr}, fpscr`,
    `add ${witness}, ${fpscr}, ${witness}, ror #27`,
    `bic ${fpscr}, #${FPSCR_CUMULATIVE & ~scope.random.pick([0, FPSCR_INEXACT])}`,
    `vmsr fpscr, ${fpscr}`,
  );
}

function writeFpscr(scope: Scope): Statement {
  const value = scope.destination("sp");
  return statement(
    `ldr ${value}, =${hex(randomFpscr(scope.random) | vectorField(scope))}`,
    `vmsr${scope.when()} fpscr, ${value}`,
  );
}

function readSystemRegister(scope: Scope): Statement {
  const name = scope.random.pick(["fpsid", "fpscr", "fpexc", "fpinst", "fpinst2"]);
  return statement(`vmrs${scope.when()} ${scope.destination("sp")}, ${name}`);
}

/** What VFPv3 and VFPv4 added. */
const UNDEFINED = [
  "1110 1011 xxxx xxxx 101x 0000 xxxx", // VMOV of an immediate
  "1110 1011 1x1x xxxx 101x x100 xxxx", // fixed-point conversions
  "1110 1011 001x xxxx 1010 x100 xxxx", // half precision
  "1110 1010 xxxx xxxx 101x 0x00 xxxx", // VFMA, VFMS
  "1110 1001 xxxx xxxx 101x 0x00 xxxx", // VFNMA, VFNMS
  "1110 1000 xxxx xxxx 101x 0100 xxxx",
  "1110 01xx xxxx 0xxx 1011 0xx1 0000", // VMOV of a byte
  "1101 101x 0xxx xxxx 101x 0000 0010", // a block that is incremented before
];

function undefinedInstruction(scope: Scope): Statement {
  return statement(conditionally(scope, scope.random.fill(scope.random.pick(UNDEFINED))));
}

export const VFP: Weighted<Maker> = [
  [40, arithmetic],
  [8, compare],
  [12, convert],
  [8, moveWithCore],
  [3, overlappingMoves],
  [12, loadOrStore],
  [4, loadOrStoreMultiple],
  [1, throughStack],
  [7, collectFlags],
  [2, writeFpscr],
  [1, readSystemRegister],
  [1, undefinedInstruction],
];

function setVector(scope: Scope): string[] {
  const fpscr = scope.destination("sp", "lr");
  return [
    `vmrs ${fpscr}, fpscr`,
    `bic ${fpscr}, #${hex(FPSCR_VECTOR)}`,
    `orr ${fpscr}, #${hex(vectorField(scope))}`,
    `vmsr fpscr, ${fpscr}`,
  ];
}

/** Runs some statements with short vectors. */
export function withVectors(scope: Scope): Statement | undefined {
  const { random } = scope;
  if (scope.thumb || scope.here.vector.length > 1) return undefined;
  const stride = random.pick([1, 1, 1, 2]);
  const length = stride === 2 ? 2 : random.between(2, random.pick([4, 8]));
  const inner = scope.inner({ vector: { length, stride } });
  // Lifted out, a write to the FPSCR would turn vectors on for good.
  return {
    parts: [...setVector(inner), inner.sequence(8), ...setVector(scope)],
    dependents: /vmsr/,
  };
}

/** Runs some statements with the unit off, so that its instructions are undefined. */
export function withVfpOff(scope: Scope): Statement | undefined {
  if (scope.thumb || scope.here.mode === Mode.USER) return undefined;
  const set = (value: number): string[] => {
    const via = scope.destination("sp");
    return [`mov ${via}, #${hex(value)}`, `vmsr fpexc, ${via}`];
  };
  return statement(...set(0), scope.inner().sequence(), ...set(FPEXC_ENABLED));
}
