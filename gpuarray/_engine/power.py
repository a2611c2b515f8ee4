"""Power patterns, block by block: |F|², normalised, reduced, in decibels and floored."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._backend import Array, Progress, namespace, outlet
from .._core import Batch, Reduction, Shape, chunks, lengths
from .._kernels.fold import fold, normalize
from .._kernels.outputs import DECIBELS, MAX, POWER, SUM, Power, Runs, Totals, best_run
from .element_factor import ElementFactor
from .problem import Block, Method, Problem, for_each_group, merged

Place = tuple[slice, ...]  # groups, rows and directions


@dataclass(frozen=True)
class Levels:
    """What is wanted of |F|², in the order in which it is done."""

    normalize: bool = False
    reduce: str | None = None
    axis: int = 0  # of the batch, from its start
    db: bool = False
    floor_db: float = -math.inf

    @property
    def floor(self) -> float:
        """In the unit of the result."""
        return self.floor_db if self.db else 10 ** (self.floor_db / 10)

    def reduced(self, batch: Shape) -> Shape:
        """The batch of the result."""
        return batch if self.reduce is None else batch[: self.axis] + batch[self.axis + 1 :]


class PowerJob:
    """One call for a power pattern.

    Without `reduce`, the method's own stores give the power or its decibels. With it, they give
    the totals of runs of rows, or a block of powers where `_runs` says so, and those are folded.
    The blocks along the reduced axis come one after another, so each part of the result is
    finished, in double, before it leaves the backend.
    """

    def __init__(
        self,
        problem: Problem,
        factor: ElementFactor,
        method: Method,
        batch: Batch,
        weights: Array,
        levels: Levels,
    ) -> None:
        self._problem, self._be, self._factor, self._method = problem, problem.be, factor, method
        self._batch, self._weights, self._levels = batch, weights, levels
        self._real = np.finfo(problem.dtype).dtype
        self._db = levels.db and levels.reduce is None  # whether the method's stores take logs
        self._gains: tuple[Block, Array] | None = None

    def run(self, out: Array, steps: Callable[[Shape], Shape], progress: bool) -> None:
        """Fill ``out (*reduced batch, D)``. `steps` cuts the batch, and then the directions."""
        batch, levels = self._batch, self._levels
        fill = self._each if levels.reduce is None else self._reduced
        total = batch.groups * batch.rows * self._problem.count
        with Progress(total, "power", progress) as bar:
            fill(out, steps, bar)

    def _each(self, out: Array, steps: Callable[[Shape], Shape], bar: Progress) -> None:
        batch, be, levels, count = self._batch, self._be, self._levels, self._problem.count
        view = batch.view(out) if namespace(out) is be.xp else None
        *_, d = cut = steps((batch.groups, batch.rows))
        floor = -math.inf if levels.normalize else levels.floor  # it comes after normalising
        finish = partial(normalize, db=levels.db, floor=levels.floor)
        with outlet(be, out) as send:
            for place in chunks((batch.groups, batch.rows, count), cut):
                own = None if view is None else view[place]
                in_place = own is not None and own.flags.c_contiguous
                values = self._block(place, own if in_place else None, floor)
                if levels.normalize and d == count:
                    finish(be, values.reshape(-1, count))
                if not in_place:
                    send(values, batch.destination(out, *place))
                bar.advance(values.size)
        if levels.normalize and d < count:  # only now are the patterns whole
            finish(be if namespace(out) is be.xp else be.host, _rows(out))

    def _reduced(self, out: Array, steps: Callable[[Shape], Shape], bar: Progress) -> None:
        batch, be, levels, count = self._batch, self._be, self._levels, self._problem.count
        reduction = Reduction(batch, levels.axis)
        out = out.reshape(*reduction.result.shape, count)
        *cut, d = steps(reduction.shape)
        peaks = self._peaks(steps) if levels.normalize and d < count else None
        kind = "max" if levels.reduce == "max" else "sum"
        with outlet(be, out) as send:
            for kept, parts in reduction.pieces(tuple(cut)):
                for (directions,) in chunks((count,), (d,)):
                    totals = None
                    for place, (outer, length) in parts:
                        runs = self._runs((*place, directions), outer, length, peaks)
                        totals = fold(be, runs, kind, totals)
                        bar.advance(math.prod(lengths(*place, directions)))
                    block = self._finished(totals).reshape(lengths(*kept, directions))
                    send(block, reduction.result.destination(out, *kept, directions))

    def _runs(self, place: Place, outer: int, length: int, peaks: Array | None) -> Array:
        """A block's totals, ``(outer, runs, the rest)``, for runs along the reduced `length`."""
        be, levels, (*extent, d) = self._be, self._levels, lengths(*place)
        size = math.prod(extent)
        # A pattern's peak is known only after its last store, so normalised ones are held.
        run = None if levels.normalize else best_run(be, size, length, d, self._method.least_run)
        if run is None:
            values = self._block(place)
            if levels.normalize:
                own = None if peaks is None else _rows(be.asarray(peaks[place[:2]]))
                normalize(be, _rows(values), own)
            return values.reshape(outer, length, -1)
        runs = Runs(length, size // (outer * length), run)
        totals = be.xp.zeros((outer * runs.number, runs.inner, d))
        form = MAX if levels.reduce == "max" else SUM
        self._store(place, Totals(totals, form, runs=runs, extent=tuple(extent)))
        return totals.reshape(outer, runs.number, -1)

    def _peaks(self, steps: Callable[[Shape], Shape]) -> Array:
        """Each pattern's highest power, ``(groups, rows, 1)``, when a block holds only a part."""
        shape, count = (self._batch.groups, self._batch.rows), self._problem.count
        peaks = self._be.xp.zeros((*shape, 1))
        for place in chunks((*shape, count), steps(shape)):
            fold(self._be, _rows(self._block(place))[..., None], "peak", _rows(peaks[place[:2]]))
        return peaks

    def _finished(self, totals: Array) -> Array:
        levels, xp = self._levels, self._be.xp
        if levels.reduce == "mean":
            totals /= self._batch.shape[levels.axis]
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            if levels.db:
                xp.log10(totals, out=totals)
                totals *= 10
            if levels.floor_db > -math.inf:
                xp.maximum(totals, levels.floor, out=totals)
            return totals.astype(self._real, copy=False)

    def _block(self, place: Place, values: Array | None = None, floor: float = -math.inf) -> Array:
        """The powers ``(g, b, d)`` of a block, in `values` if it is given."""
        if values is None:
            values = self._be.xp.empty(lengths(*place), self._real)
        self._store(place, Power(values, DECIBELS if self._db else POWER, floor))
        return values

    def _store(self, place: Place, out: Power) -> None:
        be, block, shape = self._be, Block(*place[::2]), out.shape
        weights = be.asarray(self._batch.take(self._weights, *place[:2]), self._problem.dtype)
        if self._levels.normalize and not self._db:
            weights = self._of_unit_size(weights)
        weights = for_each_group(be, self._batch, weights, shape[0], self._weights)
        if (gains := self._gains_of(block)) is not None:
            out = replace(out, gains=gains, share=shape[0] * shape[1] // len(gains))
        self._method.power(*merged(self._problem, block, weights, out))

    def _of_unit_size(self, weights: Array) -> Array:
        """Each row over its largest weight, so that no scale of weights takes |F|² out of range."""
        be, scaled = self._be, weights.copy()
        largest = fold(be, _rows(be.xp.abs(weights))[..., None], "peak")
        normalize(be, _rows(scaled.view(self._real)), largest)
        return scaled

    def _gains_of(self, block: Block) -> Array | None:
        factor = self._factor
        if factor.is_unity:
            return None
        block = block if factor.varies else Block(slice(0, 1), block.directions)
        if self._gains is None or self._gains[0] != block:
            self._gains = block, factor.magnitudes(self._problem, block)
        return self._gains[1]


def _rows(array: Array) -> Array:
    return array.reshape(-1, array.shape[-1])
