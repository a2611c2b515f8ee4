"""The power and the derivatives that a search reads, against plain sums and their differences."""

import numpy as np
import pytest

import gpuarray as ga
from gpuarray._backend import select
from gpuarray._kernels.portable import PortableKernel, fetch, local, save
from gpuarray._kernels.vector import Vector3
from gpuarray.analysis.search.planar.reading import ALL, Point, PointsJob, design_of, read
from gpuarray.analysis.search.planar.space import SearchSpace
from gpuarray.analysis.search.planar.sphere import axes_at
from gpuarray.elements._base import model_of
from gpuarray.elements._function import as_element
from gpuarray.geometry._fit import Kind
from tests.support.forms import every_form

RNG = np.random.default_rng(5)
POSITIONS = RNG.uniform(-1, 1, (2, 41, 3))
WEIGHTS = RNG.normal(size=(2, 41, 2)) @ [1, 1j]
WEIGHTS /= abs(WEIGHTS).sum(axis=1, keepdims=True)
THETA, PHI = RNG.uniform(0.3, 2.8, 6), RNG.uniform(0, 6, 6)
ROW = np.array([0, 1, 1, 0, 1, 0])
FRAMES = np.linalg.qr(RNG.normal(size=(2, 41, 3, 3)))[0]
DIPOLES = {"formula": ga.elements.short_dipole(), "function": lambda v: np.hypot(*v.T[:2]).T}


@PortableKernel
def read_twice(job: PointsJob, item: int) -> None:
    """The first reading is used only once it has come back from the log."""
    row, x, y, z = fetch(job.given, item, Point)
    state = local(2)
    design = design_of(job, item, row, state)
    save(job.found, item, read(design, axes_at(job.region, Vector3(x, y, z)), ALL))
    read(design, axes_at(job.region, Vector3(y, z, x)), ALL)


def plain_power(wires, theta, phi):
    """|F|² of each `ROW`, with short dipoles along the `wires` if there are any."""
    vectors = ga.angles(np.degrees(theta), np.degrees(phi)).vectors[:, None]
    gains = 1 if wires is None else np.sqrt(1 - np.vecdot(vectors, wires[ROW]) ** 2)
    phasors = np.exp(2j * np.pi * np.vecdot(vectors, POSITIONS[ROW]))
    return abs((WEIGHTS[ROW] * gains * phasors).sum(1)) ** 2


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize("facings", [1, 41], ids=["common", "conformal"])
@pytest.mark.parametrize("kind", [None, *DIPOLES])
def test_derivatives_are_those_of_the_power(backend, form, kind, facings):
    frames = FRAMES[:, :facings]
    element, wires = DIPOLES.get(kind, ga.elements.isotropic()), kind and frames[..., 2]

    def power(s, t):  # t is an arc along the parallel through the centre
        return plain_power(wires, THETA + s, PHI + t / np.sin(THETA))

    h = 1e-4
    expected = [
        power(0, 0),
        (power(h, 0) - power(-h, 0)) / (2 * h),
        (power(0, h) - power(0, -h)) / (2 * h),
        (power(h, 0) + power(-h, 0) - 2 * power(0, 0)) / h**2,
        (power(h, h) + power(-h, -h) - power(h, -h) - power(-h, h)) / (4 * h**2),
        (power(0, h) + power(0, -h) - 2 * power(0, 0)) / h**2,
    ]
    vectors, none = ga.angles(np.degrees(THETA), np.degrees(PHI)).vectors, np.zeros(2, int)
    with select(backend) as be:
        array = be, POSITIONS, frames, be.asarray(WEIGHTS), model_of(as_element(element)), none
        region = Kind.VOLUME, none, np.inf, None, None, None
        space = SearchSpace(*array, form == "compiled", 1 << 24, *region, 0, False, none > 0)
        found = space.run(read_twice, np.column_stack([ROW, vectors]), 6, 2)
        np.testing.assert_allclose(space.read(ROW, vectors)[0], expected[0], rtol=1e-12)
    for part, exact in zip(found.T, expected, strict=True):
        np.testing.assert_allclose(part, exact, atol=1e-5 * abs(exact).max())
