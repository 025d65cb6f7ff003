import { hex } from "../../plugin/text.ts";
import { type Block, Ending, type Exit, Kind, type Node, offsetAt } from "./graph.ts";

/** The IR as text, for `-d op` and for the verifier's messages. */
export function print(blocks: readonly Block[]): string {
  const names = new Map<Node, string>();

  function name(node: Node): string {
    if (node.kind === Kind.Page) return "page";
    if (node.kind === Kind.Parameter) return `parameter${node.number}`;
    if (node.kind === Kind.Constant) {
      if (node.type === "i64") return `${node.wide}n`;
      return Math.abs(node.number) < 256 ? String(node.number) : hex(node.number, 1);
    }
    if (!names.has(node)) names.set(node, `v${names.size}`);
    return names.get(node)!;
  }

  function operands(...nodes: (Node | undefined)[]): string {
    return nodes.flatMap((node) => node ? [name(node)] : []).join(", ");
  }

  function exit(way: Exit | undefined): string {
    if (!way) return "";
    const stores = way.stores.map((store) => ` ${store.slot.name}=${name(store.a!)}`).join("");
    return ` -> site ${hex(way.site, 1)}${way.value ? ` at ${name(way.value)}` : ""}${stores}`;
  }

  function line(node: Node): string {
    const inputs = node.kind === Kind.Phi
      ? operands(...node.inputs)
      : operands(node.a, node.b, node.c);
    const text = `${mnemonic(node)} ${inputs}`.trimEnd() + exit(node.exit);
    return hasResult(node) ? `  ${name(node)} = ${text}` : `  ${text}`;
  }

  return blocks.flatMap((block) => [
    `b${block.index}:${block.weight > 0 ? ` (weight ${Math.round(block.weight)})` : ""}`,
    ...[...block.phis, ...block.nodes].map(line),
    [
      ` `,
      Ending[block.ending].toLowerCase(),
      operands(block.operand, block.target),
      ...block.successors.map(({ index }) => `b${index}`),
    ].filter(Boolean).join(" ") + exit(block.exit),
  ]).join("\n");
}

function hasResult(node: Node): boolean {
  if (node.kind === Kind.Helper) return node.helper.result !== undefined;
  return ![Kind.Put, Kind.Store, Kind.Boundary, Kind.Guard, Kind.Poke, Kind.SlowStore].includes(
    node.kind,
  );
}

function mnemonic(node: Node): string {
  const kind = Kind[node.kind].toLowerCase();
  switch (node.kind) {
    case Kind.Pure:
      return node.operation.name;
    case Kind.Get:
    case Kind.Put:
      return `${kind} ${node.slot.name}`;
    case Kind.Helper:
      return `${kind} ${node.helper.name}`;
    case Kind.Load:
    case Kind.Store: {
      const { type, size, signed } = node.access.shape;
      return `${type}.${kind}${8 * size}${signed ? "_s" : ""}`;
    }
    case Kind.Peek:
    case Kind.Poke:
      return `${kind}${8 * node.shape.size} ${hex(node.number, 1)} +`;
    case Kind.Boundary:
      return `${kind} page+${hex(offsetAt(node.number), 1)}`;
    default:
      return kind;
  }
}
