"""The peak, figures, lobes and nulls of a batch of lines."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._backend import Array, Backend, to_numpy, true_indices
from ..._search import enumerate_runs, pad_rows, row_max, row_starts
from ...elements import Element
from .._beam import TIE, Beam
from .axis import Lines, directions
from .highest import highest_outside, highest_peaks, nearest_peak
from .sampling import Sweep
from .trace import Trace
from .turns import Turns, find_turns
from .widths import is_null, main_lobe, widths_deg

Shape = tuple[int, ...]


def find_peak(
    be: Backend, lines: Lines, weights: Array, element: Element | None, batch: Shape
) -> tuple[Array, Array]:
    """The squared field at each row's highest point, and that point's unit vector."""
    xp, sweep = be.xp, Sweep(be, lines, weights, element, batch)
    power, u = xp.empty((2, sweep.size))

    def visit(trace: Trace, rows: Array, totals: Array) -> None:
        peaks, top = highest_peaks(trace)
        power[rows] = (top * totals) ** 2
        u[rows] = nearest_peak(trace, peaks, xp.zeros(trace.rows)) / trace.scale

    sweep.run(visit)
    return power.reshape(batch), directions(u, *_axes(sweep), xp).reshape(*batch, 3)


def measure(
    be: Backend,
    lines: Lines,
    weights: Array,
    element: Element | None,
    batch: Shape,
    *,
    near: Array | None = None,
    progress: bool = False,
) -> Beam:
    """Every figure of each row's beam."""
    xp, sweep = be.xp, Sweep(be, lines, weights, element, batch)
    axis, side = _axes(sweep)
    wanted = xp.zeros(sweep.size)
    if near is not None:
        near = xp.broadcast_to(near, (*batch, 3)).reshape(-1, 3)
        wanted = xp.clip((near * axis).sum(axis=1), -1.0, 1.0)
        # The peak is a cone. Its point nearest to `near` is reported, but φ is 0 along z.
        across = near - wanted[:, None] * axis
        length = xp.sqrt((across * across).sum(axis=1, keepdims=True))
        free = (length > 1e-7) & (axis[:, 2:] < 1)
        side = xp.where(free, across / xp.maximum(length, 1e-7), side)
    figures = xp.empty((8, sweep.size))

    def visit(trace: Trace, rows: Array, totals: Array) -> None:
        peaks, top = highest_peaks(trace)
        x = nearest_peak(trace, peaks, wanted[rows])
        lobe, u = main_lobe(trace, x, top), x / trace.scale
        hpbw, hpbw_cross = widths_deg(lobe.half, u, xp)
        fnbw, fnbw_cross = widths_deg(lobe.minimum, u, xp)
        other = xp.maximum(lobe.neighbour, highest_outside(trace, *lobe.cells))
        with np.errstate(all="ignore"):
            sll = xp.where(_others(trace, peaks) > 0, 0.0, 20 * xp.log10(other / top))
        if element is not None:
            peaks, _ = highest_peaks(trace.isotropic())
        power, grating = (top * totals) ** 2, _others(trace, peaks)
        figures[:, rows] = xp.stack([power, u, hpbw, fnbw, hpbw_cross, fnbw_cross, sll, grating])

    sweep.run(visit, progress)
    vectors = directions(figures[1], axis, side, xp).reshape(*batch, 3)
    power, _, *rest = (figure.reshape(batch) for figure in figures)
    return Beam(power, vectors, *rest)


def lobes(
    be: Backend, lines: Lines, weights: Array, element: Element | None, batch: Shape
) -> tuple[Array, Array]:
    """The power and the unit vector of every lobe, highest first and padded with NaN."""
    xp, sweep = be.xp, Sweep(be, lines, weights, element, batch)

    def pick(trace: Trace, totals: Array) -> tuple[Array, Array]:
        peaks = _all_turns(trace, peaks_only=True)
        row, u = peaks.row, peaks.x / trace.scale[peaks.row]
        # Lobes of one height come in the order of preference for the main beam.
        top = row_max(peaks.field, row, trace.rows)[row]
        keep = true_indices(peaks.field > peaks.noise)
        row, u, field, top = row[keep], u[keep], peaks.field[keep], top[keep]
        rank = np.rint(np.log(to_numpy(top / field)) / (2 * TIE))
        nearness = np.abs(to_numpy(u) - 1e-9)
        order = be.asarray(np.lexsort((nearness, rank, to_numpy(row))))
        return row, xp.stack([(field * totals[row]) ** 2, u], axis=1)[order]

    found = _collect(sweep, pick)
    axis, side = _axes(sweep)
    vectors = directions(found[..., 1], axis[:, None], side[:, None], xp)
    shape = (*batch, found.shape[1])
    return found[..., 0].reshape(shape), vectors.reshape(*shape, 3)


def nulls(
    be: Backend,
    lines: Lines,
    weights: Array,
    element: Element | None,
    batch: Shape,
    depth: float = 0.0,
) -> Array:
    """The angles in degrees from the axis of every zero, ascending and padded with NaN.

    Other minima count too if their field is at most ``depth`` times the peak's.
    """
    xp, sweep = be.xp, Sweep(be, lines, weights, element, batch)

    def pick(trace: Trace, totals: Array) -> tuple[Array, Array]:
        turns = _all_turns(trace)
        row, scale = turns.row, trace.scale[turns.row]
        top = row_max(turns.field, row, trace.rows)[row]
        radiates = row_max(turns.field - turns.noise, row, trace.rows)[row] > 0
        deep = ~turns.is_peak & (turns.field <= depth * top) & (xp.abs(turns.x) < scale)
        null = (is_null(trace, turns) | deep) & radiates
        # Where an element is dark, the nulls are the edges of its shadow.
        ends = xp.stack([turns.low, turns.high], axis=1) / scale[:, None]
        shadow = (turns.high - turns.low > 1e-7 * scale)[:, None]
        listed = xp.where(shadow, xp.abs(ends) < 1 - 1e-9, xp.arange(2) == 0) & null[:, None]
        ends = xp.where(shadow, ends, (turns.x / scale)[:, None])
        index = true_indices(listed)
        row, u = row[index // 2], ends.ravel()[index]
        starts = row_starts(row, trace.rows)
        backwards = starts[row] + starts[row + 1] - 1 - xp.arange(row.size)
        return row, (xp.arccos(u[backwards]) * (180 / np.pi))[:, None]

    found = _collect(sweep, pick)
    return found.reshape(*batch, found.shape[1])


def _axes(sweep: Sweep) -> tuple[Array, Array]:
    """Each row's axis and side, on the backend."""
    axis, side = (sweep.be.asarray(v[sweep.line]) for v in (sweep.lines.axis, sweep.lines.side))
    return axis, side


def _others(trace: Trace, peaks: Turns) -> Array:
    """How many peaks each row has besides one."""
    starts = row_starts(peaks.row, trace.rows)
    return starts[1:] - starts[:-1] - 1.0


def _all_turns(trace: Trace, *, peaks_only: bool = False) -> Turns:
    row, step = enumerate_runs(2 * trace.last + 1)
    return find_turns(trace, row, step - trace.last[row], peaks_only=peaks_only)


def _collect(sweep: Sweep, pick: Callable[[Trace, Array], tuple[Array, Array]]) -> Array:
    """Gather the ragged lists ``(items, k)`` of every block into one array ``(rows, most, k)``."""
    be, blocks = sweep.be, []

    def visit(trace: Trace, rows: Array, totals: Array) -> None:
        row, items = pick(trace, totals)
        padded = pad_rows(items, row, trace.rows)
        be.require((sweep.size, *padded.shape[1:]), float)
        blocks.append((rows, padded))

    sweep.run(visit)
    most = max(padded.shape[1] for _, padded in blocks)
    found = be.xp.full((sweep.size, most, blocks[0][1].shape[2]), np.nan)
    while blocks:
        rows, padded = blocks.pop()
        found[rows, : padded.shape[1]] = padded
    return found
