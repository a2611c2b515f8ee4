"""The ``element`` argument of the public functions, which may be a user's own function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, adopt, namespace, to_numpy
from .._core import bad_type, bad_value
from .._numerics import frame_about, polar_vectors
from ._base import Element
from ._formulas import cosine, dipole, isotropic, short_dipole, three_gpp
from ._model import ElementModel
from ._table import tabulated

_ASIDE = np.array([0.48, 0.6, 0.64])  # a unit vector that is nobody's axis


@dataclass(frozen=True)
class Function(Element):
    """A function of unit vectors, times a factor."""

    function: Callable[[Any], Any]
    factor: float = 1.0

    def _describe(self) -> ElementModel:
        return FunctionModel(self.function, self.factor)

    def _scaled(self, factors: Array) -> Element:
        return Function(self.function, self.factor * factors.item())


class FunctionModel(ElementModel):
    """It runs on the host, so that plain NumPy code serves a GPU.

    Its `boresight` is not measured, as that would call it again in every small job.
    """

    is_opaque = True

    def __init__(self, function: Callable[[Any], Any], factor: float) -> None:
        self._function, self._factor = function, factor

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        host = to_numpy(vectors)
        field = self._evaluate(host)
        if not np.isfinite(field).all():
            singular = ~np.isfinite(field) & np.isfinite(host).all(axis=-1)
            if singular.any():
                field[singular] = self._limit(host[singular])
        if self._factor != 1:
            field *= self._factor
        return namespace(vectors).asarray(field[None])

    @cached_property
    def frame(self) -> Array:
        """About x or y, if the pattern seems symmetric about one of them."""
        ring = polar_vectors(np.linspace(0.1, 3.0, 9)[:, None], np.arange(7.0))
        for frame in map(frame_about, np.eye(3)[:2]):
            size = abs(self.field(ring @ frame.T)[0])
            if np.ptp(size, axis=1).max() < 1e-9 * np.ptp(size):
                return frame
        return np.eye(3)

    def _evaluate(self, vectors: NDArray[np.float64]) -> NDArray[Any]:
        # The clipped copy keeps sqrt(1 - z**2) real, and our vectors safe from the function.
        with np.errstate(all="ignore"):
            returned = self._function(np.clip(vectors, -1.0, 1.0))
        field = to_numpy(adopt(returned, "the field that element returned"))
        if field.dtype.kind not in "biufc":
            raise bad_type(f"element returned values of type {field.dtype}; it must return numbers")
        if field.shape not in ((), vectors.shape[:-1]):
            raise bad_value(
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
            raise bad_value(
                f"element returned NaN or infinity towards {where}; it must be finite over the "
                "whole sphere (return 0 where there is no field)"
            )
        return np.asarray(near)


def as_element(element: object) -> Element:
    """Return the ``element`` argument of a public function as an `Element`."""
    if isinstance(element, Element):
        return element
    for maker in (cosine, dipole, isotropic, short_dipole, tabulated, three_gpp):
        if element is maker:
            name = maker.__name__
            raise bad_type(f"element is the function {name} itself; call it: elements.{name}(...)")
    if callable(element):
        return Function(element)
    if isinstance(element, list | tuple) and element and callable(element[0]):
        raise bad_type("element is a list; to mix patterns, use elements.per_element(list, index)")
    raise bad_type(
        f"element is of type {type(element).__name__}; pass one from gpuarray.elements, such as "
        "dipole() or tabulated(theta_deg, phi_deg, field), or a function of unit vectors (..., 3)"
    )
