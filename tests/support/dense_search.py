"""A plain, slow search of one line's pattern, which shares no code or method with the package."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq, minimize_scalar


def dense_search(z, weights, element=None, samples=20_001):
    """Figures of a line along z, from a fine grid in θ refined by SciPy.

    `element` is a field against cos θ. Angles are in degrees, and good to about 1e-5.
    """

    def field(theta):
        u = np.cos(theta)
        total = abs(np.exp(2j * np.pi * np.multiply.outer(u, z)) @ weights)
        return total if element is None else total * abs(element(u))

    def refine(i, sign):
        if i in (0, samples - 1):
            return grid[i]
        step = grid[1]
        found = minimize_scalar(
            lambda s: sign * field(grid[i] + s * step) ** 2,
            bounds=(-1, 1),
            method="bounded",
            options={"xatol": 1e-8},
        )
        return grid[i] + found.x * step

    grid = np.linspace(0, np.pi, samples)
    values = field(grid)
    around = np.r_[values[1], values, values[-2]]
    is_maximum = (values > around[:-2]) & (values >= around[2:])
    is_minimum = (values < around[:-2]) & (values <= around[2:])
    maxima = np.array([refine(i, -1) for i in np.flatnonzero(is_maximum)])
    minima = np.array([refine(i, +1) for i in np.flatnonzero(is_minimum)])
    maxima = maxima[np.argsort(-field(maxima))]
    peak, top = maxima[0], field(maxima[0])
    inner = (minima > 0) & (minima < np.pi)
    minima = minima[inner | (field(minima) < 1e-12 * top)]

    points = np.unique(np.r_[grid, minima])
    below = field(points) < top / np.sqrt(2)
    halves = np.array(
        [
            brentq(lambda t: field(t) - top / np.sqrt(2), points[i], points[i + 1], xtol=1e-14)
            for i in np.flatnonzero(below[1:] != below[:-1])
        ]
    )

    def width(edges):
        lower, upper = edges[edges < peak], edges[edges > peak]
        if lower.size and upper.size:
            return np.degrees(upper[0] - lower[-1])
        if upper.size:
            return np.degrees(2 * upper[0])
        return np.degrees(2 * (np.pi - lower[-1])) if lower.size else np.nan

    levels = 20 * np.log10(field(maxima) / top)
    return SimpleNamespace(
        power=top**2,
        peak=np.degrees(peak),
        hpbw=width(halves),
        fnbw=width(minima),
        sll=levels[1] if levels.size > 1 else -np.inf,
        lobes=np.degrees(maxima),
        levels=levels,
        minima=np.degrees(minima),
    )
