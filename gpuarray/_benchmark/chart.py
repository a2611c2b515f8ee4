"""Pictures of times."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..plot._canvas import Axes, axes, literal, matplotlib
from .machine import Machine
from .sizes import label, magnitudes, ranks
from .timing import milliseconds

_COLOURS = {"numpy": "C0", "cupy": "C1", "plain": "C2"}
_MOST_TICKS = 8  # more sizes than this would overprint their labels


class Curve(NamedTuple):
    """One time for each size or case, NaN where there is none. `kind` sets the colour."""

    title: str
    kind: str
    seconds: Any
    dashed: bool = False


def caption(machine: Machine) -> str:
    """What was timed, short enough for a title."""
    if machine.gpu is None:
        return "No GPU, so the CPU alone"
    return "Simulated: these times say nothing of any GPU" if machine.simulated else machine.summary


def set_title(ax: Axes, text: str) -> None:
    ax.set_title(_lines(text), size="medium")


def against_size(ax: Axes | None, sizes: Sequence[Any], curves: Sequence[Curve], name: str) -> Axes:
    """A line for each curve, on logarithmic axes where the sizes allow it."""
    ax, x, ticker = axes(ax), ranks(sizes), matplotlib("ticker")
    order = np.argsort(x, kind="stable")
    for curve in curves:
        style = {"linestyle": "--", "markerfacecolor": "none"} if curve.dashed else {}
        times = 1e3 * np.asarray(curve.seconds, float)[order]
        colour = _COLOURS[curve.kind]
        ax.plot(x[order], times, marker="o", color=colour, label=literal(curve.title), **style)
    are_numbers = magnitudes(sizes) is not None
    if are_numbers and x.min() > 0:
        ax.set_xscale("log")
    if len(sizes) <= _MOST_TICKS or not are_numbers:
        # Sizes of one rank, such as 4x16 and 8x8, share a tick.
        places, labels = np.unique(x), np.array([label(size) for size in sizes])
        texts = [dict.fromkeys(labels[x == place]) for place in places]
        ax.set_xticks(places, [literal(", ".join(each)) for each in texts])
        ax.xaxis.set_minor_locator(ticker.NullLocator())
        if len(places) > _MOST_TICKS:
            ax.tick_params("x", labelrotation=90)
    ax.set(xlabel=literal(name), ylabel="Time (ms)", yscale="log")
    share_time_scale([ax.yaxis])
    ax.grid(alpha=0.3)
    return ax


def mark_crossover(ax: Axes, sizes: Sequence[Any], size: Any, machine: Machine) -> None:
    """A vertical line at the size from which the GPU wins, if there is one."""
    if size is not None:
        x = ranks(sizes)[[each is size for each in sizes].index(True)]
        ax.axvline(x, color="0.4", linestyle=":", label=literal(machine.verdict(label(size))))


def bars(ax: Axes, cases: Sequence[str], curves: Sequence[Curve]) -> None:
    """A group of horizontal bars for each case, with the time at the end of each."""
    height = 0.8 / len(curves)
    for index, curve in enumerate(curves):
        seconds = np.asarray(curve.seconds, float)
        y, colour = np.arange(len(cases)) - 0.4 + (index + 0.5) * height, _COLOURS[curve.kind]
        style = {"linestyle": "--", "fill": False} if curve.dashed else {"color": colour}
        title = literal(curve.title)
        drawn = ax.barh(y, 1e3 * seconds, 0.8 * height, edgecolor=colour, label=title, **style)
        for place in y[np.isnan(seconds)]:
            where = {"transform": ax.get_yaxis_transform(), "va": "center"}
            ax.text(0.01, place, "not timed", color=colour, size="small", **where)
        texts = [milliseconds(x) if np.isfinite(x) else "" for x in seconds]
        ax.bar_label(drawn, texts, padding=3, fontsize="small")
    times = 1e3 * np.array([curve.seconds for curve in curves], float)
    ax.set(xscale="log", xlabel="Time (ms)", ylim=(len(cases) - 0.5, -0.5))
    ax.set_xlim(np.nanmin(times) / 5, np.nanmax(times) * 4)
    ax.set_yticks(range(len(cases)), [_lines(case) for case in cases])


def _lines(text: str) -> str:
    return "\n".join(map(literal, text.split("\n")))


def share_time_scale(scales: Sequence[Any]) -> None:
    """Give logarithmic axes one range, labelled at 0.1, 1 and 10, and between if it is short."""
    ticker, limits = matplotlib("ticker"), [axis.get_view_interval() for axis in scales]
    low, high = np.min(limits), np.max(limits)
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else np.arange(1, 10)
    for axis in scales:
        axis.set_view_interval(low, high, ignore=True)
        axis.set_major_locator(ticker.LogLocator(subs=steps))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
