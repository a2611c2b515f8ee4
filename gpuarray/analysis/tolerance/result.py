"""What a tolerance study returns."""

import math
import operator
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from ..._backend import Array, Backend, device_of, moved, to_numpy, warn
from ..._core import bad_type, checks, slices
from ...directions import Directions
from ...geometry._geometry import Geometry, make_geometry, positions_of
from .._results import BeamMetrics
from .study import Outcome, Study

_SEAMS = {"peak_phi_deg": 0.0, "peak_az_deg": -180.0}  # where each angle's range begins


class Trial(NamedTuple):
    """One array as it was built: ``ga.beam_metrics(*trial)`` measures it again."""

    geometry: Geometry
    weights: Array


@dataclass(frozen=True, repr=False, eq=False)
class Percentiles(BeamMetrics):
    """A percentile of each figure by itself: the fields of `BeamMetrics`, and two more."""

    pointing_error_deg: Array
    gain_loss_db: Array


@dataclass(frozen=True, repr=False, eq=False)
class Tolerance:
    """The trials of a design with random errors. `tolerance` makes it.

    Attributes
    ----------
    nominal
        The `BeamMetrics` of the design with no errors and exact phases, ``(*batch)``.
    metrics
        Those of every trial, ``(trials, *batch)``.
    pointing_error_deg
        The angle between each trial's peak and the nominal one; for a line, between their cones.
    gain_loss_db
        How far |F|² / Σ|w|² towards the nominal peak has fallen. Positive is worse.
    trials, seed
        With the same arguments, this seed gives the same trials again.
    directions
        As given, or None.
    nominal_power, mean_power, min_power, max_power
        |F|² of the design, and its mean and extremes over the trials,
        ``(*batch, *directions.shape)``. None without `directions`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> result = ga.tolerance(ga.linear_array(16), failure_rate=0.05, trials=200, seed=1)
    >>> result.metrics.sll_db.shape
    (200,)
    """

    nominal: BeamMetrics
    metrics: BeamMetrics
    pointing_error_deg: Array
    gain_loss_db: Array
    trials: int
    seed: int
    directions: Directions | None
    nominal_power: Array | None
    mean_power: Array | None
    min_power: Array | None
    max_power: Array | None
    _study: Study = field(compare=False)

    def percentile(self, q: Any) -> Percentiles:
        """The value of each figure that `q` per cent of the trials are at or below.

        The fields are ``(*q.shape, *batch)``. Trials in which a figure is NaN are left out of it,
        and φ and azimuth are taken the short way round from their nominal values.

        Examples
        --------
        >>> import gpuarray as ga
        >>> result = ga.tolerance(ga.linear_array(32), phase_rms_deg=10, seed=1)
        >>> result.percentile([10, 90]).gain_loss_db.round(1)
        array([0.1, 0.2])
        """
        fraction, figures, chosen = _fraction(q), vars(self) | vars(self.metrics), {}
        with self._study.select() as be:
            for name in (each.name for each in fields(Percentiles)):
                values = to_numpy(figures[name])
                if name in _SEAMS:
                    centre, seam = to_numpy(getattr(self.nominal, name)), _SEAMS[name]
                    angle = centre + _quantile((values - centre + 180) % 360 - 180, fraction)
                    angle += 360 * ((angle < seam - 1e-7) * 1.0 - (angle > seam + 360))
                    chosen[name] = be.deliver(angle)
                else:
                    chosen[name] = be.deliver(_quantile(values, fraction))
        return Percentiles(**chosen)

    def power_percentile(self, q: Any) -> Array:
        """The |F|² that `q` per cent of the trials are at or below, in each direction.

        It is ``(*q.shape, *batch, *directions.shape)``, and exact: the trials are built again for
        as many directions at a time as the workspace holds.
        """
        fraction, study = _fraction(q), self._study
        if self.directions is None:
            raise ValueError("there are no patterns: pass directions= to tolerance")
        count, directions = self.directions.size, self.directions[None]
        shape = (*fraction.shape, *study.batch)
        result = np.empty((*shape, count))
        with study.select() as be:
            step = be.host.workspace / max(32 * self.trials * math.prod(study.batch), 1)
            for index in (np.arange(part.start, part.stop) for part in slices(count, step)):
                some = directions[np.unravel_index(index, directions.shape)]
                built = (
                    study.build(be, trials) for trials in study.ranges(be.host, range(self.trials))
                )
                powers = [
                    to_numpy(power) for each in built for power in study.powers(be, *each, some)
                ]
                result[..., index] = _shared_quantile(be, np.concatenate(powers), fraction)
            return be.deliver(result.reshape(shape + self.directions.shape))

    def trial(self, i: int) -> Trial:
        """The geometry and the weights ``(*batch, N)`` of trial `i`, made again from the seed.

        Examples
        --------
        >>> import gpuarray as ga
        >>> result = ga.tolerance(ga.linear_array(16), phase_rms_deg=5, trials=100, seed=1)
        >>> geometry, weights = result.trial(result.metrics.sll_db.argmax())
        >>> weights.shape
        (16,)
        """
        index, study = to_numpy(i), self._study
        if index.ndim or index.dtype.kind not in "iu":
            raise bad_type(f"i must be one whole number, not {i!r}")
        if not -self.trials <= index < self.trials:
            raise IndexError(f"i must be from 0 to {self.trials - 1}, not {index}")
        first = operator.index(index) % self.trials
        with study.select() as be:
            geometry, weights = study.build(be, range(first, first + 1))
            geometry = geometry[0] if study.errors.position_rms.any() else geometry
            if study.given_frames is not None:
                geometry = make_geometry(positions_of(geometry), study.given_frames)
            return Trial(moved(geometry, device_of(study.geometry)), be.deliver(weights[0]))

    def __repr__(self) -> str:
        title = f"Tolerance, {self.trials} trials"
        if self._study.batch:
            return f"{title} of a batch of shape {self._study.batch}"
        names = "sll_db hpbw_deg hpbw_cross_deg directivity_dbi pointing_error_deg gain_loss_db"
        spread, lines = self.percentile([5, 50, 95]), [title]
        lines.append(f"  {'':18}" + "".join(f"{x:>10}" for x in ("nominal", "5%", "50%", "95%")))
        for name in names.split():
            values = float(getattr(self.nominal, name, 0)), *to_numpy(getattr(spread, name))
            lines.append(f"  {name:18}" + "".join(f"{x:10.3f}" for x in values))
        return "\n".join(lines)


def summarized(study: Study, outcome: Outcome) -> Tolerance:
    """The result of a study, given the outcome of all its trials."""
    built = ~np.isnan(to_numpy(study.nominal.taper_efficiency))
    if dead := np.count_nonzero(np.isnan(outcome.figures["taper_efficiency"]) & built):
        warn(f"every element failed in {dead} of the trials, whose figures are NaN", RuntimeWarning)
    with study.select() as be:
        figures = {name: be.deliver(x) for name, x in outcome.figures.items()}
        errors = figures.pop("pointing_error_deg"), figures.pop("gain_loss_db")
        powers: list[Any] = [None] * 4
        if study.directions is not None:
            nominal = study.model(study.geometry, study.weights).power(be, study.directions)
            total, least, most = outcome.envelopes or [nominal] * 3  # an empty batch has none
            powers = [be.deliver(x) for x in (nominal, total / study.trials, least, most)]
    nominal, mean, least, most = powers
    trials = study.nominal, BeamMetrics(**figures), *errors, study.trials, study.errors.seed
    return Tolerance(*trials, study.directions, nominal, mean, least, most, study)


def _fraction(q: Any) -> Array:
    percent = checks.real("q", q, host=True)
    checks.require("q", percent, (percent >= 0) & (percent <= 100), "from 0 to 100")
    return percent / 100


def _shared_quantile(be: Backend, values: Array, fraction: Array) -> Array:
    """`_quantile`, with the last axis shared out among the host's threads."""
    chosen = np.empty(fraction.shape + values.shape[1:])

    def work(start: int, stop: int) -> None:
        chosen[..., start:stop] = _quantile(values[..., start:stop], fraction)

    be.host.spread(work, values.shape[-1], 30 * math.prod(values.shape[:-1]))
    return chosen


def _quantile(values: Array, fraction: Array) -> Array:
    """Like NumPy's ``nanquantile`` along the first axis, which makes NaN of a level of −inf."""
    ordered = np.sort(values, axis=0)
    last = np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0)
    place = fraction.reshape(-1, *(1,) * (values.ndim - 1)) * last
    low, high = (np.take_along_axis(ordered, f(place).astype(int), 0) for f in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        between = low + (place % 1) * (high - low)
    chosen = np.where(np.isinf(low) | (low == high), low, between)
    return chosen.reshape(fraction.shape + values.shape[1:])
