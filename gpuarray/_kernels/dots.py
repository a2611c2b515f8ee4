"""The dot products of rows, and a test of them. On a GPU each is one pass with no temporary."""

import numpy as np

from .._backend import Array, Backend, CudaKernel

_ROW_DOTS = CudaKernel("dots", "row_dots", ("double",))
_ANY_EXCEEDS = CudaKernel("dots", "any_exceeds", ("double",))
_THREADS, _WARP = 128, 32  # as in dots.cu
_ENOUGH_WARPS = 8192  # a full load for the largest cards
_SHORTEST_PART = 1 << 13  # values: a warp sums fewer in the time of a second launch


def row_dots(be: Backend, a: Array, b: Array, shares: Array | None = None) -> Array:
    """Σ a b along the last axis, ``(G, B)``, for float64 ``(G, B, K)``. Any input may have G = 1.

    With `shares` ``(G, K / 2)``, on a GPU, the rows are views of complex numbers with a share each.
    """
    if not be.on_gpu:
        return np.vecdot(a, b)
    arrays = [be.asarray(x) for x in (a, b, a if shares is None else shares)]
    groups, (_, rows, size) = max(map(len, arrays)), a.shape
    splits = max(1, min(_ENOUGH_WARPS // max(groups * rows, 1), size // _SHORTEST_PART))
    parts = be.xp.empty((groups, rows, splits))
    strides = [x.size // len(x) if len(x) > 1 else 0 for x in arrays]
    blocks = -(-groups * rows // (_THREADS // _WARP))
    _ROW_DOTS["double"](
        (blocks, splits), _THREADS, *arrays, parts, *strides, shares is not None, groups, rows, size
    )
    return parts.sum(axis=-1) if splits > 1 else parts.reshape(groups, rows)


def any_exceeds(be: Backend, factor: float, a: Array, b: Array) -> bool:
    """Whether any `factor` × `a` > `b`, on either backend. `a` broadcasts to the shape of `b`."""
    if not be.on_gpu:
        return bool((factor * a > b).any())
    lead = next((axis for axis, length in enumerate(a.shape) if length > 1), a.ndim)
    tail = b.shape[b.ndim - a.ndim + lead :]  # the kernel repeats `a` along the axes before these
    a, b = be.asarray(be.xp.broadcast_to(a.reshape(a.shape[lead:]), tail)), be.asarray(b)
    found = be.xp.zeros((), np.int32)
    _ANY_EXCEEDS["double"](-(-b.size // _THREADS), _THREADS, a, b, found, factor, a.size, b.size)
    return bool(found)
