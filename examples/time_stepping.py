"""A `Plan` inside a time-stepping simulation: a receiver adapts to a jammer that moves past.

The sky is a fixed grid of directions, so one plan serves every step. Its adjoint turns the
sources' amplitudes into what each element receives, and the plan itself gives the beam.
"""

import numpy as np

import gpuarray as ga

STEPS, SNAPSHOTS = 400, 64
JAMMER_AMPLITUDE = 100.0  # 40 dB above the noise in one element

panel = ga.rectangular_array(8, 8)
theta_deg = np.linspace(-60, 60, 1201)
plan = ga.Plan(panel, ga.angles(theta_deg))

target = np.argmin(abs(theta_deg + 20))
fixed = ga.steer(panel, ga.angles(theta_deg[target]))
covariance = np.eye(panel.size, dtype=complex)
sky = np.zeros((SNAPSHOTS, len(theta_deg)), complex)
beams = np.empty((2, len(theta_deg)), complex)
rng = np.random.default_rng(0)


def noise(*shape):
    return rng.normal(scale=np.sqrt(0.5), size=(*shape, 2)) @ [1, 1j]


print("step  jammer   fixed beam  adapted beam   (gain towards the jammer, over the target's)")
for step in range(1, STEPS + 1):
    jammer = np.argmin(abs(theta_deg - (5 + 40 * step / STEPS)))
    sky[:] = 0
    sky[:, jammer] = JAMMER_AMPLITUDE * noise(SNAPSHOTS)
    # These are the conjugates of the received signals, which is what unconjugated weights need.
    received = plan.adjoint(sky) + noise(SNAPSHOTS, panel.size)

    # Minimum-variance weights, from a covariance that forgets.
    covariance += 0.2 * (received.T @ received.conj() / SNAPSHOTS - covariance)
    adapted = np.linalg.solve(covariance + np.eye(panel.size), fixed)
    plan(np.stack([fixed, adapted]), out=beams)

    if step % 50 == 0:
        before, after = ga.field_db(beams[:, jammer] / beams[:, target])
        print(f"{step:4}  {theta_deg[jammer]:5.1f}°  {before:8.1f} dB  {after:9.1f} dB")
