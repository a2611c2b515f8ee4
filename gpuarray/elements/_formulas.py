"""The functions that make elements from a formula, and the values that they return."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _backend
from .._core import checks
from ._analytic import ISOTROPIC, CosineModel, DipoleModel, ThreeGppModel
from ._base import Element
from ._model import ElementModel, Vector

_LONGEST_DIPOLE = 100  # wavelengths; the longest wire antennas have about 20
_HIGHEST_Q = 10**12  # the rounding of cos g then costs 1e-4 of the field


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

    def _describe(self) -> ElementModel:
        return ISOTROPIC


@dataclass(frozen=True)
class Dipole(Element):
    """See `dipole`. The short dipole has length 0."""

    length: float
    axis: Vector

    def _describe(self) -> ElementModel:
        return DipoleModel(self.length, self.axis)


@dataclass(frozen=True)
class Cosine(Element):
    """See `cosine`."""

    q: float
    boresight: Vector

    def _describe(self) -> ElementModel:
        return CosineModel(self.q, self.boresight)


@dataclass(frozen=True)
class ThreeGpp(Element):
    """See `three_gpp`."""

    boresight: Vector

    def _describe(self) -> ElementModel:
        return ThreeGppModel(self.boresight)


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
