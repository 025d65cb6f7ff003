import { CallError } from "./errors.ts";
import type { HostFile } from "./files.ts";

const MAX_OPEN_FILES = 1024;

/** The files that the guest has open. Handles count from 1, and the lowest free one is reused. */
export class Handles {
  readonly #files = new Map<number, HostFile>();

  add(file: HostFile): number {
    if (this.#files.size >= MAX_OPEN_FILES) {
      file.close();
      throw new CallError("EMFILE");
    }
    let handle = 1;
    while (this.#files.has(handle)) handle++;
    this.#files.set(handle, file);
    return handle;
  }

  get(handle: number): HostFile {
    const file = this.#files.get(handle);
    if (file === undefined) throw new CallError("EBADF");
    return file;
  }

  close(handle: number): void {
    const file = this.get(handle);
    this.#files.delete(handle);
    file.close();
  }

  closeAll(): void {
    for (const handle of this.#files.keys()) this.close(handle);
  }
}
