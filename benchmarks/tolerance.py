"""10,000 trials of a 32 × 32 panel with full metrics, against a NumPy loop of 512 × 512 FFTs.

Run it as ``python -m benchmarks.tolerance``, or with the names of some of the `CASES`.
"""

import sys

import numpy as np
from scipy.signal import windows

import gpuarray as ga

from .timing import best, peak_bytes

SIDE, TRIALS = 32, 10_000
ERRORS = {"phase_rms_deg": 5, "amplitude_rms_db": 0.5, "failure_rate": 0.02}
CASES = {  # the taper's side-lobe level in dB, and what else is asked of each trial
    "uniform": (None, {}),
    "tapered": (30, {"phase_bits": 5}),
    "element": (30, {"element": ga.elements.cosine(1)}),
    "positions": (30, {"position_rms": 0.01}),
}


def fft_loop(apertures):
    """The peer, which is given each trial's weights, and only reads the largest sample."""
    return [abs(np.fft.fft2(aperture, (512, 512))).max() for aperture in apertures]


def main(name, trials=TRIALS):
    level_db, more = CASES[name]
    panel = ga.rectangular_array(SIDE, SIDE)
    taper = np.ones(SIDE) if level_db is None else windows.taylor(SIDE, 4, level_db)
    weights = np.outer(taper, taper).ravel() * ga.steer(panel, ga.angles(25, 40))

    def study(count):
        return ga.tolerance(panel, weights, **ERRORS, **more, trials=count, seed=1)

    study(100)  # loads the kernels
    ours, result = best(lambda: study(trials), 2)
    apertures = [result.trial(i).weights.reshape(SIDE, SIDE) for i in range(100)]
    loop, _ = best(lambda: fft_loop(apertures), 5)
    theirs = loop * trials / len(apertures)

    memory = peak_bytes(lambda: study(trials))[0] / 2**20
    print(f"{name}: {trials:,} trials, median side lobe {result.percentile(50).sll_db:.2f} dB")
    print(f"  gpuarray {ours:.3g} s, peer {theirs:.3g} s: {theirs / ours:.1f} times as fast")
    print(f"  peak memory: {memory:.0f} MiB", flush=True)


if __name__ == "__main__":
    for case in sys.argv[1:] or ("uniform", "tapered"):
        main(case)
