"""The direct sum for geometries in equal steps, whose phasors are a geometric series."""

import numpy as np

from .._backend import REALS, Array, Backend, Card, CudaKernel, block_ranges, card_of
from .outputs import Power

_CUDA = CudaKernel("stepped", "stepped_sum", REALS)
THREADS, RUN = 128, 8  # as in stepped.cu
CPU_RUN, CPU_PASS = 64, 4  # as in stepped_cpu.py


def stepped_sum(
    be: Backend, sources: Array, steps: Array, weights: Array, targets: Array, out: Array | Power
) -> None:
    """`direct_sum` for ``sources (G, 3, N)`` that differ by ``steps (1, 3, N)`` in turn.

    The ``targets (1, 3, D)`` are shared. Only a CPU takes a `Power`.
    """
    if not be.on_gpu:
        from . import stepped_cpu

        stepped_cpu.stepped_sum(be, sources, steps, weights, targets, out)
        return
    (groups, rows, count), size = out.shape, weights.shape[2]
    blocks = -(-groups // RUN) * rows * -(-count // THREADS)
    seconds = THREADS * RUN * size * term_seconds(card_of(be), weights.dtype == np.complex64)
    for first, length in block_ranges(be, blocks, seconds):
        _CUDA[weights.dtype](
            length, THREADS, sources, steps, weights, targets, out, groups, rows, count, size, first
        )


def term_seconds(card: Card, single: bool) -> float:
    """The GPU's time for a term: two complex products, and its share of two phasors."""
    return (8 + 2 * (24 if single else 18) / RUN) / card.rate(single)
