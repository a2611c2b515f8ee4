"""Array factors in closed form, with the origin at the centre of the line."""

import math
from typing import Any

from .._backend import Array, Backend, beside
from .._core import broadcast, checks
from .._core.design import evaluate, finite_rows
from ..tapers._formulas import dirichlet
from ..units import SPEED_OF_LIGHT_M_S, cos_sin
from ._common import psi_turns

_MU_0 = 1.25663706127e-6  # H/m


def psi_deg(
    theta_deg: Any, spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """The phase between neighbours, ψ = kd cos θ + β. Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.psi_deg(60, 0.5, beta_deg=-30).round(9))
    60.0
    """

    def formula(be: Backend, theta: Array, d: Array, beta: Array) -> Array:
        return 360.0 * psi_turns(d, theta, beta)

    return evaluate(formula, backend, theta_deg=theta_deg, spacing=spacing, beta_deg=beta_deg)


def two_element_factor(
    theta_deg: Any, spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """The array factor of a pair, 2 cos(ψ/2). Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.two_element_factor([0, 180], 0.25, beta_deg=-90))
    [2. 0.]
    """

    def formula(be: Backend, theta: Array, d: Array, beta: Array) -> Array:
        return 2.0 * cos_sin(180.0 * psi_turns(d, theta, beta))[0]

    return evaluate(formula, backend, theta_deg=theta_deg, spacing=spacing, beta_deg=beta_deg)


def two_dipole_pattern(
    theta_deg: Any, spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """The field of two short z dipoles, sin θ cos(ψ/2). Exact if they are not coupled.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.two_dipole_pattern(60).round(4))
    0.6124
    """

    def formula(be: Backend, theta: Array, d: Array, beta: Array) -> Array:
        return cos_sin(theta)[1] * cos_sin(180.0 * psi_turns(d, theta, beta))[0]

    return evaluate(formula, backend, theta_deg=theta_deg, spacing=spacing, beta_deg=beta_deg)


def short_dipole_field(
    theta_deg: Any,
    distance_m: Any,
    length_m: Any,
    frequency_hz: Any,
    *,
    current_a: Any = 1,
    backend: str | None = None,
) -> Array:
    """E_θ of a short z dipole in V/m, j I l k² sin θ exp(−jkr) / (4π ω ε0 r).

    It holds in the far field, kr ≫ 1, for a uniform current and a length far under a wavelength.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(abs(theory.short_dipole_field(90, 100, 0.1, 1e8)).round(5))
    0.06283
    """

    def formula(
        be: Backend, theta: Array, r: Array, length: Array, frequency: Array, current: Array
    ) -> Array:
        # k² / (4π ω ε0) = f μ0 / 2
        size = 0.5 * _MU_0 * frequency * current * length * cos_sin(theta)[1] / r
        cosine, sine = cos_sin(360.0 * r * frequency / SPEED_OF_LIGHT_M_S)
        return size * (sine + 1j * cosine)

    return evaluate(
        formula,
        backend,
        theta_deg=theta_deg,
        distance_m=distance_m,
        length_m=length_m,
        frequency_hz=frequency_hz,
        current_a=current_a,
    )


def uniform_factor(
    n: Any,
    theta_deg: Any,
    spacing: Any = 0.5,
    *,
    beta_deg: Any = 0,
    centred: bool = True,
    backend: str | None = None,
) -> Array:
    """The array factor of n equal elements, sin(Nψ/2) / sin(ψ/2). Exact.

    With ``centred=False`` the first element is the origin and has phase zero, which multiplies it
    by exp(j(N − 1)ψ/2).

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.uniform_factor(10, [90, 60]).round(4))
    [10.      1.4142]
    """

    def formula(be: Backend, n: Array, theta: Array, d: Array, beta: Array) -> Array:
        turns = psi_turns(d, theta, beta)
        field = dirichlet(be.xp, n, turns)
        return field if centred else field * be.xp.exp(1j * math.pi * (n - 1.0) * turns)

    return evaluate(formula, backend, n=n, theta_deg=theta_deg, spacing=spacing, beta_deg=beta_deg)


def sinc_factor(
    n: Any, theta_deg: Any, spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """N sin(x)/x with x = Nψ/2, which approximates `uniform_factor` for small ψ.

    It has no grating lobes. Divide by N for the normalised form.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.sinc_factor(10, [90, 60]).round(4))
    [10.      1.2732]
    """

    def formula(be: Backend, n: Array, theta: Array, d: Array, beta: Array) -> Array:
        return n * be.xp.sinc(n * psi_turns(d, theta, beta))

    return evaluate(formula, backend, n=n, theta_deg=theta_deg, spacing=spacing, beta_deg=beta_deg)


def binomial_factor(
    n: Any, theta_deg: Any, spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """cos(ψ/2)^(N − 1): the array factor of the weights C(N − 1, m), over 2^(N − 1). Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.binomial_factor(3, [90, 60]).round(4))
    [1.  0.5]
    """

    def formula(be: Backend, n: Array, theta: Array, d: Array, beta: Array) -> Array:
        return be.xp.power(cos_sin(180.0 * psi_turns(d, theta, beta))[0], n - 1.0)

    return evaluate(formula, backend, n=n, theta_deg=theta_deg, spacing=spacing, beta_deg=beta_deg)


def even_cosine_sum(
    a: Any, theta_deg: Any, spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """The array factor of a symmetric line of 2M elements, 2 Σ a_m cos((2m − 1) ψ/2). Exact.

    `a` is ``(*batch, M)``, innermost first, and its batch broadcasts with the other arguments.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.even_cosine_sum([3, 1], [90, 60]).round(4))
    [8.     2.8284]
    """
    return _cosine_sum(a, 1, theta_deg, spacing, beta_deg, backend)


def odd_cosine_sum(
    a: Any, theta_deg: Any, spacing: Any = 0.5, *, beta_deg: Any = 0, backend: str | None = None
) -> Array:
    """The array factor of a symmetric line of 2M + 1 elements, 2 Σ a_m cos((m − 1) ψ). Exact.

    `a` is ``(*batch, M + 1)``, innermost first, and its batch broadcasts with the other arguments.
    The centre element carries 2 a_1.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.odd_cosine_sum([3, 4, 1], [90, 60]).round(4))
    [16.  4.]
    """
    return _cosine_sum(a, 0, theta_deg, spacing, beta_deg, backend)


def cosine_coefficients(weights: Any, *, backend: str | None = None) -> Array:
    """The `a` of the even or odd cosine sum, for symmetric weights ``(*batch, N)``. Exact.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.cosine_coefficients([1, 4, 6, 4, 1]))
    [3. 4. 1.]
    """
    w = checks.real("weights", finite_rows("weights", weights))
    with beside(w):
        rounding = 1e-6 * abs(w).max(axis=-1, keepdims=True)
        checks.require("weights", w, abs(w - w[..., ::-1]) <= rounding, "symmetric")

    def formula(be: Backend, w: Array) -> Array:
        a = w[..., w.shape[-1] // 2 :].copy()
        if w.shape[-1] % 2:
            a[..., 0] *= 0.5
        return a

    return evaluate(formula, backend, w, steps=2)


def _cosine_sum(
    a: Any, lowest: int, theta_deg: Any, spacing: Any, beta_deg: Any, backend: str | None
) -> Array:
    """2 Σ a_m cos((2m + `lowest`) ψ/2), counting m from 0."""
    a = finite_rows("a", a)
    given: dict[str, Any] = {"theta_deg": theta_deg, "spacing": spacing, "beta_deg": beta_deg}
    shapes = {name: checks.numbers(name, value).shape for name, value in given.items()}
    broadcast(a=a.shape[:-1], **shapes)

    def formula(be: Backend, a: Array, theta: Array, d: Array, beta: Array) -> Array:
        half_psi = math.pi * psi_turns(d, theta, beta)
        terms = (a[..., m] * be.xp.cos((2.0 * m + lowest) * half_psi) for m in range(a.shape[-1]))
        return 2.0 * sum(terms)

    return evaluate(formula, backend, a, steps=20 + 4 * a.shape[-1], **given)
