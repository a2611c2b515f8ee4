"""Jobs larger than the GPU: streaming results to the host, and retrying with smaller chunks."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from . import memory
from .arrays import Array, namespace
from .core import Backend

T = TypeVar("T")
Receiver = Callable[[Array], None]

_SMALLEST_WORKSPACE = 1 << 14
_GAVE_UP = "is out of memory, even for chunks of"
# How the runtime, the driver and the libraries say it. cuBLAS fails to start on a full card.
_OUT_OF_MEMORY = (
    _GAVE_UP,
    "cudaErrorMemoryAllocation",
    "CUDA_ERROR_OUT_OF_MEMORY",
    "ALLOC_FAILED",
    "CUBLAS_STATUS_NOT_INITIALIZED",
)


@contextmanager
def outlet(be: Backend, result: Array) -> Iterator[Callable[[Array, Receiver], None]]:
    """Gives ``send(block, receive)``: `receive` gets the block, on the side where `result` is."""
    if namespace(result) is be.xp:
        yield lambda block, receive: receive(block)
        return
    download = _Download(be)
    try:
        yield download.send
        download.finish()
    finally:
        be.synchronize()  # after an error, a copy may still be on its way into a buffer


class _Download:
    """Two pinned buffers take turns: the host empties one while the GPU works towards the other."""

    def __init__(self, be: Backend) -> None:
        self._cupy = be.xp
        self._buffers: deque[Array] = deque([np.empty(0, np.uint8)] * 2)
        self._waiting: tuple[Any, Array, Receiver] | None = None

    def send(self, block: Array, receive: Receiver) -> None:
        self._buffers.rotate()
        if self._buffers[0].size < block.nbytes:
            pinned = self._cupy.cuda.alloc_pinned_memory(block.nbytes)
            self._buffers[0] = np.frombuffer(pinned, np.uint8, block.nbytes)
        copy = self._buffers[0][: block.nbytes].view(block.dtype).reshape(block.shape)
        block.get(out=copy, blocking=False)
        copied = self._cupy.cuda.get_current_stream().record()
        self.finish()
        self._waiting = copied, copy, receive

    def finish(self) -> None:
        if self._waiting is not None:
            copied, copy, receive = self._waiting
            copied.synchronize()
            receive(copy)
            self._waiting = None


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
        workspace = workspace or be.workspace
        if be.workspace <= _SMALLEST_WORKSPACE:
            least, be.workspace = be.workspace, workspace
            raise MemoryError(
                f"GPU {be.device} {_GAVE_UP} {memory.in_words(least)}; "
                "free some, or pass backend='numpy'"
            )
        be.workspace //= 4
        # Cached FFT plans keep their work areas, and only CuPy can use its pool's free blocks.
        be.xp.fft.config.get_plan_cache().clear()
        be.xp.get_default_memory_pool().free_all_blocks()
        be.xp.get_default_pinned_memory_pool().free_all_blocks()


def is_out_of_memory(be: Backend, error: Exception) -> bool:
    """Whether this error means that the backend's GPU is full."""
    if not be.on_gpu:
        return False
    from_pool = isinstance(error, be.xp.cuda.memory.OutOfMemoryError)
    return from_pool or any(words in str(error) for words in _OUT_OF_MEMORY)
