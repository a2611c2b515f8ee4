"""Choosing the cheapest of several methods."""

import math
from collections.abc import Iterable
from itertools import product
from typing import Literal

from .._backend import Array
from .._core import tuning
from .problem import Method, Problem, Unsuitable
from .sums import SMALL_SUMS


class Planner:
    """Picks among the methods that suit a problem, for each number of rows, forward or adjoint.

    `kinds` come in order of what it takes to consider them, as each is first asked whether it
    could beat those before it. `batch_of` says which axis a new batch size changes. Of the methods
    that are nearly the best for a batch of groups, a GPU takes the first. That is the direct sum,
    if it is among them. `plain` is a method that compiles nothing, and gets the small jobs until
    the kernels are worth loading. A `Plan` keeps to it, as its table is then made only once.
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
            is_small = (plain_ns := self._plain.cost(rows)) < tuning.PLAIN_JOB_NS
            if is_small and (self._problem.reused or not SMALL_SUMS.is_due(plain_ns)):
                return self._plain, []
        times, most = self._times(rows, adjoint)
        near = [method for method, time in times.items() if time <= most]
        sure = [method for method in near if not method.is_conditional]
        if self._margin and self._batch_of == "rows" and len(sure) > 1:
            sure.sort(key=lambda method: self._charge(method, tuning.USUAL_ROWS, adjoint))
        faster = [each for each in near if each.is_conditional and each.name != sure[0].name]
        return sure[0], sorted(faster, key=times.__getitem__)

    def _times(self, rows: int, adjoint: bool) -> tuple[dict[Method, float], float]:
        """Some methods' times, and the most that is near the best for any weights.

        The direct sum or the matrix product suits any problem.
        """
        most, times = math.inf, {}
        for kind in self._kinds:
            if most == math.inf or kind.may_beat(self._problem, rows, most):
                for method in self._variants(kind):
                    if method.least_cost(rows) < most:
                        times[method] = time = self._charge(method, rows, adjoint)
                        if not method.is_conditional:
                            most = min(most, time + self._margin)
        return times, most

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
