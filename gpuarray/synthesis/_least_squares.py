"""A shaped beam from any array, by fitting it."""

import math
from typing import Any

import numpy as np

from .._backend import (
    Array,
    Backend,
    beside,
    moved,
    namespace,
    select,
    to_numpy,
    warn,
    warning_once,
)
from .._core import Shape, bad_value, broadcast, checks, cut, rows_of, slices, split, tuning
from .._core.design import check_not_zero, largest
from .._model import ArrayModel
from ..directions import Directions, as_directions, require_visible
from ..geometry import Geometry
from ..patterns import steering_matrix
from ._large import FitSolver, budget
from ._shared import (
    LOST_FIELD,
    NOISE_FIELD,
    by_system,
    component_signs,
    listed,
    per_direction,
    power,
    times,
)

_BYTES_PER_RESPONSE = 64  # the matrix, its copies and its left singular vectors
_NO_FIELD = "field is zero in every direction that has any importance"


def least_squares(
    geometry: Geometry,
    directions: Directions,
    field: Any,
    *,
    importance: Any = None,
    regularization: Any = 0,
    element: Any = None,
    polarization: Any = None,
    backend: str | None = None,
    memory_limit: float | None = None,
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
        Not negative, and it broadcasts into the batch. About 1e-3 keeps a dense array from growing
        superdirective.
    element
        The elements' pattern, as for `gpuarray.pattern`.
    polarization
        The component that `field` is, as for `gpuarray.pattern`; the other is left free. Without
        it, the elements' fields are added as scalars.
    memory_limit
        The workspace in bytes, as for `max_directivity`.

    Returns
    -------
    complex128 array, shape (*batch, N)

    Raises
    ------
    ValueError
        If the array can make no part of `field`.

    Warns
    -----
    UserWarning
        If the pattern is on average over 6 dB under `field`, where that is not zero; if the
        weights are so large that it must have a higher beam elsewhere, or be superdirective; or if
        the iteration does not converge.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> theta = np.arange(181)
    >>> sector = abs(theta - 90) < 30
    >>> ga.synthesis.least_squares(ga.linear_array(5), ga.angles(theta), sector).real.round(2)
    array([0.03, 0.31, 0.5 , 0.31, 0.03])
    """
    array = ArrayModel.checked(geometry, None, element, polarization).as_scalar()
    require_visible(directions := as_directions(directions))
    shape, count, n = directions.shape, directions.size, geometry.size
    if not count:
        raise bad_value(f"directions must hold at least one direction, not shape {shape}")
    wanted = per_direction("field", field, shape)
    if (signs := component_signs(array, directions)) is not None:
        with beside(wanted):
            wanted = wanted * namespace(wanted).asarray(signs.ravel())
    shares = np.full(count, 1 / count) if importance is None else _shares(importance, shape)
    damping = checks.real("regularization", regularization, host=True)
    checks.require("regularization", damping, damping >= 0, "zero or positive")
    systems = array.batches | {"importance": shares.shape[:-1]}
    batch = broadcast(**systems, field=wanted.shape[:-1], regularization=damping.shape)
    fits, size = broadcast(**systems), math.prod(batch) * n

    def block(
        wanted: Array,
        root: Array,
        inverse: Array,
        passed: Array,
        element_rms: Array,
        left: Array,
        right: Array,
    ) -> tuple[Array, Array]:
        wanted = be.asarray(wanted, complex)
        weighted = wanted * be.asarray(root)
        parts = times(weighted, be.asarray(left))
        weights = times(parts * be.asarray(inverse), be.asarray(right))
        # The fit keeps the fractions `passed` of the parts, so its mean needs no pattern.
        is_zero, scale = _peaks(be.xp, weighted)
        reached = (power(parts / scale) * be.asarray(passed)).sum(axis=-1)
        _check_fit(be.xp, power(weighted / scale).sum(axis=-1), reached)
        _check_size(weights * be.asarray(element_rms) / _peaks(be.xp, wanted)[1])
        return weights, be.xp.broadcast_to(is_zero, reached.shape).copy()

    # The matrix is factored on the host on either backend, so that is no part of the choice.
    cost = {"terms": size * (count + n) / 4 + 10 * wanted.size, "launches": 36}
    cost["copied"] = 16 * (wanted.size + size + math.prod(fits) * (count + n) * n)
    rank, host = min(count, n), select("numpy", memory_limit=memory_limit)
    held = 1 if memory_limit is None else math.prod(fits)  # only the default gives way to a batch
    svd_fits = budget.fits(host, _BYTES_PER_RESPONSE * held * (count + rank) * n)
    is_shared = math.prod(batch) >= rank * math.prod(fits)
    if is_large := not (svd_fits and (count * n * rank <= tuning.FEW_SVD_TERMS or is_shared)):
        cost = budget.job_size(size, math.prod(fits))
    values = geometry, directions, field, importance, regularization, element
    with select(backend, *values, memory_limit=memory_limit, **cost) as be:
        be.require((*batch, n), complex)
        if not size:
            return be.deliver(be.xp.empty((*batch, n), complex))
        if is_large:
            weights, is_zero = _of_large_arrays(
                be, array, directions, wanted, shares, damping, batch
            )
            check_not_zero(is_zero, _NO_FIELD)
            return be.deliver(weights)
        Backend().require((*fits, 3, count, n), complex, "the matrix of the fit, with its factors")
        root = np.sqrt(shares)
        left, gains, right = np.linalg.svd(
            root[..., None] * _responses(array, directions), full_matrices=False
        )
        kept = gains > np.finfo(float).eps * max(count, n) * gains[..., :1]
        inverse = gains / np.where(kept, gains * gains + damping[..., None], np.inf)
        element_rms = np.linalg.norm(gains, axis=-1, keepdims=True) / math.sqrt(n)
        rows = wanted, root, inverse, inverse * gains, element_rms
        factors = ((x.conj(), x.shape[:-2]) for x in (left, right))
        each = (count + n) * (64 + be.on_gpu * 32 * n * bool(fits))
        weights, is_zero = split(be, block, batch, *rows, *factors, row_bytes=each, may_repeat=True)
    check_not_zero(is_zero, _NO_FIELD)
    return weights


def _of_large_arrays(
    be: Backend,
    array: ArrayModel,
    directions: Directions,
    wanted: Array,
    shares: Array,
    damping: Array,
    batch: Shape,
) -> tuple[Array, Array]:
    """The weights, on the host, without holding the responses; and which designs want no field."""
    vectors = listed(directions).vectors
    which, dampings = rows_of(wanted.shape[:-1], batch), np.broadcast_to(damping, batch).ravel()
    wanted = to_numpy(wanted).reshape(-1, len(vectors))
    array = ArrayModel(moved(array.geometry, None), array.weights, moved(array.element, None))
    weights = np.empty((len(which), array.geometry.size), complex)
    is_zero = np.empty(len(which), bool)
    peaks, scales, asked = np.empty((3, len(wanted)))  # of each field; the last two are weighted

    def fields(rows: Array, columns: Array) -> Array:
        return wanted[np.ix_(rows, columns)] / scales[rows, None]

    def solve(be: Backend, array: ArrayModel, shares: Array, rows: Array) -> None:
        solver = FitSolver(be, array, vectors, shares)
        for some, found, reached in solver.solve(fields, which[rows], dampings[rows]):
            chosen = which[rows[some]]
            weights[rows[some]] = found = found * scales[chosen, None]
            _check_fit(np, asked[chosen], reached)
            _check_size(found * math.sqrt(solver.element_mean) / peaks[chosen, None])

    with warning_once():
        for box, rows in by_system(np.broadcast_shapes(array.batch, shares.shape[:-1]), batch):
            own, distinct = cut(shares, shares.shape[:-1], box).ravel(), np.unique(which[rows])
            for some in slices(len(distinct), budget.block_bytes(be) / (64 * len(vectors))):
                field = wanted[chosen := distinct[some]].astype(complex)
                peaks[chosen] = _peaks(np, field)[1][:, 0]
                field *= np.sqrt(own)
                scales[chosen] = (scale := _peaks(np, field)[1])[:, 0]
                asked[chosen] = power(field / scale).sum(axis=-1)
            is_zero[rows] = asked[which[rows]] == 0
            budget.with_room(be, solve, array[box], own, rows)
    return weights.reshape(*batch, -1), is_zero


def _peaks(xp: Any, fields: Array) -> tuple[Array, Array]:
    """Which rows are zero, and a divisor for each that makes its squares safe: its peak, or 1."""
    peak = xp.abs(fields).max(axis=-1, keepdims=True)
    return peak[..., 0] == 0.0, xp.where(peak > 0.0, peak, 1.0)


def _check_size(fields: Array) -> None:
    """Warn if the elements' fields, added as powers, are over 6 dB above the highest wanted.

    `fields` are their rms values over that highest. The sum is the mean of |F|² over all phases
    between the elements, in view or not.
    """
    worst = math.sqrt(largest(power(fields).sum(axis=-1)))
    if worst * LOST_FIELD > 1 + 1e-9:
        warn(
            f"the weights give an rms field {20 * math.log10(worst):.1f} dB above the peak of "
            "field, so the pattern has a higher beam outside the directions that were fitted, or "
            "is superdirective. Fit all directions, in degrees, or raise regularization",
            size=worst,
        )


def _check_fit(xp: Any, asked: Array, reached: Array) -> None:
    """Speak up if the fit lacks the beam wanted, from Σ q |field|² and Σ q F* field.

    Their ratio is the mean of F / field, weighted by q |field|².
    """
    worst = largest(asked / xp.maximum(reached, 1e-100))
    causes = (
        "a beam narrower than the array's own, or where the elements have no field; a phase that "
        "is not referred to the origin; or too much regularization"
    )
    if worst * NOISE_FIELD**2 > 1:
        raise ValueError(
            f"the array can make no part of field, so the weights would be noise. Look for {causes}"
        )
    if worst * LOST_FIELD > 1 + 1e-9:
        warn(
            f"the fitted pattern is on average {20 * math.log10(worst):.1f} dB under field. "
            f"Look for {causes}",
            size=worst,
        )


def _responses(array: ArrayModel, directions: Directions) -> Array:
    """Each element's field in each direction, ``(*batch, D, N)``, on the host."""
    geometry, element = moved(array.geometry, None), moved(array.element, None)
    if element is None:
        return steering_matrix(geometry, listed(directions), backend="numpy")
    patterns = element[..., None] if element.batch_shape else element
    each_alone = ArrayModel(geometry[..., None], np.eye(geometry.size), patterns)
    return each_alone.field(Backend(), listed(directions))[0].swapaxes(-1, -2)


def _shares(importance: Any, shape: tuple[int, ...]) -> Array:
    """The importance of each direction, ``(*batch, D)`` on the host, with a sum of 1."""
    values = checks.real("importance", importance, host=True)
    checks.require("importance", values, values >= 0, "zero or positive")
    values = per_direction("importance", values, shape)
    total = values.sum(axis=-1)
    if not total.all():
        row = np.argwhere(total == 0)[0].tolist() if total.ndim else ""
        raise bad_value(f"importance{row} is zero in every direction; some must be positive")
    return values / total[..., None]
