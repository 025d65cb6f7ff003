import type { Cpu } from "../../plugin/cpu.ts";
import type { Block } from "../ir/graph.ts";
import { verify } from "../ir/verify.ts";
import { removeDeadCode } from "../passes/dead_code.ts";
import { lowerAccesses } from "../passes/lower_accesses.ts";
import { groupAccesses } from "../passes/share_lookups.ts";
import { sinkStores } from "../passes/sink_stores.ts";
import { type BuilderParts, buildRegion } from "./builder.ts";
import { structureLoops } from "./loops.ts";
import type { Plan } from "./plan.ts";
import { RegionEmitter } from "./region_emitter.ts";

export type CompilerParts = Omit<BuilderParts, "emit" | "level"> & {
  readonly cpu: Pick<Cpu, "fetchLevel">;
};

/** The pipeline from a plan to IR that is ready for the back end. */
export function optimiseRegion(plan: Plan, parts: CompilerParts): Block[] {
  const { cache, settings, state, sites, tlb } = parts;
  const { mode } = plan.copies[0].unit.source;
  const level = parts.cpu.fetchLevel(mode);
  const emit = new RegionEmitter(parts, { mode, level, simplifies: settings.simplify });
  const region = buildRegion(plan, structureLoops(plan.start), { ...parts, emit, level });
  const { blocks } = region;
  const check = (): void => settings.verify ? verify(blocks) : undefined;

  check();
  lowerAccesses(region, groupAccesses(region, settings), { cache, emit, sites, tlb });
  check();
  removeDeadCode(blocks);
  if (settings.sinkStores) {
    sinkStores(blocks, state);
    removeDeadCode(blocks);
  }
  check();
  return blocks;
}
