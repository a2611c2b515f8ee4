"""K_mn for cosine elements that face all ways, as on a dome.

No one grid follows every element's horizon, but each pair has a natural one. Two elements radiate
together only in the lune between their horizons. With the polar axis at right angles to both
normals, which are γ apart, the lune is |φ| < (π - γ) / 2, and in it

    E_m E_n = sin^2q θ · (cos(φ - γ/2) cos(φ + γ/2))^q.

So the integrand is smooth, and its integral over θ is the same Fourier sum for every pair.
"""

import numpy as np

from ..._backend import Array, Backend
from ..._engine import fourier_sum
from ...elements._formulas import Cosine
from . import panels

_PAIRS = 2048  # that share a rule
_DIGITS = 11


def affordable(be: Backend, positions: Array) -> bool:
    """Whether the matrix fits, and takes no more than about a minute."""
    size, radius = len(positions), np.linalg.norm(positions, axis=1).max()
    return bool(64 * size**2 <= max(be.workspace, 1 << 20) and size * (10 * radius + 30) < 4e5)


def coupling_matrix(be: Backend, positions: Array, normals: Array, element: Cosine) -> Array:
    """K_mn, the mean over the sphere of E_m E_n exp(j2π (r_m - r_n)·û)."""
    m, n = np.triu_indices(len(positions))
    order = np.argsort(np.linalg.norm(positions[m] - positions[n], axis=1))
    matrix = be.xp.empty(len(positions) ** 2, np.complex128)
    for start in range(0, order.size, _PAIRS):
        i, j = m[order[start : start + _PAIRS]], n[order[start : start + _PAIRS]]
        values = _lunes(be, positions[i] - positions[j], normals[i], normals[j], element)
        matrix[be.asarray(j * len(positions) + i)] = values.conj()
        matrix[be.asarray(i * len(positions) + j)] = values
    return matrix.reshape(len(positions), -1)


def _lunes(be: Backend, separations: Array, a: Array, b: Array, element: Cosine) -> Array:
    xp = be.xp
    half_gap = np.arctan2(np.linalg.norm(a - b, axis=1), np.linalg.norm(a + b, axis=1))
    reach = np.pi / 2 - half_gap
    pole = np.cross(a, b - a)
    parallel = np.linalg.norm(pole, axis=1) < 1e-8  # then any axis at right angles will do
    pole[parallel] = np.cross(a[parallel], np.eye(3)[abs(a[parallel]).argmin(axis=1)])
    pole /= np.linalg.norm(pole, axis=1, keepdims=True)
    # The separation in axes with x along a, and y towards b.
    x, y, z = (np.sum(separations * axis, axis=1) for axis in (a, np.cross(pole, a), pole))

    band = 2 * np.pi * np.linalg.norm(separations, axis=1).max() + 2 * element._degree + 4
    low, high = np.zeros(1), np.ones(1)
    theta = panels.gauss(low, np.pi * high, band, 32, _DIGITS)
    across = panels.gauss(-high, high, band * reach.max() * np.pi / 2, 24, _DIGITS)
    across = panels.crowded(across, -high, high)

    x, y, z, half_gap, reach = (be.asarray(v[:, None]) for v in (x, y, z, half_gap, reach))
    phi = half_gap + reach * be.asarray(across.angle)  # from a
    cos, sin = xp.cos(phi), xp.sin(phi)
    product = xp.maximum(cos * cos[:, be.asarray(_mirror(across.angle))], 0.0) ** element.q
    targets = xp.stack(xp.broadcast_arrays(x * cos + y * sin, z), axis=-1).reshape(1, -1, 2)
    sources = np.stack([np.sin(theta.angle), np.cos(theta.angle)], axis=-1)
    down = theta.weight * sources[:, 0] ** (2 * element.q + 1) / (4 * np.pi)
    meridians = fourier_sum(be, sources[None], down[None, None], targets).reshape(phi.shape)
    return (meridians * (product * reach * be.asarray(across.weight))).sum(axis=1)


def _mirror(nodes: Array) -> Array:
    """Each node's opposite in a symmetric rule. Normal b sees that one as a sees this."""
    order = np.argsort(nodes)
    return order[::-1][np.argsort(order)]
