"""``gpuarray bench``: the CPU beside the GPU, on this machine."""

import argparse
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import gpuarray as ga

from .._backend import Array, select
from . import _reference as reference
from .info import describe, gpu_problem

_STAGES = {"first_call": "first call", "host_to_host": "host to host", "resident": "resident"}
_LEGEND = """\
first call:   includes compiling, or loading compiled kernels, and starting libraries
host to host: from positions, angles and weights on the host to a result there, planning included
resident:     a reused Plan, with weights and result in the backend's own memory
error:        the largest on a sample of the result, over the sum of |weights|"""


@dataclass(frozen=True)
class _Workload:
    description: str
    geometry: Callable[[], Any]
    directions: Callable[[], Any]
    batch: int


def _cut(count: int) -> Any:
    return ga.angles(np.linspace(0, 180, count))


def _map(last_theta_deg: float) -> Any:
    return ga.angles(np.linspace(0, last_theta_deg, 181)[:, None], np.linspace(0, 360, 361))


def _line(count: int, directions: int, batch: int) -> _Workload:
    geometry = partial(ga.linear_array, count)
    return _Workload(f"line of {count}", geometry, partial(_cut, directions), batch)


def _panel(side: int, batch: int) -> _Workload:
    geometry = partial(ga.rectangular_array, side, side)
    return _Workload(f"{side}x{side} panel", geometry, partial(_map, 90), batch)


def _station(count: int, radius: float, batch: int) -> _Workload:
    geometry = partial(ga.Geometry, reference.disc(count, radius))
    return _Workload(f"{count} in a disc", geometry, partial(_map, 90), batch)


def _dome(count: int, radius: float, batch: int) -> _Workload:
    geometry = partial(ga.Geometry, reference.shell(count, radius))
    return _Workload(f"{count} on a sphere", geometry, partial(_map, 180), batch)


_WORKLOADS: dict[str, Callable[[], _Workload]] = {
    "sweep": partial(_line, 64, 1801, batch=4096),
    "bank": partial(_line, 256, 4096, batch=1024),
    "long": partial(_line, 4096, 16384, batch=64),
    "codebook": partial(_panel, 16, batch=256),
    "panel": partial(_panel, 64, batch=1),
    "scan": partial(_panel, 64, batch=32),
    "station": partial(_station, 256, 19, batch=1),
    "beams": partial(_station, 256, 19, batch=64),
    "dome": partial(_dome, 1024, 8, batch=1),
    "field": partial(_station, 16384, 64, batch=1),
}


def add_parser(subparsers: Any) -> None:
    summary = "time array factors on the CPU and on the GPU"
    parser = subparsers.add_parser("bench", help=summary, description=summary)
    parser.add_argument(
        "workloads", nargs="*", metavar="WORKLOAD", help=f"any of {', '.join(_WORKLOADS)} (all)"
    )
    parser.add_argument("--precision", choices=reference.PRECISIONS, help="this one only (both)")
    parser.add_argument("--repeats", type=int, default=5, help="report the least of so many (5)")
    parser.add_argument("--batch", type=int, help="weightings a call (the workload's own)")
    parser.add_argument(
        "--json",
        nargs="?",
        const="-",
        metavar="FILE",
        help="also write JSON to FILE; with no FILE, print JSON in place of the table",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    show: Callable[[str], object] = (
        (lambda line: None) if arguments.json == "-" else partial(print, flush=True)
    )
    machine, problem = describe(), gpu_problem()
    backends = ["numpy"] if problem else ["numpy", "cupy"]
    show(f"CPU: {machine['cpu']}, {machine['threads']} thread(s)")
    show(
        f"No GPU, so the CPU alone: {problem}"
        if problem
        else f"GPU: {ga.backend_info('cupy').device}"
    )
    show(
        f"\n{'ms (error)':26}" + "".join(f"{name:>24}" for name in ("CPU", "GPU")[: len(backends)])
    )

    results = []
    for name in arguments.workloads or _WORKLOADS:
        workload = _WORKLOADS[name]()
        batch, count = arguments.batch or workload.batch, int(np.prod(workload.directions().shape))
        show(f"{name}: {workload.description}, {count} directions, batch of {batch}")
        for precision in [arguments.precision] if arguments.precision else reference.PRECISIONS:
            columns = [_measure(workload, batch, precision, b, arguments.repeats) for b in backends]
            for stage, label in _STAGES.items():
                show(f"  {precision:8}{label:16}" + _cells([column[stage] for column in columns]))
            results += [{"workload": name, "directions": count, **column} for column in columns]
    show("\n" + _LEGEND)

    report = json.dumps({"machine": machine, "gpu_problem": problem, "results": results}, indent=2)
    if arguments.json == "-":
        print(report)
    elif arguments.json:
        Path(arguments.json).write_text(report + "\n", encoding="utf-8")


def _check(arguments: argparse.Namespace) -> None:
    """Find every mistake now, and not after minutes of timing."""
    for name in arguments.workloads:
        if name not in _WORKLOADS:
            raise ValueError(f"there is no workload {name!r}; choose from {', '.join(_WORKLOADS)}")
    for option, value in (("--repeats", arguments.repeats), ("--batch", arguments.batch)):
        if value is not None and value < 1:
            raise ValueError(f"{option} must be at least 1, not {value}")
    if arguments.json in _WORKLOADS:
        raise ValueError(f"--json would write a file named {arguments.json!r}; put workloads first")
    if arguments.json not in (None, "-"):
        path = Path(arguments.json)
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"--json must name a file in a folder that exists, not {str(path)!r}")


def _cells(timings: list[dict[str, float]]) -> str:
    cells = "".join(f"{1e3 * each['seconds']:14.2f} ({each['error']:.1e})" for each in timings)
    if len(timings) == 2:
        cells += f"   GPU speed {timings[0]['seconds'] / timings[1]['seconds']:.3g}x"
    return cells


def _measure(
    workload: _Workload, batch: int, precision: str, backend: str, repeats: int
) -> dict[str, Any]:
    dtype = reference.PRECISIONS[precision]
    geometry, directions = workload.geometry(), workload.directions()
    weights = reference.random_weights(batch, geometry.size).astype(dtype)

    vectors = directions.vectors.reshape(-1, 3)
    rows = np.unique(np.linspace(0, batch - 1, 4).astype(int))
    columns = np.random.default_rng(0).choice(len(vectors), 128, replace=False)
    expected = weights[rows] @ reference.phasors(geometry.positions, vectors[columns])

    def timed(call: Callable[[], Array], count: int) -> dict[str, float]:
        seconds = []
        for _ in range(count):
            result = None  # or two results would be alive at once
            with select(backend) as be:
                be.synchronize()
                start = time.perf_counter()
                result = call()
                be.synchronize()
                seconds.append(time.perf_counter() - start)
        sample = ga.to_numpy(result).reshape(batch, -1)[np.ix_(rows, columns)]
        error = reference.relative_error(sample, expected, weights[rows])
        return {"seconds": min(seconds), "error": error}

    def from_host() -> Array:
        fresh = workload.geometry(), weights, workload.directions()
        return ga.array_factor(*fresh, dtype=dtype, backend=backend)

    timings = {"first_call": timed(from_host, 1), "host_to_host": timed(from_host, repeats)}
    plan = ga.Plan(geometry, directions, dtype=dtype, backend=backend, check_finite=False)
    resident = partial(plan, ga.to_device(weights) if backend == "cupy" else weights)
    resident()
    timings["resident"] = timed(resident, repeats)
    facts = {"elements": geometry.size, "batch": batch, "precision": precision, "backend": backend}
    return {**facts, "method": plan.method, **timings}
