"""How time and workspace grow with size and threads: ``python -m benchmarks.scaling``."""

from functools import partial

import numpy as np

from .timing import best, machine, peak_bytes, settle
from .workloads import Workload, cut, disc, grid, line, shell, square


def lines(elements, directions, batch):
    """line of 256, 4096 angles, 100 weightings"""
    return line(256 * elements), cut(4096 * directions), (100 * batch,)


def panels(elements, directions, batch):
    """32×32, 181×361, 8 weightings"""
    return square(round(32 * elements**0.5)), grid(90, 181 * directions), (8 * batch,)


def stations(elements, directions, batch):
    """disc of 256 at a fixed density, 181×361, 4 weightings"""
    return disc(256 * elements, 19 * elements**0.5), grid(90, 181 * directions), (4 * batch,)


def domes(elements, directions, batch):
    """256 on a sphere of radius 40, 91×181, one weighting"""
    return shell(256 * elements, 40), grid(180, 91 * directions, 181), (batch,)


STEPS = {
    "base": (1, 1, 1),
    "10× elements": (10, 1, 1),
    "10× directions": (1, 10, 1),
    "10× batch": (1, 1, 10),
}


def measure(workload, **options):
    """Seconds, and MiB beyond the inputs and the result."""
    settle()
    call = partial(workload.ours, workload.weights, **options)
    seconds, _ = best(call)
    peak, result = peak_bytes(call)
    return seconds, (peak - result.nbytes - workload.directions().vectors.nbytes) / 2**20


def main():
    print(f"{machine()}. Time, or its ratio to the base, with the workspace in MiB in brackets.\n")
    print(f"| Workload | {' | '.join(STEPS)} | one thread |\n|{'---|' * (len(STEPS) + 2)}")
    for family in (lines, panels, stations, domes):
        name = family.__doc__
        jobs = [Workload(name, *family(*step)) for step in STEPS.values()]
        (base, memory), *others = map(measure, jobs)
        others.append(measure(jobs[0], threads=1))
        cells = [f"{seconds / base:.1f}× ({mib:.0f})" for seconds, mib in others]
        print(f"| {name} | {base * 1e3:.0f} ms ({memory:.0f}) | {' | '.join(cells)} |", flush=True)

    print()
    for name, positions in (
        ("64×64", square(64)),
        ("4096 on a sphere of radius 60", shell(4096, 60)),
    ):
        seconds, mib = measure(Workload(name, positions, grid(180, 361, 721)))
        print(f"{name} over a 0.5° sphere, a billion terms: {seconds:.2f} s, {mib:.0f} MiB")

    weights = np.ones(256, complex)
    for name, positions in (
        ("one geometry", shell(256, 40)),
        ("100 geometries", shell(25600, 40).reshape(100, 256, 3)),
    ):
        rows = 10_000 // (positions.size // 768)
        job = Workload(name, positions, grid(180, rows, 50))
        seconds, _ = best(partial(job.ours, weights, method="direct"))
        print(f"The direct sum, {name}: {seconds * 1e9 / (256 * 500_000):.2f} ns a term")


if __name__ == "__main__":
    main()
