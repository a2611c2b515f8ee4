"""A real matrix times many complex ones. On a GPU this is cuBLAS, so there is no ``.cu`` file."""

from .._backend import Array, Backend


def real_product(be: Backend, left: Array, right: Array) -> Array:
    """``left (g or 1, M, K) @ right (g, b, K, P)``, as ``(g, b, M, P)``."""
    left, reals = be.asarray(left), be.asarray(right).view(left.dtype)
    if be.on_gpu:
        return (left[:, None] @ reals).view(right.dtype)
    from . import product_cpu

    return product_cpu.product(be, left, reals).view(right.dtype)
