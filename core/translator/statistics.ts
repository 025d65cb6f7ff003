/** What the engine's parts count for themselves. */
type Counted = Record<
  "instructions" | "cacheBytes" | "tlbRefills" | "tlbFlushes" | "ioAccesses",
  number
>;

/** The counters behind `info jit`. Times are in milliseconds. */
export class Statistics {
  coldInstructions = 0;
  units = 0;
  decodedInstructions = 0;
  regions = 0;
  recompiledRegions = 0;
  regionInstructions = 0;
  modules = 0;
  wasmBytes = 0;
  droppedPages = 0;
  cacheFlushes = 0;
  decodeTime = 0;
  optimiseTime = 0;
  instantiateTime = 0;
  regionExits = 0;
  unwinds = 0;
  engineEntries = 0;
  unitLookups = 0;
  slowAccesses = 0;
  faults = 0;

  report(counted: Counted): Record<string, number> {
    return {
      "instructions, cold tier": this.coldInstructions,
      "instructions, hot tier": counted.instructions - this.coldInstructions - this.faults,
      "units decoded": this.units,
      "instructions decoded": this.decodedInstructions,
      "regions compiled": this.regions,
      "regions compiled again": this.recompiledRegions,
      "instructions in regions": this.regionInstructions,
      "modules": this.modules,
      "bytes of cold code": counted.cacheBytes,
      "bytes of WebAssembly": this.wasmBytes,
      "code pages dropped": this.droppedPages,
      "code cache flushes": this.cacheFlushes,
      "ms decoding": Math.round(this.decodeTime),
      "ms optimising": Math.round(this.optimiseTime),
      "ms in V8, instantiating": Math.round(this.instantiateTime),
      "TLB misses": counted.tlbRefills,
      "TLB flushes": counted.tlbFlushes,
      "exits from regions to the cold tier": this.regionExits,
      "returns that no call expected": this.unwinds,
      "exits to JavaScript: engine": this.engineEntries,
      "exits to JavaScript: finding code": this.unitLookups,
      "exits to JavaScript: memory": this.slowAccesses - counted.ioAccesses,
      "exits to JavaScript: devices": counted.ioAccesses,
      "memory faults": this.faults,
    };
  }
}
