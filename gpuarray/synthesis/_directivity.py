"""The weights of greatest directivity."""

import math
from typing import Any

import numpy as np

from .._backend import Array, Backend, any_true, moved, select, warn
from .._core import bad_value, broadcast, checks, split
from .._core.design import first
from .._model import ArrayModel
from .._numerics import find_edge
from ..analysis.power import mutual_power_matrix
from ..directions import Directions, as_directions, require_visible
from ..elements._model import ElementModel
from ..geometry._geometry import Geometry, frames_of
from ._shared import BYTES_PER_WEIGHT, power, steering, times

_LOADING_STEPS = 700  # operations on arrays, with the bisection for μ
_DARK = 1e-12  # an element's directivity that is zero but for rounding


def max_directivity(
    geometry: Geometry,
    directions: Directions,
    *,
    max_sensitivity: Any = None,
    element: Any = None,
    backend: str | None = None,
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

    Returns
    -------
    complex128 array, shape (*batch, N)
        Scaled so that AF = N in the direction.

    Warns
    -----
    UserWarning
        If the optimum is too superdirective for double precision to find, or the element has no
        field in a direction.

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
        doubtful = (shares * (gains < 100.0 * noise)).sum(axis=-1, keepdims=True)
        if any_true(doubtful > 1e-3 * field):
            warn(
                "the greatest directivity of this geometry needs more than double precision, so "
                "these weights fall short of it; bound them, as with max_sensitivity=100"
            )
        return times(parts * (n / (gains * field)), be.asarray(modes.swapaxes(-1, -2), complex))

    # The modes are found on the host on either backend, so they are no part of the choice.
    size, arrays = math.prod(batch) * n, geometry.batch_shape
    steps = 20 if max_sensitivity is None else _LOADING_STEPS
    with select(
        backend,
        *(geometry, directions, max_sensitivity, element),
        terms=size * (steps + n / 2),
        launches=steps,
        copied=16 * size + 32 * math.prod(arrays) * n * n,
    ) as be:
        be.require((*batch, n), complex)
        if not size:
            return be.deliver(be.xp.empty((*batch, n), complex))
        matrix = _power_matrix(array)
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


def _check_lit(element: ElementModel, directions: Directions, mean_power: float) -> None:
    """Warn of a direction in which no weights could give any field."""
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


def _power_matrix(array: ArrayModel) -> Array:
    """G ``(*batch, N, N)`` on the host, such that wᴴGw is the mean of |F|² over the sphere."""
    is_turned = frames_of(array.geometry) is not None and not array.element_model.is_isotropic
    if array.batches["element"] or is_turned:
        raise bad_value(
            "element must be one pattern, and geometry must have no normals with it; pick one from "
            "a batch with element[i], or leave element out"
        )
    batch, n = array.batch, array.geometry.size
    Backend().require((*batch, 8, n, n), float, "the matrix of mutual powers, with its modes")
    if not (matrix := mutual_power_matrix(array).conj()).any():
        raise bad_value("element must radiate somewhere, but its field is zero everywhere")
    return matrix.reshape(*batch, n, n)
