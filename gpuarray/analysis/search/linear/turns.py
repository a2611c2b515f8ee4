"""Walking along a line's pattern from one turning point to the next. This is portable kernel code.

No grid is fine enough for every pattern: the lobes of a short Chebyshev array close up without
limit as its level falls. So each step is halved until it can hold at most one turning point. One
lies wherever the slope changes its sign between two points at which it is clear of the noise.
"""

import math
from typing import NamedTuple

from ...._kernels.portable import fetch
from ..bracket import MOST_ROOT_STEPS, Bracket, narrowed
from .cells import (
    STEADY_CELLS,
    GainPiece,
    LinePattern,
    cell_at,
    is_simple,
    piece_at,
    read,
    steady_cells,
)

PEAK, DIP, END, FAILED = 1.0, -1.0, 0.0, 2.0

# In samples.
_TOLERANCE = 1e-9  # the last Newton step leaves about its square
_SHORTEST_STEP = 3e-8
_BLURRED = 3e-6  # a turning point that noise hides for longer is a stretch
_SLOPE = -1.0  # as a level: find the zero of the slope


class Turn(NamedTuple):
    kind: float  # `END` if the walk met none, and `FAILED` if it ran out of steps
    u: float
    field: float
    noise: float  # in the field
    gain: float  # the element's power
    low: float  # with `high`, the ends of a shadow or of a pattern that is level; else `u`
    high: float
    resume: float  # where the walk goes on


def next_turn(
    line: LinePattern, u: float, stop: float, way: float, sign: float, peaks_only: bool
) -> Turn:
    """The first turning point from u towards `way`. `sign` is that of the slope, or 0 if unknown.

    Either end of the axis is one. A turning point belongs to the walk that passes the last clear
    slope before it, so walks that end where others begin find each exactly once.
    """
    from_axis, clear, dark, lit = u == -way and sign == 0, u, math.nan, math.nan
    if (u - stop) * way > 0:
        return _no_turn(END)
    for count in range(line.most_steps):
        is_leaving = count % 2 == 0  # each point is read from both sides
        if is_leaving and u == way:
            if from_axis:
                return _turn_at(line, PEAK, 0.0, -1.0, 1.0, 2 * way)
            if sign == 0 or (peaks_only and sign < 0):
                return _no_turn(END)
            return _turn_at(line, sign, way, dark, lit, 2 * way)
        if not is_leaving:
            end = _step(line, u, way)
            if line.piece_count and line.pieces[4 * piece_at(line, u, way) + 2] == 0:
                dark, lit = u if math.isnan(dark) else dark, end
            u = end
        elif count and u != stop and not line.piece_count:
            continue  # only an element has kinks
        here = read(line, u, way if is_leaving else -way)
        is_clear = abs(here.slope) > here.noise
        if is_clear:
            now = math.copysign(1.0, here.slope * way)
            if (from_axis or now == -sign) and not (peaks_only and now > 0):
                place = -way if from_axis else _locate(line, clear, u, now)
                return _turn_at(line, -now, place, dark, lit, u)
            from_axis, sign, clear, dark, lit = False, now, u, math.nan, math.nan
            if not is_leaving:
                u = clear = _past_steady_cells(line, u, stop, way, sign)
        is_pending = not is_clear and (from_axis or sign > 0 or (sign < 0 and not peaks_only))
        if not is_pending and ((u - stop) * way > 0 or (u == stop and is_leaving)):
            return _no_turn(END)
    return _no_turn(FAILED)


def _no_turn(kind: float) -> Turn:
    return Turn(kind, math.nan, 0.0, 0.0, 0.0, math.nan, math.nan, math.nan)


def _turn_at(line: LinePattern, kind: float, u: float, a: float, b: float, resume: float) -> Turn:
    """Unless they are NaN, the pattern is dark or level from a to b."""
    if math.isnan(a) or (kind == PEAK and b - a != 2):
        a = b = u
    here = read(line, 0.5 * (a + b), 1.0 if u < 1 else -1.0)
    field, noise = math.sqrt(here.power), math.sqrt(here.gain) * line.floor
    return Turn(kind, u, field, noise, here.gain, min(a, b), max(a, b), resume)


def _step(line: LinePattern, u: float, way: float) -> float:
    """The end of a stretch from u that is dark, or holds at most one turning point."""
    end = way * min(way * (cell_at(line, u, way) + 0.5 * way) / line.scale, 1.0)
    if line.piece_count:
        piece = fetch(line.pieces, piece_at(line, u, way), GainPiece)
        edge = piece.high if way > 0 else piece.low
        if piece.most == 0:
            return edge
        end = way * min(way * end, way * edge)
    for _ in range(32):
        if abs(end - u) < _SHORTEST_STEP / line.scale + 1e-15 or is_simple(line, u, end):
            break
        end = 0.5 * (u + end)
    return end


def _past_steady_cells(line: LinePattern, u: float, stop: float, way: float, sign: float) -> float:
    """A point from u on, up to which the slope surely keeps its `sign`."""
    if line.piece_count or (stop - u) * way * line.scale <= STEADY_CELLS:
        return u
    cell = cell_at(line, u, way)
    count = steady_cells(line, cell, int(way), sign)
    return (cell + (count - 0.5) * way) / line.scale if count else u


def _locate(line: LinePattern, a: float, b: float, sign: float) -> float:
    """The turning point on the way from a to b, where the slope has `sign` along that way.

    If noise hides it, it is the centre of the hidden stretch.
    """
    if a == b:
        return a
    way = math.copysign(1.0, b - a)
    is_rising_at_b = sign * way > 0
    u, blur = find_level(line, b if is_rising_at_b else a, a if is_rising_at_b else b, _SLOPE)
    if blur < _BLURRED:
        return u
    a, b = _edge_of_noise(line, u, a, 1.0), _edge_of_noise(line, u, b, 1.0)
    u = 0.5 * (a + b)
    here, change = read(line, u, 1.0), read(line, b, way).slope - read(line, a, way).slope
    if abs(here.bend * (b - a) * line.scale - change) < 0.1 * abs(change):
        # The slope is straight, so this is one plain turning point after all.
        return min(max(u - here.slope / (here.bend * line.scale), min(a, b)), max(a, b))
    # Rounding moves the edges of a wide stretch less where they are taken further above the noise.
    before, beyond = a - 0.2 * (b - a), b + 0.2 * (b - a)
    if abs(b - a) * line.scale > 0.1 and max(abs(before), abs(beyond)) < 1:
        first, last = read(line, before, way), read(line, beyond, way)
        rise = min(-first.slope / first.noise * sign * way, last.slope / last.noise * sign * way)
        if rise > 1:
            margin = min(rise, 16.0)
            a, b = _edge_of_noise(line, a, before, margin), _edge_of_noise(line, b, beyond, margin)
    return 0.5 * (a + b)


def _edge_of_noise(line: LinePattern, hidden: float, clear: float, margin: float) -> float:
    for _ in range(64):
        middle = 0.5 * (hidden + clear)
        if abs(clear - hidden) * line.scale < 10 * _TOLERANCE:
            break
        here = read(line, middle, 1.0)
        if abs(here.slope) <= margin * here.noise:
            hidden = middle
        else:
            clear = middle
    return 0.5 * (hidden + clear)


def find_level(line: LinePattern, above: float, below: float, level: float) -> tuple[float, float]:
    """The u at which the power passes `level`.

    The second result is for `_SLOPE` alone: the length in samples over which noise hides that zero.
    """
    bend = noise = 0.0
    b = Bracket(0.5 * (above + below), above, below, abs(above - below), abs(above - below))
    for _ in range(MOST_ROOT_STEPS):
        power, slope, bend, noise, _ = read(line, b.x, 1.0)
        if level != _SLOPE:
            b = narrowed(b, power - level, 2 * slope * line.scale)
        elif max(abs(slope), abs(bend) * _BLURRED) > noise:
            b = narrowed(b, slope, bend * line.scale)
        else:
            break
        if b.step <= _TOLERANCE / line.scale + 2e-16:
            break
    return b.x, noise / (abs(bend) + 1e-300)
