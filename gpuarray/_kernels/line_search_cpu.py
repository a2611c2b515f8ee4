"""Vector forms of the functions in which a CPU spends most of a line's search."""

import math
from typing import Any

import numpy as np

from .jit import inline
from .portable import Doubles, after, local
from .simd import fold, larger, load, parts, smaller, sqrt, store, store_pairs, tile, zeros

_REACH, _TERMS = 10, 14  # as in the line search
_PARTS, _EVEN_TERMS = 2 * _TERMS, _TERMS // 2
_SIGNS, _EVEN, _ODD = np.array([[1.0, 1, -1, -1], [1, 1, 0, 0], [0, 0, 1, 1]])
_WIDTH = 8  # of a vector
_PAIRS = 2 * _WIDTH
_LANES = 32  # cells that are refined together
_TABLE = _LANES * _PARTS
_THIRDS = np.array([math.comb(p, 3) * 0.5 ** (p - 3) for p in range(_TERMS)])
_ROUGH_TERMS = 9  # enough to tell the sign of the slope of |A|² on a beam's side
_ROUGH_TABLE = 2 * (_REACH + 1) * _PAIRS
_HALF_SLOPES = np.array([k * 0.5**k for k in range(_ROUGH_TERMS)])
# Taylor's remainder in half that slope. As |A| ≤ 1, derivative k of |A|² is at most (π/2)^k / 2.
_ROUGH_ERROR = math.pi / 8 * (math.pi / 4) ** (_ROUGH_TERMS - 1) / math.factorial(_ROUGH_TERMS - 1)


def expand(samples: Doubles, at: int, table: Doubles, out: Doubles) -> None:
    total = zeros(table, _PARTS)
    for tap in range(_REACH + 1):
        total += load(table, tap * _PARTS, _PARTS) * _tap(samples, at, tap)
    store(out, 0, total)


@inline
def _tap(samples: Any, at: int, tap: int) -> Any:
    """What a row of the table multiplies: the sum and the difference of two samples, in turn."""
    ahead, behind = load(samples, 2 * (at + tap), 2), load(samples, 2 * (at - tap), 2)
    return tile(tile(ahead, 2) + load(_SIGNS, 0, 4) * tile(behind, 2), _EVEN_TERMS)


def evaluate(terms: Doubles, t: float, out: Doubles) -> None:
    """A = E(t²) + t O(t²), with E and O side by side."""
    value, square = load(terms, _PARTS - 4, 4), t * t
    first = second = zeros(terms, 4)
    for at in range(_PARTS - 8, -1, -4):
        second, first = second * square + first, first * square + value
        value = value * square + load(terms, at, 4)
    first, second, odd = 2 * t * first, first + 4 * square * second, load(_ODD, 0, 4)
    factor = load(_EVEN, 0, 4) + t * odd
    store(out, 0, fold(factor * value, 2))
    store(out, 2, fold(factor * first + odd * value, 2))
    store(out, 4, fold(factor * second + odd * first, 2))


def steady_cells(line: Any, cell: int, way: int, sign: float) -> int:
    """In a steady cell, the first term of the power's slope outweighs the rest and the noise."""
    own = after(line.samples, 2 * (line.origin + cell))
    near, middle, far = _power(own), _power(after(own, 2 * way)), _power(after(own, 4 * way))
    if min(sign * (middle - near), sign * (far - middle)) <= 0:
        return 0  # the samples show a turning point close ahead
    first = after(own, 2 * min(0, way * (_WIDTH - 1)))
    taps, terms = local(_ROUGH_TABLE), local(_ROUGH_TABLE)
    for tap in range(_REACH + 1):
        ahead, behind = load(first, 2 * tap, _PAIRS), load(first, -2 * tap, _PAIRS)
        store(taps, 2 * tap * _PAIRS, ahead + behind)
        store(taps, (2 * tap + 1) * _PAIRS, ahead - behind)
    for p in range(_ROUGH_TERMS):
        term, mine = zeros(terms, _PAIRS), after(taps, p % 2 * _PAIRS)
        for tap in range(_REACH + 1):
            term += line.table[tap * _PARTS + 2 * p] * load(mine, 2 * tap * _PAIRS, _PAIRS)
        store(terms, p * _PAIRS, term)
    least = zero = zeros(terms, _WIDTH)
    for k in range(1, _ROUGH_TERMS):
        term = zeros(terms, _PAIRS)
        for p in range(k + 1):
            term += load(terms, p * _PAIRS, _PAIRS) * load(terms, (k - p) * _PAIRS, _PAIRS)
        x, y = parts(term * _HALF_SLOPES[k])
        least = (x + y) * (sign * way) if k == 1 else least - larger(x + y, zero - x - y)
    store(terms, 0, least)
    for count in range(_WIDTH):
        if not terms[count if way > 0 else _WIDTH - 1 - count] > _ROUGH_ERROR + 2 * line.floor:
            return count
    return _WIDTH


@inline
def _power(sample: Any) -> Any:
    return sample[0] * sample[0] + sample[1] * sample[1]


def tighten(line: Any, span: Any, count: int, cells: Any, bounds: Any) -> None:
    """A Chebyshev pattern has hundreds of lobes of one height, which samples cannot tell apart.

    So every listed cell is refined by Newton's method on its polynomial. With

        A(t + s) = a0 + a1 s + a2 s² + R,   |R| ≤ T |s|³,

    |A|² is at most P0 + p1 s + q s² over the cell, where q holds every higher term at its worst.
    The bound is tight at an ordinary maximum. Where it is loose the cell is kept.
    """
    work, found = local(_TABLE), local(_LANES)
    for start in range(0, count if count > 3 else 0, _LANES):
        some, listed = min(_LANES, count - start), after(cells, start)
        for i in range(0, -(-some // _WIDTH) * _WIDTH, 2):  # two share each load of the table
            # The last cell fills the rest of its vector.
            listed[i], listed[i + 1] = listed[min(i, some - 1)], listed[min(i + 1, some - 1)]
            one = other = zeros(work, _PARTS)
            for tap in range(_REACH + 1):
                row = load(line.table, tap * _PARTS, _PARTS)
                one += row * _tap(line.samples, line.origin + int(listed[i]), tap)
                other += row * _tap(line.samples, line.origin + int(listed[i + 1]), tap)
            store_pairs(work, 2 * i, one, 2 * _LANES, _TERMS)
            store_pairs(work, 2 * i + 2, other, 2 * _LANES, _TERMS)
        _refine(work, listed, some, span.low * line.scale, span.high * line.scale, found)
        for i in range(start, start + some):
            bounds[i] = min(bounds[i], found[i - start] + line.floor)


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
