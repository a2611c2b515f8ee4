"""The pair sum Σ_mn w_m conj(w_n) sin(x) / x, with x = 2π|r_m - r_n|, which builds no matrix.

The sum is symmetric, so a tile of elements meets itself once and the later elements twice.
"""

import numpy as np

from .._backend import REALS, Array, Backend, CudaKernel, block_ranges, card_of

_PAIR_SUM = CudaKernel("pairs", "pair_sum", REALS)
_TABLE = CudaKernel("pairs", "sinc_table", ("double",))
_THREADS, _TILE, _WARP = 64, 256, 32  # as in pairs.cu
_ENOUGH_BLOCKS = 4096  # of two warps: a full load for the largest cards
_INSTRUCTIONS = 40  # for one pair, about


def pair_sum(be: Backend, points: Array, weights: Array) -> Array:
    """The sums ``(G, B)``, as float64, for ``points (G, 3, N)`` and ``weights (G, B, N)``.

    Both are C-contiguous, and the weights may have G = 1. Points are float64. The weights' type
    sets the precision; differences of position keep their relative accuracy in either.
    """
    groups, (_, rows, size) = len(points), weights.shape
    if be.on_gpu:
        tiles = -(-size // _TILE)
        blocks = groups * rows * tiles
        splits = max(1, min(_ENOUGH_BLOCKS // blocks, tiles))
        parts = be.xp.empty((groups, rows, tiles * splits * _THREADS // _WARP))
        stride = rows * size if len(weights) > 1 else 0
        # The first tiles meet nearly every element, and the last ones few.
        seconds = _TILE * size * _INSTRUCTIONS / card_of(be).rate(weights.dtype == np.complex64)
        for first, count in block_ranges(be, blocks, seconds):
            _PAIR_SUM[weights.dtype](
                (count, splits), _THREADS, points, weights, parts, stride, rows, size, first
            )
    else:
        from . import pairs_cpu

        parts = pairs_cpu.partial_sums(be, points, weights)
    return parts.sum(axis=-1) / (2 * np.pi)


def sinc_table(be: Backend, a: Array, b: Array, mirrored: int) -> Array:
    """sin(x) / x on a GPU, ``(G, I, K)``, between points ``a (G, 3, I)`` and ``b (G, 3, K)``.

    The rows from `mirrored` on are doubled.
    """
    table = be.xp.empty((len(a), a.shape[-1], b.shape[-1]))
    blocks = -(-table.size // _TILE)
    _TABLE["double"](blocks, _TILE, be.asarray(a), be.asarray(b), table, *table.shape, mirrored)
    return table
