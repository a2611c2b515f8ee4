"""The sieve of `peak_bounds.py`, on a CPU."""

import math
from typing import Any

import numpy as np

from .._backend import Array
from .jit import inline, kernel
from .simd import lane, load, operation, parts, sqrt, store, tile, zeros

_REACH, _TERMS = 10, 12  # as in peak_bounds.cu
_PARTS, _EVEN_TERMS = 2 * _TERMS, _TERMS // 2
_SIGNS = np.array([1.0, 1.0, -1.0, -1.0])
_WIDTH = 8  # of a vector; the samples' margin absorbs what is read beyond the last cell
_PAIRS = 2 * _WIDTH
_LANES = 32  # cells that are refined together
# The scratch array holds a line of lanes for each coefficient's parts, and then for these.
_T, _LOW, _HIGH, _REACHED, _BOUND, _SCRATCH = (_LANES * (_PARTS + i) for i in range(6))
_THIRDS = np.array([math.comb(p, 3) * 0.5 ** (p - 3) for p in range(_TERMS)])


def half_table(table: Array) -> Array:
    """Even terms are symmetric in the samples and odd ones antisymmetric, so half will do."""
    half = np.repeat(table.T[_REACH:], 2, axis=1)  # for the real and the imaginary part
    half[0] /= 2
    return half


@kernel
def sieve(
    samples: Any, table: Any, scale: Any, skipped: Any, floor: Any, sag: Any, slack: Any, keep: Any
) -> None:
    rows, width = keep.shape
    origin = width // 2
    size, bend, bounds = np.zeros(width), np.zeros(width), np.zeros(width + _LANES)
    cells, work, each = np.empty(width, np.int64), np.zeros(_SCRATCH), np.zeros(_LANES * _PARTS)
    for row in range(rows):
        last = math.ceil(scale[row] - 0.5)
        start, stop = origin - last, origin + last + 1
        for i in range(start - 1, stop + 1, _WIDTH):
            at = 2 * (row * width + i)
            middle = load(samples, at, _PAIRS)
            beside = load(samples, at - 2, _PAIRS) + load(samples, at + 2, _PAIRS)
            store(size, i, _magnitudes(middle))
            store(bend, i, _magnitudes(beside - 2.0 * middle))
        gap = min(origin + skipped[0, row], stop), max(origin + skipped[1, row] + 1, start)
        spans = (start, gap[0]), (gap[1], stop)

        best = 0.0
        for a, b in spans:
            best = max(best, _largest(size, max(a, start + 1), min(b, stop - 1)))
        # The axis cuts a lobe anywhere, so its neighbours bound the last cell.
        for i in (start, stop - 1):
            size[i] = max(size[i - 1], size[i], size[i + 1])
        count, least = np.uintp(0), best * (1 - abs(slack)) - floor[row]
        for a, b in spans:
            for i in range(a, b, _WIDTH):
                most = _larger(load(bend, i - 1, _WIDTH), load(bend, i + 1, _WIDTH))
                most = _larger(most, load(bend, i, _WIDTH))
                store(bounds, i, load(size, i, _WIDTH) + sag * most)
            for i in range(a, b):
                cells[count] = i
                count += np.uintp(bounds[np.uintp(i)] >= least)

        listed: Any = np.int64(count)
        best, winner = -1.0, 0
        for first in range(0, listed, _LANES):
            lanes = min(_LANES, listed - first)
            for i in range(lanes):
                cell = cells[first + i]
                store(each, i * _PARTS, _expand(samples, 2 * (row * width + cell), table))
                work[_LOW + i] = max(-0.5, origin - cell - scale[row])
                work[_HIGH + i] = min(0.5, origin - cell + scale[row])
            for i in range(lanes):
                for part in range(_PARTS):
                    work[np.uintp(part * _LANES + i)] = each[np.uintp(i * _PARTS + part)]
            _refine(work, lanes)
            for i in range(lanes):
                bounds[first + i] = work[_BOUND + i]
                if work[_REACHED + i] > best:
                    best, winner = work[_REACHED + i], cells[first + i]
        if listed:
            keep[row, winner] = True
            least = max(0.0, math.sqrt(best) * (1 - slack) - (floor[row] if slack > 0 else 0.0))
            for i in range(listed):
                if bounds[i] >= least * least:
                    keep[row, cells[i]] = True


@inline
def _magnitudes(values: Any) -> Any:
    real, imag = parts(values)
    return sqrt(real * real + imag * imag)


@inline
def _largest(values: Any, start: int, stop: int) -> float:
    whole = start + max(stop - start, 0) // _WIDTH * _WIDTH
    lanes, most = zeros(values, _WIDTH), 0.0
    for i in range(start, whole, _WIDTH):
        lanes = _larger(lanes, load(values, i, _WIDTH))
    for i in range(_WIDTH):
        most = max(most, lane(lanes, i))
    for i in range(whole, stop):
        most = max(most, values[i])
    return most


@inline
def _expand(samples: Any, offset: Any, table: Any) -> Any:
    """The coefficients of the cell whose own sample is at `offset`."""
    total, signs = zeros(table, _PARTS), load(_SIGNS, 0, 4)
    for tap in range(_REACH + 1):
        ahead, behind = load(samples, offset + 2 * tap, 2), load(samples, offset - 2 * tap, 2)
        sum_and_difference = tile(ahead, 2) + signs * tile(behind, 2)
        total += load(table, tap * _PARTS, _PARTS) * tile(sum_and_difference, _EVEN_TERMS)
    return total


@inline
def _shift(work: Any, i: Any, t: Any, terms: int) -> tuple[Any, Any, Any, Any, Any, Any]:
    """The real and imaginary parts of a0, a1 and a2 at t, from the first `terms` terms."""
    x0 = y0 = x1 = y1 = x2 = y2 = zeros(work, _WIDTH)
    for p in range(terms - 1, -1, -1):
        x2, y2, x1, y1 = x2 * t + x1, y2 * t + y1, x1 * t + x0, y1 * t + y0
        x0 = x0 * t + load(work, 2 * p * _LANES + i, _WIDTH)
        y0 = y0 * t + load(work, (2 * p + 1) * _LANES + i, _WIDTH)
    return x0, y0, x1, y1, x2, y2


@kernel
def _refine(work: Any, count: int) -> None:
    """The power reached in each lane's cell, and the bound on it."""
    zero = zeros(work, _WIDTH)
    for i in range(0, count, _WIDTH):
        store(work, _T + i, zero)
    for terms in (3, 6, 9):  # a rough guess needs only a rough polynomial
        for i in range(0, count, _WIDTH):
            t = load(work, _T + i, _WIDTH)
            x0, y0, x1, y1, x2, y2 = _shift(work, i, t, terms)
            # Newton's step to the maximum of |A|, or to the cell's end where it is not concave.
            power, slope = x0 * x0 + y0 * y0, x0 * x1 + y0 * y1
            concavity = slope * slope - power * (x1 * x1 + y1 * y1 + 2.0 * (x0 * x2 + y0 * y2))
            t += slope * power / _larger(concavity, zero + 1e-200)
            t = _larger(t, load(work, _LOW + i, _WIDTH))
            store(work, _T + i, _smaller(t, load(work, _HIGH + i, _WIDTH)))

    for i in range(0, count, _WIDTH):
        t = load(work, _T + i, _WIDTH)
        x0, y0, x1, y1, x2, y2 = _shift(work, i, t, _TERMS)
        x3 = y3 = zero
        for p in range(3, _TERMS):
            x, y = (
                load(work, 2 * p * _LANES + i, _WIDTH),
                load(work, (2 * p + 1) * _LANES + i, _WIDTH),
            )
            x3, y3 = x3 + _THIRDS[p] * _larger(x, zero - x), y3 + _THIRDS[p] * _larger(y, zero - y)
        low, high = load(work, _LOW + i, _WIDTH) - t, load(work, _HIGH + i, _WIDTH) - t
        far = _larger(zero - low, high)
        power, speed, curve = x0 * x0 + y0 * y0, x1 * x1 + y1 * y1, x2 * x2 + y2 * y2
        rest, mixed = sqrt(x3 * x3 + y3 * y3) * far, x1 * x2 + y1 * y2
        most = sqrt(power) + far * (sqrt(speed) + far * sqrt(curve))
        p1, q = 2.0 * (x0 * x1 + y0 * y1), speed + 2.0 * (x0 * x2 + y0 * y2)
        q += far * (2.0 * _larger(mixed, zero - mixed) + far * curve)
        q += rest * (2.0 * most + rest * far * far)
        vertex = _smaller(_larger(p1 / _larger(-2.0 * q, zero + 1e-200), low), high)
        rise = _larger(low * (p1 + q * low), high * (p1 + q * high))
        store(work, _REACHED + i, power)
        store(work, _BOUND + i, power + _larger(rise, vertex * (p1 + q * vertex)))


def _extreme(comparison: str) -> Any:
    @operation
    def pick(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *values), *values)

        return a(a, b), emit

    return pick


_larger, _smaller = _extreme(">"), _extreme("<")
