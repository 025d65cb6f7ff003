import type { Disagreement } from "./batch.ts";
import type { Case, Inputs } from "./program.ts";
import type { Difference } from "./record.ts";

const MOST_DIFFERENCES_SHOWN = 24;

/** A failing case as its reader needs it: how it starts, what it does, and how it ends wrong. */
export function describeFailure(failing: Case, disassembly: string, found: Disagreement): string {
  const outcome = found.breakdown
    ? [`Run ${found.run} never ended: ${found.breakdown}`]
    : [`After run ${found.run}:`, ...describeDifferences(found.differences)];
  return [
    disassembly.trimEnd(),
    "",
    `Every run starts with ${describeInputs(failing.premises)}`,
    ...failing.runs.map((inputs, run) => `Run ${run} starts with ${describeInputs(inputs)}`),
    "",
    ...outcome,
  ].join("\n");
}

function describeInputs(inputs: Inputs): string {
  const given = Object.entries(inputs).filter(([, value]) => value !== 0n);
  return given.map(([name, value]) => `${name}=0x${value.toString(16)}`).join(" ") || "zeros";
}

function describeDifferences(differences: readonly Difference[]): string[] {
  const lines = differences.slice(0, MOST_DIFFERENCES_SHOWN).map((difference) => {
    const hex = (value: bigint): string => value.toString(16).padStart(2 * difference.size, "0");
    const { name, actual, expected } = difference;
    return `  ${name.padEnd(16)} is ${hex(actual)}, should be ${hex(expected)}`;
  });
  const hidden = differences.length - lines.length;
  return hidden > 0 ? [...lines, `  and ${hidden} more`] : lines;
}
