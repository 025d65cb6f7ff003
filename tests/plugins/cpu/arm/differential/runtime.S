/*
 * Runs each entry of `runs` and writes a record of how it ended. Every trap folds the whole state
 * into a checksum before the case goes on, so an exception that is not precise shows in the record.
 * target.ts generates the included files.
 */
#include "constants.h"

#define MASKED 0xc0
#define THUMB 0x20
#define FIQ_MODE 0x11
#define IRQ_MODE 0x12
#define SVC_MODE 0x13
#define ABT_MODE 0x17
#define UND_MODE 0x1b

/* MMU, ROM protection, high vectors, and the bits that should be one. */
#define CONTROL (1 << 0 | 1 << 9 | 1 << 13 | 0x50078)
#define DOMAINS_0_AND_1_CLIENTS 0x5
#define READ_ONLY_SMALL_PAGE 0x2
#define VFP_ENABLED (1 << 30)

#define VIC_SELECT 0x0c
#define VIC_ENABLE 0x10
#define VIC_SOFT_INTERRUPT 0x18

#define SYS_OPEN 0x01
#define SYS_WRITE 0x05
#define SYS_EXIT 0x18
#define OPEN_FOR_BINARY_WRITE 5
#define APPLICATION_EXIT 0x20026

/* Far more than any case takes, unless it is caught in a loop. */
#define MOST_TRAPS 0x8000

#define AT(field) [sp, #field - record]

        .syntax unified
        .fpu vfpv2

.macro semihost call
        mov     r0, #\call
        svc     0x123456
.endm

/* Saves the interrupted state. A handler may then use r0 to r7, and sp points at the record. */
.macro enter vector
        ldr     sp, =record
        stmia   sp, {r0-r14}^
        mov     r0, #\vector
        str     lr, AT(record_pc)
        bl      save_the_rest
        ldr     lr, AT(record_pc)
.endm

.macro end_if condition, ending
        mov\condition r0, #\ending
        b\condition end_run
.endm

.macro switch_to mode
        msr     cpsr_c, #\mode | MASKED
.endm

        .text
vectors:
        .irp handler, _start, undefined, supervisor_call, prefetch_abort, data_abort, _start, irq, fiq
        ldr     pc, =\handler
        .endr
        .ltorg

        .global _start
_start:
        ldr     r0, =first_level_table
        mcr     p15, 0, r0, c2, c0, 0
        mov     r0, #DOMAINS_0_AND_1_CLIENTS
        mcr     p15, 0, r0, c3, c0, 0
        ldr     r0, =CONTROL
        mcr     p15, 0, r0, c1, c0, 0

        /* An IRQ and a FIQ are always pending, so a case takes one just where it unmasks it. */
        ldr     r0, =VIC
        mov     r1, #1
        str     r1, [r0, #VIC_SELECT]
        mov     r1, #3
        str     r1, [r0, #VIC_SOFT_INTERRUPT]
        str     r1, [r0, #VIC_ENABLE]

        ldr     r1, =open_block
        semihost SYS_OPEN
        ldr     r1, =write_block
        str     r0, [r1]

next_run:
        ldr     r0, =next_entry
        ldr     r1, [r0]
        ldr     r2, =runs_end
        cmp     r1, r2
        beq     exit
        add     r2, r1, #RUN_SIZE
        str     r2, [r0]
        mov     sp, r1

        ldr     r0, =record
        ldr     r1, =blank_record
        ldr     r2, =record_end
1:      ldmia   r1!, {r3-r10}
        stmia   r0!, {r3-r10}
        cmp     r0, r2
        blo     1b

        ldr     r0, =DEVICE_WORDS
        ldr     r1, =blank_record
        ldmia   r1, {r2-r9}
        stmia   r0!, {r2-r9}
        stmia   r0, {r2-r9}
        .irp mode, FIQ_MODE, IRQ_MODE, ABT_MODE, UND_MODE
        switch_to \mode
        ldmia   r1, {r8-r14}
        msr     spsr_fsxc, r2
        .endr
        switch_to SVC_MODE

        /* r0 is the case's address, and r1 how many of its pages to run through the window. */
        ldmia   sp!, {r0-r4}
        lsr     r5, r0, #12
        lsl     r5, r5, #12
        cmp     r1, #0
        subne   r0, r0, r5
        addne   r0, r0, #WINDOW
        orr     r5, r5, #READ_ONLY_SMALL_PAGE
        cmp     r1, #2
        addeq   r6, r5, #0x1000
        movne   r6, #0
        ldr     r7, =window_table
        stmia   r7, {r5, r6}
        mov     r5, #0
        bl      remap
        mov     r5, #DOMAINS_0_AND_1_CLIENTS
        mcr     p15, 0, r5, c3, c0, 0
        mcr     p15, 0, r5, c8, c7, 0

        ldr     r5, =CONTROL
        orr     r5, r5, r2, lsl #1
        mcr     p15, 0, r5, c1, c0, 0
        msr     spsr_fsxc, r3
        mov     r5, #VFP_ENABLED
        vmsr    fpexc, r5
        vmsr    fpscr, r4
        vldmia  sp!, {s0-s31}
        mov     lr, r0
        ldmia   sp, {r0-r14}^
        nop
        mov     sp, #0
        movs    pc, lr

/* r0 says why. */
end_run:
        str     r0, AT(record_ending)
        ldr     r0, =record_r8_fiq
        switch_to FIQ_MODE
        stmia   r0!, {r8-r12}
        .irp mode, FIQ_MODE, IRQ_MODE, ABT_MODE, UND_MODE
        switch_to \mode
        mrs     r1, spsr
        stmia   r0!, {r1, sp, lr}
        .endr
        switch_to SVC_MODE
        ldr     r1, =DEVICE_WORDS
        .rept 2
        ldmia   r1!, {r2-r9}
        stmia   r0!, {r2-r9}
        .endr
        ldr     r1, =write_block
        semihost SYS_WRITE
        b       next_run

exit:
        ldr     r1, =APPLICATION_EXIT
        semihost SYS_EXIT

save_the_rest:
        str     r0, AT(record_vector)
        mrs     r0, spsr
        str     r0, AT(record_cpsr)
        mov     r0, #0
        str     r0, AT(record_fsr)
        str     r0, AT(record_far)
        vmrs    r0, fpexc
        str     r0, AT(record_fpexc)
        mov     r1, #VFP_ENABLED
        vmsr    fpexc, r1
        vmrs    r1, fpscr
        str     r1, AT(record_fpscr)
        add     r1, sp, #record_s0 - record
        vstmia  r1, {s0-s31}
        vmsr    fpexc, r0
        bx      lr

/* Adds the saved state to the checksum, keeps it as that of the last trap, and goes on at lr. */
resume:
        ldr     r0, AT(record_traps)
        add     r0, r0, #1
        str     r0, AT(record_traps)
        cmp     r0, #MOST_TRAPS
        end_if  hi, ENDING_TRAP_LOOP
        ldr     r0, AT(record_checksum)
        mov     r1, sp
        add     r2, sp, #record_trap_r0 - record
        mov     r7, r2
1:      ldmia   r1!, {r3-r6}
        stmia   r2!, {r3-r6}
        add     r0, r3, r0, ror #27
        eor     r0, r4, r0, ror #27
        add     r0, r5, r0, ror #27
        eor     r0, r6, r0, ror #27
        cmp     r1, r7
        blo     1b
        str     r0, AT(record_checksum)
        ldmia   sp, {r0-r7}
        movs    pc, lr

undefined:
        enter   0x04
        b       resume

/* Ends the run, or changes mappings under whatever code has them cached. */
supervisor_call:
        enter   0x08
        mrs     r0, spsr
        tst     r0, #THUMB
        ldreq   r0, [lr, #-4]
        ldreq   r1, =0xef000000 | END_OF_CASE
        cmpeq   r0, r1
        end_if  eq, ENDING_NORMAL
        ldr     r5, AT(record_traps)
        add     r5, r5, #1
        bl      remap
        ldr     lr, AT(record_pc)
        b       resume

/* Maps a page of data and the library as the low bits of r5 say. Overwrites r6 and r7. */
remap:
        and     r6, r5, #3
        ldr     r7, =remappings
        ldr     r6, [r7, r6, lsl #2]
        ldr     r7, =remapped_entry
        str     r6, [r7]
        ldr     r6, =REMAPPED_PAGE
        mcr     p15, 0, r6, c8, c7, 1
        tst     r5, #1
        ldreq   r6, =library_0 + READ_ONLY_SMALL_PAGE
        ldrne   r6, =library_1 + READ_ONLY_SMALL_PAGE
        ldr     r7, =library_table
        str     r6, [r7]
        ldr     r6, =LIBRARY
        mcr     p15, 0, r6, c8, c7, 1
        bx      lr

/* Sets Z if r0 is in the window's second page, and that is not mapped. */
.macro test_for_window_hole
        ldr     r1, =window_table
        ldr     r1, [r1, #4]
        ldr     r2, =WINDOW + 0x1000
        eor     r2, r2, r0
        orrs    r1, r1, r2, lsr #12
.endm

/* Steps over a breakpoint, and returns from a call to the unmapped page. */
prefetch_abort:
        enter   0x0c
        sub     r0, lr, #4
        test_for_window_hole
        end_if  eq, ENDING_WINDOW
        ldr     r1, =UNMAPPED_PAGE
        eor     r1, r1, r0
        lsrs    r1, r1, #12
        beq     1f
        sub     r1, r0, #CODE
        cmp     r1, #CODE_END - CODE
        subhs   r1, r0, #WINDOW
        cmphs   r1, #0x2000
        end_if  hs, ENDING_WILD_JUMP
        mrs     r0, spsr
        tst     r0, #THUMB
        subne   lr, lr, #2
        b       resume
1:      mrc     p15, 0, r0, c5, c0, 1
        str     r0, AT(record_fsr)
        ldr     lr, AT(record_lr)
        mrs     r0, spsr
        tst     lr, #1
        biceq   r0, r0, #THUMB
        orrne   r0, r0, #THUMB
        msr     spsr_c, r0
        bic     lr, lr, #1
        b       resume

/* Steps over the instruction. A case cannot do without its literals, though. */
data_abort:
        enter   0x10
        mrc     p15, 0, r0, c5, c0, 0
        str     r0, AT(record_fsr)
        mrc     p15, 0, r0, c6, c0, 0
        str     r0, AT(record_far)
        test_for_window_hole
        end_if  eq, ENDING_WINDOW
        mrs     r0, spsr
        tst     r0, #THUMB
        subeq   lr, lr, #4
        subne   lr, lr, #6
        b       resume

irq:
        enter   0x18
        b       1f
fiq:
        enter   0x1c
1:      mrs     r0, spsr
        orr     r0, r0, #MASKED
        msr     spsr_c, r0
        sub     lr, lr, #4
        b       resume
        .ltorg

/* The versions differ in an instruction, in a literal, and in what follows an SVC of their own. */
.irp version, 0, 1
        .balign 0x1000
library_\version:
        adds    r0, r0, #1 + \version
        bx      lr
        .balign 0x20
        ldr     r0, 1f
        bx      lr
1:      .word   0x600d << \version
        .balign 0x20
        adcs    r0, r0, r0
        svc     0
        eor     r0, r0, #4 << \version
        bx      lr
.endr

open_block:
        .word   1f, OPEN_FOR_BINARY_WRITE, 2f - 1f
1:      .ascii  RECORDS_FILE
2:      .byte   0

        .balign 4
blank_record:
#include "blank_record.inc"
#include "cases.inc"

        .data
#include "page_tables.inc"
next_entry:
        .word   runs
write_block:
        .word   0, record, record_end - record

        /* The record ends with the three pages that cases write. */
        .balign 0x1000
        .skip   0x1000 - REGISTERS_SIZE
record:
#include "record.inc"
record_end:
