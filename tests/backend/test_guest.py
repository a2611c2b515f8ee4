"""A good guest in someone else's program: threads, copies, logs and memory."""

import copy
import gc
import logging
import pickle
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields

import numpy as np
import pytest

import gpuarray as ga
from tests.support import reference

PANEL = ga.rectangular_array(4, 4)
GRID = ga.uv_grid(np.arange(-4, 4) / 8, np.arange(-4, 4) / 8)
WEIGHTS = np.random.default_rng(0).normal(size=(8, 16, 2)) @ [1, 1j]
MATRIX = reference.plain_sum(PANEL.positions, np.eye(16), GRID.vectors)
FIELDS = np.tensordot(WEIGHTS, MATRIX, 1)


def copies(value):
    return [copy.deepcopy(value), *(pickle.loads(pickle.dumps(value, n)) for n in (2, 5))]


def at_once(function, threads=4):
    start = threading.Barrier(threads)
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda i: (start.wait(), function(i))[1], range(threads)))


# Threads


@pytest.mark.parametrize("method", ["auto", "direct", "matmul", "separable", "fft", "gridded"])
def test_one_plan_serves_many_threads(backend, method):
    plan = ga.Plan(PANEL, GRID, method=method, backend=backend, threads=2)

    def use(i):  # each with a batch of its own size, so that the plan keeps choosing again
        rows = slice(i, 2 * i + 1)
        for _ in range(10 if backend == "numpy" else 1):
            np.testing.assert_allclose(plan(WEIGHTS[rows]), FIELDS[rows], atol=1e-10)
            back = np.tensordot(FIELDS[rows], MATRIX.conj(), [(1, 2), (1, 2)])
            np.testing.assert_allclose(plan.adjoint(FIELDS[rows]), back, atol=1e-8)

    at_once(use)


def test_a_plan_that_spreads_its_own_work_serves_many_threads():
    rng = np.random.default_rng(1)
    cloud, sphere = ga.Geometry(rng.normal(size=(300, 3))), ga.sphere(3)
    plan = ga.Plan(cloud, sphere, method="direct", threads=3)
    weights = rng.normal(size=(4, 300))
    expected = weights @ np.exp(2j * np.pi * cloud.positions @ sphere.vectors.reshape(-1, 3).T)
    found = at_once(lambda i: plan(weights[i]).ravel())
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_analyses_run_side_by_side():
    line, element = ga.linear_array(12), ga.elements.isotropic()
    found = at_once(
        lambda i: ga.beam_metrics(line, ga.tapers.chebyshev(12, 20 + i), element=element).sll_db
    )
    np.testing.assert_allclose(found, [-20, -21, -22, -23], atol=1e-6)


# Pickles


@pytest.mark.parametrize("on_gpu", [False, True], ids=["host", "cupy"])
def test_geometries_and_directions_pickle_and_stay_immutable(request, on_gpu):
    place = (request.getfixturevalue("cupy") and ga.to_device) if on_gpu else ga.to_numpy
    turned, wide = place(PANEL.rotated([10, 20], axis="x")), place(ga.uv([0.5, 1.5], 0))
    for value, name in [
        (turned, "positions"),
        (turned, "normals"),
        (wide, "visible"),
        (place(GRID), "vectors"),
        (place(ga.angles([-30, 400])), "theta_deg"),
    ]:
        for twin in copies(value):
            ours, theirs = getattr(twin, name), getattr(value, name)
            assert type(ours) is type(theirs)
            np.testing.assert_array_equal(ga.to_numpy(ours), ga.to_numpy(theirs))
            assert on_gpu or ours.flags.writeable == theirs.flags.writeable


def slope(vectors):
    return 1 + vectors[..., 0]


@pytest.mark.parametrize(
    "element",
    [
        ga.elements.isotropic(),
        ga.elements.short_dipole("x"),
        ga.elements.dipole(1.25),
        ga.elements.cosine(1.5),
        ga.elements.three_gpp(),
        ga.elements.tabulated([0, 60, 120, 180], None, [[1, 2, 3, 4], [1j, 1, 0, 1]]),
        slope,
    ],
)
def test_a_used_plan_pickles_with_its_element(backend, element):
    plan = ga.Plan(PANEL, GRID, element=element, backend=backend)
    expected = FIELDS[0] * element(GRID.vectors)
    np.testing.assert_allclose(plan(WEIGHTS[0]), expected, atol=1e-10)
    for twin in copies(plan):
        np.testing.assert_allclose(twin(WEIGHTS[0]), expected, atol=1e-10)


def test_a_pickled_plan_keeps_its_options_and_leaves_its_tables(backend):
    plan = ga.Plan(PANEL, GRID, method="matmul", dtype=np.complex64, backend=backend)
    plan(WEIGHTS)
    assert len(pickle.dumps(plan)) < len(pickle.dumps((PANEL, GRID))) + 1000
    twin = copies(plan)[-1]
    assert (twin.method, twin(WEIGHTS).dtype) == ("matmul", np.complex64)


def test_results_pickle():
    line = ga.linear_array(6)
    study = ga.tolerance(line, phase_rms_deg=5, trials=4, directions=ga.angles([10, 80]))
    for result in (ga.beam_metrics(line), ga.lobes(line), study.percentile(50), ga.backend_info()):
        for twin in copies(result):
            for field in fields(result):
                np.testing.assert_equal(getattr(twin, field.name), getattr(result, field.name))
    for twin in copies(study):
        np.testing.assert_array_equal(twin.power_percentile(90), study.power_percentile(90))
        np.testing.assert_array_equal(twin.trial(3).weights, study.trial(3).weights)


# State, logs and memory


def test_the_plan_is_logged(backend, caplog):
    with caplog.at_level(logging.DEBUG, "gpuarray"):
        ga.array_factor(PANEL, WEIGHTS, GRID, method="separable", backend=backend)
    (record,) = (each for each in caplog.records if each.name.startswith("gpuarray"))
    assert all(word in record.getMessage() for word in ("separable", backend, "16 elements"))


def test_cupy_is_left_as_it_was(cupy):
    def state():
        plans = cupy.fft.config.get_plan_cache()
        return (
            cupy.cuda.runtime.getDevice(),
            cupy.cuda.get_current_stream().ptr,
            cupy.cuda.get_allocator(),
            cupy.get_default_memory_pool().get_limit(),
            (plans.get_size(), plans.get_memsize()),
        )

    with cupy.cuda.Stream():
        before = state()
        weights = ga.to_device(WEIGHTS, device=cupy.cuda.runtime.getDeviceCount() - 1)
        for method in ("direct", "fft"):
            ga.array_factor(PANEL, weights, GRID, method=method, memory_limit=1 << 20)
        assert state() == before


def growth(call, count):
    """The bytes still held after `count` more calls, with no help from the cycle collector."""
    for i in range(count // 10):
        call(i)
    gc.collect()  # the cycles of earlier tests would be counted below
    gc.disable()
    tracemalloc.start()
    try:
        for i in range(count):
            call(i)
        # Python's free lists and method cache fill up too. Empty those, but keep any cycles.
        gc.set_debug(gc.DEBUG_SAVEALL)
        gc.collect()
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        return tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.set_debug(0)
        gc.garbage.clear()
        gc.enable()


def test_memory_stays_flat_over_ten_thousand_calls_of_a_plan():
    plan = ga.Plan(PANEL, GRID)
    assert growth(lambda i: plan(WEIGHTS[: i % 8 + 1]), 10_000) < 300_000


@pytest.mark.parametrize("method", ["auto", "direct", "separable", "fft", "gridded"])
def test_calls_on_ever_new_arguments_leave_nothing_behind(method):
    def call(i):
        ga.array_factor(PANEL.translated([i, 0, 0]), WEIGHTS, GRID, method=method)

    assert growth(call, 100) < 100_000


def test_device_memory_stays_flat(cupy):
    plan, weights, pool = (
        ga.Plan(PANEL, GRID),
        ga.to_device(WEIGHTS),
        cupy.get_default_memory_pool(),
    )
    held = []
    for _ in range(30):
        plan.adjoint(plan(weights))
        held.append((pool.used_bytes(), pool.total_bytes()))
    assert all(now <= then for now, then in zip(held[-1], held[2], strict=True))
