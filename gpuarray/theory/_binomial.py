"""Binomial lines at broadside and half-wave spacing, where L = (N − 1)/2."""

import math
from typing import Any

from .._backend import Array, Backend, to_numpy
from ._common import Form, TwoForms, evaluate_form, for_arrays, width_deg


def binomial_hpbw_deg(n: Any, *, form: Form = "exact", backend: str | None = None) -> Array:
    """The half-power width of a binomial line at d = 0.5.

    "exact" solves cos(ψ/2)^(N − 1) = 1/√2. For large N, "approximate" is
    1.06/√(N − 1) = 1.06/√(2L), and "crude" is the same rounded to 0.75/√L.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.binomial_hpbw_deg(10).round(2))
    20.22
    """

    def formula(be: Backend, n: Array) -> Array:
        xp, m = be.xp, for_arrays(be.xp, n, n - 1.0)
        if form == "exact":
            u = xp.arcsin(xp.sqrt(-xp.expm1(-math.log(2.0) / m)))
            return width_deg(xp, 0.0, u / (0.5 * math.pi))
        factor = 1.06 if form == "approximate" else 0.75 * math.sqrt(2.0)
        return xp.degrees(factor / xp.sqrt(m))

    return evaluate_form(formula, form, Form, backend, n=n)


def binomial_directivity(n: Any, *, form: TwoForms = "exact", backend: str | None = None) -> Array:
    """The directivity of a binomial line at d = 0.5.

    "exact" is (2N − 2)(2N − 4)…2 / ((2N − 3)(2N − 5)…1). "approximate" is
    1.77 √N = 1.77 √(1 + 2L), for large N.

    Examples
    --------
    >>> from gpuarray import theory
    >>> print(theory.binomial_directivity(10).round(3))
    5.392
    """

    def formula(be: Backend, n: Array) -> Array:
        if form == "approximate":
            return 1.77 * be.xp.sqrt(n)
        from scipy.special import poch

        # The product is √π Γ(N) / Γ(N − ½). Counts are always checked on the host.
        return be.asarray(math.sqrt(math.pi) * poch(to_numpy(n) - 0.5, 0.5))

    return evaluate_form(formula, form, TwoForms, backend, n=n)
