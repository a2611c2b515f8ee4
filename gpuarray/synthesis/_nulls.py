"""Nulls in chosen directions, for the least change to a design."""

import math
from typing import Any

import numpy as np

from .._backend import Array, Backend, any_true, is_out_of_memory, select, warn
from .._core import bad_value, broadcast, checks
from .._core.design import ALLOWED_MISS_DB, check_not_zero, first, largest
from .._model import ArrayModel
from ..analysis.search import find_peak, search_cost
from ..directions import Directions, as_directions
from ..excitation import plane_wave
from ..geometry._geometry import Geometry, as_geometry, positions_of
from ._shared import BYTES_PER_WEIGHT, power, steering, times

_HALF_POWER = 0.5 + 1e-9  # a null at exactly half power is allowed
_NOISE = 1e-9  # weights this much smaller than those given have few or no right digits


def place_nulls(
    geometry: Geometry, weights: Any, directions: Directions, *, backend: str | None = None
) -> Array:
    """The weights nearest to `weights`, in Σ|Δw|², whose array factor is zero in `directions`.

    They are `weights` less its projection onto the beams steered to the nulls.

    Parameters
    ----------
    geometry
        Any array.
    weights
        ``(*batch, N)``. Every element may change, those of weight zero too.
    directions
        One null, or ``(*batch, K)``: the last axis lists the nulls of one design, and the others
        broadcast into the batch. Nulls that imply each other, as on a line's cone, count once.

    Returns
    -------
    complex128 array, shape (*batch, N)

    Raises
    ------
    ValueError
        For more than N − 1 nulls, for one within 3 dB of the peak of the main beam, or if the
        nulls leave nothing of the weights.

    Warns
    -----
    UserWarning
        If the field at the peak of the main beam falls by over 1 dB.

    Examples
    --------
    >>> import gpuarray as ga
    >>> line, jammers = ga.linear_array(16), ga.angles([40, 115])
    >>> weights = ga.synthesis.place_nulls(line, ga.tapers.chebyshev(16, -30), jammers)
    >>> abs(ga.array_factor(line, weights, jammers)).round(12)
    array([0., 0.])
    """
    geometry, directions = as_geometry(geometry), as_directions(directions)
    n, nulls = geometry.size, directions if directions.shape else directions[None]
    weights = checks.weights(weights, n)
    array = ArrayModel(geometry, weights)
    batch = broadcast(**array.batches, directions=nulls.shape[:-1])
    count, size = nulls.shape[-1], math.prod(batch) * n
    noise = 1e-12 + 4e-15 * float(np.abs(positions_of(geometry)).max(initial=0))

    def block(some: ArrayModel, nulls: Directions) -> tuple[Array, Array]:
        w, beams = be.asarray(some.weights, complex), steering(be, some.geometry[..., None], nulls)
        _check_count(be.xp, beams)
        scale = be.xp.abs(w).max(axis=-1, keepdims=True)
        is_zero, scale = scale == 0.0, be.xp.where(scale > 0.0, scale, 1.0)
        given = w / scale  # so that squares are safe
        peak, towards = _main_beam(be, some.geometry, given)
        _check_off_beam(given, peak, beams, nulls)
        nulled = _without(w, _orthonormal(be.xp, beams, noise * math.sqrt(n)))
        _check_beam_kept(be.xp, given, nulled / scale, towards)
        return nulled, be.xp.broadcast_to(is_zero[..., 0], nulled.shape[:-1]).copy()

    terms, launches = search_cost(array, math.prod(array.batch), "peak").values()
    with select(
        backend,
        *(geometry, weights, directions),
        terms=terms + 20 * size * count,
        launches=launches + 40 + 20 * count,
        copied=16 * (weights.size + size),
    ) as be:
        be.require((*batch, n), complex)
        if not size * count:
            xp = np if be.to_host else be.xp
            return xp.broadcast_to(xp.asarray(weights, complex), (*batch, n)).copy()
        own_beams = bool(geometry.batch_shape or nulls.shape[:-1])
        each = n * (BYTES_PER_WEIGHT + 64 * count * own_beams)
        nulled, is_zero = array.split(be, block, batch, nulls, row_bytes=each, may_repeat=True)
    check_not_zero(is_zero, "the array is not excited")
    return nulled


def _without(vectors: Array, basis: Array) -> Array:
    """Remove the parts along orthonormal rows; twice, to remove the first pass's rounding."""
    adjoint = basis.conj().swapaxes(-1, -2)
    for _ in range(2):
        vectors = vectors - times(times(vectors, adjoint), basis)
    return vectors


def _orthonormal(xp: Any, rows: Array, noise: float) -> Array:
    """Gram-Schmidt on rows ``(*batch, K, N)``. One that adds only `noise` becomes zero."""
    basis = xp.zeros_like(rows)
    for k in range(rows.shape[-2]):
        rest = _without(rows[..., k, :], basis[..., :k, :]) if k else rows[..., k, :]
        length = xp.sqrt(power(rest).sum(axis=-1, keepdims=True))
        basis[..., k, :] = rest * (1.0 / xp.where(length > noise, length, math.inf))
    return basis


def _check_count(xp: Any, beams: Array) -> None:
    count, n = beams.shape[-2:]
    if count < n:
        return
    distinct = 1.0
    for k in range(1, count):
        likeness = xp.abs(times(beams[..., k, :].conj(), beams[..., :k, :].swapaxes(-1, -2)))
        distinct = distinct + xp.asarray(likeness.max(axis=-1) < n * (1.0 - 1e-14), float)
        if largest(distinct) >= n:
            break
    if largest(xp.asarray(distinct)) >= n:
        raise bad_value(
            f"directions asks for {count} nulls, but {n} elements can place at most {n - 1}; for "
            "one null in each of many designs, pass directions[:, None]"
        )


def _main_beam(be: Backend, geometry: Geometry, weights: Array) -> tuple[Array, Array]:
    """The peak's power, and weights of magnitude 1 that are steered to it."""
    xp = be.xp
    try:
        peak, vectors = find_peak(be, ArrayModel(geometry, weights).without_dead())
    except MemoryError as error:
        if is_out_of_memory(be, error):
            raise
        # The aperture is too large to search, so take the weights to be steered.
        size = xp.abs(weights)
        return xp.square(size.sum(axis=-1)), weights / xp.where(size > 0.0, size, 1.0)
    vectors = xp.where(xp.isnan(vectors), 0.0, vectors)  # weights of zero have no peak
    return peak, plane_wave(geometry, vectors, complex, be.name)


def _check_off_beam(weights: Array, peak: Array, beams: Array, nulls: Directions) -> None:
    height = power(times(weights, beams.conj().swapaxes(-1, -2)))
    on_beam = (height >= _HALF_POWER * peak[..., None]) & (height > 0.0)
    if any_true(on_beam):
        theta, phi = first(on_beam, nulls.theta_deg, nulls.phi_deg)
        raise bad_value(
            f"directions has a null at theta_deg={theta:g}, phi_deg={phi:g}, which is on the main "
            "beam, or on a grating lobe that would take the beam with it; move it to where the "
            "array factor is more than 3 dB down"
        )


def _check_beam_kept(xp: Any, given: Array, nulled: Array, steered: Array) -> None:
    """Refuse weights that are only noise, and warn if they lose the beam of `steered`."""
    if any_true(power(nulled).sum(axis=-1) < _NOISE**2 * power(given).sum(axis=-1)):
        raise ValueError(
            "the nulls in directions leave nothing of weights but rounding noise, as when they "
            "are as many as the elements along their cut; ask for fewer nulls"
        )
    before, after = (xp.abs((w * steered.conj()).sum(axis=-1)) for w in (given, nulled))
    loss_db = 20 * math.log10(max(largest(before / xp.maximum(after, 1e-100)), 1.0))
    if loss_db > ALLOWED_MISS_DB:
        warn(
            f"the nulls lower the field at the peak of the main beam by {loss_db:.1f} dB; ask for "
            "fewer nulls, or ones farther from the beam",
            size=loss_db,
        )
