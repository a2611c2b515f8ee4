"""The beams, lobes and nulls of a batch of lines. Each block takes a few kernels."""

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from ...._backend import Array, Backend, to_numpy
from ...._numerics import dot, join, length, pad_rows, rotated, row_max, take
from ..beam import TIE, Beam, SearchOptions, warn_of_failures
from .axis import Lines, directions
from .figures import (
    BeamJob,
    Flank,
    Listed,
    ListJob,
    MainLobeJob,
    descend_flank,
    line_beam,
    list_turns,
)
from .highest import Highest, HighestJob, highest_in_segment
from .sampling import SampledBlock, Sampler
from .turns import DIP, FAILED

_FLANK_NS, _BEAM_NS, _CELL_NS = 3000, 200, 1000  # for one core: the last, to list turning points


def measure(lines: Lines, options: SearchOptions, is_envelope: bool) -> tuple[Array, Array]:
    """A `Beam` for each row, and the u ``(rows, 2)`` of its main beam and highest side lobe.

    With `is_envelope`, the element's power at each u is the highest on that cone.
    """
    be, goal, count = lines.rows.be, options.goal, len(lines.rows)
    axis, side = (vector[lines.rows.geometry_row] for vector in (lines.axis, lines.side))
    wanted = np.zeros(count)
    if options.near is not None:
        wanted = np.clip(dot(options.near, axis), -1.0, 1.0)
        # The peak is a cone. Its point nearest to `near` is reported, but φ is 0 along z.
        across = options.near - wanted[:, None] * axis
        size = length(across)[:, None]
        side = np.where((size > 1e-7) & (axis[:, 2:] < 1), across / np.maximum(size, 1e-7), side)
    axes, xp = np.stack([axis, side], axis=1), be.xp
    beams, cones = xp.empty((count, len(Beam._fields))), xp.empty((count, 2))

    def visit(block: SampledBlock) -> None:
        rows, segments, near = len(block.rows), block.lines.segments, wanted[block.rows]
        flanks, ends = xp.empty((rows, 2, len(Flank._fields))), xp.empty((rows, 2))

        def highest(has_element: bool, shortfall: float) -> Array:
            found = xp.empty((rows, segments, len(Highest._fields)))
            job = HighestJob(block.lines, has_element, near, ends, shortfall, found)
            highest_in_segment(be, job, rows * segments, block.segment_ns)
            return found

        peaks = side_lobes = factor = highest(True, -1)
        if goal != "peak":
            needs_widths = goal == "metrics" and not is_envelope
            job = MainLobeJob(block.lines, near, block.strongest, peaks, needs_widths, flanks, ends)
            descend_flank(be, job, 2 * rows, _FLANK_NS)
            side_lobes = highest(True, max(options.shortfall, TIE))
        if goal == "metrics" and not lines.rows.element.is_isotropic:
            factor = highest(False, -1)
        found = peaks, goal != "peak", flanks, side_lobes, factor
        results = axes[block.rows], block.rows, beams, cones
        line_beam(be, BeamJob(segments, near, block.totals, *found, *results), rows, _BEAM_NS)

    Sampler(lines, is_envelope=is_envelope).run(visit, options.progress)
    return beams, cones


def lobe_cones(lines: Lines) -> Array:
    """The u ``(rows, K)`` of every lobe under the element's envelope, padded with NaN."""
    peaks = _lobes(lines, True)
    return _padded(lines.rows.be, peaks.u, peaks.row, len(lines.rows))


def _lobes(lines: Lines, is_envelope: bool) -> Any:
    """Every lobe, on the host: by row, then highest first."""
    peaks = _turning_points(lines.rows.be, Sampler(lines, is_envelope=is_envelope), True)
    peaks = take(peaks, peaks.is_clear > 0)
    # Lobes of one height come in the order of preference for the main beam.
    top = row_max(peaks.field, peaks.row, len(lines.rows))[peaks.row]
    rank = np.rint(np.log(top / peaks.field) / (2 * TIE))
    return take(peaks, np.lexsort((np.abs(peaks.u - 1e-9), rank, peaks.row)))


def lobes(lines: Lines) -> Array:
    """The power and the unit vector ``(rows, K, 4)`` of every lobe, padded with NaN."""
    peaks, count = _lobes(lines, False), len(lines.rows)
    line = lines.rows.geometry_row[peaks.row]
    table = np.column_stack(
        [peaks.field**2, directions(peaks.u, lines.axis[line], lines.side[line])]
    )
    return _padded(lines.rows.be, table, peaks.row, count)


def nulls(lines: Lines, depth: float, cut_phi: float) -> Array:
    """The angles in degrees from the axis of every zero, ascending and padded with NaN.

    Other minima count too if their field is at most ``depth`` times the peak's. The element is read
    in the half-plane that is `cut_phi` radians about the axis.
    """
    be, count, side = lines.rows.be, len(lines.rows), rotated(lines.side, lines.axis, cut_phi)
    turns = _turning_points(be, Sampler(replace(lines, side=side), lines.null_floor()), False)
    row, kind, u, field, is_clear, is_null, low, high = turns
    deep = (kind == DIP) & (field <= depth * row_max(field, row, count)[row]) & (np.abs(u) < 1)
    null = ((is_null > 0) | deep) & (row_max(is_clear, row, count)[row] > 0)
    # Where an element is dark, the nulls are the edges of its shadow.
    shadow, ends = (high - low > 1e-7)[:, None], np.stack([low, high], axis=1)
    listed = np.where(shadow, np.abs(ends) < 1 - 1e-9, [True, False]) & null[:, None]
    row, u = np.repeat(row, 2)[listed.ravel()], np.where(shadow, ends, u[:, None])[listed]
    order = np.lexsort((-u, row))
    return be.asarray(_padded(be, np.degrees(np.arccos(u[order])), row[order], count))


def _padded(be: Backend, items: Array, row: Array, count: int) -> Array:
    be.require((count, int(np.bincount(row, minlength=1).max()), *items.shape[1:]), float)
    return pad_rows(items, row, count)


def _turning_points(be: Backend, sampler: Sampler, peaks_only: bool) -> Any:
    """Those of every row whose search did not fail, in no order. `row` counts in the batch."""
    found, lock = [], threading.Lock()

    def visit(block: SampledBlock) -> None:
        lines, count = block.lines, int(block.lines.scale.sum() / (1 + peaks_only)) + 16
        items, capacity = len(block.rows) * lines.segments, -1
        while count > capacity:  # twice at most
            capacity, counter = count, be.asarray(np.zeros(1))
            out = be.xp.empty((capacity, len(Listed._fields)))
            job = ListJob(lines, block.strongest, peaks_only, counter, capacity, out)
            list_turns(be, job, items, _CELL_NS * 2 * lines.origin / lines.segments)
            count = int(counter[0])
        listed: Any = Listed(*to_numpy(out[:count]).T)
        with lock:
            found.append(listed._replace(row=block.rows[listed.row.astype(int)]))

    sampler.run(visit)
    listed = join(found)
    failed = np.unique(listed.row[listed.kind == FAILED])
    warn_of_failures(failed >= 0)
    return take(listed, ~np.isin(listed.row, failed)) if failed.size else listed
