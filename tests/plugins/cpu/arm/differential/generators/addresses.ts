/** Ways to come by a base register through which it is safe to store. */
import type { Part, Statement } from "../../../../../differential/program.ts";
import { ADDRESS, HAZARD_EDGES, MID_PAGE, REMAPPED_PAGE } from "../memory_map.ts";
import { extractBits, hex, loadByRun, operation } from "./idioms.ts";
import type { Pointer, Scope } from "./scope.ts";

/** A base register, and the lines that set it up. */
export interface Base extends Pointer {
  readonly setup: readonly string[];
  /** Whether it dies with the statement, which may then leave anything in it. */
  readonly disposable: boolean;
}

/** The most that `pointNear` strays from its landmark. */
const SPREAD = 64;

/** A place where a page ends. Beyond one that is not `plain`, accesses may abort. */
export function landmark({ random }: Scope, plain: boolean): number {
  if (plain) return ADDRESS.PLAIN + random.pick([0, 0x400, 0x800, 0x1000]);
  return random.chance(0.2) ? REMAPPED_PAGE : random.pick(HAZARD_EDGES);
}

/** Points a register near an address: at a constant, or where another register's bits say. */
export function pointNear(scope: Scope, pointer: Pointer, address: number): string[] {
  const { random } = scope;
  const { register, alignment } = pointer;
  const start = address - SPREAD / 2;
  if (random.chance(0.4)) {
    return [`ldr ${register}, =${hex(start + random.below(SPREAD / alignment) * alignment)}`];
  }
  const offset = extractBits(scope, register, scope.source(), SPREAD - alignment);
  const scratch = scope.destination(register);
  return [
    ...offset,
    `ldr ${scratch}, =${hex(start)}`,
    operation(scope, "add", register, register, scratch),
  ];
}

/** A base that is made for one statement, near `address`. */
export function freshBase(scope: Scope, alignment: number, address: number): Base {
  const plain = Math.abs(address - ADDRESS.PLAIN) < 0x10_0000;
  const pointer = { register: scope.destination(), alignment, plain };
  return { ...pointer, setup: pointNear(scope, pointer, address), disposable: true };
}

/** The pointer of an enclosing statement, most of the time, if one is good enough. */
export function sharedBase(scope: Scope, suits: (pointer: Pointer) => boolean): Base | undefined {
  const choices = scope.here.pointers.filter((pointer) =>
    suits(pointer) && (!scope.thumb || /^r[0-7]$/.test(pointer.register))
  );
  if (choices.length === 0 || scope.random.chance(0.15)) return undefined;
  return { ...scope.random.pick(choices), setup: [], disposable: false };
}

/** The alignment to give an address that should have `natural`: now and then, none. */
export function pickAlignment(scope: Scope, natural: number): number {
  return scope.random.chance(0.12) ? 1 : natural;
}

/** Points at harmless memory until the code has been compiled for that, and then at a hazard. */
export function pointAtLateHazard(scope: Scope, { register, alignment }: Pointer): string[] {
  const stray = scope.random.between(-SPREAD / 4 / alignment, 4) * alignment;
  return loadByRun(scope, register, { early: MID_PAGE, late: hex(landmark(scope, false) + stray) });
}

/** The statements that use a pointer, after the lines that set it up. */
export function usingPointer({ register }: Pointer, ...parts: Part[]): Statement {
  return { parts, dependents: new RegExp(`\\b${register}\\b`) };
}

/** Keeps a pointer in a register, so that neighbouring accesses share it. */
export function withPointer(scope: Scope): Statement | undefined {
  const register = scope.keeper();
  if (!register) return undefined;
  const plain = scope.random.chance(0.55);
  const pointer = { register, plain, alignment: scope.random.pick([4, 4, 4, 4, 4, 4, 2, 1]) };
  const setup = plain || scope.random.chance(0.4)
    ? pointNear(scope, pointer, landmark(scope, plain))
    : pointAtLateHazard(scope, pointer);
  return usingPointer(pointer, ...setup, scope.pointing(pointer).sequence(8));
}

/** Makes room on the stack for locals. */
export function withFrame(scope: Scope): Statement | undefined {
  if (!scope.here.hasStack) return undefined;
  const frameSize = 4 * scope.random.between(2, 24);
  const body = scope.inner({ frameSize }).sequence(8);
  return { parts: [`sub sp, #${frameSize}`, body, `add sp, #${frameSize}`], dependents: /\bsp\b/ };
}

/** Parks the stack pointer in another register, so that sp takes part in anything. */
export function withoutStack(scope: Scope): Statement | undefined {
  const parking = scope.keeper();
  if (!parking || !scope.here.hasStack) return undefined;
  const body = scope.reserving(parking).inner({ hasStack: false, frameSize: 0 }).sequence();
  return { parts: [`mov ${parking}, sp`, body, `mov sp, ${parking}`], dependents: /\bsp\b/ };
}
