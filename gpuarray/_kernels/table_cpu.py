"""The interpolation of `table.py`, on a CPU.

One kernel finds the cells and weights of a block of directions, a vector of them at a time. The
other applies those to one tile of nodes after another, with the tile's rows in a vector. Where
there are many rows, the directions are sorted by cell, so that each tile is read once and in order.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .._core import tuning
from .._core.blocks import are_enough
from .jit import frozen, inline, kernel
from .simd import (
    REGISTER_BYTES,
    floor,
    larger,
    load,
    power_series,
    smaller,
    sqrt,
    store,
    where_less,
    zeros,
)
from .table_layout import TiledTable

_VECTOR = 2 * REGISTER_BYTES // 8  # directions at a time
_RUN = 128  # directions whose intermediate values stay in the level 1 cache
_THETA, _PHI = 6, 7  # in a stencil, after three weights for each
_DIRECTION_BYTES = 400  # a stencil, its sorted copy and a tile's sums
_DIRECTION_NS, _TILE_NS = 10, 12
_SORTED_TILES = 4  # for fewer, sorting takes longer than it saves

# A Chebyshev fit of arctan(t) / t on t² in [0, tan²(π/8)], lowest power first, good to 4e-17.
_ARCTAN = (
    1.0, -0.3333333333332844, 0.1999999999885511, -0.14285714180976467, 0.11111106180455946,
    -0.09090773074808414, 0.07689953496306857, -0.06640233930429408, 0.056883492268090106,
    -0.04348052215716462, 0.021135373157693246,
)  # fmt: skip
_arctan_ratio = power_series(_ARCTAN)
# (1 - cos u) / u² and (u - sin u) / u³ in powers of u², to rounding for |u| ≤ π.
_versine_ratio = power_series(tuple((-1) ** k / math.factorial(2 * k + 2) for k in range(14)))
_excess_ratio = power_series(tuple((-1) ** k / math.factorial(2 * k + 3) for k in range(13)))


def table_field(
    be: Backend, table: TiledTable, rows: Array, vectors: Array, total: bool, out: Array
) -> None:
    _, sets, height, count = out.shape
    tiles, _, _, components, _, lanes = table.nodes.shape
    parts, directions = table.nodes.itemsize // 8, sets * count
    combine, each = _combiner(lanes, parts), -(-height // lanes)
    is_sorted = sets == 1 and min(each, tiles) >= _SORTED_TILES
    step = tuning.TABLE_DIRECTIONS_AT_ONCE
    if be.memory_limit is not None:
        step = max(1, min(step, be.workspace // (8 * be.threads * _DIRECTION_BYTES)))
    blocks, rows, points = -(-directions // step), frozen(rows), frozen(vectors.reshape(-1, 3))
    own_gaps = table.has_gaps and not table.is_cut_alike
    common_gaps = table.gaps[: int(table.has_gaps and table.is_cut_alike)]
    grid = table.theta, table.phi, common_gaps, table.pole_phi, table.bounds, table.turning
    arrays = table.nodes.view(np.float64), table.gaps, rows, out.view(np.float64)

    def do_block(first: int, last: int) -> None:
        cells, stencils = _locate(points, rows, *grid, first, last)
        order = np.argsort(cells[2]) if is_sorted else np.arange(last - first)
        weights = stencils.take(order, axis=1) if is_sorted else stencils
        block = first, cells, stencils, order, weights, own_gaps, total

        def do_rows(start: int, stop: int) -> None:
            combine(*arrays, *block, start * lanes, min(stop * lanes, height))

        _spread(be, do_rows, each, (last - first) * components * _TILE_NS)

    def do_blocks(start: int, stop: int) -> None:
        for block in range(start, stop):
            do_block(directions * block // blocks, directions * (block + 1) // blocks)

    if each == 1 or are_enough(be, blocks):
        _spread(be, do_blocks, blocks, step * (_DIRECTION_NS + each * components * _TILE_NS))
    else:
        do_blocks(0, blocks)
    if height > 1 and not table.is_cut_alike and np.ptp(table.pole_phi):
        _redo_poles(be, table, rows, vectors, total, out)


def _spread(be: Backend, work: Any, count: int, cost: float) -> None:
    """A search makes many small calls, which need not even ask how many threads there are."""
    work(0, 1) if count == 1 else be.spread(work, count, cost)


def _redo_poles(
    be: Backend, table: TiledTable, rows: Array, vectors: Array, total: bool, out: Array
) -> None:
    """Rows that read a pole at different phi cannot share its weights."""
    which, at = np.nonzero(~vectors[..., :2].any(axis=-1))
    if which.size:
        poles = np.repeat(vectors[which, at], rows.shape[1], axis=0)[:, None]
        fields = np.empty((len(out), len(poles), 1, 1), out.dtype)
        table_field(be, table, rows[which].reshape(-1, 1), poles, total, fields)
        out[:, which, :, at] = fields.reshape(len(out), which.size, -1).swapaxes(0, 1)


# Cells and weights


@kernel
def _locate(
    points: Any,
    rows: Any,
    thetas: Any,
    phis: Any,
    common_gaps: Any,
    pole_phi: Any,
    bounds: Any,
    turning: bool,
    first: int,
    last: int,
) -> Any:
    """The cells and the stencils of some points, with a column for each.

    Cells are of θ, of φ, and of both, which is -1 where no row has a field. A stencil is
    `_put_weights` for θ and for φ, and then those angles.
    """
    (low, high, start), count = bounds, last - first
    # An odd number of vectors: at a power of two, the rows would fight for one set of the cache.
    length = (-(-count // _VECTOR) | 1) * _VECTOR
    cells, stencils = np.empty((3, count), np.intp), np.empty((8, length))
    scratch = np.zeros((4, _RUN))
    for run in range(0, count, _RUN):
        size = min(_RUN, count - run)
        for d in range(size):
            for axis in range(3):
                scratch[axis, d] = points[np.uintp(first + run + d), axis]
        for d in range(0, size, _VECTOR):
            x, y = load(scratch, d, _VECTOR), load(scratch, _RUN + d, _VECTOR)
            theta = _arctan2(sqrt(x * x + y * y), load(scratch, 2 * _RUN + d, _VECTOR))
            phi = _arctan2(y, x) - start
            phi += start - floor(phi * (0.5 / np.pi)) * (2 * np.pi)
            store(stencils, _THETA * length + run + d, theta)
            store(stencils, _PHI * length + run + d, phi)

        for d in range(size):
            at = np.uintp(run + d)
            if scratch[0, d] == 0 and scratch[1, d] == 0:
                pole = pole_phi[rows[(first + run + d) // (len(points) // len(rows)), 0]]
                stencils[_PHI, at] = (pole - start) % (2 * np.pi) + start
        _find_cells(thetas, stencils[_THETA, run:], size, cells[0, run:], scratch[0], scratch[1])
        _find_cells(phis, stencils[_PHI, run:], size, cells[1, run:], scratch[2], scratch[3])
        for d in range(size):
            at = np.uintp(run + d)
            is_off = (stencils[_THETA, at] < low) | (stencils[_THETA, at] > high)
            if len(common_gaps):
                is_off |= _is_in_gap(common_gaps, 0, len(thetas), cells, stencils, run + d)
            cells[2, at] = -1 if is_off else cells[0, at] * len(phis) + cells[1, at]

        for axis in range(2):
            for d in range(0, size, _VECTOR):
                offset = load(scratch, 2 * axis * _RUN + d, _VECTOR)
                width = load(scratch, (2 * axis + 1) * _RUN + d, _VECTOR)
                place = 3 * axis * length + run + d
                _put_weights(offset, width, turning and axis == 1, stencils, place, length)
    return cells, stencils


@inline
def _arctan2(y: Any, x: Any) -> Any:
    """The angle is folded into the first octant, and taken from the nearer end of that."""
    zero = zeros(x, _VECTOR)
    a, b = larger(x, zero - x), larger(y, zero - y)
    least, most = smaller(a, b), larger(b, a)
    middle = most * (math.sqrt(2) - 1)
    rise = where_less(middle, least, least - most, least)
    run = where_less(middle, least, least + most, most)
    t = rise / larger(zero + 1e-300, run)
    angle = t * _arctan_ratio(t * t) + where_less(middle, least, zero + np.pi / 4, zero)
    angle = where_less(a, b, np.pi / 2 - angle, angle)
    angle = where_less(x, zero, np.pi - angle, angle)
    return where_less(y, zero, zero - angle, angle) + (a + b) * 0.0  # which keeps a NaN


@inline
def _find_cells(knots: Any, x: Any, count: int, cells: Any, offsets: Any, widths: Any) -> None:
    """The cell of each x, how far into it x is, and its width. An even grid needs no search."""
    last = len(knots) - 2
    middle = last // 2
    origin, scale = knots[middle], 1 / (knots[middle + 1] - knots[middle])
    is_missed = False
    for d in range(count):
        guess = (x[d] - origin) * scale + middle
        cells[d] = cell = np.intp(min(guess, last) if guess > 0 else 0.0)
        is_missed |= (cell > 0) & (x[d] < knots[np.uintp(cell)])
        is_missed |= (cell < last) & (x[d] >= knots[np.uintp(cell + 1)])
    if is_missed:  # all are bisected together, so that no step waits for the one before
        cells[:count], left = 0, last + 1
        while left > 1:
            half = left // 2
            for d in range(count):
                cells[d] += half * (knots[np.uintp(cells[d] + half)] <= x[d])
            left -= half
    for d in range(count):
        begins, ends = knots[np.uintp(cells[d])], knots[np.uintp(cells[d] + 1)]
        offsets[d], widths[d] = x[d] - begins, ends - begins


@inline
def _put_weights(offset: Any, width: Any, turning: bool, out: Any, at: int, stride: int) -> None:
    """The weights of `hermite`: that of the second value, and those of the two slopes."""
    t = offset / width
    if turning:  # with the leading terms of the sines and cosines cancelled beforehand
        half = width * 0.5
        u = offset - half
        hh, uu = half * half, u * u
        versine, excess = hh * _versine_ratio(hh), hh * _excess_ratio(hh)
        even = (versine - uu * _versine_ratio(uu)) / (half - half * excess)
        odd = u * (excess - uu * _excess_ratio(uu)) / (excess - versine)
        rise, before, after = t - odd / width, (odd + even) * 0.5, (odd - even) * 0.5
    else:
        bump = offset * (1.0 - t)
        rise, before, after = t * t * (3.0 - t * 2.0), bump * (1.0 - t), bump * (0.0 - t)
    store(out, at, rise)
    store(out, at + stride, before)
    store(out, at + 2 * stride, after)


# Their use on the nodes


@cache
def _combiner(lanes: int, parts: int) -> Any:
    width = lanes * parts

    @kernel
    def combine(
        nodes: Any,
        gaps: Any,
        rows: Any,
        out: Any,
        first: int,
        cells: Any,
        stencils: Any,
        order: Any,
        weights: Any,
        own_gaps: bool,
        total: bool,
        top: int,
        bottom: int,
    ) -> None:
        """Rows `top` to `bottom` of each set, towards the block that begins at direction `first`.

        The `weights` are the stencils in this `order`, which must keep each set's own together.
        """
        _, thetas, phis, components, _, _ = nodes.shape
        (sets, height), size = rows.shape, len(order)
        count = out.shape[3] if total else out.shape[3] // parts
        node = 4 * width * components
        sums, flat = np.empty(size * components * width), out.reshape(-1)
        start, (own, column) = 0, divmod(first, count)
        while start < size:
            stop, r = min(size, start + count - column), top
            while r < bottom:
                tile, end = rows[own, r] // lanes, r + 1
                while end < bottom and rows[own, end] // lanes == tile:
                    end += 1

                for k in range(np.uintp(start), np.uintp(stop)):
                    cell = cells[2, np.uintp(order[k])]
                    for component in range(components):
                        value = zeros(nodes, width)
                        if cell >= 0:
                            at = (tile * thetas * phis + cell) * node + 4 * width * component
                            value = _bicubic(nodes, at, node, phis * node, weights, k, width)
                        store(sums, (component * size + order[k]) * width, value)

                for run in range(start, stop, _RUN):
                    length = min(_RUN, stop - run)
                    for each in range(r, end):
                        row = rows[own, each]
                        source = run * width + row % lanes * parts
                        place = (own * height + each) * count + column + run - start
                        if own_gaps:
                            for d in range(length):
                                if _is_in_gap(gaps, row, thetas, cells, stencils, run + d):
                                    for component in range(components):
                                        at = source + (component * size + d) * width
                                        store(sums, at, zeros(sums, parts))
                        if total:
                            for d in range(length):
                                a, other = source + d * width, (components - 1) * size * width
                                flat[np.uintp(place + d)] = _length(sums, a, other, parts)
                            continue
                        for component in range(components):
                            a = source + component * size * width
                            b = (place + component * sets * height * count) * parts
                            for d in range(length):
                                store(flat, b + d * parts, load(sums, a + d * width, parts))
                r = end
            start, own, column = stop, own + 1, 0

    return combine


@inline
def _bicubic(nodes: Any, at: int, right: int, down: int, weights: Any, k: int, width: int) -> Any:
    """Along φ at both ends of the cell, for the value and for its slope in θ; and then along θ."""
    across = 1 - weights[3, k], weights[4, k], weights[3, k], weights[5, k]
    return (
        _along_phi(nodes, at, right, across, width) * (1 - weights[0, k])
        + _along_phi(nodes, at + 2 * width, right, across, width) * weights[1, k]
        + _along_phi(nodes, at + down, right, across, width) * weights[0, k]
        + _along_phi(nodes, at + down + 2 * width, right, across, width) * weights[2, k]
    )


@inline
def _along_phi(nodes: Any, at: int, right: int, across: Any, width: int) -> Any:
    return (
        load(nodes, at, width) * across[0]
        + load(nodes, at + width, width) * across[1]
        + load(nodes, at + right, width) * across[2]
        + load(nodes, at + right + width, width) * across[3]
    )


@inline
def _is_in_gap(gaps: Any, row: int, thetas: int, cells: Any, stencils: Any, at: int) -> Any:
    d, r = np.uintp(at), np.uintp(row)
    i, j = np.uintp(cells[0, d]), np.uintp(cells[1, d] + thetas - 1)
    theta, phi = stencils[_THETA, d], stencils[_PHI, d]
    in_theta = (theta > gaps[r, i, 0]) & (theta < gaps[r, i, 1])
    return in_theta | ((phi > gaps[r, j, 0]) & (phi < gaps[r, j, 1]))


@inline
def _length(sums: Any, at: int, other: int, parts: int) -> Any:
    """The length of the number at `at`, with a second one `other` further on unless that is 0."""
    a, c = sums[np.uintp(at)], sums[np.uintp(at + other)] if other else 0.0
    b = sums[np.uintp(at + 1)] if parts == 2 else 0.0
    d = sums[np.uintp(at + other + 1)] if parts == 2 and other else 0.0
    square = a * a + b * b + c * c + d * d
    if (1e-290 < square < 1e290) | (abs(a) + abs(b) + abs(c) + abs(d) == 0):
        return math.sqrt(square)
    return math.hypot(math.hypot(a, b), math.hypot(c, d))
