"""Synthesis, against LAPACK's answers, quadrature and the exact analysis of what it designs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special

import gpuarray as ga
from gpuarray import synthesis
from tests.support.reference import chebwin, plain_sum, unit_vectors


def responses(positions, vectors):
    return np.exp(2j * np.pi * np.asarray(vectors, float) @ positions.T)


def dolph_metrics(n, level, spacing, theta):
    line = ga.linear_array(int(np.max(n)), spacing)
    return ga.beam_metrics(line, ga.tapers.chebyshev(n, level) * ga.steer(line, ga.angles(theta)))


@pytest.mark.parametrize("width", ["hpbw_deg", "fnbw_deg"])
def test_the_inverse_problems_recover_a_design_from_its_width(width, backend):
    n, level = np.array([[[16]], [[41]]]), np.array([[15], [42.5]])
    scan = {"spacing": 0.4, "theta_deg": np.array([90, 125, 8, 0])}
    measured = getattr(dolph_metrics(n, level, *scan.values()), width)
    found = synthesis.lowest_sll_db(n, **{width: measured}, **scan, backend=backend)
    assert_allclose(found, np.broadcast_to(-level, found.shape), atol=1e-5)
    for factor, more in [(1 + 1e-7, 0), (1 - 1e-4, 1)]:
        fewest = synthesis.fewest_elements(
            level, **{width: measured * factor}, **scan, backend=backend
        )
        assert fewest.dtype == np.int64
        assert_array_equal(fewest, np.broadcast_to(n + more, fewest.shape))


@given(
    level=st.floats(10, 60), width=st.floats(8, 90), d=st.floats(0.3, 0.49), theta=st.floats(0, 90)
)
def test_the_fewest_elements_do_and_one_fewer_does_not(level, width, d, theta, backend):
    n = synthesis.fewest_elements(
        level, hpbw_deg=width, spacing=d, theta_deg=theta, backend=backend
    )
    m = dolph_metrics([n, n - 1], level, d, theta)
    meets = (m.hpbw_deg <= width + 1e-6) & (m.sll_db <= 1e-6 - level)
    assert meets.tolist() == [True, False]


def test_a_grating_lobes_skirt_can_set_the_answer(backend):
    options = {"hpbw_deg": 20, "spacing": 0.873, "backend": backend}
    assert synthesis.fewest_elements(26.0206, **options) == 10
    level = synthesis.lowest_sll_db(10, **options)
    assert dolph_metrics(10, level, 0.873, 90).sll_db == pytest.approx(level, abs=1e-6)
    assert dolph_metrics(10, level - 0.1, 0.873, 90).sll_db > level


def test_widths_beyond_the_edge_and_binomial_tapers(backend):
    with pytest.warns(UserWarning, match="n=5 is as narrow as hpbw_deg=14.3"):
        levels = synthesis.lowest_sll_db(5, hpbw_deg=[14.3, 23.707, 30.3], backend=backend)
    assert_allclose(levels, [np.nan, -20, -np.inf], atol=0.01)


@pytest.mark.filterwarnings("ignore:the nulls lower the field")
@given(seed=st.integers(0, 99), count=st.integers(1, 6))
def test_nulls_take_the_least_change(seed, count, backend):
    rng = np.random.default_rng(seed)
    panel = ga.rectangular_array(5, 4)
    weights = rng.uniform(0.5, 1, 20) * np.exp(0.2j * rng.normal(size=20))
    theta, phi = rng.uniform(35, 90, count), rng.uniform(0, 360, count)
    placed = synthesis.place_nulls(panel, weights, ga.angles(theta, phi), backend=backend)
    a = responses(panel.positions, unit_vectors(theta, phi))
    assert_allclose(placed, weights - np.linalg.lstsq(a, a @ weights)[0], atol=1e-12)


def test_nulls_are_batched_over_geometry_weights_and_directions(backend):
    line, weights = ga.linear_array(12, [[[0.4]], [[0.5]]]), ga.tapers.chebyshev(12, [[20], [30]])
    theta = np.array([[30, 55], [120, 140], [10, 170]])
    placed = synthesis.place_nulls(line, weights, ga.angles(theta), backend=backend)
    assert placed.shape == (2, 2, 3, 12)
    for i, j, k in np.ndindex(2, 2, 3):
        a = responses(line.positions[i, 0, 0], unit_vectors(theta[k]))
        expected = weights[j, 0] - np.linalg.lstsq(a, a @ weights[j, 0])[0]
        assert_allclose(placed[i, j, k], expected, atol=1e-13)


def test_repeated_and_crowded_nulls_are_deep(backend):
    line = ga.linear_array(16)
    place = lambda nulls: synthesis.place_nulls(line, np.ones(16), nulls, backend=backend)  # noqa: E731
    assert_allclose(place(ga.angles(50, np.arange(20) * 18)), place(ga.angles(50)), atol=1e-14)
    crowd = 50 + 0.01 * np.arange(8)
    placed = place(ga.angles(crowd))
    assert abs(plain_sum(line.positions, placed, unit_vectors(crowd))).max() < 1e-11
    assert abs(placed.sum()) > 8
    assert_array_equal(place(ga.angles([])), np.ones(16))


@pytest.mark.parametrize(
    ("spacing", "theta", "message"),
    [
        (0.5, np.linspace(5, 60, 8), "8 nulls, but 8 elements can place at most 7"),
        (0.5, [30, 94], "theta_deg=94, phi_deg=0, which is on the main beam"),
        (2.0, 60, "on a grating lobe"),
    ],
)
def test_impossible_nulls_are_refused(spacing, theta, message, backend):
    with pytest.raises(ValueError, match=message):
        synthesis.place_nulls(
            ga.linear_array(8, spacing), np.ones(8), ga.angles(theta), backend=backend
        )


def test_a_line_can_place_one_null_fewer_than_its_elements(backend):
    theta = np.degrees(np.arccos([0.5, -0.5, 1]))
    placed = synthesis.place_nulls(
        ga.linear_array(4), [1, 2, 2, 1.5], ga.angles(theta), backend=backend
    )
    assert_allclose(placed, [6.5 / 4] * 4, atol=1e-14)


def test_greatest_directivity_has_its_known_limits(backend):
    line, scan = ga.linear_array(6), ga.angles([90, 40])
    assert_allclose(synthesis.max_directivity(line, scan, backend=backend), ga.steer(line, scan))
    # End-fire directivity tends to N² as the spacing vanishes.
    tiny, axis = ga.linear_array(3, 0.01), ga.angles(0)
    weights = synthesis.max_directivity(tiny, axis, backend=backend)
    assert ga.directivity(tiny, weights, axis) == pytest.approx(9, rel=1e-3)
    assert plain_sum(tiny.positions, weights, [0, 0, 1]) == pytest.approx(3)


@pytest.mark.parametrize(
    "element",
    [None, ga.elements.short_dipole("x"), lambda u: (2 + u[..., 0]) * np.exp(1j * u[..., 2])],
    ids=["isotropic", "dipole", "callable"],
)
def test_greatest_directivity_solves_the_integrated_problem(element, backend):
    positions = np.random.default_rng(5).uniform(-0.6, 0.6, (2, 7, 3))
    weights = synthesis.max_directivity(
        ga.Geometry(positions), ga.angles(50, 20), element=element, backend=backend
    )
    cosines, areas = special.roots_legendre(30)
    vectors = unit_vectors(np.degrees(np.arccos(cosines))[:, None], np.arange(60) * 6).astype(float)
    areas = areas[:, None] * (np.ones(60) if element is None else abs(element(vectors)) ** 2)
    for points, found in zip(positions, weights, strict=True):
        a, beam = responses(points, vectors.reshape(-1, 3)), responses(points, unit_vectors(50, 20))
        best = np.linalg.solve(a.conj().T * areas.ravel() @ a, beam.conj())
        assert_allclose(found, 7 * best / (beam @ best), atol=1e-7)


def test_a_bound_on_sensitivity_is_met_at_the_least_cost(backend):
    line, bounds = ga.linear_array(6, 0.2), np.array([1, 3, 50, 1e12])
    weights = synthesis.max_directivity(
        line, ga.angles(90), max_sensitivity=bounds, backend=backend
    )
    assert_allclose(weights[0], 1, rtol=1e-13)
    assert_allclose(np.mean(abs(weights[:3]) ** 2, axis=1), bounds[:3], rtol=1e-9)
    assert_allclose(weights[3], synthesis.max_directivity(line, ga.angles(90)), rtol=1e-9)
    mutual = np.sinc(0.4 * np.subtract.outer(np.arange(6), np.arange(6)))
    limits = [
        {"type": "eq", "fun": lambda w: w.sum() - 6},
        {"type": "ineq", "fun": lambda w: 18 - w @ w},
    ]
    best = optimize.minimize(lambda w: w @ mutual @ w, np.ones(6), constraints=limits, tol=1e-12)
    assert_allclose(weights[1], best.x, atol=1e-4)


def test_superdirectivity_beyond_double_precision_warns(backend):
    line = ga.linear_array(20, 0.1)
    with pytest.warns(UserWarning, match="max_sensitivity=100"):
        assert np.isfinite(synthesis.max_directivity(line, ga.angles(0), backend=backend)).all()
    bounded = synthesis.max_directivity(line, ga.angles(0), max_sensitivity=100, backend=backend)
    assert ga.directivity(line, bounded) > 2 * ga.directivity(line, ga.end_fire(line))


@pytest.mark.filterwarnings("ignore:near theta_deg=180 the pattern")
@pytest.mark.parametrize("n", [1, 10, 11])
def test_woodward_lawson_passes_through_its_samples(n, backend):
    spacing, theta = np.array([[0.35], [0.5], [0.7]]), np.array([20.0, 60, 100, 180])
    field = np.array([[1, 2, 0.5, 0], [0.2j, 1, -1, 3]])
    line = ga.linear_array(n, spacing).select(np.random.default_rng(6).permutation(n))
    weights = synthesis.woodward_lawson(line, theta, field, backend=backend)
    for i, j in np.ndindex(3, 2):
        cosines = (np.arange(n) - (n - 1) / 2) / (n * spacing[i])
        wanted = np.interp(np.degrees(np.arccos(cosines.clip(-1, 1))), theta, field[j], left=0)
        found = plain_sum(line.positions[i, 0], weights[i, j], np.outer(cosines, [0, 0, 1]))
        assert_allclose(found, wanted * (abs(cosines) <= 1), atol=1e-13)


@pytest.mark.filterwarnings("ignore:the fitted pattern")  # no array can make a random field
@pytest.mark.parametrize("element", [None, ga.elements.cosine(1)], ids=["bare", "conformal"])
def test_least_squares_solves_the_weighted_problem(element, backend):
    rng = np.random.default_rng(7)
    positions, normals = rng.normal(size=(2, 9, 3))
    grid = ga.angles(np.linspace(5, 175, 6)[:, None], np.arange(8) * 45)
    field, importance = rng.normal(size=(3, 1, 6, 8, 2)) @ [1, 1j], rng.uniform(size=(2, 6, 8))
    damping = np.array([0, 0.1])
    weights = synthesis.least_squares(
        ga.Geometry(positions, normals=normals),
        grid,
        field,
        importance=importance,
        regularization=damping,
        element=element,
        backend=backend,
    )
    vectors = grid.vectors.reshape(-1, 3)
    a = responses(positions, vectors)
    if element is not None:
        a *= np.maximum(vectors @ normals.T / np.linalg.norm(normals, axis=1), 0)
    for i, j in np.ndindex(3, 2):
        weighted = a.conj().T * importance[j].ravel() / importance[j].sum()
        best = np.linalg.solve(weighted @ a + damping[j] * np.eye(9), weighted @ field[i].ravel())
        assert_allclose(weights[i, j], best, atol=1e-12)


def test_least_squares_recovers_weights_or_else_takes_the_smallest(backend):
    line, theta = ga.linear_array(8, [0.4, 0.5]), np.linspace(0, 180, 40)
    field = plain_sum(line.positions, chebwin(8, 30), unit_vectors(theta))
    weights = synthesis.least_squares(line, ga.angles(theta), field, backend=backend)
    assert_allclose(weights, [chebwin(8, 30)] * 2, atol=1e-13)
    smallest = synthesis.least_squares(line, ga.angles([60, 60]), [8, 8], backend=backend)
    assert_allclose(smallest, ga.steer(line, ga.angles(60)), atol=1e-13)


def test_arguments_on_the_gpu_give_weights_on_the_gpu(cupy):
    line, beams = ga.linear_array(6), ga.angles([30, 140])
    for design in (
        lambda g: synthesis.place_nulls(g, np.ones(6), beams),
        lambda g: synthesis.max_directivity(g, beams),
        lambda g: synthesis.woodward_lawson(g, [60, 120], [1, 1]),
        lambda g: synthesis.least_squares(g, beams, [1, 0]),
    ):
        weights = design(ga.to_device(line))
        assert isinstance(weights, cupy.ndarray)
        assert_allclose(weights.get(), design(line), atol=1e-13)


def test_empty_batches(backend):
    none, beams, options = ga.linear_array(6, []), ga.angles([30]), {"backend": backend}
    assert synthesis.place_nulls(none, np.ones(6), beams, **options).shape == (0, 6)
    assert synthesis.max_directivity(none, beams, **options).shape == (0, 6)
    assert synthesis.woodward_lawson(none, [0, 90], [1, 1], **options).shape == (0, 6)
    assert synthesis.least_squares(none, beams, [1], **options).shape == (0, 6)
    assert synthesis.lowest_sll_db([], hpbw_deg=5, **options).shape == (0,)
    assert synthesis.fewest_elements([], hpbw_deg=5, **options).shape == (0,)


LINE, CUT = ga.linear_array(4), ga.angles([10, 20])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: synthesis.fewest_elements(30), "exactly one of hpbw_deg and fnbw_deg"),
        (lambda: synthesis.fewest_elements(30, hpbw_deg=0), "hpbw_deg must be between 0 and 180"),
        (lambda: synthesis.fewest_elements(30, hpbw_deg=1e-20), "hpbw_deg must be wider"),
        (lambda: synthesis.lowest_sll_db(9, fnbw_deg=40, theta_deg=0), "spacing must be under 0.5"),
        (lambda: synthesis.place_nulls(LINE, np.ones(4), [30]), "directions must be a Directions"),
        (lambda: synthesis.place_nulls(LINE, np.ones(4), ga.uv(2, 0)), "outside the unit circle"),
        (lambda: synthesis.max_directivity(LINE, CUT, max_sensitivity=0.5), "at least 1"),
        (lambda: synthesis.woodward_lawson(LINE, [90, 60], [1, 1]), "theta_deg must be ascending"),
        (lambda: synthesis.woodward_lawson(LINE, [-30, 30], [1, 1]), "from 0 to 180"),
        (lambda: synthesis.woodward_lawson(LINE.select([0, 1, 3]), [0, 9], [1, 1]), "equally sp"),
        (lambda: synthesis.least_squares(LINE, CUT, [1, 2, 3]), r"ends in \(2,\), not \(3,\)"),
        (
            lambda: synthesis.least_squares(LINE, CUT, [1, 2], importance=[0, 0]),
            "importance is zero in every direction",
        ),
        (lambda: synthesis.least_squares(LINE, CUT, [1, 2], regularization=-1), "regularization"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_nulls_do_not_depend_on_the_scale_of_the_weights(backend, scale):
    line, weights = ga.linear_array(8), np.full(8, scale)
    row = responses(line.positions, unit_vectors(50, 0))
    placed = synthesis.place_nulls(line, weights, ga.angles(50), backend=backend)
    assert_allclose(placed / scale, 1 - row.conj() * row.sum() / 8, rtol=1e-12)
    with pytest.raises(ValueError, match="main beam"):
        synthesis.place_nulls(line, weights, ga.angles(90), backend=backend)


def test_a_reversed_axis_of_length_one_changes_nothing(cupy):
    lines, nulls = ga.linear_array(8, [0.4, 0.45, 0.5]), ga.angles([30, 50])
    expected = synthesis.place_nulls(lines, np.ones((1, 1, 8)), nulls, backend="numpy")
    weights = synthesis.place_nulls(lines, cupy.ones((1, 1, 8), complex)[::-1], nulls)
    np.testing.assert_allclose(weights.get(), expected, atol=1e-12, strict=True)
