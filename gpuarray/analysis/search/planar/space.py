"""Where a search looks, and in what steps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._backend import Array
from ...._model import LocalModel, SphereAxes
from ...._numerics import length, polar_vectors
from ....geometry._fit import Kind

CELLS_IN_LOBE = 4
"""An aperture of length L has lobes 1/L wide. A cell, the step of every search, is this part."""
WIDEST_CELL = 0.04
"""Radians: small apertures are sampled more finely, since it costs little."""

BENT_CONE_SCATTER = 0.1
"""Wavelengths rms. With larger errors, a line's main beam strays over its side lobes' cones."""

_DIFFERENCE = 3e-4  # cells: the step that differentiates an element's pattern
_FLOOR = 1e-11  # of Σ|w|: a field below this is rounding noise


@dataclass(frozen=True)
class SearchSpace(LocalModel):
    """Designs of one kind and about one size, with the region to search. Its pole is z."""

    kind: Kind
    scatter: Array  # (R,): the rms distance from the line or plane. It is 0 in all rows or none
    edge: float  # the polar angle at which the region ends; infinite for the sphere
    front: Array | None
    """If the array's horizon cuts that cap, the normal on the side that counts. It has y = 0."""
    line_axis: Array | None  # (R, 3), for lines

    @cached_property
    def span(self) -> Array:
        """`extent`, widened by the aperture that the element's own lobes imply."""
        return np.hypot(self.extent, self.element.degree / np.pi)

    @cached_property
    def is_straight(self) -> bool:
        """Whether this is a true line, whose array factor depends on θ alone."""
        return self.extent[:2].max() < 1e-9 and not self.is_conformal

    @property
    def widest_around(self) -> float:
        """The widest cell in φ. Round a line with no element, a pattern hardly changes."""
        return 0.3 if self.kind == Kind.LINE and self.element.is_isotropic else WIDEST_CELL

    @cached_property
    def rate(self) -> Array:
        """Cells per unit change in each component of a direction."""
        widest = np.array([self.widest_around, self.widest_around, WIDEST_CELL])
        rate = np.maximum(CELLS_IN_LOBE * self.span, 1 / widest)
        if self.kind == Kind.PLANE and self.element.is_isotropic and self.edge < np.pi:
            # Near the horizon, the lobes of a plane are stretched in elevation.
            rate[2] = CELLS_IN_LOBE * max(self.extent[2], 1)
        return rate

    @cached_property
    def floor(self) -> Array:
        """The power ``(R,)`` below which there is only rounding noise."""
        return (_FLOOR + 4e-14 * length(self.extent)) ** 2 * self.element_peak

    @cached_property
    def slack(self) -> Array:
        """The part of a lobe's power, about (2πσ|Δû|)², that `scatter` can account for."""
        return np.minimum(5 * (2 * np.pi * self.scatter) ** 2, 0.1)

    @property
    def finest(self) -> float:
        """The shortest step, in cells, over which derivatives mean something."""
        return 1e-6 if self.element.is_isotropic else _DIFFERENCE

    def noise(self, row: Array, power: Array) -> Array:
        """The relative rounding error of a power."""
        error = 2e-15 * (1 + length(self.extent) / 4)
        return np.minimum(error * np.sqrt(self.element_peak[row] / np.maximum(power, 1e-280)), 1e-3)

    def level(self, noise: Array) -> tuple[Array, Array]:
        """The least slope and curvature of ln P, per cell, that are told from none."""
        differences = 0 if self.element.is_isotropic else 1
        return noise + 1e-10 * differences, 10 * noise + 2e-7 * differences

    # The sphere

    def axes_at(self, vectors: Array) -> SphereAxes:
        least_sine = min(2 / self.rate[:2].max(), 2 * WIDEST_CELL, self.edge / 2)
        return SphereAxes.about_z(vectors, least_sine)

    def cells(self, at: SphereAxes) -> tuple[Array, Array]:
        """The arcs in s and in t that shift the phase across the aperture by a quarter turn."""

        def cell(tangent: Array, turning: Array, widest: float) -> Array:
            straight, curved = length(tangent * self.span), length(turning * self.span)
            rate = np.maximum(CELLS_IN_LOBE * straight, np.sqrt(CELLS_IN_LOBE / 2 * curved))
            return 1 / np.maximum(rate, 1 / widest)

        inward = at.centre + at.bend[:, None] * at.south
        around = cell(at.east, inward, self.widest_around)
        return cell(at.south, at.centre, WIDEST_CELL), around

    def to_edge(self, vectors: Array) -> Array:
        """The arc from each direction to the edge of the region."""
        theta = np.arctan2(length(vectors[..., :2]), vectors[..., 2])
        return np.clip(self.edge - theta, 0, np.pi)

    def confine(self, vectors: Array) -> Array:
        """The nearest directions within the region."""
        if self.edge < np.pi:
            rim = polar_vectors(self.edge, np.arctan2(vectors[..., 1], vectors[..., 0]))
            vectors = np.where(self.to_edge(vectors)[..., None] > 0, vectors, rim)
        if self.front is None:
            return vectors
        ahead, reach = self.horizon
        turn = np.clip(np.arctan2(vectors[..., 1], vectors @ ahead), -reach, reach)
        return np.where(self.is_behind(vectors)[..., None], on_horizon(ahead, turn), vectors)

    def is_behind(self, vectors: Array) -> Array:
        """Which directions lie beyond a horizon that cuts the cap."""
        return vectors @ (np.zeros(3) if self.front is None else self.front) < -1e-15

    @cached_property
    def horizon(self) -> tuple[Array, float]:
        """That horizon's point nearest the pole, and the arc from there to either end of it."""
        assert self.front is not None
        sine, _, cosine = self.front
        return np.array([-cosine, 0, sine]), np.arccos(np.clip(np.cos(self.edge) / sine, -1, 1))

    # The pattern

    def difference_steps(self, at: SphereAxes) -> tuple[Array, Array]:
        ds, dt = self.cells(at)
        return _DIFFERENCE * ds, _DIFFERENCE * dt

    def coherence(self, row: Array, shift: Array) -> Array:
        """|Σ |w| exp(j2π r·Δ)|², which is 1 where a shift Δ changes every term's phase alike."""
        sizes = self.be.xp.abs(self.weights).astype(complex)
        return replace(self.without_element(), weights=sizes).power(row, shift)

    def is_silent(self, row: Array, vectors: Array) -> Array:
        """Whether no element radiates at all in these directions."""
        return (self.power if self.is_conformal else self.element_power)(row, vectors) == 0


def on_horizon(ahead: Array, turn: Array) -> Array:
    """The directions at these arcs from `ahead`, on the great circle through it and y."""
    return np.cos(turn)[..., None] * ahead + np.sin(turn)[..., None] * np.array([0.0, 1.0, 0.0])
