"""A user's own function as an element."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _backend
from .._backend import Array
from ._base import Element, measured_degree

_ASIDE = np.array([0.48, 0.6, 0.64])  # a unit vector that is nobody's axis


@dataclass(frozen=True)
class Function(Element):
    """A function of unit vectors. It runs on the host, so that plain NumPy code serves a GPU."""

    function: Callable[[Any], Any]

    _boresight = None  # measuring it would call the function again in every small job

    def _field(self, vectors: Array) -> Array:
        host = _backend.to_numpy(vectors)
        field = self._evaluate(host)
        if not np.isfinite(field).all():
            singular = ~np.isfinite(field) & np.isfinite(host).all(axis=-1)
            if singular.any():
                field[singular] = self._limit(host[singular])
        return _backend.namespace(vectors).asarray(field)

    def _evaluate(self, vectors: NDArray[np.float64]) -> NDArray[Any]:
        # The clipped copy keeps sqrt(1 - z**2) real, and our vectors safe from the function.
        with np.errstate(all="ignore"):
            returned = self.function(np.clip(vectors, -1.0, 1.0))
        field = _backend.to_numpy(_backend.adopt(returned, "the field that element returned"))
        if field.dtype.kind not in "biufc":
            raise TypeError(
                f"element returned values of type {field.dtype}; it must return numbers"
            )
        if field.shape not in ((), vectors.shape[:-1]):
            raise ValueError(
                f"element returned shape {field.shape} for unit vectors of shape {vectors.shape}; "
                f"it must return one field value for each, shape {vectors.shape[:-1]}"
            )
        dtype = np.complex128 if field.dtype.kind == "c" else np.float64
        return np.broadcast_to(field, vectors.shape[:-1]).astype(dtype)

    def _limit(self, vectors: NDArray[np.float64]) -> NDArray[Any]:
        """Return the field just beside a 0/0, such as a dipole's formula has on its axis."""
        beside = vectors + np.array([1e-7, 1e-5])[:, None, None] * np.cross(vectors, _ASIDE)
        near, far = self._evaluate(beside / np.linalg.norm(beside, axis=-1, keepdims=True))
        bounded = np.isfinite(far) & (abs(near) <= 2 * abs(far))
        if not bounded.all():
            where = vectors[~bounded][0].round(6).tolist()
            raise ValueError(
                f"element returned NaN or infinity towards {where};"
                " it must be finite over the whole sphere (return 0 where there is no field)"
            )
        return np.asarray(near)

    @cached_property
    def _degree(self) -> float:
        return measured_degree(self)
