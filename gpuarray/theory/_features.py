"""Where a uniform line has its nulls and lobes: θ = acos((ψ − β) / kd).

Lists have shape ``(*batch, K)``, ascend, and end in NaN where a design has fewer than K.
"""

import math
from typing import Any, get_args

from .._backend import Array, Backend, count_true, take_along_last
from .._core import checks
from .._core.design import evaluate, largest
from ..tapers._formulas import dirichlet
from ._common import ON_AXIS, Form, TwoForms, angle_deg, evaluate_form, for_arrays

SINC_HALF_POWER = 1.3915573782515103
"""The x at which sin(x)/x = 1/√2."""

SINC_SIDE_LOBE = 4.493409457909064
"""The x at which sin(x)/x has its first side lobe."""

_NEVER = 2.0**40  # a period too long to recur
_MOST_ANGLES = 10**7  # in the list of one design


def null_angles_deg(
    n: Any, spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """Every null of a uniform line: ψ = 2πm/N, with m no multiple of N. Exact.

    For a pair, these are the odd multiples of π.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.null_angles_deg(4).round(2))
    [  0.  60. 120. 180.]
    """

    def formula(be: Backend, n: Array, d: Array, beta: Array) -> Array:
        m = _candidates(be, n, d, beta, period=n, first=1.0, kept=n - 1.0)
        return _in_view(be.xp, m / n[..., None], d, beta)

    return evaluate(
        formula, backend, steps=70, length=_lobes_in_view, n=n, spacing=spacing, beta_deg=beta_deg
    )


def maximum_angles_deg(
    spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """The main beam and the grating lobes together: ψ = 2πm. Exact for any positive taper.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.maximum_angles_deg(1.0))
    [  0.  90. 180.]
    """

    def formula(be: Backend, d: Array, beta: Array) -> Array:
        one = be.xp.ones(())
        m = _candidates(be, one, d, beta, period=one, first=0.0, kept=one)
        return _in_view(be.xp, m, d, beta)

    return evaluate(
        formula, backend, steps=70, length=_beams_in_view, spacing=spacing, beta_deg=beta_deg
    )


def main_beam_deg(spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None) -> Array:
    """The maximum at ψ = 0, acos(−β/kd). Exact; NaN if it is outside real space.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.main_beam_deg(beta_deg=-90).round(9))
    60.0
    """
    return evaluate(
        lambda be, d, beta: angle_deg(be.xp, -beta / (360.0 * d)),
        backend,
        spacing=spacing,
        beta_deg=beta_deg,
    )


def grating_lobe_angles_deg(
    spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """The maxima other than ψ = 0: cos θ = cos θ0 ± m/d. Exact for any positive taper.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.grating_lobe_angles_deg(2.0).round(9))
    [  0.  60. 120. 180.]
    """

    def formula(be: Backend, d: Array, beta: Array) -> Array:
        one = be.xp.ones(())
        m = _candidates(be, one, d, beta, period=_NEVER * one, first=1.0, kept=(_NEVER - 1.0) * one)
        return _in_view(be.xp, m, d, beta)

    return evaluate(
        formula, backend, steps=70, length=_beams_in_view, spacing=spacing, beta_deg=beta_deg
    )


def half_power_angles_deg(
    n: Any,
    spacing: Any = 0.5,
    *,
    beta_deg: Any = 0,
    form: Form = "exact",
    backend: str | None = None,
) -> Array:
    """The two θ at which a uniform line's |AF| is N/√2, ``(*batch, 2)``; NaN beyond the axis.

    "exact" solves for them. "approximate" is ψ = ±2.782/N, for large N. "crude" also takes
    θ = π/2 − (ψ − β)/kd, near broadside with Nd ≫ 1.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.half_power_angles_deg(10).round(2))
    [84.9 95.1]
    """

    def formula(be: Backend, n: Array, d: Array, beta: Array) -> Array:
        xp = be.xp
        x = half_power_x(xp, n) if form == "exact" else for_arrays(xp, n, 2.782 / 2)
        turns = (x / (math.pi * n))[..., None] * be.asarray([1.0, -1.0])
        cosine = (turns - beta[..., None] / 360.0) / d[..., None]
        if form == "crude":
            return xp.where(xp.abs(cosine) <= 1.0, 90.0 - xp.degrees(cosine), math.nan)
        return angle_deg(xp, cosine)

    return evaluate_form(
        formula, form, Form, backend, steps=100, n=n, spacing=spacing, beta_deg=beta_deg
    )


def side_lobe_angles_deg(
    n: Any,
    spacing: Any = 0.5,
    *,
    beta_deg: Any = 0,
    form: TwoForms = "exact",
    backend: str | None = None,
) -> Array:
    """The peaks of a uniform line's side lobes. A lobe that the axis cuts short is not listed.

    "exact" solves tan(Nψ/2) = N tan(ψ/2). "approximate" is ψ = ±(2s + 1)π/N, half-way between the
    nulls, for large N.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.side_lobe_angles_deg(5).round(2))
    [  0.    54.52 125.48 180.  ]
    """
    checks.choice("form", form, get_args(TwoForms))

    def formula(be: Backend, n: Array, d: Array, beta: Array) -> Array:
        s = _candidates(be, n, d, beta, period=n, first=1.0, kept=n - 2.0)
        x = _lobe_x(be.xp, n[..., None], s) if form == "exact" else math.pi * (s + 0.5)
        return _in_view(be.xp, x / (math.pi * n[..., None]), d, beta)

    return evaluate(
        formula,
        backend,
        steps=190 if form == "exact" else 70,
        length=_lobes_in_view,
        n=n,
        spacing=spacing,
        beta_deg=beta_deg,
    )


def first_side_lobe_db(n: Any, *, form: Form = "exact", backend: str | None = None) -> Array:
    """The level of a uniform line's first side lobe; −inf for one or two elements, which have none.

    "exact" is for this N. For large N, "approximate" is the peak of sin(x)/x, −13.26 dB, and
    "crude" is its value at x = 3π/2, −13.46 dB.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.first_side_lobe_db(10).round(2))
    -12.97
    """

    def formula(be: Backend, n: Array) -> Array:
        xp, count = be.xp, be.xp.maximum(n, 3.0)
        if form == "exact":
            field = dirichlet(xp, count, _lobe_x(xp, count, 1.0) / (math.pi * count)) / count
        else:
            x = SINC_SIDE_LOBE if form == "approximate" else 1.5 * math.pi
            field = xp.full(n.shape, math.sin(x) / x)
        return xp.where(n > 2.0, 20.0 * xp.log10(xp.abs(field)), -math.inf)

    return evaluate_form(formula, form, Form, backend, steps=100, n=n)


def half_power_x(xp: Any, n: Array, *, hansen_woodyard: bool = False) -> Array:
    """The x = Nψ/2 at which the power is half that at x = 0, or at Hansen and Woodyard's π/2."""
    count = xp.maximum(n, 2.0)
    peak, x = (1.0 / xp.sin(0.5 * math.pi / count), 2.01) if hansen_woodyard else (count, 1.39)
    for _ in range(5):  # Newton's method, from the root for large N
        sine, cosine = xp.sin(x / count), xp.cos(x / count)
        field = xp.sin(x) / sine
        x = x - (field - peak * math.sqrt(0.5)) * sine / (xp.cos(x) - field * cosine / count)
    return for_arrays(xp, n, x)


def _lobe_x(xp: Any, n: Array, s: Any) -> Array:
    """The x = Nψ/2 of the peak between nulls s and s + 1."""
    x = math.pi * (s + 0.5)
    for _ in range(12):  # each step gains a factor of 20 or more
        sine, cosine = xp.sin(x / n), xp.cos(x / n)
        x = math.pi * (s + 0.5) - xp.arctan(cosine / (n * sine))
    return x


def _beams_in_view(d: Array, *_: Array) -> float:
    """A bound on the maxima at ψ = 2πm, with one to spare each side."""
    return 2.0 * largest(d) + 3.0


def _lobes_in_view(n: Array, d: Array, *_: Array) -> float:
    """The same for the lobes between nulls."""
    return 2.0 * largest(n) * largest(d) + 3.0


def _candidates(
    be: Backend, n: Array, d: Array, beta: Array, *, period: Array, first: float, kept: Array
) -> Array:
    """Whole numbers m, descending, that cover Nψ/2π in real space with one to spare each side.

    Of every `period` numbers, only `kept` count, from `first` up. If none does, the row is NaN.
    """
    xp, run = be.xp, be.xp.maximum(kept, 1.0)

    def rank(m: Array) -> Array:
        cycles = xp.floor(m / period)
        return cycles * run + xp.minimum(xp.floor(m) - cycles * period - first + 1.0, run)

    highest, lowest = rank(n * (beta / 360.0 + d)), rank(n * (beta / 360.0 - d))
    most = largest(highest - lowest)
    checks.storable("the list for this n and spacing", most, "angles", _MOST_ANGLES, 8)
    length = int(most) + 2
    be.require((*highest.shape, length), float)
    place = highest[..., None] - xp.arange(length, dtype=float)
    cycles = xp.floor(place / run[..., None])
    m = cycles * (period - run)[..., None] + place + first
    return xp.where(kept[..., None] > 0.0, m, math.nan)


def _in_view(xp: Any, turns: Array, d: Array, beta: Array) -> Array:
    """The list of the angles in real space, from descending values of ψ/2π."""
    cosine = (turns - beta[..., None] / 360.0) / d[..., None]
    theta = angle_deg(xp, cosine)
    seen = count_true(~xp.isnan(theta), -1)[..., None]
    place = xp.arange(int(largest(seen)))
    source = count_true(cosine > 1.0 + ON_AXIS, -1)[..., None] + place
    listed = take_along_last(theta, xp.minimum(source, theta.shape[-1] - 1))
    return xp.where(place < seen, listed, math.nan)
