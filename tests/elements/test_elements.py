"""Element patterns against their textbook formulas, and tables against what they sample."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga
from gpuarray import elements
from gpuarray._backend import select
from gpuarray.elements import tabulated
from gpuarray.elements._base import model_of
from gpuarray.elements._function import as_element


def unit(theta_deg, phi_deg):
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


VECTORS = unit(*np.random.default_rng(0).uniform(0, [[180], [360]], (2, 200)))


@pytest.fixture
def field(backend):
    """Evaluate an element on the backend under test."""

    def evaluate(element, vectors=VECTORS):
        placed = ga.to_device(vectors) if backend == "cupy" else vectors
        result = element(placed)
        assert type(result) is type(placed)
        return ga.to_numpy(result)

    return evaluate


def lopsided(v):
    return (1.5 + v[..., 0] + 0.3 * v[..., 1] * v[..., 2]) * np.exp(1j * v[..., 1])


def sampled(function, theta, phi):
    return function(unit(np.asarray(theta)[:, None], phi))


def test_short_dipole_is_the_sine_from_its_axis(field):
    axis = np.array([1, -2, 2]) / 3
    assert_allclose(field(elements.short_dipole([2, -4, 4])), np.sqrt(1 - (VECTORS @ axis) ** 2))
    assert_array_equal(field(elements.isotropic()), np.ones(200))


@pytest.mark.parametrize("length", [0.1, 0.5, 1, 1.25, 1.3, 1.5, 2, 7.3])
def test_dipole_is_the_textbook_quotient_with_a_peak_of_one(field, length):
    def textbook(cos):
        return (np.cos(np.pi * length * cos) - np.cos(np.pi * length)) / np.sqrt(1 - cos**2)

    peak = abs(textbook(np.cos(np.linspace(0.01, np.pi / 2, 200_001)))).max()
    expected = textbook(VECTORS[:, 0]) / peak
    assert_allclose(field(elements.dipole(length, "x")), expected, atol=1e-8)


def test_dipole_is_exact_on_and_beside_its_axis(field):
    angle = np.array([0, 1e-9])
    assert_allclose(field(elements.dipole(), unit(np.degrees(angle), 0)), np.pi / 4 * angle)


def test_cosine_exponent_is_of_the_field_and_is_not_squared_again(field):
    level = ga.field_db(field(elements.cosine(0.5), unit([60], 0)))
    assert level == pytest.approx(-3.0103, abs=1e-4)


@pytest.mark.parametrize("q", [0, 0.75, 2])
def test_cosine_is_zero_behind(field, q):
    cos = -VECTORS[:, 1]
    expected = np.where(cos > 0, abs(cos) ** q, 0)
    assert_allclose(field(elements.cosine(q, boresight="-y")), expected)


def test_three_gpp_follows_the_standards_table(field):
    theta, phi = np.random.default_rng(1).uniform([[0], [-180]], 180, (2, 200))
    vertical = -np.minimum(12 * ((theta - 90) / 65) ** 2, 30)
    horizontal = -np.minimum(12 * (phi / 65) ** 2, 30)
    expected = 8 - np.minimum(-(vertical + horizontal), 30)
    result = field(elements.three_gpp(boresight="x"), unit(theta, phi))
    assert_allclose(20 * np.log10(result), expected, atol=1e-11)
    upward = field(elements.three_gpp(), unit([0, 32.5, 32.5, 180], [0, 0, 90, 0]))
    assert_allclose(20 * np.log10(upward), [8, 5, 5, -22])


def test_a_numpy_function_runs_on_either_backend(field):
    def patch(v):
        return np.where(v[..., 2] > 0, np.interp(v[..., 2], [0, 1], [0, 2]) ** 1.5, 0)

    assert_allclose(field(as_element(patch)), np.maximum(2 * VECTORS[:, 2], 0) ** 1.5)
    assert_array_equal(field(as_element(lambda v: 2)), np.full(200, 2.0))


def test_a_function_may_be_zero_over_zero_on_its_axis():
    half_wave = as_element(lambda v: np.cos(np.pi / 2 * v[..., 2]) / np.sqrt(1 - v[..., 2] ** 2))
    assert_allclose(half_wave([[0, 0, 1], [1, 0, 0]]), [0, 1], atol=1e-6)
    assert abs(half_wave([0, 0, -1])) < 1e-6


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda v: v[..., 2] ** 0.5, "NaN or infinity towards"),
        (lambda v: 1 / np.hypot(v[..., 0], v[..., 1]), "NaN or infinity towards"),
        (lambda v: v, r"returned shape \(2, 3\)"),
        (lambda v: None, "must return numbers"),
    ],
)
def test_a_faulty_function_is_named(function, message):
    with pytest.raises((ValueError, TypeError), match=message):
        as_element(function)([[0, 0, 1], [0.6, 0, -0.8]])


UNEVEN = 180 * np.linspace(0, 1, 70) ** 1.3
RANGES = {
    "standard": (np.arange(0, 181, 3), np.arange(0, 361, 3)),
    "open seam": (np.arange(0, 181, 3), np.arange(0, 360, 3)),
    "signed phi": (np.arange(0, 181, 3), np.arange(-180, 181, 3)),
    "falling": (np.arange(180, -1, -3), np.arange(357, -1, -3)),
    "signed theta": (np.arange(-180, 181, 3), np.arange(0, 180, 3)),
    "signed theta, one pole": (np.arange(-180, 180, 3), np.arange(-90, 91, 3)),
    "whole cuts": (np.arange(0, 361, 3), np.arange(0, 181, 3)),
    "twice over": (np.arange(-180, 181, 3), np.arange(0, 361, 3)),
    "cell centres": (np.arange(1, 180, 2), np.arange(1, 360, 2)),
    "uneven": (UNEVEN, np.r_[UNEVEN, 360 - UNEVEN[1:-1]]),
}


@pytest.mark.parametrize("name", RANGES)
def test_a_table_in_any_usual_range_gives_the_pattern_it_sampled(field, name):
    theta, phi = RANGES[name]
    element = tabulated(theta, phi, sampled(lopsided, theta, phi))
    assert_allclose(field(element), lopsided(VECTORS), atol=2e-5)


def test_a_table_passes_through_its_samples(field):
    theta, phi = np.array([20, 50, 90, 100, 160]), np.array([0, 100, 180, 250])
    table = np.random.default_rng(2).normal(size=(5, 4))
    element = tabulated(theta, phi, table, zero_outside=True)
    assert_allclose(field(element, unit(theta[:, None], phi)), table, atol=1e-13)


def test_a_table_takes_the_mesh_of_a_sphere():
    grid = ga.sphere(5.0)
    element = tabulated(grid.theta_deg, grid.phi_deg, lopsided(grid.vectors))
    assert_allclose(element(VECTORS), lopsided(VECTORS), atol=1e-4)


@pytest.mark.parametrize("theta", [np.arange(181), [0, 60, 61, 180]])
def test_a_step_in_a_table_does_not_ring(theta):
    element = tabulated(theta, None, np.less_equal(theta, 60))
    angles = np.linspace(0, 180, 3601)
    result = element(unit(angles, 10))
    assert_allclose(result[angles <= 60], 1, atol=1e-14)
    assert_allclose(result[angles >= 61], 0, atol=1e-14)
    assert (np.diff(result) < 1e-14).all()


@pytest.mark.parametrize("phi", [np.arange(-45, 46, 3), np.r_[0:46:3, 315:361:3]])
def test_part_of_a_sphere_is_zero_outside_only_when_told(field, phi):
    theta = np.arange(0, 91, 3)
    table = sampled(lopsided, theta, phi)
    with pytest.raises(ValueError, match=r"only part of the sphere.*zero_outside=True"):
        tabulated(theta, phi, table)
    inside = (VECTORS[:, 2] > 0) & (VECTORS[:, 0] > abs(VECTORS[:, 1]))
    element = tabulated(theta, phi, table, zero_outside=True)
    assert_allclose(field(element), inside * lopsided(VECTORS), atol=2e-5)
    edge = unit([90, 90, 0], [45, -45, 180])
    assert_allclose(field(element, edge), lopsided(edge))


def test_a_batch_of_tables_indexes_like_an_array(field):
    theta, phi = RANGES["standard"]
    gains = np.arange(1.0, 7).reshape(2, 3)
    element = tabulated(theta, phi, gains[..., None, None] * sampled(lopsided, theta, phi))
    assert element.batch_shape == (2, 3)
    assert element[:, None].batch_shape == (2, 1, 3)
    assert_allclose(field(element), gains[..., None] * lopsided(VECTORS), atol=1e-4)
    assert_allclose(element[1, 0](VECTORS), 4 * lopsided(VECTORS), atol=1e-4)
    rows = np.arange(200) % 6
    assert_allclose(
        model_of(element).field(VECTORS, rows)[0], (rows + 1) * lopsided(VECTORS), atol=1e-4
    )
    assert element[:0](VECTORS).shape == (0, 3, 200)


@pytest.mark.parametrize("name", ["standard", "signed theta"])
def test_both_components_are_kept_and_the_pattern_is_their_total(field, name):
    def crossed(theta_deg, phi_deg):  # short dipoles along x and y, in quadrature
        turn = np.exp(1j * np.radians(phi_deg))
        return np.broadcast_arrays(np.cos(np.radians(theta_deg)) * turn, 1j * turn)

    theta, phi = RANGES[name]
    e_theta, e_phi = crossed(theta[:, None], phi)
    element = tabulated(theta, phi, e_theta, field_phi=e_phi)
    assert_allclose(field(element), np.sqrt(1 + VECTORS[:, 2] ** 2), atol=1e-5)
    angles = np.array([1.0, 47, 133, 179]), np.array([10.0, 200, 301, 250])
    assert_allclose(element.components(unit(*angles)), crossed(*angles), atol=1e-5)


@given(st.integers(-24, 24), st.integers(0, 2**32 - 1))
def test_a_table_turns_with_its_phi_and_ignores_the_order_of_its_angles(steps, seed):
    rng = np.random.default_rng(seed)
    theta, phi, table = np.arange(0, 181, 30), np.arange(0, 360, 30), rng.normal(size=(7, 12))
    rows, columns = rng.permutation(7), rng.permutation(12)
    turned = tabulated(theta[rows], phi[columns] + 7.5 * steps, table[np.ix_(rows, columns)])
    at = rng.uniform(1, 179, 20), rng.uniform(0, 360, 20)
    expected = tabulated(theta, phi, table)(unit(*at))
    assert_allclose(turned(unit(at[0], at[1] + 7.5 * steps)), expected, atol=1e-11)


def test_elements_are_immutable_and_pickle(field):
    theta, phi = RANGES["standard"]
    table = sampled(lopsided, theta, phi)
    made = [elements.dipole(1.5), elements.cosine(1), elements.three_gpp(), elements.isotropic()]
    made += [as_element(lopsided), tabulated(theta, phi, table)]
    for element in made:
        before = field(element)
        table[:] = 0
        assert_array_equal(field(pickle.loads(pickle.dumps(element))), before)
        with pytest.raises(AttributeError):
            element.field = 1
    assert not pickle.loads(pickle.dumps(made[-1])).field.flags.writeable


def test_a_narrow_function_says_that_it_varies_fast():
    narrow = as_element(lambda v: np.maximum(v[..., 0], 0) ** 400)
    assert 3 * np.sqrt(400) <= model_of(narrow).degree <= 6 * np.sqrt(400)
    assert model_of(as_element(lopsided)).degree <= 8


THETA, PHI, ONES = np.arange(0, 181, 10), np.arange(0, 360, 10), np.ones((19, 36))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: elements.dipole(0), "length is 0"),
        (lambda: elements.dipole([0.5, 1]), "length is .* one real number"),
        (lambda: elements.cosine(-1), "q is -1"),
        (lambda: elements.cosine(np.nan), "q is nan"),
        (lambda: elements.short_dipole("w"), "axis is 'w'"),
        (lambda: elements.three_gpp(boresight=[0, 0, 0]), "boresight is"),
        (lambda: elements.dipole()([0, 90]), r"directions has shape \(2,\)"),
        (lambda: as_element("dipole"), "element is of type str"),
        (lambda: as_element(elements.dipole), "call it"),
        (lambda: tabulated(THETA, PHI, ONES.T), "transpose"),
        (lambda: tabulated(THETA, PHI, ONES * np.nan), r"index \(0, 0\)"),
        (lambda: tabulated(THETA, PHI, ONES, field_phi=[ONES] * 2), "field_phi has shape"),
        (lambda: tabulated(np.radians(THETA), PHI, ONES), "theta_deg .* radians"),
        (lambda: tabulated(THETA, np.radians(PHI), ONES), "phi_deg .* radians"),
        (lambda: tabulated(np.radians(THETA), PHI, ONES, zero_outside=True), "radians"),
        (lambda: tabulated(THETA - 90, PHI, ONES), "elevations"),
        (lambda: tabulated(THETA - 90, None, ONES[:, 0]), "both sides"),
        (lambda: tabulated(THETA, PHI / 2, ONES), "part of the sphere"),
        (lambda: tabulated(THETA, [0], ONES[:, :1]), "pass None"),
        (lambda: tabulated([0, 90, 90, 180], None, ONES[:4, 0]), "90 twice"),
        (lambda: tabulated(THETA - 30, PHI / 2, ONES), "hole"),
        (lambda: tabulated(THETA, PHI, ONES).components([0, 0, 1]), "one scalar field"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


@pytest.mark.parametrize(
    "use",
    [
        lambda line, towards, element: element(towards),
        lambda line, towards, element: element.components(towards)[1],
        lambda line, towards, element: ga.pattern(line, [1, 2], towards, element=element[0]),
        lambda line, towards, element: ga.directivity(line, None, towards, element=element),
        lambda line, towards, element: ga.synthesis.least_squares(
            line, towards, [1, 0], element=element
        ),
    ],
    ids=["call", "components", "pattern", "directivity", "least_squares"],
)
def test_a_table_given_on_a_gpu_keeps_results_there(cupy, use):
    theta, table = np.arange(0, 181, 30), np.ones((1, 7))
    arguments = ga.linear_array(2), ga.angles([60, 90])
    element = tabulated(theta, None, cupy.asarray(table), field_phi=table)
    result = use(*arguments, element)
    assert isinstance(result, cupy.ndarray)
    for on_host in (tabulated(theta, None, table, field_phi=table), ga.to_numpy(element)):
        expected = use(*arguments, on_host)
        assert isinstance(expected, np.ndarray)
        assert_allclose(result.get(), expected, atol=1e-12)


@given(mutually_broadcastable_shapes(num_shapes=2, max_dims=4, max_side=3))
def test_rows_of_tables_broadcast_against_their_vectors(backend, shapes):
    """A bicubic is exact for a product of straight lines in θ and in φ."""
    rng = np.random.default_rng(0)
    rows = rng.integers(0, 5, shapes.input_shapes[0])
    theta, phi = rng.uniform(20, 100, (2, *shapes.input_shapes[1]))
    knots, scales = np.arange(10.0, 111, 20), np.arange(5) + 1j
    table = scales[:, None, None] * np.outer(1 + knots, 2 + knots)
    element = tabulated(knots, knots, table, zero_outside=True)
    with select(backend) as be:
        field = model_of(element).field(be.asarray(unit(theta, phi)), be.asarray(rows))[0]
    assert_allclose(ga.to_numpy(field), scales[rows] * (1 + theta) * (2 + phi), 1e-12, strict=True)
