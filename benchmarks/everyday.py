"""Everyday jobs, against the NumPy that users write for them: ``python -m benchmarks.everyday``."""

import itertools
import math

import numpy as np

import gpuarray as ga
from gpuarray._benchmark.stages import PRECISIONS

from .timing import THREADS, best, machine, settle
from .workloads import WORKLOADS

TURNS = 5  # in which both are timed, so that a busy moment on the host does not fall on one alone


def our_decibels(workload, weights, **options):
    """Each call starts from positions and angles."""
    options |= {"db": True, "dtype": weights.dtype, "backend": "numpy", "threads": THREADS}
    return lambda: ga.power_pattern(
        ga.Geometry(workload.positions), weights, workload.directions(), **options
    )


def steering_matrix(workload, dtype):
    turns = workload.positions[:, workload.axes] @ np.array(workload.cosines())
    return np.exp(2j * np.pi * turns).astype(dtype, copy=False)


def decibels(workload, weights):
    """Our call, the peer in its best form, which keeps its steering matrix, and the error."""
    steering = steering_matrix(workload, weights.dtype)
    calls = our_decibels(workload, weights), lambda: 20 * np.log10(abs(weights @ steering))
    return calls, lambda result: workload.error(result, db=True)


def strongest(workload, weights):
    """The same for the strongest weighting in each direction. Its error is against double."""
    steering = steering_matrix(workload, weights.dtype)
    exact = abs(workload.weights @ steering_matrix(workload, complex)).max(axis=0)
    calls = (
        our_decibels(workload, weights, reduce="max"),
        lambda: 20 * np.log10(abs(weights @ steering).max(axis=0)),
    )
    scale = abs(workload.weights).sum(axis=-1).max()
    return calls, lambda result: abs(10 ** (result.astype(float) / 20) - exact).max() / scale


def measure(calls, error):
    """For each call, the least seconds, and the error of |F| over Σ|w|."""
    errors = [error(call()) for call in calls]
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
    for job, (precision, dtype) in itertools.product((decibels, strongest), PRECISIONS.items()):
        title = (
            f"{job.__name__.title()}: {workload.description}, {count} angles, {batch} weightings"
        )
        ours, peer = measure(*job(workload, workload.weights.astype(dtype)))
        cells = " | ".join(f"{1e3 * seconds:.1f} ({error:.0e})" for seconds, error in (ours, peer))
        print(f"| {title} | {precision} | {cells} | **{peer[0] / ours[0]:.2f}** |", flush=True)


if __name__ == "__main__":
    main()
