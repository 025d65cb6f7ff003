import type { CommandContext } from "@backplane/emulator/plugin";
import { type Option, OPTIONS } from "./options.ts";
import type { Question } from "./settings.ts";
import { ACCELERATORS, LOG_TOPICS } from "./values.ts";

type Row = readonly [term: string, description: string];

/** The text of `-help`, `-version`, or an option whose value is `help`. */
export async function answer(
  question: Question,
  { ctx, machine }: { ctx: CommandContext; machine: string | undefined },
): Promise<string> {
  switch (question) {
    case "options":
      return usage();
    case "version":
      return `Backplane emulator version ${ctx.version}`;
    case "machines": {
      const rows = (await ctx.boards()).map(({ name, description }): Row => [name, description]);
      // Scripts read the names from the first column, as they do QEMU's.
      return ["Built-in machines:", ...columns(rows)].join("\n");
    }
    case "cpus": {
      const boards = machine === undefined ? await ctx.boards() : [await ctx.board(machine)];
      const models = await Promise.all(boards.map((board) => board.cpuModels()));
      return section("CPU models", columns([...new Map(models.flatMap(Object.entries))]));
    }
    case "accel":
      return section("Names of the one accelerator, the WebAssembly translator", ACCELERATORS);
    case "display":
      return section("Displays", ["none"]);
    case "log":
      return section(
        "Log topics",
        columns([...Object.entries(LOG_TOPICS), ["all", "all of them"]]),
      );
  }
}

function usage(): string {
  const width = widestTerm(Object.values(OPTIONS).flat().map(optionRow));
  return [
    "usage: backplane -M NAME|FILE [OPTION...]",
    ...Object.entries(OPTIONS).map(([heading, options]) =>
      section(heading, columns(options.map(optionRow), width))
    ),
    "A DEVICE is stdio, null, none or file:PATH. With mon: before it, a monitor shares it.\n" +
    "The default is -serial mon:stdio, where Ctrl-a x exits and Ctrl-a h lists the other keys.\n" +
    "An option may start with two dashes. In a list of KEY=VALUE, write a comma as two.",
  ].join("\n\n");
}

function optionRow({ names, value, description, lists }: Option): Row {
  const spellings = names.map((name) => `-${name}`).join(", ");
  return [
    value ? `${spellings} ${value}` : spellings,
    lists ? `${description} (-${names[0]} help)` : description,
  ];
}

function section(heading: string, lines: readonly string[]): string {
  return [`${heading}:`, ...lines.map((line) => `  ${line}`)].join("\n");
}

function columns(rows: readonly Row[], width = widestTerm(rows)): string[] {
  return rows.map(([term, description]) => `${term.padEnd(width)}  ${description}`);
}

function widestTerm(rows: readonly Row[]): number {
  return Math.max(0, ...rows.map(([term]) => term.length));
}
