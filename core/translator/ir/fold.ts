/** The value of an operation on `i32` constants, if it is one that folds. */
export function fold32(stem: string, a: number, b: number): number | undefined {
  switch (stem) {
    case "add":
      return a + b;
    case "sub":
      return a - b;
    case "mul":
      return Math.imul(a, b);
    case "and":
      return a & b;
    case "or":
      return a | b;
    case "xor":
      return a ^ b;
    case "shl":
      return a << b;
    case "shr_s":
      return a >> b;
    case "shr_u":
      return a >>> b;
    case "rotr":
      return a >>> b | a << -b;
    case "clz":
      return Math.clz32(a);
    case "extend_i32_s":
      return a;
    case "extend_i32_u":
      return a >>> 0;
  }
  return stem.endsWith("_u") ? compare(stem, a >>> 0, b >>> 0) : compare(stem, a, b);
}

/** The value of an operation on `i64` constants, if it is one that folds. */
export function fold64(stem: string, a: bigint, b: bigint): bigint | number | undefined {
  const unsigned = BigInt.asUintN(64, a);
  switch (stem) {
    case "add":
      return a + b;
    case "sub":
      return a - b;
    case "mul":
      return a * b;
    case "and":
      return a & b;
    case "or":
      return a | b;
    case "xor":
      return a ^ b;
    case "shl":
      return a << (b & 63n);
    case "shr_s":
      return a >> (b & 63n);
    case "shr_u":
      return unsigned >> (b & 63n);
    case "wrap_i64":
      return a;
  }
  return stem.endsWith("_u") ? compare(stem, unsigned, BigInt.asUintN(64, b)) : compare(stem, a, b);
}

function compare<Integer extends number | bigint>(
  stem: string,
  a: Integer,
  b: Integer,
): number | undefined {
  switch (stem) {
    case "eq":
      return Number(a === b);
    case "ne":
      return Number(a !== b);
    case "lt_s":
    case "lt_u":
      return Number(a < b);
    case "le_s":
    case "le_u":
      return Number(a <= b);
    case "gt_s":
    case "gt_u":
      return Number(a > b);
    case "ge_s":
    case "ge_u":
      return Number(a >= b);
  }
}
