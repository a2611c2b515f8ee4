"""Directivity from a power pattern on a grid."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga

THETA, PHI = np.arange(181), np.arange(361)
UNEVEN = 180 * np.linspace(0, 1, 120) ** 1.2


def cardioid(theta_deg, phi_deg):
    """(1 + x)², whose peak is 4 and whose mean is 4/3."""
    return (1 + np.outer(np.sin(np.radians(theta_deg)), np.cos(np.radians(phi_deg)))) ** 2


def line_power(size, theta_deg, towards_deg=90):
    psi = np.pi * (np.cos(np.radians(theta_deg)) - np.cos(np.radians(towards_deg)))
    return abs(np.exp(1j * np.outer(psi, np.arange(size))).sum(axis=1)) ** 2


def test_a_constant_has_directivity_one(backend):
    result = ga.sampled_directivity(np.ones((181, 361)), THETA, PHI, backend=backend)
    assert result == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize(
    ("theta", "phi", "error"),
    [
        (THETA[::10], PHI[::10], 1e-14),
        (THETA[::-10], PHI[:-1:10] - 180, 1e-14),
        (np.arange(-180, 181, 10), np.arange(0, 180, 10), 1e-14),
        (np.arange(0, 360, 10), np.arange(-90, 91, 10), 1e-14),
        (np.arange(5, 180, 10), np.arange(5, 360, 10), 1e-14),
        (np.degrees(np.arccos(np.polynomial.legendre.leggauss(91)[0])), PHI[::4], 1e-6),
        (UNEVEN, np.r_[UNEVEN, 360 - UNEVEN[1:-1]], 1e-6),
        (np.r_[0:80:2, 80:100:0.25, 100:181:2], PHI[::5], 2e-5),
    ],
)
def test_any_usual_grid(backend, theta, phi, error):
    power = cardioid(theta, phi)
    result = ga.sampled_directivity(power, theta, phi, backend=backend)
    assert result == pytest.approx(power.max() * 3 / 4, rel=error)


def test_a_batch_with_no_phi(backend):
    sizes = np.array([[1, 4], [10, 20]])
    power = [[line_power(n, THETA) for n in row] for row in sizes]
    assert_allclose(ga.sampled_directivity(power, THETA, backend=backend), sizes, rtol=1e-12)
    assert ga.sampled_directivity(np.ones((0, 181)), THETA, backend=backend).shape == (0,)


def test_the_mesh_of_a_sphere_will_do(backend):
    grid = ga.sphere(5.0)
    power = (1 + grid.vectors[..., 1]) ** 2
    result = ga.sampled_directivity(power, grid.theta_deg, grid.phi_deg, backend=backend)
    assert result == pytest.approx(3, rel=1e-14)


@pytest.mark.parametrize(("phi", "expected"), [(PHI, 6), (PHI[:91], 24)])
def test_part_of_a_sphere_needs_to_be_told_that_the_rest_is_zero(backend, phi, expected):
    power = np.outer(np.cos(np.radians(THETA[:91])) ** 2, np.ones(phi.size))
    with pytest.raises(ValueError, match="only part of the sphere"):
        ga.sampled_directivity(power, THETA[:91], phi)
    result = ga.sampled_directivity(power, THETA[:91], phi, zero_outside=True, backend=backend)
    assert result == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("size", "towards"), [(256, 90), (1024, 90), (100, 60.5), (40, 89.5), (20000, 0)]
)
def test_a_grid_too_coarse_for_the_beam_gives_a_warning(backend, size, towards):
    power = np.stack([line_power(4, THETA), line_power(size, THETA, towards)])
    with pytest.warns(RuntimeWarning, match="too coarse for the beam in 1 of 2"):
        ga.sampled_directivity(power, THETA, backend=backend)


def test_a_beam_too_narrow_in_phi_alone_gives_a_warning(backend):
    power = np.outer(np.sin(np.radians(THETA)), np.exp(-((PHI % 360) ** 2.0)))
    with pytest.warns(RuntimeWarning, match="too coarse"):
        ga.sampled_directivity(power, THETA, PHI, backend=backend)


def test_the_edge_of_a_flat_top_is_not_a_narrow_beam(backend):
    theta = np.arange(0.5, 180)
    result = ga.sampled_directivity(abs(theta - 90) < 30, theta, backend=backend)
    assert result == pytest.approx(2, rel=1e-4)


def test_an_all_zero_pattern_gives_nan_and_a_warning(backend):
    with pytest.warns(RuntimeWarning, match="all zero in 1 of 2"):
        result = ga.sampled_directivity(np.outer([0, 1], np.ones(181)), THETA, backend=backend)
    assert_allclose(result, [np.nan, 1])


@pytest.mark.filterwarnings("ignore:the step of .* is too coarse")  # a random step may be 100°
@given(st.integers(0, 2**32 - 1))
def test_a_constant_gives_one_on_any_grid(backend, seed):
    rng = np.random.default_rng(seed)
    theta, phi = (np.r_[0, np.cumsum(rng.uniform(0.1, 1, rng.integers(2, 30)))] for _ in "ab")
    theta, phi = theta * 180 / theta[-1], phi * 360 / phi[-1] - rng.uniform(0, 180)
    result = ga.sampled_directivity(np.full((theta.size, phi.size), 7), theta, phi, backend=backend)
    assert result == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("power", "theta", "phi", "message"),
    [
        (np.ones((181, 361)), np.radians(THETA), np.radians(PHI), "radians"),
        (np.ones((181, 361)), THETA, np.radians(PHI), "phi_deg .* radians"),
        (np.ones((181, 181)), THETA, PHI[:181], "part of the sphere"),
        (np.ones((361, 181)), THETA, PHI, "transpose"),
        (np.ones((181, 361)), THETA, None, r"must end in \(181,\)"),
        (-np.ones(181), THETA, None, r"not in dB.*power\[0\] is -1"),
        (np.where(THETA == 7, np.nan, 1), THETA, None, r"power\[7\] is nan"),
        (np.ones(181, complex), THETA, None, "complex"),
    ],
)
def test_bad_input_is_named(power, theta, phi, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ga.sampled_directivity(power, theta, phi)


@pytest.mark.parametrize("theta", [np.arange(-180, 181), np.arange(360), np.arange(361)])
def test_a_whole_cut_needs_no_phi_if_its_sides_agree(backend, theta):
    sine = np.sin(np.radians(theta))
    assert_allclose(
        ga.sampled_directivity([sine**2, sine**4], theta, backend=backend), [1.5, 1.875]
    )
    with pytest.raises(ValueError, match="two sides"):
        ga.sampled_directivity((1 + sine) ** 2, theta, backend=backend)
