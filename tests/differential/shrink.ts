import {
  type Case,
  type Inputs,
  linesOf,
  nestedIn,
  type Sequence,
  type Statement,
} from "./program.ts";

/**
 * Says which candidates still fail. They come in batches because starting an emulator costs as
 * much as running hundreds of cases. It may give up, and say `false`, after the first `true`.
 */
export type Judge = (candidates: readonly Case[]) => Promise<readonly boolean[]>;

/** A simplification of the original case, by reference to its parts. */
type Edit =
  | { readonly kind: "remove" | "unwrap"; readonly subject: Statement }
  | { readonly kind: "skip"; readonly subject: Inputs }
  | { readonly kind: "zero"; readonly subject: string };

/** Edits that are tried together. */
type Step = readonly Edit[];

/**
 * Shrinks a failing case until no single statement, enclosing construct, run or input can go. A
 * pass tries every step by itself, then ever longer combinations of those that kept the failure.
 */
export async function shrink(original: Case, judge: Judge): Promise<Case> {
  let accepted: Step = [];
  for (;;) {
    const current = new Reduction(original, accepted);
    const trial = (step: Step): Case => new Reduction(original, [...accepted, ...step]).toCase();
    const steps = current.steps()
      .map((step) => ({ step, candidate: trial(step) }))
      .map((entry) => ({ ...entry, cost: costOf(entry.candidate) }))
      .sort((a, b) => a.cost - b.cost);
    if (steps.length === 0) return current.toCase();
    const verdicts = await judge(steps.map(({ candidate }) => candidate));
    const good = steps.filter((_, i) => verdicts[i]).map(({ step }) => step);
    if (good.length === 0) return current.toCase();

    const independent = withoutOverlaps(good);
    const longestFirst = independent.map((_, i) => independent.slice(0, i + 1).flat()).reverse();
    const combined = independent.length > 1 ? await judge(longestFirst.map(trial)) : [];
    accepted = [...accepted, ...longestFirst[combined.indexOf(true)] ?? good[0]];
  }
}

/** Code counts for most, so that the sequence gets short before its inputs get simple. */
function costOf({ code, runs }: Case): number {
  const inputs = runs.reduce((sum, run) => sum + 1 + Object.keys(run).length, 0);
  return linesOf([code]).length * 1000 + inputs;
}

/** Leaves out each step that touches what an earlier one does. */
function withoutOverlaps(steps: readonly Step[]): Step[] {
  const touched = new Set<Edit["subject"]>();
  return steps.filter((step) => {
    if (step.some(({ subject }) => touched.has(subject))) return false;
    for (const { subject } of step) touched.add(subject);
    return true;
  });
}

/** The whole list, its halves, their halves and so on, down to each edit alone. */
function bisections(edits: readonly Edit[]): Step[] {
  if (edits.length <= 1) return edits.map((edit) => [edit]);
  const middle = edits.length >> 1;
  return [edits, ...bisections(edits.slice(0, middle)), ...bisections(edits.slice(middle))];
}

/** A case with some edits made. */
class Reduction {
  readonly #original: Case;
  readonly #gone = new Set<Edit["subject"]>();
  readonly #unwrapped = new Set<Edit["subject"]>();

  constructor(original: Case, edits: Step) {
    this.#original = original;
    for (const { kind, subject } of edits) {
      (kind === "unwrap" ? this.#unwrapped : this.#gone).add(subject);
    }
  }

  toCase(): Case {
    const runs = this.#runs().map((run) =>
      Object.fromEntries(Object.entries(run).filter(([name]) => !this.#gone.has(name)))
    );
    return { ...this.#original, code: this.#rebuild(this.#original.code), runs };
  }

  /** The further simplifications that are possible. */
  steps(): Step[] {
    const runs = this.#runs();
    const names = [...new Set(runs.flatMap(Object.keys))].filter((name) => !this.#gone.has(name));
    return [
      ...this.#stepsWithin(this.#original.code),
      ...bisections(runs.map((subject) => ({ kind: "skip", subject })))
        .filter((step) => step.length < runs.length),
      ...bisections(names.map((subject) => ({ kind: "zero", subject }))),
    ];
  }

  #stepsWithin(sequence: Sequence): Step[] {
    const statements = this.#survivors(sequence);
    return [
      ...bisections(statements.map((subject) => ({ kind: "remove", subject }))),
      ...statements.filter((subject) => this.#canUnwrap(subject))
        .map((subject): Step => [{ kind: "unwrap", subject }]),
      ...statements.flatMap(nestedIn).flatMap((nested) => this.#stepsWithin(nested)),
    ];
  }

  #canUnwrap(subject: Statement): boolean {
    const lines = linesOf(nestedIn(subject).map((nested) => this.#rebuild(nested)));
    return lines.length > 0 && !lines.some((line) => subject.dependents?.test(line));
  }

  /** Combined steps can skip every run between them; one always stays. */
  #runs(): readonly Inputs[] {
    const left = this.#original.runs.filter((run) => !this.#gone.has(run));
    return left.length > 0 ? left : this.#original.runs.slice(0, 1);
  }

  /** The original statements that now make up a sequence. */
  #survivors(sequence: Sequence): Sequence {
    return sequence.filter((subject) => !this.#gone.has(subject)).flatMap((subject) =>
      this.#unwrapped.has(subject) ? this.#survivors(nestedIn(subject).flat()) : [subject]
    );
  }

  #rebuild(sequence: Sequence): Sequence {
    return this.#survivors(sequence).map((subject) => ({
      ...subject,
      parts: subject.parts.map((part) => typeof part === "string" ? part : this.#rebuild(part)),
    }));
  }
}
