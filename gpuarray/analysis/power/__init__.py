"""The mean of |F|² over the sphere: the denominator of directivity.

It is the pair sum Σ w_m conj(w_n) K(r_m - r_n), where K(d) is the mean of |E|² exp(j2π d·û).

- `aligned` chooses a method for elements that all face one way, and `turned`, with `lunes`, for
  those that don't.
- `mutual_power` has the closed forms of K, and `forms` the ways to take the pair sum.
- `rules` makes quadrature rules, from `survey` or `tables`, for the other elements and for weights
  that cancel in the pair sum.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._backend import Array, Backend, retry_smaller, warn
from ..._core.blocks import chunks
from ...elements import Element
from ...elements._argument import as_element
from ...elements._formulas import Dipole
from ...geometry import Geometry
from ...geometry._geometry import frames_of, positions_of
from .common_pattern import common_pattern_power
from .conformal import conformal_power
from .pair_sums import energy, joined

__all__ = ["mean_power", "power_cost"]

_LATTICE_TERMS = 30  # nanoseconds for one weight, in the padded FFT
_TYPICAL_NODES = 30_000  # of a quadrature, for an array some ten wavelengths across


def mean_power(
    be: Backend,
    geometry: Geometry,
    weights: Array,
    element: Element | None,
    *,
    single: bool = False,
) -> Array:
    """The mean of |F|² over the sphere, ``(*batch)``, on the backend.

    The weights are checked and on the backend. `single` lets the pair sum of an irregular array
    run in single precision. It warns of rows so superdirective that rounding limits the result.
    """
    element = as_element(element)
    batch = np.broadcast_shapes(geometry.batch_shape, weights.shape[:-1], element.batch_shape)
    if not math.prod(batch):
        return be.xp.empty(batch)
    mean, worst = retry_smaller(
        be, lambda: _by_blocks(be, geometry, weights, element, batch, single)
    )
    if worst > element._accuracy:
        warn(
            "these weights are so superdirective that their terms cancel almost to nothing: "
            f"rounding leaves the directivity uncertain by about {min(worst, 1):.0e} of itself",
            RuntimeWarning,
            size=worst,
        )
    return mean


def power_cost(geometry: Geometry, element: Element, rows: int) -> tuple[float, float]:
    """The `terms` and `launches` of `mean_power` for `select`, without planning it.

    The terms leave out what the host does on either backend: finding a lattice, Bessel functions
    and the nodes of a quadrature.
    """
    size, patterns = geometry.size, math.prod(element.batch_shape)
    arrays = math.prod(geometry.batch_shape)
    turned = frames_of(geometry) is not None and frames_of(geometry).shape[-3] > 1
    if turned and not element._isotropic:
        return 2.0 * size * _TYPICAL_NODES * (10 * arrays + rows / 8), 60 * arrays * patterns
    # The pair sum takes a nanosecond a pair for few rows, and a matrix product for many.
    terms = size * size * min(rows / 2, 10 * arrays + rows / 16)
    if terms > _LATTICE_TERMS * size * rows + 2e6 and _may_be_lattice(geometry):
        terms = _LATTICE_TERMS * size * rows
    return min(terms, size * _TYPICAL_NODES * rows) + size * rows, 10 * patterns


def _may_be_lattice(geometry: Geometry) -> bool:
    """Whether the first array has few distinct steps from one element to the next."""
    steps = np.diff(positions_of(geometry).reshape(-1, geometry.size, 3)[0, :256], axis=0)
    lengths = np.einsum("ij,ij->i", steps, steps).round(6)
    return 2 * np.unique(lengths).size <= lengths.size


def _by_blocks(
    be: Backend,
    geometry: Geometry,
    weights: Array,
    element: Element,
    batch: tuple[int, ...],
    single: bool,
) -> tuple[Array, float]:
    """The means ``(*batch)``, and the largest share of one that rounding may have spoilt."""
    size = geometry.size
    positions = positions_of(geometry).reshape(-1, size, 3)
    frames = None if element._isotropic else frames_of(geometry)
    if frames is not None:
        frames = frames.reshape(-1, *frames.shape[-3:])
    table = weights.reshape(-1, size)

    order, patterns, arrays, rows = _arrange(
        batch, element.batch_shape, geometry.batch_shape, weights.shape[:-1]
    )
    mean = be.xp.empty((len(patterns), arrays.shape[1], rows.shape[2]))
    worst = 0.0
    for k, pattern in enumerate(patterns):
        one = element._take(pattern)
        for groups, beams in _blocks(be, mean.shape[1], mean.shape[2], size):
            chosen = arrays[k, groups]
            block = _gather(be, table, rows[k, groups if rows.shape[1] > 1 else slice(1), beams])
            turns = None if frames is None else frames[chosen]
            part, spoilt = _block_power(be, positions[chosen], turns, block, one, single)
            if part.size == mean.size:
                mean = part
            else:
                mean[k, groups, beams] = part
            worst = max(worst, spoilt)

    arranged = mean.reshape([batch[axis] for axis in order])
    return be.asarray(arranged.transpose(np.argsort(order).tolist())), worst


def _arrange(
    batch: tuple[int, ...], *shapes: tuple[int, ...]
) -> tuple[list[int], Array, Array, Array]:
    """Sort the batch's axes into those of the element, then of the geometry, then the rest.

    Returns that order, and flat row numbers into the element ``(E,)``, the geometry ``(E, G)``
    and the weights ``(E, G or 1, B)``.
    """
    element, geometry, weights = ((1,) * (len(batch) - len(shape)) + shape for shape in shapes)
    kinds = [0 if e > 1 else 1 if g > 1 else 2 for e, g in zip(element, geometry, strict=True)]
    order = sorted(range(len(batch)), key=kinds.__getitem__)
    counts = [math.prod(n for n, k in zip(batch, kinds, strict=True) if k == i) for i in range(3)]

    def numbers(shape: tuple[int, ...]) -> Array:
        flat = np.arange(math.prod(shape)).reshape(shape)
        return np.broadcast_to(flat, batch).transpose(order).reshape(counts)

    shared = all(n == 1 for n, kind in zip(weights, kinds, strict=True) if kind == 1)
    rows = numbers(weights)[:, : 1 if shared else None]
    return order, numbers(element)[:, 0, 0], numbers(geometry)[..., 0], rows


def _blocks(be: Backend, groups: int, beams: int, size: int) -> Iterator[tuple[slice, ...]]:
    """Blocks of geometries and of their weights that each take a part of the workspace."""
    across = min(beams, max(1, be.workspace // (4 * 16 * size)))
    down = max(1, be.workspace // (4 * (16 * across + 256) * size))
    return chunks((groups, beams), (down, across))


def _gather(be: Backend, table: Array, rows: Array) -> Array:
    """These rows of the weights, as complex numbers, with no copy if they are consecutive."""
    flat = rows.ravel()
    if (np.diff(flat) == 1).all():
        chosen = table[flat[0] : flat[-1] + 1]
    else:
        chosen = table.take(be.asarray(flat), axis=0)
    return be.asarray(chosen, np.complex128).reshape(*rows.shape, -1)


def _block_power(
    be: Backend,
    positions: Array,
    frames: Array | None,
    weights: Array,
    element: Element,
    single: bool,
) -> tuple[Array, float]:
    """The same for one block of the batch, ``(G, B)``."""
    columns = np.ascontiguousarray(positions.swapaxes(1, 2))  # NumPy is slow along 3 items
    columns = (
        columns - (columns.max(axis=2, keepdims=True) + columns.min(axis=2, keepdims=True)) / 2
    )
    positions = columns.swapaxes(1, 2)
    if frames is None or _face_one_way(frames, element):
        local = positions if frames is None else positions @ frames[:, 0]
        return common_pattern_power(be, local, weights, element, energy(be, weights), single)
    parts = [
        conformal_power(be, positions[g], frames[g], weights[min(g, len(weights) - 1)], element)
        for g in range(len(positions))
    ]
    return joined([mean[None] for mean, _ in parts]), max(spoilt for _, spoilt in parts)


def _face_one_way(frames: Array, element: Element) -> bool:
    """Whether every element of each array has the same pattern, however they are turned."""
    marks = frames if element._axis is None else frames @ np.array(element._axis)[:, None]
    if isinstance(element, Dipole):  # the same from either end
        marks = marks * marks.swapaxes(-1, -2)
    return bool(abs(marks - marks[:, :1]).max() < 1e-14)
