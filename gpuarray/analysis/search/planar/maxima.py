"""The maxima of a pattern's lobes, and which of them belong to one lobe."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...._backend import Array
from ...._core import slices, tuning
from ...._numerics import dot, join, length, polar_vectors, row_argmax, row_max, take, unit
from ....geometry._fit import Kind
from ..linear import ring_samples
from .grids import SamplingGrid, UvGrid, covering_grids
from .refine import refine_start
from .scan import ROUGH_FLOOR, CoarseScan, Seeds, voxels
from .space import BENT_CONE_SCATTER, SearchSpace

_RIPPLE = 1e-6  # of the power: a ridge that rises and falls by less in a cell is one lobe
_DIP = 2e-3  # of the power, or 0.01 dB: the least that parts two maxima beside a crease
_SAME_MAXIMUM_CELLS = 0.75  # two maxima closer than this are one
_MOST_LEVELS = 32  # each is 15 dB lower, so about eight reach the floor
_RIDGE_LINK_DISTANCE_CELLS = 2.6  # between neighbours on one ridge; other lobes are 4 away


class Maxima(NamedTuple):
    """A flat list of maxima. One lobe may have many: those of a ridge are a cell or so apart."""

    row: Array
    vectors: Array
    power: Array
    flat: Array
    """In how many directions the maximum is level: 1 on a ridge, 2 on a plateau."""
    anchor: Array
    """Where on its ridge the refinement arrived, before it followed any slight ripple."""
    along: Array
    """A step of one cell along a ridge."""


def refine(space: SearchSpace, row: Array, vectors: Array, *choices: Any) -> Maxima:
    """The maximum beside each direction. `choices` are the last fields of `Start`."""
    given = np.column_stack(np.broadcast_arrays(row, *vectors.T, *(choices or (0, 0, 0, 0, 1))))
    found = space.run(refine_start, given, 12, 100 if len(space.creases) else 4).reshape(-1, 4, 3)
    (at, anchor, along), (power, flat) = found[:, :3].swapaxes(0, 1), found[:, 3, :2].T
    space.has_failed[row[np.isnan(power)]] = True
    return Maxima(row, at, np.nan_to_num(power), flat, anchor, along)


def find_maxima(space: SearchSpace, rank: int) -> Maxima:
    """The maxima of the `rank` highest lobes of each row, of any as high, and perhaps of others.

    A rank of 0 asks for every lobe. A flat pattern has none.
    """
    if space.cones is not None:
        return _lobes_only(space, _refined(space, _on_cones(space, space.cones), space.floor, 0))
    grids, rows = covering_grids(space), np.arange(len(space.weights))
    # A small aperture's pattern can be too flat for single precision, and has little to gain.
    coarse = ROUGH_FLOOR * space.element_peak
    # Beside creases, the side lobe comes from the very samples that would give every lobe.
    is_creased = len(space.creases) > 0
    rough = rank > 0 and space.extent.max() > 2 and not is_creased
    scan = CoarseScan(space, coarse if rough else space.floor)
    level = scan.level
    found = _refined(space, scan.seeds(grids, rows, rank=rank, rough=rough), level, rank)
    # The samples only suggest a level: lower it until the lobes that are found agree.
    for _ in range(_MOST_LEVELS):
        top, last = _heights(space, found, rank)
        short = np.flatnonzero(np.maximum(last, space.floor) < level)
        if not short.size:
            break
        level[short] = np.maximum.reduce([last, space.floor, (level > coarse) * level / 30])[short]
        found = join([found, _refined(space, scan.seeds(grids, short), level, rank)])
    space.has_failed[short] = True

    if rank != 1:
        level[:] = np.maximum(last, space.floor)
        zoom = _zoom(space, grids[0], top / (space.floor if is_creased else level)) * (top > 0)
        factors = np.unique(zoom[zoom > 1])
        for factor, finer in [(x, scan.around(zoom == x, int(x))) for x in factors]:
            if finer:
                some = rows[zoom == factor]
                seeds = scan.seeds(finer, some, rough=rough and (last > coarse)[some].all())
                found = join([found, _refined(space, _unvisited(space, seeds, found), level, rank)])
    if space.mirror:  # only half of it was searched
        found = join([found, Maxima(*(x * space.mirror if x.ndim > 1 else x for x in found))])
    return _lobes_only(space, found)


def _on_cones(space: SearchSpace, cones: Array) -> Seeds:
    """Seeds where a straight line's element is highest on each of these cones."""
    count, parts = ring_samples(space.element), []
    row, which = np.nonzero(~np.isnan(cones))
    turns = np.arange(count)[:, None] * (2 * np.pi / count)
    for some in slices(max(len(row), 1), tuning.ELEMENT_VALUES_IN_CACHE / count):
        vectors = polar_vectors(np.arccos(cones[row[some], which[some]]), turns)
        ring = space.element_power(row[some], vectors)
        is_seed = (ring >= np.roll(ring, 1, axis=0)) & (ring >= np.roll(ring, -1, axis=0))
        turn, cone = np.nonzero(is_seed & (ring >= 0.9 * ring.max(axis=0)))
        parts.append(Seeds(row[some][cone], vectors[turn, cone], ring[turn, cone], turn >= 0))
    return join(parts)


def label_lobes(space: SearchSpace, maxima: Maxima) -> Array:
    """A number for each maximum, which is the same for those of one lobe."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    points, anchors = maxima.vectors * space.rate, maxima.anchor * space.rate
    if space.line_axis is not None:  # a cone is one lobe
        axis = space.line_axis[maxima.row] * space.rate.max()
        points, anchors = (dot(x, axis)[:, None] for x in (maxima.vectors, maxima.anchor))
    links = _pairs(maxima.row, points, _SAME_MAXIMUM_CELLS)
    if len(space.creases):  # there, maxima less than a cell apart can be two lobes
        a, b = maxima.vectors[links]
        apart = np.flatnonzero(length((b - a) * space.rate) > 1e-3)
        path = unit(a[apart] + np.linspace(0, 1, 33)[:, None, None] * (b - a)[apart])
        links = np.delete(links, apart[_has_dip(space, maxima.row[links[0, apart]], path, _DIP)], 1)
    if space.line_axis is not None and 0 < space.scatter.max() <= BENT_CONE_SCATTER:
        links = np.hstack([links, _on_one_cone(space, maxima, space.line_axis[maxima.row])])
    ridge = np.flatnonzero(maxima.flat)
    if ridge.size:
        a, b = ridge[_pairs(maxima.row[ridge], anchors[ridge], _RIDGE_LINK_DISTANCE_CELLS)]
        level = np.abs(maxima.power[a] - maxima.power[b]) <= 100 * _RIPPLE * maxima.power[a]
        links = np.hstack([links, [a[level], b[level]]])
    graph = coo_array((np.ones(links.shape[1]), tuple(links)), shape=(len(maxima.row),) * 2)
    return connected_components(graph, directed=False)[1]


def _on_one_cone(space: SearchSpace, maxima: Maxima, axis: Array) -> Array:
    """The pairs ``(2, K)`` of a bent line's maxima that are one lobe at different angles.

    Errors bend a cone, so its maxima lie at different θ from the axis. Two are on one cone if the
    pattern has no dip between those angles, on the meridian through the lower.
    """
    cosine = np.clip(dot(maxima.vectors, axis), -1, 1)
    order = np.lexsort((cosine, maxima.row))
    apart = np.diff(cosine[order])
    in_doubt = (apart * space.rate.max() > _SAME_MAXIMUM_CELLS) & (apart * length(space.extent) < 1)
    pairs = np.stack([order[:-1], order[1:]])[:, in_doubt & (np.diff(maxima.row[order]) == 0)]
    low, high = np.take_along_axis(pairs, maxima.power[pairs].argsort(axis=0), 0)
    side = unit(maxima.vectors[low] - cosine[low, None] * axis[low])
    share = np.linspace(0, 1, 17)[:, None] ** 2  # a shallow dip lies close to the lower
    theta = ((1 - share) * np.arccos(cosine[low]) + share * np.arccos(cosine[high]))[..., None]
    path = np.cos(theta) * axis[low] + np.sin(theta) * side
    return pairs[:, ~_has_dip(space, maxima.row[low], path, _RIPPLE)]


def _has_dip(space: SearchSpace, row: Array, path: Array, depth: float) -> Array:
    """Whether the power falls by that part and rises again, along each ``path (points, P, 3)``."""
    power = _anywhere(space, row, path)
    walls = np.minimum(np.maximum.accumulate(power), np.maximum.accumulate(power[::-1])[::-1])
    return (power < walls * (1 - depth)).any(axis=0)


def _anywhere(space: SearchSpace, row: Array, vectors: Array) -> Array:
    """The power, in the region or out of it."""
    return space.on_whole_sphere().read(row, vectors)[0]


def highest_other(maxima: Maxima, lobe: Array, main: Array) -> Array:
    """The power of each row's highest lobe but that of the maximum numbered `main`; 0 for none."""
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


def _refined(space: SearchSpace, seeds: Seeds, level: Array, rank: int) -> Maxima:
    """The maxima beside some seeds, but perhaps not those below their row's `level` or `rank`."""
    least = 0 if space.is_conformal else (level * (1 - space.slack))[seeds.row]  # kinks mislead
    # A first step must not leave a maximum that lies close to a crease.
    clearance = np.abs(seeds.vectors @ space.creases.T).min(axis=1, initial=1) * space.rate.max()
    radius = np.clip(clearance / 2, 0.003, 1)
    found = refine(space, *seeds[:2], _RIPPLE, ~seeds.sure, least, space.shortfall, radius)
    found = take(found, found.power > space.floor[found.row])
    if space.kind == Kind.LINE and not space.element.is_isotropic:
        found = take(found, _is_highest_on_cone(space, found))
    elif rank == 2 and space.line_axis is None:  # a line's main cone can hold lower maxima
        # Whatever is well below the top is another lobe, so the highest such will do.
        top = row_max(found.power, found.row, len(level))[found.row]
        lower = found.power * ((found.power < top / 2) & (found.flat < 2))
        found = take(found, found.power >= row_max(lower, found.row, len(level))[found.row])
    return found


def _is_highest_on_cone(space: SearchSpace, found: Maxima) -> Array:
    """Whether nothing else on each maximum's cone is higher, as a back lobe's front would be."""
    highest = np.zeros(len(found.row))
    read = partial(_anywhere, space) if space.cones is None else space.element_power
    x, y, z = found.vectors.T
    for turns in np.exp(2j * np.pi * np.arange(48).reshape(6, 8, 1) / 48):
        turned = (x + 1j * y) * turns
        ring = np.stack(np.broadcast_arrays(turned.real, turned.imag, z), axis=-1)
        highest = np.maximum(highest, read(found.row, ring).max(axis=0))
    return read(found.row, found.vectors) >= highest * (1 - 100 * _RIPPLE)


def _lobes_only(space: SearchSpace, found: Maxima) -> Maxima:
    """Without the plateaus, such as an element's floor, that lie below the peak."""
    top = row_max(found.power, found.row, len(space.weights))
    return take(found, (found.flat < 2) | (found.power >= top[found.row] * (1 - _RIPPLE)))


def _zoom(space: SearchSpace, grid: SamplingGrid, contrast: Array) -> Array:
    """How much finer than `grid` to sample the side lobes beside the main beam.

    The deeper the side lobes, the narrower those next to the beam. The narrowest are Chebyshev's:
    √(A² + 9/4) − √(A² + 1/4) of the usual width, where cosh πA is the ratio of the fields.
    Those of a few elements are narrower still, so side lobes below −35 dB always get a finer scan.
    """
    a = np.arccosh(np.sqrt(np.clip(contrast, 1, 1e12))) / np.pi
    width = np.hypot(a, 1.5) - np.hypot(a, 0.5)
    size = space.span[:2].max() if isinstance(grid, UvGrid) else space.span.max()
    step = min(grid.first.step, grid.second.step) if isinstance(grid, UvGrid) else grid.first.step
    return np.maximum(np.ceil(2.8 * max(size * step, 1e-3) / width), 1 + (contrast > 10**3.5))


def _unvisited(space: SearchSpace, seeds: Seeds, found: Maxima) -> Seeds:
    """The seeds of a scan, but for those that share a box of the `grain` with a known maximum."""
    known = len(found.row)
    points = np.concatenate([found.vectors, seeds.vectors]) / space.grain
    first = voxels(np.concatenate([found.row, seeds.row]), points)[0]
    return take(seeds, first[first >= known] - known)
