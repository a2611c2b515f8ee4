"""Two small products, for elements in rows and columns on a u×v grid.

With the weights as a matrix W, the map is A·W·Bᵀ, where A has the phasors of the distinct x and B
those of the distinct y. Both axes are folded as in `folded`, so that A and B are real. That costs
half a complex multiply-add for each distinct y and direction, or less for symmetric weights. The
array may be thinned, staggered or unevenly spaced. The error is that of two phasors for one.
"""

import math
from functools import cached_property

import numpy as np

from ..._backend import Array, to_numpy
from ..._core import fit, for_chunks, in_cache, over_chunks, tuning, within
from ..._kernels.elementwise import contiguous
from ..._kernels.folded import fold_weights, folded_sum
from ..._kernels.folded_terms import Pairs
from ..._kernels.outputs import Power, Totals
from ..._kernels.product import real_product
from ...geometry._mirror import find_mirror
from ..costs import shared
from ..problem import Block, Method, Problem, Unsuitable, part, require_shared_directions
from ..sums import phasor_table
from .folded import are_mirrored, fold_cost, sum_cost

_FEW_RESULTS = 100_000  # made sooner than another thread wakes
_X, _Y = (True, False), (False, True)


class Rectilinear(Method):
    """A form of `separable`, for the forward pass only."""

    name = "separable"

    def __init__(self, problem: Problem) -> None:
        require_shared_directions(problem)
        grid, layout = problem.grid, problem.layout
        if grid is None or layout.used[2] or {grid.by_row[:2], grid.by_column[:2]} != {_X, _Y}:
            raise Unsuitable("this is not a plane on a u×v grid")
        if problem.amplified > 1:  # what it allows for symmetry would be amplified too
            raise Unsuitable("another method would amplify its errors")
        if layout.ranks is None:
            raise Unsuitable("the elements are not in rows and columns")
        super().__init__(problem)
        self.granule, self._height = grid.columns, problem.count // grid.columns
        axes = (0, 1) if grid.by_row[0] else (1, 0)
        self._ranks = [layout.ranks[axis] for axis in axes]
        self._down, self._across = (
            find_mirror(layout.ranks[axis].lines[..., None] * np.eye(3)[axis], layout.slack)
            for axis in axes
        )
        self._depths = down, across = 2 * len(self._down.plus), 2 * len(self._across.plus)
        if 2 * down + across > problem.depth:
            raise Unsuitable("its sums are too long")
        self._row_bytes = 2 * (down + self._height) * across * problem.dtype.itemsize
        self._kept_bytes = problem.groups * self._height * down * 16 + down * across * 16
        if 2 * max(self._kept_bytes, problem.threads * self._row_bytes) > problem.workspace_bytes:
            raise Unsuitable("its tables do not fit in the workspace")

    def cost(self, rows: int, adjoint: bool = False) -> float:
        if adjoint:
            return math.inf
        problem, costs, (down, across) = self.problem, self.problem.costs, self._depths
        each = self._height * (down * costs.own_product + costs.item) * across
        first = fold_cost(problem, rows, down * across) + shared(
            costs, problem.groups * rows * each
        )
        lines = rows * self._height
        second = sum_cost(problem, lines, self.granule, across // 2, self._is_mirrored)
        return problem.set_up_ns(80) + first + second

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        return over_chunks(lambda *_: 5, (groups, rows), fit((groups, rows), self._rows_at_once))

    def workspace(self, rows: int) -> int:
        at_once = min(self.problem.groups * rows, self._rows_at_once * self.problem.threads)
        return self._kept_bytes + at_once * self._row_bytes

    def forward(self, block: Block, weights: Array, out: Array | Power) -> None:
        be, pairs, (table, shifts, sources, targets) = self.be, self._pairs, self._tables
        lines = slice(block.directions.start // self.granule, block.directions.stop // self.granule)
        table, shifts = table[:, lines], contiguous(be, shifts[:, lines])

        def work(groups: slice, rows: slice) -> None:
            own, terms = (
                within(block.groups, groups),
                fold_weights(be, weights[groups, rows], pairs),
            )
            folded = terms.coefficients.reshape(*terms.turn.shape, pairs.lines, -1)
            each_line = real_product(be, part(table, own), folded.view(weights.dtype))
            each_line = contiguous(be, each_line).view(folded.dtype)
            terms = terms._replace(coefficients=each_line.reshape(*each_line.shape[:3], 2, -1))
            folded_sum(
                be,
                terms,
                part(shifts, own),
                part(sources, own),
                targets,
                out[groups, rows],
                self._is_mirrored,
            )

        most, count = self._rows_at_once, math.prod(out.shape[:2])
        if count > 1 and math.prod(out.shape) > _FEW_RESULTS:  # an equal share for each thread
            most = -(-count // (be.workers * -(-count // (be.workers * most))))
        for_chunks(be, work, out.shape[:2], fit(out.shape[:2], most))

    def power(self, block: Block, weights: Array, out: Power) -> None:
        (super().power if isinstance(out, Totals) else self.forward)(block, weights, out)

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        raise NotImplementedError("the planner takes the other form of `separable`")

    def prepare(self) -> tuple[object, ...]:
        return self._pairs, self._tables

    @cached_property
    def _is_mirrored(self) -> bool:
        return are_mirrored(self.problem, self._across, self.problem.points[..., : self.granule])

    @cached_property
    def _rows_at_once(self) -> int:
        most = self.problem.workspace_bytes // (2 * self.problem.threads)
        return max(1, int(in_cache(self.be, most, tuning.SEPARABLE_PIECE_BYTES)) // self._row_bytes)

    @cached_property
    def _pairs(self) -> Pairs:
        down, across, (first, second) = self._down, self._across, self._ranks
        sites = np.full((first.lines.shape[1] + 1, second.lines.shape[1] + 1), -1)  # −1 finds −1
        sites[first.place, second.place] = np.arange(self.problem.size)
        members = [sites[np.ix_(i, k)] for i in down[:2] for k in across[:2]]
        shares = np.outer(down.shares, across.shares)
        be = self.be
        return Pairs(be.asarray(np.stack(members, axis=-1)), be.asarray(shares), self._depths[0])

    @cached_property
    def _tables(self) -> tuple[Array, Array, Array, Array]:
        """A, with each pair's cosine and sine side by side, and the rest for `folded_sum`."""
        be, points = self.be, self.problem.points
        lines = to_numpy(points[..., :: self.granule])
        phasors = phasor_table(be, lines, self._down.sources, self.problem.dtype, plain=False)
        table, shifts = (contiguous(be, each) for each in (phasors[..., :-1], phasors[..., -1]))
        sources, targets = self._across.sources, points[..., : self.granule]
        return table.view(table.real.dtype), shifts, be.asarray(sources), be.asarray(targets)
