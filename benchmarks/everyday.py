"""Everyday jobs, against the NumPy that users write for them: ``python -m benchmarks.everyday``."""

from functools import partial

import numpy as np

import gpuarray as ga
from gpuarray._benchmark.stages import PRECISIONS

from .timing import THREADS, best, machine, settle
from .workloads import WORKLOADS


def our_decibels(workload, weights):
    options = {"dtype": weights.dtype, "backend": "numpy", "threads": THREADS}
    geometry = ga.Geometry(workload.positions)
    return ga.power_pattern(geometry, weights, workload.directions(), db=True, **options)


def numpy_decibels(workload, weights):
    """The peer, which like us starts from positions and angles."""
    turns = workload.positions[:, workload.axes] @ np.array(workload.cosines())
    steering = np.exp(2j * np.pi * turns).astype(weights.dtype, copy=False)
    return 20 * np.log10(abs(weights @ steering))


def measure(workload, function, weights):
    """The least seconds, and the error of |F| over Σ|w|."""
    settle()
    function(workload, weights)  # compiles, or starts BLAS's threads
    seconds, decibels = best(partial(function, workload, weights), runs=9)
    return seconds, workload.error(decibels, db=True)


def main():
    print(f"{machine()}; {THREADS} threads. Times in ms, with the error over Σ|w| in brackets.\n")
    print("| Job | Precision | gpuarray | NumPy | Ratio |\n|---|---|---|---|---|")
    workload = WORKLOADS["sweep"]
    batch, count = workload.shape
    title = f"Decibels: {workload.description}, {count} angles, {batch} weightings"
    for precision, dtype in PRECISIONS.items():
        weights = workload.weights.astype(dtype)
        ours, peer = (measure(workload, each, weights) for each in (our_decibels, numpy_decibels))
        cells = " | ".join(f"{1e3 * seconds:.1f} ({error:.0e})" for seconds, error in (ours, peer))
        print(f"| {title} | {precision} | {cells} | **{peer[0] / ours[0]:.2f}** |", flush=True)


if __name__ == "__main__":
    main()
