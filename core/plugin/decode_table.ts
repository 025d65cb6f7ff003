/** The fields of an instruction, each under the letter that marks it in the pattern. */
export type Fields = Readonly<Record<string, number>>;

/** One line of a decode table. */
export interface Encoding<Meaning> {
  /** The bits, most significant first: `0` and `1` must match, `-` is ignored, letters are fields. */
  readonly pattern: string;
  /** What the plugin does with a match. */
  readonly meaning: Meaning;
  /** The bits that must match. */
  readonly mask: number;
  /** What they must be. */
  readonly bits: number;
  /** Extracts the fields. One that is marked in several places is joined, in the order written. */
  fields(word: number): Fields;
}

interface Run {
  readonly letter: string;
  readonly shift: number;
  readonly width: number;
  /** Whether it is the low part of a field that began further left. */
  readonly continues: boolean;
}

/**
 * Declares an encoding of up to 32 bits. Spaces are for the reader.
 *
 * ```ts
 * encoding("cccc 0000 001s dddd aaaa mmmm 1001 nnnn", "multiply and accumulate");
 * ```
 */
export function encoding<Meaning>(pattern: string, meaning: Meaning): Encoding<Meaning> {
  const marks = pattern.replaceAll(" ", "");
  if (!/^[-01a-zA-Z]{1,32}$/.test(marks)) throw new SyntaxError(`bad encoding "${pattern}"`);
  let mask = 0;
  let bits = 0;
  for (const mark of marks) {
    mask = mask << 1 | (mark === "0" || mark === "1" ? 1 : 0);
    bits = bits << 1 | (mark === "1" ? 1 : 0);
  }
  let extract: ((word: number) => Fields) | undefined;
  return { pattern, meaning, mask, bits, fields: (word) => (extract ??= extractor(marks))(word) };
}

/** Generated, because an object literal is several times faster than keyed stores in a loop. */
function extractor(marks: string): (word: number) => Fields {
  const runs: Run[] = [...marks.matchAll(/([a-zA-Z])\1*/g)].map((run) => ({
    letter: run[1],
    shift: marks.length - run.index - run[0].length,
    width: run[0].length,
    continues: marks.indexOf(run[1]) < run.index,
  }));
  const sources: Record<string, string> = {};
  for (const { letter, shift, width, continues } of runs) {
    const part = `(word >>> ${shift} & ${2 ** width - 1})`;
    sources[letter] = continues ? `(${sources[letter]} << ${width} | ${part})` : part;
  }
  const members = Object.entries(sources).map(([letter, source]) => `${letter}: ${source}`);
  return new Function("word", `return { ${members.join(", ")} };`) as (word: number) => Fields;
}

/** The most bits of an instruction that pick its list of candidates. */
const INDEX_BITS = 12;

/** Finds the first of a list of encodings that an instruction matches. */
export class DecodeTable<Meaning> {
  /** The lines, in order of precedence. */
  readonly encodings: readonly Encoding<Meaning>[];
  readonly #indexMask: number;
  readonly #candidates = new Map<number, Encoding<Meaning>[]>();

  /** Earlier lines win, so a special case stands before the general one. */
  constructor(encodings: readonly Encoding<Meaning>[]) {
    this.encodings = encodings;
    const testers = (bit: number): number => encodings.filter(({ mask }) => mask & bit).length;
    this.#indexMask = Array.from({ length: 32 }, (_, n) => ({ bit: 1 << n, uses: testers(1 << n) }))
      .sort((a, b) => b.uses - a.uses)
      .slice(0, INDEX_BITS)
      .reduce((mask, { bit }) => mask | bit, 0);
  }

  /** The line that an instruction matches, if any. */
  match(word: number): Encoding<Meaning> | undefined {
    const index = word & this.#indexMask;
    const candidates = this.#candidates.get(index) ?? this.#findCandidates(index);
    for (let i = 0; i < candidates.length; i++) {
      if ((word & candidates[i].mask) === candidates[i].bits) return candidates[i];
    }
    return undefined;
  }

  #findCandidates(index: number): Encoding<Meaning>[] {
    const found = this.encodings.filter(({ mask, bits }) =>
      ((index ^ bits) & mask & this.#indexMask) === 0
    );
    this.#candidates.set(index, found);
    return found;
  }
}
