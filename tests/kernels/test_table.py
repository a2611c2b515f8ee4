"""Batches of tables in NumPy, in the CPU's kernels and on a GPU, against SciPy and closed forms."""

import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

import gpuarray as ga
from gpuarray._backend import Backend, select, threads
from gpuarray._core import tuning
from gpuarray._kernels.spline import LimitedSpline
from gpuarray.elements import tabulated
from gpuarray.elements._base import model_of
from tests.support.forms import every_form

THETA, PHI = np.arange(0, 181, 10.0), np.arange(0, 360, 20.0)
on_the_host = pytest.mark.parametrize("form", ["plain", "compiled"], indirect=True)
with_one_form = settings(suppress_health_check=list(HealthCheck))


def scattered(count, seed=0):
    vectors = np.random.default_rng(seed).normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def on(backend, x):
    return ga.to_device(x) if backend == "cupy" else x


def ramps(rows, is_complex=True):
    """Tables of k·(1 + θ), in degrees, which every spline follows exactly; and each row's k."""
    scales = np.arange(1.0, rows + 1) + (2j if is_complex else 0)
    table = scales[:, None, None] * (1 + THETA[:, None] + 0 * PHI)
    return tabulated(THETA, PHI, table), scales


def ramp(vectors):
    return 1 + np.degrees(np.arccos(vectors[..., 2]))


@every_form
@with_one_form
@given(
    rows=st.sampled_from([1, 2, 3, 9, 37]),
    count=st.integers(1, 300),
    is_complex=st.booleans(),
    jitter=st.sampled_from([0, 1.5]),
    seed=st.integers(0, 99),
)
def test_a_smooth_table_is_scipys_spline(
    backend, form, monkeypatch, rows, count, is_complex, jitter, seed
):
    monkeypatch.setattr(tuning, "TABLE_DIRECTIONS_AT_ONCE", 140)
    monkeypatch.setattr(tuning, "TABLE_SAMPLES_AT_ONCE", 2000)
    rng = np.random.default_rng(seed)
    theta, phi = (x + jitter * rng.uniform(-1, 1, x.size) for x in (THETA[3:-3], PHI))
    a, b, c = rng.uniform(0.5, 1, (3, rows, 1))
    down = np.exp(a * np.radians(theta) * (1 + 0.5j if is_complex else 1))
    around = 2 + b * np.cos(np.radians(phi) + 6 * c)
    element = tabulated(theta, phi, down[:, :, None] * around[:, None], zero_outside=True)

    at = rng.uniform(0, 180, count), rng.uniform(0, 360, count)
    closed = np.r_[phi, phi[0] + 360], np.c_[around, around[:, 0]]
    expected = CubicSpline(theta, down, axis=1)(at[0]) * (at[0] > theta[0]) * (at[0] < theta[-1])
    expected *= CubicSpline(*closed, axis=1, bc_type="periodic")(at[1])
    field = ga.to_numpy(element(on(backend, ga.angles(*at))))
    assert_allclose(field, expected, rtol=1e-13, strict=True)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("count", [2, 3, 4, 5, 6, 7, 8, 33])
@pytest.mark.parametrize("periodic", [False, True])
def test_turning_slopes_are_exact_for_a_sinusoid_and_others_are_scipys(compiled, count, periodic):
    rng = np.random.default_rng(count)
    knots = (np.arange(count) + rng.uniform(0, 0.3, count)) * (2 * np.pi if periodic else 1) / count
    wave = np.exp(1j * (knots[:, None] + rng.uniform(0, 6, 19)))
    ends = (
        (np.r_[knots, knots[0] + 2 * np.pi], np.r_[wave, wave[:1]]) if periodic else (knots, wave)
    )
    expected = CubicSpline(*ends, bc_type="periodic" if periodic else "not-a-knot")(knots, 1)
    assert_allclose(LimitedSpline(knots, compiled, periodic)(wave), expected, atol=1e-13)
    if count > 2:
        assert_allclose(LimitedSpline(knots, compiled, periodic, True)(wave), 1j * wave, atol=1e-12)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("scale", [1, 1e-250, 3e250 - 4e250j])
def test_a_slope_is_at_most_three_times_the_gentler_side(compiled, scale):
    """The columns are a step between flats, and a step between slopes of 0.01."""
    knots = np.arange(12.0)
    values = ((knots > 5.5) + np.array([[0], [0.01]]) * knots).T * scale
    slopes = LimitedSpline(knots, compiled)(values) / scale
    assert_array_equal(slopes[:, 0], 0)
    assert_allclose(slopes[4:8, 1], [-0.03, 0.03, 0.03, -0.03], atol=1e-15)


@with_one_form
@given(st.integers(4, 12), st.booleans(), st.booleans(), st.integers(0, 99))
def test_the_kernel_limits_rough_slopes_as_numpy_does(count, periodic, turning, seed):
    rng = np.random.default_rng(seed)
    knots = np.cumsum(rng.uniform(0.05, 0.5, count))
    values = rng.normal(size=(count, 70)) ** 5
    for table in (values, values.view(complex)):
        plain, compiled = (LimitedSpline(knots, x, periodic, turning)(table) for x in (False, True))
        assert_allclose(compiled, plain, rtol=1e-10, atol=1e-10)


@every_form
@pytest.mark.parametrize("scale", [1, 1j, 1e-200, 1e200j])
def test_two_components_that_turn_with_phi_are_exact_at_any_scale(backend, form, scale):
    phi, sizes = np.radians([0, 50, 75, 140, 200, 260, 300]), np.arange(1, 20)[:, None, None]
    size = scale * sizes * np.ones((THETA.size, 1))
    element = tabulated(THETA, np.degrees(phi), size * np.cos(phi), field_phi=-size * np.sin(phi))
    vectors = scattered(150)
    turn, placed = np.arctan2(vectors[:, 1], vectors[:, 0]), on(backend, vectors)
    expected = sizes[:, 0] * np.array([np.cos(turn), -np.sin(turn)])[:, None]
    components = np.array([ga.to_numpy(x) for x in element.components(placed)])
    assert_allclose(components / scale, expected, atol=1e-12)
    assert_allclose(ga.to_numpy(element(placed)) / abs(scale), np.hypot(*expected), rtol=1e-13)


@every_form
@pytest.mark.parametrize("is_alike", [True, False])
def test_each_row_has_its_own_edges_and_reads_a_pole_in_its_own_sector(backend, form, is_alike):
    row = np.arange(35)[:, None]
    cut = 0 * row + 3 if is_alike else row
    last, begins = 60 + 10 * (cut % 5), 20 + 20 * (cut % 4)

    def pattern(theta, phi):
        return (row + 1.0) * (400 + phi) * (theta <= last) * (phi >= begins) * (phi <= 200)

    mesh = (x.ravel() for x in np.meshgrid(THETA, PHI, indexing="ij"))
    element = tabulated(THETA, PHI, pattern(*mesh).reshape(-1, THETA.size, PHI.size))
    theta, phi = np.random.default_rng(0).uniform(0, [[180], [360]], (2, 200))
    theta[[7, 150]] = 0
    field = ga.to_numpy(element(on(backend, ga.angles(theta, phi).vectors)))
    assert_allclose(field, pattern(theta, np.where(theta == 0, begins, phi)), rtol=1e-13)


@every_form
@pytest.mark.parametrize(
    ("rows", "vectors"),
    [((40, 1), (50,)), ((40,), (50, 1)), ((50,), (50,)), ((3, 1, 7), (3, 50, 1)), ((), (2, 5))],
)
def test_rows_in_any_order_broadcast_against_their_vectors(backend, form, rows, vectors):
    element, scales = ramps(21)
    rows = np.random.default_rng(0).integers(0, 21, rows)
    vectors = scattered(np.prod(vectors)).reshape(*vectors, 3)
    with select(backend) as be:
        field = model_of(element).field(be.asarray(vectors), be.asarray(rows))[0]
    assert_allclose(ga.to_numpy(field), scales[rows] * ramp(vectors), rtol=1e-12, strict=True)


@every_form
def test_no_direction_gives_nan_and_no_directions_give_nothing(backend, form):
    element, scales = ramps(37, is_complex=False)
    vectors = np.where(np.eye(4, 3), np.nan, [0, 1.0, 0])
    field = ga.to_numpy(element(on(backend, vectors)))
    assert_allclose(field, np.outer(scales, [np.nan, np.nan, np.nan, 91]))
    assert element(on(backend, vectors[:0])).shape == (37, 0)


@every_form
@pytest.mark.parametrize("memory_limit", [None, 1 << 18])
def test_the_pattern_of_a_batch_is_each_table_times_the_array_factor(backend, form, memory_limit):
    (element, scales), vectors, pair = ramps(21), scattered(700), ga.linear_array(2)
    expected = np.outer(scales, ramp(vectors) * 2 * np.cos(np.pi / 2 * vectors[:, 2]))
    job = pair, [1, 1], ga.Directions(vectors)
    options = {"element": element, "backend": backend, "memory_limit": memory_limit}
    assert_allclose(ga.pattern(*job, **options), expected, rtol=1e-10)
    assert_allclose(ga.power_pattern(*job, **options), abs(expected) ** 2, rtol=1e-10)


@every_form
def test_one_table_is_turned_with_each_element(backend, form):
    (element, (scale,)), normals, vectors = ramps(1), scattered(9, 1), scattered(60)
    each = scale * (1 + np.degrees(np.arccos(normals @ vectors.T)))
    options = {"element": element[0], "backend": backend}
    dome = ga.Geometry(normals, normals=normals)
    expected = (each * np.exp(2j * np.pi * normals @ vectors.T)).sum(axis=0)
    assert_allclose(ga.pattern(dome, np.ones(9), ga.Directions(vectors), **options), expected)
    apart = ga.Geometry(np.zeros((9, 1, 1, 3)), normals=normals[:, None, None])
    assert_allclose(ga.pattern(apart, [1], ga.Directions(vectors), paired=True, **options), each)


@pytest.mark.parametrize("form", ["compiled"], indirect=True)
def test_a_pattern_keeps_to_the_callers_threads(form, monkeypatch):
    """Both in finding the slopes and in using them."""
    asked, spread = [], threads.spread
    monkeypatch.setattr(threads, "default_count", lambda: 4)
    monkeypatch.setattr(threads, "spread", lambda *job: asked.append(job) or spread(*job))
    monkeypatch.setattr(tuning, "TABLE_SAMPLES_AT_ONCE", 2000)
    directions, (element, _), (other, _) = ga.Directions(scattered(2000)), ramps(64), ramps(64)
    asked.clear()
    ga.pattern(ga.linear_array(2), [1, 1], directions, element=element, threads=1)
    assert {workers for _, count, step, workers in asked if count > step} <= {1}
    assert "fill" in [work.__name__ for work, *_, workers in asked if workers == 1]
    other(directions)
    assert asked[-1][-1] == 4


def test_limits_belong_to_one_thread_and_last_for_one_job():
    elsewhere = []
    with Backend(threads=3, memory_limit=1 << 30), Backend(memory_limit=1 << 29):
        inner = Backend.within_limits()
        thread = threading.Thread(target=lambda: elsewhere.append(Backend.within_limits()))
        thread.start()
        thread.join()
    assert (inner.threads, inner.memory_limit) == (3, 1 << 29)
    assert elsewhere[0].memory_limit is Backend.within_limits().memory_limit is None


@on_the_host
def test_a_batch_is_fitted_and_read_with_little_beyond_its_nodes(form, monkeypatch):
    monkeypatch.setattr(tuning, "TABLE_SAMPLES_AT_ONCE", 1 << 13)
    monkeypatch.setattr(tuning, "TABLE_VALUES_IN_CACHE", 1 << 10)
    (element, _), vectors = ramps(1024), scattered(300)
    ramps(8)[0](vectors)  # loads the kernels
    tracemalloc.start()
    try:
        with Backend(threads=2):
            field = element(vectors)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4.6 * element.field.nbytes + field.nbytes


@pytest.mark.parametrize(("count", "is_loaded"), [(50, False), (200_000, True)])
def test_only_a_large_job_loads_numba(count, is_loaded):
    script = (
        "import sys, numpy as np, gpuarray as ga\n"
        "table = ga.elements.tabulated([0, 60, 120, 180], None, np.arange(12.0).reshape(3, 4))\n"
        f"table(ga.angles(np.linspace(0, 180, {count})))\n"
        "print('numba' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == str(is_loaded)


def test_a_batch_takes_one_launch_of_its_kernel_on_a_gpu(simulator):
    (element, _), directions = ramps(256), ga.to_device(ga.Directions(scattered(5000)))
    vectors, line = directions.vectors, ga.linear_array(8)
    element(vectors[:2])
    with simulator.count(dry=True) as count:
        element(vectors)
    assert (count.launches, count.transfers, count.waits) == (2, 0, 0)  # the other lists the rows
    with simulator.count(dry=True) as count:
        ga.pattern(line, np.ones(8), directions, element=element, memory_limit=1 << 29)
    assert sum("table_field" in str(launch) for launch in count.log.launches) == 1


@pytest.mark.parametrize("form", ["plain", "compiled"], indirect=True)
@pytest.mark.parametrize("first", range(12))
def test_a_pole_has_its_field_at_the_edge_of_a_hole(form, first):
    theta, phi = np.arange(0, 181, 10), np.arange(0, 360, 30)
    fade, turn = np.roll([1, 1, 1, 1, 0.9, 0.6, 0.3, 0, 0, 0, 0, 0], first), np.radians(phi)
    along = np.outer(np.cos(np.radians(theta)), np.cos(turn) * fade)
    element = ga.elements.tabulated(theta, phi, along, field_phi=-np.sin(turn) * fade + 0 * along)
    in_hole = np.hypot(*element.components(ga.angles(0, phi[fade == 0])))
    np.testing.assert_allclose(in_hole, 1)
