import { cornerFloat, cornerInteger } from "../../../../differential/corner_values.ts";
import {
  type Case,
  type Inputs,
  LABEL_PREFIX,
  linesOf,
  qualifyLabels,
} from "../../../../differential/program.ts";
import { Random } from "../../../../differential/random.ts";
import { type Field, RECORDS_FILE, type Target } from "../../../../differential/target.ts";
import { compileArm } from "../../../../support/compile.ts";
import { runTool } from "../../../../support/process.ts";
import { ADDRESS, DEVICE_WORDS, pageTables, REMAPPED_PAGE, UNMAPPED_PAGE } from "./memory_map.ts";
import { Mode, PSR_MASKED, REGISTER_NAMES } from "./registers.ts";

/** The number of the SVC that ends a case. */
export const END_OF_CASE = 0xe0d;

/** A case that has this label is placed so that a page ends `pageSlack` bytes after it. */
export const PAGE_BREAK = `${LABEL_PREFIX}page_break`;

/** Why a run ended. */
export const Ending = { NORMAL: 0, WINDOW: 1, WILD_JUMP: 2, TRAP_LOOP: 3 } as const;

const PAGE = 0x1000;
const GENERAL_REGISTERS = REGISTER_NAMES.slice(0, 15);
const SINGLES = Array.from({ length: 32 }, (_, n) => `s${n}`);

/** What a trap saves. Its `pc` is the exception's link register. */
const STATE = [
  ...GENERAL_REGISTERS,
  "pc",
  "cpsr",
  "vector",
  "fsr",
  "far",
  "fpexc",
  "fpscr",
  ...SINGLES,
];

const word = (name: string): Field => ({ name, size: 4 });
const words = (name: string, size: number): Field => ({ name, size, elementSize: 4 });

/** In the order in which runtime.S fills them. It copies in fours and eights of words. */
const REGISTER_FIELDS: readonly Field[] = [
  ...[...STATE, "traps", "ending"].map(word),
  ...[...STATE, "number", "ending"].map((name) => word(`trap_${name}`)),
  word("checksum"),
  ...[8, 9, 10, 11, 12].map((n) => word(`r${n}_fiq`)),
  ...["fiq", "irq", "abt", "und"].flatMap((mode) =>
    ["spsr", "sp", "lr"].map((name) => word(`${name}_${mode}`))
  ),
  words("device", 64),
  words("padding", 24),
];
const REGISTERS_SIZE = REGISTER_FIELDS.reduce((sum, { size }) => sum + size, 0);
const MEMORY_FIELDS = ["page_a", "page_stack", "page_b"].map((name) => words(name, PAGE));
const RECORD = [...REGISTER_FIELDS, ...MEMORY_FIELDS];

/** An entry of the table `runs`, in the order in which runtime.S reads it. */
function runEntry(start: string, inputs: Inputs): (string | number)[] {
  const input = (name: string): number => Number(inputs[name] ?? 0);
  return [
    start,
    input("windowPages"),
    input("alignmentChecks"),
    input("flags") + PSR_MASKED + (input("privileged") ? Mode.SYSTEM : Mode.USER),
    input("fpscr"),
    ...SINGLES.map(input),
    ...GENERAL_REGISTERS.map((name) => input(name) + (name === "sp" ? ADDRESS.STACK : 0)),
  ];
}

function constants(): string {
  const values = {
    ...ADDRESS,
    ...Object.fromEntries(Object.entries(Ending).map(([name, code]) => [`ENDING_${name}`, code])),
    DEVICE_WORDS,
    END_OF_CASE,
    RECORDS_FILE,
    REGISTERS_SIZE,
    REMAPPED_PAGE,
    RUN_SIZE: 4 * runEntry("", {}).length,
    UNMAPPED_PAGE,
  };
  return Object.entries(values)
    .map(([name, value]) => `#define ${name} ${JSON.stringify(value)}`)
    .join("\n");
}

/** Zeros for the registers, then the same corner values in memory for every run. */
function blankRecord(): string {
  const random = new Random(0);
  const quads = Array.from({ length: MEMORY_FIELDS.length * PAGE / 8 }, () =>
    random.pick([
      cornerInteger(random, 32) << 32n | cornerInteger(random, 32),
      cornerFloat(random, 32) << 32n | cornerFloat(random, 32),
      cornerFloat(random, 64),
    ]));
  return `.skip ${REGISTERS_SIZE}\n.quad ${quads.join(", ")}`;
}

function caseSource({ code, premises }: Case, index: number): string {
  const lines = linesOf([code]);
  const start = `case_${index}`;
  const beforeBreak = `((${PAGE_BREAK} - ${start}) & ~3) + ${premises.pageSlack ?? 0}`;
  const source = [
    `.balign ${PAGE}, 0`,
    ...lines.includes(`${PAGE_BREAK}:`) ? [`.skip ${PAGE} - (${beforeBreak})`] : [],
    `${start}:`,
    ...lines,
    `svc ${END_OF_CASE}`,
    ".ltorg",
  ];
  return qualifyLabels(source.join("\n"), index);
}

function casesSource(cases: readonly Case[]): string {
  const entries = cases.flatMap(({ runs, premises }, index) =>
    runs.map((inputs) => runEntry(`case_${index}`, { ...inputs, ...premises }))
  );
  return [
    "runs:",
    ...entries.map((entry) => `.word ${entry.join(", ")}`),
    "runs_end:",
    ...cases.map(caseSource),
  ].join("\n");
}

/** The ARM926EJ-S with its VFP, on the Versatile/PB. */
export const ARM926: Target = {
  qemu: "qemu-system-arm",
  tools: ["arm-linux-gnueabi-gcc", "arm-linux-gnueabi-objdump"],
  record: RECORD,
  littleEndian: true,

  async build(cases, image) {
    const sources = {
      "runtime.S": await Deno.readTextFile(new URL("runtime.S", import.meta.url)),
      "constants.h": constants(),
      "blank_record.inc": blankRecord(),
      "cases.inc": casesSource(cases),
      "page_tables.inc": pageTables(),
      "record.inc": RECORD.map(({ name, size }) => `record_${name}: .skip ${size}`).join("\n"),
    };
    // The assembler warns of much that is UNPREDICTABLE, and so checks the generators.
    const flags = [
      `-Wl,-Tdata=0x${ADDRESS.WORKSPACE.toString(16)}`,
      "-Wa,--fatal-warnings,-mno-warn-deprecated",
    ];
    await compileArm({ sources, flags, textAddress: ADDRESS.CODE }, image);
  },

  commandLine: (image) => [
    ...["-M", "versatilepb", "-display", "none", "-serial", "null", "-monitor", "none"],
    ...["-semihosting", "-kernel", image],
  ],

  async disassemble(image) {
    const listing = await runTool(["arm-linux-gnueabi-objdump", "-d", "-Mreg-names-std", image]);
    return listing.slice(listing.search(/^\w+ <case_0>:/m));
  },

  audit(field) {
    const ending = Number(field("ending"));
    if (ending === Ending.WILD_JUMP) return `it jumps to 0x${(field("pc") - 4n).toString(16)}`;
    if (ending === Ending.TRAP_LOOP) return "it never stops trapping";
    return undefined;
  },
};
