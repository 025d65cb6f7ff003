import { trackDirtyPages } from "../memory/dirty_log.ts";
import type { Backing, Mapping } from "../memory/flat_view.ts";
import type { AnyOptions } from "../plugin/catalogue.ts";
import type { CharPort } from "../plugin/chardev.ts";
import type { DevicePlugin, IoHandler, IoSpec, Region, RegionSpec } from "../plugin/device.ts";
import { resolveOptions } from "../plugin/options.ts";
import { UserError } from "../plugin/user_error.ts";
import type { Chassis } from "./chassis.ts";
import type { DeviceEntry } from "./manifest_schema.ts";
import { bigEndian, registerBank } from "./register_bank.ts";

const UNCONNECTED: CharPort = { write: (bytes) => bytes.length, readable() {} };

/** The keys of a device's entry that are for its plugin, not for the kernel. */
export function pluginOptions(entry: DeviceEntry): AnyOptions {
  const { plugin: _1, at: _2, priority: _3, serial: _4, wires: _5, ...options } = entry;
  return options;
}

/** Creates one device, and maps its regions where its entry says. */
export function createDevice(
  chassis: Chassis,
  { name, entry, plugin }: { name: string; entry: DeviceEntry; plugin: DevicePlugin<AnyOptions> },
): void {
  const { space } = chassis;
  const context = chassis.mount(name, resolveOptions(plugin.options ?? {}, pluginOptions(entry)));
  const regionNames: (string | undefined)[] = [];

  function map(spec: RegionSpec, backing: Backing): Region {
    const isFirst = regionNames.push(spec.name) === 1;
    const { at: places, priority = 0 } = entry;
    const at = typeof places === "object" ? places[spec.name ?? ""] : isFirst ? places : undefined;
    const label = isFirst || !spec.name ? name : `${name}.${spec.name}`;
    const mapping: Mapping = { name: label, size: spec.size, priority, backing, at };
    space.add(mapping);
    chassis.onRestore(() => space.move(mapping, at));
    return {
      get at() {
        return mapping.at;
      },
      move: (to) => space.move(mapping, to),
    };
  }

  function io(spec: IoSpec, handler: IoHandler): Region {
    return map(spec, {
      kind: "io",
      handler: spec.byteOrder === "big" ? bigEndian(handler) : handler,
    });
  }

  plugin.create({
    ...context,
    io,
    registers: (spec, registers) =>
      io(spec, registerBank(registers, { width: spec.width ?? 4, log: context.log })),
    memory(spec) {
      const host = space.heap.allocate(spec.size);
      return Object.assign(map(spec, { kind: spec.readOnly ? "rom" : "ram", host }), {
        bytes: space.heap.bytes.subarray(host, host + spec.size),
        write(offset: number, bytes: Uint8Array) {
          if (offset < 0 || offset + bytes.length > spec.size) {
            throw new RangeError(`${name}: write outside its memory`);
          }
          space.writeHost(host + offset, bytes);
        },
      });
    },
    alias: (spec) => map(spec, { kind: "alias", target: spec.target }),
    dirtyLog: (at, size) => trackDirtyPages(space, at, size),
    serial(frontEnd) {
      const backEnd = chassis.options.serials?.[entry.serial ?? -1];
      chassis.onPowerOn(() => backEnd?.attach(frontEnd));
      return backEnd ?? UNCONNECTED;
    },
  });

  if (entry.at !== undefined && regionNames.length === 0) {
    throw new UserError("at: this device has no region to place");
  }
  for (const region of typeof entry.at === "object" ? Object.keys(entry.at) : []) {
    if (regionNames.includes(region)) continue;
    const known = regionNames.filter(Boolean).join(", ") || "no named region";
    throw new UserError(`at.${region}: no such region; it has ${known}`);
  }
}
