"""Matrix products of phasors on a GPU, in one kernel that makes its factors as it needs them.

A CPU has no such kernel: the methods `separable` and `matmul` make tables there.
"""

import numpy as np

from .._backend import LONGEST_LAUNCH_S, REALS, Array, Backend, CudaKernel, block_ranges, card_of
from .._core import slices
from .direct import Schedule

_CUDA = CudaKernel("tiled", "tiled_sum", REALS, (False, True))
_THREADS, _SIDE, _TILE = 256, 64, 128  # as in tiled.cu
_RESIDENT = 2  # blocks on a multiprocessor, at most, for their registers
_OPERATIONS = 4 * _SIDE**2 + 2 * _SIDE * 36  # for a source in a block: products, then phasors
_BUSY = 0.7  # the part of the time in which it computes, between loads and barriers


def schedule(be: Backend, shape: tuple[int, ...], size: int, single: bool, folds: bool) -> Schedule:
    """For a result ``(groups, rows, lines, columns)``, from `size` sources."""
    (groups, rows, height, width), card = shape, card_of(be)
    blocks = groups * rows * -(-(height - height // 2 * folds) // _SIDE) * -(-width // _SIDE)
    seconds = _OPERATIONS / (_BUSY * card.rate(single))
    resident = _RESIDENT * card.multiprocessors
    copies = be.workspace // 8 // (16 * groups * rows * height * width)
    splits = max(1, min(2 * resident // blocks, size // _TILE, copies))
    span = splits * max(_TILE, int(LONGEST_LAUNCH_S / (resident * seconds)))
    return Schedule(False, blocks, splits, min(span, size), seconds)


def shared_sum(be: Backend, sources: Array, weights: Array, targets: Array, out: Array) -> None:
    """`direct_sum` for many rows, which share each phasor. The weights have every group."""
    separable_sum(be, sources, weights, None, targets, 0, out[:, None], folds=False)


def separable_sum(
    be: Backend,
    sources: Array,
    weights: Array,
    lines: Array | None,
    columns: Array,
    first_line: int,
    out: Array,
    *,
    folds: bool,
) -> None:
    """Fill ``out (g, b, H, C)`` towards ``lines[:, first_line + h] + columns[g, :, c]``.

    Takes ``sources (g or 1, 3, N)``, ``weights (g, b, N)``, ``lines (3, any)`` and ``columns
    (g or 1, 3, C)``, all C-contiguous. `folds` says that the lines are evenly spaced. With None
    for `lines`, it is `shared_sum`.
    """
    launch = _CUDA[out.dtype, lines is not None]
    lines = columns if lines is None else lines  # then they are not read
    size, single = weights.shape[-1], out.dtype == np.complex64
    _, blocks, splits, span, seconds = schedule(be, out.shape, size, single, folds)
    parts = out if splits == 1 else be.xp.empty((splits, *out.shape), out.dtype)
    inputs = sources, weights, lines, columns
    strides = [array[0].size if len(array) > 1 else 0 for array in (sources, columns)]
    layout = *strides, *out.shape, lines.shape[1], first_line, folds, size
    for part in slices(size, span):
        begin, end = part.start, part.stop
        for first, count in block_ranges(be, blocks, (end - begin) * seconds, follows=begin > 0):
            launch(
                (count, splits), _THREADS, *inputs, parts, *layout, begin, end, first, weights, 0
            )
    if splits > 1:
        launch(-(-out.size // _THREADS), _THREADS, *inputs, out, *layout, 0, 0, 0, parts, splits)
