"""Exact directivity, against what a NumPy user would write: ``python -m benchmarks.directivity``.

Each line gives the least time of several runs, the peer's, their ratio, and the largest relative
error of each against a reference that shares no code with gpuarray.
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

import gpuarray as ga

from .timing import best


def report(title, ours, theirs, error, their_error=None):
    errors = f"error {error:.0e}" + ("" if their_error is None else f", peer's {their_error:.0e}")
    print(title)
    print(f"  {1e3 * ours:.1f} ms, peer {1e3 * theirs:.1f} ms: {theirs / ours:.1f}x; {errors}")


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def matrix_mean(positions, weights):
    """The pair sum, as two real matrix products."""
    coupling = np.sinc(2 * cdist(positions, positions))
    return sum(
        np.vecdot(part @ coupling, part) for part in (weights.real.copy(), weights.imag.copy())
    )


def on_a_grid(z, weights, step_deg=0.05, rows=256):
    """The peer: the highest sample over a sum of samples, with the matrix product in blocks."""
    theta = np.radians(np.arange(0, 180 + step_deg / 2, step_deg))
    steering = np.exp(2j * np.pi * np.outer(z, np.cos(theta)))
    shares = np.sin(theta) * np.radians(step_deg) / 2
    result = np.empty(len(weights))
    for start in range(0, len(weights), rows):
        field = weights[start : start + rows] @ steering
        power = field.real**2 + field.imag**2
        result[start : start + rows] = power.max(axis=1) / (power @ shares)
    return result


def polished_peak(z, weights):
    """The highest |AF|², by Brent's method from the best few samples of a fine grid."""

    def loss(u):
        return -(abs(np.exp(2j * np.pi * np.multiply.outer(u, z)) @ weights) ** 2)

    u, step = np.linspace(-1, 1, 4001, retstep=True)
    samples = loss(u)
    least = samples.min()
    for start in u[np.argsort(samples)[:8]]:
        bounds = max(-step, -1 - start), min(step, 1 - start)
        found = minimize_scalar(
            lambda x, start=start: loss(start + x), bounds=bounds, options={"xatol": 1e-12}
        )
        least = min(least, found.fun)
    return -least


def peaks():
    weights, line = noise(4096, 128), ga.linear_array(128, 0.4).positions
    ours, exact = best(lambda: ga.directivity(ga.linear_array(128, 0.4), weights), 8)
    theirs, sampled = best(lambda: on_a_grid(line[:, 2], weights), 5)
    some = slice(None, None, 128)
    expected = [polished_peak(line[:, 2], w) for w in weights[some]] / matrix_mean(
        line, weights[some]
    )
    errors = (abs(result[some] / expected - 1).max() for result in (exact, sampled))
    report(
        "Peak directivity of 4096 weightings of 128, against a 0.05° grid", ours, theirs, *errors
    )


def lattice():
    weights, panel = noise(10_000, 1024), ga.rectangular_array(32, 32).positions
    ours, power = best(lambda: ga.radiated_power(ga.Geometry(panel), weights), 4)
    theirs, mean = best(lambda: matrix_mean(panel, weights), 3)
    error = abs(power / (4 * np.pi * mean) - 1).max()
    report("Power of 10,000 weightings of 32×32, against the sinc matrix", ours, theirs, error)


def position_errors(trials=1000, sample=10):
    errors = np.random.default_rng(1).normal(0, 0.01, (trials, 1024, 3))
    weights, panels = noise(trials, 1024), ga.rectangular_array(32, 32).positions + errors
    ours, power = best(lambda: ga.radiated_power(ga.Geometry(panels), weights), 4)
    theirs, mean = best(lambda: np.array([*map(matrix_mean, panels[:sample], weights)]), 3)
    error = abs(power[:sample] / (4 * np.pi * mean) - 1).max()
    title = f"Power of {trials} panels with position errors, against a matrix each ({sample} timed)"
    report(title, ours, theirs * trials / sample, error)


if __name__ == "__main__":
    print(ga.backend_info())
    peaks()
    lattice()
    position_errors()
