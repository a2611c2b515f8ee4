"""The slopes of `spline.py`, in a kernel: a vector of columns at a time, by Thomas's sweeps."""

from typing import Any

import numpy as np

from .jit import inline, kernel
from .simd import (
    REGISTER_BYTES,
    larger,
    load,
    load_first,
    reduction,
    smaller,
    sqrt,
    store,
    store_first,
    swap,
    where_less,
    zeros,
)

_WIDTH = 4 * REGISTER_BYTES // 8  # enough registers to hide the latency of a sweep
_largest = reduction("fmax")


@kernel
def limited_slopes(
    values: Any,
    is_complex: bool,
    equations: Any,
    inverse_widths: Any,
    mixture: Any,
    cells: Any,
    trust: Any,
    out: Any,
) -> None:
    """The arguments are those of a `LimitedSpline`, and the reals of its values and its result.

    Sizes are compared as squares, in units of the column's largest secant, so `trust` is squared.
    """
    (count, columns), cell_count = values.shape, len(inverse_widths)
    secants, slopes = np.empty((cell_count, _WIDTH)), np.empty((cell_count + 1, _WIDTH))
    steep, pivots = np.empty((count + 3, _WIDTH)), np.ones(cell_count - 1)
    for i in range(1, cell_count - 1):
        pivots[i] = 1 / (1 - equations[0][i] * equations[1][i - 1] * pivots[i - 1])
    zero, paired = zeros(values, _WIDTH), 1.0 if is_complex else 0.0

    for first in range(0, columns, _WIDTH):
        left, largest = columns - first, zero + 1e-300
        value = load_first(values, first, _WIDTH, left)
        for i in range(cell_count):
            following = load_first(
                values, first + (i + 1) * columns * (i + 1 < count), _WIDTH, left
            )
            secant, value = (following - value) * inverse_widths[i], following
            store(secants, i * _WIDTH, secant)
            largest = larger(largest, larger(secant, zero - secant))
        unit = 1.0 / larger(largest, swap(largest) * paired)
        _solve(equations, pivots, secants, slopes)

        for i in range(count + 3):
            store(steep, i * _WIDTH, _square(_row(secants, cells[i]) * unit, paired))
        if cell_count < count:
            for beyond, way in ((1, 1), (count + 1, -1)):
                next_two = smaller(_row(steep, beyond + 2 * way), _row(steep, beyond + 3 * way))
                store(steep, beyond * _WIDTH, larger(_row(steep, beyond + way), next_two))

        for i in range(count):
            slope = _row(slopes, i)
            if len(mixture):
                cell, other = min(i, cell_count - 1), i + 1 if i < cell_count else i - 1
                bend = _row(secants, cell) * 3.0 - slope * 2.0 - _row(slopes, other)
                of_bend = 2 * (other - i) * inverse_widths[cell] * mixture[1, i]
                slope = slope * mixture[0, i] - bend * of_bend
            before = larger(_row(steep, i + 1), _row(steep, i) * trust[0, i])
            after = larger(_row(steep, i + 2), _row(steep, i + 3) * trust[1, i])
            most, size = smaller(before, after) * 9.0, _square(slope * unit, paired)
            if _largest(size - most) >= 0:
                slope = where_less(
                    size, most, slope, slope * sqrt(most / larger(size, zero + 1e-300))
                )
            store_first(out, first + i * columns, slope, left)


@inline
def _solve(equations: Any, pivots: Any, secants: Any, slopes: Any) -> None:
    """Fill in the slopes at both ends of every cell."""
    (lower, upper, right, ends, pull), last = equations, len(secants) - 1
    slope = zeros(slopes, _WIDTH)
    for i in range(last):
        given = _row(secants, i) * right[0, i] + _row(secants, i + 1) * right[1, i]
        slope = given * pivots[i] - slope * (lower[i] * pivots[i])
        store(slopes, (i + 1) * _WIDTH, slope)
    for i in range(last - 2, -1, -1):
        slope = _row(slopes, i + 1) - slope * (upper[i] * pivots[i])
        store(slopes, (i + 1) * _WIDTH, slope)

    if len(ends) == 2:
        store(slopes, 0, _end(ends[0], secants, 0, 1, slopes, 1, 2))
        store(
            slopes,
            (last + 1) * _WIDTH,
            _end(ends[1], secants, last, last - 1, slopes, last, last - 1),
        )
        return
    slope = _end(ends[0], secants, 0, last, slopes, 1, last)
    store(slopes, 0, slope)
    store(slopes, (last + 1) * _WIDTH, slope)
    for i in range(last):
        store(slopes, (i + 1) * _WIDTH, _row(slopes, i + 1) - slope * pull[i])


@inline
def _end(weights: Any, secants: Any, a: int, b: int, slopes: Any, c: int, d: int) -> Any:
    given = _row(secants, a) * weights[0] + _row(secants, b) * weights[1]
    return given + _row(slopes, c) * weights[2] + _row(slopes, d) * weights[3]


@inline
def _row(array: Any, i: int) -> Any:
    return load(array, i * _WIDTH, _WIDTH)


@inline
def _square(value: Any, paired: float) -> Any:
    """|value|², in both lanes of a complex number."""
    square = value * value
    return square + swap(square) * paired
