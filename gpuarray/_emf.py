"""The impedances of thin dipoles with sinusoidal currents, by induced EMF. All on the host.

A wire of half-length h carries I(t) = sin k(h − |t|) / sin kh, which is 1 at its feed. The mutual
impedance of two is −∫ E₁·b I(t) dt along the second, whose axis is b. E₁ is known in closed form at
any distance, as waves from the first wire's tips and feed. So one integral is left. Its panels are
halved towards the places where E₁ is singular, and wires that nearly touch lose no accuracy.
"""

import math

import numpy as np

from ._backend import Array, Backend
from ._core import bad_value, slices, tuning
from ._numerics import gauss
from .units import FREE_SPACE_OHM

BYTES_PER_PAIR = 128  # for each entry of a matrix: it, its pair's placement, and their sorting

_K = 2 * math.pi
_NODES = 10  # on a panel a width from any singularity, the error is (2 + √3)^-20 = 4e-12
_WIDEST_PANEL = 0.5  # wavelengths; the integrand turns by at most 4π in each
_HALVINGS = 40  # only where two tips touch, and the integrand is bounded there
_TOUCHING = 1e-9  # wavelengths, or radians: less than this is taken for rounding
_SAME_PLACEMENT = 2.0**-44  # pairs that agree to this are integrated once


def self_impedance(length: float, radius: float) -> complex:
    """At the feed. The radius counts unless the length is an odd number of half-waves."""
    from scipy.special import sici

    x = _K * length
    (si, si_twice, _), (ci, ci_twice, ci_wire) = sici([x, 2 * x, 2 * _K * radius**2 / length])
    reactance = 2 * si + math.cos(x) * (2 * si - si_twice)
    reactance -= math.sin(x) * (2 * ci - ci_twice - ci_wire)

    # The resistance has such a formula too, but it cancels for a short wire. This is the power in
    # the pattern (cos(kh cos g) − cos kh) / sin g, with the difference written as a product.
    cos, weights = gauss.legendre(2 + int(gauss.harmonics(x, 16)))
    pattern = 2 * np.sin(x / 4 * (1 + cos)) * np.sin(x / 4 * (1 - cos))
    resistance = 2 * weights @ (pattern**2 / (1 - cos**2))
    return complex(resistance, reactance) * FREE_SPACE_OHM / (4 * math.pi * math.sin(x / 2) ** 2)


def impedances(be: Backend, positions: Array, frames: Array, length: float, radius: float) -> Array:
    """Z ``(G, N, N)`` of wires at `positions` ``(G, N, 3)``, each along the z of its frame."""
    (groups, size, _), axes = positions.shape, frames[..., 2]
    z = np.full((groups, size, size), self_impedance(length, radius))
    for rows in slices(size - 1, be.workspace / (4 * BYTES_PER_PAIR * max(groups, 1) * size)):
        m, n = np.nonzero(np.arange(size)[rows, None] < np.arange(size))
        m += rows.start
        pairs = _placements(positions[:, n] - positions[:, m], frames[:, m], axes[:, n])
        pairs = pairs.reshape(5, -1)

        x, height, *_, cos = pairs
        is_cross = (np.hypot(x, height) < _TOUCHING) & (abs(cos) < _TOUCHING)  # Z = 0 by symmetry
        if (clash := ~is_cross & _clash(pairs, length / 2, radius)).any():
            group, pair = divmod(int(clash.argmax()), len(m))
            raise _clash_error(m[pair], n[pair], positions[group], length, radius)

        mutual = np.zeros(len(x), complex)
        distinct, copies = _distinct(pairs[:, ~is_cross])
        mutual[~is_cross] = _mutual_impedances(be, distinct, length / 2)[copies]
        z[:, m, n] = z[:, n, m] = mutual.reshape(groups, len(m))
    return z


def _placements(separations: Array, frames: Array, axes: Array) -> Array:
    """Where each second wire is, in axes with the first along z at the origin, ``(5, ...)``.

    Its centre is (x, 0, z), and the rest is its axis. Mirror images in y = 0 are made the same.
    """
    x, y, z = np.einsum("...ij,...i->j...", frames, separations)
    a, b, c = np.einsum("...ij,...i->j...", frames, axes)
    level = (a + 1j * b) * np.exp(-1j * np.arctan2(y, x))
    return np.stack([np.hypot(x, y), z, level.real, abs(level.imag), c])


def _distinct(pairs: Array) -> tuple[Array, Array]:
    """The different placements, of which a lattice has few, and the one that each pair has."""
    keys = np.rint(pairs / _SAME_PLACEMENT)
    order = np.lexsort(keys)
    is_new = np.diff(keys[:, order], prepend=np.nan).any(axis=0)
    copies = np.empty_like(order)
    copies[order] = np.cumsum(is_new) - 1
    return pairs[:, order[is_new]], copies


def _mutual_impedances(be: Backend, pairs: Array, half: float) -> Array:
    nodes, weights = gauss.legendre(_NODES)
    count = 2 * math.ceil(half / _WIDEST_PANEL)  # even, as the current has a kink at the feed
    total = np.zeros(pairs.shape[1], complex)
    most = min(tuning.TERMS_IN_CACHE, be.workspace // (512 * be.threads)) / _NODES

    def integrate(start: int, stop: int) -> None:
        for some in slices(stop, most / count, start):
            pair = np.arange(some.start, some.stop).repeat(count)
            reach = half / count
            middle = np.resize(reach * np.arange(1 - count, count, 2), pair.size)
            for halvings in range(_HALVINGS + 1):
                is_wide = 2 * reach > _clearance(pairs[:, pair], middle, half)
                is_wide &= halvings < _HALVINGS
                done = np.flatnonzero(~is_wide)
                for panels in (done[part] for part in slices(done.size, most)):
                    t = middle[panels, None] + reach * nodes
                    field = _field_along(pairs[:, pair[panels], None], t, half)
                    emf = (field * np.sin(_K * (half - abs(t)))).dot(reach * weights)
                    np.add.at(total, pair[panels], emf)
                if not is_wide.any():
                    break
                reach /= 2
                pair = pair[is_wide].repeat(2)
                middle = np.add.outer(middle[is_wide], [-reach, reach]).ravel()

    be.spread(integrate, total.size, cost=300 * _NODES * count)
    return total * (1j * FREE_SPACE_OHM / (4 * math.pi * math.sin(_K * half) ** 2))


def _clearance(pairs: Array, t: Array, half: float) -> Array:
    """How far it is, in complex t, from a point of the second wire to a singularity of the field.

    They are where the distance to a tip or the feed vanishes, or that to the wire between them.
    """
    x, z, a, b, c = pairs
    rho, height = np.hypot(x + a * t, b * t), abs(z + c * t)
    to_points = np.hypot(rho, np.minimum(height, abs(height - half)))
    to_wire = np.hypot(rho, np.maximum(height - half, 0))
    to_axis = rho / np.maximum(np.hypot(a, b), _SAME_PLACEMENT)
    return np.minimum(to_points, np.maximum(to_wire, to_axis))


def _field_along(pairs: Array, t: Array, half: float) -> Array:
    """The first wire's field along the second, in units of −jη/4π times its greatest current.

    With ζ and R the height above a source and the distance from it,
    E_z = Σ s exp(−jkR)/R and E_ρ = −Σ s (ζ/ρ) exp(−jkR)/R. The tips have s = 1, and the feed
    −2 cos kh.
    """
    x, z, a, b, c = pairs
    u, v, height = x + a * t, b * t, z + c * t
    rho_squared = np.maximum(u * u + v * v, _SAME_PLACEMENT**2)
    # Beyond a tip, the terms of E_ρ cancel to O(ρ²): near the axis they leave only rounding.
    is_on_axis = rho_squared < 1e-16 * np.maximum(abs(height) - half, 0) ** 2
    outward = np.where(is_on_axis, 0, (a * u + b * v) / rho_squared)  # the part along ρ̂, over ρ

    field = np.zeros(t.shape, complex)
    for source, strength in ((half, 1), (-half, 1), (0, -2 * math.cos(_K * half))):
        if abs(strength) > 1e-15:  # a half-wave dipole has no wave from its feed
            zeta = height - source
            distance = np.sqrt(rho_squared + zeta * zeta)
            field += np.exp(-1j * _K * distance) * (strength * (c - zeta * outward) / distance)
    return field


def _clash(pairs: Array, half: float, radius: float) -> Array:
    """Whether the wires cross, overlap or touch. Tip to tip is allowed, as in a collinear array."""
    clash = np.zeros(pairs.shape[1], bool)
    near = np.flatnonzero(np.hypot(pairs[0], pairs[1]) < 2 * (half + radius))
    for gap in (_TOUCHING, 2 * radius):
        trimmed = max(half - 4 * gap, half / 2)
        for reaches in ((half, trimmed), (trimmed, half)):
            clash[near] |= _least_distance(pairs[:, near], *reaches) < gap
    return clash


def _least_distance(pairs: Array, first: float, second: float) -> Array:
    """Between wires of these half-lengths: the lines' nearest point, moved onto each in turn."""
    x, z, a, b, c = pairs
    t = np.clip(-x * a / np.maximum(a * a + b * b, 1e-300), -second, second)
    s = np.clip(z + c * t, -first, first)
    t = np.clip(c * (s - z) - x * a, -second, second)
    return np.sqrt((x + a * t) ** 2 + (b * t) ** 2 + (z + c * t - s) ** 2)


def _clash_error(m: int, n: int, positions: Array, length: float, radius: float) -> Exception:
    first, second = ((positions[i].round(6) + 0.0).tolist() for i in (m, n))
    return bad_value(
        f"geometry has wires that cross or overlap: elements {m} and {n}, at {first} and {second}, "
        f"with length {length:g} and radius {radius:g}. Move them apart, or use shorter or thinner "
        "dipoles. Wires may meet only tip to tip, or at right angles at both their centres"
    )
