/** Forward branches and jump tables. */
import { type Part, type Statement, statement } from "../../../../../differential/program.ts";
import { immediate } from "./arithmetic.ts";
import { addressOf, branchIf, extractBits, operation } from "./idioms.ts";
import type { Scope } from "./scope.ts";

/** Mostly a comparison, and otherwise nothing, so that a branch reads older flags. */
export function test(scope: Scope): string[] {
  const [left, right] = [scope.source(), scope.source()];
  return scope.random.pick([
    [],
    [`cmp ${left}, ${right}`],
    [`cmp ${left}, #${immediate(scope, 0, 255)}`],
    [`${scope.random.pick(["tst", "cmn"])} ${left}, ${right}`],
  ]);
}

/** Branches to a label on some condition. */
export function maybeGoTo(scope: Scope, label: string, span: Part[]): string[] {
  return [...test(scope), ...branchIf(scope, scope.condition(), label, span)];
}

export function conditional(scope: Scope): Statement {
  const [otherwise, end] = [scope.label(), scope.label()];
  const then = scope.inner().sequence();
  const head = [...maybeGoTo(scope, otherwise, [then]), then];
  if (scope.random.chance(0.5)) return statement(...head, `${otherwise}:`);
  return statement(...head, `b ${end}`, `${otherwise}:`, scope.inner().sequence(), `${end}:`);
}

/** Jumps to `targets[index]`, and may overwrite the index. */
type Dispatch = (scope: Scope, index: string, targets: string[]) => string[];

const absoluteTable: Dispatch = (scope, index, targets) => {
  const [table, base] = [scope.label(), scope.destination(index)];
  const viaBx = scope.random.chance(0.5);
  const jump = scope.thumb
    ? [`lsls ${index}, #2`, `ldr ${base}, [${base}, ${index}]`]
    : [`ldr ${base}, [${base}, ${index}, lsl #2]`];
  return [
    ...addressOf(scope, base, table, "arm"),
    ...jump,
    viaBx ? `bx ${base}` : `mov pc, ${base}`,
    ".balign 4",
    `${table}: .word ${targets.map((label) => scope.thumb ? `${label} + 1` : label).join(", ")}`,
  ];
};

const branchTable: Dispatch = (scope, index, targets) => [
  ...scope.thumb ? [`lsls ${index}, #1`, `add pc, ${index}`] : [`add pc, pc, ${index}, lsl #2`],
  "nop",
  ...targets.map((label) => `b ${label}`),
];

const offsetTable: Dispatch = (scope, index, targets) => {
  const [table, jump, base] = [scope.label(), scope.label(), scope.destination(index)];
  const pc = `(${jump} + ${scope.thumb ? 4 : 8})`;
  return [
    ...addressOf(scope, base, table, "arm"),
    operation(scope, "add", index, index, index),
    `ldrsh ${index}, [${base}, ${index}]`,
    `${jump}: add pc, ${index}`,
    `${table}: .short ${targets.map((label) => `${label} - ${pc}`).join(", ")}`,
    ".balign 4",
  ];
};

/** GCC's two forms for ARM, in which the jump itself is conditional on the bound. */
function boundedJump(scope: Scope, index: string, targets: string[], otherwise: string): string[] {
  const [bound, condition] = scope.random.pick([[targets.length - 1, "ls"], [
    targets.length,
    "cc",
  ]]);
  const [jump, entry] = scope.random.pick([
    [`ldr${condition} pc, [pc, ${index}, lsl #2]`, ".word"],
    [`add${condition} pc, pc, ${index}, lsl #2`, "b"],
  ]);
  return [
    `cmp ${index}, #${bound}`,
    jump,
    `b ${otherwise}`,
    ...targets.map((label) => `${entry} ${label}`),
  ];
}

/** A `switch`, whose arms may be shared and may fall through. */
export function jumpTable(scope: Scope): Statement {
  const { random } = scope;
  const arms = Array.from({ length: random.between(2, 4) }, () => scope.label());
  const end = scope.label();
  const mask = random.pick([3, 7]);
  const bounded = random.chance(0.6);
  const length = bounded ? random.between(2, mask) : mask + 1;
  const targets = Array.from({ length }, () => random.pick([...arms, ...arms, end]));
  const from = scope.source();
  const index = scope.destination();
  const bodies = arms.flatMap((label) => [
    `${label}:`,
    scope.inner().sequence(2),
    ...random.chance(0.75) ? [`b ${end}`] : [],
  ]);

  const dispatch = random.pick([absoluteTable, branchTable, offsetTable])(scope, index, targets);
  const guard = [
    `cmp ${index}, #${length}`,
    ...branchIf(scope, "cs", end, [...dispatch, ...targets, ...bodies]),
  ];
  const jump = bounded && !scope.thumb && random.chance(0.8)
    ? boundedJump(scope, index, targets, random.pick([...arms, end]))
    : [...bounded ? guard : [], ...dispatch];
  // Behind a bound, the index can be anything at all.
  const select = bounded && random.chance(0.15) ? [] : extractBits(scope, index, from, mask);
  return statement(...select, ...jump, ...bodies, `${end}:`);
}
