"""The highest lobe of a line, found without refining those that cannot be. Portable kernel code."""

import math
from typing import NamedTuple

from ...._kernels.portable import Doubles, PortableKernel, after, faster_on_cpu, fetch, local, save
from ...._kernels.vector import Vector3
from ..beam import TIE
from .cells import (
    SCRATCH,
    GainPiece,
    LinePattern,
    SampledLines,
    cell_at,
    line_of,
    piece_at,
    read,
    segment_of,
)
from .turns import FAILED, PEAK, next_turn

_CELLS_AT_ONCE, _LISTED = 256, 264
ON_GPU = {"_CELLS_AT_ONCE": 16, "_LISTED": 20}  # a card reserves these arrays for all its threads
_MOST_RISE = 0.4  # of Σ|w|, in half a sample: π / 8 by Bernstein's inequality, and some noise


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
    above: float  # the latest turning point above half power; NaN once the walk is over


class CellRange(NamedTuple):
    """Some cells in a row, of which only the part from u = `low` to `high` counts."""

    first: int
    size: int
    low: float
    high: float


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
    best, where = 0.0, 0
    for cell in range(math.floor(low * line.scale) + 1, math.ceil(high * line.scale), 2):
        x, y = line.samples[2 * (line.origin + cell)], line.samples[2 * (line.origin + cell) + 1]
        if line.piece_count:
            most = line.pieces[4 * piece_at(line, cell / line.scale, 1.0) + 2]
            x, y = most * x, most * y
            where = cell if x * x + y * y > best else where
        best = max(best, x * x + y * y)
    if line.piece_count and best:  # with room for an element's rounding, which makes no lobes
        return 0.9 * math.sqrt(read(line, where / line.scale, 1.0).power)
    return math.sqrt(best) * (1 - 2 * TIE)


def _highest_between(
    line: LinePattern, low: float, high: float, aim: Vector3, best: Highest
) -> Highest:
    """Add to `best` the maxima that reach `least`, and `margin` times the highest so far."""
    least, margin, wanted = aim
    first, last = cell_at(line, low, 1.0), cell_at(line, high, -1.0)
    if least > _MOST_RISE and not line.piece_count:
        first = _first_above(line, first, last, 1, least - _MOST_RISE)
        last = _first_above(line, last, first, -1, least - _MOST_RISE)
    bounds = local(_LISTED)
    cells = local(_LISTED)
    for start in range(first, last + 1 if low < high else first, _CELLS_AT_ONCE):
        span = CellRange(start, min(last + 1 - start, _CELLS_AT_ONCE), low, high)
        _bound_element(line, span, bounds)
        count = _shortlist(line, span, max(least, _to_beat(best, margin)), cells, bounds)
        for _ in range(count):  # the most promising goes first, and rules out most of the others
            top, most = 0, -1.0
            for i in range(count):
                if bounds[i] > most:
                    top, most = i, bounds[i]
            if most < max(least, _to_beat(best, margin)):
                break
            u, end = (cells[top] - 0.5) / line.scale, (cells[top] + 0.5) / line.scale
            best, bounds[top] = _add_peaks(line, max(u, low), min(end, high), wanted, best), -1.0
    return best


def _first_above(line: LinePattern, first: int, last: int, way: int, least: float) -> int:
    """The first cell on the way to `last` whose own sample reaches `least`; else `last`."""
    for i in range((last - first) * way):
        s = after(line.samples, 2 * (line.origin + first + way * i))
        if s[0] * s[0] + s[1] * s[1] >= least * least:
            return first + way * i
    return last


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


def _bound_element(line: LinePattern, span: CellRange, bounds: Doubles) -> None:
    """Bound the element's field in each cell."""
    for i in range(span.size):
        bounds[i] = 0.0 if line.piece_count else 1.0
    for index in range(piece_at(line, (span.first - 0.5) / line.scale, 1.0), line.piece_count):
        low, high, most, _ = fetch(line.pieces, index, GainPiece)
        first, last = cell_at(line, low, 1.0) - span.first, cell_at(line, high, -1.0) - span.first
        if first >= span.size:
            break
        for i in range(max(first, 0), min(last + 1, span.size)):
            bounds[i] = max(bounds[i], most)


def _shortlist(
    line: LinePattern, span: CellRange, least: float, cells: Doubles, bounds: Doubles
) -> int:
    """List the cells in which a maximum may reach `least`. `bounds` brings the element's."""
    power = local(_LISTED)
    fall = local(_LISTED)
    sizes = local(_LISTED)
    for i in range(span.size + 4):
        s = after(line.samples, 2 * (line.origin + span.first + i - 4))
        power[i], fall[i] = s[4] * s[4] + s[5] * s[5], _squared_fall(s) + _squared_fall(after(s, 1))
    for i in range(span.size):
        most, rise = power[i + 2], max(max(fall[i], fall[i + 1]), max(fall[i + 3], fall[i + 4]))
        # An element or an end can put a maximum on the array factor's slope.
        if line.piece_count or i == 0 or i == span.size - 1:
            most = 0.5 * (most + max(max(power[i + 1], most), power[i + 3]))
        sizes[i] = math.sqrt(most) + math.sqrt(max(rise, fall[i + 2])) + line.floor
    count = 0
    for i in range(span.size):
        cells[count] = float(i)
        count += bounds[i] * sizes[i] >= least
    for i in range(count):
        at = int(cells[i])
        cells[i], bounds[i], sizes[i] = float(span.first + at), bounds[at], sizes[at]
    _tighten(line, span, count, cells, sizes)
    for i in range(count):
        bounds[i] *= sizes[i]
    return count


def _squared_fall(s: Doubles) -> float:
    """The square of how far one part of the field can fall in half a sample from a maximum.

    The fall is an eighth of the second derivative. The second difference is up to 5% short of that
    on an ordinary lobe, which the 1.5 covers. The fourth shows the narrow lobes beside a high beam.
    """
    second, fourth = s[2] + s[6] - 2 * s[4], s[0] + s[8] - 4 * (s[2] + s[6]) + 6 * s[4]
    return (1.5 * second * second + fourth * fourth) / 64


@faster_on_cpu("line_search_cpu.tighten")
def _tighten(
    line: LinePattern, span: CellRange, count: int, cells: Doubles, bounds: Doubles
) -> None:
    """Lower the bounds on |A|. Only Numba's form does: elsewhere, a walk costs no more."""
