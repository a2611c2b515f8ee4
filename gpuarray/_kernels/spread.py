"""Adding values into a uniform grid: the conjugate transpose of `interpolate`, in its layouts."""

import math
from collections.abc import Sequence

import numpy as np

from .._backend import Array, Backend, Card, CudaKernel, block_ranges, card_of
from .elementwise import sum_along_third
from .interpolate import STENCILS, group_strides

_CUDA = CudaKernel("spread", "spread", STENCILS, (1, 2, 3))
_THREADS, _ROWS, _DIRECTIONS = 224, 4, {1: 128, 2: 128, 3: 64}  # as in spread.cu
_ATOMIC_PASSES = 3  # measured: an atomic addition takes as long as so many passes over memory


def spread(
    be: Backend,
    shape: tuple[int, ...],
    taps: Array,
    maps: Array,
    targets: Array,
    field: Array,
    most: int,
    parts: int = 1,
    seams: Sequence[range] = (),
) -> Array:
    """A new grid from ``field (g, b, D)``.

    CPU threads must not add to the same samples, so each takes its own grid, up to `most` of them.
    They can share one group's grid if it has `seams`: ranges of targets, in order, such that no
    stencil before one meets a stencil after it.

    To keep each sample's sum short, runs of targets are dealt among `parts` grids, which are then
    added up. A GPU holds all of those at once, and a CPU one more for each thread.
    """
    if not be.on_gpu:
        from . import interpolate_cpu

        return interpolate_cpu.spread(be, shape, taps, maps, targets, field, most, parts, seams)
    (groups, rows, count), rank, (terms, width) = field.shape, len(shape) - 3, taps.shape
    grid = be.xp.zeros((1, groups, parts, math.prod(shape[1:])), field.dtype)
    blocks = groups * -(-rows // _ROWS) * -(-count // _DIRECTIONS[rank])
    each = spread_seconds(card_of(be), grid.dtype == np.complex64, rows, moved=1)
    seconds = _DIRECTIONS[rank] * min(rows, _ROWS) * width**rank * each
    for first, length in block_ranges(be, blocks, seconds):
        _CUDA[grid.dtype, width, rank](
            length, _THREADS, grid, taps, maps, targets, field, terms,
            *group_strides(maps, targets), rows, count, parts, first,
        )  # fmt: skip
    return (sum_along_third(be, grid) if parts > 1 else grid).reshape(shape)


def spread_seconds(card: Card, single: bool, rows: int, moved: float) -> float:
    """The GPU's time for one complex sample of a stencil.

    `moved` is the part of a stencil's samples that the next direction's stencil does not share.
    """
    finding = 25 / min(rows, _ROWS)  # instructions for the sample's place and weight
    arithmetic = max(3 / card.rate(single), (finding + 4) / card.single_rate)
    return arithmetic + moved * _ATOMIC_PASSES * (8 if single else 16) / card.bandwidth
