"""Picking from a grid the samples at which Newton's method starts. This is portable kernel code.

An item is one line of one row's grid.
"""

import math
from typing import NamedTuple

from ...._kernels.portable import (
    Doubles,
    Floats,
    PortableKernel,
    after,
    claim,
    larger,
    largest,
    parts,
    put,
    raise_to,
    save,
    strip,
    strips,
    zero_strip,
)
from .sphere import Derivatives, principal

LOWEST_SAMPLE = 0.45  # of a lobe's power: the sample nearest its maximum is higher than this
SAFELY = 0.97  # a sample, for all its rounding, is not above its lobe's maximum by more than this
_MARGIN = 1.25  # and the maximum is lower than this times what a quadratic fit makes it
_SOFT = 0.15  # of the curvature across a ridge: a fit cannot tell less than this from none
_BEAM = 2.5  # times the level: what is higher may have narrow side lobes beside it

# A row's running maxima: its level, its highest sample, its array factor near the horizon, and how
# far its beams reach towards each of the grid's four sides.
LEVEL, TOP, FRINGE, BOX, MAXIMA = 0, 1, 2, 3, 7


class ScanJob(NamedTuple):
    height: int
    width: int
    has_own_gain: bool  # whether each row has
    is_single: bool
    single: Floats  # the field (rows, height, width), complex, in one precision or the other
    double: Doubles
    planes: Doubles  # of the grid's shape: its `inner` samples, its `fringe`, and the gains
    power: Doubles
    line_top: Doubles  # (rows, height): of the inner samples
    maxima: Doubles
    seeds: Doubles  # a row with their count, then in no order as many as the capacity allows
    capacity: int
    top_share: float  # of the highest sample: the level is at least that
    grain: float  # samples that differ by less than this part are level


class Seed(NamedTuple):
    row: float
    i: float
    j: float
    ceiling: float  # the most that the lobe's power can be
    is_sure: float  # whether it is the highest among its neighbours, and not merely on a ridge


@PortableKernel
def square_field(job: ScanJob, item: int) -> None:
    row, size, stop = item // job.height, job.height * job.width, job.width
    inner, first = after(job.planes, item % job.height * stop), item * stop
    gain = after(inner, size * (2 + row * job.has_own_gain))
    top = fringe = zero_strip()
    for j in strips(0, stop):
        at, end = first + j, first + stop
        x, y = parts(job.single, at, end) if job.is_single else parts(job.double, at, end)
        factor = x * x + y * y
        value = factor * strip(gain, j, stop)
        put(job.power, at, end, value)
        top = larger(top, value * strip(inner, j, stop))
        fringe = larger(fringe, factor * strip(inner, size + j, size + stop))
    job.line_top[item] = highest = largest(top)
    raise_to(job.maxima, MAXIMA * row + TOP, highest)
    raise_to(job.maxima, MAXIMA * row + FRINGE, largest(fringe))


@PortableKernel
def raise_level(job: ScanJob, item: int) -> None:
    """To the highest lobe that is well below the top. A long beam has several highest samples."""
    maxima, first = after(job.maxima, item // job.height * MAXIMA), item * job.width
    best, most = maxima[LEVEL] / SAFELY, maxima[TOP] / 2
    if job.line_top[item] > best:
        inner = after(job.planes, item % job.height * job.width)
        for j in range(1, job.width - 1):
            value = job.power[first + j]
            if best < value < most and inner[j] > 0 and value >= _highest_around(job, first + j):
                best = value
                raise_to(maxima, LEVEL, SAFELY * best)


def _highest_around(job: ScanJob, at: int) -> float:
    top = 0.0
    for middle in range(at - job.width, at + job.width + 1, job.width):
        top = max(max(top, job.power[middle]), max(job.power[middle - 1], job.power[middle + 1]))
    return top


@PortableKernel
def list_seeds(job: ScanJob, item: int) -> None:
    row, i, width, power = item // job.height, item % job.height, job.width, job.power
    maxima, inner = after(job.maxima, row * MAXIMA), after(job.planes, i * width)
    level = max(maxima[LEVEL], job.top_share * maxima[TOP])
    least, first, last = LOWEST_SAMPLE * level, width, 0
    for j in range(1, width - 1 if job.line_top[item] > least else 0):
        at = item * width + j
        value = power[at]
        if value <= least or inner[j] == 0:
            continue
        # On the rim, the beam may be a grating lobe that is just out of view.
        is_rim = (
            inner[j - 1] * inner[j + 1] * job.planes[(i - 1) * width + j] * inner[j + width] == 0
        )
        if (_highest_around(job, at) if is_rim else value) > _BEAM * level:
            first, last = min(first, j), j
        along = value >= power[at - 1] and value >= power[at + 1]
        if along or (value >= power[at - width] and value >= power[at + width]):
            seed = _fitted(job, at, Seed(float(row), float(i), float(j), level, 0.0))
            if seed.ceiling >= level:
                place = claim(job.seeds)
                if place < job.capacity:
                    save(job.seeds, 1 + place, seed)
    if last:
        raise_to(maxima, BOX, float(job.height - i))
        raise_to(maxima, BOX + 1, float(i))
        raise_to(maxima, BOX + 2, float(width - first))
        raise_to(maxima, BOX + 3, float(last))


def _fitted(job: ScanJob, at: int, sample: Seed) -> Seed:
    """By a quadratic fit of the field. The ceiling is 0 if the cell holds no maximum or ridge."""
    f, w = job.power, job.width
    centre, left, right = math.sqrt(f[at]), math.sqrt(f[at - 1]), math.sqrt(f[at + 1])
    up, down = math.sqrt(f[at - w]), math.sqrt(f[at + w])
    a, b = math.sqrt(f[at - w - 1]), math.sqrt(f[at - w + 1])
    c, d = math.sqrt(f[at + w - 1]), math.sqrt(f[at + w + 1])
    ss, st, tt = down + up - 2 * centre, (a + d - b - c) / 4, right + left - 2 * centre
    p = principal(Derivatives(centre, (down - up) / 2, (right - left) / 2, ss, st, tt))
    highest = math.sqrt(_highest_around(job, at))
    lowest = min(min(min(a, b), min(c, d)), min(min(left, right), min(up, down)))
    soft, is_sure = -_SOFT * p.across, centre >= highest
    holds = abs(p.slope_across) <= 0.75 * max(-p.across, 0.0) + soft
    holds = holds and abs(p.slope_along) <= 0.75 * max(-p.along, 0.0) + soft and p.along <= soft
    if not (is_sure or holds) or highest - min(lowest, centre) <= job.grain * centre:
        return Seed(sample.row, sample.i, sample.j, 0.0, 0.0)
    across, first = _climb(p.slope_across, p.across, soft)
    along, second = _climb(p.slope_along, p.along, soft)
    i, j = sample.i + p.cos * along - p.sin * across, sample.j + p.sin * along + p.cos * across
    top = centre + first + second
    return Seed(sample.row, i, j, _MARGIN * top * top, 1.0 * is_sure)


def _climb(slope: float, curvature: float, soft: float) -> tuple[float, float]:
    """The move in one direction, and what it gains."""
    if curvature >= -abs(soft):
        return 0.0, 0.75 * abs(slope)
    move = min(max(-slope / curvature, -0.75), 0.75)
    return move, move * (slope + 0.5 * curvature * move)
