"""How much memory there is, on the host and on a GPU."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from . import cuda

DEFAULT_WORKSPACE = 256 << 20
"""Bytes, on the host. A GPU's default is a quarter of its free memory."""

MOST_DEVICE_WORKSPACE = 8 << 30
"""Bytes. Blocks of this size take far longer than their launches, so larger ones gain nothing."""

HOST_BLOCK_BYTES = 32 << 20
"""The size of a block that is streamed to or from the host.

It takes a few milliseconds on the bus, which hides its launches, and pins little memory.
"""

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def host_blocks(shape: tuple[int, ...], itemsize: int) -> Iterator[tuple[int | slice, ...]]:
    """Indices that cut an array, in C order, into blocks of `HOST_BLOCK_BYTES` or less."""
    if rows := HOST_BLOCK_BYTES // (math.prod(shape[1:]) * itemsize):
        yield from ((slice(start, start + rows),) for start in range(0, shape[0], rows))
    else:
        yield from (
            (i, *rest) for i in range(shape[0]) for rest in host_blocks(shape[1:], itemsize)
        )


@cache
def host_capacity() -> float:
    """The machine's memory in bytes, or the container's limit if that is less."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def device_free() -> int:
    """The bytes that the current GPU can still give, counting the free blocks of CuPy's pool."""
    cupy = cuda.cupy()
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    return min(free, max(pool.get_limit() - pool.used_bytes(), 0)) if pool.get_limit() else free


def in_words(size: float) -> str:
    """A number of bytes as a person would say it."""
    units = ("bytes", "KiB", "MiB", "GiB", "TiB", "PiB")
    power = min(max(int(size).bit_length() - 1, 0) // 10, len(units) - 1)
    return f"{size / 1024**power:.4g} {units[power]}"
