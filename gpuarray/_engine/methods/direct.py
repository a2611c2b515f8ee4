"""The fused direct sum: every term, in one kernel, with no tensor and no workspace.

It costs one phasor for each element and direction, and one multiply-add for each row. It applies
to any problem. Its error is that of the phase, about 2e-16 of the turns in double, as whole turns
are removed exactly and long sums are added in blocks.
"""

from functools import cached_property

from ..._backend import Array
from ..._core import tuning
from ..._kernels.direct import Schedule, direct_sum, schedule, schedule_for
from ..._kernels.outputs import Power
from ..costs import OF_PEAK, shared
from ..problem import Block, Method, Problem, require_common_pattern

_PLAIN_SINGLE_TURNS = 10  # up to here, a phase in one float keeps the single-precision contract
# A CPU's term takes longer if the targets do not fill a vector, or the weights leave the cache.
_FEW_TARGETS_RATIO, _FROM_MEMORY_RATIO = 2, 1.5


class Direct(Method):
    name = "direct"
    shared_rows, is_quick = 32, True
    least_run = 1  # its time is in the sums, so it needs threads more than it needs few stores

    def __init__(self, problem: Problem) -> None:
        require_common_pattern(problem)
        super().__init__(problem)

    @cached_property
    def _wide(self) -> bool:
        problem = self.problem
        if not problem.single or problem.amplified > 1:
            return True
        longest = max(1.0, float(abs(problem.bounds).max()))  # beyond 1 outside the unit circle
        return problem.layout.reach * longest**2 > _PLAIN_SINGLE_TURNS

    def cost(self, rows: int, adjoint: bool = False) -> float:
        problem, costs = self.problem, self.problem.costs
        count, size = self.problem.outputs_and_terms(adjoint)
        if self.be.on_gpu:
            steps = self._schedule(problem.groups, rows, adjoint)
            stores = (2 * steps.splits - 1) * problem.groups * rows * count * costs.item
            return 1e9 * steps.seconds(size) / OF_PEAK + stores
        phasor = costs.wide_phasor if self._is_far else costs.phasor
        term = costs.term * (_FEW_TARGETS_RATIO if count <= 4 * costs.lanes else 1)
        if rows * size * problem.dtype.itemsize > tuning.CORE_CACHE_BYTES:
            term *= _FROM_MEMORY_RATIO
        pair = phasor * -(-rows // self.shared_rows) + term * rows
        work = problem.groups * count * (size * pair + 2 * rows * costs.item)
        return 12 * costs.call + shared(costs, work)

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        steps, (_, size) = (
            self._schedule(groups, rows, adjoint),
            self.problem.outputs_and_terms(adjoint),
        )
        copies = (steps.span < size) + (steps.few and self.problem.single)
        return steps.launches(size, copies) + adjoint + (self.problem.owners is not None)

    @property
    def _is_far(self) -> bool:
        """`_wide`, as far as it can be told without reading the directions."""
        problem = self.problem
        return problem.single and (
            problem.amplified > 1 or problem.layout.reach > _PLAIN_SINGLE_TURNS
        )

    def _schedule(self, groups: int, rows: int, adjoint: bool) -> Schedule:
        problem, (count, size) = self.problem, self.problem.outputs_and_terms(adjoint)
        return schedule(self.be, (groups, rows, count), size, problem.single, self._is_far)

    def workspace(self, rows: int) -> int:
        return self.problem.positions.nbytes

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        problem, targets = self.problem, self.problem.targets(block)
        owners = None if problem.owners is None else problem.owners[block.groups]
        sources = problem.sources_of(block.groups) if owners is None else problem.sources
        direct_sum(self.be, sources, weights, targets, out, wide=self._wide, owners=owners)

    def power(self, block: Block, weights: Array, out: Power) -> None:
        size, single = self.problem.size, self.problem.single
        if self.be.on_gpu and schedule_for(self.be, out, size, single, self._wide).span < size:
            super().power(block, weights, out)  # the sums are added up over several launches
        else:
            self.forward(block, weights, out)

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        # The same sum, with the directions as its sources, read at the negated positions.
        mirrored = -self.problem.sources_of(block.groups)
        direct_sum(self.be, self.problem.targets(block), field, mirrored, out, wide=self._wide)

    def prepare(self) -> tuple[object, ...]:
        return super().prepare(), self._wide
