"""How many radar panels meet a side-lobe limit, with 5-bit phase shifters and 2% failures?"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gpuarray as ga

limit_db = -27
design_db = np.array([-30, -35, -40])
panel = ga.rectangular_array(32, 32, spacing=0.5)
beam = ga.angles(theta_deg=20, phi_deg=0)
line = ga.tapers.taylor(32, design_db, nbar=6)
weights = ga.tapers.separable(line, line) * ga.steer(panel, beam)  # (3, 1024)

result = ga.tolerance(
    panel,
    weights,
    phase_bits=5,
    failure_rate=0.02,
    directions=ga.angles(np.linspace(-90, 90, 901)),
    trials=500,
    seed=1,
)
sll_db = result.metrics.sll_db  # (500, 3): the highest lobe anywhere in front of each panel
passed = (sll_db <= limit_db).mean(axis=0)
median = result.percentile(50)

print(f"design (dB)  median side lobe (dB)  median directivity (dBi)  yield at {limit_db} dB")
for i, design in enumerate(design_db):
    print(f"{design:11}{median.sll_db[i]:23.2f}{median.directivity_dbi[i]:26.2f}{passed[i]:17.1%}")

# The phase shifters' rounding repeats across the panel, and makes a lobe that no taper lowers.
figure, axes = plt.subplots(2, 2, figsize=(12, 9), layout="constrained")
(elements, sky), (bands, curve) = axes
figure.suptitle("A 32 × 32 Taylor panel with 5-bit phase shifters and 2% failures")
geometry, built = result.trial(sll_db[:, 1].argmax())
ga.plot.layout(geometry, built[1], ax=elements).set_title("The worst 35 dB panel", loc="left")
ga.plot.uv_map(geometry, built[1], floor_db=-55, ax=sky).set_title("Its pattern", loc="left")
ga.plot.tolerance_bands(result, index=1, ax=bands).set_title("All the 35 dB panels", loc="left")
for i, design in enumerate(design_db):
    curve.ecdf(sll_db[:, i], label=f"{-design} dB design: {passed[i]:.0%}")
curve.axvline(limit_db, color="k", linestyle="--", linewidth=1)
curve.set(xlabel="Side-lobe limit (dB)", ylabel="Share of panels that meet it")
curve.set_title("Yield", loc="left")
curve.legend(title="At the limit")
curve.grid(alpha=0.35)

Path("output").mkdir(exist_ok=True)
figure.savefig("output/radar_yield.png", dpi=120)
print("Saved output/radar_yield.png")
