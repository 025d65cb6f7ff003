/* Exception vectors, start-up, and recovery from exceptions. */

#define IRQ_MODE 0xd2 /* Both with IRQ and FIQ masked. */
#define SVC_MODE 0xd3
#define THUMB_STATE 0x20
#define VIC_CURRENTVECTADDR 0x10140030

        .syntax unified
        .section .vectors, "ax"
        .global vectors
vectors:
        b       reset
        b       undefined
        b       svc
        b       prefetch_abort
        b       data_abort
        b       reset
        b       irq
        b       fiq

reset:
        msr     cpsr_c, #IRQ_MODE
        ldr     sp, =irq_stack_top
        msr     cpsr_c, #SVC_MODE
        ldr     sp, =stack_top
        ldr     r0, =bss_start
        ldr     r1, =bss_end
        mov     r2, #0
1:      str     r2, [r0], #4
        cmp     r0, r1
        blo     1b
        b       main

/* The VIC supplies the handler, and is told when it has finished. */
irq:
        sub     lr, lr, #4
        push    {r0-r3, r12, lr}
        ldr     r0, =VIC_CURRENTVECTADDR
        ldr     r0, [r0]
        cmp     r0, #0
        beq     1f
        blx     r0
1:      ldr     r0, =VIC_CURRENTVECTADDR
        str     r0, [r0]
        ldm     sp!, {r0-r3, r12, pc}^

/* Ends the innermost guarded call. The link register is ahead by an amount that depends on both
   the exception and the instruction set. */
        .macro  abandon_on label, number, arm_offset, thumb_offset
\label:
        mov     r0, #\number
        mrs     r1, spsr
        tst     r1, #THUMB_STATE
        subeq   r1, lr, #\arm_offset
        subne   r1, lr, #\thumb_offset
        b       abandon
        .endm

        abandon_on undefined, 1, 4, 2
        abandon_on svc, 2, 4, 2
        abandon_on prefetch_abort, 3, 4, 4
        abandon_on data_abort, 4, 8, 8
        abandon_on fiq, 7, 4, 4

abandon:
        ldr     r2, =exception_pc
        str     r1, [r2]
        b       leave_guard

        .global guarded
        .type   guarded, %function
guarded:
        ldr     r2, =guard_frame
        ldr     r3, [r2]
        push    {r3-r11, lr}
        str     sp, [r2]
        blx     r0
        mov     r0, #0
leave_guard:
        msr     cpsr_c, #SVC_MODE
        ldr     r2, =guard_frame
        ldr     sp, [r2]
        pop     {r3-r11, lr}
        str     r3, [r2]
        bx      lr

        .bss
        .balign 4
guard_frame:
        .space  4
        .global exception_pc
exception_pc:
        .space  4
