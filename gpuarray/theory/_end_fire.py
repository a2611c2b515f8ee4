"""Uniform lines that fire along their axis: ordinary, and after Hansen and Woodyard."""

import math
from typing import Any

from .._backend import Array, Backend
from .._core.design import evaluate, longest
from ._common import Form, TwoForms, angle_deg, evaluate_form, for_arrays
from ._features import half_power_x
from ._uniform import mean_power


def end_fire_phase_deg(
    spacing: Any = 0.25, *, backward: bool = False, backend: str | None = None
) -> Array:
    """The phase step for a beam at 0°, β = −kd, or if `backward` at 180°, +kd. Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.end_fire_phase_deg(0.25))
    -90.0
    """
    return evaluate(lambda be, d: (360.0 if backward else -360.0) * d, backend, spacing=spacing)


def end_fire_fnbw_deg(
    n: Any, spacing: Any = 0.25, *, form: TwoForms = "exact", backend: str | None = None
) -> Array:
    """The width between the first nulls at ordinary end-fire.

    "exact" is 2 acos(1 − 1/Nd). "approximate" is 2 √(2/Nd), for Nd ≫ 1.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.end_fire_fnbw_deg(10).round(1))
    106.3
    """

    def formula(be: Backend, n: Array, d: Array) -> Array:
        xp, fall = be.xp, for_arrays(be.xp, n, 1.0 / (n * d))
        if form == "exact":
            return 2.0 * angle_deg(xp, 1.0 - fall)
        return xp.degrees(2.0 * xp.sqrt(2.0 * fall))

    return evaluate_form(formula, form, TwoForms, backend, n=n, spacing=spacing)


def end_fire_hpbw_deg(
    n: Any, spacing: Any = 0.25, *, form: TwoForms = "exact", backend: str | None = None
) -> Array:
    """The half-power width at ordinary end-fire.

    "exact" solves for it. "approximate" is 2 acos(1 − 1.391/πNd), for large N.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.end_fire_hpbw_deg(10).round(2))
    69.42
    """

    def formula(be: Backend, n: Array, d: Array) -> Array:
        xp = be.xp
        x = half_power_x(xp, n) if form == "exact" else for_arrays(xp, n, 1.391)
        return 2.0 * angle_deg(xp, 1.0 - x / (math.pi * n * d))

    return evaluate_form(formula, form, TwoForms, backend, steps=100, n=n, spacing=spacing)


def end_fire_directivity(
    n: Any, spacing: Any = 0.25, *, form: Form = "exact", backend: str | None = None
) -> Array:
    """The directivity at ordinary end-fire.

    "exact" is `uniform_directivity`. For Nd ≫ 1, "approximate" is 4Nd = 4(1 + L/d)d, from a mean
    intensity of π/2Nkd, and "crude" is 4L. Both need d < 0.5, where a second beam halves it.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.end_fire_directivity(10, 0.2).round(3))
    8.083
    """

    def formula(be: Backend, n: Array, d: Array) -> Array:
        if form == "exact":
            return n * n / mean_power(be, n, d, d)
        return 4.0 * (n if form == "approximate" else n - 1.0) * d

    return evaluate_form(formula, form, Form, backend, length=longest, n=n, spacing=spacing)


def hansen_woodyard_phase_deg(
    n: Any,
    spacing: Any = 0.25,
    *,
    excess_rad: Any = math.pi,
    backward: bool = False,
    backend: str | None = None,
) -> Array:
    """The phase step β = −(kd + `excess_rad`/N), negated if `backward`.

    It nearly maximises the directivity for large N. An excess of 2.92 serves as well as π.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.hansen_woodyard_phase_deg(10).round(9))
    -108.0
    """

    def formula(be: Backend, n: Array, d: Array, excess: Array) -> Array:
        beta = 360.0 * d + be.xp.degrees(excess) / n
        return beta if backward else -beta

    return evaluate(formula, backend, n=n, spacing=spacing, excess_rad=excess_rad)


def hansen_woodyard_spacing(n: Any, *, backend: str | None = None) -> Array:
    """The spacing (N − 1)/4N that the design is meant for. It puts ψ = −π exactly at 180°.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.hansen_woodyard_spacing(10))
    0.225
    """
    return evaluate(lambda be, n: (n - 1.0) / (4.0 * n), backend, n=n)


def hansen_woodyard_peak(n: Any, *, backend: str | None = None) -> Array:
    """|AF| on the axis, 1/sin(π/2N), which is less than N. Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.hansen_woodyard_peak(10).round(3))
    6.392
    """
    return evaluate(lambda be, n: _peak(be.xp, n), backend, n=n)


def hansen_woodyard_fnbw_deg(n: Any, spacing: Any = 0.25, *, backend: str | None = None) -> Array:
    """The width between the first nulls, 2 acos(1 − 1/2Nd). Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.hansen_woodyard_fnbw_deg(10).round(2))
    73.74
    """
    return evaluate(
        lambda be, n, d: for_arrays(be.xp, n, 2.0 * angle_deg(be.xp, 1.0 - 0.5 / (n * d))),
        backend,
        n=n,
        spacing=spacing,
    )


def hansen_woodyard_hpbw_deg(
    n: Any, spacing: Any = 0.25, *, form: TwoForms = "exact", backend: str | None = None
) -> Array:
    """The half-power width of the beam on the axis.

    "exact" solves for it. "approximate" is 2 acos(1 − 0.1398/Nd), for large N.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.hansen_woodyard_hpbw_deg(10).round(2))
    38.64
    """

    def formula(be: Backend, n: Array, d: Array) -> Array:
        xp = be.xp
        if form == "exact":
            fall = half_power_x(xp, n, hansen_woodyard=True) / math.pi - 0.5
        else:
            fall = for_arrays(xp, n, 0.1398)
        return 2.0 * angle_deg(xp, 1.0 - fall / (n * d))

    return evaluate_form(formula, form, TwoForms, backend, steps=100, n=n, spacing=spacing)


def hansen_woodyard_directivity(
    n: Any, spacing: Any = 0.25, *, form: Form = "exact", backend: str | None = None
) -> Array:
    """The directivity on the axis.

    "exact" is `uniform_directivity`. For large N and d near 0.25, "approximate" is 1.805 × 4Nd,
    and "crude" is 1.805 × 4L.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.hansen_woodyard_directivity(10).round(2))
    17.79
    """

    def formula(be: Backend, n: Array, d: Array) -> Array:
        if form == "exact":
            return be.xp.square(_peak(be.xp, n)) / mean_power(be, n, d, d + 0.5 / n)
        return 1.805 * 4.0 * (n if form == "approximate" else n - 1.0) * d

    return evaluate_form(formula, form, Form, backend, length=longest, n=n, spacing=spacing)


def _peak(xp: Any, n: Array) -> Array:
    return 1.0 / xp.sin(0.5 * math.pi / n)
