"""Every workload beside its peers, on the CPU: ``python -m benchmarks.compare [NAME ...]``.

It prints a Markdown table of times, errors and ratios for each precision, and draws the chart.
"""

import argparse
import contextlib
import statistics
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

import gpuarray as ga
from gpuarray._benchmark.stages import PRECISIONS

from . import peers
from .timing import THREADS, best, chosen_method, machine, settle
from .workloads import APERTURES, LINES, WORKLOADS

LEAST, LEAST_MEAN = 0.9, 2  # the targets for each workload, and for the apertures together


@dataclass
class Row:
    label: str
    method: str
    ours: tuple  # seconds and error
    reused: float
    rivals: dict  # seconds and error, by name
    floor: float

    @property
    def ratio(self):
        return min(seconds for seconds, _ in self.rivals.values()) / self.ours[0]


def measure(workload, function):
    settle()
    seconds, result = best(function)
    return seconds, workload.error(result)


def time_rivals(workload, weights):
    rivals, dtype = {}, weights.dtype.type
    for name, forms in peers.PEERS.items():
        timings = []
        for form in forms(workload, dtype):
            with contextlib.suppress(RuntimeError):  # FINUFFT refuses what it cannot do in single
                timings.append(measure(workload, partial(form, weights)))
        if accurate := [each for each in timings if each[1] <= peers.TOLERANCE[dtype]]:
            rivals[name] = min(accurate)
    return rivals


def time_ours(workload, weights):
    ours = measure(workload, lambda: workload.ours(weights))
    options = {"dtype": weights.dtype, "backend": "numpy", "threads": THREADS}
    plan = ga.Plan(ga.Geometry(workload.positions), workload.directions(), **options)
    reused, _ = best(lambda: plan(weights))
    return chosen_method(lambda: workload.ours(weights)), ours, reused


def row_for(workload, dtype):
    weights = workload.weights.astype(dtype)
    rivals, (floor, _) = (
        time_rivals(workload, weights),
        best(lambda: peers.floor(workload, weights)),
    )
    return Row(workload.name, *time_ours(workload, weights), rivals, floor)


def table_line(row):
    def timed(pair):
        return "–" if pair is None else f"{pair[0] * 1e3:.1f} ({pair[1]:.0e})"

    cells = [row.label, row.method, timed(row.ours), f"{row.reused * 1e3:.1f}"]
    cells += [timed(row.rivals.get(name)) for name in peers.PEERS]
    return f"| {' | '.join(cells)} | {row.floor * 1e3:.1f} | **{row.ratio:.2f}** |"


def draw(results, path):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(9, 3.4), layout="constrained")
    names = [name for name in WORKLOADS if name in results["double"]]
    for offset, (precision, rows) in zip((-0.2, 0.2), results.items(), strict=True):
        ratios = [rows[name].ratio for name in names]
        bars = ax.bar(np.arange(len(names)) + offset, ratios, 0.38, label=precision)
        ax.bar_label(bars, fmt="%.1f", fontsize=8)
    ax.axhline(1, color="black", linewidth=0.8)
    ax.set_xticks(range(len(names)), names)
    ax.set(ylabel="times as fast as the fastest peer")
    ax.set_title(f"gpuarray on the CPU against NumPy, FINUFFT and ducc0 ({machine()})", fontsize=10)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def main(command_line=None):
    """Returns the targets that were missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(WORKLOADS))
    parser.add_argument("--chart", type=Path, default=Path("output/performance.png"))
    arguments = parser.parse_args(command_line)
    print(f"{machine()}; {THREADS} threads. Times in ms, with the error over Σ|w| in brackets.")
    results, misses = {}, []
    for precision, dtype in PRECISIONS.items():
        titles = [
            precision.title(),
            "Method",
            "gpuarray",
            "Reused plan",
            *peers.PEERS,
            "Floor",
            "Ratio",
        ]
        print(f"\n| {' | '.join(titles)} |\n|{'---|' * len(titles)}")
        rows = results[precision] = {}
        for name in arguments.names or WORKLOADS:
            rows[name] = row_for(WORKLOADS[name], dtype)
            print(table_line(rows[name]), flush=True)
        print()
        for title, group in (("lines", LINES), ("apertures", APERTURES)):
            if ratios := [rows[each.name].ratio for each in group if each.name in rows]:
                mean = statistics.geometric_mean(ratios)
                print(f"Geometric mean over the {title}: {mean:.1f}")
                if group is APERTURES and len(ratios) == len(group) and mean < LEAST_MEAN:
                    misses.append(f"The mean over the apertures, in {precision}")
        misses += [f"{name}, in {precision}" for name, row in rows.items() if row.ratio < LEAST]
    draw(results, arguments.chart)
    return misses


if __name__ == "__main__":
    main()
