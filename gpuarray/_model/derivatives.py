"""Coordinates on the sphere around given directions, and derivatives in them."""

from typing import NamedTuple, Self

import numpy as np

from .._backend import Array
from .._numerics import dot, unit


class SphereAxes(NamedTuple):
    """Polar coordinates (s, t) about some pole, in radians of arc from each of P directions.

    s runs down a meridian and t along a parallel. The edge of a region, the cone of a line and
    the rings of a round aperture are all parallels, so a step in t stays on them.
    """

    centre: Array
    south: Array
    east: Array
    bend: Array
    """The parallel's geodesic curvature, cot θ."""

    @classmethod
    def about_z(cls, vectors: Array, least_sine: float) -> Self:
        """θ̂ and φ̂ about z. Closer to a pole than `least_sine`, both lines are great circles."""
        x, y, z = vectors.T
        sine = np.hypot(x, y)
        phi = np.arctan2(y, x)
        cos, sin = np.cos(phi), np.sin(phi)
        south = np.stack([z * cos, z * sin, -sine], axis=1)
        east = np.stack([-sin, cos, np.zeros_like(z)], axis=1)
        return cls(vectors, south, east, z * (sine > least_sine) / np.maximum(sine, least_sine))

    @classmethod
    def heading(cls, vectors: Array, tangents: Array) -> Self:
        """With s along the great circle that leaves each direction along its tangent."""
        return cls(vectors, tangents, np.cross(vectors, tangents), np.zeros(len(vectors)))

    def at(self, s: Array, t: Array) -> Array:
        """The directions at coordinates ``(..., P)``."""
        sine = 1 / np.hypot(1, self.bend[:, None])
        outward = sine * (self.centre + self.bend[:, None] * self.south)
        meridian = self.centre * np.cos(s)[..., None] + self.south * np.sin(s)[..., None]
        turn = t[..., None] / sine
        swing = np.sin(turn) * self.east - 2 * np.sin(turn / 2) ** 2 * outward
        return unit(meridian + dot(meridian, outward)[..., None] * swing)


class Derivatives(NamedTuple):
    """A function at the centres of a `SphereAxes`, with its derivatives up to the second."""

    value: Array
    s: Array
    t: Array
    ss: Array
    st: Array
    tt: Array

    @classmethod
    def from_stencil(cls, f: Array, ds: Array, dt: Array) -> Self:
        """By central differences of the values ``(7, P)`` at `STENCIL` times these steps."""
        ss, tt, diagonal = (f[k] + f[k + 1] - 2 * f[0] for k in (1, 3, 5))
        slopes = (f[1] - f[2]) / (2 * ds), (f[3] - f[4]) / (2 * dt)
        return cls(f[0], *slopes, ss / ds**2, (diagonal - ss - tt) / (2 * ds * dt), tt / dt**2)

    def times(self, other: Self) -> Self:
        """The product rule."""
        f, g = self, other
        return type(self)(
            f.value * g.value,
            f.s * g.value + f.value * g.s,
            f.t * g.value + f.value * g.t,
            f.ss * g.value + 2 * f.s * g.s + f.value * g.ss,
            f.st * g.value + f.s * g.t + f.t * g.s + f.value * g.st,
            f.tt * g.value + 2 * f.t * g.t + f.value * g.tt,
        )

    def squared(self) -> Self:
        """The derivatives of |f|²."""
        product = self.times(type(self)(*(part.conj() for part in self)))
        return type(self)(*(part.real for part in product))

    def logarithm(self, ds: Array, dt: Array) -> Self:
        """The derivatives of ln f per step of `ds` and `dt`, beside f itself. Zero where f is."""
        inverse = (self.value > 1e-280) / np.maximum(self.value, 1e-280)
        s, t = self.s * inverse * ds, self.t * inverse * dt
        ss, st, tt = self.ss * ds * ds, self.st * ds * dt, self.tt * dt * dt
        return type(self)(
            self.value, s, t, ss * inverse - s * s, st * inverse - s * t, tt * inverse - t * t
        )

    def principal(self) -> tuple[Array, Array, Array]:
        """The slopes and curvatures ``(2, P)`` across and along a ridge, and those two axes.

        The axes are ``(2, 2, P)``, each an (s, t). The second, the less concave, never has s < 0.
        """
        half = 0.5 * (self.ss - self.tt)
        mean, spread = 0.5 * (self.ss + self.tt), np.hypot(half, self.st)
        angle = 0.5 * np.arctan2(self.st, half)
        cos, sin = np.cos(angle), np.sin(angle)
        axes = np.array([[-sin, cos], [cos, sin]])
        slopes = axes[:, 0] * self.s + axes[:, 1] * self.t
        return slopes, np.array([mean - spread, mean + spread]), axes


STENCIL = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)], float)
