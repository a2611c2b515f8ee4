"""Where round numbers put a feature exactly on a threshold, rounding does not decide the result."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga
from gpuarray import theory

NUDGES = 1 + np.array([-2, -1, 0, 1, 2]) * np.finfo(float).eps


@pytest.mark.parametrize("steps", [10, 100, 1000, 10_000])
def test_the_ends_of_a_range_of_u_are_on_the_horizon(steps):
    u = np.arange(-1, 1 + 0.5 / steps, 1 / steps)
    assert ga.uv(u, 0).visible.all()
    assert not ga.uv(1 + 1e-9, 0).visible


def test_a_grid_has_every_point_that_lies_on_the_unit_circle():
    u, whole = np.arange(-1, 1.005, 0.01), np.arange(-100, 101)
    assert (ga.uv_grid(u, u).visible == (whole[:, None] ** 2 + whole**2 <= 100**2)).all()


@pytest.mark.parametrize(("spacing", "theta_deg", "width_deg"), [(0.5, 30, 90), (0.25, 0, 180)])
def test_half_power_on_the_horizon_ends_the_beam(backend, spacing, theta_deg, width_deg):
    weights = ga.steer(ga.rectangular_array(2, 2, spacing), ga.angles(theta_deg))
    panels = ga.rectangular_array(2, 2, spacing * NUDGES)
    assert_allclose(
        ga.beam_metrics(panels, weights, backend=backend).hpbw_deg, width_deg, atol=1e-6
    )


def test_features_on_the_horizon_or_the_axis_are_counted(backend):
    lines, panels = ga.linear_array(4, NUDGES), ga.rectangular_array(4, 4, NUDGES)
    assert_allclose(ga.beam_metrics(lines, backend=backend).grating_lobes, 2)
    assert_allclose(ga.beam_metrics(panels, backend=backend).grating_lobes, 4)
    assert_allclose(
        ga.nulls(lines.scaled(0.5), backend=backend), [[0, 60, 120, 180]] * 5, atol=1e-6
    )


def test_two_layers_on_the_limit_of_a_plane_are_a_volume():
    def stacked(gap):
        layers = [ga.rectangular_array(4, 4).translated([0, 0, z]).positions for z in (0, gap)]
        return ga.Geometry(np.vstack(layers))

    # A volume is searched over the sphere, where its mirror beam is as high as its beam.
    assert_allclose([ga.beam_metrics(stacked(gap)).sll_db for gap in 0.2 * NUDGES], 0, atol=1e-6)


def test_a_normal_on_a_pole_to_within_rounding_has_no_roll():
    element, towards = ga.elements.short_dipole("x"), ga.angles(90, 0)
    normals = [[[np.sin(k * np.pi), np.sin(k * np.pi), -1]] for k in (0, 1, 3, 11)]
    alone = ga.Geometry([[0, 0]], normals=normals)
    assert_allclose(ga.pattern(alone, [1], towards, element=element), 0, atol=1e-12)


def test_theory_lists_what_lies_on_the_axis_of_a_short_line(backend):
    nulls = theory.null_angles_deg(100, 0.01, beta_deg=90 * NUDGES, backend=backend)
    assert_allclose(nulls, [[0, 90, 180]] * 5, atol=1e-9)
    beams = theory.maximum_angles_deg(0.01, beta_deg=356.4 * NUDGES, backend=backend)
    assert_allclose(beams, np.zeros((5, 1)))
    widths = theory.scanned_hpbw_deg(8, 180 * NUDGES, form="approximate", backend=backend)
    assert np.isnan(widths).all()
