"""Directions, their conventions, and decibels."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga
from tests.support.reference import unit_vectors


@pytest.fixture(scope="module")
def place(backend):
    """Puts an argument on the backend, which is how directions come to be made there."""
    return ga.to_device if backend == "cupy" else np.asarray


@given(theta=st.floats(-720, 720), phi=st.floats(-720, 720))
def test_angles_give_unit_vectors_to_the_last_bit(place, theta, phi):
    vectors = ga.to_numpy(ga.angles(place([theta]), phi).vectors)
    assert abs(vectors[0] - unit_vectors(theta, phi)).max() < 4e-16


def test_the_conventions_agree_on_the_axes(place):
    x, y, z = np.eye(3)
    for directions, expected in (
        (ga.angles(place([90.0, -90, 180]), [0, 90, 0]), [x, -y, -z]),
        (ga.az_el(place([0.0, 90, 0]), [0, 0, 90]), [x, y, z]),
        (ga.compass(place([0.0, 90, 270]), 0), [y, x, -x]),
        (ga.uv(place([1.0, 0, 0]), [0, -1, 0]), [x, -y, z]),
    ):
        assert_array_equal(ga.to_numpy(directions.vectors), expected)


def test_uv_marks_what_lies_outside_the_unit_circle(place):
    grid = ga.to_numpy(ga.uv_grid(place([0.0, 0.6, 0.9]), [-0.5, 0.8]))
    assert grid.visible.tolist() == [[True, True], [True, True], [False, False]]
    assert_array_equal(np.isnan(grid.theta_deg), ~grid.visible)
    assert_allclose([grid.theta_deg[0, 0], grid.phi_deg[0, 0]], [30, 270])
    assert grid[1:, 0].visible.tolist() == [True, False]


def test_directions_index_like_arrays(place):
    theta = np.array([[-10.0], [20], [30]])
    grid = ga.angles(place(theta), [0, 45])
    for index in (1, (slice(None), None), (..., 0), ([2, 0], [1, 1]), (0, 1)):
        assert_array_equal(ga.to_numpy(grid[index].theta_deg), np.tile(theta, 2)[index])
        expected = unit_vectors(np.tile(theta, 2)[index], np.tile([0, 45], (3, 1))[index])
        assert_allclose(ga.to_numpy(grid[index].vectors), expected.astype(float), atol=1e-15)
    with pytest.raises(IndexError):
        grid[[3]]


def test_a_part_of_a_grid_or_a_meshgrid_is_still_a_grid():
    u = np.linspace(-1, 1, 9)
    for directions in (ga.uv_grid(u, u)[2:5], ga.uv(*np.meshgrid(u, u))):
        ga.Plan(ga.rectangular_array(2, 2), directions, method="separable")


def test_the_sphere_includes_its_ends():
    grid = ga.sphere(0.3)
    assert grid.shape == (601, 1201)
    assert (grid.theta_deg[-1, 0], grid.phi_deg[0, -1]) == (180, 360)


def test_directions_are_immutable():
    theta = np.array([10.0, 20])
    directions = ga.angles(theta)
    theta[0] = 0
    assert directions.theta_deg[0] == 10
    with pytest.raises(ValueError, match="read-only"):
        directions.vectors[0] = 0


def test_decibels(backend):
    assert ga.power_db(2, backend=backend) == pytest.approx(3.010299956639812)
    field = np.array([[2j, 0.2, np.nan], [0, 0, 0]])
    levels = ga.field_db(field, normalize=True, axis=-1, backend=backend)
    assert_allclose(levels, [[0, -20, np.nan], [-np.inf] * 3], atol=1e-12)
    floored = ga.field_db(field, normalize=True, axis=(0, 1), floor_db=-10, backend=backend)
    assert_allclose(floored, [[0, -10, np.nan], [-10] * 3], atol=1e-12)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: ga.angles([0, np.nan]), ValueError, r"theta_deg\[1\] is nan"),
        (lambda: ga.angles([0, 1], [0, 1, 2]), ValueError, r"theta_deg \(2,\) and phi_deg \(3,\)"),
        (lambda: ga.uv_grid([[0]], [0]), ValueError, "one axis"),
        (lambda: ga.sphere(7), ValueError, "step_deg must divide 180"),
        (lambda: ga.sphere(1e-4), MemoryError, "TiB"),
        (lambda: ga.Directions([0, 0, 0]), ValueError, "length"),
        (lambda: ga.field_db(np.ones((2, 2)), normalize=True), ValueError, "needs axis="),
        (lambda: ga.power_db([1j]), TypeError, "field_db"),
        (lambda: ga.power_db([1, -1]), ValueError, r"x\[1\] is -1"),
    ],
)
def test_bad_input_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()


def test_ragged_rows_on_the_gpu_are_refused_by_name(cupy):
    with pytest.raises(ValueError, match=r"vectors must be a rectangular.*\[\(\), \(2,\)\]"):
        ga.Directions([cupy.ones(2), 0, 1])


@given(st.lists(st.tuples(st.integers(1, 3), st.booleans()), min_size=1, max_size=5))
def test_any_set_of_axes_is_normalised_together(backend, axes):
    shape = [length for length, _ in axes]
    axis = tuple(i - len(axes) for i, (_, is_pattern) in enumerate(axes) if is_pattern)
    x = np.random.default_rng(0).uniform(0.1, 9, shape)
    level = ga.field_db(x, normalize=True, axis=axis[::-1], backend=backend)
    expected = 20 * np.log10(x / x.max(axis, keepdims=True))
    np.testing.assert_allclose(level, expected, atol=1e-13, strict=True)
