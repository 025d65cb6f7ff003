#!/bin/sh
# Builds the boot monitor: build.sh [IMAGE]. One version of the compiler always gives one image.
set -eu
export LC_ALL=C
here=$(cd "$(dirname "$0")" && pwd)
image=${1:-$here/versatile.bin}
elf=$(mktemp)
trap 'rm -f "$elf"' EXIT

arm-linux-gnueabi-gcc -mcpu=arm926ej-s -marm -std=c11 -O2 -Wall -Wextra -Werror \
  -ffreestanding -nostdlib -static -fno-pie -no-pie -fno-stack-protector \
  -fno-delete-null-pointer-checks -fno-strict-aliasing -Wa,--noexecstack \
  -Wl,--build-id=none -T "$here/versatile.ld" -o "$elf" "$here"/*.S "$here"/*.c
arm-linux-gnueabi-objcopy -O binary "$elf" "$image"
chmod a-x "$image"
