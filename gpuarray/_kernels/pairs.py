"""The pair sum Σ_mn w_m conj(w_n) sin(x) / x, with x = 2π|r_m - r_n|, which builds no matrix.

The sum is symmetric, so a tile of elements meets itself once and the later elements twice.
"""

from functools import cache
from typing import Any

import numpy as np

from .._backend import REALS, Array, Backend, CudaKernel
from .jit import frozen, kernel
from .simd import convert, fold, interleave, lane, load_first, sqrt, zeros
from .trig import cos_sin, load_points, vector_width

_PAIR_SUM = CudaKernel("pairs", "pair_sum", REALS)
_THREADS, _TILE, _WARP = 64, 256, 32  # as in pairs.cu
_ENOUGH_BLOCKS = 4096  # of two warps: a full load for the largest cards
_APART = 1e-30  # added to |d|², so that an element's pair with itself needs no branch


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
        _PAIR_SUM[weights.dtype](
            (blocks, splits), _THREADS, points, weights, parts, stride, rows, size
        )
    else:
        width = vector_width(weights.dtype)
        parts = np.empty((groups, rows, -(-size // width)))
        tile_sums, arguments = _tile_sums(width), (frozen(points), frozen(weights), parts)
        be.spread(lambda *tasks: tile_sums(*arguments, *tasks), parts.size, width * size / 2)
    return parts.sum(axis=-1) / (2 * np.pi)


@cache
def _tile_sums(width: int) -> Any:
    """A task is one vector of elements, in one row of weights."""
    pair = 2 * width

    @kernel
    def tile_sums(points: Any, weights: Any, out: Any, start: int, stop: int) -> None:
        _, rows, tiles = out.shape
        size = points.shape[2]
        for task in range(start, stop):
            group, row, tile = task // (rows * tiles), task // tiles % rows, task % tiles
            w, first = min(group, len(weights) - 1), tile * width
            x, y, z = load_points(points, group, first, width, out)
            total = zeros(out, pair)
            for left in range(first, size, width):
                real = imag = zeros(weights, width)
                for i in range(left, min(left + width, size)):
                    n = np.uintp(i)
                    dx = convert(x - points[group, 0, n], weights)
                    dy = convert(y - points[group, 1, n], weights)
                    dz = convert(z - points[group, 2, n], weights)
                    distance = sqrt(dx * dx + _APART + dy * dy + dz * dz)
                    coupling = cos_sin(distance, weights)[1] / distance
                    weight = weights[w, row, n]
                    real, imag = real + weight.real * coupling, imag + weight.imag * coupling
                total += convert(interleave(real, imag), out) * (1.0 if left == first else 2.0)
            own = load_first(
                weights, 2 * ((w * rows + row) * size + first), pair, 2 * (size - first)
            )
            out[group, row, tile] = lane(fold(total * convert(own, out), 1), 0)

    return tile_sums
