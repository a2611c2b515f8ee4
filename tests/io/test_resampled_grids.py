"""GRASP's u-v and azimuth-elevation grids give the closed-form field on theta and phi."""

import numpy as np
import pytest
from numpy import cos, sin
from numpy.testing import assert_allclose

import gpuarray as ga
from tests.support.solver_files import field

BASES = ["spherical", "circular", "ludwig"]


def direction(kind, x, y):
    """The unit vector at a grid's X and Y, as GRASP defines each IGRID."""
    az, el = np.radians([x, y])
    if kind == 1:
        return x, y, np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    if kind == 5:
        theta = np.hypot(az, el)
        return -az * np.sinc(theta / np.pi), el * np.sinc(theta / np.pi), cos(theta)
    return {
        4: (-sin(az) * cos(el), sin(el), cos(az) * cos(el)),
        6: (-sin(az), cos(az) * sin(el), cos(az) * cos(el)),
        9: (sin(az) * cos(el), sin(el), cos(az) * cos(el)),
        10: (sin(az), cos(az) * sin(el), cos(az) * cos(el)),
    }[kind]


def grid(kind, x, y, basis="ludwig", radius=None, shift=0.0):
    """With a radius, KLIMIT is 1. `shift` moves the antenna along x, in wavelengths."""
    text = f"++++\n1\n1 {BASES.index(basis) + 1} 2 {kind}\n0 0\n"
    text += f"{x[0]} {y[0]} {x[-1]} {y[-1]}\n{x.size} {y.size} {int(bool(radius))}\n"
    for row in y:
        kept = np.flatnonzero(np.hypot(x, row) <= (radius or np.inf))
        text += f"{kept[:1].sum() + 1} {kept.size}\n" if radius else ""
        u, v, w = direction(kind, x[kept], np.full(kept.size, row))
        theta, phi = np.degrees([np.arctan2(np.hypot(u, v), w), np.arctan2(v, u)])
        phi[np.hypot(u, v) < 1e-9] = 77  # any will do on a pole, and the file does not say
        a, b = field(theta, phi, basis) * np.exp(2j * np.pi * shift * u)
        text += "".join(f"{p.real} {p.imag} {q.real} {q.imag}\n" for p, q in zip(a, b, strict=True))
    return text


def assert_close_within(element, edge_deg, atol):
    assert element.theta_deg[-1] >= edge_deg
    theta, phi = np.meshgrid(element.theta_deg, element.phi_deg, indexing="ij")
    assert_allclose([element.field, element.field_phi], field(theta, phi), atol=atol, rtol=0)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("kind", [1, 4, 5, 6, 9, 10])
def test_the_widest_cone_is_read_and_the_corners_are_named(file, kind, basis):
    scale = 0.5 if kind == 1 else 30
    x, y = scale * np.linspace(-1, 1.2, 23), scale * np.linspace(1, -1, 21)
    path = file(grid(kind, x, y, basis), "beam.grd")
    with pytest.raises(ValueError, match="zero_outside=True"):
        ga.io.read_element(path)
    with pytest.warns(UserWarning, match=r"as far as theta = (30|2[89].*),.* dB .* are left out"):
        assert_close_within(ga.io.read_element(path, zero_outside=True), 28, 2e-4)


@pytest.mark.parametrize("start", [-180, 0])
@pytest.mark.parametrize("kind", [4, 6])
def test_a_whole_sphere_is_read_with_no_warning(file, kind, start):
    axes = np.arange(0, 361, 5.0) + start, np.arange(-90, 91, 5.0)
    element = ga.io.read_element(file(grid(kind, *axes[:: 1 if kind == 4 else -1]), "beam.grd"))
    assert_close_within(element, 180, 2e-4)


@pytest.mark.parametrize("radius", [None, 1])
def test_samples_outside_the_unit_circle_are_not_used(file, radius):
    axis = np.linspace(-1, 1, 41)
    with pytest.warns(UserWarning, match="left out"):
        element = ga.io.read_element(
            file(grid(1, axis, axis, radius=radius), "beam.grd"), zero_outside=True
        )
    assert_close_within(element, 58, 3e-3)


def test_a_coarse_grid_is_warned_of_with_about_its_error(file):
    axes = np.arange(-180, 181, 5.0), np.arange(-90, 91, 5.0)
    with pytest.warns(UserWarning, match=r"coarse .* out by (-\d+) dB") as caught:
        element = ga.io.read_element(file(grid(4, *axes, shift=1.5), "beam.grd"))
    stated = float(str(caught[0].message).split("out by ")[1].split()[0])
    theta, phi = np.meshgrid(element.theta_deg, element.phi_deg, indexing="ij")
    exact = field(theta, phi) * np.exp(3j * np.pi * sin(np.radians(theta)) * cos(np.radians(phi)))
    miss = np.linalg.norm([element.field, element.field_phi] - exact, axis=0).max()
    assert stated - 8 < 20 * np.log10(miss / np.linalg.norm(exact, axis=0).max()) < stated + 1


def test_a_grid_beside_the_axis_is_refused(file):
    path = file(grid(1, np.linspace(0.1, 0.3, 9), np.linspace(-0.1, 0.1, 9)), "beam.grd")
    with pytest.raises(ValueError, match="u-v grid does not surround the z axis; export a theta"):
        ga.io.read_element(path)
