"""Choosing a cut through a batch of patterns, and sampling it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._backend import Array, to_numpy
from .._core import bad_value, one_number
from ..directions import Directions, angles, as_directions
from ..geometry._fit import Kind
from ._canvas import number
from ._levels import interval
from ._subject import Antenna, Samples

_PER_LOBE, _MOST = 16, 1 << 20


@dataclass(frozen=True)
class Trace:
    """Patterns along θ at one φ, or along φ at one θ."""

    along: str
    """``"θ"`` or ``"φ"``."""
    fixed_deg: float
    angle_deg: Array
    """``(M,)``, rising."""
    field: Array
    """|F|, ``(rows, M)``."""
    view_deg: tuple[float, float]
    """The angles that matter: of a line or a plane, the half that the other mirrors."""
    field_at: Callable[[Array], Array] | None = None
    """The same between the samples, if it can be had."""
    near_deg: float | None = None
    """Where the main beam is expected."""

    @property
    def in_view(self) -> Array:
        low, high = self.view_deg
        return (self.angle_deg >= low - 1e-9) & (self.angle_deg <= high + 1e-9)

    @property
    def caption(self) -> str:
        return f"at {'φ' if self.along == 'θ' else 'θ'} = {number(round(self.fixed_deg, 2))}°"


def trace(
    shown: Antenna | Samples, limits_deg: Any, phi_deg: Any, theta_deg: Any, near: Any
) -> Trace:
    """The cut that the arguments of `cut` ask for."""
    limits = None if limits_deg is None else interval("limits_deg", limits_deg, 360)
    if isinstance(shown, Samples):
        given = given_trace(shown)
        given = given if limits is None else replace(given, view_deg=limits)
        if given.in_view.sum() < 2:
            raise bad_value(
                "limits_deg must hold some of the directions, which run from "
                f"{given.angle_deg[0]:g} to {given.angle_deg[-1]:g}, not be {limits}"
            )
        return given

    target = None if near is None else _vectors(near)
    span = math.radians(360 if limits is None else limits[1] - limits[0])
    fewest = 7200 if math.prod(shown.batch) <= 10 else 1440  # few curves show each null's depth
    count = shown.count(span, _PER_LOBE, fewest, _MOST, "limits_deg=")  # refused before any search
    along, fixed = _choose(shown, phi_deg, theta_deg, target)

    def field_at(angle_deg: Array) -> Array:
        return shown.field(angles(angle_deg, fixed) if along == "θ" else angles(fixed, angle_deg))

    def bearing(vector: Array) -> tuple[float, float]:
        """The angle along the cut that is nearest to a vector, and the vector's part in it."""
        x, y, z = vector
        turn = math.radians(fixed)
        a, b = (z, x * math.cos(turn) + y * math.sin(turn)) if along == "θ" else (x, y)
        return math.degrees(math.atan2(b, a)), math.hypot(a, b)

    kind, axis = shown.shape
    centre, part = bearing(axis)
    mirrored = kind != Kind.VOLUME and part > 0.1
    if kind == Kind.LINE:
        centre = 90 - round(-centre, 6) % 180  # broadside, on the side nearer to +z or +x
    centre = round(centre, 6) if mirrored else 0.0
    low, high = limits or (centre - 180, centre + 180)
    angle = np.linspace(low, high, count // 4 * 4 + 1)  # the quarter turns are samples
    near_deg = None if target is None else bearing(target[0])[0]
    whole = Trace(along, fixed, angle, field_at(angle), (low, high), field_at, near_deg)
    return _brighter_half(whole, centre) if mirrored and limits is None else whole


def given_trace(samples: Samples) -> Trace:
    """Samples as a cut, whichever way their directions were made."""
    if len(samples.directions.shape) != 1 or samples.directions.visible.sum() < 2:
        raise bad_value(
            "directions must be a list of two or more along a cut, not of shape "
            f"{samples.directions.shape}; index a grid and its field to pick one"
        )
    keep = samples.directions.visible
    theta, phi = samples.directions.theta_deg[keep], samples.directions.phi_deg[keep]
    fixed = phi[np.argmax(np.abs(np.sin(np.radians(theta))))]
    fixed = fixed if np.ptp(phi) < 1e-9 else fixed % 180
    turn = np.radians(phi - fixed)
    if np.ptp(theta) < 1e-9 < np.ptp(phi):
        along, fixed, angle = "φ", theta[0], np.unwrap(phi, period=360)
    elif np.abs(np.sin(turn) * np.sin(np.radians(theta))).max() < 1e-9:
        along, angle = "θ", np.where(np.cos(turn) < 0, -theta, theta)
    else:
        raise bad_value("directions must keep either θ or φ fixed to be a cut, but both vary")
    order = np.argsort(angle, kind="stable")
    field = samples.field[:, keep][:, order]
    return Trace(along, float(fixed), angle[order], field, (angle.min(), angle.max()))


def _vectors(near: Any) -> Array:
    directions: Directions = as_directions(near, "near")
    if directions.size != 1 or not directions.visible.all():
        raise bad_value(f"near must be one real direction, not {directions}")
    return to_numpy(directions.vectors).reshape(1, 3)


def _choose(shown: Antenna, phi_deg: Any, theta_deg: Any, near: Array | None) -> tuple[str, float]:
    """The angle that varies and the one that is fixed: by default, through the main beam."""
    if phi_deg is not None and theta_deg is not None:
        raise ValueError("give phi_deg for a cut along θ, or theta_deg for one along φ, not both")
    if phi_deg is not None:
        return "θ", one_number("phi_deg", phi_deg)
    if theta_deg is not None:
        return "φ", one_number("theta_deg", theta_deg)

    kind, axis = shown.shape
    leans = kind == Kind.LINE and math.hypot(axis[0], axis[1]) > 1e-6
    through_axis = "θ", round(math.degrees(math.atan2(axis[1], axis[0])), 9) % 180 if leans else 0.0
    if kind == Kind.LINE and shown.array.element_model.is_isotropic:
        return through_axis
    peaks = shown.peaks() if near is None else near
    x, y, z = peaks[np.argmax(np.hypot(peaks[:, 0], peaks[:, 1]))]
    if leans:  # keep the axis in the cut, and look where the element does
        return ("φ", 90.0) if abs(axis[2]) < 1e-6 and abs(z) < 0.5 else through_axis
    on_pole = math.hypot(x, y) < 0.1 * shown.lobe_rad
    return "θ", 0.0 if on_pole else round(math.degrees(math.atan2(y, x)), 6) % 360


def _brighter_half(whole: Trace, centre: float) -> Trace:
    """View the half about `centre`, unless the elements clearly face the other way."""
    front = replace(whole, view_deg=(centre - 90, centre + 90))
    if not whole.field.max() > math.sqrt(2) * whole.field[:, front.in_view].max():
        return front
    turn, half = (180 if centre <= 0 else -180), len(whole.angle_deg) // 2
    field = np.hstack([whole.field[:, half:-1], whole.field[:, : half + 1]])
    view = centre + turn - 90, centre + turn + 90
    return replace(whole, angle_deg=whole.angle_deg + turn, field=field, view_deg=view)
