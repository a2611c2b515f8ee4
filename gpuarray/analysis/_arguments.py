"""The arguments that the functions of directivity and of beam metrics share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _backend, _checks
from .._backend import Array, Backend, warn
from .._design import one_number
from ..directions import Directions
from ..elements import Element, _as_element
from ..geometry import Geometry, _as_geometry
from .peak import unless_isotropic


def antenna(
    geometry: Geometry, weights: Any, element: Any, **batches: tuple[int, ...]
) -> tuple[Array, Element, tuple[int, ...]]:
    """The weights, uniform by default, the element, and the batch that all of these make."""
    size, element = _as_geometry(geometry).size, _as_element(element)
    weights = np.ones(size) if weights is None else weights
    weights = _checks.weights(weights, size, check_finite=False)
    batch = _checks.broadcast(
        geometry=geometry.batch_shape,
        weights=weights.shape[:-1],
        element=element.batch_shape,
        **batches,
    )
    return weights, element, batch


def begin(
    geometry: Geometry,
    weights: Any,
    element: Any,
    near: Directions | None,
    backend: str | None,
    memory_limit: float | None,
    threads: int | None,
) -> tuple[Backend, Array, Element | None, tuple[int, ...]]:
    """Check the arguments and their batches, and choose the backend."""
    towards = () if near is None else near.shape
    weights, element, batch = antenna(geometry, weights, element, near=towards)
    be = _backend.select(
        backend,
        *(geometry, weights, element, near),
        terms=100 * geometry.size * math.prod(batch),
        threads=threads,
        memory_limit=memory_limit,
    )
    return be, weights, unless_isotropic(element), batch


def admit(be: Backend, weights: Array, outcome: str) -> tuple[Array, Array]:
    """Weights on the backend and their taper efficiency, which shows up any bad row."""
    weights = be.asarray(weights, complex if weights.dtype.kind == "c" or be.on_gpu else float)
    total, efficiency = amplitudes(be, weights)
    if dead := int(be.xp.isnan(efficiency).sum()):
        _checks.finite("weights", weights)
        warn(
            f"weights are all zero in {dead} of {efficiency.size} rows, whose {outcome}",
            RuntimeWarning,
        )
    # No figure depends on the scale, and powers of binomial coefficients would overflow.
    if bool(((total > 1e100) | ((total < 1e-100) & (total > 0))).any()):
        largest = be.xp.abs(weights).max(axis=-1, keepdims=True)
        weights = weights * be.xp.exp2(-be.xp.ceil(be.xp.log2(be.xp.maximum(largest, 1e-300))))
        _, efficiency = amplitudes(be, weights)
    return weights, efficiency


def amplitudes(be: Backend, weights: Array) -> tuple[Array, Array]:
    """Σ|w|, and (Σ|w|)² / (N Σ|w|²) with N the non-zero weights, or NaN if there are none."""
    xp, rows = be.xp, weights.reshape(-1, weights.shape[-1])
    total, efficiency = xp.empty((2, len(rows)))
    step = max(1, (be.workspace // 32 if be.on_gpu else 2**16) // rows.shape[1])

    def work(start: int, stop: int) -> None:
        for i in range(start, stop, step):
            part = slice(i, min(i + step, stop))
            size = xp.abs(rows[part])
            live = (size > 0).sum(axis=1)
            with np.errstate(all="ignore"):
                total[part] = size.sum(axis=1)
                size /= total[part, None]
                size *= size
                efficiency[part] = 1 / (live * size.sum(axis=1))

    be.spread(work, len(rows), 4 * rows.shape[1])
    return total.reshape(weights.shape[:-1]), efficiency.reshape(weights.shape[:-1])


def optional_number(name: str, value: Any) -> float | None:
    """An option that is one finite number, or None."""
    return None if value is None else one_number(name, value)
