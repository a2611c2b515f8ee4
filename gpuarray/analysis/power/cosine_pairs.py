"""The pair sum of cosine elements that face different ways, as on a dome.

The part of K above its diagonal is made a band of rows at a time, and all the weights multiply it.
`lunes` gives any entry. On a sphere with radial normals, K is real and depends only on the angle
between two elements, so it is read from a table of that.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._backend import Array, Backend
from ..._core import slices
from ..._kernels.dots import row_dots
from ..._kernels.portable import (
    Doubles,
    PortableKernel,
    Strip,
    after,
    floor,
    is_compiled,
    picked,
    put,
    strip,
    strips,
    total,
    zero_strip,
)
from ..._kernels.strip_vectors import Vectors, at_least, at_most, difference
from ..._model import energy
from ..._numerics import length
from .angle_tables import TERMS, half_angle, interpolated, place_in, polynomials, sampled_angles
from .lunes import LuneTables, last_order, lune_tables, mutual_power

STRIP_REGISTERS = 2  # a recurrence waits for its own last step, so a CPU needs more of them at once
LARGEST_RADIUS = 2e4  # wavelengths; the coefficients of the recurrences then take 44 MB
_OFF_SPHERE = 1e-10  # wavelengths by which an element may miss a sphere that it counts as lying on
_WARP = 32
_FEW_PARTS = 8  # rows of real or imaginary parts, for which dot products are quick enough
_RUN, _PLAIN_RUN = 256, 8192  # entries in one item on a CPU, with Numba and without
_PAIR_NS, _ORDER_NS = 20.0, 0.5  # one core's time for a pair, and for each order of its series
_LOOK_UP_NS = 4.0  # and for a pair on a sphere

Bands = Iterator[tuple[slice, Array, Array | None]]
"""Some rows, and the real and imaginary parts of K there, from the first row's column on."""


def pair_sum(be: Backend, positions: Array, normals: Array, q: float, weights: Array) -> Array:
    """The means ``(B,)`` of one centred array, within `LARGEST_RADIUS`, with weights ``(B, N)``."""
    (beams, size), radius = weights.shape, _sphere_radius(positions, normals)
    height = max(1, min(size, be.workspace // (64 * size)))
    if radius is None:
        order = _neighbours_together(positions)
        bands = _bands(be, positions[order], normals[order], q, height, size)
    else:
        order, bands = np.arange(size), _sphere_bands(be, radius, normals, q, height)

    parts = weights.view(np.float64).reshape(beams, size, 2).transpose(2, 0, 1)
    parts = parts.take(be.asarray(order), axis=2)  # real, then imaginary
    flat, sums = parts.reshape(2 * beams, size), be.xp.zeros((2, beams))
    for rows, real, imag in bands:
        own, others = parts[..., rows], flat[:, rows.start :]
        sums += row_dots(be, own, _coupled(be, others, real).reshape(own.shape))
        if imag is not None:
            crossed = row_dots(be, own[::-1], _coupled(be, others, imag).reshape(own.shape))
            sums[0] += crossed[1] - crossed[0]
    return energy(be, weights) / (4 * q + 2) + 2 * (sums[0] + sums[1])


def _coupled(be: Backend, parts: Array, band: Array) -> Array:
    """``parts @ band.T``. A few rows are not worth BLAS's threads, which then spin beside ours."""
    is_few = not be.on_gpu and len(parts) <= _FEW_PARTS
    return np.vecdot(band[:, None], parts).T if is_few else parts @ band.T


def pair_ns(radius: float) -> float:
    """About one core's time for a pair of an array of this radius, without the sphere's table."""
    return _PAIR_NS + _ORDER_NS * last_order(2 * np.pi * abs(radius))


def _neighbours_together(positions: Array) -> Array:
    """The order of a k-d tree. A strip's pairs should be alike, as all wait for the longest."""
    order = index = np.arange(len(positions))
    for level in range((len(positions) - 1).bit_length(), 4, -1):
        points, group, starts = positions[order], index >> level, index[:: 1 << level]
        extents = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
        order = order[np.lexsort((points[index, extents.argmax(axis=1)[group]], group))]
    return order


# Any positions and normals


class LuneBand(NamedTuple):
    """The entries of a band as one flat list, so that a small array is a single strip in NumPy."""

    tables: LuneTables
    elements: Doubles  # 2π times the position, and the normal, from the first row's element on
    width: int
    entries: int
    run: int  # the entries of one item: whole warps, since the threads of one work in step
    counting: Doubles  # 0, 1, 2 and so on, for a run
    real: Doubles
    imag: Doubles


def _bands(
    be: Backend, positions: Array, normals: Array, q: float, height: int, stop: int
) -> Bands:
    """The rows before `stop`. Each band overwrites the one before."""
    size, radius = len(positions), length(positions).max()
    elements, tables = np.hstack([2 * np.pi * positions, normals]), lune_tables(q, 2 * radius)
    cost = pair_ns(radius)
    # However few the pairs, the interpreter takes as long over each order as for 500 of them.
    run = _RUN if is_compiled(be, cost * max(stop * size, 500)) else _PLAIN_RUN
    run = _WARP if be.on_gpu else min(run, -(-height * size // _WARP) * _WARP)
    counting, (real, imag) = np.arange(float(run)), be.xp.empty((2, height * size + run))
    for rows in slices(stop, height):
        width = size - rows.start
        entries = (rows.stop - rows.start) * width
        band = LuneBand(tables, elements[rows.start :], width, entries, run, counting, real, imag)
        fill_lunes(be, band, -(-entries // run), run * cost)
        yield rows, real[:entries].reshape(-1, width), imag[:entries].reshape(-1, width)


@PortableKernel
def fill_lunes(job: LuneBand, item: int) -> None:
    start, normals = item * job.run, after(job.elements, 3)
    for at in strips(0, job.run):
        entry = at_most(strip(job.counting, at, job.run) + start, job.entries - 1.0)
        row = floor((entry + 0.5) / job.width)
        column = entry - row * job.width
        is_above = at_most(at_least(column - row, 0.0), 1.0)
        real = imag = zero_strip()
        if total(is_above) > 0:
            k = difference(_gathered(job.elements, row), _gathered(job.elements, column))
            a, b = _gathered(normals, row), _gathered(normals, column)
            real, imag = mutual_power(job.tables, a, b, k)
        put(after(job.real, start), at, job.run, is_above * real)
        put(after(job.imag, start), at, job.run, is_above * imag)


def _gathered(elements: Doubles, index: Strip) -> Vectors:
    at = 6.0 * index
    x, y = picked(elements, at), picked(after(elements, 1), at)
    return Vectors(x, y, picked(after(elements, 2), at))


# A sphere


class SphereBand(NamedTuple):
    table: Doubles
    cells: int
    x: Doubles  # of the normals, from the first row's element on
    y: Doubles
    z: Doubles
    width: int
    real: Doubles


def _sphere_radius(positions: Array, normals: Array) -> float | None:
    """R, if each position is a centre plus R times its normal, and a table would save time.

    It is negative if the elements face inwards.
    """
    offsets, turns = positions - positions[0], normals - normals[0]
    radius = float((offsets * turns).sum() / max((turns * turns).sum(), 1e-300))
    if abs(radius) > LARGEST_RADIUS or abs(offsets - radius * turns).max() > _OFF_SPHERE:
        return None
    saved_ns = len(positions) ** 2 / 2 * (pair_ns(length(positions).max()) - _LOOK_UP_NS)
    return radius if TERMS * _cells(radius) * pair_ns(radius) < saved_ns else None


def _cells(radius: float) -> int:
    """So that the phase 4πR sin g changes by at most 0.3 radians across one."""
    return 256 + int(240 * abs(radius))


def _sphere_bands(be: Backend, radius: float, normals: Array, q: float, height: int) -> Bands:
    """The table is the first row of K for elements along a great circle."""
    size, cells = len(normals), _cells(radius)
    angles = 2 * np.append(0, sampled_angles(cells))
    circle = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    ((_, samples, _),) = _bands(be, radius * circle, circle, q, 1, 1)
    table = polynomials(samples[0, 1:].reshape(cells, TERMS))

    columns, real = normals.T.copy(), be.xp.empty(height * size)
    for rows in slices(size, height):
        (x, y, z), count, width = (
            columns[:, rows.start :],
            rows.stop - rows.start,
            size - rows.start,
        )
        fill_sphere(be, SphereBand(table, cells, x, y, z, width, real), count, width * _LOOK_UP_NS)
        yield rows, real[: count * width].reshape(count, width), None


@PortableKernel
def fill_sphere(job: SphereBand, row: int) -> None:
    out, zero, end = after(job.real, row * job.width), zero_strip(), job.width
    own = Vectors(zero + job.x[row], zero + job.y[row], zero + job.z[row])
    for at in strips(0, row + 1):
        put(out, at, row + 1, 0.0 * strip(job.x, at, row + 1))
    for at in strips(row + 1, end):
        other = Vectors(strip(job.x, at, end), strip(job.y, at, end), strip(job.z, at, end))
        cos_g, sin_g = half_angle(own, other)
        put(out, at, end, interpolated(job.table, place_in(job.cells, cos_g, sin_g)))
