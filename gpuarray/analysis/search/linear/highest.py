"""The highest lobes of a pattern, found without refining those that cannot be."""

from functools import reduce
from typing import Any

import numpy as np

from ...._backend import Array, true_indices
from ...._core import slices
from ...._core.tuning import FEWEST_LINE_CELLS
from ...._numerics.ragged import row_argmax, row_max
from ..beam import TIE
from .extrema import Extrema, find_extrema
from .pattern import MARGIN, LinePattern

# Within half a sample of a maximum, the field falls by at most an eighth of its second
# derivative. Second differences measure that to 5% on a fourfold grid; the rest is margin.
_SAG = 1.25 / 8


def highest_peaks(pattern: LinePattern) -> tuple[Extrema, Array]:
    """The maxima that tie for highest in each row, and each row's highest field."""
    nothing = pattern.last + 1
    peaks = find_extrema(pattern, *_shortlist(pattern, nothing, nothing, TIE), peaks_only=True)
    top = row_max(peaks.field, peaks.row, pattern.rows)
    tied = true_indices(peaks.field + peaks.noise >= top[peaks.row] * (1 - TIE))
    return Extrema(*(column[tied] for column in peaks)), top


def nearest_peak(pattern: LinePattern, peaks: Extrema, wanted: Array) -> Array:
    """The x of each row's peak whose cone is nearest to the one at u = ``wanted``."""
    xp = pattern.xp
    scale, wanted = pattern.scale[peaks.row], wanted[peaks.row]
    x = xp.minimum(xp.maximum(wanted * scale, peaks.low), peaks.high)
    if x.size == pattern.rows:
        return x
    angle = xp.arccos(x / scale)
    # Of two that are equally near, the one towards the positive axis wins.
    distance = xp.abs(angle - xp.arccos(wanted)) + 1e-6 * angle
    return x[row_argmax(-distance, peaks.row, pattern.rows)]


def highest_outside(pattern: LinePattern, first: Array, last: Array) -> Array:
    """The highest field above the noise outside cells ``first`` to ``last``; else 0."""
    peaks = find_extrema(pattern, *_shortlist(pattern, first, last, -TIE), peaks_only=True)
    field = pattern.xp.where(peaks.field > peaks.noise, peaks.field, 0.0)
    return pattern.xp.maximum(row_max(field, peaks.row, pattern.rows), 0.0)


def _shortlist(
    pattern: LinePattern, first: Array, last: Array, slack: float
) -> tuple[Array, Array]:
    """The cells, outside ``first`` to ``last``, that may hold the highest point out there.

    A positive ``slack`` also keeps what comes within that fraction of it. A negative one
    allows the answer to fall that fraction short, so that equal lobes need not all be kept.
    """
    xp = pattern.xp
    width = pattern.samples.shape[1]
    if pattern.compiled and pattern.element_cut is None:
        from ...._kernels.peak_bounds import sieve

        arrays = (
            pattern.samples,
            pattern.table,
            pattern.scale,
            xp.stack([first, last]),
            pattern.floor,
        )
        keep = sieve(pattern.be, *arrays, _SAG, slack)
    else:
        keep = xp.zeros(pattern.samples.shape, bool)
        for rows in pattern.pieces(pattern.rows, 128 * width):
            keep[rows, MARGIN:-MARGIN] = _screen(pattern, rows, first[rows], last[rows])
    address = true_indices(keep)
    row = address // width
    return row, address - pattern.address(row, 0)


def _screen(pattern: LinePattern, rows: slice, first: Array, last: Array) -> Array:
    """Mark the cells whose samples allow a field as high as the row's best sample."""
    xp, count = pattern.xp, pattern.samples.shape[1] - 2 * MARGIN
    step = max(pattern.pieces(count, 128)[0].stop, FEWEST_LINE_CELLS)
    parts = [
        _bounds(pattern, rows, range(count)[cells], first, last) for cells in slices(count, step)
    ]
    least = reduce(xp.maximum, (best for _, best in parts)) * (1 - TIE)
    marks = [bound >= least for bound, _ in parts]
    return marks[0] if len(marks) == 1 else xp.concatenate(marks, axis=1)


def _bounds(
    pattern: LinePattern, rows: slice, cells: range, first: Array, last: Array
) -> tuple[Array, Array]:
    """The most that the field can be in some cells, and each row's best sample among them.

    `cells` count from the first. The bound of one that is not searched is −1.
    """
    xp, start = pattern.xp, MARGIN + cells.start
    samples = pattern.samples[rows, start - 2 : start + len(cells) + 2]
    cell = xp.arange(start - pattern.origin, start - pattern.origin + len(cells))
    end = pattern.last[rows, None]
    searched = (xp.abs(cell) <= end) & ((cell < first[:, None]) | (cell > last[:, None]))
    inner = xp.abs(cell) < end

    size = xp.abs(samples[:, 1:-1])
    sag = _SAG * _most_of_three(xp.abs(samples[:, :-2] + samples[:, 2:] - 2 * samples[:, 1:-1]), xp)
    sag += pattern.floor[rows, None]
    reached = size[:, 1:-1]
    if pattern.element_cut is None:
        # The axis cuts a lobe anywhere, so its neighbours bound the last cell.
        bound = xp.where(inner, reached, _most_of_three(size, xp)) + sag
    else:
        row = xp.arange(pattern.rows)[rows, None]
        steps = xp.arange(cell.size + 2.0) + (start - pattern.origin - 1)
        gain = xp.sqrt(pattern.element_power(row, steps + xp.zeros(row.shape)))
        reached = reached * gain[:, 1:-1]
        bound = 1.1 * _most_of_three(gain, xp) * (_most_of_three(size, xp) + sag)
        # The cells by the axis span too wide an angle for their samples to bound an element.
        bound = xp.where(xp.abs(cell) < end - 1, bound, np.inf)
    best = xp.where(searched & inner, reached, 0.0).max(axis=1, keepdims=True)
    return xp.where(searched, bound, -1.0), best


def _most_of_three(values: Array, xp: Any) -> Array:
    return xp.maximum(xp.maximum(values[:, :-2], values[:, 2:]), values[:, 1:-1])
