"""The `Element` value that users hold."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .._backend import Array, Resident, adopt, namespace, select
from .._core import bad_value
from ._model import ElementModel


class Element(Resident, ABC):
    """The field pattern of one antenna. The functions of `gpuarray.elements` make them.

    Call it on `Directions`, or on unit vectors ``(..., 3)``, for the field
    ``(*batch_shape, ...)``; of a polarised element that is its amplitude. One with a pattern for
    each of N elements gives ``(*batch_shape, N, ...)``. Elements are immutable. One with a batch
    indexes like an array.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.elements.cosine(2)(ga.angles([0, 60, 120])).round(3)
    array([1.  , 0.25, 0.  ])
    """

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch of patterns; ``()`` for a single one."""
        return ()

    def __call__(self, directions: Any) -> Array:
        """Return the field, on the host or the GPU that holds the directions or the table."""
        with select("auto", directions, self) as be:
            vectors = be.asarray(unit_vectors(directions))
            if (kinds := self._model.kinds) is None:
                return self._model.field(vectors, all_rows(self, vectors))[0]
            batch, each, index = self.batch_shape, vectors[..., None, :], be.xp.arange(kinds.size)
            fields = self._model.field(each, all_rows(self, each), index)[0]
            fields = be.xp.broadcast_to(fields, (*batch, *vectors.shape[:-1], kinds.size))
            return be.xp.moveaxis(fields, -1, len(batch)).copy()

    def __getitem__(self, index: Any) -> Element:
        """Return the patterns that `index` picks from the batch."""
        rows = np.arange(np.prod(self.batch_shape, dtype=int)).reshape(self.batch_shape)
        return self._take(rows[index])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_model"}

    @abstractmethod
    def _describe(self) -> ElementModel:
        """Return what the rest of the package knows of this element."""

    @cached_property
    def _model(self) -> ElementModel:
        return self._describe()

    def _take(self, rows: Any) -> Element:
        """Return these rows of the flattened batch. A single pattern stands for every row."""
        return self

    def _scaled(self, factors: Array) -> Element:
        """Return it with each row's field times a factor. A formula's field is always near 1."""
        return self

    def _unscaled(self) -> tuple[Element, Array]:
        """Return it without the factors of `with_gain`, which hide its closed forms; and those."""
        return self, 1.0

    def _whole(self) -> Element:
        """Return the element of which this one is a component, or else itself."""
        return self


def model_of(element: Element) -> ElementModel:
    """Return the element's `ElementModel`, through which other packages use it."""
    return element._model


def near_unity(element: Element) -> tuple[Element, Array]:
    """Return an element whose power single precision can hold, and the factors that restore it."""
    element, factors = element._unscaled()
    exponents = np.frexp(element._model.peak)[1]
    if np.abs(exponents).max(initial=0) <= 16:
        return element, factors
    scales = np.exp2(-np.maximum(exponents, -1000.0))
    return element._scaled(scales), factors / scales.reshape(element.batch_shape)


def all_rows(element: Element, vectors: Array) -> Array:
    """Return the rows of the batch, to broadcast against every one of the vectors ``(..., 3)``."""
    if not (batch := element.batch_shape):
        return 0
    rows = namespace(vectors).arange(math.prod(batch))
    return rows.reshape(batch + (1,) * (vectors.ndim - 1))


def unit_vectors(directions: Any) -> Array:
    """Return the argument of an element as float64 vectors ``(..., 3)``."""
    vectors = adopt(getattr(directions, "vectors", directions), "directions")
    if vectors.dtype.kind not in "iuf" or vectors.shape[-1:] != (3,):
        raise bad_value(
            f"directions has shape {vectors.shape} and type {vectors.dtype}; an element takes "
            "Directions, such as angles(theta_deg, phi_deg), or real unit vectors (..., 3)"
        )
    return vectors.astype(np.float64, copy=False)
