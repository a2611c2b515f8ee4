"""Some rows of a batch, in the axes of their search, to be read in any directions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._backend import Array, Backend, to_numpy
from ...._engine.sums import phasor_table
from ...._model.derivatives import STENCIL, Derivatives, SphereAxes
from ...._model.moments import Moments
from ...._numerics.vectors import length, unit
from ....elements import Element
from ....geometry._fit import Kind
from ....geometry._ranks import Ranks, find_ranks

CELLS_IN_LOBE = 4
"""An aperture of length L has lobes 1/L wide. A cell, the step of every search, is this part."""
WIDEST_CELL = 0.04
"""Radians: small apertures are sampled more finely, since it costs little."""

_DIFFERENCE = 3e-4  # cells: the step that differentiates an element's pattern
_FLOOR = 1e-11  # of Σ|w|: a field below this is rounding noise


@dataclass(frozen=True)
class SearchSpace:
    """R designs of one kind and about one size.

    Directions are on the host, in axes whose z is the pole of the search. The sums over the
    elements run on the backend. An array with a leading G has one entry for all rows, or R.
    """

    be: Backend
    kind: Kind
    positions: Array
    """``(G, N, 3)``, centred."""
    weights: Array
    """``(R, N)``, on the backend, with Σ|w| = 1."""
    scatter: float
    """The rms distance of the elements from their line or plane."""
    edge: float
    """The polar angle at which the region ends; infinite for the sphere."""
    compiled: bool
    """Whether the job repays loading compiled kernels."""
    workspace_bytes: int
    """The bytes that a step may hold."""
    element: Element | None = None
    element_row: Array = None
    """``(R,)``, into the element's flattened batch."""
    frames: Array = None
    """``(G, M, 3, 3)``: an element sees ``vectors @ frames[g, facing[n]]``."""
    facing: Array = None
    element_peak: Array = None
    """``(R,)``: roughly the element's greatest gain."""

    @property
    def conformal(self) -> bool:
        """Whether the elements face different ways, so that their pattern is no common factor."""
        return self.element is not None and self.frames.shape[1] > 1

    @cached_property
    def extent(self) -> Array:
        """The length of the aperture along each axis."""
        return np.ptp(self.positions, axis=1).max(axis=0)

    @cached_property
    def span(self) -> Array:
        """`extent`, widened by the aperture that the element's own lobes imply."""
        return np.hypot(self.extent, 0 if self.element is None else self.element._degree / np.pi)

    @cached_property
    def ranks(self) -> tuple[Ranks, Ranks] | None:
        return find_ranks(self.positions)

    @cached_property
    def is_straight(self) -> bool:
        """Whether this is a true line, whose array factor depends on θ alone."""
        return self.extent[:2].max() < 1e-9 and not self.conformal

    @property
    def widest_around(self) -> float:
        """The widest cell in φ. Round a line with no element, a pattern hardly changes."""
        return 0.3 if self.kind == Kind.LINE and self.element is None else WIDEST_CELL

    @cached_property
    def rate(self) -> Array:
        """Cells per unit change in each component of a direction."""
        widest = np.array([self.widest_around, self.widest_around, WIDEST_CELL])
        rate = np.maximum(CELLS_IN_LOBE * self.span, 1 / widest)
        if self.kind == Kind.PLANE and self.element is None and self.edge < np.pi:
            # Near the horizon, the lobes of a plane are stretched in elevation.
            rate[2] = CELLS_IN_LOBE * max(self.extent[2], 1)
        return rate

    @cached_property
    def floor(self) -> Array:
        """The power ``(R,)`` below which there is only rounding noise."""
        return (_FLOOR + 4e-14 * length(self.extent)) ** 2 * self.element_peak

    @property
    def slack(self) -> float:
        """The part of a lobe's power, about (2πσ|Δû|)², that `scatter` can account for."""
        return min(5 * (2 * np.pi * self.scatter) ** 2, 0.1)

    @property
    def finest(self) -> float:
        """The shortest step, in cells, over which derivatives mean something."""
        return 1e-6 if self.element is None else _DIFFERENCE

    def noise(self, row: Array, power: Array) -> Array:
        """The relative rounding error of a power."""
        error = 2e-15 * (1 + length(self.extent) / 4)
        return np.minimum(error * np.sqrt(self.element_peak[row] / np.maximum(power, 1e-280)), 1e-3)

    def level(self, noise: Array) -> tuple[Array, Array]:
        """The least slope and curvature of ln P, per cell, that are told from none."""
        return (noise, 10 * noise) if self.element is None else (noise + 1e-10, 10 * noise + 2e-7)

    # The sphere

    def axes_at(self, vectors: Array) -> SphereAxes:
        return SphereAxes.about_z(
            vectors, min(2 / self.rate[:2].max(), 2 * WIDEST_CELL, self.edge / 2)
        )

    def cells(self, axes_at: SphereAxes) -> tuple[Array, Array]:
        """The arcs in s and in t that shift the phase across the aperture by a quarter turn."""

        def cell(tangent: Array, turning: Array, widest: float) -> Array:
            straight, curved = length(tangent * self.span), length(turning * self.span)
            rate = np.maximum(CELLS_IN_LOBE * straight, np.sqrt(CELLS_IN_LOBE / 2 * curved))
            return 1 / np.maximum(rate, 1 / widest)

        inward = axes_at.centre + axes_at.bend[:, None] * axes_at.south
        around = cell(axes_at.east, inward, self.widest_around)
        return cell(axes_at.south, axes_at.centre, WIDEST_CELL), around

    def to_edge(self, vectors: Array) -> Array:
        """The arc from each direction to the edge of the region."""
        theta = np.arctan2(length(vectors[..., :2]), vectors[..., 2])
        return np.clip(self.edge - theta, 0, np.pi)

    def confine(self, vectors: Array) -> Array:
        """The nearest directions within the region."""
        if self.edge > np.pi:
            return vectors
        phi, sine = np.arctan2(vectors[..., 1], vectors[..., 0]), np.sin(self.edge)
        rim = np.stack([sine * np.cos(phi), sine * np.sin(phi), 0 * phi + np.cos(self.edge)], -1)
        return np.where(self.to_edge(vectors)[..., None] > 0, vectors, rim)

    # The pattern, each row in directions of its own

    def power(self, row: Array, vectors: Array) -> Array:
        """|F|² towards ``(..., P, 3)``, for the rows ``(P,)``."""
        if self.conformal:
            return np.abs(self._conformal_field(row, vectors)) ** 2
        each = np.broadcast_to(row, vectors.shape[:-1]).ravel()
        axes = np.repeat(vectors.reshape(-1, 1, 3), 3, axis=1)
        power = np.abs(self._moments(each, axes, 1)).reshape(vectors.shape[:-1]) ** 2
        return power if self.element is None else power * self.gain(row, vectors)

    def derivatives(self, row: Array, axes_at: SphereAxes, *, across: bool = True) -> Derivatives:
        """|F|² and its derivatives. Without `across`, only those in s alone are of use."""
        if self.element is not None:
            ds, dt = (_DIFFERENCE * cell for cell in self.cells(axes_at))
            stencil = axes_at.at(STENCIL[:, :1] * ds, STENCIL[:, 1:] * dt)
            if self.conformal:
                return Derivatives.from_stencil(
                    self._conformal_field(row, stencil), ds, dt
                ).squared()

        sums = np.zeros((7, len(row)), complex)
        kept, k = 7 if across else 4, 2j * np.pi
        sums[:kept] = self._moments(row, np.stack(axes_at[:3], axis=1), kept).T
        one, c, a, aa, b, ab, bb = sums
        ss, st, tt = k * aa - c, k * ab + axes_at.bend * b, k * bb - c - axes_at.bend * a
        derivatives = Derivatives(one, k * a, k * b, k * ss, k * st, k * tt).squared()
        if self.element is None:
            return derivatives
        return derivatives.times(Derivatives.from_stencil(self.gain(row, stencil), ds, dt))

    def gain(self, row: Array, vectors: Array) -> Array:
        """The power pattern of elements that face one way; `row` broadcasts with the vectors."""
        assert self.element is not None
        if len(self.frames) == 1:
            seen = vectors @ self.frames[0, 0]
        else:
            seen = (vectors[..., None, :] @ self.frames[row, 0])[..., 0, :]
        return np.abs(self.element._paired(self.element_row[row], unit(seen))) ** 2

    def coherence(self, row: Array, shift: Array) -> Array:
        """|Σ |w| exp(j2π r·Δ)|², which is 1 where a shift Δ turns every term alike."""
        sizes = self.be.xp.abs(self.weights).astype(complex)
        return replace(self.without_element(), weights=sizes).power(row, shift)

    def without_element(self) -> SearchSpace:
        """The array factor alone."""
        return replace(self, element=None, element_peak=np.ones(len(self.weights)))

    def is_silent(self, row: Array, vectors: Array) -> Array:
        """Whether no element radiates at all in these directions."""
        if self.element is None:
            return np.zeros(len(row), bool)
        return (self.power if self.conformal else self.gain)(row, vectors) == 0

    def element_fields(self, row: Array, vectors: Array) -> Array:
        """Each element's field ``(P, N)``, on the backend; there is one row for all, or P."""
        assert self.element is not None
        be, frames = self.be, self.frames[row if len(self.frames) > 1 else slice(1)]
        side_by_side = be.asarray(frames.swapaxes(1, 2).reshape(len(frames), 3, -1))
        seen = be.asarray(vectors).reshape(len(frames), -1, 3) @ side_by_side
        chosen = be.asarray(self.element_row[row, None])
        fields = self.element._paired(chosen, seen.reshape(len(vectors), -1, 3))
        return fields[:, be.asarray(self.facing)]

    def blocks(self, count: int, bytes_per_term: int) -> Iterator[slice]:
        """Ranges of `count` directions whose terms fit the workspace."""
        to_edge = self.workspace_bytes if self.be.on_gpu else min(self.workspace_bytes, 1 << 23)
        step = max(1, to_edge // (bytes_per_term * self.positions.shape[1]))
        return (slice(i, i + step) for i in range(0, count, step))

    def phasors(self, coordinates: Array, sources: Array) -> Array:
        """exp(j2π t·s), ``(G, I, K)``, for host points ``(G, I, 3)`` and ``(G, K, 3)``."""
        by_axis = coordinates.swapaxes(1, 2), sources.swapaxes(1, 2)
        return phasor_table(self.be, *by_axis, np.complex128, plain=not self.compiled)

    def _terms(self, row: Array, vectors: Array) -> Array:
        """w exp(j2π r·û), ``(P, N)``."""
        if len(self.positions) == 1:
            table = self.phasors(vectors[None], self.positions)[0]
        else:
            table = self.phasors(vectors[:, None], self.positions[row])[:, 0]
        return table * self.weights[self.be.asarray(row)]

    def _conformal_field(self, row: Array, vectors: Array) -> Array:
        each, points = np.broadcast_to(row, vectors.shape[:-1]).ravel(), vectors.reshape(-1, 3)
        field = np.empty(len(points), complex)
        for part in self.blocks(len(points), 256):
            where = each[part], points[part]
            field[part] = to_numpy((self._terms(*where) * self.element_fields(*where)).sum(axis=1))
        return field.reshape(vectors.shape[:-1])

    @cached_property
    def _moments(self) -> Moments:
        ranks = self.ranks if self.kind == Kind.PLANE and self.extent[2] < 1e-14 else None
        return Moments(self.be, self.positions, self.weights, ranks, self.compiled)
