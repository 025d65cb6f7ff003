import { type Fields, hex } from "@backplane/emulator/plugin";
import { PC } from "../bits.ts";
import type { Emitter } from "../emit/emitter.ts";
import type { CoprocessorRegister } from "../system/coprocessor_registers.ts";

export function floatingPoint(e: Emitter): void {
  if (!e.core.vfp?.decode(e.ir, e.word >>> 0, e.mode)) e.undefined();
}

export function readCoprocessor(e: Emitter, f: Fields): void {
  const register = findRegister(e, f);
  if (!register?.read || !(e.privileged || register.public)) return e.undefined();
  const value = register.read(e.ir);
  if (value === undefined) return;
  if (f.d === PC) e.flags.write(e.ir, value);
  else e.write(f.d, value);
}

export function writeCoprocessor(e: Emitter, f: Fields): void {
  const register = findRegister(e, f);
  if (!register?.write || !e.privileged) return e.undefined();
  register.write(e.ir, e.read(f.d));
}

function findRegister(e: Emitter, { p, n, a, m, b }: Fields): CoprocessorRegister | undefined {
  const register = e.coprocessors.find({ cp: p, crn: n, opc1: a, crm: m, opc2: b });
  if (register === undefined) {
    const name = `p${p}, ${a}, c${n}, c${m}, ${b}`;
    e.core.ctx.log.unimplemented(`coprocessor register ${name}, in instruction ${hex(e.word)}`);
  }
  return register;
}
