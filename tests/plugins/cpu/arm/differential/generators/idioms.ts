/**
 * Small steps that statements share, each spelt for either instruction set. In Thumb they take low
 * registers, and may set the flags.
 *
 * @module
 */
import { linesOf, type Part } from "../../../../../differential/program.ts";
import { opposite } from "../registers.ts";
import type { InstructionSet, Scope } from "./scope.ts";

/** No line takes more than this, with its literal. */
const BYTES_PER_LINE = { arm: 8, thumb: 6 };
const THUMB_CONDITIONAL_REACH = 250;
const THUMB_LITERAL_REACH = 1020;

export function hex(value: number): string {
  return `0x${(value >>> 0).toString(16)}`;
}

/** An instruction given by its bits, for what the assembler will not spell. */
export function raw(scope: Scope, bits: number): string {
  return `${scope.thumb ? ".inst.n" : ".inst"} ${hex(bits)}`;
}

/** An operation that Thumb has only with flags, in the form that is natural here. */
export function operation(scope: Scope, name: string, ...operands: string[]): string {
  return `${name}${scope.thumb ? "s" : ""} ${operands.join(", ")}`;
}

/** Keeps the bits of `from` that are set in `mask`, which must be one run within a byte. */
export function extractBits(scope: Scope, to: string, from: string, mask: number): string[] {
  if (!scope.thumb) return [`and ${to}, ${from}, #${mask}`];
  const above = Math.clz32(mask);
  const below = 31 - Math.clz32(mask & -mask);
  return [
    `lsls ${to}, ${from}, #${above}`,
    `lsrs ${to}, ${to}, #${above + below}`,
    ...below > 0 ? [`lsls ${to}, ${to}, #${below}`] : [],
  ];
}

/** Gets the address of a later label, either as linked or from the PC, in `isa`'s convention. */
export function addressOf(scope: Scope, to: string, label: string, isa: InstructionSet): string[] {
  const target = isa === "thumb" ? `${label} + 1` : label;
  if (scope.random.chance(0.4)) return [`ldr ${to}, =${target}`];
  if (!scope.thumb) return [`adrl ${to}, ${target}`];
  const anchor = scope.label();
  const distance = scope.label();
  return [
    `ldr ${to}, =${distance}`,
    `${anchor}: add ${to}, pc`,
    `.set ${distance}, ${target} - (${anchor} + 4)`,
  ];
}

/** A conditional branch that reaches across `span`. */
export function branchIf(scope: Scope, condition: string, label: string, span: Part[]): string[] {
  const lines = linesOf(span);
  const near = lines.length * BYTES_PER_LINE.arm < THUMB_CONDITIONAL_REACH &&
    !lines.includes(".ltorg");
  if (!scope.thumb || near) return [`b${condition} ${label}`];
  const past = scope.label();
  return [`b${opposite(condition)} ${past}`, `b ${label}`, `${past}:`];
}

/** Starts code of an instruction set, at a place that nothing falls into. */
export function switchTo(isa: InstructionSet): string[] {
  return [".ltorg", ".balign 4", `.${isa}`];
}

/** Whether Thumb code that is followed by its literals can reach them all. */
export function fitsThumb(parts: Part[]): boolean {
  return linesOf(parts).length * BYTES_PER_LINE.thumb < THUMB_LITERAL_REACH;
}

/** The instruction set that this scope is not in. */
export function otherSet(scope: Scope): InstructionSet {
  return scope.thumb ? "arm" : "thumb";
}

/**
 * Gets one value in a case's early runs and another in its late ones, without a branch. So code
 * that was compiled for the first meets the second. Late runs have bit 27 set in the PC.
 */
export function loadByRun(
  scope: Scope,
  to: string,
  { early, late }: { early: number; late: string },
): string[] {
  const scratch = scope.destination(to);
  return [
    `mov ${to}, pc`,
    operation(scope, "lsl", to, "#4"),
    operation(scope, "asr", to, "#31"),
    `ldr ${scratch}, =${late} - ${hex(early)}`,
    operation(scope, "and", to, scratch),
    `ldr ${scratch}, =${hex(early)}`,
    operation(scope, "add", to, scratch),
  ];
}
