"""Vector fields and their components, against sums of Cartesian vectors."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import gpuarray as ga
from gpuarray import elements as el
from tests.support.vectors import frames, on_angles, patch, unit_vectors, wire

# Both poles, and the far side of a cut.
THETA, PHI = (
    np.array([-150, -40, 0, 25, 90, 131, 180, 200.0])[:, None],
    np.array([0, 35, 90, 250.0]),
)
TOWARDS = ga.angles(THETA, PHI)
LONE, HALF = ga.linear_array(1), 0.5**0.5


def random_weights(*shape):
    return np.random.default_rng(shape[-1]).normal(size=(*shape, 2)) @ [1, 1j]


def like_dipoles():
    geometry = ga.rectangular_array(3, 2)
    return geometry, el.dipole(0.5, "y"), frames(), wire([0, 1, 0], 0.5)


def tilted_panel():
    turn = Rotation.from_rotvec([0.4, 0, 0]).as_matrix()
    geometry = ga.rectangular_array(3, 2).rotated(np.degrees(0.4), axis="x")
    return geometry, el.polarized(el.cosine(1), "x"), turn, patch(1, 0)


def dome():
    normals = np.random.default_rng(1).normal(size=(7, 3))
    roll = np.arange(7) * 31.0
    geometry = ga.Geometry(0.4 * normals, normals=normals).rolled(roll)
    return geometry, el.short_dipole("x"), frames(normals, roll), wire([1, 0, 0])


def dual_slant():
    roll = np.tile([45, -45], 12)
    geometry = ga.Geometry(ga.rectangular_array(4, 3).positions.repeat(2, axis=0)).rolled(roll)
    return geometry, el.polarized(el.cosine(1), "y"), frames(None, roll), patch(0, 1)


def sequential():
    roll = np.tile([0, 90, 270], 11)[:-2]  # the faces differ in size
    geometry = ga.Geometry(np.random.default_rng(2).normal(size=(31, 2))).rolled(roll)
    return geometry, el.polarized(el.cosine(1), "lhcp"), frames(None, roll), patch(HALF, 1j * HALF)


def mixed(size=5):
    index = np.arange(size) % 3
    kinds = [el.dipole(0.5, "x"), el.short_dipole("z"), el.polarized(el.cosine(2), "rhcp")]
    fields = [wire([1, 0, 0], 0.5), wire([0, 0, 1]), patch(HALF, -1j * HALF, 2)]
    geometry = ga.circular_array(size, 0.7)
    return geometry, el.per_element(kinds, index), frames(), [fields[k] for k in index]


def many_mixed():
    return mixed(27)


def mixed_and_rolled():
    geometry, element, _, fields = mixed(6)
    roll = np.arange(6) * 50.0
    return geometry.rolled(roll), element, frames(None, roll), fields


ARRAYS = [
    like_dipoles,
    tilted_panel,
    dome,
    dual_slant,
    sequential,
    mixed,
    many_mixed,
    mixed_and_rolled,
]
FLAT = [each for each in ARRAYS if each is not tilted_panel and each is not dome]


def job(make, rows=(2,)):
    geometry, element, axes, fields = make()
    weights = random_weights(*rows, geometry.size)
    return (
        geometry,
        element,
        weights,
        on_angles(geometry.positions, axes, fields, weights, THETA, PHI),
    )


def close(found, expected, atol=1e-11):
    np.testing.assert_allclose(ga.to_numpy(found), expected, rtol=0, atol=atol)


@pytest.mark.parametrize("options", [{}, {"memory_limit": 4096}, {"dtype": np.complex64}], ids=str)
@pytest.mark.parametrize("make", ARRAYS)
def test_fields_add_as_vectors(backend, make, options):
    geometry, element, weights, (e_theta, e_phi) = job(make)
    atol = 2e-5 * abs(weights).sum(-1).max() if "dtype" in options else 1e-11
    options = {"element": element, "backend": backend, **options}
    field = ga.vector_pattern(geometry, weights, TOWARDS, **options)
    assert field.e_theta.dtype == field.component("x").dtype == options.get("dtype", complex)
    close(field.e_theta, e_theta, atol)
    close(field.e_phi, e_phi, atol)
    power = abs(e_theta) ** 2 + abs(e_phi) ** 2
    close(ga.power_pattern(geometry, weights, TOWARDS, **options) ** 0.5, power**0.5, atol)
    best = ga.power_pattern(geometry, weights, TOWARDS, reduce="max", **options)
    close(best**0.5, power.max(axis=0) ** 0.5, atol)


@pytest.mark.parametrize("make", FLAT)
def test_each_component_follows_its_definition(backend, make):
    geometry, element, weights, (e_theta, e_phi) = job(make)
    cos, sin = np.cos(np.radians(PHI)), np.sin(np.radians(PHI))
    options = {"element": element, "backend": backend}
    field = ga.vector_pattern(geometry, weights, TOWARDS, **options)
    for name, expected in {
        "theta": e_theta,
        "phi": e_phi,
        "x": e_theta * cos - e_phi * sin,
        "y": e_theta * sin + e_phi * cos,
        "rhcp": (e_theta + 1j * e_phi) * HALF,
        "lhcp": (e_theta - 1j * e_phi) * HALF,
        (3, 4j): 0.6 * e_theta - 0.8j * e_phi,
    }.items():
        close(field.component(name), expected)
        close(ga.pattern(geometry, weights, TOWARDS, polarization=name, **options), expected)
        power = ga.power_pattern(geometry, weights, TOWARDS, polarization=name, **options)
        close(power, abs(expected) ** 2, 1e-9)


@pytest.mark.parametrize("make", ARRAYS)
def test_a_plan_has_every_form_and_its_adjoint(backend, make):
    geometry, element, weights, (e_theta, e_phi) = job(make)
    plan = pickle.loads(pickle.dumps(ga.Plan(geometry, TOWARDS, element=element, backend=backend)))
    close(plan.vector(weights).e_phi, e_phi)
    close(plan.power(weights), abs(e_theta) ** 2 + abs(e_phi) ** 2, 1e-9)
    plan = ga.Plan(geometry, TOWARDS, element=element, polarization="rhcp", backend=backend)
    right = (e_theta + 1j * e_phi) * HALF
    close(plan(weights), right)
    close(plan.vector(weights).e_theta, e_theta)
    other = random_weights(*right.shape)
    back = ga.to_numpy(plan.adjoint(other))
    assert np.vdot(weights, back) == pytest.approx(np.vdot(right, other), abs=1e-9)


@pytest.mark.parametrize("make", ARRAYS)
def test_paired_beams_are_read_in_their_own_angles(backend, make):
    geometry, element, weights, (e_theta, e_phi) = job(make, (4,))
    options = {"element": element, "paired": True, "backend": backend}
    field = ga.vector_pattern(geometry, weights, TOWARDS, **options)
    close(field.e_theta, np.einsum("jij->ij", e_theta))
    close(field.e_phi, np.einsum("jij->ij", e_phi))
    along = ga.pattern(geometry, weights, TOWARDS, polarization="y", **options)
    close(field.component("y"), ga.to_numpy(along))


@pytest.mark.parametrize("make", [like_dipoles, dual_slant, dome])
def test_a_batch_of_geometries_gives_each_its_own_front(backend, make):
    geometry, element, weights, _ = job(make, ())
    turned, options = geometry.rotated([0, 30, 100], axis="y"), {"element": element}
    field = ga.vector_pattern(turned, weights, TOWARDS, backend=backend, **options)
    together = ga.pattern(turned, weights, TOWARDS, polarization="x", backend=backend, **options)
    for k, one in enumerate(turned):
        alone = ga.pattern(one, weights, TOWARDS, polarization="x", **options)
        close(together[k], alone)
        close(field.component("x")[k], alone)


def test_large_grids_take_the_compiled_kernel_and_the_fast_methods():
    for make in (like_dipoles, dual_slant, dome):
        geometry, element, axes, fields = make()
        weights, sphere = (
            random_weights(geometry.size),
            ga.sphere(0.2 if make is like_dipoles else 0.5),
        )
        field = ga.vector_pattern(geometry, weights, sphere, element=element)
        some = np.s_[::30, ::40]
        angles = sphere.theta_deg[some], sphere.phi_deg[some]
        expected = on_angles(geometry.positions, axes, fields, weights, *angles)
        close([field.e_theta[some], field.e_phi[some]], expected)


def test_ludwigs_axes_are_about_the_front_of_an_upright_panel():
    panel, element = ga.rectangular_array(2, 2, plane="yz"), el.short_dipole("z")
    field = ga.vector_pattern(panel, [1, 0, 0, 0], ga.angles([90, 45], [0, 90]), element=element)
    # At the front x is θ̂. Turned on to (0, 1, 1)/√2, it is (1, 1, -1) / (√2, 2, 2).
    close(abs(field.component("x")), [1, 0.5])
    close(abs(field.component("y")), [0, 0.5])


def test_the_cross_polar_level_of_a_short_dipole():
    field = ga.vector_pattern(LONE, [1], ga.angles(45, 45), element=el.short_dipole("x"))
    assert ga.field_db(field.component("x") / field.component("y")) == pytest.approx(
        15.311, abs=5e-4
    )


def test_the_ellipse_of_a_known_field(backend):
    element = el.polarized(el.isotropic(), (2, 1 - 1j))
    field = ga.vector_pattern(
        LONE, [6**0.5], ga.angles([0, 70], 40), element=element, backend=backend
    )
    close(field.stokes, [[6, 2, 4, 4]] * 2)
    close(field.power, 6)
    close(field.axial_ratio_db, 20 * np.log10((3 + 5**0.5) / 2))
    close(field.tilt_deg, np.degrees(np.arctan(2)) / 2)
    close(abs(field.component("rhcp") / field.component("lhcp")) ** 2, 5)


def test_a_linear_field_has_an_infinite_axial_ratio_and_no_field_has_none():
    field = ga.vector_pattern(LONE, [1], ga.angles([90, 0]), element=el.short_dipole())
    np.testing.assert_array_equal(field.axial_ratio_db, [np.inf, np.nan])


def test_points_outside_the_unit_circle_are_nan(backend):
    for make in (like_dipoles, dual_slant, dome):
        geometry, element, weights, _ = job(make, ())
        towards = ga.uv([0.3, 1.2], 0.1)
        field = ga.vector_pattern(geometry, weights, towards, element=element, backend=backend)
        for values in (field.e_theta, field.e_phi, field.component("x")):
            assert np.isnan(ga.to_numpy(values)).tolist() == [False, True]


def test_dask_weights_give_lazy_fields():
    da = pytest.importorskip("dask.array")
    geometry, element, weights, (e_theta, e_phi) = job(dual_slant, (4,))
    field = ga.vector_pattern(geometry, da.from_array(weights, (2, -1)), TOWARDS, element=element)
    assert isinstance(field.stokes, da.Array)
    close(field.e_phi.compute(), e_phi)
    cos, sin = np.cos(np.radians(PHI)), np.sin(np.radians(PHI))
    close(field.component("x").compute(), e_theta * cos - e_phi * sin)


def test_a_scalar_pattern_of_turned_dipoles_warns_and_stays_as_it_was(backend):
    ring, element = ga.circular_array(8, 0.25, outward=True), el.short_dipole("y")
    zenith, options = ga.angles(0), {"element": element, "backend": backend}
    plan = ga.Plan(ring, zenith, **options)
    for call in (lambda w: ga.pattern(ring, w, zenith, **options), plan):
        with pytest.warns(UserWarning, match="vector_pattern"):
            close(call(np.ones(8)), 8)
    close(plan.power(np.ones(8)), 0)
    close(ga.pattern(ring, np.ones(8), zenith, polarization="scalar", **options), 8)
    close(ga.power_pattern(ring, np.ones(8), zenith, polarization="scalar", **options), 64)


def test_parallel_wires_on_a_ring_need_no_warning():
    ring = ga.circular_array(8, 0.25, outward=True)
    close(ga.pattern(ring, np.eye(8)[0], ga.angles(90, 90), element=el.dipole(axis="x")), 1)


@pytest.mark.parametrize("polarization", ["RHCP", "co", (0, 0), (1, np.nan), [1, 2, 3], 45])
def test_an_unknown_polarization_is_refused(polarization):
    with pytest.raises(ValueError, match=r"polarization is .* Jones pair"):
        ga.pattern(LONE, [1], TOWARDS, element=el.dipole(), polarization=polarization)


@pytest.mark.parametrize("element", [None, el.cosine(1), el.three_gpp(), lambda u: u[..., 0]])
def test_a_scalar_element_has_no_components(element):
    with pytest.raises(ValueError, match=r"elements\.polarized"):
        ga.vector_pattern(LONE, [1], TOWARDS, element=element)
    with pytest.raises(ValueError, match=r"elements\.polarized"):
        ga.directivity(LONE, element=element, polarization="theta")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.sampled_from(ARRAYS), st.integers(0, 10**6))
def test_turning_the_array_and_the_observer_together_turns_the_field(make, seed):
    geometry, element, *_ = make()
    rng, weights = np.random.default_rng(seed), random_weights(geometry.size)
    axis, towards = rng.normal(size=3), ga.Directions(rng.normal(size=(6, 3)))
    turn = Rotation.from_rotvec(axis).as_matrix()

    def cartesian(geometry, towards):
        field = ga.vector_pattern(geometry, weights, towards, element=element)
        _, down, around = unit_vectors(towards.theta_deg, towards.phi_deg)
        return field.e_theta[:, None] * down + field.e_phi[:, None] * around

    turned = geometry.rotated(np.degrees(np.linalg.norm(axis)), axis=axis)
    expected = cartesian(geometry, towards) @ turn.T
    close(cartesian(turned, ga.Directions(towards.vectors @ turn.T)), expected)


@pytest.mark.parametrize("side", [0, 180])
def test_a_slight_tilt_does_not_exchange_ludwigs_axes(side):
    panel = ga.rectangular_array(2, 2).rotated(side, axis="y")
    tilted, element = (
        panel.rotated([-4, 0, 1e-6, 4], axis=[1, 2, 0]),
        el.polarized(el.cosine(1), "x"),
    )
    field = ga.vector_pattern(
        tilted, np.ones(4), ga.Directions(tilted.normals[:, 0]), element=element, paired=True
    )
    close(field.component("x"), 4)
    close(field.component("y"), 0)


def test_rounding_does_not_make_a_linear_field_elliptical():
    panel, towards = ga.rectangular_array(4, 4), ga.angles([0, 10, 20], 10)
    field = ga.vector_pattern(panel, random_weights(16), towards, element=el.dipole(axis="x"))
    assert np.isposinf(field.axial_ratio_db).all()
