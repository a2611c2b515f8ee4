"""The weights of greatest directivity."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._backend import Array, Backend, any_true, moved, select, warn, warning_once
from .._core import Shape, bad_value, broadcast, checks, rows_of, split, tuning
from .._core.design import first
from .._model import ArrayModel
from .._numerics import find_edge
from ..analysis.power import mutual_power_matrix
from ..directions import Directions, as_directions, require_visible
from ..elements._model import ElementModel
from ..geometry._geometry import Geometry, flattened, frames_of, make_geometry
from ._large import DirectivitySolver, budget
from ._shared import (
    BYTES_PER_WEIGHT,
    DOUBTFUL_SHARE,
    NO_RADIATION,
    WEAK_GAIN,
    by_system,
    power,
    steering,
    times,
)

_LOADING_STEPS = 700  # operations on arrays, with the bisection for μ
_DARK = 1e-12  # an element's directivity that is zero but for rounding
_BYTES_PER_PAIR = 64  # G, its modes and the eigensolver's work
_BEYOND_DOUBLE = (
    "the greatest directivity of this geometry needs more than double precision, so these weights "
    "fall short of it; bound them, as with max_sensitivity=100"
)


def max_directivity(
    geometry: Geometry,
    directions: Directions,
    *,
    max_sensitivity: Any = None,
    element: Any = None,
    backend: str | None = None,
    memory_limit: float | None = None,
) -> Array:
    """The weights that give the greatest directivity towards each direction.

    They are (G + μI)⁻¹ times those of `gpuarray.steer`, where wᴴGw is the mean power over the
    sphere and μ ≥ 0 is the least that meets `max_sensitivity`.

    Parameters
    ----------
    geometry
        Any array.
    directions
        Where to point. Their shape broadcasts with the geometry's batch.
    max_sensitivity
        A bound on N Σ|w|² / |AF|², by which random errors raise the side-lobe floor more than
        they do for equal weights. 1 gives `gpuarray.steer`. It broadcasts into the batch. Without
        it, spacings under half a wavelength give weights that no hardware could hold.
    element
        One pattern, which all the elements share and face the same way with.
    memory_limit
        The workspace in bytes. An array whose matrix does not fit is solved by iteration. If that
        is too slow, the default of 256 MiB gives way, but a limit that you set is kept.

    Returns
    -------
    complex128 array, shape (*batch, N)
        Scaled so that AF = N in the direction.

    Warns
    -----
    UserWarning
        If the optimum is too superdirective for double precision to find, the element has no
        field in a direction, or the iteration does not converge.

    Examples
    --------
    >>> import gpuarray as ga
    >>> line = ga.linear_array(4, 0.1)
    >>> weights = ga.synthesis.max_directivity(line, ga.angles(0), max_sensitivity=[1, 10, 1e6])
    >>> ga.directivity(line, weights).round(1)
    array([ 1.7,  7.4, 15.5])
    """
    array, directions = ArrayModel.checked(geometry, None, element), as_directions(directions)
    bound = np.array(np.inf)
    if max_sensitivity is not None:
        bound = checks.real("max_sensitivity", max_sensitivity, host=True)
        checks.require("max_sensitivity", bound, bound >= 1, "at least 1, that of equal weights")
    n = geometry.size
    batch = broadcast(
        geometry=geometry.batch_shape, directions=directions.shape, max_sensitivity=bound.shape
    )
    noise = n * np.finfo(float).eps

    def block(
        geometry: Geometry, gains: Array, modes: Array, directions: Directions, bound: Array
    ) -> Array:
        gains = be.asarray(gains)
        parts = times(steering(be, geometry, directions), be.asarray(modes.conj(), complex))
        strengths = power(parts)
        if max_sensitivity is not None:
            gains = gains + _loading(be.xp, gains, strengths, be.asarray(bound))[..., None]
        shares = strengths / gains
        field = shares.sum(axis=-1, keepdims=True)
        doubtful = (shares * (gains < WEAK_GAIN * noise)).sum(axis=-1, keepdims=True)
        if any_true(doubtful > DOUBTFUL_SHARE * field):
            warn(_BEYOND_DOUBLE)
        return times(parts * (n / (gains * field)), be.asarray(modes.swapaxes(-1, -2), complex))

    # The modes are found on the host on either backend, so they are no part of the choice.
    size, arrays = math.prod(batch) * n, geometry.batch_shape
    steps = 20 if max_sensitivity is None else _LOADING_STEPS
    cost: dict[str, Any] = {"terms": size * (steps + n / 2), "launches": steps}
    cost["copied"] = 16 * size + 32 * math.prod(arrays) * n * n
    held = 1 if memory_limit is None else math.prod(arrays)  # only the default gives way to a batch
    host = select("numpy", memory_limit=memory_limit)
    modes_fit = budget.fits(host, _BYTES_PER_PAIR * held * n * n)
    is_shared = math.prod(batch) >= tuning.DESIGNS_PER_MODE * n * math.prod(arrays)
    if is_large := not (modes_fit and (n <= tuning.FEW_MODES or is_shared)):
        cost = budget.job_size(size, math.prod(arrays))
    values = geometry, directions, max_sensitivity, element
    with select(backend, *values, memory_limit=memory_limit, **cost) as be:
        be.require((*batch, n), complex)
        if not size:
            return be.deliver(be.xp.empty((*batch, n), complex))
        _check_one_pattern(array)
        if is_large:
            return be.deliver(_of_large_arrays(be, array, directions, bound, batch))
        Backend().require(
            (*array.batch, 8, n, n), float, "the matrix of mutual powers, with its modes"
        )
        matrix = mutual_power_matrix(array).conj().reshape(*array.batch, n, n)
        _check_lit(array.element_model, directions, matrix.flat[0].real)
        gains, modes = np.linalg.eigh(matrix)
        gains = np.maximum(gains / gains[..., -1:], noise)
        return split(
            be,
            block,
            batch,
            *((x, arrays) for x in (geometry, gains, modes)),
            (directions, directions.shape),
            (bound, bound.shape),
            row_bytes=n * (BYTES_PER_WEIGHT + 32 * n * bool(arrays)),
            may_repeat=True,
        )


def _of_large_arrays(
    be: Backend, array: ArrayModel, directions: Directions, bound: Array, batch: Shape
) -> Array:
    """The weights, on the host, without finding the modes."""
    require_visible(directions := moved(directions, None))
    vectors, aims = directions.vectors.reshape(-1, 3), rows_of(directions.shape, batch)
    bounds = np.broadcast_to(bound, batch).ravel()
    weights = np.empty((*batch, array.geometry.size), complex)

    def beams(positions: Array, rows: Array, some: slice) -> Array:
        return steering(be.host, make_geometry(positions), Directions(vectors[aims[rows[some]]]))

    def solve(be: Backend, positions: Array, rows: Array) -> None:
        solver = DirectivitySolver(be, positions, array.element_model)
        _check_lit(array.element_model, directions, solver.element_mean)
        for some, found in solver.solve(partial(beams, positions, rows), bounds[rows]):
            weights.reshape(len(bounds), -1)[rows[some]] = found
        if solver.is_doubtful:
            warn(_BEYOND_DOUBLE)

    systems = by_system(array.geometry.batch_shape, batch)
    with warning_once():
        for positions, (_, rows) in zip(flattened(array.geometry)[0], systems, strict=True):
            budget.with_room(be, solve, positions, rows)
    return weights


def _check_lit(element: ElementModel, directions: Directions, mean_power: float) -> None:
    """Warn of a direction in which no weights could give any field."""
    if not mean_power:
        raise bad_value(NO_RADIATION)
    if element.is_isotropic:
        return
    require_visible(directions := moved(directions, None))
    is_dark = element.power(directions.vectors) <= _DARK * mean_power
    if found := first(is_dark, directions.theta_deg, directions.phi_deg):
        warn(
            f"element has no field at theta_deg={found[0]:g}, phi_deg={found[1]:g}, so the "
            "directivity there is zero with these weights or any others"
        )


def _loading(xp: Any, gains: Array, strengths: Array, bound: Array) -> Array:
    """The least μ that meets the bound. Sensitivity falls to 1 as μ grows."""

    def meets(log_loading: Array) -> Array:
        loaded = gains + xp.exp(log_loading)[..., None]
        shares = strengths / loaded
        squares = gains.shape[-1] * (shares / loaded).sum(axis=-1)
        return (squares <= bound * xp.square(shares.sum(axis=-1))) & (bound > 1.0)

    batch = np.broadcast_shapes(strengths.shape[:-1], bound.shape)
    # Beside gains from 1e-16 to 1, these two ends are as good as infinity and zero.
    return xp.exp(find_edge(meets, xp.full(batch, 40.0), xp.full(batch, -80.0), tolerance=1e-11))


def _check_one_pattern(array: ArrayModel) -> None:
    is_turned = frames_of(array.geometry) is not None and not array.element_model.is_isotropic
    if array.batches["element"] or is_turned:
        raise bad_value(
            "element must be one pattern, and geometry must have no normals with it; pick one from "
            "a batch with element[i], or leave element out"
        )
