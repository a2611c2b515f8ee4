"""The sum over pairs of opposite elements, for many weightings of a small or middling array.

A pair's two phasors become one real cosine and one real sine, so the sum is a product with a real
table, which the kernel makes as it goes. That costs half of a complex product; a quarter for
conjugate-symmetric weights, whose array factor is real; and an eighth for even ones. The kernel
tests each row for those symmetries, and leaves out at most a tenth of the error bound. An array
with no centre has no pairs, and costs as much as a complex product. The adjoint is the direct sum.
"""

from functools import cached_property

import numpy as np

from ..._backend import Array, card_of
from ..._kernels.folded import block_seconds, fold_weights, folded_sum, gpu_blocks
from ..._kernels.folded_terms import EVEN, REAL, Pairs
from ..._kernels.outputs import Power, Totals
from ...geometry._mirror import Mirror
from ..costs import CALL_NS, shared
from ..problem import Block, Method, Problem, Unsuitable, part
from .direct import Direct


class Folded(Direct):
    name = "folded"
    shared_rows = 256

    def __init__(self, problem: Problem, symmetry: int = 0) -> None:
        super().__init__(problem)
        if problem.owners is not None:
            raise Unsuitable("a copy of the geometry for each group does not fit")
        self._symmetry, self.is_conditional = symmetry, symmetry > 0
        self._mirror = problem.layout.mirror
        self._count = len(self._mirror.plus)
        if 2 * self._count > problem.depth:
            raise Unsuitable(f"its sums would have over {problem.depth} terms")

    @classmethod
    def variants(cls, problem: Problem) -> list[Method]:
        # Reading the weights on a GPU would mean a wait, so only the kernel there knows.
        is_read = not problem.be.on_gpu and problem.layout.mirror.minus[0] >= 0
        return [cls(problem, each) for each in ((0, REAL, REAL | EVEN) if is_read else (0,))]

    @classmethod
    def may_beat(cls, problem: Problem, rows: int, cost: float) -> bool:
        looking = 0 if problem.reused else 20 * CALL_NS + 20 * problem.positions.size
        return cost > 2 * looking and problem.size <= problem.depth

    def cost(self, rows: int, adjoint: bool = False) -> float:
        if adjoint:
            return super().cost(rows, adjoint) + CALL_NS
        return sum_cost(
            self.problem, rows, self.problem.count, self._count, self._is_mirrored, self._symmetry
        )

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        return super().block_launches(groups, rows, adjoint) if adjoint else 2

    def workspace(self, rows: int) -> int:
        return self.problem.groups * rows * 2 * self._count * self.problem.dtype.itemsize

    def forward(self, block: Block, weights: Array, out: Array | Power) -> None:
        terms, sources = (
            fold_weights(self.be, weights, self._pairs),
            part(self._sources, block.groups),
        )
        targets = self.problem.targets(block)
        is_mirrored = targets.shape[2] == self.problem.count and self._is_mirrored
        folded_sum(self.be, terms, self._no_shift, sources, targets, out, is_mirrored)

    def power(self, block: Block, weights: Array, out: Power) -> None:
        if self.be.on_gpu and isinstance(out, Totals):
            Method.power(self, block, weights, out)
        else:
            self.forward(block, weights, out)

    def suits(self, weights: Array) -> bool:
        """It tries the first, the middle and the last row."""
        places = ((0, n // 2, n - 1) for n in weights.shape[:-1])
        some = self.be.asarray(weights[tuple(places)], self.problem.dtype)
        found = fold_weights(self.be, some.reshape(1, -1, weights.shape[-1]), self._pairs).symmetry
        return bool((found & self._symmetry == self._symmetry).all())

    def prepare(self) -> tuple[object, ...]:
        return super().prepare(), self._pairs, self._sources, self._no_shift

    @cached_property
    def _is_mirrored(self) -> bool:
        return are_mirrored(self.problem, self._mirror, self.problem.points)

    @cached_property
    def _pairs(self) -> Pairs:
        members = np.full((1, self._count, 4), -1)
        members[..., 0], members[..., 1] = self._mirror.plus, self._mirror.minus
        return Pairs(self.be.asarray(members), self.be.asarray(self._mirror.shares[None]), 1)

    @cached_property
    def _sources(self) -> Array:
        return self.be.asarray(self._mirror.sources)

    @cached_property
    def _no_shift(self) -> Array:
        return self.be.asarray([[1]], self.problem.dtype)


def are_mirrored(problem: Problem, mirror: Mirror, targets: Array) -> bool:
    """Whether targets ``(G, 3, D)`` are their own opposites in reverse, to within rounding."""
    if problem.be.on_gpu or not isinstance(targets, np.ndarray):
        return False
    reach = np.abs(mirror.offsets).max(axis=(0, 1))
    allowed = 2 * problem.layout.slack
    if reach @ np.abs(targets[0, :, 0] + targets[0, :, -1]) > allowed:  # most that are not
        return False
    return bool(reach @ np.abs(targets + targets[..., ::-1]).max(axis=(0, 2)) <= allowed)


def sum_cost(
    problem: Problem, lines: int, count: int, pairs: int, is_mirrored: bool, symmetry: int = 0
) -> float:
    """The nanoseconds to fold and sum so many lines of each group, towards `count` targets."""
    costs, groups = problem.costs, problem.groups
    if problem.be.on_gpu:
        seconds = pairs * block_seconds(card_of(problem.be), problem.single)
        return (
            1e9 * seconds * gpu_blocks(groups, lines, count) + groups * lines * count * costs.item
        )
    abreast, summed = 6 if symmetry & REAL else 3, count - count // 2 * is_mirrored
    summed += -summed % (4 * costs.lanes)
    products = (lines + -lines % abreast) * pairs * costs.product / 2 ** symmetry.bit_count()
    table = pairs * costs.wide_phasor * (1 + lines // 384)
    passes = lines * (count + 4 * pairs) * costs.item
    work = groups * (summed * (products + table) + passes)
    return 12 * costs.call + shared(costs, work)
