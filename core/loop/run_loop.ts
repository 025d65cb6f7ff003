import { NANOSECONDS_PER_MILLISECOND, VirtualClock } from "./clock.ts";
import { TimerQueue } from "./timers.ts";

/** A CPU, as the loop sees it. */
export interface Runnable {
  /** Whether it is waiting for an interrupt that has not come. */
  isIdle(): boolean;
  /** Runs about `count` instructions, or until it waits or is told to yield. */
  run(count: number): void;
  /** During a `run`, a count that moves by one with each instruction. */
  readonly progress: () => number;
  /** Makes a `run` in progress return after the current instruction. */
  yield(): void;
}

/** How long CPUs run before the host's events get a turn. */
const SLICE = 2 * NANOSECONDS_PER_MILLISECOND;
/** The instructions in one CPU's turn: between these, about one for each nanosecond until a timer. */
const MIN_TURN = 1 << 10;
const MAX_TURN = 1 << 17;
/** `setTimeout` overshoots by a millisecond or two, so shorter waits block the thread instead. */
const MIN_TIMEOUT_MS = 2;
const MAX_TIMEOUT_MS = 60_000;

const neverNotified = new Int32Array(new SharedArrayBuffer(4));

/** Gives CPUs their turns, fires timers, and sleeps when nothing can run. */
export class RunLoop {
  readonly clock: VirtualClock = new VirtualClock();
  readonly timers: TimerQueue = new TimerQueue(this.clock);
  readonly cpus: Runnable[] = [];
  #paused: boolean;
  #running = false;
  #exitCode: number | undefined;
  #deferred: (() => void)[] = [];
  #wasWoken = false;
  #endSleep: (() => void) | undefined;

  constructor(paused: boolean) {
    this.#paused = paused;
    this.timers.onEarlier = () => {
      if (this.timers.nextDeadline - this.clock.now() < MAX_TURN) this.#endTurn();
      this.wake();
    };
  }

  get paused(): boolean {
    return this.#paused;
  }

  /** Runs until `exit` is called. */
  async run(): Promise<number> {
    this.#running = true;
    if (!this.#paused) this.clock.start();
    while (this.#exitCode === undefined) {
      const isBusy = this.#runSlice();
      this.#wasWoken = false;
      // Output is flushed by microtasks. It need not wait for Deno to load its timers, the first time.
      await undefined;
      await (isBusy ? new Promise(setImmediate) : this.#sleep());
    }
    this.#running = false;
    this.clock.stop();
    return this.#exitCode;
  }

  pause(): void {
    this.#paused = true;
    this.clock.stop();
    this.#endTurn();
  }

  resume(): void {
    this.#paused = false;
    if (this.#running) this.clock.start();
    this.wake();
  }

  exit(code: number): void {
    this.#exitCode ??= code;
    this.#endTurn();
    this.wake();
  }

  /** Runs an action once the instruction in progress has ended. */
  defer(action: () => void): void {
    this.#deferred.push(action);
    this.#endTurn();
    this.wake();
  }

  runDeferred(): void {
    while (this.#deferred.length > 0) this.#deferred.shift()!();
  }

  /** Ends a sleep, because something may be able to run now. */
  wake(): void {
    this.#wasWoken = true;
    this.#endSleep?.();
  }

  /** Returns whether there is more to do at once. */
  #runSlice(): boolean {
    this.runDeferred();
    const end = this.clock.now() + SLICE;
    while (this.#mayRun()) {
      const now = this.clock.now();
      this.timers.fireDue(now);
      if (now >= end) return true;
      const turn = Math.max(MIN_TURN, Math.min(MAX_TURN, this.timers.nextDeadline - now)) | 0;
      let busy = false;
      for (const cpu of this.cpus) {
        this.runDeferred();
        if (!this.#mayRun() || cpu.isIdle()) continue;
        busy = true;
        this.clock.progress = cpu.progress;
        cpu.run(turn);
        this.clock.progress = undefined;
      }
      if (!busy) break;
    }
    return this.#exitCode !== undefined || this.#deferred.length > 0;
  }

  #mayRun(): boolean {
    return !this.#paused && this.#exitCode === undefined;
  }

  #sleep(): Promise<void> {
    const wait = this.#paused ? Infinity : this.timers.nextDeadline - this.clock.now();
    if (this.#wasWoken) return new Promise((resolve) => setImmediate(resolve));
    const milliseconds = wait / NANOSECONDS_PER_MILLISECOND;
    if (milliseconds < MIN_TIMEOUT_MS) {
      Atomics.wait(neverNotified, 0, 0, milliseconds);
      return new Promise((resolve) => setImmediate(resolve));
    }
    return new Promise((resolve) => {
      const timeout = setTimeout(() => this.wake(), Math.min(milliseconds, MAX_TIMEOUT_MS));
      this.#endSleep = () => {
        this.#endSleep = undefined;
        clearTimeout(timeout);
        resolve();
      };
    });
  }

  #endTurn(): void {
    for (const cpu of this.cpus) cpu.yield();
  }
}
