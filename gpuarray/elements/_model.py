"""The element protocol: all that the rest of the package knows about an element."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._backend import Array, namespace
from .._kernels.elements import Formula
from .._kernels.turn import Basis
from .._numerics import frame_about, polar_vectors

if TYPE_CHECKING:
    from ..geometry import Geometry
    from ._bicubic import Bicubic

Vector = tuple[float, float, float]
MutualPower = Callable[[Array], Array]
"""From separations d ``(3, ...)`` on the host to K(d), the mean of |E|² exp(j2π d·û)."""
Jones = tuple[complex, complex]
THETA_PHI = Basis(np.eye(3), False)


class VectorForm(NamedTuple):
    """A polarised element's field on a basis in its own axes."""

    parts: ElementModel  # its two components; or one amplitude, which multiplies `jones`
    basis: Basis
    jones: Jones | None = None
    wire: Vector | None = None  # a dipole's axis, about which the whole vector field is symmetric
    has_signs: bool = True  # false for a table of magnitudes, whose fields cannot be added


class Projection(NamedTuple):
    """What is taken of a vector field: one component, or with no `jones` both."""

    basis: Basis  # a frame for each row, in the axes of the array's first element
    jones: Jones | None

    @property
    def is_smooth(self) -> bool:
        """Whether its power has no step on the poles of the basis: the total, or a circular one."""
        return self.jones is None or abs(sum(x * x for x in self.jones)) < 1e-12


class Home(NamedTuple):
    """The arrays that embedded patterns were found in."""

    geometry: Geometry
    rows: Array  # each pattern's array, in that geometry's flattened batch
    grams: dict[tuple[int, int], Array]  # the mutual powers so far, by row and components


class ElementModel(ABC):
    """A pattern in the element's own axes, and what is known about it.

    A new kind needs only `field`. Whatever else it declares makes the results faster or more exact.
    """

    rows = 1  # the patterns in its flattened batch
    components = 1  # 1 for a scalar field, or 2 for its parts along the element's own θ̂ and φ̂
    is_indexed = False  # whether each element of the array has a pattern of its own
    kinds: Array = None  # if so, a number for each, which is equal for those with one pattern
    accuracy = 1e-6  # the relative error that directivity is held to

    @abstractmethod
    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        """The field ``(components, ...)`` towards float64 unit vectors ``(..., 3)``, beside them.

        `row` picks a pattern of the batch, and `index` an element of the array. Both broadcast
        against the vectors, and are ignored by a pattern that does not depend on them.
        """

    def power(self, vectors: Array, row: Array = 0) -> Array:
        """|E|², summed over the components."""
        return total_power(self.field(vectors, row))

    def require_resolvable(self) -> None:  # noqa: B027
        """Refuse a beam that is too narrow to search or to integrate."""

    @property
    def core(self) -> ElementModel:
        """The model that this one only scales, picks from or resolves; or else itself."""
        return self

    @property
    def noise(self) -> float:
        """The power to which a component is only rounding, if it is taken from a larger field."""
        return 0.0 if self.reading is None else 1e-18 * float(self.peak.max()) ** 2

    # Polarisation and gain

    reading: Projection | None = None  # set only by `resolved`
    is_calibrated = False  # whether |E|² is realized gain
    has_nominal_gain = False  # whether a standard sets that gain, whatever the directivity
    home: Home | None = None
    ports: Bicubic | None = None  # the tables of embedded patterns, if the field is exactly theirs

    @cached_property
    def vector(self) -> VectorForm | None:
        """The vector field, of which `field` is the amplitude; None for a scalar element."""
        return None

    # Size and symmetry

    is_isotropic = False  # whether the field is 1 everywhere
    is_even = False  # whether the field is the same in opposite directions
    axis: Vector | None = None  # an axis that the field is symmetric about
    front: Vector | None = None  # a direction behind which the field is zero
    boresight: Vector | None = None  # where a directional element faces

    @cached_property
    def degree(self) -> float:
        """The highest harmonic that matters along a great circle: 2πR for an aperture."""
        return self._measured[0]

    @cached_property
    def peak(self) -> Array:
        """Roughly the largest |E| of each row, on the host."""
        return self._measured[1]

    @cached_property
    def _measured(self) -> tuple[float, Array]:
        """The `degree` and the `peak`, from samples on meridians and parallels.

        The degree is twice the harmonic below which 99% of the energy lies. That is ample for a
        smooth beam, and stays moderate at a step, whose spectrum never ends.
        """
        degree, peak = 1, np.zeros(self.rows)
        for row in range(self.rows):
            for count in (96, 720):
                turn = (np.arange(count) + 0.5) * (2 * np.pi / count)
                field = self.field(polar_vectors(turn[: count // 2, None], turn), row)
                half = np.hypot.reduce(np.abs(field))
                peak[row] = half.max()
                torus = np.concatenate([half, np.roll(half[::-1], count // 2, axis=1)])
                harmonic = _highest_harmonic(torus / (peak[row] or 1))
                if harmonic < count // 4 and peak[row]:
                    break
            degree = max(degree, 2 * harmonic + 2)
        return float(degree), peak

    # Breakpoints, where the field has a step or a kink. The quadratures find any others, slowly.

    parallels: tuple[float, ...] = ()
    """The θ of those that are parallels of `frame`, in radians. A pole is the point of a cone."""
    has_curved_breakpoints = False  # whether `meridians` changes with θ
    is_opaque = False
    """Whether nothing is declared, so that it may have a horizon, or change between calls."""

    def meridians(self, theta: Array) -> Array:
        """The φ of the breakpoints on each of these parallels, ``(len(theta), k)``."""
        return np.empty((len(theta), 0))

    @cached_property
    def frame(self) -> Array:
        """The axes, as columns, of the polar coordinates in which the pattern is simplest."""
        return np.eye(3) if self.axis is None else frame_about(self.axis)

    # Closed forms

    formula: Formula | None = None  # for the kernels, in `frame`
    exponent: float | None = None  # q, if the field is cos^q of the angle from `front`
    interpolant: Bicubic | None = None
    """The polynomials that the field is made of, cell by cell in `frame`."""

    def axial_field(self, xp: Any, cos: Array, sin: Array) -> Array:
        """The field at an angle from `axis`. One that `is_even` and has an `axis` must give it."""
        raise NotImplementedError

    def mutual_power(self, positions: Array) -> MutualPower | None:
        """K between any two elements of arrays ``(G, N, 3)``, if it is real and has a formula."""
        return None


def total_power(field: Array) -> Array:
    """|F|² of a field ``(components, ...)``."""
    power = namespace(field).abs(field) ** 2
    return power[0] if len(power) == 1 else power.sum(axis=0)


def _highest_harmonic(torus: Array) -> int:
    harmonic = 0
    for axis in (0, 1):
        energy = np.cumsum(np.sum(abs(np.fft.rfft(torus, axis=axis)) ** 2, axis=1 - axis))
        harmonic = max(harmonic, int(np.searchsorted(energy, 0.99 * energy[-1])))
    return harmonic
