/* What the VFP test programs share: start-up, the serial port and a hash. */
typedef unsigned int u32;

asm(".text\n"
    ".global _start\n"
    "_start: mov sp, #0x4000000\n"
    "        mov r0, #0x40000000\n"
    "        vmsr fpexc, r0\n"
    "        bl main\n"
    "        mov r0, #0x10000000\n" /* unlock and reset the board, which -no-reboot ends */
    "        ldr r1, =0xa05f\n"
    "        str r1, [r0, #0x20]\n"
    "        ldr r1, =0x105\n"
    "        str r1, [r0, #0x40]\n"
    "        b .\n"
    ".ltorg\n");

static void put_char(char c) { *(volatile u32 *)0x101f1000 = c; }

static void put_word(u32 word, char separator) {
  for (int shift = 28; shift >= 0; shift -= 4) put_char("0123456789abcdef"[word >> shift & 15]);
  put_char(separator);
}

static void put_line(const u32 *words, int count) {
  for (int i = 0; i < count; i++) put_word(words[i], i + 1 < count ? ' ' : '\n');
}

static u32 hash_words(u32 hash, const u32 *words, int count) {
  for (int i = 0; i < count; i++) hash = ((hash << 13 | hash >> 19) ^ words[i]) * 0x9e3779b1;
  return hash;
}
