"""Gain, and the figures of polarised arrays, against NEC-2 and sums of Cartesian vectors."""

import pickle
from functools import partial

import numpy as np
import pytest

import gpuarray as ga
from gpuarray import elements as el
from gpuarray._model import ArrayModel
from gpuarray.analysis.power import gram, mutual_power_matrix
from tests.patterns.test_vector_pattern import (
    dome,
    dual_slant,
    like_dipoles,
    mixed,
    random_weights,
    tilted_panel,
)
from tests.support.memory import traced
from tests.support.vectors import ETA, highest, nec, on_angles, sphere_rule, wire

VOLTS = np.sqrt(2 * ETA / (4 * np.pi))  # for a calibrated field of 1


@pytest.mark.parametrize("name", "ABC")
def test_embedded_patterns_give_the_fields_and_gains_of_nec(backend, name):
    case, geometry, element = nec(name)
    weights, probes = case["weights"], ga.angles(case["probe_theta_deg"], case["probe_phi_deg"])
    options = {"element": element, "backend": backend}
    field = ga.vector_pattern(geometry, weights, probes, **options)
    size = np.hypot(abs(case["total_e_theta"]), abs(case["total_e_phi"]))
    peak = size.max(axis=1, keepdims=True)
    misses = [VOLTS * getattr(field, key) - case[f"total_{key}"] for key in ("e_theta", "e_phi")]
    assert (np.hypot(*np.abs(misses)) / peak).max() < 1e-3

    strong, ratio = size > 0.1 * peak, case["minor_over_major"]
    assert abs(ga.field_db(VOLTS * field.power**0.5 / size))[strong].max() < 0.02
    assert abs(10 ** (-field.axial_ratio_db / 20) - ratio)[strong].max() < 1e-3
    tilt = (field.tilt_deg - case["tilt_deg"] + 90) % 180 - 90
    assert abs(tilt)[strong & (ratio < 0.9)].max() < 0.1
    assert (np.sign(field.stokes[..., 3]) == case["sense"])[strong & (ratio > 0.002)].all()

    gain = ga.gain(geometry, weights, probes, coupling=ga.Coupling(case["S"]), **options)
    assert abs(ga.power_db(gain) - case["gain_dbi"])[strong].max() < 0.01
    realized = ga.realized_gain(geometry, weights, probes, **options)
    mismatch = (case["accepted_power_w"] / case["incident_power_w"])[:, None]
    np.testing.assert_allclose(realized, gain * mismatch, rtol=1e-4)
    watts = ga.radiated_power(geometry, weights, **options) / (4 * np.pi)
    np.testing.assert_allclose(watts, case["accepted_power_w"], rtol=1e-3)
    np.testing.assert_allclose(watts, case["radiated_power_w"], rtol=1e-3)


@pytest.mark.parametrize("name", "ABC")
def test_the_gram_matrix_of_a_lossless_array_is_what_its_ports_accept(name):
    case, geometry, element = nec(name)
    (matrix,) = mutual_power_matrix(ArrayModel.checked(geometry, None, element))
    accepted = np.eye(geometry.size) - case["S"].conj().T @ case["S"]
    assert abs(matrix.conj() - accepted).max() < 5e-4


def test_the_gram_matrix_is_computed_once_for_each_frequency(backend, monkeypatch):
    case, geometry, _ = nec("C")
    tables = (np.stack([case[key], 2 * case[key]]) for key in ("e_theta", "e_phi"))
    element = el.embedded(
        geometry, case["theta_deg"], case["phi_deg"], *tables, phase_origin="array"
    )
    calls, integrate = [], gram.gram
    monkeypatch.setattr(gram, "gram", lambda *given: calls.append(1) or integrate(*given))
    for moved in (geometry, geometry.translated([3, 0, 1]).rotated(40, axis="x")):
        weights = case["weights"][:, None]
        watts = ga.radiated_power(moved, weights, element=element, backend=backend) / (4 * np.pi)
        np.testing.assert_allclose(watts, np.outer(case["accepted_power_w"], [1, 4]), rtol=1e-3)
    assert len(calls) == 2


def test_the_four_measures_of_one_beam(backend):
    case, geometry, element = nec("A")
    aim, options = ga.angles(30, 90), {"element": element, "backend": backend}
    job = geometry, ga.steer(geometry, aim), aim
    found = [
        ga.directivity(*job, **options),
        ga.gain(*job, coupling=ga.Coupling(case["S"]), **options),
        ga.realized_gain(*job, **options),
        ga.eirp_w(*job, **options),
    ]
    np.testing.assert_allclose(ga.power_db(found), [9.44, 9.44, 7.59, 16.62], atol=0.006)


@pytest.mark.parametrize("name", "ABC")
def test_the_peak_gain_is_the_highest_in_any_direction(name):
    case, geometry, element = nec(name)
    weights, options = case["weights"][1], {"element": pickle.loads(pickle.dumps(element))}
    for polarization in (None, "rhcp"):
        options["polarization"] = polarization
        most = highest(lambda *x: ga.eirp_w(geometry, weights, ga.angles(*x), **options))
        assert ga.eirp_w(geometry, weights, **options) == pytest.approx(most, rel=1e-7)
        gain = ga.gain(geometry, weights, coupling=ga.Coupling(case["S"]), **options)
        assert gain == pytest.approx(most / case["accepted_power_w"][1], rel=1e-4)
        assert ga.directivity(geometry, weights, **options) == pytest.approx(gain, rel=1e-3)


def test_a_loop_of_dipoles_has_a_null_on_its_axis(backend):
    ring = ga.circular_array(8, 0.25, outward=True)
    options = {"element": el.short_dipole("y"), "backend": backend}
    assert ga.directivity(ring, None, ga.angles(0), **options) < 1e-25
    metrics = ga.beam_metrics(ring, **options)
    assert metrics.directivity_dbi == pytest.approx(1.13, abs=0.005)
    assert metrics.peak_theta_deg == pytest.approx(90, abs=1e-4)
    scalar = ga.directivity(ring, polarization="scalar", **options)
    assert ga.power_db(scalar) == pytest.approx(5.65, abs=0.005)


def test_a_ring_of_leaning_dipoles_has_a_null_at_the_zenith(backend):
    case, geometry, ports = nec("C")
    leaning = ga.Geometry(case["positions"], normals=case["axes"])
    for array, element, peak_dbi in ((geometry, ports, 1.95), (leaning, el.dipole(), 1.96)):
        options = {"element": element, "backend": backend}
        assert ga.directivity(array, None, ga.angles(0), **options) < 1e-6
        assert ga.power_db(ga.directivity(array, **options)) == pytest.approx(peak_dbi, abs=0.006)


def leaning_half_waves():
    geometry, _, axes, _ = dome()
    return geometry, el.dipole(0.5, "x"), axes, wire([1, 0, 0], 0.5)


@pytest.mark.parametrize("make", [like_dipoles, dome, leaning_half_waves, dual_slant, mixed])
def test_partial_directivity_divides_by_the_total_power(backend, make):
    geometry, element, axes, fields = make()
    weights, (*angles, shares) = random_weights(geometry.size), sphere_rule()

    def powers(theta, phi):
        e_theta, e_phi = on_angles(geometry.positions, axes, fields, weights, theta, phi)
        return abs(e_theta) ** 2 + abs(e_phi) ** 2, abs(e_theta + 1j * e_phi) ** 2 / 2

    means = [(each * shares).sum() for each in powers(*angles)]
    for k, polarization in enumerate((None, "rhcp")):
        options = {"element": element, "polarization": polarization, "backend": backend}
        power = ga.radiated_power(geometry, weights, **options)
        assert power == pytest.approx(4 * np.pi * means[k], rel=1e-6)
        along = ga.directivity(geometry, weights, ga.angles([0, 50], 70), **options)
        np.testing.assert_allclose(along, powers([0, 50], 70)[k] / means[0], rtol=1e-6)
        peak = highest(lambda *x, k=k: powers(*x)[k]) / means[0]
        metrics = ga.beam_metrics(geometry, weights, region="sphere", **options)
        assert metrics.directivity == pytest.approx(peak, rel=1e-6)


def test_the_co_and_cross_polar_powers_add_up():
    geometry, element, *_ = tilted_panel()
    for pair in (("x", "y"), ("theta", "phi")):
        parts = [ga.radiated_power(geometry, element=element, polarization=x) for x in pair]
        assert sum(parts) == pytest.approx(ga.radiated_power(geometry, element=element), rel=1e-6)


def test_a_line_with_one_component_has_the_nulls_of_its_array_factor():
    nulls = ga.nulls(ga.linear_array(4), element=el.short_dipole("y"), polarization="phi")
    np.testing.assert_allclose(nulls, [0, 60, 120, 180], atol=1e-6)


@pytest.mark.parametrize("polarization", [None, "x"])
def test_a_trial_of_a_tolerance_study_is_a_vector_sum(backend, polarization):
    geometry, element, *_ = dual_slant()
    options = {"element": element, "polarization": polarization, "backend": backend}
    weights = np.tile([1, -1], 12)  # along x
    study = ga.tolerance(geometry, weights, phase_rms_deg=20, trials=3, seed=1, **options)
    built = study.trial(2).weights
    *angles, shares = sphere_rule()
    e_theta, e_phi = on_angles(geometry.positions, *dual_slant()[2:], built, *angles)
    mean = ((abs(e_theta) ** 2 + abs(e_phi) ** 2) * shares).sum()

    def power(theta, phi):
        e_theta, e_phi = on_angles(geometry.positions, *dual_slant()[2:], built, theta, phi)
        if polarization is None:
            return abs(e_theta) ** 2 + abs(e_phi) ** 2
        return abs(e_theta * np.cos(np.radians(phi)) - e_phi * np.sin(np.radians(phi))) ** 2

    assert study.metrics.directivity[2] == pytest.approx(highest(power) / mean, rel=1e-6)


def test_gain_falls_with_scan_where_directivity_hardly_does():
    panel, beams = ga.triangular_array(32, 32, 0.55), ga.angles([0, 60])
    job = panel, ga.steer(panel, beams), beams
    for q, loss_db in ((0.5, 10 * np.log10(2)), (1.5, 30 * np.log10(2))):
        element = el.with_gain(el.cosine(q), cell_area=(area := 0.55**2 * 0.75**0.5))
        gain_db = ga.power_db(ga.realized_gain(*job, element=element, paired=True))
        expected = ga.power_db(4 * np.pi * area * 1024) - np.array([0, loss_db])
        np.testing.assert_allclose(gain_db, expected, atol=1e-9)


def test_only_the_3gpp_element_may_radiate_more_than_it_is_fed(backend):
    panel, options = ga.rectangular_array(8, 8), {"backend": backend}
    for element in (el.three_gpp(), el.three_gpp(slant_deg=45)):
        gain = ga.realized_gain(panel, element=element, **options)
        assert gain == pytest.approx(64 * 10**0.8, rel=1e-9)
    generous = el.with_gain(el.cosine(1), 8)
    for function, expected in ((ga.realized_gain, 64), (ga.eirp_w, 64**2)):
        with pytest.warns(UserWarning, match="above the directivity"):
            found = function(panel, element=generous, **options)
        assert found == pytest.approx(expected * 10**0.8, rel=1e-9)
    ga.realized_gain(panel, None, ga.angles(0), element=generous, **options)


def test_gains_broadcast_over_beams_frequencies_and_couplings(backend):
    pair = ga.linear_array(2).scaled([1, 1.5])
    element = el.with_gain(el.short_dipole(), [-3, -6])
    weights = np.array([1, 3j, 1e200])[:, None, None] * [1, 1]
    coupling, options = (
        ga.Coupling(np.eye(2) * [[[0.6]], [[0]]]),
        {"element": element, "backend": backend},
    )
    realized = np.broadcast_to(2 * 10 ** np.array([-0.3, -0.6]), (3, 2))
    for towards in (None, ga.angles(90)):
        np.testing.assert_allclose(ga.realized_gain(pair, weights, towards, **options), realized)
        gain = ga.gain(pair, weights, towards, coupling=coupling, dtype=np.float32, **options)
        assert gain.dtype == np.float32
        np.testing.assert_allclose(gain, realized / [0.64, 1], rtol=1e-5)


@pytest.mark.parametrize("towards", [None, ga.angles([90, 90])], ids=["peak", "given"])
def test_a_row_that_feeds_nothing_has_no_gain(backend, towards):
    job = ga.linear_array(2), [[1, 1], [0, 0]], towards
    options = {"element": el.with_gain(el.isotropic(), 0), "backend": backend}
    with pytest.warns(RuntimeWarning, match="feed no power in 1 of 2 rows"):
        gain = ga.realized_gain(*job, **options)
    np.testing.assert_allclose(gain.T, np.broadcast_to([2, np.nan], gain.shape))
    np.testing.assert_allclose(ga.eirp_w(*job, **options).T, np.broadcast_to([4, 0], gain.shape))


@pytest.mark.parametrize("towards", [None, ga.angles(90)], ids=["peak", "given"])
def test_dask_weights_give_a_lazy_gain(towards):
    weights = pytest.importorskip("dask.array").ones((4, 2), chunks=(2, 2))
    element = el.with_gain(el.isotropic(), 0)
    gain = ga.realized_gain(ga.linear_array(2), weights, towards, element=element)
    np.testing.assert_allclose(gain.compute(), [2] * 4)


@pytest.mark.parametrize(
    "element",
    [None, el.dipole(), el.over_ground(el.three_gpp(slant_deg=0), 0.25),
     el.per_element([el.three_gpp(), el.cosine(1)])],
)  # fmt: skip
def test_an_element_that_is_not_calibrated_has_no_gain(element):
    with pytest.raises(ValueError, match="with_gain"):
        ga.realized_gain(ga.linear_array(2), element=element)


def test_a_coupling_must_be_of_the_same_ports():
    options = {"element": el.three_gpp()}
    with pytest.raises(ValueError, match="coupling has 3 ports"):
        ga.gain(ga.linear_array(2), coupling=ga.Coupling(np.zeros((3, 3))), **options)
    with pytest.raises(TypeError, match="realized_gain"):
        ga.gain(ga.linear_array(2), coupling=None, **options)


def test_the_scalar_sum_of_embedded_patterns_leaves_their_true_power_alone():
    case, geometry, element = nec("C")
    for polarization in ("scalar", None):
        power = ga.radiated_power(
            geometry, case["weights"][0], element=element, polarization=polarization
        )
    assert power / (4 * np.pi) == pytest.approx(case["accepted_power_w"][0], rel=1e-3)


def test_a_peak_beside_a_pole_of_the_basis_is_found(backend):
    line = ga.Geometry(np.arange(8)[:, None] * [0.5, 0, 0]).rotated([0, 20], axis="z")
    options = {"element": el.short_dipole([1, 0.7, 0]), "backend": backend}
    # Broadside is on the poles, and from one side the whole field is in the component.
    total = ga.directivity(line, None, ga.angles(180), **options)
    for polarization in ("x", "phi"):
        found = ga.directivity(line, polarization=polarization, **options)
        np.testing.assert_allclose(found, total, rtol=1e-6)


def test_gains_keep_to_the_memory_limit():
    job = ga.rectangular_array(8, 8), np.ones((40_000, 64), complex), ga.angles(10)
    options = {"element": el.three_gpp(slant_deg=45), "memory_limit": 4 << 20, "backend": "numpy"}
    for function in (ga.realized_gain, partial(ga.gain, coupling=ga.Coupling(np.eye(64) / 2))):
        function(*job, **options)
        with traced() as memory:
            function(*job, **options)
        assert memory.peak < 4 << 20
