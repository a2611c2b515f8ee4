"""Syntheses with polarised and unlike elements, against dense algebra on the fields."""

from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigh
from scipy.optimize import minimize_scalar

import gpuarray as ga
from gpuarray import elements, synthesis
from gpuarray.synthesis._large import budget

X, Y, Z = np.eye(3)
RING = ga.circular_array(6, 0.35).positions
LEANING = np.sqrt(0.5) * (Z + np.cross(Z, RING / 0.35))
SHORT = elements.short_dipole()
PAIRS = {"theta": (1, 0), "phi": (0, 1), "rhcp": (1, -1j), "lhcp": (1, 1j), (2, 1j): (2, 1j)}


def fields(positions, axes, theta_deg, phi_deg):
    """E_θ and E_φ of short dipoles, ``(..., 2, N)``, on the basis of the angles as given."""
    t, p = np.radians(np.broadcast_arrays(theta_deg, phi_deg))
    u = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], -1)
    down = np.stack([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)], -1)
    basis = np.stack([down, np.cross(u, down)], -2)
    return -basis @ np.transpose(axes) * np.exp(2j * np.pi * u @ positions.T)[..., None, :]


def component(a, polarization):
    pair = PAIRS[polarization]
    return np.conj(pair) @ a / np.linalg.norm(pair)


def gram(each):
    """G, from a function of θ and φ that gives the elements' fields ``(..., components, N)``."""
    cos, weights = np.polynomial.legendre.leggauss(40)
    a = each(np.degrees(np.arccos(cos))[:, None], np.arange(80) * 4.5)
    return np.einsum("t,tpcm,tpcn->mn", weights / 160, a.conj(), a)


def dipole_gram(positions, axes):
    return gram(lambda theta, phi: fields(positions, axes, theta, phi))


def directivity(a, g, w):
    return np.sum(abs(a @ w) ** 2) / np.vdot(w, g @ w).real


def greatest(a, g):
    a = np.atleast_2d(a)
    return eigh(a.conj().T @ a, g, eigvals_only=True)[-1]


def sensitivity(a, w):
    return (np.linalg.norm(np.atleast_2d(a), 2) * np.linalg.norm(w)) ** 2 / np.sum(abs(a @ w) ** 2)


def greatest_within(a, g, bound):
    """By Lagrange's duality, which is exact for two quadratic constraints in complex numbers."""
    most = bound / np.linalg.norm(np.atleast_2d(a), 2) ** 2  # ‖w‖² for a unit field

    def dual(log_loading):
        return np.exp(log_loading) * most - 1 / greatest(
            a, g + np.exp(log_loading) * np.eye(len(g))
        )

    return -1 / minimize_scalar(dual, bounds=(-45, 5), options={"xatol": 1e-12}).fun


def embedded_dipoles(geometry, mixing):
    """Ports that each feed all the leaning dipoles, by the columns of `mixing`."""
    theta, phi = np.arange(0, 181, 3), np.arange(0, 360, 3)
    tables = fields(RING, LEANING, theta[:, None], phi) @ mixing[..., None, None, :, :]
    e_theta, e_phi = np.moveaxis(tables, (-2, -1), (0, -3))
    power = 2 * np.pi / 376.730313412  # so that the fields come out as they went in
    return elements.embedded(
        geometry, theta, phi, e_theta, e_phi, phase_origin="array", incident_power_w=power
    )


# Greatest directivity


@pytest.mark.parametrize("polarization", [None, *PAIRS])
def test_a_ring_of_leaning_dipoles_reaches_the_top_eigenvalue(backend, polarization):
    theta, phi = np.array([[60, 0, -40, 180], [20, 30, 100, 75]])
    found = synthesis.max_directivity(
        ga.Geometry(RING, normals=LEANING),
        ga.angles(theta, phi),
        element=SHORT,
        polarization=polarization,
        backend=backend,
    )
    g = dipole_gram(RING, LEANING)
    for a, w in zip(fields(RING, LEANING, theta, phi), found, strict=True):
        if polarization is not None:
            a = component(a, polarization)
            assert_allclose(a @ w, np.sqrt(6) * np.linalg.norm(a), rtol=1e-12)
        assert_allclose(directivity(a, g, w), greatest(a, g), rtol=1e-11)


def crosses():
    """A dense line of x dipoles and a sparser one of y dipoles, which do not couple."""
    positions = np.outer([-0.15, 0, 0.15, -0.75, -0.25, 0.25, 0.75], Z)
    return positions, np.array([X] * 3 + [Y] * 4)


@pytest.mark.parametrize("polarization", [None, "rhcp"])
@pytest.mark.parametrize(
    ("positions", "axes", "aim"),
    [(RING / 3, LEANING, (70, 10)), (*crosses(), (0, 0)), (*crosses(), (0, 35))],
    ids=["ring", "crosses", "crosses-turned"],
)
def test_a_bound_on_sensitivity_costs_no_more_than_it_must(
    backend, polarization, positions, axes, aim
):
    """The crosses' best polarisation goes from y to x as the bound tightens, by way of mixtures."""
    bounds = [1, 1.1, 2, 4, 8, 15, 30, 100, 1e6]
    found = synthesis.max_directivity(
        ga.Geometry(positions, normals=axes),
        ga.angles(*aim),
        max_sensitivity=bounds,
        element=SHORT,
        polarization=polarization,
        backend=backend,
    )
    a, g = fields(positions, axes, *aim), dipole_gram(positions, axes)
    a = a if polarization is None else component(a, polarization)
    assert_allclose(sensitivity(a, found[0]), 1, rtol=1e-12)
    for bound, w in zip(bounds[1:], found[1:], strict=True):
        assert sensitivity(a, w) <= bound * (1 + 1e-9)
        assert_allclose(directivity(a, g, w), greatest_within(a, g, bound), rtol=1e-7)
    if polarization is None and aim == (0, 0):
        assert (abs(found @ a.T) > 1).all(axis=1).any(), "no bound here calls for a mixture"


def test_equal_polarisations_are_settled_in_favour_of_theta(backend):
    pair = ga.Geometry(np.zeros((2, 3)), normals=[X + Y, X - Y])
    found = synthesis.max_directivity(pair, ga.angles(0, [0, 90]), element=SHORT, backend=backend)
    assert_allclose(found, [[-1, -1], [-1, 1]], atol=1e-9)


def test_a_dual_slant_panel_makes_either_hand():
    """Each slant is a like array of its own, and circular polarisation costs nothing."""
    panel, patch = ga.rectangular_array(3, 2), elements.polarized(elements.cosine(1), "x")
    both = ga.Geometry(panel.positions.repeat(2, axis=0)).rolled([45, -45] * 6)
    one = synthesis.max_directivity(panel, ga.angles(0), element=elements.cosine(1))
    found = synthesis.max_directivity(both, ga.angles(0), element=patch, polarization="rhcp")
    assert_allclose(found, np.outer(one, [1 - 1j, 1 + 1j]).ravel() / np.sqrt(2), atol=1e-6)


def test_embedded_patterns_and_their_batch(backend):
    """Coupling changes the weights, but not the fields that the array can make."""
    mixing = np.eye(6) + 0.2 * np.random.default_rng(0).normal(size=(2, 6, 6, 2)) @ [1, 1j]
    ring, theta = ga.Geometry(RING), np.array([[50], [91], [130]])
    element = embedded_dipoles(ring, mixing)
    found = synthesis.max_directivity(ring, ga.angles(theta, 20), element=element, backend=backend)
    assert found.shape == (3, 2, 6)
    g = dipole_gram(RING, LEANING)
    for i, j in np.ndindex(3, 2):
        a = fields(RING, LEANING, theta[i, 0], 20)
        assert_allclose(directivity(a, g, mixing[j] @ found[i, j]), greatest(a, g), rtol=1e-8)


def test_nec_s_ring_reaches_the_gain_that_its_scattering_matrix_allows():
    with np.load(Path(__file__).parents[1] / "support" / "nec" / "nec_C.npz") as case:
        ring, angles = ga.Geometry(case["positions"]), (case["theta_deg"], case["phi_deg"])
        ports = elements.embedded(
            ring, *angles, case["e_theta"], case["e_phi"], phase_origin="array"
        )
        aim = ga.angles(case["probe_theta_deg"][1], case["probe_phi_deg"][1])
        a = np.stack([case["port_probe_e_theta"][:, 1], case["port_probe_e_phi"][:, 1]])
        g = np.eye(6) - case["S"].conj().T @ case["S"]
    w = synthesis.max_directivity(ring, aim, element=ports)
    assert_allclose(directivity(a.astype(complex), g, w), greatest(a.astype(complex), g), rtol=1e-5)


def test_a_pattern_for_each_element_in_a_batch_of_geometries():
    element = elements.per_element([elements.short_dipole(axis) for axis in LEANING])
    rings = ga.Geometry(RING).scaled([1, 1.5])
    found = synthesis.max_directivity(rings, ga.angles(70, 5), element=element, polarization="phi")
    for positions, w in zip(rings.positions, found, strict=True):
        a, g = fields(positions, LEANING, 70, 5)[1], dipole_gram(positions, LEANING)
        assert_allclose(directivity(a, g, w), greatest(a, g), rtol=1e-9)


def test_scalar_elements_that_face_outwards():
    normals = RING / 0.35

    def each(theta, phi):
        u = ga.angles(theta, phi).vectors
        return ((1 + u @ normals.T) ** 2 * np.exp(2j * np.pi * u @ RING.T))[..., None, :]

    ring = ga.Geometry(RING, normals=normals)
    w = synthesis.max_directivity(ring, ga.angles(80, 15), element=lambda u: (1 + u[..., 2]) ** 2)
    a, g = each(80, 15), gram(each)
    assert_allclose(directivity(a, g, w), greatest(a, g), rtol=1e-9)


@pytest.mark.parametrize("is_large", [False, True])
def test_like_elements_have_one_optimum_however_they_are_turned_or_read(is_large):
    panel, aim, wire = ga.rectangular_array(5, 4, 0.6), ga.angles(30, 40), elements.dipole(axis="x")
    expected = synthesis.max_directivity(panel, aim, element=wire)
    with mock.patch("gpuarray._core.tuning.FEW_MODES", 0 if is_large else 800):
        turned = panel.rotated([0, 70]), ga.angles(30, [40, 110])
        found = synthesis.max_directivity(*turned, element=wire, polarization="rhcp")
    assert_allclose(found, [expected] * 2, atol=1e-9)


@pytest.mark.parametrize("is_large", [False, True])
def test_a_batch_of_like_elements(is_large):
    theta, line = np.arange(0, 181, 5), ga.linear_array(12, 0.55)
    patterns = elements.tabulated(theta, None, (1.5 + np.cos(np.radians(theta))) ** [[1], [3]])
    expected = [synthesis.max_directivity(line, ga.angles(70), element=patterns[i]) for i in (0, 1)]
    with mock.patch("gpuarray._core.tuning.FEW_MODES", 0 if is_large else 800):
        found = synthesis.max_directivity(line, ga.angles(70), element=patterns)
    assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("axes", [X, [X, Y] * 3], ids=["like", "unlike"])
def test_a_component_that_no_element_has_gets_a_warning(backend, axes):
    ring, aims = ga.Geometry(RING, normals=axes), ga.angles([40, 90], 30)
    with pytest.warns(
        UserWarning, match="no field of that polarization at theta_deg=90, phi_deg=30"
    ):
        found = synthesis.max_directivity(
            ring, aims, element=SHORT, polarization="theta", backend=backend
        )
    assert np.isfinite(found).all() and found[1].any()


def test_unlike_elements_too_close_for_double_precision_get_a_warning():
    tiny = ga.Geometry(np.outer(np.arange(16) * 0.01, Z), normals=[X, Y] * 8)
    with pytest.warns(UserWarning, match="these weights fall short"):
        synthesis.max_directivity(tiny, ga.angles(0), element=SHORT)


def test_unlike_elements_leave_the_result_beside_the_directions(cupy):
    ring = ga.Geometry(RING, normals=LEANING)
    found = synthesis.max_directivity(ring, ga.to_device(ga.angles([0, 50], 30)), element=SHORT)
    expected = synthesis.max_directivity(ring, ga.angles([0, 50], 30), element=SHORT)
    assert_allclose(found.get(), expected, atol=1e-9)


# Least squares


@pytest.fixture(params=["small", "factorised", "iterated"])
def solver(request, monkeypatch):
    """Leaves a fit one way to the answer."""
    if request.param != "small":
        monkeypatch.setattr("gpuarray._core.tuning.FEW_SVD_TERMS", 0)
    if request.param == "factorised":
        monkeypatch.setattr(budget, "steps_to_try", lambda *_, **__: 0)
    if request.param == "iterated":
        monkeypatch.setattr(budget, "fits", lambda *_: False)


THETA, PHI = np.arange(-180, 181, 30)[:, None], np.arange(0, 180, 45)  # whole cuts, poles and all
WEIGHTS = np.random.default_rng(1).normal(size=(6, 2)) @ [1, 1j]


def fit(geometry, a, **options):
    """The weights found for a field that the array can nearly make, and the right ones."""
    wanted = a @ WEIGHTS + 0.1 * np.random.default_rng(2).normal(size=a.shape[:2])
    found = synthesis.least_squares(geometry, ga.angles(THETA, PHI), wanted, **options)
    return found, np.linalg.lstsq(a.reshape(-1, 6), wanted.ravel())[0]


@pytest.mark.parametrize("polarization", ["theta", "rhcp"])
@pytest.mark.parametrize("axes", [np.tile(LEANING[0], (6, 1)), LEANING], ids=["like", "unlike"])
def test_a_component_is_fitted_on_the_basis_of_the_angles_given(
    backend, solver, axes, polarization
):
    a = component(fields(RING, axes, THETA, PHI), polarization)
    options = {"element": SHORT, "polarization": polarization, "backend": backend}
    assert_allclose(*fit(ga.Geometry(RING, normals=axes), a, **options), atol=1e-10)


def test_ludwig_s_components_do_not_change_sign_across_the_pole(solver):
    a, phi = fields(RING, LEANING, THETA, PHI), np.radians(PHI)[:, None]
    a = a[..., 0, :] * np.cos(phi) - a[..., 1, :] * np.sin(phi)
    element = elements.per_element([elements.short_dipole(axis) for axis in LEANING])
    assert_allclose(*fit(ga.Geometry(RING), a, element=element, polarization="x"), atol=1e-10)


def test_embedded_patterns_are_fitted_wherever_the_array_is_moved(solver):
    mixing = np.eye(6) + 0.2 * np.random.default_rng(0).normal(size=(6, 6))
    ring = ga.Geometry(RING, normals=RING)
    a = component(fields(RING + Y, LEANING, THETA, PHI), "lhcp") @ mixing
    options = {"element": embedded_dipoles(ring, mixing), "polarization": "lhcp"}
    assert_allclose(*fit(ring.translated(Y), a, **options), atol=1e-10)  # they lie on its grid


def test_a_fit_stays_scalar_by_default_and_warns_once(solver):
    a, ring = fields(RING, LEANING, THETA, PHI), ga.Geometry(RING, normals=LEANING)
    u = ga.angles(THETA, PHI).vectors
    a = np.linalg.norm(a, axis=-2) * np.exp(2j * np.pi * u @ RING.T)
    with pytest.warns(UserWarning, match="vector_pattern") as seen:
        assert_allclose(*fit(ring, a, element=SHORT), atol=1e-10)
    assert len(seen) == 1
    assert_allclose(*fit(ring, a, element=SHORT, polarization="scalar"), atol=1e-10)


def test_a_scalar_element_has_no_components():
    line, aim = ga.linear_array(3), ga.angles(90)
    with pytest.raises(ValueError, match="element is a scalar pattern"):
        synthesis.max_directivity(line, aim, polarization="theta")
    with pytest.raises(ValueError, match="polarization is 'up'"):
        synthesis.least_squares(line, aim, 1, element=SHORT, polarization="up")
