"""What a plot shows: an antenna that can be sampled anywhere, or samples that already exist."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._backend import Array, moved, to_numpy
from .._core import Options, bad_type, bad_value, checks
from .._engine import Levels
from .._model import ArrayModel
from .._numerics import length, midpoint
from ..analysis.directivity import power_integral
from ..analysis.metrics import peak_vectors
from ..directions import Directions
from ..geometry._fit import Kind, fit_of
from ..geometry._geometry import Geometry, positions_of
from ..patterns._plan import evaluate
from ._canvas import matplotlib

_FEWEST_PER_LOBE = 2  # any coarser, and a picture shows the grid's beats with the lobes


@dataclass(frozen=True)
class Antenna:
    """A batch of designs. What it gives is on the host, with the batch flattened into rows."""

    array: ArrayModel
    options: Options

    @property
    def batch(self) -> tuple[int, ...]:
        return self.array.batch

    def field(self, directions: Directions) -> Array:
        """|F|, ``(rows, *directions.shape)``."""
        options = self.options._replace(dtype=np.dtype(complex))
        if self.array.element_model.components == 1:
            field = evaluate(self.array, directions, options)
        else:
            field = np.sqrt(to_numpy(evaluate(self.array, directions, options, levels=Levels())))
        return np.abs(to_numpy(field)).reshape(-1, *directions.shape)

    def rms(self) -> Array:
        """The field of an isotropic antenna that radiates the same power, in all polarisations."""
        power = power_integral(self.array.whole(), self.options)
        return np.sqrt(to_numpy(power).ravel() / (4 * np.pi))

    def peaks(self) -> Array:
        """Unit vectors ``(rows, 3)`` towards the main beams."""
        return self._peaks

    @cached_property
    def _peaks(self) -> Array:
        return np.nan_to_num(to_numpy(peak_vectors(self.array, self.options))).reshape(-1, 3)

    @cached_property
    def shape(self) -> tuple[Kind, Array]:
        """A line and its axis or a plane and its normal, if the whole batch agrees on them."""
        return shape_of(self._live)

    @cached_property
    def _live(self) -> Geometry:
        array = self.array
        return ArrayModel(array.geometry, to_numpy(array.weights)).without_dead().geometry

    @cached_property
    def lobe_rad(self) -> float:
        """The width of a side lobe at broadside, one wavelength over the aperture."""
        positions = positions_of(self._live)
        aperture = 2 * length(positions - midpoint(positions, -2)).max()
        return 1 / float(max(1, aperture + self.array.element_model.degree / np.pi))

    def count(self, span_rad: float, per_lobe: float, least: int, most: int, narrow: str) -> int:
        """An odd number of samples across a span. `narrow` names the options that shorten it."""
        lobes = span_rad / self.lobe_rad
        if _FEWEST_PER_LOBE * lobes > most:
            raise ValueError(
                f"this picture would be {lobes:,.0f} lobes across, and {most // _FEWEST_PER_LOBE:,}"
                f" can be drawn; show the part around the beam with {narrow}"
            )
        return int(np.clip(per_lobe * lobes, least, most)) // 2 * 2 + 1


@dataclass(frozen=True)
class Samples:
    """A batch of patterns in given directions, on the host."""

    directions: Directions
    field: Array
    """|F|, ``(rows, *directions.shape)``."""
    batch: tuple[int, ...]

    def rms(self) -> Array:
        raise bad_value(
            "reference='isotropic' needs a geometry and weights; for a field that is already "
            "scaled as the root of gain, pass reference=None"
        )


def subject(
    source: Any, values: Any, element: Any, polarization: Any, backend: str | None, **sampling: Any
) -> Antenna | Samples:
    """Check a plot's arguments. `sampling` are those that choose where an antenna is sampled."""
    matplotlib()  # if it is missing, say so before any long work
    made: Antenna | Samples
    if isinstance(source, Directions):
        for name, value in {"element": element, "polarization": polarization, **sampling}.items():
            if value is not None:
                raise bad_value(f"{name}= is for a geometry; a given field is drawn as it is")
        made = _samples(moved(source, None), values)
    elif isinstance(source, Geometry):
        array = ArrayModel.checked(source, values, element, polarization)
        checks.finite("weights", array.weights)
        made = Antenna(array, Options(backend, dtype=float, check_finite=False))
    else:
        raise TypeError(
            "a plot takes a Geometry and its weights, or Directions such as ga.angles(theta_deg) "
            f"and the field in them; its first argument is a {type(source).__name__}"
        )
    if not math.prod(made.batch):
        raise ValueError(f"there is nothing to draw: the batch has shape {made.batch}")
    return made


def require_one(batch: tuple[int, ...], plot: str) -> None:
    if math.prod(batch) != 1:
        raise ValueError(
            f"{plot} draws one design, not a batch of shape {batch}; index the batch to pick one"
        )


def shape_of(geometry: Geometry) -> tuple[Kind, Array]:
    kind, axis, *_ = fit_of(geometry)
    if (kind == kind[0]).all() and (axis @ axis[0] > 0.999).all():
        # A station on sloping ground is still seen from above.
        level = kind[0] == Kind.PLANE and np.abs(axis[0]).max() > 0.998
        return Kind(kind[0]), axis[0].round() if level else axis[0]
    return Kind.VOLUME, np.array([0.0, 0.0, 1.0])


def _samples(directions: Directions, values: Any) -> Samples:
    if values is None:
        raise bad_type("directions must be followed by the field in them")
    field = to_numpy(checks.numbers("field", values))
    split = field.ndim - len(directions.shape)
    if split < 0 or field.shape[split:] != directions.shape or not directions.size:
        raise bad_value(
            f"field must end in the directions' shape, {directions.shape}, with none of it empty, "
            f"but has shape {field.shape}"
        )
    checks.require("field", field, ~np.isinf(field), "finite or NaN, and not in decibels")
    if field.dtype.kind != "c" and (field < 0).any():
        raise bad_value(
            f"field goes down to {np.nanmin(field):.4g}, like decibels; pass 10 ** (level_db / "
            "20), or abs(field) if it is a real field with a sign"
        )
    magnitude = np.abs(field).astype(float).reshape(-1, *directions.shape)
    return Samples(directions, np.where(directions.visible, magnitude, np.nan), field.shape[:split])
