"""Many weightings of a line. We start from positions and angles, and NumPy keeps its matrix."""

from dataclasses import replace
from functools import partial

import numpy as np

import gpuarray as ga
from gpuarray._benchmark.workloads import line_workload

from ..timing import THREADS, Pair
from ..workloads import WORKLOADS

SWEEP = WORKLOADS["sweep"]


def with_weights(workload, weights):
    workload = replace(workload)
    workload.weights = weights
    return workload


def ours(workload, function=ga.power_pattern, **options):
    options |= {"backend": "numpy", "threads": THREADS}
    return lambda: function(
        ga.Geometry(workload.positions), workload.weights, workload.directions(), **options
    )


def phases(workload):
    return 2 * np.pi * np.outer(workload.positions[:, 2], *workload.cosines())


def pairs():
    title, matrix = "Decibels: line of 64, 1801 angles, 4096", np.exp(1j * phases(SWEEP))
    for name, dtype in (("", np.complex128), (", in single", np.complex64)):
        job, table = with_weights(SWEEP, SWEEP.weights.astype(dtype)), matrix.astype(dtype)
        yield Pair(
            f"{title} complex weightings{name}",
            ours(job, db=True, dtype=dtype),
            "`20*log10(abs(w @ A))`",
            lambda job=job, table=table: 20 * np.log10(abs(job.weights @ table)),
            partial(job.error, db=True),
            2.5,
        )

    exact, scale = abs(SWEEP.weights @ matrix).max(axis=0), abs(SWEEP.weights).sum(axis=1).max()
    yield Pair(
        'The strongest of them in each direction, `reduce="max"`',
        ours(SWEEP, db=True, reduce="max"),
        "The maximum of `abs(w @ A)`",
        lambda: 20 * np.log10(abs(SWEEP.weights @ matrix).max(axis=0)),
        lambda result: abs(10 ** (result / 20) - exact).max() / scale,
    )

    tapers = with_weights(SWEEP, ga.tapers.chebyshev(64, np.linspace(20, 60, 4096)))
    cosines = 2 * np.cos(phases(SWEEP)[32:])

    def cosine_sum():
        levels = tapers.weights[:, 32:] @ cosines
        np.log10(np.abs(levels, out=levels), out=levels)
        levels *= 20
        return levels

    yield Pair(
        f"{title} Chebyshev tapers",
        ours(tapers, db=True),
        "The real cosine sum, then decibels in place",
        cosine_sum,
        partial(tapers.error, db=True),
        1.5,
    )

    short = line_workload("short", 10, 721, (20_000,))
    steering = np.exp(1j * phases(short))
    yield Pair(
        "The field of a line of 10 at 721 angles, 20,000 weightings",
        ours(short, ga.array_factor),
        "`w @ A`",
        lambda: short.weights @ steering,
        short.error,
        1.1,
    )
