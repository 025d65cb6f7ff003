#!/bin/busybox sh
# Programs that the translator is not tuned on: sh /work/others.sh NAME. They need the guest
# armel-others. Busybox has applets of some of these names, hence the full paths.
set -o pipefail
text() { seq 1 "$1"; }
zeros() { dd if=/dev/zero bs=1M count="$1" 2>/dev/null; }
key=000102030405060708090a0b0c0d0e0f
case $1 in
  bzip2) text 350000 | /bin/bzip2 -9 | /bin/bzip2 -d | md5sum ;;
  zstd) text 250000 | /usr/bin/zstd -12 --single-thread | /usr/bin/zstd -d | md5sum ;;
  openssl) zeros 48 | openssl enc -aes-128-cbc -K $key -iv $key | openssl dgst -sha512 -r ;;
  perl) perl /work/words.pl ;;
  python) python3 -S /work/paths.py ;;
  *) echo "unknown workload '$1'" >&2; exit 2 ;;
esac
