"""Ways to take the pair sum Σ w_m conj(w_n) K(r_m - r_n), for weights ``(G or 1, B, N)``."""

import math
from typing import Any

import numpy as np

from ..._backend import Array, Backend
from ..._engine.layout import Lattice
from .coupling import Coupling

_CACHE = 1 << 19  # bytes that a core works on at its fastest


def energy(be: Backend, weights: Array) -> Array:
    """Σ|w|² along the last axis of a contiguous complex array."""
    parts = weights.view(np.float64)
    return _dot(be, parts, parts)


def weighted_power(be: Backend, field: Array, shares: Array) -> Array:
    """Σ share · |field|² along the last axis. It overwrites the field."""
    parts = field.view(np.float64)
    parts *= parts
    return parts @ be.xp.repeat(shares, 2)


def pattern_options(be: Backend) -> dict[str, Any]:
    """The options that run a pattern function inside this job, with half of its workspace."""
    limit = max(1, be.workspace // 2)
    return {"backend": be.name, "memory_limit": limit, "threads": be.threads, "check_finite": False}


def rounding_share(be: Backend, weights: Array, mean: Array, element_mean: float) -> float:
    """The largest 1e-15 Σ|w| / rms AF: what rounding in the array factor does to its mean.

    A row that radiates nothing at all is left out: its figures are NaN, not uncertain.
    """
    total = abs(weights).sum(axis=-1) * (1e-15 * math.sqrt(element_mean))
    return float((total / be.xp.sqrt(be.xp.where(mean > 0, mean, np.inf))).max())


def by_matrix(be: Backend, coupling: Coupling, positions: Array, weights: Array) -> Array:
    """Any real K, a band of the matrix's upper triangle at a time."""
    xp, (groups, size, _), beams = be.xp, positions.shape, weights.shape[1]
    columns = np.moveaxis(positions, 2, 0)
    parts = xp.concatenate([weights.real, weights.imag], axis=1)
    pairs = max(1, min(be.workspace // 512, 1 << (22 if be.on_gpu else 17)))
    band = min(size, max(1, pairs // size), max(32, -(-size // 8)))
    step = max(1, pairs // (band * size))
    total = xp.zeros((groups, 2 * beams))
    for start in range(0, groups, step):
        some = slice(start, start + step)
        mine = parts[some] if len(parts) > 1 else parts
        for top in range(0, size, band):
            own = slice(top, top + band)
            matrix = coupling(columns[:, some, top:, None] - columns[:, some, None, own])
            matrix[:, band:] *= 2  # for their mirror images below the diagonal
            total[some] += _dot(be, mine[..., top:] @ matrix, mine[..., own])
    return total[:, :beams] + total[:, beams:]


def by_hermitian(be: Backend, matrix: Array, weights: Array) -> Array:
    """With the whole complex matrix K_mn at hand."""
    return _dot(be, (weights @ matrix).view(np.float64), weights.view(np.float64))


def padded_shape(lattice: Lattice) -> tuple[int, ...]:
    """A grid on which a circular correlation of the weights is the plain one."""
    from scipy.fft import next_fast_len

    return tuple(next_fast_len(2 * n - 1, real=True) for n in lattice.shape)


def lags(lattice: Lattice, layers: slice = slice(None)) -> Array:
    """The separations ``(G, sites, 3)`` in the order of an FFT, in `layers` of its first axis."""
    steps = [(np.arange(n) + n // 2) % n - n // 2 for n in padded_shape(lattice)]
    steps[0] = steps[0][layers]
    grid = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1)
    return grid.reshape(-1, lattice.rank) @ lattice.basis


def by_lattice(be: Backend, lattice: Lattice, at_lags: Array, weights: Array, own: Array) -> Array:
    """In O(N log N), from K at the `lags` and `own`, the `energy`.

    By Parseval's theorem the sum is Σ_k |W_k|² S_k, with W the padded FFT of the weights and S
    the inverse FFT of K.
    """
    xp, shape = be.xp, padded_shape(lattice)
    groups, (_, beams, size) = len(at_lags), weights.shape
    if float(abs(at_lags[:, 1:]).max()) < 1e-15:  # as on a line at half a wavelength
        return at_lags[:, :1].real * own
    spectrum = at_lags.reshape(groups, *shape)
    for axis in range(1, spectrum.ndim):
        spectrum = be.ifft(spectrum, axis=axis)
    spectrum = xp.repeat(spectrum.real.reshape(groups, -1), 2, axis=1)[..., None]

    in_order = size == math.prod(lattice.shape) and (np.diff(lattice.sites) == 1).all()
    places = None if in_order else be.asarray(np.ravel_multi_index(lattice.indices.T, shape))
    rows = max(1, min(be.workspace // 8, 1 << 30 if be.on_gpu else _CACHE) // spectrum[0].nbytes)
    across = min(beams, rows)
    down = groups if len(weights) == 1 else max(1, rows // across)
    starts = [(g, b) for g in range(0, groups, down) for b in range(0, beams, across)]
    total = xp.empty((groups, beams))

    corner = [slice(n) for n in lattice.shape]

    def work(start: int, stop: int) -> None:
        scratch = xp.empty(min(down, len(weights)) * across * math.prod(shape), np.complex128)
        for g, b in starts[start:stop]:
            block = weights[g : g + down, b : b + across]
            flat = scratch[: block[..., 0].size * math.prod(shape)].reshape(*block.shape[:2], -1)
            grid = flat.reshape(*block.shape[:2], *shape)
            flat.fill(0)
            if places is None:
                grid[..., *corner] = block.reshape(*block.shape[:2], *lattice.shape)
            else:
                flat[..., places] = block
            for axis in range(lattice.rank):  # leaving out the lines that are still all zero
                be.fft_in_place(grid[..., *corner[axis + 1 :]], 2 + axis, -1)
            parts = flat.view(np.float64)
            parts *= parts
            total[g : g + down, b : b + across] = (parts @ spectrum[g : g + down])[..., 0]

    be.spread(work, len(starts), 5 * rows * spectrum[0].size)
    return total


def _dot(be: Backend, a: Array, b: Array) -> Array:
    return (a * b).sum(axis=-1) if be.on_gpu else np.vecdot(a, b)
