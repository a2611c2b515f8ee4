"""``gpuarray bench``: the CPU beside the GPU, on this machine."""

import argparse
import json
import math
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from .._backend import warn
from .._benchmark import stages
from .._benchmark.jobs import JOBS, TimedJob
from .._benchmark.machine import Machine
from .._benchmark.rates import Rates, measure_rates
from .._benchmark.timing import least_time
from .._benchmark.workloads import APERTURES, LINES, WORKLOADS
from ..io._atomic import Output
from . import bench_cases as cases
from . import bench_report as report
from . import flags, reading
from .info import describe
from .outputs import Outputs, check_outputs, saving
from .report import searching

_MOST = {"--threads": 1024, "--batch": 10**9, "--directions": 10**7, "--repeats": 10**5}


def add_parser(subparsers: Any) -> None:
    summary = "time a job on the CPU and on the GPU, and find the size from which the GPU wins"
    example = "32x32 --job power --batch 1,8,64 --plot times.png"
    parser = flags.add_command(subparsers, "bench", summary, example)
    add = parser.add_argument
    add(
        "workloads",
        nargs="*",
        metavar="WORKLOAD",
        help="a size (64 for a line, 32x32 for a panel), several (16,64,256), a layout file, or "
        f"any of {', '.join(WORKLOADS)} (all but the last two)",
    )
    add("--job", type=str.lower, choices=JOBS, default="pattern", help="what to time (pattern)")
    add(
        "--batch",
        type=_counts,
        metavar="N[,N...]",
        help="weightings or side-lobe levels a call; several are swept (1, or the workload's own)",
    )
    add("--directions", type=int, metavar="N", help="about how many (1801 for a line, else 65341)")
    precision = add("--precision", choices=stages.PRECISIONS, help="this one only (both)")
    add("--repeats", type=int, default=5, help="report the least of so many (5)")
    add("--threads", type=int, help="for the CPU's kernels and FFTs; BLAS keeps its own setting")
    file: dict[str, Any] = {"nargs": "?", "const": "-", "metavar": "FILE"}
    add("--json", help="also write JSON to FILE; with no FILE, print JSON and no table", **file)
    add("--plot", metavar="FILE", help="save a picture of the times: .png, .svg or .pdf")
    # Released abbreviations, which --job and --plot would make ambiguous.
    add("--j", dest="json", help=argparse.SUPPRESS, **file)
    add("--p", dest="precision", choices=precision.choices, help=argparse.SUPPRESS)
    reading.add_frequency(reading.add_layout_flags(parser))
    parser.set_defaults(run=run)


def _counts(text: str) -> list[int]:
    cases.refuse_thousands(text, argparse.ArgumentTypeError)
    try:
        return sorted({int(item) for item in text.split(",")})
    except ValueError:
        message = f"{text!r} is not a whole number, or several as in 1,8,64"
        raise argparse.ArgumentTypeError(message) from None


def run(arguments: argparse.Namespace) -> None:
    # Every mistake is found now, and not after minutes of timing.
    kind = JOBS[arguments.job]
    _check(arguments, kind)
    outputs = _outputs(arguments)
    precisions = [arguments.precision] if arguments.precision else list(kind.precisions)
    chosen = cases.choose(arguments, kind, stages.PRECISIONS[precisions[0]])

    show: Callable[[str], object] = (
        (lambda line: None) if arguments.json == "-" else partial(print, flush=True)
    )
    start_s, machine = least_time(Machine.find, 1)
    facts = describe()
    # Tapers are plain NumPy, whatever the number of threads.
    threads = 1 if kind.name == "chebyshev" else arguments.threads or facts["threads"]
    processor = f"CPU: {facts['cpu']}, {threads} thread(s)"
    show(f"{processor}\n{machine.summary}")
    if machine.gpu is not None:
        show(f"Starting CUDA took {start_s:.2f} s, which is in none of the times below")

    rates = None if machine.gpu is None else measure_rates()
    show(report.heading(machine, rates, kind))
    results: report.Results = {}
    for case in chosen:
        job = kind(case.workload())
        show(report.title(case, kind))
        for precision in precisions:
            advice = "check a layout's --frequency and --unit, or time another --job"
            with searching(job.workload, advice, case.subject.name):
                results[case, precision] = _measure(arguments, case, job, precision, machine, rates)
            show(report.rows(precision, results[case, precision]))

    sweeps = cases.sweeps(chosen)
    crossovers = report.crossovers(sweeps, results, precisions) if rates else []
    show(report.closing(machine, kind, crossovers))
    everything = {
        "machine": facts,
        "gpu_problem": machine.gpu_problem,
        "simulated": machine.simulated,
        "threads": threads,
        "finufft": False,  # it is never used, but programs may read the key
        "cuda_start_seconds": machine.gpu and start_s,
        "rates": rates and asdict(rates),
        "results": [each for by_backend in results.values() for each in by_backend.values()],
        "crossovers": [each | {"simulated": machine.simulated} for each in crossovers],
    }
    contents: dict[str, Any] = {"--json": json.dumps(everything, indent=2) + "\n"}
    if "--plot" in outputs:
        from .bench_picture import picture

        contents["--plot"] = picture(results, machine, f"Job: {kind.name}. {processor}")
    with saving(outputs, contents):
        if arguments.json == "-":
            print(contents["--json"], end="")


def _check(arguments: argparse.Namespace, kind: type[TimedJob]) -> None:
    for flag, most in _MOST.items():
        given = getattr(arguments, flag[2:])
        for value in given if isinstance(given, list) else [given]:
            if value is not None and not 1 <= value <= most:
                limit = "at least 1" if value < 1 else f"at most {most:,}"
                raise ValueError(f"{flag} must be {limit}, not {value}")
    if arguments.precision not in (None, *kind.precisions):
        raise ValueError(f"--job {kind.name} has no {arguments.precision} precision")
    if kind.name == "chebyshev":
        reading.refuse_unused(arguments, "a job that has directions", "directions")


def _outputs(arguments: argparse.Namespace) -> Outputs:
    path = None if arguments.json == "-" else arguments.json
    outputs = check_outputs({"--json": path, "--plot": arguments.plot}, arguments.workloads)
    if any(path == each.name for each in LINES + APERTURES):
        raise ValueError(f"--json would write a file named {path!r}; put workloads first")
    if path and _holds_other_data(outputs["--json"]):
        raise ValueError(
            f"--json would replace {path}, which is not JSON; put workloads first, or remove it"
        )
    if path and all(each in WORKLOADS or flags.SIZE.fullmatch(each) for each in path.split(",")):
        warn(f"--json will write a file named {path!r}; to time that, put workloads first")
    return outputs


def _holds_other_data(output: Output) -> bool:
    """Whether this may be a layout, which the report would destroy."""
    if output.is_stream or not output.status or output.path.lower().endswith(".json"):
        return False
    with open(output.path, "rb") as file:
        return file.read(1) not in (b"", b"{")


def _measure(
    arguments: argparse.Namespace,
    case: cases.Case,
    job: TimedJob,
    precision: str,
    machine: Machine,
    rates: Rates | None,
) -> dict[str, dict[str, Any]]:
    """The JSON record of each backend."""
    records = {}
    for backend in machine.titles:
        simulated = backend == "cupy" and machine.simulated
        records[backend] = {
            "workload": case.subject.name,
            "description": case.subject.description,
            "job": job.name,
            "directions": math.prod(job.workload.grid) if job.takes_directions else None,
            "elements": job.workload.size,
            "batch": case.batch,
            "precision": precision,
            "backend": backend,
            "simulated": simulated,
            **stages.time_ours(
                job, precision, backend, arguments.repeats, arguments.threads, simulated
            ),
        }
    if rates is not None:
        plain = records["cupy"]["plain_cupy"] = stages.time_plain_cupy(
            job, precision, arguments.repeats, machine.simulated
        )
        for timings in (records["cupy"], plain):
            stages.add_multiples(timings, job, precision, rates)
    return records
