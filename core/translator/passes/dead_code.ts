import { type Block, type Exit, Kind, type Node } from "../ir/graph.ts";

/** Whether a node has to stay even if nothing uses its result. */
function hasEffect({ kind }: Node): boolean {
  return kind !== Kind.Pure && kind !== Kind.Get && kind !== Kind.Peek && kind !== Kind.Lookup;
}

/** Removes the values that nothing needs, and leaves in `uses` how often each other one is used. */
export function removeDeadCode(blocks: readonly Block[]): void {
  const reached: Node[] = [];
  const use = (node: Node | undefined): void => {
    if (
      node !== undefined && node.kind > Kind.Parameter && node.uses++ === 0 &&
      (node.kind === Kind.Phi || !hasEffect(node))
    ) {
      reached.push(node);
    }
  };
  const useOperands = (node: Node): void => {
    use(node.a);
    use(node.b);
    use(node.c);
  };
  const useExit = (exit: Exit | undefined): void => {
    if (exit === undefined) return;
    use(exit.value);
    for (const store of exit.stores) use(store.a);
  };

  for (const { phis, nodes } of blocks) {
    for (const phi of phis) phi.uses = 0;
    for (const node of nodes) node.uses = 0;
  }
  for (const block of blocks) {
    for (const node of block.nodes) {
      if (!hasEffect(node)) continue;
      useOperands(node);
      useExit(node.exit);
    }
    use(block.operand);
    use(block.target);
    useExit(block.exit);
  }
  for (let node; (node = reached.pop()) !== undefined;) {
    if (node.kind !== Kind.Phi) useOperands(node);
    else for (const input of node.inputs) use(input);
  }
  for (const block of blocks) {
    if (block.phis.length > 0) block.phis = block.phis.filter(({ uses }) => uses > 0);
    block.nodes = block.nodes.filter((node) => node.uses > 0 || hasEffect(node));
  }
}
