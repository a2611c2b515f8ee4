"""The highest lobe of a line, found without refining those that cannot be. Portable kernel code."""

import math
from typing import NamedTuple

from ...._kernels.portable import Doubles, PortableKernel, faster_on_cpu, fetch, local, save
from ...._kernels.vector import Vector3
from ..beam import TIE
from .cells import SCRATCH, LinePattern, SampledLines, cell_at, line_of, piece_at, read, segment_of
from .turns import FAILED, PEAK, next_turn

_CELLS_AT_ONCE, _LISTED = 256, 264


class Highest(NamedTuple):
    """The maxima that tie for highest."""

    field: float  # NaN if the search failed. Without `ties`, one that a maximum is yet to reach
    noise: float
    u: float  # of the one that is nearest to the wanted cone
    ties: float


_NONE, _FAILED = Highest(-1.0, 0.0, 0.0, 0.0), Highest(math.nan, 0.0, 0.0, 1.0)


class Flank(NamedTuple):
    """One side of a main lobe, in u. The first two are NaN if the axis comes before them."""

    half: float
    minimum: float
    end: float  # where the side lobes begin; NaN if the walk ran out of steps


class HighestJob(NamedTuple):
    lines: SampledLines
    wanted: Doubles  # (rows,): the u of the cone that settles ties
    flanks: Doubles  # (rows, 2), the lower u first: a search of side lobes does not look between
    has_element: bool
    shortfall: float  # the part of the field that a side lobe may be off by; negative for the peak
    out: Doubles  # a `Highest` for each segment of each row


@PortableKernel
def highest_in_segment(job: HighestJob, item: int) -> None:
    row = item // job.lines.segments
    scratch = local(SCRATCH)
    line, wanted = line_of(job.lines, row, job.has_element, scratch), job.wanted[row]
    low, high = segment_of(job.lines, item)
    before, beyond, margin = high, high, 1 - 2 * TIE
    if job.shortfall >= 0:
        before = min(high, fetch(job.flanks, 2 * row, Flank).end)
        beyond, margin = max(low, fetch(job.flanks, 2 * row + 1, Flank).end), 1 + job.shortfall
    least = max(_best_sample(line, low, before), _best_sample(line, beyond, high))
    aim = Vector3(least, margin, wanted)
    best = _highest_between(line, low, before, aim, _NONE)
    best = _highest_between(line, beyond, high, aim, best)
    due = 0.9 * least / margin - 100 * line.floor * math.sqrt(job.lines.cuts.strongest[row])
    save(job.out, item, _merged(best, Highest(due, 0.0, 0.0, 0.0), wanted))


def highest_of_row(job: HighestJob, found: Doubles, row: int) -> Highest:
    """Merge what the segments of a row have `found`. It failed if a sample is far higher."""
    best, count, wanted = _NONE, job.lines.segments, job.wanted[row]
    for item in range(row * count, (row + 1) * count):
        best = _merged(best, fetch(found, item, Highest), wanted)
    return _FAILED if best.ties == 0 and best.field > 0 else best


def _merged(a: Highest, b: Highest, wanted: float) -> Highest:
    if math.isnan(a.field) or b.field + b.noise < a.field * (1 - TIE):
        return a
    if math.isnan(b.field) or a.field + a.noise < b.field * (1 - TIE):
        return b
    if a.ties == 0 or b.ties == 0:
        return a if b.ties == 0 else b
    u = a.u if _distance(a.u, wanted) <= _distance(b.u, wanted) else b.u
    return Highest(max(a.field, b.field), max(a.noise, b.noise), u, a.ties + b.ties)


def _distance(u: float, wanted: float) -> float:
    """Between two cones. Of two that are equally near, the one towards the positive axis wins."""
    return abs(math.acos(u) - math.acos(wanted)) + 1e-6 * math.acos(u)


def _best_sample(line: LinePattern, low: float, high: float) -> float:
    """A field that the highest maximum is sure to reach."""
    first, stop = math.floor(low * line.scale) + 1, math.ceil(high * line.scale)
    best, where = 0.0, low
    if not line.piece_count:
        for cell in range(first, stop):
            best = max(best, _sampled_power(line, cell))
        return math.sqrt(best) * (1 - 2 * TIE)
    for cell in range(first, stop, 2):
        most = line.pieces[4 * piece_at(line, cell / line.scale, 1.0) + 2]
        if _sampled_power(line, cell) * most * most > best:
            best, where = _sampled_power(line, cell) * most * most, cell / line.scale
    # This leaves room for an element's rounding, which makes no lobes.
    return 0.9 * math.sqrt(read(line, where, 1.0).power) if best else 0.0


def _highest_between(
    line: LinePattern, low: float, high: float, aim: Vector3, best: Highest
) -> Highest:
    """Add to `best` the maxima that reach `least`, and `margin` times the highest so far."""
    least, margin, wanted = aim
    first, last = cell_at(line, low, 1.0), cell_at(line, high, -1.0)
    bounds = local(_LISTED)
    cells = local(_LISTED)
    for start in range(first, last + 1 if low < high else first, _CELLS_AT_ONCE):
        inner, stop, top = max(start, first + 1), min(start + _CELLS_AT_ONCE, last), 0
        for i in range(stop - inner if line.piece_count else 0):
            bounds[i] = _most_gain(line, inner + i)
        count = _shortlist(line, inner, stop, max(least, _to_beat(best, margin)), cells, bounds)
        for i in range(count):
            top = i if bounds[i] > bounds[top] else top
        for end in range(first, last + 1, max(last - first, 1)):  # an end can cut a lobe anywhere
            if start <= end < start + _CELLS_AT_ONCE:
                bound = _most_gain(line, end) * _bound(line, end, 0.5)
                cells[count], bounds[count], count = float(end), bound, count + 1
        for j in range(count):  # the most promising goes first, and rules out most of the others
            i = top if j == 0 else j - int(j <= top)
            if bounds[i] >= least and bounds[i] >= _to_beat(best, margin):
                u, end_u = (cells[i] - 0.5) / line.scale, (cells[i] + 0.5) / line.scale
                best = _add_peaks(line, max(u, low), min(end_u, high), wanted, best)
    return best


def _to_beat(best: Highest, margin: float) -> float:
    """A bound includes the noise, which matters only to the peak's ties."""
    return margin * best.field + (best.noise if margin > 1 else 0.0)


def _add_peaks(line: LinePattern, u: float, stop: float, wanted: float, best: Highest) -> Highest:
    sign = 0.0
    for _ in range(line.most_steps):
        turn = next_turn(line, u, stop, 1.0, sign, True)
        if turn.kind == FAILED:
            break
        if turn.kind != PEAK:
            return best
        peak = Highest(turn.field, turn.noise, min(max(wanted, turn.low), turn.high), 1.0)
        best, u, sign = _merged(best, peak, wanted), turn.resume, -1.0
    return _FAILED


def _most_gain(line: LinePattern, cell: int) -> float:
    """A bound on the element's field in a cell."""
    most, first = 0.0, piece_at(line, (cell - 0.5) / line.scale, 1.0)
    for index in range(first, piece_at(line, (cell + 0.5) / line.scale, -1.0) + 1):
        most = max(most, line.pieces[4 * index + 2] if line.piece_count else 1.0)
    return most


@faster_on_cpu("peak_bounds_cpu.shortlist")
def _shortlist(
    line: LinePattern, first: int, stop: int, least: float, cells: Doubles, bounds: Doubles
) -> int:
    """List the cells in which a maximum may reach `least`. `bounds` brings any element's."""
    count = 0
    for i in range(stop - first):
        bound = _bound(line, first + i, 0.5 if line.piece_count else 0.0)
        bound *= bounds[i] if line.piece_count else 1.0
        cells[count], bounds[count] = float(first + i), bound
        count += bound >= least
    return count


def _bound(line: LinePattern, cell: int, lean: float) -> float:
    """On |A| at a maximum of it. With a `lean` of ½ towards its neighbours, it holds anywhere."""
    size, bend, s = math.sqrt(_sampled_power(line, cell)), 0.0, line.samples
    beside = math.sqrt(max(_sampled_power(line, cell - 1), _sampled_power(line, cell + 1)))
    for k in range(2 * (line.origin + cell - 1), 2 * (line.origin + cell + 2), 2):
        x, y = s[k - 2] + s[k + 2] - 2 * s[k], s[k - 1] + s[k + 3] - 2 * s[k + 1]
        bend = max(bend, x * x + y * y)
    # Within half a sample of a maximum, the field falls by at most an eighth of its second
    # derivative. Second differences measure that to 5% on a fourfold grid; the rest is margin.
    return size + lean * max(beside - size, 0.0) + 1.25 / 8 * math.sqrt(bend) + line.floor


def _sampled_power(line: LinePattern, cell: int) -> float:
    x, y = line.samples[2 * (line.origin + cell)], line.samples[2 * (line.origin + cell) + 1]
    return x * x + y * y
