"""Ways to take the pair sum Σ w_m conj(w_n) K(r_m - r_n), for weights ``(G or 1, B, N)``."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..._backend import Array, Backend, namespace, warn
from ..._core import chunks, for_chunks, in_cache, slices, tuning
from ..._kernels.dots import row_dots
from ..._kernels.elementwise import contiguous, copy, scatter
from ..._kernels.fft import fft_in_place
from ..._kernels.pairs import sinc_table
from ...elements._formulas import sinc
from ...elements._model import ElementModel, MutualPower
from ...geometry._lattice import Lattice


def weighted_sum(be: Backend, power: Array, shares: Array) -> Array:
    """Σ share · power along the last axis."""
    return (power.reshape(-1, shares.size) @ be.asarray(shares)).reshape(power.shape[:-1])


def rounding_share(be: Backend, weights: Array, mean: Array, element_mean: float) -> float:
    """The largest 1e-15 Σ|w| / rms AF: what rounding in the array factor does to its mean.

    A row that radiates nothing at all is left out: its figures are NaN, not uncertain.
    """
    total = abs(weights).sum(axis=-1) * (1e-15 * math.sqrt(element_mean))
    return float((total / be.xp.sqrt(be.xp.where(mean > 0, mean, np.inf))).max())


def warn_of_rounding(share: float, element: ElementModel) -> None:
    if share > element.accuracy:
        warn(
            "these weights are so superdirective that their terms cancel almost to nothing: "
            f"rounding leaves the directivity uncertain by about {min(share, 1):.0e} of itself",
            RuntimeWarning,
            size=share,
        )


def by_matrix(be: Backend, mutual_power: MutualPower, positions: Array, weights: Array) -> Array:
    """Any real K, a band of the matrix's upper triangle at a time."""
    (groups, size, _), beams = positions.shape, weights.shape[1]
    parts = weights.view(np.float64).reshape(*weights.shape, 2).swapaxes(2, 3)
    parts = contiguous(be, parts).reshape(len(weights), 2 * beams, size)
    if be.on_gpu:
        pairs = max(1, be.workspace // 32)
        bands = min(8, math.ceil(2 * groups * beams * size * size / tuning.BAND_TERMS))
        band = min(max(1, pairs // size), -(-size // bands))
        step = max(1, pairs // (band * (size + 4 * beams)))
    else:
        pairs = max(1, min(be.workspace // 512, tuning.PAIRS_IN_CACHE))
        band = _host_band(size, pairs)
        step = max(1, pairs // (band * size))
    means = []
    for some in slices(groups, step):
        mine, total = parts[some] if len(parts) > 1 else parts, None
        for columns in slices(size, band):
            matrix = _band(be, mutual_power, positions[some, columns.start :], band)
            factors = product(mine[..., columns.start :], matrix), mine[..., columns]
            # A beam's real and imaginary parts make one row.
            total = added(total, row_dots(be, *(x.reshape(len(x), beams, -1) for x in factors)))
        means.append(total)
    return joined(means)


def _host_band(size: int, pairs: int) -> int:
    """The columns to make at a time. Eight bands skip most of what lies below the diagonal."""
    return min(size, max(1, pairs // size), max(32, -(-size // 8)))


def _band(be: Backend, mutual_power: MutualPower, positions: Array, band: int) -> Array:
    """The first columns of K, ``(G, N, band)``. A pair counts twice if its mirror is left out."""
    groups, size, _ = positions.shape
    if not be.on_gpu:
        columns = np.moveaxis(positions, 2, 0)
        matrix = mutual_power(columns[..., None] - columns[..., None, :band])
        matrix[:, band:] *= 2
        return matrix
    if mutual_power is sinc:
        points = positions.swapaxes(1, 2)
        return sinc_table(be, points, points[..., :band], band)

    matrix = np.zeros((groups, size, min(band, size)))
    narrow = _host_band(size, tuning.PAIRS_IN_CACHE)
    step = max(1, tuning.PAIRS_IN_CACHE // (narrow * size))

    def work(some: slice, columns: slice) -> None:
        below, width = slice(columns.start, None), columns.stop - columns.start
        matrix[some, below, columns] = _band(be.host, mutual_power, positions[some, below], width)

    for_chunks(be.host, work, (groups, matrix.shape[2]), (step, narrow))
    return be.asarray(matrix)


def by_hermitian(be: Backend, matrix: Array, weights: Array) -> Array:
    """With the whole complex matrices K_mn, ``(G, N, N)``, at hand."""
    return row_dots(be, product(weights, matrix).view(np.float64), weights.view(np.float64))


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


def are_few(groups: int, sites: int) -> bool:
    """Whether the mutual powers are those of one small lattice, which stay on the host.

    A batch always goes to the GPU, so that every batch size uses the same kernels.
    """
    return groups == 1 and sites <= tuning.FEW_SITES


def by_lattice(be: Backend, lattice: Lattice, at_lags: Array, weights: Array, own: Array) -> Array:
    """In O(N log N), from K at the `lags`, on either side, and `own`, the `energy`.

    By Parseval's theorem the sum is Σ_k |W_k|² S_k, with W the padded FFT of the weights and S
    the inverse FFT of K.
    """
    xp, shape, groups, beams = be.xp, padded_shape(lattice), len(at_lags), weights.shape[1]
    on_host = namespace(at_lags) is np
    if (on_host or lattice.rank == 1) and float(abs(at_lags[:, 1:]).max()) < 1e-15:
        # As on a line at half a wavelength. A scalar needs no transfer, and suits any batch.
        at_zero = at_lags[:, :1].real
        return own * (float(at_zero[0, 0]) if on_host and groups == 1 else be.asarray(at_zero))
    side = be.host if on_host and are_few(*at_lags.shape) else be
    # S is real, so it is also the forward transform of the conjugate, which needs no scaling pass.
    given = at_lags.conj() if at_lags.dtype.kind == "c" else at_lags
    axes = tuple(range(2, 2 + lattice.rank))
    spectrum = side.fftn(side.asarray(given, complex).reshape(groups, 1, *shape), axes)
    spectrum = be.asarray(spectrum.real.reshape(groups, -1) / math.prod(shape))
    if not be.on_gpu:
        spectrum = np.repeat(spectrum, 2, axis=1)[..., None]

    in_order = weights.shape[2] == math.prod(lattice.shape) and (np.diff(lattice.sites) == 1).all()
    places = None if in_order else be.asarray(np.ravel_multi_index(lattice.indices.T, shape))
    block_bytes = in_cache(be, be.workspace // 8, tuning.CORE_CACHE_BYTES // 2)
    rows = max(1, int(block_bytes // (16 * math.prod(shape))))
    across = min(beams, rows)
    down = groups if len(weights) == 1 else max(1, rows // across)
    pieces = list(chunks((groups, beams), (down, across)))
    corner = [slice(n) for n in lattice.shape]

    def power(g: slice, b: slice, scratch: Array) -> Array:
        block = weights[g, b]
        flat = scratch[: block[..., 0].size * math.prod(shape)].reshape(*block.shape[:2], -1)
        grid = flat.reshape(*block.shape[:2], *shape)
        flat.fill(0)
        if places is None:
            copy(be, block.reshape(*block.shape[:2], *lattice.shape), grid[..., *corner])
        else:
            scatter(be, block, places, flat)
        if be.on_gpu:
            parts = be.asarray(be.fftn(grid, axes)).reshape(flat.shape).view(np.float64)
            return row_dots(be, parts, parts, spectrum[g])
        for axis in range(lattice.rank):  # leaving out the lines that are still all zero
            fft_in_place(be, grid[..., *corner[axis + 1 :]], 2 + axis, -1)
        parts = flat.view(np.float64)
        parts *= parts
        return (parts @ spectrum[g])[..., 0]

    length = min(down, len(weights)) * across * math.prod(shape)
    if len(pieces) == 1:
        return power(slice(None), slice(None), xp.empty(length, np.complex128))
    total = xp.empty((groups, beams))

    def work(start: int, stop: int) -> None:
        scratch = xp.empty(length, np.complex128)
        for g, b in pieces[start:stop]:
            total[g, b] = power(g, b, scratch)

    be.spread(work, len(pieces), 10 * rows * math.prod(shape))
    return total


def nodes(
    be: Backend, blocks: Iterable[tuple[Array, Array]], bytes_each: int
) -> Iterator[tuple[Array, Array]]:
    """A quadrature's host vectors and weights, in blocks that fit. A GPU gets few, large ones."""
    step = max(1, be.workspace // bytes_each)
    for group in _gathered(blocks, min(step, tuning.GPU_NODES_AT_ONCE) if be.on_gpu else 0):
        vectors, weights = (joined(list(parts)) for parts in zip(*group, strict=True))
        for some in slices(weights.size, step):
            yield vectors[some], weights[some]


def _gathered(
    blocks: Iterable[tuple[Array, Array]], most: int
) -> Iterator[list[tuple[Array, Array]]]:
    """Runs of blocks that together have at most `most` nodes, or else single blocks."""
    run: list[tuple[Array, Array]] = []
    for block in blocks:
        if run and sum(weights.size for _, weights in (*run, block)) > most:
            yield run
            run = []
        run.append(block)
    if run:
        yield run


def added(total: Array | None, part: Array) -> Array:
    """A running sum, which starts as None so that a single part costs no launch."""
    return part if total is None else total + part


def joined(parts: list[Array], axis: int = 0) -> Array:
    """The parts end to end, with no copy of a single one."""
    return parts[0] if len(parts) == 1 else namespace(parts[0]).concatenate(parts, axis)


def product(rows: Array, matrices: Array) -> Array:
    """``rows @ matrices``, each with a first axis. A batched product costs CuPy more launches."""
    return (rows[0] @ matrices[0])[None] if len(rows) == len(matrices) == 1 else rows @ matrices
