"""A product that broadcasts. CuPy's own compiles another kernel when an axis has length 1."""

from .._backend import REALS, Array, Backend, CudaKernel

_CUDA = CudaKernel("multiply", "multiply", REALS)
_THREADS = 256  # as in multiply.cu


def multiply(be: Backend, x: Array, y: Array, out: Array) -> None:
    """Fill complex ``out (G, B, [D,] N)`` with `x`, which may be `out`, times ``y (G, B, N)``.

    Either factor may have G = 1 or B = 1.
    """
    if not (be.on_gpu and out.flags.c_contiguous):
        be.xp.multiply(x, y if out.ndim == 3 else y[:, :, None], out=out)
        return
    x, y = be.asarray(x, out.dtype), be.asarray(y, out.dtype)
    _CUDA[out.dtype](
        -(-out.size // _THREADS), _THREADS, x, y, out, *_strides(x), *_strides(y),
        out.shape[1], out[0, 0].size, y.shape[2], out.size,
    )  # fmt: skip


def _strides(array: Array) -> tuple[int, int]:
    """In values, along the first two axes, and zero where one has length 1."""
    groups, rows = array.shape[:2]
    return array[0].size * (groups > 1), array[0, 0].size * (rows > 1)
