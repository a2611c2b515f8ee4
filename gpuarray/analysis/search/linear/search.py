"""The beams, lobes and nulls of a batch of lines. Each block takes a few kernels."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...._backend import Array, Backend, to_numpy, warn
from ...._core import tuning
from ...._numerics import dot, join, length, pad_rows, rotated, row_max, take
from ..beam import TIE, Beam, SearchOptions, warn_of_failures
from .axis import Lines
from .cells import SampledLines
from .figures import BeamJob, Listed, ListJob, descend_flank, line_beam, list_turns
from .highest import Flank, Highest, HighestJob, highest_in_segment
from .sampling import SAMPLE_NS, Sampler
from .turns import DIP, FAILED

_FLANK_NS, _BEAM_NS, _CELL_NS = 3000, 200, 1000  # for one core: the last, to list turning points
_FEW_STEPS = 16  # an element with more is a smooth pattern that was rounded or looked up


def measure(lines: Lines, options: SearchOptions, is_envelope: bool) -> tuple[Array, Array]:
    """A `Beam` for each row, and the u ``(rows, 2)`` of its main beam and highest side lobe.

    With `is_envelope`, the element's power at each u is the highest on that cone. If it has steps,
    every lobe's u is given: refined in two angles, a lobe on a step may join the main beam.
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
    steps, stride = np.zeros(count, int), tuning.FLANK_CELLS_AT_ONCE

    def visit(rows: Array, block: SampledLines) -> None:
        before = np.r_[0, np.cumsum(block.cuts.pieces[:, 3] == 0)]  # a step has no error
        steps[rows] = np.diff(before[np.cumsum(block.cuts.piece_range, axis=1)])[:, 0]
        found = xp.empty((3, len(rows), block.segments, len(Highest._fields)))
        flanks, items = xp.empty((len(rows), 2, len(Flank._fields))), len(rows) * block.segments
        peaks = HighestJob(block, wanted[rows], flanks, True, -1, found[0])
        highest_in_segment(be, peaks, items, cost := SAMPLE_NS * _cells(block) + 1000)
        if counts_factor := goal == "metrics" and not lines.rows.element.is_isotropic:
            highest_in_segment(be, peaks._replace(has_element=False, out=found[2]), items, cost)
        needs = goal == "metrics" and not is_envelope, goal != "peak"
        others = found[1], found[2 * counts_factor]
        job = BeamJob(peaks, *needs, *others, axes[rows], rows, beams, cones, stride, 0)
        if job.has_flanks:
            for walked in range(0, 2 * block.origin, stride):
                descend_flank(be, job._replace(walked=walked), 2 * len(rows), _FLANK_NS)
            side_lobes = peaks._replace(shortfall=max(options.shortfall, TIE), out=found[1])
            highest_in_segment(be, side_lobes, items, cost)
        line_beam(be, job, len(rows), _BEAM_NS)

    Sampler(lines, is_envelope=is_envelope).run(visit, options.progress)
    if goal != "peak" and steps.max() > _FEW_STEPS:
        warn(
            "element is a staircase, whose steps make lobes even on the main beam, so sll_db and "
            "fnbw_deg may describe a step; pass its samples to elements.tabulated instead",
            RuntimeWarning,
        )
    needs_all = is_envelope and goal != "peak" and steps.any()
    return beams, lobes(lines, True)[..., 4] if needs_all else cones


def lobes(lines: Lines, is_envelope: bool) -> Array:
    """Each lobe's power, unit vector and u, ``(rows, K, 5)`` on the host, highest first."""
    be, count = lines.rows.be, len(lines.rows)
    peaks = _turning_points(be, Sampler(lines, is_envelope=is_envelope), True)
    row, _, u, field, *_ = take(peaks, peaks.is_clear > 0)
    # Lobes of one height come in the order of preference for the main beam.
    rank = np.rint(np.log(row_max(field, row, count)[row] / field) / (2 * TIE))
    order, line = np.lexsort((np.abs(u - 1e-9), rank, row)), lines.rows.geometry_row[row]
    vectors = u[:, None] * lines.axis[line] + np.sqrt((1 - u) * (1 + u))[:, None] * lines.side[line]
    return _padded(be, np.column_stack([field**2, vectors, u])[order], row[order], count)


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


def _cells(block: SampledLines) -> float:
    return 2 * block.origin / block.segments


def _padded(be: Backend, items: Array, row: Array, count: int) -> Array:
    be.require((count, int(np.bincount(row, minlength=1).max()), *items.shape[1:]), float)
    return pad_rows(items, row, count)


def _turning_points(be: Backend, sampler: Sampler, peaks_only: bool) -> Any:
    """Those of every row whose search did not fail, in no order. `row` counts in the batch."""
    found, columns = [], len(Listed._fields)

    def visit(rows: Array, block: SampledLines) -> None:
        count, capacity = int(block.scale.sum() / (1 + peaks_only)) + 16, -1
        while count > capacity:  # twice at most
            job = ListJob(block, peaks_only, capacity := count, be.xp.zeros((1 + count, columns)))
            list_turns(be, job, len(rows) * block.segments, _CELL_NS * _cells(block))
            count = int(job.out[0, 0])
        listed: Any = Listed(*to_numpy(job.out[1 : 1 + count]).T)
        found.append(listed._replace(row=rows[listed.row.astype(int)]))

    sampler.run(visit)
    listed = join(found)
    failed = np.unique(listed.row[listed.kind == FAILED])
    warn_of_failures(failed >= 0)
    return take(listed, ~np.isin(listed.row, failed)) if failed.size else listed
