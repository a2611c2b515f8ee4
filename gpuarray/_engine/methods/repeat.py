"""One cut, repeated, for a grid along whose rows or columns the pattern cannot change.

A line along z on a θ×φ grid is such a case. The cut is planned as a problem of its own and then
copied, which costs little more than writing the result, and adds no error.
"""

import math
from dataclasses import replace

from ..._backend import Array
from ..._core import chunks, fit, over_chunks, within
from ..._kernels.elementwise import copy, sum_along_third
from ..._kernels.outputs import Power, Totals
from ..problem import Block, Method, Problem


def find_cut(problem: Problem) -> tuple[Problem, bool] | None:
    """The cut that holds the whole pattern, if there is one, and whether it is a column."""
    grid = problem.grid
    if grid is None or problem.conformal_table is not None or not 1 < grid.columns < problem.count:
        return None
    for is_column in (True, False):
        changes = grid.by_column if is_column else grid.by_row
        if not any(map(all, zip(problem.layout.used, changes, strict=True))):
            cut = slice(None, None, grid.columns) if is_column else slice(grid.columns)
            points = problem.points[..., cut]
            return replace(
                problem, points=points, grid=None, workspace_bytes=problem.workspace_bytes // 2
            ), is_column
    return None


class Repeat(Method):
    """Wraps the method that does the cut."""

    def __init__(self, problem: Problem, inner: Method, is_column: bool) -> None:
        super().__init__(problem)
        self._inner, self._is_column = inner, is_column
        length = inner.problem.count
        self.granule = problem.count // length if is_column else length
        self.least_run = inner.least_run
        self._rows = problem.workspace_bytes // 2 / (length * problem.dtype.itemsize)

    def cost(self, rows: int, adjoint: bool = False) -> float:
        copying = self.problem.groups * rows * self.problem.count * self.problem.costs.item
        return self._inner.cost(rows, adjoint) + copying

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        def each(g: int, b: int) -> int:
            return self._inner.block_launches(g, b, adjoint) + 1

        return over_chunks(each, (groups, rows), fit((groups, rows), self._rows))

    def workspace(self, rows: int) -> int:
        cuts = min(max(self._rows, 1), self.problem.groups * rows) * self._inner.problem.count
        return int(cuts * self.problem.dtype.itemsize) + self._inner.workspace(rows)

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        for groups, rows in chunks(out.shape[:2], fit(out.shape[:2], self._rows)):
            where, grid = self._cut_of(block, groups), self._as_grid(out[groups, rows])
            cut = self._empty_cut(grid)
            self._inner.forward(where, weights[groups, rows], cut)
            copy(self.be, cut[..., None] if self._is_column else cut[:, :, None], grid)

    def power(self, block: Block, weights: Array, out: Power) -> None:
        if out.gains is not None:  # an element's pattern need not repeat
            super().power(block, weights, out)
            return
        has_totals = isinstance(out, Totals)  # their cut is small, and is needed whole
        most = math.inf if has_totals else self._rows
        for groups, rows in chunks(out.shape[:2], fit(out.shape[:2], most)):
            piece, where = out[groups, rows], self._cut_of(block, groups)
            grid = self._as_grid(piece.values)
            cut = self._empty_cut(grid)
            if has_totals:
                cut.fill(0)
            self._inner.power(where, weights[groups, rows], replace(piece, values=cut))
            copy(self.be, cut[..., None] if self._is_column else cut[:, :, None], grid)

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        for groups, rows in chunks(out.shape[:2], fit(out.shape[:2], self._rows)):
            grid = self._as_grid(field[groups, rows])
            cut = grid.sum(axis=3) if self._is_column else sum_along_third(self.be, grid)
            self._inner.adjoint(self._cut_of(block, groups), cut, out[groups, rows])

    def _as_grid(self, array: Array) -> Array:
        return array.reshape(*array.shape[:2], -1, self.granule)

    def _empty_cut(self, grid: Array) -> Array:
        return self.be.xp.empty((*grid.shape[:2], grid.shape[3 - self._is_column]), grid.dtype)

    def _cut_of(self, block: Block, groups: slice) -> Block:
        start, stop = block.directions.start // self.granule, block.directions.stop // self.granule
        directions = slice(start, stop) if self._is_column else slice(0, self.granule)
        return Block(within(block.groups, groups), directions)
