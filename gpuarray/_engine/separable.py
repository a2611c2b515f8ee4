"""A separable product, for a grid whose rows fix one part of the phase and its columns the other.

A plane on a u×v grid is such a case: exp(j2π(xu + yv)) = (cos 2πxu + j sin 2πxu)·exp(j2πyv). So
the map is a real matrix of cosines and sines times a complex one, which holds the weights. If u is
evenly spaced, each cosine and sine serves a row on either side of the middle. That costs half a
complex multiply-add a term, and almost no phasors. The error is that of two phasors for one.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._backend import Array, to_numpy
from .costs import shared
from .problem import (
    Block,
    Method,
    Problem,
    Unsuitable,
    chunks,
    fit,
    require_shared_directions,
    require_short_sums,
    within,
)
from .sums import phasor_table

_CACHE_BYTES = 2 << 20
_EVEN = 2.3e-16  # how far from even steps a coordinate of size 1 may be: one rounding


class Separable(Method):
    name = "separable"

    def __init__(self, problem: Problem) -> None:
        require_shared_directions(problem)
        require_short_sums(problem)
        grid, used = problem.grid, problem.layout.used
        if grid is None or any(map(all, zip(used, grid.by_row, grid.by_column, strict=True))):
            raise Unsuitable("the phase does not split between the rows and columns of a grid")
        super().__init__(problem)
        self.granule, self._height = grid.columns, problem.count // grid.columns
        self._by_row = (np.array(grid.by_row) & used)[:, None]
        self._items = problem.room // 8 // problem.dtype.itemsize  # in each of our arrays
        if 2 * grid.columns > self._items:
            raise Unsuitable("a row of the grid does not fit in the workspace")
        rows = to_numpy(problem.points[0, :, :: grid.columns]) * self._by_row
        even = np.linspace(rows[:, 0], rows[:, -1], self._height, axis=1)
        self._folds = bool(abs(rows - even).max() <= _EVEN * abs(rows).max())

    def cost(self, rows: int) -> float:
        problem, costs = self.problem, self.problem.costs
        lines = self._height * (1 if self._folds else 2)
        tables = problem.size * (lines / 2 + self.granule) * max(costs.wide_phasor, costs.term)
        product = rows * problem.size * lines * self.granule * costs.product / 2
        passes = rows * self.granule * (problem.size + 2 * lines) * costs.item
        calls = 40 + 20 * problem.groups * passes / costs.item / self._cached_items
        return (
            calls * costs.call
            + problem.groups * passes
            + shared(costs, problem.groups * (tables + product))
        )

    def workspace(self, rows: int) -> int:
        each = (self.problem.size + 2 * self._height) * (self.granule + self._height)
        return 8 * min(self.problem.groups * rows * each, self._items) * self.problem.dtype.itemsize

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        xp, maps = self.be.xp, out.reshape(*out.shape[:2], -1, self.granule)
        for (groups, rows, lines, elements), left, right in self._pieces(block, maps.shape):
            scaled = weights[groups, rows, elements, None] * right
            cosines, sines = xp.split((left @ scaled.view(left.dtype)).view(out.dtype), 2, axis=2)
            sines *= 1j
            above, below, paired = self._halves(maps[groups, rows, lines])
            if elements.start == 0:
                xp.add(cosines, sines, out=above)
                xp.subtract(cosines[paired], sines[paired], out=below)
            else:
                above += cosines + sines
                below += cosines[paired] - sines[paired]

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        xp, maps = self.be.xp, field.reshape(*field.shape[:2], -1, self.granule)
        out.fill(0)
        for (groups, rows, lines, elements), left, right in self._pieces(block, maps.shape):
            above, below, paired = self._halves(maps[groups, rows, lines])
            both = xp.concatenate([above, above], axis=2)
            cosines, sines = xp.split(both, 2, axis=2)
            cosines[paired] += below
            sines[paired] -= below
            sines *= -1j
            sums = (left.swapaxes(2, 3) @ both.view(left.dtype)).view(out.dtype)
            sums *= right.conj()
            out[groups, rows, elements] += sums.sum(axis=3)

    def prepare(self) -> tuple[object, ...]:
        return super().prepare(), self._mask

    def _halves(self, maps: Array) -> tuple[Array, Array, tuple[slice, ...]]:
        """The lines from the middle up, those from the middle down, and which of the first pair."""
        count = maps.shape[2]
        lower = count // 2 * self._folds
        paired = (slice(None), slice(None), slice(count - 2 * lower, None))
        return maps[:, :, lower:], maps[:, :, :lower][:, :, ::-1], paired

    def _pieces(
        self, block: Block, shape: tuple[int, ...]
    ) -> Iterator[tuple[tuple[slice, ...], Array, Array]]:
        """Parts of the job, with their real ``(g, 1, 2·lines, n)`` and complex ``(g, 1, n, C)``."""
        problem, columns, xp = self.problem, self.granule, self.be.xp
        n = min(problem.size, problem.depth, self._items // columns)
        h = max(1, min(shape[2], problem.depth, self._items // (2 * max(n, columns))))
        g, b = fit(shape[:2], self._cached_items / (max(n, 2 * h) * max(columns, h)))
        for groups, lines, elements in chunks((shape[0], shape[2], problem.size), (g, h, n)):
            start = block.directions.start + lines.start * columns
            points = problem.resident_points[
                ..., start : start + (lines.stop - lines.start) * columns
            ]
            offsets = self.be.asarray(points[..., ::columns]) * self._mask
            middle = (offsets[..., :1] + offsets[..., -1:]) * (0.5 * self._folds)
            offsets = offsets[..., offsets.shape[2] // 2 * self._folds :] - middle
            across = self.be.asarray(points[..., :columns]) * (1.0 - self._mask) + middle
            sources = problem.sources_of(within(block.groups, groups))[..., elements]
            left = phasor_table(self.be, offsets, sources, problem.dtype, plain=False)
            left = xp.concatenate([left.real, left.imag], axis=1)[:, None]
            right = phasor_table(self.be, sources, across, problem.dtype, plain=False)[:, None]
            for (rows,) in chunks(shape[1:2], (b,)):
                yield (groups, rows, lines, elements), left, right

    @property
    def _cached_items(self) -> int:
        cached = _CACHE_BYTES // self.problem.dtype.itemsize
        return self._items if self.be.on_gpu else min(self._items, cached)

    @cached_property
    def _mask(self) -> Array:
        return self.be.asarray(self._by_row, np.float64)
