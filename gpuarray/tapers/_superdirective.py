"""Chebyshev designs that hide large lobes outside real space, to narrow the beam."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, take_along_last, warn
from .._core import bad_value, checks, named, option
from .._core.design import first
from ._assemble import Normalize, assemble, check_options
from ._chebyshev import dolph
from ._formulas import NEPERS_PER_DB, acosh_ratio, chebyshev_t, quadrant
from ._job import Cost, TaperJob
from ._level import require_finite

_LARGEST_GROWTH = 690.0  # its cosh is near the largest double
_HALF_WAVE = 0.5 - 1e-9  # a spacing such as 0.015 m over 0.03 m may be rounded down
_ALLOWED_NOISE = 0.03  # of a side lobe's field: a quarter of what raises it by 1 dB
_RIBLET_COST = Cost(launches=125, design_ns=400, weight_ns=35, basis_ns=20)
_END_FIRE_COST = Cost(launches=80, design_ns=400, weight_ns=60, basis_ns=200, weight_bytes=80)


def riblet(
    n: Any,
    sll_db: Any,
    spacing: Any,
    *,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.float64,
    backend: str | None = None,
) -> Array:
    """Riblet's taper: the narrowest broadside beam at under half-wave spacing.

    Dolph's design leaves some of its ripples outside real space there. Riblet's,
    AF ∝ T_((N-1)/2)(a cos ψ + b), fits them all in, with a side lobe on the axis. The weights
    soon alternate in sign and grow sensitive to errors. From half a wavelength up it is Dolph's.

    Parameters
    ----------
    n
        Number of elements. It must be odd where the spacing is under 0.5.
    sll_db
        Side-lobe level, of either sign.
    spacing
        In wavelengths.
    normalize, dtype, backend
        See `gpuarray.tapers`.

    Warns
    -----
    UserWarning
        If rounding the weights, or a grating lobe, spoils the level.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.tapers.riblet(5, -20, spacing=0.25).round(3)
    array([ 0.459, -0.549,  1.   , -0.549,  0.459])
    """
    check_options(normalize, dtype)

    def formula(be: Backend, count: Array, level: Array, d: Array) -> Array:
        xp = be.xp
        if even := first((xp.floor(0.5 * count) == 0.5 * count) & (d < _HALF_WAVE), count, d):
            raise bad_value(
                f"n is {even[0]:.0f}, but at {option('spacing', even[1], 'g')} Riblet's design "
                "needs an odd count; use one element more or fewer, or chebyshev"
            )
        growth, m = acosh_ratio(xp, level), xp.maximum(count - 1.0, 1.0)
        z0 = xp.cosh(growth / m)
        hidden = m * xp.arcsinh(z0 / xp.tan(math.pi * xp.minimum(d, 0.5)))
        _check_rounding(xp, hidden, growth, count, d, dtype)
        _check_grating_lobe(xp, z0, d, count, d, limit=1.0)

        def half(n: Array, k: Array, growth: Array, spacing: Array) -> Array:
            from scipy.fft import next_fast_len

            # AF = T_M(y), with y² = z0² (1 - sin²u / sin²(π d)) and u = ψ/2.
            m, u = xp.maximum(n - 1.0, 1.0), quadrant(xp, 2 * next_fast_len(k.shape[-1], real=True))
            fall = xp.cosh(growth / m) * xp.sin(u) / xp.sin(math.pi * xp.minimum(spacing, 0.5))
            square = xp.square(xp.cosh(growth / m)) - fall * fall
            excess = xp.square(xp.sinh(growth / m)) - fall * fall
            field = chebyshev_t(xp, n - 1.0, xp.sqrt(xp.maximum(square, 0.0)), excess)
            # Outside real space y is imaginary, and M is even: T_M(j x) = T_M(0) cosh(M asinh x).
            field *= xp.cosh((n - 1.0) * xp.arcsinh(xp.sqrt(xp.maximum(-square, 0.0))))
            # This is `cosine_transform`, by an FFT: u is half a step off the FFT's own samples.
            harmonic = n - 1.0 - 2.0 * k
            sums = take_along_last(be.rfft(field, 4 * u.size), harmonic.astype(np.int64))
            return (sums * xp.exp(harmonic * (-0.25j * math.pi / u.size))).real

        weights = assemble(be, half, count, growth, d, normalize=normalize, dtype=dtype)
        if normalize == "edge":
            require_finite(be, weights, count, level)
        return weights

    return TaperJob(n=n, sll_db=sll_db, spacing=spacing).run(formula, _RIBLET_COST, backend, dtype)


def end_fire_chebyshev(
    n: Any,
    sll_db: Any,
    spacing: Any,
    *,
    backward: bool = False,
    normalize: Normalize = "peak",
    dtype: DTypeLike = np.complex128,
    backend: str | None = None,
) -> Array:
    """DuHamel's equal-ripple end-fire weights, phases included.

    AF ∝ T_(N-1)(p cos u + q sin u), u = π d cos θ, with p and q such that the argument runs from
    Dolph's z0 at θ = 0 to -1 at 180°. That is a Dolph taper for a far lower level, steered beyond
    end-fire; it holds for even counts too. Close spacings make it sensitive to errors.

    Parameters
    ----------
    n
        Number of elements.
    sll_db
        Side-lobe level, of either sign.
    spacing
        In wavelengths, up to half of `gpuarray.theory.dolph_max_spacing`. Beyond that the back
        lobe rises, and the result is Dolph's taper with ordinary end-fire phases.
    backward
        Fire towards the first element instead of the last.
    normalize, backend
        See `gpuarray.tapers`. The magnitudes are what is normalised.
    dtype
        ``np.complex64`` rounds the result.

    Warns
    -----
    UserWarning
        If rounding the weights, or the back lobe, spoils the level.

    Examples
    --------
    >>> import gpuarray as ga
    >>> weights = ga.tapers.end_fire_chebyshev(9, -20, spacing=0.25)
    >>> field = abs(ga.array_factor(ga.linear_array(9, 0.25), weights, ga.angles([0, 180])))
    >>> print(round(field[0] / field[1], 6))
    10.0
    """
    dtype = checks.precision(dtype, np.complex128)
    check_options(normalize, float)

    @np.errstate(over="ignore")
    def formula(be: Backend, count: Array, level: Array, d: Array) -> Array:
        xp = be.xp
        growth, m = acosh_ratio(xp, level), xp.maximum(count - 1.0, 1.0)
        a = growth / m
        # At the widest spacing, tan(π d) = coth(a/2), the design is ordinary end-fire.
        edge = xp.minimum(math.pi * d, xp.arctan2(1.0, xp.tanh(0.5 * a)))
        p = xp.square(xp.sinh(0.5 * a)) / xp.cos(edge)
        q = xp.square(xp.cosh(0.5 * a)) / xp.sin(edge)
        # p² + q² - 1, written as a sum of squares.
        beyond = q * xp.cos(edge) - p * xp.sin(edge)
        hidden = m * xp.arcsinh(xp.hypot(xp.sinh(a), beyond))
        _check_rounding(xp, hidden, growth, count, d, dtype)
        _check_grating_lobe(xp, xp.cosh(a), 2.0 * d, count, d, limit=0.5)
        amplitudes = dolph(be, count, hidden, normalize, float)
        step = 2.0 * (xp.arctan2(q, p) + math.pi * d - edge) * (1.0 if backward else -1.0)
        offsets = xp.arange(amplitudes.shape[-1], dtype=float) - 0.5 * (count[..., None] - 1.0)
        weights = (amplitudes * xp.exp(1j * (step[..., None] * offsets))).astype(dtype)
        if normalize == "edge":
            require_finite(be, weights, count, level)
        return weights

    return TaperJob(n=n, sll_db=sll_db, spacing=spacing).run(
        formula, _END_FIRE_COST, backend, dtype
    )


def _check_rounding(
    xp: Any, hidden: Array, growth: Array, n: Array, spacing: Array, dtype: Any
) -> None:
    """Speak up if the side lobes, at 1, are lost beside a hidden lobe of cosh(`hidden`)."""
    hidden = xp.where(n > 1.0, xp.maximum(hidden, growth), 0.0)
    advice = "use fewer elements, a wider spacing or a higher side-lobe level"
    if found := first(hidden > _LARGEST_GROWTH, n, spacing):
        raise ValueError(
            f"{option('n', found[0], '.0f')} at {option('spacing', found[1], 'g')} is so "
            f"superdirective that its weights overflow; {advice}"
        )
    # Measured: the weights' own rounding, and that of a plain sum of their pattern in double.
    error = float(np.finfo(dtype).eps) / 4 + (n + hidden) * (np.finfo(float).eps / 8)
    lobe = xp.cosh(hidden)
    if found := first(lobe * error > _ALLOWED_NOISE, n, spacing, lobe, error / xp.cosh(growth)):
        count, d, height, share = found
        advice += ", or double precision" * (np.finfo(dtype).bits == 32)
        noise = height * share  # against the beam
        effect = (
            f"may raise the side lobes, by adding noise at {math.log(noise) / NEPERS_PER_DB:.0f} dB"
            if noise < 1
            else "may leave a pattern that is only noise, with side lobes of 0 dB"
        )
        warn(
            f"{option('n', count, '.0f')} at {option('spacing', d, 'g')} needs weights good to one "
            f"part in {height / _ALLOWED_NOISE:.0e}, so rounding {effect}; {advice}"
        )


def _check_grating_lobe(
    xp: Any, z0: Array, span: Array, n: Array, spacing: Array, *, limit: float
) -> None:
    """Warn if u = π `span` enters the next main lobe, which peaks in view at spacing `limit`."""
    widest = 1.0 - xp.arccos(1.0 / z0) / math.pi
    if found := first((span > widest + 1e-12) & (n > 1.0), n, spacing, limit * widest):
        warn(
            f"with {option('n', found[0], '.0f')} and {option('spacing', found[1], 'g')} a lobe on "
            f"the axis rises above {named('sll_db')}; a spacing of at most "
            f"{math.floor(1e4 * found[2]) / 1e4} would do"
        )
