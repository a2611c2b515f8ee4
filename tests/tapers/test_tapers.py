"""Dolph's taper, the classic ones, and what all tapers share."""

import math
from fractions import Fraction
from functools import partial

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga
from gpuarray import tapers
from tests.support.reference import PI, cases, chebwin

LINE_TAPERS = {
    "uniform": tapers.uniform,
    "triangular": tapers.triangular,
    "binomial": tapers.binomial,
    "edge": tapers.edge,
    "chebyshev": partial(tapers.chebyshev, sll_db=-12),
    "taylor": partial(tapers.taylor, sll_db=-14, nbar=2),
    "riblet": partial(tapers.riblet, sll_db=-25, spacing=0.5),
}
each_taper = pytest.mark.parametrize("taper", LINE_TAPERS.values(), ids=LINE_TAPERS)


@cases("dolph")
def test_chebyshev_matches_fifty_digit_designs(inputs, expected, backend):
    weights = tapers.chebyshev(inputs["n"], inputs["sidelobe_db"], backend=backend)
    assert_allclose(weights, expected["weights"], rtol=2e-14)


@given(n=st.integers(1, 200), level=st.floats(0.5, 150))
def test_chebyshev_matches_scipy_and_is_exactly_symmetric(n, level, backend):
    weights = tapers.chebyshev(n, -level, backend=backend)
    assert_allclose(weights, chebwin(n, level), rtol=0, atol=1e-11)
    assert_array_equal(weights, weights[::-1])
    assert weights.max() == 1


@pytest.mark.parametrize(("n", "level"), [(10_000, 150), (9_999, 20)])
def test_long_chebyshev_lines_hold_their_side_lobes(n, level, backend):
    weights = tapers.chebyshev(n, level, backend=backend)
    with mpmath.workdps(30):
        z0 = mpmath.cosh(mpmath.acosh(mpmath.mpf(10) ** (level / 20)) / (n - 1))
        lobes = [1, 2, 3, 50, 1234, 4998]
        u = [float(mpmath.acos(mpmath.cospi(mpmath.mpf(k) / (n - 1)) / z0)) for k in lobes]
    field = np.cos(np.outer(np.longdouble(u), n - 1 - 2 * np.arange(n))) @ weights
    assert_allclose(20 * np.log10(abs(field) / weights.sum()), -level, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("n", "level"), [(1001, 60), (10_000, 20), (9_999, 150)])
def test_long_chebyshev_lines_equal_the_transform_of_their_pattern(n, level, backend):
    # In long double, with sin²(acos(z)/2) formed without cancellation.
    u, m = PI * np.arange(-(n // 2), n - n // 2) / n, n - 1
    a = np.arccosh(np.longdouble(10) ** (np.longdouble(level) / 20)) / m
    s = np.sin(u / 2) ** 2 - np.sinh(a / 2) ** 2 * np.cos(u)
    field = np.cos(2 * m * np.arcsin(np.sqrt(s + 0j))).real
    places = np.array([0, 1, 2, 17, n // 7, n // 3, n // 2])
    expected = np.cos(np.outer(m - 2 * places, u)) @ field
    weights = tapers.chebyshev(n, level, backend=backend)
    assert_allclose(weights[places], expected / expected.max(), rtol=0, atol=1e-13)


def test_the_smallest_chebyshev_weights_are_accurate_too(backend):
    n, level = 60, 400
    with mpmath.workdps(60):
        z0 = mpmath.cosh(mpmath.acosh(mpmath.mpf(10) ** (level // 20)) / (n - 1))
        u = [mpmath.pi * m / n for m in range(n)]
        field = [mpmath.chebyt(n - 1, z0 * mpmath.cos(x)) for x in u]
        exact = [mpmath.fdot(field, [mpmath.cos((n - 1 - 2 * k) * x) for x in u]) for k in range(n)]
        expected = [float(w / exact[0]) for w in exact]
    with pytest.warns(UserWarning, match="rounded to float64.*a higher side-lobe level"):
        weights = tapers.chebyshev(n, level, normalize="edge", backend=backend)
    assert_allclose(weights, expected, 1e-13)


def test_chebyshev_is_scaled_by_its_ends_when_they_are_largest(backend):
    half = [1, 0.607120, 0.680839]
    assert_allclose(tapers.chebyshev(6, 10, backend=backend), half + half[::-1], atol=5e-7)


def test_chebyshev_runs_from_the_edge_taper_to_the_binomial(backend):
    weights = tapers.chebyshev(5, [1e-12, 3000], normalize="edge", backend=backend)
    assert_allclose(weights, [[1, 0, 0, 0, 1], [1, 4, 6, 4, 1]], atol=1e-11)
    with pytest.warns(UserWarning, match="rounded to float64"):
        assert np.isfinite(tapers.chebyshev(3000, 3000, normalize="power", backend=backend)).all()


@pytest.mark.parametrize(
    ("n_shape", "level_shape"),
    [((), (4,)), ((3, 1), (4,)), ((3,), (4, 1)), ((5,), (5,)), ((2, 1, 3), (4, 3))],
)
@pytest.mark.parametrize("values_at_once", [8, 1 << 16])
def test_counts_and_levels_broadcast(n_shape, level_shape, values_at_once, backend, monkeypatch):
    monkeypatch.setattr("gpuarray._core.tuning.CORE_CACHE_BYTES", 8 * values_at_once)
    rng = np.random.default_rng(1)
    n, level = rng.integers(1, 20, n_shape), rng.uniform(10, 80, level_shape)
    expected = [np.pad(chebwin(k, s), (0, n.max() - k)) for k, s in np.broadcast(n, level)]
    weights = tapers.chebyshev(n, level, backend=backend)
    assert weights.shape == (*np.broadcast_shapes(n_shape, level_shape), n.max())
    assert weights.flags.c_contiguous
    assert_allclose(weights.reshape(-1, n.max()), expected, rtol=1e-11)


def test_classic_tapers(backend):
    options = {"normalize": "edge", "backend": backend}
    n = [1, 2, 4, 5]
    short = [[1, 0, 0, 0, 0], [1, 1, 0, 0, 0]]
    assert_array_equal(tapers.uniform(n, **options), [*short, [1, 1, 1, 1, 0], [1, 1, 1, 1, 1]])
    assert_array_equal(tapers.triangular(n, **options), [*short, [1, 2, 2, 1, 0], [1, 2, 3, 2, 1]])
    assert_array_equal(tapers.binomial(n, **options), [*short, [1, 3, 3, 1, 0], [1, 4, 6, 4, 1]])
    assert_array_equal(tapers.edge(n, **options), [*short, [1, 0, 0, 1, 0], [1, 0, 0, 0, 1]])
    assert tapers.binomial(40, **options).tolist() == [math.comb(39, k) for k in range(40)]


def test_binomial_is_finite_for_thousands_of_elements(backend):
    n, places = 5000, [0, 1500, 2000, 2400, 2499, 2500]
    weights = tapers.binomial(n, normalize="sum", backend=backend)
    expected = [float(Fraction(math.comb(n - 1, k), 2 ** (n - 1))) for k in places]
    assert_allclose(weights[places], expected, rtol=1e-13)


@pytest.mark.parametrize(("longest", "dtype"), [(1030, np.float64), (132, np.float32)])
def test_binomial_refuses_to_overflow(longest, dtype, backend):
    options = {"normalize": "edge", "dtype": dtype, "backend": backend}
    peak = tapers.binomial(longest, **options).max()
    assert peak == pytest.approx(math.comb(longest - 1, longest // 2), rel=1e-7)
    with pytest.raises(ValueError, match=f"n is {longest + 1}.*normalize='peak'"):
        tapers.binomial(longest + 1, **options)


@each_taper
def test_every_normalisation_scales_the_same_shape(taper, backend):
    n = [1, 2, 11, 14]
    shape = taper(n, backend=backend)
    scales = {
        "peak": abs(shape).max(axis=1),
        "edge": shape[:, 0],
        "sum": shape.sum(axis=1),
        "power": np.linalg.norm(shape, axis=1),
    }
    for normalize, scale in scales.items():
        weights = taper(n, normalize=normalize, backend=backend)
        assert_allclose(weights, shape / scale[:, None], rtol=1e-13)
    for row, count in zip(shape, n, strict=True):
        assert_allclose(row[:count], taper(count, backend=backend), rtol=1e-13)
        assert not row[count:].any()


@each_taper
def test_single_precision_and_empty_batches(taper, backend):
    single = taper(9, dtype=np.float32, backend=backend)
    assert single.dtype == np.float32
    assert_allclose(single, taper(9), rtol=1e-7)
    assert taper([], backend=backend).shape == (0, 0)


def test_no_levels_give_no_tapers(backend):
    assert tapers.chebyshev(8, [], backend=backend).shape == (0, 8)
    assert tapers.taylor(8, np.empty((3, 0)), backend=backend).shape == (3, 0, 8)
    assert tapers.planar_chebyshev(4, [], backend=backend).shape == (0, 16)
    for line in (tapers.taylor, tapers.bayliss):
        assert line(8, 30, np.empty(0, int), backend=backend).shape == (0, 8)


@pytest.mark.filterwarnings("error")
def test_one_element_has_no_side_lobe_to_warn_of(backend):
    assert tapers.taylor(1, np.arange(20, 46), backend=backend).tolist() == [[1.0]] * 26


def test_levels_on_the_gpu_give_tapers_on_the_gpu(cupy):
    levels = cupy.asarray([-20.0, -30.0])
    weights = tapers.chebyshev(8, levels)
    assert isinstance(weights, cupy.ndarray)
    assert_allclose(ga.to_numpy(weights), [chebwin(8, 20), chebwin(8, 30)], rtol=1e-12)
    assert levels.tolist() == [-20, -30]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"n": 0}, ValueError, "n must be a positive whole number, not 0"),
        ({"n": [4, 2.5]}, ValueError, r"n\[1\] is 2.5"),
        ({"n": "8"}, TypeError, "n must be numbers"),
        ({"sll_db": [-30, 0]}, ValueError, r"such as -30, but sll_db\[1\] is 0"),
        ({"sll_db": [-30, np.nan]}, ValueError, r"sll_db\[1\] is nan"),
        ({"sll_db": -1e4}, ValueError, "within 3000 dB"),
        ({"n": [4, 5], "sll_db": [20, 30, 40]}, ValueError, r"n \(2,\) and sll_db \(3,\)"),
        ({"normalize": "max"}, ValueError, "normalize must be one of 'peak'"),
        ({"dtype": complex}, TypeError, "dtype must be np.float64 or np.float32"),
        ({"n": 10**13}, MemoryError, "TiB"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        tapers.chebyshev(**{"n": 8, "sll_db": -30, **arguments})


@pytest.mark.parametrize("normalize", ["peak", "edge", "sum", "power"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_chebyshev_takes_five_launches_at_most(cupy, simulator, normalize, dtype):
    levels = np.linspace(-20, -60, 1000)
    designs = [(64, levels), (65, -30), (np.arange(1, 300)[:, None], levels), (10**6 + 1, [20, 90])]
    compiled = set()
    for n, level in designs:
        with simulator.count(dry=True) as count:
            tapers.chebyshev(n, level, normalize=normalize, dtype=dtype, backend="cupy")
        assert count.launches <= 5, count
        assert count.waits == 1
        compiled |= set(count.compiled)
    assert len(compiled) <= 3


def test_chebyshev_checks_levels_on_the_gpu_within_eight_launches(cupy, simulator):
    levels = cupy.asarray(np.linspace(-20, -60, 150, dtype=np.float32))
    with simulator.count() as count:
        tapers.chebyshev([[64], [131]], levels, normalize="power")
    assert count.launches <= 8, count
    assert count.kernels <= 6, count
    for bad, message in {0: "such as -30", np.nan: "finite", -1e4: "within 3000 dB"}.items():
        with pytest.raises(ValueError, match=rf"{message}.*sll_db\[1\]"):
            tapers.chebyshev(8, cupy.asarray([-30.0, bad]))


@given(
    n=st.lists(st.integers(1, 300), min_size=1, max_size=4),
    level=st.floats(0.5, 150),
    normalize=st.sampled_from(["sum", "power"]),
)
def test_chebyshev_rows_of_any_lengths_are_normalised_and_padded(n, level, normalize, backend):
    rows = [np.pad(chebwin(k, level), (0, max(n) - k)) for k in n]
    expected = [row / np.linalg.norm(row, 1 if normalize == "sum" else 2) for row in rows]
    weights = tapers.chebyshev(n, level, normalize=normalize, backend=backend)
    assert_allclose(weights, expected, rtol=0, atol=1e-11)


COUNTS, LEVELS = np.array([[61], [21], [81]]), np.linspace(20, 24, 500)
BEYOND_THE_CARD = {
    "chebyshev": partial(tapers.chebyshev, COUNTS, LEVELS, normalize="sum"),
    "binomial": partial(tapers.binomial, np.arange(1500) // 15 + 1),
    "taylor": partial(tapers.taylor, 401, LEVELS[::2], 3),
    "end_fire": partial(tapers.end_fire_chebyshev, COUNTS, LEVELS[::2], 0.49),
    "planar": partial(tapers.planar_chebyshev, [[5], [12]], LEVELS),
    "circular": partial(tapers.circular_taylor, ga.rectangular_array(14, 14), LEVELS, 2, radius=1),
    "separable": partial(tapers.separable, np.outer(LEVELS, np.arange(20)), np.arange(12)),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("taper", BEYOND_THE_CARD.values(), ids=BEYOND_THE_CARD)
def test_host_designs_are_split_for_a_card_too_small_for_them(taper, simulator):
    expected, room = taper(backend="numpy"), 600_000
    assert expected.nbytes > room
    with simulator.device_memory(room):
        weights = taper(backend="cupy")
    assert_allclose(weights, expected, rtol=1e-11, atol=1e-13)


def test_a_split_batch_warns_once_of_all_its_shortfalls(simulator):
    levels = np.tile([20, 50], 50)
    with simulator.device_memory(300_000), pytest.warns(UserWarning, match="of 50 designs") as seen:
        tapers.taylor(401, levels, 3, backend="cupy")
    assert len(seen) == 1


def test_one_design_too_long_for_the_card_is_refused(simulator):
    with simulator.device_memory(100_000), pytest.raises(MemoryError, match="backend='numpy'"):
        tapers.chebyshev(50_000, [20, 30], backend="cupy")
