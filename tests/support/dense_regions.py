"""Plain searches of a part of the sphere, and of a line's cones. They use grids and nothing else.

`power` is a function of unit vectors, as `dense_aperture.pattern_of` makes. A region is the
overlap of caps, each ``(centre, radius_deg)``; a front is a cap of 90°.
"""

import itertools

import numpy as np
from scipy import ndimage

from tests.support.dense_aperture import vectors_of

UP = np.array([0.0, 0.0, 1.0])


def is_inside(vectors, caps):
    inside = np.ones(vectors.shape[:-1], bool)
    for centre, radius_deg in caps:
        inside &= vectors @ centre >= np.cos(np.radians(radius_deg)) - 1e-12
    return inside


def around(centre, theta, phi):
    """The unit vectors at polar angles about `centre`."""
    axes = np.vstack([np.linalg.svd(centre[None])[2][1:], centre])
    return vectors_of(*np.broadcast_arrays(theta, phi)) @ axes


def _zoom(value, start, steps):
    """The coordinates of the maximum near `start`, from ever finer grids about the best point."""
    offsets = np.array(list(itertools.product(range(-3, 4), repeat=len(start)))) * steps
    for _ in range(22):
        points = start + offsets
        start, offsets = points[value(*points.T).argmax()], offsets / 2
    return start


def _edge_maxima(power, caps, samples=1440):
    """Yield the maxima along each cap's rim, and the corners where rims cross."""
    phi = np.arange(samples) * 2 * np.pi / samples
    for centre, radius_deg in caps:

        def value(phi, centre=centre, radius=np.radians(radius_deg)):  # noqa: B008
            vectors = around(centre, radius, phi)
            return np.where(is_inside(vectors, caps), power(vectors), 0)

        values = value(phi)
        for i in np.flatnonzero((values > np.roll(values, 1)) & (values >= np.roll(values, -1))):
            yield around(centre, np.radians(radius_deg), _zoom(value, phi[[i]], phi[1])[0])


def _is_maximum(power, top, caps):
    ring = around(top, 2e-3, np.radians(np.arange(360)))
    nearby = power(ring[is_inside(ring, caps)])
    return is_inside(top, caps) and (nearby <= power(top) * (1 + 1e-7)).all()


def region_lobes(power, caps, *, step_deg=1.0, most=3):
    """The powers and directions of the `most` highest maxima, those on the edge included."""
    (centre, radius_deg), step = caps[0], np.radians(step_deg)
    theta = np.arange(step / 2, np.radians(radius_deg) + 2 * step, step)
    grid = around(centre, theta[:, None], np.arange(0, 2 * np.pi, step))
    values = power(grid)
    highest = values == ndimage.maximum_filter(values, 3, mode=("nearest", "wrap"))
    highest &= is_inside(grid, [(axis, radius + 2 * step_deg) for axis, radius in caps])
    candidates = list(_edge_maxima(power, caps))
    for start in grid[highest][np.argsort(-values[highest])][: 8 * most]:

        def place(x, y, start=start):
            return around(start, np.hypot(x, y), np.arctan2(y, x))

        candidates.append(place(*_zoom(lambda x, y: power(place(x, y)), np.zeros(2), step / 2)))

    found = []
    for top in sorted(candidates, key=lambda vector: -power(vector)):
        is_new = all(np.linalg.norm(top - other) > 5e-3 for other in found)
        if is_new and _is_maximum(power, top, caps):
            found.append(top)
    tops = np.array(found[:most])
    return power(tops), tops


def cone_lobes(power, edges_deg, caps=()):
    """The highest maximum in each band of θ, highest first: the lobes of a line along z, or nearly.

    `edges_deg` are the minima of the straight line's pattern. A band with none is left out.
    """

    def value(theta, phi):
        vectors = vectors_of(*np.broadcast_arrays(theta, phi))
        return np.where(is_inside(vectors, caps), power(vectors), 0)

    def ridge(low, high, phi):
        """The θ and power of the highest maximum inside the band on each meridian, or no power."""
        theta, step = np.linspace(low, high, 33, retstep=True)
        values = value(np.r_[low - step, theta, high + step], phi[:, None])
        heights = values[:, 1:-1] * (values[:, 1:-1] >= np.maximum(values[:, :-2], values[:, 2:]))
        theta = theta[heights.argmax(axis=1), None]
        for half_width in step / 4.0 ** np.arange(7):
            tried = theta + half_width * np.linspace(-1, 1, 9)
            theta = np.take_along_axis(tried, value(tried, phi[:, None]).argmax(1)[:, None], 1)
        return theta[:, 0], value(theta[:, 0], phi) * heights.any(axis=1)

    edges, around_z = np.radians(np.unique([0, *edges_deg, 180])), np.radians(np.arange(0, 360, 4))
    on_edge, tops = list(_edge_maxima(power, caps)), []
    for low, high in itertools.pairwise(edges):
        candidates = [top for top in on_edge if low <= np.arccos(top[2]) <= high]
        heights = ridge(low, high, around_z)[1]
        heights *= heights >= np.maximum(np.roll(heights, 1), np.roll(heights, -1))
        for start in np.argsort(-heights)[: min(3, np.count_nonzero(heights))]:
            phi = around_z[start]
            for half_width in around_z[1] / 10.0 ** np.arange(3):
                tried = phi + half_width * np.linspace(-1, 1, 21)
                theta, values = ridge(low, high, tried)
                theta, phi = theta[values.argmax()], tried[values.argmax()]
            candidates.append(vectors_of(theta, phi))
        # Errors move the minima, so the highest point of a band may be on its neighbour's skirt.
        candidates = [top for top in candidates if _is_maximum(power, top, caps)]
        if candidates:
            tops.append(max(candidates, key=power))
    tops = np.array(sorted(tops, key=lambda vector: -power(vector)))
    return power(tops), tops


def mean_over_sphere(power, count=16):
    """The mean of `power`, by Gauss rules on panels of 45°, so that it may have kinks there."""
    x, w = np.polynomial.legendre.leggauss(count)
    angles = (np.arange(8)[:, None] + (1 + x) / 2).ravel() * np.pi / 4
    shares, theta = np.tile(w, 8) * np.pi / 8, angles[: 4 * count]
    values = power(vectors_of(*np.broadcast_arrays(theta[:, None], angles)))
    return (shares[: 4 * count] * np.sin(theta)) @ values @ shares / (4 * np.pi)
