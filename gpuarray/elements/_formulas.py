"""Elements that have a formula. Each is a function, the value that it returns, and its model."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._backend import Array, adopt, namespace, to_numpy
from .._core import bad_type, bad_value, checks
from .._kernels.elements import COSINE, DIPOLE, THREE_GPP, Formula, formula_field
from .._kernels.turn import Basis
from .._numerics import find_maximum, frame_about, gauss
from ..units import cos_sin
from ._base import Element
from ._model import ElementModel, MutualPower, Vector, VectorForm
from ._polarized import on_basis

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
        raise bad_value(f"length is {size}; it must be positive, in wavelengths, such as 0.5")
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
        raise bad_value(f"q is {exponent}; the exponent of the field must be 0 or more")
    checks.at_most("a cosine element's q", exponent, _HIGHEST_Q)
    return Cosine(exponent, _direction("boresight", boresight))


def three_gpp(
    *, boresight: str | ArrayLike = "z", slant_deg: float | None = None, slant_model: int = 2
) -> Element:
    """Return the base-station element of 3GPP TR 38.901, table 7.3-1, with its 8 dBi.

    With az and el in degrees from boresight, the power in dB is
    8 - min(12 (az / 65)^2 + 12 (el / 65)^2, 30).

    Parameters
    ----------
    boresight : {"x", "y", "z", "-x", "-y", "-z"} or a vector
        Where the element faces. The standard's own axes are ``"x"``. Elevation runs towards +z,
        or along x for an element that faces up or down.
    slant_deg : float, optional
        Makes it polarised: 0 is along θ̂ of the standard's axes, 90 along φ̂, and ±45 are the
        usual pair, which `per_element` joins. Without it the element is scalar.
    slant_model : {2, 1}
        Of the standard's section 7.3.2. Model 2 has that slant in every direction. Model 1 has
        the polarisation of a dipole that leans by it.

    Examples
    --------
    >>> import gpuarray as ga
    >>> field = three_gpp(boresight="x")(ga.az_el([0, 32.5, 180], 0))
    >>> ga.field_db(field).round(6)
    array([  8.,   5., -22.])
    """
    element = ThreeGpp(_direction("boresight", boresight))
    checks.choice("slant_model", slant_model, (1, 2))
    if slant_deg is None:
        return element
    cos, sin = map(float, cos_sin(_number("slant_deg", slant_deg)))
    frame = ThreeGppModel(element.boresight).frame
    if slant_model == 2:
        return on_basis(element, (cos, sin), frame, False)
    leaning = frame @ np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    return on_basis(element, (1, 0), leaning, False)


@dataclass(frozen=True)
class Isotropic(Element):
    """See `isotropic`."""

    def _describe(self) -> ElementModel:
        return ISOTROPIC


class IsotropicModel(ElementModel):
    is_isotropic = True
    axis = (0.0, 0.0, 1.0)
    degree, peak, accuracy = 0.0, np.ones(1), 1e-9

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        return namespace(vectors).ones((1, *vectors.shape[:-1]))

    def mutual_power(self, positions: Array) -> MutualPower:
        return sinc


ISOTROPIC = IsotropicModel()


def sinc(separations: Array) -> Array:
    """K for isotropic elements: sin(x) / x, with x = 2π|d|."""
    return np.sinc(2 * np.sqrt(_squares(separations)))


@dataclass(frozen=True)
class Dipole(Element):
    """See `dipole`. The short dipole has length 0."""

    length: float
    axis: Vector

    def _describe(self) -> ElementModel:
        return DipoleModel(self.length, self.axis)


@dataclass(unsafe_hash=True)
class DipoleModel(ElementModel):
    length: float
    axis: Vector

    is_even = True
    parallels = (0.0, math.pi)
    peak, accuracy = np.ones(1), 1e-9

    def __post_init__(self) -> None:
        self.degree = 1 + math.pi * self.length

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        if namespace(vectors) is not np:
            return formula_field(self.formula, vectors, self.frame)[None]
        x, y, z = (_along(vectors, axis) for axis in self.frame.T)
        return self.axial_field(np, z, np.sqrt(x * x + y * y))[None]

    @property
    def formula(self) -> Formula:  # type: ignore[override]
        return DIPOLE, self.length / 2, self._largest

    @cached_property
    def vector(self) -> VectorForm:
        return VectorForm(self, Basis(self.frame, False), (1, 0), wire=self.axis)

    def axial_field(self, xp: Any, cos: Array, sin: Array) -> Array:
        return self._unscaled(xp, cos, sin) / self._largest

    def mutual_power(self, positions: Array) -> MutualPower:
        return self._legendre_sum

    def _unscaled(self, xp: Any, cos: Array, sin: Array) -> Array:
        if not self.length:
            return sin
        # The textbook's quotient as a product, which neither cancels nor divides by sin g.
        half = self.length / 2
        return sin * xp.sinc(half * (1 + cos)) * xp.sinc(half * (1 - cos))

    @cached_property
    def _largest(self) -> float:
        if self.length <= 1.25:  # the main lobe is at broadside
            return float(self._unscaled(np, 0.0, 1.0))
        _, largest = find_maximum(
            lambda angle: abs(self._unscaled(np, np.cos(angle), np.sin(angle))),
            np.zeros(1), np.full(1, np.pi / 2), rounds=5, points=65 + 64 * math.ceil(self.length),
        )  # fmt: skip
        return float(largest[0])

    def _legendre_sum(self, separations: Array) -> Array:
        """Σ j^l c_l j_l(x) P_l(cos γ), where |E|² = Σ c_l P_l, and γ is from the wire to d.

        The short dipole has two terms, and the half-wave dipole about ten that matter.
        """
        from scipy.special import spherical_jn

        series = _legendre_series(self)
        distance = np.sqrt(_squares(separations))
        cos = np.tensordot(self.axis, separations, 1) / np.maximum(distance, 1e-300)
        near = 2 * np.pi * distance < series.size  # where the upward recurrence for j_l is unstable
        x_near, x = 2 * np.pi * distance[near], np.maximum(2 * np.pi * distance, series.size)

        total = np.zeros_like(x)
        bessel, legendre = (np.cos(x) / x, np.sin(x) / x), (0.0, np.ones_like(x))  # orders -1 and 0
        for n, coefficient in enumerate(series):
            if n % 2 == 0:
                radial = bessel[1].copy()
                radial[near] = spherical_jn(n, x_near)
                total += (-1) ** (n // 2) * coefficient * radial * legendre[1]
            bessel = bessel[1], (2 * n + 1) / x * bessel[1] - bessel[0]
            legendre = legendre[1], ((2 * n + 1) * cos * legendre[1] - n * legendre[0]) / (n + 1)
        return total


@dataclass(frozen=True)
class Cosine(Element):
    """See `cosine`."""

    q: float
    boresight: Vector

    def _describe(self) -> ElementModel:
        return CosineModel(self.q, self.boresight)


@dataclass(unsafe_hash=True)
class CosineModel(ElementModel):
    exponent: float
    boresight: Vector

    parallels = (math.pi / 2,)
    peak = np.ones(1)

    def __post_init__(self) -> None:
        self.axis = self.front = self.boresight
        self.formula: Formula = COSINE, self.exponent, 0.0
        self.degree = 1 + 3 * math.sqrt(self.exponent)  # near boresight it is exp(-q g^2 / 2)

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        if namespace(vectors) is not np:
            return formula_field(self.formula, vectors, self.frame)[None]
        cos = _along(vectors, self.boresight)[None]
        if self.exponent == 0:
            return np.where(cos >= 0, 1.0, 0.0 * abs(cos))  # NaN stays NaN
        return np.maximum(cos, 0.0) ** self.exponent

    def require_resolvable(self) -> None:
        if self.exponent > _HIGHEST_SEARCHED_Q:
            raise checks.TooLargeError(
                f"the element cosine({self.exponent:g}) has too narrow a beam to search or to "
                f"integrate; the limit is q = {_HIGHEST_SEARCHED_Q:,}, a beam 0.1° wide",
                "element",
            )

    def mutual_power(self, positions: Array) -> MutualPower | None:
        is_level = np.ptp(positions @ self.boresight, axis=-1).max() < 1e-11
        return self._sonine if is_level and self.exponent <= 50 else None

    def _sonine(self, separations: Array) -> Array:
        """Sonine's integral, for d square to boresight: Γ(ν+1) (2/x)^ν J_ν(x) / 4ν, ν = q + ½."""
        from scipy.special import hyp0f1

        q = self.exponent
        return hyp0f1(q + 1.5, -(np.pi**2) * _squares(separations)) / (4 * q + 2)


@dataclass(frozen=True)
class ThreeGpp(Element):
    """See `three_gpp`."""

    boresight: Vector

    def _describe(self) -> ElementModel:
        return ThreeGppModel(self.boresight)


@dataclass(unsafe_hash=True)
class ThreeGppModel(ElementModel):
    """In `frame`, x is boresight and z is up."""

    boresight: Vector

    has_curved_breakpoints = is_calibrated = has_nominal_gain = True
    degree, peak = 6.0, np.array([10 ** (8 / 20)])
    _falloff = 12 / math.radians(65.0) ** 2  # dB for each square radian
    _floor_db = 30.0
    formula: ClassVar[Formula] = THREE_GPP, _falloff, _floor_db  # type: ignore[misc]

    def __post_init__(self) -> None:
        down, across, ahead = frame_about(self.boresight).T
        self.frame = np.stack([ahead, across, -down], axis=1)
        self._axes = self.frame.T.tolist()

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        if namespace(vectors) is not np:
            return formula_field(self.formula, vectors, self.frame)[None]
        x, y, z = (_along(vectors, axis) for axis in self._axes)
        level = np.sqrt(x * x + y * y)
        az, el = np.arctan2(y, x) * (level > 0), np.arctan2(z, level)  # the poles belong to az = 0
        # The standard also caps each term at 30 dB, which the cap on their sum implies.
        loss_db = np.minimum((az * az + el * el) * self._falloff, self._floor_db)
        return np.exp((8.0 - loss_db) * (math.log(10) / 20))[None]

    def meridians(self, theta: Array) -> Array:
        return np.outer(np.sqrt(self._floor_db / self._falloff - (np.pi / 2 - theta) ** 2), [1, -1])


@lru_cache(32)
def _legendre_series(dipole: DipoleModel) -> Array:
    """The coefficients c_l of a dipole's power pattern in cos γ."""
    degree = 2 + int(gauss.harmonics(2 * np.pi * dipole.length, 16))
    cos, weights = gauss.legendre(degree + 1)
    power = dipole.axial_field(np, cos, np.sqrt(1 - cos**2)) ** 2
    moments = (weights * power) @ np.polynomial.legendre.legvander(cos, degree)
    return moments * (np.arange(degree + 1) + 0.5)


def _along(vectors: Array, axis: Any) -> Array:
    """The component along a unit vector, with no arithmetic for those that it lacks."""
    if 1 in (parts := list(axis)) and parts.count(0) == 2:
        return vectors[..., parts.index(1)]
    first, *rest = (vectors[..., i] * float(parts[i]) for i in range(3) if parts[i])
    return sum(rest, first)


def _squares(separations: Array) -> Array:
    x, y, z = separations
    return x * x + y * y + z * z


def _number(name: str, value: Any) -> float:
    number = to_numpy(adopt(value, name))
    if type(value) is int:  # of any size
        number = checks.numbers(name, value)
    if number.ndim or number.dtype.kind not in "iuf":
        raise bad_type(f"{name} is {value!r}; it must be one real number")
    if not np.isfinite(number):
        raise bad_value(f"{name} is {value}; it must be finite")
    return float(number)


def _direction(name: str, value: Any) -> Vector:
    """Return the unit vector that an axis's name or three numbers stand for."""
    vector = np.zeros(3)
    if isinstance(value, str):
        letter = value[1:] if value[:1] in ("+", "-") else value
        if letter in ("x", "y", "z"):
            vector["xyz".index(letter)] = -1.0 if value[0] == "-" else 1.0
    elif (given := adopt(value, name)).shape == (3,) and given.dtype.kind in "iuf":
        vector = to_numpy(given).astype(np.float64)
    length = math.hypot(*vector)
    if not 0 < length < math.inf:
        axes = '"x", "y" or "z", with a sign if you like'
        fault = f"is {value!r}; it must be {axes}, or three finite numbers that are not all zero"
        raise bad_value(f"{name} {fault}")
    x, y, z = (vector / length).tolist()
    return x, y, z
