"""Embedded patterns: the field of a whole array with each port driven in turn."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._backend import Array, moved, warn
from .._core import bad_value, broadcast, checks, option
from ..geometry._geometry import (
    Geometry,
    as_geometry,
    frames_of,
    home_of,
    make_geometry,
    positions_of,
)
from ..units import FREE_SPACE_OHM
from ._base import Element
from ._grid import SphereGrid, sphere_grid
from ._model import Home
from ._per_element import assembled
from ._phase import path_phasors
from ._table import make_table, table_values

_PORTS_JUDGED = 8  # the furthest from the origin, whose phases show it best
_SMOOTHER = 4  # times, in the sum of squared steps between samples


def embedded(
    geometry: Geometry,
    theta_deg: ArrayLike,
    phi_deg: ArrayLike,
    e_theta: ArrayLike,
    e_phi: ArrayLike,
    *,
    phase_origin: str,
    incident_power_w: ArrayLike = 1.0,
    zero_outside: bool = False,
) -> Element:
    """Return the calibrated element of an array whose ports were solved or measured one by one.

    Use it with the same geometry, like any other element. The weights are then incident waves of
    |w|² watts, and the field is in volts × √(4π/2η), so that |F|² / Σ|w|² is realized gain. The
    coupling is already in the patterns: apply no S to the weights.

    Parameters
    ----------
    geometry : Geometry
        Where the ports are. Each table is interpolated about its own element's position.
    theta_deg, phi_deg, zero_outside
        As for `tabulated`. The angles are in the array's axes, whatever the geometry's normals.
    e_theta, e_phi : array_like, shape (*batch, N, len(theta_deg), len(phi_deg))
        r·E in peak volts, with that port driven and the others terminated.
    phase_origin : {"array", "element"}
        Whether the phase of each table is referred to the geometry's origin, or to its own
        element's position. The wrong one gives a wrong beam, so there is no default.
    incident_power_w : float or array_like, shape (*batch, N)
        The power that was incident on the port.

    Examples
    --------
    >>> import gpuarray as ga
    >>> pair, theta, phi = ga.linear_array(2), np.arange(0, 181, 5), np.arange(0, 360, 30)
    >>> volts = np.broadcast_to(9.48 * np.sin(np.radians(theta))[:, None], (2, 37, 12))
    >>> ports = embedded(pair, theta, phi, volts, 0 * volts, phase_origin="element")
    >>> float(ga.realized_gain(pair, [1, 1], ga.angles(90), element=ports).round(2))
    3.0
    """
    size = as_geometry(geometry).size
    is_common = checks.choice("phase_origin", phase_origin, ("array", "element")) == "array"
    for name, value in {"phi_deg": phi_deg, "e_phi": e_phi}.items():
        if value is None:
            raise bad_value(
                f"{name} is None, but embedded patterns need both angles and components"
            )
    grid = sphere_grid(theta_deg, phi_deg, zero_outside=zero_outside)
    first, second = table_values("e_theta", e_theta, grid), table_values("e_phi", e_phi, grid)
    if first.shape[-3:-2] != (size,):
        raise bad_value(
            f"e_theta has shape {first.shape}; it must have a table for each of the geometry's "
            f"{size} elements, (..., {size}, {', '.join(map(str, grid.shape))})"
        )
    if second.shape != first.shape:
        raise bad_value(f"e_phi has shape {second.shape}; it must match e_theta's, {first.shape}")
    power = checks.positive("incident_power_w", incident_power_w)
    if power.shape[-1:] not in ((), (1,), (size,)):
        raise bad_value(
            f"incident_power_w has shape {power.shape}; it must be one number, or end in the "
            f"{size} ports"
        )
    batch = broadcast(
        geometry=geometry.batch_shape, e_theta=first.shape[:-3], incident_power_w=power.shape[:-1]
    )

    scale = np.sqrt(2 * math.pi / (FREE_SPACE_OHM * power))
    scale = np.broadcast_to(scale, (*batch, size))[..., None, None]
    first, second, positions = first * scale, second * scale, positions_of(geometry)
    other = option("phase_origin", "element" if is_common else "array")
    if _is_smoother_about_other_origin(grid, first, second, positions, is_common):
        warn(
            f"the phase of the embedded patterns looks as if {other} is meant: it would then vary "
            "far less about each element. Check the positions and the origin, which fix every beam",
            RuntimeWarning,
        )
    table = make_table(
        theta_deg, phi_deg, first, second, grid, positions if is_common else None,
        advice=f"Check the positions, and whether {other} is meant; or sample it more finely",
    )  # fmt: skip
    table = moved(table, home_of(geometry, theta_deg, phi_deg, e_theta, e_phi))
    element = assembled([table], [size], np.zeros(size, int), np.arange(size))
    found_in = make_geometry(np.broadcast_to(positions, (*batch, size, 3)), frames_of(geometry))
    return replace(element, home=Home(found_in, element.rows.ravel(), {}))


def _is_smoother_about_other_origin(
    grid: SphereGrid, first: Array, second: Array, positions: Array, is_common: bool
) -> bool:
    """Whether the other origin makes the first array's tables far smoother about each element."""
    if not first.size:
        return False
    places = positions.reshape(-1, *positions.shape[-2:])[0]
    ports = np.argsort(-np.linalg.norm(places, axis=1))[:_PORTS_JUDGED]
    own = (each[(0,) * (each.ndim - 3)][ports] for each in (first, second))
    fields = np.stack([np.where(grid.mirrored, -1, 1) * grid.arrange(each) for each in own])

    def roughness(tables: Array) -> float:
        return sum(float(np.square(abs(np.diff(tables, axis=axis))).sum()) for axis in (2, 3))

    as_given = roughness(fields)
    referred = roughness(fields * path_phasors(grid.theta_deg, grid.phi_deg, places[ports]))
    return referred > _SMOOTHER * as_given if is_common else as_given > _SMOOTHER * referred
