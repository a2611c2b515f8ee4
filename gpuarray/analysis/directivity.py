"""Directivity, radiated power and beam solid angle, which depend on no grid."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, is_lazy, to_numpy, warn
from .._core import Options, bad_type, bad_value, broadcast, checks, named
from .._kernels.dots import any_exceeds
from .._model import ArrayModel
from ..directions import Directions, as_directions, hidden_of
from ..geometry._geometry import Geometry, frames_of, make_geometry, positions_of
from .power import mean_power, power_cost
from .search import find_peak, search_cost, warn_of_failures

__all__ = ["beam_solid_angle", "directivity", "radiated_power"]


_VALUE_BYTES = 64  # so that a block of the result, and a copy, take a quarter of the workspace


def directivity(
    geometry: Geometry,
    weights: Any = None,
    directions: Directions | None = None,
    *,
    element: Any = None,
    polarization: Any = None,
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
    polarization
        One component of a polarised element's field, as for `gpuarray.pattern`. That gives the
        partial directivity, whose integral is still of the total power.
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
    real = checks.precision(dtype, np.float64)
    if directions is not None:
        as_directions(directions)
    elif paired:
        raise bad_value("paired=True needs directions, one for each beam")
    array = _checked(geometry, weights, element, polarization, dask=True)
    options = Options(backend, memory_limit, threads, real, paired=paired)
    if is_lazy(weights):
        return array.lazily(_directivity, directions, options)
    return _directivity(array, directions, options)


def radiated_power(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    polarization: Any = None,
    dtype: DTypeLike | None = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
) -> Array:
    """The integral ∮ |F|² dΩ over the sphere, ``(*batch)``: 4π for one isotropic unit source.

    For isotropic elements it is 4π Σ_mn w_m conj(w_n) sin(x) / x, with x = 2π |r_m - r_n|. Other
    elements have a closed form too, or a quadrature that is sized from the aperture and split at
    their kinks. With a `polarization` it is the power in that component alone. The arguments are
    those of `directivity`.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> float((ga.radiated_power(ga.linear_array(3), [1, 2, 1]) / (4 * np.pi)).round(9))
    6.0
    """
    options = Options(backend, memory_limit, threads, checks.precision(dtype, np.float64))
    return power_integral(_checked(geometry, weights, element, polarization), options)


def beam_solid_angle(
    geometry: Geometry,
    weights: Any = None,
    *,
    element: Any = None,
    polarization: Any = None,
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
) -> Array:
    """Ω = ∮ |F|² dΩ / max |F|² = 4π / D, in steradians, ``(*batch)``.

    The arguments are those of `directivity`. With a `polarization`, D is the partial directivity.

    Examples
    --------
    >>> import gpuarray as ga
    >>> float(ga.beam_solid_angle(ga.linear_array(10)).round(6))
    1.256637
    """
    options = Options(backend, memory_limit, threads, float)
    return (
        4 * np.pi / _directivity(_checked(geometry, weights, element, polarization), None, options)
    )


def power_integral(array: ArrayModel, options: Options) -> Array:
    """`radiated_power` for a model. For the power of every component, pass ``array.whole()``."""

    def block(some: ArrayModel) -> Array:
        some = some if some.element_model.is_isotropic else some.without_dead()
        return mean_power(be, some, single=options.dtype == np.float32)

    with array.select(options, copied=8 * math.prod(array.batch), **power_cost(array)) as be:
        be.require(array.batch, options.dtype)
        checks.finite("weights", array.weights)
        return (4 * np.pi * array.split(be, block, array.batch)).astype(options.dtype, copy=False)


def _checked(
    geometry: Geometry, weights: Any, element: Any, polarization: Any, dask: bool = False
) -> ArrayModel:
    if isinstance(weights, Directions):
        raise bad_type("weights is a Directions; for uniform weights, pass directions= by name")
    return ArrayModel.checked(geometry, weights, element, polarization, dask=dask)


def _directivity(array: ArrayModel, directions: Directions | None, options: Options) -> Array:
    batch, shape, paired, real = array.batch, array.batch, options.paired, options.dtype
    if directions is None:
        cost, copied = search_cost(array, math.prod(batch), "peak"), 0
    else:
        shape = batch + directions.shape
        if paired:
            shape = broadcast(**{"the beams": batch, "directions": directions.shape})
            batch = (1,) * (len(shape) - len(batch)) + batch
        # Each phasor takes a term, and serves every row in a matrix product eight times as fast.
        arrays = math.prod(array.batches["geometry"])
        phasors = math.prod(shape) if paired else directions.size * arrays
        cost = {"terms": array.geometry.size * (phasors + math.prod(shape) / 8), "launches": 12}
        copied = 24 * directions.size
    cost = {name: cost[name] + more for name, more in power_cost(array).items()}

    has_silent = False

    def block(some: ArrayModel, towards: Directions | None) -> tuple[Array, Array]:
        nonlocal has_silent
        if towards is None or not some.element_model.is_isotropic:
            some = some.without_dead()
        some, squares = some.normalized(be, array)
        if towards is None:  # first, so that a search too large is refused before any integral
            peak = find_peak(be, some)[0]
        mean = mean_power(be, some.whole(), single=real == np.float32)
        is_silent = np.zeros((1,) * len(batch), bool)
        if mean.size and not float((mean + 0 * peak if towards is None else mean).min()) > 0:
            warn_of_failures(towards is None and np.isnan(to_numpy(peak)))
            is_silent, has_silent = np.array(to_numpy(mean <= 0), ndmin=len(batch)), True
            mean = be.xp.where(mean > 0, mean, np.nan)
        if towards is None:
            return (peak / mean).astype(real, copy=False), is_silent
        return _towards(be, some, squares, mean, towards, options), is_silent

    copied += 8 * math.prod(shape)
    with array.select(options, directions, copied=copied, **cost) as be:
        be.require(shape, real)
        towards = directions, directions.shape if directions is not None and paired else ()
        result, is_silent = array.split(be, block, batch, towards)
        if has_silent and (silent := np.count_nonzero(to_numpy(is_silent))):
            warn(
                f"{named('weights')} (or the element) are all zero in {silent} of "
                f"{math.prod(batch)} rows, or cancel everywhere; such rows radiate nothing and "
                "give NaN",
                RuntimeWarning,
            )
        return result


def _towards(
    be: Backend, array: ArrayModel, squares: Array, mean: Array, where: Directions, options: Options
) -> Array:
    """Deliver |F|² / mean, in blocks of the result. `squares` are Σ|w|²."""
    paired, real = options.paired, options.dtype
    after = (1,) * (0 if paired else len(where.shape))
    shape = np.broadcast_shapes(mean.shape + after, where.shape)
    if not math.prod(shape):
        return be.xp.empty(shape, real)
    # |F| does not depend on the origin, but its rounding does. And only the direct sum keeps
    # enough digits of a field that is the small difference of large terms.
    positions, frames = positions_of(array.geometry), frames_of(array.geometry)
    centred = make_geometry(positions - positions[..., :1, :], frames)
    array = ArrayModel(centred, array.weights, array.element)
    may_sum_directly = frames is None and not array.element_model.is_indexed
    method = "direct" if may_sum_directly and any_exceeds(be, 1e-3, squares, mean) else "auto"

    def block(some: ArrayModel, mean: Array, towards: Directions) -> Array:
        ratio = some.power(be, towards, paired=paired, method=method)
        ratio /= mean.reshape(mean.shape + after)
        if (hidden := hidden_of(towards)) is not None:
            ratio = be.xp.where(be.asarray(hidden), np.nan, ratio)
        return ratio.astype(real, copy=False)

    more = (mean, mean.shape + after), (where, where.shape)
    return array.split(
        be, block, shape, *more, row_bytes=_VALUE_BYTES, more_axes=len(after), longest_first=True
    )
