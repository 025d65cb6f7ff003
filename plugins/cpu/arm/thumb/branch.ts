import type { Fields } from "@backplane/emulator/plugin";
import { LR, PC, signExtend, THUMB_BIT } from "../bits.ts";
import { call } from "../emit/control_flow.ts";
import type { Emitter } from "../emit/emitter.ts";

export function branch({ ir }: Emitter, { i }: Fields): void {
  ir.jump(ir.pc(4 + 2 * signExtend(i, 11)));
}

export function branchIf({ ir, flags }: Emitter, { c, i }: Fields): void {
  ir.when(flags.test(ir, c), () => ir.jump(ir.pc(4 + 2 * signExtend(i, 8))));
}

/** The first half of BL or BLX, which leaves the high part of the target in the link register. */
export function callPrefix(e: Emitter, { i }: Fields): void {
  e.write(LR, e.ir.add(e.read(PC), signExtend(i, 11) << 12));
}

export function callSuffix(e: Emitter, { i }: Fields): void {
  call(e, e.ir.or(e.offsetFrom(LR, 2 * i), THUMB_BIT), e.next());
}

export function callArmSuffix(e: Emitter, { i }: Fields): void {
  call(e, e.ir.and(e.offsetFrom(LR, 4 * i), ~3), e.next());
}

export function callPair(e: Emitter, { i }: Fields): void {
  call(e, e.ir.pc(4 + 2 * signExtend(i, 22)), e.ir.pc(4));
}

export function callArmPair(e: Emitter, { i }: Fields): void {
  call(e, e.offsetFrom(PC, 4 * signExtend(i, 21)), e.ir.pc(4));
}
