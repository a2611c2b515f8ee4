"""Starting CuPy: a lazy probe, done once, and what to tell the user when it fails."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType

_INSTALL = (
    "install the extra that matches your driver: `pip install '.[cuda13]'` or `'.[cuda12]'` "
    "in a clone of gpuarray"
)
# cudaErrorStubLibrary, cudaErrorInsufficientDriver (also: no driver) and cudaErrorNoDevice.
_STUB, _DRIVER, _NO_DEVICE = 34, 35, 100
_OUT_OF_MEMORY = 2


class BackendError(RuntimeError):
    """The backend that was asked for cannot do the work. The message gives cause and mend."""


@dataclass(frozen=True)
class Status:
    """What the probe found. `broken` means a GPU that CuPy is installed for but cannot use."""

    problem: str | None = None
    broken: bool = False


_FORKED = Status(
    "CUDA had started before this process was forked, and cannot be used in the child; start "
    "workers with multiprocessing.get_context('spawn'), or pass backend='numpy' and host arrays"
)
_lock = threading.Lock()
_status: Status | None = None
_local = threading.local()


def status() -> Status:
    """Whether CuPy works, which is to say whether a tiny kernel ran."""
    global _status
    with _lock:
        if _status is None:
            _status = _probe()
    if _status is _FORKED:
        raise BackendError(_FORKED.problem)
    return _status


def has_started() -> bool:
    """Whether the probe has passed, in this process or in the one that it was forked from."""
    return _status is not None and (_status.problem is None or _status is _FORKED)


def cupy() -> ModuleType:
    """A working CuPy, or a `BackendError` that says why there is none."""
    if problem := status().problem:
        raise BackendError(f"the cupy backend is not available: {problem}")
    return sys.modules["cupy"]


@contextmanager
def fft_turn() -> Iterator[None]:
    """Queue the FFTs inside the block behind this thread's last one, if that was on another stream.

    CuPy caches a cuFFT plan for each thread and device. A plan has one work area, which transforms
    running at once on two streams would both write to. The host does not wait.
    """
    api = cupy().cuda
    stream, device = api.get_current_stream(), api.runtime.getDevice()
    latest = vars(_local).setdefault("latest_fft", {})
    if device not in latest:
        latest[device] = stream.ptr, api.Event(disable_timing=True)
    last_stream, finished = latest[device]
    if last_stream != stream.ptr:
        stream.wait_event(finished)
    try:
        yield
    finally:
        latest[device] = stream.ptr, stream.record(finished)


def _probe() -> Status:
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return Status(f"CuPy is not installed; {_INSTALL}")
        return Status(f"CuPy fails to import ({brief(error)}); {_INSTALL}", _has_driver())

    no_gpu = Status("no CUDA GPU was found; check `nvidia-smi` and CUDA_VISIBLE_DEVICES")
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return no_gpu
        if (cupy.arange(3.0) * 2.0).tolist() != [0.0, 2.0, 4.0]:
            raise RuntimeError("a test kernel gave wrong numbers")
    except Exception as error:
        code = getattr(error, "status", None)
        if code in (_STUB, _NO_DEVICE):
            return no_gpu
        if code == _DRIVER and not _has_driver():
            return Status("no NVIDIA driver was found; use a machine with a CUDA GPU")
        is_full = code == _OUT_OF_MEMORY or isinstance(error, MemoryError)
        mend = "free some of the GPU's memory, and start again" if is_full else _INSTALL
        return Status(f"CuPy cannot run a kernel ({brief(error)}); {mend}", broken=True)
    return Status()


def _has_driver() -> bool:
    import shutil

    return os.path.exists("/proc/driver/nvidia/version") or bool(shutil.which("nvidia-smi"))


def brief(error: Exception) -> str:
    """An error on one line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def _after_fork() -> None:
    global _lock, _status
    _lock = threading.Lock()
    if _status is not None and _status.problem is None:
        _status = _FORKED


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
