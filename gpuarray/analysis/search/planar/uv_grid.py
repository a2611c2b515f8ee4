"""A plane's array factor on a grid of u and v: Σ w exp(j2πxu) exp(j2πyv), as matrix products.

A small offset d, out of the plane or from a row or column, spoils that form. But its factor
exp(j2πd·t) is nearly a polynomial in t, so it is Σ ℓ_k(t) exp(j2πd·t_k) for a few nodes t_k and
their Lagrange polynomials ℓ_k, and each term of that sum separates again.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import DTypeLike

from ...._backend import Array, Backend
from ...._core import slices, tuning
from ....geometry._ranks import Ranks
from .space import SearchSpace

Product = Callable[[Array, Array], Array]
"""From row numbers and their weights to the array factor ``(rows, U, V)``."""


class _Expansion:
    """exp(j2πd·t) for offsets ``(G, N)`` and the given values of t, in as few terms as will do."""

    def __init__(self, space: SearchSpace, offset: Array, t: Array, dtype: DTypeLike) -> None:
        self._space, self._offset, self._dtype = space, offset, dtype
        middle, half = (t.max() + t.min()) / 2, max(np.ptp(t) / 2, 1e-9)
        # Offsets scatter a field of about 2πd, and the error is kept to a small part of that.
        phase = 2 * np.pi * np.abs(offset[:: 1 + len(offset) // 8])
        allowed = max((0.04 if dtype == np.complex64 else 1e-5) * min(_rms(phase), 0.1), 1e-10)
        self.count, error = 1, phase * half
        while _rms(error) > allowed:
            self.count += 1
            error = error * phase * half / (2 * self.count)
        angles = np.pi * (np.arange(self.count) + 0.5) / self.count
        self._nodes = middle + half * np.cos(angles)
        degrees = np.arange(self.count)[:, None]
        series = np.cos(degrees * angles) * np.where(degrees, 2, 1) / self.count
        self.basis = np.polynomial.chebyshev.chebval((t - middle) / half, series)
        """ℓ_k(t), ``(count, *t.shape)``."""
        self.is_trivial = phase.max() < 1e-10

    def factors(self, rows: Array) -> Array:
        """exp(j2πd·t_k), ``(rows or 1, count, N)``."""
        offset = self._offset[rows] if len(self._offset) > 1 else self._offset
        return _table(self._space, self._nodes, offset, self._dtype)


def plane_sampler(
    space: SearchSpace, u: Array, v: Array, side: int, dtype: DTypeLike
) -> Callable[[Array], Array]:
    """A function from row numbers to their array factors ``(rows, U, V)`` on one side."""
    be = space.be
    product = _scattered(space, u, v, dtype) if space.ranks is None else _ranked(space, u, v, dtype)
    normal = side * np.sqrt(np.maximum(1 - u[:, None] ** 2 - v**2, 0))
    heights = _Expansion(space, space.positions[..., 2], normal, dtype)
    basis = None if heights.is_trivial else be.asarray(heights.basis, dtype)

    def sample(rows: Array) -> Array:
        weights = space.weights_of(rows).astype(dtype, copy=False)
        if basis is None:
            return product(rows, weights)
        factors = heights.factors(rows)
        return sum(product(rows, weights * factors[:, k]) * basis[k] for k in range(len(basis)))

    return sample


def _scattered(space: SearchSpace, u: Array, v: Array, dtype: DTypeLike) -> Product:
    def product(rows: Array, weights: Array) -> Array:
        positions = space.positions[rows] if len(space.positions) > 1 else space.positions
        field = space.be.xp.zeros((len(rows), len(u), len(v)), dtype)
        step = space.workspace_bytes / (128 * len(rows) * (len(u) + len(v)))
        for part in slices(positions.shape[1], step):
            left = _table(space, u, positions[:, part, 0], dtype) * weights[:, None, part]
            field += left @ _table(space, positions[:, part, 1], v, dtype)
        return field

    return product


def _ranked(space: SearchSpace, u: Array, v: Array, dtype: DTypeLike) -> Product:
    assert space.ranks is not None
    be, (x, y) = space.be, space.ranks
    in_x, in_y = _Expansion(space, x.offset, u, dtype), _Expansion(space, y.offset, v, dtype)
    nx, ny = x.lines.shape[1], y.lines.shape[1]
    # The aperture is a matrix of blocks, one for each pair of nodes.
    down = np.arange(in_x.count)[:, None, None] * nx + x.place
    over = np.arange(in_y.count)[:, None] * ny + y.place
    site = be.asarray((down * in_y.count * ny + over).ravel())

    def table(t: Array, ranks: Ranks, expansion: _Expansion, rows: Array) -> Array:
        """``(G, count · n, T)``."""
        phasors = _table(space, ranks.lines[rows], t, dtype)[:, None]
        return (phasors * be.asarray(expansion.basis[:, None], dtype)).reshape(
            len(phasors), -1, len(t)
        )

    def tables(rows: Array) -> tuple[Array, Array]:
        return be.asarray(table(u, x, in_x, rows).swapaxes(1, 2)), table(v, y, in_y, rows)

    shared = tables(slice(1)) if len(x.lines) == 1 else None

    def product(rows: Array, weights: Array) -> Array:
        left, right = shared or tables(rows)
        if not (in_x.is_trivial and in_y.is_trivial):
            weights = weights[:, None] * in_x.factors(rows)
            weights = weights[:, :, None] * in_y.factors(rows)[:, None]
        aperture = be.xp.zeros((len(rows), left.shape[2] * right.shape[1]), dtype)
        aperture[:, site] = weights.reshape(len(rows), -1)
        return _times(be, _times(be, left, aperture.reshape(len(rows), left.shape[2], -1)), right)

    return product


def _times(be: Backend, a: Array, b: Array) -> Array:
    """``a @ b`` for stacks of matrices."""
    # Where our threads already fill the processors, BLAS gets pieces too small to start its own.
    step = tuning.SERIAL_BLAS_TERMS // (b.shape[1] * b.shape[2])
    if be.on_gpu or be.threads > 1 or step < 4:
        return a @ b
    product = np.empty((max(len(a), len(b)), a.shape[1], b.shape[2]), b.dtype)
    for some in slices(a.shape[1], step):
        np.matmul(a[:, some], b, out=product[:, some])
    return product


def _table(space: SearchSpace, a: Array, b: Array, dtype: DTypeLike) -> Array:
    """exp(j2πab), ``(G, A, B)``, for numbers ``(G, A)`` and ``(G, B)``; either may lack the G."""
    a, b = (np.atleast_2d(x)[..., None] * (1, 0, 0) for x in (a, b))
    return space.phasors(a, b, dtype)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
