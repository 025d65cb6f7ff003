import { compileArm } from "../support/compile.ts";
import { projectPath } from "../support/paths.ts";

/** The programs in kernels/, and what each prints. QEMU and a native x86-64 build agree on these. */
export const INTEGER_KERNELS = {
  crc: "78b875f2",
  fib: "03c50ea2",
  sort: "abf247b6",
  matrix: "e439f607",
  sha1: "dea37c8c",
};
export const VFP_KERNELS = { nbody: "462a3bb7", fft: "a024bed4", dgemm: "91af7ef9" };

/** Builds a kernel as `output`, and returns the emulator's arguments that run it. */
export async function compileKernel(name: string, output: string): Promise<string[]> {
  await compileArm({
    files: ["start.S", `${name}.c`].map((file) => projectPath(`tests/bench/kernels/${file}`)),
    flags: [
      ...["-mfpu=vfpv2", "-mfloat-abi=softfp", "-fno-math-errno"],
      // On a page that also held code, every store would be checked as self-modifying.
      "-Wl,-Tdata=0x100000",
    ],
  }, output);
  return ["-M", "versatilepb", "-nographic", "-semihosting", "-kernel", output];
}
