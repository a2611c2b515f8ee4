"""With `within_deg`, the region searched is the part of the cap that is in front."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gpuarray as ga
from tests.support.dense_aperture import pattern_of, vectors_of
from tests.support.dense_regions import UP, region_lobes

PANEL = ga.rectangular_array(8, 6)
BLOCK = ga.Geometry(0.4 * np.indices((4, 4, 3)).reshape(3, -1).T)


def close(actual, expected, tolerance=1e-5):
    assert_allclose(actual, expected, rtol=0, atol=tolerance)


def towards(theta_deg, phi_deg=0):
    return vectors_of(*np.radians([theta_deg, phi_deg]))


def steered(geometry, vector):
    return np.exp(-2j * np.pi * geometry.positions @ vector)


def peak_of(metrics):
    return ga.angles(metrics.peak_theta_deg, metrics.peak_phi_deg).vectors


def dense(geometry, weights, caps, element=None):
    """The peak and the side-lobe level."""
    heights, tops = region_lobes(pattern_of(geometry, weights, element), caps, step_deg=1.5, most=2)
    return tops[0], 10 * np.log10(heights[1] / heights[0]) if len(heights) > 1 else -np.inf


def check(geometry, weights, near, within_deg, front, element=None, **options):
    caps = [(near, within_deg)] + ([] if front is None else [(front, 90)])
    peak, sll_db = dense(geometry, weights, caps, element)
    options |= {"near": ga.Directions(near), "within_deg": within_deg, "element": element}
    metrics = ga.beam_metrics(geometry, weights, **options)
    close(metrics.sll_db, sll_db)
    close(peak_of(metrics), peak)
    return metrics


@functools.cache
def scanned():
    panel = ga.rectangular_array(16, 16)
    weights = steered(panel, towards(70))
    return panel, weights, dense(panel, weights, [(towards(70), 45), (UP, 90)])[1]


@pytest.mark.parametrize("region", ["front", None])
def test_the_mirror_beam_of_a_panel_is_no_side_lobe_of_a_cap(region, backend):
    panel, weights, expected = scanned()
    close(expected, -13.15, 0.005)
    options = {"near": ga.angles(70), "within_deg": 45, "region": region, "backend": backend}
    metrics = ga.beam_metrics(panel, weights, **options)
    close(metrics.sll_db, expected)
    close(metrics.peak_theta_deg, 70)
    assert metrics.grating_lobes == 0


@pytest.mark.parametrize("region", ["front", None])
@pytest.mark.parametrize("errors", [{"phase_rms_deg": 3}, {"position_rms": 0.005}], ids=str)
def test_trials_keep_to_the_front_of_a_cap(region, errors):
    options = {"near": ga.angles(65), "within_deg": 55, "region": region, "trials": 6, "seed": 3}
    weights, caps = steered(PANEL, towards(65)), [(towards(65), 55), (UP, 90)]
    result = ga.tolerance(PANEL, weights, **errors, **options)
    close(result.nominal.sll_db, dense(PANEL, weights, caps)[1])
    close(result.metrics.sll_db[4], dense(*result.trial(4), caps)[1])
    assert result.metrics.sll_db.max() < -10
    assert result.pointing_error_deg.max() < 3


def test_the_sphere_keeps_the_whole_cap():
    options = {"near": ga.angles(70), "within_deg": 45, "region": "sphere"}
    metrics = ga.beam_metrics(PANEL, steered(PANEL, towards(70)), **options)
    close([metrics.sll_db, metrics.peak_theta_deg], [0, 70])


@pytest.mark.parametrize("region", ["front", None])
@pytest.mark.parametrize(
    ("beam", "near", "within_deg"),
    [
        ((60, 20), (65, 30), 60),
        ((55, 200), (85, 190), 70),
        ((20, 0), (20, 0), 170),
        ((10, 0), (12, 40), 21),
        ((0, 0), (80, 10), 25),
    ],
    ids=["over the horizon", "mostly", "nearly everything", "all in front", "beside the beam"],
)
def test_a_cap_on_a_panel_matches_a_dense_search(beam, near, within_deg, region):
    check(PANEL, steered(PANEL, towards(*beam)), towards(*near), within_deg, UP, region=region)


def test_a_lobe_cut_by_the_horizon_counts_with_its_value_there():
    # The block's second beam is 5° behind, so the front has its skirt.
    weights = steered(BLOCK, towards(30)) + 0.8 * steered(BLOCK, towards(100))
    metrics = check(BLOCK, weights, towards(60), 60, UP, region="front")
    whole = check(BLOCK, weights, towards(60), 60, None)  # a volume's default
    assert metrics.sll_db < whole.sll_db - 0.1


def test_a_lobe_cut_by_the_rim_counts_with_its_value_there():
    # Along φ = 0 the pattern is that of a line of 8, whose first side lobe is at sin θ = 0.36.
    metrics = ga.beam_metrics(PANEL, near=ga.angles(0), within_deg=18)
    psi = np.pi * np.sin(np.radians(18))
    close(metrics.sll_db, 20 * np.log10(abs(np.sin(4 * psi) / (8 * np.sin(psi / 2)))))


def test_a_peak_may_lie_where_the_rim_meets_the_horizon():
    weights = steered(BLOCK, towards(105, 50))
    metrics = check(BLOCK, weights, towards(75), 40, UP, region="front")
    close(metrics.peak_theta_deg, 90)
    close(peak_of(metrics) @ towards(75), np.cos(np.radians(40)))


def test_the_front_of_a_cap_turns_with_the_panel():
    turn = Rotation.from_rotvec(np.radians(130) * np.array([0.6, 0.8, 0])).as_matrix()
    panel, near = PANEL.rotated(130, axis=[3, 4, 0]), turn @ towards(65, 30)
    check(panel, steered(panel, turn @ towards(60, 20)), near, 60, turn @ UP, region="front")


def test_the_front_of_a_cap_is_the_side_that_the_elements_favour():
    def element(vectors):
        return 1 - 0.5 * vectors[..., 2]

    weights = steered(PANEL, towards(60))
    check(PANEL, weights, towards(115), 60, -UP, element, region="front")


def test_without_a_region_a_panel_is_searched_on_the_side_of_near():
    check(PANEL, steered(PANEL, towards(60)), towards(115), 60, -UP)


def test_the_front_part_of_a_cap_whose_centre_is_behind():
    check(PANEL, steered(PANEL, towards(60)), towards(100), 65, UP, region="front")


def test_a_cap_behind_the_default_front_is_searched_whole():
    def element(vectors):
        return 1 + 0.3 * vectors[..., 2]

    weights = steered(PANEL, towards(20))
    check(PANEL, weights, towards(160), 40, None, element)
    check(PANEL, weights, towards(120), 50, None, element)


def test_each_row_of_a_batch_has_its_own_cap():
    beams = np.array([towards(65), towards(5, 90), towards(60, 140)])
    weights = steered(PANEL, beams.T).T
    metrics = ga.beam_metrics(PANEL, weights, near=ga.Directions(beams), within_deg=62)
    expected = [
        dense(PANEL, w, [(b, 62), (UP, 90)])[1] for w, b in zip(weights, beams, strict=True)
    ]
    close(metrics.sll_db, expected)


@pytest.mark.parametrize("function", [ga.beam_metrics, functools.partial(ga.tolerance, trials=2)])
@pytest.mark.parametrize("geometry", [PANEL, BLOCK], ids=["plane", "volume"])
@pytest.mark.parametrize("theta_deg", [150, [20, 150]], ids=["alone", "in a batch"])
def test_a_cap_wholly_behind_the_front_is_refused(function, geometry, theta_deg):
    with pytest.raises(ValueError, match="front"):
        function(geometry, near=ga.angles(theta_deg), within_deg=30, region="front")


def test_a_cap_in_the_shadow_of_the_element_is_reported_as_dark():
    cap = {"near": ga.angles(170), "within_deg": 20}
    with pytest.warns(RuntimeWarning, match="the region searched is dark"):
        metrics = ga.beam_metrics(PANEL, element=ga.elements.cosine(1), **cap)
    assert np.isnan(metrics.sll_db)


def test_the_trials_of_a_study_keep_the_cap_about_near(backend):
    # The first cap holds a grating lobe that is far from the beam; the second misses the beam.
    panel = ga.rectangular_array(8, 8, 0.7)
    weights, centres = steered(panel, towards(30)), np.array([towards(0), towards(-55)])
    options = {"near": ga.Directions(centres), "within_deg": 75, "element": ga.elements.cosine(1)}
    study = ga.tolerance(
        panel, weights, trials=2, phase_rms_deg=3, seed=0, **options, backend=backend
    )
    for trial in range(2):
        built = ga.beam_metrics(*study.trial(trial), **options, backend=backend)
        close(study.metrics.sll_db[trial], built.sll_db)
        close(study.metrics.peak_theta_deg[trial], built.peak_theta_deg)
    close(study.metrics.sll_db, [study.nominal.sll_db] * 2, 1)


def test_position_errors_leave_the_lobes_on_the_rim_of_a_cap(backend):
    cloud = ga.Geometry(np.random.default_rng(0).uniform(-1.2, 1.2, (20, 3)))
    weights, centre = steered(cloud, towards(40)), towards(40)
    options = {"near": ga.Directions(centre), "within_deg": 30, "backend": backend}
    study = ga.tolerance(cloud, weights, position_rms=0.02, trials=8, seed=0, **options)
    for trial in range(8):
        close(study.metrics.sll_db[trial], ga.beam_metrics(*study.trial(trial), **options).sll_db)


def test_the_trials_of_a_beam_on_the_horizon_stay_on_the_side_of_near(backend):
    panel = ga.rectangular_array(8, 8, 0.4)
    options = {"near": ga.angles(120), "phase_rms_deg": 10, "backend": backend}
    study = ga.tolerance(panel, steered(panel, towards(90)), trials=6, seed=0, **options)
    assert study.metrics.peak_theta_deg.min() > 90 - 1e-6
    assert study.metrics.peak_theta_deg.max() > 91
