import type { Access } from "@backplane/emulator/plugin";
import { DecodeMode } from "../bits.ts";

/** What a load or store moves. A `block` is a word of LDM, LDRD, SWP and such: always aligned. */
export type Width = "byte" | "signedByte" | "half" | "signedHalf" | "word" | "block";

/** The kinds of access in one mode. */
export type Accesses = Readonly<Record<Width, Access<"i32">>>;

const RELEVANT_BITS = DecodeMode.PRIVILEGED | DecodeMode.ALIGNMENT_CHECK;

const BY_MODE = Array.from({ length: RELEVANT_BITS + 1 }, (_, mode): Accesses => {
  const level = mode & DecodeMode.PRIVILEGED;
  const checked = (mode & DecodeMode.ALIGNMENT_CHECK) !== 0;
  const access = (size: 1 | 2 | 4, { signed = false, aligned = checked } = {}): Access<"i32"> => (
    { type: "i32", size, level, signed, alignment: aligned ? size : 1 }
  );
  return {
    byte: access(1),
    signedByte: access(1, { signed: true }),
    half: access(2),
    signedHalf: access(2, { signed: true }),
    word: access(4),
    block: access(4, { aligned: true }),
  };
});

export function accessesIn(mode: number): Accesses {
  return BY_MODE[mode & RELEVANT_BITS];
}
