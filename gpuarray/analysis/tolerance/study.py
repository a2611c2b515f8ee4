"""A tolerance study, ready to run any range of its trials, here or in another process."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ... import _backend
from ..._backend import Array, Backend, Progress, to_numpy
from ..._core.blocks import chunks
from ..._core.split import cut, split
from ..._numerics.vectors import dot, length
from ...directions import Directions
from ...elements import Element
from ...geometry import Geometry
from ...geometry._fit import Kind, Shape, classify, reference
from ...geometry._geometry import frames_of, make_geometry, positions_of
from ...patterns import power_pattern
from .. import metrics
from .._beam import Beam
from .._results import BeamMetrics
from ..peak import round_lines, search_cost, unless_isotropic
from ..power import mean_power
from ..power.pair_sums import energy
from ..search.planar.groups import Batch
from ..search.planar.search import measure_batch
from .errors import Errors

_MOST_ROWS = 4096  # at a time, so that the progress bar moves
_BYTES_EACH = (
    128  # for a weight or a direction of one trial, so that they take little of the to_edge
)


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
    directions: Directions | None
    region: str | None
    cut_phi_deg: float | None
    within_deg: float | None
    backend: str | None
    memory_limit: float | None
    threads: int | None

    @property
    def batch(self) -> tuple[int, ...]:
        return self.weights.shape[:-1]

    def __getitem__(self, index: tuple[slice, ...]) -> Study:
        """The study of a block of the batch, whose trials are those of the whole."""
        box = (*index, *(slice(None),) * (len(self.batch) - len(index)))
        nominal = {name: figure[box] for name, figure in self.nominal._items()}
        return replace(
            self,
            geometry=cut(self.geometry, self.geometry.batch_shape, box),
            weights=self.weights[box],
            commanded=self.commanded[box],
            element=cut(self.element, self.element.batch_shape, box),
            errors=self.errors.cut(box),
            nominal=BeamMetrics(**nominal),
            peak=self.peak[box],
        )

    def select(self) -> Backend:
        return _backend.select(
            self.backend,
            self.geometry,
            **cost(self.geometry, self.element, self.directions, self.trials, self.batch),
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

        be.host.spread(draw, len(trials), 100 * self.weights.size)
        return make_geometry(positions, frames_of(self.geometry)), weights

    def run(self, start: int, stop: int, progress: bool = False) -> Outcome:
        """Run trials `start` to `stop`, which must not be none."""
        names = [*self.nominal.as_dict(), "pointing_error_deg", "gain_loss_db"]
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
        gain = self._gain(be, self.geometry, be.asarray(self.weights))
        # One row is measured twice if two fit, as in `split`: it would compile other kernels.
        may_repeat = be.on_gpu and math.prod(self.batch) == 1 and self._trials_at_once(be) > 1
        for some in self.ranges(be, trials):
            rows = [*some, *some] if may_repeat and len(some) == 1 else some
            geometry, weights = self.build(be, rows)
            weights = be.asarray(weights)
            own = self._figures(be, geometry, weights, gain)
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
        return (trials[i : i + step] for i in range(0, len(trials), step))

    def _trials_at_once(self, be: Backend) -> int:
        each = self.weights.size * _BYTES_EACH * (2 if self.errors.position_rms.any() else 1)
        most = _MOST_ROWS // max(math.prod(self.batch), 1)
        return max(1, min(be.workspace // max(each, 1), most))

    def powers(
        self, be: Backend, geometry: Geometry, weights: Array, directions: Directions
    ) -> Iterator[Array]:
        """|F|² of some trials, beside their weights, as many at a time as the workspace allows."""
        step = max(1, be.workspace // max(_BYTES_EACH * math.prod(self.batch) * directions.size, 1))
        is_moved = self.errors.position_rms.any()
        for (part,) in chunks((len(weights),), (step,)):
            yield self.power(
                be, geometry[part] if is_moved else geometry, weights[part], directions
            )

    def power(
        self, be: Backend, geometry: Geometry, weights: Array, directions: Directions, **more: Any
    ) -> Array:
        limit = None if self.memory_limit is None else max(be.workspace // 2, 1 << 20)
        more |= {"backend": be.name, "threads": self.threads, "memory_limit": limit}
        return power_pattern(geometry, weights, directions, element=self.element, **more)

    def _gain(self, be: Backend, geometry: Geometry, weights: Array) -> Array:
        """|F|² towards the intended peak for each unit of Σ|w|², on the host."""
        power = self.power(be, geometry, weights, Directions(self.peak), paired=True)
        with np.errstate(all="ignore"):
            return to_numpy(power / energy(be, weights))

    def _figures(
        self, be: Backend, geometry: Geometry, weights: Array, gain: Array
    ) -> dict[str, Array]:
        size = self.geometry.size
        frames = frames_of(self.geometry)
        frames = None if frames is None else frames.reshape(-1, *frames.shape[-3:])
        shapes = classify(positions_of(self.geometry).reshape(-1, size, 3), frames)
        shapes = Shape(*(x.reshape(self.geometry.batch_shape + x.shape[1:]) for x in shapes))

        beam = self._measure(be, geometry, weights, shapes)
        mean = mean_power(be, geometry, weights, self.element)
        figures = metrics.summarise(be, beam, mean, weights)
        figures = {name: to_numpy(figure) for name, figure in figures.items()}

        # The beam of a line is a cone, which has not is_moved if its peak has only gone round it.
        peak = to_numpy(beam.vectors)
        off_cone = np.abs(_angle(peak, shapes.axis) - _angle(self.peak, shapes.axis))
        error = np.where(shapes.kind == Kind.LINE, off_cone, _angle(peak, self.peak))
        dead = np.isnan(figures["directivity"])
        with np.errstate(all="ignore"):
            loss = 10 * np.log10(gain / self._gain(be, geometry, weights))
        figures["pointing_error_deg"] = np.where(dead, np.nan, np.degrees(error))
        return figures | {"gain_loss_db": loss}

    def _measure(self, be: Backend, geometry: Geometry, weights: Array, shapes: Shape) -> Beam:
        """Search the trials as if they had the shape of the design, and on its cuts."""
        element, near = unless_isotropic(self.element), be.asarray(self.peak)
        if self.within_deg is None and round_lines(be, geometry, element) is not None:
            return metrics.measure(be, geometry, weights, element, near=near)

        count, scatter = geometry.batch_shape, shapes.scatter
        if self.errors.position_rms.any():
            scatter = np.hypot(scatter, self.errors.position_rms.max(axis=-1))
        axis = np.broadcast_to(shapes.axis, (*count, 3)).reshape(-1, 3)
        kind, scatter = (np.broadcast_to(x, count).ravel() for x in (shapes.kind, scatter))
        batch = Batch(
            be,
            geometry,
            weights,
            element,
            near=near,
            region=self.region,
            within_deg=self.within_deg,
            shapes=Shape(kind, axis, scatter),
        )

        def by_row(figure: Array) -> Array:
            return np.broadcast_to(figure, batch.shape).ravel()

        peak = np.broadcast_to(self.peak, (*batch.shape, 3)).reshape(-1, 3)
        east = np.cross(batch.axis, reference(batch.axis))
        cut = np.arctan2(dot(peak, east), dot(peak, reference(batch.axis)))
        offset = np.degrees(np.arcsin(np.minimum(length(np.cross(peak, batch.axis)), 1)))
        fixed = offset < 0.1 * by_row(to_numpy(self.nominal.hpbw_deg))
        if self.cut_phi_deg is not None and round_lines(be, self.geometry, element) is None:
            fixed = np.ones_like(fixed)
        return measure_batch(
            batch, np.where(fixed, math.radians(self.cut_phi_deg or 0), cut), fixed
        )


def cost(
    geometry: Geometry,
    element: Element,
    directions: Directions | None,
    trials: int,
    batch: tuple[int, ...],
) -> dict[str, Any]:
    """The size of a study, for `select`. The host makes the random draws on either backend."""
    rows, count = trials * math.prod(batch), 0 if directions is None else directions.size
    terms, launches = search_cost(geometry, element, rows, "metrics")
    return {
        "terms": terms + rows * count * (10 + geometry.size / 8),
        "launches": (launches + 40) * math.ceil(rows / _MOST_ROWS),
        "copied": 16 * rows * geometry.size,
    }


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
    xp = _backend.namespace(a[0])
    return a[0] + b[0], xp.minimum(a[1], b[1]), xp.maximum(a[2], b[2])


def _angle(a: Array, b: Array) -> Array:
    return np.arctan2(length(np.cross(a, b)), dot(a, b))
