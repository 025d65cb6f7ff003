import { type LoaderPlugin, UserError } from "@backplane/emulator/plugin";
import { matchesAt } from "../bytes.ts";
import { extract, Structure } from "../structure.ts";

const EM_ARM = 40;
const MAGIC = 0x016f_2818;
const BIG_ENDIAN_MARK = Uint8Array.of(4, 3, 2, 1);

const SIGNATURE = new Structure("the zImage header", { code: 0x24, magic: "u32" });
const HEADER = new Structure("the zImage header", {
  signature: SIGNATURE.size,
  start: "u32",
  end: "u32",
});

/** Linux's self-extracting kernel for 32-bit ARM, which runs wherever it is put. */
export default {
  kind: "loader",
  api: 1,
  parse(bytes, { architecture, defaultAddress }) {
    if (bytes.length < SIGNATURE.size) return undefined;
    const headerOrder = (["little", "big"] as const)
      .find((order) => SIGNATURE.read(bytes, order).magic === MAGIC);
    if (!headerOrder) return undefined;

    // A BE8 kernel keeps its header little-endian, and tells its order by the word that follows.
    const order = matchesAt(bytes, BIG_ENDIAN_MARK, HEADER.size) ? "big" : headerOrder;
    if (architecture.elfMachine !== EM_ARM || architecture.byteOrder !== order) {
      throw new UserError(
        `a zImage for ${order}-endian ARM, ` +
          `but this machine's CPU is ${architecture.byteOrder}-endian ${architecture.name}`,
      );
    }
    const { start, end } = HEADER.read(bytes, headerOrder);
    if (end <= start) {
      throw new UserError("damaged zImage: its header says it ends before it starts");
    }
    extract(bytes, { what: "the zImage", at: 0, size: end - start });
    // What follows the end is loaded too: it may be an appended device tree.
    return {
      segments: [{ at: defaultAddress, bytes }],
      entry: BigInt(defaultAddress),
      linux: true,
    };
  },
} satisfies LoaderPlugin as LoaderPlugin;
