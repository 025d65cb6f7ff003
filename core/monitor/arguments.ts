import type { DumpFormat, MonitorArguments, MonitorCommandInfo } from "../plugin/monitor.ts";
import { UserError } from "../plugin/user_error.ts";
import { parseExpression } from "./expression.ts";

const ITEM_SIZES: Readonly<Record<string, DumpFormat["size"]>> = { b: 1, h: 2, w: 4, g: 8 };

/** Parses what follows a command's name, as its parameters declare. */
export function parseArguments(
  command: MonitorCommandInfo,
  source: { text: string; readRegister(name: string): bigint },
): MonitorArguments {
  const args: Record<string, MonitorArguments[string]> = {};
  let rest = source.text.trim();
  for (const { name, type, optional } of command.parameters ?? []) {
    if (type === "format") {
      const [token, letters] = /^\/(\w*)\s*/.exec(rest) ?? ["", ""];
      args[name] = parseFormat(letters);
      rest = rest.slice(token.length);
    } else if (rest === "") {
      if (!optional) throw new UserError(`${command.name}: missing ${name}`);
    } else if (type === "expression") {
      ({ value: args[name], rest } = parseExpression(rest, source.readRegister));
    } else if (type === "word") {
      const [token, quoted, bare] = /^(?:"((?:[^"\\]|\\.)*)"|(\S+))\s*/.exec(rest)!;
      args[name] = bare ?? quoted.replace(/\\(.)/g, "$1");
      rest = rest.slice(token.length);
    } else {
      [args[name], rest] = [rest, ""];
    }
  }
  if (rest !== "") throw new UserError(`${command.name}: unexpected "${rest}"`);
  return args;
}

function parseFormat(text: string): DumpFormat {
  const [, digits, letters] = /^(\d*)(.*)$/.exec(text)!;
  let format: DumpFormat = digits ? { count: Number(digits) } : {};
  for (const letter of letters) {
    if ("xduoci".includes(letter)) format = { ...format, style: letter as DumpFormat["style"] };
    else if (letter in ITEM_SIZES) format = { ...format, size: ITEM_SIZES[letter] };
    else throw new UserError(`"${letter}" is neither a format (xduoci) nor a size (bhwg)`);
  }
  return format;
}
