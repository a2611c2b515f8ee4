"""A pattern for each element of an array."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._backend import Array, moved, namespace, to_numpy
from .._core import broadcast, rows_of
from ..geometry._geometry import home_of
from ._base import Element, model_of
from ._bicubic import Bicubic
from ._derived import Lookup, Scaled
from ._model import THETA_PHI, ElementModel, Home, Vector, VectorForm
from ._polarization import is_same_basis, on_theta_phi


@dataclass(frozen=True, eq=False, repr=False)
class PerElement(Element):
    """See `per_element` and `embedded`. Indexing its batch shares the patterns, and copies none."""

    members: tuple[Element, ...]
    counts: tuple[int, ...]  # of the patterns along each member's last axis; 0 if it is just one
    member: Array  # (N,): each element's member
    place: Array  # (N,): its pattern along that axis
    rows: Array  # (*batch): into the flattened batch that the members broadcast to
    home: Home | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        name = "PerElement" if self.home is None else "Embedded"
        return f"{name}({self.place.size} elements, batch_shape={self.batch_shape})"

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch of patterns; ``()`` for a single one."""
        return self.rows.shape

    def _describe(self) -> ElementModel:
        return PerElementModel(self, 1)

    @property
    def _gpu(self) -> int | None:
        return home_of(*self.members)

    def _moved(self, device: int | None) -> Self:
        if device == self._gpu:
            return self
        return replace(self, members=tuple(moved(each, device) for each in self.members))

    def _take(self, rows: Any) -> Element:
        return replace(self, rows=np.asarray(self.rows.ravel()[rows])) if self.rows.ndim else self

    def _scaled(self, factors: Array) -> Element:
        return Scaled(self, factors.reshape(self.batch_shape))


def assembled(
    members: Sequence[Element], counts: Sequence[int], member: Array, place: Array
) -> PerElement:
    """The element with the whole batch of these members."""
    batch = broadcast(**_batches(members, counts))
    return PerElement(tuple(members), tuple(counts), member, place, rows_of(batch).reshape(batch))


def _batches(members: Sequence[Element], counts: Sequence[int]) -> dict[str, tuple[int, ...]]:
    pairs = enumerate(zip(members, counts, strict=True))
    return {f"pattern {k}": each.batch_shape[: -1 if n else None] for k, (each, n) in pairs}


class PerElementModel(ElementModel):
    """The members' scalar fields; or, as two components, their E_θ and E_φ."""

    is_indexed = True

    def __init__(self, element: PerElement, components: int) -> None:
        self._element, self.components, self.rows = element, components, element.rows.size
        self._models = models = [model_of(each) for each in element.members]
        batches, rows = _batches(element.members, element.counts), element.rows.ravel()
        whole, self._counts = broadcast(**batches), [max(n, 1) for n in element.counts]
        firsts = zip(batches.values(), self._counts, strict=True)
        self._first_rows = [Lookup(rows_of(own, whole)[rows] * n) for own, n in firsts]
        self._place = Lookup(element.place)
        self.kinds = np.cumsum([0, *self._counts])[element.member] + element.place
        self.home = element.home and element.home._replace(rows=rows)
        self.is_calibrated = self.home is not None or all(each.is_calibrated for each in models)
        self.has_nominal_gain = all(each.has_nominal_gain for each in models)
        self.is_opaque = any(each.is_opaque for each in models)
        if len(models) == 1:
            self.parallels = models[0].parallels

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        if len(self._models) == 1:
            return self._of_member(0, vectors, row, index)
        if not np.ndim(index):
            return self._of_member(self._element.member[int(index)], vectors, row, index)

        xp, member = namespace(vectors), self._element.member[to_numpy(index)]
        found = []
        for k in np.unique(member).tolist():
            columns = xp.asarray(np.flatnonzero(member == k))
            own = vectors if vectors.shape[-2] == 1 else vectors.take(columns, axis=-2)
            found.append((columns, self._of_member(k, own, row, index.take(columns))))
        shape = np.broadcast_shapes(*(values.shape[:-1] for _, values in found))
        fields = xp.empty((*shape, len(member)), np.result_type(*(x.dtype for _, x in found)))
        for columns, values in found:
            fields[..., columns] = values
        return fields

    def _of_member(self, k: int, vectors: Array, row: Array, index: Array) -> Array:
        model, own = self._models[k], self._first_rows[k](row, vectors)
        if self._counts[k] > 1:
            own = own + self._place(index, vectors)
        if self.components == 1:
            return model.field(vectors, own)
        assert model.vector is not None
        return on_theta_phi(model.vector, vectors, own)

    @cached_property
    def vector(self) -> VectorForm | None:
        forms = [each.vector for each in self._models if each.vector is not None]
        if not forms:
            return None
        first = forms[0]
        if first.jones is not None and all(
            each.jones == first.jones and is_same_basis(each.basis, first.basis) for each in forms
        ):
            is_wire = all(each.wire == first.wire for each in forms)
            return first._replace(parts=self, wire=first.wire if is_wire else None)
        has_signs = all(each.has_signs for each in forms)
        return VectorForm(PerElementModel(self._element, 2), THETA_PHI, has_signs=has_signs)

    @property
    def core(self) -> ElementModel:
        return self._models[0].core

    @property
    def ports(self) -> Bicubic | None:  # type: ignore[override]
        is_plain = self.home is not None and self.vector is not None and self.vector.jones is None
        return self._models[0].interpolant if is_plain else None

    def require_resolvable(self) -> None:
        for model in self._models:
            model.require_resolvable()

    @cached_property
    def degree(self) -> float:
        return max(each.degree for each in self._models)

    @cached_property
    def peak(self) -> Array:
        members = zip(self._models, self._counts, self._first_rows, strict=True)
        peaks = [x.peak[first.table[:, None] + np.arange(n)].max(axis=1) for x, n, first in members]
        return np.max(peaks, axis=0)

    @cached_property
    def front(self) -> Vector | None:  # type: ignore[override]
        first, *others = (each.front for each in self._models)
        return first if all(each == first for each in others) else None

    @cached_property
    def boresight(self) -> Vector | None:  # type: ignore[override]
        first, *others = (each.boresight for each in self._models)
        if first and all(each and math.dist(each, first) < 0.5 for each in others):
            return first
        return None
