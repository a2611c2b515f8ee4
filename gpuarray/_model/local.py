"""Some designs in a search's own axes: their field on a grid, and that of their elements."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, threads, to_numpy
from .._core import chunks, fit, in_cache, tuning
from .._engine import ElementFields, fourier_sum, part, phasor_table, share_a_pattern
from .._kernels.product import times_matrix
from ..elements._model import ElementModel, total_power
from ..geometry._ranks import Ranks, find_ranks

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
    def columns(self) -> Array:
        """The positions as ``(G, 3, N)``, which NumPy and the kernels both read faster."""
        return np.ascontiguousarray(self.positions.swapaxes(1, 2))

    @cached_property
    def extent(self) -> Array:
        """The length of the aperture along each axis."""
        return np.ptp(self.columns, axis=2).max(axis=0)

    @cached_property
    def ranks(self) -> tuple[Ranks, Ranks] | None:
        return find_ranks(self.positions)

    @cached_property
    def element_peak(self) -> Array:
        """Roughly the element's greatest power, ``(R,)``; 1 if it has none."""
        peak = self.element.peak[self.element_row] ** 2
        return np.where(peak > 0, peak, 1.0)

    # Each row in directions of its own

    def element_power(self, row: Array, vectors: Array) -> Array:
        """The common pattern's |E|² towards ``(..., P, 3)``, for rows ``(P,)``. A P may be 1."""
        by_row = vectors.reshape(math.prod(vectors.shape[:-2]), *vectors.shape[-2:]).swapaxes(0, 1)
        power = total_power(self._fields(row, by_row))[..., 0]
        return power.T.reshape(*vectors.shape[:-2], len(power))

    def conformal_field(self, row: Array, vectors: Array) -> Array:
        """The whole field ``(components, ..., P)``, in the same way."""
        each = np.broadcast_to(row, vectors.shape[:-1]).ravel()
        field = self._sum(each, None, vectors.reshape(-1, 1, 3), np.complex128)
        return to_numpy(field).reshape(len(field), *vectors.shape[:-1])

    # Directions that the rows share

    def sampled(self, rows: Array, vectors: Array, dtype: DTypeLike) -> Array:
        """F ``(rows, D)`` on the backend, without any common pattern; of two components, |F|."""
        be, weights = self.be, self.weights_of(rows)
        is_shared = len(self.positions) == 1
        if self.compiled and not self.is_conformal and (not is_shared or len(rows) < 4):
            stacked = weights[None] if is_shared else weights[:, None]
            field = fourier_sum(
                be, part(self.positions, rows), stacked, vectors[None], dtype, may_be_plain=False
            )
            return field.reshape(len(rows), -1)
        if is_shared and not (self.is_conformal and np.ptp(self.element_row[rows])):
            field = self._sum(rows[:1], weights[None], vectors[None], dtype)
        else:
            field = self._sum(rows, weights[:, None], vectors[None], dtype)
        field = field.reshape(len(field), len(rows), -1)
        return field[0] if len(field) == 1 else be.xp.sqrt(total_power(field)).astype(dtype)

    def weights_of(self, rows: Array) -> Array:
        """The weights of ascending `rows`. A run of them needs no copy."""
        is_run = rows[-1] - rows[0] == len(rows) - 1
        return self.weights[slice(rows[0], rows[-1] + 1) if is_run else self.be.asarray(rows)]

    def times(self, right: Array) -> Callable[[Array], Array]:
        """`times_matrix`. In a large job, BLAS's threads would keep spinning and fight ours."""
        return times_matrix(self.be, right) if self.compiled else lambda left: left @ right

    def _sum(self, rows: Array, weights: Array, vectors: Array, dtype: DTypeLike) -> Array:
        """``(components, g, b, d)``, for weights ``(g, b, N)``, or else the g rows' own."""
        be, fields = self.be, self._fields if self.is_conformal else None
        shape = len(rows), 1 if weights is None else weights.shape[1], vectors.shape[1]
        field = be.xp.empty((1 if fields is None else self.element.components, *shape), dtype)
        most = in_cache(be, self.workspace_bytes, tuning.SHARED_CACHE_BYTES)
        steps = fit(shape[::2], most / (_BYTES_PER_TERM * self.positions.shape[1]))
        for groups, some in chunks(shape[::2], steps):
            threads.stop_if_cancelled()
            sources, chosen = part(self.columns, rows[groups]), be.asarray(rows[groups])
            targets = part(vectors, groups)[:, some].swapaxes(1, 2)
            if fields is None:
                terms = phasor_table(be, targets, sources, dtype, not self.compiled)[None]
            else:
                sources, targets = be.asarray(sources), be.asarray(targets)
                terms = fields.terms(chosen, sources, targets, dtype, not self.compiled)
            own = self.weights[chosen][:, None] if weights is None else weights[groups]
            own = own.astype(dtype, copy=False)
            if be.on_gpu or not self.compiled:
                field[:, groups, :, some] = own @ terms.swapaxes(2, 3)
            elif shape[1] == 1:
                field[:, groups, 0, some] = np.vecdot(own.conj(), terms)
            else:
                product = self.times(own.swapaxes(1, 2))
                for component, each in zip(field, terms, strict=True):
                    component[groups, :, some] = product(each).swapaxes(1, 2)
        return field

    @cached_property
    def _fields(self) -> ElementFields:
        """On the host for a common pattern, which has few values, and else on the backend."""
        be = self.be if self.is_conformal else self.be.host
        rows = self.element_row if np.ptp(self.element_row) else self.element_row[:1]
        return ElementFields(be, self.element, self.frames, rows, self.positions.shape[1])
