"""Phasors and their sums for any two sets of points: in plain NumPy when small, else compiled."""

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend

PLAIN_PHASORS = 40_000
"""NumPy makes this many in a millisecond or two, where loading Numba takes most of a second."""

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
        first = rows[0, :, :1]
        step = (rows[0, :, -1:] - first) / (count - 1)
        miss = abs(first + step * np.arange(count) - rows[0]).max()
        if miss == 0 or (miss <= 2e-15 and miss * abs(columns).max() <= 2e-15):
            return _powers(_exp_turns(np.concatenate([first, step], axis=1).T @ columns), count)
    return _exp_turns(rows.swapaxes(1, 2) @ columns)


def _exp_turns(turns: Array) -> Array:
    turns -= np.rint(turns)
    return np.exp(2j * np.pi * turns)


def _powers(seeds: Array, count: int) -> Array:
    """The phasors of evenly spaced points are a geometric series, from its first term and ratio."""
    table = np.empty((len(seeds), count, seeds.shape[2]), np.complex128)
    table[:, 0], ratio, done = seeds[:, 0], seeds[:, 1:], 1
    while done < count:
        np.multiply(table[:, : min(done, count - done)], ratio, out=table[:, done : 2 * done])
        ratio, done = ratio * ratio, 2 * done
    return table


def fourier_sum(be: Backend, sources: Array, weights: Array, targets: Array) -> Array:
    """Σ_n w_n exp(j2π s_n·t), ``(G, B, D)``, in double, with no planning and no checks.

    Takes ``sources (G, N, k)``, ``weights (G, B, N)`` and ``targets (G, D, k)`` for k up to 3. Any
    of them may have G = 1. For one large set of directions, a `Plan` has faster ways.
    """
    sources, targets = _by_axis(be, sources), _by_axis(be, targets)
    weights = be.asarray(weights, np.complex128)
    (groups,) = np.broadcast_shapes(sources.shape[:1], weights.shape[:1], targets.shape[:1])
    shape = (groups, weights.shape[1], targets.shape[-1])
    if 0 in shape:
        return be.xp.empty(shape, np.complex128)
    phasors = max(len(sources), len(targets)) * sources.shape[-1] * shape[-1]
    if not be.on_gpu and phasors <= PLAIN_PHASORS:
        return weights @ plain_table(sources, targets)

    from .._kernels.direct import direct_sum

    out = be.xp.empty(shape, np.complex128)
    direct_sum(be, sources, weights, targets, out, wide=True)
    return out


def _by_axis(be: Backend, points: Array) -> Array:
    """``(G, count, k)`` as ``(G, 3, count)``."""
    groups, count, axes = points.shape
    padded = be.xp.zeros((groups, 3, count))
    padded[:, :axes] = be.asarray(points, np.float64).swapaxes(1, 2)
    return padded
