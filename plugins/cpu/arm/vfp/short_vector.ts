import { Fpscr } from "./fpscr.ts";
import { type Instruction, operand, registerFile } from "./instruction.ts";
import type { Operands } from "./software.ts";
import type { FloatRegister } from "./state.ts";

const BANKS = 4;

/**
 * The registers of each step of a data-processing instruction, or none if it names one that does
 * not exist. FPSCR's LEN and STRIDE make vectors, which wrap around within their bank; but an Fd
 * in the first bank makes the whole operation scalar, and an Fm there is a scalar (DDI 0100I, C5).
 */
export function vectorSteps(instruction: Instruction): Operands[] {
  const d = operand(instruction, "d");
  const m = operand(instruction, "m");
  const n = "n" in instruction.fields ? operand(instruction, "n") : m;
  if (!d || !n || !m) return [];

  const file = registerFile(instruction);
  const bankSize = file.length / BANKS;
  const isScalar = ({ id }: FloatRegister): boolean => id - file[0].id < bankSize;
  const length = ((instruction.mode & Fpscr.LENGTH) >> 16) + 1;
  if (length === 1 || isScalar(d)) return [{ d, n, m }];

  // 0b11 means 2 for singles too, where QEMU 7.2 takes 4.
  const stride = ((instruction.mode & Fpscr.STRIDE) >> 21) + 1;
  const element = ({ id }: FloatRegister, index: number): FloatRegister => {
    const first = id - file[0].id;
    return file[first - first % bankSize + (first + index * stride) % bankSize];
  };
  return Array.from({ length }, (_, index) => ({
    d: element(d, index),
    n: element(n, index),
    m: isScalar(m) ? m : element(m, index),
  }));
}
