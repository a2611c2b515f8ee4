"""Reading a uniform grid between its samples, and the transpose of that.

The layouts are those of `_engine.interpolated`: ``grid (g, tiles, *shape, lanes)``, ``maps (g,
rank + 1, 5)`` and ``targets (3, D)``, with the polynomials ``taps (terms, width)`` of a `Stencil`.
All are C-contiguous, and `maps` may have g = 1.
"""

import numpy as np

from .._backend import Array, Backend, CudaKernel

_CUDA = {
    np.dtype(np.complex64): CudaKernel(
        "interpolate", "interpolate", ["float"], (6, 8), (1, 2, 3), (False, True)
    ),
    np.dtype(np.complex128): CudaKernel(
        "interpolate", "interpolate", ["double"], (12, 14), (1, 2, 3), (False, True)
    ),
}
_THREADS, _ROWS = 128, 8  # as in interpolate.cu


def interpolate(
    be: Backend, grid: Array, taps: Array, maps: Array, targets: Array, out: Array
) -> None:
    """Fill ``out (g, b, D)`` from the grid."""
    if be.on_gpu:
        _launch(grid, taps, maps, targets, out, transpose=False)
    else:
        from . import interpolate_cpu

        interpolate_cpu.interpolate(be, grid, taps, maps, targets, out)


def deposit(
    be: Backend,
    shape: tuple[int, ...],
    taps: Array,
    maps: Array,
    targets: Array,
    field: Array,
    most: int,
) -> Array:
    """The conjugate transpose of `interpolate`: a new grid from ``field (g, b, D)``.

    CPU threads must not add to the same grid, so each takes its own, up to `most` of them.
    """
    if be.on_gpu:
        grid = be.xp.zeros(shape, field.dtype)
        _launch(grid, taps, maps, targets, field, transpose=True)
        return grid
    from . import interpolate_cpu

    return interpolate_cpu.deposit(be, shape, taps, maps, targets, field, most)


def _launch(
    grid: Array, taps: Array, maps: Array, targets: Array, values: Array, transpose: bool
) -> None:
    (groups, rows, count), sizes, (terms, width) = values.shape, grid.shape[2:-1], taps.shape
    blocks = groups * -(-rows // _ROWS) * -(-count // _THREADS)
    map_stride = maps[0].size if len(maps) > 1 else 0
    _CUDA[grid.dtype][grid.dtype, width, len(sizes), transpose](
        blocks, _THREADS, grid, taps, maps, targets, values, terms, map_stride, rows, count
    )
