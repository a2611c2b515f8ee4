"""Beam metrics and peak directivity of lines, against what a NumPy user would write.

Run it as ``python -m benchmarks.metrics``, or with ``sweep`` or ``peaks`` for one of the two.
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
from scipy import fft, signal

import gpuarray as ga

SIZES = np.arange(16, 1025, 16)
LEVELS_DB = np.linspace(20, 100, 81)
SCANS_DEG = np.linspace(30, 90, 13)


def fastest(function, runs):
    """The least time of some runs, and the result."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_mebibytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


def report(title, ours, theirs, memory, errors):
    print(title)
    print(f"  gpuarray {ours:.4g} s, peer {theirs:.4g} s: {theirs / ours:.1f} times as fast")
    print(f"  peak memory beyond the inputs: {memory:.0f} MiB")
    print(f"  largest error: {errors}")


def sweep_weights(array):
    tapers = ga.tapers.chebyshev(SIZES[:, None], LEVELS_DB)
    return tapers[:, :, None] * ga.steer(array, ga.angles(SCANS_DEG))


def read_off_an_fft(n, level_db, scan_deg, points=16384):
    """The peer: one design's peak, width and side-lobe level, to the accuracy of the grid."""
    phases = np.exp(1j * np.pi * np.cos(np.radians(scan_deg)) * np.arange(n))
    field = abs(fft.fftshift(fft.fft(signal.windows.chebwin(n, level_db) * phases, points)))
    peaks, _ = signal.find_peaks(field)
    heights = field[peaks]
    main = heights.argmax()
    top, heights[main] = heights[main], 0
    return peaks[main], np.count_nonzero(field > top / 2**0.5), 20 * np.log10(heights.max() / top)


def sweep():
    """64 sizes × 81 levels × 13 scan angles. Making the weights is timed on both sides."""
    array = ga.linear_array(SIZES.max())
    ga.beam_metrics(array, ga.tapers.chebyshev(SIZES[:, None], LEVELS_DB[::8]))  # load the kernels
    making, weights = fastest(lambda: sweep_weights(array), 1)
    measuring, metrics = fastest(lambda: ga.beam_metrics(array, weights), 1)
    memory = peak_mebibytes(lambda: ga.beam_metrics(array, weights))

    rng = np.random.default_rng(0)
    sample = [(n, rng.choice(LEVELS_DB), rng.choice(SCANS_DEG)) for n in np.repeat(SIZES, 8)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # chebwin's advice about spectral analysis
        loop, _ = fastest(lambda: [read_off_an_fft(*design) for design in sample], 3)

    # The shortest lines, scanned to 30°, bring part of a grating lobe into view.
    error = abs(metrics.sll_db + LEVELS_DB[:, None])[SIZES >= 64].max()
    report(
        f"Full metrics of {metrics.sll_db.size:,} Chebyshev lines "
        f"(weights {making:.2f} s, metrics {measuring:.2f} s)",
        making + measuring,
        loop * metrics.sll_db.size / len(sample),
        memory,
        f"{error:.1e} dB in the side-lobe level",
    )


def peaks(count=4096, n=128, spacing=0.4):
    """Exact directivity at the peak, against a matrix product on a 0.05° grid."""
    weights = np.random.default_rng(0).normal(size=(count, n, 2)) @ [1, 1j]

    def on_a_grid():
        theta = np.radians(np.linspace(0, 180, 3601))
        steering = np.exp(2j * np.pi * spacing * np.outer(np.arange(n), np.cos(theta)))
        quadrature = np.sin(theta) * theta[1] / 2
        directivity = np.empty(count)
        for start in range(0, count, 256):
            power = abs(weights[start : start + 256] @ steering) ** 2
            directivity[start : start + 256] = power.max(axis=1) / (power @ quadrature)
        return directivity

    def exactly():
        return ga.directivity(ga.linear_array(n, spacing), weights)

    ours, exact = fastest(exactly, 20)
    theirs, sampled = fastest(on_a_grid, 5)
    report(
        f"Peak directivity of {count} random weightings of {n} elements",
        ours,
        theirs,
        peak_mebibytes(exactly),
        f"the grid differs from gpuarray by {abs(sampled / exact - 1).max():.1e} of the value",
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("peaks", "sweep"):
        {"peaks": peaks, "sweep": sweep}[name]()
