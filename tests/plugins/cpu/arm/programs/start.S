@ The vectors, and `enter`, which runs a function in any mode until its first exception.
        .syntax unified
        .global _start, enter, returned, semihost
_start:
        .rept 8
        ldr     pc, [pc, #24]
        .endr
        .word   reset, caught_4, caught_8, caught_12, caught_16, 0, irq, caught_28

reset:  msr     cpsr_c, #0xd2
        mov     sp, #0xe0000
        msr     cpsr_c, #0xd3
        mov     sp, #0x100000
        bl      main
        b       finish

irq:    push    {r0-r3, r12, lr}
        ldr     r12, =irq_handler
        ldr     r12, [r12]
        cmp     r12, #0
        popeq   {r0-r3, r12, lr}
        beq     caught_24
        blx     r12
        pop     {r0-r3, r12, lr}
        subs    pc, lr, #4

        .irp    vector, 4, 8, 12, 16, 24, 28
caught_\vector:
        mov     r12, #\vector
        b       caught
        .endr

caught: ldr     r11, =trap
        mrs     r2, spsr
        mrs     r3, cpsr
        mrc     p15, 0, r4, c5, c0, 0
        mrc     p15, 0, r5, c5, c0, 1
        mrc     p15, 0, r6, c6, c0, 0
        stm     r11, {r0-r6, r12, lr}
        msr     cpsr_c, #0xd3
        ldr     sp, =caller_sp
        ldr     sp, [sp]
        pop     {r4-r11, pc}

        .type   enter, %function
enter:  push    {r4-r11, lr}
        ldr     r4, =caller_sp
        str     sp, [r4]
        msr     cpsr_c, #0xdf
        mov     sp, #0xf0000
        adr     lr, 1f
        msr     cpsr_c, #0xd3
        adr     lr, 1f
        msr     spsr_fsxc, r3
        movs    pc, r2
1:      svc     0
returned:

        .type   semihost, %function
semihost:
        svc     0x123456
        bx      lr

        .lcomm  caller_sp, 4
