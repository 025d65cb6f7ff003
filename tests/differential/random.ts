/** Alternatives, each with its relative weight. */
export type Weighted<T> = readonly (readonly [weight: number, value: T])[];

/** A seeded source of choices. Neighbouring seeds give unrelated streams. */
export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = scramble(seed);
  }

  /** 32 random bits, unsigned. */
  word(): number {
    this.#state = this.#state + 0x9e37_79b9 | 0;
    return scramble(this.#state);
  }

  /** An integer from 0 to `limit - 1`. */
  below(limit: number): number {
    return Math.floor(this.word() / 2 ** 32 * limit);
  }

  /** An integer from `low` to `high`, both included. */
  between(low: number, high: number): number {
    return low + this.below(high - low + 1);
  }

  /** True with the given probability. */
  chance(probability: number): boolean {
    return this.word() < probability * 2 ** 32;
  }

  /** One of the items. */
  pick<T>(items: readonly T[]): T {
    if (items.length === 0) throw new RangeError("nothing to pick from");
    return items[this.below(items.length)];
  }

  /** One of the alternatives, in proportion to its weight. */
  weighted<T>(alternatives: Weighted<T>): T {
    const total = alternatives.reduce((sum, [weight]) => sum + weight, 0);
    let point = this.word() / 2 ** 32 * total;
    for (const [weight, value] of alternatives) {
      if ((point -= weight) < 0) return value;
    }
    throw new RangeError("nothing to pick from");
  }

  /** At least one of the items, in their order. Sparse and dense subsets are equally likely. */
  subset<T>(items: readonly T[]): T[] {
    const density = this.pick([0.1, 0.25, 0.5, 0.9]);
    const certain = this.pick(items);
    return items.filter((item) => item === certain || this.chance(density));
  }

  /** Fills a pattern of up to 32 bits: `0` and `1` stay, and `x` becomes either. */
  fill(pattern: string): number {
    const bits = pattern.replaceAll(" ", "").replaceAll("x", () => String(this.below(2)));
    return parseInt(bits, 2);
  }
}

/** The finaliser of MurmurHash3, in which every input bit affects every output bit. */
function scramble(word: number): number {
  word = Math.imul(word ^ word >>> 16, 0x85eb_ca6b);
  word = Math.imul(word ^ word >>> 13, 0xc2b2_ae35);
  return (word ^ word >>> 16) >>> 0;
}
