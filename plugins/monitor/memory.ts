import {
  type DumpFormat,
  type MonitorArguments,
  type MonitorPlugin,
  UserError,
} from "@backplane/emulator/plugin";
import { dumpData, dumpInstructions } from "./memory_dump.ts";
import { type MemoryView, physicalView, virtualView } from "./memory_view.ts";

const MAX_ITEMS = 65_536;

const PARAMETERS = [{ name: "fmt", type: "format" }, { name: "addr", type: "expression" }] as const;

/** Shows the guest's memory. A style or a size that is left out is the last one used. */
export default {
  kind: "monitor",
  api: 1,
  create({ machine }) {
    let style: NonNullable<DumpFormat["style"]> = "x";
    let size: NonNullable<DumpFormat["size"]> = 4;

    async function dump(view: MemoryView, args: MonitorArguments): Promise<string> {
      const format = args.fmt as DumpFormat;
      const { count = 1 } = format;
      if (count > MAX_ITEMS) throw new UserError(`at most ${MAX_ITEMS} items can be shown at once`);
      style = format.style ?? style;
      const start = args.addr as bigint;
      if (style !== "i") {
        size = format.size ?? size;
        return dumpData(view, { start, count, style, size: style === "c" ? 1 : size });
      }
      const disassemble = await machine.processors.at(0)?.disassembler();
      if (!disassemble) throw new UserError("this machine has no disassembler");
      return dumpInstructions(view, { start, count, disassemble });
    }

    return [{
      name: "x",
      description: "show virtual memory; fmt is a count, a style (xduoci) and a size (bhwg)",
      parameters: PARAMETERS,
      run: (args) => dump(virtualView(machine), args),
    }, {
      name: "xp",
      description: "show physical memory, as x does",
      parameters: PARAMETERS,
      run: (args) => dump(physicalView(machine), args),
    }];
  },
} satisfies MonitorPlugin;
