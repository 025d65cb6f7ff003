import type { Access, Fields } from "@backplane/emulator/plugin";
import { DecodeMode, SP } from "../bits.ts";
import { accessesIn, type Width } from "../emit/accesses.ts";
import { type BlockTransfer, loadMultiple, storeMultiple } from "../emit/block_transfer.ts";
import type { Emitter, Word } from "../emit/emitter.ts";
import type { Emit } from "../emit/instruction.ts";
import { shiftByField } from "../emit/shifter.ts";

/**
 * Base `n` with an offset added, or without `u`, subtracted. With `p` that is the address, and `w`
 * writes it back. Without `p` it is always written back, and `w` makes the access as user mode.
 */
type Indexed = (e: Emitter, fields: Fields) => Word;

export const BY_IMMEDIATE: Indexed = (e, { n, u, i }) => e.offsetFrom(n, u ? i : 0 - i);

export const BY_REGISTER: Indexed = (e, f) => index(e, f, e.read(f.m));

export const BY_SCALED: Indexed = (e, f) => index(e, f, shiftByField(e, e.read(f.m), f.t, f.i));

export function load(width: Width, indexed: Indexed): Emit {
  return (e, f) => {
    const access = accessFor(e, f, width);
    const moved = indexed(e, f);
    const value = e.ir.load(access, f.p ? moved : e.read(f.n));
    writeBack(e, f, moved);
    e.writeLoaded(f.d, value, f.n === SP);
  };
}

export function store(width: Width, indexed: Indexed): Emit {
  return (e, f) => {
    const access = accessFor(e, f, width);
    const moved = indexed(e, f);
    e.ir.store(access, f.p ? moved : e.read(f.n), e.read(f.d));
    writeBack(e, f, moved);
  };
}

export function loadPair(indexed: Indexed): Emit {
  return pair(indexed, (e, d, address) => {
    const first = e.ir.load(e.accesses.block, address);
    const second = e.ir.load(e.accesses.block, e.ir.add(address, 4));
    e.write(d, first);
    e.write(d + 1, second);
  });
}

export function storePair(indexed: Indexed): Emit {
  return pair(indexed, (e, d, address) => {
    e.ir.store(e.accesses.block, address, e.read(d));
    e.ir.store(e.accesses.block, e.ir.add(address, 4), e.read(d + 1));
  });
}

export function swap(width: Width): Emit {
  return (e, { n, d, m }) => {
    const old = e.ir.load(e.accesses[width], e.read(n));
    e.ir.store(e.accesses[width], e.read(n), e.read(m));
    e.write(d, old);
  };
}

export function loadBlock(e: Emitter, f: Fields): void {
  loadMultiple(e, blockTransfer(f));
}

export function storeBlock(e: Emitter, f: Fields): void {
  storeMultiple(e, blockTransfer(f));
}

/** There is no cache to warm. */
export function preload(): void {}

function pair(indexed: Indexed, transfer: (e: Emitter, d: number, address: Word) => void): Emit {
  return (e, f) => {
    if (f.d & 1 || isUnprivileged(f)) return e.undefined();
    const moved = indexed(e, f);
    transfer(e, f.d, f.p ? moved : e.read(f.n));
    writeBack(e, f, moved);
  };
}

function blockTransfer({ n, r, u, p, w, s }: Fields): BlockTransfer {
  return { base: n, list: r, increment: !!u, before: !!p, writeBack: !!w, caret: !!s };
}

function index(e: Emitter, { n, u }: Fields, offset: Word): Word {
  return u ? e.ir.add(e.read(n), offset) : e.ir.sub(e.read(n), offset);
}

function writeBack(e: Emitter, { n, p, w }: Fields, moved: Word): void {
  if (w || !p) e.write(n, moved);
}

function isUnprivileged({ p, w }: Fields): boolean {
  return !p && !!w;
}

function accessFor(e: Emitter, f: Fields, width: Width): Access<"i32"> {
  return isUnprivileged(f) && e.privileged ? userAccess(e, width) : e.accesses[width];
}

/** The user level's TLB lags behind the DACR until it is used. */
function userAccess({ ir, core, helpers, mode }: Emitter, width: Width): Access<"i32"> {
  const stale = ir.ne(ir.get(core.mmu.userDomains), ir.get(core.mmu.domains));
  ir.when(stale, () => ir.invoke(helpers.refreshUserLevel));
  return accessesIn(mode & ~DecodeMode.PRIVILEGED)[width];
}
