"""What a ``polarization`` argument makes of an element in a given array.

The rest of the package works with the element that `resolved` returns. It is the element itself
wherever the scalar sum gives the right power, so like elements cost no more than scalar ones.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._backend import Array, warn
from .._core import bad_value, named, option
from .._kernels.turn import Basis
from .._numerics import dot, length, unit
from ..geometry._fit import Kind, fit_of
from ..geometry._geometry import (
    Geometry,
    flattened,
    frames_of,
    home_of,
    make_geometry,
    positions_of,
)
from ._base import Element, model_of
from ._derived import Derived, DerivedModel, Lookup
from ._facing import ALONG
from ._formulas import isotropic
from ._model import THETA_PHI, ElementModel, Jones, Projection, VectorForm
from ._polarization import as_polarization, on_theta_phi, resolve, turns_towards, vector_form
from ._polarized import facing_of, ludwig_frame

_ROUNDING = 1e-12  # radians between two elements that are turned alike
_MOVED = 0.01  # wavelengths from where an embedded pattern was found: 3.6° of phase
_FACE_ONE_WAY = 0.45  # the length of the mean of their directions; it is 1/2 on a hemisphere


@dataclass(frozen=True, eq=False)
class Resolved(Derived):
    """A polarised element's two components on the array's θ̂ and φ̂, or one component of them.

    The `values` are the frame of that component's basis, in the axes of the array's first element.
    """

    jones: Jones | None = None
    is_ludwig: bool = False
    is_turned: bool = False  # whether the basis is another in the other elements' axes

    value_shape = (3, 3)

    def _describe(self) -> ElementModel:
        rows, frames = self._rows
        reading = Projection(Basis(frames, self.is_ludwig), self.jones)
        return ResolvedModel(model_of(self.element), rows, reading, self.is_turned)

    def _whole(self) -> Element:
        return self.element


class ResolvedModel(DerivedModel):
    """Its `field` is the first element's. `ElementFields` gives the others' from `reading`."""

    reading: Projection

    def __init__(
        self, inner: ElementModel, rows: Array, reading: Projection, is_turned: bool
    ) -> None:
        super().__init__(inner, rows)
        self.reading, self._frames = reading, Lookup(reading.basis.frame)
        self.components = 2 if reading.jones is None else 1
        self.is_indexed = inner.is_indexed or is_turned
        self.ports = inner.ports if reading.jones is None else None
        if inner.vector and inner.vector.wire:  # only a dipole's magnitude has kinks
            self.parallels = ()
        # A linear component has a step on the poles of its basis, so integrals use those poles.
        axes = reading.basis.frame
        if (
            not reading.is_smooth
            and self.rows == 1
            and abs(axes[0, :, 2] @ self.frame[:, 2]) < 1 - _ROUNDING
        ):
            self.frame, self.parallels, self.has_curved_breakpoints = axes[0], (), False
            self.meridians = partial(ElementModel.meridians, self)

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        form, (basis, jones) = self.vector, self.reading
        if jones is None:
            return on_theta_phi(form, vectors, row, index)
        frames = basis.frame[0] if self.rows == 1 else self._frames(row, vectors)
        turn = partial(turns_towards, form.basis, basis._replace(frame=frames), vectors)
        return resolve(form.parts.field(vectors, row, index), form.jones, turn, jones)

    @cached_property
    def vector(self) -> VectorForm:
        form, rows = self.inner.vector, self.inner_row.table
        assert form is not None
        is_same = np.array_equal(rows, np.arange(self.inner.rows))
        return form if is_same else form._replace(parts=DerivedModel(form.parts, rows))

    @cached_property
    def degree(self) -> float:
        return self.inner.degree + 1


def resolved(geometry: Geometry, element: Element | None, polarization: Any) -> Element | None:
    """The element whose power is that of the whole field, or whose field is one component."""
    if polarization is None:
        if element is None or not _needs_vectors(model_of(element), frames_of(geometry)):
            return element
        if vector_form(model_of(element), "the vector sum").has_signs:
            return Resolved(element, THETA_PHI.frame)
        warn(
            f"the table of {named('element')} has the magnitudes of its two components but not "
            "their phases, so elements that differ or face different ways are added as scalars; "
            f"give it the complex field, or pass {option('polarization', 'scalar')}"
        )
        return element
    if isinstance(polarization, str) and polarization == "scalar":
        return element
    jones, is_ludwig = as_polarization(polarization, ", 'scalar'")
    element = _polarized(element, option("polarization", polarization))
    axes = front_frames(geometry, model_of(element)) if is_ludwig else np.eye(3)
    if (frames := frames_of(geometry)) is not None:
        axes = frames[..., 0, :, :].swapaxes(-1, -2) @ axes
    if axes.size and (axes == (first := axes.reshape(-1, 3, 3)[0])).all():
        axes = first
    is_turned = frames is not None and bool((frames != frames[..., :1, :, :]).any())
    return Resolved(element, axes, jones, is_ludwig, is_turned)


def both_components(element: Element | None, needed_by: str) -> Element:
    """The element that gives E_θ and E_φ."""
    return Resolved(_polarized(element, needed_by), THETA_PHI.frame)


def total_of(geometry: Geometry, element: Element) -> Element:
    """The element whose power is that of the whole field, of which this one is a component."""
    whole = whole_of(element)
    is_vector = _needs_vectors(model_of(whole), frames_of(geometry))
    return Resolved(whole, THETA_PHI.frame) if is_vector else whole


def whole_of(element: Element) -> Element:
    """The element that was given, from what `resolved` or `both_components` made of it."""
    return element._whole()


def _polarized(element: Element | None, needed_by: str) -> Element:
    element = isotropic() if element is None else whole_of(element)
    if not vector_form(model_of(element), needed_by).has_signs:
        warn(
            f"the table of {named('element')} has the magnitudes of its two components but not "
            "their phases, so only its total power is right, or that of theta or phi where no "
            "element is turned; give it the complex field"
        )
    return element


def _needs_vectors(model: ElementModel, frames: Array | None) -> bool:
    """Whether the elements' polarisations differ in any direction."""
    is_turned = frames is not None and frames.shape[-3] > 1
    if not (is_turned or model.is_indexed) or (form := model.vector) is None:
        return False
    if model.is_indexed and form.jones is None:
        return True
    if frames is None:
        return False
    ways = frames if form.wire is None else frames @ np.array(form.wire)[:, None]
    return bool(np.abs(ways - ways[..., :1, :, :]).max(initial=0) > _ROUNDING)


def front_frames(geometry: Geometry, model: ElementModel) -> Array:
    """The `ludwig_frame` about the array's front, ``(*batch, 3, 3)``.

    The front of a plane is its normal, on the side that the elements face. That of another array,
    or of a plane that fires along itself, is where its elements face. Otherwise it is +z.
    """
    fit, frames, own = fit_of(geometry), flattened(geometry)[1], facing_of(model)
    facing = np.broadcast_to(own or (0.0, 0.0, 0.0), fit.axis.shape)
    if own and frames is not None:
        facing = (frames @ np.array(own)).mean(axis=1)
    is_directed, outward = length(facing) > _FACE_ONE_WAY, dot(unit(facing), fit.axis)
    is_normal = (fit.kind == Kind.PLANE) & ~(is_directed & (abs(outward) < ALONG))
    normal = np.where((is_directed & (outward < 0))[:, None], -fit.axis, fit.axis)
    fronts = np.where(is_directed[:, None], unit(facing), (0.0, 0.0, 1.0))
    fronts = np.where(is_normal[:, None], normal, fronts)
    fronts[abs(fronts) < _ROUNDING] = 0
    distinct, which = np.unique(fronts, axis=0, return_inverse=True)
    axes = np.array([ludwig_frame(each) for each in distinct]).reshape(-1, 3, 3)
    return axes[which.ravel()].reshape(*geometry.batch_shape, 3, 3)


def mounted(geometry: Geometry, element: Element) -> Geometry:
    """The geometry that carries patterns which differ from element to element.

    Embedded patterns are in the axes of the array that they were found in. They turn with that
    array as a whole, and not with its elements' normals.
    """
    model = model_of(element)
    if model.kinds is not None and model.kinds.size != geometry.size:
        raise bad_value(
            f"element has patterns for {model.kinds.size} elements, but {named('geometry')} has "
            f"{geometry.size}; give per_element an index with an entry for each, or switch "
            "elements off by weights of zero"
        )
    if (home := model.home) is None:
        return geometry
    found_in = home.geometry
    if batch := found_in.batch_shape:
        found_in = found_in[np.unravel_index(home.rows.reshape(element.batch_shape), batch)]
    positions, now, then = positions_of(geometry), frames_of(geometry), frames_of(found_in)
    turn = np.eye(3)[None] if now is None else now
    if now is not None and then is not None:
        turn = now @ then.swapaxes(-1, -2)
    if np.abs(turn - turn[..., :1, :, :]).max(initial=0) > _ROUNDING:
        raise bad_value(
            "geometry has elements that are turned differently from those that the embedded "
            "patterns were found for; only the whole array can be turned, with .rotated"
        )
    turn = turn[..., :1, :, :]
    moves = positions @ turn[..., 0, :, :] - positions_of(found_in)
    if (most := length(moves - moves.mean(axis=-2, keepdims=True)).max(initial=0)) > _MOVED:
        warn(
            f"an element of {named('geometry')} is {most:.2g} wavelengths from where its embedded "
            "pattern was found. The pattern moves with it, but its coupling does not change; is "
            "this the same array, with the same normals and at the same frequency?"
        )
    is_upright = np.abs(turn - np.eye(3)).max(initial=0) <= _ROUNDING
    if now is None or (then is None and now.shape[-3] == 1):
        return geometry
    return make_geometry(positions, None if is_upright else turn, home_of(geometry))
