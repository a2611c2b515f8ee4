"""Only elements whose weight is not zero decide whether an array is a line, a plane or a volume."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import gpuarray as ga
from gpuarray.elements import cosine
from tests.support.dense_aperture import dense_lobes, pattern_of
from tests.support.dense_search import dense_search
from tests.support.memory import traced

EIGHT = dense_search(0.5 * np.arange(8), np.ones(8))  # and each principal cut of an 8 × 8
RAISED = ga.Geometry(
    np.vstack([ga.rectangular_array(8, 8).translated([0, 0, 3]).positions, np.zeros((3, 3))])
)
LIVE = np.r_[np.ones(64), np.zeros(3)]
STRAY = ga.Geometry(np.vstack([[2, 1, 0], ga.linear_array(8).positions, [-3, 2, 1]]))
ON_LINE = np.r_[0, np.ones(8), 0]


def close(actual, expected, tolerance=1e-5):
    assert_allclose(actual, expected, rtol=0, atol=tolerance)


def test_dead_elements_under_a_panel_do_not_make_it_a_volume(backend):
    close(EIGHT.sll, -12.80, 0.005)
    metrics = ga.beam_metrics(RAISED, LIVE, backend=backend)
    close([metrics.sll_db, metrics.hpbw_deg, metrics.grating_lobes], [EIGHT.sll, EIGHT.hpbw, 0])
    close(ga.lobes(RAISED, LIVE, backend=backend).level_db[:2], [0, EIGHT.sll])


def test_an_element_counts_however_small_its_weight():
    close(ga.beam_metrics(RAISED, np.where(LIVE, 1, 1e-12)).sll_db, 0)
    with pytest.raises(ValueError, match="straight line"):
        ga.nulls(STRAY, np.where(ON_LINE, 1, 1e-12))


def test_a_line_among_dead_elements_has_nulls(backend):
    expected = np.degrees(np.arccos(np.r_[4:0:-1, -1:-5:-1] / 4))
    close(ga.nulls(STRAY, ON_LINE, backend=backend), expected)


def test_nulls_refuses_a_batch_in_which_one_row_is_no_line():
    with pytest.raises(ValueError, match="straight line"):
        ga.nulls(STRAY, [ON_LINE, np.ones(10)])


def test_a_row_with_no_live_element_leaves_the_others_alone():
    weights = [0 * ON_LINE, ON_LINE]
    with pytest.warns(RuntimeWarning, match="1 of 2") as caught:
        metrics = ga.beam_metrics(STRAY, weights)
    assert len(caught) == 1
    close(metrics.sll_db, [np.nan, EIGHT.sll])
    with pytest.warns(RuntimeWarning, match="1 of 2"):
        close(ga.nulls(STRAY, weights), [np.full(8, np.nan), EIGHT.minima], 1e-3)


def test_one_live_element_of_a_panel_has_the_figures_of_that_element():
    metrics = ga.beam_metrics(RAISED, np.eye(67)[5], element=cosine(1))
    close([metrics.hpbw_deg, metrics.directivity, metrics.sll_db], [90, 6, -np.inf])


@pytest.mark.parametrize("errors", [{"phase_rms_deg": 4}, {"position_rms": 0.005}], ids=str)
def test_trials_of_a_panel_over_dead_elements_keep_its_front(errors):
    result = ga.tolerance(RAISED, LIVE, trials=8, seed=1, **errors)
    close(result.nominal.sll_db, EIGHT.sll)
    heights, _ = dense_lobes(pattern_of(*result.trial(5)), front=True, step_deg=2, most=2)
    close(result.metrics.sll_db[5], 10 * np.log10(heights[1] / heights[0]))
    assert result.metrics.sll_db.max() < -11
    assert result.pointing_error_deg.max() < 1


def test_trials_of_a_line_among_dead_elements_keep_its_cones():
    result = ga.tolerance(STRAY, ON_LINE, phase_rms_deg=8, trials=4, seed=1)
    for i in range(4):
        line = dense_search(STRAY.positions[:, 2], result.trial(i).weights, samples=2001)
        close([result.metrics.sll_db[i], result.metrics.hpbw_deg[i]], [line.sll, line.hpbw])
        close(result.pointing_error_deg[i], abs(line.peak - 90))


def test_each_design_of_a_study_has_its_own_shape():
    panel = ga.rectangular_array(8, 8)
    on_row = panel.positions[:, 1] == panel.positions[0, 1]
    result = ga.tolerance(panel, [on_row * 1.0, np.ones(64)], phase_rms_deg=4, trials=4, seed=1)
    close(result.nominal.sll_db, EIGHT.sll)
    for i in range(4):
        line = dense_search(panel.positions[:, 0], result.trial(i).weights[0], samples=2001)
        close(result.metrics.sll_db[i, 0], line.sll)
        close(result.pointing_error_deg[i, 0], abs(line.peak - 90))


# The warning about elements that face along their plane

WALL = ga.rectangular_array(4, 4, plane="yz")
CALLS = {
    "beam_metrics": ga.beam_metrics,
    "lobes": ga.lobes,
    "directivity": ga.directivity,
    "tolerance": lambda *design, element: ga.tolerance(*design, element=element, trials=2),
}


@pytest.mark.parametrize("name", CALLS)
def test_dead_elements_do_not_hide_that_a_panel_faces_along_itself(name):
    geometry = ga.Geometry(np.vstack([[3, 0, 0], WALL.positions, [-2, 1, 1]]))
    with pytest.warns(UserWarning, match='face along the plane.*boresight="x"') as caught:
        CALLS[name](geometry, np.r_[0, np.ones(16), 0], element=cosine(1))
    assert len(caught) == 1


@pytest.mark.parametrize("name", CALLS)
def test_one_live_row_of_a_panel_is_a_line_and_gives_no_warning(name):
    on_row = WALL.positions[:, 2] == WALL.positions[0, 2]
    CALLS[name](WALL, on_row * 1.0, element=cosine(1))


def test_the_warning_follows_the_weights_from_call_to_call():
    wall = ga.rectangular_array(4, 4, plane="yz")
    on_row = (wall.positions[:, 2] == wall.positions[0, 2]) * 1.0
    for _ in range(2):
        metrics = ga.beam_metrics(wall, on_row, element=cosine(1))
        with pytest.warns(UserWarning, match="face along the plane"):
            ga.beam_metrics(wall, [on_row, np.ones(16)], element=cosine(1))
    u = np.linspace(0.5, 1, 200_001)  # beyond the first null of four elements
    close(metrics.sll_db, 10 * np.log10(np.max(special.diric(np.pi * u, 4) ** 2 * (1 - u * u))))


@pytest.mark.parametrize("rows", [1, 2, 4, 5])
def test_a_lone_live_element_has_its_own_figures_whatever_the_other_rows(rows, backend):
    options = {"element": ga.elements.short_dipole(), "backend": backend}
    metrics = ga.beam_metrics(ga.rectangular_array(4, 4), np.eye(16)[:rows], **options)
    close(metrics.hpbw_deg, [90] * rows)


@pytest.mark.parametrize("weights", [[[1, 0, 0, 0]], np.tril(np.ones((4, 4)))])
def test_nulls_are_measured_from_the_line_even_if_one_element_is_live(weights):
    found = ga.nulls(ga.linear_array(4, axis="x"), weights, element=ga.elements.dipole())[0]
    close(found[~np.isnan(found)], [90])


def towards_boresight(function):
    return lambda *array, **options: function(*array, ga.angles(0), **options)


@pytest.mark.parametrize(
    "function",
    [ga.radiated_power, towards_boresight(ga.directivity), towards_boresight(ga.pattern)],
    ids=["radiated_power", "directivity", "pattern"],
)
@pytest.mark.parametrize("first", [0j, 1j], ids=["dead", "live"])
def test_copying_the_weights_keeps_to_the_memory_limit(function, first):
    panel, row = ga.rectangular_array(16, 16), np.r_[first, np.ones(255)]
    weights = np.tile(row, (80, 100, 1))  # 31 MiB
    weights = weights.swapaxes(0, 1) if function is not ga.radiated_power else weights
    options = {"element": cosine(1), "memory_limit": 8 << 20}
    function(panel, weights, **options)  # loads its kernels
    with traced() as memory:
        result = function(panel, weights, **options)
    assert memory.peak < 12 << 20
    assert_allclose(result, function(panel, row, **options), rtol=1e-9)
