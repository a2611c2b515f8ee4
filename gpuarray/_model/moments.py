"""The sums that give an array factor and its derivatives, by the fastest means for the job."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._backend import Array, Backend, to_numpy
from .._core import slices, tuning
from ..geometry._ranks import Ranks

_SPARSEST = 3  # sites for each element, beyond which summing by ranks is no gain


@dataclass(frozen=True)
class Moments:
    """For host positions ``(R or 1, N, 3)``, which may lie in `ranks`, and weights ``(R, N)``."""

    be: Backend
    positions: Array
    weights: Array
    ranks: tuple[Ranks, Ranks] | None
    compiled: bool

    def __call__(self, row: Array, axes: Array, kept: int) -> Array:
        """The first `kept` of Σ w exp(j2πc) · (1, c, a, a², b, ab, b²), ``(P, kept)``.

        c, a and b are an element's coordinates along the three ``axes (P, 3, 3)``.
        """
        terms = len(row) * self.weights.shape[1]
        if not terms or (not self.compiled and terms < tuning.PLAIN_SEARCH_TERMS):
            return self._plainly(row, axes, kept)
        be, by_ranks = self.be, self._by_ranks
        if by_ranks:
            from .._kernels.moments_cpu import moments_by_ranks as kernel
        else:
            from .._kernels.moments import moments as kernel  # type: ignore[assignment]

        sums = be.xp.empty((len(row), 7 if by_ranks else kept), complex)
        kernel(
            be, *(by_ranks or self._by_element), be.asarray(row, np.int64), be.asarray(axes), sums
        )
        return to_numpy(sums)[:, :kept]

    def _plainly(self, row: Array, axes: Array, kept: int) -> Array:
        sums, size = np.empty((len(row), kept), complex), self.weights.shape[1]
        for part in slices(len(row), tuning.TERMS_IN_CACHE // size):
            positions = self.positions[row[part] if len(self.positions) > 1 else 0]
            c, a, b = (axes[part] @ positions.swapaxes(-1, -2)).swapaxes(0, 1)
            terms = self.weights[row[part]] * np.exp(2j * np.pi * (c - np.rint(c)))
            factors = np.stack([np.ones_like(c), c, a, a * a, b, a * b, b * b][:kept], axis=1)
            sums[part] = (factors @ terms.view(float).reshape(-1, size, 2)).view(complex)[..., 0]
        return sums

    @cached_property
    def _by_element(self) -> tuple[Array, Array]:
        groups, size, _ = self.positions.shape
        sources = np.zeros((groups, 3, size + -size % 32))
        weights = self.be.xp.zeros((len(self.weights), 2, sources.shape[2]))
        sources[..., :size] = self.positions.swapaxes(1, 2)
        weights[:, 0, :size], weights[:, 1, :size] = self.weights.real, self.weights.imag
        return self.be.asarray(sources), weights

    @cached_property
    def _by_ranks(self) -> tuple[Array, Array] | None:
        if self.be.on_gpu or self.ranks is None or not all(each.is_exact for each in self.ranks):
            return None
        from .._kernels.moments_cpu import LANES

        x, y = self.ranks
        nx, ny = x.lines.shape[1], y.lines.shape[1]
        if nx * ny > _SPARSEST * x.place.size:
            return None
        lines = np.zeros((len(x.lines), 2, -(-max(nx, ny) // LANES) * LANES))
        lines[:, 0, :nx], lines[:, 1, :ny] = x.lines, y.lines
        weights = np.zeros((len(self.weights), -(-ny // LANES), nx, 2, LANES))
        site = 2 * LANES * (y.place // LANES * nx + x.place) + y.place % LANES
        for row, given in zip(weights.reshape(len(weights), -1), self.weights, strict=True):
            row[site], row[site + LANES] = given.real, given.imag
        return lines, weights
