"""A separable product, for a grid whose rows fix one part of the phase and its columns the other.

A plane on a u×v grid is such a case: exp(j2π(xu + yv)) = exp(j2πxu)·exp(j2πyv). The first factor
goes into the weights, which leaves a sum over the columns alone with many more rows. It costs a
multiply-add a term, but almost no phasors. The error is that of two phasors instead of one.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._backend import Array
from .costs import shared
from .direct import Direct
from .layout import Layout
from .matmul import Matmul
from .planner import Planner
from .problem import (
    Block,
    Method,
    Problem,
    Unsuitable,
    chunks,
    fit,
    part,
    require_shared_directions,
    within,
)
from .sums import phasor_table

_CACHE_BYTES = 4 << 20


class Separable(Method):
    name = "separable"

    def __init__(self, problem: Problem) -> None:
        require_shared_directions(problem)
        grid = problem.grid
        if grid is None or any(
            map(all, zip(problem.layout.used, grid.by_row, grid.by_column, strict=True))
        ):
            raise Unsuitable("the phase does not split between the rows and columns of a grid")
        super().__init__(problem)
        self.granule = grid.columns
        self._height = problem.count // grid.columns
        self._by_row = np.array(grid.by_row)
        columns = replace(
            problem,
            layout=Layout(problem.positions * ~self._by_row),
            points=problem.points[..., : grid.columns],
            grid=None,
            room=problem.room // 2,
        )
        self._planner = Planner(columns, (Direct, Matmul))
        room = problem.room // 4 if self.be.on_gpu else min(problem.room // 4, _CACHE_BYTES)
        self._lines = room / (problem.size * problem.dtype.itemsize)

    def cost(self, rows: int) -> float:
        problem, costs = self.problem, self.problem.costs
        lines = problem.groups * rows * self._height
        calls = 16 * (1 + lines // max(self._lines, 1))
        table = shared(costs, problem.groups * self._height * problem.size * costs.wide_phasor)
        scaling = lines * problem.size * costs.item
        return calls * costs.call + table + scaling + self._inner(rows).cost(rows * self._height)

    def workspace(self, rows: int) -> int:
        lines = max(1, min(self._lines, self.problem.groups * rows * self._height))
        own = 2 * lines * self.problem.size * self.problem.dtype.itemsize
        return int(own) + self._inner(rows).workspace(int(lines))

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        inner, size = self._inner(out.shape[1]), self.problem.size
        lines = out.reshape(*out.shape[:2], -1, self.granule)
        for where, (groups, rows, height), table in self._pieces(block, lines.shape):
            scaled = part(weights, groups)[:, rows, None] * table[:, None]
            target = lines[groups, rows, height]
            flat = target.reshape(len(target), -1, self.granule)
            inner.forward(where, scaled.reshape(len(scaled), -1, size), flat)

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        inner, size = self._inner(out.shape[1]), self.problem.size
        lines = field.reshape(*field.shape[:2], -1, self.granule)
        out.fill(0)
        for where, (groups, rows, height), table in self._pieces(block, lines.shape):
            source = lines[groups, rows, height]
            sums = self.be.xp.empty((*source.shape[:3], size), out.dtype)
            flat = source.reshape(len(source), -1, self.granule)
            inner.adjoint(where, flat, sums.reshape(len(sums), -1, size))
            sums *= table.conj()[:, None]
            out[groups, rows] += sums.sum(axis=2)

    def prepare(self) -> tuple[object, ...]:
        return super().prepare(), self._row_sources, self._row_points, self._planner.prepare()

    def _inner(self, rows: int) -> Method:
        return self._planner.best(int(max(1, min(rows * self._height, self._lines))))

    def _pieces(
        self, block: Block, shape: tuple[int, ...]
    ) -> Iterator[tuple[Block, tuple[slice, ...], Array]]:
        """Contiguous runs of the grid's lines, with their phasors ``(g, lines, N)``."""
        g, b, h = fit(shape[:3], self._lines)
        top = block.directions.start // self.granule
        for groups, height in chunks((shape[0], shape[2]), (g, h)):
            where = Block(within(block.groups, groups), slice(0, self.granule))
            points = self._row_points[..., top + height.start : top + height.stop]
            sources = part(self._row_sources, where.groups)
            table = phasor_table(self.be, points, sources, self.problem.dtype, plain=False)
            for (rows,) in chunks(shape[1:2], (b,)):
                yield where, (groups, rows, height), table

    @cached_property
    def _row_sources(self) -> Array:
        return self.be.asarray((self.problem.positions * self._by_row).swapaxes(1, 2))

    @cached_property
    def _row_points(self) -> Array:
        return self.be.asarray(self.problem.points[..., :: self.granule])
