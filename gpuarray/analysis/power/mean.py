"""The mean power of a batch, a block of geometries at a time."""

import math
from functools import partial

import numpy as np

from ..._backend import Array, Backend, retry_smaller, warn
from ..._core import Batch, TooLargeError, chunks, slices
from ..._engine import share_a_pattern
from ..._model import ArrayModel, energy
from ..._numerics import midpoint
from ...elements._model import ElementModel
from ...geometry._geometry import flattened, make_geometry
from ...geometry._glance import glance_at
from .common_pattern import common_pattern_matrix, common_pattern_power
from .conformal import conformal_matrix, conformal_power
from .cosine_pairs import pair_ns
from .pair_sums import joined

_LATTICE_NS = 30  # for one weight, in the padded FFT
_TYPICAL_NODES = 30_000  # of a quadrature, for an array some ten wavelengths across


def mean_power(
    be: Backend, array: ArrayModel, *, single: bool = False, may_be_nan: bool = False
) -> Array:
    """The mean of |F|² over the sphere, ``(*batch)``, on the backend.

    `single` lets the pair sum of an irregular array run in single precision. With `may_be_nan`, an
    aperture too large to integrate gives NaN and a warning, in place of an error.
    """
    if 0 in array.batch:
        return be.xp.empty(array.batch)
    of_one_pattern = partial(_of_one_pattern, be, single, may_be_nan)
    if array.element_model.rows == 1:
        return retry_smaller(be, partial(of_one_pattern, array))
    mean, patterns = be.xp.empty(array.batch), array.batches["element"]
    patterns = (1,) * (mean.ndim - len(patterns)) + patterns
    steps = tuple(1 if own > 1 else n for own, n in zip(patterns, array.batch, strict=True))
    for box in chunks(array.batch, steps):
        mean[box] = retry_smaller(be, partial(of_one_pattern, array[box]))
    return mean


def mutual_power_matrix(array: ArrayModel) -> Array:
    """K_mn of the whole field, ``(G, N, N)`` on the host, for an element with no batch.

    The mean power is Σ w_m conj(w_n) K_mn.
    """
    array = array.whole()
    (positions, frames), element = flattened(array.geometry), array.element_model
    positions = positions - positions.mean(axis=1, keepdims=True)
    if _face_one_way(frames, element):
        local = positions if frames is None or element.is_isotropic else positions @ frames[:, 0]
        return common_pattern_matrix(local, element)
    arrays = (
        ArrayModel(one, np.ones(1), array.element) for one in make_geometry(positions, frames)
    )
    return np.stack([conformal_matrix(Backend.within_limits(), one) for one in arrays])


def power_cost(array: ArrayModel) -> dict[str, float]:
    """The `terms` and `launches` of `mean_power` for `select`, without planning it.

    The terms leave out what the host does on either backend: finding a lattice, Bessel functions
    and the nodes of a quadrature.
    """
    (positions, frames), element = flattened(array.geometry), array.element_model
    (arrays, size, _), rows = positions.shape, math.prod(array.batch)
    if frames is not None and frames.shape[1] > 1 and not element.is_isotropic:
        if element.exponent is not None:
            each = arrays * pair_ns(float(np.ptp(positions[0], axis=0).max()) / 2) + rows / 4
            return {"terms": size * size / 2 * each, "launches": 25 * arrays}
        terms = 2.0 * size * _TYPICAL_NODES * (10 * arrays + rows / 8)
        return {"terms": terms, "launches": 60 * arrays * element.rows}
    # The pair sum takes a nanosecond a pair for few rows, and a matrix product for many.
    terms = size * size * min(rows / 2, 10 * arrays + rows / 16)
    if terms > _LATTICE_NS * size * rows + 2e6 and glance_at(positions[0]).is_regular:
        terms = _LATTICE_NS * size * rows
    terms = min(terms, size * _TYPICAL_NODES * rows) + size * rows
    return {"terms": terms, "launches": 10 * element.rows}


def _of_one_pattern(be: Backend, single: bool, may_be_nan: bool, array: ArrayModel) -> Array:
    batch, size = Batch(array.batch, array.batches["geometry"]), array.geometry.size
    # The weights of a block, and its geometries, each take a part of the workspace.
    across = min(batch.rows, max(1, be.workspace // (64 * size)))
    down = be.workspace // (4 * (16 * across + 256) * size)
    waiting, mean = list(chunks((batch.groups, batch.rows), (down, across))), None
    while waiting:
        groups, rows = waiting.pop()
        weights = be.asarray(batch.take(array.weights, groups, rows), complex)
        try:
            part = _of_block(be, array, groups, weights, single)
        except TooLargeError as error:
            if not may_be_nan:
                raise
            if groups.stop - groups.start > 1:  # the others may be small enough
                waiting += [(one, rows) for one in slices(groups.stop, 1, groups.start)]
                continue
            warn(f"the directivity is NaN, since {error}", RuntimeWarning)
            part = be.xp.full(weights.shape[:2], np.nan)
        if mean is None:
            mean = be.xp.empty((batch.groups, batch.rows)) if waiting else part
        if mean is not part:
            mean[groups, rows] = part
    return be.asarray(batch.restored(mean))


def _of_block(be: Backend, array: ArrayModel, groups: slice, weights: Array, single: bool) -> Array:
    """The means ``(G, B)`` of some geometries, with weights ``(G or 1, B, N)``."""
    positions, frames = flattened(array.geometry)
    frames = None if frames is None else frames[groups]
    columns = np.ascontiguousarray(positions[groups].swapaxes(1, 2))  # NumPy is slow along 3 items
    positions, element = (columns - midpoint(columns)).swapaxes(1, 2), array.element_model
    if _face_one_way(frames, element):
        local = positions if frames is None or element.is_isotropic else positions @ frames[:, 0]
        return common_pattern_power(be, local, weights, element, energy(be, weights), single)
    each = enumerate(make_geometry(positions, frames))
    arrays = (ArrayModel(one, weights[g % len(weights)], array.element) for g, one in each)
    return joined([conformal_power(be, one)[None] for one in arrays])


def _face_one_way(frames: Array | None, element: ElementModel) -> bool:
    """Whether every element of each array has the same pattern, however they are rolled."""
    if frames is not None and element.axis is not None:
        frames = frames @ np.array(element.axis)[:, None]
        frames = frames * frames.swapaxes(-1, -2) if element.is_even else frames
    return share_a_pattern(element, frames, 1e-14)
