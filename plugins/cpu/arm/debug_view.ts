import { type CpuRegister, hex, type Slot } from "@backplane/emulator/plugin";
import { LR, modeName, PC, Psr, SP, THUMB_BIT } from "./bits.ts";
import type { Core } from "./core.ts";

/** The registers by the names that debuggers use. */
export function debugRegisters(core: Core): CpuRegister[] {
  const { ctx, registers } = core;
  const pc = (name: string): CpuRegister =>
    register(name, () => ctx.pc.value & ~THUMB_BIT, (address) => {
      ctx.pc.value = address & ~THUMB_BIT | ctx.pc.value & THUMB_BIT;
    });
  return [
    ...registers.general.map((slot) => slotRegister(slot.name, slot)),
    pc("r15"),
    slotRegister("sp", registers.general[SP]),
    slotRegister("lr", registers.general[LR]),
    pc("pc"),
    register("cpsr", () => registers.cpsr, (psr) => {
      registers.flags.nzcv = psr;
      core.setStatus(psr);
      ctx.pc.value = ctx.pc.value & ~THUMB_BIT | (psr & Psr.T ? THUMB_BIT : 0);
      ctx.checkInterrupts();
    }),
    slotRegister("spsr", registers.spsr),
    ...core.vfp?.registers ?? [],
  ];
}

/** The text of `info registers`, in QEMU's layout. */
export function describeRegisters({ ctx, registers, vfp }: Core): string {
  const { cpsr, general } = registers;
  let text = "";
  for (let n = 0; n <= PC; n++) {
    const value = n === PC ? ctx.pc.value & ~THUMB_BIT : general[n].value;
    text += `R${String(n).padStart(2, "0")}=${digits(value)}${n % 4 === 3 ? "\n" : " "}`;
  }
  const flags = [..."NZCV"].map((flag, index) => cpsr << index < 0 ? flag : "-").join("");
  text += `PSR=${digits(cpsr)} ${flags} ${cpsr & Psr.T ? "T" : "A"} ${modeName(cpsr)}32\n`;
  return text + (vfp?.describeRegisters() ?? "");
}

function digits(value: number): string {
  return hex(value).slice("0x".length);
}

function slotRegister(name: string, slot: Slot): CpuRegister {
  return register(name, () => slot.value, (value) => slot.value = value);
}

function register(name: string, read: () => number, write: (value: number) => void): CpuRegister {
  return {
    name,
    bits: 32,
    read: () => BigInt(read() >>> 0),
    write: (value) => write(Number(BigInt.asIntN(32, value))),
  };
}
