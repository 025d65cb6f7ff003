/** Runs the random CPU with no translator: a builder whose values are numbers, computed at once. */
import { decodeWord } from "./cpu.ts";
import { declareState, PAGE } from "./instructions.ts";
import { createSystem, DEVICE_AT, deviceByte } from "./system.ts";

const BITS = { i32: 32, i64: 64, f64: 64, v128: 128 };
const make = (type, bits) => ({ type, bits: BigInt.asUintN(BITS[type], BigInt(bits)) });
const signed = ({ type, bits }) => BigInt.asIntN(BITS[type], bits);
const count = (a, b) => b.bits % BigInt(BITS[a.type]);
const toFloat = ({ bits }) => new Float64Array(BigUint64Array.of(bits).buffer)[0];
const fromFloat = (number) => make("f64", new BigUint64Array(Float64Array.of(number).buffer)[0]);
const lanes = ({ bits }) => [0n, 32n, 64n, 96n].map((shift) => BigInt.asUintN(32, bits >> shift));
const fromLanes = (list) =>
  make("v128", list.reduceRight((high, lane) => high << 32n | BigInt.asUintN(32, lane), 0n));
const literal = (type, value) =>
  typeof value === "object" ? value : type === "f64" ? fromFloat(value) : make(type, value);

const ARITHMETIC = {
  add: (a, b) => a.type === "f64" ? fromFloat(toFloat(a) + toFloat(b)).bits : a.bits + b.bits,
  mul: (a, b) => a.type === "f64" ? fromFloat(toFloat(a) * toFloat(b)).bits : a.bits * b.bits,
  sub: (a, b) => a.bits - b.bits,
  and: (a, b) => a.bits & b.bits,
  or: (a, b) => a.bits | b.bits,
  xor: (a, b) => a.bits ^ b.bits,
  shl: (a, b) => a.bits << count(a, b),
  shrU: (a, b) => a.bits >> count(a, b),
  shrS: (a, b) => signed(a) >> count(a, b),
  rotr: (a, b) => (a.bits << BigInt(BITS[a.type]) | a.bits) >> count(a, b),
  divS: (a, b) => signed(a) / (signed(b) || 1n),
  divU: (a, b) => a.bits / (b.bits || 1n),
};
const ORDERS = {
  lt: (a, b) => a < b,
  le: (a, b) => a <= b,
  gt: (a, b) => a > b,
  ge: (a, b) => a >= b,
};
const APPLIED = {
  "i32.wrap_i64": (a) => make("i32", a.bits),
  "i64.extend_i32_s": (a) => make("i64", signed(a)),
  "i64.extend_i32_u": (a) => make("i64", a.bits),
  "f64.convert_i32_s": (a) => fromFloat(Number(signed(a))),
  "i32.trunc_sat_f64_s": (a) =>
    make("i32", Math.max(-(2 ** 31), Math.min(2 ** 31 - 1, Math.trunc(toFloat(a))))),
  "i32x4.splat": (a) => fromLanes(new Array(4).fill(a.bits)),
  "i32x4.add": (a, b) => fromLanes(lanes(a).map((lane, n) => lane + lanes(b)[n])),
};
for (const n of [0, 1, 2, 3]) APPLIED[`i32x4.extract_lane.${n}`] = (a) => make("i32", lanes(a)[n]);

function createSlot(name, type, cell = { bits: 0n }, shift = 0n) {
  const mask = (1n << BigInt(BITS[type])) - 1n;
  return {
    name,
    type,
    cell,
    get bits() {
      return cell.bits >> shift & mask;
    },
    set bits(bits) {
      cell.bits = cell.bits & ~(mask << shift) | (bits & mask) << shift;
    },
    get value() {
      return Number(BigInt.asIntN(32, this.bits));
    },
    set value(value) {
      this.bits = BigInt(value);
    },
  };
}

/** Ends an instruction early. */
class Stop {
  constructor(target, fault) {
    this.target = target;
    this.fault = fault;
  }
}

export function createReference(addressType, memory) {
  const pc = createSlot("pc", addressType);
  const state = declareState({
    slot: (name, type) => createSlot(name, type),
    subSlot: (name, type, { slot, offset }) =>
      createSlot(name, type, slot.cell, BigInt(8 * offset)),
  }, addressType);
  const system = createSystem({ state, pc, flushTlb() {} });
  system.start();

  /** The physical address of each byte of an access, from the least significant. */
  function locate({ size, alignment = 1, bigEndian }, address, intent) {
    if (address % BigInt(alignment)) {
      throw new Stop(undefined, { cause: "alignment", intent, address });
    }
    const places = Array.from({ length: size }, (_, n) => {
      const at = address + BigInt(n);
      const translation = system.translate(at, intent);
      if (!translation) throw new Stop(undefined, { cause: "translation", intent, address: at });
      return translation.physical;
    });
    return bigEndian ? places.reverse() : places;
  }

  function read(access, address, intent = "read") {
    const byte = (at) => BigInt(at >= DEVICE_AT ? deviceByte(at - DEVICE_AT) : memory[at]);
    return locate(access, address, intent).reduceRight((high, at) => high << 8n | byte(at), 0n);
  }

  const jump = (target) => {
    throw new Stop(target.bits);
  };
  const ir = {
    pc: (offset) => make(addressType, pc.bits + BigInt(offset)),
    constant: make,
    get: (slot) => make(slot.type, slot.bits),
    put: (slot, value) => slot.bits = value.bits,
    not: (a) => make(a.type, ~a.bits),
    swapBytes: (a) =>
      make(
        a.type,
        "0x" + a.bits.toString(16).padStart(BITS[a.type] / 4, "0").match(/../g).reverse().join(""),
      ),
    select: (condition, a, b) => condition.bits ? a : b,
    apply: (name, ...operands) => APPLIED[name](...operands),
    invoke: (helper, ...args) =>
      make(
        "i32",
        helper(...args.map((a) => a.type === "i32" ? Number(signed(a)) : signed(a))) ?? 0,
      ),
    load(access, address) {
      const bits = read(access, address.bits);
      return make(access.type, access.signed ? BigInt.asIntN(8 * access.size, bits) : bits);
    },
    store(access, address, { bits }) {
      locate(access, address.bits, "write").forEach((at, n) =>
        memory[at] = Number(bits >> BigInt(8 * n) & 0xffn)
      );
    },
    when: (condition, then, otherwise) => condition.bits ? then() : otherwise?.(),
    jump,
    call: jump,
    return: jump,
    leave: jump,
  };
  const define = (name, type, compute) =>
    ir[name] = (a, b) => make(type ?? a.type, compute(a, literal(a.type, b)));
  for (const [name, compute] of Object.entries(ARITHMETIC)) define(name, undefined, compute);
  define("eq", "i32", (a, b) => a.bits === b.bits);
  define("ne", "i32", (a, b) => a.bits !== b.bits);
  for (const [name, holds] of Object.entries(ORDERS)) {
    define(`${name}U`, "i32", (a, b) => holds(a.bits, b.bits));
    define(`${name}S`, "i32", (a, b) => holds(signed(a), signed(b)));
  }

  function step() {
    try {
      const word = Number(read({ size: 4 }, pc.bits, "execute"));
      decodeWord(ir, word, { pageOffset: Number(pc.bits % BigInt(PAGE)), state, helpers: system });
      pc.bits += 4n;
    } catch (stop) {
      if (!(stop instanceof Stop)) throw stop;
      if (stop.fault) system.takeFault(stop.fault);
      else pc.bits = stop.target;
    }
  }

  return {
    step,
    registers: () => Object.fromEntries([...state.all, pc].map(({ name, bits }) => [name, bits])),
  };
}
