import { PAGE_MASK, PAGE_SIZE } from "../../memory/heap.ts";
import { DATA_BIAS, type SoftTlb, Table } from "../../memory/tlb.ts";
import { AccessPolicy, type CodeCache } from "../code_cache.ts";
import { ADD, AND, EQ, GT_U } from "../ir/families.ts";
import { displacementOf, Kind, Node } from "../ir/graph.ts";
import { MemoField, SiteKind } from "../records.ts";
import type { BuiltRegion } from "../region/builder.ts";
import type { RegionEmitter } from "../region/region_emitter.ts";
import type { Origin, Sites } from "../region/sites.ts";
import type { Group } from "./share_lookups.ts";

/** No address is this once its offset in the page is masked off. */
const NO_PAGE = -1;

interface LoweringParts {
  readonly cache: CodeCache;
  readonly emit: RegionEmitter;
  readonly sites: Sites;
  readonly tlb: SoftTlb;
}

/**
 * Turns guest accesses into checks of the TLB and accesses of the heap. A group's check is a guard:
 * on a miss the cold tier runs the instruction, so hot code has no slow path to merge back in.
 */
export function lowerAccesses(
  { blocks, origins }: BuiltRegion,
  groups: readonly (Group | undefined)[],
  parts: LoweringParts,
): void {
  const { cache, emit, tlb } = parts;
  const hosts = new Map<Group, Node>();
  const hoisted = Map.groupBy(
    new Set(groups.filter((group) => group?.isHoisted)),
    (group) => group!.block,
  );
  const memos = new Map<Group, number>();
  const remembering = Map.groupBy(
    new Set(tlb.isFlat ? groups.filter((group) => group?.preheader) : []),
    (group) => group!.preheader,
  );
  for (const block of blocks) {
    const { nodes } = block;
    block.nodes = [];
    emit.block = block;
    for (const node of nodes) {
      if (node.kind !== Kind.Load && node.kind !== Kind.Store) {
        emit.append(node);
        continue;
      }
      const group = groups[node.number];
      if (group === undefined) {
        withSlowPath(node, origins[node.number], parts);
        continue;
      }
      if (!hosts.has(group)) hosts.set(group, check(group, parts, memos.get(group)));
      toHeapAccess(node, hosts.get(group)!, displacementOf(node) - group.low, emit);
    }
    for (const group of hoisted.get(block) ?? []) hosts.set(group!, check(group!, parts));
    for (const group of remembering.get(block) ?? []) {
      memos.set(group!, cache.allocate(MemoField.Size));
      emit.poke(memos.get(group!)! + MemoField.Page, emit.i32(NO_PAGE));
    }
  }
}

/** Checks a group, and gives the host address of its lowest byte, less `DATA_BIAS`. */
function check(group: Group, { emit, sites, tlb }: LoweringParts, memo?: number): Node {
  const { base, low, high, alignment, level, isWrite, retry, members, isHoisted } = group;
  const address = !isHoisted && displacementOf(group.first) === low
    ? group.first.a!
    : emit.binary(ADD, base, low);
  const table = tlb.table(level, isWrite ? Table.Write : Table.Read);
  const straddles = high - low > alignment
    ? emit.binary(GT_U, emit.binary(AND, emit.low(address), PAGE_MASK), PAGE_SIZE - (high - low))
    : undefined;
  const policy =
    members.length > 1 || isHoisted || alignment > 4 && members[0].policy === AccessPolicy.Shared
      ? AccessPolicy.Alone
      : AccessPolicy.Slow;
  const lesson = { accesses: members, policy };
  const exit = sites.exit({
    kind: SiteKind.Retry,
    offset: retry.offset,
    count: retry.count,
    depth: retry.depth,
    lesson,
  });
  let entry: Node;
  if (memo === undefined) {
    entry = emit.lookup(address, table, alignment);
    emit.guard(exit, emit.binary(EQ, entry, 0), straddles);
  } else {
    if (straddles) emit.guard({ ...exit, stores: [] }, straddles);
    entry = emit.append(new Node(Kind.Recall, "i32", { memo, table, alignment, exit }, address));
  }
  return emit.binary(ADD, entry, emit.low(address));
}

function withSlowPath(
  node: Node,
  { offset, count, depth }: Origin,
  { emit, sites, tlb }: LoweringParts,
): void {
  const { access } = node;
  const isLoad = node.kind === Kind.Load;
  const table = tlb.table(access.level, isLoad ? Table.Read : Table.Write);
  const entry = emit.lookup(node.a!, table, Math.max(access.size, access.alignment));
  const exit = sites.exit({ kind: SiteKind.Return, offset, count, depth });
  const slow = new Node(
    isLoad ? Kind.SlowLoad : Kind.SlowStore,
    "i32",
    { access, offset, exit },
    entry,
    node.a,
  );
  slow.c = node.b;
  emit.append(slow);
  if (isLoad) toHeapAccess(node, slow, 0, emit);
}

/** Changes the node itself, so that its users need no change. */
function toHeapAccess(node: Node, host: Node, distance: number, emit: RegionEmitter): void {
  node.kind = node.kind === Kind.Load ? Kind.Peek : Kind.Poke;
  node.detail = node.access.shape;
  // V8 keeps a limit for each distinct offset that it checks, so all accesses have the same one.
  node.a = distance === 0 ? host : emit.binary(ADD, host, distance);
  node.number = DATA_BIAS;
  emit.append(node);
}
