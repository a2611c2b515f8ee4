"""Time and memory at ten times the size, and how soon an absurd size is refused.

``python -m benchmarks.growth`` runs on NumPy. Memory is the most that was held beyond the result.
"""

import time
from functools import partial

import numpy as np

import gpuarray as ga

from .timing import best, machine, peak_bytes


def rows_of_directions(count):
    directions = ga.Directions(np.random.default_rng(0).normal(size=(count, 400, 3)))
    return lambda: np.array([row.size for row in directions])


def riblet(n):
    return partial(ga.tapers.riblet, n + 1, 30, 0.5, backend="numpy")


def nulls(count):
    directions = ga.angles(np.random.default_rng(0).uniform(10, 70, (count, 8)))
    line, weights = ga.linear_array(256), np.ones(256)
    return partial(ga.synthesis.place_nulls, line, weights, directions, backend="numpy")


def quantize(n):
    weights = np.exp(1j * np.arange(n))
    return partial(ga.quantize, weights, phase_bits=3, amplitude_step_db=1, backend="numpy")


JOBS = {
    "A loop over rows of 400 directions": (rows_of_directions, 4000),
    "riblet, elements": (riblet, 20_000),
    "place_nulls, designs of 8 nulls x 256": (nulls, 10_000),
    "quantize, weights in one row": (quantize, 10**7),
}
ABSURD = {
    "taylor(64, 30, 10**5)": lambda: ga.tapers.taylor(64, 30, 10**5),
    "bayliss(64, 30, 10**6)": lambda: ga.tapers.bayliss(64, 30, 10**6),
    "circular_taylor(nbar=5000)": lambda: ga.tapers.circular_taylor(
        ga.rectangular_array(32, 32), 30, 5000
    ),
    "linear_array(10**9)": lambda: ga.linear_array(10**9),
    "beam_metrics(linear_array(8, 1e6))": lambda: ga.beam_metrics(ga.linear_array(8, 1e6)),
    "tolerance(amplitude_rms_db=1e4)": lambda: ga.tolerance(
        ga.linear_array(8), amplitude_rms_db=1e4
    ),
}


def measure(job):
    """Seconds, and megabytes beyond the result."""
    seconds = best(job, runs=3)[0]
    held, result = peak_bytes(job)
    return seconds, (held - result.nbytes) / 1e6


def main():
    print(machine())
    print(f"{'':40}{'size':>12}{'s':>8}{'MB':>7}{'at 10x: time':>15}{'MB':>7}")
    for name, (make, size) in JOBS.items():
        (seconds, held), (longer, more) = measure(make(size)), measure(make(10 * size))
        print(f"{name:40}{size:12,}{seconds:8.3f}{held:7.0f}{longer / seconds:14.1f}x{more:7.0f}")
    print()
    for name, call in ABSURD.items():
        start, outcome = time.perf_counter(), "NOT REFUSED"
        try:
            call()
        except (ValueError, MemoryError):
            outcome = "refused"
        print(f"{name:40}{outcome} in {1e3 * (time.perf_counter() - start):.1f} ms")


if __name__ == "__main__":
    main()
