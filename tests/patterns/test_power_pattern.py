"""`power_pattern` and `Plan.power`, against a plain sum and NumPy's own steps."""

import math
import pickle
import subprocess
import sys
import tracemalloc

import hypothesis.strategies as st
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings

import gpuarray as ga
from tests.engine.test_methods import CASES, PRECISIONS, PROBLEMS, noise
from tests.support.reference import allowed_error, plain_sum

KIB = 1 << 10
LINE, CUT = ga.linear_array(12), ga.angles(np.linspace(0, 180, 91))


def power_of(geometry, weights, directions):
    return abs(plain_sum(geometry.positions, weights, np.nan_to_num(directions.vectors))) ** 2


def power_of_element(element, directions):
    return abs(ga.pattern(ga.Geometry([[0, 0, 0]]), [1], directions, element=element)) ** 2


def tables(*batch):
    """A batch of elements, each with its own complex pattern."""
    theta, phi = np.arange(0, 181, 15), np.arange(0, 360, 60)
    values = 2 + np.cos(np.radians(theta))[:, None] * noise(*batch, 1, 1) + 0 * phi
    return ga.elements.tabulated(theta, phi, values)


def steps(power, axes, db=False, normalize=False, floor_db=None, reduce=None, reduce_axis=-1):
    """The contract's steps, on powers whose last `axes` axes are the directions."""
    if normalize:
        power = power / np.nanmax(power, axis=tuple(range(-axes, 0)), keepdims=True)
    if reduce:
        power = getattr(np, reduce)(power, axis=reduce_axis % (power.ndim - axes))
    if floor_db is not None:
        power = np.maximum(power, 10 ** (floor_db / 10))
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power) if db else power


def assert_levels(result, expected, db=False, tolerance=1e-11):
    assert result.shape == expected.shape
    result, expected = (10 ** (x / 10) if db else x for x in (result, expected))
    np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance * np.nanmax(expected))


@CASES
@PRECISIONS
def test_every_method_keeps_the_error_bound(backend, name, method, dtype):
    geometry, directions, _ = PROBLEMS[name]
    weights = noise(5, *geometry.batch_shape, geometry.size)
    plan = ga.Plan(geometry, directions, method=method, backend=backend, dtype=dtype)
    field = np.sqrt(power_of(geometry, weights, directions))
    allowed = allowed_error(geometry.positions, weights, dtype)
    allowed = allowed.reshape(allowed.shape + (1,) * len(directions.shape))
    power, level = plan.power(weights), plan.power(weights, db=True)
    assert power.dtype == level.dtype == np.finfo(dtype).dtype
    for size in (np.sqrt(power), 10 ** (level.astype(float) / 20)):
        assert (abs(size - field) <= allowed)[..., directions.visible].all()


@settings(max_examples=60)
@given(data=st.data())
def test_any_options_on_any_batch_in_any_blocks(backend, data):
    def draw(*options):
        return data.draw(st.sampled_from(options))

    batch = tuple(data.draw(st.lists(st.integers(1, 4), min_size=1, max_size=3)))
    spacings, elements = (tuple(draw(1, length) for length in batch) for _ in range(2))
    spacing = 0.3 + 0.07 * np.arange(math.prod(spacings)).reshape(spacings)
    geometry = draw(ga.linear_array(5, spacing), ga.rectangular_array(3, 2).scaled(2 * spacing))
    directions = draw(
        ga.angles(np.linspace(3, 177, 70), 10),
        ga.angles(np.linspace(3, 80, 6)[:, None], np.arange(0, 360, 50)),
        ga.uv_grid(np.linspace(-0.9, 0.9, 7), np.linspace(-0.8, 0.7, 5)),
    )
    weights = noise(*batch, geometry.size)
    power, element = power_of(geometry, weights, directions), None
    if draw(False, True):
        element = tables(*elements)
        power = power * power_of_element(element, directions)
    elif geometry.positions[..., 2].any():
        power = np.where(directions.visible, power, np.nan)
    options = {
        "db": draw(False, True),
        "normalize": draw(False, True),
        "floor_db": draw(None, -7.5),
        "reduce": draw(None, "max", "mean", "sum"),
        "reduce_axis": data.draw(st.integers(-len(batch), len(batch) - 1)),
    }
    result = ga.power_pattern(
        geometry, weights, directions, element=element, backend=backend,
        method=draw("auto", "direct", "matmul"), memory_limit=draw(None, 40 * KIB, 6 * KIB),
        **options,
    )  # fmt: skip
    assert_levels(result, steps(power, len(directions.shape), **options), options["db"])


@pytest.mark.parametrize("method", ["fft", "direct", "matmul"])
def test_each_group_keeps_its_own_element_in_a_large_batch(backend, method):
    rows, count = (700, 181) if backend == "numpy" else (11, 140)
    weights, cut, element = noise(3, rows, 12), ga.angles(np.linspace(0, 89, count)), tables(3, 1)
    power = ga.power_pattern(LINE, weights, cut, element=element, method=method, backend=backend)
    assert_levels(power, power_of(LINE, weights, cut) * power_of_element(element, cut))


def test_elements_that_face_different_ways_add_as_fields(backend):
    ring = ga.circular_array(6, radius=0.8)
    normals = ring.positions / 0.8
    weights, cut = noise(2, 6), ga.angles(90, np.arange(0, 360, 7))
    gains = np.maximum(cut.vectors @ normals.T, 0)
    field = weights @ (gains * np.exp(2j * np.pi * cut.vectors @ ring.positions.T)).T
    power = ga.power_pattern(
        ga.Geometry(ring.positions, normals=normals), weights, cut,
        element=lambda u: u[..., 2].clip(0, None), backend=backend,
    )  # fmt: skip
    assert_levels(power, abs(field) ** 2)


@pytest.mark.parametrize("rows", [(), (4, 1)])
@pytest.mark.parametrize("reduce", [None, "sum"])
def test_paired_directions_are_a_part_of_the_batch(backend, rows, reduce):
    weights = noise(*rows, 12)
    power = power_of(LINE, weights, CUT).reshape(*rows[:1], CUT.size)
    result = ga.power_pattern(LINE, weights, CUT, paired=True, reduce=reduce, backend=backend)
    assert_levels(result, steps(power, 0, reduce=reduce))


@pytest.mark.parametrize("method", ["direct", "matmul"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_decibels_are_good_to_rounding_over_the_whole_range(backend, method, dtype):
    limits, one = np.finfo(dtype), ga.Geometry([[0, 0, 0]])
    sizes = np.geomspace(100 * float(limits.tiny), float(limits.max) / 100, 150)
    sizes = np.concatenate([sizes, np.linspace(0.5, 2, 150)])
    weights = (sizes * np.exp(1j * np.arange(300))).astype(np.result_type(dtype, np.complex64))
    cut = ga.angles(np.linspace(0, 180, 400 if backend == "numpy" else 2))
    level = ga.power_pattern(
        one, weights[:, None], cut, db=True, dtype=dtype, method=method, backend=backend
    )
    exact = [float(20 * mpmath.log10(abs(mpmath.mpc(complex(w))))) for w in weights]
    np.testing.assert_allclose(level[:, -1], exact, rtol=3 * limits.eps, atol=30 * limits.eps)


@pytest.mark.parametrize("reduce", [None, "mean"])
@pytest.mark.parametrize("db", [False, True])
def test_a_normalised_pattern_is_the_same_at_any_scale_of_weights(backend, reduce, db):
    weights, options = noise(3, 12), {"normalize": True, "reduce": reduce, "db": db}
    scaled = weights * [[1e-200], [1], [1e200]]
    result = ga.power_pattern(LINE, scaled, CUT, backend=backend, **options)
    assert_levels(result, steps(power_of(LINE, weights, CUT), 1, **options), db)


@pytest.mark.parametrize("method", ["direct", "matmul", "fft"])
def test_no_field_is_minus_infinity_and_nan_passes_the_floor(backend, method):
    weights = np.array([[0.0] * 12, [np.nan] * 12, [1.0] * 12])
    plan = ga.Plan(LINE, CUT, method=method, backend=backend, check_finite=False)
    for normalize in (False, True):
        assert (plan.power(weights, normalize=normalize)[0] == 0).all()
        assert (plan.power(weights, db=True, normalize=normalize)[0] == -np.inf).all()
        floored = plan.power(weights, db=True, normalize=normalize, floor_db=-30)
        assert (floored[0] == -30).all()
        assert np.isnan(floored[1]).all()
    assert floored[2].max() == 0
    assert np.isnan(plan.power(weights, reduce="max")).all()


def test_a_long_mean_in_single_precision_does_not_drift(backend):
    rows = 1_000_000 if backend == "numpy" else 20_000
    mean = ga.power_pattern(
        ga.Geometry([[0, 0, 0]]), np.full((rows, 1), 1.1), ga.angles([0, 90]), reduce="mean",
        dtype=np.float32, method="matmul", backend=backend,
    )  # fmt: skip
    np.testing.assert_allclose(mean, 1.21, rtol=3e-7)


def test_empty_batches_and_single_directions(backend):
    none = np.empty((2, 0, 12))
    assert ga.power_pattern(LINE, none, CUT, backend=backend).shape == (2, 0, 91)
    total = ga.power_pattern(LINE, none, CUT, reduce="sum", db=True, backend=backend)
    np.testing.assert_array_equal(total, np.full((2, 91), -np.inf))
    peak = ga.power_pattern(LINE, np.ones(12), ga.angles(90), backend=backend)
    assert isinstance(peak, np.float64)
    assert peak == pytest.approx(144)


def test_out_is_filled_and_a_plan_pickles(backend):
    weights, out = noise(4, 12), np.empty((91, 4)).T
    plan = pickle.loads(pickle.dumps(ga.Plan(LINE, CUT, backend=backend)))
    assert plan.power(weights, out=out, normalize=True) is out
    assert_levels(out, steps(power_of(LINE, weights, CUT), 1, normalize=True))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"reduce": "min"}, ValueError, "reduce must be one of"),
        ({"reduce": "max", "reduce_axis": 2}, ValueError, r"axis of the batch \(3, 0\)"),
        ({"reduce": "max", "reduce_axis": (0, 1)}, TypeError, "one whole number"),
        ({"reduce": "mean"}, ValueError, "at least one pattern"),
        ({"floor_db": np.nan}, ValueError, "floor_db must be finite"),
        ({"floor_db": [-40, -50]}, ValueError, "floor_db must be one number"),
        ({"db": -40}, TypeError, "db must be True or False"),
        ({"floor_db": True}, TypeError, "floor_db must be a level"),
        ({"floor_db": 4000}, ValueError, "floor_db is in decibels even without db=True"),
        ({"normalize": "no"}, TypeError, "normalize must be True or False"),
        ({"normalize": True, "paired": True}, ValueError, "whole patterns"),
        ({"dtype": np.float16}, TypeError, "np.float64 or np.float32"),
        ({"out": np.empty((3, 0, 91), complex)}, TypeError, "type float64"),
    ],
)
def test_bad_options_are_refused_by_name(options, error, words):
    with pytest.raises(error, match=words):
        ga.power_pattern(LINE, np.ones((3, 0, 12)), CUT, **options)


def test_one_pattern_has_no_axis_to_reduce():
    with pytest.raises(ValueError, match="there is one pattern"):
        ga.power_pattern(LINE, np.ones(12), CUT, reduce="max")


@pytest.mark.parametrize(
    "options", [{"db": True}, {"normalize": True, "reduce": "mean", "db": True, "floor_db": -9}]
)
def test_dask_weights_give_a_lazy_result(options):
    da = pytest.importorskip("dask.array")
    weights = noise(3, 8, 12)
    lazy = ga.power_pattern(LINE, da.from_array(weights, (2, 3, 12)), CUT, **options)
    assert isinstance(lazy, da.Array)
    assert_levels(lazy.compute(), steps(power_of(LINE, weights, CUT), 1, **options), db=True)


@pytest.mark.parametrize(
    ("options", "batch"),
    [({}, (3, 0)), ({"reduce": "max", "reduce_axis": 0}, (0,)), ({"reduce": "sum"}, (3,))],
)
def test_an_empty_dask_batch_keeps_its_shape(options, batch):
    da = pytest.importorskip("dask.array")
    lazy = ga.power_pattern(LINE, da.ones((3, 0, 12), chunks=2), ga.sphere(0.25), **options)
    np.testing.assert_array_equal(lazy.compute(), np.zeros((*batch, 721, 1441)), strict=True)


def test_a_floor_above_a_normalised_peak_gets_a_warning():
    with pytest.warns(UserWarning, match="pass -40"):
        ga.power_pattern(LINE, np.ones(12), CUT, db=True, normalize=True, floor_db=40)


@pytest.mark.parametrize("method", ["direct", "matmul", "fft"])
@pytest.mark.parametrize("reduce", [None, "max"])
def test_the_host_never_holds_the_complex_result(method, reduce):
    weights, cut, limit = noise(2000, 12), ga.angles(np.linspace(0, 180, 1000)), 4 << 20
    options = {"db": True, "reduce": reduce, "method": method, "memory_limit": limit}
    ga.power_pattern(LINE, weights, cut, **options)  # compiles
    tracemalloc.start()
    try:
        result = ga.power_pattern(LINE, weights, cut, **options)
        assert tracemalloc.get_traced_memory()[1] <= result.nbytes + limit
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("method", ["direct", "matmul", "fft"])
@pytest.mark.parametrize("reduce", [None, "sum"])
def test_a_small_card_streams_back_only_the_real_result(simulator, method, reduce):
    weights, cut = noise(128, 12), ga.angles(np.linspace(0, 180, 500))
    options = {"normalize": True, "reduce": reduce}
    with simulator.device_memory(400 * KIB), simulator.record() as log:
        power = ga.power_pattern(LINE, weights, cut, method=method, backend="cupy", **options)
    assert_levels(power, steps(power_of(LINE, weights, cut), 1, **options))
    sent = sum(t.size for t in log.transfers if t.direction == "to_host" and t.pinned)
    assert sent == power.nbytes
    assert log.failed_allocations == []


def test_a_small_job_does_not_load_numba():
    script = (
        "import sys, gpuarray as ga\n"
        "ga.power_pattern(ga.linear_array(8), [[1] * 8] * 3, ga.angles(range(181)), db=True,"
        " normalize=True, reduce='max')\n"
        "assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("method", ["direct", "fft"])
def test_decibels_take_no_more_launches_than_the_field(simulator, cupy, method):
    plan = ga.Plan(LINE, CUT, method=method, backend="cupy", check_finite=False)
    weights = cupy.asarray(noise(9, 12))
    plan(weights)
    with simulator.count() as field:
        plan(weights)
    with simulator.count() as power:
        plan.power(weights, db=True, floor_db=-60)
    with simulator.count() as reduced:
        plan.power(weights, db=True, normalize=True, reduce="mean", floor_db=-60)
    assert 0 < power.launches == field.launches
    assert reduced.launches <= field.launches + 12, reduced
    assert power.waits == reduced.waits == 0


def test_a_sum_that_takes_several_launches_is_squared_only_at_the_end(cupy):
    cloud = ga.Geometry(noise(3, 900, 3).real)
    weights, few = noise(3, 900), ga.angles([10, 70, 100], 20)
    power = ga.power_pattern(
        cloud, weights, few, dtype=np.float32, method="direct", backend="cupy",
        memory_limit=100 * KIB,
    )  # fmt: skip
    assert_levels(power, power_of(cloud, weights, few), tolerance=1e-4)
