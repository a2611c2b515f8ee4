"""An element's scale changes no figure, and a vast aperture loses only its directivity."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga
from gpuarray.elements import cosine, three_gpp
from tests.support.dense_aperture import dense_lobes, pattern_of, vectors_of
from tests.support.dense_regions import mean_over_sphere

PANEL = ga.rectangular_array(8, 8)


def close(actual, expected, tolerance=1e-5):
    assert_allclose(actual, expected, rtol=0, atol=tolerance)


def cardioid(scale):
    return lambda vectors: scale * (1 + vectors[..., 2])


@functools.cache
def panel_figures():
    power = pattern_of(PANEL, np.ones(64), cardioid(1))
    heights, _ = dense_lobes(power, front=True, step_deg=2, most=2)
    return 10 * np.log10([heights[1] / heights[0], heights[0] / mean_over_sphere(power, 24)])


@pytest.mark.parametrize("scale", [1, 1e-18, 1e-170, 1e170])
def test_a_panel_has_its_side_lobes_at_any_scale_of_the_element(scale, backend):
    close(panel_figures()[0], -13.09, 0.005)
    metrics = ga.beam_metrics(PANEL, element=cardioid(scale), backend=backend)
    close([metrics.sll_db, metrics.directivity_dbi], panel_figures())


@pytest.mark.parametrize("scale", [1e-18, 1e-170, 1e170])
def test_the_front_is_the_side_that_an_element_of_any_scale_favours(scale):
    metrics = ga.beam_metrics(PANEL, element=lambda vectors: cardioid(scale)(-vectors))
    close([metrics.peak_theta_deg, metrics.sll_db], [180, panel_figures()[0]])


@pytest.mark.parametrize("scale", [1e-18, 1e-170, 1e170])
@pytest.mark.parametrize(
    "geometry",
    [ga.linear_array(6, 0.4), ga.rectangular_array(4, 3), ga.circular_array(4, 0.4, outward=True)],
    ids=["line", "plane", "conformal"],
)
def test_a_study_does_not_depend_on_the_scale_of_the_element(geometry, scale):
    options = {"phase_rms_deg": 10, "trials": 3, "seed": 1}
    weights = np.exp(0.3j * np.arange(geometry.size))
    result, plain = (
        ga.tolerance(geometry, weights, element=cardioid(x), **options) for x in (scale, 1)
    )
    for name in ("sll_db", "hpbw_deg", "directivity_dbi"):
        close(getattr(result.metrics, name), getattr(plain.metrics, name))
    close(result.gain_loss_db, plain.gain_loss_db)
    close(result.pointing_error_deg, plain.pointing_error_deg)


@pytest.mark.parametrize("scale", [1e-18, 1e-170, 1e170])
def test_a_line_has_the_null_of_an_element_of_any_scale(scale):
    found = ga.nulls(ga.linear_array(4, 0.4), element=lambda v: scale * (v[..., 2] - 0.2))
    close(found, np.degrees(np.arccos([1 / 1.6, 0.2, -1 / 1.6])))


# 64 antennas over 26,000 wavelengths, on uneven ground

STATION = ga.Geometry(np.random.default_rng(0).uniform(-1, 1, (64, 3)) * [10_300, 10_300, 300])
BEAM = vectors_of(*np.radians([20, 40]))
WEIGHTS = np.exp(-2j * np.pi * STATION.positions @ BEAM)
CAP = {"near": ga.Directions(BEAM), "within_deg": 0.02}


def dense_figures(weights, element):
    """The side-lobe level and the half-power widths, from a grid about the beam."""
    across = np.cross([0, 0, 1], BEAM) / np.sin(np.radians(20))
    axes, radius = np.array([np.cross(across, BEAM), across]), np.radians(CAP["within_deg"])
    pattern = pattern_of(STATION, weights, element)

    def power(points):
        vectors = BEAM + points @ axes
        return pattern(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))

    def top(start):
        for step in radius / 80 / 4.0 ** np.arange(8):
            points = start + step * (np.indices((11, 11)).reshape(2, -1).T - 5)
            points *= radius / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), radius)
            start = points[power(points).argmax()]
        return start

    grid = radius / 80 * (np.indices((161, 161)).reshape(2, -1).T - 80)
    distance = np.linalg.norm(grid, axis=1)
    outside_beam = grid[(distance < radius) & (distance > 1 / 15_000)]
    peak = top(np.zeros(2))
    side = max(power(top(start)) for start in outside_beam[np.argsort(power(outside_beam))[-12:]])
    s = np.linspace(0, 1 / 25_000, 2001)
    halves = [
        [
            np.interp(-0.5, -power(peak + np.outer(s, sense * way)) / power(peak), s)
            for sense in (1, -1)
        ]
        for way in np.eye(2)
    ]
    return 10 * np.log10(side / power(peak)), *np.degrees(np.sum(halves, axis=1))


def assert_figures(metrics, expected, index=()):
    figures = [getattr(metrics, name)[index] for name in ("sll_db", "hpbw_deg", "hpbw_cross_deg")]
    assert_allclose(figures, expected, rtol=1e-4)


@pytest.mark.parametrize("element", [cosine(1), three_gpp()], ids=["cosine", "3GPP"])
def test_an_aperture_too_large_to_integrate_has_every_other_figure(element):
    with pytest.warns(RuntimeWarning, match="directivity") as caught:
        metrics = ga.beam_metrics(STATION, [WEIGHTS, 2 * WEIGHTS], element=element, **CAP)
    assert len(caught) == 1
    assert_figures(metrics, dense_figures(WEIGHTS, element), 1)
    close([metrics.peak_theta_deg - 20, metrics.peak_phi_deg - 40, metrics.taper_efficiency - 1], 0)
    assert np.isnan([metrics.directivity, metrics.directivity_dbi]).all()


def test_the_small_arrays_of_a_sweep_keep_their_directivity():
    sweep, element = STATION.scaled([1e-4, 1]), cosine(1)
    with pytest.warns(RuntimeWarning, match="directivity is NaN"):
        metrics = ga.beam_metrics(sweep, element=element, **CAP)
    peak = ga.angles(metrics.peak_theta_deg[0], metrics.peak_phi_deg[0])
    alone = ga.directivity(sweep[0], None, peak, element=element)
    assert_allclose(metrics.directivity, [alone, np.nan], rtol=1e-6)


def test_a_study_of_an_aperture_too_large_to_integrate_has_every_other_figure():
    options = {"element": cosine(1), "phase_rms_deg": 10, "trials": 3, "seed": 1}
    with pytest.warns(RuntimeWarning, match="directivity") as caught:
        result = ga.tolerance(STATION, WEIGHTS, **options, **CAP)
    assert len(caught) == 1  # and so no claim that every element failed
    weights = result.trial(2).weights
    assert_figures(result.metrics, dense_figures(weights, cosine(1)), 2)
    assert np.isnan([result.nominal.directivity, *result.metrics.directivity]).all()
    close(result.gain_loss_db[2], -20 * np.log10(abs(np.mean(weights / WEIGHTS))), 1e-4)
    median = result.percentile(50)
    assert np.isnan(median.directivity_dbi)
    close(median.sll_db, np.median(result.metrics.sll_db))
    assert "sll_db" in repr(result)


def test_the_directivity_of_such_an_aperture_is_still_refused():
    with pytest.raises(MemoryError):
        ga.directivity(STATION, WEIGHTS, CAP["near"], element=cosine(1))


def test_with_isotropic_elements_its_directivity_is_a_sum_over_pairs():
    metrics = ga.beam_metrics(STATION, WEIGHTS, **CAP)
    assert_figures(metrics, dense_figures(WEIGHTS, None))
    distances = np.linalg.norm(STATION.positions[:, None] - STATION.positions, axis=-1)
    mean = (WEIGHTS @ np.sinc(2 * distances) @ WEIGHTS.conj()).real
    assert_allclose(metrics.directivity, 64**2 / mean, rtol=1e-8)
