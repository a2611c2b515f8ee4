"""How time and workspace grow with each size, and with threads: ``python -m benchmarks.scaling``."""

from functools import partial

import numpy as np

from .timing import best, machine, peak_bytes, settle
from .workloads import Workload, cut, disc, grid, line, shell, square

# Each takes how many times the elements, the directions and the batch.
FAMILIES = {
    "line of 256, 4096 angles, 100 weightings": lambda n, d, b: (line(256 * n), cut(4096 * d), (100 * b,)),
    "32×32, 181×361, 8 weightings": lambda n, d, b: (square(round(32 * n**0.5)), grid(90, 181 * d), (8 * b,)),
    "disc of 256, 181×361, 4 weightings": lambda n, d, b: (disc(256 * n, 19 * n**0.5), grid(90, 181 * d), (4 * b,)),
    "sphere of 256 and radius 40, 91×181, 1 weighting": lambda n, d, b: (shell(256 * n, 40), grid(180, 91 * d, 181), (b,)),
}  # fmt: skip
STEPS = {"base": (1, 1, 1), "10× elements": (10, 1, 1), "10× directions": (1, 10, 1), "10× batch": (1, 1, 10)}  # fmt: skip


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
    for name, family in FAMILIES.items():
        jobs = [Workload(name, "", *family(*step)) for step in STEPS.values()]
        (base, memory), *others = map(measure, jobs)
        others.append(measure(jobs[0], threads=1))
        cells = [f"{seconds / base:.1f}× ({mib:.0f})" for seconds, mib in others]
        print(f"| {name} | {base * 1e3:.0f} ms ({memory:.0f}) | {' | '.join(cells)} |", flush=True)

    print()
    for name, positions in (
        ("64×64", square(64)),
        ("4096 on a sphere of radius 60", shell(4096, 60)),
    ):
        seconds, mib = measure(Workload(name, "", positions, grid(180, 361, 721)))
        print(f"{name} over a 0.5° sphere, a billion terms: {seconds:.2f} s, {mib:.0f} MiB")

    weights = np.ones(256, complex)
    for name, positions in (
        ("one geometry", shell(256, 40)),
        ("100 geometries", shell(25600, 40).reshape(100, 256, 3)),
    ):
        rows = 10_000 // (positions.size // 768)
        job = Workload(name, "", positions, grid(180, rows, 50))
        seconds, _ = best(partial(job.ours, weights, method="direct"))
        print(f"The direct sum, {name}: {seconds * 1e9 / (256 * 500_000):.2f} ns a term")


if __name__ == "__main__":
    main()
