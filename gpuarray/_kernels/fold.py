"""Sums and maxima along one axis of a block of powers, and dividing each row by its peak.

A sum is taken in double and in a fixed order, so it is the same on every run.
"""

import numpy as np

from .._backend import REALS, Array, Backend, CudaKernel
from .._core import slices, tuning

KINDS = ("sum", "max", "peak")  # as in fold.cu
"""A NaN makes "max" NaN, and "peak" passes over it."""

_FOLD = CudaKernel("fold", "fold", REALS)
_NORMALIZE = CudaKernel("fold", "normalize", REALS)
_THREADS, _WARP = 256, 32  # as in fold.cu
_ENOUGH_BLOCKS = 1024  # several for each multiprocessor of the largest cards
_LEAST_STEPS = 32  # for each thread, to be worth splitting the axis and folding again
_UFUNCS: dict[str, np.ufunc] = {"sum": np.add, "max": np.maximum, "peak": np.fmax}


def fold(be: Backend, values: Array, kind: str, totals: Array | None = None) -> Array:
    """``values (a, k, c)`` folded to float64 ``(a, c)``: into `totals`, if there are any so far."""
    outer, _, inner = values.shape
    result = be.xp.empty((outer, inner)) if totals is None else totals
    if be.on_gpu:
        _launch(be, values, result, KINDS.index(kind), totals is not None)
        return result
    ufunc = _UFUNCS[kind]

    def work(start: int, stop: int) -> None:
        index = np.s_[start:stop] if outer > 1 else np.s_[..., start:stop]
        part = ufunc.reduce(values[index], axis=1, dtype=np.float64 if kind == "sum" else None)
        result[index] = part if totals is None else ufunc(result[index], part)

    pieces = outer if outer > 1 else inner
    be.spread(work, pieces, 0.5 * values.size / pieces)
    return result


def _launch(be: Backend, values: Array, totals: Array, kind: int, add: bool) -> None:
    outer, length, inner = values.shape
    width = min(_WARP, 1 << (inner - 1).bit_length())  # columns for each block
    blocks = outer * -(-inner // width)
    splits = max(1, min(_ENOUGH_BLOCKS // blocks, length * width // (_THREADS * _LEAST_STEPS)))
    parts = totals if splits == 1 else be.xp.empty((outer, splits, inner))
    _FOLD[values.dtype](
        (blocks, splits), _THREADS, values, parts, kind, add and splits == 1, length, inner, width
    )
    if splits > 1:
        _launch(be, parts, totals, kind, add)


def normalize(
    be: Backend,
    rows: Array,
    peaks: Array | None = None,
    *,
    db: bool = False,
    floor: float = -np.inf,
) -> None:
    """Refer ``rows (r, d)`` to ``peaks (r, 1)``, by default their own, and raise them to `floor`.

    A row with no field at all is left at zero, or at −inf in decibels.
    """
    count = rows.shape[1]
    if be.on_gpu:
        peaks = fold(be, rows[..., None], "peak") if peaks is None else peaks
        blocks = -(-rows.size // _THREADS)
        _NORMALIZE[rows.dtype](blocks, _THREADS, rows, peaks, db, floor, rows.size, count)
        return

    def work(start: int, stop: int) -> None:
        for some in slices(stop, tuning.CORE_CACHE_BYTES // (count * rows.itemsize), start):
            piece = rows[some]
            peak = np.fmax.reduce(piece, axis=1, keepdims=True) if peaks is None else peaks[some]
            with np.errstate(invalid="ignore", under="ignore"):
                if db:
                    piece -= np.where(peak > -np.inf, peak, 0).astype(rows.dtype)
                else:
                    piece /= np.where(peak > 0, peak, 1).astype(rows.dtype)
            if floor > -np.inf:
                np.maximum(piece, floor, out=piece)

    be.spread(work, len(rows), count)
