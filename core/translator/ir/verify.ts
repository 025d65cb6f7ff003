import type { ValueType } from "../../plugin/ir.ts";
import { dominates, immediateDominators } from "./dominators.ts";
import { type Block, Ending, Kind, type Node } from "./graph.ts";
import { print } from "./print.ts";

/** `address` is either integer type. */
type Expected = ValueType | "address";

/** Checks that blocks are well formed and typed, and that each value is defined before its uses. */
export function verify(blocks: readonly Block[]): void {
  const fail = (block: Block, problem: string): never => {
    throw new TypeError(`invalid IR in block ${block.index}: ${problem}\n${print(blocks)}`);
  };
  blocks.forEach((block, index) => {
    const problem = shapeProblem(block, index, blocks);
    if (problem) fail(block, problem);
  });

  const dominators = immediateDominators(blocks);
  const homes = new Map<Node, Block>();
  const use = (block: Block, value: Node | undefined, expected: Expected | undefined): void => {
    if (value === undefined && expected === undefined) return;
    if (value === undefined || expected === undefined) {
      return fail(block, "wrong number of operands");
    }
    if (expected === "address" ? value.type[0] !== "i" : value.type !== expected) {
      fail(block, `found ${value.type} where ${expected} is needed`);
    }
    if (value.kind <= Kind.Parameter) return;
    const home = homes.get(value);
    if (!home || !dominates(dominators, home.index, block.index)) {
      fail(block, `a value of kind ${Kind[value.kind]} is used where it may not be defined`);
    }
  };
  const useExit = (block: Block, exit: Node["exit"]): void => {
    if (exit?.value) use(block, exit.value, "address");
    for (const store of exit?.stores ?? []) use(block, store.a, store.slot.type);
  };

  for (const block of blocks) {
    for (const phi of block.phis) homes.set(phi, block);
    for (const node of block.nodes) {
      const [a, b, c] = operandTypes(node);
      use(block, node.a, a);
      use(block, node.b, b);
      use(block, node.c, c);
      useExit(block, node.exit);
      homes.set(node, block);
    }
    const isTest = block.ending === Ending.Branch || block.ending === Ending.Switch;
    if (block.operand) use(block, block.operand, isTest ? "i32" : "address");
    if (block.target) use(block, block.target, "address");
    useExit(block, block.exit);
  }
  for (const block of blocks) {
    for (const phi of block.phis) {
      block.predecessors.forEach((from, index) => use(from, phi.inputs[index], phi.type));
    }
  }
}

function shapeProblem(block: Block, index: number, blocks: readonly Block[]): string | undefined {
  if (block.index !== index) return "its index is wrong";
  if (block.ending === Ending.Open) return "it has no ending";
  if (index > 0 && !block.predecessors.some((from) => from.index < index)) {
    return "nothing leads to it";
  }
  for (const successor of block.successors) {
    if (blocks[successor.index] !== successor) return "it leads to a block that is not listed";
    if (!successor.predecessors.includes(block)) return "its successor does not know of it";
    if (block.ending !== Ending.Goto && successor.predecessors.length > 1) {
      return "it has a critical edge";
    }
  }
}

function operandTypes(node: Node): readonly Expected[] {
  switch (node.kind) {
    case Kind.Pure:
      return node.operation.parameters;
    case Kind.Put:
      return [node.slot.type];
    case Kind.Load:
    case Kind.Lookup:
    case Kind.Recall:
      return ["address"];
    case Kind.Store:
      return ["address", node.access.shape.type];
    case Kind.Helper:
      return node.helper.parameters;
    case Kind.Guard:
      return node.b ? ["i32", "i32"] : ["i32"];
    case Kind.Peek:
      return ["i32"];
    case Kind.Poke:
      return ["i32", node.shape.type];
    case Kind.SlowLoad:
    case Kind.Invoke:
      return ["i32", "address"];
    case Kind.SlowStore:
      return ["i32", "address", node.slowAccess.access.shape.type];
    default:
      return [];
  }
}
