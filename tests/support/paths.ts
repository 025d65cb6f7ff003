import { fileURLToPath } from "node:url";

/** The absolute path of a file of the checkout, whatever the working directory is. */
export function projectPath(relative = ""): string {
  return fileURLToPath(new URL(`../../${relative}`, import.meta.url));
}
