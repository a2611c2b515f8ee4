"""The rules that let a search skip cells, steps or passes lose no turning point."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize_scalar

import gpuarray as ga
from gpuarray.analysis.search.linear import cells
from tests.support.forms import every_form

LINE, PHASE = ga.linear_array(64), np.pi * (np.arange(64) - 31.5)  # against u


def turns_once_at_most(zeros):
    """For a polynomial whose derivative has these zeros."""
    series = Polynomial.fromroots(zeros).integ().coef.real
    return cells._turns_once_at_most([*series, *[0.0] * (cells.TERMS - len(series))], 1e-9)


inside = st.floats(-1, 1) | st.sampled_from([-1.0, 1.0])


@given(inside, inside, st.lists(st.floats(-3, 3), max_size=6))
def test_two_turning_points_are_never_taken_for_one_even_at_the_ends(a, b, others):
    assert not turns_once_at_most([a, b, *others])


@given(inside, st.lists(st.floats(1.2, 3) | st.floats(-3, -1.2), max_size=6))
def test_one_turning_point_is_told_from_others_that_lie_just_outside(a, others):
    assert turns_once_at_most([a, *others])


@every_form
@pytest.mark.parametrize("way", [-1, 1])
def test_a_dip_between_two_samples_of_a_beams_side_is_where_the_side_lobes_begin(
    backend, form, way
):
    """A weak second beam makes a dip, with a lobe a twentieth of a sample beyond it."""
    taper, weights, lobes_db = np.exp(-((PHASE / np.pi / 5) ** 2) / 2), [], []
    for apart in np.linspace(0.2, 0.24, 16):

        def share(u, apart=apart):  # of the second beam, for which the slope at u is zero
            slopes = np.sin(np.outer([u, apart - u], PHASE)) @ (taper * PHASE)
            return slopes[0] / slopes[1]

        shoulder = minimize_scalar(share, bounds=(apart / 2, 0.99 * apart)).x
        size = share(shoulder - 2e-4)
        peak, lobe = (
            brentq(lambda u, size=size, share=share: share(u) - size, *ends)
            for ends in ((0, apart / 4), (shoulder, 0.99 * apart))
        )
        weights.append(taper * (1 + size * np.exp(-1j * way * PHASE * apart)))
        fields = abs(np.exp(1j * way * np.outer([peak, lobe], PHASE)) @ weights[-1])
        lobes_db.append(20 * np.log10(fields[1] / fields[0]))

    metrics = ga.beam_metrics(LINE, np.array(weights), backend=backend)
    assert_allclose(metrics.sll_db, lobes_db, rtol=0, atol=1e-6)


@every_form
def test_a_peak_between_samples_beats_a_slightly_lower_one_on_a_sample(backend, form):
    line, phase = ga.linear_array(52, 0.025), PHASE[6:-6] / 20  # two nearly equal, narrow lobes
    towards = np.outer([-1, 1], np.linspace(0.1, 0.9, 64)).ravel()
    weights = np.exp(-1j * np.outer(towards, phase)) * np.r_[1, np.full(50, 1e-5), 1]
    theta_deg = ga.beam_metrics(line, weights, backend=backend).peak_theta_deg
    assert_allclose(np.cos(np.radians(theta_deg)), towards, rtol=0, atol=1e-8)


@every_form
@pytest.mark.parametrize("size", [4, 5, 7, 8])
def test_crowded_nulls_are_all_found_even_on_the_edge_of_a_step(backend, form, size):
    """Dolph's nulls in closed form, steered by round numbers."""
    level_db, u = np.meshgrid([96, 165, 200], [0.125, 0.15, 0.25])
    x0 = np.cosh(np.arccosh(10 ** (level_db.reshape(-1, 1) / 20)) / (size - 1))
    zeros = 2 * np.arccos(np.cos(np.pi * np.arange(0.5, size - 1) / (size - 1)) / x0)
    check_nulls(zeros + np.pi * u.reshape(-1, 1), backend)


@every_form
@pytest.mark.parametrize("apart", [0.18, 2e-4])
def test_so_is_a_null_on_such_an_edge_with_another_beside_it(backend, form, apart):
    first = np.pi * np.arange(-5, 6)[:, None] / 48
    others = np.broadcast_to(np.r_[2 * np.pi * np.r_[1:5, 6:10] / 10, 3.1], (len(first), 9))
    check_nulls(np.hstack([first, first + apart, others]), backend)


def check_nulls(zeros, backend):
    """Of a line at half a wavelength whose zeros lie at these phase steps."""
    weights = np.array([np.poly(np.exp(1j * row))[::-1] for row in zeros])
    nulls = ga.nulls(ga.linear_array(weights.shape[1]), weights, backend=backend)
    u = (zeros / np.pi + 1) % 2 - 1
    assert_allclose(nulls, np.sort(np.degrees(np.arccos(u))), rtol=0, atol=0.01)


def test_a_few_smaller_layouts_take_no_launches_of_their_own(simulator):
    points = np.random.default_rng(0).uniform(-1, 1, (34, 8, 2))
    points -= points.mean(axis=1, keepdims=True)
    points *= 1.5 / np.linalg.norm(points, axis=2).max(axis=1)[:, None, None]
    launches = []
    for scale in (1, 0.65):
        points[0] *= scale
        with simulator.count() as count:
            sll_db = ga.side_lobe_db(ga.Geometry(points), np.ones(8), backend="cupy")
        launches.append(count.launches)
    assert launches[1] < 1.3 * launches[0]
    alone = ga.side_lobe_db(ga.Geometry(points[0]), np.ones(8), backend="numpy")
    assert_allclose(sll_db[0], alone, rtol=0, atol=1e-6)
