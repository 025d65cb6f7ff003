import { dirname, join } from "node:path";

/** A temporary directory that is removed at the end of its `using` block. */
export interface ScratchDirectory extends Disposable {
  /** The path of `name` in the directory, or of the directory itself. */
  path(name?: string): string;
  /** Writes a file, making the folders on the way to it, and returns its path. */
  write(name: string, contents: string | Uint8Array): string;
}

export function scratchDirectory(): ScratchDirectory {
  const root = Deno.makeTempDirSync({ prefix: "backplane-" });
  return {
    path: (name = "") => join(root, name),
    write(name, contents) {
      const path = join(root, name);
      Deno.mkdirSync(dirname(path), { recursive: true });
      if (typeof contents === "string") Deno.writeTextFileSync(path, contents);
      else Deno.writeFileSync(path, contents);
      return path;
    },
    [Symbol.dispose]: () => Deno.removeSync(root, { recursive: true }),
  };
}
