"""K_mn for dipoles that face all ways, as on a dome.

No one grid follows the kinks of every element, but each pair has a natural one. Put the polar axis
at right angles to both elements' axes, which are 2g apart, and measure φ from the first. Then the
cosines of the angles from them are sin θ cos φ and sin θ cos(φ - 2g), and the kinks are meridians.
The sector between two is its own mirror image with the elements exchanged, so one pattern serves.
"""

import numpy as np

from ..._backend import Array, Backend
from ..._core import in_cache, slices, tuning
from ..._numerics import dot, gauss, length, unit
from ...elements._model import ElementModel

_DIGITS = 11


def affordable(be: Backend, positions: Array, element: ElementModel) -> bool:
    """Whether the element has such a rule, and the matrix fits and takes at most about a minute."""
    if not (element.is_even and element.axis):
        return False
    size, radius = len(positions), length(positions).max()
    return bool(64 * size**2 <= max(be.workspace, 1 << 20) and size * (5 * radius + 25) < 2e4)


def pair_matrix(be: Backend, positions: Array, axes: Array, element: ElementModel) -> Array:
    """K_mn, the mean over the sphere of E_m E_n exp(j2π (r_m - r_n)·û)."""
    m, n = np.triu_indices(len(positions))
    order = np.argsort(length(positions[m] - positions[n]))
    matrix = be.xp.empty(len(positions) ** 2, np.complex128)
    for some in slices(order.size, tuning.PAIRS_TO_A_RULE):
        i, j = m[order[some]], n[order[some]]
        separations = positions[i] - positions[j]
        band = 2 * np.pi * length(separations).max() + 2 * element.degree + 4
        values = _dipoles(be, _in_own_axes(separations, axes[i], axes[j]), band, element)
        matrix[be.asarray(j * len(positions) + i)] = values.conj()
        matrix[be.asarray(i * len(positions) + j)] = values
    return matrix.reshape(len(positions), -1)


def _in_own_axes(separations: Array, a: Array, b: Array) -> Array:
    """g, and the separation's x (along a), y (towards b) and z, as ``(4, pairs, 1)``."""
    g = np.arctan2(length(a - b), length(a + b))
    pole = np.cross(a, b - np.sign(np.pi / 4 - g)[:, None] * a)  # a × b, without cancellation
    parallel = length(pole) < 1e-13  # then any axis at right angles will do
    pole[parallel] = np.cross(a[parallel], np.eye(3)[abs(a[parallel]).argmin(axis=1)])
    pole = unit(pole)
    parts = (dot(separations, axis) for axis in (a, np.cross(pole, a), pole))
    return np.stack([g, *parts])[..., None]


def _dipoles(be: Backend, pairs: Array, band: float, element: ElementModel) -> Array:
    """The fields have the points of cones at the ends of the wires, on the equator.

    They are even in û and in z, so a quarter of the sphere will do: two half sectors in φ.
    """
    xp = be.xp
    across, shares = _crowded(band * np.pi / 2)
    theta, down = _crowded(band * np.pi / 4)
    theta = (theta + 1) * (np.pi / 4)
    down = be.asarray(down * np.sin(theta) / 4)
    sin_theta, cos_theta, across, shares = map(
        be.asarray, (np.sin(theta), np.cos(theta), across, shares)
    )

    total = xp.zeros(pairs.shape[1])
    most = in_cache(be, be.workspace // 128, tuning.TERMS_IN_CACHE)
    for some in slices(total.size, most / (theta.size * across.size)):
        g, x, y, z = be.asarray(pairs[:, some])
        for middle, reach in ((g, g), (g + np.pi / 2, np.pi / 2 - g)):
            phi = (middle + reach * across)[..., None]
            cos, sin = xp.cos(phi), xp.sin(phi)
            field = element.axial_field(
                xp, cos * sin_theta, xp.sqrt(cos_theta**2 + (sin * sin_theta) ** 2)
            )
            waves = xp.cos(2 * np.pi * (x[..., None] * cos + y[..., None] * sin) * sin_theta)
            parallels = shares @ (field * field[:, ::-1] * waves)
            total[some] += (reach * parallels * xp.cos(2 * np.pi * z * cos_theta)) @ down
    return total


def _crowded(band: float) -> tuple[Array, Array]:
    """A symmetric rule on [-1, 1], in order, for a function that is singular at the ends."""
    ends = -np.ones(1), np.ones(1)
    nodes = gauss.crowded(gauss.gauss(*ends, band * np.pi / 2, 24, _DIGITS), *ends)
    order = np.argsort(nodes.angle)
    return nodes.angle[order], nodes.weight[order]
