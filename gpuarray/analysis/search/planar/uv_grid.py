"""A plane's array factor on a grid of u and v: Σ w exp(j2πxu) exp(j2πyv), by products or FFT.

A small offset d, out of the plane or from a row or column, spoils that form. But its factor
exp(j2πd·t) is nearly a Chebyshev series Σ c_k(d) T_k(t) of a few terms, and each term of that sum
separates again.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import DTypeLike

from ...._backend import Array
from ...._core import slices, tuning
from ...._engine import DOUBLE, SINGLE, phasor_table
from ...._kernels.elementwise import contiguous
from ...._kernels.product import real_product
from ...._kernels.spread import spread
from ....geometry._ranks import Ranks
from .space import SearchSpace

_ALONG_X = np.eye(3, 1)
Product = Callable[[Array, Array], Iterator[tuple[int, Array]]]
"""From row numbers and their weights ``(rows, K, N)`` to parts ``(rows, U, V)`` of each term k."""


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
        self.is_trivial = phase.max() < 1e-10
        k = np.arange(self.count)
        angles = np.pi * (k + 0.5) / self.count
        self._nodes = middle + half * np.cos(angles)
        self._series = np.cos(np.outer(k, angles)) * np.where(k, 2, 1)[:, None] / self.count
        t = ((t - middle) / half).astype(np.finfo(dtype).dtype)
        self.basis = np.moveaxis(chebvander(t, self.count - 1), -1, 0)
        """T_k(t), ``(count, *t.shape)``."""

    def factors(self, rows: Array) -> Array:
        """c_k(d), ``(rows or 1, count, N)``."""
        space, offset = self._space, self._offset[rows] if len(self._offset) > 1 else self._offset
        series = space.be.asarray(self._series[None], self._dtype)
        return space.times(_table(space, self._nodes, offset, self._dtype))(series)


def plane_sampler(
    space: SearchSpace, u: Array, v: Array, side: int, dtype: DTypeLike
) -> Callable[[Array], Array]:
    """A function from row numbers to their array factors ``(rows, U, V)`` on one side."""
    normal = side * np.sqrt(np.maximum(1 - u[:, None] ** 2 - v**2, 0))
    heights = _Expansion(space, space.columns[:, 2], normal, dtype)
    basis = None if heights.count == 1 else space.be.asarray(heights.basis)
    is_large = len(space.columns) == 1 and space.columns.shape[2] >= tuning.GRIDDED_ELEMENTS
    method = _ranked if space.ranks else _gridded if is_large and space.compiled else _scattered
    product = method(space, u, v, dtype)

    def sample(rows: Array) -> Array:
        weights, total = space.weights_of(rows).astype(dtype, copy=False)[:, None], None
        layers = weights if heights.is_trivial else weights * heights.factors(rows)
        for k, part in product(rows, layers):
            if k and basis is not None:
                part *= basis[k]
            total = part if total is None else space.be.xp.add(total, part, out=total)
        return total

    return sample


def _scattered(space: SearchSpace, u: Array, v: Array, dtype: DTypeLike) -> Product:
    """About its middle u is symmetric, so real cosines and sines give both halves at once."""
    be, middle, half = space.be, u.mean(), len(u) // 2

    def product(rows: Array, weights: Array) -> Iterator[tuple[int, Array]]:
        x, y, _ = (space.columns[rows] if len(space.columns) > 1 else space.columns).swapaxes(0, 1)
        if abs(middle) > 1e-15:
            weights = weights * _table(space, np.array([middle]), x, dtype)
        for part in slices(
            x.shape[1], space.workspace_bytes / (64 * len(rows) * (len(u) + len(v)))
        ):
            left = _table(space, u[half:] - middle, x[:, part], dtype)
            left = be.xp.concatenate([left.real, left.imag], axis=1)
            right = _table(space, y[:, part], v, dtype)
            for k in range(weights.shape[1]):
                terms = (right * weights[:, k, part, None])[:, None]
                both = real_product(be, left, terms, not space.compiled)[:, 0]
                even, odd = both[:, : len(u) - half], both[:, len(u) - half :]
                field = be.xp.empty((len(rows), len(u), len(v)), dtype)
                odd *= 1j
                be.xp.subtract(even, odd, out=field[:, ::-1][:, half:])
                be.xp.add(even, odd, out=field[:, half:])
                yield k, field

    return product


def _gridded(space: SearchSpace, u: Array, v: Array, dtype: DTypeLike) -> Product:
    """A non-uniform FFT. It leaves a phase on each sample, which is the same in all the terms."""
    from scipy.fft import next_fast_len

    be, real = space.be, np.finfo(dtype).dtype
    stencil = (SINGLE if dtype == np.complex64 else DOUBLE)[0]  # it needs the least oversampling
    maps, shape, axes = np.zeros((3, 5)), [], []
    for axis, t in enumerate((u, v)):
        period = next_fast_len(max(math.ceil(stencil.oversampling * len(t)), 32), real=True)
        modes, rate = np.arange(len(t)) - len(t) // 2, period * np.ptp(t) / (len(t) - 1)
        sites = np.floor(rate * space.columns[0, axis]).astype(int)  # within a quarter period
        shape.append(np.ptp(sites) + stencil.width)
        maps[axis, [axis, 3, 4]] = rate, -sites.min(), np.ptp(sites) + 1
        maps[2, axis] = -t[len(t) // 2]
        scale = np.expand_dims(1 / stencil.scale(modes / period), 1 - axis)
        axes.append((period, be.asarray(modes % period), be.asarray(scale, real)))
    where = (
        be.asarray(stencil.coefficients, real),
        be.asarray(maps[None]),
        be.asarray(space.columns[0]),
    )

    def product(rows: Array, weights: Array) -> Iterator[tuple[int, Array]]:
        for k in range(weights.shape[1]):
            term = contiguous(be, weights[None, :, k])
            grid = spread(be, (1, len(rows), *shape, 1), *where, term, 1)[0, ..., 0]
            for axis, (period, modes, scale) in enumerate(axes, 1):
                grid = be.transform("ifft", grid, period, axis, "forward").take(modes, axis)
                grid *= scale
            yield k, grid

    return product


def _ranked(space: SearchSpace, u: Array, v: Array, dtype: DTypeLike) -> Product:
    assert space.ranks is not None
    be, (x, y) = space.be, space.ranks
    in_x, in_y = _Expansion(space, x.offset, u, dtype), _Expansion(space, y.offset, v, dtype)
    nx, ny = x.lines.shape[1], y.lines.shape[1]
    # The aperture is a matrix of blocks, one for each pair of terms.
    down = np.arange(in_x.count)[:, None, None] * nx + x.place
    over = np.arange(in_y.count)[:, None] * ny + y.place
    site, shape = (down * in_y.count * ny + over).ravel(), (in_x.count * nx, in_y.count * ny)
    site = None if np.array_equal(site, np.arange(math.prod(shape))) else be.asarray(site)

    def table(t: Array, ranks: Ranks, expansion: _Expansion, rows: Array) -> Array:
        """``(G, count · n, T)``."""
        phasors = _table(space, ranks.lines[rows], t, dtype)[:, None]
        if expansion.count > 1:
            phasors = phasors * be.asarray(expansion.basis[:, None], dtype)
        return phasors.reshape(len(phasors), -1, len(t))

    def tables(rows: Array) -> tuple[Array, Callable[[Array], Array]]:
        left = contiguous(be, table(u, x, in_x, rows).swapaxes(1, 2))
        return left, space.times(table(v, y, in_y, rows))

    shared = tables(slice(1)) if len(x.lines) == 1 else None

    def product(rows: Array, layers: Array) -> Iterator[tuple[int, Array]]:
        (left, times_right), factors = shared or tables(rows), None
        if not (in_x.is_trivial and in_y.is_trivial):
            factors = in_x.factors(rows)[:, :, None] * in_y.factors(rows)[:, None]
        for k in range(layers.shape[1]):
            aperture = layers[:, k] if factors is None else layers[:, k, None, None] * factors
            if site is not None:
                given, aperture = aperture, be.xp.zeros((len(rows), math.prod(shape)), dtype)
                aperture[:, site] = given.reshape(len(rows), -1)
            yield k, times_right(space.times(aperture.reshape(len(rows), *shape))(left))

    return product


def _table(space: SearchSpace, a: Array, b: Array, dtype: DTypeLike) -> Array:
    """exp(j2πab), ``(G, A, B)``, for numbers ``(G, A)`` and ``(G, B)``; either may lack the G."""
    a, b = np.atleast_2d(a)[:, None], np.atleast_2d(b)[:, None]
    if space.be.on_gpu and a.size * b.size < tuning.PLAIN_PHASORS / 4:  # in one transfer, not two
        return space.be.asarray(np.exp(2j * np.pi * a.swapaxes(1, 2) * b), dtype)
    return phasor_table(space.be, a * _ALONG_X, b * _ALONG_X, dtype, not space.compiled)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
