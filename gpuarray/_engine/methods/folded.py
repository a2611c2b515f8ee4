"""The sum over pairs of opposite elements, for many weightings of a small or middling array.

A pair's two phasors become one real cosine and one real sine, so the sum is a product with a real
table, which the kernel makes as it goes. That costs half of a complex product; a quarter for
conjugate-symmetric weights, whose array factor is real; and an eighth for even ones. The kernel
tests each row for those symmetries, and leaves out at most a tenth of the error bound. An array
with no centre has no pairs, and costs as much as a complex product. The adjoint is the direct sum.
"""

import math
import sys
from copy import copy
from functools import cached_property

import numpy as np

from ..._backend import Array, card_of
from ..._core import chunks, fit, tuning
from ..._kernels.folded import block_seconds, fold_weights, folded_sum, gpu_blocks
from ..._kernels.folded_terms import CPU_LINES, EVEN, REAL, Pairs
from ..._kernels.outputs import Power, Totals
from ...geometry._mirror import Mirror
from ..costs import shared
from ..problem import Block, Method, Problem, Unsuitable, part
from .direct import Direct

_LINE_ITEMS = 24  # starting a line of coefficients takes as long as so many more values
_FOLD_NS = 1.2  # for one real number of a coefficient, on a CPU
_TABLE_ROW_BYTES = 128  # on a CPU, at the least: two of the widest registers
_SAMPLED = 8  # directions from which the cost guesses whether they are all opposite in pairs


class Folded(Direct):
    name = "folded"
    shared_rows, is_quick = 256, False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if problem.owners is not None:
            raise Unsuitable("a copy of the geometry for each group does not fit")
        self._mirror, self._symmetry = problem.layout.mirror, 0
        self._count = len(self._mirror.plus)
        if 2 * self._count > problem.depth:
            raise Unsuitable(f"its sums would have over {problem.depth} terms")
        table_bytes = problem.threads * 2 * self._count * _TABLE_ROW_BYTES
        if not self.be.on_gpu and table_bytes > problem.workspace_bytes:
            raise Unsuitable("its table of cosines and sines does not fit in the workspace")
        self._seems_mirrored = are_mirrored(problem, self._mirror, problem.points, _SAMPLED)

    @classmethod
    def variants(cls, problem: Problem) -> list[Method]:
        """Reading the weights on a GPU would mean a wait, so only the kernel there tests them."""
        found = [first := cls(problem)]
        if not problem.be.on_gpu and first._mirror.minus[0] >= 0:
            for symmetry in (REAL, REAL | EVEN):
                found.append(other := copy(first))
                other._symmetry, other.is_conditional = symmetry, True
        return list(found)

    @classmethod
    def looking_calls(cls, problem: Problem) -> float:
        return 45 + (0 if problem.layout.knows("mirror") else problem.positions.size / 100)

    @classmethod
    def best_case(cls, problem: Problem, rows: int) -> float:
        if problem.size > problem.depth:
            return math.inf
        glance, size = problem.layout.glance, problem.size
        is_mirrored = glance.rank == 1 and problem.grid is None
        paired = _cost(problem, rows, (size + 1) // 2, is_mirrored, REAL)
        if glance.is_symmetric:
            return paired
        paired += tuning.UNLIKELY_RATIO * problem.set_up_ns(cls.looking_calls(problem))
        return min(paired, _cost(problem, rows, size, is_mirrored, 0))

    def cost(self, rows: int, adjoint: bool = False) -> float:
        if adjoint:  # a little more, so that the direct sum is chosen under its own name
            return super().cost(rows, adjoint) + self.problem.costs.host_call
        return _cost(self.problem, rows, self._count, self._seems_mirrored, self._symmetry)

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        return super().block_launches(groups, rows, adjoint) if adjoint else 2

    def workspace(self, rows: int) -> int:
        return self.problem.groups * rows * 2 * self._count * self.problem.dtype.itemsize

    def forward(self, block: Block, weights: Array, out: Array | Power) -> None:
        terms, targets = fold_weights(self.be, weights, self._pairs), self.problem.targets(block)
        sources = part(self._sources, block.groups)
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
        problem = self.problem
        return self._seems_mirrored and are_mirrored(problem, self._mirror, problem.points)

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


def are_mirrored(problem: Problem, mirror: Mirror, targets: Array, most: int = sys.maxsize) -> bool:
    """Whether targets ``(G, 3, D)`` are their own opposites in reverse, to within rounding.

    About `most` of them are looked at.
    """
    if problem.be.on_gpu or not isinstance(targets, np.ndarray):
        return False
    half, step = (targets.shape[2] + 1) // 2, 1 + targets.shape[2] // most
    first, last = targets[..., :half:step], targets[..., ::-1][..., :half:step]
    shape, room = first.shape[::2], min(problem.workspace_bytes / 4, tuning.CORE_CACHE_BYTES)
    extent, allowed = mirror.extent, 2 * problem.layout.slack
    return all(
        extent @ np.abs(first[g, :, d] + last[g, :, d]).max(axis=(0, 2)) <= allowed
        for g, d in chunks(shape, fit(shape, room / 48))
    )


def _cost(problem: Problem, rows: int, pairs: int, is_mirrored: bool, symmetry: int) -> float:
    summing = sum_cost(problem, rows, problem.count, pairs, is_mirrored, symmetry)
    return fold_cost(problem, rows, 2 * pairs) + summing


def fold_cost(problem: Problem, rows: int, coefficients: int) -> float:
    """The nanoseconds to fold so many rows of each group."""
    costs = problem.costs
    each = (2 * coefficients + _LINE_ITEMS) * (costs.item if problem.be.on_gpu else _FOLD_NS)
    return 15 * costs.call + shared(costs, problem.groups * rows * each)


def sum_cost(
    problem: Problem, lines: int, count: int, pairs: int, is_mirrored: bool, symmetry: int = 0
) -> float:
    """The same to sum so many lines of each group, towards `count` targets."""
    costs, groups = problem.costs, problem.groups
    if problem.be.on_gpu:
        seconds = pairs * block_seconds(card_of(problem.be), problem.single)
        stores = groups * lines * count * costs.item
        return 1e9 * seconds * gpu_blocks(groups, lines, count) + stores
    abreast, summed = 6 if symmetry & REAL else 3, count - count // 2 * is_mirrored
    summed += -summed % (4 * costs.lanes)
    products = (lines + -lines % abreast) * pairs * costs.own_product / 2 ** symmetry.bit_count()
    table = pairs * costs.wide_phasor * (1 + lines // CPU_LINES)
    stores = lines * (count + _LINE_ITEMS) * 2 * costs.item
    return 20 * costs.call + shared(costs, groups * (summed * (products + table) + stores))
