"""A vector far field, and the figures of its polarisation ellipse."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._backend import Array, beside, device_of, is_lazy, moved, namespace
from .._kernels.turn import Basis, Mix
from .._model import ArrayModel
from ..directions import Directions, components_of, with_given_axes
from ..elements._base import Element, model_of
from ..elements._model import THETA_PHI
from ..elements._polarization import as_polarization, resolve, turns_towards
from ..elements._resolved import front_frames
from ..geometry import Geometry

_ROUNDINGS = 16  # a Stokes V within so many of I is that of a linear field


@dataclass(frozen=True, eq=False)
class VectorField:
    """What `vector_pattern` gives. Each array has the shape and the home of a `pattern`.

    Time goes as exp(+jωt), and the senses are the IEEE's: θ̂ − jφ̂ is right-handed.

    Attributes
    ----------
    e_theta, e_phi
        The field along θ̂ and along φ̂.

    Examples
    --------
    >>> import gpuarray as ga
    >>> element = ga.elements.polarized(ga.elements.isotropic(), (2, 1 - 1j))
    >>> field = ga.vector_pattern(ga.linear_array(1), [6**0.5], ga.angles(90), element=element)
    >>> field.stokes.round(9), float(field.tilt_deg.round(3))
    (array([6., 2., 4., 4.]), 31.717)
    """

    e_theta: Array
    e_phi: Array
    _directions: Directions = field(repr=False)
    _geometry: Geometry = field(repr=False)
    _element: Element = field(repr=False)
    _is_paired: bool = field(repr=False)

    def component(self, polarization: Any) -> Array:
        """The complex field in one polarisation.

        Parameters
        ----------
        polarization
            ``"theta"`` or ``"phi"``. ``"rhcp"`` or ``"lhcp"``, which are (E_θ ± jE_φ)/√2. ``"x"``
            or ``"y"``, by Ludwig's third definition about the array's front, where they are θ̂ and
            φ̂; for a front within 5° of +z they follow the array's x and y. Or a Jones pair p on θ̂
            and φ̂, which is normalised and gives p̄·E.
        """
        jones, is_ludwig = as_polarization(polarization)
        with beside(self.e_theta):
            turn = self._turn_to_ludwig if is_ludwig else None
            (component,) = resolve((self.e_theta, self.e_phi), None, turn, jones)
            return component.astype(self.e_theta.dtype)

    @property
    def power(self) -> Array:
        """|E_θ|² + |E_φ|²."""
        with beside(self.e_theta):
            return _squared(self.e_theta) + _squared(self.e_phi)

    @property
    def stokes(self) -> Array:
        """I, Q, U and V along a last axis. I, Q = |E_θ|² ± |E_φ|², and U + jV = 2 E_θ E_φ*.

        V is positive for a right-handed field.
        """
        with beside(self.e_theta):
            return namespace(self.e_theta).stack(self._stokes(), axis=-1)

    @property
    def axial_ratio_db(self) -> Array:
        """The major axis over the minor: 0 if circular, inf if linear, and NaN with no field."""
        xp = namespace(self.e_theta)
        with beside(self.e_theta), np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            i, q, u, v = self._stokes()
            # (|R| + |L|) / ||R| − |L||, in a form that does not cancel for a nearly linear field.
            circular = abs(v) * (abs(v) > _ROUNDINGS * np.finfo(v.dtype).eps * i)
            return 20 * xp.log10(xp.maximum((i + xp.hypot(q, u)) / circular, 1))

    @property
    def tilt_deg(self) -> Array:
        """The angle of the major axis from θ̂ towards φ̂, from −90 to 90."""
        with beside(self.e_theta):
            _, q, u, _ = self._stokes()
            return namespace(self.e_theta).arctan2(u + 0.0, q) * (90 / np.pi)

    def _stokes(self) -> tuple[Array, Array, Array, Array]:
        along, across = _squared(self.e_theta), _squared(self.e_phi)
        product = 2 * self.e_theta * self.e_phi.conj()
        return along + across, along - across, product.real, product.imag

    def _turn_to_ludwig(self, mixes: list[Mix]) -> Array:
        device = None if is_lazy(self.e_theta) else device_of(self.e_theta)
        directions, signs = with_given_axes(moved(self._directions, device))
        vectors = components_of(directions)
        vectors = namespace(vectors).moveaxis(vectors, 0, -1)
        fronts = front_frames(self._geometry, model_of(self._element))
        after = (1,) * (0 if self._is_paired else len(directions.shape))
        ludwig = Basis(fronts.reshape(*fronts.shape[:-2], *after, 3, 3), True)
        turn = turns_towards(THETA_PHI, ludwig, vectors, mixes)
        return turn if signs is None else (turn[0] * signs, turn[1] * signs)


def vector_field(
    e_theta: Array, e_phi: Array, array: ArrayModel, directions: Directions, paired: bool
) -> VectorField:
    """The field of an array in these directions."""
    assert array.element is not None
    return VectorField(e_theta, e_phi, directions, array.geometry, array.element, paired)


def _squared(x: Array) -> Array:
    return x.real * x.real + x.imag * x.imag
