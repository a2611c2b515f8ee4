"""The package's table of workloads, each with the call of ours that the peers are compared with."""

from dataclasses import asdict

import gpuarray as ga
from gpuarray._benchmark import workloads as table
from gpuarray._benchmark.workloads import cut, disc, grid, line, shell, square

from .timing import THREADS

__all__ = [
    "APERTURES", "GEOMETRY_BATCHES", "LINES", "WORKLOADS", "Workload", "cut", "disc", "grid",
    "line", "shell", "square",
]  # fmt: skip


class Workload(table.Workload):
    def ours(self, weights, **options):
        """From positions and angles to the result, planning included."""
        geometry = ga.Geometry(self.positions)
        options = {"backend": "numpy", "threads": THREADS, "dtype": weights.dtype} | options
        return ga.array_factor(geometry, weights, self.directions(), **options)


WORKLOADS = {name: Workload(**asdict(each)) for name, each in table.WORKLOADS.items()}
LINES, APERTURES, GEOMETRY_BATCHES = (
    [WORKLOADS[each.name] for each in group]
    for group in (table.LINES, table.APERTURES, table.GEOMETRY_BATCHES)
)
