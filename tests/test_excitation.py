"""Steering, end-fire phases, quantisation, and both ways to steer a band."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga
from tests.support.reference import plain_sum, unit_vectors


def plane_wave(positions, vectors):
    turns = (np.longdouble(positions) * np.longdouble(vectors)[..., None, :]).sum(axis=-1)
    return np.exp(-2j * np.pi * (turns - np.rint(turns)).astype(float))


def steps_deg(weights):
    return np.angle(weights[..., 1:] / weights[..., :-1], deg=True)


@pytest.mark.parametrize(
    ("arrays", "beams"),
    [((), ()), ((), (2, 3)), ((3,), ()), ((3,), (3,)), ((2, 1), (3,)), ((), (0,))],
)
@pytest.mark.parametrize("plain", [0, 1000], ids=["compiled", "plain"])
def test_steer_broadcasts_directions_into_the_batch(arrays, beams, plain, backend, monkeypatch):
    monkeypatch.setattr("gpuarray._core.tuning.PLAIN_STEERING_PHASES", plain)
    monkeypatch.setattr("gpuarray.excitation._BYTES_PER_PHASE", 1 << 24)  # two beams a block
    rng = np.random.default_rng(3)
    positions, (theta, phi) = rng.uniform(-5, 9, (*arrays, 7, 3)), rng.uniform(0, 180, (2, *beams))
    weights = ga.steer(ga.Geometry(positions), ga.angles(theta, phi), backend=backend)
    assert (weights.shape, weights.dtype) == ((*np.broadcast_shapes(arrays, beams), 7), complex)
    assert_allclose(weights, plane_wave(positions, unit_vectors(theta, phi)), atol=1e-13)


def test_steer_points_to_the_angle_and_not_its_mirror(backend):
    line = ga.linear_array(8)
    weights = ga.steer(line, ga.angles(60), backend=backend)
    assert_allclose(plain_sum(line.positions, weights, unit_vectors([60, 120])), [8, 0], atol=1e-13)


@pytest.mark.parametrize(("dtype", "error"), [(np.complex128, 1e-13), (np.complex64, 2e-7)])
def test_steer_is_accurate_in_earth_centred_coordinates(dtype, error, backend):
    metres = np.random.default_rng(4).normal([3_826_577, 461_022, 5_064_892], size=(30, 3))
    station, target = ga.Geometry.from_metres(metres, 1.4e9), ga.angles(37, 112)
    weights = ga.steer(station, target, dtype=dtype, backend=backend)
    assert weights.dtype == dtype
    assert_allclose(weights, plane_wave(station.positions, target.vectors), atol=3e-7)
    between = plane_wave(station.positions - station.positions[0], target.vectors)
    assert_allclose(weights / weights[0], between, rtol=0, atol=error)


def test_steering_outside_the_unit_circle_needs_a_plane(backend):
    panel, beams = ga.rectangular_array(2, 2), ga.uv([0.5, 1.5], 0)
    expected = plane_wave(panel.positions, [[0.5, 0, 0], [1.5, 0, 0]])
    assert_allclose(ga.steer(panel, beams, backend=backend), expected, atol=1e-15)
    weights = ga.steer(ga.linear_array(3), beams, backend=backend)
    assert_array_equal(np.isnan(weights), [[False] * 3, [True] * 3])


def test_weights_stay_on_the_gpu_of_an_argument(cupy):
    line = ga.to_device(ga.linear_array(4, 0.25))
    results = [
        ga.steer(line, ga.angles(0)),
        ga.steer(ga.linear_array(4, 0.25), ga.to_device(ga.angles(0))),
        ga.end_fire(line),
        ga.progressive_phase(4, cupy.asarray(-90.0)),
        ga.quantize(ga.end_fire(line), phase_bits=3),
    ]
    for weights in results:
        assert isinstance(weights, cupy.ndarray)
        assert_allclose(steps_deg(weights.get()), -90)


def test_phase_shifters_squint_and_time_delay_does_not(backend):
    metres, centre_hz = ga.linear_array(32, 0.015).positions, 10e9
    band_hz = np.array([9e9, 10e9, 11e9])
    band, target = ga.Geometry.from_metres(metres, band_hz), ga.angles(50)
    shifters = ga.steer(ga.Geometry.from_metres(metres, centre_hz), target, backend=backend)
    squinted = np.degrees(np.arccos(np.cos(np.radians(50)) * centre_hz / band_hz))
    assert_allclose(ga.beam_metrics(band, shifters, backend=backend).peak_theta_deg, squinted)
    delays = ga.steer(band, target, backend=backend)
    assert_allclose(ga.beam_metrics(band, delays, backend=backend).peak_theta_deg, [50] * 3)
    assert_allclose(plain_sum(band.positions, delays, unit_vectors(50)), [32] * 3)


def test_progressive_phase(backend):
    weights = ga.progressive_phase([[2], [4]], [90, -540], backend=backend)
    expected = [[[1, 1j, 0, 0], [1, -1, 0, 0]], [[1, 1j, -1, -1j], [1, -1, 1, -1]]]
    assert_array_equal(weights, expected)
    single = ga.progressive_phase(50, -108, dtype=np.complex64, backend=backend)
    assert single.dtype == np.complex64
    assert_allclose(single, np.exp(-0.6j * np.pi * np.arange(50)), atol=1e-7)


@pytest.mark.parametrize("axis", ["x", "y", "z"])
@pytest.mark.parametrize(("backward", "sign"), [(False, -1), (True, 1)])
def test_end_fire_phase_steps(axis, backward, sign, backend):
    line, options = ga.linear_array(10, [0.25, 0.1], axis=axis), {"backend": backend}
    assert_array_equal(ga.broadside(line, **options), np.ones((2, 10)))
    ordinary = steps_deg(ga.end_fire(line, backward=backward, **options))
    assert_allclose(sign * ordinary, [[90] * 9, [36] * 9])
    increased = steps_deg(ga.hansen_woodyard(line, backward=backward, **options))
    assert_allclose(sign * increased, [[108] * 9, [54] * 9])


def test_end_fire_follows_the_line_whatever_the_order_of_its_elements(backend):
    axis = np.array([-2, 6, 3]) / 7
    positions = np.array([1, 2, 3]) + np.outer([0.9, 0, 0.3, 0.6], axis)
    weights = ga.end_fire(ga.Geometry(positions), backend=backend)
    assert plain_sum(positions, weights, axis) == pytest.approx(4)
    weights = ga.hansen_woodyard(ga.Geometry(positions), backend=backend)
    assert_allclose(steps_deg(weights[[1, 2, 3, 0]]), -(108 + 45))
    assert_array_equal(ga.hansen_woodyard(ga.linear_array(1), backend=backend), [1])


@given(seed=st.integers(0, 99), bits=st.integers(1, 8), step=st.floats(0.1, 6))
def test_quantize_picks_the_nearest_state(seed, bits, step, backend):
    weights = np.random.default_rng(seed).normal(size=(3, 12, 2)) @ [1, 1j]
    before = weights.copy()
    states = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    phases = states[(weights[..., None] * states.conj()).real.argmax(axis=-1)]
    sizes = abs(weights).max(axis=1, keepdims=True) * 10 ** (-step * np.arange(1000) / 20)
    nearest = abs(np.log(abs(weights)[..., None] / sizes[:, None])).argmin(axis=-1)
    sizes = np.take_along_axis(sizes, nearest, axis=1)

    def quantize(**options):
        return ga.quantize(weights, backend=backend, **options)

    assert_allclose(quantize(phase_bits=bits), abs(weights) * phases)
    assert_allclose(quantize(amplitude_step_db=step), sizes * weights / abs(weights))
    assert_allclose(quantize(phase_bits=bits, amplitude_step_db=step), sizes * phases)
    assert_array_equal(quantize(), before)
    assert not np.shares_memory(quantize(), weights)


def test_quantize_keeps_zeros_and_broadcasts_its_steps(backend):
    weights = [[0, np.exp(0.9j)], [0, 0]]
    result = ga.quantize(weights, phase_bits=[[1], [2]], amplitude_step_db=1, backend=backend)
    assert_allclose(result, [[[0, 1], [0, 0]], [[0, 1j], [0, 0]]], rtol=1e-15)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ga.steer(ga.linear_array(4), 60), TypeError, "directions must be a Directions"),
        (lambda: ga.steer(np.zeros((4, 3)), ga.angles(0)), TypeError, "geometry must be"),
        (lambda: ga.steer(ga.linear_array(4, [1, 2]), ga.angles([1, 2, 3])), ValueError, "broadc"),
        (lambda: ga.steer(ga.linear_array(4), ga.angles(0), dtype=float), TypeError, "dtype"),
        (lambda: ga.hansen_woodyard(ga.rectangular_array(2, 2)), ValueError, "straight line"),
        (lambda: ga.progressive_phase(4, np.inf), ValueError, "beta_deg must be finite"),
        (lambda: ga.quantize([1], phase_bits=2.5), ValueError, "phase_bits must be a positive"),
        (lambda: ga.quantize([1], amplitude_step_db=0), ValueError, "amplitude_step_db must"),
        (lambda: ga.quantize([1, np.nan], phase_bits=3), ValueError, r"weights\[1\] is nan"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
