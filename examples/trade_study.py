"""What lower side lobes cost: 1,000 Chebyshev tapers of a 64-element line at four scan angles."""

import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gpuarray as ga

array = ga.linear_array(64, spacing=0.5)
target_db = np.linspace(-20, -60, 1000)
scan_deg = np.array([0, 30, 45, 60])  # from broadside
cut = ga.angles(np.linspace(0, 180, 1801))


def study(backend=None):
    beams = ga.angles(90 - scan_deg[:, None])  # (4, 1)
    tapers = ga.tapers.chebyshev(64, target_db, backend=backend)  # (1000, 64)
    weights = tapers * ga.steer(array, beams, backend=backend)  # (4, 1000, 64)
    metrics = ga.beam_metrics(array, weights, backend=backend)  # each figure is (4, 1000)
    return {
        "weights": weights,
        "power": ga.power_pattern(array, weights, cut, backend=backend),  # (4, 1000, 1801)
        "sll_db": metrics.sll_db,
        "directivity_dbi": metrics.directivity_dbi,
        "hpbw_deg": metrics.hpbw_deg,
    }


def report(found):
    columns = found["sll_db"], found["directivity_dbi"], found["hpbw_deg"]
    print("scan (deg)  target (dB)  side lobes (dB)  directivity (dBi)  beamwidth (deg)")
    for i, scan in enumerate(scan_deg):
        for j in (0, 333, 666, 999):
            lobes, gain, width = (column[i, j] for column in columns)
            print(f"{scan:10}{target_db[j]:13.3f}{lobes:17.3f}{gain:19.3f}{width:17.3f}")


def draw(found):
    figure, axes = plt.subplots(2, 2, figsize=(11, 7), layout="constrained")
    (one, every), (width, gain) = axes
    figure.suptitle("A 64-element Chebyshev line at half-wave spacing")
    ga.plot.cut(array, found["weights"][1, 333], ax=one)
    one.set_title(f"One design, scanned {scan_deg[1]}°")
    ga.plot.heat_map(
        cut, np.sqrt(found["power"][1]), labels={"Side-lobe target (dB)": target_db}, ax=every
    )
    every.set_title("All 1,000 at that scan")
    width.plot(target_db, found["hpbw_deg"].T, label=[f"{scan}°" for scan in scan_deg])
    width.set(title="The beam widens", ylabel="Half-power width (degrees)")
    width.legend(title="Scan", ncols=2)
    gain.plot(target_db, found["directivity_dbi"][0], color="k")
    gain.set(title="Directivity, the same at every scan", ylabel="Directivity (dBi)")
    for ax in (width, gain):
        ax.set(xlabel="Side-lobe target (dB)", xlim=(-20, -60))
        ax.grid(alpha=0.35)

    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/trade_study.png", dpi=120)
    print("\nSaved output/trade_study.png")


if __name__ == "__main__":
    print(f"Backend: {ga.backend_info()}")
    for run in ("First run, which loads or compiles the kernels", "Second run"):
        start = time.perf_counter()
        found = study()
        print(f"{run}: {time.perf_counter() - start:.2f} s")
    print(f"Each gave {found['sll_db'].size:,} designs, with their patterns and exact metrics.\n")
    report(found)
    draw(found)
