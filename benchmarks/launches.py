"""Count what jobs ask of a GPU, on the simulator: ``python -m benchmarks.launches [JOB ...]``.

Each job runs twice, and the second run is counted. Nothing is timed. docs/simulator.md says what
the columns mean.
"""

import argparse
import contextlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import gpuarray as ga
from tests import simulator

from .workloads import WORKLOADS

ERRORS = {"phase_rms_deg": 5, "amplitude_rms_db": 0.5, "failure_rate": 0.02, "seed": 1}


class Job(NamedTuple):
    group: str
    prepare: Callable  # from the options, the call to count
    dry: bool = False  # whether its steps do not depend on the data, so that they need not be run


def from_host(group, function, *arguments, dry=False, **keywords):
    return Job(group, lambda **options: partial(function, *arguments, **keywords, **options), dry)


def reused_plan(workload, dtype, **options):
    """A call of a `Plan` that is already made, on weights that are on the GPU."""
    geometry, directions = ga.Geometry(workload.positions), workload.directions()
    plan = ga.Plan(geometry, directions, dtype=dtype, check_finite=False, **options)
    return partial(plan, ga.to_device(workload.weights.astype(dtype)))


def jobs():
    line, levels = ga.linear_array(64), np.linspace(-20, -60, 1000)
    panel, taylor = ga.rectangular_array(32, 32), ga.tapers.taylor(32, -30, backend="numpy")
    beams = ga.tapers.chebyshev(64, levels, backend="numpy")
    beams = beams * ga.steer(line, ga.angles(60), backend="numpy")
    beam = np.outer(taylor, taylor).ravel() * ga.steer(panel, ga.angles(25, 40), backend="numpy")
    cut, dipole = ga.angles(np.linspace(0, 180, 1801)), ga.elements.dipole()

    def chebyshev(backend, memory_limit):
        return partial(ga.tapers.chebyshev, 64, levels, backend=backend)

    table = {
        "chebyshev": Job("readme", chebyshev),
        "array_factor": from_host("readme", ga.array_factor, line, beams, cut, dry=True),
        "radiated_power": from_host("readme", ga.radiated_power, line, beams),
        "directivity_towards": from_host("readme", ga.directivity, line, beams, cut),
        "directivity": from_host("readme", ga.directivity, line, beams),
        "beam_metrics": from_host("readme", ga.beam_metrics, line, beams),
        "dipole_metrics": from_host("searches", ga.beam_metrics, line, beams[::10], element=dipole),
        "panel_metrics": from_host("searches", ga.beam_metrics, panel, beam),
        "tolerance": from_host("searches", ga.tolerance, panel, beam, trials=100, **ERRORS),
    }
    for suffix, dtype in {"": np.complex128, "_single": np.complex64}.items():
        for name, workload in WORKLOADS.items():
            table[name + suffix] = Job(
                f"plans{suffix}", partial(reused_plan, workload, dtype), True
            )
    return table


def measure(job, memory_limit=None):
    """The `Count` of a job's second run."""
    ga.backend_info("cupy")  # the card's self-test would fail in a dry count
    with simulator.count(dry=job.dry):
        call = job.prepare(backend="cupy", memory_limit=memory_limit)
        call()
        with simulator.count() as count:
            call()
    return count


def main():
    table = jobs()
    names = dict.fromkeys([*(job.group for job in table.values()), *table])
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"any of {', '.join(names)}")
    parser.add_argument("--sites", action="store_true", help="list the launches by function")
    parser.add_argument("--card", choices=simulator.CARDS, help="default: an A100 with 16 GiB")
    parser.add_argument("--limit", type=float, metavar="MIB", help="the memory_limit")
    given = parser.parse_args()
    if unknown := [name for name in given.jobs if name not in names]:
        parser.error(f"there is no job {unknown[0]!r}; choose from {', '.join(names)}")

    simulator.install()
    print(f"{'On the simulator':22}{'launches':>10}{'kernels':>10}{'waits':>10}{'transfers':>10}")
    with simulator.card(given.card) if given.card else contextlib.nullcontext():
        for name, job in table.items():
            if given.jobs and not {name, job.group} & set(given.jobs):
                continue
            count = measure(job, given.limit and given.limit * 2**20)
            figures = count.launches, count.kernels, count.waits, count.transfers
            print(f"{name:22}" + "".join(f"{n:10}" for n in figures), flush=True)
            for site, launches in count.sites.most_common() if given.sites else ():
                print(f"{launches:32}  {site}")


if __name__ == "__main__":
    main()
