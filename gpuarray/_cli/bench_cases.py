"""What ``gpuarray bench`` was asked to time: workloads, sizes and layouts, at each batch."""

import argparse
import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, memory
from .._benchmark import workloads as table
from .._benchmark.jobs import TimedJob
from .._benchmark.workloads import WORKLOADS, Workload
from ..units import SPEED_OF_LIGHT_M_S
from . import flags, reading
from .report import hertz_unit

_MOST_ELEMENTS = 1024 * 1024
_MOST_LISTED = 64  # workloads, or batches
_MOST_FREQUENCIES = 1000
_BYTES_A_WEIGHT = 64  # while the weights are drawn and cast


@dataclass(frozen=True, eq=False)
class Case:
    """One array at one batch. Sizes of one `family`, "line" or "panel", make a sweep."""

    subject: Workload
    batch: int
    family: str | None

    def workload(self) -> Workload:
        """A new one, whose weights go when it does. Each weighting meets every geometry."""
        return replace(self.subject, batch=(self.batch,) + (1,) * (self.subject.positions.ndim - 2))


class Sweep(NamedTuple):
    """Cases that differ only `along` "batch" or "elements", in rising order."""

    title: str
    along: str
    cases: list[Case]

    @property
    def sizes(self) -> list[Any]:
        if self.along == "batch":
            return [case.batch for case in self.cases]
        sides = [case.subject.lattice for case in self.cases]
        return [each if len(each) > 1 else each[0] for each in sides]


def choose(arguments: argparse.Namespace, kind: type[TimedJob], dtype: Any) -> list[Case]:
    """Every case, once all are known to suit the job and to fit in memory."""
    texts = [part for text in arguments.workloads for part in _split(text)]
    for what, listed in (("workloads", texts), ("batches", arguments.batch or ())):
        if len(listed) > _MOST_LISTED:
            raise ValueError(f"give at most {_MOST_LISTED} {what}, not {len(listed)}")
    needs_lattice = kind.name == "chebyshev"
    usual = [w.name for w in table.LINES + table.APERTURES if w.lattice or not needs_lattice]
    subjects = [_subject(text, arguments) for text in texts or usual]
    if all(family or subject.name in WORKLOADS for subject, family in subjects):
        reading.refuse_unused(arguments, "a layout file", *reading.LAYOUT_OPTIONS)

    cases = []
    for subject, family in subjects:
        if needs_lattice and not subject.lattice:
            raise ValueError(
                f"--job chebyshev needs a line or a panel, such as 64 or 32x32, not {subject.name}"
            )
        if arguments.directions is not None:
            subject = replace(subject, angles=_angles(subject, arguments.directions))
        for batch in arguments.batch or [math.prod(subject.batch)]:
            cases.append(Case(subject, batch, family))
            _require_memory(kind(cases[-1].workload()), batch, dtype)
    return cases


def sweeps(cases: list[Case]) -> list[Sweep]:
    """Each array over its batches, and then each family of sizes at one batch."""
    by_batch: dict[int, Sweep] = {}
    by_size: dict[str, Sweep] = {}
    for case in cases:
        name = name_of(case.subject)
        is_shared = any(name_of(c.subject) == name and c.subject is not case.subject for c in cases)
        sweep = Sweep(case.subject.name if is_shared else name, "batch", [])
        by_batch.setdefault(id(case.subject), sweep).cases.append(case)
    for case in sorted(cases, key=lambda case: case.subject.size):
        if case.family:
            title = f"{case.family}s, batch of {case.batch}"
            by_size.setdefault(title, Sweep(title, "elements", [])).cases.append(case)
    return [sweep for sweep in (*by_batch.values(), *by_size.values()) if len(sweep.cases) > 1]


def name_of(subject: Workload) -> str:
    """A size in words, and otherwise the name of the workload or the file."""
    is_size = flags.SIZE.fullmatch(subject.name)
    return subject.description if is_size and subject.lattice else os.path.basename(subject.name)


def _split(text: str) -> Iterator[str]:
    parts = [part.strip() for part in text.split(",") if part.strip()]
    is_list = parts and all(part in WORKLOADS or flags.SIZE.fullmatch(part) for part in parts)
    if not os.path.exists(text):
        refuse_thousands(text, ValueError)
    yield from parts if is_list else [text]


def refuse_thousands(text: str, error: type[Exception]) -> None:
    if re.search(r"\d,0\d\d", text):
        raise error(f"commas separate values, so write {text!r} with no thousands separator")


def _subject(text: str, arguments: argparse.Namespace) -> tuple[Workload, str | None]:
    """The workload, and its family if it was given as a size."""
    if text in WORKLOADS:
        return WORKLOADS[text], None
    if flags.SIZE.fullmatch(text):
        sides = flags.size(text)
        if math.prod(sides) > _MOST_ELEMENTS:
            raise ValueError(f"a size may have at most {_MOST_ELEMENTS:,} elements, not {text}")
        name = "x".join(map(str, sides))
        if len(sides) == 1:
            return table.line_workload(name, sides[0]), "line"
        return table.panel_workload(name, sides[0], sides[1]), "panel"
    if not os.path.exists(text):
        raise ValueError(
            f"there is no workload or file {text!r}; choose from {', '.join(WORKLOADS)}, "
            "or give a positive size such as 64 or 32x32, or a layout file"
        )
    return _layout(text, arguments), None


def _layout(path: str, arguments: argparse.Namespace) -> Workload:
    if (frequency := reading.frequencies(arguments, _MOST_FREQUENCIES)) is None:
        positions, words = _without_frequency(path, arguments)
    else:
        positions = reading.read_layout(path, arguments, frequency).positions
        words = (
            f" at {frequency.size} frequencies" if frequency.ndim else f" at {_hertz(frequency)}"
        )
    x, y, z = np.ptp(positions, axis=-2).reshape(-1, 3).max(axis=0)
    # An array that is nearly flat has much the same pattern below its plane as above.
    angles = table.cut(1801) if x == y == 0 else table.grid(90 if z < 0.1 * max(x, y) else 180)
    return Workload(path, positions, angles, description=f"{positions.shape[-2]} elements{words}")


def _without_frequency(path: str, arguments: argparse.Namespace) -> tuple[Array, str]:
    """A layout in wavelengths; or else one at the frequency that its spacing suits."""
    try:
        return reading.read_layout(path, arguments, None).positions, ""
    except ValueError as error:
        from scipy.spatial import KDTree

        speed = SPEED_OF_LIGHT_M_S if arguments.wave_speed is None else arguments.wave_speed
        # Any fault but the missing frequency is raised again here. The wavelength is a metre.
        metres = reading.read_layout(path, arguments, np.array(abs(speed) or 1)).positions
        places = np.unique(metres, axis=0)
        if len(places) < 2:
            raise error
    wavelength = 2 * float(np.median(KDTree(places).query(places, [2])[0]))
    words = f" at an assumed {_hertz(speed / wavelength)} (from their spacing; see --frequency)"
    return metres / wavelength, words


def _hertz(value: float) -> str:
    scale, unit = hertz_unit(value)
    return f"{value / scale:.4g} {unit}"


def _angles(subject: Workload, count: int) -> tuple[Any, Any]:
    """About `count` directions, over the same ranges and in the same proportions."""
    scale = (count / math.prod(subject.grid)) ** (1 / len(subject.grid))

    def resampled(values: Any) -> Any:
        if not np.ndim(values):
            return values
        samples = np.linspace(values.min(), values.max(), max(1, round(scale * values.size)))
        return samples.reshape(-1, *values.shape[1:])

    return resampled(subject.angles[0]), resampled(subject.angles[1])


def _require_memory(job: TimedJob, batch: int, dtype: Any) -> None:
    needed = job.result_bytes(dtype) + _BYTES_A_WEIGHT * job.rows * job.workload.size
    if needed > memory.host_capacity():
        raise MemoryError(
            f"{name_of(job.workload)} with a batch of {batch:,} needs {memory.in_words(needed)}, "
            f"but this machine has only {memory.in_words(memory.host_capacity())}; "
            "give a smaller --batch"
        )
