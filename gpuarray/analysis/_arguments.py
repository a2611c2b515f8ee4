"""The arguments that the functions of directivity and of beam metrics share."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .. import _backend
from .._backend import Array, Backend, warn
from .._core import checks
from .._core.batch import broadcast
from .._core.design import one_number
from .._core.errors import named
from .._core.split import split
from ..directions import Directions
from ..elements import Element
from ..elements._argument import as_element
from ..elements._facing import warn_if_facing_along
from ..geometry import Geometry
from ..geometry._geometry import as_geometry, positions_of
from .peak import search_cost, unless_isotropic

_BYTES_PER_DESIGN = 512  # its figures, and their temporaries


def antenna(
    geometry: Geometry, weights: Any, element: Any, **batches: tuple[int, ...]
) -> tuple[Array, Element, tuple[int, ...]]:
    """The weights, uniform by default, the element, and the batch that all of these make."""
    size, element = as_geometry(geometry).size, as_element(element)
    element._require_resolvable()
    weights = np.ones(size) if weights is None else weights
    weights = checks.weights(weights, size, check_finite=False)
    batch = broadcast(
        geometry=geometry.batch_shape,
        weights=weights.shape[:-1],
        element=element.batch_shape,
        **batches,
    )
    return weights, element, batch


def begin(
    goal: str,
    geometry: Geometry,
    weights: Any,
    element: Any,
    near: Directions | None,
    backend: str | None,
    memory_limit: float | None,
    threads: int | None,
) -> tuple[Backend, Array, Element | None, tuple[int, ...]]:
    """Check the arguments and their batches, and choose the backend for `search_cost`."""
    towards = () if near is None else near.shape
    weights, element, batch = antenna(geometry, weights, element, near=towards)
    warn_if_facing_along(geometry, element, stacklevel=3)
    terms, launches = search_cost(geometry, element, math.prod(batch), goal)
    be = _backend.select(
        backend,
        *(geometry, weights, element, near),
        terms=terms,
        launches=launches,
        copied=16 * weights.size + positions_of(geometry).nbytes,
        threads=threads,
        memory_limit=memory_limit,
    )
    return be, weights, unless_isotropic(element), batch


def by_designs(
    be: Backend,
    function: Callable[..., Any],
    batch: tuple[int, ...],
    geometry: Geometry,
    weights: Array,
    element: Element | None,
    *more: tuple[Any, tuple[int, ...]],
) -> Any:
    """`split` ``function(geometry, weights, element, *more)``, so that a GPU holds its weights.

    They take a quarter of the workspace. The sums and searches cut their own work to fit.
    """
    each = geometry.size * (64 + 128 * bool(geometry.batch_shape)) + _BYTES_PER_DESIGN
    return split(
        be,
        function,
        batch,
        (geometry, geometry.batch_shape),
        (weights, weights.shape[:-1]),
        (element, () if element is None else element.batch_shape),
        *more,
        row_bytes=each * be.on_gpu,
        may_repeat=True,
    )


def search(
    be: Backend,
    function: Callable[..., Any],
    outcome: str,
    batch: tuple[int, ...],
    geometry: Geometry,
    weights: Array,
    element: Element | None,
    *more: tuple[Any, tuple[int, ...]],
) -> Any:
    """`by_designs` for ``function(geometry, weights, element, efficiency, *more)``.

    It gets checked weights on the backend, and their taper efficiency, which is NaN for a row of
    zeros. `outcome` ends the warning about such rows.
    """

    @cache
    def dead_rows() -> int:
        checks.finite("weights", weights)
        return _backend.count_true(~_backend.any_true(weights != 0, axis=-1))

    def block(geometry: Geometry, some: Array, element: Element | None, *more: Any) -> Any:
        some = be.asarray(some, complex if some.dtype.kind == "c" or be.on_gpu else float)
        total, efficiency = amplitudes(be, some)
        if _backend.any_true(be.xp.isnan(efficiency)) and dead_rows():
            rows = math.prod(weights.shape[:-1])
            warn(
                f"{named('weights')} are all zero in {dead_rows()} of {rows} rows, whose {outcome}",
                RuntimeWarning,
            )
        # No figure depends on the scale, and powers of binomial coefficients would overflow.
        if _backend.any_true((total > 1e100) | ((total < 1e-100) & (total > 0))):
            some = near_unity(some)
            _, efficiency = amplitudes(be, some)
        return function(geometry, some, element, efficiency, *more)

    return by_designs(be, block, batch, geometry, weights, element, *more)


def near_unity(weights: Array) -> Array:
    """Each row scaled by a power of two, which is exact, so that its largest weight is about 1."""
    xp, largest = _backend.namespace(weights), abs(weights).max(axis=-1, keepdims=True)
    return weights * xp.exp2(-xp.ceil(xp.log2(xp.maximum(largest, 1e-300))))


def amplitudes(be: Backend, weights: Array) -> tuple[Array, Array]:
    """Σ|w|, and (Σ|w|)² / (N Σ|w|²) with N the non-zero weights, or NaN if there are none."""
    xp, rows = be.xp, weights.reshape(-1, weights.shape[-1])
    total, efficiency = xp.empty((2, len(rows)))
    step = max(1, (be.workspace // 32 if be.on_gpu else 2**16) // rows.shape[1])

    def work(start: int, stop: int) -> None:
        for i in range(start, stop, step):
            part = slice(i, min(i + step, stop))
            size = xp.abs(rows[part])
            live = _backend.count_true(size > 0, axis=1)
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
