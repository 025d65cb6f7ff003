@ Prints what a guest can see of how it was started, spoils all of it, resets the machine, prints it
@ again and spins. It runs at any address.
        .equ    UART_DATA, 0x101f1000
        .equ    SYS_LOCK, 0x10000020
        .equ    SYS_RESETCTL, 0x10000040
        .equ    HAS_RUN, 0x00300000
        .equ    INITRD, 0x04000000

        .macro  dump address, words
        ldr     r4, =\address
        mov     r5, #\words
        bl      dump
        .endm

        .global _start
_start: str     r0, registers
        adr     r0, registers
        stmib   r0, {r1-r15}
        mrs     r1, cpsr
        str     r1, [r0, #64]
        mov     r8, r2

        mov     r4, r0
        mov     r5, #18
        bl      dump
        @ The magic number and the size, if it is a device tree.
        mov     r4, r8
        mov     r5, #2
        bl      dump
        dump    0, 8
        dump    0x100, 48
        dump    INITRD, 3

        ldr     r0, =HAS_RUN
        ldr     r1, [r0]
        cmp     r1, #0
        bne     .
        str     r0, [r0]
        str     r0, [r1]
        str     r0, [r8]
        str     r0, constant
        ldr     r1, =INITRD
        str     r0, [r1]
        ldr     r0, =SYS_LOCK
        ldr     r1, =0xa05f
        str     r1, [r0]
        ldr     r0, =SYS_RESETCTL
        ldr     r1, =0x105
        str     r1, [r0]
        b       .

@ Prints a line of r5 words from r4.
dump:   ldr     r3, =UART_DATA
1:      ldr     r0, [r4], #4
        mov     r2, #8
2:      mov     r0, r0, ror #28
        and     r1, r0, #15
        cmp     r1, #10
        addlo   r1, r1, #'0'
        addhs   r1, r1, #'a' - 10
        str     r1, [r3]
        subs    r2, r2, #1
        bne     2b
        subs    r5, r5, #1
        movne   r1, #' '
        moveq   r1, #'\n'
        str     r1, [r3]
        bne     1b
        bx      lr

registers:
        .space  17 * 4
constant:
        .word   0xc0ffee
