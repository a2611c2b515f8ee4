"""Monte Carlo tolerance studies."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga
from gpuarray._core import Options
from gpuarray._model import ArrayModel
from gpuarray.analysis.search import SearchOptions
from gpuarray.analysis.tolerance.errors import Errors
from gpuarray.analysis.tolerance.function import prepare
from gpuarray.analysis.tolerance.result import summarized
from gpuarray.analysis.tolerance.study import join
from tests.support.reference import chebwin, plain_sum

PANEL, LINE = ga.rectangular_array(6, 5), ga.linear_array(32)
AIM = ga.angles(25, 40)
STEERED = np.exp(-2j * np.pi * PANEL.positions @ AIM.vectors)
EVERY_ERROR = {
    "phase_rms_deg": 8,
    "amplitude_rms_db": 0.7,
    "position_rms": 0.01,
    "failure_rate": 0.05,
    "phase_bits": 4,
}


def assert_same(a, b, tolerance=1e-6):
    for name, figures in a.as_dict().items():
        assert_allclose(b.as_dict()[name], figures, rtol=0, atol=tolerance, err_msg=name)


def assert_mean(samples, expected):
    """Within four standard errors."""
    assert abs(samples.mean() - expected) < 4 * samples.std() / np.sqrt(samples.size)


def test_mean_gain_and_side_lobe_floor_match_the_closed_forms(backend):
    taper, trials = chebwin(32, 60), 600 if backend == "numpy" else 100
    phase, nepers, alive = np.radians(15), np.log(10) / 20, 0.9
    directions = ga.angles([90, 20, 45, 60, 130])
    errors = {"phase_rms_deg": 15, "amplitude_rms_db": 1, "failure_rate": 0.1}
    result = ga.tolerance(
        LINE, taper, **errors, directions=directions, trials=trials, seed=1, backend=backend
    )
    coherent = alive**2 * np.exp(nepers**2 - phase**2)  # the squared mean of an element's factor
    total = alive * np.exp(2 * nepers**2)  # and the mean of its square
    nominal = abs(plain_sum(LINE.positions, taper, directions.vectors)) ** 2
    expected = coherent * nominal + (total - coherent) * np.sum(taper**2)
    assert_allclose(result.nominal_power, nominal, rtol=1e-9)
    assert_allclose(result.mean_power[0], expected[0], rtol=0.7 / np.sqrt(trials))
    assert_allclose(result.mean_power[1:], expected[1:], rtol=4 / np.sqrt(trials))
    assert_mean(10 ** (-result.gain_loss_db / 10), expected[0] / nominal[0] / total)


def test_gain_loss_and_pointing_error_of_a_panel_match_the_closed_forms(backend):
    sigma, panel = np.radians(10), ga.rectangular_array(8, 8)
    trials = 200 if backend == "numpy" else 30  # the simulator is slow
    result = ga.tolerance(panel, phase_rms_deg=10, trials=trials, seed=2, backend=backend)
    kept = np.exp(-(sigma**2))
    assert_mean(10 ** (-result.gain_loss_db / 10), kept + (1 - kept) / 64)
    tilt = sigma**2 / np.sum((2 * np.pi * panel.positions[:, 0]) ** 2)  # in each of x and y
    assert_mean(np.radians(result.pointing_error_deg) ** 2, 2 * tilt)


def test_errors_have_the_sizes_asked_for():
    big = ga.linear_array(4000, 0.01)
    errors = Errors.checked(5, 0.5, (0.01, 0, 0.03), 0.1, seed=3)
    weights = errors.weights(np.ones(4000, complex), range(10))
    live = weights[weights != 0]
    assert_allclose(live.size / weights.size, 0.9, atol=0.006)
    assert_allclose(np.degrees(np.angle(live)).std(), 5, rtol=0.02)
    assert_allclose(20 * np.log10(abs(live)).std(), 0.5, rtol=0.02)
    assert abs(np.corrcoef(np.angle(live), abs(live))[0, 1]) < 0.02
    assert abs(np.corrcoef(np.angle(weights))[np.triu_indices(10, 1)]).max() < 0.07
    shifts = errors.positions(big.positions, range(10), 0) - big.positions
    assert_allclose(shifts.std(axis=(0, 1)), (0.01, 0, 0.03), rtol=0.02)


@pytest.mark.parametrize("element", [None, ga.elements.cosine(1)])
def test_each_trial_can_be_rebuilt_and_measured_alone(element, backend):
    result = ga.tolerance(
        PANEL, STEERED, **EVERY_ERROR, element=element, trials=4, seed=4, backend=backend
    )
    assert_same(result.nominal, ga.beam_metrics(PANEL, STEERED, element=element, backend="numpy"))
    target = ga.angles(result.nominal.peak_theta_deg, result.nominal.peak_phi_deg).vectors
    for i in (0, -1):
        geometry, weights = result.trial(i)
        alone = ga.beam_metrics(geometry, weights, element=element, backend="numpy")
        for name, figure in alone.as_dict().items():
            assert_allclose(getattr(result.metrics, name)[i], figure[0], rtol=0, atol=1e-6)
        peak = ga.angles(alone.peak_theta_deg, alone.peak_phi_deg).vectors
        assert_allclose(
            result.pointing_error_deg[i], np.degrees(np.arccos(peak @ target)), atol=1e-6
        )
        built, designed = (
            abs(plain_sum(g.positions, w, target)) ** 2 / np.sum(abs(w) ** 2)
            for g, w in ((geometry, weights), (PANEL, STEERED))
        )
        assert_allclose(result.gain_loss_db[i], 10 * np.log10(designed / built), atol=1e-9)


def test_with_no_random_errors_every_trial_is_the_design_as_quantized(backend):
    exact = ga.tolerance(PANEL, STEERED, trials=2, backend=backend)
    assert_same(exact.percentile(50), exact.percentile(0))
    assert_allclose([exact.gain_loss_db, exact.pointing_error_deg], 0, atol=1e-7)
    coarse = ga.tolerance(PANEL, STEERED, phase_bits=2, trials=2, backend=backend)
    assert_allclose(
        coarse.trial(1).weights, 1j ** np.rint(np.angle(STEERED) / (np.pi / 2)), atol=1e-15
    )
    assert (coarse.gain_loss_db > 0.3).all()


def test_a_seed_gives_the_same_trials_on_any_backend_and_at_any_limit(backend):
    options = {**EVERY_ERROR, "directions": ga.angles([10, 50]), "trials": 5, "seed": 5}
    roomy = ga.tolerance(PANEL, STEERED, **options, backend="numpy")
    tight = ga.tolerance(PANEL, STEERED, **options, backend=backend, memory_limit=1_000_000)
    assert_array_equal(roomy.trial(3).weights, tight.trial(3).weights)
    assert_same(roomy.metrics, tight.metrics)
    assert_allclose(roomy.max_power, tight.max_power, rtol=1e-10)


@settings(max_examples=5)
@given(seed=st.integers(0, 2**70), cut=st.integers(1, 6))
def test_ranges_of_trials_join_into_the_whole(seed, cut, backend):
    directions = ga.angles([80, 90])
    options = {"directions": directions, "trials": 7, "backend": backend}
    whole = ga.tolerance(LINE, phase_rms_deg=9, seed=seed, **options)
    design = ArrayModel.checked(LINE, None, None), None, directions
    errors = Errors.checked(9, None, None, None, seed)
    study = prepare(*design, errors, 7, (None, None, None), SearchOptions(), Options(backend))
    study = pickle.loads(pickle.dumps(study))
    parts = summarized(study, join([study.run(0, cut), study.run(cut, 7)]))
    assert_same(whole.metrics, parts.metrics)
    assert_allclose(parts.mean_power, whole.mean_power, rtol=1e-12)


def test_a_fresh_seed_is_kept():
    first, second = (ga.tolerance(LINE, phase_rms_deg=5, trials=2) for _ in range(2))
    again = ga.tolerance(LINE, phase_rms_deg=5, trials=3, seed=first.seed)
    assert_array_equal(again.trial(1).weights, first.trial(1).weights)
    assert not np.allclose(second.trial(1).weights, first.trial(1).weights)


def test_designs_and_error_sizes_broadcast(backend):
    tapers, sizes = np.array([chebwin(32, 25), chebwin(32, 40)]), np.array([1.0, 4.0, 9.0])
    both = ga.tolerance(
        LINE, tapers[:, None], phase_rms_deg=sizes, trials=4, seed=6, backend=backend
    )
    assert both.metrics.sll_db.shape == both.gain_loss_db.shape == (4, 2, 3)
    assert both.percentile([10, 90]).sll_db.shape == (2, 2, 3)
    one = ga.tolerance(LINE, tapers[1], phase_rms_deg=4, trials=4, seed=6, backend=backend)
    assert_allclose(both.metrics.sll_db[:, 1, 1], one.metrics.sll_db, atol=1e-6)

    band = PANEL.scaled([0.8, 1])
    sweep = ga.tolerance(band, position_rms=[[[0.0]], [[0.02]]], trials=2, seed=6, backend=backend)
    assert_allclose(sweep.metrics.sll_db[0, 0], sweep.nominal.sll_db[0], atol=1e-6)
    one = ga.tolerance(PANEL, position_rms=0.02, trials=2, seed=6, backend=backend)
    assert_allclose(sweep.metrics.sll_db[:, 1, 1], one.metrics.sll_db, atol=1e-6)


def test_envelopes_and_their_percentiles_are_those_of_the_trials(backend):
    directions = ga.angles(np.array([[0], [30]]), [0, 40, 90])
    options = {"directions": directions, "trials": 9, "seed": 7, "backend": backend}
    result = ga.tolerance(
        LINE, phase_rms_deg=20, position_rms=(0, 0, 0.02), **options, memory_limit=300_000
    )
    trials = [result.trial(i) for i in range(9)]
    powers = np.array([abs(plain_sum(g.positions, w, directions.vectors)) ** 2 for g, w in trials])
    found = [result.min_power, result.mean_power, result.max_power]
    assert_allclose(found, [powers.min(axis=0), powers.mean(axis=0), powers.max(axis=0)], rtol=1e-9)
    assert_allclose(
        result.power_percentile([30, 95]), np.percentile(powers, [30, 95], axis=0), 1e-9
    )


def test_percentiles_bear_infinities_and_the_seam_of_phi(backend):
    result = ga.tolerance(
        PANEL, ga.steer(PANEL, ga.angles(30)), phase_rms_deg=9, trials=21, seed=8, backend=backend
    )
    spread = result.percentile([0, 37, 100])
    assert_allclose(spread.sll_db, np.percentile(result.metrics.sll_db, [0, 37, 100]))
    assert_allclose(spread.gain_loss_db, np.percentile(result.gain_loss_db, [0, 37, 100]))
    assert spread.peak_phi_deg[0] > 355 and spread.peak_phi_deg[2] < 5
    assert "21 trials" in repr(result)
    pair = ga.tolerance(ga.linear_array(2, 0.3), phase_rms_deg=1, trials=4, seed=8, backend=backend)
    assert pair.percentile(50).sll_db == -np.inf


def test_trials_keep_the_cut_and_the_region_of_the_design(backend):
    oblong = ga.rectangular_array(10, 3)
    options = {"trials": 12, "seed": 9, "backend": backend}
    wobbly = ga.tolerance(oblong, phase_rms_deg=40, **options)
    assert (wobbly.pointing_error_deg > 0.1 * wobbly.metrics.hpbw_deg).any()
    assert_allclose(wobbly.metrics.hpbw_deg, wobbly.nominal.hpbw_deg, rtol=0.25)
    warped = ga.tolerance(oblong, position_rms=(0, 0, 0.13), **options)
    assert (warped.metrics.peak_theta_deg <= 90).all()


def test_trials_keep_the_main_beam_among_grating_lobes(backend):
    sparse, aim = ga.rectangular_array(6, 6, 1.0), ga.angles(40)
    errors = {"phase_rms_deg": 3, "position_rms": 0.01, "trials": 8, "seed": 10}
    result = ga.tolerance(sparse, ga.steer(sparse, aim), near=aim, **errors, backend=backend)
    assert result.pointing_error_deg.max() < 0.5
    assert_array_equal(result.metrics.grating_lobes, 1)


def test_a_line_with_position_errors_is_still_a_line(backend):
    line = ga.linear_array(12, 0.35)
    weights = ga.steer(line, ga.angles([60, 12]))
    result = ga.tolerance(line, weights, position_rms=0.005, trials=2, seed=11, backend=backend)
    assert result.pointing_error_deg.max() < 1
    assert_allclose(result.metrics.sll_db - result.nominal.sll_db, 0, atol=0.8)
    assert_allclose(result.metrics.fnbw_deg / result.nominal.fnbw_deg, 1, rtol=0.03)


def test_a_trial_with_no_element_left_is_nan_with_one_warning(backend):
    with pytest.warns(RuntimeWarning, match="every element failed") as caught:
        result = ga.tolerance(
            ga.rectangular_array(2, 2), failure_rate=0.7, trials=10, seed=12, backend=backend
        )
    assert len(caught) == 1
    dead = [not result.trial(i).weights.any() for i in range(10)]
    assert_array_equal(np.isnan(result.pointing_error_deg), dead)
    assert np.isfinite(result.percentile(50).directivity)


def test_an_empty_batch_gives_empty_figures(backend):
    result = ga.tolerance(PANEL, np.empty((0, 30)), phase_rms_deg=1, trials=3, backend=backend)
    assert result.metrics.sll_db.shape == result.gain_loss_db.shape == (3, 0)


def test_results_stay_on_the_gpu_that_an_argument_is_on(cupy):
    result = ga.tolerance(PANEL, cupy.asarray(STEERED), phase_rms_deg=3, directions=AIM, trials=2)
    kept = result.nominal.sll_db, result.metrics.sll_db, result.gain_loss_db, result.mean_power
    made = result.percentile(50).sll_db, result.power_percentile(50), result.trial(0).weights
    assert all(isinstance(array, cupy.ndarray) for array in kept + made)
    sized = ga.tolerance(LINE, phase_rms_deg=cupy.asarray(3.0), trials=2)
    assert isinstance(sized.gain_loss_db, cupy.ndarray)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"phase_rms_deg": -1}, ValueError, "phase_rms_deg must be zero or more, not -1"),
        ({"amplitude_rms_db": np.nan}, ValueError, "amplitude_rms_db must be finite"),
        ({"failure_rate": 2}, ValueError, "failure_rate must be a fraction below 1"),
        ({"position_rms": [0.1, 0.1]}, ValueError, "one each for x, y and z"),
        ({"phase_bits": 2.5}, ValueError, "phase_bits must be a positive whole number"),
        ({"trials": 0}, ValueError, "trials must be a positive whole number"),
        ({"trials": 10**13}, MemoryError, "the trials' figures"),
        ({"seed": 0.5}, TypeError, "seed must be a whole number"),
        ({"directions": [0, 1]}, TypeError, "directions must be a Directions"),
        ({"phase_rms_deg": [1, 2], "failure_rate": [0, 0, 0]}, ValueError, "do not broadcast"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        ga.tolerance(PANEL, **options)


def test_bad_questions_are_named():
    result = ga.tolerance(LINE, trials=3)
    with pytest.raises(IndexError, match="i must be from 0 to 2, not 3"):
        result.trial(3)
    with pytest.raises(ValueError, match="q must be from 0 to 100"):
        result.percentile(101)
    with pytest.raises(ValueError, match="pass directions="):
        result.power_percentile(50)
