import { Buffer } from "node:buffer";
import type { Target } from "./target.ts";

/** What it takes to read a record. */
export type RecordFormat = Pick<Target, "record" | "littleEndian">;

/** A register or a piece of memory on which two records disagree. */
export interface Difference {
  readonly name: string;
  readonly size: number;
  readonly expected: bigint;
  readonly actual: bigint;
}

/** The size of one record in bytes. */
export function recordSize(format: RecordFormat): number {
  return format.record.reduce((sum, { size }) => sum + size, 0);
}

/** The unsigned value of a field. */
export function readField(format: RecordFormat, record: Uint8Array, name: string): bigint {
  let start = 0;
  for (const field of format.record) {
    if (field.name === name) return toInteger(format, record.subarray(start, start + field.size));
    start += field.size;
  }
  throw new RangeError(`a record has no field "${name}"`);
}

/** Everything on which two records disagree. */
export function compareRecords(
  format: RecordFormat,
  expected: Uint8Array,
  actual: Uint8Array,
): Difference[] {
  if (Buffer.compare(expected, actual) === 0) return [];
  const differences: Difference[] = [];
  let start = 0;
  for (const field of format.record) {
    const size = field.elementSize ?? field.size;
    for (let offset = 0; offset < field.size; offset += size, start += size) {
      const end = start + size;
      if (sameBytes(expected, actual, { start, end })) continue;
      differences.push({
        name: field.elementSize ? `${field.name}+0x${offset.toString(16)}` : field.name,
        size,
        expected: toInteger(format, expected.subarray(start, end)),
        actual: toInteger(format, actual.subarray(start, end)),
      });
    }
  }
  return differences;
}

function sameBytes(a: Uint8Array, b: Uint8Array, range: { start: number; end: number }): boolean {
  for (let i = range.start; i < range.end; i++) if (a[i] !== b[i]) return false;
  return true;
}

function toInteger(format: RecordFormat, bytes: Uint8Array): bigint {
  const mostSignificantFirst = format.littleEndian ? [...bytes].reverse() : [...bytes];
  return mostSignificantFirst.reduce((value, byte) => value << 8n | BigInt(byte), 0n);
}
