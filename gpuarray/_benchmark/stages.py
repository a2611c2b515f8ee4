"""Timing one job on one backend, stage by stage. The results are plain values, for JSON."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._backend import Array, cuda, memory, to_device, to_numpy
from . import plain
from .jobs import TimedJob
from .machine import devices_of
from .rates import Rates
from .timing import least_time

PRECISIONS = {"double": np.complex128, "single": np.complex64}
STAGES = {"first_call": "first call", "host_to_host": "host to host", "resident": "resident"}
REPEATED = ("host_to_host", "resident")

_PATIENCE_S = 3.0  # a peer or a simulated call is not repeated once it has taken this long
_MOST_SIMULATED_TERMS = 2e6  # of a peer's table of phasors: about a second on the simulator

Timing = dict[str, Any]  # "seconds" and "error"; or None for both, and a "problem"


def time_ours(
    job: TimedJob, precision: str, backend: str, repeats: int, threads: int | None, simulated: bool
) -> dict[str, Any]:
    """Every stage, and the method that a `Plan` chose."""
    dtype = PRECISIONS[precision]
    options = {"dtype": dtype, "backend": backend, "threads": threads}
    patience_s = _PATIENCE_S if simulated else math.inf
    data, timed = job.data(dtype), partial(_timed, job, devices_of(backend), patience_s)
    once = partial(job.once, data, **options)
    found: dict[str, Any] = {"method": None, "first_call": timed(once, 1)}
    found["host_to_host"] = timed(once, repeats)
    try:
        call, plan = job.prepare(**options)
        resident = partial(call, to_device(data) if backend == "cupy" else data)
        found["resident"] = timed(resident, repeats + 1)  # the first call may make tables
        found["method"] = plan and plan.method
    except MemoryError:  # a result that is streamed to the host may not fit on the GPU
        found["resident"] = _missing("does not fit")
    return found


def time_plain_cupy(
    job: TimedJob, precision: str, repeats: int, simulated: bool
) -> dict[str, Timing]:
    """The fastest form at each repeated stage, after a call that compiles its kernels."""
    terms = job.workload.positions[..., 0].size * math.prod(job.workload.grid)
    if simulated and job.name != "chebyshev" and terms > _MOST_SIMULATED_TERMS:
        return {stage: _missing("too large to simulate") for stage in REPEATED}
    dtype = PRECISIONS[precision]
    data, timed = job.data(dtype), partial(_timed, job, devices_of("cupy"), _PATIENCE_S)
    setting = plain.Setting(cuda.cupy(), job.workload, dtype, memory.device_free() // 4)

    def from_host(make: Callable[[], plain.Call]) -> Any:
        result = make()(setting.xp.asarray(data))
        if isinstance(result, plain.Sampled):
            return plain.Sampled(*map(to_numpy, result))
        return to_numpy(result)

    timings: dict[str, list[Timing]] = {stage: [] for stage in REPEATED}
    for make in plain.forms(job.name, setting):
        with suppress(MemoryError):
            resident = partial(make(), setting.xp.asarray(data))
            resident()
            timings["resident"].append(timed(resident, repeats))
            del resident  # and its tables
            call = partial(from_host, make)
            timings["host_to_host"].append(timed(call, repeats))
    # Its tables may have filled a quarter of the GPU, and would stay in the pool.
    setting.xp.get_default_memory_pool().free_all_blocks()
    return {
        stage: min(found, key=lambda timing: timing["seconds"], default=_missing("does not fit"))
        for stage, found in timings.items()
    }


def add_multiples(timings: dict[str, Any], job: TimedJob, precision: str, rates: Rates) -> None:
    """Give each time on the GPU as a multiple of the least that its rates allow."""
    dtype = PRECISIONS[precision]
    work = job.data(dtype).nbytes, job.result_bytes(dtype), job.multiply_adds()
    for stage in STAGES.keys() & timings.keys():
        least = rates.least_seconds(*work, precision, from_host=stage != "resident")
        seconds = timings[stage]["seconds"]
        timings[stage] |= {"least_seconds": least, "multiple": seconds and seconds / least}


def _timed(
    job: TimedJob, devices: list[int], patience_s: float, call: Callable[[], Array], runs: int
) -> Timing:
    seconds, result = least_time(call, runs, devices=devices, patience_s=patience_s)
    error = job.error(result)
    return {"seconds": seconds, "error": error if math.isfinite(error) else None}  # JSON has no NaN


def _missing(problem: str) -> Timing:
    return {"seconds": None, "error": None, "problem": problem}
