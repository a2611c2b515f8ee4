"""Grids that cover a region with a few samples in every lobe, and the pattern on them.

The outermost samples of a chart are only there as neighbours for the rest.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..._backend import Array
from ..._engine import fourier_sum
from .antenna import CELLS_IN_LOBE, WIDEST_CELL, Antenna
from .separable import find_ranks, plane_sampler
from .shape import length, unit

Sampler = Callable[[Array], Array]
"""From row numbers to their samples ``(rows, A, B)`` on the backend."""


class Axis(NamedTuple):
    start: float
    step: float
    size: int

    @classmethod
    def covering(cls, low: float, high: float, rate: float, margin: int = 1) -> Self:
        """Samples on both ends, at least `rate` to the unit, and `margin` more beyond each."""
        cells = max(1, math.ceil((high - low) * rate - 1e-6))
        step = (high - low) / cells
        return cls(low - margin * step, step, cells + 1 + 2 * margin)

    def at(self, index: Array) -> Array:
        return self.start + self.step * index

    def values(self) -> Array:
        return self.at(np.arange(self.size))

    def part(self, first: int, last: int, zoom: int = 1) -> Self:
        """From sample `first` to sample `last`, `zoom` times as finely, with a margin."""
        first, last, step = max(first, 1), min(last, self.size - 2), self.step / zoom
        return type(self)(self.at(first) - step, step, max(last - first, 0) * zoom + 3)


@dataclass(frozen=True)
class Chart(ABC):
    first: Axis
    second: Axis

    holds_lobes: ClassVar[bool] = True
    """Whether a highest sample among its neighbours is the top of a lobe."""

    @property
    def size(self) -> int:
        return self.first.size * self.second.size

    @abstractmethod
    def vectors(self, i: Array, j: Array) -> Array:
        """The directions at indices that broadcast, and need not be whole."""

    @abstractmethod
    def field(self, antenna: Antenna) -> Sampler:
        """The array factor; or the whole field, if the elements face different ways."""

    def grid(self) -> Array:
        return self.vectors(np.arange(self.first.size)[:, None], np.arange(self.second.size))

    def within(self, margin: float) -> Array:
        """Which samples ``(A, B)`` are within `margin` cells of a real direction."""
        return np.ones((self.first.size, self.second.size), bool)

    def likes_batches(self, antenna: Antenna) -> bool:
        """Whether many rows at once beat the few that stay in a CPU's cache."""
        return True

    def terms(self, antenna: Antenna) -> float:
        """The cost of a sample, in terms of the direct sum."""
        return antenna.positions.shape[1] * (30 if antenna.conformal else 1)

    def strips(self, most: int) -> Iterator[Self]:
        """Parts of about `most` samples."""
        height = max(most // self.second.size - 2, 2)
        for top in range(1, self.first.size - 1, height):
            yield replace(self, first=self.first.part(top, top + height - 1))

    def power(self, antenna: Antenna) -> Sampler:
        be, field, gain = antenna.be, self.field(antenna), self.within(2.5).astype(float)
        grid = None if antenna.element is None or antenna.conformal else self.grid()
        if grid is not None and len(antenna.frames) == 1 and not np.ptp(antenna.element_row):
            gain, grid = gain * antenna.gain(0, grid), None
        shared = be.asarray(gain)

        def sample(rows: Array) -> Array:
            parts = be.xp.ascontiguousarray(field(rows)).view(float)
            parts *= parts
            power = parts[..., ::2] + parts[..., 1::2]
            power = be.xp.multiply(power, shared, out=power if power[0].size == gain.size else None)
            if grid is not None:
                power *= be.asarray(antenna.gain(rows[:, None, None], grid))
            return power

        return sample


@dataclass(frozen=True)
class Disc(Chart):
    """Direction cosines u and v on one side of a plane, where its lobes are all one size."""

    side: int = 1

    def vectors(self, i: Array, j: Array) -> Array:
        u, v = np.broadcast_arrays(self.first.at(i), self.second.at(j))
        return unit(np.stack([u, v, self.side * np.sqrt(np.maximum(1 - u * u - v * v, 0))], -1))

    def within(self, margin: float) -> Array:
        u, v = (axis.values() / (1 + margin * axis.step) for axis in (self.first, self.second))
        return u[:, None] ** 2 + v**2 <= 1

    def likes_batches(self, antenna: Antenna) -> bool:
        return antenna.be.on_gpu

    def terms(self, antenna: Antenna) -> float:
        ranks = find_ranks(antenna.positions)
        return (antenna.positions.shape[1] if ranks is None else 2 * ranks.y.shape[1]) / 3

    def field(self, antenna: Antenna) -> Sampler:
        return plane_sampler(antenna, self.first.values(), self.second.values())


@dataclass(frozen=True)
class Polar(Chart):
    """θ and φ."""

    def terms(self, antenna: Antenna) -> float:
        return super().terms(antenna) / (self.second.size if antenna.is_straight else 1)

    def vectors(self, i: Array, j: Array) -> Array:
        theta, phi = self.first.at(i), self.second.at(j)
        x, y = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)
        return np.stack(np.broadcast_arrays(x, y, np.cos(theta)), axis=-1)

    def field(self, antenna: Antenna) -> Sampler:
        grid = self.grid()[:, : 1 if antenna.is_straight else None]
        shape = (-1, *grid.shape[:2])
        return lambda rows: _field(antenna, rows, grid.reshape(-1, 3)).reshape(shape)


@dataclass(frozen=True)
class Rim(Polar):
    """The edge of the region, made a crest so that the lobes which it cuts stand out."""

    holds_lobes: ClassVar[bool] = False

    def terms(self, antenna: Antenna) -> float:
        return super().terms(antenna) / 3

    def power(self, antenna: Antenna) -> Sampler:
        edge = Polar(Axis(self.first.start, 0, 1), self.second).power(antenna)
        crest = antenna.be.asarray([[0.999], [1.0], [0.999]])
        return lambda rows: edge(rows) * crest


def atlas(antenna: Antenna) -> list[Chart]:
    """The charts that cover the antenna's region."""
    edge = min(antenna.edge, np.pi)
    charts: list[Chart] = []
    if not antenna.is_flat:
        charts.append(Polar(*_polar_axes(antenna, 0, edge)))
    else:
        u, v = (Axis.covering(-1, 1, rate) for rate in antenna.rate[:2])
        charts += [Disc(u, v, side) for side in ((1,) if edge < np.pi else (1, -1))]
        if antenna.element is not None or edge == np.pi:
            # The last cells of a disc span many degrees, in which an element can change much.
            cell = max(u.step, v.step)
            band = max(2 * math.sqrt(cell), 16 * cell)
            charts.append(
                Polar(*_polar_axes(antenna, np.pi / 2 - band, min(np.pi / 2 + band, edge)))
            )
    if edge < np.pi:
        charts.append(Rim(Axis(edge, 0, 3), _polar_axes(antenna, 0, edge)[1]))
    return charts


def _polar_axes(antenna: Antenna, low: float, high: float) -> tuple[Axis, Axis]:
    own = length(antenna.span - antenna.extent) / math.sqrt(3)
    width = 2 * length(antenna.positions[..., :2]).max() + own
    sine = 1.0 if low <= np.pi / 2 <= high else max(math.sin(low), math.sin(high))
    cosine = max(abs(math.cos(low)), abs(math.cos(high)))
    down = math.hypot(width * cosine, antenna.span[2] * sine)
    down = min(down, 2 * length(antenna.positions).max() + own)
    rates = (max(CELLS_IN_LOBE * size, 1 / WIDEST_CELL) for size in (down, width * sine))
    return Axis.covering(low, high, next(rates)), Axis.covering(0, 2 * np.pi, next(rates))


def _field(antenna: Antenna, rows: Array, vectors: Array) -> Array:
    """The field ``(rows, D)`` towards directions that the rows share."""
    be, weights = antenna.be, antenna.weights[antenna.be.asarray(rows)]
    shared = len(antenna.positions) == 1
    positions = antenna.positions if shared else antenna.positions[rows]
    if antenna.compiled and not antenna.conformal:
        stacked = weights[None] if shared else weights[:, None]
        return fourier_sum(be, positions, stacked, vectors[None]).reshape(len(rows), -1)

    alike = shared and not (antenna.conformal and np.ptp(antenna.element_row[rows]))
    field = be.xp.empty((len(rows), len(vectors)), complex)
    for group in [slice(0, len(rows))] if alike else (slice(i, i + 1) for i in range(len(rows))):
        for part in antenna.blocks(len(vectors), 128):
            table = antenna.phasors(vectors[None, part], positions if shared else positions[group])[
                0
            ]
            if antenna.conformal:
                table *= antenna.element_fields(rows[group][:1], vectors[part])
            field[group, part] = weights[group] @ table.T
    return field
