"""The copy and arithmetic rates that the current GPU is measured to have."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._backend import cuda, memory
from .machine import devices_of
from .timing import least_time

_LONG_ENOUGH_S = 0.005  # a launch and a wait, at about 20 µs, are then under 1% of the time
_LEAST_BYTES, _MOST_BYTES = 1 << 16, 1 << 30  # of one array; the most is far beyond any cache


@dataclass(frozen=True)
class Rates:
    copy_bytes_s: float  # within the GPU's memory, read and written together
    upload_bytes_s: float  # from pinned host memory
    download_bytes_s: float
    multiply_adds_s: dict[str, float]  # real ones in cuBLAS, by precision

    def least_seconds(
        self, read: int, written: int, multiply_adds: float, precision: str, *, from_host: bool
    ) -> float:
        """The time of the slowest part of a job, if all its parts overlap perfectly."""
        parts = [
            (read + written) / self.copy_bytes_s,
            multiply_adds / self.multiply_adds_s[precision],
        ]
        if from_host:
            parts += [read / self.upload_bytes_s, written / self.download_bytes_s]
        return max(parts)


def measure_rates() -> Rates:
    cupy = cuda.cupy()

    def copy(size: int) -> tuple[Callable[[], Any], float]:
        source, target = cupy.zeros(size, np.uint8), cupy.empty(size, np.uint8)
        return partial(target.data.copy_from_device, source.data, size), 2 * size

    def transfer(way: str, size: int) -> tuple[Callable[[], Any], float]:
        host = np.frombuffer(cupy.cuda.alloc_pinned_memory(size), np.uint8, size)
        device = cupy.zeros(size, np.uint8)
        return partial(device.set, host) if way == "up" else partial(device.get, out=host), size

    def product(dtype: Any, size: int) -> tuple[Callable[[], Any], float]:
        n = int((size / np.dtype(dtype).itemsize) ** 0.5) // 64 * 64  # whole tiles
        matrix, out = cupy.ones((n, n), dtype), cupy.empty((n, n), dtype)
        return partial(cupy.dot, matrix, matrix, out), n**3

    rates = Rates(
        _rate(copy),
        _rate(partial(transfer, "up")),
        _rate(partial(transfer, "down")),
        {"double": _rate(partial(product, float)), "single": _rate(partial(product, np.float32))},
    )
    # What is timed next should find the GPU and the host as they were.
    cupy.get_default_memory_pool().free_all_blocks()
    cupy.get_default_pinned_memory_pool().free_all_blocks()
    return rates


def _rate(make: Callable[[int], tuple[Callable[[], Any], float]]) -> float:
    """Work a second, on arrays that grow until a call takes long enough or memory is short."""
    size, most = _LEAST_BYTES, min(_MOST_BYTES, memory.device_free() // 8)
    while True:
        call, work = make(size)
        seconds, _ = least_time(call, 4, devices=devices_of("cupy"))
        del call, _
        size *= 4
        if seconds >= _LONG_ENOUGH_S or size > most:
            return work / seconds
