"""Directivity at the peak and towards given directions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import gpuarray as ga
from gpuarray import elements
from tests.support import reference


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def textbook(positions, weights, vectors):
    """|AF|² over the pair sum, for isotropic elements: (*batch, *vectors.shape[:-1])."""
    distance = np.linalg.norm(positions[..., None, :] - positions[..., None, :, :], axis=-1)
    mean = np.einsum("...m,...mn,...n", weights, np.sinc(2 * distance), weights.conj()).real
    power = abs(reference.plain_sum(positions, weights, vectors)) ** 2
    return power / mean.reshape(mean.shape + (1,) * (np.ndim(vectors) - 1))


def case_element(spec):
    return (
        spec
        and {
            "short_dipole": lambda: elements.short_dipole(spec["axis"]),
            "half_wave_dipole": lambda: elements.dipole(0.5, spec["axis"]),
            "cos_q": lambda: elements.cosine(spec["q"], boresight=spec["axis"]),
        }[spec["name"]]()
    )


@reference.cases("directivity")
def test_reference_values(backend, inputs, expected):
    array = ga.Geometry(reference.case_positions(inputs))
    towards = ga.angles(*inputs["direction_deg"]) if "direction_deg" in inputs else None
    element, weights = case_element(inputs.get("element")), reference.case_weights(inputs)
    result = ga.directivity(array, weights, towards, element=element, backend=backend)
    assert result == pytest.approx(expected["directivity"], rel=1e-9)
    assert ga.power_db(result) == pytest.approx(expected["directivity_dbi"], abs=1e-8)


def test_directivity_is_not_array_gain(backend):
    line = ga.linear_array(10, 0.25)
    assert ga.directivity(line, backend=backend) == pytest.approx(5.166010, abs=1e-6)
    solid_angle = ga.beam_solid_angle(line, backend=backend)
    assert solid_angle == pytest.approx(4 * np.pi / 5.166009683405402, rel=1e-9)


def test_a_beam_narrower_than_any_usual_grid(backend):
    line = ga.linear_array(4096)
    weights = np.exp(-2j * np.pi * line.positions[:, 2] * 0.123)
    assert ga.directivity(line, weights, backend=backend) == pytest.approx(4096, rel=1e-9)


def test_zero_padding_changes_nothing(backend):
    sizes = np.arange(1, 81, 9)
    weights = 1.0 * (np.arange(80) < sizes[:, None])
    assert_allclose(ga.directivity(ga.linear_array(80), weights, backend=backend), sizes, 1e-9)


def test_the_peak_of_a_plane_with_an_element(backend):
    panel, patch = ga.rectangular_array(4, 4), elements.cosine(1)
    result = ga.directivity(panel, element=patch, backend=backend)
    assert result == pytest.approx(54.74577044648968, rel=1e-9)


@pytest.mark.parametrize("limit", [None, 1500])
@pytest.mark.parametrize("shape", [(), (2,), (9, 2)])
def test_batches_and_directions_broadcast(backend, limit, shape):
    sweep = ga.Geometry(np.random.default_rng(1).normal(size=(5, 3))).scaled([1, 2, 3])
    weights = noise(2, 4, 1, 5)
    towards = ga.Directions(np.random.default_rng(3).normal(size=(*shape, 3)))
    result = ga.directivity(sweep, weights, towards, backend=backend, memory_limit=limit)
    expected = textbook(sweep.positions, weights, towards.vectors)
    assert_allclose(result, expected, rtol=1e-10, strict=True)


@pytest.mark.parametrize("limit", [None, 200])
def test_paired_directions_broadcast_into_the_batch(backend, limit):
    line, weights = ga.linear_array(6, 0.4), noise(4, 3, 6)
    towards = ga.angles(np.linspace(10, 170, 12).reshape(4, 3))
    result = ga.directivity(
        line, weights, towards, paired=True, backend=backend, memory_limit=limit
    )
    every = textbook(line.positions, weights, towards.vectors)
    assert_allclose(result, np.einsum("bab->ab", every), rtol=1e-10, strict=True)


def test_a_batch_of_tables_broadcasts_too(backend):
    theta = np.arange(181)
    table = elements.tabulated(theta, None, np.sin(np.radians(theta)) ** np.arange(3)[:, None])
    point, expected = ga.linear_array(1), np.array([1, 1.5, 1.875])
    assert_allclose(ga.directivity(point, element=table, backend=backend), expected, rtol=1e-7)
    result = ga.directivity(
        point, np.ones((2, 1, 1)), ga.angles([30]), element=table, backend=backend
    )
    assert_allclose(
        result, np.tile(expected / [1, 4, 16], (2, 1))[..., None], rtol=1e-7, strict=True
    )


@given(st.integers(2, 12), st.floats(0.1, 1.5), st.integers(0, 2**32 - 1))
def test_directivity_averages_to_one_and_nowhere_passes_its_peak(backend, size, spacing, seed):
    line, weights = ga.linear_array(size, spacing), noise(seed, size)
    cos, shares = np.polynomial.legendre.leggauss(90)
    values = ga.directivity(line, weights, ga.angles(np.degrees(np.arccos(cos))), backend=backend)
    assert values @ shares / 2 == pytest.approx(1, rel=1e-10)
    assert values.max() <= ga.directivity(line, weights, backend=backend) * (1 + 1e-12)


def test_superdirective_end_fire_approaches_its_limit(backend):
    # As the spacing shrinks, the fourth difference has the field cos⁴θ, and D = 9.
    line, weights = ga.linear_array(5, 2**-6), [1, -4, 6, -4, 1]
    cos, shares = np.polynomial.legendre.leggauss(20)
    expected = 2 * np.sin(np.pi / 64) ** 8 / (np.sin(np.pi * cos / 64) ** 8 @ shares)
    assert 8.99 < expected < 9
    for towards in (None, ga.angles(0)):
        result = ga.directivity(line, weights, towards, backend=backend)
        assert result == pytest.approx(expected, rel=1e-9)


def test_neither_the_origin_nor_the_scale_of_the_weights_matters(backend):
    line, towards = ga.linear_array(8).translated([0, 0, 2.0**30]), ga.angles(85)
    weights = np.array([1e-200, 1, 1e200])[:, None] * np.ones(8)
    expected = textbook(ga.linear_array(8).positions, np.ones(8), towards.vectors)
    assert_allclose(ga.directivity(line, weights, towards, backend=backend), expected, rtol=1e-12)
    assert_allclose(ga.directivity(line, weights, backend=backend), 8, rtol=1e-12)


@pytest.mark.parametrize("towards", [None, ga.angles(90)])
def test_an_all_zero_row_gives_nan_and_one_warning(backend, towards):
    weights = np.array([[1, 1, 1], [0, 0, 0], [0, 1, 0]])
    with pytest.warns(RuntimeWarning, match="all zero in 1 of 3 rows") as caught:
        result = ga.directivity(ga.linear_array(3), weights, towards, backend=backend)
    assert len(caught) == 1
    assert_allclose(result, [3, np.nan, 1])


def test_invisible_directions_have_no_directivity(backend):
    result = ga.directivity(ga.rectangular_array(4, 4), None, ga.uv([0, 1.5], 0), backend=backend)
    assert_allclose(result, [22.41252787725074, np.nan])


def test_an_empty_batch_gives_an_empty_result(backend):
    line, weights = ga.linear_array(4), np.ones((0, 2, 4))
    for function in (ga.directivity, ga.radiated_power, ga.beam_solid_angle):
        assert function(line, weights, backend=backend).shape == (0, 2)
    assert ga.directivity(line, weights, ga.angles([1, 2, 3]), backend=backend).shape == (0, 2, 3)


def test_results_stay_on_the_device_of_the_arguments(cupy):
    line, weights = ga.linear_array(4), cupy.ones((2, 4))
    for result in (
        ga.directivity(line, weights),
        ga.directivity(line, weights, ga.angles(90)),
        ga.radiated_power(line, weights) / (4 * np.pi),
    ):
        assert isinstance(result, cupy.ndarray)
        assert_allclose(result.get(), [4, 4])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.ones(3),), {}, "each of the 4 elements"),
        (([1, 1, np.nan, 1],), {}, r"weights\[2\] is nan"),
        (([1, np.inf, 1, 1],), {}, r"weights\[1\] is inf"),
        ((None, [90.0]), {}, "directions must be a Directions"),
        ((ga.angles(90),), {}, "directions= by name"),
        ((), {"paired": True}, "needs directions"),
        ((np.ones((2, 4)), ga.angles([1, 2, 3])), {"paired": True}, "do not broadcast"),
        ((), {"element": "dipole"}, "element is of type str"),
        ((), {"dtype": complex}, "dtype must be"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ga.directivity(ga.linear_array(4), *arguments, **options)


def test_a_result_too_large_is_refused_at_once():
    with pytest.raises(MemoryError, match="needs"):
        ga.directivity(ga.linear_array(2), np.broadcast_to(1.0, (10**8, 2)), ga.sphere())


def test_a_real_station_of_2587_elements(backend, shared_data):
    path = shared_data / "positions" / "oskar_station_layout.txt"
    metres = np.array(
        [row.replace(",", " ").split() for row in path.read_text().splitlines()], float
    )
    positions = np.pad(metres, ((0, 0), (0, 1))) * 100e6 / 299_792_458
    station, beam = ga.Geometry.from_metres(metres, 100e6), ga.angles(30, 45)
    assert station.size == 2587
    weights = ga.steer(station, beam, backend=backend)

    theta = np.arange(-90, 91, 1.5)
    field = ga.array_factor(station, weights, ga.angles(theta, 45), backend=backend)
    steered = np.exp(-2j * np.pi * positions @ reference.unit_vectors(30, 45).astype(float))
    expected = reference.plain_sum(positions, steered, reference.unit_vectors(theta, 45))
    assert abs(field - expected).max() <= reference.allowed_error(positions, steered)
    assert theta[abs(field).argmax()] == 30

    coupling = np.sinc(2 * cdist(positions, positions))
    mean = steered.real @ coupling @ steered.real + steered.imag @ coupling @ steered.imag
    assert ga.directivity(station, weights, beam, backend=backend) == pytest.approx(
        2587**2 / mean, 1e-9
    )
    if backend == "numpy":  # the search over the whole sky is too long for a simulated GPU
        assert ga.directivity(station, weights) == pytest.approx(2587**2 / mean, 1e-9)


@pytest.mark.parametrize("function", [ga.directivity, ga.radiated_power, ga.beam_metrics])
def test_a_warning_points_at_the_caller(backend, function):
    with pytest.warns(RuntimeWarning, match="superdirective") as caught:
        function(ga.linear_array(6, 0.01), [1, -5, 10, -10, 5, -1], backend=backend)
    assert [warning.filename for warning in caught] == [__file__]


def test_weights_that_cancel_everywhere_warn_once(backend):
    with pytest.warns(RuntimeWarning, match="cancel everywhere") as caught:
        result = ga.directivity(ga.linear_array_at([0, 0]), [[1, -1], [1, 1]], backend=backend)
    assert_allclose(result, [np.nan, 1])
    assert len(caught) == 1
