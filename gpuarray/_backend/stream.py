"""Jobs larger than the GPU: streaming results to the host, and retrying with smaller chunks."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

import numpy as np

from . import cuda, memory
from .arrays import Array, namespace
from .core import Backend

T = TypeVar("T")
Destination: TypeAlias = Array
"""A view of the result that a block is copied to, or a function that is called with the block."""

_COPY_BYTES_PER_NS = 5  # by one thread, from a pinned buffer
_LEAST_WORKSPACE_BYTES = 1 << 14  # a GPU that cannot give this much is full
_GAVE_UP = "is out of memory, even for the smallest block that this job can be cut into"


@contextmanager
def outlet(be: Backend, result: Array) -> Iterator[Callable[[Array, Destination], None]]:
    """Gives ``send(block, destination)``, which takes a block to the side where `result` is."""
    if namespace(result) is be.xp:
        yield _put
        return
    download = _Download(be)
    try:
        yield download.send
        download.finish()
    finally:
        be.synchronize()  # after an error, a copy may still be on its way into a buffer


def _put(block: Array, destination: Destination) -> None:
    if callable(destination):
        destination(block)
    else:
        # CuPy's assignment takes a kernel if the strides differ, even on an axis of length 1.
        namespace(block).copyto(destination, block)


class _Download:
    """Two pinned buffers take turns: the host empties one while the GPU works towards the other.

    A large block goes through them in pieces. A destination that is pinned itself needs neither.
    """

    def __init__(self, be: Backend) -> None:
        self._cupy, self._host = be.xp, be.host
        self._buffers: deque[Array] = deque([np.empty(0, np.uint8)] * 2)
        self._waiting: tuple[Any, Array, Destination] | None = None

    def send(self, block: Array, destination: Destination) -> None:
        if _has_layout_of(destination, block) and self._is_pinned(destination):
            self._start(block, destination, destination)
        elif block.nbytes <= memory.HOST_BLOCK_BYTES:
            self._start(block, self._buffer_for(block), destination)
        elif callable(destination) or destination.shape != block.shape:
            whole = np.empty(block.shape, block.dtype)  # ordinary memory, as pinned is scarce
            self.send(block, whole)
            self.finish()
            _put(whole, destination)
        else:
            for piece in memory.host_blocks(block.shape, block.itemsize):
                self.send(block[piece], destination[piece])

    def finish(self) -> None:
        """Wait for the latest copy, and take it from its buffer to its destination."""
        if self._waiting is None:
            return
        (copied, pinned, destination), self._waiting = self._waiting, None
        copied.synchronize()
        if callable(destination) or pinned.shape != destination.shape or pinned.size <= 1:
            _put(pinned, destination)
        elif destination is not pinned:
            longest = int(np.argmax(pinned.shape))
            source, target = pinned.swapaxes(0, longest), destination.swapaxes(0, longest)
            self._host.spread(
                lambda start, stop: _put(source[start:stop], target[start:stop]),
                len(source),
                source[:1].nbytes / _COPY_BYTES_PER_NS,
            )

    def _start(self, block: Array, pinned: Array, destination: Destination) -> None:
        block.get(out=pinned, blocking=False)
        copied = self._cupy.cuda.get_current_stream().record()
        self.finish()
        self._waiting = copied, pinned, destination

    def _buffer_for(self, block: Array) -> Array:
        self._buffers.rotate()
        if self._buffers[0].size < block.nbytes:
            pinned = self._cupy.cuda.alloc_pinned_memory(block.nbytes)
            self._buffers[0] = np.frombuffer(pinned, np.uint8, block.nbytes)
        return self._buffers[0][: block.nbytes].view(block.dtype).reshape(block.shape)

    def _is_pinned(self, array: Array) -> bool:
        runtime, first = self._cupy.cuda.runtime, array.ctypes.data
        return array.size > 0 and all(
            runtime.pointerGetAttributes(address).type == runtime.memoryTypeHost
            for address in (first, first + array.nbytes - 1)
        )


def _has_layout_of(destination: Destination, block: Array) -> bool:
    """Whether the block's bytes, in order, are what the destination should hold."""
    return (
        isinstance(destination, np.ndarray)
        and destination.flags.c_contiguous
        and (destination.shape, destination.dtype) == (block.shape, block.dtype)
    )


def retry_smaller(be: Backend, attempt: Callable[[], T]) -> T:
    """Call `attempt`, and again with a smaller workspace whenever the GPU runs out of memory.

    Free memory is only ever an estimate: other programs take some, and so do cuFFT and cuBLAS.
    Calls may be nested: one that gives up leaves the workspace as it was, for the next to shrink.
    """
    workspace = 0
    while True:
        try:
            return attempt()
        except Exception as error:
            if not is_out_of_memory(be, error):
                raise
            # The error itself would keep the attempt's arrays alive.
            message = str(error) if _GAVE_UP in str(error) else _gave_up(be, cuda.brief(error))
        workspace = workspace or be.workspace
        if be.workspace <= _LEAST_WORKSPACE_BYTES:
            be.workspace = workspace
            raise MemoryError(message)
        be.workspace //= 4
        # Cached FFT plans keep their work areas, and only CuPy can use its pool's free blocks.
        be.xp.fft.config.get_plan_cache().clear()
        be.xp.get_default_memory_pool().free_all_blocks()
        be.xp.get_default_pinned_memory_pool().free_all_blocks()


def _gave_up(be: Backend, cause: str) -> str:
    return f"GPU {be.device} {_GAVE_UP} ({cause}); free some, or pass backend='numpy'"


def is_out_of_memory(be: Backend, error: Exception) -> bool:
    """Whether this error means that the backend's GPU is full."""
    return be.on_gpu and (_GAVE_UP in str(error) or cuda.means_full(error))
