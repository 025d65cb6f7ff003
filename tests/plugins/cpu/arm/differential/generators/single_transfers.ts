/** Loads and stores of one value: sections A3.11, A3.13, A5.2, A5.3 and A6.5 of the ARM ARM. */
import { type Statement, statement } from "../../../../../differential/program.ts";
import type { Weighted } from "../../../../../differential/random.ts";
import { DEVICE_WORDS } from "../memory_map.ts";
import { REGISTER_NAMES } from "../registers.ts";
import { type Base, freshBase, landmark, pickAlignment, sharedBase } from "./addresses.ts";
import { immediate, shifted } from "./arithmetic.ts";
import { extractBits, hex, operation } from "./idioms.ts";
import type { Maker, Scope } from "./scope.ts";

interface Transfer {
  readonly name: string;
  readonly size: number;
  /** Whether it has ARM's addressing mode 2, with 12-bit offsets and shifted registers. */
  readonly wide: boolean;
}

const TRANSFERS: Weighted<Transfer> = [
  [6, { name: "ldr", size: 4, wide: true }],
  [6, { name: "str", size: 4, wide: true }],
  [2, { name: "ldrb", size: 1, wide: true }],
  [2, { name: "strb", size: 1, wide: true }],
  [2, { name: "ldrh", size: 2, wide: false }],
  [2, { name: "strh", size: 2, wide: false }],
  [1, { name: "ldrsb", size: 1, wide: false }],
  [1, { name: "ldrsh", size: 2, wide: false }],
];

const isLoad = ({ name }: Transfer): boolean => name.startsWith("ldr");

/** The register to load or store. */
function dataRegister(scope: Scope, transfer: Transfer, ...others: string[]): string {
  if (isLoad(transfer)) return scope.destination(...others);
  const storesPc = transfer.name === "str" && !scope.thumb && scope.random.chance(0.04);
  return storesPc ? "pc" : scope.source(...others);
}

/** Thumb's signed loads take only a register as the offset. */
function takesImmediate(scope: Scope, { name }: Transfer): boolean {
  return !scope.thumb || !name.startsWith("ldrs");
}

function baseFor(scope: Scope, transfer: Transfer): Base {
  const alignment = pickAlignment(scope, transfer.size);
  return sharedBase(scope, (pointer) => pointer.alignment >= alignment) ??
    freshBase(scope, alignment, landmark(scope, scope.random.chance(0.65)));
}

/** What is added to a base, and the lines that go before the access. */
interface Offset {
  readonly setup: readonly string[];
  readonly text: string;
}

function immediateOffset(scope: Scope, transfer: Transfer, step: number): Offset {
  const { random } = scope;
  const limit = scope.thumb ? 31 * transfer.size : transfer.wide ? 4095 : 255;
  const steps = random.chance(0.8)
    ? random.below(6)
    : immediate(scope, 0, Math.floor(limit / step));
  const sign = scope.thumb ? "" : random.pick(["", "", "-"]);
  return { setup: [], text: `#${sign}${steps * step}` };
}

/** A register that is made small, for a base that must stay where it is. */
function smallIndex(scope: Scope, transfer: Transfer, index: string, step: number): Offset {
  const scale = !scope.thumb && transfer.wide ? scope.random.below(3) : 0;
  const sign = scope.thumb ? "" : scope.random.pick(["", "-"]);
  return {
    setup: extractBits(scope, index, scope.source(), 32 - step),
    text: `${sign}${index}${scale > 0 ? `, lsl #${scale}` : ""}`,
  };
}

/** Any register, shifted in any way: the base is first moved as far in the other direction. */
function cancelledIndex(scope: Scope, transfer: Transfer, index: string, base: string): Offset {
  const amount = !scope.thumb && transfer.wide ? shifted(scope, index) : index;
  const down = !scope.thumb && scope.random.chance(0.5);
  return {
    setup: [operation(scope, down ? "add" : "sub", base, base, amount)],
    text: `${down ? "-" : ""}${amount}`,
  };
}

type Indexing = "offset" | "pre" | "post";

function pickIndexing(scope: Scope): Indexing {
  return scope.thumb ? "offset" : scope.random.pick(["offset", "offset", "offset", "pre", "post"]);
}

function addressText(base: string, offset: Offset, indexing: Indexing): string {
  if (indexing === "post") return `[${base}], ${offset.text}`;
  return `[${base}, ${offset.text}]${indexing === "pre" ? "!" : ""}`;
}

function access(scope: Scope, transfer: Transfer, base: Base): Statement {
  const { random } = scope;
  const indexing = pickIndexing(scope);
  const step = scope.thumb
    ? transfer.size
    : indexing === "offset"
    ? Math.min(transfer.size, base.alignment)
    : base.alignment;
  let offset: Offset;
  if (takesImmediate(scope, transfer) && random.chance(0.7)) {
    offset = immediateOffset(scope, transfer, step);
  } else if (base.disposable && random.chance(0.7)) {
    offset = cancelledIndex(scope, transfer, scope.source(base.register), base.register);
    if (indexing === "post") offset = { ...offset, setup: [] };
  } else {
    offset = smallIndex(scope, transfer, scope.destination(base.register), step);
  }
  const data = dataRegister(scope, transfer, ...indexing === "offset" ? [] : [base.register]);
  const asUser = indexing === "post" && transfer.wide && random.chance(0.3) ? "t" : "";
  const address = addressText(base.register, offset, indexing);
  const line = `${transfer.name}${asUser}${scope.when()} ${data}, ${address}`;
  return statement(...base.setup, ...offset.setup, line);
}

function singleTransfer(scope: Scope): Statement {
  const transfer = scope.random.weighted(TRANSFERS);
  return access(scope, transfer, baseFor(scope, transfer));
}

/** An access at a fixed distance from a reserved base. */
export function fieldAccess(scope: Scope, base: string): Statement {
  const transfer = scope.random.weighted(TRANSFERS.filter(([, t]) => takesImmediate(scope, t)));
  const step = scope.thumb || scope.random.chance(0.95) ? transfer.size : 1;
  const { text } = immediateOffset(scope, transfer, step);
  const data = dataRegister(scope, transfer);
  return statement(`${transfer.name}${scope.when()} ${data}, [${base}, ${text}]`);
}

/** Moves a shared pointer on, perhaps only sometimes. */
function advancePointer(scope: Scope): Statement | undefined {
  const base = sharedBase(scope, () => true);
  if (!base) return undefined;
  const name = scope.random.pick(["add", "sub"]) + (scope.thumb ? "s" : scope.when());
  return statement(`${name} ${base.register}, #${base.alignment * scope.random.between(1, 8)}`);
}

/** A local variable, reached from sp or through a pointer that aliases it. */
function local(scope: Scope): Statement | undefined {
  const { random, here } = scope;
  if (here.frameSize === 0) return undefined;
  const transfer = random.weighted(TRANSFERS.filter(([, t]) => takesImmediate(scope, t)));
  const slot = 4 * random.below(Math.min(here.frameSize / 4, random.pick([3, 32])));
  const within = random.below(4 / transfer.size) * transfer.size;
  const start = `${transfer.name}${scope.when()} ${dataRegister(scope, transfer)}`;
  if ((transfer.size === 4 || !scope.thumb) && random.chance(0.8)) {
    return statement(`${start}, [sp, #${slot + within}]`);
  }
  const alias = scope.destination();
  return statement(`add ${alias}, sp, #${slot}`, `${start}, [${alias}, #${within}]`);
}

/** A load from wherever a register points, which mostly aborts. */
function wildLoad(scope: Scope): Statement {
  const base = scope.source();
  return statement(
    `ldrb${scope.when()} ${scope.destination()}, [${base}, #${scope.random.below(32)}]`,
  );
}

/** Reads the code around it as data. */
function literal(scope: Scope): Statement {
  const { random } = scope;
  const d = scope.destination();
  if (scope.thumb) return statement(`ldr ${d}, [pc, #${4 * random.below(16)}]`);
  const transfer = random.weighted(TRANSFERS.filter(([, transfer]) => isLoad(transfer)));
  const offset = random.between(-16, 16) * transfer.size;
  return statement(`${transfer.name}${scope.when()} ${d}, [pc, #${offset}]`);
}

/** A device register amid ordinary accesses: it takes the slow path, but must not abort. */
function deviceAccess(scope: Scope): Statement {
  const { random } = scope;
  const base = scope.destination();
  const word = (): string => `[${base}, #${4 * random.below(4)}]`;
  return statement(
    `ldr ${base}, =${hex(DEVICE_WORDS + 4 * random.below(12))}`,
    `str${scope.when()} ${scope.source()}, ${word()}`,
    // This leaves no pointer to the device behind, whose other registers are not ours to compare.
    `ldr ${base}, ${word()}`,
  );
}

function doubleword(scope: Scope): Statement | undefined {
  const { random } = scope;
  const free = scope.free();
  const pairs = [0, 2, 4, 6, 8, 10, 12].map((n) => REGISTER_NAMES.slice(n, n + 2))
    .filter((pair) => pair.every((name) => free.includes(name)));
  if (pairs.length === 0) return undefined;
  const pair = random.pick(pairs);
  const transfer = { name: random.pick(["ldrd", "strd"]), size: 8, wide: false };
  const indexing = pickIndexing(scope);
  const address = landmark(scope, random.chance(0.6));
  const base = freshBase(indexing === "offset" ? scope : scope.reserving(...pair), 8, address);
  const index = scope.source(base.register, ...pair);
  const offset = random.chance(0.6)
    ? immediateOffset(scope, transfer, 8)
    : cancelledIndex(scope, transfer, index, base.register);
  return statement(
    ...base.setup,
    ...indexing === "post" ? [] : offset.setup,
    ...pickAlignment(scope, 8) === 1 ? [`add ${base.register}, #${random.between(1, 3)}`] : [],
    `${transfer.name}${scope.when()} ${pair.join(", ")}, ${
      addressText(base.register, offset, indexing)
    }`,
  );
}

function swap(scope: Scope): Statement {
  const [name, size] = scope.random.pick([["swp", 4], ["swpb", 1]] as const);
  const address = landmark(scope, scope.random.chance(0.6));
  const { setup, register } = freshBase(scope, pickAlignment(scope, size), address);
  const operands = `${scope.destination(register)}, ${scope.source(register)}, [${register}]`;
  return statement(...setup, `${name}${scope.when()} ${operands}`);
}

function preload(scope: Scope): Statement {
  const sign = scope.random.pick(["", "-"]);
  const offset = scope.random.chance(0.5)
    ? `#${sign}${immediate(scope, 0, 4095)}`
    : `${sign}${shifted(scope, scope.source())}`;
  return statement(`pld [${scope.sourceOrPc()}, ${offset}]`);
}

export const THUMB_SINGLE_TRANSFERS: Weighted<Maker> = [
  [20, singleTransfer],
  [5, advancePointer],
  [20, local],
  [1, wildLoad],
  [2, literal],
  [1, deviceAccess],
];

export const ARM_SINGLE_TRANSFERS: Weighted<Maker> = [
  ...THUMB_SINGLE_TRANSFERS,
  [4, doubleword],
  [1.5, swap],
  [0.5, preload],
];
