"""Products of stacks of matrices. On a GPU they are cuBLAS's, so there is no ``.cu`` file."""

import numpy as np

from .._backend import Array, Backend
from .elementwise import contiguous


def complex_product(be: Backend, left: Array, right: Array) -> Array:
    """``left (g or 1, M, K) @ right (g or 1, K, P)``, both complex, without BLAS's threads."""
    groups, (_, depth, width) = max(len(left), len(right)), right.shape
    if len(right) == 1:  # one tall matrix
        left = left.reshape(1, -1, depth)
    if be.on_gpu:
        return (left[0] @ right[0] if len(right) == 1 else left @ right).reshape(groups, -1, width)
    # The real and imaginary parts of `left` multiply `right` and j times it.
    both = np.empty((len(right), 1, depth, 2, width), right.dtype)
    both[:, 0, :, 0] = right
    np.multiply(right, 1j, out=both[:, 0, :, 1])
    reals = np.ascontiguousarray(left).view(left.real.dtype)
    return real_product(be, reals, both.reshape(-1, 1, 2 * depth, width)).reshape(groups, -1, width)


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
