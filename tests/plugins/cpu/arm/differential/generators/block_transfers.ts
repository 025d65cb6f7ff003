/** Loads and stores of several registers: sections A3.12, A5.4 and A6.6 of the ARM ARM. */
import { type Statement, statement } from "../../../../../differential/program.ts";
import type { Weighted } from "../../../../../differential/random.ts";
import { HAZARD_EDGES } from "../memory_map.ts";
import { REGISTER_NAMES, registerList } from "../registers.ts";
import { type Base, freshBase, landmark, pickAlignment, sharedBase } from "./addresses.ts";
import { hex } from "./idioms.ts";
import type { Maker, Scope } from "./scope.ts";

/** The middle of a subpage, which is the least that can have permissions of its own. */
const HALF_SUBPAGE = 0x200;

/** A base from which a block aborts as a whole or not at all. In between, it is UNPREDICTABLE. */
export function blockBase(scope: Scope): Base {
  const plain = scope.random.chance(0.8);
  return sharedBase(scope, (pointer) => pointer.plain && pointer.alignment === 4) ??
    freshBase(
      scope,
      pickAlignment(scope, 4),
      landmark(scope, plain) + (plain ? 0 : HALF_SUBPAGE),
    );
}

function direction(scope: Scope): string {
  return scope.thumb ? "ia" : scope.random.pick(["ia", "ia", "db", "db", "ib", "da"]);
}

function loadMultiple(scope: Scope): Statement {
  const { setup, register } = blockBase(scope);
  const list = scope.random.subset(scope.free());
  const writesBack = !list.includes(register) && (scope.thumb || scope.random.chance(0.5));
  const name = `ldm${direction(scope)}${scope.when()}`;
  return statement(...setup, `${name} ${register}${writesBack ? "!" : ""}, ${registerList(list)}`);
}

/** A base that is written back may be stored only as the first register. */
function storeMultiple(scope: Scope): Statement | undefined {
  const { setup, register } = blockBase(scope);
  const list = scope.random.subset(REGISTER_NAMES.slice(0, scope.thumb ? 8 : 16));
  const writesBack = scope.thumb || scope.random.chance(0.5);
  if (writesBack && list.indexOf(register) > 0) return undefined;
  const name = `stm${direction(scope)}${scope.when()}`;
  return statement(...setup, `${name} ${register}${writesBack ? "!" : ""}, ${registerList(list)}`);
}

/**
 * A block that aborts part of the way. Which words it has moved by then is UNPREDICTABLE, so they
 * are first made the same in the registers and, where it can be written, in memory.
 */
function abortedMidway(scope: Scope): Statement | undefined {
  const { random } = scope;
  const base = scope.destination();
  const list = random.subset(scope.free().filter((name) => name !== base && /^r/.test(name)));
  if (list.length < 2 || !/^r/.test(base)) return undefined;
  const load = random.chance(0.5);
  return statement(
    `ldr ${base}, =${hex(random.pick(HAZARD_EDGES) - 4 * random.between(1, list.length - 1))}`,
    ...list.map((name, i) => `${load ? "ldr" : "str"} ${name}, [${base}, #${4 * i}]`),
    `${load ? "ldmia" : "stmia"} ${base}!, ${registerList(list)}`,
  );
}

/** Pushes some registers, and pops as many others. */
function shuffleThroughStack(scope: Scope): Statement | undefined {
  if (!scope.here.hasStack) return undefined;
  const popped = scope.random.subset(scope.free());
  const pushed = [...REGISTER_NAMES.slice(0, scope.thumb ? 8 : 13), "lr"];
  while (pushed.length > popped.length) pushed.splice(scope.random.below(pushed.length), 1);
  const when = scope.when();
  return statement(`push${when} ${registerList(pushed)}`, `pop${when} ${registerList(popped)}`);
}

/** From a mode with registers of its own, moves those of user mode. */
export function userBank(scope: Scope): Statement {
  const { random } = scope;
  const { setup, register } = blockBase(scope);
  const load = random.chance(0.5);
  const list = random.subset(load ? scope.free(REGISTER_NAMES.slice(0, 13)) : REGISTER_NAMES);
  const name = `${load ? "ldm" : "stm"}${direction(scope)}${scope.when()}`;
  // The next instruction may not touch a banked register.
  return statement(...setup, `${name} ${register}, ${registerList(list)}^`, "nop");
}

/** Saves registers around code that may overwrite them. */
export function withSavedRegisters(scope: Scope): Statement | undefined {
  if (!scope.here.hasStack) return undefined;
  const list = registerList(scope.random.subset(scope.free()));
  const body = scope.inner({ frameSize: 0 }).sequence();
  return statement(`push ${list}`, body, `pop ${list}`);
}

export const BLOCK_TRANSFERS: Weighted<Maker> = [
  [4, loadMultiple],
  [5, storeMultiple],
  [1, abortedMidway],
  [3, shuffleThroughStack],
];
