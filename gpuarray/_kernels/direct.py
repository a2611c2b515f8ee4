"""The fused direct sum, Σ_n w_n exp(j2π s_n·t), which never builds the tensor of phasors."""

import numpy as np

from .._backend import REALS, Array, Backend, CudaKernel

_ACROSS_TARGETS = CudaKernel("direct", "direct_sum", REALS, (False, True))
_ACROSS_SOURCES = CudaKernel("direct", "direct_sum_few", REALS, (False, True))
_THREADS, _EACH, _WARP = 128, 4, 32  # as in direct.cu
_ENOUGH_BLOCKS = 1024  # several for each multiprocessor of the largest cards


def direct_sum(
    be: Backend, sources: Array, weights: Array, targets: Array, out: Array, *, wide: bool
) -> None:
    """Fill out (G, B, D) from sources (G, 3, N), weights (G, B, N) and targets (G, 3, D).

    All are C-contiguous, and any input may have G = 1. Coordinates are float64. In single
    precision, `wide` carries the phase in more than a float, as phases beyond ten turns need.
    """
    if be.on_gpu:
        _launch(be, sources, weights, targets, out, wide and out.dtype == np.complex64)
    else:
        from . import direct_cpu

        direct_cpu.direct_sum(be, sources, weights, targets, out, wide)


def _launch(
    be: Backend, sources: Array, weights: Array, targets: Array, out: Array, wide: bool
) -> None:
    (groups, rows, count), size = out.shape, weights.shape[-1]
    if count < _THREADS and size >= _WARP // 2:
        launch, blocks = _ACROSS_SOURCES, -(-out.size // (_THREADS // _WARP))
    else:
        launch, blocks = _ACROSS_TARGETS, groups * rows * -(-count // (_THREADS * _EACH))
    # Too few blocks would leave a large card idle, so the sources are split between more.
    splits = max(
        1, min(_ENOUGH_BLOCKS // blocks, size // (2 * _THREADS), be.workspace // out.nbytes)
    )
    parts = out if splits == 1 else be.xp.empty((splits, *out.shape), out.dtype)
    strides = [array[0].size if len(array) > 1 else 0 for array in (sources, weights, targets)]
    launch[out.dtype, wide](
        (blocks, splits), _THREADS, sources, weights, targets, parts, *strides, *out.shape, size
    )
    if splits > 1:
        parts.sum(axis=0, out=out)
