import type { DecodeTable, Encoding } from "@backplane/emulator/plugin";

/** The lines of a decode table that none of some instructions selects. */
export function unreachedLines<Meaning>(
  table: DecodeTable<Meaning>,
  instructions: Iterable<number>,
): Encoding<Meaning>[] {
  const unreached = new Set<Encoding<Meaning> | undefined>(table.encodings);
  for (const instruction of instructions) unreached.delete(table.match(instruction));
  return table.encodings.filter((line) => unreached.has(line));
}
