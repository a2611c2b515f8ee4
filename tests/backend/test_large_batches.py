"""Batches larger than the card, the launches that they take, and when they are worth a GPU."""

import dataclasses
import inspect
import sys
import warnings
from functools import partial
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga
from gpuarray import synthesis, theory
from gpuarray._backend import choice, memory, payoff, threads
from gpuarray._benchmark import reference, workloads
from gpuarray._core import Options
from gpuarray._model import ArrayModel
from gpuarray.analysis.tolerance.errors import Errors
from gpuarray.plot._subject import Antenna

KIB = 1 << 10
RNG = np.random.default_rng(11)
LINE, PANEL = ga.linear_array(32, 0.4), ga.rectangular_array(6, 6)
CLOUD = ga.Geometry(workloads.shell(32, 1))
SWEEP = ga.linear_array(32, np.linspace(0.3, 0.6, 400))
AIMS = ga.angles(np.linspace(50, 130, 400))
WEIGHTS = RNG.uniform(0.5, 1, (400, 32)) * ga.steer(LINE, AIMS)  # 200 KiB
CUT = ga.angles(np.linspace(0, 180, 61))
# The syntheses are given WEIGHTS as a field, which no line can follow.
pytestmark = pytest.mark.filterwarnings("ignore:.* dB (under|above the peak of) field")
THETA, PHI = np.arange(0, 181, 10), np.arange(0, 360, 30)
BEAM = 2 + np.cos(np.radians(THETA))[:, None] * (1 + 0 * PHI)
LOBED = BEAM + np.sin(np.radians(THETA))[:, None] * np.cos(np.radians(PHI))
MAPS = RNG.uniform(0.5, 1, (120, 1, 1)) + LOBED
TABLES = ga.elements.tabulated(THETA, PHI, MAPS[:24])  # whose nodes take 185 KiB
CARD = 160 * KIB

CALLS = {
    "radiated_power": partial(ga.radiated_power, LINE, WEIGHTS),
    "radiated_power, irregular": partial(ga.radiated_power, CLOUD, WEIGHTS),
    "radiated_power, many arrays": partial(ga.radiated_power, SWEEP, WEIGHTS),
    "radiated_power, quadrature": partial(
        ga.radiated_power, LINE, WEIGHTS, element=ga.elements.cosine(1)
    ),
    "directivity towards": partial(ga.directivity, LINE, WEIGHTS, CUT),
    "directivity, many directions": partial(ga.directivity, CLOUD, WEIGHTS[:2], ga.sphere(3)),
    "directivity, paired": partial(ga.directivity, LINE, WEIGHTS, AIMS, paired=True),
    "directivity, each beam in every direction": partial(
        ga.directivity, LINE, WEIGHTS, CUT[::20, None], paired=True
    ),
    "pattern of many tables": partial(ga.pattern, LINE, WEIGHTS[0], CUT, element=TABLES),
    "sampled_directivity": partial(ga.sampled_directivity, MAPS, THETA, PHI),
    "field_db": partial(ga.field_db, WEIGHTS, floor_db=-4),
    "field_db by columns": partial(ga.field_db, WEIGHTS, normalize=True, axis=0),
    "field_db of one long pattern": partial(ga.field_db, WEIGHTS.ravel(), normalize=True),
    "power_db": partial(ga.power_db, MAPS, normalize=True, axis=(-2, -1), floor_db=-3),
    "steer": partial(ga.steer, CLOUD, ga.sphere(3), dtype=np.complex64),
    "steer, many arrays": partial(ga.steer, SWEEP.translated([1, 2, 3]), AIMS),
    "broadside": partial(ga.broadside, SWEEP),
    "end_fire": partial(ga.end_fire, SWEEP),
    "hansen_woodyard": partial(ga.hansen_woodyard, SWEEP),
    "progressive_phase": partial(ga.progressive_phase, np.arange(400) // 10 + 1, 33),
    "quantize": partial(ga.quantize, WEIGHTS, phase_bits=[[3], [5]], amplitude_step_db=0.5),
    "max_directivity": partial(synthesis.max_directivity, CLOUD, AIMS),
    "place_nulls": partial(synthesis.place_nulls, LINE, WEIGHTS[0], AIMS[200:, None]),
    "woodward_lawson": partial(synthesis.woodward_lawson, SWEEP, np.linspace(0, 180, 32), WEIGHTS),
    "least_squares": partial(synthesis.least_squares, ga.linear_array(8), CUT[:32], WEIGHTS),
    "cosine_coefficients": partial(theory.cosine_coefficients, np.ones((800, 33))),
    "half_wave_directivity": partial(theory.half_wave_directivity, MAPS),
    "even_cosine_sum": partial(theory.even_cosine_sum, MAPS[..., :3], THETA[:, None, None]),
    "odd_cosine_sum": partial(theory.odd_cosine_sum, MAPS[..., :3], THETA[:, None, None]),
}


def arrays(result):
    is_record = dataclasses.is_dataclass(result)
    return [getattr(result, f.name) for f in dataclasses.fields(result)] if is_record else [result]


def assert_same(result, expected, rtol=1e-9):
    for ours, theirs in zip(arrays(result), arrays(expected), strict=True):
        assert type(ours) is type(theirs)
        scale = np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
        assert_allclose(ours, theirs, rtol=0, atol=rtol * scale, strict=True)


@pytest.mark.parametrize("name", CALLS)
def test_a_batch_larger_than_the_card_equals_numpy(simulator, name):
    with simulator.device_memory(CARD), simulator.record() as log:
        result = CALLS[name](backend="cupy")
    assert_same(result, CALLS[name](backend="numpy"), 1e-6 if name == "steer" else 1e-9)
    assert log.launches or name == "broadside"


@pytest.mark.parametrize("name", ["radiated_power, irregular", "directivity towards", "quantize"])
def test_memory_that_vanishes_gives_smaller_blocks_and_then_an_error(simulator, monkeypatch, name):
    monkeypatch.setattr(memory, "device_free", lambda: 16 * CARD)  # as if just taken by another
    with simulator.device_memory(CARD), simulator.record() as log:
        result = CALLS[name](backend="cupy")
    assert log.failed_allocations
    assert_same(result, CALLS[name](backend="numpy"))
    with simulator.device_memory(0), pytest.raises(MemoryError, match=r"GPU 0.*backend='numpy'"):
        CALLS[name](backend="cupy")


@pytest.mark.parametrize("name", [name for name in CALLS if name.startswith(("rad", "dir"))])
def test_memory_limit_bounds_what_is_allocated(simulator, name):
    with simulator.device_memory(1 << 30), simulator.record() as log:
        CALLS[name](backend="cupy", memory_limit=256 * KIB)
    assert 0 < log.peak_bytes <= 256 * KIB


RANGES = {
    "n": np.array([9, 1, 2, 30]),
    "degree": np.array([5, 0, 12]),
    "z": np.array([-2, 0.5, 1]),
    "spacing": np.array([0.1, 0.3, 1.2]),
    "theta_deg": np.array([0, 50, 90]),
    "beta_deg": np.array([-90, 0, 30]),
    "sll_db": np.array([20, 60]),
    "distance_m": np.array([10, 20]),
    "length_m": np.array([0.1, 0.2]),
    "frequency_hz": np.array([1e6, 2e6]),
}
FORMULAS = {
    name: function
    for name, function in inspect.getmembers(theory, inspect.isfunction)
    if next(iter(inspect.signature(function).parameters)) in RANGES
} | {
    "lowest_sll_db": lambda n, backend: synthesis.lowest_sll_db(
        n + 9, hpbw_deg=20, backend=backend
    ),
    "fewest_elements": lambda sll_db, backend: synthesis.fewest_elements(
        sll_db, fnbw_deg=20, backend=backend
    ),
}


def designs(function, count):
    """The first parameter changes slowly, so that later blocks need longer rows than the first."""
    first, *rest = (name for name in inspect.signature(function).parameters if name in RANGES)
    given = {name: np.random.default_rng(1).choice(RANGES[name], count) for name in rest}
    return given | {first: RANGES[first].take(np.arange(count) * len(RANGES[first]) // count)}


@pytest.mark.parametrize("name", FORMULAS)
def test_every_formula_is_split(simulator, monkeypatch, name):
    function, given = FORMULAS[name], designs(FORMULAS[name], 6)
    monkeypatch.setattr(memory, "device_free", lambda: 4 * 600)  # room for three designs at most
    with simulator.record() as log:
        result = function(**given, backend="cupy")
    assert_same(result, function(**given, backend="numpy"))
    assert max(t.size for t in log.transfers if t.direction == "to_host") < result.nbytes


SEARCHED = WEIGHTS[:: len(WEIGHTS) // 3][:3, :8] * [[1] * 8, [1] * 8, [1] * 5 + [0] * 3]


@pytest.mark.parametrize(
    "call",
    [
        partial(ga.beam_metrics, ga.linear_array(8, [[0.4], [0.7]]), SEARCHED[0], near=AIMS[:2]),
        partial(ga.lobes, ga.linear_array(8, [0.3, 0.9, 0.5]), SEARCHED),
        partial(ga.nulls, ga.linear_array(8, [0.3, 0.9])),
        partial(ga.beam_metrics, PANEL, ga.steer(PANEL, ga.angles([10, 30], 20))),
        partial(ga.directivity, ga.linear_array(8), SEARCHED),
        partial(ga.beam_solid_angle, ga.linear_array(8), SEARCHED),
        lambda backend: Antenna(ArrayModel(LINE, WEIGHTS[:2]), Options(backend)).peaks(),
    ],
)
def test_searches_are_split_from_outside(cupy, monkeypatch, boxes, call):
    monkeypatch.setattr("gpuarray._model.array._BYTES_PER_DESIGN", 1 << 40)
    assert_same(call(backend="cupy"), call(backend="numpy"), 1e-7)
    assert boxes.call_count > 1


@pytest.fixture
def boxes():
    """It is called for each block of a batch that is cut."""
    module = sys.modules["gpuarray._core.splitting"]
    with mock.patch.object(module, "_next_box", wraps=module._next_box) as spy:
        yield spy


def test_a_tolerance_study_is_split_by_designs(cupy, monkeypatch, boxes):
    study = partial(
        ga.tolerance,
        ga.linear_array(8, [0.4, 0.5]),
        phase_rms_deg=[3, 6],
        position_rms=[[0, 0, 0.01], [0, 0, 0.02]],
        directions=CUT,
        trials=3,
        seed=1,
    )
    expected = study(backend="numpy")
    monkeypatch.setattr("gpuarray.analysis.tolerance.study._BYTES_EACH", 1 << 40)
    result = study(backend="cupy")
    assert boxes.call_count > 1
    assert_same(result.metrics, expected.metrics, 1e-7)
    for name in ("gain_loss_db", "pointing_error_deg", "mean_power", "max_power", "nominal_power"):
        assert_same(getattr(result, name), getattr(expected, name), 1e-7)


def changed(array, *entries):
    array = np.array(array)
    for index, value in entries:
        array[index] = value
    return array


SILENT = changed(WEIGHTS, (3, 0), (250, 0), (399, 0))
CANCELLING = [[1, -5, 10, -10, 5, -1]] * np.ones((300, 1))
SHRINKING = ga.linear_array(6, changed(np.full(300, 0.5), (0, 0.01), (150, 0.004), (299, 0.008)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (partial(ga.directivity, LINE, SILENT, CUT[:3]), "all zero in 3 of 400 rows"),
        (partial(ga.nulls, ga.linear_array(2), SILENT[:, :2].real != 0), "in 3 of 400 rows"),
        (partial(ga.radiated_power, SHRINKING, CANCELLING), "superdirective"),
        (
            partial(ga.sampled_directivity, changed(MAPS, (0, 0), (119, 0)), THETA, PHI),
            "all zero in 2 of 120",
        ),
        (partial(theory.half_wave_directivity, SILENT.real), "all zero"),
    ],
)
def test_a_warning_comes_once_and_as_for_the_whole_batch(simulator, call, words):
    def warned(backend):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call(backend=backend)
        return [(str(each.message), each.category, each.filename) for each in caught]

    with simulator.device_memory(4 * CARD):
        ((message, *_),) = in_blocks = warned("cupy")
    assert words in message
    assert in_blocks == warned("numpy")


BROKEN = changed(WEIGHTS, ((333, 7), np.nan))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(ga.radiated_power, LINE, BROKEN), r"weights\[333, 7\] is \(nan"),
        (partial(ga.directivity, LINE, BROKEN, CUT[:2]), r"weights\[333, 7\] is \(nan"),
        (partial(ga.nulls, ga.linear_array(2), BROKEN[:, 6:8]), r"weights\[333, 1\] is \(nan"),
        (
            partial(ga.sampled_directivity, changed(MAPS, ((99, 2, 1), -1)), THETA, PHI),
            r"power\[99, 2, 1\] is -1",
        ),
        (
            partial(theory.cosine_coefficients, changed(np.ones((800, 33)), ((700, 2), 3))),
            r"weights\[700, 2\] is 3",
        ),
    ],
)
def test_an_error_gives_the_index_in_the_whole_batch(simulator, call, message):
    with simulator.device_memory(4 * CARD), pytest.raises(ValueError, match=message):
        call(backend="cupy")


# Launches

ARRAYS = {
    "half-wave line": ga.linear_array(64),
    "line": LINE,
    "short line": ga.linear_array(5, 0.3),
    "panel": ga.rectangular_array(9, 10, 0.3),
    "thinned panel": ga.rectangular_array(12, 12, 0.2).select(np.arange(144) % 7 != 3),
    "irregular": CLOUD,
    "sweep": ga.linear_array(12, [[0.3], [0.45]]),
}
ELEMENTS = {
    "isotropic": None,
    "dipole": ga.elements.dipole(),
    "cosine": ga.elements.cosine(1.5),
    "3GPP": ga.elements.three_gpp(),
    "table": TABLES[0],
}


def assert_few_launches(simulator, geometry, weights, element):
    for call, most in (
        (partial(ga.radiated_power, geometry, element=element), 12),
        (partial(ga.directivity, geometry, directions=CUT, element=element), 30),
    ):
        with simulator.count() as count:
            result = call(weights, backend="cupy")
        assert count.launches <= most, count
        assert_same(ga.to_numpy(result), call(ga.to_numpy(weights), backend="numpy"), 1e-11)


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("array", ARRAYS)
def test_power_and_directivity_take_few_launches(simulator, array, element):
    geometry = ARRAYS[array]
    for rows in (2, 2 * geometry.size + 1):  # the second makes a quadrature's matrix pay
        weights = reference.random_weights(rows, geometry.size)
        assert_few_launches(simulator, geometry, weights, ELEMENTS[element])


@pytest.mark.parametrize("move", [np.asarray, ga.to_device], ids=["host", "device"])
@pytest.mark.parametrize(
    ("geometry", "rows"),
    [
        (ga.linear_array(64), 1000),
        (ga.rectangular_array(50, 50), 1),
        (ga.Geometry(workloads.shell(1031, 2)), 1),
    ],
    ids=["README", "large panel", "large irregular"],
)
def test_large_jobs_take_few_launches(simulator, geometry, rows, move):
    levels = np.linspace(-20, -60, rows)
    weights = ga.tapers.chebyshev(geometry.size, levels) * ga.steer(geometry, ga.angles(60))
    assert_few_launches(simulator, geometry, move(weights), None)


@pytest.mark.parametrize("move", [np.asarray, ga.to_device], ids=["host", "device"])
@pytest.mark.parametrize("array", ["half-wave line", "panel", "irregular"])
def test_a_new_batch_size_compiles_nothing(simulator, array, move):
    def kernels(rows):
        weights = move(reference.random_weights(rows, ARRAYS[array].size))
        with simulator.count() as count:
            ga.radiated_power(ARRAYS[array], weights, backend="cupy")
            ga.directivity(ARRAYS[array], weights, CUT[:5], backend="cupy")
        return count.compiled

    first = kernels(40)
    for rows in (33, 300, 1100):
        assert kernels(rows).items() <= first.items()


# The choice of backend


@pytest.fixture
def choose(simulator, monkeypatch):
    """Gives the first job that a call puts to ``auto``, and whether it gets a started GPU."""

    class Chosen(Exception):
        pass

    def stop(job, favours_gpu=payoff.favours_gpu):
        if job.terms:
            raise Chosen(job, favours_gpu(job))
        return False

    def choose(call):
        with monkeypatch.context() as patch, pytest.raises(Chosen) as caught:
            patch.setattr(choice.payoff, "favours_gpu", stop)
            patch.setattr(threads, "default_count", lambda: 8)
            call(backend="auto")
        return caught.value.args

    with simulator.card("A100"):
        yield choose


def ones(*shape):
    return np.broadcast_to(1.0 + 0j, shape)


LONG, WIDE = ga.linear_array(64), ga.rectangular_array(32, 32)


@pytest.mark.parametrize(
    ("call", "on_gpu"),
    [
        (partial(ga.beam_metrics, LONG, ones(16, 64)), False),
        (partial(ga.beam_metrics, LONG, ones(1000, 64)), True),
        (partial(ga.beam_metrics, LONG, ones(100, 64), element=ELEMENTS["dipole"]), False),
        (partial(ga.beam_metrics, LONG, ones(100_000, 64)), True),
        (partial(ga.beam_metrics, WIDE), False),
        (partial(ga.directivity, LONG, ones(1000, 64)), False),
        (partial(ga.directivity, LONG, ones(10, 64), CUT), False),
        (partial(ga.directivity, WIDE, ones(100, 1024), ga.sphere(1)), True),
        (partial(ga.radiated_power, LONG, ones(1000, 64)), False),
        (partial(ga.radiated_power, ga.rectangular_array(100, 100)), False),
        (partial(ga.radiated_power, ga.Geometry(workloads.shell(10_000, 30))), True),
        (partial(ga.steer, WIDE, ga.sphere(2)), False),
        (partial(ga.field_db, ones(10_000)), False),
        (partial(theory.uniform_factor, 10, np.arange(1801)), False),
        (partial(theory.uniform_factor, 10, np.arange(1e6)), True),
        (partial(synthesis.lowest_sll_db, np.arange(10, 1000), hpbw_deg=20), False),
        (partial(synthesis.place_nulls, LONG, ones(100, 64), ga.angles(10)), False),
    ],
)
def test_auto_keeps_on_the_host_what_the_host_does_sooner(choose, call, on_gpu):
    assert choose(call)[1] == on_gpu


DECLARED = {name: call for name, call in CALLS.items() if name.partition(" ")[0] != "pattern"}
DECLARED |= {name: partial(each, **designs(each, 6)) for name, each in FORMULAS.items()}
DECLARED |= {
    "beam_metrics": partial(ga.beam_metrics, LINE, WEIGHTS[::25]),
    "beam_metrics of a panel": partial(ga.beam_metrics, PANEL),
    "lobes": partial(ga.lobes, LINE, WEIGHTS[::25]),
    "nulls": partial(ga.nulls, LINE),
    "directivity at the peak": partial(ga.directivity, LINE, WEIGHTS[::25]),
    "directivity of a panel": partial(ga.directivity, PANEL),
    "directivity of dipoles": partial(ga.directivity, LINE, element=ELEMENTS["dipole"]),
    "a bound on sensitivity": partial(synthesis.max_directivity, LINE, AIMS[0], max_sensitivity=2),
}
del DECLARED["broadside"]


@pytest.mark.parametrize("name", DECLARED)
def test_auto_is_told_about_as_many_launches_as_are_made(simulator, choose, name):
    job, _ = choose(DECLARED[name])
    with simulator.count() as count:
        DECLARED[name](backend="cupy")
    assert count.launches / 2 - 8 <= job.launches <= 2 * (count.launches + count.transfers) + 16


def test_trials_are_drawn_on_the_hosts_threads_and_alike(cupy, monkeypatch):
    errors = {"phase_rms_deg": 5, "position_rms": 0.01, "failure_rate": 0.1, "seed": 3}
    study = ga.tolerance(PANEL, trials=1, **errors)._study
    expected = study.build(study.select(), range(200))
    shared = []
    for name in ("weights", "positions"):

        def draw(*arguments, plain=getattr(Errors, name)):  # noqa: B008
            shared.append(threads.is_shared())
            return plain(*arguments)

        monkeypatch.setattr(Errors, name, draw)
    study = dataclasses.replace(study, backend="cupy", threads=3)
    geometry, weights = study.build(study.select(), range(200))
    assert len(shared) > 2
    assert all(shared)
    np.testing.assert_array_equal(weights, expected[1])
    np.testing.assert_array_equal(geometry.positions, expected[0].positions)
