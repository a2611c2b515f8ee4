"""Tabulated patterns at scattered directions, against cubic weights as one SciPy sparse product."""

from functools import partial

import numpy as np
import scipy.sparse

import gpuarray as ga
from gpuarray._backend import Backend

from ..timing import THREADS, Pair

ROWS, DIRECTIONS = 256, 5000
PEER = "One sparse product"


def scattered(count, rng):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def patterns(offsets, vectors, is_complex):
    """Broad beams ``(rows, ...)``, each a fraction of a wavelength off the origin."""
    phase = 2 * np.pi * np.tensordot(offsets, vectors, (1, -1))
    return (np.exp(1j * phase) if is_complex else 2 + np.cos(phase)) * (1.2 + vectors[..., 2])


def by_sample(field):
    """The peer's table, ``(samples, rows)``, with a parallel added past each pole."""
    beyond = np.roll(field[:, [1, -2]], field.shape[2] // 2, axis=2)
    padded = np.concatenate([beyond[:, :1], field, beyond[:, 1:]], axis=1)
    return padded.reshape(len(field), -1).T.copy()


def lagrange(x):
    """The four samples round each x, and their weights."""
    cell = x.astype(np.int32)
    t = x - cell
    a, b = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    weights = np.stack([a * (2 - t), b * (t - 1), -b * t, a * (t + 1)], axis=1)
    return cell[:, None] + np.arange(-1, 3, dtype=np.int32), weights


def sparse_product(table, step_deg, vectors):
    """A complex table is read as a real one of twice the width, which halves SciPy's time."""
    x, y, z = vectors.T
    i, down = lagrange(np.degrees(np.arccos(z)) / step_deg)
    j, across = lagrange(np.degrees(np.arctan2(y, x)) % 360 / step_deg)
    width = 360 // step_deg
    samples = (i[:, :, None] + 1) * width + j[:, None] % width
    weights = down[:, :, None] * across[:, None]
    starts = np.arange(0, weights.size + 1, 16, dtype=np.int32)
    matrix = scipy.sparse.csr_array(
        (weights.ravel(), samples.ravel(), starts), (z.size, len(table))
    )
    return (matrix @ table.view(float)).view(table.dtype).T


def error_from(exact, result):
    return abs(result - exact).max() / abs(exact).max()


def on_our_threads(call):
    """An element takes no `threads` of its own."""
    with Backend(threads=THREADS):
        return call()


def job(rows, count, step_deg, is_complex, target=None, from_arrays=False):
    rng = np.random.default_rng(0)
    theta, phi = np.arange(0, 181, step_deg), np.arange(0, 360, step_deg)
    offsets, vectors = 0.3 * scattered(rows, rng), scattered(count, rng)
    field = patterns(offsets, ga.angles(theta[:, None], phi).vectors, is_complex)
    exact = patterns(offsets, vectors, is_complex)
    title = (
        f"{rows} {'complex' if is_complex else 'real'} table{'s' * (rows > 1)} in steps of "
        f"{step_deg}°, at {count:,} directions{', from the arrays' * from_arrays}"
    )

    def ours():
        return ga.elements.tabulated(theta, phi, field)(vectors)

    def theirs():
        return sparse_product(by_sample(field), step_deg, vectors)

    if not from_arrays:
        ours = partial(ga.elements.tabulated(theta, phi, field), vectors)
        theirs = partial(sparse_product, by_sample(field), step_deg, vectors)
    return Pair(
        title, partial(on_our_threads, ours), PEER, theirs, partial(error_from, exact), target
    )


def pattern_job():
    rng = np.random.default_rng(0)
    theta, phi, panel = np.arange(0, 181, 5), np.arange(0, 360, 5), ga.rectangular_array(8, 8)
    offsets, vectors = 0.3 * scattered(ROWS, rng), scattered(DIRECTIONS, rng)
    field = patterns(offsets, ga.angles(theta[:, None], phi).vectors, True)
    element, table = ga.elements.tabulated(theta, phi, field), by_sample(field)
    weights, along = rng.normal(size=(8, 8, 2)) @ [1, 1j], (np.arange(8) - 3.5) / 2
    exact = patterns(offsets, vectors, True)
    exact *= weights.ravel() @ np.exp(2j * np.pi * panel.positions @ vectors.T)
    options = {"element": element, "backend": "numpy", "threads": THREADS}

    def theirs():
        x, y = (np.exp(2j * np.pi * np.outer(u, along)) for u in vectors.T[:2])
        result = sparse_product(table, 5, vectors)
        result *= np.einsum("di,ij,dj->d", x, weights, y, optimize=True)
        return result

    return Pair(
        f"The pattern of an 8×8 panel with each of {ROWS} complex tables",
        lambda: ga.pattern(panel, weights.ravel(), ga.Directions(vectors), **options),
        f"{PEER}, times a row × column sum",
        theirs,
        partial(error_from, exact),
    )


def pairs():
    yield job(ROWS, DIRECTIONS, 5, True, target=1)
    yield job(ROWS, DIRECTIONS, 5, False, target=1)
    yield job(ROWS, DIRECTIONS, 1, False, target=1)
    yield job(1, 200_000, 1, True, target=1)
    yield job(ROWS, DIRECTIONS, 5, True, from_arrays=True)
    yield pattern_job()
