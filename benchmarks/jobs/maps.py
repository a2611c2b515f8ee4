"""Maps of a panel on a u×v grid, which NumPy does as two matrix products."""

from functools import partial

import numpy as np

import gpuarray as ga

from ..timing import THREADS, Pair
from ..workloads import Workload, square

SIDE, U = 32, np.linspace(-1, 1, 161)


def table():
    return np.exp(1j * np.pi * np.outer(U, np.arange(SIDE) - (SIDE - 1) / 2))


def two_products(rows, weights, columns):
    return rows @ weights.reshape(*weights.shape[:-1], SIDE, SIDE) @ columns.T


def pairs():
    many, one = (
        Workload("maps", square(SIDE), (U[:, None], U), batch, on_uv=True) for batch in ((256,), ())
    )
    yield Pair(
        "u-v maps: 32×32 on 161×161, 256 weightings",
        partial(many.ours, many.weights),
        "`A @ W @ B.T`",
        lambda: two_products(table(), many.weights, table()),
        many.error,
        1.2,
    )
    plan = ga.Plan(ga.Geometry(one.positions), one.directions(), backend="numpy", threads=THREADS)
    yield Pair(
        "One such map from a `Plan`",
        partial(plan, one.weights),
        "The same, with its tables kept",
        partial(two_products, table(), one.weights, table()),
        one.error,
        0.7,
    )
