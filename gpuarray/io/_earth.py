"""Earth-centred coordinates, turned to east, north and up."""

import numpy as np
from numpy.typing import NDArray

# WGS 84
_EQUATORIAL_RADIUS_M = 6378137.0
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)

_NEAR_M = 1e5  # admits a site that is rounded to whole degrees


def on_earth(points_m: NDArray[np.float64]) -> bool:
    """Whether all points are about one Earth radius from the origin, and are not on a map grid."""
    x, y, z = points_m.T
    radius = np.hypot(np.hypot(x, y), z)
    # UTM eastings, northings and heights can have that length too. Taken as Earth-centred,
    # they would lie on the equator in the Indian Ocean.
    on_map = (x > 1e5) & (x < 9e5) & (y > 0) & (abs(z) < 1e4)
    return bool(np.all((radius > 6.34e6) & (radius < 6.40e6)) and not on_map.all())


def site_of(point_m: NDArray[np.float64]) -> tuple[float, float]:
    """The geodetic latitude and the longitude of an Earth-centred point, in degrees."""
    x, y, z = point_m
    from_axis = np.hypot(x, y)
    # tan(lat) = (z + e^2 N sin(lat)) / p, and each pass gains a factor of e^2 = 1/150.
    latitude = np.arctan2(z, from_axis * (1 - _ECCENTRICITY_SQUARED))
    for _ in range(6):
        sine = np.sin(latitude)
        normal = _EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * sine**2)
        latitude = np.arctan2(z + _ECCENTRICITY_SQUARED * normal * sine, from_axis)
    return float(np.degrees(latitude)), float(np.degrees(np.arctan2(y, x)))


def east_north_up(site_deg: tuple[float, float]) -> NDArray[np.float64]:
    """The axes of a site, as columns. Up is along the ellipsoid's normal."""
    latitude, longitude = np.radians(site_deg)
    outward = np.array([np.cos(longitude), np.sin(longitude), 0.0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    up = np.cos(latitude) * outward + [0.0, 0.0, np.sin(latitude)]
    return np.stack([east, np.cross(up, east), up], axis=1)


def is_near(site_deg: tuple[float, float], points_m: NDArray[np.float64]) -> bool:
    """Whether a site is little farther from the mean of Earth-centred points than they are."""
    centre = points_m.mean(axis=0)
    tilt = east_north_up(site_deg)[:, 2] - east_north_up(site_of(centre))[:, 2]
    reach_m = np.linalg.norm(points_m - centre, axis=1).max()
    return bool(np.linalg.norm(tilt) * _EQUATORIAL_RADIUS_M < reach_m + _NEAR_M)
