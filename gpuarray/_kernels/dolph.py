"""Dolph-Chebyshev weights on a GPU, in two launches. On a CPU they are a matrix product."""

import math

import numpy as np
from numpy.typing import DTypeLike

from .._backend import REALS, Array, Backend, CudaKernel, namespace
from .._core.design import largest

_SCALES = CudaKernel("dolph", "dolph_scales", ["double"])
_WEIGHTS = CudaKernel("dolph", "dolph_weights", REALS)
_THREADS, _NORMALIZE = 128, ("peak", "edge", "sum", "power")  # as in dolph.cu
_PIECE = 64  # weights that one thread adds up, so that a single long line still fills a GPU


def dolph_weights(
    be: Backend, n: Array, level: Array, normalize: str, dtype: DTypeLike, *, in_db: bool
) -> Array:
    """The weights ``(*batch, N)`` for counts and levels that broadcast, on either side.

    `level` is acosh(R), or if `in_db`, the positive side-lobe level.
    """
    batch, width = np.broadcast_shapes(n.shape, level.shape), int(largest(n))
    be.require((*batch, width), dtype)
    out = be.xp.empty((*batch, width), dtype)
    if not out.size:
        return out
    rows, mode = math.prod(batch), _NORMALIZE.index(normalize)
    pieces = -(-width // _PIECE) if normalize in ("sum", "power") else 1
    n, level = (
        be.asarray(x if x.size == 1 else namespace(x).broadcast_to(x, batch), np.float64)
        for x in (n, level)
    )
    strides = int(n.size > 1), int(level.size > 1)
    scales, parts = be.xp.empty((rows, 2)), be.xp.empty((rows, pieces))
    blocks = -(-parts.size // _THREADS)
    _SCALES[np.float64](
        blocks, _THREADS, n, level, scales, parts, *strides, rows, pieces, in_db, mode
    )
    totals = parts.sum(axis=1) if pieces > 1 else parts
    blocks = -(-rows * ((width + 1) // 2) // _THREADS)
    _WEIGHTS[out.dtype](blocks, _THREADS, n, scales, totals, out, strides[0], rows, width, mode)
    return out
