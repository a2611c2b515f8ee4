"""The highest lobes of a pattern, found without refining those that cannot be."""

from functools import reduce
from typing import Any

import numpy as np

from ...._backend import Array, true_indices
from ...._core import slices, tuning
from ...._numerics import row_argmax, row_max, take
from ..beam import TIE
from .extrema import Extrema, find_extrema
from .line_cut import MARGIN, LineCut

# Within half a sample of a maximum, the field falls by at most an eighth of its second
# derivative. Second differences measure that to 5% on a fourfold grid; the rest is margin.
_SAG = 1.25 / 8


def highest_peaks(cut: LineCut) -> tuple[Extrema, Array]:
    """The maxima that tie for highest in each row, and each row's highest field."""
    nothing = cut.last + 1
    peaks = find_extrema(cut, *_shortlist(cut, nothing, nothing, TIE), peaks_only=True)
    top = row_max(peaks.field, peaks.row, cut.rows)
    tied = true_indices(peaks.field + peaks.noise >= top[peaks.row] * (1 - TIE))
    return take(peaks, tied), top


def nearest_peak(cut: LineCut, peaks: Extrema, wanted: Array) -> Array:
    """The x of each row's peak whose cone is nearest to the one at u = ``wanted``."""
    xp = cut.xp
    scale, wanted = cut.scale[peaks.row], wanted[peaks.row]
    x = xp.minimum(xp.maximum(wanted * scale, peaks.low), peaks.high)
    if x.size == cut.rows:
        return x
    angle = xp.arccos(x / scale)
    # Of two that are equally near, the one towards the positive axis wins.
    distance = xp.abs(angle - xp.arccos(wanted)) + 1e-6 * angle
    return x[row_argmax(-distance, peaks.row, cut.rows)]


def highest_outside(cut: LineCut, first: Array, last: Array) -> Array:
    """The highest field above the noise outside cells ``first`` to ``last``; else 0."""
    peaks = find_extrema(cut, *_shortlist(cut, first, last, -TIE), peaks_only=True)
    field = cut.xp.where(peaks.field > peaks.noise, peaks.field, 0.0)
    return cut.xp.maximum(row_max(field, peaks.row, cut.rows), 0.0)


def _shortlist(cut: LineCut, first: Array, last: Array, slack: float) -> tuple[Array, Array]:
    """The cells, outside ``first`` to ``last``, that may hold the highest point out there.

    A positive ``slack`` also keeps what comes within that fraction of it. A negative one
    allows the answer to fall that fraction short, so that equal lobes need not all be kept.
    """
    xp = cut.xp
    width = cut.samples.shape[1]
    if cut.compiled and cut.element is None:
        from ...._kernels.peak_bounds import sieve

        arrays = (cut.samples, cut.table, cut.scale, xp.stack([first, last]), cut.floor)
        keep = sieve(cut.be, *arrays, _SAG, slack)
    else:
        keep = xp.zeros(cut.samples.shape, bool)
        for rows in cut.pieces(cut.rows, 128 * width):
            keep[rows, MARGIN:-MARGIN] = _screen(cut, rows, first[rows], last[rows])
    address = true_indices(keep)
    row = address // width
    return row, address - cut.address(row, 0)


def _screen(cut: LineCut, rows: slice, first: Array, last: Array) -> Array:
    """Mark the cells whose samples allow a field as high as the row's best sample."""
    xp, count = cut.xp, cut.samples.shape[1] - 2 * MARGIN
    step = max(cut.pieces(count, 128)[0].stop, tuning.FEWEST_LINE_CELLS)
    parts = [_bounds(cut, rows, range(count)[cells], first, last) for cells in slices(count, step)]
    least = reduce(xp.maximum, (best for _, best in parts)) * (1 - TIE)
    marks = [bound >= least for bound, _ in parts]
    return marks[0] if len(marks) == 1 else xp.concatenate(marks, axis=1)


def _bounds(
    cut: LineCut, rows: slice, cells: range, first: Array, last: Array
) -> tuple[Array, Array]:
    """The most that the field can be in some cells, and each row's best sample among them.

    `cells` count from the first. The bound of one that is not searched is −1.
    """
    xp, start = cut.xp, MARGIN + cells.start
    samples = cut.samples[rows, start - 2 : start + len(cells) + 2]
    cell = xp.arange(start - cut.origin, start - cut.origin + len(cells))
    end = cut.last[rows, None]
    searched = (xp.abs(cell) <= end) & ((cell < first[:, None]) | (cell > last[:, None]))
    inner = xp.abs(cell) < end

    size = xp.abs(samples[:, 1:-1])
    sag = _SAG * _most_of_three(xp.abs(samples[:, :-2] + samples[:, 2:] - 2 * samples[:, 1:-1]), xp)
    sag += cut.floor[rows, None]
    reached = size[:, 1:-1]
    if cut.element is None:
        # The axis cuts a lobe anywhere, so its neighbours bound the last cell.
        bound = xp.where(inner, reached, _most_of_three(size, xp)) + sag
    else:
        row = xp.arange(cut.rows)[rows, None]
        steps = xp.arange(cell.size + 2.0) + (start - cut.origin - 1)
        gain = xp.sqrt(cut.element_power(row, steps + xp.zeros(row.shape)))
        reached = reached * gain[:, 1:-1]
        bound = 1.1 * _most_of_three(gain, xp) * (_most_of_three(size, xp) + sag)
        # The cells by the axis span too wide an angle for their samples to bound an element.
        bound = xp.where(xp.abs(cell) < end - 1, bound, np.inf)
    best = xp.where(searched & inner, reached, 0.0).max(axis=1, keepdims=True)
    return xp.where(searched, bound, -1.0), best


def _most_of_three(values: Array, xp: Any) -> Array:
    return xp.maximum(xp.maximum(values[:, :-2], values[:, 2:]), values[:, 1:-1])
