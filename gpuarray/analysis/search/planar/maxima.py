"""The maxima_ of a pattern's lobes, and which of them belong to one lobe."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from ...._backend import Array
from ...._numerics.ragged import row_argmax, row_max
from ....geometry._fit import Kind
from .grids import SamplingGrid, UvGrid, covering_grids
from .refine import refine
from .scan import ROUGH_FLOOR, CoarseScan, Seeds, voxels
from .space import SearchSpace

_RIPPLE = 1e-6  # of the power: a ridge that rises and falls by less in a cell is one lobe
_SAME_MAXIMUM_CELLS = 0.75  # cells between two maxima_ that are one
_RIDGE_LINK_DISTANCE_CELLS = (
    2.6  # cells between neighbouring points of one ridge; other lobes are 4 away
)
_BYTES_PER_SEED = 2048


class Maxima(NamedTuple):
    """A flat list of maxima_. One lobe may have many: those of a ridge are a cell or so apart."""

    row: Array
    vectors: Array
    power: Array
    flat: Array
    """In how many directions the top is level: 1 on a ridge, 2 on a plateau."""
    anchor: Array
    """Where on its ridge the refine arrived, before it followed any slight ripple."""

    def take(self, index: Array) -> Self:
        return type(self)(*(part[index] for part in self))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        empty = np.empty(0, np.int64), np.empty((0, 3)), np.empty(0), np.empty(0), np.empty((0, 3))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


def find_maxima(space: SearchSpace, rank: int) -> Maxima:
    """The maxima_ of the `rank` highest lobes of each row, of any as high, and perhaps of others.

    A rank of 0 asks for every lobe. A flat pattern has none.
    """
    grids, rows = covering_grids(space), np.arange(len(space.weights))
    # A small aperture's pattern can be too flat for single precision, and has little to gain.
    coarse = ROUGH_FLOOR * space.element_peak
    rough = rank > 0 and space.extent.max() > 2
    lowest = coarse if rough else space.floor
    scan = CoarseScan(space, grids, rows, lowest, rank=rank, rough=rough)
    found, level = _refined(space, scan.seeds(), scan.level), scan.level
    while True:  # the samples only suggest a level: go lower until the lobes found bear it out
        top, last = _heights(space, found, rank)
        short = np.flatnonzero(np.maximum(last, space.floor) < level)
        if not short.size:
            break
        lower = np.maximum.reduce([last, space.floor, (level > coarse) * level / 30])
        level[short] = lower[short]
        seeds = CoarseScan(space, grids, short, level).seeds()
        found = Maxima.join([found, _refined(space, seeds, level)])

    if rank != 1:
        last = np.maximum(last, space.floor)
        zoom = _zoom(space, grids[0], top / last) * (top > 0)
        for factor in np.unique(zoom[zoom > 1]):
            finer = scan.around(np.where(zoom == factor, 2.5 * last, np.inf), int(factor))
            if finer:
                some = rows[zoom == factor]
                shallow = rough and (last > coarse)[some].all()
                seeds = _unvisited(
                    space, CoarseScan(space, finer, some, last, rough=shallow), found
                )
                found = Maxima.join([found, _refined(space, seeds, last)])
    return _lobes_only(space, found)


def label_lobes(space: SearchSpace, maxima: Maxima) -> Array:
    """A number for each top, which is the same for those of one lobe."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    rate = space.rate * ((0, 0, 1) if space.kind == Kind.LINE else 1)  # a cone is one lobe
    links = _pairs(maxima.row, maxima.vectors * rate, _SAME_MAXIMUM_CELLS)
    ridge = np.flatnonzero(maxima.flat)
    if ridge.size:
        a, b = ridge[
            _pairs(maxima.row[ridge], maxima.anchor[ridge] * rate, _RIDGE_LINK_DISTANCE_CELLS)
        ]
        level = np.abs(maxima.power[a] - maxima.power[b]) <= 100 * _RIPPLE * maxima.power[a]
        links = np.hstack([links, [a[level], b[level]]])
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(maxima.row),) * 2)
    return connected_components(graph, directed=False)[1]


def highest_other(maxima: Maxima, lobe: Array, main: Array) -> Array:
    """The power of each row's highest lobe but that of the top numbered `main`; 0 for none."""
    other = lobe != lobe[main[maxima.row]]
    return np.maximum(row_max(maxima.power[other], maxima.row[other], len(main)), 0)


def _pairs(row: Array, points: Array, reach: float) -> Array:
    """Enough pairs ``(2, K)`` to connect the points of a row that are within `reach`."""
    from scipy.spatial import KDTree

    first, cube = voxels(row, 10 * points)
    tree = KDTree(np.column_stack([points[first], 10.0 * row[first]]))
    near = first[tree.query_pairs(reach, output_type="ndarray").T]
    return np.hstack([near, [np.arange(len(row)), first[cube]]])


def _heights(space: SearchSpace, found: Maxima, rank: int) -> tuple[Array, Array]:
    """The power of the highest lobe of each row, and of the lowest that is asked for."""
    count, lobes = len(space.weights), _lobes_only(space, found)
    top = np.maximum(row_max(lobes.power, lobes.row, count), 0)
    if rank < 2:
        return top, top * rank
    best = row_argmax(lobes.power, lobes.row, count)
    return top, highest_other(lobes, label_lobes(space, lobes), best)


def _refined(space: SearchSpace, seeds: Seeds, level: Array) -> Maxima:
    """The maxima_ above some seeds, but perhaps not those below their row's `level`."""
    parts, step = [], max(64, space.workspace_bytes // _BYTES_PER_SEED)
    for i in range(0, len(seeds.row), step):
        row, start, _, sure = (part[i : i + step] for part in seeds)
        least = None if space.conformal else level[row] * (1 - space.slack)  # kinks mislead
        anchor, power, flat = refine(space, row, start, level=_RIPPLE, spare=~sure, least=least)
        vectors, ridge = anchor.copy(), np.flatnonzero((flat > 0) & (power > 0))
        vectors[ridge], power[ridge], _ = refine(space, row[ridge], anchor[ridge])
        flat[_made_by_height_errors(space, row, vectors)] = 2
        maxima_ = Maxima(row, vectors, power, flat, anchor).take(power > space.floor[row])
        if space.kind == Kind.LINE and space.element is not None:
            maxima_ = maxima_.take(_is_highest_on_cone(space, maxima_))
        parts.append(maxima_)
    return Maxima.join(parts)


def _made_by_height_errors(space: SearchSpace, row: Array, vectors: Array) -> Array:
    """The maxima_ that are only the skirt of some lobe, and so count as level ground.

    A true plane's pattern meets the horizon with no slope. The least error of height tilts it
    there, which curls up the foot of a skirt into a lobe some thousandths of a decibel high.
    """
    edge = np.flatnonzero((space.to_edge(vectors) < 1e-9) & (space.scatter > 1e-12))
    axes_at = space.axes_at(vectors[edge])
    derivatives = space.derivatives(row[edge], axes_at, across=False).logarithm(
        *space.cells(axes_at)
    )
    return edge[derivatives.s**2 < 2 * derivatives.ss * space.slack]


def _is_highest_on_cone(space: SearchSpace, maxima_: Maxima) -> Array:
    """Whether nothing else on the cone of each top is higher, as a back lobe's front would be."""
    highest = np.zeros(len(maxima_.row))
    read = space.gain if space.is_straight else space.power
    x, y, z = maxima_.vectors.T
    for turns in np.exp(2j * np.pi * np.arange(48).reshape(6, 8, 1) / 48):
        turned = (x + 1j * y) * turns
        ring = np.stack(np.broadcast_arrays(turned.real, turned.imag, z), axis=-1)
        highest = np.maximum(highest, read(maxima_.row, ring).max(axis=0))
    return read(maxima_.row, maxima_.vectors) >= highest * (1 - 100 * _RIPPLE)


def _lobes_only(space: SearchSpace, found: Maxima) -> Maxima:
    """Without the plateaus, such as an element's floor, that lie below the peak."""
    top = row_max(found.power, found.row, len(space.weights))
    return found.take((found.flat < 2) | (found.power >= top[found.row] * (1 - _RIPPLE)))


def _zoom(space: SearchSpace, grid: SamplingGrid, contrast: Array) -> Array:
    """How much finer than `grid` the skirts of the main beam must be sampled.

    The deeper the side lobes, the narrower those next to the beam. The narrowest are Chebyshev's:
    √(A² + 9/4) − √(A² + 1/4) of the usual width, where cosh πA is the ratio of the fields.
    """
    a = np.arccosh(np.sqrt(np.clip(contrast, 1, 1e12))) / np.pi
    width = np.hypot(a, 1.5) - np.hypot(a, 0.5)
    size = space.span[:2].max() if isinstance(grid, UvGrid) else space.span.max()
    step = min(grid.first.step, grid.second.step) if isinstance(grid, UvGrid) else grid.first.step
    return np.ceil(2.8 * max(size * step, 1e-3) / width)


def _unvisited(space: SearchSpace, scan: CoarseScan, found: Maxima) -> Seeds:
    """The seeds of a scan, but for those that share a half cell with a known top."""
    seeds, known = scan.seeds(), len(found.row)
    points = np.concatenate([found.vectors, seeds.vectors]) * 2 * space.rate
    first = voxels(np.concatenate([found.row, seeds.row]), points)[0]
    return Seeds(*(part[first[first >= known] - known] for part in seeds))
