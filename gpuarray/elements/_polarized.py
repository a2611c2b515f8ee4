"""A scalar pattern with a polarisation."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._backend import Array, moved
from .._kernels.turn import Basis
from .._numerics import frame_about
from ._base import Element, model_of
from ._model import ElementModel, Jones, Vector, VectorForm
from ._polarization import as_polarization

_NEAR_POLE = 0.9962  # the cosine of just under 5°
_NEAR_AXIS = 0.8  # the cosine of 37°: a table whose power goes so near an axis was built along it


@dataclass(frozen=True)
class Polarized(Element):
    """An element's field times a Jones pair on a basis in its own axes. See `polarized`."""

    element: Element
    jones: Jones
    axes: tuple[Vector, ...]  # of the basis
    is_ludwig: bool

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch of patterns; ``()`` for a single one."""
        return self.element.batch_shape

    def _describe(self) -> ElementModel:
        model = copy.copy(model_of(self.element))  # its scalar field keeps every closed form
        model.vector = VectorForm(model, Basis(np.array(self.axes).T, self.is_ludwig), self.jones)
        return model

    @property
    def _gpu(self) -> int | None:
        return self.element._gpu

    def _moved(self, device: int | None) -> Self:
        return self._of(moved(self.element, device))

    def _take(self, rows: Any) -> Element:
        return self._of(self.element._take(rows))

    def _scaled(self, factors: Array) -> Element:
        return self._of(self.element._scaled(factors))

    def _unscaled(self) -> tuple[Element, Array]:
        element, factors = self.element._unscaled()
        return self._of(element), factors

    def _of(self, element: Element) -> Self:
        return self if element is self.element else replace(self, element=element)


def on_basis(element: Element, jones: Jones, frame: Array, is_ludwig: bool) -> Polarized:
    """The element with a Jones pair on the `Basis` of this frame."""
    return Polarized(element, jones, tuple(map(tuple, frame.T.tolist())), is_ludwig)


def with_polarization(element: Element, polarization: Any) -> Element:
    """Do what `polarized` does, for an element that is already checked."""
    jones, is_ludwig = as_polarization(polarization)
    if not (is_ludwig or (isinstance(polarization, str) and polarization.endswith("cp"))):
        return on_basis(element, jones, np.eye(3), False)
    facing = facing_of(model_of(element)) or (0.0, 0.0, 1.0)
    return on_basis(element, jones, ludwig_frame(facing), True)


def ludwig_frame(front: Any) -> Array:
    """θ̂, φ̂ and a unit vector, as columns. Within 5° of a pole, they are the pole's own, tilted.

    θ̂ swings round there, so the least slope of a panel would otherwise exchange x and y.
    """
    if abs(front[2]) < _NEAR_POLE:
        return frame_about(front)
    pole = frame_about((0, 0, math.copysign(1, front[2])))
    across = pole[:, :2] - np.outer(pole[:, 2] + front, front @ pole[:, :2]) / (1 + abs(front[2]))
    return np.column_stack([across, front])


def facing_of(model: ElementModel) -> Vector | None:
    """Where a directional element faces. A table's measured boresight goes to an axis near it."""
    if model.boresight is None or model.core.formula is not None:
        return model.boresight
    if max(map(abs, model.boresight)) < _NEAR_AXIS:
        return model.boresight
    x, y, z = (np.trunc(np.array(model.boresight) / _NEAR_AXIS) + 0.0).tolist()
    return x, y, z
