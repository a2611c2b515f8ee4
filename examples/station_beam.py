"""A radio-astronomy station's beam against frequency, with time delays and with phase shifters."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gpuarray as ga

# 256 antennas scattered over a 38 m disc, and at least 1.5 m apart.
rng = np.random.default_rng(1)
positions_m = np.empty((0, 2))
while len(positions_m) < 256:
    point = rng.uniform(-19, 19, 2)
    if np.hypot(*point) <= 19 and np.all(np.hypot(*(positions_m - point).T) >= 1.5):
        positions_m = np.vstack([positions_m, point])

mhz = np.linspace(80, 320, 121)
band = ga.Geometry.from_metres(positions_m, mhz * 1e6)  # a batch of 121 geometries
centre = ga.Geometry.from_metres(positions_m, 200e6)
source = ga.compass(az_deg=90, el_deg=70)  # to the east, 20 degrees from the zenith
element = ga.elements.cosine(0.5)
delays, shifters = ga.steer(band, source), ga.steer(centre, source)

some = slice(None, None, 20)
metrics = ga.beam_metrics(band[some], delays[some], element=element)
squinted = ga.beam_metrics(band[some], shifters, element=element)
print("MHz  width (deg)  side lobe (dB)  directivity (dBi)  zenith angle: delays  phase shifters")
for i, frequency in enumerate(mhz[some]):
    print(
        f"{frequency:3.0f}{metrics.hpbw_deg[i]:13.2f}{metrics.sll_db[i]:16.2f}"
        f"{metrics.directivity_dbi[i]:19.2f}{metrics.peak_theta_deg[i]:22.2f}"
        f"{squinted.peak_theta_deg[i]:16.2f}"
    )

figure, axes = plt.subplots(2, 2, figsize=(12, 9), layout="constrained")
(ground, sky), (steady, squint) = axes
figure.suptitle("A 256-antenna station, pointed 20° east of the zenith")
ga.plot.layout(centre, shifters, show="phase", ax=ground).set_title("Phases at 200 MHz")
ga.plot.uv_map(centre, shifters, element=element, ax=sky).set_title("The sky at 200 MHz")
options = {"element": element, "phi_deg": 0, "labels": {"Frequency (MHz)": mhz}, "floor_db": -35}
ga.plot.heat_map(band, delays, ax=steady, **options).set_title("Time delays hold the beam")
ga.plot.heat_map(band, shifters, ax=squint, **options).set_title("Phase shifters let it squint")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/station_beam.png", dpi=120)
print("Saved output/station_beam.png")
