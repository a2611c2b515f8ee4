"""Lines whose element is a staircase, is rippled, or is a table with a cusp on the axis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga
from gpuarray._kernels import line_search_cpu
from gpuarray.analysis.search.linear import cells, element_cut, highest
from tests.support.forms import every_form
from tests.support.reference import chebwin

# The integral of the power has its own limit of steps, and its own tests.
pytestmark = pytest.mark.filterwarnings(
    "ignore:element has too many steps or kinks to integrate", "ignore:element is a staircase"
)

THETA = np.linspace(0, 180, 360_001)


def theta_of(v):
    return np.degrees(np.arccos(np.clip(v[..., 2], -1, 1)))


def in_steps_of(step_db):
    def element(v):
        level = np.maximum(-12 * (theta_of(v) / 65) ** 2, -30)
        return 10 ** (step_db * np.round(level / step_db) / 20)

    return element


def rippled(rate):
    return lambda v: (1.5 + v[..., 2]) * (1 + 1e-3 * np.sin(rate * v[..., 2]))


def steered(n, spacing, theta_deg):
    return np.exp(-2j * np.pi * spacing * np.arange(n) * np.cos(np.radians(theta_deg)))


def power(spacing, weights, element, theta_deg=THETA):
    x, z = np.sin(np.radians(theta_deg)), np.cos(np.radians(theta_deg))
    factor = np.polyval(weights[::-1], np.exp(2j * np.pi * spacing * z))
    return np.abs(factor * element(np.stack([x, 0 * x, z], axis=-1))) ** 2


def dense_directivity(p):
    return 2 * p.max() / (p @ np.sin(np.radians(THETA)) * np.radians(THETA[1]))


def dense_lobes_db(p):
    """Highest first. The first sample of a level stretch stands for it."""
    p = np.r_[-1, p[np.r_[True, np.abs(np.diff(p)) > 1e-12 * p[1:]]], -1]
    maxima = p[1:-1][(p[1:-1] > p[:-2]) & (p[1:-1] > p[2:])]
    return 10 * np.log10(np.sort(maxima)[::-1] / p.max())


STAIRCASES = {
    "whole dB": (4, 60, in_steps_of(1)),
    "tenths of a dB": (8, 40, in_steps_of(0.1)),
    "a fine ripple": (8, 80, rippled(3e4)),
    "one decimal": (2, 90, lambda v: np.round(1 + 0.9 * v[..., 2], 1)),
    "nearest 5°": (32, 72.9, lambda v: 1.3 + np.cos(np.radians(5 * np.round(theta_of(v) / 5)))),
    "nearest 1°": (8, 72.9, lambda v: 1.3 + np.cos(np.radians(np.round(theta_of(v))))),
    "one tiny step": (2, 60, lambda v: 1 - 2e-4 * (v[..., 2] > 0.3)),
}


@pytest.mark.parametrize("name", STAIRCASES)
def test_every_step_of_a_staircase_is_searched(backend, name):
    n, theta, element = STAIRCASES[name]
    line, weights = ga.linear_array(n), steered(n, 0.5, theta)
    p = power(0.5, weights, element)
    m = ga.beam_metrics(line, weights, element=element, backend=backend)
    found = ga.directivity(line, weights, element=element, backend=backend)
    mean = ga.radiated_power(line, weights, element=element, backend=backend) / (4 * np.pi)
    assert_allclose([m.directivity * mean, found * mean], p.max(), rtol=1e-4)
    assert_allclose(m.peak_theta_deg, THETA[p.argmax()], rtol=0, atol=1e-3)
    assert_allclose(m.sll_db, dense_lobes_db(p)[1], rtol=0, atol=1e-3)


def test_a_staircase_gets_a_warning_but_for_its_peak(backend, recwarn):
    line, element = ga.linear_array(8), STAIRCASES["nearest 5°"][2]
    with pytest.warns(RuntimeWarning, match="element is a staircase"):
        ga.side_lobe_db(line, element=element, backend=backend)
    ga.directivity(line, element=element, backend=backend)
    ga.side_lobe_db(line, element=STAIRCASES["one tiny step"][2], backend=backend)
    assert not any("staircase" in str(each.message) for each in recwarn)


@every_form
def test_a_lone_staircase_has_the_directivity_of_its_top_step(backend, form):
    # The steps from 0.2 to 1.8 are each 1/9 wide in cos θ, and the outer two half that.
    mean = (np.sum((np.arange(2, 19) / 10) ** 2) + (0.1**2 + 1.9**2) / 2) / 18
    m = ga.beam_metrics(ga.linear_array(1), element=STAIRCASES["one decimal"][2], backend=backend)
    assert_allclose([m.directivity, m.peak_theta_deg], [1.9**2 / mean, 0], rtol=1e-6)


@every_form
@pytest.mark.parametrize("theta", [0, 30])
def test_a_step_far_below_the_peak_makes_a_lobe(backend, form, theta):
    def element(v):
        return (np.abs(v[..., 2]) ** 8 + 0.02) * (v[..., 2] > 0) + 1e-3

    line, weights = ga.linear_array(3, 0.4), steered(3, 0.4, theta)
    expected = dense_lobes_db(power(0.4, weights, element))
    m = ga.beam_metrics(line, weights, element=element, backend=backend)
    assert_allclose(m.sll_db, expected[1], rtol=0, atol=1e-3)
    found = ga.lobes(line, weights, element=element, backend=backend)
    assert_allclose(found.level_db, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    "element",
    [rippled(1e6), in_steps_of(0.01)],
    ids=["ripple", "hundredths of a dB"],
)
def test_an_element_too_rough_to_follow_warns_and_is_close(backend, element):
    line, weights = ga.linear_array(8), steered(8, 0.5, 80)
    with pytest.warns(RuntimeWarning, match="too many steps or ripples"):
        found = ga.directivity(line, weights, element=element, backend=backend)
    assert_allclose(found, dense_directivity(power(0.5, weights, element)), rtol=1e-3)


@every_form
def test_a_search_that_misses_the_peak_gives_no_number(backend, form, monkeypatch):
    def without_slopes(fits, strongest, original=element_cut._as_pieces):
        cuts = original(fits, strongest)
        cuts.pieces[:, 3] = 1e30
        return cuts

    monkeypatch.setattr(element_cut, "_as_pieces", without_slopes)
    line, weights = ga.linear_array(4), steered(4, 0.5, 60)
    with pytest.warns(RuntimeWarning, match="did not settle"):
        m = ga.beam_metrics(line, weights, element=lambda v: 2 + v[..., 2], backend=backend)
    assert np.isnan(ga.to_numpy(m.directivity))


def test_a_staircase_that_faces_sideways_keeps_its_side_lobes(backend):
    def element(v):
        return in_steps_of(3)(v[..., ::-1])

    line, weights = ga.linear_array(16), steered(16, 0.5, 50)
    p = power(0.5, weights, element)  # each cone is highest at φ = 0
    in_beam = np.abs(np.cos(np.radians(THETA)) - np.cos(np.radians(50))) < 1 / 8
    m = ga.beam_metrics(line, weights, element=element, backend=backend)
    assert_allclose(m.peak_theta_deg, THETA[p.argmax()], rtol=0, atol=1e-3)
    # The search in two angles may take a step on the beam's flank for part of the beam.
    assert (
        10 * np.log10(p[~in_beam].max() / p.max()) - 1e-3 < m.sll_db < dense_lobes_db(p)[1] + 1e-3
    )


TABLES = {
    "rounded": (5, lambda z: 10 ** (np.round(20 * np.log10(1.2 + z), 2) / 20)),
    "cosine": (10, lambda z: np.maximum(z, 0)),
    "cosine to the 3.5": (10, lambda z: np.maximum(z, 0) ** 3.5),
}


@every_form
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("name", "theta"), [("rounded", 10), ("cosine", 10), ("cosine to the 3.5", 20)]
)
def test_a_table_s_slope_on_the_pole_makes_no_lobe(backend, form, name, theta, way):
    step, formula = TABLES[name]
    knots = np.arange(0, 181, step)
    table = ga.elements.tabulated(knots, None, formula(way * np.cos(np.radians(knots))))
    line, options = ga.linear_array(16, 0.35), {"element": table, "backend": backend}
    weights = chebwin(16, 30) * steered(16, 0.35, theta) ** way
    grid = THETA[::40]  # too coarse to show the dip
    p = power(0.35, weights, table, grid)[::way]
    minima = grid[1:-1][(p[1:-1] < p[:-2]) & (p[1:-1] < p[2:])]
    m, side_lobe = ga.beam_metrics(line, weights, **options), dense_lobes_db(p)[1]
    assert side_lobe < -30
    assert_allclose(m.sll_db, side_lobe, rtol=0, atol=1e-3)
    assert_allclose(m.fnbw_deg, 2 * minima[0], rtol=0, atol=0.04)
    assert_allclose(ga.lobes(line, weights, **options).level_db[1], side_lobe, rtol=0, atol=1e-3)
    nulls = ga.to_numpy(ga.nulls(line, weights, depth_db=1e-3, **options))
    assert_allclose((90 - way * (90 - nulls)).min(), minima[0], rtol=0, atol=0.02)


def test_the_vector_kernels_size_their_buffers_as_the_search_does():
    assert (line_search_cpu._REACH, line_search_cpu._TERMS) == (cells.REACH, cells.TERMS)
    assert line_search_cpu._WIDTH == cells.STEADY_CELLS
    # A list ends with a whole vector, or with the two cells beside the range.
    assert highest._CELLS_AT_ONCE + line_search_cpu._WIDTH <= highest._LISTED
