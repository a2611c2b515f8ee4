"""The tops of a pattern's lobes, and which of them belong to one lobe."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from ..._backend import Array
from ..._search import row_argmax, row_max
from .antenna import Antenna
from .charts import Chart, Disc, atlas
from .climb import climb
from .shape import Kind
from .survey import ROUGH_FLOOR, Seeds, Survey, voxels

_RIPPLE = 1e-6  # of the power: a ridge that rises and falls by less in a cell is one lobe
_SAME_TOP = 0.75  # cells between two tops that are one
_SAME_RIDGE = 2.6  # cells between neighbouring points of one ridge; other lobes are 4 away
_BYTES_PER_CLIMB = 2048


class Summits(NamedTuple):
    """A flat list of tops. One lobe may have many: those of a ridge are a cell or so apart."""

    row: Array
    vectors: Array
    power: Array
    flat: Array
    """In how many directions the top is level: 1 on a ridge, 2 on a plateau."""
    anchor: Array
    """Where on its ridge the climb arrived, before it followed any slight ripple."""

    def take(self, index: Array) -> Self:
        return type(self)(*(part[index] for part in self))

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        empty = np.empty(0, np.int64), np.empty((0, 3)), np.empty(0), np.empty(0), np.empty((0, 3))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


def find_summits(antenna: Antenna, rank: int) -> Summits:
    """The tops of the `rank` highest lobes of each row, of any as high, and perhaps of others.

    A rank of 0 asks for every lobe. A flat pattern has none.
    """
    charts, rows = atlas(antenna), np.arange(len(antenna.weights))
    # A small aperture's pattern can be too flat for single precision, and has little to gain.
    coarse = ROUGH_FLOOR * antenna.brightest
    rough = rank > 0 and antenna.extent.max() > 2
    lowest = coarse if rough else antenna.floor
    survey = Survey(antenna, charts, rows, lowest, rank=rank, rough=rough)
    found, level = _ascend(antenna, survey.seeds(), survey.level), survey.level
    while True:  # the samples only suggest a level: go lower until the lobes found bear it out
        top, last = _heights(antenna, found, rank)
        short = np.flatnonzero(np.maximum(last, antenna.floor) < level)
        if not short.size:
            break
        lower = np.maximum.reduce([last, antenna.floor, (level > coarse) * level / 30])
        level[short] = lower[short]
        seeds = Survey(antenna, charts, short, level).seeds()
        found = Summits.join([found, _ascend(antenna, seeds, level)])

    if rank != 1:
        last = np.maximum(last, antenna.floor)
        zoom = _zoom(antenna, charts[0], top / last) * (top > 0)
        for factor in np.unique(zoom[zoom > 1]):
            finer = survey.around(np.where(zoom == factor, 2.5 * last, np.inf), int(factor))
            if finer:
                some = rows[zoom == factor]
                shallow = rough and (last > coarse)[some].all()
                seeds = _unvisited(
                    antenna, Survey(antenna, finer, some, last, rough=shallow), found
                )
                found = Summits.join([found, _ascend(antenna, seeds, last)])
    return _lobes_only(antenna, found)


def label_lobes(antenna: Antenna, summits: Summits) -> Array:
    """A number for each top, which is the same for those of one lobe."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    rate = antenna.rate * ((0, 0, 1) if antenna.kind == Kind.LINE else 1)  # a cone is one lobe
    links = _pairs(summits.row, summits.vectors * rate, _SAME_TOP)
    ridge = np.flatnonzero(summits.flat)
    if ridge.size:
        a, b = ridge[_pairs(summits.row[ridge], summits.anchor[ridge] * rate, _SAME_RIDGE)]
        level = np.abs(summits.power[a] - summits.power[b]) <= 100 * _RIPPLE * summits.power[a]
        links = np.hstack([links, [a[level], b[level]]])
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(summits.row),) * 2)
    return connected_components(graph, directed=False)[1]


def highest_other(summits: Summits, lobe: Array, main: Array) -> Array:
    """The power of each row's highest lobe but that of the top numbered `main`; 0 for none."""
    other = lobe != lobe[main[summits.row]]
    return np.maximum(row_max(summits.power[other], summits.row[other], len(main)), 0)


def _pairs(row: Array, points: Array, reach: float) -> Array:
    """Enough pairs ``(2, K)`` to connect the points of a row that are within `reach`."""
    from scipy.spatial import KDTree

    first, cube = voxels(row, 10 * points)
    tree = KDTree(np.column_stack([points[first], 10.0 * row[first]]))
    near = first[tree.query_pairs(reach, output_type="ndarray").T]
    return np.hstack([near, [np.arange(len(row)), first[cube]]])


def _heights(antenna: Antenna, found: Summits, rank: int) -> tuple[Array, Array]:
    """The power of the highest lobe of each row, and of the lowest that is asked for."""
    count, lobes = len(antenna.weights), _lobes_only(antenna, found)
    top = np.maximum(row_max(lobes.power, lobes.row, count), 0)
    if rank < 2:
        return top, top * rank
    best = row_argmax(lobes.power, lobes.row, count)
    return top, highest_other(lobes, label_lobes(antenna, lobes), best)


def _ascend(antenna: Antenna, seeds: Seeds, level: Array) -> Summits:
    """The tops above some seeds, but perhaps not those below their row's `level`."""
    parts, step = [], max(64, antenna.budget // _BYTES_PER_CLIMB)
    for i in range(0, len(seeds.row), step):
        row, start, _, sure = (part[i : i + step] for part in seeds)
        least = None if antenna.conformal else level[row] * (1 - antenna.slack)  # kinks mislead
        anchor, power, flat = climb(antenna, row, start, level=_RIPPLE, spare=~sure, least=least)
        vectors, ridge = anchor.copy(), np.flatnonzero((flat > 0) & (power > 0))
        vectors[ridge], power[ridge], _ = climb(antenna, row[ridge], anchor[ridge])
        flat[_curled_edges(antenna, row, vectors)] = 2
        tops = Summits(row, vectors, power, flat, anchor).take(power > antenna.floor[row])
        if antenna.kind == Kind.LINE and antenna.element is not None:
            tops = tops.take(_tops_its_cone(antenna, tops))
        parts.append(tops)
    return Summits.join(parts)


def _curled_edges(antenna: Antenna, row: Array, vectors: Array) -> Array:
    """The tops that are only the skirt of some lobe, and so count as level ground.

    A true plane's pattern meets the horizon with no slope. The least error of height tilts it
    there, which curls up the foot of a skirt into a lobe some thousandths of a decibel high.
    """
    edge = np.flatnonzero((antenna.room(vectors) < 1e-9) & (antenna.scatter > 1e-12))
    patch = antenna.patch(vectors[edge])
    jet = antenna.jet(row[edge], patch, across=False).logarithm(*antenna.cells(patch))
    return edge[jet.s**2 < 2 * jet.ss * antenna.slack]


def _tops_its_cone(antenna: Antenna, tops: Summits) -> Array:
    """Whether nothing else on the cone of each top is higher, as a back lobe's front would be."""
    highest = np.zeros(len(tops.row))
    read = antenna.gain if antenna.is_straight else antenna.power
    x, y, z = tops.vectors.T
    for turns in np.exp(2j * np.pi * np.arange(48).reshape(6, 8, 1) / 48):
        turned = (x + 1j * y) * turns
        ring = np.stack(np.broadcast_arrays(turned.real, turned.imag, z), axis=-1)
        highest = np.maximum(highest, read(tops.row, ring).max(axis=0))
    return read(tops.row, tops.vectors) >= highest * (1 - 100 * _RIPPLE)


def _lobes_only(antenna: Antenna, found: Summits) -> Summits:
    """Without the plateaus, such as an element's floor, that lie below the peak."""
    top = row_max(found.power, found.row, len(antenna.weights))
    return found.take((found.flat < 2) | (found.power >= top[found.row] * (1 - _RIPPLE)))


def _zoom(antenna: Antenna, chart: Chart, contrast: Array) -> Array:
    """How much finer than `chart` the skirts of the main beam must be sampled.

    The deeper the side lobes, the narrower those next to the beam. The narrowest are Chebyshev's:
    √(A² + 9/4) − √(A² + 1/4) of the usual width, where cosh πA is the ratio of the fields.
    """
    a = np.arccosh(np.sqrt(np.clip(contrast, 1, 1e12))) / np.pi
    width = np.hypot(a, 1.5) - np.hypot(a, 0.5)
    size = antenna.span[:2].max() if isinstance(chart, Disc) else antenna.span.max()
    step = min(chart.first.step, chart.second.step) if isinstance(chart, Disc) else chart.first.step
    return np.ceil(2.8 * max(size * step, 1e-3) / width)


def _unvisited(antenna: Antenna, survey: Survey, found: Summits) -> Seeds:
    """The seeds of a survey, but for those that share a half cell with a known top."""
    seeds, known = survey.seeds(), len(found.row)
    points = np.concatenate([found.vectors, seeds.vectors]) * 2 * antenna.rate
    first = voxels(np.concatenate([found.row, seeds.row]), points)[0]
    return Seeds(*(part[first[first >= known] - known] for part in seeds))
