import type { Catalogue } from "../plugin/catalogue.ts";
import type { Bus } from "../plugin/component.ts";
import type { Machine, MapEntry, Monitor } from "../plugin/machine.ts";
import { Dispatcher } from "../monitor/dispatcher.ts";
import type { Chassis } from "./chassis.ts";
import type { MountedProcessor } from "./processor.ts";

/** A machine, as whoever started it controls it. */
export class AssembledMachine implements Machine {
  readonly processors: readonly MountedProcessor[];
  readonly bus: Bus;
  readonly monitor: Monitor;
  readonly #chassis: Chassis;

  constructor(chassis: Chassis, parts: { processors: MountedProcessor[]; catalogue: Catalogue }) {
    this.#chassis = chassis;
    this.processors = parts.processors;
    this.bus = chassis.space;
    let dispatcher: Promise<Dispatcher> | undefined;
    this.monitor = {
      execute: async (line) => {
        dispatcher ??= parts.catalogue.loadAll("monitor").then((all) => new Dispatcher(this, all));
        return (await dispatcher).execute(line);
      },
    };
  }

  get paused(): boolean {
    return this.#chassis.loop.paused;
  }

  async run(): Promise<number> {
    try {
      return await this.#chassis.loop.run();
    } finally {
      this.#chassis.close();
    }
  }

  step(count: number): void {
    for (const processor of this.processors) {
      processor.engine.runExactly(count);
      this.#chassis.loop.runDeferred();
    }
  }

  pause(): void {
    this.#chassis.loop.pause();
  }

  resume(): void {
    this.#chassis.loop.resume();
  }

  requestReset(): void {
    this.#chassis.requestReset();
    if (!this.processors.some(({ engine }) => engine.isRunning)) this.#chassis.loop.runDeferred();
  }

  powerOff(exitCode?: number): void {
    this.#chassis.powerOff(exitCode);
  }

  memoryMap(): MapEntry[] {
    return this.#chassis.space.describe();
  }

  translatorStatistics(): Record<string, number> {
    const totals: Record<string, number> = {};
    for (const { engine } of this.processors) {
      for (const [name, value] of Object.entries(engine.statistics())) {
        totals[name] = (totals[name] ?? 0) + value;
      }
    }
    return totals;
  }
}
