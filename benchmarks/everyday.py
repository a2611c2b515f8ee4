"""Everyday jobs, against the NumPy that users write for them: ``python -m benchmarks.everyday``."""

import math

import numpy as np

import gpuarray as ga
from gpuarray._benchmark.stages import PRECISIONS

from .timing import THREADS, best, machine, settle
from .workloads import WORKLOADS

TURNS = 5  # in which both are timed, so that a busy moment on the host does not fall on one alone


def our_decibels(workload, weights):
    """Each call starts from positions and angles."""
    options = {"db": True, "dtype": weights.dtype, "backend": "numpy", "threads": THREADS}
    return lambda: ga.power_pattern(
        ga.Geometry(workload.positions), weights, workload.directions(), **options
    )


def numpy_decibels(workload, weights):
    """The peer in its best form, which keeps its steering matrix."""
    turns = workload.positions[:, workload.axes] @ np.array(workload.cosines())
    steering = np.exp(2j * np.pi * turns).astype(weights.dtype, copy=False)
    return lambda: 20 * np.log10(abs(weights @ steering))


def measure(workload, calls):
    """For each call, the least seconds, and the error of |F| over Σ|w|."""
    errors = [workload.error(call(), db=True) for call in calls]
    seconds = [math.inf] * len(calls)
    for _ in range(TURNS):
        for i, call in enumerate(calls):
            settle()
            seconds[i] = min(seconds[i], best(call, runs=5)[0])
    return list(zip(seconds, errors, strict=True))


def main():
    print(f"{machine()}; {THREADS} threads. Times in ms, with the error over Σ|w| in brackets.\n")
    print("| Job | Precision | gpuarray | NumPy | Ratio |\n|---|---|---|---|---|")
    workload = WORKLOADS["sweep"]
    batch, count = workload.shape
    title = f"Decibels: {workload.description}, {count} angles, {batch} weightings"
    for precision, dtype in PRECISIONS.items():
        weights = workload.weights.astype(dtype)
        ours, peer = measure(
            workload, [each(workload, weights) for each in (our_decibels, numpy_decibels)]
        )
        cells = " | ".join(f"{1e3 * seconds:.1f} ({error:.0e})" for seconds, error in (ours, peer))
        print(f"| {title} | {precision} | {cells} | **{peer[0] / ours[0]:.2f}** |", flush=True)


if __name__ == "__main__":
    main()
