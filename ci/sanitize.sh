#!/bin/sh
# Run a command with the simulator's kernels under AddressSanitizer.
set -eu
export GPUARRAY_SIMULATOR_SANITIZE=1
# The simulator switches stacks by itself, which the use-after-return check cannot follow.
export ASAN_OPTIONS=detect_leaks=0:detect_stack_use_after_return=0
# C++ exceptions fail unless their library is loaded as early as the sanitizer's.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" exec "$@"
