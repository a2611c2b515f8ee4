"""Geometries, and the lines, planes and lattices that the engine finds in them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import gpuarray as ga
from gpuarray.geometry._fit import find_span
from gpuarray.geometry._lattice import find_lattice


def test_lines_and_grids_are_centred_and_run_in_c_order():
    assert_array_equal(ga.linear_array(2, 3, axis="y").positions, [[0, -1.5, 0], [0, 1.5, 0]])
    panel = ga.rectangular_array(2, 3, 1, spacing_y=2, plane="yz").positions.reshape(2, 3, 3)
    assert_array_equal(panel[..., 0], 0)
    assert_array_equal(panel[..., 1], [[-0.5] * 3, [0.5] * 3])
    assert_array_equal(panel[..., 2], [[-2, 0, 2]] * 2)


@pytest.mark.parametrize(
    ("geometry", "size", "neighbours"),
    [
        (ga.triangular_array(4, 3, 0.7), 12, 9 + 2 * 7),
        (ga.hexagonal_array(2, 0.7), 19, 42),
        (ga.circular_array(6, 0.7), 6, 6),
        (ga.cylindrical_array(6, 3, 0.7, 0.7), 18, 18 + 12),
    ],
)
def test_layouts_have_the_right_nearest_neighbours(geometry, size, neighbours):
    distances = pdist(geometry.positions)
    assert geometry.size == size
    assert distances.min() == pytest.approx(0.7)
    assert np.isclose(distances, 0.7).sum() == neighbours
    assert_allclose(geometry.positions.max(axis=0), -geometry.positions.min(axis=0), atol=1e-15)


def test_design_parameters_broadcast_into_the_batch():
    sweep = ga.rectangular_array(2, 2, [[1], [2], [3]], spacing_y=[4, 5])
    assert sweep.batch_shape == (3, 2)
    assert_array_equal(sweep[2, 0].positions[-1], [1.5, 2, 0])
    assert sweep[:, None].batch_shape == (3, 1, 2)
    assert sweep[..., 1].batch_shape == (3,)
    assert [each.batch_shape for each in sweep] == [(2,)] * 3
    band = ga.Geometry.from_metres([[0, 0, 2.99792458]], [1e8, 3e8])
    assert_allclose(band.positions[:, 0, 2], [1, 3], rtol=1e-15)


def test_a_geometry_is_immutable_and_owns_its_positions():
    given = np.zeros((2, 3))
    geometry = ga.Geometry(given)
    given[0] = 1
    assert not geometry.positions.any()
    with pytest.raises(ValueError, match="read-only"):
        geometry.positions[0] = 1
    with pytest.raises(AttributeError):
        geometry.positions = given


def test_selecting_and_rotating_keep_each_normal_with_its_element():
    ring = ga.circular_array(4, 2, outward=True).select([3, 0]).rotated([0, 90])
    assert_allclose(ring.positions, [[[0, -2, 0], [2, 0, 0]], [[2, 0, 0], [0, 2, 0]]], atol=1e-15)
    assert_allclose(ring.normals, ring.positions / 2, atol=1e-15)
    assert ga.linear_array(3).normals is None


def test_an_elements_own_x_goes_to_theta_hat(backend):
    facing_y = ga.Geometry([[0, 0, 0]], normals=[0, 5, 0])
    axes = ga.Directions(np.eye(3))
    field = ga.pattern(facing_y, [1], axes, element=lambda u: u @ [1, 10, 100], backend=backend)
    assert_allclose(field, [-10, 100, -1], atol=1e-14)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: ga.linear_array(0), ValueError, "n must be a positive whole number, not 0"),
        (lambda: ga.linear_array(2.5), ValueError, "whole number, not 2.5"),
        (lambda: ga.linear_array([2, 3]), ValueError, "n must be one number"),
        (lambda: ga.linear_array(4, [1, -1]), ValueError, r"spacing\[1\] is -1"),
        (lambda: ga.linear_array(4, axis="w"), ValueError, "axis must be one of"),
        (lambda: ga.linear_array(10**14), MemoryError, "PiB"),
        (lambda: ga.Geometry(np.zeros((3, 9))), ValueError, "transpose"),
        (lambda: ga.Geometry([0, 1, 2]), ValueError, "linear_array_at"),
        (lambda: ga.Geometry(np.zeros((0, 3))), ValueError, "at least one element"),
        (lambda: ga.Geometry([[0, np.nan]]), ValueError, r"positions\[0, 1\] is nan"),
        (lambda: ga.Geometry([[0, 1j]]), TypeError, "real"),
        (lambda: ga.Geometry([[0, 1], [2]]), ValueError, "positions must be a rectangular array"),
        (lambda: ga.Geometry([[0, 0]], normals=[0, 0, 0]), ValueError, "normals"),
        (lambda: ga.Geometry.from_metres([[0, 1]], 0), ValueError, "frequency_hz must be positive"),
        (lambda: ga.linear_array(3).select([True, False]), ValueError, "mask of length 3"),
        (lambda: ga.linear_array(3).select([False] * 3), ValueError, "at least one element"),
        (lambda: ga.linear_array(3)[0], IndexError, "use .select"),
    ],
)
def test_bad_input_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()


@given(
    shape=st.tuples(st.integers(2, 30), st.integers(2, 30)),
    spacing=st.floats(0.05, 3),
    angle=st.floats(-180, 180),
    seed=st.integers(0, 99),
)
def test_a_thinned_tilted_shuffled_panel_is_still_a_lattice(shape, spacing, angle, seed):
    rng = np.random.default_rng(seed)
    panel = (
        ga.rectangular_array(*shape, spacing).rotated(angle, axis=[1, 2, 3]).translated([7, 0, 1])
    )
    positions = rng.permutation(panel.positions)[: max(4, panel.size // 2)]
    lattice = find_lattice(positions)
    assert np.prod(lattice.shape) <= panel.size
    assert_allclose(lattice.origin + lattice.indices @ lattice.basis, positions, atol=1e-13)
    span = find_span(positions)
    assert span.rank == lattice.rank
    assert_allclose(span.centre + span.coordinates @ span.axes, positions, atol=1e-13)


def test_a_lattice_is_found_from_gaps_that_are_all_longer_than_its_step():
    assert find_lattice(ga.linear_array_at([0, 1, 2.5, 3.5, 6]).positions).shape == (13,)


@pytest.mark.parametrize(("size", "spacing"), [(2, 0.5), (64, 0.37), (1000, 0.75)])
def test_a_line_is_a_lattice_only_while_every_element_is_in_step(size, spacing):
    line = ga.linear_array(size + 1, spacing, axis="y").translated([7, 0, 1])
    positions = line.positions.copy()
    lattice, rounding = find_lattice(positions), 5e-14 + 4e-16 * abs(positions).max()
    assert lattice.shape == (size + 1,)
    assert abs(lattice.origin + lattice.indices @ lattice.basis - positions).max() < rounding
    positions[size // 2, 1] += 10 * rounding
    assert find_lattice(positions) is None
    assert find_lattice(0 * positions) is None


def test_near_misses_are_not_lattices():
    positions = ga.rectangular_array(4, 4).positions.copy()
    assert find_lattice(np.vstack([positions, positions[:1]])) is None
    positions[5, 0] += 1e-11
    assert find_lattice(positions) is None


def test_the_rounding_of_a_long_line_does_not_hide_its_lattice():
    positions = ga.linear_array(100_000, 0.7).positions.copy()
    assert find_lattice(positions).shape == (100_000,)
    positions[-2, 2] += 4 * np.spacing(positions[-2, 2])
    assert find_lattice(positions) is None
