"""The simulated hardware: two devices with their memory and streams, and a log of their work.

Device memory is host memory, and work is done as it is queued. The exception is an asynchronous
copy to pinned memory, which lands only when the host has waited for it, so that a missing wait
shows.
"""

import bisect
import contextlib
import ctypes
import gc
import itertools
import sys
import threading
from dataclasses import dataclass, field

DEVICES = 2
HOST = -1
DEFAULT_STREAMS = (0, 1, 2)  # null, legacy and per-thread

_libc = ctypes.PyDLL(None)
_libc.memalign.restype = ctypes.c_void_p
_libc.memalign.argtypes = [ctypes.c_size_t, ctypes.c_size_t]
_libc.free.argtypes = [ctypes.c_void_p]

handles = itertools.count(16)
# One lock, and re-entrant: the garbage collector may free memory in the middle of any call.
lock = threading.RLock()
dry = False  # whether launches are only counted; see `counting.count`


class _Current(threading.local):
    device = 0


current = _Current()


@dataclass(frozen=True)
class Launch:
    """A kernel, or a call of a precompiled library, which has no grid and no module."""

    name: str
    device: int
    stream: int
    grid: tuple = ()
    module: int | None = None
    site: str = field(default_factory=lambda: _site() if _logs else "")


def _site():
    """The innermost function of gpuarray that is running, other than its launcher."""
    frame = sys._getframe()
    while frame:
        package, _, module = frame.f_globals.get("__name__", "").partition(".")
        if package == "gpuarray" and module != "_backend.launch":
            return f"{module}:{frame.f_code.co_name}"
        frame = frame.f_back
    return "outside gpuarray"


@dataclass(frozen=True)
class Transfer:
    """A copy "to_device", "to_host" or to a "peer"; `pinned` is about its end on the host."""

    direction: str
    size: int
    pinned: bool
    stream: int


@dataclass
class Log:
    """What happened inside `record`. Bytes are counted from what was allocated at its start."""

    launches: list = field(default_factory=list)
    transfers: list = field(default_factory=list)
    synchronisations: list = field(default_factory=list)
    stream_waits: list = field(default_factory=list)
    failed_allocations: list = field(default_factory=list)
    held_bytes: int = 0
    peak_bytes: int = 0


_logs = {}


@contextlib.contextmanager
def record():
    """Yield a `Log` of what the devices do inside the block."""
    key = next(handles)
    _logs[key] = Log()
    try:
        yield _logs[key]
    finally:
        del _logs[key]


def note(topic, item):
    """Add to one list of every open log."""
    for log in tuple(_logs.values()):
        getattr(log, topic).append(item)


@dataclass(frozen=True)
class Block:
    """An allocation on a device, or pinned on the `HOST`."""

    start: int
    size: int
    device: int


def is_skipped(size):
    """Whether to leave so many bytes unwritten. In a dry count, large arrays then use no memory."""
    return dry and size > 1 << 20


class Memory:
    """Every live allocation."""

    def __init__(self):
        self.capacity = [0] * DEVICES  # set by `cards`
        self.used = [0] * DEVICES
        self._starts = []
        self._blocks = {}

    def allocate(self, size, device):
        """Return the address of a block full of NaN, or None if the device has no room."""
        with lock:
            if device != HOST and self.used[device] + size > self.capacity[device]:
                note("failed_allocations", size)
                return None
            start = _libc.memalign(512, size)
            if start is not None:
                if not is_skipped(size):
                    ctypes.memset(start, 0xFF, size)
                self._blocks[start] = Block(start, size, device)
                bisect.insort(self._starts, start)
                self._account(device, size)
            return start

    def free(self, start):
        with lock:
            self._starts.remove(start)
            block = self._blocks.pop(start)
            self._account(block.device, -block.size)
            _libc.free(start)

    def find(self, address, size=1):
        """Return the block that holds a range of addresses, or None."""
        with lock:
            index = bisect.bisect_right(self._starts, address)
            block = self._blocks[self._starts[index - 1]] if index else None
        return block if block and address + size <= block.start + block.size else None

    def _account(self, device, change):
        if device != HOST:
            self.used[device] += change
            for log in tuple(_logs.values()):
                log.held_bytes += change
                log.peak_bytes = max(log.peak_bytes, log.held_bytes)


memory = Memory()


@contextlib.contextmanager
def device_memory(free_bytes):
    """Empty CuPy's pool, and leave the current device only so many free bytes inside the block."""
    import cupy

    gc.collect()
    pool, device = cupy.get_default_memory_pool(), current.device
    pool.free_all_blocks()
    before, memory.capacity[device] = memory.capacity[device], memory.used[device]
    # The pool cannot give back a block while an array uses part of it, so the rest is taken here.
    taken, size = [], pool.free_bytes()
    while size >= 512:
        try:
            taken.append(pool.malloc(size))
        except cupy.cuda.memory.OutOfMemoryError:
            size //= 2
    memory.capacity[device] += free_bytes
    try:
        yield
    finally:
        memory.capacity[device] = before


class DelayedCopy:
    """A copy to pinned memory. Its target reads as NaN until the host has waited for it."""

    def __init__(self, target, source, size):
        self.target = target
        self.data = ctypes.string_at(source, size)
        ctypes.memset(target, 0xFF, size)

    def land(self):
        with lock:
            if self.data is not None:
                ctypes.memmove(self.target, self.data, len(self.data))
            self.data = None


@dataclass
class Stream:
    """A queue on one device. `copies` are those that a wait for it would wait for."""

    device: int
    blocking: bool = True
    copies: list = field(default_factory=list)


null_streams = [Stream(device) for device in range(DEVICES)]
streams = {}
events = {}


def stream(handle):
    """Return the stream that a handle means on the current device."""
    return null_streams[current.device] if handle in DEFAULT_STREAMS else streams[handle]


def outstanding(handle):
    """Return the copies that come before new work on a stream.

    The null stream waits for all blocking streams of its device, and they wait for it.
    """
    own = stream(handle)
    null = null_streams[own.device]
    if own is null:
        others = [s for s in tuple(streams.values()) if s.blocking and s.device == own.device]
    else:
        others = [null] if own.blocking else []
    with lock:
        for queue in (*others, own):
            queue.copies = [copy for copy in queue.copies if copy.data is not None]
    return [copy for queue in (*others, own) for copy in queue.copies]


def land(copies):
    for copy in copies:
        copy.land()


def land_everything():
    for queue in (*null_streams, *tuple(streams.values())):
        land(queue.copies)
