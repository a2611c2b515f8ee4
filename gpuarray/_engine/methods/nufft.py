"""FINUFFT for the uniform grid, and our own interpolation, for large irregular arrays.

FINUFFT's type-1 transform fills the grid that `gridded` sums, in N·width^rank + K log K for K
samples. That beats its own type 3, which spends most of its time on each direction. It always runs
in double, and on one thread a call: its own threads would hang a forked child. Its error changes
slowly from sample to sample, so the stencil does not amplify it, but it grows with the grid, which
limits the aperture in double. It needs the `nufft` extra, and a CPU.
"""

import math
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from ..._backend import Array
from ..._core import chunks
from ..problem import Problem, Unsuitable, part
from ..sums import phasor_table
from .gridded import Windowed
from .stencil import Stencil

_SET_UP_NS = 1.5e6  # to make one of FINUFFT's plans, whatever its size
_ROUNDING = 7e-16  # for each sample across the grid, from the coordinates' scaling and folding


@cache
def _installed() -> bool:
    return find_spec("finufft") is not None


class Nufft(Windowed):
    name = "nufft"

    def __init__(self, problem: Problem, stencil: Stencil) -> None:
        if problem.be.on_gpu:
            raise Unsuitable("it runs on the numpy backend only")
        if not _installed():
            raise Unsuitable("FINUFFT is missing; install it with `pip install '.[nufft]'`")
        super().__init__(problem, stencil, most_axes=3)
        # FINUFFT refuses a tolerance below the rounding of its own coordinates.
        rounding = _ROUNDING * math.hypot(*self.shape)
        self._tolerance, self._upsampling = (
            (1e-7, 1.25) if problem.single else (max(2e-14, rounding / 6), 2.0)
        )
        if len(self.shape) > 1:  # that rounding jumps between slabs, and a jump is amplified
            first, *others = self.shape
            rounding = _ROUNDING * math.hypot(first * max(1, stencil.gain / 3), *others)
        self.require_accuracy(len(self.shape), rounding)
        # A slab takes its own modes and FINUFFT's finer grid, in double, on each thread.
        line_bytes = 16 * (1 + self._upsampling ** len(self.shape)) * math.prod(self.shape[1:])
        self._longest_slab = int(problem.workspace_bytes / 2 / problem.threads / line_bytes)
        if self._longest_slab < (self.shape[0] if len(self.shape) == 1 else stencil.width):
            raise Unsuitable("FINUFFT's own grid does not fit in the workspace")

    @classmethod
    def may_beat(cls, problem: Problem, rows: int, cost: float) -> bool:
        return super().may_beat(problem, rows, cost - _SET_UP_NS)

    def sampling_cost(self, rows: int, adjoint: bool) -> float:
        costs, rank, groups = self.problem.costs, len(self.shape), self.problem.groups
        fine = math.prod(self.shape) * self._upsampling**rank
        spreading = self.problem.size * (
            0.6 * (12 if self.problem.single else 16) ** rank + 40 * rank
        )
        transform = fine * (1.5 * math.log2(fine) + 10)
        chunks = -(-rows // self._rows_at_once(self._lanes(rows)))
        slabs = self._slabs(costs.threads if groups * chunks < 2 * costs.threads else 1)
        set_up = _SET_UP_NS + 60 * self.problem.size
        work = groups * (chunks * slabs * set_up + rows * (slabs * spreading + transform))
        return 40 * costs.call + work / costs.threads

    def sampling_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        return 0  # it runs on the host only

    def sample(self, groups: slice, weights: Array, lanes: int) -> Array:
        rows = weights.shape[1]
        grid = np.zeros((len(weights), -(-rows // lanes), *self.shape, lanes), weights.dtype)

        def work(group: int, slab: slice) -> None:
            plan, scales = self._plan(groups.start + group, slab, kind=1)
            for row in range(rows):
                samples = plan.execute(weights[group, row] * scales)
                grid[group, row // lanes, slab, ..., row % lanes] = samples

        self._in_slabs(work, len(weights))
        return grid

    def sample_adjoint(self, groups: slice, grid: Array, out: Array) -> None:
        lanes = grid.shape[-1]
        parts = {}

        def work(group: int, slab: slice) -> None:
            plan, scales = self._plan(groups.start + group, slab, kind=2)
            parts[group, slab.start] = values = np.empty(out.shape[1:], np.complex128)
            for row in range(len(values)):
                samples = grid[group, row // lanes, slab, ..., row % lanes]
                plan.execute(np.ascontiguousarray(samples, np.complex128), out=values[row])
            values *= scales.conj()

        self._in_slabs(work, len(out))
        out.fill(0)
        for group, start in sorted(parts):
            out[group] += parts[group, start]

    def _slabs(self, threads: int) -> int:
        """Into how many the grid is cut along its first axis, to fit and to use every thread."""
        if len(self.shape) == 1:
            return 1
        return threads * -(-self.shape[0] // (threads * self._longest_slab))

    def _in_slabs(self, work: Callable[[int, slice], None], groups: int) -> None:
        length = self.shape[0]
        step = max(self.stencil.width, -(-length // self._slabs(-(-self.be.threads // groups))))
        slabs = list(chunks((groups, length), (1, step)))

        def run(start: int, stop: int) -> None:
            for group, slab in slabs[start:stop]:
                work(group.start, slab)

        self.be.spread(run, len(slabs), cost=1e8)

    def _plan(self, group: int, slab: slice, kind: int) -> tuple[Any, Array]:
        """FINUFFT's plan for a slab, and the scales with the phase that centres its modes there."""
        import finufft

        shape = (slab.stop - slab.start, *self.shape[1:])
        centre = self.first + np.array(shape) // 2
        centre[0] += slab.start
        one = slice(group, group + 1)
        xi = np.ascontiguousarray(part(self.frequencies, one)[0].T)
        plan = finufft.Plan(
            kind, shape, eps=self._tolerance, isign=1 if kind == 1 else -1, nthreads=1,
            upsampfac=self._upsampling, showwarn=0,
        )  # fmt: skip
        plan.setpts(*(2 * np.pi * xi))
        shift = np.zeros((1, 3, 1))
        shift[0, : len(centre), 0] = centre
        sources = np.concatenate([xi, np.zeros((3 - len(xi), xi.shape[1]))])[None]
        phases = phasor_table(self.be, shift, sources, np.complex128, plain=False)
        return plan, phases[0, 0] * part(self.host_scales, one)[0, 0]
