"""The weights of greatest directivity."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._backend import Array, Backend, moved, select, to_numpy, warn, warning_once
from .._core import Shape, bad_value, broadcast, checks, rows_of, slices, split, tuning
from .._core.design import first
from .._engine import ElementFields, share_a_pattern
from .._model import ArrayModel
from ..analysis.power import mutual_power_matrix
from ..directions import Directions, as_directions, require_visible, with_given_axes
from ..geometry._geometry import Geometry, flattened, frames_of, make_geometry, positions_of
from ._large import DirectivitySolver, budget
from ._modes import best_beam, optimum, top_eigenpair
from ._shared import (
    BYTES_PER_WEIGHT,
    NO_RADIATION,
    by_system,
    component_signs,
    listed,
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
    polarization: Any = None,
    backend: str | None = None,
    memory_limit: float | None = None,
) -> Array:
    """The weights that give the greatest directivity towards each direction.

    They are (G + μI)⁻¹ times those of `gpuarray.steer`, where wᴴGw is the mean power over the
    sphere and μ ≥ 0 is the least that meets `max_sensitivity`. If the elements differ or face
    different ways, the conjugates of their own fields take the place of the steering weights.

    Parameters
    ----------
    geometry
        Any array.
    directions
        Where to point. Their shape broadcasts with the geometry's batch.
    max_sensitivity
        A bound on N Σ|w|² / |AF|², by which random errors raise the side-lobe floor more than
        they do for equal weights. 1 gives `gpuarray.steer`. It broadcasts into the batch. Without
        it, spacings under half a wavelength give weights that no hardware could hold. For
        unlike elements it bounds Σ|w|² / |F|² over its least possible value, and 1 gives the
        weights with the strongest field for their Σ|w|².
    element
        The elements' patterns, as for `gpuarray.directivity`. Its batch broadcasts too.
    polarization
        Maximises the partial directivity of this component. By default it is the total, in
        whichever polarisation gives the most. Like elements have the same optimum for all.
    memory_limit
        The workspace in bytes. An array whose matrix does not fit is solved by iteration. If that
        is too slow, the default of 256 MiB gives way, but a limit that you set is kept. Unlike
        elements always need room for one matrix and its modes, 64 N² bytes.

    Returns
    -------
    complex128 array, shape (*batch, N)
        Scaled so that AF = N in the direction. For unlike elements, |F| is √N times the most that
        weights with Σ|w|² = 1 can give, and a component that was asked for has phase 0.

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
    array = ArrayModel.checked(geometry, None, element, polarization)
    geometry, directions = array.geometry, as_directions(directions)
    bound = np.array(np.inf)
    if max_sensitivity is not None:
        bound = checks.real("max_sensitivity", max_sensitivity, host=True)
        checks.require("max_sensitivity", bound, bound >= 1, "at least 1, that of equal weights")
    batch = broadcast(**array.batches, directions=directions.shape, max_sensitivity=bound.shape)
    n, arrays = geometry.size, array.batch
    noise = n * np.finfo(float).eps
    read = ArrayModel(moved(geometry, None), array.weights, moved(array.element, None))
    are_alike = share_a_pattern(_whole(read).element_model, frames_of(geometry))

    def block(
        geometry: Geometry, gains: Array, modes: Array, directions: Directions, bound: Array
    ) -> Array:
        parts = times(steering(be, geometry, directions), be.asarray(modes.conj(), complex))
        limit = None if max_sensitivity is None else be.asarray(bound)
        parts, is_doubtful = optimum(be.xp, be.asarray(gains), parts, limit, noise)
        if is_doubtful:
            warn(_BEYOND_DOUBLE)
        return times(parts, be.asarray(modes.swapaxes(-1, -2), complex))

    # The modes are found on the host on either backend, so they are no part of the choice.
    size = math.prod(batch) * n
    steps = 20 if max_sensitivity is None else _LOADING_STEPS
    cost: dict[str, Any] = {"terms": size * (steps + n / 2), "launches": steps}
    cost["copied"] = 16 * size + 32 * math.prod(arrays) * n * n
    held = 1 if memory_limit is None else math.prod(arrays)  # only the default gives way to a batch
    host = select("numpy", memory_limit=memory_limit)
    modes_fit = budget.fits(host, _BYTES_PER_PAIR * held * n * n)
    is_shared = math.prod(batch) >= tuning.DESIGNS_PER_MODE * n * math.prod(arrays)
    is_large = not (modes_fit and (n <= tuning.FEW_MODES or is_shared))
    if not are_alike:
        cost["terms"], cost["launches"] = 3 * cost["terms"], 3 * steps * math.prod(arrays)
    elif is_large:
        cost = budget.job_size(size, math.prod(arrays))
    values = geometry, directions, max_sensitivity, element
    with select(backend, *values, memory_limit=memory_limit, **cost) as be, warning_once():
        be.require((*batch, n), complex)
        if not size:
            return be.deliver(be.xp.empty((*batch, n), complex))
        require_visible(directions)
        if not are_alike:
            weights = _one_by_one(be, _of_unlike_elements, read, directions, bound, batch)
            if (signs := component_signs(read, directions)) is not None:
                weights *= signs[..., None]
            return be.deliver(weights)
        if is_large:
            return be.deliver(_one_by_one(be, _of_large_array, read, directions, bound, batch))
        matrix = _mutual_powers(read)
        _check_lit(read, directions, matrix[..., 0, 0].real)
        gains, modes = np.linalg.eigh(matrix)
        gains = np.maximum(gains / gains[..., -1:], noise)
        return split(
            be,
            block,
            batch,
            (geometry, geometry.batch_shape),
            *((x, arrays) for x in (gains, modes)),
            (directions, directions.shape),
            (bound, bound.shape),
            row_bytes=n * (BYTES_PER_WEIGHT + 32 * n * bool(arrays)),
            may_repeat=True,
        )


def _one_by_one(
    be: Backend,
    solve: Callable[..., Iterator[tuple[slice, Array]]],
    array: ArrayModel,
    directions: Directions,
    bound: Array,
    batch: Shape,
) -> Array:
    """The weights, on the host, from what `solve` yields for each array of the batch in turn."""
    directions, aims = listed(directions), rows_of(directions.shape, batch)
    bounds = np.broadcast_to(bound, batch).ravel()
    weights = np.empty((len(bounds), array.geometry.size), complex)

    def fill(be: Backend, array: ArrayModel, rows: Array) -> None:
        for some, found in solve(be, array, directions[aims[rows]], bounds[rows]):
            weights[rows[some]] = found

    for box, rows in by_system(array.batch, batch):
        budget.with_room(be, fill, array[box], rows)
    return weights.reshape(*batch, -1)


def _of_large_array(
    be: Backend, array: ArrayModel, aims: Directions, bounds: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield rows and their weights, without finding the modes."""
    whole, geometry = _whole(array), make_geometry(flattened(array.geometry)[0][0])
    solver = DirectivitySolver(be, flattened(whole.geometry)[0][0], whole.element_model)
    _check_lit(array, aims, np.array(solver.element_mean))
    yield from solver.solve(lambda some: steering(be.host, geometry, aims[some]), bounds)
    if solver.is_doubtful:
        warn(_BEYOND_DOUBLE)


def _of_unlike_elements(
    be: Backend, array: ArrayModel, aims: Directions, bounds: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield rows and their weights, from the modes and each element's own field."""
    (positions,), frames = flattened(array.geometry)
    xp, n, geometry = be.xp, len(positions), make_geometry(positions)
    gains, modes = np.linalg.eigh(_mutual_powers(array).reshape(n, n))
    if not (mean_power := gains.mean()):
        raise bad_value(NO_RADIATION)
    # G has no negative eigenvalue, so one shows the size of its quadrature's errors.
    noise = max(n * np.finfo(float).eps, -gains[0] / gains[-1])
    gains, modes = be.asarray(np.maximum(gains / gains[-1], noise)), be.asarray(modes, complex)
    fields = ElementFields(be, array.element_model, frames, np.zeros(1, int), n)

    row_bytes = n * (4 * BYTES_PER_WEIGHT + tuning.ELEMENT_VALUE_BYTES)
    for some in slices(len(bounds), be.workspace / row_bytes):
        own = fields(slice(None), be.asarray(aims[some].vectors[None]))[:, 0].swapaxes(0, 1)
        own, is_dark = _scaled(xp, own.astype(complex), mean_power)
        _warn_if_dark(array, aims[some], to_numpy(is_dark))
        beams = own.conj() * steering(be, geometry, aims[some])[:, None]
        parts = times(beams.conj(), modes).conj()
        bound = be.asarray(bounds[some]) if np.isfinite(bounds[0]) else None
        parts = parts[:, 0] if parts.shape[1] == 1 else best_beam(xp, gains, parts, bound)
        parts, is_doubtful = optimum(xp, gains, parts, bound, noise)
        if is_doubtful:
            warn(_BEYOND_DOUBLE)
        yield some, to_numpy(times(parts, modes.T))


def _scaled(xp: Any, fields: Array, mean_power: float) -> tuple[Array, Array]:
    """Fields ``(designs, components, N)`` with a mean power of 1 in their strongest polarisation.

    Also which designs have no field. They get that of isotropic elements, so as to have weights.
    """
    if fields.shape[1] == 1:
        strongest = power(fields[:, 0]).mean(axis=-1)
    else:
        strongest, _ = top_eigenpair(xp, (fields[:, :, None] * fields.conj()[:, None]).mean(-1))
    is_dark = strongest <= _DARK * mean_power
    size = xp.sqrt(xp.where(is_dark, 1.0, strongest))[:, None, None]
    return xp.where(is_dark[:, None, None], fields.shape[1] ** -0.5, fields / size), is_dark


def _whole(array: ArrayModel) -> ArrayModel:
    """The array whose power divides a directivity. Like elements are put in their own axes."""
    array = array.whole()
    geometry, element, model = array.geometry, array.element, array.element_model
    frames = frames_of(geometry)
    if frames is not None and share_a_pattern(model, frames):
        turn = np.eye(3) if model.is_isotropic else frames[..., 0, :, :]
        geometry = make_geometry(positions_of(geometry) @ turn)
    return ArrayModel(geometry, array.weights, element)


def _mutual_powers(array: ArrayModel) -> Array:
    """G, ``(*batch, N, N)``, on the host."""
    whole, n = _whole(array), array.geometry.size
    Backend().require((*array.batch, 8, n, n), float, "the matrix of mutual powers, with its modes")
    each = [whole]
    if whole.element_model.rows > 1:
        each = [whole[box] for box, _ in by_system(array.batch, array.batch)]
    return np.concatenate(list(map(mutual_power_matrix, each))).conj().reshape(*array.batch, n, n)


def _check_lit(array: ArrayModel, directions: Directions, mean_power: Array) -> None:
    """Warn of a direction in which like elements, of this mean power, have no field."""
    if not mean_power.all():
        raise bad_value(NO_RADIATION)
    if array.element_model.is_isotropic:
        return
    directions, patterns = moved(directions, None), array.batches["element"]
    vectors = with_given_axes(directions)[0].vectors
    if (frames := frames_of(array.geometry)) is not None:
        vectors = np.einsum("...i,...ij->...j", vectors, frames[..., 0, :, :])
    own = array.element_model.power(vectors, rows_of(patterns).reshape(patterns))
    _warn_if_dark(array, directions, own <= _DARK * mean_power)


def _warn_if_dark(array: ArrayModel, directions: Directions, is_dark: Array) -> None:
    if found := first(is_dark, directions.theta_deg, directions.phi_deg):
        reading = array.element_model.reading
        what = "field of that polarization" if reading and reading.jones else "field"
        warn(
            f"element has no {what} at theta_deg={found[0]:g}, phi_deg={found[1]:g}, so the "
            "directivity there is zero with these weights or any others"
        )
