"""Directivity, radiated power and beam solid angle, which depend on no grid."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .. import _backend
from .._backend import Array, Backend, any_true, to_numpy, warn
from .._core import checks, lazy
from .._core.batch import broadcast
from .._core.errors import named
from .._core.split import split
from .._kernels.dots import any_exceeds
from ..directions import Directions, as_directions, hidden_of
from ..elements import Element
from ..elements._argument import as_element
from ..elements._facing import warn_if_facing_along
from ..geometry import Geometry
from ..geometry._geometry import as_geometry, frames_of, make_geometry, positions_of
from ..patterns import power_pattern
from ._arguments import antenna, by_designs, near_unity
from .peak import find_peak, search_cost
from .power import mean_power, power_cost
from .power.pair_sums import energy, pattern_options

__all__ = ["beam_solid_angle", "directivity", "radiated_power"]

Shape = tuple[int, ...]

_BYTES_PER_VALUE = 64  # so that a block of the result, and a copy, take a quarter of the workspace


class _Designs(NamedTuple):
    """A block of the batch."""

    geometry: Geometry
    weights: Array
    """On the backend, and scaled so that their squares are safe."""
    element: Element
    energy: Array
    """Σ|w|²."""
    mean: Array
    """The mean power over the sphere, or NaN where there is none."""
    peak: Array
    """The highest power, or None if it is not wanted."""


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
    real = checks.precision(dtype, np.float64)
    if directions is not None:
        as_directions(directions)
    elif paired:
        raise ValueError("paired=True needs directions, one for each beam")
    if _backend.is_lazy(weights):
        warn_if_facing_along(as_geometry(geometry), element := as_element(element))
        return lazy.blockwise(
            partial(directivity, paired=paired, dtype=real), geometry, weights, directions, element,
            paired=paired, dtype=real, backend=backend, memory_limit=memory_limit, threads=threads,
        )  # fmt: skip
    be, weights, element, batch, shape = _begin(
        geometry, weights, element, backend, memory_limit, threads, directions, paired
    )

    def ratio(designs: _Designs, towards: Directions | None) -> Array:
        if towards is not None:
            return _towards(be, designs, towards, paired, real)
        return (designs.peak / designs.mean).astype(real, copy=False)

    with be:
        be.require(shape, real)
        if paired:
            batch = (1,) * (len(shape) - len(batch)) + batch
        towards = directions, directions.shape if directions is not None and paired else ()
        return _over_mean(
            be,
            ratio,
            batch,
            geometry,
            weights,
            element,
            towards,
            real=real,
            searched=directions is None,
        )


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
    real = checks.precision(dtype, np.float64)
    be, weights, element, batch, _ = _begin(
        geometry, weights, element, backend, memory_limit, threads, searched=False
    )

    def block(geometry: Geometry, weights: Array, element: Element) -> Array:
        return mean_power(be, geometry, be.asarray(weights), element, single=real == np.float32)

    with be:
        be.require(batch, real)
        checks.finite("weights", weights)
        mean = by_designs(be, block, batch, geometry, weights, element)
        return (4 * np.pi * mean).astype(real, copy=False)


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
    be, weights, element, batch, _ = _begin(
        geometry, weights, element, backend, memory_limit, threads
    )

    def solid_angle(designs: _Designs) -> Array:
        return 4 * np.pi * designs.mean / designs.peak

    with be:
        be.require(batch, np.float64)
        return _over_mean(be, solid_angle, batch, geometry, weights, element, real=np.float64)


def _begin(
    geometry: Geometry,
    weights: Any,
    element: Any,
    backend: str | None,
    memory_limit: float | None,
    threads: int | None,
    directions: Directions | None = None,
    paired: bool = False,
    *,
    searched: bool = True,
) -> tuple[Backend, Array, Element, Shape, Shape]:
    """Check the arguments and choose the backend. The shapes are the batch and the result's."""
    if isinstance(weights, Directions):
        raise TypeError("weights is a Directions; for uniform weights, pass directions= by name")
    weights, element, batch = antenna(geometry, weights, element)
    warn_if_facing_along(geometry, element, stacklevel=3)
    shape, rows, copied = batch, math.prod(batch), 16 * weights.size + positions_of(geometry).nbytes
    costs = [power_cost(geometry, element, rows)]
    if directions is not None:
        shape = batch + directions.shape
        if paired:
            shape = broadcast(**{"the beams": batch, "directions": directions.shape})
        # Each phasor takes a term, and serves every row in a matrix product eight times as fast.
        phasors = math.prod(shape) if paired else directions.size * math.prod(geometry.batch_shape)
        costs.append((geometry.size * (phasors + math.prod(shape) / 8), 12))
        copied += 24 * directions.size
    elif searched:
        costs.append(search_cost(geometry, element, rows, "peak"))
    terms, launches = map(sum, zip(*costs, strict=True))
    be = _backend.select(
        backend,
        *(geometry, weights, element, directions),
        terms=terms,
        launches=launches,
        copied=copied + 8 * math.prod(shape),
        threads=threads,
        memory_limit=memory_limit,
    )
    return be, weights, element, batch, shape


def _over_mean(
    be: Backend,
    function: Callable[..., Array],
    batch: Shape,
    geometry: Geometry,
    weights: Array,
    element: Element,
    *more: tuple[Any, Shape],
    real: DTypeLike,
    searched: bool = True,
) -> Array:
    """Deliver ``function(designs, *more)``, in blocks of the batch."""

    def block(geometry: Geometry, some: Array, element: Element, *more: Any) -> tuple[Array, Array]:
        some = be.asarray(some, complex if some.dtype.kind == "c" or be.on_gpu else float)
        with np.errstate(all="ignore"):
            squares = energy(be, some)
        if squares.size and not (float(squares.min()) > 1e-20 and float(squares.max()) < 1e20):
            if not math.isfinite(squares.max()):
                checks.finite("weights", weights)
            if any_true(((squares <= 1e-20) | (squares >= 1e20))[..., None] & (some != 0)):
                some = near_unity(some)
                squares = energy(be, some)
        # The search comes first, so that one too large is refused before any integral is taken.
        peak = find_peak(be, geometry, some, element)[0] if searched else None
        mean = mean_power(be, geometry, some, element, single=real == np.float32)
        is_silent = np.zeros((1,) * len(batch), bool)
        if mean.size and not float(mean.min()) > 0:
            is_silent = np.array(to_numpy(mean <= 0), ndmin=len(batch))
            mean = be.xp.where(mean > 0, mean, np.nan)
        return function(_Designs(geometry, some, element, squares, mean, peak), *more), is_silent

    result, is_silent = by_designs(be, block, batch, geometry, weights, element, *more)
    if silent := np.count_nonzero(to_numpy(is_silent)):
        warn(
            f"{named('weights')} (or the element) are all zero in {silent} of {math.prod(batch)} "
            "rows, or cancel everywhere; such rows radiate nothing and give NaN",
            RuntimeWarning,
        )
    return result


def _towards(
    be: Backend, designs: _Designs, directions: Directions, paired: bool, real: DTypeLike
) -> Array:
    """Deliver |F|² / mean, in blocks of the result."""
    geometry, weights, element, squares, mean, _ = designs
    after = (1,) * (0 if paired else len(directions.shape))
    shape = np.broadcast_shapes(mean.shape + after, directions.shape)
    if not math.prod(shape):
        return be.xp.empty(shape, real)
    # |F| does not depend on the origin, but its rounding does. And only the direct sum keeps
    # enough digits of a field that is the small difference of large terms.
    centred = make_geometry(
        positions_of(geometry) - positions_of(geometry)[..., :1, :], frames_of(geometry)
    )
    superdirective = frames_of(geometry) is None and any_exceeds(be, 1e-3, squares, mean)
    method = "direct" if superdirective else "auto"

    def block(
        geometry: Geometry, weights: Array, element: Element, mean: Array, towards: Directions
    ) -> Array:
        options = {"element": element, "paired": paired, "method": method, **pattern_options(be)}
        ratio = power_pattern(geometry, weights, towards, **options)
        ratio /= mean.reshape(mean.shape + after)
        if hidden_of(towards) is not None:
            ratio = be.xp.where(be.asarray(hidden_of(towards)), np.nan, ratio)
        return ratio.astype(real, copy=False)

    return split(
        be,
        block,
        shape,
        (centred, centred.batch_shape + after),
        (weights, weights.shape[:-1] + after),
        (element, element.batch_shape + after),
        (mean, mean.shape + after),
        (directions, directions.shape),
        row_bytes=_BYTES_PER_VALUE,
        longest_first=True,
    )
