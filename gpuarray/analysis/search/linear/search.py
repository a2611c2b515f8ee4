"""The peak, figures, lobes and nulls of a batch of lines."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...._backend import Array, to_numpy, true_indices
from ...._numerics import enumerate_runs, join_rows, pad_rows, rotated, row_max, row_starts
from ..beam import TIE, Beam, SearchOptions
from .axis import Lines, directions
from .extrema import Extrema, find_extrema
from .highest import highest_outside, highest_peaks, nearest_peak
from .line_cut import LineCut
from .sampling import Sampler
from .widths import is_null, main_lobe, widths_deg


def find_peak(lines: Lines, options: SearchOptions) -> tuple[Array, Array]:
    """The squared field at each row's highest point, and that point's unit vector."""
    xp, sampler = lines.rows.be.xp, Sampler(lines)
    power, u = xp.empty((2, sampler.size))

    def visit(cut: LineCut, rows: Array, totals: Array) -> None:
        peaks, top = highest_peaks(cut)
        power[rows] = (top * totals) ** 2
        u[rows] = nearest_peak(cut, peaks, xp.zeros(cut.rows)) / cut.scale

    sampler.run(visit)
    return power, directions(u, *_axes(sampler), xp)


def measure(lines: Lines, options: SearchOptions) -> Beam:
    """Every figure of each row's beam."""
    xp, sampler = lines.rows.be.xp, Sampler(lines)
    axis, side = _axes(sampler)
    wanted = xp.zeros(sampler.size)
    if options.near is not None:
        near = sampler.be.asarray(options.near)
        wanted = xp.clip((near * axis).sum(axis=1), -1.0, 1.0)
        # The peak is a cone. Its point nearest to `near` is reported, but φ is 0 along z.
        across = near - wanted[:, None] * axis
        length = xp.sqrt((across * across).sum(axis=1, keepdims=True))
        free = (length > 1e-7) & (axis[:, 2:] < 1)
        side = xp.where(free, across / xp.maximum(length, 1e-7), side)
    figures = xp.empty((8, sampler.size))

    def visit(cut: LineCut, rows: Array, totals: Array) -> None:
        peaks, top = highest_peaks(cut)
        x = nearest_peak(cut, peaks, wanted[rows])
        lobe, u = main_lobe(cut, x, top), x / cut.scale
        hpbw, hpbw_cross = widths_deg(lobe.half, u, xp)
        fnbw, fnbw_cross = widths_deg(lobe.minimum, u, xp)
        other = xp.maximum(lobe.neighbour, highest_outside(cut, *lobe.cells))
        with np.errstate(all="ignore"):
            sll = xp.where(_others(cut, peaks) > 0, 0.0, 20 * xp.log10(other / top))
        if cut.element is not None:
            peaks, _ = highest_peaks(cut.isotropic())
        power, grating = (top * totals) ** 2, _others(cut, peaks)
        figures[:, rows] = xp.stack([power, u, hpbw, fnbw, hpbw_cross, fnbw_cross, sll, grating])

    sampler.run(visit, options.progress)
    return Beam(figures[0], directions(figures[1], axis, side, xp), *figures[2:])


def lobes(lines: Lines, options: SearchOptions) -> tuple[Array, Array]:
    """The power and the unit vector of every lobe, highest first and padded with NaN."""
    xp, sampler = lines.rows.be.xp, Sampler(lines)

    def pick(cut: LineCut, totals: Array) -> tuple[Array, Array]:
        peaks = _all_extrema(cut, peaks_only=True)
        row, u = peaks.row, peaks.x / cut.scale[peaks.row]
        # Lobes of one height come in the order of preference for the main beam.
        top = row_max(peaks.field, row, cut.rows)[row]
        keep = true_indices(peaks.field > peaks.noise)
        row, u, field, top = row[keep], u[keep], peaks.field[keep], top[keep]
        rank = np.rint(np.log(to_numpy(top / field)) / (2 * TIE))
        nearness = np.abs(to_numpy(u) - 1e-9)
        order = xp.asarray(np.lexsort((nearness, rank, to_numpy(row))))
        return row, xp.stack([(field * totals[row]) ** 2, u], axis=1)[order]

    found = _collect(sampler, pick)
    axis, side = _axes(sampler)
    return found[..., 0], directions(found[..., 1], axis[:, None], side[:, None], xp)


def nulls(lines: Lines, depth: float, cut_phi: float) -> Array:
    """The angles in degrees from the axis of every zero, ascending and padded with NaN.

    Other minima count too if their field is at most ``depth`` times the peak's. The element is read
    in the half-plane that is `cut_phi` radians about the axis.
    """
    side = rotated(lines.side, lines.axis, cut_phi)
    xp, sampler = lines.rows.be.xp, Sampler(replace(lines, side=side), lines.null_floor())

    def pick(cut: LineCut, totals: Array) -> tuple[Array, Array]:
        extrema = _all_extrema(cut)
        row, scale = extrema.row, cut.scale[extrema.row]
        top = row_max(extrema.field, row, cut.rows)[row]
        radiates = row_max(extrema.field - extrema.noise, row, cut.rows)[row] > 0
        deep = ~extrema.is_peak & (extrema.field <= depth * top) & (xp.abs(extrema.x) < scale)
        null = (is_null(cut, extrema) | deep) & radiates
        # Where an element is dark, the nulls are the edges of its shadow.
        ends = xp.stack([extrema.low, extrema.high], axis=1) / scale[:, None]
        shadow = (extrema.high - extrema.low > 1e-7 * scale)[:, None]
        listed = xp.where(shadow, xp.abs(ends) < 1 - 1e-9, xp.arange(2) == 0) & null[:, None]
        ends = xp.where(shadow, ends, (extrema.x / scale)[:, None])
        index = true_indices(listed)
        row, u = row[index // 2], ends.ravel()[index]
        starts = row_starts(row, cut.rows)
        backwards = starts[row] + starts[row + 1] - 1 - xp.arange(row.size)
        return row, (xp.arccos(u[backwards]) * (180 / np.pi))[:, None]

    return _collect(sampler, pick).reshape(sampler.size, -1)


def _axes(sampler: Sampler) -> tuple[Array, Array]:
    """Each row's axis and side, on the backend."""
    be, lines = sampler.be, sampler.lines
    return be.asarray(lines.axis[sampler.line]), be.asarray(lines.side[sampler.line])


def _others(cut: LineCut, peaks: Extrema) -> Array:
    """How many peaks each row has besides one."""
    starts = row_starts(peaks.row, cut.rows)
    return starts[1:] - starts[:-1] - 1.0


def _all_extrema(cut: LineCut, *, peaks_only: bool = False) -> Extrema:
    row, step = enumerate_runs(2 * cut.last + 1)
    return find_extrema(cut, row, step - cut.last[row], peaks_only=peaks_only)


def _collect(sampler: Sampler, pick: Callable[[LineCut, Array], tuple[Array, Array]]) -> Array:
    """Gather the ragged lists ``(items, k)`` of every block into one array ``(rows, most, k)``."""
    be, blocks = sampler.be, []

    def visit(cut: LineCut, rows: Array, totals: Array) -> None:
        row, items = pick(cut, totals)
        padded = pad_rows(items, row, cut.rows)
        be.require((sampler.size, *padded.shape[1:]), float)
        blocks.append((rows, padded))

    sampler.run(visit)
    return join_rows(*zip(*blocks, strict=True))
