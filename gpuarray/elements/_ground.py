"""An element over a perfect ground."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._backend import Array, namespace
from ._base import model_of
from ._derived import Derived, DerivedModel, Lookup
from ._model import THETA_PHI, ElementModel, Vector, VectorForm, total_power
from ._polarization import on_theta_phi

_ON_HORIZON = 1e-12  # radians below it that are rounding


@dataclass(frozen=True, eq=False)
class OverGround(Derived):
    """See `over_ground`. The `values` are the heights."""

    def _describe(self) -> ElementModel:
        return GroundModel(model_of(self.element), *self._rows, 1)


class GroundModel(DerivedModel):
    """E_θ and E_φ of the element and its image; or, as one component, their total."""

    front, parallels, frame = (0.0, 0.0, 1.0), (math.pi / 2,), np.eye(3)
    is_calibrated = has_nominal_gain = has_curved_breakpoints = False
    accuracy = 1e-6

    def __init__(self, inner: ElementModel, rows: Array, heights: Array, components: int) -> None:
        super().__init__(inner, rows)
        assert inner.vector is not None
        self._form, self._height, self.components = inner.vector, Lookup(heights), components
        self.degree = inner.degree + 2 * np.pi * float(heights.max(initial=0))
        is_upright = self._form.wire is not None and self._form.wire[:2] == (0, 0)
        self.axis = self.front if is_upright and components == 1 else None
        self.boresight: Vector | None = None if is_upright else self.front

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        xp, z, own = namespace(vectors), vectors[..., 2], self.inner_row(row, vectors)
        mirrored = vectors.copy()
        mirrored[..., 2] = -z
        above, below = (on_theta_phi(self._form, each, own, index) for each in (vectors, mirrored))
        ahead = xp.exp(2j * np.pi * self._height(row, vectors) * z) * ~(z < -_ON_HORIZON)
        behind = ahead.conj()
        # The image cancels the field along the ground: it keeps E_θ and reverses E_φ.
        fields = xp.stack(
            [above[0] * ahead + below[0] * behind, above[1] * ahead - below[1] * behind]
        )
        return fields if self.components == 2 else xp.sqrt(total_power(fields))[None]

    @property
    def core(self) -> ElementModel:
        return self

    def meridians(self, theta: Array) -> Array:
        return np.empty((len(theta), 0))

    @cached_property
    def peak(self) -> Array:
        return self._measured[1]

    @cached_property
    def vector(self) -> VectorForm:
        parts = GroundModel(self.inner, self.inner_row.table, self._height.table, 2)
        return VectorForm(parts, THETA_PHI)
