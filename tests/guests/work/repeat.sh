#!/bin/busybox sh
# One workload many times over: sh /work/repeat.sh COUNT NAME.
for _ in $(seq "$1"); do sh /work/run.sh "$2" || exit; done
