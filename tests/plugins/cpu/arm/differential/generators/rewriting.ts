/** Code that rewrites itself, its literals and its jump tables, through another virtual address. */
import { type Statement, statement } from "../../../../../differential/program.ts";
import type { Weighted } from "../../../../../differential/random.ts";
import { MID_PAGE, WRITABLE_CODE_OFFSET } from "../memory_map.ts";
import { extractBits, hex, loadByRun } from "./idioms.ts";
import type { Maker, Scope } from "./scope.ts";

/** Every rewrite has its page translated again, which is slow. */
const MOST_REWRITES = 12;

/** Stores into code. The branch empties the pipeline, so the new bytes are the ones that run. */
function patch(scope: Scope, store: string, value: string, label: string): string[] {
  const [address, next] = [scope.destination(value), scope.label()];
  const alias = `${label} + ${hex(WRITABLE_CODE_OFFSET)}`;
  const aim = scope.random.chance(0.7)
    ? loadByRun(scope.reserving(value), address, { early: MID_PAGE, late: alias })
    : [`ldr ${address}, =${alias}`];
  return [...aim, `${store}${scope.when()} ${value}, [${address}]`, `b ${next}`, `${next}:`];
}

/** The use comes after the patch, or before it to be met on the next time round. */
function inEitherOrder(scope: Scope, change: string[], use: string[]): Statement | undefined {
  if (scope.here.repeats > MOST_REWRITES) return undefined;
  return statement(...scope.random.chance(0.6) ? [...change, ...use] : [...use, ...change]);
}

/** In both instruction sets, the first byte of this addition is its immediate. */
function rewriteInstruction(scope: Scope): Statement | undefined {
  const label = scope.label();
  const change = patch(scope, "strb", scope.source(), label);
  return inEitherOrder(scope, change, [`${label}: adds ${scope.destination()}, #99`]);
}

function rewriteLiteral(scope: Scope): Statement | undefined {
  const [label, past] = [scope.label(), scope.label()];
  // Keeps the literal from being guarded merely because it is next to code.
  const margin = Array.from({ length: 4 }, () => ".word 0");
  const change = patch(scope, scope.random.pick(["str", "strh", "strb"]), scope.source(), label);
  return inEitherOrder(scope, change, [
    `ldr ${scope.destination()}, ${label}`,
    `b ${past}`,
    ".balign 4",
    ...margin,
    `${label}: .word ${hex(scope.word())}`,
    ...margin,
    `${past}:`,
  ]);
}

/** Points the first entry of a table at either of its two arms. */
function rewriteJumpTable(scope: Scope): Statement | undefined {
  if (scope.thumb) return undefined;
  const [table, first, second] = [scope.label(), scope.label(), scope.label()];
  const [entry, index] = [scope.destination(), scope.destination()];
  const { witness } = scope.plan;
  const choose = [`ldr ${entry}, =${first}`, `add${scope.condition()} ${entry}, #4`];
  return inEitherOrder(scope, [...choose, ...patch(scope, "str", entry, table)], [
    ...extractBits(scope, index, scope.source(), 1),
    `cmp ${index}, #1`,
    `ldrls pc, [pc, ${index}, lsl #2]`,
    `b ${second}`,
    `${table}: .word ${first}, ${second}`,
    `${first}: add ${witness}, #1`,
    `${second}: ror ${witness}, #1`,
  ]);
}

export const REWRITING: Weighted<Maker> = [
  [2, rewriteInstruction],
  [2, rewriteLiteral],
  [1, rewriteJumpTable],
];
