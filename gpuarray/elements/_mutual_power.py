"""Closed forms for K(d), the mean over the sphere of |E|² exp(j2π d·û).

The mean of |F|² is then the pair sum Σ w_m conj(w_n) K(r_m - r_n). All of these K are real.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from .._backend import Array
from .._numerics import gauss
from . import Element
from ._formulas import Cosine, Dipole

MutualPower = Callable[[Array], Array]
"""From separations ``(3, ...)`` to K, on the host."""


def closed_form(element: Element, positions: Array) -> MutualPower | None:
    """K for this element between any two of these centred positions, if there is a formula."""
    if element._isotropic:
        return isotropic
    if isinstance(element, Dipole):
        return partial(_dipole, element)
    if isinstance(element, Cosine) and element.q <= 50:
        heights = positions @ element.boresight
        if np.ptp(heights, axis=-1).max() < 1e-11:
            return partial(_cosine, element.q)
    return None


def _squares(separations: Array) -> Array:
    x, y, z = separations
    return x * x + y * y + z * z


def isotropic(separations: Array) -> Array:
    """sin(x) / x, with x = 2π|d|."""
    return np.sinc(2 * np.sqrt(_squares(separations)))


def _cosine(q: float, separations: Array) -> Array:
    """Sonine's integral, for d at right angles to boresight: Γ(ν+1) (2/x)^ν J_ν(x) / (4ν).

    Here ν = q + 1/2.
    """
    from scipy.special import hyp0f1

    return hyp0f1(q + 1.5, -(np.pi**2) * _squares(separations)) / (4 * q + 2)


def _dipole(element: Dipole, separations: Array) -> Array:
    """Σ j^l c_l j_l(x) P_l(cos γ), where |E|² = Σ c_l P_l, and γ is from the wire to d.

    The short dipole has two terms, and the half-wave dipole about ten that matter.
    """
    from scipy.special import spherical_jn

    series = _legendre_series(element.length)
    distance = np.sqrt(_squares(separations))
    cos = np.tensordot(element.axis, separations, 1) / np.maximum(distance, 1e-300)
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
def _legendre_series(length: float) -> Array:
    """The coefficients c_l of a dipole's power pattern in cos γ."""
    degree = 2 + int(gauss.harmonics(2 * np.pi * length, 16))
    cos, weights = np.polynomial.legendre.leggauss(degree + 1)
    vectors = np.stack([np.sqrt(1 - cos**2), 0 * cos, cos], axis=-1)
    power = Dipole(length, (0.0, 0.0, 1.0))._field(vectors) ** 2
    moments = (weights * power) @ np.polynomial.legendre.legvander(cos, degree)
    return moments * (np.arange(degree + 1) + 0.5)
