"""The table that ``gpuarray bench`` prints, and the sizes from which the GPU wins."""

import math
from typing import Any

from .._benchmark.jobs import TimedJob
from .._benchmark.machine import Machine
from .._benchmark.rates import Rates
from .._benchmark.sizes import crossover, label
from .._benchmark.stages import REPEATED, STAGES
from .._benchmark.timing import milliseconds
from .bench_cases import Case, Sweep

Records = dict[str, dict[str, Any]]  # the JSON record of each backend
Results = dict[tuple[Case, str], Records]  # by case and precision

_WIDTHS = (20, 20, 17, 13, 23, 13)
_LEGEND = """\
first call:   includes compiling, or loading compiled kernels
host to host: from inputs on the host to a result there, planning included
resident:     inputs and result in the backend's own memory; a pattern reuses its Plan"""
_GPU_LEGEND = """\
plain CuPy:   the fastest way that we know to write the job in CuPy's array operations
over least:   the time to its left, over the least that the measured rates allow"""


def timings_of(records: Records, kind: str) -> dict[str, Any]:
    """The stages of "numpy", "cupy" or "plain", which is plain CuPy."""
    return records["cupy"]["plain_cupy"] if kind == "plain" else records[kind]


def seconds(cases: list[Case], results: Results, precision: str, kind: str, stage: str) -> Any:
    """A time for each case, and NaN where there is none."""
    found = [timings_of(results[case, precision], kind)[stage]["seconds"] for case in cases]
    return [math.nan if each is None else each for each in found]


def sweep_crossover(sweep: Sweep, results: Results, precision: str, stage: str) -> Any:
    """The least size from which the GPU wins, among those that it has room for."""
    cpu, gpu = (seconds(sweep.cases, results, precision, b, stage) for b in ("numpy", "cupy"))
    timed = [row for row in zip(sweep.sizes, cpu, gpu, strict=True) if math.isfinite(sum(row[1:]))]
    return crossover(*zip(*timed, strict=True)) if timed else None


def crossovers(
    sweeps: list[Sweep], results: Results, precisions: list[str]
) -> list[dict[str, Any]]:
    return [
        {"sweep": sweep.title, "along": sweep.along, "sizes": sweep.sizes, "precision": precision}
        | {stage: sweep_crossover(sweep, results, precision, stage) for stage in REPEATED}
        for sweep in sweeps
        for precision in precisions
    ]


def size_in_words(along: str, size: Any) -> str | None:
    if size is None:
        return None
    return f"a batch of {size}" if along == "batch" else f"{label(size)} elements"


def plain_title(machine: Machine) -> str:
    return "plain CuPy, simulated" if machine.simulated else "plain CuPy"


def heading(machine: Machine, rates: Rates | None, kind: type[TimedJob]) -> str:
    lines, titles = [], list(machine.titles.values())
    if rates is not None:
        double, single = (2e-9 * rates.multiply_adds_s[each] for each in ("double", "single"))
        lines.append(
            f"Measured on the {titles[1]}: copies at {rates.copy_bytes_s / 1e9:,.1f} GB/s, "
            f"{rates.upload_bytes_s / 1e9:.1f} from the host and "
            f"{rates.download_bytes_s / 1e9:.1f} to it; "
            f"{double:,.0f} GFLOP/s in double and {single:,.0f} in single"
        )
        titles += [f"{titles[1]} speed", "over least", plain_title(machine), "over least"]
    return "\n".join([*lines, "", _row(f"{kind.name}, ms (error)", titles)])


def title(case: Case, kind: type[TimedJob]) -> str:
    subject = case.subject
    directions = f", {math.prod(subject.grid)} directions" if kind.takes_directions else ""
    return f"{subject.name}: {subject.description}{directions}, batch of {case.batch}"


def rows(precision: str, records: Records) -> str:
    lines = []
    for stage, words in STAGES.items():
        cpu = records["numpy"][stage]
        cells = [_time(cpu)]
        if "cupy" in records:
            gpu, plain = records["cupy"][stage], timings_of(records, "plain").get(stage)
            speed = cpu["seconds"] and gpu["seconds"] and cpu["seconds"] / gpu["seconds"]
            cells += [_time(gpu), _ratio(speed), _ratio(gpu["multiple"])]
            cells += [_time(plain), _ratio(plain["multiple"])] if plain else []
        lines.append(_row(f"  {precision:8}{words}", cells))
    return "\n".join(lines)


def closing(machine: Machine, kind: type[TimedJob], found: list[dict[str, Any]]) -> str:
    lines = ["", _LEGEND, f"error:        {kind.error_words}"]
    if machine.gpu is not None:
        lines += [_GPU_LEGEND, ""]
        for each in found:
            for stage in REPEATED:
                verdict = machine.verdict(size_in_words(each["along"], each[stage]))
                lines.append(f"{each['sweep']}, {each['precision']}, {STAGES[stage]}: {verdict}")
        if not found:
            lines.append("For a crossover, give several sizes (16,64,256) or --batch 1,8,64")
        if machine.simulated:
            lines.append(machine.summary)
    return "\n".join(lines)


def _row(name: str, cells: list[str]) -> str:
    return f"{name:24}" + "".join(map(str.rjust, [" " + cell for cell in cells], _WIDTHS))


def _time(timing: dict[str, Any]) -> str:
    if timing["seconds"] is None:
        return timing["problem"]
    error = math.nan if timing["error"] is None else timing["error"]
    return f"{milliseconds(timing['seconds'])} ({error:.1e})"


def _ratio(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}x" if value >= 100 else f"{value:.3g}x"
