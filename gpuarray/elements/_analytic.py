"""The patterns that have a formula, each with its breakpoints and closed forms."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._backend import Array, namespace
from .._core import checks
from .._kernels.elements import COSINE, DIPOLE, THREE_GPP, formula_field
from .._numerics import gauss
from .._numerics.roots import find_maximum
from .._numerics.vectors import frame_about
from ._model import ElementModel, MutualPower, Vector

_HIGHEST_SEARCHED_Q = 10**6  # a beam 0.1° wide, which takes 3e8 samples of the sphere


class IsotropicModel(ElementModel):
    is_isotropic, axis, degree, peak, accuracy = True, (0.0, 0.0, 1.0), 0.0, np.ones(1), 1e-9

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        return namespace(vectors).ones((1, *vectors.shape[:-1]))

    def mutual_power(self, positions: Array) -> MutualPower:
        return sinc


ISOTROPIC = IsotropicModel()


def sinc(separations: Array) -> Array:
    """K for isotropic elements: sin(x) / x, with x = 2π|d|."""
    return np.sinc(2 * np.sqrt(_squares(separations)))


@dataclass(unsafe_hash=True)
class DipoleModel(ElementModel):
    length: float
    axis: Vector

    is_even, parallels, peak, accuracy = True, (0.0, math.pi), np.ones(1), 1e-9

    def __post_init__(self) -> None:
        self.degree = 1 + math.pi * self.length

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        if namespace(vectors) is not np:
            return formula_field(DIPOLE, vectors, self.frame, self.length / 2, self._largest)[None]
        x, y, z = (_along(vectors, axis) for axis in self.frame.T)
        return self.axial_field(np, z, np.sqrt(x * x + y * y))[None]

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


@lru_cache(32)
def _legendre_series(dipole: DipoleModel) -> Array:
    """The coefficients c_l of a dipole's power pattern in cos γ."""
    degree = 2 + int(gauss.harmonics(2 * np.pi * dipole.length, 16))
    cos, weights = gauss.legendre(degree + 1)
    power = dipole.axial_field(np, cos, np.sqrt(1 - cos**2)) ** 2
    moments = (weights * power) @ np.polynomial.legendre.legvander(cos, degree)
    return moments * (np.arange(degree + 1) + 0.5)


@dataclass(unsafe_hash=True)
class CosineModel(ElementModel):
    exponent: float
    boresight: Vector

    parallels, peak = (math.pi / 2,), np.ones(1)

    def __post_init__(self) -> None:
        self.axis = self.front = self.boresight
        self.degree = 1 + 3 * math.sqrt(self.exponent)  # near boresight it is exp(-q g^2 / 2)

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        if namespace(vectors) is not np:
            return formula_field(COSINE, vectors, self.frame, self.exponent)[None]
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


@dataclass(unsafe_hash=True)
class ThreeGppModel(ElementModel):
    """In `frame`, x is boresight and z is up."""

    boresight: Vector

    degree, peak, has_curved_breakpoints = 6.0, np.array([10 ** (8 / 20)]), True
    _falloff = 12 / math.radians(65.0) ** 2  # dB for each square radian
    _floor_db = 30.0

    def __post_init__(self) -> None:
        down, across, ahead = frame_about(self.boresight).T
        self.frame = np.stack([ahead, across, -down], axis=1)

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        if namespace(vectors) is not np:
            levels = self._falloff, self._floor_db
            return formula_field(THREE_GPP, vectors, self.frame, *levels)[None]
        x, y, z = (_along(vectors, axis) for axis in self.frame.T)
        az = np.arctan2(y, x + 0.0)  # x may be -0, and the poles belong to az = 0
        el = np.arctan2(z, np.sqrt(x * x + y * y))
        # The standard also caps each term at 30 dB, which the cap on their sum implies.
        loss_db = np.minimum((az * az + el * el) * self._falloff, self._floor_db)
        return np.exp((8.0 - loss_db) * (math.log(10) / 20))[None]

    def meridians(self, theta: Array) -> Array:
        return np.outer(np.sqrt(self._floor_db / self._falloff - (np.pi / 2 - theta) ** 2), [1, -1])


def _along(vectors: Array, axis: Any) -> Array:
    """The component along a unit vector, with no arithmetic for those that it lacks."""
    first, *rest = (vectors[..., i] * float(axis[i]) for i in range(3) if axis[i])
    return sum(rest, first)


def _squares(separations: Array) -> Array:
    x, y, z = separations
    return x * x + y * y + z * z
