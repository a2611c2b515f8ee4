"""The power and the derivatives that a search reads, against plain sums and their differences."""

import numpy as np
import pytest

import gpuarray as ga
from gpuarray._backend import select
from gpuarray._model import LocalModel, SphereAxes
from gpuarray.elements._base import model_of

RNG = np.random.default_rng(5)
LAYOUTS = {
    "grid": ga.rectangular_array(5, 4).positions,
    "cloud": RNG.uniform(-1, 1, (20, 3)),
}
WEIGHTS = RNG.normal(size=(2, 20, 2)) @ [1, 1j]
WEIGHTS /= abs(WEIGHTS).sum(axis=1, keepdims=True)
THETA, PHI = RNG.uniform(0.3, 2.8, 6), RNG.uniform(0, 6, 6)
ROW = np.array([0, 1, 1, 0, 1, 0])
FRAMES = {
    "common": np.eye(3)[None],
    "conformal": np.linalg.qr(RNG.normal(size=(20, 3, 3)))[0],
}


def plain_power(positions, wires, theta, phi):
    """|F|² of each `ROW`, with short dipoles along the `wires` if there are any."""
    vectors = ga.angles(np.degrees(theta), np.degrees(phi)).vectors
    gains = 1 if wires is None else np.sqrt(1 - (vectors @ wires.T) ** 2)
    return abs((WEIGHTS[ROW] * gains * np.exp(2j * np.pi * vectors @ positions.T)).sum(1)) ** 2


@pytest.mark.parametrize("compiled", [False, True], ids=["plain", "compiled"])
@pytest.mark.parametrize("facing", [None, *FRAMES])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_derivatives_are_those_of_the_power(backend, layout, facing, compiled):
    positions, frames = LAYOUTS[layout], FRAMES[facing or "common"]
    element = ga.elements.isotropic() if facing is None else ga.elements.short_dipole()
    wires = None if facing is None else frames[..., 2]

    def power(s, t):  # t is an arc along the parallel through the centre
        return plain_power(positions, wires, THETA + s, PHI + t / np.sin(THETA))

    h = 1e-4
    expected = [
        power(0, 0),
        (power(h, 0) - power(-h, 0)) / (2 * h),
        (power(0, h) - power(0, -h)) / (2 * h),
        (power(h, 0) + power(-h, 0) - 2 * power(0, 0)) / h**2,
        (power(h, h) + power(-h, -h) - power(h, -h) - power(-h, h)) / (4 * h**2),
        (power(0, h) + power(0, -h) - 2 * power(0, 0)) / h**2,
    ]
    vectors = ga.angles(np.degrees(THETA), np.degrees(PHI)).vectors
    with select(backend) as be:
        array = be, positions[None], frames[None], be.asarray(WEIGHTS), model_of(element)
        model = LocalModel(*array, np.zeros(2, int), compiled or be.on_gpu, 1 << 24)
        found = model.derivatives(ROW, SphereAxes.about_z(vectors, 1e-3))
        np.testing.assert_allclose(model.power(ROW, vectors), expected[0], rtol=1e-12)
    for part, exact in zip(found, expected, strict=True):
        np.testing.assert_allclose(part, exact, atol=1e-5 * abs(exact).max())
