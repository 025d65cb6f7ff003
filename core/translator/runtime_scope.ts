import { type Heap, PAGE_MASK } from "../memory/heap.ts";
import type { SoftTlb } from "../memory/tlb.ts";
import { UNWIND, UNWINDING_BELOW } from "./budget.ts";
import type { CodeCache } from "./code_cache.ts";
import { WHOLE } from "./ir/access.ts";
import { Cell, UnitField } from "./records.ts";
import type { StateLayout } from "./state.ts";
import { Wasm } from "./wasm/code.ts";
import * as w from "./wasm/expressions.ts";
import { lookup } from "./wasm/tlb_lookup.ts";

/** The things in the heap whose addresses translated code has built in. */
export interface RuntimeParts {
  readonly heap: Heap;
  readonly state: StateLayout;
  readonly tlb: SoftTlb;
  readonly cache: CodeCache;
  /** The host address of the `Cell`s. */
  readonly cells: number;
}

type FunctionName =
  | "translate"
  | "unitIsHot"
  | "exitsAreHot"
  | "jumpedTo"
  | "load"
  | "store"
  | "interpret"
  | "find"
  | "followJump";

/** The numbers of the runtime's functions. */
export type RuntimeFunctions = Readonly<Record<FunctionName, number>> & {
  readonly helpers: readonly number[];
};

/** The phrases that the runtime's functions share, for either width of address. */
export class RuntimeScope {
  readonly parts: RuntimeParts;
  readonly functions: RuntimeFunctions;
  readonly budget: w.Expression;
  readonly pc: w.Expression;
  readonly #isWide: boolean;

  constructor(parts: RuntimeParts, functions: RuntimeFunctions) {
    const { budget, pc } = parts.state;
    this.parts = parts;
    this.functions = functions;
    this.budget = w.load(0, budget.host);
    this.pc = w.load(0, pc.host, WHOLE[pc.type]);
    this.#isWide = pc.type === "i64";
  }

  setPc(address: w.Expression): w.Expression {
    const { pc } = this.parts.state;
    return w.store(0, pc.host, address, WHOLE[pc.type]);
  }

  spend(instructions: w.Expression): w.Expression {
    return w.store(0, this.parts.state.budget.host, w.sub(this.budget, instructions));
  }

  get isUnwinding(): w.Expression {
    return w.op("i32.lt_s", this.budget, UNWINDING_BELOW);
  }

  get unwind(): w.Expression {
    return w.when(w.isZero(this.isUnwinding), this.spend(UNWIND));
  }

  low(address: w.Expression): w.Expression {
    return this.#isWide ? w.op("i32.wrap_i64", address) : address;
  }

  high(address: w.Expression): w.Expression {
    return this.#isWide ? this.low(w.op("i64.shr_u", address, this.widen(32))) : 0;
  }

  /** A signed `i32`, as wide as an address. */
  widen(value: w.Expression): w.Expression {
    return this.#isWide ? w.op("i64.extend_i32_s", value) : value;
  }

  /** An operation on addresses. */
  op(stem: string, left: w.Expression, right: w.Expression): w.Expression {
    return w.op(`${this.parts.state.addressType}.${stem}`, left, right);
  }

  offset(address: w.Expression, distance: w.Expression): w.Expression {
    return this.op("add", address, this.widen(distance));
  }

  /** The entry of an address in the current execute table. */
  fetchEntry(pc: w.Local): w.Expression {
    const { tlb, cells } = this.parts;
    return lookup(pc, {
      isFlat: tlb.isFlat,
      table: w.load(0, cells + Cell.FetchTable),
      alignment: 1,
    });
  }

  /** The host address of code; after a miss, one that no unit has. */
  hostOfCode(pc: w.Local): w.Expression {
    return w.add(this.fetchEntry(pc), w.op("i32.and", this.low(pc), PAGE_MASK));
  }

  /** Sets `unit` to a header, or returns `pc` if that is 0. */
  setUnit(unit: w.Local, pc: w.Local, header: w.Expression): w.Expression {
    return [w.set(unit, header), w.rarely(w.isZero(unit), w.give(pc))];
  }

  /** Runs a unit in whichever tier has it, and gives the address that it returns. */
  invoke(unit: w.Local, pc: w.Local): w.Expression {
    return this.#throughTable(Wasm.CallIndirect, unit, pc);
  }

  /** As `invoke`, in place of the running function. */
  tail(unit: w.Local, pc: w.Local): w.Expression {
    return this.#throughTable(Wasm.ReturnCallIndirect, unit, pc);
  }

  #throughTable(
    opcode: Wasm.CallIndirect | Wasm.ReturnCallIndirect,
    unit: w.Local,
    pc: w.Local,
  ): w.Expression {
    return [
      unit,
      pc,
      w.load(unit, UnitField.Function),
      (code) => code.indirect(opcode),
    ];
  }
}
