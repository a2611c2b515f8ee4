"""A shaped beam from any array, by fitting it."""

import math
from typing import Any

import numpy as np

from .._backend import Array, Backend, moved, select, warn
from .._core import bad_value, broadcast, checks, split
from .._core.design import check_not_zero, largest
from .._model import ArrayModel
from ..directions import Directions, as_directions, require_visible
from ..geometry import Geometry
from ..patterns import steering_matrix
from ._shared import LOST_FIELD, NOISE_FIELD, per_direction, power, times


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
        Not negative, and it broadcasts into the batch. About 1e-3 keeps a dense array from growing
        superdirective.
    element
        The elements' pattern, as for `gpuarray.pattern`.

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
        If the pattern is on average over 6 dB under `field`, where that is not zero; or if the
        weights are so large that it must have a higher beam elsewhere, or be superdirective.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> theta = np.arange(181)
    >>> sector = abs(theta - 90) < 30
    >>> ga.synthesis.least_squares(ga.linear_array(5), ga.angles(theta), sector).real.round(2)
    array([0.03, 0.31, 0.5 , 0.31, 0.03])
    """
    array, directions = ArrayModel.checked(geometry, None, element), as_directions(directions)
    require_visible(directions)
    shape, count, n = directions.shape, directions.size, geometry.size
    if not count:
        raise bad_value(f"directions must hold at least one direction, not shape {shape}")
    wanted = per_direction("field", field, shape)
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
        is_zero = _check_fit(be.xp, weighted, parts, be.asarray(passed))
        _check_size(be.xp, weights * be.asarray(element_rms), wanted)
        return weights, is_zero

    # The matrix is factored on the host on either backend, so that is no part of the choice.
    with select(
        backend,
        *(geometry, directions, field, importance, regularization, element),
        terms=size * (count + n) / 4 + 10 * wanted.size,
        launches=36,
        copied=16 * (wanted.size + size + math.prod(fits) * (count + n) * n),
    ) as be:
        be.require((*batch, n), complex)
        if not size:
            return be.deliver(be.xp.empty((*batch, n), complex))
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
    check_not_zero(is_zero, "field is zero in every direction that has any importance")
    return weights


def _check_size(xp: Any, weights: Array, wanted: Array) -> None:
    """Warn if the elements' fields, added as powers, are over 6 dB above the highest wanted.

    That sum is the mean of |F|² over all phases between the elements, in view or not.
    """
    peak = xp.abs(wanted).max(axis=-1, keepdims=True)
    worst = math.sqrt(largest(power(weights / xp.where(peak > 0.0, peak, 1.0)).sum(axis=-1)))
    if worst * LOST_FIELD > 1 + 1e-9:
        warn(
            f"the weights give an rms field {20 * math.log10(worst):.1f} dB above the peak of "
            "field, so the pattern has a higher beam outside the directions that were fitted, or "
            "is superdirective. Fit all directions, in degrees, or raise regularization",
            size=worst,
        )


def _check_fit(xp: Any, wanted: Array, parts: Array, passed: Array) -> Array:
    """Speak up if the fit lacks the beam of `wanted`, and say which designs want no field.

    `parts` are its components along the patterns that the array can make, and the fit keeps the
    fractions `passed` of them. So the mean of F / field, weighted by q |field|², needs no pattern.
    """
    scale = xp.abs(wanted).max(axis=-1, keepdims=True)  # so that squares are safe
    is_zero, scale = scale[..., 0] == 0.0, xp.where(scale > 0.0, scale, 1.0)
    asked = power(wanted / scale).sum(axis=-1)
    reached = (power(parts / scale) * passed).sum(axis=-1)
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
    return xp.broadcast_to(is_zero, reached.shape).copy()


def _responses(array: ArrayModel, directions: Directions) -> Array:
    """Each element's field in each direction, ``(*batch, D, N)``, on the host."""
    geometry, element = moved(array.geometry, None), moved(array.element, None)
    listed = Directions(moved(directions, None).vectors.reshape(-1, 3))
    if element is None:
        return steering_matrix(geometry, listed, backend="numpy")
    patterns = element[..., None] if element.batch_shape else element
    each_alone = ArrayModel(geometry[..., None], np.eye(geometry.size), patterns)
    return each_alone.field(Backend(), listed)[0].swapaxes(-1, -2)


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
