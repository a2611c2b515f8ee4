"""A zero-padded FFT of which only some inputs are set, and only some outputs are wanted.

It goes an axis at a time, over just the lines that matter, and pads only a few of them at once.
So the padded array never exists. On a GPU the steps are cuFFT and copies, with no ``.cu`` file.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._backend import Array, Backend
from .._core import Shape, chunks, fit, over_chunks, tuning
from .elementwise import add, copy, multiply
from .fft import fft_in_place

VECTOR_BYTES = 64  # a CPU transforms as many lines at once as have one sample each in so many
_LONGEST_IN_CACHE = tuning.SHARED_CACHE_BYTES // 4 // VECTOR_BYTES  # samples of those lines


class FftAxis(NamedTuple):
    """y_k = scales_k · Σ_j x_j exp(j2π jk/period), for j in `inputs` and k in `outputs`."""

    period: int  # a product of twos, threes and fives
    inputs: range
    outputs: range
    scales: Array | None = None  # real numbers, in the grid's complex type


def pruned_fft(
    be: Backend, grid: Array, axes: Sequence[FftAxis], spare_bytes: int, adjoint: bool = False
) -> None:
    """Transform a C-contiguous ``grid (g, tiles, *shape, lanes)`` in place.

    Along each axis, both the inputs and the outputs start at its first sample. What lies beyond
    the outputs is left over from the work.
    """
    for index, counts in _stages(axes, adjoint):
        axis, crop = axes[index], [slice(count) for count in counts]
        crop[index] = slice(None)
        lines = grid[:, :, *crop].swapaxes(index + 2, -1)
        fits = not be.on_gpu and be.threads * axis.period * VECTOR_BYTES <= spare_bytes
        if fits and are_in_vectors(axis.period, lines[..., 0].nbytes):
            from . import pruned_fft_cpu

            pruned_fft_cpu.transform(be, grid, lines, axis, adjoint, VECTOR_BYTES // grid.itemsize)
            continue
        batch = lines.shape[:-1]
        for piece in chunks(batch, fit(batch, spare_bytes // (axis.period * grid.itemsize))):
            _transform(be, lines[piece], axis, adjoint)


def are_in_vectors(period: int, across_bytes: int) -> bool:
    """Whether a CPU has enough lines for our kernel's vectors, and they stay in its cache."""
    return period <= _LONGEST_IN_CACHE and 2 * across_bytes >= VECTOR_BYTES


def lines_of(axes: Sequence[FftAxis]) -> Iterator[tuple[FftAxis, int]]:
    """Each axis, and how many lines of one grid are transformed along it."""
    return ((axes[index], math.prod(counts)) for index, counts in _stages(axes, False))


def launches(axes: Sequence[FftAxis], batch: Shape, spare_items: int) -> int:
    """Those of `pruned_fft` for a grid of ``(*batch, *shape, 1)``."""
    total = 0
    for index, counts in _stages(axes, False):
        (period, inputs, outputs, _), lines = axes[index], (*batch, *counts)
        each = 1 + len([*_runs(inputs, period), *_runs(outputs, period)])
        total += each * over_chunks(lambda *_: 1, lines, fit(lines, spare_items // period))
    return total


def _stages(axes: Sequence[FftAxis], adjoint: bool) -> Iterator[tuple[int, list[int]]]:
    """Each axis's number, and the lines along it as a shape. The last axis goes first."""
    for index in range(len(axes))[:: 1 if adjoint else -1]:
        before, after = axes[:index], axes[index + 1 :]
        yield index, [*(len(a.inputs) for a in before), 1, *(len(a.outputs) for a in after)]


def _transform(be: Backend, lines: Array, axis: FftAxis, adjoint: bool) -> None:
    period, inputs, outputs, scales = axis
    if adjoint:
        inputs, outputs = outputs, inputs
        if scales is not None:
            multiply(be, given := lines[..., : len(inputs)], scales, given)
    padded = be.xp.zeros((*lines.shape[:-1], period), lines.dtype)
    for own, wrapped in _runs(inputs, period):
        if own.stop <= period:
            copy(be, lines[..., own], padded[..., wrapped])
        else:
            add(be, padded[..., wrapped], lines[..., own], padded[..., wrapped])
    fft_in_place(be, padded, -1, -1 if adjoint else +1)
    for own, wrapped in _runs(outputs, period):
        if adjoint or scales is None:
            copy(be, padded[..., wrapped], lines[..., own])
        else:
            multiply(be, padded[..., wrapped], scales[own], lines[..., own])


def _runs(indices: range, period: int) -> Iterator[tuple[slice, slice]]:
    """A range's parts between multiples of the period: where each is in it, and in a period."""
    done = 0
    while done < len(indices):
        start = indices[done] % period
        length = min(period - start, len(indices) - done)
        yield slice(done, done + length), slice(start, start + length)
        done += length
