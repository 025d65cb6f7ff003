import type { Helper, InstructionStream, IrBuilder, Slot, Value } from "@backplane/emulator/plugin";
import { DecodeMode, LR, PC, THUMB_BIT } from "../bits.ts";
import type { Core } from "../core.ts";
import type { Flags } from "../flags.ts";
import { CoprocessorRegisters } from "../system/coprocessor_registers.ts";
import type { Exceptions } from "../system/exceptions.ts";
import type { Helpers } from "../system/helpers.ts";
import { type Accesses, accessesIn } from "./accesses.ts";
import type { Instruction, InstructionLine } from "./instruction.ts";

export type Word = Value<"i32">;

/** What the description of an instruction works with. One object serves every instruction. */
export class Emitter {
  readonly core: Core;
  readonly flags: Flags;
  readonly exceptions: Exceptions;
  readonly helpers: Helpers;
  readonly coprocessors: CoprocessorRegisters;
  ir!: IrBuilder;
  /** Bits of `DecodeMode`. */
  mode = 0;
  thumb = false;
  accesses: Accesses = accessesIn(0);
  /** The instruction's bits. */
  word = 0;
  /** The condition of a branchless instruction, on which each of its writes selects. */
  guard: Word | undefined = undefined;
  readonly #general: readonly Slot<"i32">[];
  #pageOffset = 0;
  /** A write to the PC waits here for the end of the instruction. */
  #target: Word | undefined = undefined;
  #returns = false;

  constructor(core: Core, exceptions: Exceptions, helpers: Helpers) {
    this.core = core;
    this.flags = core.registers.flags;
    this.exceptions = exceptions;
    this.helpers = helpers;
    this.coprocessors = new CoprocessorRegisters(core, exceptions);
    this.#general = core.registers.general;
  }

  get privileged(): boolean {
    return (this.mode & DecodeMode.PRIVILEGED) !== 0;
  }

  /** Starts on an instruction. */
  begin(ir: IrBuilder, { mode, pageOffset }: InstructionStream): void {
    this.ir = ir;
    this.mode = mode;
    this.accesses = accessesIn(mode);
    this.thumb = (pageOffset & THUMB_BIT) !== 0;
    this.#pageOffset = pageOffset;
    this.guard = this.#target = undefined;
  }

  /** Whether the model has an instruction. */
  supports({ needs }: Instruction): boolean {
    return (needs & ~this.core.model.features) === 0;
  }

  /** Describes a word by the line that it matched, or as undefined. */
  emit(line: InstructionLine | undefined, word: number): void {
    if (line === undefined || !this.supports(line.meaning)) return this.undefined();
    this.word = word;
    line.meaning.emit(this, line.fields(word));
    if (this.#target === undefined) return;
    if (this.#hasJustLinked()) this.ir.call(this.#target, this.next());
    else if (this.#returns) this.ir.return(this.#target);
    else this.ir.jump(this.#target);
  }

  /** Before ARMv5 a call through a register was `mov lr, pc` and a jump, and much code still is. */
  #hasJustLinked(): boolean {
    const { ir } = this;
    return !this.#returns && ir.known(ir.eq(ir.get(this.#general[LR]), this.next())) === 1;
  }

  read(n: number): Word {
    if (n !== PC) return this.ir.get(this.#general[n]);
    return this.ir.pc(this.thumb ? 4 - THUMB_BIT : 8);
  }

  /** A register plus a constant, for an address. As a base, the PC is rounded down to a word. */
  offsetFrom(n: number, offset: number): Word {
    if (n === PC) return this.ir.pc((this.thumb ? 4 - (this.#pageOffset & 3) : 8) + offset);
    const base = this.ir.get(this.#general[n]);
    return offset === 0 ? base : this.ir.add(base, offset);
  }

  /** Writes a register. The PC stays in the current instruction set. */
  write(n: number, value: Word): void {
    if (n === PC) return this.branch(this.inCurrentState(value), false);
    const { ir, guard } = this;
    const slot = this.#general[n];
    ir.put(slot, guard === undefined ? value : ir.select(guard, value, ir.get(slot)));
  }

  /** Writes a register from memory. For the PC, bit 0 picks the instruction set. */
  writeLoaded(n: number, value: Word, returns: boolean): void {
    if (n !== PC) return this.ir.put(this.#general[n], value);
    this.branch(this.mode & DecodeMode.V4_LOADS ? this.inCurrentState(value) : value, returns);
  }

  /** Jumps once the instruction is done. `returns` hints that this ends a function. */
  branch(target: Word, returns: boolean): void {
    this.#target = target;
    this.#returns = returns;
  }

  /** An address as a target in the current instruction set. */
  inCurrentState(address: Word): Word {
    return this.thumb ? this.ir.or(address, THUMB_BIT) : this.ir.and(address, ~3);
  }

  /** The target that is the next instruction. */
  next(): Word {
    return this.ir.pc(this.thumb ? 2 : 4);
  }

  /** Ends the instruction in a helper that takes its address, and sets the PC. */
  trap(helper: Helper<undefined>): void {
    this.ir.invoke(helper, this.ir.pc(0));
    this.ir.leave();
  }

  undefined(): void {
    this.trap(this.helpers.undefinedInstruction);
  }

  /** Ends the instruction by restoring the CPSR from the SPSR. */
  returnFromException(address: Word): void {
    this.ir.invoke(this.helpers.exceptionReturn, address);
    this.ir.leave();
  }
}
