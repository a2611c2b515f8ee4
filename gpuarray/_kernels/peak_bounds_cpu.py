"""Vector forms of the functions in which a CPU spends most of a line's search.

A Chebyshev pattern has hundreds of lobes of one height, and their samples cannot tell them
apart. So every cell that its samples allow is refined by Newton's method on its polynomial. With

    A(t + s) = a0 + a1 s + a2 s² + R,   |R| ≤ T |s|³,

|A|² is at most P0 + p1 s + q s² over the cell, where q holds every higher term at its worst.
The bound is tight at an ordinary maximum. Where it is loose the cell is kept, so nothing is lost.
"""

import math
from typing import Any

import numpy as np

from .jit import inline
from .portable import Doubles, after, local
from .simd import larger, load, parts, smaller, sqrt, store, store_pairs, tile, zeros

_REACH, _TERMS = 10, 14  # as in the line search
_PARTS, _EVEN_TERMS = 2 * _TERMS, _TERMS // 2
_SIGNS = np.array([1.0, 1.0, -1.0, -1.0])
_WIDTH = 8  # of a vector
_PAIRS = 2 * _WIDTH
_LANES = 32  # cells that are refined together
_TABLE = _LANES * _PARTS
_THIRDS = np.array([math.comb(p, 3) * 0.5 ** (p - 3) for p in range(_TERMS)])


def expand(samples: Doubles, at: int, table: Doubles, out: Doubles) -> None:
    store(out, 0, _terms(samples, at, table))


def tighten(line: Any, span: Any, count: int, cells: Any, bounds: Any) -> None:
    work, found = local(_TABLE), local(_LANES)
    for start in range(0, count if count > 3 else 0, _LANES):
        some = min(_LANES, count - start)
        for i in range(-(-some // _WIDTH) * _WIDTH):  # the last cell fills the rest of its vector
            cells[start + i] = cells[start + min(i, some - 1)]
            terms = _terms(line.samples, line.origin + int(cells[start + i]), line.table)
            store_pairs(work, 2 * i, terms, 2 * _LANES, _TERMS)
        _refine(
            work, after(cells, start), some, span.low * line.scale, span.high * line.scale, found
        )
        for i in range(start, start + some):
            bounds[i] = min(bounds[i], found[i - start] + line.floor)


@inline
def _terms(samples: Any, at: int, table: Any) -> Any:
    total, signs = zeros(table, _PARTS), load(_SIGNS, 0, 4)
    for tap in range(_REACH + 1):
        ahead, behind = load(samples, 2 * (at + tap), 2), load(samples, 2 * (at - tap), 2)
        sum_and_difference = tile(ahead, 2) + signs * tile(behind, 2)
        total += load(table, tap * _PARTS, _PARTS) * tile(sum_and_difference, _EVEN_TERMS)
    return total


@inline
def _ends(cells: Any, i: int, first: float, last: float) -> tuple[Any, Any]:
    cell, half = load(cells, i, _WIDTH), zeros(cells, _WIDTH) + 0.5
    return larger(first - cell, 0.0 - half), smaller(last - cell, half)


@inline
def _shift(work: Any, i: Any, t: Any, terms: int) -> tuple[Any, Any, Any, Any, Any, Any]:
    """The real and imaginary parts of a0, a1 and a2 at t, from the first `terms` terms."""
    x0 = y0 = x1 = y1 = x2 = y2 = zeros(work, _WIDTH)
    for p in range(terms - 1, -1, -1):
        x2, y2, x1, y1 = x2 * t + x1, y2 * t + y1, x1 * t + x0, y1 * t + y0
        x, y = parts(load(work, 2 * (p * _LANES + i), _PAIRS))
        x0, y0 = x0 * t + x, y0 * t + y
    return x0, y0, x1, y1, x2, y2


@inline
def _refine(work: Any, cells: Any, count: int, first: float, last: float, out: Any) -> None:
    """Bound |A| in each lane's cell, from sample `first` to `last`. `work` goes term by term."""
    zero = zeros(work, _WIDTH)
    for i in range(0, count, _WIDTH):
        store(out, i, zero)
    for terms in range(3, 10, 3):  # a rough guess needs only a rough polynomial
        for i in range(0, count, _WIDTH):
            t = load(out, i, _WIDTH)
            x0, y0, x1, y1, x2, y2 = _shift(work, i, t, terms)
            # Newton's step to the maximum of |A|, or to the cell's end where it is not concave.
            power, slope = x0 * x0 + y0 * y0, x0 * x1 + y0 * y1
            concavity = slope * slope - power * (x1 * x1 + y1 * y1 + 2.0 * (x0 * x2 + y0 * y2))
            t += slope * power / larger(concavity, zero + 1e-200)
            low, high = _ends(cells, i, first, last)
            store(out, i, smaller(larger(t, low), high))

    for i in range(0, count, _WIDTH):
        t = load(out, i, _WIDTH)
        x0, y0, x1, y1, x2, y2 = _shift(work, i, t, _TERMS)
        x3 = y3 = zero
        for p in range(3, _TERMS):
            x, y = parts(load(work, 2 * (p * _LANES + i), _PAIRS))
            x3, y3 = x3 + _THIRDS[p] * larger(x, zero - x), y3 + _THIRDS[p] * larger(y, zero - y)
        low, high = _ends(cells, i, first, last)
        low, high = low - t, high - t
        far = larger(zero - low, high)
        power, speed, curve = x0 * x0 + y0 * y0, x1 * x1 + y1 * y1, x2 * x2 + y2 * y2
        rest, mixed = sqrt(x3 * x3 + y3 * y3) * far, x1 * x2 + y1 * y2
        most = sqrt(power) + far * (sqrt(speed) + far * sqrt(curve))
        p1, q = 2.0 * (x0 * x1 + y0 * y1), speed + 2.0 * (x0 * x2 + y0 * y2)
        q += far * (2.0 * larger(mixed, zero - mixed) + far * curve)
        q += rest * (2.0 * most + rest * far * far)
        vertex = smaller(larger(p1 / larger(-2.0 * q, zero + 1e-200), low), high)
        rise = larger(low * (p1 + q * low), high * (p1 + q * high))
        store(out, i, sqrt(power + larger(rise, vertex * (p1 + q * vertex))))
