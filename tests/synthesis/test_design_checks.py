"""A taper or a synthesis says so when it misses its level, loses its beam or is only noise."""

import math
import re
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga
from gpuarray import synthesis, tapers

LINE = ga.linear_array(16)
THETA = np.arange(181)


def spoken(call, *arguments, **options):
    """The result, and the first figure in decibels of its one warning, or None."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call(*arguments, **options)
    if not caught:
        return result, None
    (warning,) = caught
    assert warning.filename == __file__
    return result, float(re.search(r"(-?[\d.]+) dB", str(warning.message))[1])


def highest_lobe_db(weights):
    """The second-highest maximum of a dense FFT of a line's or a square grid's weights."""
    size = 1 << 15 if weights.ndim == 1 else 1024
    axes = tuple(range(weights.ndim))
    field = abs(np.fft.fftn(weights.astype(float), (size,) * weights.ndim, axes))
    steps = [np.subtract(step, 1) for step in np.ndindex((3,) * weights.ndim)]
    tops = np.all([field >= np.roll(field, step, axes) for step in steps], axis=0)
    return 20 * np.log10(np.sort(field[tops])[-2] / field.max())


def assert_warns_of_a_miss(said, reached, level):
    if said is None:
        assert level + reached < 1.2
    else:
        assert said == pytest.approx(reached, abs=0.25) and level + reached > 0.99


# Tapers


def test_single_precision_cannot_hold_a_deep_chebyshev_level(backend):
    options = {"dtype": np.float32, "backend": backend}
    assert spoken(tapers.chebyshev, 16, [30, 150, 120], **options)[1] == -148.4
    assert spoken(tapers.chebyshev, 16, 150, backend=backend)[1] is None


@settings(max_examples=15, deadline=None, derandomize=True)
@given(n=st.integers(8, 200), level=st.integers(120, 190))
def test_a_chebyshev_warning_gives_the_level_reached(backend, n, level):
    weights, said = spoken(tapers.chebyshev, n, level, dtype=np.float32, backend=backend)
    assert_warns_of_a_miss(said, highest_lobe_db(weights), level)


@pytest.mark.parametrize("level", [125, 150, 175])
def test_other_tapers_warn_of_rounding_too(backend, level):
    options = {"dtype": np.float32, "backend": backend}
    weights, said = spoken(tapers.planar_chebyshev, 14, level, **options)
    assert_warns_of_a_miss(said, highest_lobe_db(weights.reshape(14, 14)), level)
    assert spoken(tapers.taylor, 400, level, 110)[1] is None
    weights, said = spoken(tapers.taylor, 400, level, 110, dtype=np.float32, backend="numpy")
    assert_warns_of_a_miss(said, highest_lobe_db(weights), level)


@pytest.mark.parametrize(
    ("geometry", "level", "radius"),
    [
        (ga.rectangular_array(10, 10), 25, 2.5),
        (ga.rectangular_array(16, 16), 25, 4),
        (ga.rectangular_array(14, 14, 0.7), 33, 4.9),
        (ga.triangular_array(14, 16, 0.6), 28, 3.9),
        (ga.hexagonal_array(5, 0.5), 22, None),
    ],
)
def test_circular_taylor_checks_every_direction(backend, geometry, level, radius):
    weights, said = spoken(tapers.circular_taylor, geometry, level, radius=radius, backend=backend)
    reached = ga.beam_metrics(geometry, weights, backend="numpy").sll_db
    assert_warns_of_a_miss(said, reached, level)
    assert radius != 2.5 or said == -23.5


def test_circular_taylor_checks_its_cuts_in_parts(monkeypatch):
    monkeypatch.setattr(ga._backend.Backend, "workspace", 100_000)
    grid = ga.rectangular_array(10, 10)
    assert spoken(tapers.circular_taylor, grid, 25, radius=2.5, backend="numpy")[1] == -23.5


@pytest.mark.filterwarnings("ignore:the circular Taylor taper")
def test_an_element_on_the_rim_is_inside_wherever_the_array_stands():
    grid = ga.rectangular_array(21, 21)
    inside = np.hypot(*np.mgrid[-10:11, -10:11]).ravel() <= 10
    for moved in (grid, grid.rotated(30, axis="z").translated([3e5, 1e5 / 3, 0])):
        assert_array_equal(tapers.circular_taylor(moved, 25, radius=5) != 0, inside)


@pytest.mark.parametrize("taper", [tapers.riblet, tapers.end_fire_chebyshev])
def test_a_superdirective_warning_gives_the_noise(taper, backend):
    weights, said = spoken(taper, 55, 60, 0.3, backend=backend)
    field_db = ga.field_db(
        np.exp(0.6j * np.pi * np.outer(np.cos(np.radians(THETA)), range(55))) @ weights
    )
    off_beam = abs(THETA - field_db.argmax()) > 25
    assert field_db[off_beam].max() - field_db.max() == pytest.approx(said, abs=12)
    with pytest.warns(UserWarning, match="a pattern that is only noise"):
        taper(31, 30, 0.1, backend=backend)


def test_a_spacing_rounded_just_under_a_half_is_a_half(backend):
    weights = tapers.riblet(10, 30, np.nextafter(0.5, 0), backend=backend)
    assert_allclose(weights, tapers.chebyshev(10, 30), rtol=1e-13)


@pytest.mark.filterwarnings("ignore:.*needs weights good to")
@pytest.mark.parametrize(
    "call",
    [
        partial(tapers.chebyshev, 2000, [30, 1000], normalize="edge", dtype=np.float32),
        partial(tapers.end_fire_chebyshev, 2000, 900, 0.45, normalize="edge", dtype=np.complex64),
        partial(tapers.separable, np.float32([1, 1e30]), np.float32([1e30])),
    ],
)
def test_weights_that_overflow_are_refused(backend, call):
    with pytest.raises(ValueError, match=r"overflows? (float32|complex64)"):
        call(backend=backend)


def test_binomial_coefficients_are_exact(backend):
    sizes = [1, 2, 56, 57, 200, 1030]
    expected = [[float(math.comb(n - 1, k)) for k in range(1030)] for n in sizes]
    assert_array_equal(tapers.binomial(sizes, normalize="edge", backend=backend), expected)


def test_separable_keeps_the_imaginary_part_of_any_type(backend):
    weights = tapers.separable(np.array([1 + 2j, 3], np.clongdouble), [1, 2], backend=backend)
    assert_array_equal(weights, [1 + 2j, 2 + 4j, 3, 6], strict=True)


@pytest.mark.parametrize("sense", [1, 1 + 2e-16, 1 - 2e-16])
def test_a_line_at_45_degrees_fires_the_same_way_whatever_its_rounding(sense):
    line = ga.Geometry(np.outer(np.arange(4) / 32**0.5, [1, -sense, 0]))
    assert_allclose(ga.end_fire(line), [1, -1j, -1, 1j], atol=1e-14)


# Nulls


def test_nulls_that_use_up_the_weights_are_refused(backend):
    panel, nulls = ga.rectangular_array(8, 8), ga.angles(np.arange(20, 91, 10))
    with pytest.raises(ValueError, match="rounding noise"):
        synthesis.place_nulls(panel, np.ones(64), nulls, backend=backend)


@pytest.mark.parametrize(("last", "is_lost"), [(66, False), (76, True), (80, True)])
def test_nulls_that_cost_the_beam_give_the_loss(backend, last, is_lost):
    line, weights = ga.linear_array(32), tapers.chebyshev(32, 30)
    nulls = ga.angles(np.arange(65, last + 1))
    nulled, said = spoken(synthesis.place_nulls, line, weights, nulls, backend=backend)
    loss = 20 * np.log10(weights.sum() / abs(nulled.sum()))
    assert (loss > 1) == is_lost
    assert said == (round(loss, 1) if is_lost else None)
    assert last != 80 or said == 33.7


@pytest.mark.parametrize("theta", [60, 120, 60 + 1e-13, 60 - 1e-13])
def test_a_null_at_exactly_half_power_is_allowed(backend, theta):
    pair = ga.linear_array(2)
    _, said = spoken(synthesis.place_nulls, pair, [1, 1], ga.angles(theta), backend=backend)
    assert said == 6.0


# Shaped beams


@pytest.mark.parametrize(
    ("theta", "message"), [([87, 93], "all zero. Widen"), (np.radians([60, 120]), "radians")]
)
def test_a_sector_with_no_sample_is_refused(backend, theta, message):
    with pytest.raises(ValueError, match=message):
        synthesis.woodward_lawson(LINE, theta, [1, 1], backend=backend)


def test_a_second_sector_with_no_sample_warns(backend):
    wide, narrow = abs(THETA - 50) < 15, abs(THETA - 120) < 2
    assert spoken(synthesis.woodward_lawson, LINE, THETA, wide, backend=backend)[1] is None
    with pytest.warns(UserWarning, match=r"near theta_deg=1(19|20|21) the pattern is \d\d\.\d dB"):
        synthesis.woodward_lawson(LINE, THETA, wide | narrow, backend=backend)


@given(low=st.integers(0, 140), width=st.integers(30, 40), n=st.integers(8, 40))
def test_a_sector_that_has_samples_is_quiet(low, width, n):
    weights = synthesis.woodward_lawson(ga.linear_array(n), [low, low + width], [1, 1])
    assert abs(weights).max() >= 0.999 / n


def test_a_fit_that_loses_the_beam_gives_the_loss(backend):
    far, cut, sector = LINE.translated([0, 0, 10]), ga.angles(THETA), abs(THETA - 90) < 20
    weights, said = spoken(synthesis.least_squares, far, cut, sector, backend=backend)
    mean = ga.array_factor(far, weights, cut)[sector].mean()
    assert said == round(-20 * np.log10(abs(mean)), 1)
    assert spoken(synthesis.least_squares, LINE, cut, sector, backend=backend)[1] is None


@pytest.mark.parametrize(
    ("line", "theta"), [(LINE, np.arange(60, 121)), (ga.linear_array(32, 0.25), np.arange(181))]
)
def test_a_fit_with_enormous_weights_gives_their_size(backend, line, theta):
    fit = partial(synthesis.least_squares, line, ga.angles(theta), 3 * (abs(theta - 90) < 10))
    weights, said = spoken(fit, backend=backend)
    assert said == round(20 * np.log10(np.linalg.norm(weights) / 3), 1) > 20
    assert spoken(fit, regularization=1e-3, backend=backend)[1] is None


def test_a_field_that_the_array_cannot_make_is_refused(backend):
    options = {"element": ga.elements.cosine(1), "backend": backend}
    with pytest.raises(ValueError, match="no part of field"):
        synthesis.least_squares(LINE, ga.angles(THETA), THETA > 100, **options)


@pytest.mark.parametrize(
    "design",
    [
        partial(synthesis.woodward_lawson, LINE, np.linspace(0, 180, 16)),
        partial(synthesis.least_squares, LINE, ga.angles(np.linspace(40, 140, 16))),
        partial(synthesis.place_nulls, LINE, directions=ga.angles(40)),
        partial(tapers.separable, [1, 2]),
    ],
)
def test_a_design_of_zeros_is_refused_alone_and_counted_in_a_batch(backend, design):
    with pytest.raises(ValueError, match="would be all zero"):
        design(np.zeros(16), backend=backend)
    with pytest.warns(UserWarning, match="in 2 of 3 designs"):
        weights = design(np.outer([0, 1, 0], np.ones(16)), backend=backend)
    assert weights.any(axis=-1).tolist() == [False, True, False]


def test_a_direction_in_which_the_element_is_dark_warns(backend):
    panel, options = ga.rectangular_array(3, 3), {"element": ga.elements.cosine(1)}
    synthesis.max_directivity(panel, ga.angles(85), backend=backend, **options)
    with pytest.warns(UserWarning, match="no field at theta_deg=120"):
        synthesis.max_directivity(panel, ga.angles([0, 120]), backend=backend, **options)


@pytest.mark.parametrize("error", [0, 1e-16, -1e-16, 3e-16])
def test_round_spacings_give_one_answer_whatever_their_rounding(error):
    with pytest.raises(ValueError, match="a grating lobe is as high"):
        synthesis.fewest_elements(30, hpbw_deg=5, spacing=2 / 3 + error, theta_deg=60)
    assert synthesis.lowest_sll_db(5, hpbw_deg=40, spacing=0.5 + error) == -np.inf


# Sizes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tapers.taylor(64, 30, 10**5), "nbar must be at most 1,000, not 100000"),
        (lambda: tapers.bayliss(64, 30, [5, 10**6]), r"nbar\[1\] is 1000000"),
        (lambda: tapers.circular_taylor(LINE, 30, nbar=5000), "nbar must be at most 1,000"),
        (lambda: tapers.uniform(2 * 10**8), "n must be at most 100,000,000 elements"),
        (lambda: tapers.planar_chebyshev(11_000, 30), "at most 10,000 elements along a side"),
        (lambda: tapers.chebyshev(10**12, 30), "n must be at most 100,000,000"),
        (lambda: ga.tolerance(LINE, trials=10**12), "trials must be at most 100,000,000"),
        (lambda: ga.progressive_phase(10**9, 30), "n must be at most 100,000,000"),
    ],
)
def test_absurd_sizes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


NULLS = ga.angles(np.linspace(20, 60, 8) + np.linspace(0, 1, 600)[:, None])


@pytest.mark.parametrize(
    "call",
    [
        partial(tapers.riblet, 20_001, 30, 0.5),
        partial(tapers.chebyshev, 200_000, 80),
        partial(tapers.planar_chebyshev, 130, 100, dtype=np.float32),
        partial(tapers.taylor, 100_000, 40, 30),
        partial(tapers.end_fire_chebyshev, 9, np.linspace(20, 30, 40_000), 0.3),
        partial(synthesis.place_nulls, ga.linear_array(256), np.ones(256), NULLS),
        partial(synthesis.woodward_lawson, ga.linear_array(256), [60, 120], np.ones((1000, 2))),
    ],
)
def test_designs_stay_within_the_workspace(monkeypatch, call):
    workspace = 8 << 20
    monkeypatch.setattr(ga._backend.Backend, "workspace", workspace)
    call(backend="numpy")  # loads what it needs
    tracemalloc.start()
    weights = call(backend="numpy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < weights.nbytes + workspace


def test_long_tapers_made_in_parts_are_right(backend, monkeypatch):
    from scipy.signal.windows import chebwin, taylor

    monkeypatch.setattr(ga._backend.Backend, "workspace", 1 << 20)
    expected = chebwin(5001, 60)
    assert_allclose(tapers.chebyshev(5001, 60, backend=backend), expected, atol=1e-8)
    assert_allclose(tapers.riblet(5001, 60, 0.5, backend=backend), expected, atol=1e-8)
    expected = taylor(5001, 8, 35)
    assert_allclose(tapers.taylor(5001, 35, 8, backend=backend), expected, atol=1e-12)
