"""Elements that have a formula."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _backend
from .._backend import Array
from .._core import checks
from .._kernels.elements import COSINE, DIPOLE, THREE_GPP, formula_field
from .._numerics.vectors import frame_about
from ._base import Element, Vector

_LONGEST_DIPOLE = 100  # wavelengths; the longest wire antennas have about 20
_HIGHEST_Q = 10**12  # the rounding of cos g then costs 1e-4 of the field
_HIGHEST_SEARCHED_Q = 10**6  # a beam 0.1° wide, which takes 3e8 samples of the sphere


def isotropic() -> Element:
    """Return the element whose field is 1 in every direction.

    Examples
    --------
    >>> float(isotropic()([0, 0, 1]))
    1.0
    """
    return Isotropic()


def short_dipole(axis: str | ArrayLike = "z") -> Element:
    """Return a dipole much shorter than a wavelength: field sin g, at an angle g from its axis.

    Parameters
    ----------
    axis : {"x", "y", "z"} or a vector
        The direction of the wire.

    Examples
    --------
    >>> short_dipole()([[0, 0, 1], [0.6, 0, 0.8]])
    array([0. , 0.6])
    """
    return Dipole(0.0, _direction("axis", axis))


def dipole(length: float = 0.5, axis: str | ArrayLike = "z") -> Element:
    """Return a thin centre-fed dipole with a sinusoidal current.

    At an angle g from its axis the field is (cos(pi l cos g) - cos(pi l)) / sin g, scaled so
    that its largest magnitude is 1. Beyond one wavelength, its lobes alternate in sign.

    Parameters
    ----------
    length : float
        The whole length l, in wavelengths, up to 100.
    axis : {"x", "y", "z"} or a vector
        The direction of the wire.

    Examples
    --------
    >>> import gpuarray as ga
    >>> dipole()(ga.angles([0, 60, 90])).round(4)
    array([0.    , 0.8165, 1.    ])
    """
    size = _number("length", length)
    if size <= 0:
        raise ValueError(f"length is {size}; it must be positive, in wavelengths, such as 0.5")
    checks.at_most("a dipole element's length", size, _LONGEST_DIPOLE, "wavelengths")
    return Dipole(size, _direction("axis", axis))


def cosine(q: float, *, boresight: str | ArrayLike = "z") -> Element:
    """Return the element whose field is cos^q g at an angle g from boresight, and 0 behind.

    Its directivity is 2 (2q + 1).

    Parameters
    ----------
    q : float
        The exponent of the field, 0 or more. Power goes as 2q.
    boresight : {"x", "y", "z", "-x", "-y", "-z"} or a vector
        Where the element faces.

    Examples
    --------
    >>> cosine(2, boresight="x")([[0.6, 0.8, 0], [-1, 0, 0]])
    array([0.36, 0.  ])
    """
    exponent = _number("q", q)
    if exponent < 0:
        raise ValueError(f"q is {exponent}; the exponent of the field must be 0 or more")
    checks.at_most("a cosine element's q", exponent, _HIGHEST_Q)
    return Cosine(exponent, _direction("boresight", boresight))


def three_gpp(*, boresight: str | ArrayLike = "z") -> Element:
    """Return the base-station element of 3GPP TR 38.901, table 7.3-1, with its 8 dBi.

    With az and el in degrees from boresight, the power in dB is
    8 - min(12 (az / 65)^2 + 12 (el / 65)^2, 30).

    Parameters
    ----------
    boresight : {"x", "y", "z", "-x", "-y", "-z"} or a vector
        Where the element faces. The standard's own axes are ``"x"``. Elevation runs towards +z,
        or along x for an element that faces up or down.

    Examples
    --------
    >>> import gpuarray as ga
    >>> field = three_gpp(boresight="x")(ga.az_el([0, 32.5, 180], 0))
    >>> ga.field_db(field).round(6)
    array([  8.,   5., -22.])
    """
    return ThreeGpp(_direction("boresight", boresight))


@dataclass(frozen=True)
class Isotropic(Element):
    """See `isotropic`."""

    _isotropic = True
    _axis = (0.0, 0.0, 1.0)
    _boresight = None
    _degree = 0.0
    _accuracy = 1e-9

    def _field(self, vectors: Array) -> Array:
        return _backend.namespace(vectors).ones(vectors.shape[:-1])


@dataclass(frozen=True)
class Dipole(Element):
    """See `dipole`. The short dipole has length 0."""

    length: float
    axis: Vector

    _boresight = None
    _accuracy = 1e-9

    def _field(self, vectors: Array) -> Array:
        if _backend.namespace(vectors) is not np:
            return formula_field(DIPOLE, vectors, self._frame, self.length / 2, self._peak)
        x, y, z = (_along(vectors, axis) for axis in self._frame.T)
        return self._unscaled(np, z, np.sqrt(x * x + y * y)) / self._peak

    def _unscaled(self, xp: Any, cos: Array, sin: Array) -> Array:
        if not self.length:
            return sin
        # The textbook's quotient as a product, which neither cancels nor divides by sin g.
        half = self.length / 2
        return sin * xp.sinc(half * (1 + cos)) * xp.sinc(half * (1 - cos))

    @cached_property
    def _peak(self) -> float:
        if self.length <= 1.25:  # the main lobe is at broadside
            return float(self._unscaled(np, 0.0, 1.0))
        low, high = 0.0, np.pi / 2
        for _ in range(5):
            angle = np.linspace(low, high, 65 + 64 * math.ceil(self.length))
            field = abs(self._unscaled(np, np.cos(angle), np.sin(angle)))
            best, step = angle[field.argmax()], angle[1] - angle[0]
            low, high = best - step, best + step
        return float(field.max())

    @property
    def _axis(self) -> Vector:
        return self.axis

    @property
    def _degree(self) -> float:
        return 1 + math.pi * self.length


@dataclass(frozen=True)
class Cosine(Element):
    """See `cosine`."""

    q: float
    boresight: Vector

    _kinks = ((math.pi / 2,), ())

    def _field(self, vectors: Array) -> Array:
        if _backend.namespace(vectors) is not np:
            return formula_field(COSINE, vectors, self._frame, self.q)
        cos = _along(vectors, self.boresight)
        if self.q == 0:
            return np.where(cos >= 0, 1.0, 0.0 * abs(cos))  # NaN stays NaN
        return np.maximum(cos, 0.0) ** self.q

    @property
    def _axis(self) -> Vector:
        return self.boresight

    @property
    def _front(self) -> Vector:
        return self.boresight

    @property
    def _boresight(self) -> Vector:
        return self.boresight

    def _require_resolvable(self) -> None:
        if self.q > _HIGHEST_SEARCHED_Q:
            raise checks.TooLargeError(
                f"the element cosine({self.q:g}) has too narrow a beam to search or to integrate; "
                f"the limit is q = {_HIGHEST_SEARCHED_Q:,}, a beam 0.1° wide",
                "element",
            )

    @property
    def _degree(self) -> float:
        return 1 + 3 * math.sqrt(self.q)  # near boresight it is exp(-q g^2 / 2)


@dataclass(frozen=True)
class ThreeGpp(Element):
    """See `three_gpp`."""

    boresight: Vector

    _degree = 6.0
    _width = math.radians(65.0)
    _floor_db = 30.0

    def _field(self, vectors: Array) -> Array:
        falloff = 12 / self._width**2
        if _backend.namespace(vectors) is not np:
            return formula_field(THREE_GPP, vectors, self._frame, falloff, self._floor_db)
        x, y, z = (_along(vectors, axis) for axis in self._frame.T)
        az = np.arctan2(y, x + 0.0)  # x may be -0, and the poles belong to az = 0
        el = np.arctan2(z, np.sqrt(x * x + y * y))
        # The standard also caps each term at 30 dB, which the cap on their sum implies.
        loss_db = np.minimum((az * az + el * el) * falloff, self._floor_db)
        return np.exp((8.0 - loss_db) * (math.log(10) / 20))

    @property
    def _boresight(self) -> Vector:
        return self.boresight

    def _meridians(self, theta: NDArray[np.float64]) -> NDArray[np.float64]:
        floor_az = np.sqrt(self._floor_db / 12 * self._width**2 - (np.pi / 2 - theta) ** 2)
        return np.outer(floor_az, [1, -1])

    @property
    def _frame(self) -> NDArray[np.float64]:
        down, across, ahead = frame_about(self.boresight).T
        return np.stack([ahead, across, -down], axis=1)


def _along(vectors: Array, axis: Any) -> Array:
    """Return the component along a unit vector, with no arithmetic for those that it lacks."""
    first, *rest = (vectors[..., i] * float(axis[i]) for i in range(3) if axis[i])
    return sum(rest, first)


def _number(name: str, value: Any) -> float:
    number = _backend.to_numpy(_backend.adopt(value, name))
    if type(value) is int:  # of any size
        number = checks.numbers(name, value)
    if number.ndim or number.dtype.kind not in "iuf":
        raise TypeError(f"{name} is {value!r}; it must be one real number")
    if not np.isfinite(number):
        raise ValueError(f"{name} is {value}; it must be finite")
    return float(number)


def _direction(name: str, value: Any) -> Vector:
    """Return the unit vector that an axis's name or three numbers stand for."""
    vector = np.zeros(3)
    if isinstance(value, str):
        letter = value[1:] if value[:1] in ("+", "-") else value
        if letter in ("x", "y", "z"):
            vector["xyz".index(letter)] = -1.0 if value[0] == "-" else 1.0
    elif (given := _backend.adopt(value, name)).shape == (3,) and given.dtype.kind in "iuf":
        vector = _backend.to_numpy(given).astype(np.float64)
    length = math.hypot(*vector)
    if not 0 < length < math.inf:
        raise ValueError(
            f'{name} is {value!r}; it must be "x", "y" or "z", with a sign if you like, '
            "or three finite numbers that are not all zero"
        )
    x, y, z = (vector / length).tolist()
    return x, y, z
