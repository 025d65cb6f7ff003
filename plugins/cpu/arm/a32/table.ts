import { DecodeTable } from "@backplane/emulator/plugin";
import { ADC, ADD, AND, BIC, EOR, MOV, MVN, ORR, RSB, RSC, SBC, SUB } from "../emit/alu.ts";
import * as flow from "../emit/control_flow.ts";
import { type Instruction, type InstructionLine, line } from "../emit/instruction.ts";
import { Feature } from "../models.ts";
import { branch, branchWithLink, callThumb } from "./branch.ts";
import { floatingPoint, readCoprocessor, writeCoprocessor } from "./coprocessor.ts";
import {
  binary,
  compare,
  countLeadingZeros,
  IMMEDIATE,
  move,
  SHIFTED,
  SHIFTED_BY_REGISTER,
} from "./data_processing.ts";
import {
  BY_IMMEDIATE,
  BY_REGISTER,
  BY_SCALED,
  load,
  loadBlock,
  loadPair,
  preload,
  store,
  storeBlock,
  storePair,
  swap,
} from "./load_store.ts";
import {
  accumulateLong,
  accumulateNoting,
  HALVES,
  LONG_HALVES,
  multiply,
  multiplyAccumulate,
  multiplyLong,
  SIGNED,
  UNSIGNED,
  WORD_BY_HALF,
  WORDS,
} from "./multiply.ts";
import { doubling, saturating, SATURATING_ADD, SATURATING_SUB } from "./saturating.ts";
import { fromRegister, readCpsr, readSpsr, writeCpsr, writeSpsr } from "./status.ts";

const { V5, DSP, JAZELLE, VFP2 } = Feature;

/** These touch only registers and flags, so a condition on them needs no branch. */
export const DATA_PROCESSING: readonly InstructionLine[] = [
  line("cccc 0010 000s nnnn dddd rrrr iiii iiii", "and", binary(AND, IMMEDIATE)),
  line("cccc 0010 001s nnnn dddd rrrr iiii iiii", "eor", binary(EOR, IMMEDIATE)),
  line("cccc 0010 010s nnnn dddd rrrr iiii iiii", "sub", binary(SUB, IMMEDIATE)),
  line("cccc 0010 011s nnnn dddd rrrr iiii iiii", "rsb", binary(RSB, IMMEDIATE)),
  line("cccc 0010 100s nnnn dddd rrrr iiii iiii", "add", binary(ADD, IMMEDIATE)),
  line("cccc 0010 101s nnnn dddd rrrr iiii iiii", "adc", binary(ADC, IMMEDIATE)),
  line("cccc 0010 110s nnnn dddd rrrr iiii iiii", "sbc", binary(SBC, IMMEDIATE)),
  line("cccc 0010 111s nnnn dddd rrrr iiii iiii", "rsc", binary(RSC, IMMEDIATE)),
  line("cccc 0011 0001 nnnn 0000 rrrr iiii iiii", "tst", compare(AND, IMMEDIATE)),
  line("cccc 0011 0011 nnnn 0000 rrrr iiii iiii", "teq", compare(EOR, IMMEDIATE)),
  line("cccc 0011 0101 nnnn 0000 rrrr iiii iiii", "cmp", compare(SUB, IMMEDIATE)),
  line("cccc 0011 0111 nnnn 0000 rrrr iiii iiii", "cmn", compare(ADD, IMMEDIATE)),
  line("cccc 0011 100s nnnn dddd rrrr iiii iiii", "orr", binary(ORR, IMMEDIATE)),
  line("cccc 0011 101s 0000 dddd rrrr iiii iiii", "mov", move(MOV, IMMEDIATE)),
  line("cccc 0011 110s nnnn dddd rrrr iiii iiii", "bic", binary(BIC, IMMEDIATE)),
  line("cccc 0011 111s 0000 dddd rrrr iiii iiii", "mvn", move(MVN, IMMEDIATE)),

  line("cccc 0000 000s nnnn dddd iiii itt0 mmmm", "and", binary(AND, SHIFTED)),
  line("cccc 0000 001s nnnn dddd iiii itt0 mmmm", "eor", binary(EOR, SHIFTED)),
  line("cccc 0000 010s nnnn dddd iiii itt0 mmmm", "sub", binary(SUB, SHIFTED)),
  line("cccc 0000 011s nnnn dddd iiii itt0 mmmm", "rsb", binary(RSB, SHIFTED)),
  line("cccc 0000 100s nnnn dddd iiii itt0 mmmm", "add", binary(ADD, SHIFTED)),
  line("cccc 0000 101s nnnn dddd iiii itt0 mmmm", "adc", binary(ADC, SHIFTED)),
  line("cccc 0000 110s nnnn dddd iiii itt0 mmmm", "sbc", binary(SBC, SHIFTED)),
  line("cccc 0000 111s nnnn dddd iiii itt0 mmmm", "rsc", binary(RSC, SHIFTED)),
  line("cccc 0001 0001 nnnn 0000 iiii itt0 mmmm", "tst", compare(AND, SHIFTED)),
  line("cccc 0001 0011 nnnn 0000 iiii itt0 mmmm", "teq", compare(EOR, SHIFTED)),
  line("cccc 0001 0101 nnnn 0000 iiii itt0 mmmm", "cmp", compare(SUB, SHIFTED)),
  line("cccc 0001 0111 nnnn 0000 iiii itt0 mmmm", "cmn", compare(ADD, SHIFTED)),
  line("cccc 0001 100s nnnn dddd iiii itt0 mmmm", "orr", binary(ORR, SHIFTED)),
  line("cccc 0001 101s 0000 dddd iiii itt0 mmmm", "mov", move(MOV, SHIFTED)),
  line("cccc 0001 110s nnnn dddd iiii itt0 mmmm", "bic", binary(BIC, SHIFTED)),
  line("cccc 0001 111s 0000 dddd iiii itt0 mmmm", "mvn", move(MVN, SHIFTED)),

  line("cccc 0000 000s nnnn dddd rrrr 0tt1 mmmm", "and", binary(AND, SHIFTED_BY_REGISTER)),
  line("cccc 0000 001s nnnn dddd rrrr 0tt1 mmmm", "eor", binary(EOR, SHIFTED_BY_REGISTER)),
  line("cccc 0000 010s nnnn dddd rrrr 0tt1 mmmm", "sub", binary(SUB, SHIFTED_BY_REGISTER)),
  line("cccc 0000 011s nnnn dddd rrrr 0tt1 mmmm", "rsb", binary(RSB, SHIFTED_BY_REGISTER)),
  line("cccc 0000 100s nnnn dddd rrrr 0tt1 mmmm", "add", binary(ADD, SHIFTED_BY_REGISTER)),
  line("cccc 0000 101s nnnn dddd rrrr 0tt1 mmmm", "adc", binary(ADC, SHIFTED_BY_REGISTER)),
  line("cccc 0000 110s nnnn dddd rrrr 0tt1 mmmm", "sbc", binary(SBC, SHIFTED_BY_REGISTER)),
  line("cccc 0000 111s nnnn dddd rrrr 0tt1 mmmm", "rsc", binary(RSC, SHIFTED_BY_REGISTER)),
  line("cccc 0001 0001 nnnn 0000 rrrr 0tt1 mmmm", "tst", compare(AND, SHIFTED_BY_REGISTER)),
  line("cccc 0001 0011 nnnn 0000 rrrr 0tt1 mmmm", "teq", compare(EOR, SHIFTED_BY_REGISTER)),
  line("cccc 0001 0101 nnnn 0000 rrrr 0tt1 mmmm", "cmp", compare(SUB, SHIFTED_BY_REGISTER)),
  line("cccc 0001 0111 nnnn 0000 rrrr 0tt1 mmmm", "cmn", compare(ADD, SHIFTED_BY_REGISTER)),
  line("cccc 0001 100s nnnn dddd rrrr 0tt1 mmmm", "orr", binary(ORR, SHIFTED_BY_REGISTER)),
  line("cccc 0001 101s 0000 dddd rrrr 0tt1 mmmm", "mov", move(MOV, SHIFTED_BY_REGISTER)),
  line("cccc 0001 110s nnnn dddd rrrr 0tt1 mmmm", "bic", binary(BIC, SHIFTED_BY_REGISTER)),
  line("cccc 0001 111s 0000 dddd rrrr 0tt1 mmmm", "mvn", move(MVN, SHIFTED_BY_REGISTER)),
];

/** The ARM instruction set. A word that breaks a "should be" bit is undefined, as in QEMU. */
export const ARM_TABLE: DecodeTable<Instruction> = new DecodeTable([
  line("1111 101h iiii iiii iiii iiii iiii iiii", "blx", callThumb, V5),
  line("1111 0101 -101 ---- 1111 ---- ---- ----", "pld", preload, DSP),
  line("1111 0111 -101 ---- 1111 ---- ---0 ----", "pld", preload, DSP),
  line("1111 ---- ---- ---- ---- ---- ---- ----", "udf", flow.undefinedInstruction),

  ...DATA_PROCESSING,

  line("cccc 0000 000s dddd 0000 mmmm 1001 nnnn", "mul", multiply(WORDS)),
  line("cccc 0000 001s dddd aaaa mmmm 1001 nnnn", "mla", multiplyAccumulate),
  line("cccc 0000 100s hhhh llll mmmm 1001 nnnn", "umull", multiplyLong(UNSIGNED)),
  line("cccc 0000 101s hhhh llll mmmm 1001 nnnn", "umlal", accumulateLong(UNSIGNED)),
  line("cccc 0000 110s hhhh llll mmmm 1001 nnnn", "smull", multiplyLong(SIGNED)),
  line("cccc 0000 111s hhhh llll mmmm 1001 nnnn", "smlal", accumulateLong(SIGNED)),
  line("cccc 0001 0000 dddd aaaa mmmm 1yx0 nnnn", "smlaxy", accumulateNoting(HALVES), DSP),
  line("cccc 0001 0010 dddd aaaa mmmm 1y00 nnnn", "smlawy", accumulateNoting(WORD_BY_HALF), DSP),
  line("cccc 0001 0010 dddd 0000 mmmm 1y10 nnnn", "smulwy", multiply(WORD_BY_HALF), DSP),
  line("cccc 0001 0100 hhhh llll mmmm 1yx0 nnnn", "smlalxy", accumulateLong(LONG_HALVES), DSP),
  line("cccc 0001 0110 dddd 0000 mmmm 1yx0 nnnn", "smulxy", multiply(HALVES), DSP),

  line("cccc 0001 0000 nnnn dddd 0000 0101 mmmm", "qadd", saturating(SATURATING_ADD), DSP),
  line("cccc 0001 0010 nnnn dddd 0000 0101 mmmm", "qsub", saturating(SATURATING_SUB), DSP),
  line("cccc 0001 0100 nnnn dddd 0000 0101 mmmm", "qdadd", doubling(SATURATING_ADD), DSP),
  line("cccc 0001 0110 nnnn dddd 0000 0101 mmmm", "qdsub", doubling(SATURATING_SUB), DSP),
  line("cccc 0001 0110 1111 dddd 1111 0001 mmmm", "clz", countLeadingZeros, V5),

  line("cccc 010p u0w0 nnnn dddd iiii iiii iiii", "str", store("word", BY_IMMEDIATE)),
  line("cccc 010p u0w1 nnnn dddd iiii iiii iiii", "ldr", load("word", BY_IMMEDIATE)),
  line("cccc 010p u1w0 nnnn dddd iiii iiii iiii", "strb", store("byte", BY_IMMEDIATE)),
  line("cccc 010p u1w1 nnnn dddd iiii iiii iiii", "ldrb", load("byte", BY_IMMEDIATE)),
  line("cccc 011p u0w0 nnnn dddd iiii itt0 mmmm", "str", store("word", BY_SCALED)),
  line("cccc 011p u0w1 nnnn dddd iiii itt0 mmmm", "ldr", load("word", BY_SCALED)),
  line("cccc 011p u1w0 nnnn dddd iiii itt0 mmmm", "strb", store("byte", BY_SCALED)),
  line("cccc 011p u1w1 nnnn dddd iiii itt0 mmmm", "ldrb", load("byte", BY_SCALED)),
  line("cccc 000p u1w0 nnnn dddd iiii 1011 iiii", "strh", store("half", BY_IMMEDIATE)),
  line("cccc 000p u1w0 nnnn dddd iiii 1101 iiii", "ldrd", loadPair(BY_IMMEDIATE), DSP),
  line("cccc 000p u1w0 nnnn dddd iiii 1111 iiii", "strd", storePair(BY_IMMEDIATE), DSP),
  line("cccc 000p u1w1 nnnn dddd iiii 1011 iiii", "ldrh", load("half", BY_IMMEDIATE)),
  line("cccc 000p u1w1 nnnn dddd iiii 1101 iiii", "ldrsb", load("signedByte", BY_IMMEDIATE)),
  line("cccc 000p u1w1 nnnn dddd iiii 1111 iiii", "ldrsh", load("signedHalf", BY_IMMEDIATE)),
  line("cccc 000p u0w0 nnnn dddd 0000 1011 mmmm", "strh", store("half", BY_REGISTER)),
  line("cccc 000p u0w0 nnnn dddd 0000 1101 mmmm", "ldrd", loadPair(BY_REGISTER), DSP),
  line("cccc 000p u0w0 nnnn dddd 0000 1111 mmmm", "strd", storePair(BY_REGISTER), DSP),
  line("cccc 000p u0w1 nnnn dddd 0000 1011 mmmm", "ldrh", load("half", BY_REGISTER)),
  line("cccc 000p u0w1 nnnn dddd 0000 1101 mmmm", "ldrsb", load("signedByte", BY_REGISTER)),
  line("cccc 000p u0w1 nnnn dddd 0000 1111 mmmm", "ldrsh", load("signedHalf", BY_REGISTER)),
  line("cccc 0001 0000 nnnn dddd 0000 1001 mmmm", "swp", swap("block")),
  line("cccc 0001 0100 nnnn dddd 0000 1001 mmmm", "swpb", swap("byte")),
  line("cccc 100p usw0 nnnn rrrr rrrr rrrr rrrr", "stm", storeBlock),
  line("cccc 100p usw1 nnnn rrrr rrrr rrrr rrrr", "ldm", loadBlock),

  line("cccc 1010 iiii iiii iiii iiii iiii iiii", "b", branch),
  line("cccc 1011 iiii iiii iiii iiii iiii iiii", "bl", branchWithLink),
  line("cccc 0001 0010 1111 1111 1111 0001 mmmm", "bx", flow.branchExchange),
  line("cccc 0001 0010 1111 1111 1111 0010 mmmm", "bxj", flow.branchExchange, JAZELLE),
  line("cccc 0001 0010 1111 1111 1111 0011 mmmm", "blx", flow.callExchange, V5),

  line("cccc 0001 0000 1111 dddd 0000 0000 0000", "mrs", readCpsr),
  line("cccc 0001 0100 1111 dddd 0000 0000 0000", "mrs", readSpsr),
  line("cccc 0001 0010 ffff 1111 0000 0000 mmmm", "msr", writeCpsr(fromRegister)),
  line("cccc 0001 0110 ffff 1111 0000 0000 mmmm", "msr", writeSpsr(fromRegister)),
  line("cccc 0011 0010 ffff 1111 rrrr iiii iiii", "msr", writeCpsr(IMMEDIATE.value)),
  line("cccc 0011 0110 ffff 1111 rrrr iiii iiii", "msr", writeSpsr(IMMEDIATE.value)),
  line("cccc 0001 0010 ---- ---- ---- 0111 ----", "bkpt", flow.breakpoint, V5),
  line("cccc 1111 iiii iiii iiii iiii iiii iiii", "svc", flow.supervisorCall),
  line("1110 0001 0000 1111 0000 0000 0111 0000", "hlt", flow.semihostingHalt),

  line("cccc 110- ---- ---- ---- 101- ---- ----", "vfp", floatingPoint, VFP2),
  line("cccc 1110 ---- ---- ---- 101- ---- ----", "vfp", floatingPoint, VFP2),
  line("cccc 1110 aaa0 nnnn dddd pppp bbb1 mmmm", "mcr", writeCoprocessor),
  line("cccc 1110 aaa1 nnnn dddd pppp bbb1 mmmm", "mrc", readCoprocessor),
]);
