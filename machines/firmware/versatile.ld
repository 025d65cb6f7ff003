/* The monitor keeps to the first 64 KiB of RAM, below where programs are usually loaded. */
ENTRY(vectors)
monitor_end = 0x10000;
irq_stack_top = monitor_end;
stack_top = irq_stack_top - 0x400;

PHDRS { code PT_LOAD; data PT_LOAD; }

SECTIONS {
  .text 0 : { *(.vectors) *(.text*) *(.rodata*) } :code
  /* Variables share no page with code, where an emulator would have to check each store. */
  .data ALIGN(0x1000) : { *(.data*) } :data
  .bss : { bss_start = .; *(SORT_BY_ALIGNMENT(.bss*)) . = ALIGN(4); bss_end = .; }
  /DISCARD/ : { *(.ARM.exidx*) *(.comment) *(.note*) }
}

ASSERT(bss_end + 0x1000 <= stack_top, "no room is left for the stack")
