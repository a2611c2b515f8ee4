"""What ``design`` and ``analyze`` give back: the figures, as tables and as JSON."""

import json
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array
from .._core import TooLargeError

_LONG_WORK = 2e5  # beams × elements × wavelengths across
_MOST_WEIGHTS = 10**8  # beams × elements
_MAY_BE_INFINITE = ("axial_ratio_db", "cross_polar_db", "reflection_db", "gain_dbi")


class Export(NamedTuple):
    """What a solver's export adds to a layout and an element, and how it is scanned."""

    ports: tuple[str, ...]
    coupling: Any
    unsteered: Array
    """The weights that the scan steers."""
    scan_limit_deg: float


@dataclass(frozen=True)
class Report:
    """A batch of beams with at most two axes. The labels broadcast to it."""

    title: str
    geometry: Any
    weights: Array
    element: Any
    labels: dict[str, Array]
    metrics: Any
    polarization: str | None = None
    export: Export | None = None
    more: dict[str, Array] = field(default_factory=dict)
    """Further figures of each beam: numbers, or text."""
    towards: dict[str, Array] = field(default_factory=dict)
    """Figures in stated directions, which make a last axis."""

    @property
    def batch(self) -> tuple[int, ...]:
        return np.shape(self.metrics.directivity)

    def figures(self) -> dict[str, Array]:
        """The labels, the metrics and any further figures, each with the batch's shape."""
        metrics = {each.name: getattr(self.metrics, each.name) for each in fields(self.metrics)}
        figures = self.labels | metrics | self.more
        return {name: np.broadcast_to(x, self.batch) for name, x in figures.items()}


def design_of(batched: Any, row: tuple[int, ...]) -> Any:
    """The geometry, element or coupling of one beam. Any batch of its own has all the axes."""
    return batched[tuple(at % size for at, size in zip(row, batched.batch_shape, strict=False))]


def across(geometry: Any) -> float:
    """The largest side of the box that holds the array, in wavelengths."""
    return float(np.ptp(geometry.positions, axis=-2).max())


def hertz_unit(frequency_hz: float) -> tuple[float, str]:
    """The size and the name of the unit that suits a frequency."""
    power = int(np.clip(math.log10(frequency_hz) // 3, 0, 3))
    return 1e3**power, ("Hz", "kHz", "MHz", "GHz")[power]


def check_weight_count(elements: int, beams: int, what: str) -> None:
    if elements * beams > _MOST_WEIGHTS:
        raise ValueError(
            f"{beams:,} {what} for {elements:,} elements make over {_MOST_WEIGHTS:,} weights, "
            "which is the limit; give fewer at a time"
        )


@contextmanager
def searching(geometry: Any, advice: str, name: str = "the array") -> Iterator[None]:
    """If the search refuses an aperture, give the command's own advice in place of Python's."""
    try:
        yield
    except TooLargeError as error:
        if error.argument != "geometry":
            raise
        raise MemoryError(
            f"{name} is {across(geometry):.4g} wavelengths across, too large to search; {advice}"
        ) from error


def shows_progress(geometry: Any, weights: Array) -> bool:
    beams = math.prod(np.broadcast_shapes(geometry.batch_shape, weights.shape[:-1]))
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return on_terminal and beams * geometry.size * across(geometry) > _LONG_WORK


def print_json(report: Report, **more: Array) -> None:
    """One object. JSON has no NaN or infinity, so a figure that does not exist is null."""
    values = {"elements": np.array(report.geometry.size)} | report.figures() | more
    plain = {name: _plain(x) for name, x in values.items()}
    if report.export is not None:
        plain["ports"] = report.export.ports
    if report.towards:
        plain["towards"] = {name: _plain(x) for name, x in report.towards.items()}
    print("{\n" + ",\n".join(f'  "{name}": {json.dumps(x)}' for name, x in plain.items()) + "\n}")


def _plain(values: Array) -> Any:
    values = np.asarray(values)
    return (values if values.dtype.kind == "U" else np.ma.masked_invalid(values)).tolist()


def print_metrics(report: Report) -> None:
    """One beam as a list of all its figures, and several as tables of the main ones."""
    print(report.title)
    figures = report.figures()
    if report.batch:
        names = ["peak_theta_deg", "peak_phi_deg", "hpbw_deg", "hpbw_cross_deg"]
        names += ["sll_db", "grating_lobes", "directivity_dbi", "taper_efficiency"]
        # A column of nothing but 0 or NaN, such as a line's φ, is left out.
        telling = [name for name in names if name == "sll_db" or _tells(figures[name])]
        _print_columns({name: figures[name] for name in (*report.labels, *telling)})
    width = max(18, *(len(name) + 1 for name in report.more)) if report.more else 18
    sections = {"": [] if report.batch else [n for n in figures if n not in report.more]}
    for name in report.more:
        heading = "Worst port, as fed" if name.startswith("active_") else "At the peak"
        heading = "Worst port, over the scan" if name.startswith("scan_") else heading
        sections.setdefault(heading, []).append(name)
    for heading, names in sections.items():
        print(f"\n{heading}\n" if heading else "", end="")
        if not report.batch:
            for name in names:
                print(f"  {name:{width}}{_cell(name, figures[name].item()):>12}")
        elif names:
            _print_columns({name: figures[name] for name in (*report.labels, *names)})
    if report.towards:
        print("\nTowards")
        labels = {name: figures[name][..., None] for name in report.labels if report.batch}
        _print_columns(labels | report.towards)


def _print_columns(columns: dict[str, Array]) -> None:
    whole = zip(columns, np.broadcast_arrays(*columns.values()), strict=True)
    print_table([(name, [_cell(name, x) for x in values.ravel()]) for name, values in whole])


def print_table(columns: Sequence[tuple[str, Sequence[str]]]) -> None:
    cells = [[title, *values] for title, values in columns]
    widths = [max(map(len, each)) + 2 for each in cells]
    for row in zip(*cells, strict=True):
        print("".join(map(str.rjust, row, widths)))


def _tells(values: Array) -> bool:
    return bool(np.nan_to_num(values).any())


def _cell(name: str, value: float | str) -> str:
    if isinstance(value, str):  # a name from a file, which must not break the table's lines
        return "".join(each if each.isprintable() else " " for each in value) or "none"
    if math.isinf(value) and name.endswith(_MAY_BE_INFINITE):
        return f"{value:g}"
    if not math.isfinite(value):
        return "none"
    if name in ("beam", "grating_lobes", "frequency_hz", "target_sll_db"):
        return f"{value:.12g}"
    return f"{value:.4g}" if "bw_" in name and value < 1 else f"{value:z.3f}"
