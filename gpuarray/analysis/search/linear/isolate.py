"""Split cells until no piece holds more than one turning point.

No grid is fine enough for every pattern: the lobes of a short Chebyshev array close up
without limit as its level falls. So the slope on each piece is written as a Chebyshev series,
which has no zero if its constant term outweighs the rest, and at most one if that is true of
its derivative. A piece that passes neither test, and is more than rounding noise, is split.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...._backend import Array, all_true, true_indices
from .line_cut import TERMS, LineCut, apply

_NODES = 10
_SPLIT = 2
_DEEPEST = 24


class _Tables(NamedTuple):
    nodes: Array
    """Chebyshev points on [0, 1], ends included, as a column."""
    fields: Array
    """From a polynomial to its values at the nodes, then to its derivatives."""
    series: Array
    """From values at the nodes to their Chebyshev series, then to that of their derivative."""
    parts: Array
    """From a polynomial to those of the equal parts of its piece."""


class _Stretches(NamedTuple):
    """Stretches of x, each with its array factor as a polynomial on [-1/2, 1/2]."""

    polynomials: Array
    row: Array
    low: Array
    high: Array
    width: Array
    """``high - low``, free of the rounding in those."""


@cache
def _tables() -> _Tables:
    angle = np.linspace(np.pi, 0, _NODES)[:, None]
    t, power, order = 0.5 * np.cos(angle), np.arange(TERMS), np.arange(_NODES)
    fields = np.vstack([t**power, power * t ** np.maximum(power - 1, 0)])
    series = np.linalg.inv(np.cos(order * angle))
    # T_n' = 2n (T_(n-1) + T_(n-3) + ...), with half of any T_0.
    gap = order - order[:, None]
    derivative = 2.0 * order * ((gap > 0) & (gap % 2 == 1))
    derivative[0] /= 2
    # (m + s / n)^p = sum_q C(p, q) m^(p - q) (s / n)^q
    binomials = np.array([[math.comb(p, q) / _SPLIT**q for p in power] for q in range(TERMS)])
    middles = (np.arange(_SPLIT)[:, None, None] + 0.5) / _SPLIT - 0.5
    parts = (binomials * middles ** np.maximum(power - power[:, None], 0)).reshape(-1, TERMS)
    return _Tables(t + 0.5, fields, np.vstack([series, derivative @ series]), parts)


def isolate(cut: LineCut, row: Array, cell: Array) -> tuple[Array, Array, Array]:
    """Points of some cells with at most one turning point between neighbours.

    Returns
    -------
    owner, x, slope
        In ascending order: the index of each point's cell, its position, and the slope there,
        which is zero where noise hides it.
    """
    xp = cut.xp
    tables = _Tables(*(xp.asarray(table) for table in _tables()))
    owners, ends = [], []
    for some in cut.pieces(row.size, 2048 if cut.element is None else 4096):
        pieces = _visible(cut, row[some], cell[some])
        # No true pattern needs this many. An element that is all noise would double them for ever.
        most = 8 * pieces.row.size + 1024
        owner, found = _divide(cut, tables, pieces, 0, most)
        owners.append(owner + some.start)
        ends.append(found)
    owner, found = xp.concatenate(owners), xp.concatenate(ends)
    return xp.stack([owner, owner], axis=1).ravel(), found[:, :2].ravel(), found[:, 2:].ravel()


def _visible(cut: LineCut, row: Array, cell: Array) -> _Stretches:
    """Cells as pieces, cut short at the axis."""
    xp, scale = cut.xp, cut.scale[row]
    low, high = xp.maximum(cell - 0.5, -scale), xp.minimum(cell + 0.5, scale)
    polynomials, width = cut.polynomials(row, cell), high - low
    short = true_indices(width < 1)
    if short.size:
        middle = (low[short] - cell[short]) + width[short] / 2
        shifted = polynomials[:, short]
        for done in range(TERMS - 2, -1, -1):  # Horner's rule for every derivative at once
            shifted[done:-1] += middle * shifted[done + 1 :]
        polynomials[:, short] = shifted * width[short] ** xp.arange(float(TERMS))[:, None]
    return _Stretches(polynomials, row, low, high, width)


def _divide(
    cut: LineCut, tables: _Tables, pieces: _Stretches, depth: int, most: int
) -> tuple[Array, Array]:
    """Cover pieces with simple ones: whose each is, and its ends and their slopes."""
    xp, count = cut.xp, pieces.row.size
    simple, ends = _examine(cut, tables, pieces)
    if depth == _DEEPEST or count > most or all_true(simple):
        return xp.arange(count), ends
    kept, split = true_indices(simple), true_indices(~simple)
    child = xp.arange(split.size * _SPLIT)
    parent, part = split[child // _SPLIT], (child % _SPLIT) / _SPLIT
    polynomials = apply(tables.parts, pieces.polynomials.take(split, axis=1))
    polynomials = polynomials.reshape(_SPLIT, TERMS, -1).transpose(1, 2, 0).reshape(TERMS, -1)
    row, low, high, width = (column[parent] for column in pieces[1:])
    low, high = (low * (1 - f) + high * f for f in (part, part + 1 / _SPLIT))
    children = _Stretches(xp.ascontiguousarray(polynomials), row, low, high, width / _SPLIT)
    owner, found = _divide(cut, tables, children, depth + 1, most)
    owner = parent[owner]
    if kept.size == 0:
        return owner, found
    # Merge two ordered lists: each item moves up by the number of the other's before it.
    order = xp.empty(kept.size + owner.size, np.int64)
    order[xp.arange(kept.size) + xp.searchsorted(owner, kept)] = kept
    order[xp.arange(owner.size) + xp.searchsorted(kept, owner)] = count + xp.arange(owner.size)
    owner = xp.concatenate([xp.arange(count), owner])
    return owner[order], xp.concatenate([ends, found]).take(order, axis=0)


def _examine(cut: LineCut, tables: _Tables, pieces: _Stretches) -> tuple[Array, Array]:
    """Say which pieces are simple, and give their ends and the slopes there."""
    xp = cut.xp
    polynomials, row, low, high, width = pieces
    field, first = apply(tables.fields, polynomials).reshape(2, _NODES, -1)
    first *= 1 / width
    x = None if cut.element is None else low * (1 - tables.nodes) + high * tables.nodes
    _, slope, _, noise = cut.combine(row, x, field, first, None)
    clear = xp.abs(slope) > noise
    series = xp.abs(apply(tables.series, xp.ascontiguousarray(slope))).reshape(2, _NODES, -1)
    dominant = 1.9 * series[:, 0] > series.sum(axis=1)
    simple = dominant[0] | dominant[1] | ~clear.any(axis=0)
    ends = [low, high, xp.where(clear[0], slope[0], 0.0), xp.where(clear[-1], slope[-1], 0.0)]
    return simple, xp.stack(ends, axis=1)
