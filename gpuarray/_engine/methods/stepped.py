"""The direct sum for a batch of geometries in equal steps, such as one array at many channels.

If geometry g is r + g·Δ, its phasor is p·q^g, with p = exp(j2π r·û) and q = exp(j2π Δ·û). So each
term costs two complex products, and no sine or cosine, whatever the array's shape. The error is
q's, times the length of a run from one true p, and that of the positions' misses from equal steps.
"""

import math
from functools import cached_property

import numpy as np

from ..._backend import LONGEST_LAUNCH_S, Array, card_of
from ..._core import slices
from ..._kernels.outputs import Power
from ..._kernels.stepped import CPU_PASS, CPU_RUN, RUN, THREADS, stepped_sum, term_seconds
from ..costs import OF_PEAK, shared
from ..problem import Block, Method, Problem, Unsuitable, require_shared_directions
from .direct import Direct

_FEWEST = 4  # geometries: the direct sum is quicker for fewer
_OF_PRODUCT = 1.45  # on a CPU, a term's time over that of a complex multiply-add in BLAS
_BUSY_BLOCKS = 4  # that keep one multiprocessor busy


class Stepped(Method):
    name = "stepped"

    def __init__(self, problem: Problem) -> None:
        require_shared_directions(problem)
        super().__init__(problem)
        positions = problem.positions
        if len(positions) < _FEWEST:
            raise Unsuitable(f"it needs a batch of {_FEWEST} or more geometries")
        if self.be.on_gpu and problem.size > THREADS * problem.depth:
            raise Unsuitable("its sums are too long")
        self._host_steps = (positions[-1] - positions[0]) / (len(positions) - 1)
        # Of the phase error that is allowed, this much is left by the sum's own rounding.
        allowed = 2e-6 if problem.single else 8e-13 + 2e-15 * problem.layout.reach
        allowed /= max(1.0, math.hypot(*abs(problem.bounds).max(axis=0)) / 3**0.5)  # for u > 1
        if any(2 * np.pi * self._miss(count) > allowed for count in (_FEWEST, len(positions))):
            raise Unsuitable("the geometries do not follow each other in equal steps")
        self._direct = Direct(problem)

    def _miss(self, count: int) -> float:
        """How far steps from any of the first `count` geometries can miss another's element."""
        positions, low, high = self.problem.positions, 0, 0
        for some in slices(count, self.problem.workspace_bytes / (4 * positions[0].nbytes)):
            misses = positions[some] - positions[0]
            misses -= np.arange(some.start, some.stop)[:, None, None] * self._host_steps
            low, high = np.minimum(low, misses.min(axis=0)), np.maximum(high, misses.max(axis=0))
        return float(np.linalg.norm(high - low, axis=1).max())

    @classmethod
    def looking_calls(cls, problem: Problem) -> float:
        return 70

    @classmethod
    def best_case(cls, problem: Problem, rows: int) -> float:
        return (
            math.inf if len(problem.positions) < _FEWEST else _cost(problem, problem.groups, rows)
        )

    def cost(self, rows: int, adjoint: bool = False) -> float:
        if adjoint:  # it has few outputs and long sums, which the direct sum shares out well
            return self._direct.cost(rows, adjoint)
        return _cost(self.problem, self.problem.groups, rows)

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        if adjoint or groups < _FEWEST:
            return self._direct.block_launches(groups, rows, adjoint)
        return math.ceil(1e-9 * _cost(self.problem, groups, rows) / LONGEST_LAUNCH_S)

    def workspace(self, rows: int) -> int:
        problem = self.problem
        return (
            problem.positions.nbytes + problem.groups * rows * problem.size * problem.dtype.itemsize
        )

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        if len(weights) < _FEWEST:
            self._direct.forward(block, weights, out)
        else:
            sources, targets = self.problem.sources_of(block.groups), self.problem.targets(block)
            stepped_sum(self.be, sources, self._steps, weights, targets, out)

    def power(self, block: Block, weights: Array, out: Power) -> None:
        if self.be.on_gpu:
            super().power(block, weights, out)
        else:
            self.forward(block, weights, out)

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        self._direct.adjoint(block, field, out)

    def prepare(self) -> tuple[object, ...]:
        return self._direct.prepare(), self._steps

    @cached_property
    def _steps(self) -> Array:
        return self.be.asarray(self._host_steps.T[None])


def _cost(problem: Problem, groups: int, rows: int) -> float:
    costs, size, count = problem.costs, problem.size, problem.count
    stores = 2 * groups * rows * count * costs.item
    if problem.be.on_gpu:
        card = card_of(problem.be)
        blocks = max(
            -(-groups // RUN) * rows * -(-count // THREADS), _BUSY_BLOCKS * card.multiprocessors
        )
        seconds = blocks * THREADS * RUN * size * term_seconds(card, problem.single)
        return 1e9 * seconds / OF_PEAK + stores / 2
    # The step's phasor is always in double, and is then squared twice.
    seeds = -(-groups // CPU_RUN) * costs.wide_phasor * (3.5 if problem.single else 2.2)
    terms = -(-groups // CPU_PASS) * CPU_PASS * _OF_PRODUCT * costs.own_product
    looking = problem.set_up_ns(12 + groups * size / 500)
    return 12 * costs.call + looking + shared(costs, rows * count * size * (seeds + terms) + stores)
