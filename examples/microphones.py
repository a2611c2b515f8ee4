"""Two layouts of 64 microphones across a band: a grid has grating lobes, and a spiral has none."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gpuarray as ga

k = np.arange(64)
radius_m, turn = 0.4 * np.sqrt((k + 0.5) / 64), k * np.pi * (3 - np.sqrt(5))
layouts_m = {
    "Grid": 0.09 * (np.c_[k // 8, k % 8] - 3.5),
    "Sunflower spiral": radius_m[:, None] * np.c_[np.cos(turn), np.sin(turn)],
}
khz = np.linspace(1, 8, 29)
shown = 16  # 5 kHz
talker = ga.angles(theta_deg=20)

figure, axes = plt.subplots(2, 3, figsize=(15, 8.5), layout="constrained")
figure.suptitle("64 microphones over the same area, steered 20° off axis, at 343 m/s")
level, width = axes[:, 2]
print(f"{'':18}kHz  width (deg)  side lobe (dB)  grating lobes  directivity (dB)")
for row, (name, positions_m) in enumerate(layouts_m.items()):
    band = ga.Geometry.from_metres(positions_m, khz * 1e3, wave_speed_m_s=343)
    delays = ga.steer(band, talker)
    metrics = ga.beam_metrics(band, delays, near=talker)
    for i in (0, 4, 12, 28):
        print(
            f"{name:18}{khz[i]:3.0f}{metrics.hpbw_deg[i]:13.2f}{metrics.sll_db[i]:z16.2f}"
            f"{metrics.grating_lobes[i]:15.0f}{metrics.directivity_dbi[i]:18.2f}"
        )

    ga.plot.layout(band[shown], color=f"C{row}", ax=axes[row, 0])
    ga.plot.uv_map(band[shown], delays[shown], floor_db=-30, ax=axes[row, 1])
    for ax in axes[row, :2]:
        ax.set_title(f"{name} at {khz[shown]:g} kHz")
    level.plot(khz, metrics.sll_db, label=name)
    width.plot(khz, metrics.hpbw_deg, label=name)

for ax, title in ((level, "Highest side lobe (dB)"), (width, "Half-power width (degrees)")):
    ax.set(xlabel="Frequency (kHz)", ylabel=title)
    ax.grid(alpha=0.35)
    ax.legend()

Path("output").mkdir(exist_ok=True)
figure.savefig("output/microphones.png", dpi=120)
print("Saved output/microphones.png")
