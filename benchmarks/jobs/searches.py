"""The searches beside their peers, and beside their own easier cases.

``python -m benchmarks.jobs.searches [LAYOUT ...]`` adds any files of stations in metres, which are
taken at 100 MHz. With ``--gpu``, each of our jobs is timed from host to host on the card instead,
beside all the host's threads.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

import gpuarray as ga

from ..timing import THREADS, Pair, machine, print_pairs
from ..tolerance import ERRORS, fft_loop

STUDY = "`tolerance`, 500 trials of a 32×32 with position errors"
RNG = np.random.default_rng(0)
metrics = partial(ga.beam_metrics, backend="numpy", threads=THREADS)


def second_peak_db(field):
    inner, rows = field[:, 1:-1], np.arange(len(field))
    peaks = np.where((inner > field[:, :-2]) & (inner >= field[:, 2:]), inner, 0)
    main = peaks.argmax(axis=1)
    top, peaks[rows, main] = peaks[rows, main], 0
    return 20 * np.log10(peaks.max(axis=1) / top)


def lines():
    levels, line = np.linspace(-20, -60, 1000), ga.linear_array(64, axis="x")
    weights = ga.tapers.chebyshev(64, levels) * ga.steer(line, ga.uv(0.5, 0))
    ours = partial(metrics, line, weights)
    assert abs(ours().sll_db - levels).max() < 1e-6

    def whole():
        return second_peak_db(abs(np.fft.fft(weights, 16384)))

    def in_blocks():  # which stay in the cache
        blocks = np.array_split(weights, 64)
        return [second_peak_db(abs(fft.fft(x, 16384, workers=THREADS))) for x in blocks]

    title = "All figures of 1000 steered Chebyshev lines of 64"
    yield Pair(title, ours, "The side-lobe level from NumPy's 16,384-point FFT", whole, target=30)
    yield Pair(title, ours, "The same from SciPy's, threaded and in blocks", in_blocks)
    for name, element, target in (
        ("`cosine(1)`", ga.elements.cosine(1), 1 / 10),
        ("3GPP", ga.elements.three_gpp(), None),
    ):
        patches, title = partial(ours, element=element), f"Those with {name} elements"
        yield Pair(title, patches, "Ours, with isotropic ones", ours, target=target)


def thinning():
    panel, weights = ga.rectangular_array(32, 32), 1.0 * (RNG.random((2000, 1024)) < 0.5)
    exact = partial(ga.side_lobe_db, panel, weights, backend="numpy", threads=THREADS)
    ours = partial(exact, accuracy_db=0.01)
    assert abs(ours() - exact()).max() < 0.01

    def peer():
        blocks = np.split(weights.reshape(-1, 32, 32).astype(np.float32), 250)
        return [abs(fft.rfft2(x, (256, 256), workers=THREADS)).max(axis=(1, 2)) for x in blocks]

    title = "The side-lobe level of 2000 thinned 32×32 arrays, to 0.01 dB"
    yield Pair(title, ours, "The maximum of a 256×256 real FFT in single", peer, target=1)


def stations(paths):
    turns, flat = np.exp(2j * np.pi * RNG.random(2587)), {}
    for across in (26, 80):
        points = across / 2 * np.sqrt(RNG.random(2587)) * turns
        flat[f"2587 scattered elements, {across} wavelengths across"] = np.c_[
            points.real, points.imag
        ]
    for path in paths:
        flat[Path(path).name] = ga.io.read_geometry(path, frequency_hz=100e6).positions[:, :2]
    for name, points in flat.items():
        heights = RNG.normal(0, 0.5, len(points))
        arrays = (ga.Geometry(np.c_[points, k * heights]) for k in (0, 1))
        level, rough = (partial(metrics, x, ga.steer(x, ga.angles(30, 50))) for x in arrays)
        title = f"Metrics of {name}, with heights of 0.5 wavelengths rms"
        yield Pair(title, rough, "Ours, for the flat array", level, target=1 / 4)


def layouts():
    points = RNG.uniform(-4, 4, (1000, 64, 2))
    weights = np.exp(-2j * np.pi * points @ [0.3, 0.4])

    def ours(**options):
        return metrics(ga.Geometry(points), weights, **options)

    title = "Metrics of 1000 random layouts of 64"
    yield Pair(title, ours, "Ours, on one thread", partial(ours, threads=1), target=1.5)


def tolerances():
    panel, taper = ga.rectangular_array(32, 32), ga.tapers.taylor(32, -30)
    weights = np.outer(taper, taper).ravel() * ga.steer(panel, ga.angles(25, 40))
    options = {"position_rms": 0.01, "trials": 500, "seed": 1, "threads": THREADS}
    ours = partial(ga.tolerance, panel, weights, **ERRORS, **options, backend="numpy")
    peer = partial(fft_loop, [weights.reshape(32, 32)] * 500)
    yield Pair(STUDY, ours, "A loop of 512×512 FFTs", peer, target=1)


def pairs(paths=()):
    for some in (lines(), thinning(), stations(paths), layouts(), tolerances()):
        yield from some


def on_card(pairs):
    jobs = {title: ours for title, ours, *_ in pairs}
    study = jobs[STUDY]
    for trials in (100, 10_000):
        jobs[f"{trials:,} trials without them"] = partial(study, trials=trials, position_rms=0)
    for title, ours in jobs.items():
        on_host = partial(ours, threads=None)
        yield Pair(title, partial(on_host, backend="cupy"), "The host", on_host)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("layouts", nargs="*")
    parser.add_argument("--gpu", action="store_true")
    arguments = parser.parse_args()
    jobs = pairs(arguments.layouts)
    where = ga.backend_info("cupy").device if arguments.gpu else f"{THREADS} threads"
    print(f"{machine()}; {where}. Times are in ms.\n")
    print_pairs(on_card(jobs) if arguments.gpu else jobs)


if __name__ == "__main__":
    main()
