"""What the elements that are made from another one share, and a field times a factor."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .._backend import Array, Backend, device_of, moved, namespace
from .._core import broadcast, rows_of
from ._base import Element, model_of
from ._model import ElementModel, VectorForm


class Lookup:
    """A table on the host that is read beside any array. It is sent to each GPU once."""

    def __init__(self, table: Array) -> None:
        self.table = table
        self._copies: dict[int | None, Array] = {None: table}

    def __call__(self, at: Array, beside: Array) -> Array:
        """The entries `at`; or the only one as a number, which broadcasts for nothing."""
        if self.table.size == 1:
            return self.table.item()
        if (device := device_of(beside)) not in self._copies:
            copy = (be := Backend(device)).asarray(self.table)
            be.synchronize()  # it may be used from any stream
            self._copies[device] = copy
        return self._copies[device].take(namespace(beside).asarray(at), axis=0)


@dataclass(frozen=True, eq=False)
class Derived(Element):
    """An element made from another and from some `values`, whose batches broadcast."""

    element: Element
    values: Array  # (*batch, *value_shape), on the host

    value_shape: ClassVar[tuple[int, ...]] = ()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch of patterns; ``()`` for a single one."""
        return broadcast(element=self.element.batch_shape, values=self._own_batch)

    @property
    def _own_batch(self) -> tuple[int, ...]:
        return self.values.shape[: self.values.ndim - len(self.value_shape)]

    @property
    def _rows(self) -> tuple[Array, Array]:
        """For each row of the flattened batch, the other element's row and the values."""
        batch, values = self.batch_shape, self.values.reshape(-1, *self.value_shape)
        return rows_of(self.element.batch_shape, batch), values[rows_of(self._own_batch, batch)]

    @property
    def _gpu(self) -> int | None:
        return self.element._gpu

    def _moved(self, device: int | None) -> Self:
        return self if device == self._gpu else replace(self, element=moved(self.element, device))

    def _take(self, rows: Any) -> Element:
        if not self.batch_shape:
            return self
        inner, values = (each[rows] for each in self._rows)
        values = np.asarray(values) if self._own_batch else self.values
        return replace(self, element=self.element._take(inner), values=values)

    def _scaled(self, factors: Array) -> Element:
        return replace(self, element=Scaled(self.element, factors.reshape(self.batch_shape)))

    def _unscaled(self) -> tuple[Element, Array]:
        element, factors = self.element._unscaled()
        return (self if element is self.element else replace(self, element=element)), factors


class _Inherited:
    """An attribute that is the inner model's, unless it is set."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, model: DerivedModel, owner: type | None = None) -> Any:
        return getattr(model.inner, self._name)


def _inherited() -> Any:
    return _Inherited()


class DerivedModel(ElementModel):
    """Some rows of an `inner` model. Its subclasses change the field, but keep its edges."""

    components, is_indexed, kinds, accuracy, core = (_inherited() for _ in range(5))
    is_calibrated, has_nominal_gain, front, boresight, degree = (_inherited() for _ in range(5))
    parallels, has_curved_breakpoints, is_opaque, frame = (_inherited() for _ in range(4))
    meridians, require_resolvable = _inherited(), _inherited()

    def __init__(self, inner: ElementModel, rows: Array) -> None:
        self.inner, self.rows, self.inner_row = inner, len(rows), Lookup(rows)
        self.home = inner.home and inner.home._replace(rows=inner.home.rows[rows])

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        return self.inner.field(vectors, self.inner_row(row, vectors), index)

    @cached_property
    def peak(self) -> Array:
        return self.inner.peak[self.inner_row.table]


@dataclass(frozen=True, eq=False)
class Scaled(Derived):
    """An element's field times the `values`. See `with_gain`."""

    is_calibrated: bool = False

    def _describe(self) -> ElementModel:
        model = ScaledModel(model_of(self.element), *self._rows)
        model.is_calibrated, model.has_nominal_gain = self.is_calibrated, False
        return model

    def _scaled(self, factors: Array) -> Element:
        return replace(self, values=self.values * factors.reshape(self.batch_shape))

    def _unscaled(self) -> tuple[Element, Array]:
        if self.element.batch_shape != self.batch_shape:
            return self, 1.0
        element, factors = self.element._unscaled()
        return element, factors * self.values


class ScaledModel(DerivedModel):
    axis = _inherited()

    def __init__(self, inner: ElementModel, rows: Array, factors: Array) -> None:
        super().__init__(inner, rows)
        self._factor = Lookup(factors)

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        field, factor = super().field(vectors, row, index), self._factor(row, vectors)
        missing = max(np.ndim(factor) + 1 - field.ndim, 0)  # if only the factors have a batch
        return field.reshape(len(field), *(1,) * missing, *field.shape[1:]) * factor

    @cached_property
    def peak(self) -> Array:
        return self.inner.peak[self.inner_row.table] * self._factor.table

    @cached_property
    def vector(self) -> VectorForm | None:
        if (form := self.inner.vector) is None:
            return None
        parts = ScaledModel(form.parts, self.inner_row.table, self._factor.table)
        return form._replace(parts=parts)
