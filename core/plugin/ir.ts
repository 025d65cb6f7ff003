/** The integer types of the IR. A condition is an `i32`, and true unless it is zero. */
export type IntegerType = "i32" | "i64";

/** The floating-point types: IEEE 754, rounding to nearest, with unspecified NaN payloads. */
export type FloatType = "f32" | "f64";

/** The types that have arithmetic. */
export type ScalarType = IntegerType | FloatType;

/** Every type of the IR. */
export type ValueType = ScalarType | "v128";

/** The result of an operation. One that is made inside `when` may not be used after it. */
export interface Value<Type extends ValueType = ValueType> {
  /** Its type. */
  readonly type: Type;
}

/** A value, or a literal that takes the type of its place. */
export type Operand<Type extends ValueType> = Value<Type> | number;

/** A piece of a CPU's state that both IR and the plugin's own code can reach. */
export interface Slot<Type extends ValueType = ValueType> {
  /** Its name in printed IR. */
  readonly name: string;
  /** Its type. */
  readonly type: Type;
  /** Bits 0 to 31 of its contents. They read as a signed number. */
  value: number;
  /** Bits 32 to 63 of a slot that has them. They read as a signed number. */
  high: number;
  /** All of its contents, unsigned. Slow. */
  bits: bigint;
}

/** A function of the plugin that IR can call. */
export interface Helper<Result extends IntegerType | undefined = IntegerType | undefined> {
  /** Its name in printed IR. */
  readonly name: string;
  /** The type of what it returns. */
  readonly result: Result;
}

/** A kind of access to guest memory. Make each once, and use it for many instructions. */
export interface Access<Type extends ValueType = ValueType> {
  /** The type of the value. */
  readonly type: Type;
  /** The bytes in memory: the type's own size, or fewer for an integer. */
  readonly size: 1 | 2 | 4 | 8 | 16;
  /** The privilege level to translate with. */
  readonly level: number;
  /** Whether a narrow load extends the sign. */
  readonly signed?: boolean;
  /** A power of two that must divide the address, or the access faults; 1 unless given. */
  readonly alignment?: number;
  /** Whether the most significant byte comes first. Integers only. */
  readonly bigEndian?: boolean;
}

/** An operation on two values of one type. */
export type Arithmetic<Types extends ValueType> = <Type extends Types>(
  left: Value<Type>,
  right: Operand<NoInfer<Type>>,
) => Value<Type>;

/** A comparison, which gives 1 or 0. */
export type Comparison<Types extends ValueType> = <Type extends Types>(
  left: Value<Type>,
  right: Operand<NoInfer<Type>>,
) => Value<"i32">;

/**
 * Builds the IR of one instruction. Constants fold, reads of slots are forwarded and unused values
 * cost nothing, so a plugin need not special-case them.
 *
 * Any `load` or `store` may abandon the instruction, to fault or to run it again from its start.
 * So an instruction makes all its accesses before it writes a slot or calls a helper that does.
 */
export interface IrBuilder {
  /** The address of this instruction plus `offset`, in the type of the CPU's addresses. */
  pc<Type extends IntegerType = "i32">(offset: number): Value<Type>;
  /** A 32-bit constant. */
  i32(value: number): Value<"i32">;
  /** A constant of any scalar type. */
  constant<Type extends ScalarType>(type: Type, value: number | bigint): Value<Type>;
  /** The signed number that a value is known to be, if it is. */
  known(value: Value<"i32">): number | undefined;

  /** Reads a slot. */
  get<Type extends ValueType>(slot: Slot<Type>): Value<Type>;
  /** Writes a slot. */
  put<Type extends ValueType>(slot: Slot<Type>, value: Operand<NoInfer<Type>>): void;
  /** Reads guest memory at a virtual address. */
  load<Type extends ValueType>(access: Access<Type>, address: Value<IntegerType>): Value<Type>;
  /** Writes guest memory at a virtual address. */
  store<Type extends ValueType>(
    access: Access<Type>,
    address: Value<IntegerType>,
    value: Operand<NoInfer<Type>>,
  ): void;
  /** Calls a helper. */
  invoke<Result extends IntegerType | undefined>(
    helper: Helper<Result>,
    ...args: Operand<IntegerType>[]
  ): Result extends IntegerType ? Value<Result> : undefined;

  /** The sum. */
  add: Arithmetic<ScalarType>;
  /** The difference. */
  sub: Arithmetic<ScalarType>;
  /** The product; for integers, its low half. */
  mul: Arithmetic<ScalarType>;
  /** The signed quotient, towards zero. Dividing by zero gives the dividend; overflow wraps. */
  divS: Arithmetic<IntegerType>;
  /** The unsigned quotient. Dividing by zero gives the dividend. */
  divU: Arithmetic<IntegerType>;
  /** Bitwise and. */
  and: Arithmetic<IntegerType>;
  /** Bitwise or. */
  or: Arithmetic<IntegerType>;
  /** Bitwise exclusive or. */
  xor: Arithmetic<IntegerType>;
  /** Shifts left. As in every shift, the count is taken modulo the width. */
  shl: Arithmetic<IntegerType>;
  /** Shifts right, filling with zeros. */
  shrU: Arithmetic<IntegerType>;
  /** Shifts right, filling with the sign. */
  shrS: Arithmetic<IntegerType>;
  /** Rotates right. */
  rotr: Arithmetic<IntegerType>;
  /** Equal. */
  eq: Comparison<ScalarType>;
  /** Not equal. */
  ne: Comparison<ScalarType>;
  /** Less, signed. */
  ltS: Comparison<IntegerType>;
  /** Less, unsigned. */
  ltU: Comparison<IntegerType>;
  /** Less or equal, signed. */
  leS: Comparison<IntegerType>;
  /** Less or equal, unsigned. */
  leU: Comparison<IntegerType>;
  /** Greater, signed. */
  gtS: Comparison<IntegerType>;
  /** Greater, unsigned. */
  gtU: Comparison<IntegerType>;
  /** Greater or equal, signed. */
  geS: Comparison<IntegerType>;
  /** Greater or equal, unsigned. */
  geU: Comparison<IntegerType>;
  /** Flips every bit. */
  not<Type extends IntegerType>(value: Value<Type>): Value<Type>;
  /** Reverses the order of the bytes. */
  swapBytes<Type extends IntegerType>(value: Value<Type>): Value<Type>;
  /** Picks one of two values. Two literals are `i32`. */
  select<Type extends ValueType = "i32">(
    condition: Value<"i32">,
    ifTrue: Operand<Type>,
    ifFalse: Operand<Type>,
  ): Value<Type>;
  /**
   * Any other operation of the table, by its WebAssembly name: `i32.clz`, `i64.extend_i32_s`,
   * `f64.sqrt`, `i16x8.add`. A lane is part of the name, as in `i32x4.extract_lane.2`.
   */
  apply<Result extends ValueType>(name: string, ...operands: Operand<ValueType>[]): Value<Result>;

  /** Runs what `then` builds if the condition holds, and otherwise what `otherwise` builds. */
  when(condition: Value<"i32">, then: () => void, otherwise?: () => void): void;
  /** Ends the instruction, and continues at an address. */
  jump(target: Value<IntegerType>): void;
  /** A `jump` that is expected to come back to `returnTo`, which is a `pc`. Only a hint. */
  call(target: Value<IntegerType>, returnTo: Value<IntegerType>): void;
  /** A `jump` that is expected to match the latest `call`. Only a hint. */
  return(target: Value<IntegerType>): void;
  /**
   * Ends the instruction and goes back to the kernel, which looks at the mode and at interrupts
   * anew. It continues at `target`, or without one, where a helper has set the `pc` slot.
   */
  leave(target?: Value<IntegerType>): void;
}
