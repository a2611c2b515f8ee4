"""Split cells until no piece holds more than one turning point.

No grid is fine enough for every pattern: the lobes of a short Chebyshev array close up
without limit as its level falls. So the slope on each piece is written as a Chebyshev series,
which has no zero if its constant term outweighs the rest, and at most one if that is true of
its derivative. A piece that passes neither test, and is more than rounding noise, is split.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from gpuarray._backend import Array
from gpuarray.analysis.line.trace import TERMS, Trace, apply

_NODES = 12
_SPLIT = 4
_DEEPEST = 12


class _Tables(NamedTuple):
    nodes: Array
    """Chebyshev points on [0, 1], ends included, as a column."""
    fields: Array
    """From a cell's polynomial to its values at the nodes, then to its derivatives."""
    series: Array
    """From values at the nodes to their Chebyshev series, then to that of their derivative."""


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
    return _Tables(t + 0.5, fields, np.vstack([series, derivative @ series]))


def isolate(trace: Trace, row: Array, cell: Array) -> tuple[Array, Array, Array]:
    """Points of some cells with at most one turning point between neighbours.

    Returns
    -------
    owner, x, slope
        In ascending order: the index of each point's cell, its position, and the slope there,
        which is zero where noise hides it.
    """
    xp = trace.xp
    tables = _Tables(*(xp.asarray(table) for table in _tables()))
    owners, ends = [], []
    for piece in trace.pieces(row.size, 2048):
        rows, cells = row[piece], cell[piece]
        low = xp.maximum(-trace.scale[rows] - cells, -0.5)
        high = xp.minimum(trace.scale[rows] - cells, 0.5)
        polynomials = trace.polynomials(rows, cells)
        owner, found = _divide(trace, tables, polynomials, rows, cells, low, high, 0)
        owners.append(owner + piece.start)
        ends.append(found)
    owner, found = xp.concatenate(owners), xp.concatenate(ends)
    return xp.stack([owner, owner], axis=1).ravel(), found[:, :2].ravel(), found[:, 2:].ravel()


def _divide(
    trace: Trace,
    tables: _Tables,
    polynomials: Array,
    row: Array,
    cell: Array,
    low: Array,
    high: Array,
    depth: int,
) -> tuple[Array, Array]:
    """Cover pieces of cells with simple ones: whose each is, and its ends and their slopes."""
    xp = trace.xp
    simple, ends = _examine(trace, tables, polynomials, row, cell, low, high)
    if depth == _DEEPEST or bool(simple.all()):
        return xp.arange(row.size), ends
    kept, split = xp.flatnonzero(simple), xp.flatnonzero(~simple)
    child = xp.arange(split.size * _SPLIT)
    parent, part = split[child // _SPLIT], (child % _SPLIT) / _SPLIT
    low, high = (low[parent] * (1 - f) + high[parent] * f for f in (part, part + 1 / _SPLIT))
    owner, found = _divide(
        trace, tables, polynomials[:, parent], row[parent], cell[parent], low, high, depth + 1
    )
    owner = parent[owner]
    if kept.size == 0:
        return owner, found
    # Merge two ordered lists: each item moves up by the number of the other's before it.
    order = xp.empty(kept.size + owner.size, np.int64)
    order[xp.arange(kept.size) + xp.searchsorted(owner, kept)] = kept
    order[xp.arange(owner.size) + xp.searchsorted(kept, owner)] = row.size + xp.arange(owner.size)
    owner = xp.concatenate([xp.arange(row.size), owner])
    return owner[order], xp.concatenate([ends, found])[order]


def _examine(
    trace: Trace,
    tables: _Tables,
    polynomials: Array,
    row: Array,
    cell: Array,
    low: Array,
    high: Array,
) -> tuple[Array, Array]:
    """Say which pieces are simple, and give their ends and the slopes there."""
    xp = trace.xp
    t = low * (1 - tables.nodes) + high * tables.nodes
    partial = xp.flatnonzero(high - low < 1)
    if partial.size == row.size:
        field, first = trace.expand(polynomials, t, 1)
    else:
        field, first = apply(tables.fields, polynomials).reshape(2, _NODES, -1)
        if partial.size:
            expanded = trace.expand(polynomials[:, partial], t[:, partial], 1)
            field[:, partial], first[:, partial] = expanded
    x = cell + t
    _, slope, _, noise = trace.combine(row, x, field, first, None)
    clear = xp.abs(slope) > noise
    series = xp.abs(tables.series @ xp.ascontiguousarray(slope)).reshape(2, _NODES, -1)
    dominant = 1.9 * series[:, 0] > series.sum(axis=1)
    simple = dominant[0] | dominant[1] | ~clear.any(axis=0)
    ends = [x[0], x[-1], xp.where(clear[0], slope[0], 0.0), xp.where(clear[-1], slope[-1], 0.0)]
    return simple, xp.stack(ends, axis=1)
