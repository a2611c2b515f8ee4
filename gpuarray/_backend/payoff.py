"""Whether a job on host data would finish sooner on a GPU.

Times are in nanoseconds. The GPU's were fitted on an H100 with PCIe 5.0.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

from . import cuda, threads
from .card import card

LAUNCH_NS = 42e3
"""One launch by a method or a search, with the Python that prepares it."""

_OPERATION_NS = 15e3  # one of CuPy's own array operations
_ROUND_TRIP_NS = 350e3  # reading the free memory, starting both copies, and waiting for the result
_WAKE_NS = 150e3  # sharing a job's steps among the host's threads
_BUS_BYTES_PER_NS = 7  # the copy between pinned and ordinary memory sets this, and not the bus
_IMPORT_NS = 0.7e9  # importing CuPy
_START_NS = 1.3e9  # a CUDA context, cuBLAS, cuFFT, and compiling or loading the first kernels
_TYPICAL_SPEEDUP = 100  # of a card over one core, until CUDA has started and the card is known
_OPERATIONS_A_TERM = 25  # on a card: about the instructions in a term of the direct sum

_lost_ns = 0.0  # by jobs that stayed on the host only because CUDA had not started


class JobSize(NamedTuple):
    """The size of a job. See `select`."""

    terms: float
    launches: float
    copied: float
    single: bool
    threads: int | None
    planned: Callable[[], dict[str, float]] | None = None
    serial: bool = False  # plain array code, all of which moves to the card

    @property
    def launch_ns(self) -> float:
        return self.launches * (_OPERATION_NS if self.serial else LAUNCH_NS)


def is_launch_bound(job: JobSize) -> bool:
    """Whether the job's work on a GPU takes less time than its launches.

    A job that is not `serial` may leave work on the host, so it is taken at one core's speed.
    """
    on_card = job.terms / _TYPICAL_SPEEDUP + job.copied / _BUS_BYTES_PER_NS
    return (on_card if job.serial else job.terms) < job.launch_ns


def favours_gpu(job: JobSize) -> bool:
    """Whether the GPU should do the job. This neither imports CuPy nor starts CUDA.

    Starting CUDA takes longer than most jobs. It is put off until the time that it would have
    saved adds up to that cost, so a run of jobs loses at most that much again by the delay.
    """
    global _lost_ns
    overhead = _ROUND_TRIP_NS + job.launch_ns + job.copied / _BUS_BYTES_PER_NS
    if job.terms <= overhead:
        return False
    workers = 1 if threads.is_shared() else job.threads or threads.default_count()
    on_host = min(job.terms, job.terms / workers + _WAKE_NS)
    if on_host <= overhead:
        return False
    if job.planned is not None and cuda.may_work():
        closer: dict[str, Any] = job.planned() | {"planned": None}
        return favours_gpu(job._replace(**closer))
    if cuda.has_started():
        rate = card(cuda.working_gpu()).rate(job.single)
        return overhead + 1e9 * job.terms * _OPERATIONS_A_TERM / rate < on_host
    saving = on_host - overhead - job.terms / _TYPICAL_SPEEDUP
    if saving <= 0:
        return False
    _lost_ns += saving
    if _lost_ns < _START_NS + _IMPORT_NS * ("cupy" not in sys.modules):
        return False
    _lost_ns = 0.0  # if the GPU proves to be full, the next try has to be earned again
    return True
