"""The power of a field that a method has made, stored as a kernel's own sums would be."""

import numpy as np

from .._backend import REALS, Array, Backend, CudaKernel
from .._core import tuning
from .outputs import DECIBELS, Power, Totals, arguments, bands

_CUDA = CudaKernel("store", "store_power", REALS)
_THREADS = 256  # as in store.cu


def store_power(be: Backend, field: Array, out: Power, left: int = 0) -> None:
    """Write ``field (g, b, k)``, C-contiguous, to the directions of `out` from `left` on."""
    (groups, rows, width), count = field.shape, out.shape[2]
    if be.on_gpu:
        size = bands(out) * width
        _CUDA[field.dtype](
            -(-size // _THREADS), _THREADS, field, *arguments(out, field.dtype), groups * rows,
            count, size, width, left,
        )  # fmt: skip
    elif field.size > tuning.PLAIN_POWER_VALUES or isinstance(out, Totals):
        from . import store_cpu

        store_cpu.store_power(be, field, out, left)
    else:
        columns = slice(left, left + width)
        values = np.abs(field).reshape(-1, width)
        if out.gains is not None:
            values *= out.gains[(out.first + np.arange(len(values))) // out.share, columns]
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            values = 20 * np.log10(values) if out.form == DECIBELS else values * values
        np.maximum(values.reshape(field.shape), out.floor, out=out.values[..., columns])
