@ Runs one kernel on a Versatile board: calls kernel(), prints its result in hexadecimal on the first
@ UART, and exits through semihosting.
        .equ    STACK_TOP, 0x04000000
        .equ    UART0_DATA, 0x101f1000
        .equ    FPEXC_ENABLE, 1 << 30
        .equ    SYS_EXIT, 0x18
        .equ    APPLICATION_EXIT, 0x20026

        .fpu    vfpv2
        .global _start
_start: mov     sp, #STACK_TOP
        mov     r0, #FPEXC_ENABLE
        vmsr    fpexc, r0
        bl      kernel

        ldr     r1, =UART0_DATA
        mov     r2, #8
1:      mov     r0, r0, ror #28
        and     r3, r0, #15
        cmp     r3, #10
        addlo   r3, r3, #'0'
        addhs   r3, r3, #'a' - 10
        str     r3, [r1]
        subs    r2, r2, #1
        bne     1b

        mov     r0, #SYS_EXIT
        ldr     r1, =APPLICATION_EXIT
        svc     0x123456
