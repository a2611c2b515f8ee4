"""Reductions in the kernels' stores. Small jobs would not have them, so most tests ask for them."""

import math
import tracemalloc
from unittest import mock

import hypothesis.strategies as st
import numpy as np
import pytest
from hypothesis import given, settings

import gpuarray as ga
from gpuarray._core import tuning
from gpuarray._engine import power
from gpuarray._engine.methods.repeat import Repeat
from gpuarray._kernels import direct
from tests.engine.test_methods import CASES, PROBLEMS, noise
from tests.patterns.test_power_pattern import (
    CUT,
    KIB,
    LINE,
    assert_levels,
    power_of,
    power_of_element,
    steps,
    tables,
)


def in_runs(backend, run=3):
    longest = run if backend == "cupy" else math.inf
    return mock.patch.object(power, "best_run", lambda be, rows, length, *_: min(length, longest))


@CASES
@pytest.mark.parametrize(("reduce", "dtype"), [("max", np.float64), ("mean", np.float32)])
def test_every_method_reduces_as_it_stores(backend, name, method, reduce, dtype):
    geometry, directions, _ = PROBLEMS[name]
    weights, seen = noise(5, *geometry.batch_shape, geometry.size), directions.visible
    with in_runs(backend):
        result = ga.power_pattern(
            geometry, weights, directions, reduce=reduce, reduce_axis=0, method=method,
            backend=backend, dtype=dtype,
        )  # fmt: skip
    expected = getattr(np, reduce)(power_of(geometry, weights, directions), axis=0)
    assert result.dtype == dtype
    tolerance = 1e-11 if dtype == np.float64 else 1e-4
    assert_levels(result[..., seen], expected[..., seen], tolerance=tolerance)


@settings(max_examples=60)
@given(data=st.data())
def test_any_axis_of_any_batch_in_any_blocks(backend, data):
    def draw(*options):
        return data.draw(st.sampled_from(options))

    batch = tuple(data.draw(st.lists(st.sampled_from([1, 2, 5, 11]), min_size=1, max_size=3)))
    batch = batch if math.prod(batch) < 300 else batch[1:]
    spacings, elements = (tuple(draw(1, length) for length in batch) for _ in range(2))
    spacing = 0.3 + 0.003 * np.arange(math.prod(spacings)).reshape(spacings)
    geometry = ga.linear_array(draw(5, 17), spacing)
    directions = draw(
        ga.angles(np.linspace(3, 177, 131), 10),
        ga.angles([20, 95]),
        ga.angles(np.linspace(3, 80, 6)[:, None], np.arange(0, 360, 50)),
    )
    weights = noise(*batch, geometry.size)
    expected, element = power_of(geometry, weights, directions), None
    if draw(False, True):
        element = tables(*elements)
        expected = expected * power_of_element(element, directions)
    options = {
        "db": draw(False, True),
        "floor_db": draw(None, 7.5),
        "reduce": draw("max", "mean", "sum"),
        "reduce_axis": data.draw(st.integers(0, len(batch) - 1)),
    }
    method, limit = draw("auto", "fft", "direct", "matmul"), draw(None, 200 * KIB, 40 * KIB)
    if method == "fft" and element is not None:
        limit = None  # it needs a geometry for each element's pattern
    with in_runs(backend, draw(2, 3, 16)):
        result = ga.power_pattern(
            geometry, weights, directions, element=element, backend=backend, method=method,
            memory_limit=limit, threads=draw(1, 3), **options,
        )  # fmt: skip
    assert_levels(result, steps(expected, len(directions.shape), **options), options["db"])


@pytest.mark.parametrize("method", ["direct", "matmul", "fft"])
@pytest.mark.parametrize("reduce", ["max", "sum"])
def test_a_nan_anywhere_in_a_run_stays(backend, method, reduce):
    weights = noise(6, 5, 12)
    weights[range(5), range(5), 0] = np.nan
    plan = ga.Plan(LINE, CUT, method=method, backend=backend, check_finite=False)
    with in_runs(backend):
        result = plan.power(weights, reduce=reduce, floor_db=-30)
    assert np.isnan(result[:5]).all()
    assert_levels(result[5], steps(power_of(LINE, weights[5], CUT), 1, reduce=reduce))


@pytest.mark.parametrize("method", ["direct", "matmul", "fft"])
@pytest.mark.parametrize(("reduce", "axis"), [("max", 0), ("sum", 0), ("sum", 1)])
def test_threads_lose_nothing_and_give_the_same_sum_every_time(method, reduce, axis):
    weights, cut = noise(31, 45, 12), ga.angles(np.linspace(0, 180, 700))
    options = {"reduce": reduce, "reduce_axis": axis}
    with mock.patch.object(tuning, "CORE_CACHE_BYTES", 32 * KIB):  # many chunks
        first, *others = (
            ga.power_pattern(LINE, weights, cut, method=method, threads=4, **options)
            for _ in range(4)
        )
    field = weights @ np.exp(2j * np.pi * LINE.positions @ cut.vectors.T)
    assert_levels(first, steps(abs(field) ** 2, 1, **options))
    np.testing.assert_array_equal(others, [first] * 3)


@pytest.mark.parametrize("method", ["direct", "fft"])
def test_threads_lose_nothing_when_the_reduced_axis_is_the_geometries(method):
    spacing, cut = 0.3 + 1e-4 * np.arange(2000), ga.angles(np.linspace(0, 180, 700))
    total = ga.power_pattern(
        ga.linear_array(2, spacing), [1, 1], cut, reduce="sum", method=method, threads=4
    )
    assert_levels(total, np.sum(4 * np.cos(np.pi * np.outer(spacing, cut.vectors[:, 2])) ** 2, 0))


def test_a_pattern_that_repeats_is_reduced_on_its_cut(backend):
    weights, sphere = noise(2, 7, 12), ga.angles(np.linspace(0, 180, 61)[:, None], range(0, 360, 9))
    repeated = mock.patch.object(Repeat, "power", autospec=True, side_effect=Repeat.power)
    with in_runs(backend), repeated as spy:
        mean = ga.power_pattern(LINE, weights, sphere, reduce="mean", backend=backend)
    assert spy.called
    assert_levels(mean, power_of(LINE, weights, sphere).mean(axis=1))


def test_a_run_too_long_for_one_launch_is_squared_only_at_the_end(cupy, monkeypatch):
    monkeypatch.setattr(direct, "LONGEST_LAUNCH_S", 1e-12)
    line, weights = ga.linear_array(300), noise(5, 300)
    with in_runs("cupy"):
        total = ga.power_pattern(line, weights, CUT, reduce="sum", method="direct", backend="cupy")
    assert_levels(total, power_of(line, weights, CUT).sum(axis=0))


@pytest.mark.parametrize("reduce", [None, "max", "mean"])
def test_a_sum_split_between_blocks_is_squared_only_at_the_end(simulator, cupy, reduce):
    line, weights, cut = ga.linear_array(520), noise(5, 520), ga.angles(np.linspace(0, 180, 131))
    with in_runs("cupy"), simulator.count() as count:
        result = ga.power_pattern(
            line, weights, cut, reduce=reduce, method="direct", backend="cupy"
        )
    assert count.sites["_kernels.direct:_launch"] == 2
    assert_levels(result, steps(power_of(line, weights, cut), 1, reduce=reduce))


@pytest.mark.parametrize("method", ["direct", "fft"])
def test_the_host_holds_no_block_of_powers(method):
    weights, cut = noise(2000, 12), ga.angles(np.linspace(0, 180, 4000))
    options = {"reduce": "mean", "method": method, "threads": 2}
    ga.power_pattern(LINE, weights, cut, **options)  # compiles
    tracemalloc.start()
    try:
        ga.power_pattern(LINE, weights, cut, **options)
        assert tracemalloc.get_traced_memory()[1] < 2000 * 4000 * 8 / 8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["direct", "fft"])
def test_a_card_holds_no_block_of_powers(simulator, cupy, method):
    plan = ga.Plan(LINE, ga.angles(np.linspace(0, 180, 4000)), method=method, backend="cupy")
    weights = cupy.ones((4000, 12), complex)
    cupy.get_default_memory_pool().free_all_blocks()
    with simulator.count(dry=True) as count:
        plan.power(weights, reduce="max", db=True)
    assert 0 < count.log.peak_bytes < 4000 * 4000 * 8 / 4


def test_a_total_takes_every_row_of_a_piece_that_starts_part_way(backend):
    """A GPU copies the positions as floats, for a few of the 700 groups at a time."""
    lines, broadside = ga.linear_array(19).scaled(np.linspace(1, 1.1, 7)), np.full((100, 1), 90)
    total = ga.power_pattern(
        lines, np.ones((7, 19)) / 19, ga.angles(broadside), paired=True, reduce="sum",
        reduce_axis=0, dtype=np.float32, memory_limit=1 << 16, backend=backend, method="direct",
    )  # fmt: skip
    np.testing.assert_allclose(total, [100] * 7, rtol=1e-5)
