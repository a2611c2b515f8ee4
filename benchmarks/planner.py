"""``method="auto"`` against every method, on random problems: ``python -m benchmarks.planner``."""

import argparse
import collections
import time
from functools import partial

import numpy as np

import gpuarray as ga
from gpuarray._engine import METHODS

from .timing import THREADS, chosen_method, machine, settle

_MOST_TERMS, _MOST_RESULTS = 2e8, 1e6
_PLAIN_PHASORS = 40_000


def log_uniform(rng, low, high):
    return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))


def random_positions(rng):
    kind = rng.choice(["line", "uneven line", "lattice", "thinned", "plane", "volume"])
    n, spacing = log_uniform(rng, 4, 8192), rng.uniform(0.3, 1)
    if kind == "line":
        return kind, ga.linear_array(n, spacing).positions
    if kind in ("lattice", "thinned"):
        nx = max(2, round(np.sqrt(n) * 2 ** rng.uniform(-1, 1)))
        positions = ga.rectangular_array(nx, max(2, n // nx), spacing).positions
        keep = rng.permutation(len(positions))[: max(3, len(positions) // 2)]
        return kind, positions[np.sort(keep)] if kind == "thinned" else positions
    axes = {"uneven line": [2], "plane": [0, 1], "volume": [0, 1, 2]}[kind]
    positions = np.zeros((n, 3))
    positions[:, axes] = rng.uniform(-1, 1, (n, len(axes))) * spacing * n ** (1 / len(axes))
    return kind, positions


def random_directions(rng, is_line):
    """A name, a count, and a function that makes them afresh."""
    count = log_uniform(rng, 100, 200_000)
    kind = rng.choice(["cut", "scattered"] if is_line else ["θ×φ", "u×v", "scattered"])
    side = round(np.sqrt(count))
    if kind == "cut":
        return kind, count, partial(ga.angles, np.linspace(0, 180, count))
    if kind == "θ×φ":
        theta, phi = np.linspace(0, 180, side)[:, None], np.linspace(0, 360, side)
        return kind, side**2, partial(ga.angles, theta, phi)
    if kind == "u×v":
        return kind, side**2, partial(ga.uv_grid, *[np.linspace(-0.7, 0.7, side)] * 2)
    return kind, count, partial(ga.Directions, rng.normal(size=(count, 3)))


def random_problems(count, seed):
    rng = np.random.default_rng(seed)
    while count:
        kind, positions = random_positions(rng)
        where, size, directions = random_directions(rng, "line" in kind)
        rows = 1 if rng.random() < 0.3 else log_uniform(rng, 2, 2000)
        if rows * size <= _MOST_RESULTS and rows * size * len(positions) <= _MOST_TERMS:
            dtype = np.complex64 if rng.random() < 0.3 else np.complex128
            weights = (rng.normal(size=(rows, len(positions), 2)) @ [1, 1j]).astype(dtype)
            label = f"{kind} of {len(positions)}, {size} {where}, {rows} rows of {weights.dtype}"
            yield label, len(positions) * size, partial(evaluate, positions, weights, directions)
            count -= 1


def evaluate(positions, weights, directions, method):
    options = {"dtype": weights.dtype, "backend": "numpy", "threads": THREADS}
    return ga.array_factor(ga.Geometry(positions), weights, directions(), method=method, **options)


def time_methods(call):
    """The least seconds of each method.

    They take turns, and one far behind drops out. A turn has several calls, as the first pays for
    the caches and the threads that the method before it left.
    """
    times = dict.fromkeys(("auto", *METHODS), np.inf)
    for turn in range(3):
        for method in list(times):
            if turn and method != "auto" and times[method] > 2 * times["auto"]:
                continue
            try:
                for _ in range(3):
                    start = time.perf_counter()
                    call(method)
                    times[method] = min(times[method], time.perf_counter() - start)
                    if times[method] > 3 * times["auto"] + 0.01:
                        break
            except ValueError:  # it does not suit
                del times[method]
            if method == "matmul" and times.get(method, 0) > 2e-3:
                settle(0.05)
    return times


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"{machine()}; {THREADS} threads. Problems on which auto is over 1.3 times the best:")
    ratios, wins = collections.defaultdict(list), collections.Counter()
    for label, phasors, call in random_problems(arguments.count, arguments.seed):
        times = time_methods(call)
        auto = times.pop("auto")
        winner = min(times, key=times.get)
        wins[winner] += 1
        ratio = auto / times[winner]
        ratios["all"].append(ratio)
        if phasors > _PLAIN_PHASORS:
            ratios["too large for plain NumPy"].append(ratio)
        if ratio > 1.3:
            chosen = chosen_method(partial(call, "auto"))
            ours, theirs = f"{chosen} {auto * 1e3:.2f}", f"{winner} {times[winner] * 1e3:.2f}"
            print(f"  {ratio:.2f}: {label}: {ours} ms against {theirs}", flush=True)
    for title, values in ratios.items():
        within = np.mean(np.array(values) <= 1.3)
        print(f"{title} ({len(values)}): {within:.1%} within 1.3×, the worst {max(values):.2f}×")
    print("Fastest on:", ", ".join(f"{method} {wins[method]}" for method in METHODS))


if __name__ == "__main__":
    main()
