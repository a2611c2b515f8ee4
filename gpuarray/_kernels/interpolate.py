"""Reading a uniform grid between its samples.

The layouts are those of `methods.interpolated`: ``grid (g, tiles, *shape, lanes)``, ``maps (g,
rank + 1, 5)`` and ``targets (g, 3, D)``, with the polynomials ``taps (terms, width)`` of a
`Stencil`. All are C-contiguous. `maps` and `targets` may have g = 1, or `targets` no such axis.
"""

import numpy as np

from .._backend import Array, Backend, Card, CudaKernel, block_ranges, card_of
from .outputs import Power, arguments, bands, runs_of

STENCILS = ("float, 6", "float, 8", "double, 12", "double, 14")  # each precision's widths

_CUDA = CudaKernel("interpolate", "interpolate", STENCILS, (1, 2, 3))
_THREADS = 128  # as in interpolate.cu
_ROWS = 8  # that share the work of finding a stencil
_OF_CACHE_RATE = 0.45  # measured: neighbouring threads read samples that are far apart


def interpolate(
    be: Backend, grid: Array, taps: Array, maps: Array, targets: Array, out: Array | Power
) -> None:
    """Fill ``out (g, b, D)`` from the grid."""
    if not be.on_gpu:
        from . import interpolate_cpu

        interpolate_cpu.interpolate(be, grid, taps, maps, targets, out)
        return
    (groups, rows, count), rank, (terms, width) = out.shape, grid.ndim - 3, taps.shape
    runs = runs_of(out)
    abreast = min(_ROWS, runs.inner)
    blocks = bands(out, abreast) * -(-count // _THREADS)
    single = grid.dtype == np.complex64
    seconds = _THREADS * runs.run * abreast * width**rank * tap_seconds(card_of(be), single)
    for first, length in block_ranges(be, blocks, seconds):
        _CUDA[grid.dtype, width, rank](
            length, _THREADS, grid, taps, maps, targets, *arguments(out, grid.dtype),
            groups, rows, count, abreast, terms, *group_strides(maps, targets), first,
        )  # fmt: skip


def group_strides(*arrays: Array) -> list[int]:
    """The step from one group to the next in each array of matrices, or 0 if they share one."""
    sizes = [array.shape[-2] * array.shape[-1] for array in arrays]
    return [size * (array.size > size) for array, size in zip(arrays, sizes, strict=True)]


def tap_seconds(card: Card, single: bool) -> float:
    """The GPU's time for one complex sample of a stencil: two multiply-adds, or the load."""
    load = (8 if single else 16) / (_OF_CACHE_RATE * card.cache_bandwidth)
    return max(2.3 / card.rate(single), load)
