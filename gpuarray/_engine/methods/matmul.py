"""A blocked matrix product: a table of phasors, a block at a time, times all the weights.

It costs one phasor for each element and direction, shared by every row, and then runs at the
speed of BLAS. A `Plan` keeps the table if it fits. Small jobs come here because NumPy alone can
make their table, and so do arrays whose elements face different ways, as each element's own gain
goes into it. The error is that of the direct sum: products are kept short for the same reason.
On a GPU a second form makes the phasors inside its own kernel, and needs no table.
"""

import math
import sys
from collections.abc import Iterator, Sequence
from functools import cached_property

from ..._backend import LONGEST_LAUNCH_S, Array, Backend
from ..._core import chunks, fit, in_cache, over_chunks, tuning, within
from ..._kernels.direct import Schedule
from ..._kernels.elementwise import add, conjugate, contiguous, copy
from ..._kernels.tiled import schedule, shared_sum
from ..costs import OF_PEAK, shared
from ..problem import Block, Method, Problem, part, require_short_sums
from ..sums import PLAIN_PHASOR_NS, phasor_table
from .direct import Direct

_GAIN_ITEMS = 32  # the temporaries of an element's pattern, in complex numbers for each value
_GAIN_LAUNCHES = 20  # for a typical element's pattern


def is_plain(problem: Problem) -> bool:
    """Whether NumPy alone makes the table, so that nothing is compiled."""
    return (
        not problem.be.on_gpu
        and problem.groups * problem.size * problem.count <= tuning.PLAIN_PHASORS
    )


def without_blas(be: Backend) -> tuple[type[Method], ...]:
    """The general methods for a problem inside another, where BLAS's threads would fight ours."""
    return (Direct, Matmul) if be.on_gpu else (Direct,)


class Matmul(Method):
    name = "matmul"
    shared_rows, is_quick = 256, True

    def __init__(self, problem: Problem) -> None:
        if problem.conformal_table is None:  # else there is no other method
            require_short_sums(problem)
        super().__init__(problem)
        self._phasors = problem.groups * problem.size * problem.count
        self._plain, self._item_bytes = (
            is_plain(problem),
            problem.dtype.itemsize * problem.components,
        )
        self._items = most = problem.workspace_bytes // 2 // self._item_bytes
        if self.be.on_gpu and problem.conformal_table is None:
            most = tuning.KEPT_TABLE_BYTES // self._item_bytes
        self._is_free = problem.reused and self._phasors <= min(self._items, most)
        self._keeps = self._is_free if problem.reused else self._phasors <= self._piece_items

    @classmethod
    def variants(cls, problem: Problem) -> list[Method]:
        can_fuse = problem.be.on_gpu and problem.conformal_table is None
        return [cls(problem), *([FusedMatmul(problem)] if can_fuse else [])]

    def cost(self, rows: int, adjoint: bool = False) -> float:
        problem, costs = self.problem, self.problem.costs
        # The adjoint conjugates the table, which is one more pass.
        work = self._phasors * (rows * costs.product + (1 + adjoint) * costs.item)
        work += problem.groups * rows * problem.count * costs.item
        if self.be.on_gpu:  # each run of `depth` terms is added to the result in its memory
            work += 3 * self._phasors * rows / problem.depth * costs.item
        if not self._is_free and not self._plain:
            work += self._phasors * (max(costs.wide_phasor, costs.term) + costs.item)
        table = self._phasors * PLAIN_PHASOR_NS * (self._plain and not self._is_free)
        if self._is_free and not (self.be.on_gpu or adjoint):  # BLAS only reads it, and starts fast
            work -= 0.6 * self._phasors * costs.item
            return 20 * costs.call + min(work, work / costs.threads + costs.wake / 4)
        return 20 * costs.call + table + shared(costs, work)

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        problem = self.problem
        shape = (groups, problem.size, problem.count)
        g, n, d = steps = self._steps(shape[0], shape[2], adjoint)
        cuts_elements, cuts_directions = n < problem.size, d < problem.count
        if self._keeps:  # a part that is not contiguous is copied, and conjugating copies anyway
            table = int(not adjoint and (cuts_directions or (cuts_elements and g > 1)))
        else:
            table = 1 + cuts_elements + cuts_directions + (problem.owners is not None)
            table += _GAIN_LAUNCHES * (problem.conformal_table is not None)
        cuts_sums, cuts_results = (cuts_elements, cuts_directions)[:: -1 if adjoint else 1]
        copies = cuts_sums and g * rows > 1
        stores = cuts_sums or (cuts_results and g * rows > 1)

        def each(*piece: int) -> int:
            products = -(-rows // self._rows_at_once(math.prod(piece)))
            return table + adjoint * (1 + (g > 1)) + products * (1 + copies + stores)

        return over_chunks(each, shape, steps)

    def workspace(self, rows: int) -> int:
        products = self.problem.groups * rows * self.problem.count
        items = min(self._phasors, self._items) + min(products, self._items // 2)
        return items * self._item_bytes

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        self.fields(block, weights, [out])

    def fields(self, block: Block, weights: Array, outs: Sequence[Array]) -> None:
        for groups, elements, directions, tables in self._tables(block, outs[0].shape):
            chosen = part(weights, groups)[..., elements]
            for k, out in enumerate(outs):
                self._multiply(
                    chosen, tables[k], out[groups, :, directions], adds=elements.start > 0
                )

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        for groups, elements, directions, table in self._tables(block, field.shape, adjoint=True):
            chosen = field[groups, :, directions]
            table = self._conjugate(table[0]).swapaxes(1, 2)
            self._multiply(chosen, table, out[groups, :, elements], adds=directions.start > 0)

    def prepare(self) -> tuple[object, ...]:
        return super().prepare(), self._keeps and self._whole_table

    def _multiply(self, left: Array, table: Array, out: Array, *, adds: bool) -> None:
        if len(out) == 1 and out.size > 1:  # CuPy compiles a kernel for a 2-D product of size 1
            left, table, out = left[0], table[0], out[0]
        table = self._operand(table)
        most = self._rows_at_once(table.size)
        if not adds and (not self.be.on_gpu or (out.flags.c_contiguous and out.shape[-2] <= most)):
            self._pause_if_long(table.size * out.shape[-2])
            self.be.xp.matmul(self._operand(left), table, out=out)
            return
        step = max(1, min(most, self._items // 2 * out.shape[-2] // out.size))
        for (rows,) in chunks(out.shape[-2:-1], (step,)):
            some = out[..., rows, :]
            self._pause_if_long(table.size * some.shape[-2])
            if adds:
                add(self.be, some, self._operand(left[..., rows, :]) @ table, some)
            else:
                copy(self.be, self._operand(left[..., rows, :]) @ table, some)

    def _conjugate(self, table: Array) -> Array:
        conjugate(self.be, table, out := self.be.xp.empty(table.shape, table.dtype))
        return out

    def _operand(self, x: Array) -> Array:
        """`x` in a layout that CuPy gives to cuBLAS without a copy of its own."""
        if not self.be.on_gpu or (x.ndim == 2 and x.flags.f_contiguous):
            return x
        return contiguous(self.be, x)

    def _pause_if_long(self, terms: int) -> None:
        if terms * self.problem.costs.product > 1e9 * tuning.WORTH_A_WAIT_S:
            self.be.between_long_launches()

    def _rows_at_once(self, phasors: int) -> int:
        """As many as keep one product on a GPU within the longest launch."""
        if not self.be.on_gpu:
            return sys.maxsize
        return max(1, int(1e9 * LONGEST_LAUNCH_S / (phasors * self.problem.costs.product)))

    def _steps(self, groups: int, count: int, adjoint: bool) -> tuple[int, int, int]:
        """The groups, elements and directions in a piece of the table."""
        problem = self.problem
        items = self._items // 2 if self._keeps and not adjoint else self._piece_items
        if adjoint:
            d = max(1, min(count, problem.depth, items))
            g, n = fit((groups, problem.size), items / d)
        else:
            n = max(1, min(problem.size, problem.depth, items))
            g, d = fit((groups, count), items / n)
        return g, n, d

    def _tables(
        self, block: Block, shape: tuple[int, ...], adjoint: bool = False
    ) -> Iterator[tuple[slice, slice, slice, Array]]:
        """Pieces ``(components, g, n, d)`` of the block's table, with their places in the block."""
        problem, (groups, _, count) = self.problem, shape
        steps = self._steps(groups, count, adjoint)
        for gs, ns, ds in chunks((groups, problem.size, count), steps):
            where = Block(within(block.groups, gs), within(block.directions, ds))
            if self._keeps:
                own = slice(None) if problem.groups == 1 else where.groups
                yield gs, ns, ds, self._whole_table[:, own, ns, where.directions]
            else:
                yield gs, ns, ds, self._table(where, ns)

    @property
    def _piece_items(self) -> int:
        temporaries = _GAIN_ITEMS // self.problem.components
        items = self._items // (2 if self.problem.conformal_table is None else temporaries)
        return int(in_cache(self.be, items, tuning.SHARED_CACHE_BYTES // self._item_bytes))

    def _table(self, block: Block, elements: slice) -> Array:
        problem = self.problem
        if problem.conformal_table is not None:
            return problem.conformal_table(problem, block, elements, self._plain)
        points = problem.sources_of(block.groups)[..., elements], problem.targets(block)
        return phasor_table(self.be, *points, problem.dtype, self._plain)[None]

    @cached_property
    def _whole_table(self) -> Array:
        problem = self.problem
        shape = (problem.groups, problem.size, problem.count)
        if self._phasors <= self._piece_items:
            return self._table(Block(slice(0, shape[0]), slice(0, shape[2])), slice(0, shape[1]))
        table = self.be.xp.empty((problem.components, *shape), problem.dtype)
        for gs, ns, ds in chunks(shape, fit(shape, self._piece_items)):
            table[:, gs, ns, ds] = self._table(Block(gs, ds), ns)
        return table


class FusedMatmul(Method):
    """One launch however large the table would be, at somewhat less than the speed of cuBLAS."""

    name = Matmul.name
    shared_rows = 64

    def cost(self, rows: int, adjoint: bool = False) -> float:
        problem, (outputs, terms) = self.problem, self.problem.outputs_and_terms(adjoint)
        if problem.is_too_long(terms):
            return math.inf
        steps = self._schedule(problem.groups, rows, adjoint)
        stores = 2 * max(steps.splits, terms / problem.depth) - 1
        return (
            1e9 * steps.seconds(terms) / OF_PEAK
            + stores * problem.groups * rows * outputs * problem.costs.item
        )

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        own = self._schedule(groups, rows, adjoint).launches(
            self.problem.outputs_and_terms(adjoint)[1]
        )
        return own + adjoint + (self.problem.owners is not None)

    def workspace(self, rows: int) -> int:
        return self.problem.positions.nbytes

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        sources = self.problem.sources_of(block.groups)
        shared_sum(self.be, sources, weights, self.problem.targets(block), out)

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        mirrored = -self.problem.sources_of(block.groups)
        shared_sum(self.be, self.problem.targets(block), field, mirrored, out)

    def _schedule(self, groups: int, rows: int, adjoint: bool) -> Schedule:
        problem, (outputs, terms) = self.problem, self.problem.outputs_and_terms(adjoint)
        return schedule(self.be, (groups, 1, rows, outputs), terms, problem.single, False)
