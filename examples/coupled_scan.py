"""How coupling changes a scanned beam: twelve half-wave dipoles side by side, with a 30 dB taper.

The feed sets the incident waves, but the currents radiate, and coupling makes the two differ.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import gpuarray as ga

line, dipole = ga.linear_array(12, 0.45), ga.elements.dipole(axis="x")
z0_ohm = 73
coupling = ga.Coupling.of_dipoles(line, dipole, z0_ohm=z0_ohm)
alone = ga.Coupling.of_dipoles(ga.linear_array(1), dipole, z0_ohm=z0_ohm)
uncoupled = ga.Coupling(alone.s * np.eye(line.size), z0_ohm=z0_ohm)

# A current I radiates r·E = ηI/2π at broadside, so one ampere gives an EIRP of η/2π watts.
per_ampere = ga.elements.with_gain(dipole, ga.power_db(376.73 / (2 * np.pi)))

scan_deg = np.arange(61)
aims = ga.angles(90 - scan_deg, 90)
waves = ga.tapers.chebyshev(line.size, -30) * ga.steer(line, aims)
waves /= np.linalg.norm(waves, axis=-1, keepdims=True)  # one watt, so that EIRP is realized gain
off_deg = np.linspace(-90, 90, 721)
cut, shown = ga.angles(90 - off_deg, 90), 50

figure, (beam, gain, match) = plt.subplots(1, 3, figsize=(15, 4.6), layout="constrained")
figure.suptitle("Twelve dipoles 0.45 wavelengths apart, fed with a 30 dB Chebyshev taper")
print(f"{'':18}scan (deg)  realized gain (dBi)  side lobe (dB)  worst reflection (dB)")
for name, ports in (("Without coupling", uncoupled), ("With coupling", coupling)):
    currents = ports.currents(waves)
    gain_dbi = ga.power_db(ga.eirp_w(line, currents, aims, element=per_ampere, paired=True))
    sll_db = ga.side_lobe_db(line, currents, near=aims)
    worst_db = ga.field_db(ports.active_reflection(waves)).max(axis=-1)
    for i in (0, 30, shown):
        print(f"{name:18}{scan_deg[i]:10}{gain_dbi[i]:21.2f}{sll_db[i]:16.2f}{worst_db[i]:23.2f}")

    pattern = ga.eirp_w(line, currents[shown], cut, element=per_ampere)
    beam.plot(off_deg, ga.power_db(pattern, floor_db=-40), label=name)
    gain.plot(scan_deg, gain_dbi, label=name)
    match.plot(scan_deg, worst_db, label=name)

beam.set(title=f"Scanned to {shown}°", xlabel="Angle from broadside (degrees)", ylim=(-35, 15))
gain.set(title="Gain in the beam's direction", xlabel="Scan (degrees)")
match.set(title="The worst port", xlabel="Scan (degrees)", ylabel="Active reflection (dB)")
for ax in (beam, gain):
    ax.set_ylabel("Realized gain (dBi)")
for ax in (beam, gain, match):
    ax.grid(alpha=0.35)
    ax.legend()

Path("output").mkdir(exist_ok=True)
figure.savefig("output/coupled_scan.png", dpi=120)
print("Saved output/coupled_scan.png")
