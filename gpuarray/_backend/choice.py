"""The rules that decide which backend does a job."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

from . import cuda, payoff, threads
from .arrays import device_of
from .caution import warn
from .core import Backend, check_limits
from .cuda import BackendError

_NAMES = ("numpy", "cupy", "auto")
_HOST_IS_SOONER = "the host does the job sooner"


@dataclass(frozen=True)
class BackendInfo:
    """What `backend_info` found.

    Attributes
    ----------
    name
        ``"numpy"`` or ``"cupy"``.
    reason
        Why that one was chosen.
    device
        The GPU's name, or ``"CPU"``.
    threads
        How many threads the CPU kernels use by default.
    """

    name: str
    reason: str
    device: str
    threads: int

    def __str__(self) -> str:
        where = self.device if self.name == "cupy" else f"{self.threads} CPU thread(s)"
        return f"{self.name} on {where}: {self.reason}"


def backend_info(backend: str | None = None) -> BackendInfo:
    """Say which backend a large job with host arguments would run on, and why.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.backend_info("numpy").reason
    "backend='numpy' was asked for"
    """
    device, reason = _decide(backend, None, None)
    if device is None:
        return BackendInfo("numpy", reason, "CPU", threads.default_count())
    name = cuda.cupy().cuda.runtime.getDeviceProperties(device)["name"].decode()
    return BackendInfo("cupy", reason, name, threads.default_count())


def select(
    backend: str | None,
    *arguments: object,
    terms: float = 0,
    launches: float = 20,
    copied: float = 0,
    serial: bool = False,
    single: bool = False,
    planned: Callable[[], dict[str, float]] | None = None,
    threads: int | None = None,
    memory_limit: float | None = None,
) -> Backend:
    """The backend for a job on these arguments. ``"auto"`` takes the one that finishes sooner.

    Parameters
    ----------
    terms
        The host's work, in operations of about a nanosecond on one core.
    launches
        The kernels that the job launches on a GPU.
    copied
        The bytes that would cross the bus, in both directions together.
    serial
        Whether the host would do the work on one thread, as plain NumPy does.
    single
        Whether the work is in single precision, at which many cards are far faster.
    planned
        Gives closer values for the fields of a `payoff.JobSize`, where those above are only bounds.
        It is called only if there may be a GPU, and the bounds leave it a chance.
    """
    check_limits(threads, memory_limit)
    devices = {device for device in map(device_of, arguments) if device is not None}
    if not devices and (backend == "numpy" or (backend == "auto" and not terms)):
        return Backend(None, True, threads, memory_limit)  # the same result, sooner
    if len(devices) > 1:
        raise BackendError(
            f"the arguments are on different GPUs, {sorted(devices)}; "
            "move them to one with to_device(x, device=...)"
        )
    resident = devices.pop() if devices else None
    workers = 1 if serial else threads
    job = payoff.JobSize(terms, launches, copied, single, workers, planned, serial=serial)
    device, _ = _decide(backend, resident, job)
    be = Backend(device, resident is None, threads, memory_limit)
    be.is_launch_bound = be.on_gpu and payoff.is_launch_bound(job)
    return be


def _decide(
    backend: str | None, resident: int | None, job: payoff.JobSize | None
) -> tuple[int | None, str]:
    """The GPU to use, or None for NumPy, and the reason. No `job` means a very large one."""
    asked = "backend"
    if backend is None and resident is None:
        asked = "GPUARRAY_BACKEND"
        backend = os.environ.get(asked, "").strip().lower() or None
    if backend is not None and backend not in _NAMES:
        raise ValueError(f"{asked} must be 'numpy', 'cupy' or 'auto', not {backend!r}")

    if resident is not None:
        if backend == "numpy":
            raise BackendError(
                f"backend='numpy' was asked for, but an argument is on GPU {resident}; "
                "bring it to the host with to_numpy(x), or leave backend= out"
            )
        return cuda.working_gpu(resident), "an argument is on that GPU"
    if backend in ("numpy", "cupy"):
        device = cuda.working_gpu() if backend == "cupy" else None
        return device, f"{asked}={backend!r} was asked for"
    if job is not None and not payoff.favours_gpu(job):
        return None, _HOST_IS_SOONER

    card_was_known = cuda.has_started()
    status = cuda.status()
    if status.problem is not None:
        if status.broken:
            _warn_once(status.problem)
        return None, status.problem
    if job is not None and not card_was_known and not payoff.favours_gpu(job):
        return None, _HOST_IS_SOONER
    return cuda.working_gpu(), "CuPy ran a test kernel on it"


@cache
def _warn_once(problem: str) -> None:
    warn(f"gpuarray is using NumPy, not the GPU: {problem}", RuntimeWarning)
