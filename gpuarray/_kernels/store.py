"""How a kernel's sums reach memory: as they are, or as power or decibels."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._backend import REALS, Array, Backend, CudaKernel

FIELD, POWER, DECIBELS = range(3)  # as in store.cuh

_CUDA = CudaKernel("store", "store_power", REALS)
_THREADS = 256  # as in store.cu
_PLAIN_VALUES = 100_000  # NumPy does this many in a millisecond; loading Numba takes a second


@dataclass(frozen=True)
class Power:
    """Stands in for a kernel's complex output, and takes max(|gain·F|², floor) or its decibels.

    Rows are counted through the groups. Row i has the gains ``(first + i) // share``.
    """

    values: Array  # (g, b, d), real and C-contiguous
    db: bool = False
    floor: float = -np.inf  # in the unit of the values
    gains: Array | None = None  # (m, d) magnitudes, in the precision of the values
    share: int = 0  # zero if there are no gains
    first: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __getitem__(self, piece: tuple[slice, slice]) -> Self:
        """Some groups and rows, which must be contiguous."""
        groups, rows = piece
        first = self.first + groups.start * self.shape[1] + rows.start
        return replace(self, values=self.values[piece], first=first)

    def reshape(self, *shape: int) -> Self:
        """The same rows, in other groups."""
        return replace(self, values=self.values.reshape(shape))


def arguments(out: Array | Power) -> tuple[Any, ...]:
    """An output as the kernels take it: its reals, the form, and the rest of a `Power`."""
    if isinstance(out, Power):
        gains = out.values.reshape(-1, out.shape[2]) if out.gains is None else out.gains
        return out.values, DECIBELS if out.db else POWER, out.floor, gains, out.share, out.first
    reals = out.view(np.finfo(out.dtype).dtype)
    return reals, FIELD, -np.inf, reals, 0, 0


def store_power(be: Backend, field: Array, out: Power, left: int = 0) -> None:
    """Write ``field (g, b, k)``, C-contiguous, to the directions of `out` from `left` on."""
    count, width = out.shape[2], field.shape[2]
    if be.on_gpu:
        blocks = -(-field.size // _THREADS)
        _CUDA[field.dtype](blocks, _THREADS, field, *arguments(out), field.size, width, left, count)
    elif field.size > _PLAIN_VALUES:
        from . import store_cpu

        store_cpu.store_power(be, field, out, left)
    else:
        columns = slice(left, left + width)
        values = np.abs(field).reshape(-1, width)
        if out.gains is not None:
            values *= out.gains[(out.first + np.arange(len(values))) // out.share, columns]
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            values = 20 * np.log10(values) if out.db else values * values
        np.maximum(values.reshape(field.shape), out.floor, out=out.values[..., columns])
