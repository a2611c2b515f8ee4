"""What ``design`` and ``analyze`` give back: the figures, as tables and as JSON."""

import json
import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._backend import Array
from .._core import TooLargeError

_LONG_WORK = 2e5  # beams × elements × wavelengths across
_MOST_WEIGHTS = 10**8  # beams × elements


@dataclass(frozen=True)
class Report:
    """A batch of beams with at most two axes. The labels broadcast to it."""

    title: str
    geometry: Any
    weights: Array
    element: Any
    labels: dict[str, Array]
    metrics: Any

    @property
    def batch(self) -> tuple[int, ...]:
        return np.shape(self.metrics.directivity)

    def figures(self) -> dict[str, Array]:
        """The labels and the metrics, each with the batch's shape."""
        metrics = {field.name: getattr(self.metrics, field.name) for field in fields(self.metrics)}
        return {name: np.broadcast_to(x, self.batch) for name, x in (self.labels | metrics).items()}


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
    rows = (
        f'  "{name}": {json.dumps(np.ma.masked_invalid(x, copy=True).tolist())}'
        for name, x in values.items()
    )
    print("{\n" + ",\n".join(rows) + "\n}")


def print_metrics(report: Report) -> None:
    """One beam as a list of all its figures, and several as a table of the main ones."""
    print(report.title)
    figures = report.figures()
    if not report.batch:
        for name, value in figures.items():
            print(f"  {name:18}{_cell(name, value.item()):>12}")
        return
    names = [*report.labels, "peak_theta_deg", "peak_phi_deg", "hpbw_deg", "hpbw_cross_deg"]
    names += ["sll_db", "grating_lobes", "directivity_dbi", "taper_efficiency"]
    # A column of nothing but 0 or NaN, such as a line's φ, is left out.
    telling = [n for n in names if n in report.labels or n == "sll_db" or _tells(figures[n])]
    print_table([(name, [_cell(name, x) for x in figures[name].ravel()]) for name in telling])


def print_table(columns: Sequence[tuple[str, Sequence[str]]]) -> None:
    cells = [[title, *values] for title, values in columns]
    widths = [max(map(len, each)) + 2 for each in cells]
    for row in zip(*cells, strict=True):
        print("".join(map(str.rjust, row, widths)))


def _tells(values: Array) -> bool:
    return bool(np.nan_to_num(values).any())


def _cell(name: str, value: float) -> str:
    if not math.isfinite(value):
        return "none"
    if name in ("beam", "grating_lobes", "frequency_hz", "target_sll_db"):
        return f"{value:.12g}"
    return f"{value:.4g}" if "bw_" in name and value < 1 else f"{value:z.3f}"
