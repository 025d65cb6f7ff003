import { Edge, Role, Vertex } from "./plan.ts";

/**
 * Gives every loop one head, as WebAssembly needs, and one preheader. Returns the vertices in an
 * order in which each loop is contiguous, and only its edges back to its head lead backwards.
 */
export function structureLoops(start: Vertex): Vertex[] {
  const incoming = new Map<Vertex, { from: Vertex; edge: Edge }[]>([[start, []]]);
  for (const from of incoming.keys()) {
    for (const edge of from.edges) {
      if (edge.to && !incoming.get(edge.to)?.push({ from, edge })) {
        incoming.set(edge.to, [{ from, edge }]);
      }
    }
  }
  const order: Vertex[] = [];
  let marks = 0;

  function markAll(vertices: readonly Vertex[]): number {
    marks++;
    for (const vertex of vertices) vertex.mark = marks;
    return marks;
  }

  /** Orders some vertices, all of which can be reached from `head`, ignoring the edges into it. */
  function arrange(head: Vertex, body: readonly Vertex[]): void {
    for (const component of components(head, body, markAll(body))) {
      const [first] = component;
      if (component.length > 1 || first !== head && first.edges.some(({ to }) => to === first)) {
        arrangeLoop(component);
      } else {
        order.push(first);
      }
    }
  }

  function arrangeLoop(members: Vertex[]): void {
    const inside = markAll(members);
    const isInside = ({ from }: { from: Vertex }): boolean => from.mark === inside;
    const turns = (vertex: Vertex): number => vertex.weight * (vertex.checksBudget ? 1024 : 1);
    const entries = members.filter((vertex) => !incoming.get(vertex)!.every(isInside));
    // The entry that the search for cycles came in by is the loop's natural head.
    entries.sort((a, b) => entryWeight(b) - entryWeight(a) || turns(b) - turns(a));
    function entryWeight(vertex: Vertex): number {
      return incoming.get(vertex)!.reduce(
        (sum, way) => sum + (isInside(way) ? 0 : way.edge.weight),
        0,
      );
    }

    const preheader = new Vertex(
      Role.Preheader,
      entries.reduce((sum, vertex) => sum + entryWeight(vertex), 0),
    );
    const head = entries.length === 1 ? entries[0] : new Vertex(Role.Fork, entries[0].weight);
    preheader.edges = [new Edge(head, preheader.weight)];
    entries.forEach((entry, selector) => {
      const ways = incoming.get(entry)!;
      for (const way of ways) {
        const closesLoop = isInside(way) && selector === 0;
        if (isInside(way) && !closesLoop) continue;
        way.edge.to = closesLoop ? head : preheader;
        if (head !== entry) way.edge.selector = selector;
      }
      if (head === entry) return;
      const edge = new Edge(entry, selector === 0 ? entry.weight : entryWeight(entry));
      head.edges.push(edge);
      incoming.set(entry, [...ways.filter((way) => way.edge.to === entry), { from: head, edge }]);
    });

    const from = order.push(preheader);
    arrange(head, head === entries[0] ? members : [head, ...members]);
    head.loop = order.slice(from);
  }

  arrange(start, [...incoming.keys()]);
  order.forEach((vertex, index) => vertex.index = index);
  return order;
}

/**
 * Tarjan's strongly connected components of the vertices that bear `mark`, in topological order.
 * The hottest edge is searched last, which puts its target straight after its source.
 */
function components(head: Vertex, body: readonly Vertex[], mark: number): Vertex[][] {
  const UNSEEN = -1;
  const ASSIGNED = 2 ** 30;
  for (const vertex of body) vertex.index = UNSEEN;
  const found: Vertex[][] = [];
  const open: Vertex[] = [];
  const path: { vertex: Vertex; edges: readonly Edge[]; next: number }[] = [];
  let count = 0;

  function enter(vertex: Vertex): void {
    vertex.index = vertex.lowest = count++;
    open.push(vertex);
    const { edges } = vertex;
    path.push({
      vertex,
      edges: edges.length > 1 ? edges.toSorted((a, b) => a.weight - b.weight) : edges,
      next: 0,
    });
  }

  enter(head);
  while (path.length > 0) {
    const step = path[path.length - 1];
    const { vertex } = step;
    if (step.next < step.edges.length) {
      const { to } = step.edges[step.next++];
      if (to === undefined || to === head || to.mark !== mark) continue;
      if (to.index === UNSEEN) enter(to);
      else vertex.lowest = Math.min(vertex.lowest, to.index);
      continue;
    }
    path.pop();
    const parent = path.at(-1)?.vertex;
    if (parent) parent.lowest = Math.min(parent.lowest, vertex.lowest);
    if (vertex.lowest !== vertex.index) continue;
    const component = open.splice(open.lastIndexOf(vertex));
    for (const member of component) member.index = ASSIGNED;
    found.push(component);
  }
  return found.reverse();
}
