"""The geometry of a line's beam, which every family of formulas shares."""

import math
from collections.abc import Callable
from typing import Any, Literal, get_args

from .._backend import Array
from .._core import checks
from .._core.design import evaluate
from ..units import cos_sin

Form = Literal["exact", "approximate", "crude"]
TwoForms = Literal["exact", "approximate"]

ON_AXIS = 1e-13  # a cosine this far from ±1, or a sine from 0, is rounding, even at d = 0.01


def evaluate_form(
    formula: Callable[..., Array], form: str, forms: Any, backend: str | None, **parameters: Any
) -> Array:
    """`evaluate` one of the `forms`. Any `steps` or `length` is the cost of the exact one alone."""
    if checks.choice("form", form, get_args(forms)) != "exact":
        parameters |= {"steps": 20, "length": None}
    return evaluate(formula, backend, **parameters)


def psi_turns(spacing: Array, theta_deg: Array, beta_deg: Array) -> Array:
    """ψ / 2π = d cos θ + β / 2π."""
    return spacing * cos_sin(theta_deg)[0] + beta_deg / 360.0


def angle_deg(xp: Any, cosine: Array) -> Array:
    """The θ that has this cosine; NaN where that is outside real space."""
    size = xp.abs(cosine)
    on_axis = xp.where(size <= 1.0 + ON_AXIS, xp.sign(cosine), math.nan)
    return xp.degrees(xp.arccos(xp.where(size < 1.0 - ON_AXIS, cosine, on_axis)))


def width_deg(xp: Any, centre: Any, half: Array) -> Array:
    """The width of a beam that covers cos θ = `centre` ± `half`.

    One that reaches the axis joins its mirror image. One that reaches both ends has no width.
    """
    inner, outer = angle_deg(xp, abs(centre) + half), angle_deg(xp, abs(centre) - half)
    return xp.where(xp.isnan(inner), 2.0 * outer, outer - inner)


def for_arrays(xp: Any, n: Array, value: Array) -> Array:
    """`value`, but NaN for a single element, which has no beam."""
    return xp.where(n > 1.0, value, math.nan)
