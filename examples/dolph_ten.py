"""Dolph's design for ten elements, with side lobes a twentieth of the beam's field (26 dB)."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gpuarray as ga

n, sll_db = 10, -20 * np.log10(20)
array = ga.linear_array(n, spacing=0.5)
weights = ga.tapers.chebyshev(n, sll_db, normalize="edge")
metrics = ga.beam_metrics(array, weights)
widest = ga.theory.dolph_max_spacing(n, sll_db)

print(f"z0 = {ga.theory.dolph_z0(n, sll_db):.5f}")
print("Weights from the centre:", ", ".join(f"{weight:.4f}" for weight in weights[n // 2 :]))
print(f"Side lobes at {metrics.sll_db:.2f} dB, up to a spacing of {widest:.4f} wavelengths")
approximate = ga.theory.dolph_hpbw_deg(n, sll_db, form="approximate")
print(f"Half-power width {metrics.hpbw_deg:.2f} deg; the approximation gives {approximate:.2f}")
approximate = ga.theory.dolph_directivity(n, sll_db, form="approximate")
print(f"Directivity {metrics.directivity:.3f}; the approximation gives {approximate:.3f}")

figure, axes = plt.subplot_mosaic(
    [["weights", "spacings"], ["cut", "spacings"]],
    per_subplot_kw={"spacings": {"projection": "polar"}},
    figsize=(12, 7),
    layout="constrained",
)
figure.suptitle("Ten elements, Dolph-Chebyshev, 26 dB")
ga.plot.layout(array, weights, ax=axes["weights"])
ga.plot.cut(array, weights, ax=axes["cut"])
spacing = [0.25, 0.5]
ga.plot.polar(
    ga.linear_array(n, spacing),
    weights,
    labels={"Spacing (wavelengths)": spacing},
    floor_db=-40,
    ax=axes["spacings"],
)

Path("output").mkdir(exist_ok=True)
figure.savefig("output/dolph_ten.png", dpi=120)
print("Saved output/dolph_ten.png")
