"""A ten-element binomial array has no side lobes until its spacing passes half a wavelength."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gpuarray as ga

spacing = np.array([0.25, 0.5, 0.75, 1.0])
arrays = ga.linear_array(10, spacing)  # a batch of four
weights = ga.tapers.binomial(10, normalize="edge")
metrics = ga.beam_metrics(arrays, weights)

print("Weights:", ", ".join(f"{weight:.0f}" for weight in weights))
print("spacing  width (deg)  side lobe (dB)  directivity")
figure, axes = plt.subplots(
    1, 4, figsize=(15, 5.2), subplot_kw={"projection": "polar"}, layout="constrained"
)
figure.suptitle("Ten elements, binomial")
for i, ax in enumerate(axes):
    print(
        f"{spacing[i]:7.2f}{metrics.hpbw_deg[i]:13.2f}"
        f"{metrics.sll_db[i]:z16.2f}{metrics.directivity[i]:13.3f}"
    )
    ga.plot.polar(arrays[i], weights, floor_db=-40, ax=ax)
    ax.set_title(f"Spacing {spacing[i]:g} λ")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/binomial_spacings.png", dpi=120)
print("Saved output/binomial_spacings.png")
