/** Forward branches, loops of every shape, and jump tables. */
import { type Part, type Statement, statement } from "../../../../../differential/program.ts";
import { opposite } from "../registers.ts";
import { immediate } from "./arithmetic.ts";
import { addressOf, branchIf, extractBits, operation } from "./idioms.ts";
import type { Scope } from "./scope.ts";

/** Mostly a comparison, and otherwise nothing, so that a branch reads older flags. */
function test(scope: Scope): string[] {
  const [left, right] = [scope.source(), scope.source()];
  return scope.random.pick([
    [],
    [`cmp ${left}, ${right}`],
    [`cmp ${left}, #${immediate(scope, 0, 255)}`],
    [`${scope.random.pick(["tst", "cmn"])} ${left}, ${right}`],
  ]);
}

/** Branches to a label on some condition. */
function maybeGoTo(scope: Scope, label: string, span: Part[]): string[] {
  return [...test(scope), ...branchIf(scope, scope.condition(), label, span)];
}

export function conditional(scope: Scope): Statement {
  const [otherwise, end] = [scope.label(), scope.label()];
  const then = scope.inner().sequence();
  const head = [...maybeGoTo(scope, otherwise, [then]), then];
  if (scope.random.chance(0.5)) return statement(...head, `${otherwise}:`);
  return statement(...head, `b ${end}`, `${otherwise}:`, scope.inner().sequence(), `${end}:`);
}

/** A register that counts down a loop's iterations, and the scope in which it does. */
export interface Counter {
  readonly register: string;
  readonly iterations: number;
  readonly setup: readonly string[];
  readonly inner: Scope;
}

/** Starts at a constant, or at what another register says; never above `iterations`. */
export function counter(scope: Scope): Counter | undefined {
  const register = scope.keeper();
  const iterations = scope.iterations();
  if (!register || iterations < 2) return undefined;
  const mask = 2 ** Math.floor(Math.log2(iterations)) - 1;
  const setup = scope.random.chance(0.7) ? [operation(scope, "mov", register, `#${iterations}`)] : [
    ...extractBits(scope, register, scope.source(), mask),
    operation(scope, "add", register, "#1"),
  ];
  const inner = scope.reserving(register).inner({ repeats: scope.here.repeats * iterations });
  return { register, iterations, setup, inner };
}

/** A loop that tests at the bottom, with perhaps a `break` or a second way in. */
export function countedLoop(scope: Scope): Statement | undefined {
  const count = counter(scope);
  if (!count) return undefined;
  const { random } = scope;
  const { register, inner } = count;
  const [top, middle, end] = [scope.label(), scope.label(), scope.label()];
  const halves = [inner.sequence(), inner.sequence()];
  const upwards = random.chance(0.3);
  const step = upwards
    ? [operation(scope, "add", register, "#1"), `cmp ${register}, #${count.iterations}`]
    : [`subs ${register}, #1`];
  const again = random.pick(upwards ? ["ne", "lt", "cc"] : ["ne", "gt", "hi"]);
  return statement(
    ...upwards ? [operation(scope, "mov", register, "#0")] : count.setup,
    ...random.chance(0.25) ? maybeGoTo(scope, middle, halves) : [],
    `${top}:`,
    halves[0],
    ...random.chance(0.2) ? maybeGoTo(scope, end, halves) : [],
    `${middle}:`,
    halves[1],
    ...step,
    ...branchIf(scope, again, top, halves),
    `${end}:`,
  );
}

/** A loop that leaves from its middle, so that the body's flags live across the back edge. */
export function loopAndAHalf(scope: Scope): Statement | undefined {
  const count = counter(scope);
  if (!count) return undefined;
  const [top, end] = [scope.label(), scope.label()];
  const [first, second] = [count.inner.sequence(), count.inner.sequence()];
  return statement(
    ...count.setup,
    `${top}:`,
    first,
    `subs ${count.register}, #1`,
    ...branchIf(scope, "eq", end, [second]),
    second,
    `b ${top}`,
    `${end}:`,
  );
}

/** A loop whose counter lives on the stack, as in code that is short of registers. */
export function spilledLoop(scope: Scope): Statement | undefined {
  const iterations = scope.iterations();
  if (!scope.here.hasStack || iterations < 2) return undefined;
  const body = scope.inner({ frameSize: 0, repeats: scope.here.repeats * iterations }).sequence(6);
  const [top, scratch] = [scope.label(), scope.destination()];
  return statement(
    operation(scope, "mov", scratch, `#${iterations}`),
    `push {${scratch}}`,
    `${top}:`,
    body,
    `ldr ${scratch}, [sp]`,
    `subs ${scratch}, #1`,
    `str ${scratch}, [sp]`,
    ...branchIf(scope, "ne", top, [body]),
    "add sp, #4",
  );
}

/** Blocks that branch among themselves at random: mostly irreducible. Going back costs a count. */
export function tangle(scope: Scope): Statement | undefined {
  const count = counter(scope);
  if (!count) return undefined;
  const blocks = Array.from({ length: scope.random.between(3, 6) }, () => count.inner.sequence(2));
  const labels = [...blocks, "the end"].map(() => scope.label());
  const span = [...blocks, ...blocks.flatMap(() => ["test", "skip", "count", "branch"])];
  const leave = (from: number): string[] => {
    const to = scope.random.below(labels.length);
    if (to > from) return maybeGoTo(scope, labels[to], span);
    return [
      ...test(scope),
      `b${opposite(scope.condition())} ${labels[from + 1]}`,
      `subs ${count.register}, #1`,
      ...branchIf(scope, "gt", labels[to], span),
    ];
  };
  return statement(
    ...count.setup,
    ...leave(-1),
    ...blocks.flatMap((block, i) => [`${labels[i]}:`, block, ...leave(i)]),
    `${labels.at(-1)}:`,
  );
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
