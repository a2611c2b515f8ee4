"""Elements that only these tests define, which every function must take through the protocol."""

from dataclasses import dataclass

import numpy as np
import pytest

import gpuarray as ga
from gpuarray.elements._model import ElementModel


@dataclass(frozen=True)
class Made(ga.elements.Element):
    model: ElementModel

    def _describe(self):
        return self.model


class Cardioid(ElementModel):
    """It declares nothing but its field."""

    def field(self, vectors, row=0, index=0):
        return (1 + vectors[None, ..., 2]) / 2


class Graded(ElementModel):
    """Element n has the field n + 1 + n z."""

    is_indexed = True

    def field(self, vectors, row=0, index=0):
        return (index + 1 + index * vectors[..., 2])[None]


def sphere_rule(count=60):
    """Unit vectors, and weights that give the mean over the sphere."""
    z, shares = np.polynomial.legendre.leggauss(count)
    directions = ga.angles(np.degrees(np.arccos(z))[:, None], np.arange(2 * count) * 180 / count)
    return directions.vectors.reshape(-1, 3), np.repeat(shares, 2 * count) / (4 * count)


def terms(geometry, weights, vectors):
    return weights * np.exp(2j * np.pi * vectors @ geometry.positions.T)


def graded_field(geometry, weights, vectors):
    n = np.arange(geometry.size)
    return (terms(geometry, weights, vectors) * (n + 1 + n * vectors[:, 2:])).sum(axis=1)


def random_weights(size):
    return np.random.default_rng(size).normal(size=(size, 2)) @ [1, 1j]


def peak_power(power):
    """The greatest of a function of unit vectors, from a grid and then ever finer ones."""
    theta, phi, reach = 90.0, 180.0, np.array([90.0, 180.0])
    for count in (361, *[21] * 8):
        down, around = np.linspace(-reach, reach, count).T + np.array([[theta], [phi]])
        values = power(ga.angles(down[:, None], around).vectors.reshape(-1, 3))
        i, j = divmod(values.argmax(), count)
        theta, phi, reach = down[i], around[j], 4 * reach / (count - 1)
    return values.max()


def test_a_field_alone_is_enough_for_every_figure(backend):
    lone, element = ga.Geometry([[0, 0, 0]]), Made(Cardioid())
    metrics = ga.beam_metrics(lone, element=element, backend=backend)
    assert metrics.directivity == pytest.approx(3, rel=1e-6)
    assert metrics.peak_theta_deg == pytest.approx(0, abs=1e-5)
    assert metrics.hpbw_deg == pytest.approx(2 * np.degrees(np.arccos(2**0.5 - 1)), abs=1e-6)


@pytest.mark.parametrize(
    "geometry", [ga.linear_array(5), ga.rectangular_array(3, 4), ga.circular_array(7, 0.8)], ids=str
)
def test_a_field_alone_multiplies_the_array_factor(backend, geometry):
    weights, (vectors, shares) = random_weights(geometry.size), sphere_rule()

    def field(vectors):
        return terms(geometry, weights, vectors).sum(axis=1) * (1 + vectors[:, 2]) / 2

    options = {"element": Made(Cardioid()), "backend": backend}
    pattern = ga.pattern(geometry, weights, ga.Directions(vectors), **options)
    np.testing.assert_allclose(pattern, field(vectors), atol=1e-11)
    expected = peak_power(lambda x: abs(field(x)) ** 2) / (abs(field(vectors)) ** 2 @ shares)
    assert ga.directivity(geometry, weights, **options) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("dead", [[], [0, 2]], ids=["live", "dead"])
@pytest.mark.parametrize("geometry", [ga.linear_array(6), ga.rectangular_array(2, 3)], ids=str)
def test_each_element_may_have_its_own_pattern(backend, geometry, dead):
    weights, (vectors, shares) = random_weights(6), sphere_rule()
    weights[dead] = 0  # the others must keep their numbers

    def power(vectors):
        return abs(graded_field(geometry, weights, vectors)) ** 2

    options = {"element": Made(Graded()), "backend": backend}
    pattern = ga.pattern(geometry, weights, ga.Directions(vectors), **options)
    np.testing.assert_allclose(pattern, graded_field(geometry, weights, vectors), atol=1e-10)
    expected = peak_power(power) / (power(vectors) @ shares)
    metrics = ga.beam_metrics(geometry, weights, region="sphere", **options)
    assert metrics.directivity == pytest.approx(expected, rel=1e-6)
