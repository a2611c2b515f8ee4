"""Some designs in a search's own axes: their power, and its derivatives, in any directions."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, namespace, to_numpy
from .._core import chunks, fit, in_cache, tuning
from .._engine import ElementFields, fourier_sum, part, phasor_table, share_a_pattern
from ..elements._formulas import ISOTROPIC
from ..elements._model import ElementModel, total_power
from ..geometry._ranks import Ranks, find_ranks
from .derivatives import STENCIL, Derivatives, SphereAxes
from .moments import Moments

_BYTES_PER_TERM = 128  # a phasor, its element's field, and their temporaries


@dataclass(frozen=True)
class LocalModel:
    """R designs. Directions are on the host, and the sums over the elements run on the backend.

    An array with a leading G has one entry for all rows, or R.
    """

    be: Backend
    positions: Array  # (G, N, 3), centred
    frames: Array  # (G, N or 1, 3, 3): the elements' own axes, as columns
    weights: Array  # (R, N), on the backend, with Σ|w| = 1
    element: ElementModel
    element_row: Array  # (R,), into the element's flattened batch
    compiled: bool  # whether the job repays loading compiled kernels
    workspace_bytes: int

    @cached_property
    def is_conformal(self) -> bool:
        """Whether the elements differ or face different ways, and so share no pattern."""
        return not share_a_pattern(self.element, self.frames)

    @cached_property
    def extent(self) -> Array:
        """The length of the aperture along each axis."""
        return np.ptp(self.positions, axis=1).max(axis=0)

    @cached_property
    def ranks(self) -> tuple[Ranks, Ranks] | None:
        return find_ranks(self.positions)

    @cached_property
    def element_peak(self) -> Array:
        """Roughly the element's greatest power, ``(R,)``; 1 if it has none."""
        peak = self.element.peak[self.element_row] ** 2
        return np.where(peak > 0, peak, 1.0)

    def without_element(self) -> Self:
        """The array factor alone."""
        return replace(self, element=ISOTROPIC, element_row=0 * self.element_row)

    # Each row in directions of its own

    def power(self, row: Array, vectors: Array) -> Array:
        """|F|² towards ``(..., P, 3)``, for the rows ``(P,)``."""
        if self.is_conformal:
            return total_power(self._conformal_field(row, vectors))
        each = np.broadcast_to(row, vectors.shape[:-1]).ravel()
        axes = np.repeat(vectors.reshape(-1, 1, 3), 3, axis=1)
        power = np.abs(self._moments(each, axes, 1)).reshape(vectors.shape[:-1]) ** 2
        return power if self.element.is_isotropic else power * self.element_power(row, vectors)

    def element_power(self, row: Array, vectors: Array) -> Array:
        """The common pattern's |E|², in the same way. Either argument's P may be 1."""
        by_row = vectors.reshape(math.prod(vectors.shape[:-2]), *vectors.shape[-2:]).swapaxes(0, 1)
        power = total_power(self._fields(row, by_row))[..., 0]
        return power.T.reshape(*vectors.shape[:-2], len(power))

    def derivatives(self, row: Array, at: SphereAxes, *, across: bool = True) -> Derivatives:
        """|F|² and its derivatives. Without `across`, only those in s alone are of use.

        The array factor's are exact, and the element's are central differences.
        """
        if not self.element.is_isotropic:
            ds, dt = self.difference_steps(at)
            stencil = at.at(STENCIL[:, :1] * ds, STENCIL[:, 1:] * dt)
            if self.is_conformal:
                field = self._conformal_field(row, stencil)
                if len(field) == 2:  # θ̂ and φ̂ turn fast near a pole, and the power does not
                    return Derivatives.from_stencil(total_power(field), ds, dt)
                return Derivatives.from_stencil(field[0], ds, dt).squared()
        sums = np.zeros((7, len(row)), complex)
        kept, k = 7 if across else 4, 2j * np.pi
        sums[:kept] = self._moments(row, np.stack(at[:3], axis=1), kept).T
        one, c, a, aa, b, ab, bb = sums
        ss, st, tt = k * aa - c, k * ab + at.bend * b, k * bb - c - at.bend * a
        factor = Derivatives(one, k * a, k * b, k * ss, k * st, k * tt).squared()
        if self.element.is_isotropic:
            return factor
        return factor.times(Derivatives.from_stencil(self.element_power(row, stencil), ds, dt))

    def difference_steps(self, at: SphereAxes) -> tuple[Array, Array]:
        """The arcs in s and t for those differences. A search sets them from its own steps."""
        step = np.full(len(at.bend), 1e-4 / (1 + self.extent.max() + self.element.degree))
        return step, step

    # Directions that the rows share

    def sampled(self, rows: Array, vectors: Array, dtype: DTypeLike) -> Array:
        """|F|² ``(rows, D)`` on the backend, without any common pattern. `dtype` is the field's."""
        be, weights = self.be, self.weights[self.be.asarray(rows)]
        is_shared = len(self.positions) == 1
        if self.compiled and not self.is_conformal and (not is_shared or len(rows) < 4):
            stacked = weights[None] if is_shared else weights[:, None]
            field = fourier_sum(be, part(self.positions, rows), stacked, vectors[None])
            return squared(field.reshape(len(rows), -1).astype(dtype, copy=False))
        if is_shared and not (self.is_conformal and np.ptp(self.element_row[rows])):
            field = self._sum(rows[:1], weights[None], vectors[None], dtype)
        else:
            field = self._sum(rows, weights[:, None], vectors[None], dtype)
        power = squared(field.reshape(len(field), len(rows), -1))
        return power[0] if len(power) == 1 else power.sum(axis=0)

    def phasors(self, targets: Array, sources: Array) -> Array:
        """exp(j2π t·s), ``(G, I, K)``, for host points ``(G, I, 3)`` and ``(G, K, 3)``."""
        by_axis = targets.swapaxes(1, 2), sources.swapaxes(1, 2)
        return phasor_table(self.be, *by_axis, np.complex128, plain=not self.compiled)

    def _conformal_field(self, row: Array, vectors: Array) -> Array:
        each = np.broadcast_to(row, vectors.shape[:-1]).ravel()
        field = self._sum(each, None, vectors.reshape(-1, 1, 3), np.complex128)
        return to_numpy(field).reshape(len(field), *vectors.shape[:-1])

    def _sum(self, rows: Array, weights: Array, vectors: Array, dtype: DTypeLike) -> Array:
        """``(components, g, b, d)``, for weights ``(g, b, N)``, or else the g rows' own."""
        be, fields = self.be, self._fields if self.is_conformal else None
        shape = len(rows), 1 if weights is None else weights.shape[1], vectors.shape[1]
        field = be.xp.empty((1 if fields is None else self.element.components, *shape), dtype)
        most = in_cache(be, self.workspace_bytes, tuning.SHARED_CACHE_BYTES)
        steps = fit(shape[::2], most / (_BYTES_PER_TERM * self.positions.shape[1]))
        for groups, some in chunks(shape[::2], steps):
            sources, targets = part(self.positions, rows[groups]), part(vectors, groups)[:, some]
            chosen = be.asarray(rows[groups])
            if fields is None:
                terms = self.phasors(targets, sources)[None].astype(dtype, copy=False)
            else:
                sources, targets = (be.asarray(x.swapaxes(1, 2)) for x in (sources, targets))
                terms = fields.terms(chosen, sources, targets, dtype, not self.compiled)
            own = self.weights[chosen][:, None] if weights is None else weights[groups]
            field[:, groups, :, some] = own.astype(dtype, copy=False) @ terms.swapaxes(2, 3)
        return field

    @cached_property
    def _fields(self) -> ElementFields:
        """On the host for a common pattern, which has few values, and else on the backend."""
        be = self.be if self.is_conformal else self.be.host
        rows = self.element_row if np.ptp(self.element_row) else self.element_row[:1]
        return ElementFields(be, self.element, self.frames, rows, self.positions.shape[1])

    @cached_property
    def _moments(self) -> Moments:
        ranks = self.ranks if self.extent[2] < 1e-14 else None
        return Moments(self.be, self.positions, self.weights, ranks, self.compiled)


def squared(field: Array) -> Array:
    """|field|², in its own precision. It may overwrite the field."""
    parts = namespace(field).ascontiguousarray(field).view(field.real.dtype)
    parts *= parts
    return parts[..., ::2] + parts[..., 1::2]
