"""10,000 trials of a 32 × 32 panel with full metrics, against a NumPy loop of 512 × 512 FFTs.

Run it as ``python -m benchmarks.tolerance``, or with the names of some of the `CASES`.
"""

import sys
import time
import tracemalloc

import numpy as np
from scipy.signal import windows

import gpuarray as ga

SIDE, TRIALS = 32, 10_000
ERRORS = {"phase_rms_deg": 5, "amplitude_rms_db": 0.5, "failure_rate": 0.02}
CASES = {  # the taper's side-lobe level in dB, and what else is asked of each trial
    "uniform": (None, {}),
    "tapered": (30, {"phase_bits": 5}),
    "element": (30, {"element": ga.elements.cosine(1)}),
    "positions": (30, {"position_rms": 0.01}),
}


def fastest(function, runs):
    """The least time of some runs, and the result."""
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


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
    ours, result = fastest(lambda: study(trials), 2)
    apertures = [result.trial(i).weights.reshape(SIDE, SIDE) for i in range(100)]
    loop, _ = fastest(lambda: fft_loop(apertures), 5)
    theirs = loop * trials / len(apertures)

    tracemalloc.start()
    study(trials)
    memory = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    print(f"{name}: {trials:,} trials, median side lobe {result.percentile(50).sll_db:.2f} dB")
    print(f"  gpuarray {ours:.3g} s, peer {theirs:.3g} s: {theirs / ours:.1f} times as fast")
    print(f"  peak memory: {memory:.0f} MiB", flush=True)


if __name__ == "__main__":
    for case in sys.argv[1:] or ("uniform", "tapered"):
        main(case)
