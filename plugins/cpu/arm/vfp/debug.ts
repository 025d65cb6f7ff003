import type { CpuRegister } from "@backplane/emulator/plugin";
import type { VfpHost } from "./contract.ts";
import { FPEXC_ENABLED, FPSID, type VfpState } from "./state.ts";

/** The registers as debuggers see them. */
export function debugRegisters(state: VfpState, host: VfpHost): CpuRegister[] {
  const data = [...state.doubles, ...state.singles].map(({ format, slot }): CpuRegister => ({
    name: slot.name,
    bits: 8 * format.bytes,
    read: () => slot.bits,
    write: (value) => slot.bits = BigInt.asUintN(8 * format.bytes, value),
  }));
  const control = (name: string, read: () => number, write: (value: number) => void) => ({
    name,
    bits: 32,
    read: (): bigint => BigInt(read() >>> 0),
    write(value: bigint): void {
      write(Number(BigInt.asIntN(32, value)));
      host.updateMode();
    },
  });
  return [
    ...data,
    control("fpsid", () => FPSID, () => {}),
    control("fpscr", () => state.readFpscr(), (value) => state.writeFpscr(value)),
    control("fpexc", () => state.fpexc.value, (value) => state.fpexc.value = value & FPEXC_ENABLED),
  ];
}

/** The unit's lines of `info registers`, laid out as QEMU's are. */
export function describeRegisters(state: VfpState): string {
  const word = (value: number): string => (value >>> 0).toString(16).padStart(8, "0");
  const index = (n: number): string => String(n).padStart(2, "0");
  const lines = state.doubles.map(({ slot }, n) => {
    const low = word(slot.value);
    const high = word(slot.high);
    return `s${index(2 * n)}=${low} s${index(2 * n + 1)}=${high} d${index(n)}=${high}${low}\n`;
  });
  return `${lines.join("")}FPSCR: ${word(state.readFpscr())}\n`;
}
