/** A line of assembly, or a nested sequence such as the body of a loop. */
export type Part = string | Sequence;

/**
 * The unit that the shrinker works with. A case must stay predictable when any statement is
 * removed, so an instruction shares its statement with whatever prepares its operands.
 */
export interface Statement {
  readonly parts: readonly Part[];
  /**
   * Matches the nested lines that make sense only inside this statement, such as uses of a pointer
   * that it sets up. While there is none, its nested sequences may take its place.
   */
  readonly dependents?: RegExp;
}

/** Statements in order. */
export type Sequence = readonly Statement[];

/** The state in which a case starts, by name. Whatever is left out is zero. */
export type Inputs = Readonly<Record<string, bigint>>;

/** A piece of code, and the states to run it from. */
export interface Case {
  readonly code: Sequence;
  /** One run each. Later runs take other paths through code that was compiled for earlier ones. */
  readonly runs: readonly Inputs[];
  /** Inputs of every run that the code relies on, and that the shrinker therefore keeps. */
  readonly premises: Inputs;
}

/** Labels start with this, and need only be unique within their case. */
export const LABEL_PREFIX = ".L_";

/** Makes a statement. */
export function statement(...parts: Part[]): Statement {
  return { parts };
}

/** The sequences directly inside a statement. */
export function nestedIn({ parts }: Statement): Sequence[] {
  return parts.filter((part) => typeof part !== "string");
}

/** The lines of assembly, in order. */
export function linesOf(parts: readonly Part[]): string[] {
  return parts.flatMap((part) =>
    typeof part === "string" ? [part] : part.flatMap((inner) => linesOf(inner.parts))
  );
}

/** Renames the labels in the source of an image's `index`th case, so that none clashes. */
export function qualifyLabels(source: string, index: number): string {
  return source.replaceAll(LABEL_PREFIX, `.L${index}_`);
}
