"""Cartesian and polar axes of level against angle, behind one interface."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from .._backend import Array
from . import _canvas
from ._canvas import Axes, matplotlib, number
from ._levels import Decibels
from ._trace import Trace

_LEVELS = "_gpuarray_levels"  # on a line that is a pattern: its levels, with no floor
_HEADROOM = 0.05  # of the range, above the peak


class CutFrame(ABC):
    """Axes made ready for some cuts. Those that are already on them stay in view."""

    PROJECTION: ClassVar[str]
    BAR_GAP: ClassVar[float]

    def __init__(self, ax: Axes | None, cuts: Trace, levels: Decibels, floor_db: Any) -> None:
        floor, ceiling = levels.limits(floor_db)
        ceiling += _HEADROOM * (ceiling - floor)
        self.ax = _canvas.axes(ax, self.PROJECTION)
        self.shared = bool(self._curves())
        if self.shared:
            old_floor, old_ceiling = self.ax.get_ylim()
            floor = min(floor, old_floor) if floor_db is None else floor
            ceiling = max(ceiling, old_ceiling)
        self.ax.set_ylim(floor, ceiling)
        self._prepare(cuts, levels.title)

    @staticmethod
    @abstractmethod
    def drawn(cuts: Trace) -> Array:
        """Which of the samples are drawn."""

    @abstractmethod
    def _prepare(self, cuts: Trace, title: str) -> None:
        """Set the scales and their titles."""

    @abstractmethod
    def curve(self, angle_deg: Array, db: Array, style: dict[str, Any]) -> None:
        """Draw one pattern."""

    @abstractmethod
    def mark(self, angle_deg: Array, db: float, style: dict[str, Any]) -> None:
        """Draw a point or a line at one level."""

    @abstractmethod
    def _legend(self, entries: int, **options: Any) -> None:
        """Draw the legend where it hides least."""

    def legend(self, title: str | None = None, loc: str | None = None) -> None:
        """Draw the legend at `loc`, or else where it hides least of a pattern."""
        if entries := len(self.ax.get_legend_handles_labels()[0]):
            if title is None and (old := self.ax.get_legend()):
                title = old.get_title().get_text() or None
            options = {"title": title, "fontsize": "small", "title_fontsize": "small"}
            if loc is None:
                self._legend(entries, **options)
            else:
                self.ax.legend(loc=loc, framealpha=0.9, **options)

    def _curves(self) -> list[Any]:
        return [line for line in self.ax.lines if hasattr(line, _LEVELS)]

    def _add(self, x: Array, y: Array, style: dict[str, Any]) -> None:
        (line,) = self.ax.plot(x, y, **style)
        setattr(line, _LEVELS, y)


class CartesianFrame(CutFrame):
    PROJECTION, BAR_GAP = "rectilinear", 0.03

    @staticmethod
    def drawn(cuts: Trace) -> Array:
        return cuts.in_view

    @staticmethod
    def angle_scale(ax: Axes, cuts: Trace) -> None:
        ax.set_xlim(cuts.view_deg)
        _canvas.angle_scale(ax.xaxis, cuts.along, cuts.view_deg)
        ax.set_xlabel(f"{ax.get_xlabel()}, {cuts.caption}")

    def _prepare(self, cuts: Trace, title: str) -> None:
        ax, old_title, old_view = self.ax, self.ax.get_xlabel(), self.ax.get_xlim()
        self.angle_scale(ax, cuts)
        if self.shared:
            ax.set_xlim(min(*old_view, *cuts.view_deg), max(*old_view, *cuts.view_deg))
            if ax.get_xlabel() != old_title:  # the cuts differ, so the title can name neither
                name = cuts.along if old_title.startswith(cuts.along) else "Angle"
                ax.set_xlabel(f"{name} (degrees)")
        ax.set_ylabel(title)
        ax.grid(True, alpha=0.35)

    def curve(self, angle_deg: Array, db: Array, style: dict[str, Any]) -> None:
        self._add(angle_deg, np.maximum(db, -400), style)  # a line to −inf would not be drawn

    def mark(self, angle_deg: Array, db: float, style: dict[str, Any]) -> None:
        angle, (low, high) = np.asarray(angle_deg), self.ax.get_xlim()
        self.ax.plot(angle, np.full(angle.shape, db), clip_on=angle.size > 1, **style)
        if math.isclose(high - low, 360) and (spill := int(angle[0] < low) - (angle[-1] > high)):
            self.ax.plot(angle + 360 * spill, np.full(angle.shape, db), **style | {"label": None})

    def _legend(self, entries: int, **options: Any) -> None:
        # Matplotlib's own "best" is slow on long curves, and would as soon hide a peak as a null.
        ax = self.ax
        legend = ax.legend(loc="upper right", framealpha=0.9, **options)
        width, height = legend.get_window_extent().size / ax.bbox.size + 0.03
        points = np.concatenate([line.get_xydata() for line in self._curves()])
        x, y = ax.transLimits.transform(points).T
        worth = np.clip(np.nan_to_num(y), 0, 1) ** 8 + 1e-6

        def hidden(place: str) -> float:
            row, column = place.split()
            left = {"left": 0, "center": 0.5, "right": 1}[column] * (1 - width)
            behind = y > 1 - height if row == "upper" else (y < height) & (y > 0)
            return float(worth[behind & (x >= left) & (x <= left + width)].sum())

        # The curves' skirts are always at the bottom, so a corner that only grazes them is better.
        upper = min(("upper right", "upper left", "upper center"), key=hidden)
        lower = min(("lower center", "lower right", "lower left"), key=hidden)
        legend.set_loc(upper if hidden(upper) <= 0.03 * worth.sum() else lower)


class PolarFrame(CutFrame):
    PROJECTION, BAR_GAP = "polar", 0.1

    @staticmethod
    def drawn(cuts: Trace) -> Array:
        return cuts.in_view | (cuts.field_at is not None)

    def _prepare(self, cuts: Trace, title: str) -> None:
        ax, angle = self.ax, cuts.angle_deg[self.drawn(cuts)]
        if cuts.along == "θ":
            ax.set_theta_zero_location("N")
            ax.set_theta_direction(-1)
        ticker = matplotlib("ticker")
        if np.ptp(angle) <= 180 + 1e-9:
            if not self.shared:
                ax.set_thetalim(np.radians(cuts.view_deg))
        else:
            ax.set_thetalim(0, 2 * np.pi)
            ticks = np.arange(0, 360, 30)
            ax.set_thetagrids(
                ticks, [f"{number(180 - (180 - int(tick)) % 360)}°" for tick in ticks]
            )
            if not self.shared:
                ax.set_rlabel_position(self._quietest(cuts))
        ax.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], prune="lower"))
        ax.tick_params(labelsize="small")
        label = f"{title} against {cuts.along}, {cuts.caption}"
        ax.set_xlabel(title if self.shared and ax.get_xlabel() != label else label)
        ax.grid(True, alpha=0.5)

    @staticmethod
    def _quietest(cuts: Trace) -> float:
        """The spoke where the radial labels cross the least of the pattern."""
        spokes = np.arange(15, 360, 30)
        beside = np.abs((cuts.angle_deg - spokes[:, None] + 180) % 360 - 180) < 15
        highest = np.nan_to_num(cuts.field).max(axis=0)
        return float(spokes[np.argmin((beside * highest / highest.max()).max(axis=1).round(2))])

    def curve(self, angle_deg: Array, db: Array, style: dict[str, Any]) -> None:
        self._add(np.radians(angle_deg), db, style)
        # Matplotlib drops what is below the centre, and this call may have lowered the floor.
        for line in self._curves() if self.shared else self._curves()[-1:]:
            line.set_ydata(np.maximum(getattr(line, _LEVELS), self.ax.get_ylim()[0]))

    def mark(self, angle_deg: Array, db: float, style: dict[str, Any]) -> None:
        self.ax.plot(np.radians(angle_deg), np.full(len(angle_deg), db), **style)

    def _legend(self, entries: int, **options: Any) -> None:
        # A fixed distance below the axis title, whatever the size of the axes.
        below = matplotlib("transforms").offset_copy(
            self.ax.transAxes, self.ax.figure, y=-40, units="points"
        )
        options |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        self.ax.legend(ncols=1 if entries < 4 else 2, frameon=False, **options)
