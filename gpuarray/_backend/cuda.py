"""Starting CuPy: a lazy probe of each GPU, and what to tell the user when it fails."""

import os
import re
import sys
import threading
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np

OLDEST_CUPY = (14, 2)
"""Earlier releases compile templated kernels anew in every process, and are not tested."""

_INSTALL = (
    "install the extra that matches your driver: `pip install '.[cuda13]'` or `'.[cuda12]'` "
    "in a clone of gpuarray"
)
_SPAWN = (
    "start workers with multiprocessing.get_context('spawn'), or pass backend='numpy' and host "
    "arrays"
)
# cudaErrorStubLibrary, cudaErrorInsufficientDriver (also: no driver) and cudaErrorNoDevice.
_STUB, _DRIVER, _NO_DEVICE = 34, 35, 100
_NOT_INITIALISED = 3  # the runtime's code and the driver's
_START_BYTES = 256 << 20  # cuBLAS and cuFFT load their code outside CuPy's pool
# How the runtime, the driver and the libraries say it. On a full card, cuBLAS fails to start,
# and cuFFT may report only an internal error.
_OUT_OF_MEMORY = (
    "cudaErrorMemoryAllocation",
    "CUDA_ERROR_OUT_OF_MEMORY",
    "ALLOC_FAILED",
    "CUFFT_INTERNAL_ERROR",
    "CUBLAS_STATUS_NOT_INITIALIZED",
)


class BackendError(RuntimeError):
    """The backend that was asked for cannot do the work. The message says how to fix that."""


@dataclass(frozen=True)
class Status:
    """What the probe found."""

    problem: str | None = None
    broken: bool = False  # there is a GPU, and CuPy is installed but cannot use it
    full: bool = False  # the GPU was out of memory, which may pass
    gpus: dict[int, "Status"] = field(default_factory=dict)  # those that have been tried


_NO_GPU = Status("no CUDA GPU was found; check `nvidia-smi` and CUDA_VISIBLE_DEVICES")
_FORKED = Status(
    f"CUDA had started before this process was forked, and cannot be used in the child; {_SPAWN}"
)
_lock = threading.RLock()
_status: Status | None = None


def status(device: int | None = None) -> Status:
    """Whether a kernel, cuBLAS and cuFFT run on a GPU, which by default is the current one.

    Each GPU is tried once, unless it was full.
    """
    found = _installation()
    if found.problem:
        return found
    with _lock:
        try:
            device = cupy().cuda.runtime.getDevice() if device is None else device
        except Exception as error:
            return _diagnosis(error, "find the current GPU")
        if device not in found.gpus or found.gpus[device].full:
            found.gpus[device] = _try_gpu(device)
        return found.gpus[device]


def working_gpu(device: int | None = None) -> int:
    """The number of that GPU or the current one, or a `BackendError` if it does not work."""
    _require(status(device))
    return cupy().cuda.runtime.getDevice() if device is None else device


def cupy() -> ModuleType:
    """CuPy, if it imports and finds a GPU, or else a `BackendError` that says why not."""
    _require(_installation())
    return sys.modules["cupy"]


def may_work() -> bool:
    """Whether there could be a GPU, as far as is known without importing CuPy."""
    if _status is None:
        return _is_installed()
    return _status.problem is None or _status is _FORKED


@cache
def _is_installed() -> bool:
    return "cupy" in sys.modules or find_spec("cupy") is not None


def has_started() -> bool:
    """Whether the current GPU has passed the probe, or any had before this process was forked."""
    if _status is None or not _status.gpus:
        return _status is _FORKED
    tried = _status.gpus.get(cupy().cuda.runtime.getDevice())
    return tried is not None and tried.problem is None


def means_full(error: Exception) -> bool:
    """Whether this error is CuPy's, CUDA's or a library's way to say that a GPU is full."""
    from_pool = isinstance(error, cupy().cuda.memory.OutOfMemoryError)
    return from_pool or any(words in str(error) for words in _OUT_OF_MEMORY)


def _require(found: Status) -> None:
    if found.problem:
        raise BackendError(f"the cupy backend is not available: {found.problem}")


def _installation() -> Status:
    global _status
    with _lock:
        if _status is None:
            _status = _probe()
    if _status is _FORKED:
        raise BackendError(_FORKED.problem)
    return _status


def _probe() -> Status:
    """Look for CuPy and a GPU. This takes no memory on any GPU."""
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            return Status(f"CuPy is not installed; {_INSTALL}")
        return Status(f"CuPy fails to import ({brief(error)}); {_INSTALL}", _has_driver())
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return _NO_GPU
    except Exception as error:
        return _diagnosis(error, "count the GPUs")
    if tuple(map(int, re.findall(r"\d+", cupy.__version__)[:2])) < OLDEST_CUPY:
        oldest = ".".join(map(str, OLDEST_CUPY))
        return Status(f"CuPy {cupy.__version__} is older than {oldest}; {_INSTALL}", broken=True)
    return Status()


def _try_gpu(device: int) -> Status:
    xp, matrix = cupy(), np.array([[1, 2j], [3, 4]])
    if not 0 <= device < (count := xp.cuda.runtime.getDeviceCount()):
        return Status(f"there is no GPU {device}; the GPUs are numbered from 0 to {count - 1}")
    trials: dict[str, Any] = {
        "a kernel": lambda module, x: x + x,
        "cuBLAS": lambda module, x: x @ x,
        "cuFFT": lambda module, x: module.fft.fft(x),
    }
    name = "a kernel"
    try:
        with xp.cuda.Device(device):
            if xp.cuda.runtime.memGetInfo()[0] < _START_BYTES:
                xp.get_default_memory_pool().free_all_blocks()
            for name, trial in trials.items():
                if not np.allclose(trial(xp, xp.asarray(matrix)).get(), trial(np, matrix)):
                    raise RuntimeError(f"{name} gave wrong numbers")
    except Exception as error:
        if isinstance(error, MemoryError) or means_full(error):
            problem = f"GPU {device} is out of memory ({brief(error)}); free some, or use another"
            return Status(problem, broken=True, full=True)
        return _diagnosis(error, f"run {name} on GPU {device}")
    return Status()


def _diagnosis(error: Exception, task: str) -> Status:
    code = getattr(error, "status", None)
    if code in (_STUB, _NO_DEVICE):
        return _NO_GPU
    if code == _DRIVER and not _has_driver():
        return Status("no NVIDIA driver was found; use a machine with a CUDA GPU")
    advice = _INSTALL
    if code == _NOT_INITIALISED:
        advice = f"this happens in a process that was forked after CUDA had started; {_SPAWN}"
    return Status(f"CuPy cannot {task} ({brief(error)}); {advice}", broken=True)


def _has_driver() -> bool:
    import shutil

    return os.path.exists("/proc/driver/nvidia/version") or bool(shutil.which("nvidia-smi"))


def brief(error: Exception) -> str:
    """An error on one line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"


def _after_fork() -> None:
    global _lock, _status
    _lock = threading.RLock()
    if _status is not None and _status.problem is None:
        was_used = any(each.problem is None for each in _status.gpus.values())
        _status = _FORKED if was_used else None


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
