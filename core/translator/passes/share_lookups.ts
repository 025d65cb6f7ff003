import { AccessPolicy } from "../code_cache.ts";
import { baseOf, type Block, displacementOf, Kind, type Node, same } from "../ir/graph.ts";
import { loopEnds } from "../ir/loops.ts";
import type { BuiltRegion } from "../region/builder.ts";
import type { Origin, Restart } from "../region/sites.ts";
import type { Settings } from "../settings.ts";
import { isSteady } from "./steady_addresses.ts";

/**
 * A group that straddles two pages fails its check, at some cost, so it may only grow by so many
 * bytes for each lookup that it saves. A stack frame straddles always or never, and may grow more.
 */
const BYTES_PER_ACCESS = 20;
const MAX_STACK_SPAN = 256;
const MAX_OPEN_GROUPS = 8;
const MIN_TURNS = 12;

/** Accesses at fixed distances from one base, which one check of the TLB covers. */
export interface Group {
  readonly base: Node;
  readonly level: number;
  /** The displacements that it covers. The check is made at `low`, which must be aligned. */
  low: number;
  high: number;
  readonly alignment: number;
  isWrite: boolean;
  /** The block that checks: before `first`, or at its end if that access is in a loop after it. */
  readonly block: Block;
  readonly first: Node;
  /** Where to go on if the check fails. */
  readonly retry: Restart;
  readonly isHoisted: boolean;
  readonly members: Origin[];
  /** If it remembers its page from one turn of a loop to the next, the block before that loop. */
  preheader: Block | undefined;
}

/** Puts each access that is expected to hit the TLB in a group, by its `number`. */
export function groupAccesses(
  { blocks, origins, loopStarts }: BuiltRegion,
  settings: Settings,
): (Group | undefined)[] {
  const groups = new Array<Group | undefined>(origins.length);
  const ends = loopEnds(blocks);
  const openAfter: (readonly Group[])[] = [];
  /** The innermost loop, if it makes no calls, with the groups that are checked before it. */
  let loop: { head: Block; hoisted: Group[]; isLong: boolean } | undefined;

  for (const block of blocks) {
    const end = ends[block.index];
    const mayRemap = end >= 0 &&
      blocks.slice(block.index, end + 1).some(({ nodes }) => nodes.some(isCall));
    if (end >= 0) {
      loop = mayRemap || !loopStarts.has(block)
        ? undefined
        : { head: block, hoisted: [], isLong: isLong(block) };
    } else if (loop && block.index > ends[loop.head.index]) loop = undefined;
    let open = mayRemap ? [] : openAtStart(block, openAfter);
    for (const phi of block.phis) phi.place = block.index;

    for (const node of block.nodes) {
      node.place = block.index;
      if (isCall(node)) open = [];
      if (node.kind !== Kind.Load && node.kind !== Kind.Store) continue;
      const origin = origins[node.number];
      if (origin.policy === AccessPolicy.Slow) continue;
      const isTrusted = origin.policy === AccessPolicy.Shared;
      const mayShare = isTrusted && settings.shareLookups;
      const joins = (group: Group): boolean => join(group, node, { origin, block });
      let group = mayShare ? open.findLast(joins) ?? loop?.hoisted.find(joins) : undefined;
      if (group === undefined) {
        const isInvariant = isTrusted && settings.hoistLookups && loop !== undefined &&
          baseOf(node).place < loop.head.index &&
          block.weight * 2 >= loop.head.weight;
        group = isInvariant
          ? newGroup(node, {
            origin,
            block: loop!.head.predecessors[0],
            retry: loopStarts.get(loop!.head)!,
          })
          : newGroup(node, { origin, block, retry: origin });
        if (
          isTrusted && settings.rememberPages && !isInvariant && loop?.isLong &&
          isSteady(node.a!, loop.head)
        ) {
          group.preheader = loop.head.predecessors[0];
        }
        if (isInvariant) loop!.hoisted.push(group);
        else if (mayShare) open = [...open.slice(1 - MAX_OPEN_GROUPS), group];
      }
      groups[node.number] = group;
    }
    openAfter.push(open);
  }
  return groups;
}

/** Whether a loop goes round often enough to make up for a first turn that is slower. */
function isLong({ predecessors, weight }: Block): boolean {
  const turns = predecessors.slice(1).reduce((sum, from) => sum + from.weight, 0);
  return turns >= weight * (1 - 1 / MIN_TURNS);
}

function isCall({ kind }: Node): boolean {
  return kind === Kind.Helper || kind === Kind.Invoke;
}

/** The groups that have been checked on every path into a block. */
function openAtStart(
  { predecessors, index }: Block,
  openAfter: readonly (readonly Group[])[],
): readonly Group[] {
  let open = predecessors.length > 0 ? openAfter[predecessors[0].index] : [];
  for (let i = 1; i < predecessors.length && open.length > 0; i++) {
    const other = predecessors[i].index;
    if (other < index) open = open.filter((group) => openAfter[other].includes(group));
  }
  return open;
}

/** The alignment to expect. An access that has failed it is let off with that of a word. */
function alignmentOf({ access }: Node, { policy }: Origin): number {
  return Math.max(access.alignment, Math.min(access.size, policy === AccessPolicy.Shared ? 8 : 4));
}

function newGroup(
  first: Node,
  { origin, block, retry }: { origin: Origin; block: Block; retry: Group["retry"] },
): Group {
  const low = displacementOf(first);
  return {
    base: baseOf(first),
    level: first.access.level,
    low,
    high: low + first.access.size,
    alignment: alignmentOf(first, origin),
    isWrite: first.kind === Kind.Store,
    block,
    first,
    retry,
    isHoisted: retry !== origin,
    members: [origin],
    preheader: undefined,
  };
}

/** Adds an access to a group, if it fits. */
function join(
  group: Group,
  node: Node,
  { origin, block }: { origin: Origin; block: Block },
): boolean {
  const at = displacementOf(node);
  const alignment = Math.max(node.access.alignment, Math.min(node.access.size, 4));
  if (!same(group.base, baseOf(node)) || group.level !== node.access.level) return false;
  if (alignment > group.alignment || (at - group.low) % alignment !== 0) return false;
  // A store that may not happen must not demand a page that can be written.
  const isWrite = node.kind === Kind.Store;
  if (isWrite && !group.isWrite && !origin.isStack && block !== group.block) return false;

  const low = group.low -
    Math.max(0, Math.ceil((group.low - at) / group.alignment)) * group.alignment;
  const high = Math.max(group.high, at + node.access.size);
  const limit = origin.isStack || group.isHoisted
    ? MAX_STACK_SPAN
    : BYTES_PER_ACCESS * group.members.length + 4;
  if (high - low > Math.min(MAX_STACK_SPAN, Math.max(limit, group.high - group.low))) return false;
  group.low = low;
  group.high = high;
  group.isWrite ||= isWrite;
  group.members.push(origin);
  return true;
}
