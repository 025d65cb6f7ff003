/** Calls, returns and interworking, in the ways that compilers use and in those that they do not. */
import {
  type Part,
  type Sequence,
  type Statement,
  statement,
} from "../../../../../differential/program.ts";
import { ADDRESS, LIBRARY, UNMAPPED_PAGE } from "../memory_map.ts";
import { registerList } from "../registers.ts";
import { counter } from "./loops.ts";
import { addressOf, fitsThumb, hex, otherSet, switchTo } from "./idioms.ts";
import type { InstructionSet, Scope } from "./scope.ts";

/** Code of one instruction set cannot be lifted into the other. */
const EVERYTHING = /./;

/** Continues at a label, in any way that can enter `isa`. */
function exchange(scope: Scope, label: string, isa: InstructionSet): string[] {
  const { random } = scope;
  const via = scope.destination();
  const load = addressOf(scope, via, label, isa);
  const ways = [[...load, `bx ${via}`], [...load, `bx ${via}`]];
  if (scope.here.hasStack) ways.push([...load, `push {${via}}`, "pop {pc}"]);
  if (scope.free(["lr"]).length > 0) ways.push([`blx ${label}`], [...load, `blx ${via}`]);
  if (scope.thumb) ways.push([".balign 4", "bx pc", "nop", ".arm", `b ${label}`]);
  else ways.push([`ldr pc, =${label} + 1`], [...load, `bxj ${via}`]);
  return random.pick(ways);
}

/** Runs some statements in the other instruction set. */
export function interwork(
  scope: Scope,
  fill = (inner: Scope): Sequence => inner.sequence(8),
): Statement | undefined {
  const inner = scope.inner({ isa: otherSet(scope) });
  const [there, back] = [scope.label(), scope.label()];
  const visit = [`${there}:`, fill(inner), ...exchange(inner, back, scope.here.isa)];
  if (!fitsThumb(visit)) return undefined;
  const parts = [
    ...exchange(scope, there, inner.here.isa),
    ...switchTo(inner.here.isa),
    ...visit,
    ...switchTo(scope.here.isa),
    `${back}:`,
  ];
  return { parts, dependents: EVERYTHING };
}

/** A function's entry point. */
interface Callee {
  readonly label: string;
  readonly isa: InstructionSet;
}

function call(scope: Scope, { label, isa }: Callee): string[] {
  const via = scope.destination("lr");
  const load = addressOf(scope, via, label, isa);
  const direct = isa === scope.here.isa ? `bl${scope.when()} ${label}` : `blx ${label}`;
  return scope.random.weighted([
    [6, [direct]],
    [2, [...load, `blx${scope.when()} ${via}`]],
    [scope.thumb ? 0 : 1, [...load, "mov lr, pc", `bx ${via}`]],
  ]);
}

/** Returns from a function that has lr intact. `mov` stays in its instruction set. */
function returnByLink(scope: Scope, exchanges: boolean, when = ""): string {
  return exchanges || scope.random.chance(0.7) ? `bx${when} lr` : `mov${when} pc, lr`;
}

function leafBody(scope: Scope, exchanges: boolean): Part[] {
  const inner = scope.reserving("lr");
  const early = scope.thumb ? [] : [returnByLink(scope, exchanges, scope.condition())];
  return [inner.sequence(3), ...scope.random.chance(0.4) ? [...early, inner.sequence(2)] : []];
}

/** Saves lr and some more, and gives the lines that restore all but the return address too. */
function framedBody(scope: Scope): { parts: Part[]; saved: string[] } {
  const candidates = scope.free().filter((name) => name !== "lr");
  const saved = scope.random.chance(0.2) ? [] : scope.random.subset(candidates);
  const parts: Part[] = [`push ${registerList([...saved, "lr"])}`, scope.sequence()];
  if (!scope.thumb && scope.random.chance(0.3)) {
    parts.push(`pop${scope.condition()} ${registerList([...saved, "pc"])}`, scope.sequence(2));
  }
  return { parts, saved };
}

/** A function that returns at its end, or else goes on to `tail`. */
function functionBody(scope: Scope, exchanges: boolean, tail?: string): Part[] {
  const { random } = scope;
  const finish = tail ? `b ${tail}` : returnByLink(scope, exchanges);
  if (random.chance(0.45)) return [...leafBody(scope, exchanges), finish];
  const { parts, saved } = framedBody(scope);
  if (!tail && random.chance(0.75)) return [...parts, `pop ${registerList([...saved, "pc"])}`];
  if (!scope.thumb) return [...parts, `pop ${registerList([...saved, "lr"])}`, finish];
  const via = scope.destination();
  const restore = saved.length > 0 ? [`pop ${registerList(saved)}`] : [];
  return [
    ...parts,
    ...restore,
    `pop {${via}}`,
    ...tail ? [`mov lr, ${via}`, finish] : [`bx ${via}`],
  ];
}

/** Puts a definition before or after the code that uses it, with a branch around it. */
function defining(scope: Scope, callee: Callee, body: Part[], uses: Part[]): Statement | undefined {
  if (!fitsThumb(body)) return undefined;
  const past = scope.label();
  const definition = [
    `b ${past}`,
    ...switchTo(callee.isa),
    `${callee.label}:`,
    ...body,
    ...switchTo(scope.here.isa),
    `${past}:`,
  ];
  const parts = scope.random.chance(0.5) ? [...definition, ...uses] : [...uses, ...definition];
  return { parts, dependents: callee.isa === scope.here.isa ? undefined : EVERYTHING };
}

/** A function, perhaps with a tail call to a second, and up to three calls of it. */
export function functionAndCalls(scope: Scope): Statement | undefined {
  const { random, here } = scope;
  if (!scope.mayCall) return undefined;
  const callee = { label: scope.label(), isa: random.chance(0.75) ? here.isa : otherSet(scope) };
  const exchanges = callee.isa !== here.isa;
  const calls = scope.iterations() < 3 ? 1 : random.between(1, 3);
  const inner = scope.inner({ isa: callee.isa, frameSize: 0, repeats: here.repeats * calls });
  const tail = random.chance(0.15) ? scope.label() : undefined;
  const body = [
    ...functionBody(inner, exchanges, tail),
    ...tail ? [`${tail}:`, ...functionBody(inner, exchanges)] : [],
  ];
  const uses = Array.from({ length: calls }, (_, i) => [
    ...i > 0 ? [scope.inner().sequence(2)] : [],
    ...call(scope, callee),
  ]);
  return defining(scope, callee, body, uses.flat());
}

export function recursion(scope: Scope): Statement | undefined {
  const count = scope.mayCall ? counter(scope) : undefined;
  if (!count) return undefined;
  const inner = count.inner.inner({ frameSize: 0 });
  const callee = { label: scope.label(), isa: scope.here.isa };
  const [saved, bottom] = [inner.destination("lr"), scope.label()];
  const body = [
    `push {${saved}, lr}`,
    inner.sequence(2),
    `subs ${count.register}, #1`,
    `beq ${bottom}`,
    ...call(inner, callee),
    `${bottom}:`,
    inner.sequence(2),
    `pop {${saved}, pc}`,
  ];
  return defining(scope, callee, body, [...count.setup, ...call(count.inner, callee)]);
}

/** A function that, on some condition, returns past the instruction after its call. */
export function skippingReturn(scope: Scope): Statement | undefined {
  if (!scope.mayCall) return undefined;
  const inner = scope.inner({ frameSize: 0 });
  const callee = { label: scope.label(), isa: scope.here.isa };
  const [link, plain] = [scope.destination("lr"), scope.label()];
  const add = scope.thumb ? "adds" : "add";
  const body = [
    "push {lr}",
    inner.sequence(2),
    `b${scope.condition()} ${plain}`,
    `ldr ${link}, [sp]`,
    `${add} ${link}, #${scope.thumb ? 2 : 4}`,
    `str ${link}, [sp]`,
    `${plain}:`,
    ...scope.random.chance(0.5) ? ["pop {pc}"] : [`pop {${link}}`, `mov lr, ${link}`, "bx lr"],
  ];
  const skipped = `${add} ${scope.destination()}, #1`;
  return defining(scope, callee, body, [...call(scope, callee), skipped]);
}

/** An inner function that, on some condition, returns for its caller too, as `longjmp` does. */
export function unwindingReturn(scope: Scope): Statement | undefined {
  if (!scope.mayCall) return undefined;
  const inner = scope.inner({ frameSize: 0 });
  const [outer, nested] = [0, 1].map(() => ({ label: scope.label(), isa: scope.here.isa }));
  const plain = scope.label();
  const body = [
    "push {lr}",
    ...call(inner, nested),
    inner.sequence(2),
    "pop {pc}",
    `${nested.label}:`,
    "push {lr}",
    inner.sequence(2),
    `b${scope.condition()} ${plain}`,
    "add sp, #4",
    `${plain}:`,
    "pop {pc}",
  ];
  return defining(scope, outer, body, call(scope, outer));
}

/** A call that only reads the PC, and never returns. */
export function callToNext(scope: Scope): Statement | undefined {
  if (scope.free(["lr"]).length === 0) return undefined;
  const next = scope.label();
  return statement(`bl${scope.when()} ${next}`, `${next}:`);
}

/** A call whose first fetch aborts. The handler returns from it. */
export function callToNowhere(scope: Scope): Statement | undefined {
  if (!scope.mayCall) return undefined;
  const via = scope.destination();
  const address = UNMAPPED_PAGE + 4 * scope.random.below(1024) + scope.random.pick([0, 1, 3]);
  return statement(`ldr ${via}, =${hex(address)}`, `blx${scope.when()} ${via}`);
}

/** Calls into a page that an SVC may replace. From the window, a relative call would miss it. */
export function callToLibrary(scope: Scope): Statement | undefined {
  if (!scope.mayCall || scope.free(["r0"]).length === 0) return undefined;
  const { witness } = scope.plan;
  const address = hex(scope.random.pick(Object.values(LIBRARY)));
  const via = scope.destination();
  const call = scope.thumb || scope.random.chance(0.3)
    ? [`ldr ${via}, =${address}`, `blx ${via}`]
    : [`cmp pc, #${hex(ADDRESS.WINDOW)}`, `bllo ${address}`];
  const again = scope.random.chance(0.5) ? [`svc${scope.when()} 0`, ...call] : [];
  return statement(...call, `add ${witness}, r0`, ...again, `add ${witness}, r0`);
}

/** Calls nested too deeply for a host's stack. They share one return address, so they need none. */
export function deepRecursion(scope: Scope): Statement | undefined {
  const depth = scope.keeper();
  if (!depth || scope.thumb || !scope.mayCall || scope.here.repeats > 1) return undefined;
  const { witness } = scope.plan;
  const [entry, deepest] = [scope.label(), 256 * scope.random.between(1, 12)];
  return statement(
    `mov ${depth}, #${deepest}`,
    `${entry}: add ${witness}, ${depth}, ${witness}, ror #27`,
    `subs ${depth}, #1`,
    `blne ${entry}`,
    `add ${depth}, #1`,
    `cmp ${depth}, #${deepest}`,
    `eor ${witness}, ${depth}, ${witness}, ror #27`,
    "bxlo lr",
  );
}
