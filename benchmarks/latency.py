"""Start-up, first calls and adjoints: ``python -m benchmarks.latency``."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import gpuarray as ga

from .timing import THREADS, best, machine, settle
from .workloads import WORKLOADS, Workload, grid, square

DESIGN = """
import sys, numpy as np, gpuarray as ga
array, weights = ga.linear_array(10), ga.tapers.chebyshev(10, 26)
ga.array_factor(array, weights, ga.angles(np.linspace(0, 180, 181)))
ga.beam_metrics(array, weights)
assert "numba" not in sys.modules
"""
FIRST_CALL = """
import time
from benchmarks.workloads import WORKLOADS
job = WORKLOADS["panel"]
start = time.perf_counter()
job.ours(job.weights)
print(time.perf_counter() - start)
"""
ADJOINTS = {
    "direct": "station", "matmul": "bank", "separable": "band", "harmonic": "codebook",
    "fft": "scan", "gridded": "copies", "nufft": "field",
}  # fmt: skip


def python(code, **environment):
    return subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)


def report(title, ours, peer):
    settle()
    (mine, _), (theirs, _) = best(ours), best(peer)
    print(f"{title}: {mine * 1e3:.3g} ms against {theirs * 1e3:.3g} ms, {theirs / mine:.2f}×")


def main():
    import phased_array

    print(f"{machine()}; {THREADS} threads")
    panel = Workload("16×16", square(16), grid(180))
    x, y, _ = panel.positions.T
    mesh = np.broadcast_arrays(*map(np.radians, panel.angles))
    report(
        "16×16 over the sphere, against phased-array-modeling",
        partial(panel.ours, panel.weights),
        partial(phased_array.array_factor_vectorized, *mesh, x, y, panel.weights, 2 * np.pi),
    )
    report(
        "Import and a ten-element design, against importing NumPy and SciPy's FFT",
        partial(python, DESIGN),
        partial(python, "import numpy, scipy.fft"),
    )
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (float(python(FIRST_CALL, NUMBA_CACHE_DIR=cache)) for _ in range(2))
    print(f"First call of 'panel': {cold:.1f} s when it compiles, {warm:.1f} s from the disk cache")

    for method, name in ADJOINTS.items():
        job = WORKLOADS[name]
        plan = ga.Plan(
            ga.Geometry(job.positions),
            job.directions(),
            method=method,
            threads=THREADS,
            backend="numpy",
        )
        field = plan(job.weights)
        report(
            f"Adjoint of {method} on '{name}', against the forward pass",
            partial(plan.adjoint, field),
            partial(plan, job.weights),
        )


if __name__ == "__main__":
    main()
