"""A far field on a u-v or an azimuth-elevation grid, interpolated onto theta and phi.

What is interpolated is the field's x, y and z, which are smooth through the poles. Each value
comes from the cubics through the 4 x 4 nearest samples.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._numerics import polar_vectors
from ...units import field_db
from .common import FarField, Fields, Floats

_NEGLIGIBLE = 1e-3  # of the peak field: -60 dB
_EDGE_CELLS = 1e-6  # rounding in a direction that lies on the grid's edge
_FEWEST_CUTS = 72


Pair = tuple[Floats, Floats]


class Chart(NamedTuple):
    """A grid's two coordinates: theta and phi from them, and back. NaN stands for neither."""

    name: str
    angles: Callable[[Floats, Floats], Pair]
    coordinates: Callable[[float, Floats], Pair]
    unit_deg: float = 1.0  #: one unit of a coordinate, near the z axis
    periodic: int | None = None  #: the coordinate that goes all the way round


def _angles_of(x: Floats, y: Floats, z: Floats) -> Pair:
    return np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x))


def _vectors(theta_deg: float | Floats, phi_deg: Floats) -> Floats:
    return polar_vectors(np.radians(theta_deg), np.radians(phi_deg)).T


def _uv_angles(u: Floats, v: Floats) -> Pair:
    height = 1 - u**2 - v**2
    theta, phi = _angles_of(u, v, np.sqrt(np.where(height > -1e-9, height.clip(0), np.nan)))
    return theta, np.where(np.isnan(theta), np.nan, phi)


def _uv_coordinates(theta_deg: float, phi_deg: Floats) -> Pair:
    u, v, _ = _vectors(theta_deg if theta_deg <= 90 else np.nan, phi_deg)
    return u, v


UV = Chart("u-v", _uv_angles, _uv_coordinates, math.degrees(1))
# Azimuth is -theta cos(phi), and elevation is theta sin(phi).
EQUIDISTANT = Chart(
    "azimuth-elevation",
    lambda az, el: (np.hypot(az, el), np.degrees(np.arctan2(el, -az))),
    lambda theta, phi: (-theta * np.cos(np.radians(phi)), theta * np.sin(np.radians(phi))),
)


def azimuth_elevation(*, pole: str, sign: int) -> Chart:
    """Latitude and longitude about x or y, from z. Azimuth runs towards x times `sign`."""

    def angles(az: Floats, el: Floats) -> Pair:
        az, el = np.radians(sign * az), np.radians(el)
        x = np.sin(az) * (np.cos(el) if pole == "y" else 1)
        y = np.sin(el) * (np.cos(az) if pole == "x" else 1)
        return _angles_of(x, y, np.cos(az) * np.cos(el))

    def coordinates(theta_deg: float, phi_deg: Floats) -> Pair:
        x, y, z = _vectors(theta_deg, phi_deg)
        az = np.arctan2(x, z if pole == "y" else np.hypot(y, z))
        el = np.arctan2(y, z if pole == "x" else np.hypot(x, z))
        return sign * np.degrees(az), np.degrees(el)

    return Chart("azimuth-elevation", angles, coordinates, periodic="yx".index(pole))


def _unit_vectors(theta_deg: float | Floats, phi_deg: Floats) -> Pair:
    """Those along theta and phi, with x, y and z first."""
    return _vectors(theta_deg + 90, phi_deg), _vectors(90, phi_deg + 90)


def cartesian(theta_deg: Floats, phi_deg: Floats, e_theta: Fields, e_phi: Fields) -> Fields:
    along, across = _unit_vectors(theta_deg, phi_deg)
    return e_theta * along + e_phi * across


def rebuild(samples: Fields, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> None:
    """Replace these samples by the cubic through the two on each side, or else by NaN."""
    samples[:, rows, columns] = np.nan
    offsets, weights = np.array([0, 1, 3, 4]), np.array([-1, 4, 4, -1]) / 6
    padded = np.pad(samples, ((0, 0), (2, 2), (2, 2)), constant_values=np.nan)
    across = padded[:, rows[:, None] + 2, columns[:, None] + offsets] @ weights
    down = padded[:, rows[:, None] + offsets, columns[:, None] + 2] @ weights
    samples[:, rows, columns] = np.where(np.isnan(across), down, across)


def onto_cone(chart: Chart, x: Floats, y: Floats, samples: Fields) -> FarField:
    """The field on the widest cone about z that the grid covers. `samples` is ``(3, y, x)``."""
    if min(x.size, y.size) < 4 or x[0] == x[1] or y[0] == y[1]:
        raise ValueError(f"its {chart.name} grid has fewer than four rows or columns")
    # Half the grid's step, but no finer than keeps the table in proportion to the file.
    radius_deg = chart.unit_deg * min(np.ptp(x), np.ptp(y)) / 2
    step = chart.unit_deg * min(abs(x[1] - x[0]), abs(y[1] - y[0])) / 2
    step = 90 / math.ceil(90 / max(step, radius_deg / math.sqrt(x.size * y.size)) - _EDGE_CELLS)
    cuts = 4 * math.ceil(min(np.pi * radius_deg, 180) / step / 4)
    phi = np.linspace(0, 360, max(cuts, _FEWEST_CUTS), endpoint=False)

    rings: list[Fields] = []
    while (theta := round(len(rings) * step, 9)) <= 180:
        vectors = _interpolate(chart, (x, y), samples, chart.coordinates(theta, phi))
        if np.isnan(vectors).any():
            break
        rings.append((vectors * np.array(_unit_vectors(theta, phi))).sum(axis=1))
    if len(rings) < 3:
        raise ValueError(f"its {chart.name} grid does not surround the z axis")
    thetas = (step * np.arange(len(rings), dtype=np.float64)).round(9)
    e_theta, e_phi = np.stack(rings, axis=1)
    inside = chart.angles(*map(np.ravel, np.meshgrid(x, y)))[0] <= thetas[-1] + _EDGE_CELLS
    cautions = _cautions(chart, samples, inside.reshape(y.size, x.size), thetas[-1])
    return FarField(thetas, phi, e_theta, e_phi, cautions=tuple(cautions))


def _interpolate(chart: Chart, axes: Pair, samples: Fields, points: Pair) -> Fields:
    """The field's x, y and z at these coordinates; NaN where a sample that it needs is missing."""
    stencils = []
    for index, (axis, point) in enumerate(zip(axes, points, strict=True)):
        step = axis[1] - axis[0]
        if index == chart.periodic:
            low = axis.min() - _EDGE_CELLS * abs(step) / 2
            point = low + (point - low) % 360
        place = (point - axis[0]) / step
        if not ((place > -_EDGE_CELLS) & (place < axis.size - 1 + _EDGE_CELLS)).all():
            return np.array(np.nan, complex)
        first = (np.floor(place) - 1).clip(0, axis.size - 4)
        a, b, c, d = place - first - np.arange(4)[:, None]
        lagrange = np.array([-b * c * d, 3 * a * c * d, -3 * a * b * d, a * b * c]) / 6
        stencils.append((first.astype(int) + np.arange(4)[:, None], lagrange))
    (columns, across), (rows, down) = stencils
    return (samples[:, rows[:, None], columns] * (down[:, None] * across)).sum(axis=(1, 2))


def _cautions(
    chart: Chart, samples: Fields, inside: NDArray[np.bool_], edge_deg: float
) -> Iterator[str]:
    def largest(vectors: Fields) -> float:
        return float(np.nan_to_num(np.linalg.norm(vectors, axis=0)).max(initial=0))

    peak, outside = largest(samples), largest(samples[:, ~inside])
    if outside > _NEGLIGIBLE * peak:
        yield (
            f"its {chart.name} grid is read as far as theta = {edge_deg:.4g}, the widest cone that "
            f"it covers; the samples beyond, which reach {field_db(outside / peak):.1f} dB of the "
            "peak, are left out. A theta-phi grid is read whole"
        )
    # Half-way between samples, a cubic misses by 3/128 of the fourth difference.
    used = np.where(inside, samples, np.nan)
    miss = 3 / 128 * sum(largest(np.diff(used, 4, axis=axis)) for axis in (1, 2))
    if miss > _NEGLIGIBLE * peak:
        yield (
            f"its {chart.name} grid is coarse for this field: on theta and phi, it may be out by "
            f"{field_db(miss / peak):.0f} dB of the peak. Export a finer grid, or a theta-phi one"
        )
