#!/bin/sh
# Everything that CI checks. It needs Python, make and gcc, and no GPU.
set -eu
cd "$(dirname "$0")/.."
python=.venv/bin/python

step() {
    printf '\n=== %s (%s)\n' "$1" "$(date +%T)"
    shift
    "$@"
}

export GPUARRAY_TEST_REQUIRE=cupy
step "Lint and types" make lint
# Their tests skip where they are absent, and they are too large for `make test` to install.
step "PyTorch and JAX" $python -m pip install --quiet --disable-pip-version-check torch==2.13.0 jax
$python -c "import jax, torch"
step "Tests on both backends" make test

kernel_tests="-m pytest -q -n auto --maxprocesses 8 --dist worksteal tests"
step "Kernels, threads in reverse order" \
    env GPUARRAY_SIMULATOR_REVERSE=1 $python $kernel_tests -m "kernel and on_cupy"
step "Kernels under AddressSanitizer" \
    ci/sanitize.sh $python $kernel_tests -m "kernel and on_cupy"
unset GPUARRAY_TEST_REQUIRE

step "The GPU script, rehearsed with no GPU" \
    env PYTHON=$python ci/gpu.sh --rehearse --out output/gpu
step "The demo" env GPUARRAY_TEST_REQUIRE=cupy make demo

step "Kernels for every architecture" $python -m ci.architectures
step "Instructions a term" make instructions
step "Real CuPy with no driver" $python -m ci.no_driver
step "The manual's examples" $python ci/manual.py
step "Packaging" ci/packaging.sh
step "Done" true
