"""`array_factor`, `pattern`, `phasors` and `Plan` as a user meets them."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes

import gpuarray as ga
from tests.engine.test_methods import noise, scatter
from tests.support import reference
from tests.support.reference import plain_sum, unit_vectors

seeds = st.integers(0, 1000)
CUT = ga.angles(np.linspace(0, 180, 7), 25)


def close(actual, expected, atol=2e-11):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=atol, strict=True)


@reference.cases("array_factor")
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_reference_values(backend, inputs, expected, method):
    geometry, weights = (
        ga.Geometry(reference.case_positions(inputs)),
        reference.case_weights(inputs),
    )
    directions = ga.angles(*np.transpose(inputs["directions_deg"]))
    field = ga.array_factor(geometry, weights, directions, method=method, backend=backend)
    close(field, np.array(expected["af"]) @ [1, 1j], atol=1e-12 * abs(weights).sum())


@given(seed=seeds, size=st.integers(1, 40))
def test_it_is_linear_in_the_weights(backend, seed, size):
    plan = ga.Plan(ga.Geometry(3 * scatter(size, 3, seed=seed)), CUT, backend=backend)
    a, b = noise(2, size, seed=seed)
    close(plan(2j * a - b), 2j * plan(a) - plan(b))


@given(seed=seeds, method=st.sampled_from(["direct", "fft", "gridded"]))
def test_translation_only_turns_the_phase(backend, seed, method):
    line, weights, offset = ga.linear_array(9), noise(9, seed=seed), 20 * scatter(3, seed=seed)
    moved = ga.array_factor(line.translated(offset), weights, CUT, method=method, backend=backend)
    close(
        moved,
        plain_sum(line.positions, weights, CUT.vectors) * np.exp(2j * np.pi * CUT.vectors @ offset),
    )


@given(seed=seeds, angle=st.floats(-180, 180))
def test_the_pattern_turns_with_the_array(backend, seed, angle):
    from scipy.spatial.transform import Rotation

    axis, weights = ga.Directions(scatter(3, seed=seed)).vectors, noise(12, seed=seed)
    panel, element = ga.rectangular_array(3, 4), ga.elements.short_dipole("x")
    turned = ga.Directions(
        Rotation.from_rotvec(angle * axis, degrees=True).apply(CUT.vectors.copy())
    )
    field = ga.pattern(
        panel.rotated(angle, axis=axis), weights, turned, element=element, backend=backend
    )
    sine = np.hypot(*CUT.vectors.T[1:])
    close(field, sine * plain_sum(panel.positions, weights, CUT.vectors))


@given(
    shapes=mutually_broadcastable_shapes(num_shapes=2, max_dims=3, min_side=0, max_side=3),
    limit=st.sampled_from([None, 3000]),
)
def test_batches_broadcast_and_equal_their_rows(backend, shapes, limit):
    (of_geometry, of_weights), batch = shapes
    positions, weights = scatter(*of_geometry, 5, 3), noise(*of_weights, 5)
    geometry, options = ga.Geometry(positions), {"backend": backend, "memory_limit": limit}
    expected = plain_sum(positions, weights, CUT.vectors)
    close(ga.array_factor(geometry, weights, CUT, **options), expected)
    close(ga.phasors(geometry, weights, CUT, **options).sum(axis=-1), expected)
    matrix = ga.steering_matrix(geometry, CUT, **options)
    assert matrix.shape == (*of_geometry, 7, 5)
    field = noise(*of_weights, 7)
    back = ga.Plan(geometry, CUT, **options).adjoint(field)
    assert back.shape == (*batch, 5)
    close(back, (field[..., None, :] @ matrix.conj())[..., 0, :])


@given(shapes=mutually_broadcastable_shapes(num_shapes=3, max_dims=2, max_side=3))
def test_paired_reads_each_beam_in_its_own_direction(backend, shapes):
    (of_geometry, of_weights, of_directions), _ = shapes
    positions, weights = scatter(*of_geometry, 20, 3), noise(*of_weights, 20)
    theta = 90 * scatter(*of_directions)
    turns = (positions * unit_vectors(theta, 10)[..., None, :]).sum(axis=-1).astype(float)
    for method in ("auto", "direct"):
        field = ga.array_factor(
            ga.Geometry(positions),
            weights,
            ga.angles(theta, 10),
            paired=True,
            method=method,
            backend=backend,
        )
        close(field, (weights * np.exp(2j * np.pi * turns)).sum(axis=-1))


@pytest.mark.parametrize("method", ["auto", "direct", "matmul", "separable", "fft", "gridded"])
@pytest.mark.parametrize("limit", [600_000, 2_000_000])
def test_chunk_size_changes_nothing(backend, method, limit):
    panel, weights = ga.rectangular_array(4, 3, [0.4, 0.6]), noise(13, 1, 12)
    grid = ga.uv_grid(np.linspace(-1, 1, 91), np.linspace(-1, 1, 85))
    plan = ga.Plan(panel, grid, method=method, backend=backend, memory_limit=limit, threads=16)
    vectors = np.nan_to_num(grid.vectors)
    matrix = np.exp(2j * np.pi * panel.positions @ vectors.reshape(-1, 3).T)
    close(plan(weights[:3]), (weights[:3, :, None] @ matrix).reshape(3, 2, 91, 85))
    assert 0 < plan.workspace_bytes <= limit
    field = noise(91, 85)
    close(plan.adjoint(field), matrix.conj() @ field.ravel(), atol=1e-8)


@pytest.mark.parametrize("method", ["direct", "matmul", "fft", "gridded"])
def test_the_workspace_limit_holds(method):
    import tracemalloc

    line, weights, limit = ga.linear_array(300), scatter(2000, 300), 2 << 20
    directions, out = ga.angles(np.linspace(0, 180, 500)), np.empty((2000, 500), complex)
    ga.array_factor(line, weights, directions, method=method, memory_limit=limit, out=out)
    tracemalloc.start()
    ga.array_factor(line, weights, directions, method=method, memory_limit=limit, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= limit


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("limit", [None, 4000])
def test_a_line_on_a_sphere_is_one_cut_repeated(backend, transposed, limit):
    theta, phi = np.meshgrid(
        np.linspace(0, 180, 19), np.linspace(0, 360, 13), indexing="xy" if transposed else "ij"
    )
    line, weights = ga.linear_array(6, [0.3, 0.8]), noise(3, 1, 6)
    plan = ga.Plan(line, ga.angles(theta, phi), backend=backend, memory_limit=limit)
    close(plan(weights), plain_sum(line.positions, weights, unit_vectors(theta, phi)))
    field = noise(3, 2, *theta.shape)
    assert np.vdot(plan(weights), field) == pytest.approx(
        np.vdot(weights, plan.adjoint(field).sum(1))
    )


@pytest.mark.parametrize("limit", [None, 20_000])
def test_each_element_of_a_ring_faces_its_own_way(backend, limit):
    ring, weights = ga.circular_array(9, [0.8, 1.3], outward=True), noise(3, 1, 9)
    directions, element = ga.az_el(np.arange(0, 360, 7), 20), ga.elements.cosine(1.5)
    gains = np.maximum(ring.normals @ directions.vectors.T, 0) ** 1.5
    matrix = gains * np.exp(2j * np.pi * ring.positions @ directions.vectors.T)
    options = {"element": element, "backend": backend, "memory_limit": limit}
    close(
        ga.pattern(ring, weights, directions, **options),
        (weights[..., None, :] @ matrix)[..., 0, :],
    )
    field = noise(52)
    close(ga.Plan(ring, directions, **options).adjoint(field), matrix.conj() @ field)


@pytest.mark.parametrize("spacing", [0.5, [0.4, 0.5], [[0.3], [0.4], [0.5]]])
def test_an_element_batch_broadcasts_too(backend, spacing):
    levels = np.array([2.0, 3j])
    element = ga.elements.tabulated(np.linspace(0, 180, 7), None, levels[:, None] * np.ones(7))
    line, weights = ga.linear_array(4, spacing), noise(5, 1, 1, 4)
    expected = levels[:, None] * plain_sum(line.positions, weights, CUT.vectors)
    close(ga.pattern(line, weights, CUT, element=element, backend=backend), expected)
    plan, field = ga.Plan(line, CUT, element=element, backend=backend), noise(*expected.shape)
    close(plan(weights), expected)
    assert np.vdot(expected, field) == pytest.approx((weights.conj() * plan.adjoint(field)).sum())


def test_only_a_plane_in_x_y_is_evaluated_outside_the_unit_circle(backend):
    positions = np.array([[[0, 0, 0], [0.5, 0, z]] for z in (0, 0.1)])
    geometry, directions = ga.Geometry(positions), ga.uv([0.6, 2.0], 0)
    field = ga.array_factor(geometry, [1, 1], directions, backend=backend)
    assert field[0, 1] == pytest.approx(2)
    assert np.isnan(field).tolist() == [[False, False], [False, True]]
    tensor = ga.steering_matrix(geometry, directions, backend=backend)
    assert np.isnan(tensor).all(axis=-1).tolist() == [[False, False], [False, True]]
    plan = ga.Plan(geometry[0], directions, element=ga.elements.isotropic(), backend=backend)
    assert np.isnan(plan([1, 1])).tolist() == [False, True]
    close(plan.adjoint([1, np.nan]), np.exp([0, -0.6j * np.pi]))


def test_out_is_filled_whatever_its_strides_and_inputs_stay(backend):
    line, weights = ga.linear_array(7), noise(3, 7)
    expected, before = plain_sum(line.positions, weights, CUT.vectors), weights.copy()
    for out in (np.zeros((3, 7), complex), np.zeros((7, 6), complex).T[::2]):
        assert ga.array_factor(line, weights, CUT, out=out, backend=backend) is out
        close(out, expected)
    np.testing.assert_array_equal(weights, before)
    ga.array_factor(line, weights, CUT, out=weights, method="direct", backend=backend)
    close(weights, expected)


def test_nothing_is_squeezed_and_empty_stays_empty(backend):
    line = ga.linear_array(3)
    for batch, shape in (((1,), (1, 1)), ((), ()), ((0,), (4,)), ((2,), (0,))):
        field = ga.array_factor(
            line, np.ones((*batch, 3)), ga.angles(np.zeros(shape)), backend=backend
        )
        assert field.shape == batch + shape


def test_single_precision_is_never_chosen_silently(backend):
    line, weights = ga.linear_array(3), np.ones(3, np.complex64)
    assert ga.array_factor(line, weights, CUT, backend=backend).dtype == np.complex128
    assert ga.phasors(line, weights, CUT, dtype=np.complex64, backend=backend).dtype == np.complex64


@pytest.mark.parametrize("method", ["direct", "matmul", "fft"])
def test_an_unchecked_nan_stays_in_its_own_row(backend, method):
    weights = np.ones((8, 16))
    weights[2, 5] = np.nan
    options = {"method": method, "check_finite": False, "backend": backend}
    field = ga.array_factor(ga.linear_array(16), weights, CUT, **options)
    assert np.isnan(field).any(axis=1).tolist() == [row == 2 for row in range(8)]


def test_progress_is_shown_and_changes_nothing(backend, capsys):
    line, weights = ga.linear_array(5), noise(2, 5)
    field = ga.array_factor(line, weights, CUT, progress=True, backend=backend)
    close(field, plain_sum(line.positions, weights, CUT.vectors))
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("geometry", "rows", "directions", "methods"),
    [
        (ga.linear_array(10), 1, ga.sphere(), {"matmul"}),
        (ga.linear_array(2000), 1, ga.angles(np.arange(9000)), {"fft"}),
        (ga.Geometry(99 * scatter(500, 3)), 1, ga.angles(np.arange(900)), {"direct"}),
        (ga.Geometry(99 * scatter(50, 2)), 1, ga.uv_grid(*scatter(2, 200)), {"separable"}),
        (ga.linear_array_at(9 * scatter(500)), 2, ga.angles(np.arange(9000)), {"gridded", "nufft"}),
    ],
)
def test_the_planner_finds_the_method_that_is_far_ahead(
    caplog, geometry, rows, directions, methods
):
    with caplog.at_level(logging.DEBUG, "gpuarray"):
        ga.array_factor(geometry, np.ones((rows, geometry.size)), directions, threads=2)
    assert caplog.messages[-1].split()[0] in methods


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"weights": np.ones(5)}, ValueError, r"weights.*4 elements.*\(5,\)"),
        ({"weights": np.ones((4, 9))}, ValueError, "transpose"),
        ({"weights": np.ones((2, 2))}, ValueError, r"reshape\(4\)"),
        ({"weights": [1, 1, np.inf, 1]}, ValueError, r"weights\[2\] is inf"),
        ({"weights": ["a"] * 4}, TypeError, "weights must be numbers"),
        ({"weights": np.ma.masked_equal([1, 2, 3, 4], 2)}, ValueError, "masked"),
        ({"directions": np.zeros(3)}, TypeError, "directions must be a Directions.*ga.angles"),
        ({"geometry": np.zeros((4, 3))}, TypeError, "geometry must be a Geometry"),
        (
            {"geometry": ga.linear_array(4, [1, 2]), "weights": np.ones((3, 4))},
            ValueError,
            r"weights \(3,\) and geometry \(2,\)",
        ),
        ({"dtype": np.float64}, TypeError, "dtype must be np.complex128 or np.complex64"),
        ({"method": "fast"}, ValueError, "method must be one of 'auto'"),
        ({"out": np.empty(8, complex)}, ValueError, r"out.*shape \(7,\)"),
        ({"out": np.empty(7, np.complex64)}, TypeError, "pass dtype=np.complex64"),
        ({"out": [0] * 7}, TypeError, "out must be an array"),
        ({"threads": 0}, ValueError, "threads"),
        ({"memory_limit": -1}, ValueError, "memory_limit"),
        ({"weights": np.broadcast_to(1.0, (10**6, 10**6, 4))}, MemoryError, r"101\.9 TiB"),
    ],
)
def test_bad_input_names_its_cause(backend, change, error, message):
    arguments = {"geometry": ga.linear_array(4), "weights": np.ones(4), "directions": CUT} | change
    with pytest.raises(error, match=message):
        ga.array_factor(**arguments, backend=backend)


def test_a_grid_may_repeat_along_a_leading_axis(backend):
    dome, weights, twice = ga.Geometry(scatter(9, 3) / 2), noise(9), ga.sphere(6)[None][[0, 0]]
    field = ga.array_factor(dome, weights, twice, method="harmonic", backend=backend)
    close(field, plain_sum(dome.positions, weights, twice.vectors))


def test_geometries_are_not_copied_for_each_paired_direction(backend):
    import tracemalloc

    lines, theta = ga.linear_array(256, np.linspace(0.3, 0.6, 5))[:, None], np.linspace(0, 180, 300)
    arguments = lines, np.ones(256), ga.angles(theta)
    options = {"paired": True, "memory_limit": 1 << 20, "backend": backend}
    expected = plain_sum(lines.positions[:, 0], np.ones(256), unit_vectors(theta))
    close(ga.array_factor(*arguments, **options), expected, atol=3e-10)
    tracemalloc.start()
    ga.array_factor(*arguments, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * 2**20


def test_nearly_even_directions_are_not_taken_for_even_on_a_long_baseline():
    pair, directions = ga.Geometry([[0, 0, 0], [0, 0, 1e8]]), ga.angles(np.linspace(0, 6.5e-6, 33))
    expected = plain_sum(pair.positions, [0, 1], directions.vectors)
    close(ga.steering_matrix(pair, directions)[:, 1], expected, atol=4e-7)


def test_blas_is_not_trusted_with_very_long_sums_in_single_precision():
    with pytest.raises(ValueError, match="too long for single precision"):
        ga.Plan(ga.linear_array(200_000), CUT, method="matmul", dtype=np.complex64)
