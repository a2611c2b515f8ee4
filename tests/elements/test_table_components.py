"""Tables of two components, their poles, and their phase centres."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga
from gpuarray.elements import tabulated
from gpuarray.elements._grid import sphere_grid
from gpuarray.elements._table import make_table

THETA, PHI = np.arange(0, 181, 5), np.arange(0, 361, 5)
ALONE = ga.linear_array(1)
ELLIPTICAL = np.array([1, 0.4j, 0.2])
PROBES = np.random.default_rng(0).uniform(0, [[180], [360]], (2, 200))


def frame(theta_deg, phi_deg):
    t, p = np.radians(np.broadcast_arrays(theta_deg, phi_deg))
    r = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], -1)
    along = np.stack([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)], -1)
    return r, along, np.cross(r, along)


def dipole(theta_deg, phi_deg, moment=ELLIPTICAL, at=(0, 0, 0)):
    """E_theta and E_phi of a short dipole that stands `at` a point."""
    r, *units = frame(theta_deg, phi_deg)
    return np.stack(units) @ moment * np.exp(2j * np.pi * r @ at)


def table(fields, theta=THETA, phi=PHI, **options):
    return tabulated(theta, phi, fields[0], field_phi=fields[1], **options)


@pytest.fixture
def read(backend):
    """Evaluate a function of directions on the backend under test."""

    def evaluate(function, theta, phi=0):
        towards = ga.angles(theta, phi)
        found = function(ga.to_device(towards) if backend == "cupy" else towards)
        return np.array([*map(ga.to_numpy, found)]) if type(found) is tuple else ga.to_numpy(found)

    return evaluate


def test_a_null_between_samples_stays_a_null(read, backend):
    element = tabulated(THETA, None, np.cos(np.radians(THETA) + 0.04), field_phi=0 * THETA)
    null = 90 - np.degrees(0.04)
    assert ga.field_db(read(element, null)) < -140
    found = ga.nulls(ga.linear_array(2, 0.1), [1, 1], element=element, backend=backend)
    assert_allclose(ga.to_numpy(found), [null], atol=1e-4)


@given(st.integers(0, 2**32 - 1))
def test_the_total_is_that_of_the_interpolated_components(backend, seed):
    rng = np.random.default_rng(seed)
    element = table(rng.normal(size=(2, 3, 7, 8, 2)) @ [1, 1j], THETA[::6], PHI[:-1:9])
    towards = ga.angles(np.r_[0, 180, PROBES[0, :20]], PROBES[1, :22] * (np.arange(22) > 1))
    found = ga.pattern(ALONE, [1], towards, element=element, backend=backend)
    assert_allclose(found, np.linalg.norm(element.components(towards), axis=0), rtol=1e-12)


@pytest.mark.parametrize("phi", [PHI[::9], PHI[::18], np.array([0, 20, 70, 130, 200, 250, 310])])
def test_components_that_turn_with_phi_are_followed_exactly(read, phi):
    element = table(dipole(THETA[:, None], phi), phi=phi)
    theta = np.array([0, 1e-7, 0.5, 2, 63, 178, 180 - 1e-7, 180])[:, None]
    expected = dipole(theta, PROBES[1, :9])
    assert_allclose(read(element.components, theta, PROBES[1, :9]), expected, atol=2e-6)
    total = read(element, theta, PROBES[1, :9])
    assert_allclose(total, np.linalg.norm(expected, axis=0), atol=2e-6)
    assert np.ptp(total[[0, 1, -2, -1]]) < 1e-8


def test_two_components_are_integrated_as_they_are_interpolated(backend):
    element = table(dipole(THETA[:, None], PHI[::18], [1, 0, 0]), phi=PHI[::18])
    pair = ga.linear_array(2, axis="y")
    found = ga.radiated_power(pair, element=element, backend=backend)
    assert found == pytest.approx(4 * np.pi * (4 / 3 - 2 / np.pi**2), rel=1e-6)


@pytest.mark.parametrize(
    ("theta", "phi"), [(THETA, PHI), (np.arange(-180, 181, 5), PHI[:36]), (THETA, PHI[4:20])]
)
def test_a_pole_is_resolved_at_the_phi_given(read, theta, phi):
    fields = dipole(theta[:, None], phi)[:, None] * np.array([1, 2j])[:, None, None]
    element = table(fields, theta, phi, zero_outside=True)
    poles, turns = np.array([0, 180, -180, 360])[:, None], np.array([0, 33, 90, 200, -71])
    expected = dipole(poles, turns)[:, None] * np.array([1, 2j])[:, None, None]
    assert_allclose(read(element.components, poles, turns), expected, atol=1e-12)
    assert_allclose(element[0].components([0, 0, -1]), dipole(180, 0), atol=1e-12)
    assert_allclose(element[0].components(ga.az_el(50, 90)), dipole(0, 50), atol=1e-12)


def test_a_negative_theta_is_resolved_on_the_far_side(read):
    element = table(dipole(THETA[:, None], PHI))
    expected = dipole([40, 0, 40], [210, 30, 30])
    assert_allclose(read(element.components, [-40, 0, 40], 30), expected, atol=1e-12)


def test_boresight_of_a_real_file_has_one_polarisation_at_every_phi(shared_data, read):
    element = ga.io.read_element(shared_data / "patterns" / "hfss_exportelement_1.ffd")
    assert read(element.components, 0, 90)[0] == pytest.approx(-0.15 - 0.19j, abs=0.005)
    e_theta, e_phi = read(element.components, 0, PROBES[1])
    cos, sin = np.cos(np.radians(PROBES[1])), np.sin(np.radians(PROBES[1]))
    ratio = (e_theta * cos - e_phi * sin) / (e_theta * sin + e_phi * cos)
    assert_allclose(ga.field_db(ratio), 34.8, atol=0.05)


def test_a_table_is_as_accurate_beside_a_pole_as_elsewhere(read):
    element = table(dipole(THETA[:, None], PHI, at=(1, 0, 0)))
    theta = np.array([1.8, 178.2])
    step = 2 * np.pi * np.radians(5)  # of the phase; a Hermite cubic errs by step^4 / 384
    expected = dipole(theta, 0, at=(1, 0, 0))
    assert_allclose(read(element.components, theta), expected, atol=1.5 * step**4 / 384)


def test_a_peak_in_the_last_cell_is_not_flattened(read):
    element = tabulated(THETA[:19], None, np.cos(np.radians(THETA[:19] - 87.5)), zero_outside=True)
    assert read(element, 87.5) == pytest.approx(1, abs=1e-5)


def test_a_cone_at_a_pole_is_not_rounded_off(read):
    element = tabulated(THETA, None, np.sin(np.radians(THETA)))
    assert_allclose(read(element, [1, 179]), np.sin(np.radians(1)), rtol=1e-4)


def test_a_fast_phase_gives_a_warning_and_a_phase_centre_mends_it(read):
    field = np.exp(2j * np.pi * 5 * np.cos(np.radians(THETA)))
    with pytest.warns(RuntimeWarning, match=r"157°.*phase_centre=.*\(0, 0, 5\)"):
        tabulated(THETA, None, field)
    assert read(tabulated(THETA, None, field, phase_centre=[0, 0, 5]), 87.5) == pytest.approx(1)
    with pytest.warns(RuntimeWarning, match=r"\(0, 0, 5\)"):
        tabulated(THETA, None, field, phase_centre=[0, 0, -5])


@given(st.tuples(*[st.floats(-12, 12)] * 3))
def test_a_displaced_element_is_right_or_is_told_its_centre(at):
    fields = dipole(THETA[:, None], PHI, at=at)
    expected = dipole(*PROBES)
    assert_allclose(
        table(fields, phase_centre=at).components(ga.angles(*PROBES)), expected, atol=1e-6
    )
    if np.linalg.norm(at) < 2:
        total = np.linalg.norm(expected, axis=0)
        assert_allclose(table(fields)(ga.angles(*PROBES)), total, atol=0.01)
    elif np.linalg.norm(at) > 2.6:
        with pytest.warns(RuntimeWarning, match="suggests") as caught:
            table(fields)
        suggested = re.search(r"phase_centre=\((.*)\)", str(caught[0].message))[1].split(",")
        assert_allclose(np.array(suggested, float), at, atol=0.03)


@pytest.mark.parametrize(
    ("theta", "phi"), [(THETA[:19], PHI[::18]), (THETA[:19], PHI[::6]), (THETA - 90, PHI[:36:9])]
)
def test_magnitudes_without_signs_give_their_total(backend, theta, phi):
    t, p = np.radians(np.meshgrid(theta, phi, indexing="ij"))
    first, second = abs(np.cos(t) * [np.cos(p), np.sin(p)])
    element = tabulated(theta, phi, first, field_phi=second, zero_outside=True)
    found = ga.pattern(ALONE, [1], ga.angles(12, PROBES[1]), element=element, backend=backend)
    assert_allclose(found, np.cos(np.radians(12)), rtol=1e-5)
    assert ga.directivity(ALONE, element=element, backend=backend) == pytest.approx(6, rel=1e-4)
    assert_allclose(element.components(ga.angles(60, 0)), [0.5, 0], atol=1e-12)


def test_magnitudes_on_cuts_through_the_pole_keep_their_signs():
    theta = np.arange(-180, 181, 5)
    size = np.outer(abs(np.sin(np.radians(theta))), np.ones(12))
    element = tabulated(theta, PHI[:36:3], size, field_phi=0 * size)
    between = ga.angles(90, 172.5)
    assert_allclose([element(between), *element.components(between)], [1, 1, 0], atol=1e-12)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_a_total_has_any_scale(backend, scale):
    ones = np.full(THETA.size, scale)
    element = tabulated(THETA, None, 3 * ones, field_phi=4j * ones)
    found = ga.pattern(ALONE, [1], ga.angles(33), element=element, backend=backend)
    assert_allclose(found, 5 * scale)


def test_a_geometry_places_the_phase_centre(backend):
    theta, phi, at = np.arange(-180, 181, 5), PHI[:36], np.array([[10, 0, 0], [-3, 4, 6]])
    gain = 2 + frame(theta[:, None], phi)[0][..., 0]
    fields = gain * np.exp(2j * np.pi * np.moveaxis(frame(theta[:, None], phi)[0] @ at.T, -1, 0))
    element = tabulated(theta, phi, fields, phase_centre=at)
    towards = ga.angles(*PROBES)
    found = ga.pattern(ga.Geometry(at[:, None]), [1], towards, element=element, backend=backend)
    expected = (2 + towards.vectors[:, 0]) * np.exp(2j * np.pi * at @ towards.vectors.T)
    assert_allclose(found, expected, atol=1e-5)
    assert tabulated(theta, phi, gain, phase_centre=np.zeros((4, 1, 3))).batch_shape == (4, 1)


def test_a_warning_names_the_table_and_the_option_of_its_caller():
    fields = np.stack([dipole(THETA[:, None], PHI, at=(x, 0, 0)) for x in (0, 4)], axis=1)
    options = {"option": "phase_centre_m", "wavelength": [0.2, 0.1]}
    with pytest.warns(RuntimeWarning, match=r"index \(1,\).*phase_centre_m=.*\(0.4, 0, 0\)"):
        make_table(
            THETA, PHI, *fields, sphere_grid(THETA, PHI, zero_outside=False), None, **options
        )


def test_components_that_keep_their_sign_past_a_pole_give_a_warning():
    theta, phi = np.arange(-180, 181, 5), PHI[:36]
    with pytest.warns(RuntimeWarning, match="change the sign of both components"):
        table(dipole(theta[:, None], phi) * np.where(theta < 0, -1, 1)[:, None], theta, phi)


@pytest.mark.parametrize("size", [4, 8, 16, 24])
@pytest.mark.parametrize("noise_db", [-300, -40, -25])
def test_nulls_and_noise_are_not_a_fast_phase(size, noise_db):
    grid = ga.angles(THETA[:, None], PHI)
    lobes = ga.array_factor(ga.linear_array(size, axis="x"), np.ones(size) / size, grid)
    noise = np.random.default_rng(size).normal(size=(2, *grid.shape, 2)) @ [0.5, 0.5j]
    fields = lobes * dipole(THETA[:, None], PHI) + 10 ** (noise_db / 20) * noise
    total = np.linalg.norm(fields, axis=0)
    assert_allclose(table(fields)(grid)[1:-1, :-1], total[1:-1, :-1], atol=1e-12)


@pytest.mark.parametrize(
    ("phi", "centre", "message"),
    [
        (PHI, [0, 5], r"phase_centre has shape \(2,\)"),
        (PHI, 5, r"phase_centre has shape \(\)"),
        (PHI, [0, np.nan, 0], "phase_centre must be finite"),
        (PHI, np.zeros((3, 3)), r"field \(2,\) and phase_centre \(3,\)"),
        (None, [1, 0, 0], "off the z axis"),
    ],
)
def test_a_bad_phase_centre_is_named(phi, centre, message):
    field = np.ones((2, THETA.size) if phi is None else (2, THETA.size, phi.size))
    with pytest.raises(ValueError, match=message):
        tabulated(THETA, phi, field, phase_centre=centre)
