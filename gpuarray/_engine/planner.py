"""Choosing the cheapest of several methods."""

import math
from collections.abc import Iterable, Iterator
from itertools import count, product
from typing import Literal, NamedTuple

from .._backend import Array
from .._core import tuning
from .problem import Method, Problem, Unsuitable
from .sums import SMALL_SUMS

Times = dict[Method, float]


class _Choice(NamedTuple):
    kinds: list[type[Method]]  # that won
    time: float
    uses: Iterator[int]


_recent: dict[object, _Choice] = {}
"""For the latest short jobs, by their `Planner._likeness`."""


class Planner:
    """Picks among the methods that suit a problem, for each number of rows, forward or adjoint.

    `kinds` begin with those that take no time to consider. The others are considered in order of
    their `best_case`, while that could win. `batch_of` says which axis a new batch size changes. Of
    the methods that are nearly the best for a batch of groups, a GPU takes the first. That is the
    direct sum, if it is among them. `plain` is a method that compiles nothing, and gets the small
    jobs until the kernels are worth loading. A `Plan` keeps to it, as it makes its table once.
    """

    def __init__(
        self,
        problem: Problem,
        kinds: Iterable[type[Method]],
        batch_of: Literal["rows", "groups"] | None = None,
        plain: Method | None = None,
    ) -> None:
        self._problem, self._batch_of, self._plain = problem, batch_of, plain
        # A plan's calls are short, so less counts as nearly the same.
        nearly = problem.costs.launch if problem.reused else tuning.NEAR_BEST_NS
        self._margin = nearly if batch_of and problem.be.on_gpu else 0
        self._kinds = tuple(kinds)
        self._methods: dict[type[Method], list[Method]] = {}
        self._latest: dict[bool, tuple[int, Method, list[Method]]] = {}

    def best(self, rows: int, adjoint: bool = False, weights: Array | None = None) -> Method:
        """With `weights`, it may take a method that is the fastest only for such as these."""
        if (latest := self._latest.get(adjoint)) is None or latest[0] != rows:
            latest = self._latest[adjoint] = rows, *self._choose(rows, adjoint)
        _, method, faster = latest
        for other in faster if weights is not None else ():
            if other.suits(weights):
                return other
        return method

    def prepare(self) -> tuple[object, ...]:
        """Settle on a few methods and prepare them, so that no later batch needs a transfer."""
        chosen = {self.best(*each) for each in product(tuning.TYPICAL_ROWS, (False, True))}
        self._methods = {
            kind: [method for method in self._methods.get(kind, []) if method in chosen]
            for kind in self._kinds
        }
        return tuple(method.prepare() for method in chosen)

    def _choose(self, rows: int, adjoint: bool) -> tuple[Method, list[Method]]:
        """The best method for any weights, and the other kinds that beat it for some, in order."""
        if self._plain is not None:
            most = tuning.PLAIN_PLAN_NS if self._problem.reused else tuning.PLAIN_JOB_NS
            is_small = (plain_ns := self._plain.cost(rows)) < most
            if is_small and (self._problem.reused or not SMALL_SUMS.is_due(plain_ns)):
                return self._plain, []
        times = self._times(rows, adjoint)
        most = self._most(times)
        near = [method for method, time in times.items() if time <= most]
        sure = [method for method in near if not method.is_conditional]
        if self._margin and self._batch_of == "rows" and len(sure) > 1:
            sure.sort(key=lambda method: self._charge(method, tuning.USUAL_ROWS, adjoint))
        faster = [each for each in near if each.is_conditional and each.name != sure[0].name]
        return sure[0], sorted(faster, key=times.__getitem__)

    def _times(self, rows: int, adjoint: bool) -> Times:
        """Those of the methods that might win."""
        problem, times = self._problem, Times()
        if len(self._kinds) == 1:
            return self._consider(self._kinds[0], rows, adjoint, times)
        for kind in (quick := [kind for kind in self._kinds if kind.is_quick]):
            self._consider(kind, rows, adjoint, times)
        if self._most(times) < problem.set_up_ns(tuning.LEAST_PLANNED_CALLS):
            return times

        # A loop of short jobs, each with new positions or directions, would spend much of its time
        # here. So the last job's choice stands for one like it, unless that has become slower.
        key = None if problem.reused or problem.be.on_gpu else self._likeness(rows, adjoint)
        if (known := _recent.get(key)) and next(known.uses) < tuning.REMEMBERED_USES:
            for kind in known.kinds:
                self._consider(kind, rows, adjoint, times)
            if self._most(times) <= tuning.SLOWER_RATIO * known.time:
                return times

        thresholds = {
            kind: self._threshold(kind, rows) for kind in self._kinds if kind not in quick
        }
        for kind in sorted(thresholds, key=thresholds.__getitem__):
            if thresholds[kind] < self._most(times):
                self._consider(kind, rows, adjoint, times)
        if key and (most := self._most(times)) < problem.set_up_ns(tuning.MOST_REMEMBERED_CALLS):
            if len(_recent) >= tuning.REMEMBERED_JOBS:
                _recent.clear()
            names = {method.name for method, time in times.items() if time <= most}
            _recent[key] = _Choice(
                [kind for kind in thresholds if kind.name in names], most, count()
            )
        return times

    def _likeness(self, rows: int, adjoint: bool) -> object:
        problem, grid = self._problem, self._problem.grid
        sizes = problem.positions.shape, problem.points.shape, rows, problem.workspace_bytes
        kind = self._kinds, adjoint, problem.single, problem.threads, problem.amplified
        is_common = problem.conformal_table is None
        return sizes, kind, is_common, problem.layout.glance, grid and (*grid[:3], not grid.angles)

    def _threshold(self, kind: type[Method], rows: int) -> float:
        """A kind is considered if the best time is above this, as its search may find nothing."""
        problem = self._problem
        looking = problem.set_up_ns(kind.looking_calls(problem))
        ratio = tuning.LIKELY_RATIO if kind.is_likely(problem) else tuning.UNLIKELY_RATIO
        return ratio * looking + kind.best_case(problem, rows)

    def _consider(self, kind: type[Method], rows: int, adjoint: bool, times: Times) -> Times:
        """Add a kind's variants. A CPU charges for finding them, as a loop of such jobs would."""
        problem = self._problem
        looking = 0 if problem.be.on_gpu else problem.set_up_ns(kind.looking_calls(problem))
        for method in self._variants(kind):
            if method not in times and method.least_cost(rows) < self._most(times):
                times[method] = looking + self._charge(method, rows, adjoint)
        return times

    def _most(self, times: Times) -> float:
        """The longest time that is near the best for any weights."""
        sure = (time for method, time in times.items() if not method.is_conditional)
        return min(sure, default=math.inf) + self._margin

    def _charge(self, method: Method, rows: int, adjoint: bool) -> float:
        is_many = self._problem.be.on_gpu and method.launches(rows, adjoint) > tuning.FEW_LAUNCHES
        return method.time(rows, adjoint) * (tuning.CLEAR_GAIN_RATIO if is_many else 1)

    def _variants(self, kind: type[Method]) -> list[Method]:
        if kind not in self._methods:
            try:
                self._methods[kind] = kind.variants(self._problem)
            except Unsuitable:
                if len(self._kinds) == 1:
                    raise
                self._methods[kind] = []
        return self._methods[kind]
