"""The picture that ``gpuarray bench --plot`` saves: a column for each precision."""

from typing import Any

from .._benchmark import chart
from .._benchmark.machine import Machine
from .._benchmark.stages import REPEATED, STAGES
from ..plot._canvas import literal, matplotlib
from . import bench_report as report
from .bench_cases import Case, Sweep, name_of, sweeps

_WIDTH_IN, _SWEEP_IN, _BAR_IN = 5.5, 3.4, 0.22  # a column, a row of curves, and one bar


def picture(results: report.Results, machine: Machine, title: str) -> Any:
    """A row of curves for each sweep, and a row of bars for the cases that are in none."""
    cases, precisions = (list(dict.fromkeys(each)) for each in zip(*results, strict=True))
    drawn = _sweeps_to_draw(cases)
    alone = [case for case in cases if not any(case in sweep.cases for sweep in drawn)]
    kinds = machine.titles | ({"plain": report.plain_title(machine)} if machine.gpu else {})

    def curves(some: list[Case], precision: str) -> list[chart.Curve]:
        return [
            chart.Curve(
                f"{words}, {STAGES[stage]}",
                kind,
                report.seconds(some, results, precision, kind, stage),
                dashed=stage == "resident",
            )
            for kind, words in kinds.items()
            for stage in REPEATED
        ]

    heights = [_SWEEP_IN] * len(drawn)
    if alone:
        heights.append(1 + _BAR_IN * len(alone) * (len(kinds) * len(REPEATED) + 1))
    size = (max(8, _WIDTH_IN * len(precisions)), sum(heights) + 1.2)
    figure = matplotlib("figure").Figure(figsize=size, layout="constrained")
    figure.suptitle(f"{literal(title)}\n{literal(chart.caption(machine))}", size="medium")
    grid = figure.subplots(len(heights), len(precisions), squeeze=False, height_ratios=heights)
    for column, precision in zip(grid.T, precisions, strict=True):
        for ax, sweep in zip(column, drawn, strict=False):
            sizes, words = sweep.sizes, f"{sweep.title}, {precision} precision"
            if sweep.along == "batch" and (about := _about(sweep.cases[0])) != sweep.title:
                words += f"\n{about}"
            chart.against_size(ax, sizes, curves(sweep.cases, precision), sweep.along.title())
            for stage in REPEATED if machine.gpu else ():
                least = report.sweep_crossover(sweep, results, precision, stage)
                words += f"\n{STAGES[stage]}: "
                words += machine.verdict(report.size_in_words(sweep.along, least))
            chart.set_title(ax, words)
        if alone:
            names = list(map(_name, alone))
            chart.bars(column[-1], names, curves(alone, precision))
            column[-1].tick_params(labelleft=precision == precisions[0])
            chart.set_title(column[-1], f"{precision} precision")
    for row, axes in enumerate(grid):
        chart.share_time_scale([ax.yaxis if row < len(drawn) else ax.xaxis for ax in axes])
    handles = grid[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=max(2, len(kinds)), frameon=False)
    return figure


def _name(case: Case) -> str:
    return "\n".join(dict.fromkeys([name_of(case.subject), _about(case), f"batch of {case.batch}"]))


def _about(case: Case) -> str:
    return case.subject.description.partition(" (")[0]


def _sweeps_to_draw(cases: list[Case]) -> list[Sweep]:
    """Those along the batch, unless those along the size show every case in fewer rows."""
    found = sweeps(cases)
    batches, sizes = ([s for s in found if s.along == along] for along in ("batch", "elements"))
    covers_all = sum(len(sweep.cases) for sweep in sizes) == len(cases)
    return sizes if not batches or (covers_all and len(sizes) < len(batches)) else batches
