import type { Fields } from "@backplane/emulator/plugin";
import { signExtend, THUMB_BIT } from "../bits.ts";
import { call } from "../emit/control_flow.ts";
import type { Emitter } from "../emit/emitter.ts";

export function branch({ ir }: Emitter, { i }: Fields): void {
  ir.jump(ir.pc(distance(i)));
}

export function branchWithLink(e: Emitter, { i }: Fields): void {
  call(e, e.ir.pc(distance(i)), e.next());
}

export function callThumb(e: Emitter, { i, h }: Fields): void {
  call(e, e.ir.pc(distance(i) + 2 * h + THUMB_BIT), e.next());
}

function distance(words: number): number {
  return 8 + 4 * signExtend(words, 24);
}
