import type { Clock } from "../plugin/component.ts";

export const NANOSECONDS_PER_MILLISECOND = 1e6;

/** The host's monotonic clock, in whole nanoseconds. */
export function hostNow(): number {
  return Math.floor(performance.now() * NANOSECONDS_PER_MILLISECOND);
}

/** The guest's clock. It follows the host's while the machine runs, and otherwise stands still. */
export class VirtualClock implements Clock {
  readonly #dateAtZero = Date.now();
  #elapsed = 0;
  /** The host's time when it was last started, while it runs. */
  #startedAt: number | undefined;

  now(): number {
    return this.#elapsed + (this.#startedAt === undefined ? 0 : hostNow() - this.#startedAt);
  }

  date(): number {
    return this.#dateAtZero + this.now() / NANOSECONDS_PER_MILLISECOND;
  }

  start(): void {
    this.#startedAt ??= hostNow();
  }

  stop(): void {
    this.#elapsed = this.now();
    this.#startedAt = undefined;
  }
}
