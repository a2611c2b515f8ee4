"""Lines whose elements face across them, and elements with kinks, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.special import comb

import gpuarray as ga
from gpuarray.elements import cosine, short_dipole, tabulated
from tests.support.dense_search import dense_search
from tests.support.forms import every_form
from tests.support.reference import chebwin


def close(actual, expected, tolerance=1e-6):
    assert_allclose(actual, expected, rtol=0, atol=tolerance)


def steered(z, u):
    return np.exp(-2j * np.pi * z * u)


def facing(boresight):
    """(1 + cos g)², which is highest on each cone about z in the plane of its boresight."""
    return lambda vectors: (1 + vectors @ boresight) ** 2


@settings(max_examples=6)
@given(seed=st.integers(0, 2**32), kind=st.sampled_from(["cosine", "function"]))
def test_a_row_of_patches_has_the_figures_of_its_best_plane(backend, seed, kind):
    rng = np.random.default_rng(seed)
    z, theta, phi = 0.45 * np.arange(11), rng.uniform(60, 120), rng.uniform(10, 350)
    weights, front = rng.normal(size=(11, 2)) @ [1, 1j], ga.angles(theta, phi).vectors
    element = cosine(1.3, boresight=front) if kind == "cosine" else facing(front)

    def in_plane(u):
        return element(ga.angles(np.degrees(np.arccos(u)), phi).vectors)

    expected = dense_search(z, weights, in_plane, samples=4001)
    m = ga.beam_metrics(ga.linear_array_at(z), weights, element=element, backend=backend)
    close([m.sll_db, m.peak_phi_deg], [expected.sll, phi])
    close(m.peak_theta_deg, expected.peak, 1e-5)
    levels = ga.lobes(ga.linear_array_at(z), weights, element=element, backend=backend).level_db
    close(levels[:5], expected.levels[:5])


@pytest.mark.parametrize("width", [0.0025, 0.03, 0.3])
def test_a_patch_that_is_highest_out_of_plane_on_only_some_cones(backend, width):
    def on_axis(u):
        return 1.5 * np.exp(-(((u - 0.7) / width) ** 2))

    def element(vectors):  # about x, it is highest towards z unless its lobe towards y is higher
        x, y, z = np.moveaxis(vectors, -1, 0)
        return np.maximum(z, on_axis(x) * y)

    def envelope(u):
        return np.sqrt(1 - u * u) * np.maximum(on_axis(u), 1)

    line, weights = ga.linear_array(10, axis="x"), chebwin(10, 25)
    expected = dense_search(line.positions[:, 0], weights, envelope, samples=8001)
    assert expected.sll > -25
    close(ga.side_lobe_db(line, weights, element=element, backend=backend), expected.sll)


@pytest.mark.kernel
@every_form
def test_the_crowded_lobes_of_a_short_row_are_all_found(backend, form):
    # A dipole along x radiates fully on every cone about z, so the lobes are the array factor's.
    options = {"element": short_dipole("x"), "backend": backend}
    levels = ga.lobes(ga.linear_array(5), chebwin(5, 100), **options).level_db
    close(levels, [0, *[-100] * 4])


def test_a_table_that_faces_across_a_line(backend):
    theta, phi = np.arange(0, 181, 2.0), np.arange(0, 360, 2.0)
    table = tabulated(theta, phi, facing([0, 1, 0])(ga.angles(theta[:, None], phi).vectors))
    z, weights = 0.5 * np.arange(8), steered(0.5 * np.arange(8), 0.3)
    expected = dense_search(z, weights, lambda u: (1 + np.sqrt(1 - u * u)) ** 2, samples=4001)
    m = ga.beam_metrics(ga.linear_array_at(z), weights, element=table, backend=backend)
    close([m.sll_db, m.hpbw_deg, m.peak_phi_deg], [expected.sll, expected.hpbw, 90], 1e-4)


def test_a_beam_ends_on_the_axis_where_its_patches_go_dark(backend):
    z = 0.25 * np.arange(4)
    element = cosine(0.5, boresight="x")
    m = ga.beam_metrics(ga.linear_array_at(z), steered(z, 0.6), element=element, backend=backend)
    close(m.fnbw_deg, np.degrees(np.arccos(-0.4)))


def test_the_grating_lobes_of_a_binomial_row_are_counted(backend):
    options = {"element": short_dipole("x"), "backend": backend}
    assert (
        ga.beam_metrics(ga.linear_array(64, 1.0), comb(63, range(64)), **options).grating_lobes == 2
    )


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize("u", [0.1237, -0.61])
def test_a_peak_on_the_kink_of_a_line_s_element(backend, form, u):
    options = {"element": lambda v: np.exp(-3 * abs(v[..., 2] - u)), "backend": backend}
    m = ga.beam_metrics(ga.linear_array(2, 0.1), **options)
    close(m.peak_theta_deg, np.degrees(np.arccos(u)), 1e-8)


@every_form
def test_a_step_that_lies_in_noise_is_no_null(backend, form):
    weights = comb(63, range(64)) * steered(0.5 * np.arange(64), -0.25)
    options = {"element": lambda v: np.where(v[..., 2] > 0.45, 1, 0.3), "backend": backend}
    close(ga.nulls(ga.linear_array(64), weights, **options), [0, 180])


def test_a_fan_on_the_edge_of_a_ground_plane_has_no_cross_width(backend):
    m = ga.beam_metrics(ga.linear_array(5), element=cosine(0), backend=backend)
    close([m.peak_theta_deg, m.hpbw_cross_deg, m.fnbw_cross_deg], [90, np.nan, np.nan])


@pytest.mark.parametrize("edge", [0.228, 0.4])
def test_a_dip_on_the_horizon_is_no_lobe(backend, edge):
    # Along x the pattern falls all the way to the horizon, and is level there to the fourth order.
    weights = np.outer([edge, 1, edge], [0.51, 1, 0.51]).ravel()
    m = ga.beam_metrics(ga.rectangular_array(3, 3), weights, backend=backend)
    close(m.sll_db, 20 * np.log10(0.02 / 2.02))


def test_a_dip_on_the_axis_of_a_row_is_no_lobe(backend):
    weights = np.array([0.12, 1, 0.12]) * steered(0.25 * np.arange(3), 1)
    options = {"element": short_dipole("x"), "backend": backend}
    assert ga.beam_metrics(ga.linear_array(3, 0.25), weights, **options).sll_db == -np.inf


def ring_maxima(ring, weights, q, dip_db):
    """The levels in dB of the maxima that such a dip parts from any higher point, on a grid."""
    radius, turns = np.hypot(*ring.positions[0, :2]), np.arctan2(*ring.positions.T[1::-1])
    beside = np.add.outer(
        np.r_[turns + np.pi / 2, turns - np.pi / 2], np.linspace(-0.2, 0.2, 31) ** 3
    )
    phi = np.unique((np.r_[np.arange(0, 2 * np.pi, 0.005), beside.ravel()] % (2 * np.pi)).round(11))
    sine, field = np.sin(np.linspace(0, np.pi / 2, 200))[:, None], 0
    for weight, cosines in zip(weights, np.cos(phi - turns[:, None]), strict=True):
        gain = (sine * cosines * (cosines > 1e-10)) ** q
        field += weight * gain * np.exp(2j * np.pi * radius * sine * cosines)
    db, levels = 20 * np.log10(abs(field) / abs(field).max() + 1e-30), []
    is_top = (db == ndimage.maximum_filter(db, 3, mode=["nearest", "wrap"])) & (db > -10)
    for i, j in zip(*np.nonzero(is_top), strict=True):
        turned = np.roll(db, phi.size // 2 - j, axis=1)
        labels = ndimage.label(turned >= db[i, j] - dip_db, np.ones((3, 3)))[0]
        if turned[labels == labels[i, phi.size // 2]].max() <= db[i, j]:
            levels.append(db[i, j])
    return np.sort(levels)[::-1]


@pytest.mark.parametrize(("size", "theta_deg"), [(7, 90), (12, 70), (17, 55), (23, 60)])
def test_an_outward_ring_has_every_maximum_behind_a_shallow_dip(size, theta_deg):
    check_ring("numpy", size, theta_deg)


def test_so_has_one_on_a_gpu(cupy):
    check_ring("cupy", 9, 80)


def check_ring(backend, size, theta_deg):
    ring = ga.circular_array(size, size * 0.55 / (2 * np.pi), outward=True)
    weights = ga.steer(ring, ga.angles(theta_deg, 20))
    options = {"element": cosine(0.5), "backend": backend}
    levels = ga.lobes(ring, weights, **options).level_db
    close(ga.beam_metrics(ring, weights, **options).sll_db, levels[1])
    expected = ring_maxima(ring, weights, 0.5, 0.04)
    assert levels[1] > expected[1] - 0.01
    close(abs(levels[:, None] - expected).min(axis=0), 0, 0.01)
