"""Pattern multiplication: two short dipoles a quarter wave apart, at three phase differences."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gpuarray as ga

pair = ga.linear_array(2, spacing=0.25)
dipole = ga.elements.short_dipole(axis="z")  # end to end, along the line
beta_deg = np.array([0, 90, -90])
weights = ga.progressive_phase(2, beta_deg)
metrics = ga.beam_metrics(pair, weights, element=dipole)
nulls = ga.nulls(pair, weights)

figure, axes = plt.subplots(
    1, 3, figsize=(13, 5.8), subplot_kw={"projection": "polar"}, layout="constrained"
)
figure.suptitle("Element × array factor = pattern, for two short dipoles λ/4 apart")
print("phase (deg)  peak (deg)  directivity  null of the array factor (deg)")
for i, ax in enumerate(axes):
    null = "none" if np.isnan(nulls[i, 0]) else f"{nulls[i, 0]:.0f}"
    print(
        f"{beta_deg[i]:11}{metrics.peak_theta_deg[i]:12.2f}{metrics.directivity[i]:13.3f}  {null}"
    )

    # With weights of a half, the three levels in decibels add up as they are drawn.
    options = {"reference": None, "floor_db": -30, "ax": ax}
    ga.plot.polar(ga.linear_array(1), element=dipole, label="Element", ls=":", **options)
    ga.plot.polar(pair, weights[i] / 2, label="Array factor", ls="--", **options)
    ga.plot.polar(pair, weights[i] / 2, element=dipole, label="Pattern", lw=2, **options)
    ax.set_title(f"β = {beta_deg[i]}°")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/two_dipoles.png", dpi=120)
print("Saved output/two_dipoles.png")
