"""Vector fields against scalar ones, and embedded patterns against SciPy and one matrix product."""

from functools import partial

import numpy as np
from scipy.interpolate import make_interp_spline

import gpuarray as ga

from ..timing import THREADS, Pair, peak_bytes

OPTIONS = {"backend": "numpy", "threads": THREADS}
MOST_COST = 2.2  # of a vector pattern, over the scalar one


def random_weights(beams, size):
    return np.random.default_rng(0).normal(size=(beams, size, 2)) @ [1, 1j]


def like_elements(name, element, side, beams):
    job = ga.rectangular_array(side, side), random_weights(beams, side * side), ga.sphere(1)
    return Pair(
        f"`vector_pattern` of {side}×{side} {name}, {beams} beam{'s' * (beams > 1)}",
        partial(ga.vector_pattern, *job, element=element, **OPTIONS),
        "Our scalar `pattern`",
        partial(ga.pattern, *job, element=element, **OPTIONS),
        target=1 / MOST_COST,
    )


def dual_slant(side=16, beams=32):
    sites, sphere = ga.rectangular_array(side, side), ga.sphere(1)
    slants = [ga.elements.three_gpp(slant_deg=each) for each in (45, -45)]
    panel = ga.Geometry(sites.positions.repeat(2, axis=0))
    element = ga.elements.per_element(slants, np.tile([0, 1], sites.size))
    weights = random_weights(beams, panel.size)

    def theirs():
        amplitude = ga.elements.three_gpp()(sphere).ravel()
        phasors = np.exp(2j * np.pi * sites.positions @ sphere.vectors.reshape(-1, 3).T)
        pairs = np.stack([weights[:, ::2] + weights[:, 1::2], weights[:, ::2] - weights[:, 1::2]])
        return (abs(pairs.reshape(-1, sites.size) @ phasors) ** 2).reshape(2, beams, -1).sum(0) * (
            amplitude**2 / 2
        )

    return Pair(
        f"The power of a dual-slant {side}×{side} 3GPP panel, {beams} beams",
        partial(ga.power_pattern, panel, weights, sphere, element=element, **OPTIONS),
        "One matrix product in NumPy",
        theirs,
    )


def embedded(side=16, beams=256):
    """Short dipoles, each leaning its own way and with its own small offset, in steps of 5°."""
    panel, sphere, rng = ga.rectangular_array(side, side), ga.sphere(1), np.random.default_rng(0)
    wires, offsets = rng.normal(size=(2, panel.size, 3)) * [[[1]], [[0.1]]]
    weights = random_weights(beams, panel.size)

    def tables(theta, phi, places=0):
        """E_θ and E_φ, ``(N, 2, θ, φ)``."""
        out, down = (ga.angles(theta[:, None] + turn, phi).vectors for turn in (0, 90))
        phase = np.exp(2j * np.pi * np.tensordot(offsets + places, out, (1, -1)))
        return np.tensordot(wires, np.stack([down, np.cross(out, down)]), (1, -1)) * phase[:, None]

    theta, phi = np.arange(0, 181, 5.0), np.arange(0, 361, 5.0)
    given = tables(theta, phi)
    given[..., -1] = given[..., 0]
    calibrated = {"phase_origin": "element", "incident_power_w": 2 * np.pi / 376.730313412}
    element = ga.elements.embedded(panel, theta, phi, given[:, 0], given[:, 1], **calibrated)
    along_theta = make_interp_spline(
        theta, np.ascontiguousarray(given).view(float), axis=2
    )  # real numbers are faster
    exact = np.tensordot(
        weights[:4], tables(np.arange(181.0), np.arange(361.0), panel.positions), 1
    )

    def ours():
        field = ga.vector_pattern(panel, weights, sphere, element=element, **OPTIONS)
        return field.e_theta, field.e_phi

    impulses = np.eye(phi.size - 1).take(range(phi.size), axis=0, mode="wrap")
    to_fine_phi = make_interp_spline(phi, impulses, bc_type="periodic")(np.arange(361.0))
    x, y = (np.unique(panel.positions[:, axis]) for axis in (0, 1))

    def theirs():
        rings = along_theta(np.arange(181.0)).view(complex)
        terms = (rings[..., :-1].reshape(-1, phi.size - 1) @ to_fine_phi.T).reshape(
            side, side, 2, -1
        )
        u, v = sphere.vectors.reshape(-1, 3).T[:2]
        terms *= np.exp(2j * np.pi * np.outer(x, u))[:, None, None]
        terms *= np.exp(2j * np.pi * np.outer(y, v))[:, None]
        fields = (weights @ terms.reshape(panel.size, -1)).reshape(beams, 2, *sphere.shape)
        return fields[:, 0], fields[:, 1]

    def error(fields):
        return abs(np.stack([each[:4] for each in fields], 1) - exact).max() / abs(exact).max()

    ours()  # makes the table's nodes, which the element keeps
    peak, fields = peak_bytes(ours)
    beyond_mib = (peak - 2 * fields[0].nbytes) / 2**20
    title = f"{panel.size} embedded patterns, {beams} beams, in {beyond_mib:.0f} MiB"
    return Pair(title, ours, "SciPy's splines, then one matrix product", theirs, error, target=1)


def pairs():
    patch = ga.elements.polarized(ga.elements.cosine(1), "rhcp")
    for side, beams in ((32, 1), (16, 64)):
        yield like_elements("circular patches", patch, side, beams)
        yield like_elements("dipoles", ga.elements.dipole(axis="x"), side, beams)
    yield dual_slant()
    yield embedded()
