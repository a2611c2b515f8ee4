"""The one small object that algorithms are written against."""

import math
import numbers
from collections.abc import Callable
from contextvars import ContextVar
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike

from .._errors import bad_value
from . import cuda, fourier, memory, threads
from .arrays import Array, adopt, namespace

_SHORTEST_TASK_NS = 100_000  # less is not worth waking a thread for
_LONGEST_TASK_NS = 50_000_000  # and more would keep Ctrl-C waiting
_CACHE_LINE_BYTES = 64
_SURELY_FITS_BYTES = 1 << 20  # a result this small is not worth asking the driver about
_LEAST_BYTES_A_THREAD = 1 << 20  # so that a small memory_limit serves on a machine of any size
# It belongs to the call, since a `Plan` keeps the backend of its first use for all later ones.
_caller_waits = ContextVar("caller_waits", default=False)
_limits: ContextVar[tuple[int | None, float | None]] = ContextVar("limits", default=(None, None))


def check_limits(threads: int | None, memory_limit: float | None) -> None:
    """Refuse a caller's `threads` or `memory_limit` that makes no sense."""
    if threads is not None and not (isinstance(threads, (int, numbers.Integral)) and threads > 0):
        raise bad_value(f"threads must be a positive whole number or None, not {threads!r}")
    if memory_limit is not None and not (
        isinstance(memory_limit, numbers.Real) and 1 <= memory_limit < math.inf
    ):
        raise bad_value(
            f"memory_limit must be a positive number of bytes or None, not {memory_limit!r}"
        )


class Backend:
    """An array module, a device and the limits of one job. Use it as a context manager.

    Attributes
    ----------
    xp
        NumPy or CuPy.
    device
        The GPU's number, or None.
    to_host
        Whether results go to the host, as they do when every argument came from there.
    is_launch_bound
        Whether the job is on a GPU, and `payoff.is_launch_bound`.
    """

    is_launch_bound = False

    def __init__(
        self,
        device: int | None = None,
        to_host: bool = True,
        threads: int | None = None,
        memory_limit: float | None = None,
    ) -> None:
        self.device = device
        self.on_gpu = device is not None
        self.name = "cupy" if self.on_gpu else "numpy"
        self.xp: Any = cuda.cupy() if self.on_gpu else np
        self.to_host = to_host
        self.memory_limit = memory_limit
        self._threads: int | None = threads
        self._entered: list[Any] = []

    @staticmethod
    def within_limits() -> "Backend":
        """NumPy, with the limits of the job in progress, for code that is handed no backend."""
        return Backend(None, True, *_limits.get())

    def __enter__(self) -> Self:
        if self.on_gpu:
            device = self.xp.cuda.Device(self.device).__enter__()
            self._entered.append((device, _caller_waits.set(self.to_host or _caller_waits.get())))
        outer = _limits.get()
        _limits.set((self._threads or outer[0], self.memory_limit or outer[1]))
        self._entered.append(outer)
        return self

    def __exit__(self, *exception: object) -> None:
        _limits.set(self._entered.pop())
        if self.on_gpu:
            device, token = self._entered.pop()
            _caller_waits.reset(token)
            device.__exit__(*exception)

    # Arrays in and out

    def asarray(self, value: Any, dtype: DTypeLike | None = None) -> Array:
        """A C-contiguous array on this backend. It may be the caller's own: do not change it."""
        array = adopt(value)
        if self.on_gpu and namespace(array) is np:
            kind = array.dtype if dtype is None else np.dtype(dtype)
            if array.size * kind.itemsize > memory.HOST_BLOCK_BYTES:
                # cupy.asarray would pin a copy, rounded up to a power of two, and keep it pinned.
                uploaded = self.xp.empty(array.shape, kind)
                for piece in memory.host_blocks(array.shape, kind.itemsize):
                    uploaded[piece].set(np.ascontiguousarray(array[piece], kind))
                return uploaded
            array = np.asarray(array, dtype, order="C")  # cast first: no kernel, less to send
        array = self.xp.asarray(array, dtype, order="C")
        if self.on_gpu and min(array.strides, default=0) < 0:
            # A reversed axis of length 1 counts as contiguous, but fails in CuPy's matmul.
            return array.ravel().reshape(array.shape)
        return array

    def aligned_zeros(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
        """Zeros that start on a cache line, so that no whole vector is loaded from two lines."""
        if self.on_gpu:
            return self.xp.zeros(shape, dtype)
        size = math.prod(shape) * dtype.itemsize
        raw = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
        start = -raw.ctypes.data % _CACHE_LINE_BYTES
        return raw[start : start + size].view(dtype).reshape(shape)

    def deliver(self, result: Array) -> Array:
        """Put a result where the caller expects it. With no axes, a host result is a scalar."""
        if not self.to_host:
            return self.xp.asarray(result)
        array = np.asarray(result) if namespace(result) is np else result.get()
        return array if array.ndim else array[()]

    def synchronize(self) -> None:
        """Wait for the work queued on the caller's stream."""
        if self.on_gpu:
            self.xp.cuda.get_current_stream().synchronize()

    def between_long_launches(self) -> None:
        """Wait, so that Ctrl-C is seen, if the caller will wait for a host result anyway."""
        if _caller_waits.get():
            self.synchronize()

    # Memory

    @cached_property
    def workspace(self) -> int:
        """The bytes that a job may use beyond its inputs and its result."""
        if not self.on_gpu:
            return int(self.memory_limit or memory.DEFAULT_WORKSPACE)
        if self.memory_limit is None:
            return max(1, min(memory.MOST_DEVICE_WORKSPACE, memory.device_free() // 4))
        return max(1, min(int(self.memory_limit), memory.device_free() // 2))

    def holds(self, size: int) -> bool:
        """Whether `size` bytes can be kept on the backend and leave as much again to work in."""
        return not self.on_gpu or size <= memory.device_free() // 2

    def require(self, shape: tuple[int, ...], dtype: DTypeLike, what: str = "the result") -> None:
        """Refuse, before it is allocated, a result too large for where it would live."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size <= _SURELY_FITS_BYTES:
            return
        if self.to_host:
            available, place, advice = memory.host_capacity(), "this machine has", ""
        elif size <= self.xp.get_default_memory_pool().free_bytes():
            return  # as in a loop over a plan, which is spared a call of the driver
        else:
            available, place = memory.device_free(), f"GPU {self.device} has free"
            advice = ", or pass host arrays, whose result is streamed to the host"
        if size > available:
            raise MemoryError(
                f"{what}, of shape {shape}, needs {memory.in_words(size)}, but {place} only "
                f"{memory.in_words(available)}; ask for a part of it at a time{advice}"
            )

    # Threads

    @property
    def threads(self) -> int:
        """The host's threads, on a GPU too. There is one inside work that is already spread."""
        if threads.is_shared():
            return 1
        if self._threads is None:
            self._threads = threads.default_count()
        if self.memory_limit is None:
            return int(self._threads)
        return int(min(self._threads, max(2, self.memory_limit // _LEAST_BYTES_A_THREAD)))

    @property
    def workers(self) -> int:
        """The threads that share this backend's work. A GPU is fed by the calling thread alone."""
        return 1 if self.on_gpu else self.threads

    @property
    def host(self) -> "Backend":
        """NumPy with the same limits: ``be.host.spread`` shares out the host's part of a job."""
        return Backend(None, True, self._threads, self.memory_limit) if self.on_gpu else self

    def spread(
        self, work: Callable[[int, int], object], count: int, cost: float = _SHORTEST_TASK_NS
    ) -> None:
        """Call ``work(start, stop)`` on ranges that cover ``range(count)``, on several threads.

        `cost` is roughly the nanoseconds that one item takes. A GPU gets one range.
        """
        if self.on_gpu or count * cost <= _SHORTEST_TASK_NS:
            threads.stop_if_cancelled()
            if count:
                work(0, count)
        else:
            even = count if (workers := self.threads) == 1 else count / (4 * workers)
            task_ns = min(max(even * cost, _SHORTEST_TASK_NS), _LONGEST_TASK_NS)
            threads.spread(work, count, max(math.ceil(task_ns / cost), 1), workers)

    # Fourier transforms along the last axis, with NumPy's conventions

    def fft(self, x: Array, n: int | None = None) -> Array:
        return self.transform("fft", x, n, -1, None)

    def ifft(self, x: Array, n: int | None = None, norm: str | None = None) -> Array:
        return self.transform("ifft", x, n, -1, norm)

    def rfft(self, x: Array, n: int | None = None) -> Array:
        return self.transform("rfft", x, n, -1, None)

    def fftn(self, x: Array, axes: tuple[int, ...]) -> Array:
        """Along up to three axes. A GPU does the last ones of an array in a single call."""
        return self.transform("fftn", x, None, axes, None)

    def transform(
        self,
        name: str,
        x: Array,
        n: int | None,
        axis: int | tuple[int, ...],
        norm: str | None,
        overwrite: bool = False,
    ) -> Array:
        if self.on_gpu:
            with fourier.turn():
                return getattr(self.xp.fft, name)(x, n, axis, norm)
        import scipy.fft

        workers = self.threads if x.size > _SHORTEST_TASK_NS // 8 else 1
        return getattr(scipy.fft, name)(x, n, axis, norm, overwrite, workers)
