"""Two one-thread workers against one: ``python -m benchmarks.cluster``. The aim is 1.6×.

The scheduler and the client run on the same machine, so with two cores they take from the workers.
"""

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import gpuarray as ga

from .timing import best, machine

AIM = 1.6


def sweeps():
    """Each sweep's title, and a function of the client that gives an array to compare."""
    rng = np.random.default_rng(0)
    stations = ga.Geometry(rng.uniform(-200, 200, (4096, 3))).scaled(np.linspace(1, 2, 64))
    sources = ga.Directions(rng.normal(size=(8000, 3)))
    line, panel = ga.linear_array(128), ga.rectangular_array(16, 16)
    beams = ga.angles(np.linspace(40, 90, 40)[:, None])
    tapers = ga.tapers.chebyshev(128, np.linspace(20, 60, 500))
    designs = da.from_array(ga.steer(line, beams), chunks=(5, 1, 128)) * tapers
    return {
        "patterns: 64 frequencies, 4,096 elements, 8,000 directions": lambda client: (
            ga.distributed.pattern(client, stations, np.ones(4096), sources)
        ),
        "metrics: 20,000 lines of 128": lambda client: (
            ga.distributed.beam_metrics(client, line, designs).sll_db
        ),
        "tolerance: 2,000 trials of a 16×16 panel": lambda client: (
            ga.distributed.tolerance(
                client, panel, phase_rms_deg=5, trials=2000, seed=1
            ).gain_loss_db
        ),
    }


def timings(workers, jobs):
    """The best of three runs of each job, of which the first warms the workers."""
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        return [best(lambda job=job: job(client), runs=3, patience=60) for job in jobs]


def main():
    jobs = sweeps()
    print(machine())
    print(f"{'':60}{'1 worker':>10}{'2 workers':>11}{'ratio':>7}")
    rows = zip(jobs, timings(1, jobs.values()), timings(2, jobs.values()), strict=True)
    for title, (one, expected), (two, found) in rows:
        np.testing.assert_allclose(found, expected, atol=1e-6)
        verdict = "" if one / two >= AIM else f"  below {AIM}"
        print(f"{title:60}{one:8.2f} s{two:9.2f} s{one / two:7.2f}{verdict}")


if __name__ == "__main__":
    main()
