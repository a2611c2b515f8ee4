"""The mutual powers of dipoles that point different ways, against a quadrature over the sphere."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar
from scipy.special import spherical_jn

import gpuarray as ga
from gpuarray._backend import select
from gpuarray.analysis.power import wire_pairs
from gpuarray.elements._formulas import DipoleModel
from tests.support.forms import every_form
from tests.support.memory import traced

X, Y, Z = np.eye(3)


def pair_matrix(positions, axes, length, backend="numpy", **limits):
    arguments = np.array(positions, float), np.array(axes, float), DipoleModel(length, (0, 0, 1))
    with select(backend, **limits) as be:
        return ga.to_numpy(wire_pairs.pair_matrix(be, *arguments))


def scattered(size):
    """Among them are wires that coincide, that cross, and that lie on either side of the series."""
    rng = np.random.default_rng(0)
    positions, axes = rng.uniform(-0.8, 0.8, (size, 3)), rng.normal(size=(size, 3))
    positions[1:6] = positions[0] + np.outer([0, 0, 1e-9, 0.0159, 0.016], [0.6, 0, 0.8])
    axes[1] = -axes[0]
    return positions, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def by_quadrature(positions, axes, length):
    def over_sine(cos):
        """(cos(πl cos g) − cos πl) / sin² g, up to a positive factor."""
        return np.sinc(length / 2 * (1 + cos)) * np.sinc(length / 2 * (1 - cos))

    def loss(g):
        return -abs(over_sine(np.cos(g)) * np.sin(g))

    best = min(np.linspace(0, np.pi / 2, 200), key=loss)
    peak = -minimize_scalar(loss, bracket=(best - 0.01, best, best + 0.01), tol=1e-10).fun

    count = 32 + 4 * int(length)
    cos, weights = np.polynomial.legendre.leggauss(count)
    sphere = ga.angles(np.degrees(np.arccos(cos))[:, None], np.arange(2 * count) * 180 / count)
    u, weights = sphere.vectors.reshape(-1, 3), weights.repeat(2 * count) / (4 * count)
    cos = (axes @ u.T)[..., None]
    waves = np.exp(2j * np.pi * positions @ u.T)[..., None]
    fields = over_sine(cos) / peak * (cos * u - axes[:, None]) * waves
    return np.einsum("mdi,ndi,d->mn", fields, fields.conj(), weights)


@every_form
@pytest.mark.parametrize("length", [0, 1e-6, 0.05, 0.5, 1, 1.25, 2, 3.3])
def test_any_wires_agree_with_quadrature(backend, form, length):
    positions, axes = scattered(9)
    expected, got = (
        by_quadrature(positions, axes, length),
        pair_matrix(positions, axes, length, backend),
    )
    assert_allclose(got, expected, rtol=0, atol=1e-11 * expected[0, 0].real)
    assert_array_equal(got, got.T)


def test_short_dipoles_have_the_worked_values():
    k = pair_matrix([0 * X, 0.5 * X, 0 * X], [Z, Z, Y], 0)
    assert_allclose(k[0], [2 / 3, -1 / np.pi**2, 0], atol=1e-15)
    assert_allclose(4 / k[:2, :2].sum(), 3.53766, atol=5e-6)


@every_form
def test_distant_wires_keep_their_accuracy(backend, form):
    x = 2 * np.pi * 1000.3
    k = pair_matrix([0 * X, 1000.3 * X], [Z, Z], 0, backend)
    assert_allclose(k[0, 1], spherical_jn(0, x) - spherical_jn(1, x) / x, rtol=1e-11)


@every_form
def test_bands_and_runs_cover_the_matrix(backend, form):
    positions, axes = scattered(41)
    got = pair_matrix(positions, axes, 0, backend, memory_limit=40_000)
    assert_allclose(got, by_quadrature(positions, axes, 0), rtol=0, atol=1e-12)


@pytest.mark.parametrize("form", ["plain", "compiled"], indirect=True)
def test_the_workspace_is_bounded(form):
    positions, axes = scattered(400)
    pair_matrix(positions[:2], axes[:2], 0)
    with traced() as memory:
        matrix = pair_matrix(positions, axes, 0, memory_limit=1 << 20)
    assert memory.peak < matrix.nbytes + (1 << 20)


def test_a_matrix_takes_few_launches(simulator):
    with simulator.count(dry=True) as count:
        pair_matrix(*scattered(500), 0.5, "cupy")
    assert count.launches <= 4


def test_the_cost_grows_with_the_pairs_and_the_length():
    short, half, long = (DipoleModel(length, (0, 0, 1)) for length in (0, 0.5, 5))
    costs = [wire_pairs.cost_ns(1000, element) for element in (short, half, long)]
    assert costs == sorted(set(costs))
    assert_allclose(wire_pairs.cost_ns(2000, half), 4 * costs[1], rtol=1e-3)
