"""The CUDA sums at the edges of their error bounds, and cut into launches of bounded work."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuarray as ga
from gpuarray._backend import launch
from gpuarray._engine.methods import matmul
from gpuarray._engine.methods.matmul import FusedMatmul, Matmul
from gpuarray._kernels import direct, tiled
from tests.engine.test_methods import PRECISIONS, cube, noise, scatter
from tests.support.kernel_jobs import only_form
from tests.support.reference import allowed_error, plain_sum

pytestmark = pytest.mark.kernel


def check_both_ways(geometry, directions, rows, dtype, **options):
    plan = ga.Plan(geometry, directions, dtype=dtype, backend="cupy", **options)
    positions, vectors = geometry.positions, directions.vectors
    vectors = vectors.reshape(-1, 3)
    batch = (rows, *geometry.batch_shape)
    weights, field = noise(*batch, geometry.size), noise(*batch, directions.size)
    error = abs(plan(weights).reshape(field.shape) - plain_sum(positions, weights, vectors)).max(
        axis=-1
    )
    assert np.all(error <= allowed_error(positions, weights, dtype))
    matrix = np.exp(-2j * np.pi * (positions @ vectors.T))
    error = abs(
        plan.adjoint(field.reshape(*batch, *directions.shape)) - (matrix @ field[..., None])[..., 0]
    ).max(axis=-1)
    assert np.all(error <= allowed_error(positions, field, dtype))


@pytest.mark.parametrize(
    ("dtype", "radius", "bound"),
    [
        (np.complex64, 9.999, 2e-5),
        (np.complex128, 0.1, 1.1e-15),
        (np.complex128, 1e13, 4e-2),
    ],
)
def test_one_term_of_any_phase_keeps_the_bound(cupy, dtype, radius, bound):
    # Nearly parallel vectors give the largest phase, and the weight's own adds to it.
    positions = radius * ga.Directions(1 + 0.1 * scatter(12, 3)).vectors
    directions = ga.Directions(1 + 0.3 * scatter(3000, 3, seed=2))
    weights = np.diag(np.exp(2j * np.pi * np.arange(12) / 12))
    options = {"method": "direct", "dtype": dtype, "backend": "cupy"}
    field = ga.array_factor(ga.Geometry(positions), weights, directions, **options)
    assert abs(field - plain_sum(positions, weights, directions.vectors)).max() <= bound


def test_opposite_weights_cancel_exactly_at_broadside(cupy):
    options = {"method": "direct", "backend": "cupy"}
    field = ga.array_factor(ga.linear_array(4), [1, 2j, -2j, -1], ga.angles(90), **options)
    assert field == 0


@PRECISIONS
@pytest.mark.parametrize(
    ("method", "geometry", "count"),
    [
        ("direct", ga.Geometry(3 * scatter(2, 300, 3)), 530),
        ("direct", ga.Geometry(30 * scatter(3, 700, 3)), 5),
        ("matmul", ga.Geometry(3 * scatter(2, 140, 3)), 150),
        ("fused matmul", ga.Geometry(3 * scatter(2, 300, 3)), 70),
        ("separable", ga.Geometry(3 * scatter(2, 300, 2)), 70),
        ("fft", ga.rectangular_array(5, 4), 300),
    ],
)
def test_short_launches_give_the_same_sums(cupy, monkeypatch, method, geometry, count, dtype):
    directions, launches = ga.Directions(scatter(count, 3)), []
    if method == "separable":
        directions = ga.uv_grid(np.linspace(-0.5, 0.6, 5), np.linspace(-0.5, 0.5, count))
    form = FusedMatmul if method == "fused matmul" else Matmul
    for seconds in (launch.LONGEST_LAUNCH_S, 1e-12):
        for module in (launch, direct, tiled, matmul):
            monkeypatch.setattr(module, "LONGEST_LAUNCH_S", seconds)
        with (
            mock.patch.object(launch, "_function", wraps=launch._function) as fetched,
            only_form(form),
        ):
            check_both_ways(geometry, directions, 2, dtype, method=method.split()[-1])
        launches.append(fetched.call_count)
    assert launches[1] >= launches[0] + 4


def test_sources_are_converted_in_pieces_that_fit(cupy):
    geometry, directions = ga.Geometry(30 * scatter(5, 700, 3)), ga.Directions(scatter(3, 3))
    check_both_ways(geometry, directions, 1, np.complex64, method="direct", memory_limit=100_000)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    shape=st.sampled_from([(9, 1, 1), (4, 3, 1), (2, 2, 2)]),
    count=st.integers(1, 280),
    rows=st.integers(1, 6),
    spread=st.sampled_from([0, 0.02, 10]),
    dtype=st.sampled_from([np.complex64, np.complex128]),
)
def check_spreading(shape, count, rows, spread, dtype):
    directions = ga.Directions(1 + spread * scatter(count, 3))
    check_both_ways(cube(*shape), directions, rows, dtype, method="fft")


def test_spreading_holds_for_directions_that_coincide_creep_or_jump(cupy):
    check_spreading()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    size=st.sampled_from([1, 17, 129, 600]),
    height=st.integers(2, 140),
    width=st.integers(2, 70),
    is_even=st.booleans(),
    limit=st.sampled_from([None, 300_000]),
    dtype=st.sampled_from([np.complex64, np.complex128]),
)
def check_tiles(size, height, width, is_even, limit, dtype):
    u = np.linspace(-0.7, 0.5, height) if is_even else 0.7 * scatter(height)
    geometry, v = ga.Geometry(20 * scatter(size, 2)), 0.7 * scatter(width)
    check_both_ways(geometry, ga.uv_grid(u, v), 2, dtype, method="separable", memory_limit=limit)
    with only_form(FusedMatmul):
        directions = ga.Directions(scatter(width, 3))
        check_both_ways(geometry, directions, height, dtype, method="matmul", memory_limit=limit)


def test_tiled_products_hold_for_any_shape(cupy):
    check_tiles()


def test_a_tiled_product_does_not_drift_along_a_main_beam(cupy):
    line, options = ga.linear_array(30_000, 0.3), {"dtype": np.complex64, "backend": "cupy"}
    with only_form(FusedMatmul):  # with so little room, one block has all the elements
        plan = ga.Plan(line, ga.angles([90] * 3), method="matmul", memory_limit=500, **options)
    assert abs(plan(np.full(30_000, 0.1)) - 3000).max() <= 3000 * 2e-5
