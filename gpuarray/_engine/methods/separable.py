"""A separable product, for a grid whose rows fix one part of the phase and its columns the other.

A plane on a u×v grid is such a case: exp(j2π(xu + yv)) = (cos 2πxu + j sin 2πxu)·exp(j2πyv). So
the map is a real matrix of cosines and sines times a complex one, which holds the weights. If u is
evenly spaced, each cosine and sine serves a row on either side of the middle. That costs half a
complex multiply-add a term, and almost no phasors. The error is that of two phasors for one.
On a GPU one kernel does all that, and keeps no table; only the adjoint uses cuBLAS.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from ..._backend import Array, to_numpy
from ..._core import chunks, fit, for_chunks, over_chunks, tuning, within
from ..._kernels.direct import Schedule
from ..._kernels.elementwise import add, copy, multiply, scale, subtract
from ..._kernels.product import real_product
from ..._kernels.tiled import schedule, separable_sum
from ..costs import shared
from ..problem import (
    Block,
    Method,
    Problem,
    Unsuitable,
    require_shared_directions,
    require_short_sums,
)
from ..sums import phasor_table
from .rectilinear import Rectilinear

Where = tuple[slice, slice, slice, slice]  # groups, rows, lines of the grid, and elements

_MOST_TERMS = 512  # in one product, for a panel in the cache; half as many in single, for rounding
_TABLE_LAUNCHES, _PIECE_LAUNCHES = 8, 11  # of the adjoint: for `_tables`, and for some rows
_EVEN = 2.3e-16  # how far from even steps a coordinate of size 1 may be: one rounding


class Separable(Method):
    name = "separable"

    def __init__(self, problem: Problem) -> None:
        require_shared_directions(problem)
        require_short_sums(problem)
        grid, used = problem.grid, problem.layout.used
        if grid is None:
            raise Unsuitable("the directions are not a grid of two or more rows and columns")
        if not _splits(problem):
            raise Unsuitable("the phase does not split between the rows and columns of a grid")
        super().__init__(problem)
        self.granule, self._height = grid.columns, problem.count // grid.columns
        self._by_row = (np.array(grid.by_row) & used)[:, None]
        self._items = problem.workspace_bytes // (
            8 * self.problem.threads * problem.dtype.itemsize
        )  # in an array
        if 2 * grid.columns > self._items:
            raise Unsuitable("a row of the grid does not fit in the workspace")
        self._host_lines = rows = to_numpy(problem.points[0, :, :: grid.columns]) * self._by_row
        even = np.linspace(rows[:, 0], rows[:, -1], self._height, axis=1)
        self._folds = bool(abs(rows - even).max() <= _EVEN * abs(rows).max())

    @classmethod
    def variants(cls, problem: Problem) -> list[Method]:
        found: list[Method] = [cls(problem)]
        with suppress(Unsuitable):
            found.append(Rectilinear(problem))
        return found

    @classmethod
    def looking_calls(cls, problem: Problem) -> float:
        return 110 + (0 if problem.layout.knows("ranks") else 80 + problem.positions.size / 80)

    @classmethod
    def best_case(cls, problem: Problem, rows: int) -> float:
        if not _splits(problem):
            return math.inf
        costs, results = problem.costs, problem.groups * rows * problem.count
        scattered = shared(costs, results * problem.size * 0.5 * costs.own_product)
        in_rows = shared(costs, results * (problem.size**0.5 / 4 * costs.own_product + costs.item))
        if not problem.layout.glance.is_regular:
            in_rows += tuning.UNLIKELY_RATIO * problem.set_up_ns(cls.looking_calls(problem))
        return 100 * costs.call + min(scattered, in_rows)

    def cost(self, rows: int, adjoint: bool = False) -> float:
        problem, costs = self.problem, self.problem.costs
        if self.be.on_gpu and not adjoint:
            steps = self._schedule(problem.groups, rows)
            stores = (2 * steps.splits - 1) * problem.groups * rows * problem.count * costs.item
            return 1e9 * steps.seconds(problem.size) + stores
        lines = self._height * (1 if self._folds else 2)
        tables = problem.size * (lines / 2 + self.granule) * max(costs.wide_phasor, costs.term)
        if not self.be.on_gpu:
            tables *= 4  # they are copied, and made on one thread
        product = rows * problem.size * lines * self.granule * costs.own_product * 0.6
        passes = rows * self.granule * (problem.size + 2 * lines) * costs.item
        if self.be.on_gpu:
            passes *= 4  # nothing stays in a cache
        calls = 80 + 20 * problem.groups * passes / costs.item / self._cached_items
        return calls * costs.call + shared(costs, problem.groups * (tables + product + passes))

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        size = self.problem.size
        if not adjoint:
            return self._schedule(groups, rows).launches(size)
        g, b, h, n = self._steps((groups, rows, self._height))
        each = _TABLE_LAUNCHES + (n < size) + _PIECE_LAUNCHES * -(-rows // b)
        return over_chunks(lambda *_: each, (groups, self._height, size), (g, h, n))

    def _schedule(self, groups: int, rows: int) -> Schedule:
        problem = self.problem
        shape = (groups, rows, self._height, self.granule)
        return schedule(self.be, shape, problem.size, problem.single, self._folds)

    def workspace(self, rows: int) -> int:
        each = (self.problem.size + 2 * self._height) * (self.granule + self._height)
        return (
            8
            * self.problem.threads
            * min(self.problem.groups * rows * each, self._items)
            * self.problem.dtype.itemsize
        )

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        xp, maps = self.be.xp, out.reshape(*out.shape[:2], -1, self.granule)
        if self.be.on_gpu:
            sources, first = self.problem.sources_of(block.groups), self._lines_of(block).start
            separable_sum(self.be, sources, weights, *self._axes, first, maps, folds=self._folds)
            return

        def work(where: Where, left: Array, right: Array) -> None:
            groups, rows, lines, elements = where
            both = real_product(self.be, left, weights[groups, rows, elements, None] * right)
            cosines, sines = _cosines_and_sines(both)
            sines *= 1j
            above, below, paired = self._halves(maps[groups, rows, lines])
            if elements.start == 0:
                xp.add(cosines, sines, out=above)
                xp.subtract(cosines[paired], sines[paired], out=below)
            else:
                above += cosines + sines
                below += cosines[paired] - sines[paired]

        self._in_pieces(work, block, maps.shape)

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        be, maps = self.be, field.reshape(*field.shape[:2], -1, self.granule)

        def work(where: Where, left: Array, right: Array) -> None:
            groups, rows, lines, elements = where
            above, below, paired = self._halves(maps[groups, rows, lines])
            both = be.xp.empty((*above.shape[:2], 2 * above.shape[2], self.granule), field.dtype)
            cosines, sines = _cosines_and_sines(both)
            copy(be, above, cosines)
            copy(be, above, sines)
            add(be, cosines[paired], below, cosines[paired])
            subtract(be, sines[paired], below, sines[paired])
            scale(be, sines, -1j)
            sums = real_product(be, left.swapaxes(1, 2), both)
            multiply(be, sums, right.conj(), sums)
            # On a GPU this order is contiguous, so the sum uses CUB's precompiled kernel.
            total = out[groups, rows, elements].swapaxes(1, 2)
            add(be, total, sums.swapaxes(1, 2).sum(axis=3), total)

        out.fill(0)
        self._in_pieces(work, block, maps.shape)

    def prepare(self) -> tuple[object, ...]:
        return self.problem.sources, self._axes

    def _halves(self, maps: Array) -> tuple[Array, Array, tuple[slice, ...]]:
        """The lines from the middle up, those from the middle down, and which of the first pair."""
        count = maps.shape[2]
        lower = count // 2 * self._folds
        paired = (slice(None), slice(None), slice(count - 2 * lower, None))
        return maps[:, :, lower:], maps[:, :, :lower][:, :, ::-1], paired

    def _steps(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The groups, rows, lines and elements in a piece."""
        size, columns = self.problem.size, self.granule
        h = min(shape[2], 2 * _MOST_TERMS)
        if self.be.on_gpu:  # only the adjoint comes here, and it does not sum over the elements
            n = max(1, min(size, self._items // max(columns, 2 * h)))
        else:
            n = min(size, _MOST_TERMS // (1 + self.problem.single), self._items // columns)
        h = max(1, min(h, self._items // (2 * max(n, columns))))
        return *fit(shape[:2], self._cached_items / (max(n, 2 * h) * max(columns, h))), h, n

    def _lines_of(self, block: Block) -> slice:
        return slice(block.directions.start // self.granule, block.directions.stop // self.granule)

    def _in_pieces(
        self, work: Callable[[Where, Array, Array], None], block: Block, shape: tuple[int, ...]
    ) -> None:
        """Call `work` on parts of the job, with their tables. Threads never share a row."""
        problem, columns = self.problem, self.granule
        g, b, h, n = self._steps(shape)

        def of_groups(groups: slice) -> None:
            for lines, elements in chunks((shape[2], problem.size), (h, n)):
                directions = slice(lines.start * columns, lines.stop * columns)
                where = Block(within(block.groups, groups), within(block.directions, directions))
                of_rows = partial(on_rows, groups, lines, elements, self._tables(where, elements))
                for_chunks(self.be, of_rows, shape[1:2], (b,))

        def on_rows(
            groups: slice, lines: slice, elements: slice, tables: Array, rows: slice
        ) -> None:
            work((groups, rows, lines, elements), *tables)

        for_chunks(self.be, of_groups, shape[:1], (g,))

    def _tables(self, block: Block, elements: slice) -> tuple[Array, Array]:
        """The lines' cosines and sines ``(g, 2·lines, n)``, and the columns' ``(g, 1, n, C)``."""
        problem, (lines, columns) = self.problem, self._axes
        offsets = lines[None, :, self._lines_of(block)]
        middle = (offsets[..., :1] + offsets[..., -1:]) * (0.5 * self._folds)
        offsets = offsets[..., offsets.shape[2] // 2 * self._folds :] - middle
        across = columns + middle
        sources = problem.sources_of(block.groups)[..., elements]
        left = phasor_table(self.be, offsets, sources, problem.dtype, plain=False)
        right = phasor_table(self.be, sources, across, problem.dtype, plain=False)
        both = self.be.xp.empty((len(left), 2 * left.shape[1], left.shape[2]), left.real.dtype)
        copy(self.be, left.real, both[:, : left.shape[1]])
        copy(self.be, left.imag, both[:, left.shape[1] :])
        return both, right[:, None]

    @property
    def _cached_items(self) -> int:
        cached = tuning.SEPARABLE_PIECE_BYTES // self.problem.dtype.itemsize
        return self._items if self.be.on_gpu else min(self._items, cached)

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """The lines' part of each vector ``(3, H)`` and the columns' ``(1, 3, C)``, uploaded."""
        columns = to_numpy(self.problem.points[0, :, : self.granule]) * ~self._by_row
        return self.be.asarray(self._host_lines), self.be.asarray(columns[None])


def _splits(problem: Problem) -> bool:
    """Whether no axis of the array has a direction cosine that changes by both row and column."""
    if (grid := problem.grid) is None:
        return False
    return not any(map(all, zip(problem.layout.used, grid.by_row, grid.by_column, strict=True)))


def _cosines_and_sines(both: Array) -> tuple[Array, Array]:
    return both[:, :, : both.shape[2] // 2], both[:, :, both.shape[2] // 2 :]
