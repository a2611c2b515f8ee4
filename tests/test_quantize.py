"""Ties, phase references and a feed's field, in `quantize` and `tolerance`."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga

LINE = ga.linear_array(16)


def loss_db(rounded, weights):
    """Towards the beam in which `weights` add in phase."""
    field = abs((rounded * np.exp(-1j * np.angle(weights))).sum(axis=-1))
    return -20 * np.log10(1e-300 + field / abs(rounded).sum(axis=-1))


def test_two_bits_at_thirty_degrees_off_broadside_lose_nothing(backend):
    weights = ga.steer(LINE, ga.angles(60), backend=backend)
    rounded = ga.quantize(weights, phase_bits=2, backend=backend)
    assert_allclose(rounded, weights * np.exp(0.25j * np.pi), atol=1e-14)
    study = ga.tolerance(LINE, weights, phase_bits=2, trials=2, backend=backend)
    assert_allclose(study.gain_loss_db, 0, atol=1e-12)
    assert_allclose(study.metrics.sll_db, -13.15, atol=0.005)
    assert_allclose(study.metrics.peak_theta_deg, 60)


@pytest.mark.parametrize("bits", [1, 2, 3, 6])
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_every_half_way_phase_rounds_up(backend, bits, dtype):
    step, states = 2 * np.pi / 2**bits, np.arange(-(2**bits), 2**bits)
    near, clear = (0.9e-9, 1.1e-9) if dtype == np.complex128 else (0, 1e-5)
    past = np.array([[-clear], [-near], [0], [near]])
    weights = (0.7 * np.exp(1j * step * (states + 0.5 + past))).astype(dtype)
    rounded = ga.quantize(weights, phase_bits=bits, backend=backend)
    assert_allclose(rounded, 0.7 * np.exp(1j * step * (states + (past > -clear))), atol=1e-6)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_every_half_way_level_rounds_up(backend, dtype):
    down_db = np.arange(1, 60, 2)
    weights = (3 * 10 ** (-np.r_[0, down_db] / 20)).astype(dtype)
    rounded = ga.quantize(weights, amplitude_step_db=2, backend=backend)
    assert_allclose(rounded, 3 * 10 ** (-np.r_[0, down_db - 1] / 20), rtol=1e-6)


@pytest.mark.parametrize("reference", ["first", "best"])
def test_a_reference_keeps_the_gain_next_to_a_tie(backend, reference):
    panel = ga.rectangular_array(32, 32)
    weights = ga.steer(panel, ga.angles(29.99))
    assert loss_db(ga.quantize(weights, phase_bits=2), weights) == pytest.approx(2.98, abs=0.04)
    rounded = ga.quantize(weights, phase_bits=2, reference=reference, backend=backend)
    assert loss_db(rounded, weights) < 1e-3
    study = ga.tolerance(panel, weights, phase_bits=2, phase_reference=reference, trials=1)
    assert_allclose(study.trial(0).weights, rounded, atol=1e-15)
    assert abs(study.gain_loss_db) < 1e-3


def test_the_first_live_weight_has_no_phase(backend):
    weights = [[0, 2j, -1 + 0.1j], [0, 0, 0], [-1, 1j, 0]]
    turned = ga.quantize(weights, reference="first", backend=backend)
    assert_allclose(turned, [[0, 2, 0.1 + 1j], [0, 0, 0], [1, -1j, 0]], atol=1e-15)
    rounded = ga.quantize(weights, phase_bits=2, reference="first", backend=backend)
    assert_allclose(rounded, [[0, 2, 1j * 1.01**0.5], [0, 0, 0], [1, -1j, 0]], atol=1e-15)
    assert_array_equal(ga.quantize([0, -2, 1], reference="first", backend=backend), [0, 2, -1])


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), n=st.integers(1, 5), bits=st.integers(1, 3), even=st.booleans())
def test_no_choice_of_states_beats_the_best_reference(backend, seed, n, bits, even):
    rng = np.random.default_rng(seed)
    turns = rng.integers(0, 16, (3, n)) / 16 if even else rng.random((3, n))
    weights = rng.integers(1, 4, (3, n)) * np.exp(2j * np.pi * turns)
    options = {"phase_bits": bits, "amplitude_step_db": 5, "reference": "best"}
    rounded = ga.quantize(weights, backend=backend, **options)
    assert_allclose((rounded / abs(rounded)) ** 2**bits, 1, atol=1e-13)
    choices = np.array(list(itertools.product(range(2**bits), repeat=n)))[:, None]
    every = abs(rounded) * np.exp(2j * np.pi * choices / 2**bits)
    assert_allclose(loss_db(rounded, weights), loss_db(every, weights).min(axis=0), atol=1e-10)


@pytest.mark.parametrize("reference", [None, "first", "best"])
def test_noise_does_not_choose_the_states(backend, reference):
    weights = ga.tapers.chebyshev(16, 30) * ga.steer(LINE, ga.angles(np.arange(0, 91, 5)))
    noisy = weights * np.exp(1e-13j * np.random.default_rng(0).normal(size=weights.shape))
    options = {"phase_bits": [[1], [2], [3], [5]], "reference": reference}
    clean = ga.quantize(weights, backend="numpy", **options)
    assert_allclose(ga.quantize(noisy, backend=backend, **options), clean, atol=1e-14)


@pytest.mark.parametrize("reference", [None, "first", "best"])
def test_a_long_row_is_rounded_in_parts(backend, monkeypatch, reference):
    weights = np.random.default_rng(0).normal(size=(2, 9001, 2)) @ [1, 1j]
    options = {"phase_bits": [[2], [3]], "amplitude_step_db": 1, "reference": reference}
    whole = ga.quantize(weights, backend="numpy", **options)
    monkeypatch.setattr(ga._backend.Backend, "workspace", 10_000)
    assert_allclose(ga.quantize(weights, backend=backend, **options), whole, rtol=1e-13)


def test_a_long_row_stays_within_the_workspace(monkeypatch):
    monkeypatch.setattr(ga._backend.Backend, "workspace", 4 << 20)
    weights = np.exp(1j * np.arange(500_000))
    tracemalloc.start()
    ga.quantize(weights, phase_bits=3, amplitude_step_db=1, reference="first", backend="numpy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < weights.nbytes + (4 << 20)


def test_a_feeds_phase_is_not_rounded(backend):
    panel = ga.rectangular_array(32, 32)
    path = np.linalg.norm(panel.positions - [-4, 0, 14], axis=-1)
    feed = np.exp(-2j * np.pi * path) / path
    weights = ga.steer(panel, ga.angles(20)) * np.exp(2j * np.pi * path)
    options = {"phase_bits": 1, "trials": 1, "backend": backend}
    study = ga.tolerance(panel, weights, illumination=feed, **options)
    assert_allclose(study.trial(0).weights, np.sign(weights.real) * feed)
    assert study.nominal.peak_theta_deg == pytest.approx(20)
    assert study.metrics.sll_db[0] == pytest.approx(-13.27, abs=0.01)
    assert study.gain_loss_db[0] == pytest.approx(20 * np.log10(np.pi / 2), abs=0.3)


def test_illuminations_make_a_batch():
    feeds = ga.tapers.chebyshev(16, [20, 30])
    study = ga.tolerance(LINE, illumination=feeds, phase_bits=[[2], [3], [4]], trials=2)
    assert_allclose(study.metrics.sll_db, np.broadcast_to([-20, -30], (2, 3, 2)))


def test_a_seed_sequence_is_a_seed():
    def built(seed):
        study = ga.tolerance(LINE, phase_rms_deg=5, trials=1, seed=seed)
        return study.seed, study.trial(0).weights

    assert_array_equal(built(np.random.SeedSequence(7))[1], built(7)[1])
    (seed, one), (_, other) = map(built, np.random.SeedSequence(7).spawn(2))
    assert_array_equal(built(seed)[1], one)
    assert not np.allclose(one, other) and not np.allclose(one, built(7)[1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ga.quantize([1], reference="centre"), "reference must be one of None, 'first'"),
        (lambda: ga.tolerance(LINE, phase_reference=0), "phase_reference must be one of"),
        (lambda: ga.tolerance(LINE, illumination=[1, 2]), "illumination must have one entry"),
        (lambda: ga.tolerance(LINE, illumination=[np.nan] * 16), "illumination must be finite"),
        (lambda: ga.tolerance(LINE, amplitude_rms_db=1e4), "amplitude_rms_db must be at most 100"),
        (lambda: ga.tolerance(LINE, position_rms=1e300), "position_rms must be at most 10,000"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("bits", [1, 2, 3])
@pytest.mark.parametrize("cosine", [0.25, 0.5, 0.125])
def test_the_best_states_are_the_same_in_either_precision(backend, bits, cosine):
    weights = ga.steer(ga.linear_array(64), ga.angles(np.degrees(np.arccos(cosine))))
    double, single = (
        ga.quantize(weights.astype(kind), phase_bits=bits, reference="best", backend=backend)
        for kind in (np.complex128, np.complex64)
    )
    assert_allclose(single, double, atol=1e-6)
