"""Bicubic Hermite interpolation of a batch of tables on the sphere, in NumPy or in a kernel.

A direction's cell and weights are found once, for all the rows that are read towards it.

Near a pole E_theta and E_phi go as cos phi and sin phi, which a cubic follows only roughly, and
their total would depend on the side from which the pole is reached. So for two components, the
cubic's 1, phi, phi² and phi³ are replaced by 1, phi, cos phi and sin phi.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from .._backend import Array, Backend, CudaKernel, namespace
from .._core import Shape, chunks, fit, tuning
from .loading import Payback, has_numba
from .table_layout import TiledTable

_CUDA = CudaKernel("table", "table_field", ("double",))
_THREADS = 256  # as in table.cu
_MOST_SHARERS = 8  # threads for one direction: they read a tile's rows side by side
_MOST_ROWS_EACH = 32  # for one thread, so that many rows at few directions still fill a card
_PLAIN_CALL_NS, _PLAIN_DIRECTION_NS, _PLAIN_NUMBER_NS = 80e3, 120, 60
_payback = Payback()


def is_compiled(plain_ns: float) -> bool:
    """Whether to use a kernel for work on a table that would take NumPy this long."""
    return _payback.is_due(plain_ns) or (plain_ns > tuning.PLAIN_TABLE_NS and has_numba())


def table_field(table: TiledTable, rows: Array, vectors: Array, total: bool) -> Array:
    """The components ``(components, ...)`` of each of `rows` towards its vector, or their total.

    Rows and ``vectors (..., 3)`` broadcast. The table must be where the vectors are.
    """
    xp = namespace(vectors)
    rows = xp.asarray(rows, np.int64)
    order, shape, (sets, height, count) = _sorted_axes(rows.shape, vectors.shape[:-1])
    leading = () if total else table.nodes.shape[3:4]
    out = xp.empty((*(leading or (1,)), sets, height, count), float if total else table.nodes.dtype)
    if out.size:
        rows = _in_order(rows[..., None], order).reshape(sets, height)
        vectors = _in_order(vectors, order).reshape(sets, count, 3)
        (_on_cpu if xp is np else _on_gpu)(table, rows, vectors, total, out)
    back = (len(leading) + order.index(axis) for axis in range(len(order)))
    return out.reshape(leading + shape).transpose((*range(len(leading)), *back))


@lru_cache
def _sorted_axes(rows: Shape, vectors: Shape) -> tuple[Shape, Shape, Shape]:
    """Sort the axes: those along which both change, then only the rows, then only the vectors.

    Returns that order, the lengths in it, and the sizes of the three kinds.
    """
    shape = np.broadcast_shapes(rows, vectors)
    rows, vectors = ((1,) * (len(shape) - len(own)) + own for own in (rows, vectors))
    kinds = [0 if a == b else 1 if b == 1 else 2 for a, b in zip(rows, vectors, strict=True)]
    order = tuple(sorted(range(len(shape)), key=kinds.__getitem__))
    sizes = (math.prod(shape[i] for i in order if kinds[i] == kind) for kind in range(3))
    return order, tuple(shape[axis] for axis in order), tuple(sizes)


def _in_order(array: Array, order: Shape) -> Array:
    """An array with all but its last axis in this order, C-contiguous."""
    array = array.reshape((1,) * (len(order) + 1 - array.ndim) + array.shape)
    return namespace(array).ascontiguousarray(array.transpose((*order, len(order))))


# Each of these fills ``out (components or 1, sets, height, count)``: within a set, every one of
# ``rows (sets, height)`` towards every one of ``vectors (sets, count, 3)``.


def _on_gpu(table: TiledTable, rows: Array, vectors: Array, total: bool, out: Array) -> None:
    _, sets, height, count = out.shape
    sharers = min(_MOST_SHARERS, 1 << (height - 1).bit_length())
    band = sharers * _MOST_ROWS_EACH
    blocks = -(-sets * count * sharers // _THREADS) * -(-height // band)
    arrays = vectors, rows, *table[:4], table.nodes.view(np.float64), out.view(np.float64)
    layout = (
        *table.nodes.shape[1:4],
        table.nodes.shape[5].bit_length() - 1,
        table.nodes.itemsize // 8,
    )
    flags = table.turning, table.has_gaps, total
    sizes = sets, height, count, sharers, band
    _CUDA["double"](blocks, _THREADS, *arrays, *sizes, *layout, *flags, *table.bounds)


def _on_cpu(table: TiledTable, rows: Array, vectors: Array, total: bool, out: Array) -> None:
    be, (_, sets, height, count) = Backend.within_limits(), out.shape
    each_ns = _PLAIN_DIRECTION_NS + _PLAIN_NUMBER_NS * height * table.nodes.shape[3]
    if is_compiled(_PLAIN_CALL_NS + sets * count * each_ns):
        from . import table_cpu

        table_cpu.table_field(be, table, rows, vectors, total, out)
        return
    most = min(tuning.TABLE_VALUES_IN_CACHE, be.workspace / (8 * tuning.ELEMENT_VALUE_BYTES))
    shape = sets, count, height
    for some, directions, own in chunks(shape, fit(shape, most)):
        fields = _plain(table, rows[some, own, None], vectors[some, None, directions])
        out[:, some, own, directions] = np.hypot.reduce(abs(fields)) if total else fields


def _plain(table: TiledTable, rows: Array, vectors: Array) -> Array:
    _, height, width, components, _, lanes = table.nodes.shape
    low, high, start = table.bounds
    x, y, z = (vectors[..., axis] for axis in range(3))
    theta, phi = np.arctan2(np.sqrt(x * x + y * y), z), np.arctan2(y, x)
    if (on_pole := (x == 0) & (y == 0)).any():
        phi = np.where(on_pole, table.pole_phi.take(rows), phi)
    phi = (phi - start) % (2 * np.pi) + start
    i, down = hermite(table.theta, theta)
    j, across = hermite(table.phi, phi, table.turning)

    node = 4 * components * lanes
    corner = ((rows // lanes * height + i) * width + j) * node + rows % lanes
    places = corner + np.arange(0, node, lanes).reshape(-1, 4).T[..., None, None, None]
    value, numbers = 0.0, table.nodes.reshape(-1)
    for di, (of_value, of_slope) in enumerate(down):
        for dj, (a, b) in enumerate(across):
            f = numbers[(di * width + dj) * node :].take(places)
            value = value + of_value * (a * f[0] + b * f[1]) + of_slope * (a * f[2] + b * f[3])

    outside = (theta < low) | (theta > high)
    if table.has_gaps:
        for angle, cell in ((theta, i), (phi, j + (height - 1))):
            ends = table.gaps.reshape(-1, 2).take(rows * table.gaps.shape[1] + cell, 0)
            outside = outside | ((angle > ends[..., 0]) & (angle < ends[..., 1]))
    return np.where(outside, 0.0, value) if outside.any() else value


def hermite(knots: Array, x: Array, turning: bool = False) -> tuple[Array, Any]:
    """The cell of each x, and the weights of the value and the slope at each of its ends."""
    cell = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, knots.size - 2)
    left = knots.take(cell)
    width = knots.take(cell + 1) - left
    t = (x - left) / width
    if not turning:
        rise = t * t * (3 - 2 * t)
        bump = width * t * (1 - t)
        return cell, ((1 - rise, bump * (1 - t)), (rise, -bump * t))
    # About the middle of the cell, `even` and `odd` vanish at both ends, with a slope of 1 at the
    # first, and of -1 and 1 at the second.
    half, halves = width / 2, np.diff(knots) / 2
    u, sine, cosine = x - left - half, np.sin(halves).take(cell), np.cos(halves).take(cell)
    even = (np.cos(u) - cosine) / sine
    odd = (half * np.sin(u) - u * sine) / (half * cosine - sine)
    rise = t - odd / width
    return cell, ((1 - rise, (odd + even) / 2), (rise, (odd - even) / 2))
