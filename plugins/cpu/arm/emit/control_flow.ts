import type { Fields } from "@backplane/emulator/plugin";
import { LR } from "../bits.ts";
import type { Emitter, Word } from "./emitter.ts";

const SEMIHOSTING_SVC = { arm: 0x12_3456, thumb: 0xab } as const;

/** Links and jumps. Both addresses name their instruction set in bit 0. */
export function call(e: Emitter, target: Word, returnTo: Word): void {
  e.write(LR, returnTo);
  e.ir.call(target, returnTo);
}

export function branchExchange(e: Emitter, { m }: Fields): void {
  e.branch(e.read(m), m === LR);
}

export function callExchange(e: Emitter, { m }: Fields): void {
  call(e, e.read(m), e.next());
}

export function supervisorCall(e: Emitter, { i }: Fields): void {
  const isForHost = i === (e.thumb ? SEMIHOSTING_SVC.thumb : SEMIHOSTING_SVC.arm);
  if (!isForHost || !callHost(e)) e.trap(e.helpers.supervisorCall);
}

/** Semihosting's other trap. Before ARMv8 it is otherwise undefined. */
export function semihostingHalt(e: Emitter): void {
  if (!callHost(e)) e.undefined();
}

export function breakpoint(e: Emitter): void {
  e.trap(e.helpers.breakpoint);
}

export function undefinedInstruction(e: Emitter): void {
  e.undefined();
}

/** Describes a semihosting call, if this mode may make one. */
function callHost(e: Emitter): boolean {
  const { semihost } = e.helpers;
  if (!semihost || !(e.privileged || e.core.ctx.semihosting?.userspace)) return false;
  e.ir.invoke(semihost);
  e.ir.leave(e.next());
  return true;
}
