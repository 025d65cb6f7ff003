import type { DirtyLog } from "../plugin/device.ts";
import type { AddressSpace } from "./address_space.ts";
import { PAGE_BITS, PAGE_SIZE } from "./heap.ts";
import type { Watcher } from "./write_watch.ts";

/** Tracks writes to the RAM now mapped in a range. A page is slow only until its first write. */
export function trackDirtyPages(space: AddressSpace, at: number, size: number): DirtyLog {
  const physicalOfPage = new Map<number, number>();
  for (let address = at - at % PAGE_SIZE; address < at + size; address += PAGE_SIZE) {
    const host = space.hostAddress(address);
    if (host !== undefined) physicalOfPage.set(host >>> PAGE_BITS, address);
  }
  const dirty = new Set(physicalOfPage.keys());
  const watcher: Watcher = {
    willWrite(host) {
      dirty.add(host >>> PAGE_BITS);
      space.writes.unwatch(host >>> PAGE_BITS, watcher);
      return false;
    },
  };
  return {
    take() {
      const addresses = [...dirty].map((page) => physicalOfPage.get(page)!).sort((a, b) => a - b);
      for (const page of dirty) space.writes.watch(page, watcher);
      dirty.clear();
      return addresses;
    },
    close() {
      for (const page of physicalOfPage.keys()) space.writes.unwatch(page, watcher);
      dirty.clear();
    },
  };
}
