"""Patterns that mislead the search in two angles, and its limits of memory and steps."""

import threading
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga
from gpuarray._backend import threads
from gpuarray._kernels.portable import PortableKernel
from gpuarray.analysis.search.planar import maxima
from tests.support.dense_aperture import dense_lobes, pattern_of
from tests.support.forms import every_form
from tests.support.memory import traced
from tests.support.reference import chebwin


def kinked(vectors):
    return 1.5 - abs(vectors[..., 0]) + 0.2 * abs(vectors[..., 1])


@pytest.mark.parametrize(
    ("element", "within_deg"),
    [
        (ga.elements.dipole(1.25, "z"), 89),
        (ga.elements.dipole(2.5, "y"), 60),
        (lambda vectors: 0.3 + vectors[..., 2], 180),
    ],
    ids=["upright dipole", "long dipole", "function"],
)
def test_lower_maxima_on_the_main_cone_hide_no_side_lobe(backend, element, within_deg):
    line = ga.linear_array(8, axis="x")
    # The highest point of each cone u within the cap: on a grid, or where the cone leaves it.
    u, least = np.linspace(0, 0.5, 501)[:, None], np.cos(np.radians(within_deg))
    radius = np.sqrt(1 - u**2)
    turn = np.arccos(np.maximum(least / radius, -1)) * np.linspace(0, 1, 501)
    vectors = np.stack([u + 0 * turn, radius * np.sin(turn), radius * np.cos(turn)], axis=-1)
    own = element(ga.Directions(vectors) if isinstance(element, ga.elements.Element) else vectors)
    field = abs(own * np.sinc(4 * u) / np.sinc(u / 2)).max(axis=1)
    expected = 20 * np.log10(field[250:].max() / field.max())  # the first null is at u = 1/4

    options = {"near": ga.angles(0), "within_deg": within_deg, "backend": backend}
    assert_allclose(ga.beam_metrics(line, element=element, **options).sll_db, expected, atol=1e-3)


def test_a_lobe_with_a_level_top_at_the_horizon_is_not_put_down_to_height_errors(backend):
    random = np.random.default_rng(168)
    station = ga.Geometry(np.c_[random.uniform(-3, 3, (48, 2)), 0.01 * random.normal(size=48)])
    weights = ga.steer(station, ga.angles(20), backend="numpy")
    heights, tops = dense_lobes(pattern_of(station, weights), front=True, most=2)
    assert tops[1, 2] < 1e-3
    found = ga.side_lobe_db(station, weights, backend=backend)
    assert_allclose(found, 10 * np.log10(heights[1] / heights[0]), rtol=0, atol=1e-5)


@pytest.mark.parametrize("seed", [10, 15, 50, 53])
def test_a_lobe_between_the_horizon_and_the_last_samples_is_found(backend, seed):
    random = np.random.default_rng(seed)
    x, y, _ = ga.rectangular_array(16, 16, 0.55).positions.T
    panel = ga.Geometry(np.c_[x, y, 0.005 * random.normal(size=256)])
    taper = np.outer(*[chebwin(16, 42)] * 2).ravel()
    weights = taper * ga.steer(panel, ga.uv(0.587, 0.019), backend="numpy")
    heights, tops = dense_lobes(pattern_of(panel, weights), front=True, most=2)
    assert 0.05 < tops[1, 2] < 0.2
    found = ga.side_lobe_db(panel, weights, backend=backend)
    assert_allclose(found, 10 * np.log10(heights[1] / heights[0]), rtol=0, atol=1e-5)


@pytest.mark.parametrize("seed", [4, 13])
def test_a_narrow_lobe_beside_a_grating_lobe_that_is_out_of_view_is_found(backend, seed):
    x, y, _ = ga.rectangular_array(12, 12, 0.6).positions.T
    panel = ga.Geometry(np.c_[x, y, 0.001 * np.random.default_rng(seed).normal(size=144)])
    taper = np.outer(*[chebwin(12, 41.4)] * 2).ravel()
    weights = taper * ga.steer(panel, ga.uv(0.416, -0.1324), backend="numpy")
    heights, tops = dense_lobes(pattern_of(panel, weights), front=True, step_deg=0.5, most=2)
    assert tops[1, 0] < -0.95
    found = ga.side_lobe_db(panel, weights, backend=backend)
    assert_allclose(found, 10 * np.log10(heights[1] / heights[0]), rtol=0, atol=1e-5)


def test_the_narrow_first_lobe_of_a_small_and_deeply_tapered_dome_is_found(backend):
    x, y, _ = ga.rectangular_array(7, 7).positions.T
    dome = ga.Geometry(np.c_[x, y, -0.01 * (x**2 + y**2)])
    taper = np.outer(*[ga.tapers.chebyshev(7, 61, backend="numpy")] * 2).ravel()
    weights = taper * ga.steer(dome, ga.angles(8, 82), backend="numpy")
    heights, _ = dense_lobes(pattern_of(dome, weights), front=True, step_deg=0.5, most=2)
    found = ga.side_lobe_db(dome, weights, backend=backend)
    assert_allclose(found, 10 * np.log10(heights[1] / heights[0]), rtol=0, atol=1e-5)


def test_the_readings_of_a_kinked_element_keep_to_the_memory_limit():
    panel, weights = ga.rectangular_array(10, 10), np.random.default_rng(0).random((4, 100))
    search, limit = partial(ga.lobes, panel, weights, element=kinked, backend="numpy"), 2 << 20
    roomy = search()
    search(memory_limit=limit)  # loads whatever kernels it needs
    with traced() as memory:
        tight = search(memory_limit=limit)
    assert memory.peak < limit
    assert_allclose(tight.level_db, roomy.level_db, rtol=0, atol=1e-6)


def test_a_scan_that_runs_out_of_levels_is_nan(backend, monkeypatch):
    monkeypatch.setattr(maxima, "_MOST_LEVELS", 1)
    binomial = np.outer([1, 5, 10, 10, 5, 1], [1, 5, 10, 10, 5, 1]).ravel()  # has no side lobe
    weights = [np.ones(36), binomial]
    with pytest.warns(RuntimeWarning, match="did not settle .* in 1 rows"):
        found = ga.side_lobe_db(ga.rectangular_array(6, 6), weights, backend=backend)
    u = np.linspace(1 / 3, 2 / 3, 10001)
    expected = 20 * np.log10(abs(np.sinc(3 * u) / np.sinc(u / 2)).max())
    assert_allclose(found, [expected, np.nan], rtol=0, atol=1e-5)


def until_cancelled():
    """Wait for this thread's job to be given up."""
    assert threads._local.jobs[0].wait(60)


@pytest.mark.parametrize("inner_threads", [1, 2])
@pytest.mark.parametrize("in_caller", [True, False], ids=["caller", "other"])
def test_an_error_in_one_thread_stops_the_nested_work_of_another(in_caller, inner_threads):
    caller, both, done = threading.current_thread(), threading.Barrier(2), []

    def work(*_):
        both.wait(60)
        if (threading.current_thread() is caller) == in_caller:
            raise KeyboardInterrupt
        until_cancelled()
        threads.spread(lambda start, _: done.append(start), 100, 1, inner_threads)
        done.append("the rest")

    with pytest.raises(KeyboardInterrupt):
        threads.spread(work, 2, 1, 2)
    assert not done and not threads.is_shared()
    threads.spread(lambda start, _: done.append(start), 100, 1, 2)
    assert sorted(done) == list(range(100))


def test_ctrl_c_stops_a_search_in_the_middle_of_another_threads_rows(monkeypatch):
    launch, caller, both = PortableKernel.__call__, threading.current_thread(), threading.Barrier(2)
    launches = []

    def interrupting(kernel, *arguments):
        if kernel.function.__name__ == "refine_start":
            if threading.current_thread() is caller:
                both.wait(60)
                raise KeyboardInterrupt
            if not launches:
                both.wait(60)
                until_cancelled()
            launches.append(kernel)
        launch(kernel, *arguments)

    monkeypatch.setattr(PortableKernel, "__call__", interrupting)
    weights = np.random.default_rng(0).random((64, 36))
    with pytest.raises(KeyboardInterrupt):
        ga.lobes(ga.rectangular_array(6, 6), weights, element=kinked, threads=2, backend="numpy")
    assert len(launches) == 1  # of the hundreds that its rows take


def test_one_strong_element_does_not_make_every_lobe_a_grating_lobe(backend):
    random = np.random.default_rng(0)
    station = ga.Geometry(np.c_[random.uniform(-3, 3, (60, 2)), 0.025 * random.normal(size=60)])
    weights = ga.steer(station, ga.angles(30, 40), backend="numpy") * np.r_[3000, np.ones(59)]
    m = ga.beam_metrics(station, weights, backend=backend)
    assert_allclose([m.peak_theta_deg, m.peak_phi_deg, m.grating_lobes], [30, 40, 0], atol=1e-5)


@pytest.mark.parametrize("faint", [0, 1e-12, 1e-3])
def test_a_faint_element_off_the_lattice_leaves_the_grating_lobe(faint, backend):
    x, y = np.indices((8, 8)).reshape(2, -1)
    points = np.c_[x, y, np.random.default_rng(0).normal(0, 0.01, 64)]
    panel, weights = ga.Geometry([*points, (3.5, 3.5, 0)]), np.r_[np.exp(-0.6j * np.pi * x), faint]
    m = ga.beam_metrics(panel, weights, near=ga.uv([0.3, -0.7], 0), backend=backend)
    assert_allclose(m.grating_lobes, 1)
    assert_allclose(m.peak_theta_deg, np.degrees(np.arcsin([0.3, 0.7])), atol=0.2)


@pytest.mark.parametrize(("level_db", "rms"), [(30, 0.002), (30, 0.006), (60, 0.01)])
def test_an_element_does_not_hide_that_a_lobe_is_a_grating_lobe(level_db, rms, backend):
    # The two lobes are at ±30°, so the element favours neither, and pulls both towards broadside.
    panel, taper = ga.rectangular_array(8, 8, 1.0), chebwin(8, level_db)
    weights = np.outer(taper, taper).ravel() * np.exp(-1j * np.pi * panel.positions[:, 0])
    options = {"element": ga.elements.cosine(1), "near": ga.angles(30), "backend": backend}
    study = ga.tolerance(panel, weights, position_rms=(0, 0, rms), trials=12, seed=1, **options)
    assert study.pointing_error_deg.max() < 0.5


@every_form
@pytest.mark.parametrize(
    ("x", "weights"),
    [
        ([-2, 2, -0.2, 0.5, 0], [0.7, 0.4, 0.4, 0.1, 0.5]),
        ([-0.3, 0.1, -1.1, 0.5, -0.3], [1, 1, 1, 1, 1]),  # level at u = 5/8, but with no dip
    ],
    ids=["dip", "inflection"],
)
def test_a_shoulder_within_one_step_of_a_cut_is_a_minimum_if_it_dips(backend, form, x, weights):
    geometry = ga.Geometry(np.c_[x, [0, 0.5, -0.5, 0, 0.5]])
    theta = np.linspace(0, 60, 60_001)
    field = abs(np.exp(2j * np.pi * np.outer(np.sin(np.radians(theta)), x)) @ weights)
    first = theta[np.argmax(np.diff(field) > 1e-14)]
    fnbw_deg = ga.beam_metrics(geometry, weights, backend=backend).fnbw_deg
    assert_allclose(fnbw_deg, 2 * first, rtol=0, atol=2e-3)


def test_two_rows_with_heights_have_grating_lobes_whatever_else_is_in_the_batch(backend):
    """At a spacing of 0.93, the lobes on the horizon along y are 0.15 dB down. 0.3 dB counts."""
    points = np.array([[0, 0, -6], [926, 0, 53], [1853, 0, 19], [0, 926, 17], [926, 926, 16]]) / 1e3
    for scale in (1, 1.1):
        batch = ga.Geometry(np.stack([points, points * [scale, scale, 1]]))
        assert ga.beam_metrics(batch, backend=backend).grating_lobes[0] == 2


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_the_parts_of_a_beam_that_an_element_splits_are_not_grating_lobes(backend, seed):
    points, taper = ga.rectangular_array(8, 8).positions.copy(), ga.tapers.chebyshev(8, 25)
    points[:, 2] = 0.02 * np.random.default_rng(seed).normal(size=64)
    weights, dipole = np.outer(taper, taper).ravel(), ga.elements.short_dipole("z")

    def field(theta_deg, phi_deg):
        t, p = np.radians(np.broadcast_arrays(theta_deg, phi_deg))
        vectors = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], axis=-1)
        return np.sin(t) * abs(np.exp(2j * np.pi * vectors @ points.T) @ weights)

    metrics = ga.beam_metrics(ga.Geometry(points), weights, element=dipole, backend=backend)
    highest = field(np.arange(5, 15, 0.1)[:, None], np.arange(360)).max()
    assert field(metrics.peak_theta_deg, metrics.peak_phi_deg) >= highest
