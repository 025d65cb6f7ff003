import { runTool } from "./process.ts";
import { scratchDirectory } from "./scratch.ts";

export interface ArmProgram {
  /** Text by file name. `.c`, `.S` and `.s` are compiled, and can include the others. */
  sources?: Record<string, string>;
  /** Paths of further sources. */
  files?: readonly string[];
  /** For gcc; they come after the defaults, and so override them. */
  flags?: readonly string[];
  /** Where `.text` is linked: 0x10000 unless given. */
  textAddress?: number;
}

const BARE_METAL_FLAGS = [
  "-mcpu=arm926ej-s",
  "-O2",
  "-ffreestanding",
  "-nostdlib",
  "-static",
  "-fno-pic",
  "-no-pie",
  // Without --nmagic the ELF header is loaded too, in the page below `.text`.
  "-Wl,--nmagic,--build-id=none,-z,noexecstack,--no-warn-rwx-segments",
];

/** Builds a bare-metal ELF file for the ARM926 that starts at `_start`. Returns `output`. */
export async function compileArm(program: ArmProgram, output: string): Promise<string> {
  const { sources = {}, files = [], flags = [], textAddress = 0x10000 } = program;
  using directory = scratchDirectory();
  const written = Object.entries(sources).map(([name, text]) => directory.write(name, `${text}\n`));
  await runTool([
    "arm-linux-gnueabi-gcc",
    ...BARE_METAL_FLAGS,
    `-Wl,-Ttext=0x${textAddress.toString(16)}`,
    ...flags,
    ...written.filter((path) => /\.[cSs]$/.test(path)),
    ...files,
    "-lgcc",
    "-o",
    output,
  ]);
  return output;
}
