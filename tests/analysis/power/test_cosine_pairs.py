"""Cosine elements that face all ways, against a two-dimensional quadrature of each pair's lune."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import gamma, jv

import gpuarray as ga
from gpuarray.analysis.power import conformal, cosine_pairs
from tests.kernels.test_portable import run_fresh
from tests.support.forms import every_form
from tests.support.memory import traced

from .test_radiated_power import grid, noise, turned_integral


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


A, B = unit(np.array([[1.0, 2, 3], [-2, 1, 1]]))
POLE = unit(np.cross(A, B))


def scattered(seed, size):
    return unit(np.random.default_rng(seed).normal(size=(size, 3)))


def tanh_sinh(low, high, count):
    x, step = np.linspace(-3.2, 3.2, count, retstep=True)
    u, half = np.pi / 2 * np.sinh(x), (high - low) / 2
    return low + half * (1 + np.tanh(u)), half * step * np.pi / 2 * np.cosh(x) / np.cosh(u) ** 2


def lune_integral(a, b, separation, q):
    """∮ E_a E_b exp(j2π d·û) dΩ, with nodes that crowd towards both horizons."""
    _, towards, pole = np.linalg.qr(np.stack([a, b], axis=1), "complete").Q.T
    towards = towards * np.copysign(1, towards @ b)
    count = int(100 + 25 * np.linalg.norm(separation) + 25 * np.sqrt(q))
    phi, across = tanh_sinh(np.arctan2(b @ towards, b @ a) - np.pi / 2, np.pi / 2, count)
    theta, down = tanh_sinh(0, np.pi, count)
    equator = np.outer(np.cos(phi), a) + np.outer(np.sin(phi), towards)
    turns = np.outer(equator @ separation, np.sin(theta)) + pole @ separation * np.cos(theta)
    across = across * abs((equator @ a) * (equator @ b)) ** q
    return across @ np.exp(2j * np.pi * turns) @ (down * abs(np.sin(theta)) ** (2 * q + 1))


def lune_sum(array, weights, q):
    positions, normals = array.positions, array.normals
    total = (abs(weights) ** 2).sum(axis=-1) * 2 * np.pi / (2 * q + 1)
    for m, n in itertools.combinations(np.flatnonzero(np.atleast_2d(weights).any(axis=0)), 2):
        mutual = lune_integral(normals[m], normals[n], positions[m] - positions[n], q)
        total = total + 2 * (weights[..., m] * weights[..., n].conj() * mutual).real
    return total


def power(array, weights, q, backend="numpy", **options):
    element = ga.elements.cosine(q)
    return ga.radiated_power(array, weights, element=element, backend=backend, **options)


def few_loud(seed, size, count=6):
    """Weights for a large array whose sum is that of a few elements; and those alone."""
    loud = np.zeros((2, size), complex)
    loud[:, np.random.default_rng(seed).permutation(size)[:count]] = noise(seed, 2, count)
    return loud + 1e-30, loud


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize("q", [0, 0.1, 0.5, 1, 2.7, 10, 150])
def test_any_exponent(backend, form, q):
    positions = scattered(1, 6) * np.array([0, 1e-3, 0.2, 0.5, 2, 4])[:, None]
    array = ga.Geometry(positions, normals=scattered(2, 6) + A * q / 10)
    weights = noise(3, 3, 6)
    assert_allclose(power(array, weights, q, backend), lune_sum(array, weights, q), rtol=1e-9)


@every_form
@pytest.mark.parametrize("q", [0, 1.3])
def test_pairs_whose_axes_are_degenerate(backend, form, q):
    """They are parallel, opposite, at one point, or lie along the line where horizons cross."""
    normals = [A, A, -A, B, B, unit(A + 1e-13 * B), unit(1e-7 * B - A), B, unit(A + 1e-5 * B)]
    positions = [0 * A, 2 * A, A, 6 * POLE, 0 * A, POLE, 0.1 * B, A + B, 3 * POLE + 1e-4 * A]
    array, weights = ga.Geometry(positions, normals=normals), noise(4, 2, 9)
    assert_allclose(power(array, weights, q, backend), lune_sum(array, weights, q), rtol=1e-9)


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1), st.floats(0, 6), st.floats(-3, 0.5), st.floats(-4, 1))
def test_any_three_elements(backend, seed, q, log_radius, log_spread):
    normals = 10**log_spread * scattered(seed, 3) + A
    array = ga.Geometry(10**log_radius * scattered(seed + 1, 3), normals=normals)
    weights = noise(seed, 3)
    assert power(array, weights, q, backend) == pytest.approx(lune_sum(array, weights, q), 1e-7)


@pytest.mark.parametrize("q", [0, 1.5])
def test_elements_a_thousand_wavelengths_apart_keep_sonines_integral(q):
    """The third element has its back to both, and only keeps them from sharing a pattern."""
    array = ga.Geometry(np.outer([0, 1000.3, 7], POLE), normals=[A, A, -A])
    x, order = 2 * np.pi * 1000.3, q + 0.5
    mutual = gamma(order + 1) * (2 / x) ** order * jv(order, x)
    assert power(array, None, q) * (2 * q + 1) / (2 * np.pi) - 3 == pytest.approx(
        2 * mutual, abs=1e-11
    )


def test_an_aperture_too_large_for_the_series_is_refused_at_once():
    with pytest.raises(MemoryError, match="directions"):
        power(ga.Geometry(1e6 * scattered(5, 4), normals=scattered(6, 4)), None, 1)


def test_the_whole_pattern_of_an_ellipsoid_with_a_turned_boresight(backend):
    """A smooth element needs no lunes: a plain grid integrates its field."""
    points, axes = scattered(7, 40), np.array([1.2, 0.8, 0.5])
    array, weights = ga.Geometry(points * axes, normals=points / axes), noise(8, 2, 40)
    element = ga.elements.cosine(5, boresight=[1, 0, 2])
    expected = turned_integral(array, weights, element, *grid(count=120))
    result = ga.radiated_power(array, weights, element=element, backend=backend)
    assert_allclose(result, expected, rtol=1e-8)


@every_form
@pytest.mark.parametrize("limit", [64 * 45 * 7, 1000])
def test_bands_of_any_height(backend, form, limit):
    array = ga.Geometry(0.7 * scattered(9, 45), normals=scattered(10, 45))
    weights, loud = few_loud(11, 45)
    result = power(array, weights, 0.5, backend, memory_limit=limit)
    assert_allclose(result, lune_sum(array, loud, 0.5), rtol=1e-9)


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize(("radius", "q"), [(1.5, 1), (-0.8, 0.2), (0, 0)])
def test_a_sphere_is_read_from_a_table(backend, form, monkeypatch, radius, q):
    monkeypatch.delattr(cosine_pairs, "_neighbours_together")
    normals, (weights, loud) = scattered(12, 131), few_loud(13, 131)
    first, second, third = np.flatnonzero(loud[0])[:3]
    normals[second], normals[third] = -normals[first], normals[first]
    array = ga.Geometry(radius * normals + [5, 0, -300], normals=normals)
    result = power(array, weights, q, backend, memory_limit=64 * 131 * 50)
    assert_allclose(result, lune_sum(array, loud, q), rtol=1e-9)


@pytest.mark.parametrize("error", [0, 1e-6])
def test_a_large_dome_on_its_sphere_and_just_off_it(error):
    normals, (weights, loud) = scattered(14, 600), few_loud(15, 600, 5)
    normals[:, 2] = abs(normals[:, 2])
    array = ga.Geometry(6 * normals + error * scattered(16, 600), normals=normals)
    assert_allclose(power(array, weights, 1), lune_sum(array, loud, 1), rtol=1e-10)


def test_only_rows_that_cancel_are_integrated_on_a_grid(backend, monkeypatch):
    """To first order in g, the two fields differ by 4g y z towards (x, y, z)."""
    rows, on_grid = [], conformal._on_grid
    monkeypatch.setattr(conformal, "_on_grid", lambda *a: rows.append(a[1].batch) or on_grid(*a))
    g, weights = 1e-6, np.array([[1, 1j], [1, -1], [0, 0]])
    array = ga.Geometry(np.zeros((2, 3)), normals=[[0, g, 1], [0, -g, 1]])
    expected = [4 * np.pi / 5, 16 * g * g * 2 * np.pi / 15, 0]
    assert_allclose(power(array, weights, 2, backend), expected, rtol=1e-6)
    assert rows == [(1,)]


def test_a_small_dome_compiles_nothing():
    code = """
import numpy as np
normals = np.random.default_rng(0).normal(size=(128, 3))
ga.radiated_power(ga.Geometry(normals, normals=normals), element=ga.elements.cosine(1))
print("numba" in sys.modules)
"""
    assert run_fresh(code) == ["False"]


def test_a_large_dome_stays_within_the_workspace():
    normals, weights, limit = scattered(17, 900), noise(18, 70, 900), 4 << 20
    array = ga.Geometry(normals * [2, 2, 1], normals=normals)
    power(array, weights[0], 1)
    with traced() as memory:
        power(array, weights, 1, memory_limit=limit)
    assert memory.peak < limit


@pytest.mark.parametrize("height", [1, 0.7], ids=["sphere", "ellipsoid"])
def test_a_large_dome_takes_few_launches(simulator, monkeypatch, height):
    monkeypatch.setattr(conformal, "_on_grid", lambda be, array: 0.0)  # a dry run's sums are junk
    normals = scattered(19, 4096)
    array, weights = ga.Geometry(normals * [9, 9, 9 * height], normals=normals), noise(20, 16, 4096)
    with simulator.count(dry=True) as count:
        power(array, weights, 1, "cupy")
    assert count.launches <= 30
