"""Chebyshev tapers against a loop of SciPy's `chebwin`: ``python -m benchmarks.tapers``."""

import warnings
from functools import partial

import numpy as np
from scipy.signal.windows import chebwin

import gpuarray as ga

from .timing import best

LEVELS = np.linspace(20, 60, 10_000)
WORKLOADS = {
    "10,000 levels of 128": (128, LEVELS),
    "100 sizes (16 to 1006) x 20 levels": (np.arange(16, 1016, 10)[:, None], LEVELS[::500]),
    "1,000 sizes (2 to 1001), a level each": (np.arange(2, 1002), LEVELS[::10]),
}


def loop(n, levels):
    """The peer, which is not charged for gathering its rows into an array."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about spectral analysis below 45 dB
        return [chebwin(int(count), float(level)) for count, level in np.broadcast(n, levels)]


def main():
    print(f"{'Chebyshev tapers':40}{'ms':>8}{'chebwin ms':>12}{'ratio':>8}{'difference':>12}")
    for name, arguments in WORKLOADS.items():
        ours, weights = best(partial(ga.tapers.chebyshev, *arguments), runs=9)
        peer, expected = best(partial(loop, *arguments), runs=5)
        rows = weights.reshape(len(expected), -1)
        error = max(abs(row[: len(w)] - w).max() for row, w in zip(rows, expected, strict=True))
        print(f"{name:40}{1e3 * ours:8.1f}{1e3 * peer:12.0f}{peer / ours:7.0f}x{error:12.1e}")


if __name__ == "__main__":
    main()
