import type { Slot } from "@backplane/emulator/plugin";
import { FP, PC, ProcessorMode, Psr, SP } from "../bits.ts";
import { FIRST_FIQ_REGISTER } from "../registers.ts";
import type { Emitter, Word } from "./emitter.ts";

/** An LDM or STM, in either instruction set. */
export interface BlockTransfer {
  readonly base: number;
  /** A bit for each register. */
  readonly list: number;
  readonly increment: boolean;
  /** Whether the address moves before each word, or after it. */
  readonly before: boolean;
  readonly writeBack: boolean;
  /** The `^`: user mode's registers, or in a load with the PC, a return from an exception. */
  readonly caret: boolean;
}

export function storeMultiple(e: Emitter, transfer: BlockTransfer): void {
  if (!isDefined(e, transfer)) return e.undefined();
  const { base, list, caret } = transfer;
  let offset = lowestOffset(transfer);
  for (let rest = list; rest !== 0; rest &= rest - 1, offset += 4) {
    const n = lowestRegister(rest);
    const value = caret ? readUserRegister(e, n) : e.read(n);
    e.ir.store(e.accesses.block, e.offsetFrom(base, offset), value);
  }
  writeBack(e, transfer);
}

export function loadMultiple(e: Emitter, transfer: BlockTransfer): void {
  const { base, list, caret } = transfer;
  const userBank = caret && !(list & 1 << PC);
  if (!isDefined(e, transfer) || userBank && transfer.writeBack) return e.undefined();
  const values: Word[] = [];
  for (
    let rest = list, offset = lowestOffset(transfer);
    rest !== 0;
    rest &= rest - 1, offset += 4
  ) {
    values.push(e.ir.load(e.accesses.block, e.offsetFrom(base, offset)));
  }
  writeBack(e, transfer);
  for (let rest = list, index = 0; rest !== 0; rest &= rest - 1, index++) {
    const n = lowestRegister(rest);
    if (userBank) writeUserRegister(e, n, values[index]);
    else if (caret && n === PC) e.returnFromException(values[index]);
    else e.writeLoaded(n, values[index], base === SP || base === FP);
  }
}

/** These cases are unpredictable, and QEMU takes them as undefined. */
function isDefined(e: Emitter, { base, list, caret }: BlockTransfer): boolean {
  return list !== 0 && base !== PC && (e.privileged || !caret);
}

function lowestRegister(list: number): number {
  return 31 - Math.clz32(list & -list);
}

function byteCount(list: number): number {
  let bytes = 0;
  for (let rest = list; rest !== 0; rest &= rest - 1) bytes += 4;
  return bytes;
}

function lowestOffset({ list, increment, before }: BlockTransfer): number {
  return increment ? (before ? 4 : 0) : (before ? 0 : 4) - byteCount(list);
}

function writeBack(e: Emitter, { base, list, increment, writeBack }: BlockTransfer): void {
  if (writeBack) e.write(base, e.offsetFrom(base, increment ? byteCount(list) : -byteCount(list)));
}

function readUserRegister(e: Emitter, n: number): Word {
  if (n < FIRST_FIQ_REGISTER || n === PC) return e.read(n);
  return e.ir.select(isBankedAway(e, n), e.ir.get(restingPlace(e, n)), e.read(n));
}

function writeUserRegister(e: Emitter, n: number, value: Word): void {
  if (n < FIRST_FIQ_REGISTER) return e.write(n, value);
  const { ir } = e;
  const away = isBankedAway(e, n);
  const resting = restingPlace(e, n);
  ir.put(resting, ir.select(away, value, ir.get(resting)));
  e.write(n, ir.select(away, e.read(n), value));
}

/** Whether the current mode, which is privileged, has its own version of r8 to r14. */
function isBankedAway({ ir, core }: Emitter, n: number): Word {
  const mode = ir.and(ir.get(core.registers.status), Psr.MODE);
  return n < SP ? ir.eq(mode, ProcessorMode.fiq) : ir.ne(mode, ProcessorMode.sys);
}

function restingPlace({ core }: Emitter, n: number): Slot<"i32"> {
  const { hiddenHigh, userBank } = core.registers;
  if (n < SP) return hiddenHigh[n - FIRST_FIQ_REGISTER];
  return n === SP ? userBank.sp : userBank.lr;
}
