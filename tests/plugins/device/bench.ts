import { Chassis } from "../../../core/machine/chassis.ts";
import { createDevice } from "../../../core/machine/device.ts";

export const MICROSECOND = 1e3;
export const MILLISECOND = 1e6;
export const SECOND = 1e9;

/** The calendar second at which every bench starts. */
export const EPOCH = 1_000_000_000;

/** One device at address 0 of a machine with no CPU, whose time moves only when it is told to. */
export class DeviceBench {
  warnings = [];
  timersFired = 0;
  resets = 0;
  exitCode;

  #now = 0;
  #chassis;
  #probe;
  #drivers = new Map();
  #levels = new Map();

  constructor(plugin, { options = {}, serial, outputs = ["irq"] } = {}) {
    const warn = (message) => this.warnings.push(message);
    const chassis = this.#chassis = new Chassis({ serials: [serial], warn }, {
      ram: { at: 0, size: 0 },
      heapSize: 1 << 20,
    });
    chassis.loop.clock.now = () => this.#now;
    chassis.loop.clock.date = () => EPOCH * 1000 + this.#now / MILLISECOND;
    chassis.requestReset = () => this.resets++;
    chassis.powerOff = (code) => this.exitCode = code;
    const entry = { plugin: "under-test", at: 0, serial: 0, ...options };
    createDevice(chassis, { name: "device", entry, plugin });

    this.#probe = chassis.mount("probe", {});
    for (const pin of outputs) {
      this.#probe.input(pin, (level) => this.#levels.set(pin, level));
      chassis.wiring.connect("device", pin, `probe.${pin}`);
    }
    chassis.powerOn();
  }

  read(offset, size = 4) {
    return this.#chassis.space.read(offset, size);
  }

  write(offset, value, size = 4) {
    this.#chassis.space.write(offset, size, value >>> 0);
  }

  /** The level of one of the `outputs`. */
  level(pin = "irq") {
    return this.#levels.get(pin) ?? false;
  }

  drive(pin, level) {
    if (!this.#drivers.has(pin)) {
      this.#drivers.set(pin, this.#probe.output(pin));
      this.#chassis.wiring.connect("probe", pin, `device.${pin}`);
    }
    this.#drivers.get(pin).set(level);
  }

  get hasTimer() {
    return this.#chassis.loop.timers.nextDeadline !== Infinity;
  }

  advance(nanoseconds) {
    const { timers } = this.#chassis.loop;
    const end = this.#now + nanoseconds;
    while (timers.nextDeadline <= end) {
      this.#now = Math.max(this.#now, timers.nextDeadline);
      this.timersFired++;
      timers.fireDue(this.#now);
    }
    this.#now = end;
  }

  reset() {
    this.#levels.clear();
    this.#chassis.reset();
  }
}

/** A character back end that a test feeds, blocks and reads. */
export class FakeLine {
  /** How many more bytes it accepts before it would block. */
  room = Infinity;
  closed = false;
  written = [];
  frontEnd;

  #input = [];
  #ending = false;

  get text() {
    return new TextDecoder().decode(Uint8Array.from(this.written));
  }

  attach(frontEnd) {
    this.frontEnd = frontEnd;
    this.readable();
  }

  write(bytes) {
    if (this.closed) return "closed";
    const taken = Math.min(this.room, bytes.length);
    this.room -= taken;
    for (const byte of bytes.subarray(0, taken)) this.written.push(byte);
    return taken;
  }

  readable() {
    if (!this.frontEnd) return;
    const bytes = this.#input.splice(0, this.frontEnd.capacity());
    if (bytes.length > 0) this.frontEnd.receive(Uint8Array.from(bytes));
    if (this.#ending && this.#input.length === 0) this.frontEnd.ended();
  }

  send(text, { end = false } = {}) {
    for (const byte of new TextEncoder().encode(text)) this.#input.push(byte);
    this.#ending = end;
    this.readable();
  }

  unblock(room = Infinity) {
    this.room = room;
    this.frontEnd.writable();
  }
}
