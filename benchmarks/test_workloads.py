"""The workloads under pytest-benchmark, on each backend and beside chunked NumPy.

CuPy is timed only on a real GPU: the test simulator is never loaded here.
"""

import numpy as np
import pytest

import gpuarray as ga

from . import peers
from .workloads import WORKLOADS

pytestmark = [
    pytest.mark.parametrize("name", WORKLOADS),
    pytest.mark.parametrize("dtype", [np.complex128, np.complex64]),
]


def time_and_check(benchmark, name, dtype, function):
    benchmark.group = f"{name}, {np.dtype(dtype)}"
    result = benchmark.pedantic(function, rounds=5, warmup_rounds=1)
    error = benchmark.extra_info["error"] = WORKLOADS[name].error(ga.to_numpy(result))
    assert error <= peers.TOLERANCE[dtype]


def require(backend):
    try:
        ga.backend_info(backend)
    except ga.BackendError as error:
        pytest.skip(str(error))


@pytest.mark.parametrize("backend", ["numpy", "cupy"])
def test_gpuarray(benchmark, name, dtype, backend):
    require(backend)
    weights = WORKLOADS[name].weights.astype(dtype)
    time_and_check(benchmark, name, dtype, lambda: WORKLOADS[name].ours(weights, backend=backend))


def test_gpuarray_resident_on_the_gpu(benchmark, name, dtype):
    require("cupy")
    workload = WORKLOADS[name]
    geometry, weights = (
        ga.to_device(ga.Geometry(workload.positions)),
        ga.to_device(workload.weights.astype(dtype)),
    )
    plan = ga.Plan(geometry, workload.directions(), dtype=dtype, check_finite=False)

    def call():
        field = plan(weights)
        field.device.synchronize()
        return field

    time_and_check(benchmark, name, dtype, call)


def test_chunked_numpy(benchmark, name, dtype):
    form = next(peers.numpy_forms(WORKLOADS[name], dtype), None)
    if form is None:
        pytest.skip("NumPy needs many seconds for each run")
    weights = WORKLOADS[name].weights.astype(dtype)
    time_and_check(benchmark, name, dtype, lambda: form(weights))
