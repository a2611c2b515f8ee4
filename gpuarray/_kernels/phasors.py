"""The table of phasors exp(j2π a_i·b_k) for two sets of points."""

from .._backend import REALS, Array, Backend, CudaKernel

_CUDA = CudaKernel("phasors", "phasors", REALS)
_THREADS, _EACH = 128, 8  # as in phasors.cu


def fill_phasors(be: Backend, rows: Array, columns: Array, out: Array) -> None:
    """Fill ``out (G, I, K)`` from ``rows (G, 3, I)`` and ``columns (G, 3, K)``.

    All are C-contiguous, and either input may have G = 1. Coordinates are float64, and the phase
    is good for either precision at any distance.
    """
    groups, height, count = out.shape
    if be.on_gpu:
        strides = [array[0].size if len(array) > 1 else 0 for array in (rows, columns)]
        blocks = -(-groups * -(-height // _EACH) * count // _THREADS)
        _CUDA[out.dtype](blocks, _THREADS, rows, columns, out, *strides, *out.shape)
    else:
        from . import phasors_cpu

        phasors_cpu.fill_phasors(be, rows, columns, out)
