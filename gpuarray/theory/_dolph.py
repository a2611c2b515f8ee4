"""Chebyshev polynomials, and Dolph's design: AF = T_M(z0 cos(ψ/2)).

M is N − 1, and R = 10^(|sll_db|/20). A single element has no design, and gives NaN.
"""

import math
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .._core import bad_value
from .._core.design import evaluate, largest, longest
from ..analysis.directivity import directivity
from ..directions import angles
from ..geometry import linear_array
from ..tapers._chebyshev import dolph
from ..tapers._formulas import NEPERS_PER_DB, acosh_ratio, chebyshev_t
from ..units import cos_sin
from ._common import TwoForms, evaluate_form, for_arrays, psi_turns, width_deg
from ._uniform import uniform_hpbw_deg

_HIGHEST_DEGREE = 800  # soon after it, the largest coefficient overflows a double


def chebyshev_polynomial(degree: Any, z: Any, *, backend: str | None = None) -> Array:
    """T_m(z): cos(m acos z) within ±1, and ±cosh(m acosh |z|) beyond. Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.chebyshev_polynomial(3, [0.5, 2]).round(9))
    [-1. 26.]
    """
    return evaluate(
        lambda be, degree, z: chebyshev_t(be.xp, degree, z, (z - 1.0) * (z + 1.0)),
        backend,
        degree=degree,
        z=z,
    )


def chebyshev_coefficients(degree: Any, *, backend: str | None = None) -> Array:
    """The coefficients of T_m in rising powers, ``(*batch, m + 1)``, padded with zeros.

    They come from T_m = 2z T_(m−1) − T_(m−2), and are exact up to degree 80.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.chebyshev_coefficients(4))
    [ 1.  0. -8.  0.  8.]
    """

    def formula(be: Backend, degree: Array) -> Array:
        xp, highest = be.xp, int(largest(degree))
        if highest > _HIGHEST_DEGREE:
            raise bad_value(
                f"degree must be at most {_HIGHEST_DEGREE}, not {highest}, or it overflows"
            )
        table = np.eye(highest + 1)
        for m in range(2, highest + 1):
            table[m] = 2.0 * np.roll(table[m - 1], 1) - table[m - 2]
        return xp.take(be.asarray(table), degree.astype(np.int64), axis=0)

    return evaluate(formula, backend, length=longest, padding=0, degree=degree)


def dolph_z0(n: Any, sll_db: Any, *, backend: str | None = None) -> Array:
    """z0 = cosh(acosh(R)/M), at which T_M reaches R. Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.dolph_z0(10, -26.0206).round(5))
    1.08515
    """
    return evaluate(
        lambda be, n, level: be.xp.cosh(_acosh_z0(be.xp, n, level)), backend, n=n, sll_db=sll_db
    )


def dolph_factor(
    n: Any,
    sll_db: Any,
    theta_deg: Any,
    spacing: Any = 0.5,
    *,
    beta_deg: Any = 0,
    backend: str | None = None,
) -> Array:
    """T_M(z0 cos(ψ/2)), whose peak is R and whose side lobes are 1. Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.dolph_factor(5, -20, [90, 0]).round(9))
    [10.  1.]
    """

    def formula(be: Backend, n: Array, level: Array, theta: Array, d: Array, beta: Array) -> Array:
        xp = be.xp
        a = _acosh_z0(xp, n, level)
        cosine, sine = cos_sin(180.0 * psi_turns(d, theta, beta))
        excess = xp.square(xp.sinh(a) * cosine) - sine * sine
        return chebyshev_t(xp, n - 1.0, xp.cosh(a) * cosine, excess)

    return evaluate(
        formula,
        backend,
        steps=75,
        n=n,
        sll_db=sll_db,
        theta_deg=theta_deg,
        spacing=spacing,
        beta_deg=beta_deg,
    )


def dolph_max_spacing(
    n: Any, sll_db: Any, *, theta_deg: Any = 90, backend: str | None = None
) -> Array:
    """The widest spacing that keeps the level, (1 − acos(1/z0)/π) / (1 + |cos θ|). Exact.

    θ is the scan angle.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.dolph_max_spacing(10, -26.0206).round(4))
    0.8731
    """

    def formula(be: Backend, n: Array, level: Array, theta: Array) -> Array:
        u = be.xp.arctan(be.xp.sinh(_acosh_z0(be.xp, n, level)))
        return (1.0 - u / math.pi) / (1.0 + abs(cos_sin(theta)[0]))

    return evaluate(formula, backend, n=n, sll_db=sll_db, theta_deg=theta_deg)


def dolph_broadening(sll_db: Any, *, backend: str | None = None) -> Array:
    """f = 1 + 0.636 ((2/R) cosh √(acosh²R − π²))², the beam's width over a uniform line's.

    It is an approximation for large N, near broadside, from 20 to 60 dB. Below 21.28 dB the root
    is imaginary, and cosh turns into cos.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.dolph_broadening([-20, -30]).round(3))
    [1.009 1.144]
    """
    return evaluate(lambda be, level: _broadening(be.xp, level), backend, sll_db=sll_db)


def dolph_hpbw_deg(
    n: Any,
    sll_db: Any,
    spacing: Any = 0.5,
    *,
    theta_deg: Any = 90,
    form: TwoForms = "exact",
    backend: str | None = None,
) -> Array:
    """The half-power width of Dolph's design scanned to θ.

    "exact" solves T_M = R/√2. "approximate" is `dolph_broadening` times a uniform line's exact
    width, for large N near broadside.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.dolph_hpbw_deg(10, -26.0206).round(2))
    12.35
    """

    def formula(be: Backend, n: Array, level: Array, d: Array, theta: Array) -> Array:
        xp, cosine = be.xp, cos_sin(theta)[0]
        if form == "approximate":
            return _broadening(xp, level) * uniform_hpbw_deg(xp, n, d, cosine)
        u = half_power_u(xp, for_arrays(xp, n, n - 1.0), acosh_ratio(xp, level))
        return width_deg(xp, cosine, u / (math.pi * d))

    return evaluate_form(
        formula,
        form,
        TwoForms,
        backend,
        steps=100,
        n=n,
        sll_db=sll_db,
        spacing=spacing,
        theta_deg=theta_deg,
    )


def dolph_fnbw_deg(
    n: Any, sll_db: Any, spacing: Any = 0.5, *, theta_deg: Any = 90, backend: str | None = None
) -> Array:
    """The width between the first nulls, z0 cos(ψ/2) = cos(π/2M), when scanned to θ. Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.dolph_fnbw_deg(10, -26.0206).round(2))
    32.04
    """

    def formula(be: Backend, n: Array, level: Array, d: Array, theta: Array) -> Array:
        xp = be.xp
        u = first_null_u(xp, for_arrays(xp, n, n - 1.0), acosh_ratio(xp, level))
        return width_deg(xp, cos_sin(theta)[0], u / (math.pi * d))

    return evaluate(
        formula, backend, steps=60, n=n, sll_db=sll_db, spacing=spacing, theta_deg=theta_deg
    )


def dolph_directivity(
    n: Any, sll_db: Any, spacing: Any = 0.5, *, form: TwoForms = "exact", backend: str | None = None
) -> Array:
    """The directivity of Dolph's design at broadside.

    "exact" is `gpuarray.directivity` of its weights. "approximate" is 2R²/(1 + (R² − 1) f/Nd),
    with f from `dolph_broadening`, for large N and d < 1.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.dolph_directivity(10, -26.0206).round(3))
    8.925
    """

    def formula(be: Backend, n: Array, level: Array, d: Array) -> Array:
        xp = be.xp
        if form == "approximate":
            floor = xp.exp(-2.0 * NEPERS_PER_DB * level)  # 1/R²
            return 2.0 / (floor + (1.0 - floor) * _broadening(xp, level) / (n * d))
        line = linear_array(max(int(largest(n)), 1), d)
        weights = dolph(be, n, acosh_ratio(xp, level), "peak", float)
        if not weights.size:
            return n * level * d
        return directivity(line, weights, angles(90), backend=be.name)

    return evaluate_form(
        formula, form, TwoForms, backend, length=longest, n=n, sll_db=sll_db, spacing=spacing
    )


def half_power_u(xp: Any, m: Array, growth: Array) -> Array:
    """The u = ψ/2 at which T_m(z0 cos u) = R/√2, where R = cosh(`growth`)."""
    height = xp.cosh(growth) * math.sqrt(0.5)
    # Under 3 dB, half power lies among the ripples.
    above = xp.arccosh(xp.maximum(height, 1.0)) / m
    below = xp.arccos(xp.minimum(height, 1.0)) / m
    a = growth / m
    opposite = xp.sqrt(xp.sinh(a - above) * xp.sinh(a + above) + xp.square(xp.sin(below)))
    return xp.arctan2(opposite, xp.cosh(above) * xp.cos(below))


def first_null_u(xp: Any, m: Array, growth: Array) -> Array:
    """The u = ψ/2 at which T_m(z0 cos u) first vanishes, where R = cosh(`growth`)."""
    zero = 0.5 * math.pi / m
    return xp.arctan2(xp.hypot(xp.sinh(growth / m), xp.sin(zero)), xp.cos(zero))


def _acosh_z0(xp: Any, n: Array, level: Array) -> Array:
    return acosh_ratio(xp, level) / for_arrays(xp, n, n - 1.0)


def _broadening(xp: Any, level: Array) -> Array:
    growth = acosh_ratio(xp, level)
    square = growth * growth - math.pi**2
    swing = xp.cosh(xp.sqrt(xp.maximum(square, 0.0))) * xp.cos(xp.sqrt(xp.maximum(-square, 0.0)))
    return 1.0 + 0.636 * xp.square(2.0 * swing / xp.cosh(growth))
