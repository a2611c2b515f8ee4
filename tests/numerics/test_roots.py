"""Bracketed searches and ragged lists."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga
from gpuarray._numerics.ragged import enumerate_runs, pad_rows, row_argmax, row_max
from gpuarray._numerics.roots import find_edge, find_maximum


@pytest.fixture
def put(backend):
    return ga.to_device if backend == "cupy" else np.asarray


def test_an_edge_is_bisected_from_either_side(put):
    inside, outside = put(np.zeros(2)), put(np.array([-3.0, 5]))
    edges = find_edge(lambda x: x * x < 2, inside, outside, tolerance=1e-12)
    assert_allclose(ga.to_numpy(edges), [-(2**0.5), 2**0.5], rtol=0, atol=1e-12)


def test_a_maximum_is_found_on_a_kink_or_at_the_end_of_its_bracket():
    kinks, low, high = np.array([0.123456, -3.0, 7.0]), np.zeros(3), np.array([1.0, 1.0, 2.0])
    x, value = find_maximum(lambda x: -abs(x - kinks), low, high, rounds=8, points=9)
    assert_allclose(x, [0.123456, 0, 2], rtol=0, atol=4.0**-8)
    assert_array_equal(value, -abs(x - kinks))


def test_row_maxima_keep_every_bit():
    values = np.array([0.1, 0.1 + 1e-16, -1e-300, -1 / 3, -np.inf, -np.pi, 1e300])
    row = np.array([0, 0, 1, 1, 3, 3, 4])
    largest = row_max(values, row, 5)
    assert_array_equal(largest, [0.1 + 1e-16, -1e-300, -np.inf, -np.pi, 1e300])
    assert_array_equal(row_argmax(values, row, 5), [1, 2, -1, 5, 6])


def test_ragged_lists_may_have_empty_rows(put):
    row, place = enumerate_runs(put(np.array([0, 2, 0, 1])))
    assert_array_equal([ga.to_numpy(row), ga.to_numpy(place)], [[1, 1, 3], [0, 1, 0]])
    padded = pad_rows(np.array([5.0, 6, 7]), ga.to_numpy(row), 4)
    assert_array_equal(padded, [[np.nan] * 2, [5, 6], [np.nan] * 2, [7, np.nan]])
