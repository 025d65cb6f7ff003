#!/usr/bin/env bash
# Builds an unmodified Linux 6.1 for the ARMv5 boards from Debian's source package.
#
#   make-kernel.sh OUT
#
# OUT/zImage, OUT/*.dtb   the kernel, and a device tree for each board
# OUT/System.map.xz       names the kernel's addresses
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
source "$here/private-apt.sh"
out=$(realpath -m "$1")
trees=(versatile-pb.dtb versatile-ab.dtb integratorcp.dtb arm-realview-eb.dtb)

# The kernel's makefiles refuse a path with a space in it, which OUT may have.
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
cd "$build"
private_apt "$build/apt" "$(dpkg --print-architecture)"
apt-get "${apt[@]}" download linux-source-6.1
dpkg-deb -x linux-source-6.1_*.deb package
tar -xf package/usr/src/linux-source-6.1.tar.xz
cd linux-source-6.1

export ARCH=arm CROSS_COMPILE=arm-linux-gnueabi-
make -s versatile_defconfig
scripts/kconfig/merge_config.sh -m .config "$here/armv5.config" >/dev/null
make -s olddefconfig
make -s -j"$(nproc)" zImage dtbs

install -D -m 644 -t "$out" arch/arm/boot/zImage "${trees[@]/#/arch/arm/boot/dts/}"
xz <System.map >"$out/System.map.xz"
