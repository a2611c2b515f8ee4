"""The solvers for large arrays, against dense ones. A small workspace makes a small array large."""

import re
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import gpuarray as ga
from gpuarray import synthesis
from gpuarray.synthesis._large import budget
from tests.support.memory import traced
from tests.support.reference import unit_vectors

MIB = 1 << 20
AIM, AIM_VECTOR = ga.angles(35, 20), unit_vectors(35, 20).astype(float)
SPHERE = ga.sphere(6)
SPOT = (np.hypot(SPHERE.vectors[..., 0] - 0.2, SPHERE.vectors[..., 1]) < 0.4).astype(float)


def scattered(count, width, height=0.0, seed=0):
    return ga.Geometry(np.random.default_rng(seed).uniform(0, [width, width, height], (count, 3)))


def thinned(side, fill, spacing=0.5):
    kept = np.random.default_rng(1).random(side * side) < fill
    return ga.rectangular_array(side, side, spacing).select(kept)


def block(*shape):
    return ga.Geometry(0.55 * np.indices(shape).reshape(3, -1).T)


def lopsided(u):
    return (2 + u[..., 0] + 0.5 * u[..., 1] * u[..., 2]) * np.exp(1j * u[..., 2])


ARRAYS = {
    "even grid": ga.rectangular_array(12, 10),
    "odd grid, moved": ga.rectangular_array(11, 13).translated([3, -20, 7]),
    "one mirror": ga.rectangular_array(12, 11).select(np.arange(132) != 5),
    "hexagon": ga.hexagonal_array(6, 0.6),
    "line": ga.linear_array(121, 0.49),
    "block": block(5, 6, 4),
    "thinned": thinned(13, 0.8),
    "scattered": scattered(125, 7),
    "cloud": scattered(125, 4, 2),
}


@pytest.fixture(params=["factorised", "iterated"])
def solver(request):
    """Leaves the solvers one way to the answer."""
    if request.param == "factorised":
        change = mock.patch.object(budget, "steps_to_try", return_value=0)
    else:
        change = mock.patch.object(budget, "fits", return_value=False)
    with change:
        yield request.param


@pytest.fixture
def factorised():
    with mock.patch.object(budget, "steps_to_try", return_value=0):
        yield


def responses(geometry, vectors):
    return np.exp(2j * np.pi * np.reshape(vectors, (-1, 3)) @ geometry.positions.T)


def sinc_matrix(geometry):
    positions = geometry.positions
    return np.sinc(2 * np.linalg.norm(positions[:, None] - positions, axis=-1))


def integrated_matrix(geometry, element):
    cosines, areas = special.roots_legendre(70)
    vectors = unit_vectors(np.degrees(np.arccos(cosines))[:, None], np.arange(144) * 2.5)
    vectors = vectors.astype(float)
    a = responses(geometry, vectors)
    return a.conj().T * (areas[:, None] * abs(element(vectors)) ** 2).ravel() @ a


def loaded(geometry, matrix, loading):
    """The optimum for a loading, with AF = N, and its sensitivity."""
    (beam,), n = responses(geometry, AIM_VECTOR), geometry.size
    best = np.linalg.solve(matrix / matrix[0, 0] + loading * np.eye(n), beam.conj())
    best *= n / (beam @ best)
    return best, np.mean(abs(best) ** 2)


def fitted(a, field, importance=1.0, damping=0.0):
    root = np.sqrt(np.broadcast_to(importance, len(a)) / np.broadcast_to(importance, len(a)).sum())
    n = a.shape[1]
    rows = np.vstack([root[:, None] * a, np.sqrt(damping) * np.eye(n)])
    return np.linalg.lstsq(rows, np.append(root * field.ravel(), np.zeros(n)))[0]


def assert_close(found, expected, tolerance):
    assert_allclose(found, expected, rtol=0, atol=tolerance * abs(expected).max())


def said(function, *arguments, **options):
    """A call's result, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), [str(each.message) for each in caught]


# The greatest directivity


@pytest.mark.parametrize("name", ARRAYS)
def test_bounded_optima_are_those_of_a_loaded_matrix(name, solver):
    geometry = ARRAYS[name]
    best, bounds = zip(
        *(loaded(geometry, sinc_matrix(geometry), x) for x in (1, 1e-3)), strict=True
    )
    found = synthesis.max_directivity(geometry, AIM, max_sensitivity=[*bounds, 1], memory_limit=MIB)
    assert_close(found, np.array([*best, ga.steer(geometry, AIM)]), 1e-8)


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("bound", [None, 1e12])
def test_free_optima_solve_the_matrix_itself(name, bound, solver):
    geometry = ga.Geometry(1.2 * ARRAYS[name].positions)
    found = synthesis.max_directivity(geometry, AIM, max_sensitivity=bound, memory_limit=MIB)
    assert_close(found, loaded(geometry, sinc_matrix(geometry), 0)[0], 1e-8)


@pytest.mark.parametrize("name", ["even grid", "hexagon", "thinned", "cloud"])
@pytest.mark.parametrize(
    "element",
    [ga.elements.short_dipole([1, 1, 0]), lopsided, lambda u: 3 + u[..., 0]],
    ids=["formula", "complex", "complex with a mirror"],
)
def test_an_element_keeps_only_its_own_symmetries(name, element, solver):
    geometry = ARRAYS[name]
    best, bound = loaded(geometry, integrated_matrix(geometry, element), 0.1)
    options = {"max_sensitivity": bound, "element": element, "memory_limit": MIB}
    assert_close(synthesis.max_directivity(geometry, AIM, **options), best, 1e-7)


@pytest.mark.parametrize("geometry", [ga.rectangular_array(12, 11, 0.6), scattered(120, 7, 2)])
def test_a_free_optimum_may_have_a_complex_matrix(geometry, factorised):
    found = synthesis.max_directivity(geometry, AIM, element=lopsided, memory_limit=MIB)
    assert_close(found, loaded(geometry, integrated_matrix(geometry, lopsided), 0)[0], 1e-7)


@pytest.mark.parametrize("bound", [None, 100, 1e8])
def test_an_optimum_beyond_double_precision_is_approached_as_by_its_modes(bound, factorised):
    panel, verdicts = ga.rectangular_array(24, 24), []
    matrix = sinc_matrix(panel)
    for theta in (0, 40, 60, 75):
        aim = ga.angles(theta, 20)
        (by_modes, expected), (found, messages) = (
            said(synthesis.max_directivity, panel, aim, max_sensitivity=bound, memory_limit=limit)
            for limit in (None, 4 * MIB)
        )
        assert messages == expected
        verdicts.append(len(messages))
        mean, least = (np.vdot(w, matrix @ w).real for w in (found, by_modes))
        assert mean == pytest.approx(least, rel=1e-3 if messages else 1e-5)
    assert verdicts == {None: [0, 0, 1, 1], 100: [0, 0, 0, 0], 1e8: [0, 0, 0, 1]}[bound]


def test_weak_modes_above_the_rounding_get_their_full_weight(factorised):
    panel = ga.rectangular_array(16, 16)
    matrix = sinc_matrix(panel)
    assert 1e7 < np.linalg.cond(matrix) < 1e8
    for bound in (None, 1e12):
        found = synthesis.max_directivity(panel, AIM, max_sensitivity=bound, memory_limit=MIB)
        assert_close(found, loaded(panel, matrix, 0)[0], 2e-7)


def test_a_table_with_a_horizon_serves_an_irregular_array(factorised):
    theta, phi = np.arange(0, 91, 10), np.arange(0, 360, 30)
    field = 2 + np.outer(np.sin(np.radians(theta)), np.cos(np.radians(phi)))
    options = {"element": ga.elements.tabulated(theta, phi, field, zero_outside=True)}
    by_modes, found = (
        synthesis.max_directivity(
            ARRAYS["cloud"], AIM, max_sensitivity=1.5, memory_limit=limit, **options
        )
        for limit in (None, MIB)
    )
    assert_close(found, by_modes, 1e-9)


@pytest.mark.parametrize("steps", [8, 16, 32])
def test_an_iteration_that_stops_short_keeps_to_its_bound(steps):
    panel, bounds = ga.rectangular_array(16, 16, 0.4), np.geomspace(1.1, 10, 9)
    with (
        mock.patch.multiple(budget, MOST_STEPS=steps, fits=lambda *_: False),
        pytest.warns(UserWarning, match="did not converge"),
    ):
        found = synthesis.max_directivity(panel, AIM, max_sensitivity=bounds)
    assert (np.mean(abs(found) ** 2, axis=1) <= bounds * (1 + 1e-12)).all()


def test_an_iteration_that_cannot_converge_still_beats_a_loaded_optimum():
    panel = ga.rectangular_array(12, 12, 0.05)
    with mock.patch.object(budget, "fits", return_value=False):
        found, (message,) = said(synthesis.max_directivity, panel, AIM)
    assert "did not converge" in message
    rival, _ = loaded(panel, matrix := sinc_matrix(panel), 1e-6)
    assert 0 < np.vdot(found, matrix @ found).real < np.vdot(rival, matrix @ rival).real


def test_a_matrix_that_errors_leave_indefinite_is_still_solved(factorised):
    panel = ga.rectangular_array(12, 12, 0.3)

    def rough(separations):
        return np.sinc(2 * np.linalg.norm(separations, axis=0)).round(10)

    with mock.patch("gpuarray.elements._formulas.sinc", rough):
        found, (message,) = said(synthesis.max_directivity, panel, AIM, memory_limit=MIB)
    assert "double precision" in message
    rival, _ = loaded(panel, sinc_matrix(panel), 1e-5)
    mean, most = (np.vdot(w, sinc_matrix(panel) @ w).real for w in (found, rival))
    assert mean < most


def test_directivity_is_batched_over_geometries_directions_and_bounds(solver, backend):
    panels = ga.Geometry(ga.rectangular_array(11, 11).positions * np.reshape([1, 0.8], (2, 1, 1)))
    arguments = panels, ga.angles([[20], [50]], 10)
    options = {"max_sensitivity": [[[1.002]], [[1.005]]], "backend": backend}
    found = synthesis.max_directivity(*arguments, **options, memory_limit=MIB)
    assert found.shape == (2, 2, 2, 121)
    for i, j, k in np.ndindex(2, 2, 2):
        # The optimum is where (G + μI) w is a multiple of b for some μ > 0, on the bound.
        w, bound = found[i, j, k], (1.002, 1.005)[i]
        beam = responses(panels[k], unit_vectors((20, 50)[j], 10).astype(float))[0].conj()
        (_, loading), (miss,), *_ = np.linalg.lstsq(np.c_[beam, -w], sinc_matrix(panels[k]) @ w)
        assert miss < 1e-18
        assert np.vdot(beam, w) == pytest.approx(121)
        assert loading.real > 1e-6
        assert np.mean(abs(w) ** 2) == pytest.approx(bound, rel=1e-9)


def test_a_large_arrays_element_is_checked():
    panel, options = ARRAYS["even grid"], {"max_sensitivity": 2, "memory_limit": MIB}
    with pytest.warns(UserWarning, match="no field at theta_deg=120"):
        synthesis.max_directivity(panel, ga.angles(120), element=ga.elements.cosine(1), **options)
    with pytest.raises(ValueError, match="must radiate somewhere"):
        synthesis.max_directivity(panel, AIM, element=lambda u: 0 * u[..., 0], **options)
    with pytest.raises(ValueError, match="outside the unit circle"):
        synthesis.max_directivity(panel, ga.uv(2, 0), **options)


# Least squares


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.filterwarnings("ignore:the fitted pattern")  # no array can make a random field
def test_fits_solve_the_weighted_problem(name, solver):
    geometry, rng = ARRAYS[name], np.random.default_rng(2)
    field = rng.normal(size=(2, 1, *SPHERE.shape, 2)) @ [1, 1j]
    importance = rng.uniform(-0.2, 1, SPHERE.shape).clip(0)
    options = {"importance": importance, "regularization": [1e-2, 1e-1], "memory_limit": 4 * MIB}
    found = synthesis.least_squares(geometry, SPHERE, field, **options)
    a = responses(geometry, SPHERE.vectors)
    for i, j in np.ndindex(2, 2):
        assert_close(found[i, j], fitted(a, field[i], importance.ravel(), (1e-2, 1e-1)[j]), 1e-9)


@pytest.mark.filterwarnings("ignore:the weights give an rms field")
@pytest.mark.parametrize("dead", [[], [3]], ids=["symmetric", "one dead"])
def test_a_fit_keeps_the_digits_that_the_normal_equations_lose(dead, factorised):
    panel = ga.rectangular_array(12, 12, 0.26).select(np.setdiff1d(range(144), dead))
    a, weights = responses(panel, SPHERE.vectors), np.random.default_rng(3).normal(size=panel.size)
    assert 1e8 < np.linalg.cond(a) < 1e11
    field = (a @ weights).reshape(SPHERE.shape)
    assert_close(synthesis.least_squares(panel, SPHERE, field, memory_limit=MIB), weights, 1e-5)


@pytest.mark.parametrize("name", ["even grid", "odd grid, moved", "thinned"])
@pytest.mark.parametrize("damping", [0, 1e-3])
@pytest.mark.parametrize("count", [60, 900])
@pytest.mark.filterwarnings("ignore:the fitted pattern")
def test_a_cut_leaves_most_weightings_free_and_gets_the_smallest(name, damping, count, solver):
    geometry, cut = ARRAYS[name], ga.angles(np.linspace(0, 180, count)[:, None], [0, 180, 90, 270])
    field = abs(cut.vectors[..., 2]) ** 9
    found = synthesis.least_squares(geometry, cut, field, regularization=damping, memory_limit=MIB)
    assert_close(found, fitted(responses(geometry, cut.vectors), field, damping=damping), 1e-9)


@pytest.mark.parametrize("damping", [0, 1e-2, [0, 1e-2]])
def test_fewer_directions_than_elements_are_all_met(damping, solver):
    panel, rng = ga.rectangular_array(40, 30), np.random.default_rng(4)
    points, field = ga.Directions(rng.normal(size=(12, 3))), rng.normal(size=12)
    found = synthesis.least_squares(
        panel, points, field, regularization=damping, memory_limit=MIB * 1.2
    )
    a = responses(panel, points.vectors)
    for each, row in zip(np.ravel(damping), found.reshape(-1, 1200), strict=True):
        expected = a.conj().T @ np.linalg.solve(a @ a.conj().T + 12 * each * np.eye(12), field)
        assert_close(row, expected, 1e-9)


@pytest.mark.parametrize("kind", ["common", "turned", "conformal"])
@pytest.mark.filterwarnings("ignore:the fitted pattern")
def test_fits_take_a_batch_of_elements(kind, solver, backend):
    positions, rng = ga.rectangular_array(4, 3).positions, np.random.default_rng(5)
    normals = {"common": [0, 0, 1], "turned": [0.3, 0, 1], "conformal": rng.normal(size=(12, 3))}
    normals = np.broadcast_to(normals[kind], (12, 3))
    geometry = ga.Geometry(positions, normals=None if kind == "common" else normals)
    options = {"regularization": 10, "backend": backend, "memory_limit": MIB}
    theta = np.arange(0, 181, 5)
    patterns = ga.elements.tabulated(theta, None, (1.5 + np.cos(np.radians(theta))) ** [[1], [2]])
    found = synthesis.least_squares(geometry, SPHERE, SPOT, element=patterns, **options)
    facing = SPHERE.vectors.reshape(-1, 3) @ normals.T / np.linalg.norm(normals, axis=1)
    off_axis = ga.angles(np.degrees(np.arccos(facing.clip(-1, 1))))
    for row, element in zip(found, patterns(off_axis), strict=True):
        a = responses(geometry, SPHERE.vectors) * element
        assert_close(row, fitted(a, SPOT, damping=10), 1e-9)


@settings(max_examples=15)
@given(seed=st.integers(0, 999), damping=st.sampled_from([0, 1e-8, 1e-2]), fill=st.floats(0.6, 1.3))
@pytest.mark.filterwarnings("ignore:the fitted pattern", "ignore:the weights give")
def test_any_lattice_is_fitted_in_a_batch_of_geometries_and_importances(seed, damping, fill):
    rng = np.random.default_rng(seed)
    sites = np.indices(rng.integers(4, 9, 2)).reshape(2, -1).T
    bases = 0.6 * np.eye(2, 3) + rng.normal(0, 0.05, (2, 2, 3))
    arrays = ga.Geometry(sites[rng.random(len(sites)) < fill] @ bases + rng.normal(size=3))
    field, importance = rng.normal(size=SPHERE.shape), rng.uniform(size=(3, 1, *SPHERE.shape))
    options = {"importance": importance, "regularization": damping, "memory_limit": MIB}
    found = synthesis.least_squares(arrays, SPHERE, field, **options)
    for i, j in np.ndindex(3, 2):
        a = responses(arrays[j], SPHERE.vectors)
        assert_close(found[i, j], fitted(a, field, importance[i].ravel(), damping), 1e-8)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_a_large_fit_gives_the_loss_of_its_beam(scale, solver):
    far, options = ARRAYS["even grid"].translated([4, 0, 0]), {"regularization": 1e-2}
    found, (message,) = said(
        synthesis.least_squares, far, SPHERE, scale * SPOT, **options, memory_limit=MIB
    )
    mean = (responses(far, SPHERE.vectors) @ (found / scale))[SPOT.ravel() > 0].mean()
    assert f"on average {-20 * np.log10(abs(mean)):.1f} dB under" in message


def test_a_large_fit_gives_the_size_of_enormous_weights(factorised):
    panel, element = ga.rectangular_array(12, 12, 0.35), lambda u: 3 + 0 * u[..., 0]
    found, (message,) = said(
        synthesis.least_squares, panel, SPHERE, 5 * SPOT, element=element, memory_limit=MIB
    )
    assert f"rms field {20 * np.log10(3 * np.linalg.norm(found) / 5):.1f} dB above" in message


def test_a_large_fit_refuses_what_it_cannot_make_and_counts_zeros(solver):
    def fit(field, **options):
        options |= {"regularization": 1e-2, "memory_limit": MIB}
        return synthesis.least_squares(ARRAYS["even grid"], SPHERE, field, **options)

    behind = SPHERE.vectors[..., 2] < -0.1
    for importance in (None, behind):
        with pytest.raises(ValueError, match="no part of field"):
            fit(behind, element=ga.elements.cosine(1), importance=importance)
    with pytest.raises(ValueError, match="would be all zero"):
        fit(behind, importance=~behind)
    with pytest.warns(UserWarning, match="in 2 of 3 designs"):
        weights = fit(np.multiply.outer([0, 1, 0], SPOT))
    assert weights.any(axis=-1).tolist() == [False, True, False]


# Both


@pytest.mark.filterwarnings("ignore:the weights give an rms field")
def test_an_iteration_that_stops_short_says_so_and_names_a_workspace_that_serves():
    panel = ga.rectangular_array(20, 20, 0.45).select(np.arange(400) != 3)
    designs = [
        lambda **k: synthesis.max_directivity(panel, AIM, max_sensitivity=1e4, **k),
        lambda **k: synthesis.least_squares(panel, SPHERE, SPOT, regularization=1e-6, **k),
    ]
    for design in designs:
        with mock.patch.object(budget, "MOST_STEPS", 200):
            short, messages = said(design, memory_limit=MIB)
            (message,) = (each for each in messages if "did not converge" in each)
            assert np.mean(abs(short) ** 2) <= 1e4 * (1 + 1e-12)
            limit = float(re.search(r"memory_limit=(\S+)", message)[1])
            assert_close(design(memory_limit=limit), exact := design(), 1e-6)
            with mock.patch("gpuarray._backend.memory.DEFAULT_WORKSPACE", MIB):
                assert_close(design(), exact, 1e-6)  # a default gives way, with no warning


@pytest.mark.filterwarnings("ignore:the greatest directivity of this geometry needs more")
def test_the_default_workspace_gives_way_for_each_geometry_of_a_batch():
    """The second has no symmetry, so it needs more room than the first was given."""
    panel = ga.rectangular_array(30, 30, 0.4).positions
    rough = panel + np.random.default_rng(0).normal(0, 0.01, (900, 3)) * [1, 1, 0]
    with mock.patch("gpuarray._backend.memory.DEFAULT_WORKSPACE", MIB):
        both = synthesis.max_directivity(ga.Geometry([panel, rough]), AIM)
    assert_close(both[1], synthesis.max_directivity(ga.Geometry(rough), AIM), 0.01)


def test_a_cluster_of_eigenvalues_is_no_obstacle():
    """Half a wavelength apart, the modes of a line all radiate alike, and steering is the best."""
    aims = ga.angles(np.linspace(30, 150, 79))
    for size in range(825, 840):
        line = ga.linear_array(size)
        best = synthesis.max_directivity(line, aims, max_sensitivity=2)
        assert_close(best, ga.steer(line, aims), 1e-9)


LARGE_JOBS = {
    "grid": lambda **k: synthesis.max_directivity(ga.rectangular_array(42, 42), ga.angles(0), **k),
    "grid, many beams": lambda **k: synthesis.max_directivity(
        ga.rectangular_array(40, 40), ga.angles(np.arange(40)), max_sensitivity=10, **k
    ),
    "scattered": lambda **k: synthesis.max_directivity(scattered(900, 25), AIM, **k),
    "thinned, no room": lambda **k: synthesis.max_directivity(thinned(60, 0.5), AIM, **k),
    "scattered, no room": lambda **k: synthesis.max_directivity(
        scattered(1500, 15), AIM, max_sensitivity=1.01, **k
    ),
    "fit": lambda **k: synthesis.least_squares(
        ga.rectangular_array(20, 20, 0.6), SPHERE, SPOT, **k
    ),
    "batch": lambda **k: synthesis.max_directivity(
        ga.rectangular_array(10, 12).scaled(np.linspace(1.5, 2, 30)), AIM, **k
    ),
    "fit, batch": lambda **k: synthesis.least_squares(
        ga.rectangular_array(4, 4).scaled(np.linspace(1, 1.2, 30)), SPHERE, 1 + 0 * SPOT, **k
    ),
    "fit, no room": lambda **k: synthesis.least_squares(
        thinned(50, 0.8), SPHERE, SPOT, regularization=0.1, **k
    ),
}


@pytest.mark.parametrize("job", LARGE_JOBS)
def test_large_jobs_stay_within_the_workspace(job):
    options = {"memory_limit": 8 * MIB, "backend": "numpy"}
    LARGE_JOBS[job](**options)  # its imports do not count
    with traced() as memory:
        weights = LARGE_JOBS[job](**options)
    assert memory.peak < 8 * MIB + weights.nbytes


@pytest.mark.parametrize("name", ["thinned", "scattered"])
def test_arguments_on_the_gpu_give_weights_on_the_gpu(name, solver, cupy):
    geometry = ARRAYS[name]
    best, bound = loaded(geometry, sinc_matrix(geometry), 1)
    there, options = ga.to_device(geometry), {"memory_limit": MIB}
    found = synthesis.max_directivity(there, ga.to_device(AIM), max_sensitivity=bound, **options)
    assert_close(found.get(), best, 1e-8)
    with warnings.catch_warnings(action="ignore"):
        found = synthesis.least_squares(
            there, SPHERE, cupy.asarray(SPOT), regularization=1, **options
        )
    assert_close(found.get(), fitted(responses(geometry, SPHERE.vectors), SPOT, damping=1), 1e-9)


def test_rows_iterate_together_and_seldom_wait(simulator):
    panel, counts = thinned(13, 0.8), []
    for fields in (SPOT, np.broadcast_to(SPOT, (5, *SPOT.shape))):
        with mock.patch.object(budget, "fits", return_value=False), simulator.count() as count:
            synthesis.least_squares(panel, SPHERE, fields, regularization=1e-2, backend="cupy")
        counts.append(count)
    assert counts[1].launches < 1.2 * counts[0].launches
    assert 50 * counts[1].waits < counts[1].launches < 4000


@pytest.mark.parametrize("limit", [0, "1 GiB"])
def test_a_bad_memory_limit_is_named(limit):
    with pytest.raises(ValueError, match="memory_limit must be"):
        synthesis.max_directivity(ARRAYS["line"], AIM, memory_limit=limit)
    with pytest.raises(ValueError, match="memory_limit must be"):
        synthesis.least_squares(ARRAYS["line"], SPHERE, SPOT, memory_limit=limit)
