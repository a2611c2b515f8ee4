"""A design sweep on a Dask cluster: ``python examples/cluster_sweep.py [SCHEDULER_ADDRESS]``.

Which taper keeps a 48-element line's side lobes below −25 dB at every scan angle and frequency,
and how does it fare with phase errors? With no address, two workers start on this machine.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from distributed import Client

import gpuarray as ga


def study(client, folder):
    line = ga.linear_array(48)
    band = line.scaled(np.linspace(0.9, 1.1, 5))  # (frequency,)
    scans = ga.angles(np.linspace(50, 90, 9)[:, None])  # (scan, 1)
    levels_db = np.arange(-26.0, -41, -2)
    tapers = ga.tapers.chebyshev(48, levels_db)
    weights = tapers[:, None, None] * ga.steer(line, scans)  # (taper, scan, 1, element)

    metrics = ga.distributed.beam_metrics(client, band, weights)  # (taper, scan, frequency)
    built = ga.distributed.tolerance(client, line, tapers, phase_rms_deg=5, trials=400, seed=1)
    worst_db, likely_db = metrics.sll_db.max(axis=(1, 2)), built.percentile(95).sll_db
    widest_deg = metrics.hpbw_deg.max(axis=(1, 2))
    print("  design   worst lobe   widest beam   95% of broadside builds")
    for row in zip(levels_db, worst_db, widest_deg, likely_db, strict=True):
        print("{:5.0f} dB {:9.1f} dB {:12.2f}° {:22.1f} dB".format(*row))

    # The workers write their blocks themselves, so this may be far larger than their memory.
    cut = ga.angles(np.linspace(0, 180, 1801))
    stored = ga.distributed.pattern_to_zarr(client, folder / "patterns.zarr", band, weights, cut)
    print(f"Stored patterns of shape {stored.shape}; the first peaks at ", end="")
    print(f"{cut.theta_deg[abs(stored[0, 0, 0]).argmax()]:.1f}°")


if __name__ == "__main__":  # the workers import this file
    if sys.argv[1:]:
        client = Client(sys.argv[1])
    else:
        client = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    # On a real cluster, run this from a folder that the workers share.
    with client, tempfile.TemporaryDirectory(dir=".") as folder:
        study(client, Path(folder))
