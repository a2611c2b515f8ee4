"""Every CUDA kernel runs here, so CI's reversed and sanitised runs cannot miss one."""

import numpy as np
import pytest

import gpuarray as ga
from ci.architectures import written_kernels
from gpuarray._commands import _reference as reference

# No size fills a tile or a block, and each sum takes more than one tile.
LINE, PANEL = ga.linear_array(141, 0.4), ga.rectangular_array(5, 4)
CLOUD = ga.Geometry(reference.shell(1031, 2))
CUT, FEW = ga.angles(np.linspace(0, 180, 531)), ga.angles([10, 50, 90])


def sums(geometry, directions, method):
    def job(backend):
        plan = ga.Plan(geometry, directions, method=method, backend=backend)
        field = plan(reference.random_weights(2, geometry.size))
        return np.hstack([field, plan.adjoint(field) / directions.size])

    return job


def directivity(geometry):
    return lambda backend: ga.directivity(
        geometry, reference.random_weights(2, geometry.size), backend=backend
    )


JOBS = {
    "direct_sum": sums(LINE, CUT, "direct"),
    "direct_sum_few": sums(CLOUD, FEW, "direct"),
    "phasors": sums(LINE, FEW, "matmul"),
    "interpolate": sums(PANEL, CUT, "fft"),
    "pair_sum": lambda backend: ga.radiated_power(CLOUD, np.ones(CLOUD.size), backend=backend),
    "sieve": directivity(LINE),
    "moments": directivity(PANEL),
}


def test_every_kernel_has_a_job():
    assert set(JOBS) == {name for _, name in written_kernels()}


@pytest.mark.kernel
@pytest.mark.parametrize("name", JOBS)
def test_a_kernel_agrees_with_the_cpu(simulator, name):
    with simulator.record() as log:
        result = JOBS[name]("cupy")
    assert any(launch.name.startswith(f"_Z{len(name)}{name}I") for launch in log.launches)
    np.testing.assert_allclose(result, JOBS[name]("numpy"), rtol=1e-9, atol=1e-9)
