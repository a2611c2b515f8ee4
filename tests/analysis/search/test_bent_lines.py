"""A line with errors of construction keeps its cones, and each cone is one lobe."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga
from tests.support.dense_aperture import pattern_of, vectors_of
from tests.support.dense_regions import cone_lobes
from tests.support.dense_search import dense_search
from tests.support.reference import chebwin


def close(actual, expected, tolerance=1e-5):
    assert_allclose(actual, expected, rtol=0, atol=tolerance)


def cone_levels(geometry, weights, caps=()):
    """The level of each cone, highest first, between the minima of the straightened line."""
    minima = dense_search(geometry.positions[:, 2], weights, samples=2001).minima
    heights, _ = cone_lobes(pattern_of(geometry, weights), minima, caps)
    return 10 * np.log10(heights / heights[0])


def bent(seed, n=8, spacing=0.47, rms=0.012):
    errors = np.random.default_rng(seed).normal(0, rms, (n, 3)) * [1, 1, 0]
    return ga.Geometry(ga.linear_array(n, spacing).positions + errors)


# In a tolerance study


@pytest.fixture(scope="module")
def study():
    return ga.tolerance(ga.linear_array(8), chebwin(8, 30), position_rms=0.02, trials=200, seed=1)


def test_no_trial_of_a_line_counts_its_main_beam_twice(study):
    assert np.flatnonzero(study.metrics.sll_db > -15).tolist() == []
    assert not study.metrics.grating_lobes.any()


def test_a_trial_has_the_side_lobe_of_a_dense_search(study):
    expected = cone_levels(*study.trial(110))[1]
    close(expected, -22.05, 0.005)
    close(study.metrics.sll_db[110], expected)
    for i in (study.metrics.sll_db.argmax(), 0, 1):
        close(study.metrics.sll_db[i], cone_levels(*study.trial(i))[1])


def test_lobes_lists_the_main_beam_of_a_trial_once(study):
    trial = study.trial(110)  # its main cone has equal maxima at θ = 89.1° and 90.9°
    close(ga.lobes(*trial).level_db, cone_levels(*trial))


@pytest.mark.parametrize("axis", ["z", "x"])
def test_no_trial_of_a_short_uniform_line_counts_its_main_beam_twice(axis):
    line = ga.linear_array(4, axis=axis)
    metrics = ga.tolerance(line, position_rms=0.02, trials=100, seed=1).metrics
    assert np.flatnonzero(metrics.sll_db > -5).tolist() == []  # errors raise −11.3 dB to −6.8
    assert not metrics.grating_lobes.any()


def test_trials_searched_within_a_cap_count_their_main_beam_once():
    cap = {"near": ga.angles(90, 30), "within_deg": 50}
    result = ga.tolerance(ga.linear_array(8), position_rms=0.015, trials=30, seed=2, **cap)
    assert np.flatnonzero(result.metrics.sll_db > -9).tolist() == []
    assert not result.metrics.grating_lobes.any()
    caps = [(cap["near"].vectors, 50)]
    close(result.metrics.sll_db[3], cone_levels(*result.trial(3), caps)[1])


# One array


@pytest.mark.parametrize("seed", [0, 20])  # within the 0.03 wavelengths of a line
def test_a_bent_line_has_one_lobe_for_each_cone(seed):
    line, weights = bent(seed, rms=0.02), np.ones(8)
    expected = cone_levels(line, weights)
    assert len(expected) == 7
    metrics = ga.beam_metrics(line)
    close(metrics.sll_db, expected[1])
    assert metrics.grating_lobes == 0
    close(ga.lobes(line).level_db, expected)


@pytest.mark.parametrize("rms", [1e-9, 1e-6, 1e-4, 1e-2])
def test_cones_are_lobes_however_slight_the_bend(rms):
    line = bent(5, rms=rms)
    weights = np.exp(-2j * np.pi * 0.1 * line.positions[:, 2])
    expected = cone_levels(line, weights)
    close(ga.beam_metrics(line, weights).sll_db, expected[1])
    close(ga.lobes(line, weights).level_db, expected)


def test_a_line_that_sags_has_one_main_beam(backend):
    # It lies in a plane, so its beam has two equal maxima, one on either side.
    z = ga.linear_array(8, 0.47).positions[:, 2]
    line = ga.Geometry(np.column_stack([0.02 * z**2, 0 * z, z]))
    expected = cone_levels(line, np.ones(8))
    for geometry in (line, line.rotated(70, axis=[1, 2, 0.5])):
        metrics = ga.beam_metrics(geometry, backend=backend)
        close(metrics.sll_db, expected[1])
        assert metrics.grating_lobes == 0
    close(ga.lobes(line, backend=backend).level_db, expected)


@pytest.mark.parametrize("seed", range(2))
def test_grating_lobes_of_a_bent_line_are_counted_once_each(seed):
    line = bent(seed, spacing=1.2, rms=0.003)
    metrics = ga.beam_metrics(line)
    assert metrics.grating_lobes == 2  # at cos θ = ±1 / 1.2
    close(metrics.sll_db, 0, 0.01)
    assert np.count_nonzero(ga.lobes(line).level_db > -3) == 3


@pytest.mark.parametrize("rms", [0, 0.012])
@pytest.mark.parametrize(
    ("theta_deg", "phi_deg", "within_deg"), [(90, 0, 30), (85, 120, 45), (90, 250, 120)]
)
def test_a_cone_that_crosses_a_cap_is_one_lobe(rms, theta_deg, phi_deg, within_deg):
    line = bent(6, rms=rms)
    caps = [(vectors_of(*np.radians([theta_deg, phi_deg])), within_deg)]
    metrics = ga.beam_metrics(line, near=ga.angles(theta_deg, phi_deg), within_deg=within_deg)
    close(metrics.sll_db, cone_levels(line, np.ones(8), caps)[1])
    assert metrics.grating_lobes == 0


# `nulls` and `end_fire` agree on what is a line


def kinked(offset, n=8, spacing=0.5, element=3):
    positions = ga.linear_array(n, spacing).positions.copy()
    positions[element, 0] += offset
    return ga.Geometry(positions)


def uniform_nulls(n, spacing):
    k = np.arange(int(n * spacing), -int(n * spacing) - 1, -1)
    return np.degrees(np.arccos(k[k % n != 0] / (n * spacing)))


def accepts(function, geometry):
    try:
        function(geometry)
    except ValueError as error:
        assert "straight line" in str(error)
        return False
    return True


@pytest.mark.parametrize("offset", [1e-12, 1e-8, 1e-6])
def test_a_line_with_a_tiny_kink_has_the_nulls_of_a_straight_one(offset, backend):
    line = kinked(offset, spacing=0.47)
    assert accepts(ga.end_fire, line)
    close(ga.nulls(line, backend=backend), uniform_nulls(8, 0.47))


def test_a_tilted_line_in_single_precision_has_nulls():
    positions = ga.linear_array(8, 0.47).rotated(40, axis=[1, 2, 0]).positions
    line = ga.Geometry(positions.astype(np.float32))
    assert accepts(ga.end_fire, line)
    # Rounding along the line fills its nulls, to about −140 dB.
    close(ga.nulls(line, depth_db=100), uniform_nulls(8, 0.47), 1e-4)


@pytest.mark.parametrize("element", [0, 3, 7])
@pytest.mark.parametrize("spacing", [0.01, 0.5])
def test_nulls_accepts_exactly_the_lines_that_end_fire_accepts(element, spacing):
    lines = [kinked(x * spacing, 8, spacing, element) for x in np.geomspace(1e-7, 1e-2, 21)]
    expected = [accepts(ga.end_fire, line) for line in lines]
    assert expected[0] and not expected[-1]
    assert [accepts(ga.nulls, line) for line in lines] == expected


def test_nulls_warns_only_of_a_bend_that_is_large_in_wavelengths():
    expected = uniform_nulls(1001, 0.47)
    close(ga.nulls(kinked(2e-5, 1001, 0.47, 500)), expected)
    line = kinked(4e-4, 1001, 0.47, 500)  # under a millionth of its length
    assert accepts(ga.end_fire, line)
    with pytest.warns((UserWarning, RuntimeWarning)) as caught:
        found = ga.nulls(line)
    assert len(caught) == 1
    close(found, expected)


def test_a_badly_scattered_line_is_not_reported_as_free_of_side_lobes():
    study = ga.tolerance(ga.linear_array(4), position_rms=[[0.02], [0.15]], trials=60, seed=1)
    slight, bad = study.metrics.sll_db.T
    assert slight.max() < -5  # −11.3 dB without errors
    assert bad.min() > -20


@pytest.mark.parametrize("rms", [1e-10, 1e-8, 1e-6])
@pytest.mark.parametrize("spacing", [0.47, 0.5])
def test_errors_along_a_nearly_straight_line_hide_none_of_its_nulls(rms, spacing, backend):
    errors = np.random.default_rng(1).normal(0, rms, (20, 8, 3))
    lines = ga.Geometry(ga.linear_array(8, spacing).positions + errors)
    expected = np.cos(np.radians(uniform_nulls(8, spacing)))
    found = ga.nulls(lines, backend=backend)
    close(np.cos(np.radians(found)), np.tile(expected, (20, 1)))


def test_a_tilted_line_typed_to_six_digits_has_its_nulls_on_the_axis():
    line = ga.Geometry(ga.linear_array(8).rotated(33, axis="y").positions.round(6))
    close(np.cos(np.radians(ga.nulls(line))), np.cos(np.radians(uniform_nulls(8, 0.5))))


def test_a_bend_does_not_make_nulls_of_filled_minima():
    positions = ga.linear_array_at([0, 0.4, 0.95, 1.35, 2.1, 2.6]).positions.copy()
    positions[2, 0] = 1e-6
    assert ga.nulls(ga.Geometry(positions)).size == 0


def test_nulls_says_how_far_an_element_is_off_the_line():
    with pytest.raises(ValueError, match=r"with an element 0\.01 wavelengths off the line"):
        ga.nulls(ga.Geometry([[0, 0, -1], [0.015, 0, 0], [0, 0, 1]]))


@pytest.mark.parametrize("axis", ["z", "x"])
@pytest.mark.parametrize("cap", [{}, {"within_deg": 120}], ids=["sphere", "cap"])
def test_errors_do_not_move_the_main_beam_of_a_line_to_its_grating_lobe(axis, cap):
    line = ga.linear_array(8, 1.0, axis=axis)
    aim = ga.angles(60 if axis == "z" else 30)  # 60° from the axis, and a grating lobe at 120°
    errors = {"position_rms": 1e-4, "trials": 30, "seed": 1}
    study = ga.tolerance(line, ga.steer(line, aim), near=aim, **errors, **cap)
    assert study.pointing_error_deg.max() < 0.05
    peak = ga.beam_metrics(*study.trial(0), near=aim, **cap)
    vector = vectors_of(*np.radians([peak.peak_theta_deg, peak.peak_phi_deg]))
    close(vector["xyz".index(axis)], 0.5, 1e-3)


@pytest.mark.parametrize("n", [4, 8, 13])
def test_a_typed_line_has_its_nulls_at_any_tilt(n, backend):
    tilted = ga.linear_array(n, 0.47).rotated(np.arange(90), axis="y")
    found = ga.nulls(ga.Geometry(tilted.positions.round(6)), backend=backend)
    close(found, np.tile(uniform_nulls(n, 0.47), (90, 1)), 1e-3)


@pytest.mark.parametrize("n", [5, 8, 20])
@pytest.mark.parametrize(("spacing", "expected"), [(0.5, [1, -1]), (0.7, [5 / 7, -5 / 7])])
def test_a_multiple_null_of_a_typed_line_is_listed_once(n, spacing, expected):
    line = ga.Geometry(ga.linear_array(n, spacing).rotated(33, axis="y").positions.round(6))
    found = ga.nulls(line, [math.comb(n - 1, k) for k in range(n)])
    close(np.cos(np.radians(found)), expected, 5e-3)


def test_a_tiny_kink_does_not_turn_the_axis_of_a_lone_live_element():
    positions = ga.linear_array(4, axis="x").positions + np.zeros((2, 1, 1))
    positions[1, 1, 1] = 1e-8
    close(ga.nulls(ga.Geometry(positions), [1, 0, 0, 0], element=ga.elements.dipole()), [[90]] * 2)


def test_the_errors_of_one_row_do_not_choose_the_beam_of_another():
    line, aim = ga.linear_array(8, 1.0), ga.angles(59)
    errors = np.random.default_rng(0).normal(0, [[[1e-6]], [[0.015]]], (2, 8, 3))
    options = {"weights": ga.steer(line, aim), "element": ga.elements.dipole(), "near": aim}
    exact = ga.beam_metrics(line, **options)  # the dipole favours the grating lobe by 0.2 dB
    both = ga.beam_metrics(ga.Geometry(line.positions + errors), **options)
    close(both.peak_theta_deg[0], exact.peak_theta_deg, 1e-3)
    close(both.sll_db[0], exact.sll_db, 1e-3)
