"""What a search asks of a GPU and of memory, and what it does on reaching a limit."""

import _thread
import re
import threading
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import comb

import gpuarray as ga
from gpuarray._core import tuning
from gpuarray._kernels.portable import PortableKernel
from gpuarray.analysis.search.linear import highest, sampling
from gpuarray.analysis.search.planar import widths
from tests.support.dense_search import dense_search
from tests.support.forms import every_form
from tests.support.memory import traced
from tests.support.reference import chebwin

LINE, PANEL = ga.linear_array(64), ga.rectangular_array(32, 32)
LEVELS = np.linspace(-20, -60, 1000)
ERRORS = {"phase_rms_deg": 5, "amplitude_rms_db": 0.5, "failure_rate": 0.02, "seed": 1}


def beams():
    return ga.tapers.chebyshev(64, LEVELS) * ga.steer(LINE, ga.angles(60))


def panel_beam(theta_deg=25):
    taylor = ga.tapers.taylor(32, -30)
    return np.outer(taylor, taylor).ravel() * ga.steer(PANEL, ga.angles(theta_deg, 40))


def counted(simulator, call):
    with simulator.count() as count:
        call(backend="cupy")
    return count


@pytest.mark.parametrize("place", [np.asarray, ga.to_device], ids=["host", "device"])
def test_a_batch_of_lines_takes_a_few_launches(simulator, place):
    weights = place(beams())
    count = counted(simulator, partial(ga.directivity, LINE, weights))
    assert count.launches <= 25 and count.waits <= 5
    count = counted(simulator, partial(ga.beam_metrics, LINE, weights))
    assert count.launches <= 40 and count.waits <= 6 and count.kernels <= 20


@pytest.mark.parametrize(
    "element",
    [
        ga.elements.dipole(),
        ga.elements.tabulated(np.arange(0, 181, 2), None, np.sin(np.radians(np.arange(0, 181, 2)))),
        lambda vectors: 2 + vectors[..., 2],
    ],
    ids=["formula", "table", "function"],
)
def test_so_does_one_with_any_element(simulator, element):
    count = counted(simulator, partial(ga.beam_metrics, LINE, beams()[::10], element=element))
    assert count.launches <= 60 and count.waits <= 10


@pytest.mark.parametrize("theta_deg", [0, 25, 60])
@pytest.mark.parametrize("element", [None, ga.elements.cosine(1)], ids=["isotropic", "cosine"])
def test_a_panel_takes_a_few_more(simulator, element, theta_deg):
    count = counted(
        simulator, partial(ga.beam_metrics, PANEL, panel_beam(theta_deg), element=element)
    )
    assert count.launches <= 120 and count.transfers <= (40 if element is None else 60)


def test_a_study_of_it_takes_about_twice_that(simulator):
    count = counted(simulator, partial(ga.tolerance, PANEL, panel_beam(), trials=100, **ERRORS))
    assert count.launches <= 250 and count.transfers <= 80


@pytest.mark.parametrize("level_db", [-25, -60, -100])
def test_equal_side_lobes_of_any_depth_are_ruled_out_by_their_bounds(level_db):
    """The vector bounds exceed a lobe by the noise alone, which must not beat an equal one."""
    field, floor = 10 ** (level_db / 20), 1e-12
    best = highest.Highest(field, floor, 0.0, 1.0)
    assert field + floor < highest._to_beat(best, 1 + 1e-9) < field * 10 ** (1e-6 / 20) + floor
    assert highest._to_beat(best, 1 - 2e-9) < field  # for the peak, every tie is wanted


@pytest.mark.parametrize(
    "geometry",
    [ga.linear_array(12, axis="x"), ga.cylindrical_array(8, 2, 0.7, outward=True)],
    ids=["patches", "cylinder"],
)
def test_the_search_of_a_batch_takes_no_more_launches_than_that_of_a_few(simulator, geometry):
    weights = ga.steer(geometry, ga.angles(np.linspace(70, 85, 40), 10))
    call = partial(ga.side_lobe_db, geometry, element=ga.elements.cosine(2))
    few, many = (counted(simulator, partial(call, w)).launches for w in (weights[::13], weights))
    assert many <= few + 10 <= 100


def test_the_whole_example_of_the_readme_compiles_few_kernels(simulator):
    def example(**options):
        weights = ga.tapers.chebyshev(64, LEVELS, **options)
        weights = weights * ga.steer(LINE, ga.angles(60), **options)
        cut = ga.angles(np.linspace(0, 180, 1801))
        ga.array_factor(LINE, weights, cut, **options)
        ga.power_pattern(LINE, weights, cut, db=True, normalize=True, **options)
        ga.directivity(LINE, weights, **options)
        ga.beam_metrics(LINE, weights, **options)

    assert counted(simulator, example).kernels <= 30


@pytest.mark.parametrize("search", [ga.side_lobe_db, ga.beam_metrics])
def test_a_batch_that_the_card_cannot_hold_is_split(simulator, search):
    weights = np.tile(beams()[::10], (20, 1))  # whose samples take 9 MB
    with simulator.device_memory(4 << 20):
        found = search(LINE, weights, backend="cupy")
    assert_allclose(getattr(found, "sll_db", found), np.tile(LEVELS[::10], 20), atol=1e-6)


@pytest.mark.parametrize(
    ("geometry", "element"),
    [
        (LINE, ga.elements.dipole()),
        (ga.linear_array(64, axis="x"), ga.elements.cosine(1)),
        (ga.rectangular_array(8, 8), None),
        (ga.rectangular_array(8, 8), lambda vectors: 2 + vectors[..., 2]),
    ],
    ids=["dipoles", "patches", "panel", "function"],
)
def test_a_batch_keeps_to_the_memory_limit(geometry, element):
    weights, limit = 1 + 0.1 * np.random.default_rng(0).normal(size=(1500, 64)) + 0j, 4 << 20
    roomy = ga.side_lobe_db(geometry, weights, element=element)
    with traced() as memory:
        tight = ga.side_lobe_db(geometry, weights, element=element, memory_limit=limit)
    assert memory.peak < limit
    assert_allclose(tight, roomy, rtol=0, atol=1e-6)


@pytest.mark.kernel
@every_form
def test_segments_of_any_length_find_each_feature_once(backend, form, monkeypatch):
    for name in ("CPU_SEGMENT_CELLS", "GPU_SEGMENT_CELLS"):
        monkeypatch.setattr(tuning, name, 1)
    # With eight elements, every peak and null lies on a sample. Steering moves them to the edges.
    line, shift = ga.linear_array(8, 2.0), np.array([[0], [1 / 128]])
    weights = np.exp(-2j * np.pi * line.positions[:, 2] * shift)
    assert list(ga.beam_metrics(line, weights, backend=backend).grating_lobes) == [4, 3]
    u = np.array([k / 16 for k in range(16, -17, -1) if k % 8]) + shift
    assert_allclose(ga.nulls(line, weights, backend=backend), np.degrees(np.arccos(u)), atol=1e-6)


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize("cells", [1, 5])
def test_a_flank_is_walked_over_several_launches(backend, form, cells, monkeypatch):
    monkeypatch.setattr(tuning, "FLANK_CELLS_AT_ONCE", cells)
    z = 0.5 * np.arange(12)
    ripples = np.r_[1, 0.8, np.zeros(9), 0.1]  # has several dips before it falls to half power
    for taper in (ripples, chebwin(12, 60), np.r_[1, np.zeros(10), 0.1]):
        weights = taper * np.exp(-0.3j * z)
        expected = dense_search(z, weights, samples=4001)
        m = ga.beam_metrics(ga.linear_array(12), weights, backend=backend)
        assert_allclose([m.hpbw_deg, m.sll_db], [expected.hpbw, expected.sll], rtol=0, atol=1e-6)
    m = ga.beam_metrics(ga.linear_array(12), comb(11, range(12)), backend=backend)  # ends in noise
    assert_allclose([m.fnbw_deg, m.sll_db], [180, -np.inf])


@every_form
@pytest.mark.parametrize(
    "search", [ga.beam_metrics, ga.side_lobe_db, ga.directivity, ga.lobes, ga.nulls]
)
def test_a_line_that_runs_out_of_steps_is_nan(backend, form, search, monkeypatch):
    monkeypatch.setattr(sampling, "_MOST_STEPS", 0)
    with pytest.warns(RuntimeWarning, match="did not settle .* in 2 rows") as caught:
        found = search(ga.linear_array(6), [chebwin(6, 30)] * 2, backend=backend)
    assert len(caught) == 1
    assert np.isnan(list(vars(found).values()) if hasattr(found, "as_dict") else found).all()


@every_form
def test_a_cut_that_runs_out_of_steps_spoils_only_its_row(backend, form, monkeypatch):
    monkeypatch.setattr(widths, "_MOST_STEPS", 0.1)  # too few to reach the horizon
    weights = [np.ones(100), np.pad(np.ones((2, 2)), 4).ravel()]
    with pytest.warns(RuntimeWarning, match="did not settle .* in 1 rows"):
        m = ga.beam_metrics(ga.rectangular_array(10, 10), weights, backend=backend)
    assert_allclose([m.hpbw_deg, m.sll_db], [[10.209176, np.nan], [-12.966168, np.nan]], atol=1e-6)


@pytest.mark.parametrize(
    ("geometry", "rows"), [(LINE, 200_000), (ga.linear_array(60_000), 40), (PANEL, 20_000)]
)
def test_ctrl_c_leaves_most_of_a_large_batch_undone(geometry, rows, monkeypatch):
    launch, launches, lock = PortableKernel.__call__, [], threading.Lock()

    def interrupting(kernel, *arguments):
        with lock:
            launches.append(kernel.function.__name__)
            if len(launches) == 3:
                _thread.interrupt_main()
        launch(kernel, *arguments)

    monkeypatch.setattr(PortableKernel, "__call__", interrupting)
    weights = np.broadcast_to(1.0, (1, geometry.size))
    with pytest.raises(KeyboardInterrupt):
        ga.side_lobe_db(geometry, weights, near=ga.angles(np.linspace(0, 80, rows)), threads=2)
    assert launches.count("pad_weights") <= 4  # one for each block that was begun


@every_form
def test_each_form_of_the_kernels_is_the_one_that_runs(backend, form, monkeypatch):
    run, plain = PortableKernel.run_plainly, []
    monkeypatch.setattr(PortableKernel, "run_plainly", lambda *x: plain.append(x) or run(*x))
    ga.beam_metrics(ga.linear_array(6), backend=backend)
    assert bool(plain) == (form == "plain")


def test_a_thread_on_a_gpu_has_only_small_arrays():
    """A card reserves a kernel's stack for each of some 270,000 threads, outside the workspace."""
    sizes = re.findall(r"double \w+\[\((\d+)LL\)\];", highest.highest_in_segment.cuda.source)
    assert 0 < 8 * sum(map(int, sizes)) < 2048
