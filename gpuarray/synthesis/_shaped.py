"""Beams of a given shape."""

import math
from typing import Any

import numpy as np

from .. import _backend, _checks
from .._backend import Array, Backend
from ..directions import Directions, _as_directions
from ..elements import _as_element
from ..excitation import _line
from ..geometry import Geometry, _as_geometry
from ..patterns import pattern, steering_matrix
from ..theory._common import angle_deg
from ._shared import BYTES_PER_WEIGHT, require_visible, times


def woodward_lawson(
    geometry: Geometry, theta_deg: Any, field: Any, *, backend: str | None = None
) -> Array:
    """The weights of an equally spaced line whose array factor passes through N samples of `field`.

    Each sample, at cos θ = (m − (N − 1)/2) / Nd, gets a uniform beam of its own, which has nulls at
    all the others. Samples outside real space are zero. Beyond half-wave spacing they cover only
    |cos θ| < 1/2d, and the pattern repeats.

    Parameters
    ----------
    geometry
        An equally spaced line.
    theta_deg
        ``(T,)``, ascending from 0 to 180 at most: angles from the line's axis, whose sense is that
        of `gpuarray.end_fire`.
    field
        ``(*batch, T)``: the array factor wanted (not its power), with phase referred to the line's
        centre. It is linear between the angles, and zero outside them.

    Returns
    -------
    complex128 array, shape (*batch, N)

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.synthesis.woodward_lawson(ga.linear_array(5), [60, 120], [1, 1]).real.round(3)
    array([-0.124,  0.324,  0.6  ,  0.324, -0.124])
    """
    geometry = _as_geometry(geometry)
    table = _checks.real("theta_deg", theta_deg, host=True)
    if table.ndim != 1 or table.size < 2:
        raise ValueError(f"theta_deg must be a list of two or more angles, not shape {table.shape}")
    _checks.require("theta_deg", table, (table >= 0) & (table <= 180), "from 0 to 180")
    _checks.require("theta_deg", table, np.diff(table, prepend=-1) > 0, "ascending")
    field = _samples("field", field, table.shape)
    n, (spacing, places) = geometry.size, _equal_spacing(geometry)
    batch = _checks.broadcast(geometry=geometry.batch_shape, field=field.shape[:-1])

    m = np.arange(n) - (n - 1) / 2
    theta = angle_deg(np, m / (n * spacing))
    inside = abs(theta - np.clip(theta, table[0], table[-1])) < 1e-9  # false outside real space
    place = np.interp(np.where(inside, theta, 0), table, np.arange(table.size))
    below = np.minimum(place.astype(np.int64), table.size - 2)
    # These two factors move the FFT's origins to the middle sample and the middle element.
    before = inside * np.exp(1j * np.pi * ((n - 1) * np.arange(n) % (2 * n)) / n)
    after = np.exp(1j * np.pi * ((n - 1) * m % (2 * n)) / n) / n
    lower, upper = before * (below + 1 - place), before * (place - below)

    def block(field: Array, below: Array, lower: Array, upper: Array, places: Array) -> Array:
        def pick(rows: Array, index: Array) -> Array:
            return _backend.take_along_last(rows, be.asarray(index))

        wanted = be.asarray(field, complex)
        samples = pick(wanted, below) * be.asarray(lower)
        samples += pick(wanted, below + 1) * be.asarray(upper)
        return pick(be.fft(samples) * be.asarray(after), places)

    size = math.prod(batch) * n
    with _backend.select(
        backend,
        *(geometry, theta_deg, field),
        terms=40 * size,
        launches=30,
        copied=16 * (field.size + size) + 56 * below.size,
        serial=True,
    ) as be:
        be.require((*batch, n), complex)
        if not size:
            return be.deliver(be.xp.empty((*batch, n), complex))
        return _backend.split(
            be,
            block,
            batch,
            (field, field.shape[:-1]),
            *((x, geometry.batch_shape) for x in (below, lower, upper, places)),
            row_bytes=be.on_gpu * (BYTES_PER_WEIGHT * n + 32 * table.size),
            may_repeat=True,
        )


def least_squares(
    geometry: Geometry,
    directions: Directions,
    field: Any,
    *,
    importance: Any = None,
    regularization: Any = 0,
    element: Any = None,
    backend: str | None = None,
) -> Array:
    """The weights whose pattern is nearest to `field`, for any geometry.

    They minimise Σ q |F − field|² / Σ q + `regularization` × Σ|w|² over the directions, where q is
    `importance`. Among equally good weights they are the smallest.

    Parameters
    ----------
    geometry
        Any array.
    directions
        Where the pattern is fitted. It is free elsewhere, so sample every lobe a few times.
    field
        ``(*batch, *directions.shape)``: the field wanted (not its power), with phase referred to
        the origin.
    importance
        ``(*batch, *directions.shape)``, not negative. Zero leaves a direction free.
    regularization
        Not negative, and it broadcasts into the batch. About 1e-6 keeps a dense array from growing
        superdirective.
    element
        The elements' pattern, as for `gpuarray.pattern`.

    Returns
    -------
    complex128 array, shape (*batch, N)

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> theta = np.arange(181)
    >>> sector = abs(theta - 90) < 30
    >>> ga.synthesis.least_squares(ga.linear_array(5), ga.angles(theta), sector).real.round(2)
    array([0.03, 0.31, 0.5 , 0.31, 0.03])
    """
    geometry, directions = _as_geometry(geometry), _as_directions(directions)
    require_visible(directions)
    shape, count, n = directions.shape, directions.size, geometry.size
    if not count:
        raise ValueError(f"directions must hold at least one direction, not shape {shape}")
    wanted = _samples("field", field, shape)
    shares = np.full(count, 1 / count) if importance is None else _shares(importance, shape)
    damping = _checks.real("regularization", regularization, host=True)
    _checks.require("regularization", damping, damping >= 0, "zero or positive")
    element = None if element is None else _as_element(element)
    systems = {
        "geometry": geometry.batch_shape,
        "importance": shares.shape[:-1],
        "element": () if element is None else element.batch_shape,
    }
    batch = _checks.broadcast(**systems, field=wanted.shape[:-1], regularization=damping.shape)
    fits, size = _checks.broadcast(**systems), math.prod(batch) * n

    def block(wanted: Array, inverse: Array, left: Array, right: Array) -> Array:
        parts = times(be.asarray(wanted, complex), be.asarray(left))
        return times(parts * be.asarray(inverse), be.asarray(right))

    # The matrix is factored on the host on either backend, so that is no part of the choice.
    with _backend.select(
        backend,
        *(geometry, directions, field, importance, regularization, element),
        terms=size * (count + n) / 4,
        launches=4,
        copied=16 * (wanted.size + size + math.prod(fits) * (count + n) * n),
    ) as be:
        be.require((*batch, n), complex)
        if not size:
            return be.deliver(be.xp.empty((*batch, n), complex))
        Backend().require((*fits, 3, count, n), complex, "the matrix of the fit, with its factors")
        root = np.sqrt(shares)[..., None]
        left, gains, right = np.linalg.svd(
            root * _responses(geometry, directions, element), full_matrices=False
        )
        kept = gains > np.finfo(float).eps * max(count, n) * gains[..., :1]
        inverse = gains / np.where(kept, gains * gains + damping[..., None], np.inf)
        return _backend.split(
            be,
            block,
            batch,
            *((x, x.shape[:-1]) for x in (wanted, inverse)),
            *((x, x.shape[:-2]) for x in (root * left.conj(), right.conj())),
            row_bytes=be.on_gpu * 32 * (count + 2 * n + (count + n) * n * bool(fits)),
            may_repeat=True,
        )


def _responses(geometry: Geometry, directions: Directions, element: Any) -> Array:
    """Each element's field in each direction, ``(*batch, D, N)``, on the host."""
    geometry, element = geometry._moved(None), element and element._moved(None)
    listed = Directions(directions._moved(None).vectors.reshape(-1, 3))
    if element is None:
        return steering_matrix(geometry, listed, backend="numpy")
    patterns = element[..., None] if element.batch_shape else element
    fields = pattern(
        geometry[..., None], np.eye(geometry.size), listed, element=patterns, backend="numpy"
    )
    return fields.swapaxes(-1, -2)


def _samples(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Finite numbers ``(*batch, *shape)``, as ``(*batch, D)``."""
    array = _checks.numbers(name, value)
    lead = array.ndim - len(shape)
    if lead < 0 or array.shape[lead:] != shape:
        raise ValueError(
            f"{name} must have a value for each direction, so a shape that ends in {shape}, "
            f"not {array.shape}"
        )
    _checks.finite(name, array)
    return array.reshape(*array.shape[:lead], math.prod(shape))


def _shares(importance: Any, shape: tuple[int, ...]) -> Array:
    """The importance of each direction, ``(*batch, D)`` on the host, with a sum of 1."""
    values = _checks.real("importance", importance, host=True)
    _checks.require("importance", values, values >= 0, "zero or positive")
    values = _samples("importance", values, shape)
    total = values.sum(axis=-1)
    _checks.require("the sum of importance", total, total > 0, "positive")
    return values / total[..., None]


def _equal_spacing(geometry: Geometry) -> tuple[Array, Array]:
    """A line's spacing ``(*batch, 1)``, and each element's place along it ``(*batch, N)``."""
    _, offsets = _line(geometry)
    n, offsets = geometry.size, offsets - offsets.min(axis=-1, keepdims=True)
    length = offsets.max(axis=-1, keepdims=True)
    spacing = np.where(length > 0, length, 1.0) / max(n - 1, 1)
    miss = np.abs(np.sort(offsets) / spacing - np.arange(n)).max(initial=0)
    if miss > 1e-6:
        raise ValueError(
            f"geometry must be equally spaced, but an element is {miss:.2g} spacings out of "
            "place; least_squares takes any geometry"
        )
    return spacing, np.rint(offsets / spacing).astype(np.int64)
