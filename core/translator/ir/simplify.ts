import { PAGE_MASK } from "../../memory/heap.ts";
import type { ValueType } from "../../plugin/ir.ts";
import { ADD, AND, EQ } from "./families.ts";
import { fold32, fold64 } from "./fold.ts";
import { isDisplaced, isSmallConstant, Kind, type Node, pageOffsetOf, same } from "./graph.ts";
import { type Family, family, type Operation } from "./operations.ts";

/** Makes the nodes that a simplification needs. */
export interface Factory {
  readonly simplifies: boolean;
  readonly page: Node;
  i32(value: number): Node;
  literal(type: ValueType, value: number | bigint): Node;
  pure(operation: Operation, a: Node, b?: Node, c?: Node): Node;
  binary(family: Family, a: Node, b: Node | number): Node;
}

/** Each integer comparison's opposite. */
const OPPOSITES = new Map<Operation, Operation>();
for (const pair of ["eq ne", "lt_s ge_s", "lt_u ge_u", "gt_s le_s", "gt_u le_u"]) {
  const [x, y] = pair.split(" ").map(family);
  for (const type of ["i32", "i64"] as const) OPPOSITES.set(x[type], y[type]).set(y[type], x[type]);
}

export function isIntegerComparison(node: Node): boolean {
  return node.kind === Kind.Pure && OPPOSITES.has(node.operation);
}

/** The condition that is true when another is false. */
export function negate(make: Factory, condition: Node): Node {
  return make.binary(EQ, condition, 0);
}

/** Returns a cheaper node with the same value as `operation(a, b, c)`, if there is one. */
export function simplify(
  make: Factory,
  operation: Operation,
  a: Node,
  b?: Node,
  c?: Node,
): Node | undefined {
  if (b === undefined) return simplifyUnary(make, operation, a);
  if (c !== undefined) {
    return operation.stem === "select" ? simplifySelect(make, a, b, c) : undefined;
  }
  if (a.type !== "i32" && a.type !== "i64") return undefined;
  if (b.kind === Kind.Constant) {
    if (a.kind === Kind.Constant) return foldConstants(make, operation, a, b);
    const applies = isSmallConstant(b) && (make.simplifies || pageOffsetOf(a) !== undefined);
    return applies ? simplifyWithConstant(make, operation, a, b) : undefined;
  }
  if (!make.simplifies) return undefined;
  switch (operation.stem) {
    case "and":
    case "or":
      return a.kind === Kind.Constant ? make.pure(operation, b, a) : a === b ? a : undefined;
    case "add":
    case "mul":
      return a.kind === Kind.Constant ? make.pure(operation, b, a) : undefined;
    case "xor":
      if (a.kind === Kind.Constant) return make.pure(operation, b, a);
      return a === b ? make.literal(a.type, 0) : undefined;
    case "sub":
      return a === b ? make.literal(a.type, 0) : undefined;
    case "eq":
    case "ne":
      if (a.kind === Kind.Constant) return make.pure(operation, b, a);
      return same(a, b) ? make.i32(operation.stem === "eq" ? 1 : 0) : undefined;
  }
}

function foldConstants(make: Factory, operation: Operation, a: Node, b?: Node): Node | undefined {
  const value = a.type === "i32"
    ? fold32(operation.stem, a.number, b?.number ?? 0)
    : fold64(operation.stem, a.wide, b?.wide ?? 0n);
  return value === undefined ? undefined : make.literal(operation.result, value);
}

function stemOf(node: Node): string | undefined {
  return node.kind === Kind.Pure ? node.operation.stem : undefined;
}

/** Whether a node is the operation `stem` with a small constant on its right. */
function isWithConstant(node: Node, stem: string): boolean {
  return stemOf(node) === stem && isSmallConstant(node.b!);
}

function simplifyUnary(make: Factory, operation: Operation, a: Node): Node | undefined {
  if (a.kind === Kind.Constant) return foldConstants(make, operation, a);
  if (!make.simplifies || a.kind !== Kind.Pure || a.a!.type !== operation.result) return undefined;
  const [outer, inner] = [operation.stem, a.operation.stem];
  const undoes = outer === "wrap_i64"
    ? inner.startsWith("extend_i32")
    : outer.startsWith("reinterpret") && inner.startsWith("reinterpret");
  return undoes ? a.a : undefined;
}

function simplifySelect(make: Factory, a: Node, b: Node, condition: Node): Node | undefined {
  if (condition.kind === Kind.Constant) return condition.number !== 0 ? a : b;
  if (!make.simplifies) return undefined;
  if (same(a, b)) return a;
  // A run of instructions under one condition picks between values that it picked itself.
  if (stemOf(a) === "select" && same(a.c, condition)) {
    return make.pure(a.operation, a.a!, b, condition);
  }
  if (stemOf(b) === "select" && same(b.c, condition)) {
    return make.pure(b.operation, a, b.b!, condition);
  }
  if (stemOf(b) === "select" && areOpposite(b.c!, condition)) {
    return make.pure(b.operation, a, b.a!, condition);
  }
}

function areOpposite(x: Node, y: Node): boolean {
  return x.kind === Kind.Pure && y.kind === Kind.Pure && x.a === y.a &&
    OPPOSITES.get(x.operation) === y.operation && same(x.b, y.b);
}

function simplifyWithConstant(
  make: Factory,
  operation: Operation,
  a: Node,
  b: Node,
): Node | undefined {
  const k = b.number;
  switch (operation.stem) {
    case "add":
      if (k === 0) return a;
      return isDisplaced(a) ? make.binary(ADD, a.a!, a.b!.number + k) : undefined;
    case "sub":
      return make.binary(ADD, a, -k);
    case "mul":
      return k === 1 ? a : k === 0 ? b : undefined;
    case "and":
      return simplifyAnd(make, a, b);
    case "or": {
      if (k === 0 || k === -1) return k === 0 ? a : b;
      const offset = k >= 0 && k <= PAGE_MASK ? pageOffsetOf(a) : undefined;
      if (offset !== undefined) return make.binary(ADD, make.page, offset | k);
      return isWithConstant(a, "or")
        ? make.pure(operation, a.a!, make.literal(a.type, a.b!.number | k))
        : undefined;
    }
    case "xor":
      if (k === 1 && isIntegerComparison(a)) return negate(make, a);
      return k === 0 ? a : undefined;
    case "shl":
    case "shr_s":
    case "shr_u":
    case "rotl":
    case "rotr":
      return k === 0 ? a : undefined;
    case "ge_u":
    case "lt_u":
      return k === 0 ? make.i32(operation.stem === "ge_u" ? 1 : 0) : undefined;
    case "eq":
    case "ne":
      return k === 0 ? simplifyZeroTest(make, operation, a) : undefined;
  }
}

function simplifyAnd(make: Factory, a: Node, b: Node): Node | undefined {
  const mask = b.number;
  if (mask === 0 || mask === -1) return mask === 0 ? b : a;
  const offset = pageOffsetOf(a);
  if (offset !== undefined) {
    if ((mask | PAGE_MASK) === -1) return make.binary(ADD, make.page, offset & mask);
    return (mask & ~PAGE_MASK) === 0 ? make.literal(a.type, offset & mask) : undefined;
  }
  if (isWithConstant(a, "and")) return make.binary(AND, a.a!, a.b!.number & mask);
  if (isWithConstant(a, "or")) {
    const forced = a.b!.number & mask;
    return forced === mask ? b : forced === 0 ? make.binary(AND, a.a!, b) : undefined;
  }
  return mask & 1 && isIntegerComparison(a) ? a : undefined;
}

function simplifyZeroTest(make: Factory, test: Operation, a: Node): Node | undefined {
  if (a.kind !== Kind.Pure) return undefined;
  const isEqual = test.stem === "eq";
  const opposite = OPPOSITES.get(a.operation);
  if (opposite !== undefined) return isEqual ? make.pure(opposite, a.a!, a.b) : a;
  if (a.operation.stem === "sub" || a.operation.stem === "xor") return make.pure(test, a.a!, a.b);
  return isWithConstant(a, "or") ? make.i32(isEqual ? 0 : 1) : undefined;
}
