/** Loops of every shape. */
import { type Statement, statement } from "../../../../../differential/program.ts";
import { opposite } from "../registers.ts";
import { landmark, usingPointer } from "./addresses.ts";
import { ARM_ARITHMETIC, THUMB_ARITHMETIC } from "./arithmetic.ts";
import { maybeGoTo, test } from "./branches.ts";
import { branchIf, extractBits, hex, operation } from "./idioms.ts";
import type { Scope } from "./scope.ts";
import { fieldAccess } from "./single_transfers.ts";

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

/** Walks an array of structures, and meets the end of its page only once the loop is hot. */
export function arrayWalk(scope: Scope): Statement | undefined {
  const { random } = scope;
  const count = counter(scope);
  const register = count?.inner.keeper();
  if (!count || !register) return undefined;
  const pointer = { register, alignment: 4, plain: random.chance(0.3) };
  const inner = count.inner.pointing(pointer);
  const [stride, direction] = [4 * random.between(1, 8), random.pick([1, 1, -1])];
  const distance = stride * (count.iterations - random.below(3)) + 4 * random.below(4);
  const body = Array.from(
    { length: random.between(2, 6) },
    () => random.chance(0.7) ? fieldAccess(inner, register) : inner.statement(),
  );
  const top = scope.label();
  return usingPointer(
    pointer,
    `ldr ${register}, =${hex(landmark(scope, pointer.plain) - direction * distance)}`,
    ...count.setup,
    `${top}:`,
    body,
    operation(scope, direction > 0 ? "add" : "sub", register, `#${stride}`),
    `subs ${count.register}, #1`,
    ...branchIf(scope, "ne", top, [body]),
  );
}

/** Arithmetic that goes on for so long that time slices end in it, and any threshold is passed. */
export function longLoop(scope: Scope): Statement | undefined {
  const { random } = scope;
  const register = scope.keeper();
  if (!register || scope.here.repeats > 1) return undefined;
  const inner = scope.reserving(register);
  const makers = scope.thumb ? THUMB_ARITHMETIC : ARM_ARITHMETIC;
  const [first, second] = [0, 1].map(() =>
    Array.from({ length: random.between(1, 4) }, () => random.weighted(makers)(inner) ?? []).flat()
  );
  const [top, end] = [scope.label(), scope.label()];
  return statement(
    `ldr ${register}, =${random.between(500, 4000)}`,
    `${top}:`,
    first,
    `subs ${register}, #1`,
    `beq ${end}`,
    second,
    `b ${top}`,
    `${end}:`,
  );
}
