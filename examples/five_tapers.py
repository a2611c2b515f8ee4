"""Five elements, six tapers: lower side lobes are bought with a wider beam."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gpuarray as ga

array = ga.linear_array(5, spacing=0.5)
tapers = {
    "Edge": ga.tapers.edge(5, normalize="edge"),
    "Uniform": ga.tapers.uniform(5, normalize="edge"),
    "Dolph, 20 dB": ga.tapers.chebyshev(5, -20, normalize="edge"),
    "Triangular": ga.tapers.triangular(5, normalize="edge"),
    "Dolph, 30 dB": ga.tapers.chebyshev(5, -30, normalize="edge"),
    "Binomial": ga.tapers.binomial(5, normalize="edge"),
}
metrics = ga.beam_metrics(array, np.stack(list(tapers.values())))

figure, axes = plt.subplots(2, 3, figsize=(15, 8), layout="constrained")
print(f"{'':14}{'weights':30}  width (deg)  side lobe (dB)  directivity")
for i, (name, weights) in enumerate(tapers.items()):
    listed = ", ".join(f"{weight:.4g}" for weight in weights)
    print(
        f"{name:14}{listed:30}{metrics.hpbw_deg[i]:13.2f}"
        f"{metrics.sll_db[i]:z16.2f}{metrics.directivity[i]:13.3f}"
    )
    ax = ga.plot.cut(array, weights, floor_db=-50, ax=axes.flat[i])
    ax.set_title(f"{name}: {listed}")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/five_tapers.png", dpi=120)
print("Saved output/five_tapers.png")
