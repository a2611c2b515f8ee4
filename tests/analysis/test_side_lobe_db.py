"""The side-lobe level alone, against closed forms and dense searches."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga
from tests.support.dense_aperture import dense_lobes, pattern_of
from tests.support.dense_search import dense_search
from tests.support.forms import every_form
from tests.support.reference import chebwin


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize("accuracy_db", [1e-6, 0.01, 3])
def test_chebyshev_lines_and_panels_are_at_their_level(backend, form, accuracy_db):
    options, levels = {"accuracy_db": accuracy_db, "backend": backend}, [20, 45, 90]
    tapers = np.array([chebwin(12, level) for level in levels])
    found = ga.side_lobe_db(ga.linear_array(12, [[0.5], [0.6]]), tapers, **options)
    assert_allclose(found, -np.array([levels] * 2), rtol=0, atol=accuracy_db)
    weights = (tapers[:, :, None] * chebwin(9, 95)).reshape(3, -1)
    found = ga.side_lobe_db(ga.rectangular_array(12, 9), weights, **options)
    assert_allclose(found, -np.array(levels), rtol=0, atol=accuracy_db)


@settings(max_examples=6)
@given(seed=st.integers(0, 2**32), accuracy_db=st.sampled_from([1e-6, 1e-3, 0.01, 0.3]))
def test_a_thinned_panel_is_within_the_accuracy_asked_for(backend, seed, accuracy_db):
    panel, rng = ga.rectangular_array(8, 7), np.random.default_rng(seed)
    weights = (rng.random(56) < 0.6) * ga.steer(panel, ga.angles(seed % 2 * 30, 70))
    weights = weights if seed % 2 else weights.real
    heights, _ = dense_lobes(pattern_of(panel, weights), front=True, step_deg=1.5, most=2)
    found = ga.side_lobe_db(panel, weights, accuracy_db=accuracy_db, backend=backend)
    assert abs(found - 10 * np.log10(heights[1] / heights[0])) <= accuracy_db


@settings(max_examples=6)
@given(seed=st.integers(0, 2**32), accuracy_db=st.sampled_from([1e-6, 0.01, 0.3]))
def test_so_is_a_line_of_dipoles(backend, seed, accuracy_db):
    rng = np.random.default_rng(seed)
    z, weights = rng.uniform(0, 7, 14), rng.normal(size=(14, 2)) @ [1, 1j]
    expected = dense_search(z, weights, lambda u: np.sqrt(1 - u * u), samples=4001).sll
    options = {"element": ga.elements.short_dipole(), "accuracy_db": accuracy_db}
    found = ga.side_lobe_db(ga.linear_array_at(z), weights, **options, backend=backend)
    assert abs(found - expected) <= accuracy_db


def test_grating_lobes_and_the_lack_of_any_lobe(backend):
    found = ga.side_lobe_db(ga.linear_array(2, [0.25, 1.0]), backend=backend)
    assert list(found) == [-np.inf, 0]
    panel, options = ga.rectangular_array(10, 10), {"backend": backend}
    assert ga.side_lobe_db(panel, region="sphere", **options) == pytest.approx(0, abs=1e-9)
    assert ga.side_lobe_db(panel, near=ga.angles(0), within_deg=9, **options) == -np.inf


def test_one_design_gives_a_number_and_none_give_an_empty_array(backend):
    assert isinstance(ga.side_lobe_db(ga.linear_array(4), backend=backend), float)
    assert ga.side_lobe_db(ga.linear_array(4), np.ones((0, 3, 4)), backend=backend).shape == (0, 3)


def test_a_level_stays_on_the_gpu(cupy):
    level = ga.side_lobe_db(ga.linear_array(8), cupy.asarray([chebwin(8, 30)] * 2))
    assert_allclose(level.get(), [-30, -30])


@pytest.mark.parametrize(
    ("weights", "message"),
    [([0, 0], "all zero in 1 of 2"), ([1, -1], "cancel everywhere, in 1 of")],
)
def test_a_row_that_radiates_nothing_is_nan(backend, weights, message):
    with pytest.warns(RuntimeWarning, match=message) as caught:
        found = ga.side_lobe_db(ga.linear_array_at([0, 0]), [weights, [1, 1]], backend=backend)
    assert len(caught) == 1
    assert_allclose(found, [np.nan, -np.inf])


def test_it_needs_no_integral_of_the_power():
    station = ga.Geometry(np.random.default_rng(0).uniform(-1, 1, (64, 3)) * [1e4, 1e4, 300])
    options = {"element": ga.elements.cosine(1), "near": ga.angles(0), "within_deg": 0.02}
    weights = ga.steer(station, ga.angles(0))
    assert -20 < ga.side_lobe_db(station, weights, **options) < -5  # `beam_metrics` would warn


@pytest.mark.parametrize("accuracy_db", [0, -0.1, np.nan, [0.1, 0.2], "fine"])
def test_a_bad_accuracy_is_named(accuracy_db):
    with pytest.raises((ValueError, TypeError), match="accuracy_db"):
        ga.side_lobe_db(ga.linear_array(4), accuracy_db=accuracy_db)


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize(("size", "level_db", "decimals"), [(8, 91, 5), (10, 119, 7)])
def test_a_narrow_lobe_that_its_samples_hardly_show_is_found(
    backend, form, size, level_db, decimals
):
    weights = np.round(chebwin(size, level_db) / chebwin(size, level_db).max(), decimals)
    u = np.linspace(0.6, 1, 400_001)
    field = abs(np.cos(np.pi * np.outer(u, np.arange(size) - (size - 1) / 2)) @ weights)
    expected = 20 * np.log10(field[np.argmax(np.diff(field) > 0) :].max() / weights.sum())
    found = ga.side_lobe_db(ga.linear_array(size), weights, backend=backend)
    assert_allclose(found, expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("kind", ["deep", "random"])
@pytest.mark.parametrize("size", [5, 8, 12])
def test_the_bounds_rule_out_no_lobe_that_a_walk_of_the_whole_line_finds(backend, kind, size):
    rng, count = np.random.default_rng(size), 2000 if backend == "numpy" else 500
    lines = ga.linear_array(size, rng.uniform(0.3, 0.8, count))
    weights = rng.normal(size=(count, size, 2)) @ [1, 1j]
    if kind == "deep":  # lobes of almost one height, crowded beside the beam
        levels = rng.uniform(55, 110, count)
        weights = ga.tapers.chebyshev(size, levels, backend="numpy") * (
            1 + 0.1 * weights.real * 10 ** (-levels[:, None] / 20)
        )
        weights = weights * ga.steer(lines, ga.angles(rng.uniform(60, 90, count)), backend="numpy")
    second = ga.lobes(lines, weights, backend=backend).level_db[:, 1]
    found = ga.side_lobe_db(lines, weights, backend=backend)
    assert_allclose(found, np.where(np.isnan(second), -np.inf, second), rtol=0, atol=1e-6)
