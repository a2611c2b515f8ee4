"""`benchmark`: a user's own job on each backend, over a range of sizes."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._backend import Array, device_of
from .._core import bad_type, bad_value, checks
from .difference import Path, arrays_in, difference, host_copy
from .machine import Machine, devices_of
from .sizes import crossover, label, ranks
from .timing import least_time, milliseconds


def benchmark(
    job: Callable[[Any, str], Any], sizes: Iterable[Any], *, repeats: int = 5
) -> "Benchmark":
    """Time ``job(size, backend)`` on each backend that works, to find where the GPU wins.

    Each call lies between two waits for the device. With no GPU, only NumPy is timed.

    Parameters
    ----------
    job
        Takes a size and ``"numpy"`` or ``"cupy"``, and passes the second on as ``backend=``. All
        that it does is timed. Its first result on each backend is compared: numbers, arrays on
        either device, `BeamMetrics`, or tuples, lists, dicts and dataclasses of those.
    sizes
        In any order. Numbers are ranked by value, tuples such as ``(32, 32)`` by their product,
        and anything else by its place in the list.
    repeats
        How many calls follow the first. The least of their times counts.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> def job(size, backend):
    ...     return ga.tapers.chebyshev(64, np.linspace(20, 60, size), backend=backend)
    >>> result = ga.benchmark(job, [10, 1000], repeats=2)
    >>> result.seconds["numpy"].shape
    (2,)
    """
    if not callable(job):
        raise bad_type(f"job must be a function of (size, backend), not {type(job).__name__}")
    listed, repeats = _sizes(sizes), checks.count("repeats", repeats)
    machine = Machine.find()
    firsts, seconds = ({name: np.empty(len(listed)) for name in machine.titles} for _ in range(2))
    differences = np.full(len(listed), np.nan)
    for index, size in enumerate(listed):
        results = []
        for name in machine.titles:
            try:
                firsts[name][index], seconds[name][index], result = _time(
                    partial(job, size, name), name, repeats, keep=machine.gpu is not None
                )
            except Exception as error:
                error.add_note(f"while timing job({size!r}, {name!r})")
                raise
            results.append(result)
        if machine.gpu is not None:
            differences[index] = difference(*results)
    return Benchmark(listed, seconds, firsts, differences, machine)


def _sizes(sizes: Any) -> tuple[Any, ...]:
    if hasattr(sizes, "tolist"):  # an array's entries become Python's numbers, and its rows tuples
        sizes = sizes.tolist()
        if isinstance(sizes, list):
            sizes = [tuple(size) if isinstance(size, list) else size for size in sizes]
    if isinstance(sizes, str | bytes) or not isinstance(sizes, Iterable):
        raise bad_type(f"sizes must be a list, such as [16, 64, 256], not {sizes!r}")
    listed = tuple(sizes)
    if not listed:
        raise bad_value("sizes must hold at least one size")
    checks.finite("sizes", ranks(listed))
    return listed


def _time(
    call: Callable[[], Any], backend: str, repeats: int, *, keep: bool
) -> tuple[float, float, dict[Path, Array]]:
    """The first call's time, the least of the later ones, and with `keep`, the first result."""
    devices = set(devices_of(backend))
    first, result = least_time(call, 1, devices=devices)
    # A job may work on a GPU other than the current one.
    devices |= {gpu for _, array in arrays_in(result) if (gpu := device_of(array)) is not None}
    result = host_copy(result) if keep else {}
    return first, least_time(call, repeats, devices=devices)[0], result


@dataclass(frozen=True, repr=False, eq=False)
class Benchmark:
    """The times of a job, which print as a table. Each array has one entry for each size.

    Attributes
    ----------
    sizes
        In the order given.
    seconds
        The least times, by backend: ``"numpy"``, and ``"cupy"`` if it works.
    first_call_seconds
        The same for the first call at each size, which may compile kernels.
    difference
        The largest difference between the backends in any array of the result, over that array's
        largest finite magnitude. It is infinite if the shapes differ, or if only one has a NaN or
        an infinity somewhere. It is NaN with one backend, or if the job returns no numbers.
    """

    sizes: tuple[Any, ...]
    seconds: dict[str, Array]
    first_call_seconds: dict[str, Array]
    difference: Array
    _machine: Machine

    @property
    def crossover(self) -> Any:
        """The least size at which the GPU wins, as it does at every larger one; else None."""
        if "cupy" not in self.seconds:
            return None
        return crossover(self.sizes, self.seconds["numpy"], self.seconds["cupy"])

    @property
    def simulated(self) -> bool:
        """Whether CuPy ran on the tests' simulator, whose times say nothing of any GPU."""
        return self._machine.simulated

    def plot(self, *, ax: Any = None) -> Any:
        """Draw time against size, on `ax` or a new figure, and return the axes."""
        from . import chart

        machine = self._machine
        curves = [chart.Curve(machine.titles[name], name, x) for name, x in self.seconds.items()]
        ax = chart.against_size(ax, self.sizes, curves, "Size")
        chart.mark_crossover(ax, self.sizes, self.crossover, machine)
        chart.set_title(ax, chart.caption(machine))
        ax.legend()
        return ax

    def __repr__(self) -> str:
        machine, titles = self._machine, self._machine.titles
        columns = [["size", *map(label, self.sizes)]]
        for words, times in (("", self.seconds), (" first call", self.first_call_seconds)):
            columns += [[f"{titles[b]}{words} (ms)", *map(milliseconds, times[b])] for b in titles]
        closing = [machine.summary]
        if machine.gpu is not None:
            ratios = self.seconds["numpy"] / self.seconds["cupy"]
            columns.insert(3, [f"{titles['cupy']} speed", *(f"{x:.3g}x" for x in ratios)])
            gaps = ("-" if np.isnan(x) else f"{x:.1e}" for x in self.difference)
            columns.append(["difference", *gaps])
            size = self.crossover
            closing.append(f"Crossover: {machine.verdict(None if size is None else label(size))}")
        widths = [max(map(len, column)) for column in columns]
        rows = ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]
        return "\n".join(rows + closing)
