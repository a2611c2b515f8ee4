"""A line's main lobe, its figures, and the list of its turning points. Portable kernel code."""

import math
from typing import NamedTuple

from ...._kernels.portable import Doubles, Integers, PortableKernel, claim, fetch, local, save
from ...._kernels.vector import Vector3, mix
from ..beam import Beam
from .cells import SCRATCH, SampledLines, line_of, segment_of
from .highest import Flank, HighestJob, highest_of_row
from .turns import DIP, END, FAILED, PEAK, Turn, find_level, next_turn

_DEGREES = 180 / math.pi
_DARK = 1e-16  # of the element's highest power: what rounding leaves of a null


class BeamJob(NamedTuple):
    peaks: HighestJob  # already run
    needs_half: bool
    has_flanks: bool  # and side lobes. Without them, only the peak is known
    side_lobes: Doubles  # as the peaks' `out`
    factor_peaks: Doubles  # the same for the array factor alone
    axes: Doubles  # (rows, 2, 3): the line's axis, and the side on which a cone is reported
    places: Integers  # (rows,): where each goes in the results
    beams: Doubles  # a `Beam` for each row of the whole batch
    cones: Doubles  # and the u of its main beam and of its highest side lobe, or NaN
    stride: int  # the cells of a flank in one launch
    walked: int  # and in those before it


@PortableKernel
def descend_flank(job: BeamJob, item: int) -> None:
    if job.walked == 0 or not math.isnan(fetch(job.peaks.flanks, item, Flank).above):
        save(job.peaks.flanks, item, _flank(job, item))


def _flank(job: BeamJob, item: int) -> Flank:
    row, way, peaks = item // 2, 2.0 * (item % 2) - 1, job.peaks
    scratch = local(SCRATCH)
    line, peak = line_of(peaks.lines, row, True, scratch), highest_of_row(peaks, peaks.out, row)
    unknown = Flank(math.nan, math.nan, math.nan, peak.u)
    half, minimum, end, above = fetch(peaks.flanks, item, Flank) if job.walked else unknown
    u, sign, level = peak.u + way * job.walked / line.scale, 0.0, peak.field * math.sqrt(0.5)
    stop = way * min(way * peak.u + (job.walked + job.stride) / line.scale, 1.0)
    needs_half = job.needs_half and peak.field > peak.noise and math.isnan(half)
    for _ in range(line.most_steps):
        turn = next_turn(line, u, stop, way, sign, False)
        if turn.kind == FAILED:
            break
        if turn.kind == END and stop != way:
            return Flank(half, minimum, end, above)
        facing = turn.low if way > 0 else turn.high
        if turn.kind == DIP and math.isnan(end):
            end = turn.u
            if turn.u != way or _is_null(turn, peaks.lines, row):
                minimum = facing
        if turn.kind == DIP and needs_half and turn.field - turn.noise <= level:
            needs_half, half = False, turn.u  # a minimum that only touches half power is the point
            if turn.field + turn.noise < level:
                half, _ = find_level(line, above, facing, level * level)
        if turn.kind == END or not (needs_half or math.isnan(end)):
            return Flank(half, minimum, way if math.isnan(end) else end, math.nan)
        u, above, sign = turn.resume, turn.u, -turn.kind
    return Flank(math.nan, math.nan, math.nan, math.nan)


def _is_null(turn: Turn, lines: SampledLines, row: int) -> bool:
    is_dark = turn.gain <= _DARK * lines.cuts.strongest[row]
    return turn.kind == DIP and (turn.field <= turn.noise or is_dark)


@PortableKernel
def line_beam(job: BeamJob, row: int) -> None:
    peak, flanks = highest_of_row(job.peaks, job.peaks.out, row), job.peaks.flanks
    u, field = peak.u, peak.field * job.peaks.lines.totals[row] if peak.ties else math.nan
    hpbw = fnbw = hpbw_cross = fnbw_cross = sll_db = other = math.nan
    factor = highest_of_row(job.peaks, job.factor_peaks, row)
    if job.has_flanks:
        low, high = fetch(flanks, 2 * row, Flank), fetch(flanks, 2 * row + 1, Flank)
        hpbw, hpbw_cross = _widths_deg(low.half, high.half, u)
        fnbw, fnbw_cross = _widths_deg(low.minimum, high.minimum, u)
        side = highest_of_row(job.peaks, job.side_lobes, row)
        if peak.field > peak.noise:
            sll_db = -math.inf
            if side.field > side.noise:
                sll_db, other = min(20 * math.log10(side.field / peak.field), 0.0), side.u
            sll_db = 0.0 if peak.ties > 1 else sll_db
        field += 0 * (low.end + high.end + side.field + factor.field)  # any of them may have failed
    axis, across = fetch(job.axes, 2 * row, Vector3), fetch(job.axes, 2 * row + 1, Vector3)
    x, y, z = mix(u, axis, math.sqrt((1 - u) * (1 + u)), across)
    beam = Beam(field * field, x, y, z, hpbw, fnbw, hpbw_cross, fnbw_cross, sll_db, factor.ties - 1)
    save(job.beams, job.places[row], beam)
    save(job.cones, job.places[row], (u, other))


def _widths_deg(low: float, high: float, peak: float) -> tuple[float, float]:
    """The width between two u through the axis, and that across it at the peak's u."""
    far, near = math.acos(low), math.acos(high)
    # A side with no edge runs on through the axis to the mirror image of the other's.
    along = (2 * math.pi - near if math.isnan(far) else far) - (-far if math.isnan(near) else near)
    # At an angle t along the crossing circle u = peak · cos t, so it moves towards broadside.
    edge, across = low if peak > 0 else high, math.nan
    if abs(peak) > 1e-9 and abs(edge) <= abs(peak) * (1 + 1e-12):
        across = 2 * math.acos(min(max(edge / peak, -1.0), 1.0))
    return along * _DEGREES, across * _DEGREES


class Listed(NamedTuple):
    """A turning point; on the host, a list of them."""

    row: float
    kind: float
    u: float
    field: float
    is_clear: float  # of the noise
    is_null: float
    low: float
    high: float


class ListJob(NamedTuple):
    lines: SampledLines
    peaks_only: bool
    capacity: int
    out: Doubles  # a row with their count, then in no order as many as the capacity allows


@PortableKernel
def list_turns(job: ListJob, item: int) -> None:
    row, sign = item // job.lines.segments, 0.0
    scratch = local(SCRATCH)
    line = line_of(job.lines, row, True, scratch)
    u, stop = segment_of(job.lines, item)
    for count in range(line.most_steps + 1 if u < stop else 0):
        turn = next_turn(line, u, stop, 1.0, sign, job.peaks_only)
        if turn.kind == END:
            break
        kind, place = FAILED if count == line.most_steps else turn.kind, claim(job.out)
        if place < job.capacity:
            is_clear, is_null = turn.field > turn.noise, _is_null(turn, job.lines, row)
            u, field, low, high = turn.u, turn.field, turn.low, turn.high
            listed = Listed(float(row), kind, u, field, 1.0 * is_clear, 1.0 * is_null, low, high)
            save(job.out, 1 + place, listed)
        if kind == FAILED:
            break
        u, sign = turn.resume, -1.0 if kind == PEAK else 1.0
