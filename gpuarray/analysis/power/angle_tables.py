"""Tables of a function of g, half the angle between two normals, for portable kernels.

They are polynomials on even cells of t, where tan g = (t / (1 - t))⁴. That needs no arctangent,
and smooths the power laws that a lune's integrals have where the normals are parallel or opposite.
"""

import numpy as np

from ..._backend import Array, namespace
from ..._kernels.portable import Doubles, Strip, after, floor, picked, sqrt, zero_strip
from ..._kernels.strip_vectors import Vectors, difference, dot

TERMS = 6  # of each polynomial
_WITHIN = (1 - np.cos(np.linspace(0, np.pi, TERMS))) / 2  # Chebyshev's points, across a cell


def sampled_angles(cells: int) -> Array:
    """The g ``(cells, TERMS)`` to sample. The last cell begins at t = 1, so every g has one."""
    t = np.add.outer(np.arange(cells), _WITHIN) / (cells - 1)
    return np.arctan2(t**4, (1 - t) ** 4)


def polynomials(samples: Array) -> Array:
    """The table for samples ``(..., cells, TERMS)``, beside them."""
    return samples @ namespace(samples).asarray(np.linalg.inv(np.vander(_WITHIN).T))


def half_angle(a: Vectors, b: Vectors) -> tuple[Strip, Strip]:
    """cos g and sin g, each to its own precision."""
    middle, apart = Vectors(a.x + b.x, a.y + b.y, a.z + b.z), difference(a, b)
    return 0.5 * sqrt(dot(middle, middle)), 0.5 * sqrt(dot(apart, apart))


def place_in(cells: int, cos_g: Strip, sin_g: Strip) -> Strip:
    """t, counted in cells."""
    rise = sqrt(sqrt(sin_g))
    return rise / (rise + sqrt(sqrt(cos_g))) * (cells - 1)


def interpolated(table: Doubles, place: Strip) -> Strip:
    cell, value = floor(place), zero_strip()
    start, within = cell * TERMS, place - cell
    for term in range(TERMS):
        value = value * within + picked(after(table, term), start)
    return value
