"""Choosing the cheapest of several methods."""

from collections.abc import Iterable

from .problem import Method, Problem, Unsuitable

_TYPICAL_ROWS = (1, 16, 1024)


class Planner:
    """Picks among the methods that suit a problem, for each number of rows.

    `kinds` come in order of what they cost to consider. The rest are not looked at while those so
    far would finish sooner than it takes to recognise a lattice.
    """

    def __init__(self, problem: Problem, kinds: Iterable[type[Method]]) -> None:
        self._problem = problem
        self._kinds = tuple(kinds)
        self._methods: dict[type[Method], list[Method]] = {}

    def best(self, rows: int) -> Method:
        found: list[tuple[float, Method]] = []
        for kind in self._kinds:
            if found and min(cost for cost, _ in found) < self._looking_cost(kind):
                break
            found += [(method.cost(rows), method) for method in self._variants(kind)]
        return min(found, key=lambda pair: pair[0])[1]

    def prepare(self) -> tuple[object, ...]:
        """Settle on a few methods and prepare them, so that no later batch needs a transfer."""
        chosen = {self.best(rows) for rows in _TYPICAL_ROWS}
        self._methods = {
            kind: [method for method in self._methods.get(kind, []) if method in chosen]
            for kind in self._kinds
        }
        return tuple(method.prepare() for method in chosen)

    def _variants(self, kind: type[Method]) -> list[Method]:
        if kind not in self._methods:
            try:
                self._methods[kind] = kind.variants(self._problem)
            except Unsuitable:
                if len(self._kinds) == 1:
                    raise
                self._methods[kind] = []
        return self._methods[kind]

    def _looking_cost(self, kind: type[Method]) -> float:
        if self._problem.reused or not kind.inspects_layout:
            return 0
        return 6e5 + 150 * self._problem.positions.size / 3
