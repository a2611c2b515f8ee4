"""Which cells of a sampled array factor can hold its highest point.

A Chebyshev pattern has hundreds of lobes of one height, and their samples cannot tell them
apart. So every cell that its samples allow is refined by Newton's method on its polynomial.
That gives a power that is reached, and a bound that is not passed: with

    A(t + s) = a0 + a1 s + a2 s² + R,   |R| ≤ T |s|³,

|A|² is at most P0 + p1 s + q s² over the cell, where q holds every higher term at its worst.
The bound is tight at an ordinary maximum. Where it is loose the cell is kept, so nothing is lost.
"""

import numpy as np

from .._backend import Array, Backend, CudaKernel

_CUDA = CudaKernel("peak_bounds", "peak_bounds", ("double",))
_THREADS, _TERMS = 128, 12  # as in peak_bounds.cu


def sieve(
    be: Backend,
    samples: Array,
    table: Array,
    scale: Array,
    skipped: Array,
    floor: Array,
    sag: float,
    slack: float,
) -> Array:
    """Mark the cells whose field may come within a fraction `slack` of their row's highest.

    Parameters
    ----------
    samples
        ``(rows, 2 * origin + 1)``, at x = -origin, ..., origin. The result has the same shape.
    table
        From the samples around a cell to its Taylor coefficients.
    scale, skipped
        Each row is searched over |x| ≤ scale, except for the cells from ``skipped[0]`` to
        ``skipped[1]``.
    floor, sag
        Each row's noise, and how far a maximum may rise for each unit of second difference.
    slack
        If it is negative, the best cell is marked, and those that may beat it by that much.
    """
    rows, width = samples.shape
    xp, table = be.xp, table[:_TERMS]
    if be.on_gpu:
        keep, bounds = xp.zeros(samples.shape, np.int32), xp.empty(samples.shape)
        arrays = samples, table, scale, skipped, floor, bounds, keep
        _CUDA["double"](rows, _THREADS, *arrays, rows, width, sag, slack)
    else:
        from . import peak_bounds_cpu

        keep, half = np.zeros(samples.shape, bool), peak_bounds_cpu.half_table(table)
        peak_bounds_cpu.sieve(samples.view(float), half, scale, skipped, floor, sag, slack, keep)
    return keep
