"""A tolerance study, ready to run any range of its trials, here or in another process."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._backend import Array, Backend, Progress, namespace, select, to_numpy
from ..._core import cut, rows_of, slices, split, tuning
from ..._model import ArrayModel
from ..._numerics import angle_between, polar_vectors, take
from ...directions import Directions
from ...elements import Element
from ...geometry._fit import Kind
from ...geometry._geometry import Geometry, frames_of, make_geometry, positions_of
from .._results import FIGURES, BeamMetrics
from ..figures import FAILED, beam_figures
from ..search import SearchOptions, is_round, search_cost, warn_of_failures
from .errors import Errors

_BYTES_EACH = 128  # for a weight or a direction of one trial, so that they take little workspace


class Outcome(NamedTuple):
    """What some trials gave."""

    figures: dict[str, Array]
    """On the host, ``(trials, *batch)``: the metrics, the pointing error and the gain loss."""
    envelopes: tuple[Array, Array, Array] | None
    """On the host, the sum, the least and the greatest of |F|², if there are directions."""


@dataclass(frozen=True)
class Study:
    """Checked arguments, and what is known of the design without errors. It can be pickled.

    `geometry` is on the GPU that results belong on, if any. The arrays are on the host.
    """

    geometry: Geometry
    weights: Array
    """``(*batch, N)``, as designed, times any illumination."""
    commanded: Array
    """The same, as the phase shifters can give them."""
    element: Element
    errors: Errors
    trials: int
    nominal: BeamMetrics
    peak: Array
    """``(*batch, 3)``, without errors."""
    centre: Array
    """``(*batch, 3)``: `near`, or else the peak. It picks a plane's front, and centres a cap."""
    directions: Directions | None
    region: str | None
    cut_phi_deg: float | None
    within_deg: float | None
    backend: str | None
    memory_limit: float | None
    threads: int | None
    given_frames: Array = None
    """The elements' axes as the caller had them, which embedded patterns do not turn with."""

    @property
    def batch(self) -> tuple[int, ...]:
        return self.weights.shape[:-1]

    def __getitem__(self, index: tuple[slice, ...]) -> Study:
        """The study of a block of the batch, whose trials are those of the whole."""
        box = (*index, *(slice(None),) * (len(self.batch) - len(index)))
        nominal = {name: figure[box] for name, figure in vars(self.nominal).items()}
        return replace(
            self,
            geometry=cut(self.geometry, self.geometry.batch_shape, box),
            weights=self.weights[box],
            commanded=self.commanded[box],
            element=cut(self.element, self.element.batch_shape, box),
            errors=self.errors.cut(box),
            nominal=BeamMetrics(**nominal),
            peak=self.peak[box],
            centre=self.centre[box],
        )

    def model(self, geometry: Geometry, weights: Array) -> ArrayModel:
        return ArrayModel(geometry, weights, self.element)

    def select(self) -> Backend:
        """The backend for the whole study. The host makes the random draws on either."""
        rows, size = self.trials * math.prod(self.batch), self.geometry.size
        count = 0 if self.directions is None else self.directions.size
        cost = search_cost(self.model(self.geometry, self.weights), rows, "metrics")
        return select(
            self.backend,
            self.geometry,
            terms=cost["terms"] + rows * count * (10 + size / 8),
            launches=(cost["launches"] + 40) * math.ceil(rows / tuning.TRIALS_AT_ONCE),
            copied=16 * rows * size,
            threads=self.threads,
            memory_limit=self.memory_limit,
        )

    def build(self, be: Backend, trials: Sequence[int]) -> tuple[Geometry, Array]:
        """The arrays of these trials, and their weights ``(trials, *batch, N)``, on the host."""
        weights = np.empty((len(trials), *self.weights.shape), complex)
        intended = positions = positions_of(self.geometry)
        if is_moved := self.errors.position_rms.any():
            shapes = self.geometry.batch_shape, self.errors.position_rms.shape[:-1]
            arrays = np.broadcast_shapes((1,) * len(self.batch), *shapes)
            positions = np.empty((len(trials), *arrays, *intended.shape[-2:]))

        def draw(start: int, stop: int) -> None:
            some = trials[start:stop]
            weights[start:stop] = self.errors.weights(self.commanded, some)
            if is_moved:
                positions[start:stop] = self.errors.positions(intended, some, len(self.batch))

        workers = min(be.host.workers, 2 + self.weights.size // tuning.DRAWS_A_THREAD)
        host = Backend(None, True, workers, self.memory_limit)
        host.spread(draw, len(trials), 100 * self.weights.size)
        return make_geometry(positions, frames_of(self.geometry)), weights

    def run(self, start: int, stop: int, progress: bool = False) -> Outcome:
        """Run trials `start` to `stop`, which must not be none."""
        names = [*FIGURES, "pointing_error_deg", "gain_loss_db"]
        if not math.prod(self.batch):
            return Outcome({name: np.empty((stop - start, *self.batch)) for name in names}, None)

        def block(study: Study) -> tuple[Array, ...]:
            figures, envelopes = study._run(be, range(start, stop), bar)
            return *(np.moveaxis(figures[name], 0, -1) for name in names), *(envelopes or ())

        # An outcome is gathered on the host, wherever the result belongs.
        be = Backend(self.select().device, True, self.threads, self.memory_limit)
        with be, Progress((stop - start) * math.prod(self.batch), "trials", progress) as bar:
            directions = 0 if self.directions is None else self.directions.size
            each = be.on_gpu * _BYTES_EACH * (2 * self.geometry.size + directions)
            parts = split(be, block, self.batch, (self, self.batch), row_bytes=each)
        figures = (np.ascontiguousarray(np.moveaxis(x, -1, 0)) for x in parts[: len(names)])
        return Outcome(dict(zip(names, figures, strict=True)), parts[len(names) :] or None)

    def _run(self, be: Backend, trials: range, bar: Progress) -> Outcome:
        figures, envelopes = [], None
        design = self.model(self.geometry, self.weights)
        gain, options = self._gain(be, *design.normalized(be, design)), self._options(be, design)
        # One row is measured twice if two fit, as in `split`: it would compile other kernels.
        may_repeat = be.on_gpu and math.prod(self.batch) == 1 and self._trials_at_once(be) > 1
        for some in self.ranges(be, trials):
            rows = [*some, *some] if may_repeat and len(some) == 1 else some
            geometry, weights = self.build(be, rows)
            weights = be.asarray(weights)
            own = self._figures(be, self.model(geometry, weights), options, gain)
            figures.append({name: figure[: len(some)] for name, figure in own.items()})
            if self.directions is not None:
                for power in self.powers(be, geometry, weights[: len(some)], self.directions):
                    part = power.sum(axis=0), power.min(axis=0), power.max(axis=0)
                    envelopes = _merge(envelopes, part)
            bar.advance(len(some) * math.prod(self.batch))
        return join([Outcome(each, None) for each in figures])._replace(envelopes=envelopes)

    def ranges(self, be: Backend, trials: range) -> Iterator[range]:
        """Runs of trials whose weights and positions take a small part of the workspace."""
        step = self._trials_at_once(be)
        return (trials[some] for some in slices(len(trials), step))

    def _trials_at_once(self, be: Backend) -> int:
        each = self.weights.size * _BYTES_EACH * (2 if self.errors.position_rms.any() else 1)
        most = tuning.TRIALS_AT_ONCE // max(math.prod(self.batch), 1)
        return max(1, min(be.workspace // max(each, 1), most))

    def powers(
        self, be: Backend, geometry: Geometry, weights: Array, directions: Directions
    ) -> Iterator[Array]:
        """|F|² of some trials, beside their weights, as many at a time as the workspace allows."""
        step = be.workspace / max(_BYTES_EACH * math.prod(self.batch) * directions.size, 1)
        is_moved = self.errors.position_rms.any()
        for part in slices(len(weights), step):
            some = self.model(geometry[part] if is_moved else geometry, weights[part])
            yield some.power(be, directions)

    def _gain(self, be: Backend, array: ArrayModel, squares: Array) -> Array:
        """|F|² towards the intended peak over the `squares` Σ|w|², on the host."""
        with np.errstate(all="ignore"):
            return to_numpy(array.power(be, Directions(self.peak), paired=True) / squares)

    def _options(self, be: Backend, design: ArrayModel) -> SearchOptions:
        """How to search one trial of each design: as if it had the design's shape, on its cuts."""
        rows = design.without_dead().rows(be.host, self.batch)
        fit, errors = rows.live_fit(), np.broadcast_to(self.errors.position_rms, (*self.batch, 3))
        fit = fit._replace(scatter=np.hypot(fit.scatter, errors.max(axis=-1).ravel()))
        on_axis_deg = 0.1 * to_numpy(self.nominal.hpbw_deg).ravel()
        if self.cut_phi_deg is not None and not is_round(rows):
            on_axis_deg = np.full(len(rows), np.inf)
        region = self.region, self.cut_phi_deg, self.within_deg
        each = {"design": fit, "centre": self.centre.reshape(-1, 3), "on_axis_deg": on_axis_deg}
        return SearchOptions(*region, near=self.peak, **each)

    def _figures(
        self, be: Backend, trials: ArrayModel, options: SearchOptions, gain: Array
    ) -> dict[str, Array]:
        assert options.design is not None
        rows = rows_of(self.batch, trials.batch)
        fit = take(options.design, rows)
        centre, on_axis_deg = options.centre[rows], options.on_axis_deg[rows]
        options = replace(options, design=fit, centre=centre, on_axis_deg=on_axis_deg)
        trials, squares = trials.without_dead(self.weights).normalized(be, trials)
        *columns, reason = np.moveaxis(to_numpy(beam_figures(be, trials, options)), -1, 0)
        figures = dict(zip(FIGURES, columns, strict=True))
        warn_of_failures(reason == FAILED)

        # The beam of a line is a cone, which has not moved if its peak has only gone round it.
        peak = polar_vectors(*np.radians([figures["peak_theta_deg"], figures["peak_phi_deg"]]))
        axis, is_line = fit.axis.reshape(peak.shape), fit.kind.reshape(trials.batch) == Kind.LINE
        off_cone = np.abs(angle_between(peak, axis) - angle_between(self.peak, axis))
        error = np.degrees(np.where(is_line, off_cone, angle_between(peak, self.peak)))
        with np.errstate(all="ignore"):
            loss = 10 * np.log10(gain / self._gain(be, trials, squares))
        return figures | {"pointing_error_deg": error, "gain_loss_db": loss}


def join(outcomes: list[Outcome]) -> Outcome:
    """The outcome of consecutive ranges of trials."""
    envelopes = None
    for outcome in outcomes:
        envelopes = _merge(envelopes, outcome.envelopes)
    names = outcomes[0].figures
    figures = {name: np.concatenate([each.figures[name] for each in outcomes]) for name in names}
    return Outcome(figures, envelopes)


def _merge(a: Any, b: Any) -> Any:
    if a is None:
        return b
    xp = namespace(a[0])
    return a[0] + b[0], xp.minimum(a[1], b[1]), xp.maximum(a[2], b[2])
