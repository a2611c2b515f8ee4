"""The widths and directivities of uniform lines, at broadside and scanned."""

import math
from typing import Any

from .._backend import Array, Backend, warn
from .._core import checks, slices, tuning
from .._core.design import evaluate, finite_rows, largest, longest
from ..tapers._formulas import dirichlet
from ..units import cos_sin
from ._common import ON_AXIS, Form, TwoForms, evaluate_form, for_arrays, psi_turns, width_deg
from ._features import half_power_x

_HALF_POWER = 0.886  # 2/π times the x at which sin(x)/x = 1/√2, as the textbook rounds it
_BYTES_PER_TERM = 64  # a term of `mean_power`, and its temporaries


def broadside_fnbw_deg(
    n: Any, spacing: Any = 0.5, *, form: TwoForms = "exact", backend: str | None = None
) -> Array:
    """The width between the first nulls at broadside.

    "exact" is 2 asin(1/Nd). "approximate" is 2/Nd, for Nd ≫ 1.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.broadside_fnbw_deg(10).round(2))
    23.07
    """

    def formula(be: Backend, n: Array, d: Array) -> Array:
        xp, half = be.xp, for_arrays(be.xp, n, 1.0 / (n * d))
        return width_deg(xp, 0.0, half) if form == "exact" else xp.degrees(2.0 * half)

    return evaluate_form(formula, form, TwoForms, backend, n=n, spacing=spacing)


def broadside_hpbw_deg(
    n: Any, spacing: Any = 0.5, *, form: Form = "exact", backend: str | None = None
) -> Array:
    """The half-power width at broadside.

    "exact" solves for it. For Nd ≫ 1, "approximate" is 0.886/Nd, and "crude" is 1/Nd, half the
    width between the nulls.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.broadside_hpbw_deg(10).round(2))
    10.21
    """

    def formula(be: Backend, n: Array, d: Array) -> Array:
        xp = be.xp
        if form == "exact":
            return uniform_hpbw_deg(xp, n, d, 0.0)
        factor = _HALF_POWER if form == "approximate" else 1.0
        return for_arrays(xp, n, xp.degrees(factor / (n * d)))

    return evaluate_form(formula, form, Form, backend, steps=100, n=n, spacing=spacing)


def broadside_directivity(
    n: Any, spacing: Any = 0.5, *, form: Form = "exact", backend: str | None = None
) -> Array:
    """The directivity at broadside.

    "exact" is `uniform_directivity`. For Nd ≫ 1 and d < 1, "approximate" is 2Nd = 2(1 + L/d)d,
    from a mean intensity of π/Nkd, and "crude" is 2L, where L = (N − 1)d.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.broadside_directivity(10, 0.25).round(3))
    5.166
    """

    def formula(be: Backend, n: Array, d: Array) -> Array:
        if form == "exact":
            return n * n / mean_power(be, n, d, 0.0 * d)
        return 2.0 * (n if form == "approximate" else n - 1.0) * d

    return evaluate_form(formula, form, Form, backend, length=longest, n=n, spacing=spacing)


def scan_phase_deg(theta_deg: Any, spacing: Any = 0.5, *, backend: str | None = None) -> Array:
    """The phase step that scans the beam to θ, β = −kd cos θ. Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.scan_phase_deg(60).round(9))
    -90.0
    """
    return evaluate(
        lambda be, theta, d: -360.0 * d * cos_sin(theta)[0],
        backend,
        theta_deg=theta_deg,
        spacing=spacing,
    )


def scan_max_spacing(theta_deg: Any, *, backend: str | None = None) -> Array:
    """The spacing 1/(1 + |cos θ|), below which no grating lobe peaks in view at that scan. Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.scan_max_spacing([90, 0]))
    [1.  0.5]
    """
    return evaluate(
        lambda be, theta: 1.0 / (1.0 + abs(cos_sin(theta)[0])), backend, theta_deg=theta_deg
    )


def scanned_hpbw_deg(
    n: Any,
    theta_deg: Any,
    spacing: Any = 0.5,
    *,
    form: TwoForms = "exact",
    backend: str | None = None,
) -> Array:
    """The half-power width when scanned to θ.

    "exact" solves for it, and joins a beam that reaches the axis to its mirror image.
    "approximate" is 0.886/(Nd sin θ), for Nd ≫ 1 and away from the axis, where it is NaN.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.scanned_hpbw_deg(10, 60).round(2))
    11.81
    """

    def formula(be: Backend, n: Array, theta: Array, d: Array) -> Array:
        xp, (cosine, sine) = be.xp, cos_sin(theta)
        if form == "exact":
            return uniform_hpbw_deg(xp, n, d, cosine)
        projected = n * d * xp.where(xp.abs(sine) < ON_AXIS, math.nan, xp.abs(sine))
        return for_arrays(xp, n, xp.degrees(_HALF_POWER / projected))

    return evaluate_form(
        formula, form, TwoForms, backend, steps=100, n=n, theta_deg=theta_deg, spacing=spacing
    )


def uniform_directivity(
    n: Any, theta_deg: Any, spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """The directivity towards θ, |AF|² / Σ_m Σ_p cos((m − p)β) sinc(kd(m − p)). Exact.

    The elements are isotropic. The sum cancels if little but side lobes is in view of a very short
    array: `gpuarray.directivity` copes with that, and with any weights.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.uniform_directivity(10, 0, 0.25, beta_deg=-90).round(9))
    10.0
    """

    def formula(be: Backend, n: Array, theta: Array, d: Array, beta: Array) -> Array:
        field = dirichlet(be.xp, n, psi_turns(d, theta, beta))
        return field * field / mean_power(be, n, d, beta / 360.0)

    return evaluate(
        formula,
        backend,
        length=longest,
        n=n,
        theta_deg=theta_deg,
        spacing=spacing,
        beta_deg=beta_deg,
    )


def half_wave_directivity(amplitudes: Any, *, backend: str | None = None) -> Array:
    """(Σ a)² / Σ a², for real `amplitudes` ``(*batch, N)``.

    It is the exact directivity towards the scan angle when the spacing is a multiple of 0.5.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.half_wave_directivity([1, 2, 3, 2, 1]).round(3))
    4.263
    """

    def formula(be: Backend, a: Array) -> Array:
        peak = be.xp.abs(a).max(axis=-1, keepdims=True)
        if peak.size and not peak.min():
            warn("a row of amplitudes is all zero, so its directivity is NaN")
        a = a / be.xp.where(peak > 0.0, peak, math.nan)
        return be.xp.square(a.sum(axis=-1)) / (a * a).sum(axis=-1)

    checked = checks.real("amplitudes", finite_rows("amplitudes", amplitudes))
    return evaluate(formula, backend, checked, steps=12)


def uniform_hpbw_deg(xp: Any, n: Array, d: Array, cosine: Any) -> Array:
    """The exact width of the beam at cos θ = `cosine`."""
    return width_deg(xp, cosine, half_power_x(xp, n) / (math.pi * n * d))


def mean_power(be: Backend, n: Array, d: Array, beta_turns: Array) -> Array:
    """The mean of |AF|² over the sphere, N + 2 Σ (N − m) cos(mβ) sinc(m kd), m = 1 .. N − 1."""
    xp, total = be.xp, n + 0.0 * (d + beta_turns)
    at_once = be.workspace // _BYTES_PER_TERM if be.on_gpu else tuning.SHARED_CACHE_BYTES // 8
    for lags in slices(int(largest(n)), at_once // max(total.size, 1), start=1):
        m = xp.arange(lags.start, lags.stop, dtype=float)
        overlap = xp.cos(math.tau * beta_turns[..., None] * m) * xp.sinc(2.0 * d[..., None] * m)
        total = total + 2.0 * (xp.maximum(n[..., None] - m, 0.0) * overlap).sum(axis=-1)
    return total
