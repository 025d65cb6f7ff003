import type { Fields, IrBuilder, Value } from "@backplane/emulator/plugin";
import type { Emitter, Word } from "../emit/emitter.ts";
import type { Emit } from "../emit/instruction.ts";
import { addNotingOverflow } from "./saturating.ts";

type Long = Value<"i64">;

/** Multiplies registers `n` and `m`, or parts of them. */
type Product<Result> = (e: Emitter, fields: Fields) => Result;

export const WORDS: Product<Word> = (e, { n, m }) => e.ir.mul(e.read(n), e.read(m));

export const UNSIGNED: Product<Long> = (e, { n, m }) =>
  e.ir.mul(unsigned(e.ir, e.read(n)), unsigned(e.ir, e.read(m)));

export const SIGNED: Product<Long> = (e, { n, m }) =>
  e.ir.mul(signed(e.ir, e.read(n)), signed(e.ir, e.read(m)));

/** `x` and `y` pick the top halves. */
export const HALVES: Product<Word> = (e, { n, m, x, y }) => e.ir.mul(half(e, n, x), half(e, m, y));

export const LONG_HALVES: Product<Long> = (e, f) => signed(e.ir, HALVES(e, f));

/** The top 32 bits of a 48-bit product. */
export const WORD_BY_HALF: Product<Word> = (e, { n, m, y }) => {
  const { ir } = e;
  return lowWord(ir, ir.shrS(ir.mul(signed(ir, e.read(n)), signed(ir, half(e, m, y))), 16));
};

export function multiply(product: Product<Word>): Emit {
  return (e, f) => writeResult(e, f, product(e, f));
}

export function multiplyAccumulate(e: Emitter, f: Fields): void {
  writeResult(e, f, e.ir.add(WORDS(e, f), e.read(f.a)));
}

/** The DSP extension's accumulation, which sets Q if it overflows. */
export function accumulateNoting(product: Product<Word>): Emit {
  return (e, f) => e.write(f.d, addNotingOverflow(e, product(e, f), e.read(f.a)));
}

export function multiplyLong(product: Product<Long>): Emit {
  return (e, f) => writeLongResult(e, f, product(e, f));
}

export function accumulateLong(product: Product<Long>): Emit {
  return (e, f) => {
    const { ir } = e;
    const sum = ir.or(ir.shl(unsigned(ir, e.read(f.h)), 32), unsigned(ir, e.read(f.l)));
    writeLongResult(e, f, ir.add(sum, product(e, f)));
  };
}

function writeResult(e: Emitter, { d, s }: Fields, result: Word): void {
  if (s) e.flags.setLogical(e.ir, result);
  e.write(d, result);
}

function writeLongResult(e: Emitter, { h, l, s }: Fields, result: Long): void {
  const { ir } = e;
  const low = lowWord(ir, result);
  const high = lowWord(ir, ir.shrU(result, 32));
  if (s) e.flags.setLong(ir, high, low);
  e.write(l, low);
  e.write(h, high);
}

function half(e: Emitter, n: number, top: number): Word {
  return e.ir.shrS(top ? e.read(n) : e.ir.shl(e.read(n), 16), 16);
}

function signed(ir: IrBuilder, word: Word): Long {
  return ir.apply("i64.extend_i32_s", word);
}

function unsigned(ir: IrBuilder, word: Word): Long {
  return ir.apply("i64.extend_i32_u", word);
}

function lowWord(ir: IrBuilder, long: Long): Word {
  return ir.apply("i32.wrap_i64", long);
}
