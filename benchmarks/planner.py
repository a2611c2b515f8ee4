"""``method="auto"`` against every method, on random problems: ``python -m benchmarks.planner``.

With ``--backend cupy`` it times reused plans on data that is on the card, forward and adjoint, and
sets each method's time against the planner's estimate, so that the model can be fitted.
"""

import argparse
import collections
import json
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

import gpuarray as ga
from gpuarray._benchmark.timing import least_time
from gpuarray._engine import METHODS

from .timing import THREADS, chosen_method, machine, settle

LEAST_SHARE = 0.9  # of the problems, on which auto is to be within 1.3 times the best
_LONGEST_MS = 500  # on a GPU, a method that is estimated to take longer is not timed


class Limits(NamedTuple):
    """The most of each that a random problem has."""

    elements: int
    directions: int
    rows: int
    results: float
    terms: float


LIMITS = {
    "numpy": Limits(8192, 200_000, 2000, 1e6, 2e8),
    "cupy": Limits(32768, 1_000_000, 8000, 3e7, 1e11),
    "small": Limits(20, 150, 3, 1e3, 1e4),
}


def log_uniform(rng, low, high):
    return int(np.exp(rng.uniform(np.log(low), np.log(high + 1))))


def random_positions(rng, most):
    kind = rng.choice(["line", "uneven line", "lattice", "thinned", "plane", "volume"])
    n, spacing = log_uniform(rng, 4, most), rng.uniform(0.3, 1)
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


def random_directions(rng, is_line, most):
    """A name, a count, and a function that makes them afresh."""
    count = log_uniform(rng, 100, most)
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


def random_weights(rng, positions, rows):
    if rng.random() < 0.75:
        return "random rows", rng.normal(size=(rows, len(positions), 2)) @ [1, 1j]
    squares = (positions**2).sum(axis=1)
    phases = rng.normal(size=(rows, 3)) @ positions.T
    return "steered tapers", np.exp(1j * phases - squares / squares.max())


def random_problems(count, seed, limits):
    """Yield a label, positions, weights, and a function that makes the directions."""
    rng = np.random.default_rng(seed)
    while count:
        kind, positions = random_positions(rng, limits.elements)
        where, size, directions = random_directions(rng, "line" in kind, limits.directions)
        rows = 1 if rng.random() < 0.3 else log_uniform(rng, 2, limits.rows)
        channels = log_uniform(rng, 4, 64) if rng.random() < 0.1 else 1
        results = channels * rows * size
        if results <= limits.results and results * len(positions) <= limits.terms:
            dtype = np.complex64 if rng.random() < 0.3 else np.complex128
            what, weights = random_weights(rng, positions, rows)
            label = f"{kind} of {len(positions)}, {size} {where}, {rows} {what} of {dtype.__name__}"
            if channels > 1:
                label += f", {channels} channels"
                positions = positions * np.linspace(0.7, 1, channels)[:, None, None, None]
            yield label, positions, weights.astype(dtype), directions
            count -= 1


def evaluate(positions, weights, directions, method):
    options = {"dtype": weights.dtype, "backend": "numpy", "threads": THREADS}
    return ga.array_factor(ga.Geometry(positions), weights, directions(), method=method, **options)


def time_methods(call, chosen):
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
                patience = 3 * times["auto"] + 0.01
                seconds, _ = least_time(
                    partial(call, method), 3, patience_s=patience, at_least_s=0.008
                )
                times[method] = min(times[method], seconds)
            except ValueError:  # it does not suit
                del times[method]
            if (chosen if method == "auto" else method) == "matmul":
                settle(0.12)  # or BLAS's idle threads would slow the next method
    return times


def on_host(problems):
    """Yield each problem's label, its kinds, the times of its methods, and auto's choice."""
    for label, positions, weights, directions in problems:
        call = partial(evaluate, positions, weights, directions)
        chosen = chosen_method(partial(call, "auto"))
        yield label, ["all"], time_methods(call, chosen), chosen


def on_card(problems, records, runs):
    """As `on_host`, for reused plans. Each timing is added to `records`, with its estimate."""
    for label, positions, weights, directions in problems:
        geometry, directions = ga.Geometry(positions), directions()
        options = {"dtype": weights.dtype, "backend": "cupy", "check_finite": False}
        given = {False: ga.to_device(weights)}
        given[True] = ga.array_factor(geometry, given[False], directions, **options)
        times, chosen = {False: {}, True: {}}, {}
        for name in ("auto", *METHODS):
            try:
                plan = ga.Plan(geometry, directions, method=name, **options)
            except ValueError:  # it does not suit
                continue
            for adjoint, array in given.items():
                record = estimate(plan, len(weights), adjoint)
                if name != "auto" and record["estimate_ms"] > _LONGEST_MS:
                    continue
                call = partial(plan.adjoint if adjoint else plan, array)
                call()  # this one compiles
                seconds, _ = least_time(call, runs, devices=[array.device.id], patience_s=0.5)
                times[adjoint][name] = seconds
                if name == "auto":
                    chosen[adjoint] = plan.method
                else:
                    records.append({"problem": label, **record, "measured_ms": 1e3 * seconds})
        for adjoint, kind in enumerate(("forward", "adjoint")):
            if len(times[adjoint]) > 1:
                yield f"{label}, {kind}", [kind], times[adjoint], chosen[adjoint]


def estimate(plan, rows, adjoint):
    engine = plan._latest
    method = engine._wrapped(engine.method(rows, adjoint))
    return {
        "method": type(engine.method(rows, adjoint)).__name__,
        "adjoint": adjoint,
        "precision": "single" if method.problem.single else "double",
        "launches": method.launches(rows, adjoint),
        "work_ms": method.cost(rows, adjoint) / 1e6,
        "estimate_ms": method.time(rows, adjoint) / 1e6,
    }


def fit(records):
    """The ms a launch and the multiple of the estimated work that fit best, by relative error."""
    parts = [
        [each[part] / each["measured_ms"] for part in ("launches", "work_ms")] for each in records
    ]
    return nnls(np.array(parts), np.ones(len(parts)))[0]


def print_model(records):
    groups = collections.defaultdict(list)
    for each in records:
        title = f"{each['method']}{' adjoint' * each['adjoint']}, {each['precision']}"
        groups[title].append(each)
    print("Measured time over the estimate, and the best fit:")
    print(f"{'runs':>35}{'least':>10}{'median':>10}{'most':>10}{'µs a launch':>13}{'work ×':>10}")
    for title, some in sorted(groups.items()):
        ratios = [each["measured_ms"] / each["estimate_ms"] for each in some]
        spread = "".join(f"{ratio:10.2f}" for ratio in np.percentile(ratios, [0, 50, 100]))
        launch_ms, work = fit(some)
        fitted = f"{1e3 * launch_ms:13.1f}{work:10.2f}" if len(some) > 2 else ""
        print(f"{title:30}{len(some):5}{spread}{fitted}")


def print_score(results):
    """Returns the targets that were missed."""
    print("Problems on which auto is over 1.3 times the best:")
    ratios, wins = collections.defaultdict(list), collections.Counter()
    for label, kinds, times, chosen in results:
        auto = times.pop("auto")
        winner = min(times, key=times.get)
        wins[winner] += 1
        ratio = auto / times[winner]
        for kind in kinds:
            ratios[kind].append(ratio)
        if ratio > 1.3:
            ours, theirs = f"{chosen} {auto * 1e3:.2f}", f"{winner} {times[winner] * 1e3:.2f}"
            print(f"  {ratio:.2f}: {label}: {ours} ms against {theirs}", flush=True)
    shares = {}
    for title, values in ratios.items():
        within = shares[title] = np.mean(np.array(values) <= 1.3)
        print(f"{title} ({len(values)}): {within:.1%} within 1.3×, the worst {max(values):.2f}×")
    print("Fastest on:", ", ".join(f"{method} {wins[method]}" for method in METHODS))
    return [f"The planner's choices: {title}" for title in ratios if shares[title] < LEAST_SHARE]


def main(command_line=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", choices=["numpy", "cupy"], default="numpy")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--small", action="store_true", help="tiny problems, as on the simulator")
    parser.add_argument("--json", type=Path, help="with cupy, a file for every time and estimate")
    arguments = parser.parse_args(command_line)
    if arguments.json and arguments.backend != "cupy":
        parser.error("--json needs --backend cupy")
    try:
        device = ga.backend_info(arguments.backend).device
    except ga.BackendError as error:
        parser.error(str(error))
    is_simulated = "simulator" in device.lower()
    small = arguments.small or is_simulated
    limits = LIMITS["small" if small else arguments.backend]
    problems = random_problems(arguments.count, arguments.seed, limits)

    if arguments.backend == "numpy":
        print(f"{machine()}; {THREADS} threads.")
        misses = print_score(on_host(problems))
    else:
        print(device + ". SIMULATED: these times say nothing about a GPU." * is_simulated)
        records = []
        misses = print_score(on_card(problems, records, runs=1 if small else 5))
        print_model(records)
        if arguments.json:
            report = {"device": device, "simulated": is_simulated, "records": records}
            arguments.json.write_text(json.dumps(report, indent=1))
    return misses


if __name__ == "__main__":
    main()
