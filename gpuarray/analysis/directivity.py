"""Directivity, radiated power and beam solid angle, which depend on no grid."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _backend, _checks, _lazy
from .._backend import Array, Backend, warn
from ..directions import Directions, _as_directions
from ..elements import Element
from ..geometry import Geometry
from ..geometry._geometry import _make
from ..patterns import pattern
from ._arguments import antenna
from .peak import find_peak
from .power import mean_power
from .power.forms import energy, pattern_options

__all__ = ["beam_solid_angle", "directivity", "radiated_power"]


def directivity(
    geometry: Geometry,
    weights: Any = None,
    directions: Directions | None = None,
    *,
    element: Any = None,
    paired: bool = False,
    dtype: DTypeLike | None = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
) -> Array:
    """The directivity D = 4π |F|² / ∮ |F|² dΩ, as a ratio, where F is element × array factor.

    The integral is over the whole sphere, and is exact: see `radiated_power`.

    Parameters
    ----------
    weights
        ``(*batch, N)``; uniform by default. An all-zero row gives NaN and a warning. A Dask
        array gives a lazy Dask result.
    directions
        Where to read it. By default, at the pattern's true peak, which is searched for.
    element
        One of `gpuarray.elements`, or a function of unit vectors. Isotropic by default.
    paired
        The directions broadcast into the batch, so that each beam is read in its own direction.
    dtype
        ``np.float32`` gives a float32 result, good to 1e-4, and lets the pair sum of a large
        irregular array run in single precision.

    Returns
    -------
    array
        ``(*batch, *directions.shape)``, or ``(*batch)`` at the peak or when paired.

    Warns
    -----
    RuntimeWarning
        If the weights are so superdirective that rounding limits the accuracy.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.directivity(ga.linear_array(10, [0.25, 0.5])).round(6)
    array([ 5.16601, 10.     ])
    >>> dipole = ga.elements.short_dipole()
    >>> ga.directivity(ga.linear_array(1), None, ga.angles([45, 90]), element=dipole).round(6)
    array([0.75, 1.5 ])
    """
    real = _checks.precision(dtype, np.float64)
    if directions is not None:
        _as_directions(directions)
    elif paired:
        raise ValueError("paired=True needs directions, one for each beam")
    if _backend.is_lazy(weights):
        return _lazy.blockwise(
            partial(directivity, paired=paired, dtype=real), geometry, weights, directions, element,
            paired=paired, dtype=real, backend=backend, memory_limit=memory_limit, threads=threads,
        )  # fmt: skip
    be, weights, element, batch = _begin(
        geometry, weights, element, directions, backend, memory_limit, threads
    )
    with be:
        shape = batch
        if directions is not None and paired:
            shape = _checks.broadcast(**{"the beams": batch, "directions": directions.shape})
        elif directions is not None:
            shape += directions.shape
        be.require(shape, real)
        weights, mean = _scaled_mean(be, geometry, weights, element, real == np.float32)
        if directions is None:
            peak, _ = find_peak(be, geometry, weights, element)
            return be.deliver((peak / mean).astype(real, copy=False))
        result = (np if be.to_host else be.xp).empty(shape, real)
        if result.size:
            for part, ratio in _towards(be, geometry, weights, element, directions, mean, paired):
                result[part] = be.deliver(ratio)
        return be.deliver(result)


def radiated_power(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    dtype: DTypeLike | None = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
) -> Array:
    """The integral ∮ |F|² dΩ over the sphere, ``(*batch)``: 4π for one isotropic unit source.

    For isotropic elements it is 4π Σ_mn w_m conj(w_n) sin(x) / x, with x = 2π |r_m - r_n|. Other
    elements have a closed form too, or a quadrature that is sized from the aperture and split at
    their kinks. The arguments are those of `directivity`.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> float((ga.radiated_power(ga.linear_array(3), [1, 2, 1]) / (4 * np.pi)).round(9))
    6.0
    """
    real = _checks.precision(dtype, np.float64)
    be, weights, element, batch = _begin(
        geometry, weights, element, None, backend, memory_limit, threads
    )
    with be:
        be.require(batch, real)
        _checks.finite("weights", weights)
        mean = mean_power(be, geometry, be.asarray(weights), element, single=real == np.float32)
        return be.deliver((4 * np.pi * mean).astype(real, copy=False))


def beam_solid_angle(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
) -> Array:
    """Ω = ∮ |F|² dΩ / max |F|² = 4π / D, in steradians, ``(*batch)``.

    The arguments are those of `directivity`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> float(ga.beam_solid_angle(ga.linear_array(10)).round(6))
    1.256637
    """
    be, weights, element, batch = _begin(
        geometry, weights, element, None, backend, memory_limit, threads
    )
    with be:
        be.require(batch, np.float64)
        weights, mean = _scaled_mean(be, geometry, weights, element, False)
        peak, _ = find_peak(be, geometry, weights, element)
        return be.deliver(4 * np.pi * mean / peak)


def _begin(
    geometry: Geometry,
    weights: Any,
    element: Any,
    directions: Directions | None,
    backend: str | None,
    memory_limit: float | None,
    threads: int | None,
) -> tuple[Backend, Array, Element, tuple[int, ...]]:
    """Check the shapes of the arguments, and choose the backend."""
    if isinstance(weights, Directions):
        raise TypeError("weights is a Directions; for uniform weights, pass directions= by name")
    weights, element, batch = antenna(geometry, weights, element)
    size = geometry.size
    terms = math.prod(batch) * size * (size + (100 if directions is None else directions.size))
    be = _backend.select(
        backend,
        geometry,
        weights,
        element,
        directions,
        terms=terms,
        threads=threads,
        memory_limit=memory_limit,
    )
    return be, weights, element, batch


def _scaled_mean(
    be: Backend, geometry: Geometry, weights: Array, element: Element, single: bool
) -> tuple[Array, Array]:
    """Weights on the backend whose squares are safe, and their mean power: NaN if there is none."""
    xp = be.xp
    weights = be.asarray(weights, complex if weights.dtype.kind == "c" or be.on_gpu else float)
    with np.errstate(all="ignore"):
        squares = energy(be, weights)
    if not ((squares > 1e-20) & (squares < 1e20)).all():
        _checks.finite("weights", weights)
        if (abs(weights[(squares <= 1e-20) | (squares >= 1e20)]) > 0).any():
            largest = abs(weights).max(axis=-1, keepdims=True)
            weights = weights * xp.exp2(-xp.ceil(xp.log2(xp.maximum(largest, 1e-300))))  # exact
    mean = mean_power(be, geometry, weights, element, single=single)
    if silent := int((mean <= 0).sum()):
        warn(
            f"weights (or the element) are all zero in {silent} of {mean.size} rows, or cancel "
            "everywhere; such rows radiate nothing and give NaN",
            RuntimeWarning,
        )
        mean = xp.where(mean > 0, mean, np.nan)
    return weights, mean


def _towards(
    be: Backend,
    geometry: Geometry,
    weights: Array,
    element: Element,
    directions: Directions,
    mean: Array,
    paired: bool,
) -> Iterator[tuple[Any, Array]]:
    """|F|² / mean, in parts of the result that leave room for their complex fields."""
    # |F| does not depend on the origin, but its rounding does. And only the direct sum keeps
    # enough digits of a field that is the small difference of large terms.
    centred = _make(geometry._host - geometry._host[..., :1, :], geometry._frames)
    superdirective = bool((energy(be, weights) > 1e3 * mean).any())
    method = "direct" if superdirective and geometry._frames is None else "auto"
    after = 0 if paired else len(directions.shape)
    shape = np.broadcast_shapes(mean.shape + (1,) * after, directions.shape)
    axis = int(np.argmax(shape)) - len(shape) if shape else -1  # the longest, from the end
    length = shape[axis] if shape else 1
    step = max(1, be.workspace * length // (64 * math.prod(shape)))

    def cut(x: Any, own: tuple[int, ...], axis: int, part: slice) -> Any:
        varies = step < length and 0 < -axis <= len(own) and own[axis] > 1
        return x[(slice(None),) * (len(own) + axis) + (part,)] if varies else x

    for start in range(0, length, step):
        part, in_batch = slice(start, start + step), axis + after
        towards = cut(directions, directions.shape, axis, part)
        field = pattern(
            cut(centred, centred.batch_shape, in_batch, part),
            cut(weights, weights.shape[:-1], in_batch, part),
            towards,
            element=cut(element, element.batch_shape, in_batch, part),
            paired=paired,
            method=method,
            **pattern_options(be),
        )
        below = cut(mean, mean.shape, in_batch, part)
        ratio = (field.real**2 + field.imag**2) / below.reshape(below.shape + (1,) * after)
        if towards._hidden is not None:
            ratio = be.xp.where(be.asarray(towards._hidden), np.nan, ratio)
        yield ((..., part) + (slice(None),) * (-axis - 1) if shape else ()), ratio
