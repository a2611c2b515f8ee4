"""Sums over pairs of opposite elements, whose phasors are then real cosines and sines.

w₊ exp(jψ) + w₋ exp(−jψ) = (w₊ + w₋) cos ψ + j(w₊ − w₋) sin ψ, at half the work. If the weights are
conjugate-symmetric, as any symmetric taper is when it is steered, both coefficients are real but
for one phase, and the work halves again. If they are even, the sines go too.
"""

import numpy as np

from .._backend import REALS, Array, Backend, Card, CudaKernel, block_ranges, card_of
from .folded_terms import Pairs, Terms
from .outputs import Power, arguments

_FOLD = CudaKernel("folded", "fold_weights", REALS)
_SUM = CudaKernel("folded", "folded_sum", REALS)
_THREADS, _WARP, _ROWS = 128, 32, 16  # as in folded.cu
# What a symmetry may leave out, twice over, as a part of Σ|w|: a twentieth of the error bound.
_NEGLIGIBLE = {8: 1e-6, 16: 5e-14}


def fold_weights(be: Backend, weights: Array, pairs: Pairs) -> Terms:
    """The terms of C-contiguous ``weights (g, b, N)``."""
    xp, batch, (across, count) = be.xp, weights.shape[:2], pairs.shares.shape
    real = np.float32 if weights.itemsize == 8 else np.float64
    terms = Terms(
        xp.empty((*batch, pairs.lines, 2, 2 * count), real),
        xp.empty(batch, weights.dtype),
        xp.empty(batch, np.int32),
    )
    negligible = _NEGLIGIBLE[weights.itemsize]
    if be.on_gpu:
        rows = terms.turn.size
        _FOLD[weights.dtype](
            -(-rows * _WARP // _THREADS), _THREADS, weights, *pairs, *terms, rows,
            weights.shape[2], across, count, negligible,
        )  # fmt: skip
    else:
        from . import folded_cpu

        folded_cpu.fold_weights(be, weights, pairs, terms, negligible)
    return terms


def folded_sum(
    be: Backend,
    terms: Terms,
    shifts: Array,
    sources: Array,
    targets: Array,
    out: Array | Power,
    mirrored: bool,
) -> None:
    """Fill ``out (g, b, H·C)`` from H lines of coefficients for each row.

    ``sources (g or 1, 3, P + 1)`` are the pairs' offsets and then their centre. Each line is summed
    towards ``targets (g or 1, 3, C)``, and multiplied by its phasor in ``shifts (g or 1, H)``. All
    are C-contiguous. `Totals` are taken only on a CPU, and with H = 1.

    `mirrored` says that the targets in reverse order give the offsets the opposite phases. A CPU
    then sums only half of them, as the others have the same cosines and the opposite sines.
    """
    if not be.on_gpu:
        from . import folded_cpu

        folded_cpu.folded_sum(be, terms, shifts, sources, targets, out, mirrored)
        return
    (groups, rows, height), dtype = terms.coefficients.shape[:3], terms.turn.dtype
    pairs, width = sources.shape[2] - 1, targets.shape[2]
    strides = [array[0].size if len(array) > 1 else 0 for array in (shifts, sources, targets)]
    blocks = gpu_blocks(groups, rows * height, width)
    seconds = pairs * block_seconds(card_of(be), dtype == np.complex64)
    for first, length in block_ranges(be, blocks, seconds):
        _SUM[dtype](
            length, _THREADS, *terms, shifts, sources, targets, *arguments(out, dtype), *strides,
            rows, height, width, pairs, first,
        )  # fmt: skip


def gpu_blocks(groups: int, lines: int, width: int) -> int:
    return groups * -(-lines // _ROWS) * -(-width // _THREADS)


def block_seconds(card: Card, single: bool) -> float:
    """The card's time for one pair in one block: a phasor, then products or their shared loads."""
    return _THREADS * (36 + 4 * _ROWS) / (0.5 * card.rate(single))
