"""Nulls in chosen directions, for the least change to a design."""

import math
from typing import Any

import numpy as np

from .. import _backend, _checks
from .._backend import Array, Backend
from .._design import first, largest
from ..analysis.peak import find_peak, search_cost
from ..directions import Directions, _as_directions
from ..geometry import Geometry, _as_geometry
from ._shared import BYTES_PER_WEIGHT, power, steering, times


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
        For more than N − 1 nulls, or for one within 3 dB of the peak of the main beam.

    Examples
    --------
    >>> import gpuarray as ga
    >>> line, jammers = ga.linear_array(16), ga.angles([40, 115])
    >>> weights = ga.synthesis.place_nulls(line, ga.tapers.chebyshev(16, -30), jammers)
    >>> abs(ga.array_factor(line, weights, jammers)).round(12)
    array([0., 0.])
    """
    geometry, directions = _as_geometry(geometry), _as_directions(directions)
    n, nulls = geometry.size, directions if directions.shape else directions[None]
    weights = _checks.weights(weights, n)
    batch = _checks.broadcast(
        geometry=geometry.batch_shape, weights=weights.shape[:-1], directions=nulls.shape[:-1]
    )
    count, size = nulls.shape[-1], math.prod(batch) * n
    noise = 1e-12 + 4e-15 * float(np.abs(geometry._host).max(initial=0))

    def block(geometry: Geometry, weights: Array, nulls: Directions) -> Array:
        w, beams = be.asarray(weights, complex), steering(be, geometry[..., None], nulls)
        _check_count(be.xp, beams)
        _check_main_beam(be, geometry, w, beams, nulls)
        return _without(w, _orthonormal(be.xp, beams, noise * math.sqrt(n)))

    designs = math.prod(np.broadcast_shapes(geometry.batch_shape, weights.shape[:-1]))
    terms, launches = search_cost(geometry, None, designs, "peak")
    with _backend.select(
        backend,
        *(geometry, weights, directions),
        terms=terms + 20 * size * count,
        launches=launches + 20 * count,
        copied=16 * (weights.size + size),
    ) as be:
        be.require((*batch, n), complex)
        if not size * count:
            xp = np if be.to_host else be.xp
            return xp.broadcast_to(xp.asarray(weights, complex), (*batch, n)).copy()
        own_beams = bool(geometry.batch_shape or nulls.shape[:-1])
        return _backend.split(
            be,
            block,
            batch,
            (geometry, geometry.batch_shape),
            (weights, weights.shape[:-1]),
            (nulls, nulls.shape[:-1]),
            row_bytes=be.on_gpu * n * (BYTES_PER_WEIGHT + 64 * count * own_beams),
            may_repeat=True,
        )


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
        raise ValueError(
            f"directions asks for {count} nulls, but {n} elements can place at most {n - 1}; "
            "for one null in each of many designs, pass directions[:, None]"
        )


def _check_main_beam(
    be: Backend, geometry: Geometry, weights: Array, beams: Array, nulls: Directions
) -> None:
    largest_weight = be.xp.abs(weights).max(axis=-1, keepdims=True)
    weights = weights / be.xp.where(largest_weight > 0.0, largest_weight, 1.0)  # squares stay safe
    try:
        peak = find_peak(be, geometry, weights, None)[0]
    except MemoryError as error:
        if _backend.is_out_of_memory(be, error):
            raise
        # The aperture is too large to search, so take the peak of a steered beam.
        peak = be.xp.square(be.xp.abs(weights).sum(axis=-1))
    height = power(times(weights, beams.conj().swapaxes(-1, -2)))
    on_beam = (height >= 0.5 * peak[..., None]) & (height > 0.0)
    if _backend.any_true(on_beam):
        theta, phi = first(on_beam, nulls.theta_deg, nulls.phi_deg)
        raise ValueError(
            f"directions has a null at theta_deg={theta:g}, phi_deg={phi:g}, which is on the main "
            "beam, or on a grating lobe that would take the beam with it; move it to where the "
            "array factor is more than 3 dB down"
        )
