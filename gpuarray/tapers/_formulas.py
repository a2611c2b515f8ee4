"""Functions that several tapers, and the theory, are written in."""

import math
from typing import Any

from .._backend import Array

NEPERS_PER_DB = math.log(10) / 20


def acosh_ratio(xp: Any, level_db: Array) -> Array:
    """acosh(R), R = 10^(level/20), with neither overflow nor loss near 0 dB."""
    log_ratio = level_db * NEPERS_PER_DB
    return log_ratio + xp.log1p(xp.sqrt(-xp.expm1(-2.0 * log_ratio)))


def dirichlet(xp: Any, n: Array, turns: Array) -> Array:
    """sin(n π t) / sin(π t), with its limits at whole t."""
    whole = xp.rint(turns)
    rest = turns - whole
    return parity(xp, whole * (n - 1.0)) * n * xp.sinc(n * rest) / xp.sinc(rest)


def parity(xp: Any, whole: Array) -> Array:
    """Return (-1)^whole."""
    return 1.0 - 2.0 * (whole - 2.0 * xp.floor(0.5 * whole))


def chebyshev_t(xp: Any, degree: Array, z: Array, excess: Array) -> Array:
    """T_degree(z), given `excess` = z² - 1 too.

    A long array's main beam has z within rounding of 1, so the caller finds z² - 1 in a way that
    does not cancel.
    """
    outside = xp.arcsinh(xp.sqrt(xp.maximum(excess, 0.0)))
    inside = xp.arctan2(xp.sqrt(xp.maximum(-excess, 0.0)), xp.abs(z))
    # One of the two angles is zero, so one of the two factors is 1.
    value = xp.cosh(degree * outside) * xp.cos(degree * inside)
    return xp.where(z < 0.0, parity(xp, degree) * value, value)


def quadrant(xp: Any, n: int) -> Array:
    """Evenly spaced u = ψ/2 in (0, π/2), enough to fix a symmetric array of up to n."""
    count = max((n + 1) // 2, 1)
    return (xp.arange(count, dtype=float) + 0.5) * (0.5 * math.pi / count)


def cosine_transform(xp: Any, n: Array, k: Array, u: Array) -> Array:
    """The matrix that takes AF = Σ w_k cos((n - 1 - 2k) u), on the `quadrant`, to w_k."""
    return xp.cos(u[:, None] * (n - 1.0 - 2.0 * k)) / u.size
