/** What the random CPU does outside its instructions, shared by the plugin and the reference. */
import { DATA_START, PAGE, PROGRAM_START, PROGRAM_WORDS } from "./instructions.ts";

export const RAM_SIZE = 8 * PAGE;
export const DEVICE_AT = 0x10_0000;
export const BASES = { i32: 0x8000_0000n, i64: 0xffff_8001_ffff_e000n };

export function createSystem({ state, pc, flushTlb }) {
  const base = BASES[state.addressType];
  let isRemapped = false;
  return {
    base,
    /** The second page of code and the first of data each have a double that `remap` swaps in. */
    translate(address, intent) {
      const offset = Number(BigInt.asIntN(64, address - base));
      const pages = [0, isRemapped ? 5 : 1, isRemapped ? 6 : 3, 2, 4, DEVICE_AT / PAGE];
      const page = pages[Math.floor(offset / PAGE)];
      const executable = offset < DATA_START;
      const writable = page !== 4;
      if (page === undefined || intent === "write" && !writable) return undefined;
      if (intent === "execute" && !executable) return undefined;
      return {
        physical: page * PAGE + offset % PAGE,
        pageSize: PAGE,
        readable: true,
        writable,
        executable,
      };
    },
    takeFault({ cause, intent, address }) {
      state.faults.value = Math.imul(state.faults.value, 31) + cause.length + intent.length +
        Number(address & 0xffffn);
      pc.bits = intent === "execute" ? base + BigInt(PROGRAM_START) : pc.bits + 4n;
    },
    start() {
      pc.bits = state.link.bits = base + BigInt(PROGRAM_START);
      for (const pointer of state.pointers) pointer.bits = base + BigInt(DATA_START + 64);
    },
    mix(narrow, wide) {
      state.i32[1].value ^= state.i32[2].value;
      return narrow + Number(BigInt.asIntN(32, wide >> 7n)) | 0;
    },
    remap() {
      isRemapped = !isRemapped;
      flushTlb();
    },
  };
}

/** Reads as a function of its address, and ignores writes, so that a repeated access is harmless. */
export const deviceByte = (offset) => offset * 7 + 3 & 0xff;

/** Outside the program every instruction is a jump back to its start. */
export function isInProgram(at) {
  return at >= PROGRAM_START && at < PROGRAM_START + 4 * PROGRAM_WORDS;
}

/** Where an instruction lies, which its page offset tells, since a program is shorter than a page. */
export function placeOf(pageOffset) {
  return pageOffset >= PAGE / 2 ? pageOffset : PAGE + pageOffset;
}
