"""Phasors and their sums for any two sets of points: in plain NumPy when small, else compiled."""

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend

PLAIN_PHASORS = 40_000
"""NumPy makes this many in a millisecond or two, where loading Numba takes most of a second."""


def phasor_table(be: Backend, rows: Array, columns: Array, dtype: DTypeLike, plain: bool) -> Array:
    """exp(j2π a·b), ``(G, I, K)``, for ``rows (G, 3, I)`` and ``columns (G, 3, K)``."""
    shape = (max(len(rows), len(columns)), rows.shape[-1], columns.shape[-1])
    table = be.xp.empty(shape, dtype)
    if be.on_gpu or not plain:
        from .._kernels.phasors import fill_phasors

        fill_phasors(be, be.asarray(rows), be.asarray(columns), table)
    else:
        phase = rows.swapaxes(1, 2) @ columns
        phase -= np.rint(phase)
        phase *= 2 * np.pi
        np.cos(phase, out=table.real)
        np.sin(phase, out=table.imag)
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
        return weights @ phasor_table(be, sources, targets, np.complex128, plain=True)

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
