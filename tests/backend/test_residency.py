"""Work on device arrays stays on their device and the caller's stream, and does not wait."""

import dataclasses

import numpy as np
import pytest

import gpuarray as ga
from gpuarray._benchmark import reference, workloads

PANEL = ga.rectangular_array(6, 5)
UV = ga.uv_grid(np.linspace(-0.6, 0.6, 13), np.linspace(-0.5, 0.7, 11))
MAP = ga.angles(np.linspace(0, 90, 7)[:, None], np.linspace(0, 360, 13))
LINE_OVER_SPHERE = ga.linear_array(30), ga.sphere(15)

PLANS = {
    "auto": (PANEL, MAP, {}),
    "auto_single": (PANEL, MAP, {"dtype": np.complex64}),
    "direct": (PANEL, MAP, {"method": "direct"}),
    "direct_single": (PANEL, MAP, {"method": "direct", "dtype": np.complex64}),
    "matmul": (PANEL, MAP, {"method": "matmul"}),
    "matmul_in_blocks": (PANEL, MAP, {"method": "matmul", "memory_limit": 50_000}),
    "separable": (PANEL, UV, {"method": "separable"}),
    "fft": (PANEL, MAP, {"method": "fft"}),
    "gridded": (ga.Geometry(workloads.disc(30, 2)), MAP, {"method": "gridded"}),
    "repeated_cut": (*LINE_OVER_SPHERE, {}),
    "batched_geometry": (ga.linear_array(30, [[0.4], [0.5]]), MAP, {}),
    "element": (PANEL, MAP, {"element": ga.elements.short_dipole()}),
}


def expected(geometry, weights, directions, element=None):
    matrix = reference.phasors(geometry.positions, directions.vectors)
    if element is not None:  # a short dipole along z
        matrix = matrix * np.sin(np.radians(directions.theta_deg)).ravel()
    field = (weights[..., None, :] @ matrix)[..., 0, :]
    return field.reshape(*field.shape[:-1], *directions.shape)


def assert_only_queued(log, device, stream):
    assert (log.transfers, log.synchronisations) == ([], [])
    assert {(launch.device, launch.stream) for launch in log.launches} == {(device, stream.ptr)}


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_only_queues_work_from_its_first_call(cupy, simulator, name):
    geometry, directions, options = PLANS[name]
    plan = ga.Plan(geometry, directions, backend="cupy", check_finite=False, **options)
    for rows in (1, 20):
        weights = reference.random_weights(rows, 30)
        there = ga.to_device(weights)
        with cupy.cuda.Stream(non_blocking=True) as stream, simulator.record() as log:
            field = plan(there)
            back = plan.adjoint(field)
        assert_only_queued(log, 0, stream)
        assert isinstance(back, cupy.ndarray)
        right = expected(geometry, weights, directions, options.get("element"))
        allowed = reference.allowed_error(geometry.positions, field.dtype) * 30
        np.testing.assert_allclose(field.get(), right, rtol=0, atol=allowed)


@pytest.mark.parametrize("name", ["auto", "direct", "fft"])
def test_a_plan_follows_the_weights_to_their_device(cupy, simulator, name):
    geometry, directions, options = PLANS[name]
    plan = ga.Plan(geometry, directions, check_finite=False, **options)
    weights = reference.random_weights(2, 30)
    for device in (1, 0):
        there = ga.to_device(weights, device=device)
        plan(there)  # the first call on a device puts the tables there
        with cupy.cuda.Device(device):
            stream = cupy.cuda.Stream().use()
        try:
            with simulator.record() as log:
                field = plan(there)
        finally:
            with cupy.cuda.Device(device):
                cupy.cuda.Stream.null.use()
        assert_only_queued(log, device, stream)
        assert (field.device.id, cupy.cuda.runtime.getDevice()) == (device, 0)
        np.testing.assert_allclose(
            ga.to_numpy(field), expected(geometry, weights, directions), atol=1e-10
        )


def test_tables_are_complete_before_another_stream_can_use_them(cupy, simulator):
    with simulator.record() as log:
        ga.Plan(PANEL, MAP, method="fft", backend="cupy")
    assert log.transfers
    assert "stream" in log.synchronisations


def test_transforms_on_two_streams_take_turns_at_cuffts_work_area(cupy, simulator):
    plan = ga.Plan(PANEL, MAP, method="fft", backend="cupy", check_finite=False)
    weights = ga.to_device(np.ones(30, complex))
    first, second = cupy.cuda.Stream(), cupy.cuda.Stream()
    with first:
        plan(weights)
    with second, simulator.record() as log:
        plan(weights), plan(weights)
    assert log.stream_waits == [(second.ptr, first.ptr)]


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_gives_right_answers_on_a_stream_of_the_callers(cupy, name):
    geometry, directions, options = PLANS[name]
    plan = ga.Plan(geometry, directions, backend="cupy", check_finite=False, **options)
    weights, dtype = reference.random_weights(3, 30), options.get("dtype", complex)
    right = expected(geometry, weights, directions, options.get("element"))
    allowed = reference.allowed_error(geometry.positions, dtype) * 30
    with cupy.cuda.Stream(non_blocking=True):
        out = cupy.empty(right.shape, dtype)
        assert plan(cupy.asarray(weights), out=out) is out
        np.testing.assert_allclose(out.get(), right, rtol=0, atol=allowed)


LINE = ga.linear_array(8, 0.4)
CUT = ga.angles(np.linspace(0, 180, 19))
ROWS = 300
CALLS = {
    "array_factor": lambda w: ga.array_factor(LINE, w, CUT),
    "pattern": lambda w: ga.pattern(LINE, w, CUT, element=ga.elements.short_dipole()),
    "phasors": lambda w: ga.phasors(LINE, w, CUT),
    "chebyshev": lambda w: ga.tapers.chebyshev(8, 30.0 + w[:, 0].real),
    "steer": lambda w: ga.steer(LINE, ga.angles(90.0 + w[:, 0].real)),
    "radiated_power": lambda w: ga.radiated_power(LINE, w),
    "directivity": lambda w: ga.directivity(LINE, w),
    "directivity_towards": lambda w: ga.directivity(LINE, w, CUT),
}


@pytest.mark.parametrize("name", CALLS)
def test_work_that_grows_with_the_result_is_done_on_the_datas_device(cupy, simulator, name):
    weights = reference.random_weights(ROWS, 8)
    with cupy.cuda.Device(1):
        there = cupy.asarray(weights)
        with simulator.record() as log:
            result = CALLS[name](there)
    assert result.device.id == 1
    assert {launch.device for launch in log.launches} == {1}
    sizes = [transfer.size for transfer in log.transfers if transfer.direction == "to_host"]
    assert max(sizes, default=0) < ROWS * 8, "a number for each row went to the host"
    np.testing.assert_allclose(ga.to_numpy(result), CALLS[name](weights), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("name", CALLS)
def test_results_stay_on_the_device_and_are_ready_on_the_callers_stream(cupy, name):
    weights = reference.random_weights(3, 8)
    with cupy.cuda.Stream(non_blocking=True):
        result = CALLS[name](cupy.asarray(weights)).get()
    np.testing.assert_allclose(result, CALLS[name](weights), rtol=1e-9, atol=1e-10)


SEARCHED = {
    "line": (ga.linear_array(6, 0.4), None),
    "plane": (ga.rectangular_array(3, 2), ga.elements.cosine(1)),
    "volume": (ga.Geometry(np.random.default_rng(0).uniform(-0.4, 0.4, (6, 3))), None),
    "conformal": (ga.circular_array(6, 0.4, outward=True), ga.elements.short_dipole("x")),
}
SEARCHES = pytest.mark.parametrize("search", [ga.beam_metrics, ga.lobes, ga.directivity])


def arrays_of(result):
    if not dataclasses.is_dataclass(result):
        return [result]
    return [getattr(result, field.name) for field in dataclasses.fields(result)]


@SEARCHES
@pytest.mark.parametrize("name", SEARCHED)
def test_a_search_runs_on_the_datas_device_and_the_callers_stream(cupy, simulator, name, search):
    (geometry, element), weights = SEARCHED[name], reference.random_weights(2, 6)
    with cupy.cuda.Device(1), cupy.cuda.Stream(non_blocking=True) as stream:
        there = cupy.asarray(weights)
        with simulator.record() as log:
            results = arrays_of(search(geometry, there, element=element))
    assert {result.device.id for result in results} == {1}
    assert {(launch.device, launch.stream) for launch in log.launches} == {(1, stream.ptr)}


@pytest.mark.parametrize("name", SEARCHED)
def test_a_searchs_results_are_ready_on_the_callers_stream(cupy, name):
    (geometry, element), weights = SEARCHED[name], reference.random_weights(2, 6)
    with cupy.cuda.Stream(non_blocking=True):
        metrics = ga.beam_metrics(geometry, cupy.asarray(weights), element=element)
        results = [result.get() for result in arrays_of(metrics)]
    expected = arrays_of(ga.beam_metrics(geometry, weights, element=element))
    np.testing.assert_allclose(results, expected, rtol=1e-6, atol=1e-5)
