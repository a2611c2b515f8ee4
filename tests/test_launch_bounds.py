"""The CUDA sums at the edges of their error bounds, and cut into launches of bounded work."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuarray as ga
from gpuarray._backend import launch
from gpuarray._kernels import direct

from .reference import allowed_error, plain_sum
from .test_methods import PRECISIONS, cube, noise, scatter

pytestmark = pytest.mark.kernel


def check_both_ways(geometry, directions, rows, dtype, **options):
    plan = ga.Plan(geometry, directions, dtype=dtype, backend="cupy", **options)
    positions, vectors = geometry.positions, directions.vectors
    batch = (rows, *geometry.batch_shape)
    weights, field = noise(*batch, geometry.size), noise(*batch, directions.size)
    error = abs(plan(weights) - plain_sum(positions, weights, vectors)).max(axis=-1)
    assert np.all(error <= allowed_error(positions, weights, dtype))
    matrix = np.exp(-2j * np.pi * (positions @ vectors.T))
    error = abs(plan.adjoint(field) - (matrix @ field[..., None])[..., 0]).max(axis=-1)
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
        ("fft", ga.rectangular_array(5, 4), 300),
    ],
)
def test_short_launches_give_the_same_sums(cupy, monkeypatch, method, geometry, count, dtype):
    directions, launches = ga.Directions(scatter(count, 3)), []
    for seconds in (launch.LONGEST_LAUNCH_S, 1e-12):
        for module in (launch, direct):
            monkeypatch.setattr(module, "LONGEST_LAUNCH_S", seconds)
        with mock.patch.object(launch, "_function", wraps=launch._function) as fetched:
            check_both_ways(geometry, directions, 2, dtype, method=method)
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
