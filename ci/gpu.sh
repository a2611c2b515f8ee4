#!/bin/sh
# For a runner with an NVIDIA GPU. It fails unless tests ran, and passed, on the hardware.
set -eu
cd "$(dirname "$0")/.."

GPUARRAY_TEST_REQUIRE=hardware make test
.venv/bin/gpuarray info
.venv/bin/gpuarray check --backend cupy

# Races and overruns as the hardware has them, if the CUDA toolkit's checker is installed.
if command -v compute-sanitizer >/dev/null; then
    for tool in memcheck racecheck; do
        compute-sanitizer --tool $tool --error-exitcode 1 .venv/bin/gpuarray check --backend cupy
    done
fi

mkdir -p output
.venv/bin/gpuarray bench --json output/bench.json
