/** Status registers, modes, exception returns, interrupts and the system coprocessor. */
import { type Statement, statement } from "../../../../../differential/program.ts";
import type { Weighted } from "../../../../../differential/random.ts";
import { SWITCHED_DOMAIN } from "../memory_map.ts";
import {
  Mode,
  PSR_FIQ_MASKED,
  PSR_FLAGS,
  PSR_IRQ_MASKED,
  PSR_MASKED,
  PSR_THUMB,
} from "../registers.ts";
import { userBank } from "./block_transfers.ts";
import { hex, switchTo } from "./idioms.ts";
import type { Maker, Scope } from "./scope.ts";

const BANKED_MODES = [Mode.FIQ, Mode.IRQ, Mode.SUPERVISOR, Mode.ABORT, Mode.UNDEFINED];

function readStatus(scope: Scope, register = "cpsr"): Statement {
  return statement(`mrs${scope.when()} ${scope.destination()}, ${register}`);
}

/** Sets no reserved bit. User mode may name every field, because only its flags change. */
function writeFlags(scope: Scope, register = "cpsr"): Statement {
  const { random } = scope;
  const fields = random.pick(scope.here.mode === Mode.USER ? ["f", "fc", "fsxc"] : ["f", "fsx"]);
  const instruction = `msr${scope.when()} ${register}_${fields}`;
  if (random.chance(0.4)) return statement(`${instruction}, #${hex(random.word() & PSR_FLAGS)}`);
  const from = scope.source();
  const flags = scope.destination();
  return statement(`and ${flags}, ${from}, #${hex(PSR_FLAGS)}`, `${instruction}, ${flags}`);
}

/** An IRQ and a FIQ are always pending. Their handlers mask both again. */
function takeInterrupt(scope: Scope): Statement {
  const masks = scope.random.pick([0, PSR_IRQ_MASKED, PSR_FIQ_MASKED]);
  return statement(`msr${scope.when()} cpsr_c, #${hex(scope.here.mode | masks)}`);
}

/** In user mode, this and the next two are undefined instructions. */
function readSystemRegister(scope: Scope): Statement {
  const register = scope.random.pick(["c0, c0, 0", "c0, c0, 1", "c2, c0, 0", "c3, c0, 0"]);
  return statement(scope.random.weighted([
    [4, `mrc${scope.when()} p15, 0, ${scope.destination()}, ${register}`],
    [1, `mrc${scope.when()} p15, 0, APSR_nzcv, ${scope.random.pick(["c7, c10, 3", "c7, c14, 3"])}`],
  ]));
}

function maintainCaches(scope: Scope): Statement {
  const [byAddress, zero] = [scope.source(), scope.destination()];
  const { random } = scope;
  const instruction = `mcr${scope.when()} p15, 0`;
  if (random.chance(0.5)) {
    const operation = random.pick(["c7, c5, 1", "c7, c10, 1", "c7, c14, 1", "c8, c7, 1"]);
    return statement(`${instruction}, ${byAddress}, ${operation}`);
  }
  const operation = random.pick(["c7, c5, 0", "c7, c10, 4", "c8, c5, 0", "c8, c6, 0", "c8, c7, 0"]);
  return statement(`mov ${zero}, #0`, `${instruction}, ${zero}, ${operation}`);
}

/** Makes a domain inaccessible, a client or a manager, under pointers that may be in it. */
export function switchDomain(scope: Scope): Statement {
  const rights = scope.destination();
  return statement(
    `mov ${rights}, #${1 | scope.random.pick([0, 1, 3]) << 2 * SWITCHED_DOMAIN}`,
    `mcr${scope.when()} p15, 0, ${rights}, c3, c0, 0`,
  );
}

export const SYSTEM: Weighted<Maker> = [
  [5, readStatus],
  [4, writeFlags],
  [1, takeInterrupt],
  [1, readSystemRegister],
  [1, maintainCaches],
  [1, switchDomain],
];

/** What only a mode with registers of its own can do. */
export const BANKED: Weighted<Maker> = [
  [1, (scope) => scope.banked ? readStatus(scope, "spsr") : undefined],
  [2, (scope) => scope.banked ? writeFlags(scope, "spsr") : undefined],
  [2, (scope) => scope.banked ? userBank(scope) : undefined],
];

/** Goes back to system mode as a handler would, with new flags, and perhaps by way of Thumb. */
function exceptionReturn(scope: Scope): string[] {
  const { random } = scope;
  const [status, back] = [scope.destination("sp", "lr"), scope.label()];
  const thumb = random.chance(0.3);
  const jump = random.pick([
    [`adr lr, ${back}`, "movs pc, lr"],
    [`adr lr, ${back} + 4`, "subs pc, lr, #4"],
    ["add lr, pc, #0", `ldmia lr, {${status}, pc}^`, `.word ${hex(scope.word())}, ${back}`],
    ["add lr, pc, #4", "ldmda lr!, {pc}^", `.word 0, ${back}`],
  ]);
  return [
    `and ${status}, ${scope.source()}, #${hex(PSR_FLAGS)}`,
    `orr ${status}, #${hex(Mode.SYSTEM | PSR_MASKED | (thumb ? PSR_THUMB : 0))}`,
    `msr spsr_fsxc, ${status}`,
    ...jump,
    ...switchTo(thumb ? "thumb" : "arm"),
    `${back}:`,
    ...thumb ? ["bx pc", "nop", ".arm"] : [],
  ];
}

/** Runs some statements in a mode with registers of its own, none of which can be relied on. */
export function inOtherMode(scope: Scope): Statement | undefined {
  if (scope.thumb || scope.here.mode !== Mode.SYSTEM) return undefined;
  const mode = scope.random.pick(BANKED_MODES);
  const pointers = scope.here.pointers.filter(({ register }) =>
    mode !== Mode.FIQ || /^r[0-7]$/.test(register)
  );
  const inner = scope.inner({ mode, pointers, hasStack: false, frameSize: 0 });
  const leave = scope.random.chance(0.5)
    ? [`msr cpsr_c, #${hex(Mode.SYSTEM | PSR_MASKED)}`]
    : exceptionReturn(inner);
  const parts = [`msr cpsr_c, #${hex(mode | PSR_MASKED)}`, inner.sequence(6), ...leave];
  return { parts, dependents: /\b(sp|lr|spsr\w*|cpsr_c)\b|\^/ };
}
