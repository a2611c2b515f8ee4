"""Faults that the simulator exists to find are planted here, and must be found."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.simulator import kernels, toolchain

pytestmark = pytest.mark.usefixtures("simulator")

SOURCE = """
extern "C" __global__ void shift(const double *x, double *y, int barrier) {
    __shared__ double tile[64];
    tile[threadIdx.x] = x[threadIdx.x];
    if (barrier) __syncthreads();
    y[threadIdx.x] = tile[threadIdx.x ? threadIdx.x - 1 : 0];
}
extern "C" __global__ void __launch_bounds__(64) fill(float *y, float value, int count) {
    if (threadIdx.x < count) y[threadIdx.x] = value;
}
extern "C" __global__ void fill_shared(float *y, float value, int count) {
    extern __shared__ float buffer[];
    if (threadIdx.x < count) buffer[threadIdx.x] = value;
    __syncthreads();
    y[0] = buffer[0];
}
"""
ONE, EIGHT = np.float32(1), np.int32(8)


@pytest.fixture(scope="module")
def module(cupy):
    return cupy.RawModule(code=SOURCE)


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("barrier", [False, True])
def test_a_missing_barrier_shows_in_one_order(cupy, module, monkeypatch, barrier, reverse):
    monkeypatch.setattr(kernels, "reverse", reverse)
    x, y = np.arange(64.0), cupy.empty(64)
    module.get_function("shift")((1,), (64,), (cupy.asarray(x), y, np.int32(barrier)))
    assert np.array_equal(y.get(), np.maximum(x - 1, 0)) == (barrier or not reverse)


@pytest.mark.parametrize(
    "scalars", [(1.0, EIGHT), (ONE, 8), (EIGHT, ONE), (ONE,)], ids=["double", "long", "swap", "few"]
)
def test_arguments_that_would_be_misread_raise(cupy, module, scalars):
    for fill in (module.get_function("fill"), cupy.RawKernel(SOURCE, "fill")):
        with pytest.raises(TypeError, match="fill"):
            fill((1,), (8,), (cupy.empty(8, np.float32), *scalars))


@pytest.mark.parametrize(("grid", "block"), [((1, 65536), (8,)), ((1,), (128,))])
def test_a_grid_or_block_too_large_raises(cupy, module, grid, block):
    with pytest.raises(RuntimeError, match="InvalidConfiguration"):
        module.get_function("fill")(grid, block, (cupy.empty(8, np.float32), ONE, EIGHT))


def test_a_misaligned_store_raises(cupy, module):
    with pytest.raises(RuntimeError, match="Misaligned"):
        module.get_function("fill")((1,), (8,), (cupy.empty(40, np.uint8)[1:], ONE, EIGHT))


def test_another_devices_memory_or_stream_raises(cupy, module):
    with cupy.cuda.Device(1):
        there, stream = cupy.empty(8, np.float32), cupy.cuda.Stream()
    here, fill = cupy.empty(8, np.float32), module.get_function("fill")
    with pytest.raises(RuntimeError, match="InvalidResourceHandle"):
        fill((1,), (8,), (here, ONE, EIGHT), stream=stream)
    with pytest.raises(RuntimeError, match="IllegalAddress"):
        fill((1,), (8,), (np.uint64(there.data.ptr), ONE, EIGHT))


OVERRUN = f"""
from tests import simulator
simulator.install()
import sys, cupy, numpy as np
fill = cupy.RawKernel({SOURCE!r}, sys.argv[1])
for count in (8, 9):
    fill((1,), (64,), (cupy.empty(8, "f"), np.float32(1), np.int32(count)), shared_mem=32)
    print(count, flush=True)
"""


@pytest.mark.kernel
@pytest.mark.skipif(not toolchain.SANITIZE, reason="runs under ci/sanitize.sh")
@pytest.mark.parametrize("name", ["fill", "fill_shared"])
def test_the_sanitizer_stops_an_overrun_of_one_item(name):
    child = subprocess.run(
        [sys.executable, "-c", OVERRUN, name],
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
        capture_output=True,
        text=True,
        check=False,
    )
    assert child.stdout.split() == ["8"]
    assert "AddressSanitizer" in child.stderr
    assert child.returncode != 0
