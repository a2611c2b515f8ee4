"""K for two cosine elements that face different ways: an integral over the lune that both light.

Put the polar axis at right angles to both normals, and measure φ from half-way between them, so
that they lie at ±g. The product of the fields is then sin^2q θ (cos²g - sin²φ)^q, where that is
positive. If 2π times the separation is k, with parts z along the axis and ρ towards φ = ψ, the
Jacobi-Anger expansion separates the two angles:

    K = Σ_m j^m P_m H_m cos mψ / 4π,  over all whole m,
    P_m = ∫ (cos²g - sin²φ)^q cos mφ dφ,  across the lune,
    H_m = ∫ sin^(2q+1) θ J_m(ρ sin θ) cos(z cos θ) dθ.

Both obey recurrences in m for any q, so a pair costs some 25 operations for each of about k + |z|
orders, and no special function. The even orders give the real part, and the odd ones the imaginary.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._backend import Array
from ..._kernels.portable import Doubles, Strip, fetch, larger, largest, sqrt, total, zero_strip
from ..._kernels.strip_vectors import Vectors, at_least, cross, difference, dot, magnitude
from .angle_tables import half_angle, interpolated, place_in, polynomials, sampled_angles

_CELLS = 256  # in the tables of the first P_m
_LEAST_RHO = 1e-5  # radians; the recurrence divides by ρ, and K changes only by its square
_LEAST_NORM = 1e-13  # of the sum or cross product of two normals; below it, any axis will do
_MOST_GROWTH = 230.0  # nepers, between rescalings of a recurrence: 1e100, so that squares fit


class LuneTables(NamedTuple):
    """All that depends on the exponent alone."""

    q: float
    p0: Doubles  # P_0 / 4π, to be `interpolated`
    p1: Doubles
    p2: Doubles
    orders: Doubles  # an `Order` for each m


class Order(NamedTuple):
    """The coefficients that step m of each recurrence needs."""

    square: float  # m²
    one: float  # 2(m + 1), and so on
    two: float
    three: float
    carry: float  # of the equation for h_3, at order m + 4
    gain: float
    of_h2: float
    alpha: float  # in P_(m+2) = α_m cos 2γ P_m - β_m P_(m-2), with γ = π/2 - g
    beta_above: float  # β_(m+2)
    share: float  # of J_m(k) in the first of the `_meridian` integrals
    next_share: float  # and in the second


class Lune(NamedTuple):
    """The pairs of a strip, each in its own axes."""

    cos_width: Strip  # cos 2γ
    rho: Strip
    k: Strip
    cos_psi: Strip
    last: int  # an even order beyond which no H_m matters
    run: int  # an even number of orders over which no recurrence can overflow


class Meridian(NamedTuple):
    """∫ sin^n θ exp(j(ρ sin θ + z cos θ)) dθ, for n = 2q + 1 and for the next n."""

    real: Strip
    imag: Strip
    next_real: Strip
    next_imag: Strip


def mutual_power(tables: LuneTables, a: Vectors, b: Vectors, k: Vectors) -> tuple[Strip, Strip]:
    """The real and imaginary parts of K, for unit normals `a` and `b`."""
    cos_g, sin_g = half_angle(a, b)
    middle = Vectors(a.x + b.x, a.y + b.y, a.z + b.z)
    x = dot(k, middle) / at_least(2.0 * cos_g, _LEAST_NORM)
    z = dot(k, cross(middle, difference(a, b))) / at_least(4.0 * cos_g * sin_g, _LEAST_NORM)
    rho = sqrt(larger(dot(k, k) - z * z, at_least(x * x, _LEAST_RHO * _LEAST_RHO)))
    length = sqrt(rho * rho + z * z)
    last = last_order(largest(length + magnitude(z)))
    run = 2 * int(0.5 * _MOST_GROWTH / math.log(2.0 + 2 * last * total(1.0 / rho)))
    lune = Lune(sin_g * sin_g - cos_g * cos_g, rho, length, x / rho, last, run)

    place = place_in(_CELLS, cos_g, sin_g)
    p0, p2 = interpolated(tables.p0, place), interpolated(tables.p2, place)
    p1 = interpolated(tables.p1, place)
    known = _meridian(tables, lune)
    real = _series(tables, lune, 0, p0, p2, known.real, 0.0 - known.next_imag)
    p1_below = p1 * ((tables.q + 0.5) / (tables.q + 1.5))
    return real, _series(tables, lune, 1, p1, p1_below, known.imag, known.next_real)


def _series(
    tables: LuneTables, lune: Lune, odd: int, p: Strip, below: Strip, mass: Strip, inertia: Strip
) -> Strip:
    """The sum of the even or of the odd orders. `p` is the lowest P_m, and `below` is -β_m P_(m-2).

    Let h_i be H with sin^-i θ / ρ^i in its integrand. Bessel's recurrence gives each from the next:
    h_i(m - 1) + h_i(m + 1) = 2m h_(i+1)(m). With n = 2q, integration by parts closes the chain:

        (m + n)(m + n - 2) h_3(m - 1) + (m - n)(m - n + 2) h_3(m + 1) = 2m [
            (1 + (m + n)(m + n - 1) / ρ²) h_2(m) - (2n - 1) h_1(m + 1) / ρ² - k² h_0(m) / ρ⁴]

    H is the solution that falls fastest with m, so a run downwards from any start settles on a
    multiple of it (Miller's method). Two known sums fix that multiple, as either may vanish:
    `mass` is Σ j^m H_m, and `inertia` is Σ j^m m² H_m / ρ. The signs of j^m are kept in the h_i,
    and P enters by Clenshaw's rule, as y.
    """
    inverse = 1.0 / (lune.rho * lune.rho)
    of_h1, of_h0 = (4 * tables.q - 1) * inverse, lune.k * lune.k * inverse * inverse
    turn = 4.0 * lune.cos_psi * lune.cos_psi - 2.0
    cos, cos_above = _chebyshev(lune.cos_psi, lune.last + odd)
    cos_above = 2.0 * lune.cos_psi * cos_above - cos

    h0 = h1 = h3 = h0_above = h1_above = y = y_above = level = moment = zero_strip()
    h2 = h0 + 1.0
    for first in range(lune.last + odd, -1, -lune.run):
        by = 1.0 / at_least(magnitude(h0), 1.0)
        h0, h1, h2, h3, level, moment = h0 * by, h1 * by, h2 * by, h3 * by, level * by, moment * by
        h0_above, h1_above, y, y_above = h0_above * by, h1_above * by, y * by, y_above * by
        for m in range(first, max(first - lune.run, -1), -2):
            step = fetch(tables.orders, m, Order)
            h3 = step.carry * h3 - step.gain * (of_h1 * h1_above + of_h0 * h0_above)
            h3 = h3 - (step.gain + step.of_h2 * inverse) * h2
            h2 = h2 + step.three * h3
            h1, h1_above = h1 + step.two * h2, h1
            h0, h0_above = h0 + step.one * h1, h0

            level, moment = level + h0, moment + step.square * h0
            y, y_above = h0 * cos - step.beta_above * y_above + step.alpha * lune.cos_width * y, y
            cos, cos_above = turn * cos - cos_above, cos

    if odd == 0:  # the other orders each stand for two
        level, y = level - 0.5 * h0, y - 0.5 * h0
    moment = moment / lune.rho
    scale = (mass * level + inertia * moment) / (level * level + moment * moment)
    return scale * (p * y + below * y_above)


def _meridian(tables: LuneTables, lune: Lune) -> Meridian:
    """By Jacobi-Anger about the direction of k, with J_m(k) from Miller's method."""
    inverse, last = 1.0 / lune.k, last_order(largest(lune.k))
    turn = 2.0 * lune.rho * inverse
    cos_even, cos_odd = _chebyshev(0.5 * turn, last)
    real = imag = next_real = next_imag = level = odd = zero_strip()
    even = odd + 1.0
    for first in range(last, 0, -lune.run):
        by = 1.0 / at_least(magnitude(even), 1.0)
        even, odd, level = even * by, odd * by, level * by
        real, imag, next_real, next_imag = real * by, imag * by, next_real * by, next_imag * by
        for m in range(first, max(first - lune.run, 0), -2):
            step, term, level = fetch(tables.orders, m, Order), even * cos_even, level + even
            real, next_real = real + step.share * term, next_real + step.next_share * term

            step = fetch(tables.orders, m - 1, Order)
            odd, cos_odd = step.one * inverse * even - odd, turn * cos_even - cos_odd
            term = odd * cos_odd
            imag, next_imag = imag + step.share * term, next_imag + step.next_share * term
            even, cos_even = (step.one - 2) * inverse * odd - even, turn * cos_odd - cos_even

    step, half = fetch(tables.orders, 0, Order), 0.5 * even
    by = 1.0 / (level + half)  # J_0 + 2 J_2 + 2 J_4 + ... = 1
    real, next_real = real + step.share * half, next_real + step.next_share * half
    return Meridian(real * by, imag * by, next_real * by, next_imag * by)


def last_order(x: float) -> int:
    """An even order beyond which J_m(x) is under about 1e-11."""
    return 2 * int(0.5 * x + 4 * math.pow(x, 1 / 3) + 3)


def _chebyshev(cos: Strip, n: int) -> tuple[Strip, Strip]:
    """cos nx and cos (n + 1)x, by doubling."""
    low, high, bit = zero_strip() + 1.0, cos, 1
    for _ in range(62):
        if bit > n:
            break
        bit *= 2
    for _ in range(62):
        between, bit = 2.0 * low * high - cos, bit // 2
        if bit == 0:
            break
        if n >= bit:
            low, high, n = between, 2.0 * high * high - 1.0, n - bit
        else:
            low, high = 2.0 * low * low - 1.0, between
    return low, high


# The tables, which are made on the host


def lune_tables(q: float, diameter: float) -> LuneTables:
    """For pairs at most `diameter` wavelengths apart."""
    n = 2 * q
    m: Array = np.arange(last_order(4 * np.pi * diameter + 1) + 2.0)
    r = m + 4  # the order at which the chain is closed
    gain, signs = 2 * r / ((r + n) * (r + n - 2)), (-1) ** (m // 2)
    columns = Order(
        square=m * m,
        one=2 * (m + 1),
        two=2 * (m + 2),
        three=2 * (m + 3),
        carry=gain * (r - n) * (r - n + 2) / (2 * r),
        gain=gain,
        of_h2=gain * (r + n) * (r + n - 1),
        alpha=2 * m / (m + 2 + n),
        beta_above=(m - n) / (m + 4 + n),
        share=signs * _cosine_harmonics(n + 1, m.size),
        next_share=signs * _cosine_harmonics(n + 2, m.size),
    )
    p0, p1, p2 = _first_harmonics(q)
    return LuneTables(q, p0, p1, p2, np.stack(columns, axis=1))


def _cosine_harmonics(n: float, count: int) -> Array:
    """∫ cos^n t cos mt dt from -π/2 to π/2, for an even `count` of orders m."""
    from scipy.special import beta

    m = np.arange(count - 2).reshape(-1, 2)
    first = beta(0.5, [(n + 1) / 2, n / 2 + 1])
    return np.vstack([first, (n - m) / (n + m + 2)]).cumprod(axis=0).ravel()


@lru_cache(8)
def _first_harmonics(q: float) -> Array:
    """P_0 to P_2. With sin φ = cos g tanh x, the trapezoid rule converges fast for every g."""
    g, step = sampled_angles(_CELLS)[..., None], 0.3 / math.sqrt(q + 1)
    x = (np.arange(100) + 0.5) * step
    root = np.cos(g) / np.cosh(x)  # of cos²g - sin²φ
    shares = root ** (2 * q + 1) / np.cosh(x) * (step / (2 * np.pi))
    cos = np.hypot(np.sin(g), root)
    return polynomials(np.stack([shares / cos, shares, shares * (2 * cos - 1 / cos)]).sum(axis=-1))
