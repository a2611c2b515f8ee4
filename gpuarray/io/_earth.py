"""Earth-centred coordinates, turned to east, north and up."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

# WGS 84
_EQUATORIAL_RADIUS_M = 6378137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


def on_earth(points_m: NDArray[np.float64]) -> bool:
    """Whether all points are about one Earth radius from the origin, and are not on a map grid."""
    x, y, z = points_m.T
    radius = np.hypot(np.hypot(x, y), z)
    # UTM eastings, northings and heights can have that length too. Taken as Earth-centred,
    # they would lie on the equator in the Indian Ocean.
    on_map = (x > 1e5) & (x < 9e5) & (y > 0) & (abs(z) < 1e4)
    return bool(np.all((radius > 6.34e6) & (radius < 6.40e6)) and not on_map.all())


def east_north_up(points_m: NDArray[np.float64]) -> NDArray[np.float64]:
    """Offsets from the points' mean, with up along the ellipsoid's normal there."""
    centre = points_m.mean(axis=0)
    x, y, z = centre
    longitude, from_axis = np.arctan2(y, x), np.hypot(x, y)
    # tan(lat) = (z + e^2 N sin(lat)) / p, and each pass gains a factor of e^2 = 1/150.
    latitude = np.arctan2(z, from_axis * (1 - _ECCENTRICITY_SQUARED))
    for _ in range(6):
        sine = np.sin(latitude)
        normal = _EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
        latitude = np.arctan2(z + _ECCENTRICITY_SQUARED * normal * sine, from_axis)
    outward = np.array([np.cos(longitude), np.sin(longitude), 0.0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    up = np.cos(latitude) * outward + [0.0, 0.0, np.sin(latitude)]
    return (points_m - centre) @ np.stack([east, np.cross(up, east), up], axis=1)
