"""Timing a call, with waits for the device."""

import math
import time
from collections.abc import Callable, Iterable
from typing import TypeVar

from .._backend import cuda
from .._kernels.portable import prefer_compiled

T = TypeVar("T")


def least_time(
    function: Callable[[], T],
    runs: int = 5,
    *,
    devices: Iterable[int] = (),
    patience_s: float = math.inf,
    at_least_s: float = 0.0,
) -> tuple[float, T]:
    """The least time of `runs` calls, in seconds, and the last result.

    Each call lies between two waits for every stream of the GPUs in `devices`. Quick calls are
    repeated until they have taken `at_least_s` in all, and none starts after `patience_s`.
    """
    prefer_compiled()  # as in a long run; else the searches would change speed part-way
    gpus = [cuda.cupy().cuda.Device(device) for device in devices]

    def now() -> float:
        for gpu in gpus:
            gpu.synchronize()
        return time.perf_counter()

    least, total, count = math.inf, 0.0, 0
    while True:
        start = now()
        result = function()
        seconds = now() - start
        least, total, count = min(least, seconds), total + seconds, count + 1
        if total >= patience_s or (count >= runs and total >= at_least_s):
            return least, result
        del result  # so that two results never need memory at once


def milliseconds(seconds: float) -> str:
    """A time in ms, with three figures or more, and no exponent."""
    value = 1e3 * seconds
    return f"{value:.{max(0, 2 - math.floor(math.log10(value))) if value > 0 else 0}f}"
