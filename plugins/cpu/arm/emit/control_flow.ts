import type { Fields } from "@backplane/emulator/plugin";
import { LR } from "../bits.ts";
import type { Emitter, Word } from "./emitter.ts";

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

export function supervisorCall(e: Emitter): void {
  e.trap(e.helpers.supervisorCall);
}

export function breakpoint(e: Emitter): void {
  e.trap(e.helpers.breakpoint);
}

export function undefinedInstruction(e: Emitter): void {
  e.undefined();
}
