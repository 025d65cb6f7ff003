import { Ending, indexAt } from "../ir/graph.ts";
import type { Vertex } from "./plan.ts";

enum Search {
  Unseen,
  Open,
  Done,
}

/** The instructions of its unit that have run when a vertex ends, if it ends the unit. */
export function instructionsOf({ block }: Vertex): number {
  if (block === undefined) return 0;
  return block.ending === Ending.Goto || block.ending === Ending.Branch
    ? 0
    : indexAt(block.position) + 1;
}

/**
 * Marks a vertex in every cycle as checking the budget, and returns those. Also finds how much each
 * check has to ask for, so that no path between two checks can overdraw it.
 */
export function placeBudgetChecks(roots: readonly Vertex[]): Vertex[] {
  const checked: Vertex[] = [];
  const finished: Vertex[] = [];
  for (const root of roots) {
    if (root.mark !== Search.Unseen) continue;
    root.mark = Search.Open;
    const path = [{ vertex: root, next: 0 }];
    while (path.length > 0) {
      const step = path[path.length - 1];
      if (step.next === step.vertex.edges.length) {
        step.vertex.mark = Search.Done;
        finished.push(step.vertex);
        path.pop();
        continue;
      }
      const { to } = step.vertex.edges[step.next++];
      if (to?.mark === Search.Unseen) {
        to.mark = Search.Open;
        path.push({ vertex: to, next: 0 });
      } else if (to?.mark === Search.Open && !to.checksBudget) {
        to.checksBudget = true;
        checked.push(to);
      }
    }
  }
  for (const vertex of finished) {
    let longest = 0;
    for (const { to } of vertex.edges) {
      if (to && !to.checksBudget) longest = Math.max(longest, to.longestRun);
    }
    // A guard may leave a unit at any instruction, so each of its vertices allows for all of it.
    vertex.longestRun = Math.max(instructionsOf(vertex) + longest, vertex.copy?.unit.length ?? 0);
    vertex.mark = Search.Unseen;
  }
  for (const { edges } of finished) {
    for (const edge of edges) edge.longestRun = edge.to?.longestRun ?? 0;
  }
  return checked;
}
