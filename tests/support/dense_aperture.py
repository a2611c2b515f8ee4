"""An independent search of a pattern in two angles: a dense grid, then SciPy's optimisers."""

import numpy as np
from scipy import ndimage, optimize


def vectors_of(theta, phi):
    parts = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta) + 0 * phi
    return np.stack(parts, axis=-1)


def pattern_of(geometry, weights, element=None):
    """|F|² as a function of unit vectors. A turned element must be symmetric about its own z."""
    positions, normals = geometry.positions, geometry.normals

    def power(vectors):
        terms = np.exp(2j * np.pi * (vectors @ positions.T))
        if element is None:
            return abs(terms @ weights) ** 2
        if normals is None:
            return abs(terms @ weights * element(vectors)) ** 2
        cosine = np.clip(vectors @ normals.T, -1, 1)
        own = np.stack([np.sqrt(1 - cosine**2), 0 * cosine, cosine], axis=-1)
        return abs((terms * element(own)) @ weights) ** 2

    return power


def dense_lobes(power, *, front, step_deg=1.0, most=6):
    """The `most` highest lobes' powers and directions, over z ≥ 0 or over the sphere."""
    edge = np.pi / 2 if front else np.pi
    theta = np.linspace(0, edge, round(np.degrees(edge) / step_deg) + 1)
    phi = np.radians(np.arange(0, 360, step_deg))
    samples = np.array([power(vectors_of(np.full_like(phi, t), phi)) for t in theta])
    highest = samples == ndimage.maximum_filter(samples, 3, mode=("nearest", "wrap"))
    highest[0, 1:] = False
    highest[-1, 1:] &= front
    starts = np.argwhere(highest & (samples > 0))
    found, lowest = [], 0
    for i, j in starts[np.argsort(-samples[tuple(starts.T)])]:
        if samples[i, j] < 0.8 * lowest:
            break
        top = _polish(power, vectors_of(theta[i], phi[j]), front, np.radians(step_deg) / 4)
        if all(np.linalg.norm(top - other) > 5e-3 for _, other in found):
            found = sorted([*found, (power(top), top)], key=lambda lobe: -lobe[0])
            lowest = found[most - 1][0] if len(found) >= most else 0
    return tuple(map(np.array, zip(*found[:most], strict=True)))


def _polish(power, start, front, size):
    for scale in (size, size / 100):
        tangents = np.linalg.svd(start[None])[2][1:]

        def place(x, start=start, tangents=tangents):
            vector = start + x @ tangents
            vector[2] = abs(vector[2]) if front else vector[2]
            return vector / np.linalg.norm(vector)

        options = {"initial_simplex": scale * np.eye(3, 2, -1), "xatol": 1e-9, "fatol": 1e-13}
        result = optimize.minimize(
            lambda x: -np.log(power(place(x)) + 1e-300),
            (0, 0),
            method="Nelder-Mead",
            options=options,
        )
        start = place(result.x)
    return start


def dense_widths(power, peak, heading, samples=6000):
    """The half-power and first-minimum widths, in degrees, on the circle along `heading`."""
    arcs, half, null = np.linspace(0, 2 * np.pi, samples), 0, 0
    for sense in (heading, -heading):

        def along(s, sense=sense):
            return power(np.multiply.outer(np.cos(s), peak) + np.multiply.outer(np.sin(s), sense))

        values = along(arcs)
        i = np.argmax(values < values[0] / 2)
        level = values[0] / 2
        half += (
            optimize.brentq(lambda s, p=level: along(s) - p, *arcs[i - 1 : i + 1]) if i else np.nan
        )
        rises = np.diff(values) >= 0
        i = 1 + np.argmax(rises[1:] & ~rises[:-1])
        low, high = arcs[i - 1], arcs[i + 1]
        if along(high) == 0:  # the edge of an element's shadow
            null += optimize.bisect(lambda s: (along(s) > 0) - 0.5, low, high)
        else:
            at = optimize.brentq(lambda s: along(s + 1e-6) - along(s - 1e-6), low, high)
            nearby = at + np.linspace(-1e-6, 1e-6, 2001)  # a true zero is placed better by values
            null += nearby[along(nearby).argmin()] if along(at) < 1e-9 * values[0] else at
    return np.degrees([half, null])


def dense_cuts(power, peak, axis=(0, 0, 1)):
    """The four widths of `BeamMetrics`, for a peak that is well off the axis."""
    across = np.cross(axis, peak)
    across /= np.linalg.norm(across)
    cuts = np.cross(across, peak), across
    return np.concatenate([dense_widths(power, peak, heading) for heading in cuts])
