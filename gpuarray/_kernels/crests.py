"""Which cells of a sampled array factor can hold its highest point.

A Chebyshev pattern has hundreds of lobes of one height, and their samples cannot tell them
apart. So every cell that its samples allow is climbed by Newton's method on its polynomial.
That gives a power that is reached, and a bound that is not passed: with

    A(t + s) = a0 + a1 s + a2 s² + R,   |R| ≤ T |s|³,

|A|² is at most P0 + p1 s + q s² over the cell, where q holds every higher term at its worst.
The bound is tight at an ordinary crest. Where it is loose the cell is kept, so nothing is lost.
"""

import math
from typing import Any

import numpy as np

from .._backend import Array, Backend, CudaKernel
from .jit import inline, kernel
from .simd import lane, load, tile, zeros

_CUDA = CudaKernel("crests", "sieve", ("double",))
_THREADS, _REACH, _TERMS = 128, 10, 12  # as in crests.cu
_PARTS = 2 * _TERMS
_LANES = 64  # cells that are climbed together
_T, _LOW, _HIGH, _REACHED, _BOUND = range(_PARTS, _PARTS + 5)  # rows after the coefficients
_THIRDS = np.array([math.comb(p, 3) * 0.5 ** (p - 3) for p in range(_TERMS)])


def sieve(
    be: Backend,
    samples: Array,
    table: Array,
    scale: Array,
    skipped: Array,
    floor: Array,
    sag: float,
    slack: float,
) -> Array:
    """Mark the cells whose field may come within a fraction `slack` of their row's highest.

    Parameters
    ----------
    samples
        ``(rows, 2 * origin + 1)``, at x = -origin, ..., origin. The result has the same shape.
    table
        From the samples around a cell to its Taylor coefficients.
    scale, skipped
        Each row is searched over |x| ≤ scale, except for the cells from ``skipped[0]`` to
        ``skipped[1]``.
    floor, sag
        Each row's noise, and how far a crest may rise for each unit of second difference.
    slack
        If it is negative, the best cell is marked, and those that may beat it by that much.
    """
    rows, width = samples.shape
    xp, table = be.xp, table[:_TERMS]
    if be.on_gpu:
        keep, bounds = xp.zeros(samples.shape, np.int32), xp.empty(samples.shape)
        arrays = samples, table, scale, skipped, floor, bounds, keep
        _CUDA["double"](rows, _THREADS, *arrays, rows, width, sag, slack)
    else:
        keep = np.zeros(samples.shape, bool)
        doubled = np.repeat(table.T, 2, axis=1)  # for the real and the imaginary part
        _sieve(samples.view(np.float64), doubled, scale, skipped, floor, sag, slack, keep)
    return keep


@kernel
def _sieve(
    samples: Any, table: Any, scale: Any, skipped: Any, floor: Any, sag: Any, slack: Any, keep: Any
) -> None:
    rows, width = keep.shape
    origin = width // 2
    size, bend, bounds = np.zeros(width), np.zeros(width), np.empty(width)
    cells = np.empty(width, np.int64)
    work = np.zeros((_BOUND + 1) * _LANES)
    for row in range(rows):
        last = math.ceil(scale[row] - 0.5)
        start, stop = origin - last, origin + last + 1
        _magnitudes(
            samples[row, 2 * start - 4 : 2 * stop + 4], size[start - 1 :], bend[start - 1 :]
        )
        gap = origin + skipped[0, row], origin + skipped[1, row] + 1
        spans = (start, min(gap[0], stop)), (max(gap[1], start), stop)

        best = 0.0
        for a, b in spans:
            best = max(best, _largest(size[max(a, start + 1) : min(b, stop - 1)]))
        # The axis cuts a lobe anywhere, so its neighbours bound the last cell.
        ends = size[start - 1 : start + 2].max(), size[stop - 2 : stop + 1].max()
        size[start], size[stop - 1] = ends
        count, least = 0, best * (1 - abs(slack)) - floor[row]
        for a, b in spans:
            count += _screen(size[a:b], bend[a - 1 :], sag, least, a, bounds, cells[count:])

        best, winner = -1.0, 0
        for first in range(0, count, _LANES):
            chosen = cells[first : min(first + _LANES, count)]
            for i, cell in enumerate(chosen):
                _expand(samples, 2 * (row * width + cell - _REACH), table, work, np.uintp(i))
                work[_LOW * _LANES + i] = max(-0.5, origin - cell - scale[row])
                work[_HIGH * _LANES + i] = min(0.5, origin - cell + scale[row])
            _climb(work, len(chosen))
            for i, cell in enumerate(chosen):
                bounds[first + i] = work[_BOUND * _LANES + i]
                if work[_REACHED * _LANES + i] > best:
                    best, winner = work[_REACHED * _LANES + i], cell
        if count:
            keep[row, winner] = True
            least = max(0.0, math.sqrt(best) * (1 - slack) - (floor[row] if slack > 0 else 0.0))
            for i in range(count):
                if bounds[i] >= least * least:
                    keep[row, cells[i]] = True


@kernel
def _magnitudes(parts: Any, size: Any, bend: Any) -> None:
    """|A| and its second difference's magnitude, at all but the end samples."""
    for i in range(len(parts) // 2 - 2):
        x, y = parts[2 * i + 2], parts[2 * i + 3]
        dx, dy = (
            parts[2 * i] + parts[2 * i + 4] - 2 * x,
            parts[2 * i + 1] + parts[2 * i + 5] - 2 * y,
        )
        size[i], bend[i] = math.sqrt(x * x + y * y), math.sqrt(dx * dx + dy * dy)


@kernel
def _largest(values: Any) -> float:
    # Doubles that are not negative order as their bits do, and a maximum of those vectorises.
    bits, most = values.view(np.int64), 0
    for i in range(len(bits)):
        most = max(most, bits[i])
    return np.int64(most).view(np.float64)


@kernel
def _screen(size: Any, bend: Any, sag: Any, least: Any, first: Any, spare: Any, cells: Any) -> int:
    """List the cells, numbered from `first`, whose samples allow a field of `least`."""
    for i in range(len(size)):
        spare[i] = size[i] + sag * max(bend[i], bend[i + 1], bend[i + 2])
    count = np.uintp(0)
    for i in range(len(size)):
        cells[count] = first + i
        count += np.uintp(spare[i] >= least)
    return np.int64(count)


@inline
def _expand(samples: Any, offset: Any, table: Any, work: Any, i: Any) -> None:
    """Put one cell's coefficients in lane `i`."""
    total = zeros(table, _PARTS)
    for tap in range(2 * _REACH + 1):
        total += load(table, tap * _PARTS, _PARTS) * tile(
            load(samples, offset + 2 * tap, 2), _TERMS
        )
    for part in range(_PARTS):
        work[np.uintp(part * _LANES) + i] = lane(total, part)


@inline
def _shift(work: Any, i: Any, t: Any) -> tuple[float, float, float, float, float, float]:
    """The real and imaginary parts of a0, a1 and a2 at t."""
    x0, y0 = work[(_PARTS - 2) * _LANES + i], work[(_PARTS - 1) * _LANES + i]
    x1 = y1 = x2 = y2 = 0.0
    for step in range(2, _TERMS + 1):
        at = (_PARTS - 2 * step) * _LANES + i
        x2, y2, x1, y1 = x2 * t + x1, y2 * t + y1, x1 * t + x0, y1 * t + y0
        x0, y0 = x0 * t + work[at], y0 * t + work[at + _LANES]
    return x0, y0, x1, y1, x2, y2


@inline
def _step(work: Any, i: Any, t: Any, a: Any) -> float:
    """Newton's step towards the crest of |A|, or all the way uphill where |A| is not concave."""
    x0, y0, x1, y1, x2, y2 = a
    power, slope = x0 * x0 + y0 * y0, x0 * x1 + y0 * y1
    concavity = slope * slope - power * (x1 * x1 + y1 * y1 + 2 * (x0 * x2 + y0 * y2))
    t += slope * power / max(concavity, 1e-200)
    return min(max(t, work[_LOW * _LANES + i]), work[_HIGH * _LANES + i])


@kernel
def _climb(work: Any, count: int) -> None:
    """The power reached in each lane's cell, and the bound on it."""
    for i in range(count):
        centre = (
            *(work[i], work[_LANES + i], work[2 * _LANES + i]),
            *(work[3 * _LANES + i], work[4 * _LANES + i], work[5 * _LANES + i]),
        )
        work[_T * _LANES + i] = _step(work, i, 0.0, centre)
    for _ in range(2):
        for i in range(count):
            t = work[_T * _LANES + i]
            work[_T * _LANES + i] = _step(work, i, t, _shift(work, i, t))
    for i in range(count):
        t = work[_T * _LANES + i]
        x0, y0, x1, y1, x2, y2 = _shift(work, i, t)
        x3 = y3 = 0.0
        for p in range(3, _TERMS):
            x3 += _THIRDS[p] * abs(work[2 * p * _LANES + i])
            y3 += _THIRDS[p] * abs(work[(2 * p + 1) * _LANES + i])
        low, high = work[_LOW * _LANES + i] - t, work[_HIGH * _LANES + i] - t
        far = max(-low, high)
        power, speed, curve = x0 * x0 + y0 * y0, x1 * x1 + y1 * y1, x2 * x2 + y2 * y2
        rest = math.sqrt(x3 * x3 + y3 * y3) * far
        most = math.sqrt(power) + far * (math.sqrt(speed) + far * math.sqrt(curve))
        p1 = 2 * (x0 * x1 + y0 * y1)
        q = speed + 2 * (x0 * x2 + y0 * y2) + far * (2 * abs(x1 * x2 + y1 * y2) + far * curve)
        q += rest * (2 * most + rest * far * far)
        vertex = min(max(p1 / max(-2 * q, 1e-200), low), high)
        rise = max(low * (p1 + q * low), high * (p1 + q * high), vertex * (p1 + q * vertex))
        work[_REACHED * _LANES + i], work[_BOUND * _LANES + i] = power, power + rise
