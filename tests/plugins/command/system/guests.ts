import type { ScratchDirectory } from "../../../support/scratch.ts";

const R0_IS_UART = [0xe3a00201, 0xe380081f, 0xe3800a01]; // r0 = 0x101f1000

/** Raw ARM programs of a few words, so that the console's tests need no compiler. */
const PROGRAMS = {
  /** Prints `>`, and never reads its UART. */
  deaf: [
    ...R0_IS_UART,
    0xe3a0103e, // mov r1, #'>'
    0xe5801000, // str r1, [r0]
    0xeafffffe, // b .
  ],
  /** Prints `>`, then all that it receives. */
  echo: [
    ...R0_IS_UART,
    0xe3a0103e, // mov r1, #'>'
    0xe5801000, // 1: str r1, [r0]
    0xe5901018, // 2: ldr r1, [r0, #FR]
    0xe3110030, // tst r1, #RXFE | TXFF
    0x1afffffc, // bne 2b
    0xe5901000, // ldr r1, [r0]
    0xeafffff9, // b 1b
  ],
  /** Prints `>`, then `y` for ever. */
  flood: [
    ...R0_IS_UART,
    0xe3a0203e, // mov r2, #'>'
    0xe5802000, // 1: str r2, [r0]
    0xe3a02079, // mov r2, #'y'
    0xe5901018, // 2: ldr r1, [r0, #FR]
    0xe3110020, // tst r1, #TXFF
    0x1afffffc, // bne 2b
    0xeafffff9, // b 1b
  ],
  /** Copies semihosting's input to the UART, and exits at its end. */
  semihostedEcho: [
    ...R0_IS_UART,
    0xe1a04000, // mov r4, r0
    0xe3a00007, // 1: mov r0, #SYS_READC
    0xe3a01000, // mov r1, #0
    0xef123456, // svc 0x123456
    0xe3700001, // cmn r0, #1
    0x15840000, // strne r0, [r4]
    0x1afffff9, // bne 1b
    0xe3a00018, // mov r0, #SYS_EXIT
    0xe3a01802, // mov r1, #0x20000
    0xe3811026, // orr r1, r1, #0x26
    0xef123456, // svc 0x123456
  ],
  /** Prints `BURST` without ever waiting for the UART, and resets the board. */
  burst: [
    ...R0_IS_UART,
    0xe3a01000, // mov r1, #0
    0xe5801000, // 1: str r1, [r0]
    0xe2811001, // add r1, r1, #1
    0xe3510701, // cmp r1, #0x40000
    0x1afffffb, // bne 1b
    0xe3a00201, // mov r0, #0x10000000
    0xe3a01a0a, // mov r1, #0xa000
    0xe381105f, // orr r1, r1, #0x5f
    0xe5801020, // str r1, [r0, #SYS_LOCK]
    0xe3a01f41, // mov r1, #0x104
    0xe5801040, // str r1, [r0, #SYS_RESETCTL]
    0xeafffffe, // b .
  ],
};

export const BURST = Uint8Array.from({ length: 0x40000 }, (_, index) => index);

/** Writes a program into `dir`, and returns the arguments that run it. */
export function guest(dir: ScratchDirectory, name: keyof typeof PROGRAMS): string[] {
  const image = new Uint8Array(Uint32Array.from(PROGRAMS[name]).buffer);
  const ending = name === "burst" ? ["-no-reboot"] : [];
  return ["-M", "versatilepb", "-kernel", dir.write(`${name}.bin`, image), ...ending];
}
