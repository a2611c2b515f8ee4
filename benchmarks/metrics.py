"""Beam metrics of lines, against a loop of FFTs: ``python -m benchmarks.metrics``."""

import warnings

import numpy as np
from scipy import fft, signal

import gpuarray as ga

from .timing import best, peak_bytes

SIZES = np.arange(16, 1025, 16)
LEVELS_DB = np.linspace(20, 100, 81)
SCANS_DEG = np.linspace(30, 90, 13)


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


def main():
    """64 sizes × 81 levels × 13 scan angles. Making the weights is timed on both sides."""
    array = ga.linear_array(SIZES.max())
    ga.beam_metrics(array, ga.tapers.chebyshev(SIZES[:, None], LEVELS_DB[::8]))  # load the kernels
    making, weights = best(lambda: sweep_weights(array), 1)
    measuring, metrics = best(lambda: ga.beam_metrics(array, weights), 1)
    memory = peak_bytes(lambda: ga.beam_metrics(array, weights))[0] / 2**20

    rng = np.random.default_rng(0)
    sample = [(n, rng.choice(LEVELS_DB), rng.choice(SCANS_DEG)) for n in np.repeat(SIZES, 8)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # chebwin's advice about spectral analysis
        loop, _ = best(lambda: [read_off_an_fft(*design) for design in sample], 3)

    # The shortest lines, scanned to 30°, bring part of a grating lobe into view.
    error = abs(metrics.sll_db + LEVELS_DB[:, None])[SIZES >= 64].max()
    ours, theirs = making + measuring, loop * metrics.sll_db.size / len(sample)
    print(
        f"Full metrics of {metrics.sll_db.size:,} Chebyshev lines "
        f"(weights {making:.2f} s, metrics {measuring:.2f} s)"
    )
    print(f"  gpuarray {ours:.4g} s, peer {theirs:.4g} s: {theirs / ours:.1f} times as fast")
    print(f"  peak memory beyond the inputs: {memory:.0f} MiB")
    print(f"  largest error: {error:.1e} dB in the side-lobe level")


if __name__ == "__main__":
    main()
