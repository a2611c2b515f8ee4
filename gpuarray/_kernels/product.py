"""Products of stacks of matrices. On a GPU they are cuBLAS's, so there is no ``.cu`` file."""

from collections.abc import Callable

import numpy as np

from .._backend import Array, Backend
from .elementwise import contiguous


def times_matrix(be: Backend, right: Array) -> Callable[[Array], Array]:
    """A function from ``left (g or 1, M, K)`` to that times ``right (g or 1, K, P)``.

    Both are complex. On a CPU, BLAS's threads are not used.
    """
    if not be.on_gpu:  # the real and imaginary parts of `left` multiply `right` and j times it
        right = np.stack([right, 1j * right], axis=2).reshape(len(right), 1, -1, right.shape[2])

    def product(left: Array) -> Array:
        shape, depth = (max(len(left), len(right)), left.shape[1], -1), left.shape[2]
        left = left.reshape(1, -1, depth) if len(right) == 1 else left  # one tall matrix
        if be.on_gpu:
            return (left[0] @ right[0] if len(right) == 1 else left @ right).reshape(shape)
        reals = np.ascontiguousarray(left).view(left.real.dtype)
        return real_product(be, reals, right).reshape(shape)

    return product


def real_product(be: Backend, left: Array, right: Array, plain: bool = False) -> Array:
    """``left (g or 1, M, K) @ right (g, b, K, P)``, as ``(g, b, M, P)``, perhaps a view."""
    left = contiguous(be, left)
    if be.on_gpu:  # side by side they are one wide matrix; CuPy takes six launches to broadcast
        groups, count, depth, width = right.shape
        wide = contiguous(be, right.swapaxes(1, 2)).reshape(groups, depth, -1).view(left.dtype)
        return (left @ wide).view(right.dtype).reshape(groups, -1, count, width).swapaxes(1, 2)
    reals = be.asarray(right).view(left.dtype)
    if plain:  # in NumPy alone
        return (left[:, None] @ reals).view(right.dtype)
    from . import product_cpu

    return product_cpu.product(be, left, reals).view(right.dtype)
