"""A line's pattern as a function that is cheap to read anywhere. This is portable kernel code.

A line's array factor is band-limited in u, the cosine of the angle from its axis. Sampled
four times as finely as it needs, it follows from its nearest samples to rounding error, at a
cost that does not depend on the number of elements.

Sample k lies at u = k / scale. Cell k is the stretch within half a sample of it, on which the array
factor is one polynomial in t = u · scale − k. The element's power is one on each `GainPiece`.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...._backend import Array
from ...._kernels.portable import Doubles, Integers, after, faster_on_cpu, fetch, local

OVERSAMPLING = 4
REACH = 10  # the samples on each side of a cell that make its polynomial
MARGIN = REACH + 1  # the samples kept beyond the last cell
TERMS = 14
STEADY_CELLS = 8
_PARTS = 2 * TERMS
# The most that a series of |A|² leaves out of its derivative: (π/4)¹⁴ / (2 · 13!), by Bernstein's
# inequality, as |A| ≤ 1. No such bound is known with an element.
_LEFT_OUT = 3e-12
_TINY = 1e-290  # below which digits are lost
_CELL, _PIECE, SCRATCH = _PARTS, _PARTS + 1, _PARTS + 2  # in a line's scratch, after a polynomial


class GainPiece(NamedTuple):
    """A stretch of u, on which the element's power is a polynomial in s from −1 to 1."""

    low: float
    high: float
    most: float  # a bound on the field
    error: float  # in the power's slope against u


class ElementCuts(NamedTuple):
    """An element's power against u, on some cuts through the line's axis."""

    pieces: Doubles  # (P, 4): a `GainPiece` in each row, in order of cut and of u
    series: Doubles  # (P, TERMS)
    piece_range: Integers  # (cuts, 2): each one's first piece, and their count; 0 if isotropic
    strongest: Doubles  # (cuts,): roughly the highest power


class SampledLines(NamedTuple):
    """A block of rows. A row's cells are cut into segments, which are searched side by side."""

    samples: Doubles  # (rows, 2 · origin + 1), complex
    origin: int
    segments: int
    table: Doubles
    scale: Doubles  # (rows,): the samples for each unit of u
    floor: Doubles  # (rows,): the rounding noise, as a field
    totals: Doubles  # (rows,): the Σ|w| by which the field was divided
    cuts: ElementCuts  # one for each row
    most_steps: int  # for each cell and piece, on average


class LinePattern(NamedTuple):
    """One of those rows. `scratch` keeps the latest cell and piece."""

    samples: Doubles
    origin: int
    table: Doubles
    scale: float
    floor: float
    pieces: Doubles
    series: Doubles
    piece_count: int
    most_steps: int
    scratch: Doubles


class Reading(NamedTuple):
    """The pattern at one point. Derivatives are against t."""

    power: float
    slope: float  # half the first derivative
    bend: float  # half the second
    noise: float  # the size below which the slope's sign means nothing
    gain: float  # the element's power


@cache
def taylor_table() -> Array:
    """From the samples at ±i, summed for an even term or subtracted for an odd one, to a cell's.

    It is the least-squares solution of Σ_i T[i, p] exp(jωi) = (jω)^p / p! over the band, which it
    meets to about 1e-15. Each entry is there twice, for the real and the imaginary part.
    """
    band = np.pi / OVERSAMPLING * np.cos(np.linspace(0, np.pi / 2, 48))[:, None]
    waves = np.exp(1j * band * np.arange(-REACH, REACH + 1))
    wanted = np.ones((band.size, TERMS), complex)
    wanted[:, 1:] = np.cumprod(1j * band / np.arange(1, TERMS), axis=1)
    table = np.linalg.lstsq(
        np.vstack([waves.real, waves.imag]), np.vstack([wanted.real, wanted.imag]), rcond=1e-17
    )[0]
    table[:, 0] = np.arange(-REACH, REACH + 1) == 0
    table = (table + table[::-1] * (-1) ** np.arange(TERMS))[REACH:] / 2
    table[0] /= 2
    return np.repeat(table, 2, axis=1)


def line_of(lines: SampledLines, row: int, has_element: bool, scratch: Doubles) -> LinePattern:
    scratch[_CELL], scratch[_PIECE], cuts = math.inf, 0.0, lines.cuts
    first, count = cuts.piece_range[2 * row], cuts.piece_range[2 * row + 1] * has_element
    samples, scale = after(lines.samples, 2 * row * (2 * lines.origin + 1)), lines.scale[row]
    pieces, series = after(cuts.pieces, 4 * first), after(cuts.series, TERMS * first)
    origin, table, floor = lines.origin, lines.table, lines.floor[row]
    most = lines.most_steps * (int(2 * scale) + count + 64)
    return LinePattern(samples, origin, table, scale, floor, pieces, series, count, most, scratch)


def segment_of(lines: SampledLines, item: int) -> tuple[float, float]:
    """The u at which an item's segment begins and ends. They are the edges of cells, or ±1."""
    scale, segment = lines.scale[item // lines.segments], item % lines.segments
    last = math.ceil(scale - 0.5)
    first = (2 * last + 1) * segment // lines.segments - last
    stop = (2 * last + 1) * (segment + 1) // lines.segments - last
    return max((first - 0.5) / scale, -1.0), min((stop - 0.5) / scale, 1.0)


def cell_at(line: LinePattern, u: float, way: float) -> int:
    """The cell that one enters on leaving u towards `way`, which is ±1."""
    cell = math.floor(u * line.scale + 0.5)
    if abs(u * line.scale - cell) < 0.49 or ((cell + 0.5 * way) / line.scale - u) * way > 0:
        return cell
    return cell + int(way)


def piece_at(line: LinePattern, u: float, way: float) -> int:
    """The same for the element's pieces."""
    index = int(line.scratch[_PIECE])
    for _ in range(line.piece_count):
        low, high = line.pieces[4 * index], line.pieces[4 * index + 1]
        if index > 0 and (u < low or (u == low and way < 0)):
            index -= 1
        elif index < line.piece_count - 1 and (u > high or (u == high and way > 0)):
            index += 1
        else:
            break
    line.scratch[_PIECE] = float(index)
    return index


@faster_on_cpu("line_search_cpu.expand")
def _expand(samples: Doubles, at: int, table: Doubles, out: Doubles) -> None:
    """The coefficients of the cell whose own sample is number `at`."""
    for part in range(_PARTS):
        own, sign, value = 2 * at + part % 2, 1.0 - 2.0 * (part // 2 % 2), 0.0
        for tap in range(REACH + 1):
            pair = samples[own + 2 * tap] + sign * samples[own - 2 * tap]
            value += table[tap * _PARTS + part] * pair
        out[part] = value


def _enter(line: LinePattern, u: float, way: float) -> int:
    """Put the polynomial of the cell at u in the scratch space, and give that cell."""
    cell = cell_at(line, u, way)
    if line.scratch[_CELL] != cell:
        _expand(line.samples, line.origin + cell, line.table, line.scratch)
        line.scratch[_CELL] = float(cell)
    return cell


@faster_on_cpu("line_search_cpu.evaluate")
def _evaluate(terms: Doubles, t: float, out: Doubles) -> None:
    """The array factor, its derivative and half its second: three complex numbers."""
    x0 = y0 = x1 = y1 = x2 = y2 = 0.0
    for p in range(TERMS - 1, -1, -1):
        x2, y2, x1, y1 = x2 * t + x1, y2 * t + y1, x1 * t + x0, y1 * t + y0
        x0, y0 = x0 * t + terms[2 * p], y0 * t + terms[2 * p + 1]
    out[0], out[1], out[2], out[3], out[4], out[5] = x0, y0, x1, y1, x2, y2


def read(line: LinePattern, u: float, way: float) -> Reading:
    """The pattern at u. At a kink, the derivatives are those on the side of `way`."""
    here = local(6)
    _evaluate(line.scratch, u * line.scale - _enter(line, u, way), here)
    x0, y0, x1, y1, x2, y2 = here[0], here[1], here[2], here[3], here[4], here[5]
    power, slope, speed = x0 * x0 + y0 * y0, x0 * x1 + y0 * y1, x1 * x1 + y1 * y1
    bend = speed + 2 * (x0 * x2 + y0 * y2)
    noise = line.floor * (math.sqrt(power) + math.sqrt(speed))
    if not line.piece_count:
        return Reading(power, slope, bend, noise + _TINY, 1.0)

    index = piece_at(line, u, way)
    low, high, _, error = fetch(line.pieces, index, GainPiece)
    s, rate = ((u - low) - (high - u)) / (high - low), 2 / ((high - low) * line.scale)
    gain = rise = curve = 0.0
    for p in range(TERMS - 1, -1, -1):
        curve, rise = curve * s + rise, rise * s + gain
        gain = gain * s + line.series[TERMS * index + p]
    gain, rise, curve = max(gain, 0.0), rise * rate, curve * rate * rate
    bend = gain * bend + 2 * rise * slope + curve * power
    noise = gain * noise + line.floor * math.sqrt(power) * abs(rise)
    noise += error / line.scale * power + _TINY
    return Reading(gain * power, gain * slope + 0.5 * rise * power, bend, noise, gain)


def is_simple(line: LinePattern, u: float, end: float) -> bool:
    """Whether a stretch of one cell and one piece holds at most one turning point.

    It does if one term outweighs the rest in the series of the power's first derivative, or of its
    second, or if noise hides the first altogether. Descartes' rule settles some other cases.
    """
    way, radius = math.copysign(1.0, end - u), 0.5 * abs(end - u) * line.scale
    field = local(_PARTS)
    power = local(TERMS)
    centre = 0.5 * (u + end) * line.scale - _enter(line, u, way)
    for part in range(_PARTS):
        field[part] = line.scratch[part]
    _recentre(field, 2, centre, radius)
    for k in range(TERMS):
        power[k] = 0.0
    for p in range(TERMS // 2):  # each product of unlike terms comes twice
        x, y = field[2 * p], field[2 * p + 1]
        power[2 * p] += x * x + y * y
        for q in range(p + 1, TERMS - p):
            power[p + q] = power[p + q] + 2 * x * field[2 * q] + 2 * y * field[2 * q + 1]
    speed = math.sqrt(field[2] * field[2] + field[3] * field[3])
    noise = line.floor * (radius * math.sqrt(power[0]) + speed)

    if line.piece_count:
        index = piece_at(line, u, way)
        low, high, _, error = fetch(line.pieces, index, GainPiece)
        for p in range(TERMS):
            field[p] = line.series[TERMS * index + p]
        _recentre(field, 1, ((u - low) - (high - end)) / (high - low), abs(end - u) / (high - low))
        noise = noise * abs(field[0]) + error * radius / line.scale * power[0] + _TINY
        for k in range(TERMS - 1, -1, -1):
            value = 0.0
            for p in range(k + 1):
                value += field[p] * power[k - p]
            power[k] = value

    first, second = 2 * abs(power[2]), 0.0
    for k in range(3, TERMS):
        first, second = first + k * abs(power[k]), second + k * (k - 1) * abs(power[k])
    if abs(power[1]) > first or 2 * abs(power[2]) > second or abs(power[1]) + first <= 2 * noise:
        return True
    # The noise in the derivative is less than twice the floor anywhere, even at the ends.
    return not line.piece_count and _turns_once_at_most(power, 4 * line.floor + _LEFT_OUT)


def _turns_once_at_most(series: Doubles, doubt: float) -> bool:
    """Whether a polynomial's derivative has at most one zero from s = −1 to 1.

    The change s = (1 − x) / (1 + x) takes that range to x ≥ 0, where there are no more zeros than
    changes of sign among the coefficients. A coefficient whose part of the derivative is within
    `doubt` may have either sign.
    """
    slope = local(TERMS)
    for k in range(TERMS):
        slope[k] = (k + 1) * series[k + 1] if k < TERMS - 1 else 0.0
    _recentre(slope, 1, -1.0, 2.0)
    for k in range(TERMS // 2):
        slope[k], slope[TERMS - 1 - k] = slope[TERMS - 1 - k], slope[k]
    _recentre(slope, 1, 1.0, 1.0)
    way, falling, rising = math.copysign(1.0, slope[TERMS - 1] - slope[0]), 0, 0
    for k in range(TERMS):
        falling += falling == k and way * slope[k] < -doubt
        rising += rising == k and way * slope[TERMS - 1 - k] > doubt
        doubt *= (TERMS - 1 - k) / (k + 1)  # each coefficient carries a binomial one
    return falling + rising >= TERMS - 1


@faster_on_cpu("line_search_cpu.steady_cells")
def steady_cells(line: LinePattern, cell: int, way: int, sign: float) -> int:
    """How many cells in a row, from this one, surely keep the array factor's slope at `sign`.

    Only Numba's form finds any. It looks at `STEADY_CELLS` at once.
    """
    return 0


def _recentre(series: Doubles, parts: int, centre: float, radius: float) -> None:
    """Make a polynomial in t, real or complex, one in s, where t = centre + radius · s."""
    if abs(centre) > 1e-9 * radius:
        for done in range(TERMS - 1):  # Horner's rule for every derivative at once
            for at in range(parts * (TERMS - 1) - 1, parts * done - 1, -1):
                series[at] += centre * series[at + parts]
    factor = 1.0
    for p in range(1, TERMS):
        factor *= radius
        for part in range(parts):
            series[parts * p + part] *= factor
