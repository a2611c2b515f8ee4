"""A real matrix times many complex ones. On a GPU this is cuBLAS, so there is no ``.cu`` file."""

from .._backend import Array, Backend
from .elementwise import contiguous


def real_product(be: Backend, left: Array, right: Array) -> Array:
    """``left (g or 1, M, K) @ right (g, b, K, P)``, as ``(g, b, M, P)``, perhaps a view."""
    left = contiguous(be, left)
    if be.on_gpu:  # side by side they are one wide matrix; CuPy takes six launches to broadcast
        groups, count, depth, width = right.shape
        wide = contiguous(be, right.swapaxes(1, 2)).reshape(groups, depth, -1).view(left.dtype)
        return (left @ wide).view(right.dtype).reshape(groups, -1, count, width).swapaxes(1, 2)
    from . import product_cpu

    reals = be.asarray(right).view(left.dtype)
    return product_cpu.product(be, left, reals).view(right.dtype)
