"""The table of phasors exp(j2π a_i·b_k) for two sets of points."""

import numpy as np

from .._backend import REALS, Array, Backend, Card, CudaKernel, block_ranges, card_of

_CUDA = CudaKernel("phasors", "phasors", REALS)
_THREADS = 128  # as in phasors.cu
_EACH = 32  # rows for a thread, over which it spreads the cost of converting its column


def fill_phasors(be: Backend, rows: Array, columns: Array, out: Array) -> None:
    """Fill ``out (G, I, K)`` from ``rows (G, 3, I)`` and ``columns (G, 3, K)``.

    All are C-contiguous, and either input may have G = 1. Coordinates are float64, and the phase
    is good for either precision at any distance.
    """
    if not be.on_gpu:
        from . import phasors_cpu

        phasors_cpu.fill_phasors(be, rows, columns, out)
        return
    groups, height, count = out.shape
    strides = [array[0].size if len(array) > 1 else 0 for array in (rows, columns)]
    across = min(_THREADS, 1 << (count - 1).bit_length())
    tall = min(_THREADS, _EACH * _THREADS // across)
    blocks = groups * -(-height // tall) * -(-count // across)
    seconds = min(tall, height) * across * phasor_seconds(card_of(be), out.dtype == np.complex64)
    for first, length in block_ranges(be, blocks, seconds):
        _CUDA[out.dtype](
            length, _THREADS, rows, columns, out, *strides, height, count, tall, across, first
        )


def phasor_seconds(card: Card, single: bool) -> float:
    """The GPU's time for one entry of the table: about 30 instructions, or the store."""
    return max(30 / card.rate(single), (8 if single else 16) / card.bandwidth)
