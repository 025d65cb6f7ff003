import { DecodeTable } from "@backplane/emulator/plugin";
import { PC, SP } from "../bits.ts";
import { ADC, ADD, AND, BIC, EOR, MOV, MVN, ORR, SBC, SUB } from "../emit/alu.ts";
import * as flow from "../emit/control_flow.ts";
import { type Instruction, line } from "../emit/instruction.ts";
import { Shift } from "../emit/shifter.ts";
import { Feature } from "../models.ts";
import {
  branch,
  branchIf,
  callArmPair,
  callArmSuffix,
  callPair,
  callPrefix,
  callSuffix,
} from "./branch.ts";
import {
  addHigh,
  addressFrom,
  adjustStack,
  compare,
  IMMEDIATE,
  moveHigh,
  multiply,
  negate,
  REGISTER,
  shiftImmediate,
  shiftRegister,
  threeAddress,
  twoAddress,
} from "./data_processing.ts";
import {
  BY_IMMEDIATE,
  BY_REGISTER,
  FROM_PC,
  FROM_SP,
  load,
  loadBlock,
  pop,
  push,
  store,
  storeBlock,
} from "./load_store.ts";

const { V5 } = Feature;

/** The Thumb instruction set. */
export const THUMB_TABLE: DecodeTable<Instruction> = new DecodeTable([
  line("0000 0iii iimm mddd", "lsl", shiftImmediate(Shift.LSL)),
  line("0000 1iii iimm mddd", "lsr", shiftImmediate(Shift.LSR)),
  line("0001 0iii iimm mddd", "asr", shiftImmediate(Shift.ASR)),
  line("0001 100m mmnn nddd", "add", threeAddress(ADD, REGISTER)),
  line("0001 101m mmnn nddd", "sub", threeAddress(SUB, REGISTER)),
  line("0001 110i iinn nddd", "add", threeAddress(ADD, IMMEDIATE)),
  line("0001 111i iinn nddd", "sub", threeAddress(SUB, IMMEDIATE)),
  line("0010 0ddd iiii iiii", "mov", twoAddress(MOV, IMMEDIATE)),
  line("0010 1nnn iiii iiii", "cmp", compare(SUB, IMMEDIATE)),
  line("0011 0ddd iiii iiii", "add", twoAddress(ADD, IMMEDIATE)),
  line("0011 1ddd iiii iiii", "sub", twoAddress(SUB, IMMEDIATE)),

  line("0100 0000 00mm mddd", "and", twoAddress(AND, REGISTER)),
  line("0100 0000 01mm mddd", "eor", twoAddress(EOR, REGISTER)),
  line("0100 0000 10mm mddd", "lsl", shiftRegister(Shift.LSL)),
  line("0100 0000 11mm mddd", "lsr", shiftRegister(Shift.LSR)),
  line("0100 0001 00mm mddd", "asr", shiftRegister(Shift.ASR)),
  line("0100 0001 01mm mddd", "adc", twoAddress(ADC, REGISTER)),
  line("0100 0001 10mm mddd", "sbc", twoAddress(SBC, REGISTER)),
  line("0100 0001 11mm mddd", "ror", shiftRegister(Shift.ROR)),
  line("0100 0010 00mm mnnn", "tst", compare(AND, REGISTER)),
  line("0100 0010 01mm mddd", "neg", negate),
  line("0100 0010 10mm mnnn", "cmp", compare(SUB, REGISTER)),
  line("0100 0010 11mm mnnn", "cmn", compare(ADD, REGISTER)),
  line("0100 0011 00mm mddd", "orr", twoAddress(ORR, REGISTER)),
  line("0100 0011 01mm mddd", "mul", multiply),
  line("0100 0011 10mm mddd", "bic", twoAddress(BIC, REGISTER)),
  line("0100 0011 11mm mddd", "mvn", twoAddress(MVN, REGISTER)),

  line("0100 0100 dmmm mddd", "add", addHigh),
  line("0100 0101 nmmm mnnn", "cmp", compare(SUB, REGISTER)),
  line("0100 0110 dmmm mddd", "mov", moveHigh),
  line("1010 0ddd iiii iiii", "add", addressFrom(PC)),
  line("1010 1ddd iiii iiii", "add", addressFrom(SP)),
  line("1011 0000 0iii iiii", "add", adjustStack(1)),
  line("1011 0000 1iii iiii", "sub", adjustStack(-1)),

  line("0100 1ddd iiii iiii", "ldr", load("word", FROM_PC)),
  line("0101 000m mmnn nddd", "str", store("word", BY_REGISTER)),
  line("0101 001m mmnn nddd", "strh", store("half", BY_REGISTER)),
  line("0101 010m mmnn nddd", "strb", store("byte", BY_REGISTER)),
  line("0101 011m mmnn nddd", "ldrsb", load("signedByte", BY_REGISTER)),
  line("0101 100m mmnn nddd", "ldr", load("word", BY_REGISTER)),
  line("0101 101m mmnn nddd", "ldrh", load("half", BY_REGISTER)),
  line("0101 110m mmnn nddd", "ldrb", load("byte", BY_REGISTER)),
  line("0101 111m mmnn nddd", "ldrsh", load("signedHalf", BY_REGISTER)),
  line("0110 0iii iinn nddd", "str", store("word", BY_IMMEDIATE)),
  line("0110 1iii iinn nddd", "ldr", load("word", BY_IMMEDIATE)),
  line("0111 0iii iinn nddd", "strb", store("byte", BY_IMMEDIATE)),
  line("0111 1iii iinn nddd", "ldrb", load("byte", BY_IMMEDIATE)),
  line("1000 0iii iinn nddd", "strh", store("half", BY_IMMEDIATE)),
  line("1000 1iii iinn nddd", "ldrh", load("half", BY_IMMEDIATE)),
  line("1001 0ddd iiii iiii", "str", store("word", FROM_SP)),
  line("1001 1ddd iiii iiii", "ldr", load("word", FROM_SP)),
  line("1011 010l rrrr rrrr", "push", push),
  line("1011 110p rrrr rrrr", "pop", pop),
  line("1100 0nnn rrrr rrrr", "stm", storeBlock),
  line("1100 1nnn rrrr rrrr", "ldm", loadBlock),

  line("0100 0111 0mmm m000", "bx", flow.branchExchange),
  line("0100 0111 1mmm m000", "blx", flow.callExchange, V5),
  line("1011 1110 ---- ----", "bkpt", flow.breakpoint, V5),
  line("1101 1110 ---- ----", "udf", flow.undefinedInstruction),
  line("1101 1111 iiii iiii", "svc", flow.supervisorCall),
  line("1011 1010 1011 1100", "hlt", flow.semihostingHalt),
  line("1101 cccc iiii iiii", "b", branchIf),
  line("1110 0iii iiii iiii", "b", branch),
  line("1110 1iii iiii iii0", "blx", callArmSuffix, V5),
  line("1111 0iii iiii iiii", "bl", callPrefix),
  line("1111 1iii iiii iiii", "bl", callSuffix),
]);

/** The two halves of a call taken as one instruction, whose target is then a constant. */
export const THUMB_PAIR_TABLE: DecodeTable<Instruction> = new DecodeTable([
  line("1111 0iii iiii iiii 1110 1iii iiii iii0", "blx", callArmPair, V5),
  line("1111 0iii iiii iiii 1111 1iii iiii iiii", "bl", callPair),
]);
