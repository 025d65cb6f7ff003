import type { Fields } from "@backplane/emulator/plugin";
import { LR, PC, SP } from "../bits.ts";
import type { Width } from "../emit/accesses.ts";
import { type BlockTransfer, loadMultiple, storeMultiple } from "../emit/block_transfer.ts";
import type { Emitter, Word } from "../emit/emitter.ts";
import type { Emit } from "../emit/instruction.ts";

/** A form of address. An immediate counts in units of the access's `size`. */
type Address = (e: Emitter, fields: Fields, size: number) => Word;

export const BY_REGISTER: Address = (e, { n, m }) => e.ir.add(e.read(n), e.read(m));
export const BY_IMMEDIATE: Address = (e, { n, i }, size) => e.offsetFrom(n, size * i);
export const FROM_SP: Address = (e, { i }, size) => e.offsetFrom(SP, size * i);
export const FROM_PC: Address = (e, { i }, size) => e.offsetFrom(PC, size * i);

export function load(width: Width, address: Address): Emit {
  return (e, f) => {
    const access = e.accesses[width];
    e.write(f.d, e.ir.load(access, address(e, f, access.size)));
  };
}

export function store(width: Width, address: Address): Emit {
  return (e, f) => {
    const access = e.accesses[width];
    e.ir.store(access, address(e, f, access.size), e.read(f.d));
  };
}

export function push(e: Emitter, { l, r }: Fields): void {
  const list = l << LR | r;
  storeMultiple(e, {
    base: SP,
    list,
    increment: false,
    before: true,
    writeBack: true,
    caret: false,
  });
}

export function pop(e: Emitter, { p, r }: Fields): void {
  loadMultiple(e, ascending(SP, p << PC | r));
}

export function storeBlock(e: Emitter, { n, r }: Fields): void {
  storeMultiple(e, ascending(n, r));
}

export function loadBlock(e: Emitter, { n, r }: Fields): void {
  loadMultiple(e, ascending(n, r));
}

function ascending(base: number, list: number): BlockTransfer {
  return { base, list, increment: true, before: false, writeBack: true, caret: false };
}
