"""Phasors and their sums for any two sets of points: in plain NumPy when small, else compiled."""

from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend
from .._core import tuning
from .._kernels.loading import Payback

PLAIN_PHASOR_NS = 15  # for NumPy to make one
SMALL_SUMS = Payback()
"""Counts the patterns that plain NumPy sums."""

_FEWEST_POWERS, _MOST_POWERS = 8, 64  # fewer gain nothing, and more would gather rounding


def phasor_table(be: Backend, rows: Array, columns: Array, dtype: DTypeLike, plain: bool) -> Array:
    """exp(j2π a·b), ``(G, I, K)``, for ``rows (G, 3, I)`` and ``columns (G, 3, K)``."""
    if plain and not be.on_gpu:
        return plain_table(rows, columns).astype(dtype, copy=False)

    from .._kernels.phasors import fill_phasors

    table = be.xp.empty((max(len(rows), len(columns)), rows.shape[-1], columns.shape[-1]), dtype)
    fill_phasors(be, be.asarray(rows), be.asarray(columns), table)
    return table


def plain_table(rows: Array, columns: Array) -> Array:
    """`phasor_table` in NumPy alone, and in double."""
    count = rows.shape[-1]
    if len(rows) == 1 and _FEWEST_POWERS <= count <= _MOST_POWERS:
        fit = _line_through_ends(count) @ rows[0].T
        misses = fit[2:]
        if not misses.any() or abs(misses).max() * max(1, abs(columns).max()) <= 2e-15 * count:
            fit[1] /= count - 1
            return _powers(_exp_turns(fit[:2] @ columns), count)
    return _exp_turns(rows.swapaxes(1, 2) @ columns)


def _exp_turns(turns: Array) -> Array:
    turns -= np.rint(turns)
    return np.exp(2j * np.pi * turns)


@cache
def _line_through_ends(count: int) -> Array:
    """Takes points to the first, the span, and count − 1 times each one's miss from even steps."""
    unit = np.eye(count)
    first, span = unit[0], unit[-1] - unit[0]
    return np.vstack([first, span, (count - 1) * (unit - first) - np.outer(range(count), span)])


def _powers(seeds: Array, count: int) -> Array:
    """The phasors of evenly spaced points are a geometric series, from its first term and ratio."""
    table = seeds.repeat((1, count - 1), axis=1)
    return np.multiply.accumulate(table, axis=1, out=table)


def fourier_sum(
    be: Backend,
    sources: Array,
    weights: Array,
    targets: Array,
    dtype: DTypeLike = np.complex128,
    *,
    may_be_plain: bool = True,
) -> Array:
    """Σ_n w_n exp(j2π s_n·t), ``(G, B, D)``, with no planning and no checks.

    Takes ``sources (G, N, k)``, ``weights (G, B, N)`` and ``targets (G, D, k)`` for k up to 3. Any
    of them may have G = 1. For one large set of directions, a `Plan` has faster ways.
    """
    sources, targets = _by_axis(be, sources), _by_axis(be, targets)
    weights = be.asarray(weights, dtype)
    (groups,) = np.broadcast_shapes(sources.shape[:1], weights.shape[:1], targets.shape[:1])
    shape = (groups, weights.shape[1], targets.shape[-1])
    if 0 in shape:
        return be.xp.empty(shape, dtype)
    phasors = max(len(sources), len(targets)) * sources.shape[-1] * shape[-1]
    if may_be_plain and not be.on_gpu and phasors <= tuning.PLAIN_PHASORS:
        return (weights @ plain_table(sources, targets)).astype(dtype, copy=False)

    from .._kernels.direct import direct_sum

    out = be.xp.empty(shape, dtype)
    direct_sum(be, sources, weights, targets, out, wide=True)
    return out


def _by_axis(be: Backend, points: Array) -> Array:
    """``(G, count, k)`` as ``(G, 3, count)``."""
    groups, count, axes = points.shape
    padded = be.xp.zeros((groups, 3, count))
    padded[:, :axes] = be.asarray(points, np.float64).swapaxes(1, 2)
    return padded
