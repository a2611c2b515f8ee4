"""Ordinary end-fire against Hansen-Woodyard: a little more phase buys a much narrower beam."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gpuarray as ga

n, spacing = 10, 0.25
array = ga.linear_array(n, spacing)
names = ["Ordinary end-fire", "Hansen-Woodyard"]
weights = np.stack([ga.end_fire(array), ga.hansen_woodyard(array)])
metrics = ga.beam_metrics(array, weights)
approximate = [
    ga.theory.end_fire_directivity(n, spacing, form="approximate"),
    ga.theory.hansen_woodyard_directivity(n, spacing, form="approximate"),
]

figure = plt.figure(figsize=(15, 5.5), layout="constrained")
figure.suptitle("Ten elements, a quarter wave apart")
print(f"{'':18}width (deg)  side lobe (dB)  directivity  by the approximation")
for i, name in enumerate(names):
    print(
        f"{name:18}{metrics.hpbw_deg[i]:11.2f}{metrics.sll_db[i]:16.2f}"
        f"{metrics.directivity[i]:13.2f}{approximate[i]:22.2f}"
    )
    ax = figure.add_subplot(1, 3, i + 1, projection="polar")
    ga.plot.polar(array, weights[i], color=f"C{i}", ax=ax).set_title(name)
ga.plot.cut(array, weights, reference="isotropic", labels=names, ax=figure.add_subplot(1, 3, 3))

Path("output").mkdir(exist_ok=True)
figure.savefig("output/end_fire.png", dpi=120)
print("Saved output/end_fire.png")
