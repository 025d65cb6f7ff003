import { Catalogue } from "../plugin/catalogue.ts";
import type { Board, CommandContext } from "../plugin/command.ts";
import { suggestion } from "../plugin/text.ts";
import { isUserError, UserError } from "../plugin/user_error.ts";
import { MANIFEST_EXTENSION, readBoard } from "./board.ts";
import { readManifest } from "./manifest.ts";

/** Where an installation keeps its data. */
export interface Installation {
  readonly version: string;
  /** The folder of built-in boards. */
  readonly boards: URL;
  /** The manifest of built-in plugins. */
  readonly host: URL;
}

/** Runs the command that the first argument names, or else the manifest's first command. */
export async function launch(args: readonly string[], home: Installation): Promise<number> {
  try {
    const { plugins = {} } = readManifest(home.host, home.host);
    const names = Object.keys(plugins.command ?? {});
    const [name, ...rest] = names.includes(args[0]) ? args : [names[0], ...args];
    const command = await new Catalogue(plugins).load(["command"], name);
    return await command.run(rest, commandContext(home));
  } catch (error) {
    if (!isUserError(error)) throw error;
    console.error("%s", `backplane: ${error.message.replace(/\p{Cc}/gu, escapeControl)}`);
    return 1;
  }
}

/** Keeps a message on one line, whatever a file's name or contents put into it. */
function escapeControl(character: string): string {
  return `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`;
}

function commandContext({ version, boards, host }: Installation): CommandContext {
  function builtIn(): Map<string, URL> {
    const files = [...Deno.readDirSync(boards)].map(({ name }) => name).sort();
    return new Map(
      files.filter((file) => file.endsWith(".toml"))
        .map((file) => [file.replace(MANIFEST_EXTENSION, ""), new URL(file, boards)]),
    );
  }

  function board(name: string): Board {
    if (/[/\\]/.test(name) || MANIFEST_EXTENSION.test(name)) return readBoard(name, host);
    const known = builtIn();
    const url = known.get(name);
    if (url) return readBoard(url, host);
    const hint = suggestion(name, known.keys()) || "; -M help lists them";
    throw new UserError(`unknown machine "${name}"${hint}`);
  }

  return {
    version,
    boards: () => Promise.try(() => [...builtIn().values()].map((url) => readBoard(url, host))),
    async board(name) {
      const found = board(name);
      if (Object.keys(await found.cpuModels()).length > 0) return found;
      throw new UserError(`${name}: the board has no [cpu]`);
    },
  };
}
