"""What a plot shows: an antenna that can be sampled anywhere, or samples that already exist."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _backend
from .._backend import Array, moved, to_numpy
from .._core import checks
from .._core.batch import broadcast
from ..analysis._arguments import by_designs
from ..analysis.directivity import radiated_power
from ..analysis.peak import find_peak, search_cost, unless_isotropic
from ..directions import Directions
from ..elements import Element
from ..elements._argument import as_element
from ..elements._facing import warn_if_facing_along
from ..geometry import Geometry
from ..geometry._fit import Kind, classify
from ..geometry._geometry import frames_of, positions_of
from ..patterns import pattern
from ._canvas import matplotlib

_FEWEST_PER_LOBE = 2  # any coarser, and a picture shows the grid's beats with the lobes


@dataclass(frozen=True)
class Antenna:
    """A batch of designs. What it gives is on the host, with the batch flattened into rows."""

    geometry: Geometry
    weights: Array
    element: Element
    backend: str | None
    batch: tuple[int, ...]

    def field(self, directions: Directions) -> Array:
        """|F|, ``(rows, *directions.shape)``."""
        field = pattern(
            self.geometry, self.weights, directions, element=self._element, backend=self.backend
        )
        return np.abs(to_numpy(field)).reshape(-1, *directions.shape)

    def rms(self) -> Array:
        """The field of an isotropic antenna that radiates the same power."""
        total = radiated_power(
            self.geometry, self.weights, element=self._element, backend=self.backend
        )
        return np.sqrt(to_numpy(total).ravel() / (4 * np.pi))

    def peaks(self) -> Array:
        """Unit vectors ``(rows, 3)`` towards the main beams."""
        self.element._require_resolvable()
        terms, launches = search_cost(self.geometry, self.element, math.prod(self.batch), "peak")
        design = self.geometry, self.weights, self.element

        def block(geometry: Geometry, weights: Array, element: Element) -> Array:
            return find_peak(be, geometry, be.asarray(weights, complex), element)[1]

        with _backend.select(
            self.backend, *design, terms=terms, launches=launches, copied=16 * self.weights.size
        ) as be:
            vectors = by_designs(be, block, self.batch, *design)
        return np.nan_to_num(to_numpy(vectors)).reshape(-1, 3)

    @property
    def _element(self) -> Element | None:
        return unless_isotropic(self.element)

    @cached_property
    def shape(self) -> tuple[Kind, Array]:
        """A line and its axis or a plane and its normal, if the whole batch agrees on them."""
        return shape_of(self.geometry)

    @cached_property
    def lobe_rad(self) -> float:
        """The width of a side lobe at broadside, one wavelength over the aperture."""
        positions = positions_of(self.geometry)
        middle = (positions.max(axis=-2, keepdims=True) + positions.min(axis=-2, keepdims=True)) / 2
        aperture = 2 * np.linalg.norm(positions - middle, axis=-1).max()
        return 1 / float(max(1, aperture + self.element._degree / np.pi))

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
        raise ValueError(
            "reference='isotropic' needs a geometry and weights; for a field that is already "
            "scaled as the root of gain, pass reference=None"
        )


def subject(
    source: Any, values: Any, element: Any, backend: str | None, **sampling: Any
) -> Antenna | Samples:
    """Check a plot's arguments. `sampling` are those that choose where an antenna is sampled."""
    matplotlib()  # if it is missing, say so before any long work
    made: Antenna | Samples
    if isinstance(source, Directions):
        for name, value in {"element": element, **sampling}.items():
            if value is not None:
                raise ValueError(f"{name}= is for a geometry; a given field is drawn as it is")
        made = _samples(moved(source, None), values)
    elif isinstance(source, Geometry):
        weights = checks.weights(np.ones(source.size) if values is None else values, source.size)
        element = as_element(element)
        batch = broadcast(
            geometry=source.batch_shape, weights=weights.shape[:-1], element=element.batch_shape
        )
        warn_if_facing_along(source, element, stacklevel=3)
        made = Antenna(source, weights, element, backend, batch)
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
    frames = frames_of(geometry)
    frames = None if frames is None else frames.reshape(-1, *frames.shape[-3:])
    kind, axis, _ = classify(positions_of(geometry).reshape(-1, geometry.size, 3), frames)
    if (kind == kind[0]).all() and (axis @ axis[0] > 0.999).all():
        # A station on sloping ground is still seen from above.
        level = kind[0] == Kind.PLANE and np.abs(axis[0]).max() > 0.998
        return Kind(kind[0]), axis[0].round() if level else axis[0]
    return Kind.VOLUME, np.array([0.0, 0.0, 1.0])


def _samples(directions: Directions, values: Any) -> Samples:
    if values is None:
        raise TypeError("directions must be followed by the field in them")
    field = to_numpy(checks.numbers("field", values))
    split = field.ndim - len(directions.shape)
    if split < 0 or field.shape[split:] != directions.shape or not directions.size:
        raise ValueError(
            f"field must end in the directions' shape, {directions.shape}, with none of it empty, "
            f"but has shape {field.shape}"
        )
    checks.require("field", field, ~np.isinf(field), "finite or NaN, and not in decibels")
    if field.dtype.kind != "c" and (field < 0).any():
        raise ValueError(
            f"field goes down to {np.nanmin(field):.4g}, like decibels; pass 10 ** (level_db / 20),"
            " or abs(field) if it is a real field with a sign"
        )
    magnitude = np.abs(field).astype(float).reshape(-1, *directions.shape)
    return Samples(directions, np.where(directions.visible, magnitude, np.nan), field.shape[:split])
