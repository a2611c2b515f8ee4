"""Dolph's problem the other way round: what a given beamwidth allows, or needs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend import Array, Backend, warn
from .._core import bad_value
from .._core.design import DEEPEST_DB, evaluate, first, largest
from .._numerics import find_edge
from ..tapers._formulas import NEPERS_PER_DB, acosh_ratio
from ..theory._dolph import first_null_u, half_power_u
from ..units import cos_sin

_SLACK = 1 + 1e-9  # a width that is met but for rounding is met


def lowest_sll_db(
    n: Any,
    *,
    hpbw_deg: Any = None,
    fnbw_deg: Any = None,
    spacing: Any = 0.5,
    theta_deg: Any = 90,
    backend: str | None = None,
) -> Array:
    """The lowest side-lobe level of a Chebyshev line whose beam is no wider than asked.

    Parameters
    ----------
    n
        Number of elements.
    hpbw_deg, fnbw_deg
        The width at half power, or between the first nulls. Give one.
    spacing
        In wavelengths. Where it is wide, the skirt of the grating lobe may set the level instead.
    theta_deg
        The scan angle, from the line's axis.

    Returns
    -------
    array, shape (*batch)
        The `sll_db` for `gpuarray.tapers.chebyshev`. It is −inf where any level will do, and NaN,
        with a warning, where the line is too short for so narrow a beam.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.synthesis.lowest_sll_db(5, hpbw_deg=[23.707, 26.403]).round(1)
    array([-20., -30.])
    """
    name, width, reach = _width(hpbw_deg, fnbw_deg)
    parameters = {"n": n, name: width, "spacing": spacing, "theta_deg": theta_deg}

    def formula(be: Backend, count: Array, width: Array, d: Array, theta: Array) -> Array:
        xp, m = be.xp, be.xp.maximum(count - 1.0, 1.0)
        allowed, steepest = _limits(xp, width, d, theta)
        none = xp.zeros(np.broadcast_shapes(m.shape, allowed.shape))
        deepest = none + float(acosh_ratio(np, DEEPEST_DB))
        growth = find_edge(lambda x: reach(xp, m, x) <= allowed, none, deepest, tolerance=1e-13)
        level = -xp.log(xp.cosh(xp.minimum(growth, m * steepest))) / NEPERS_PER_DB
        unlimited = (reach(xp, m, deepest) <= allowed * _SLACK) & (m * steepest >= deepest)
        too_short = (reach(xp, m, none) > allowed * _SLACK) | (count < 2.0)
        if found := first(too_short, count, width):
            warn(
                f"no Chebyshev line of n={found[0]:.0f} is as narrow as {name}={found[1]:g}, so "
                "its level is NaN; fewest_elements gives an n that would do"
            )
        return xp.where(too_short, math.nan, xp.where(unlimited, -math.inf, level))

    return evaluate(formula, backend, steps=1500, **parameters)


def fewest_elements(
    sll_db: Any,
    *,
    hpbw_deg: Any = None,
    fnbw_deg: Any = None,
    spacing: Any = 0.5,
    theta_deg: Any = 90,
    backend: str | None = None,
) -> Array:
    """The fewest elements of a Chebyshev line that meets a side-lobe level and a beamwidth.

    Parameters
    ----------
    sll_db
        Side-lobe level, of either sign. The skirt of a grating lobe is held to it too.
    hpbw_deg, fnbw_deg
        The greatest width at half power, or between the first nulls. Give one.
    spacing
        In wavelengths.
    theta_deg
        The scan angle, from the line's axis.

    Returns
    -------
    int64 array, shape (*batch)
        At least 2.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.synthesis.fewest_elements(-30, hpbw_deg=[26.5, 26.3])
    array([5, 6])
    """
    name, width, reach = _width(hpbw_deg, fnbw_deg)
    parameters = {"sll_db": sll_db, name: width, "spacing": spacing, "theta_deg": theta_deg}

    def formula(be: Backend, level: Array, width: Array, d: Array, theta: Array) -> Array:
        xp, growth = be.xp, acosh_ratio(be.xp, level)
        allowed, steepest = _limits(xp, width, d, theta)
        # The first null is within (acosh R + π/2) / M, which gives an M that is surely enough.
        enough = xp.ceil((growth + 2.0) / xp.maximum(allowed, 1e-100))
        if found := first(enough > 2.0**50, width):
            raise bad_value(f"{name} must be wider than {found[0]:g}: no count could reach that")
        short = xp.zeros_like(enough)
        for _ in range(int(largest(enough)).bit_length()):
            m = xp.ceil(0.5 * (short + enough))
            meets = reach(xp, m, growth) <= allowed * _SLACK
            short, enough = xp.where(meets, short, m), xp.where(meets, m, enough)
        m = xp.maximum(enough, xp.ceil(growth / (steepest * _SLACK)))
        return (m + 1.0).astype(np.int64)

    return evaluate(formula, backend, steps=250, **parameters)


def _width(hpbw_deg: Any, fnbw_deg: Any) -> tuple[str, Any, Callable[[Any, Array, Array], Array]]:
    """The width that was given, and the function for the u = ψ/2 at which it is measured."""
    if (hpbw_deg is None) == (fnbw_deg is None):
        raise TypeError("give exactly one of hpbw_deg and fnbw_deg")
    if fnbw_deg is None:
        return "hpbw_deg", hpbw_deg, half_power_u
    return "fnbw_deg", fnbw_deg, first_null_u


def _limits(xp: Any, width_deg: Array, d: Array, theta_deg: Array) -> tuple[Array, Array]:
    """The largest u at the beam's edge, and the largest acosh(z0) that the grating lobe allows."""
    centre = xp.abs(cos_sin(theta_deg)[0])
    span = d * (1.0 + centre)
    if found := first(span * _SLACK >= 1.0, d, theta_deg, 1.0 / (1.0 + centre)):
        raise bad_value(
            f"spacing must be under {found[2]:.4g} at theta_deg={found[1]:g}, not {found[0]:g}, or "
            "a grating lobe is as high as the beam"
        )
    steepest = xp.where(span > 0.5 * _SLACK, xp.arcsinh(xp.abs(xp.tan(math.pi * span))), math.inf)

    # The beam covers cos θ = centre ± half. Once it reaches the axis it joins its mirror image,
    # and its width doubles.
    cosine, sine = cos_sin(0.5 * width_deg)
    apart = sine / cosine * xp.sqrt(xp.maximum(cosine * cosine - centre * centre, 0.0))
    joined = centre - 1.0 + sine * sine / (1.0 + cosine)
    near_axis = xp.maximum(joined, (1.0 - centre) / _SLACK**2)
    return math.pi * d * xp.where(centre < cosine * cosine, apart, near_axis), steepest
