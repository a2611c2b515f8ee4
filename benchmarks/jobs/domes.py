"""The radiated power of 4096 cosine elements on a dome, about half a wavelength apart."""

from functools import partial

import numpy as np

import gpuarray as ga

from ..timing import THREADS, Pair

SIZE = 4096


def dome(lowest=0.0, axes=(1, 1, 1)):
    """Positions and normals on a spiral over an ellipsoid, from its top to cos θ = `lowest`."""
    turns = np.arange(SIZE) + 0.5
    z, phi = 1 - (1 - lowest) * turns / SIZE, turns * np.pi * (3 - np.sqrt(5))
    points = np.c_[np.sqrt(1 - z * z) * np.cos(phi), np.sqrt(1 - z * z) * np.sin(phi), z]
    radius, normals = np.sqrt(SIZE / (8 * np.pi * (1 - lowest))), points / axes
    return radius * points * axes, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def steered(positions, count):
    towards = ga.angles(np.linspace(35, 70, count), np.linspace(20, 340, count))
    return np.exp(-2j * np.pi * towards.vectors @ positions.T)


def ours(positions, normals, weights, q):
    array, element = ga.Geometry(positions, normals=normals), ga.elements.cosine(q)
    return ga.radiated_power(array, weights, element=element, backend="numpy", threads=THREADS)


def grid_sum(positions, normals, weights, q, real=np.float32, step_deg=1.0):
    """Gauss's rule in cos θ, and even steps in φ. Opposite directions share their phases."""
    rings = round(180 / step_deg)
    z, down = (x[rings // 2 :] for x in np.polynomial.legendre.leggauss(rings))
    grid = ga.angles(np.degrees(np.arccos(z))[:, None], np.arange(2 * rings) * step_deg)
    vectors, shares = grid.vectors.reshape(-1, 3), np.repeat(down * np.pi / rings, 2 * rings)
    vectors, k, axes = (x.astype(real) for x in (vectors, 2 * np.pi * positions.T, normals.T))
    parts, total = np.vstack([weights.real, weights.imag]).T.astype(real), 0.0
    chunk = 16 if len(weights) < 8 else 128  # in the cache, unless the products matter more
    for start in range(0, len(vectors), chunk):
        some = slice(start, start + chunk)
        phases, facing = vectors[some] @ k, vectors[some] @ axes
        cos, sin = np.cos(phases), np.sin(phases, out=phases)
        size = abs(facing) if q == 1 else abs(facing) ** real(q)
        front = np.maximum(facing, 0) if q == 1 else size * (facing > 0)
        for field, sign in ((front, 1), (size - front, -1)):
            (a, b), (c, d) = (np.hsplit((field * x) @ parts, 2) for x in (cos, sin))
            total = total + shares[some] @ ((a - sign * d) ** 2 + (b + sign * c) ** 2)
    return total


def pairs():
    """Errors are from our sum of the same elements, in reverse and moved off any sphere by 1e-9."""
    ellipsoid = dome(axes=(1.2, 1, 0.7))
    jobs = [
        ("Hemisphere", dome(), 1, 1),
        ("Half an ellipsoid", ellipsoid, 1, 1),
        ("The same with q = 0.5", ellipsoid, 1, 0.5),
        ("The same with q = 1 and 64 beams", ellipsoid, 64, 1),
    ]
    for title, (positions, normals), beams, q in jobs:
        weights = steered(positions, beams)
        exact = ours(
            positions[::-1] + 1e-9 * normals[::-1] ** 2, normals[::-1], weights[:, ::-1], q
        )
        yield Pair(
            f"`radiated_power` of {SIZE} cosine elements. {title}",
            partial(ours, positions, normals, weights, q),
            "A sum on a 1° grid, in single",
            partial(grid_sum, positions, normals, weights, q),
            lambda result, exact=exact: abs(result / exact - 1).max(),
            1,
        )
