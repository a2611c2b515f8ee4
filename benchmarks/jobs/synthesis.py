"""Syntheses of large panels, which NumPy and SciPy do with a dense matrix."""

import warnings

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

import gpuarray as ga

from ..timing import Pair, peak_bytes


def titled(title, function, *arguments):
    """The title with the call's peak memory, and the call. Both optima are superdirective."""

    def call():
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return function(*arguments, backend="numpy")

    call()  # its imports do not count
    return f"{title}, in {peak_bytes(call)[0] / 2**20:.0f} MiB", call


def greatest_directivity():
    panel, aim = ga.rectangular_array(64, 64), ga.angles(30, 20)
    beam = np.exp(-2j * np.pi * panel.positions @ aim.vectors)

    def matrix():
        return np.sinc(2 * cdist(panel.positions, panel.positions))

    def dense():
        loaded = matrix()
        loaded[np.diag_indices(panel.size)] += 1e-11  # or rounding leaves it indefinite
        factor = scipy.linalg.cho_factor(loaded.T, overwrite_a=True, check_finite=False)
        return scipy.linalg.cho_solve(factor, np.c_[beam.real, beam.imag]) @ [1, 1j]

    def residual(weights):
        """At the optimum, G w is a multiple of the steering weights."""
        image = matrix() @ np.c_[weights.real, weights.imag] @ [1, 1j]
        along = beam * np.vdot(beam, image) / panel.size
        return np.linalg.norm(image - along) / np.linalg.norm(along)

    ours = titled("`max_directivity` of 64×64", ga.synthesis.max_directivity, panel, aim)
    return Pair(*ours, "The sinc matrix and `cho_solve`", dense, residual)


def shaped_beam():
    panel, sphere = ga.rectangular_array(32, 32), ga.sphere(2)
    spot = 1.0 * (np.hypot(sphere.vectors[..., 0] - 0.2, sphere.vectors[..., 1]) < 0.3)

    def matrix():
        u, v, _ = sphere.vectors.reshape(-1, 3).T
        x, y = (np.exp(1j * np.pi * np.outer(w, np.arange(32) - 15.5)) for w in (u, v))
        return (x[:, :, None] * y[:, None]).reshape(sphere.size, -1)

    def gradient(weights):
        """At the optimum, the residual is at right angles to every element's pattern."""
        a, field = matrix(), spot.ravel()
        return np.linalg.norm((a @ weights - field).conj() @ a) / np.linalg.norm(field @ a)

    title = "`least_squares` of 32×32 on `sphere(2)`"
    ours = titled(title, ga.synthesis.least_squares, panel, sphere, spot)
    return Pair(*ours, "`lstsq`", lambda: np.linalg.lstsq(matrix(), spot.ravel())[0], gradient)


def pairs():
    yield greatest_directivity()
    yield shaped_beam()
