import { RunLoop } from "../loop/run_loop.ts";
import { AddressSpace } from "../memory/address_space.ts";
import { Heap } from "../memory/heap.ts";
import type { Log, LogTopic } from "../plugin/base.ts";
import type { AddressRange, ComponentContext, MachineControl } from "../plugin/component.ts";
import type { MachineOptions } from "../plugin/machine.ts";
import { Wiring } from "./wires.ts";

/** A CPU, as the rest of the machine sees it. */
interface BusMaster {
  /** Whether it is in the middle of its turn. */
  readonly isRunning: boolean;
  /** The address of the instruction that is accessing the bus, if one is. */
  accessingPc(): bigint | undefined;
}

/** What a machine's components are mounted in and share: memory, time, wires, reset and power. */
export class Chassis implements MachineControl {
  readonly options: MachineOptions;
  readonly ram: AddressRange;
  readonly images: (AddressRange & { name: string })[] = [];
  readonly space: AddressSpace;
  readonly wiring: Wiring = new Wiring();
  readonly loop: RunLoop;
  readonly cpus: BusMaster[] = [];
  /** Reset has two phases, so that what a component does in the second meets no stale state. */
  readonly #restorers: (() => void)[] = [];
  readonly #resetActions: (() => void)[] = [];
  readonly #powerOnActions: (() => void)[] = [];
  readonly #closeActions: (() => void)[] = [];

  constructor(options: MachineOptions, { ram, heapSize }: { ram: AddressRange; heapSize: number }) {
    this.space = new AddressSpace(new Heap(heapSize));
    this.options = options;
    this.ram = ram;
    this.loop = new RunLoop(options.paused ?? false);
  }

  programCounter(): bigint | undefined {
    return this.cpus.find((cpu) => cpu.isRunning)?.accessingPc();
  }

  requestReset(): void {
    if (this.options.noReboot) this.powerOff();
    else this.loop.defer(() => this.reset());
  }

  powerOff(exitCode = 0): void {
    this.loop.exit(exitCode);
  }

  /** The first reset, after which the outside world is connected. */
  powerOn(): void {
    this.reset();
    for (const action of this.#powerOnActions) action();
  }

  onPowerOn(action: () => void): void {
    this.#powerOnActions.push(action);
  }

  reset(): void {
    this.loop.timers.cancelAll();
    this.wiring.reset();
    for (const restore of this.#restorers) restore();
    for (const action of this.#resetActions) action();
  }

  close(): void {
    for (const action of this.#closeActions.splice(0).reverse()) action();
  }

  /** Registers what silently puts something back as it was at power-on. */
  onRestore(restore: () => void): void {
    this.#restorers.push(restore);
  }

  log(name: string): Log {
    const { log, warn = (message) => console.error("%s", `backplane: ${message}`) } = this.options;
    const topics = new Set(log?.topics);
    const write = (topic: LogTopic, line: string): void => {
      if (topics.has(topic)) log?.write(line);
    };
    return {
      warn: (message) => warn(`${name}: ${message}`),
      guestError: (message) => write("guest_errors", `${name}: ${message}`),
      unimplemented: (message) => write("unimp", `${name}: ${message}`),
      enabled: (topic) => topics.has(topic),
      write,
    };
  }

  /** Adds a component, and returns the part of its context that all kinds share. */
  mount<Options>(name: string, options: Options): ComponentContext<Options> {
    const { wiring, loop } = this;
    wiring.addComponent(name);
    return {
      name,
      options,
      log: this.log(name),
      clock: loop.clock,
      bus: this.space,
      machine: this,
      state: ({ reset, keep = [] }) => {
        const state = structuredClone(reset);
        this.onRestore(() => {
          const kept = Object.fromEntries(keep.map((field) => [field, state[field]]));
          Object.assign(state, structuredClone(reset), kept);
        });
        return state;
      },
      timer: (_name, expired) => loop.timers.create(expired),
      output: (pin) => wiring.addOutput(name, pin),
      outputs: (pin, length) =>
        Array.from({ length }, (_, index) => wiring.addOutput(name, `${pin}[${index}]`)),
      input: (pin, changed) => wiring.addInput(name, pin, changed),
      inputs(pin, count, changed) {
        for (let index = 0; index < count; index++) {
          wiring.addInput(name, `${pin}[${index}]`, (level) => changed(level, index));
        }
      },
      onReset: (action) => void this.#resetActions.push(action),
      onClose: (action) => void this.#closeActions.push(action),
    };
  }
}
