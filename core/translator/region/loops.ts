import { Edge, Role, Vertex } from "./plan.ts";

/** A way back to a loop's head that is this much rarer than the hottest belongs to an outer loop. */
const OUTER_RATIO = 6;

interface Way {
  readonly from: Vertex;
  readonly edge: Edge;
}

function weightOf(ways: readonly Way[]): number {
  return ways.reduce((sum, { edge }) => sum + edge.weight, 0);
}

/**
 * A region usually starts at the head of an inner loop, so the loops around it come back to that
 * head too. Giving them one of their own leaves the inner loop tight, and free of their calls.
 */
function outerTurns(turns: readonly Way[]): readonly Way[] {
  const hottest = Math.max(...turns.map(({ edge }) => edge.weight));
  const rare = turns.filter(({ edge }) => edge.weight * OUTER_RATIO < hottest);
  return rare.length > 0 ? rare : turns;
}

/**
 * Gives every loop one head, as WebAssembly needs, and one preheader. Returns the vertices in an
 * order in which each loop is contiguous, and only its edges back to its head lead backwards.
 */
export function structureLoops(start: Vertex): Vertex[] {
  const incoming = new Map<Vertex, Way[]>([[start, []]]);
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
    const isInside = ({ from }: Way): boolean => from.mark === inside;
    const fromOutside = (vertex: Vertex): Way[] =>
      incoming.get(vertex)!.filter((way) => !isInside(way));
    const entries = members.filter((vertex) => fromOutside(vertex).length > 0)
      .map((vertex) => ({ vertex, weight: weightOf(fromOutside(vertex)) }))
      .sort((a, b) => b.weight - a.weight || b.vertex.weight - a.vertex.weight);
    const [{ vertex: first }] = entries;
    const turns = incoming.get(first)!.filter(isInside);
    const closing = outerTurns(turns);

    const hasFork = entries.length > 1 || closing.length < turns.length;
    const head = hasFork ? new Vertex(Role.Fork, entries[0].weight + weightOf(closing)) : first;
    const preheader = new Vertex(
      Role.Preheader,
      entries.reduce((sum, { weight }) => sum + weight, 0),
    );
    preheader.edges = [new Edge(head, preheader.weight)];
    entries.forEach(({ vertex, weight }, selector) => {
      for (const way of [...fromOutside(vertex), ...vertex === first ? closing : []]) {
        way.edge.to = isInside(way) ? head : preheader;
        if (entries.length > 1) way.edge.selector = selector;
      }
      if (!hasFork) return;
      const edge = new Edge(vertex, vertex === first ? head.weight : weight);
      head.edges.push(edge);
      incoming.set(vertex, [...incoming.get(vertex)!.filter((way) => way.edge.to === vertex), {
        from: head,
        edge,
      }]);
    });

    const from = order.push(preheader);
    arrange(head, hasFork ? [head, ...members] : members);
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
