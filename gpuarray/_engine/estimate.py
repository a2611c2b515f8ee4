"""What a job would take on the host, so that ``backend="auto"`` can weigh a GPU against it."""

import math
from functools import cached_property, partial
from typing import Any

from .._backend import Backend
from .._core import Shape
from ..directions import points_of
from ..elements._base import model_of
from ..geometry._geometry import frames_of
from .costs import costs_for
from .element_fields import share_a_pattern
from .engine import KINDS, grid_of, layout_of
from .methods.direct import Direct
from .methods.matmul import Matmul
from .methods.repeat import Repeat, find_cut
from .planner import Planner
from .problem import Problem, Request, Unsuitable

# The CPU's costs were fitted on a fast core. Most take longer, some by more than this, but a job
# is better left on a host that is slower than assumed than moved from one that is faster.
_USUAL_CORE = 1.5
_GAIN_NS = 10  # an element's pattern in one direction
_WORTH_PLANNING_NS = 4e5  # the planner of a single call looks for no fast method below this
_PLAIN_LAUNCHES, _FAST_LAUNCHES = 3, 15  # typical of the plain sums, and of the other methods
_SET_UP_LAUNCHES = 30  # without a plan: the time of planning, uploads and building the directions
_HOST = Backend()
_COSTS = [costs_for(_HOST, single, 1) for single in (False, True)]


class Estimate:
    """The size of the jobs on one geometry and one set of directions, in the terms of `select`.

    The direct sum gives a bound at once. The host's planner is asked only if a GPU could beat that.
    """

    def __init__(self, request: Request) -> None:
        self._geometry, self._element, self._directions, options, self._reused = request
        self._dtype, self._method, self._paired = options.dtype, options.method, options.paired
        self._launches = 0 if self._reused else _SET_UP_LAUNCHES
        self._latest: tuple[object, dict[str, Any]] = None, {}

    def size(self, batch: Shape, copied: float, adjoint: bool = False) -> dict[str, Any]:
        """The arguments of `select` for a batch, with `copied` bytes of inputs and results."""
        if (latest := self._latest)[0] != (batch, copied, adjoint):
            latest = self._latest = (batch, copied, adjoint), self._size(batch, copied, adjoint)
        job = latest[1]  # a bound method kept in it would hold the job's arrays in a cycle
        return (
            job | {"planned": partial(self._planned, *job["planned"])} if "planned" in job else job
        )

    def _size(self, batch: Shape, copied: float, adjoint: bool) -> dict[str, Any]:
        single, size, rows = self._dtype.itemsize == 8, self._geometry.size, math.prod(batch)
        costs, groups = _COSTS[single], math.prod(self._geometry.batch_shape)
        results = rows if self._paired else rows * self._directions.size
        pairs = size * (rows if self._paired else min(groups, rows) * self._directions.size)
        summing = pairs * costs.phasor + results * (size * costs.term + 2 * costs.item)
        is_conformal = self._element is not None and self._is_conformal
        gains = 0.0
        if self._element is not None:
            gains = _GAIN_NS * (pairs if is_conformal else pairs / size) + results * costs.item
        job: dict[str, Any] = {
            "terms": _USUAL_CORE * (summing + gains),
            "launches": self._launches + _PLAIN_LAUNCHES,
            "copied": copied,
            "single": single,
        }
        if not (self._paired or is_conformal) and summing > _WORTH_PLANNING_NS * (not self._reused):
            job["planned"] = rows // groups, adjoint, gains
        return job

    def _planned(self, rows: int, adjoint: bool, gains: float) -> dict[str, float]:
        """The terms and launches of the host's best method, which a GPU has too."""
        problem, cut, planner = self._planner
        try:
            best = planner.best(rows, adjoint)
        except Unsuitable:  # the job itself will say why
            return {}
        whole = best if cut is None else Repeat(problem, best, cut[1])
        launches = _PLAIN_LAUNCHES if isinstance(best, Direct | Matmul) else _FAST_LAUNCHES
        return {
            "terms": _USUAL_CORE * (whole.cost(rows, adjoint) + gains),
            "launches": self._launches + launches,
        }

    @cached_property
    def _is_conformal(self) -> bool:
        assert self._element is not None
        return not share_a_pattern(model_of(self._element), frames_of(self._geometry))

    @cached_property
    def _planner(self) -> tuple[Problem, tuple[Problem, bool] | None, Planner]:
        directions = self._directions
        problem = Problem(
            _HOST,
            layout_of(self._geometry, self._dtype),
            points_of(directions, _HOST, unbuilt=True),
            self._dtype,
            workspace_bytes=_HOST.workspace // 2,
            threads=1,
            grid=grid_of(directions),
            reused=self._reused,
        )
        cut = find_cut(problem) if self._method == "auto" else None
        kinds = list(KINDS.values()) if self._method == "auto" else [KINDS[self._method]]
        return problem, cut, Planner(problem if cut is None else cut[0], kinds)
