"""Elements that are made from others, against image theory, 3GPP's formulas and plain sums."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import gpuarray as ga
from gpuarray import elements as el
from tests.patterns.test_vector_pattern import (
    HALF,
    LONE,
    PHI,
    THETA,
    TOWARDS,
    close,
    random_weights,
)
from tests.support.vectors import (
    ETA,
    frames,
    highest,
    nec,
    on_angles,
    patch,
    sphere_rule,
    unit_vectors,
    wire,
)

GRID = np.arange(0, 181, 3), np.arange(0, 360, 4)


def alone(element, towards=TOWARDS, **options):
    field = ga.vector_pattern(LONE, [1], towards, element=element, **options)
    return np.stack([field.e_theta, field.e_phi])


def wire_table(axis, **options):
    e_theta, e_phi = on_angles(
        np.zeros((1, 3)), frames(), wire(axis), [1], GRID[0][:, None], GRID[1]
    )
    return el.tabulated(*GRID, e_theta, field_phi=e_phi, **options)


@pytest.mark.parametrize("model", [1, 2])
@pytest.mark.parametrize("slant_deg", [0, 45, -45, 90])
def test_the_slant_of_3gpp(backend, model, slant_deg):
    theta_deg, phi_deg = np.array([20, 90, 140.0])[:, None], np.array([-70, 0, 60, 170.0])
    theta, phi, slant = map(np.radians, (theta_deg, phi_deg, slant_deg))
    upright = np.cos(slant) * np.sin(theta) + np.sin(slant) * np.sin(phi) * np.cos(theta)
    psi = np.arctan2(np.sin(slant) * np.cos(phi), upright) if model == 1 else slant
    loss_db = np.minimum(12 * ((theta_deg - 90) ** 2 + phi_deg**2) / 65**2, 30)
    element = el.three_gpp(boresight="x", slant_deg=slant_deg, slant_model=model)
    found = alone(element, ga.angles(theta_deg, phi_deg), backend=backend)
    size = 10 ** ((8 - loss_db) / 20)
    close(found, [size * np.cos(psi), size * np.sin(psi)])


def test_a_polarisation_keeps_the_amplitude_of_the_element_on_its_poles(backend):
    element = el.three_gpp(boresight="x", slant_deg=30)
    close(np.hypot(*abs(alone(element, backend=backend))), el.three_gpp(boresight="x")(TOWARDS))
    close(alone(el.polarized(el.isotropic(), "theta"), ga.angles([0, 180], 77)), [[1, 1], [0, 0]])


@pytest.mark.parametrize(("name", "sign"), [("rhcp", 1), ("lhcp", -1)])
def test_rolling_a_circular_element_shifts_its_phase(backend, name, sign):
    element, rolls = el.polarized(el.cosine(1), name), np.array([0, 30, 200.0])
    options = {"element": element, "polarization": name, "backend": backend}
    field = ga.pattern(LONE.rolled(rolls[:, None]), [1], ga.angles([0, 40], 15), **options)
    close(field, np.exp(1j * sign * np.radians(rolls))[:, None] * field[0])
    close(abs(field[0]), np.cos(np.radians([0, 40])))


def test_ludwigs_axes_of_an_element_are_about_its_boresight():
    turn = Rotation.from_euler("y", 90, degrees=True).as_matrix()
    expected = on_angles(LONE.positions, turn, patch(HALF, -1j * HALF), [1], THETA, PHI)
    close(alone(el.polarized(el.cosine(1, boresight="x"), "rhcp")), expected)


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 0, 1), (0.6, 0, 0.8)])
def test_a_dipole_over_ground_is_the_dipole_and_its_image(backend, axis):
    heights, image = np.array([0.25, 1.3]), np.multiply(axis, [-1, -1, 1])
    element = pickle.loads(pickle.dumps(el.over_ground(el.dipole(0.5, axis), heights)))

    def fields(height, theta, phi):
        pair, wires = (
            np.array([[0, 0, height], [0, 0, -height]]),
            [wire(axis, 0.5), wire(image, 0.5)],
        )
        is_above = np.cos(np.radians(theta)) > -1e-12
        return np.array(on_angles(pair, frames(), wires, [1, 1], theta, phi)) * is_above

    expected = np.stack([fields(each, THETA, PHI) for each in heights], axis=1)
    close(alone(element, backend=backend), expected)
    close(alone(element[1]), expected[:, 1])
    close(element(TOWARDS), np.hypot(*abs(expected)))
    *angles, shares = sphere_rule()
    for k, found in enumerate(ga.directivity(LONE, element=element, backend="numpy")):

        def power(*x, height=heights[k]):
            return (abs(fields(height, *x)) ** 2).sum(axis=0)

        assert found == pytest.approx(highest(power) / (power(*angles) * shares).sum(), rel=1e-6)


def test_a_table_for_each_element_is_a_batch_unless_it_is_said_not_to_be(backend):
    tables = el.tabulated([0, 90, 180], None, [[1, 1, 1], [3, 3, 3]])
    job = ga.linear_array(2), [1, 1], ga.angles(90)
    close(ga.pattern(*job, element=tables, backend=backend), [2, 6])
    for listed, index, expected in (
        (tables, None, 4),
        ([tables[0], tables[1]], None, 4),
        (tables, [1, 1], 6),
    ):
        close(ga.pattern(*job, element=el.per_element(listed, index), backend=backend), expected)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 4), min_size=1, max_size=40), st.booleans(), st.booleans())
def test_each_element_contributes_its_own_pattern(index, is_polarised, is_rolled):
    ramp = el.tabulated([0, 90, 180], None, [[1, 2, 3], [2j, 2j, 1]])
    kinds = [el.cosine(1), ramp, el.with_gain(el.cosine(2), [3, 5]), ramp[::-1], el.isotropic()]
    if is_polarised:
        kinds = [
            *(el.polarized(x, "y") for x in kinds[:3]),
            wire_table([1, 0, 0]),
            wire_table([0, 1, 0]),
        ]
    geometry, weights = ga.linear_array(len(index), 0.3), random_weights(len(index))
    geometry = geometry.rolled(np.arange(len(index)) % 2 * 70) if is_rolled else geometry
    options = {"polarization": "lhcp" if is_polarised else None}
    expected = sum(
        ga.pattern(geometry.select([n]), weights[[n]], TOWARDS, element=kinds[k], **options)
        for n, k in enumerate(index)
    )
    element = el.per_element(kinds, index)
    close(ga.pattern(geometry, weights, TOWARDS, element=element, **options), expected, 1e-10)
    each = np.broadcast_arrays(*(kinds[k](TOWARDS) for k in index))
    close(element(TOWARDS), np.stack(each, axis=-3))


def test_parallel_wires_of_different_lengths_add_as_scalars():
    element = el.per_element([el.dipole(0.5), el.dipole(0.9)])
    close(ga.pattern(ga.linear_array(2), [1, 1], ga.angles(90), element=element), 2)


def test_a_table_of_two_components_turns_with_its_element(backend):
    normals = np.array([[0, 0, 1.0], [1, 0, 0], [0.6, 0.8, 0], [0.3, -0.5, 0.4]])
    geometry, weights = ga.Geometry(normals / 2, normals=normals), random_weights(4)
    field = ga.vector_pattern(
        geometry, weights, TOWARDS, element=wire_table([1, 0, 0]), backend=backend
    )
    expected = on_angles(normals / 2, frames(normals), wire([1, 0, 0]), weights, THETA, PHI)
    close([field.e_theta, field.e_phi], expected, 1e-6)


def test_a_table_of_a_sector_has_the_same_field_on_its_pole():
    phi = np.arange(40, 161, 4)
    e_theta, e_phi = on_angles(
        np.zeros((1, 3)), frames(), wire([1, 0, 0]), [1], GRID[0][:, None], phi
    )
    sector = el.tabulated(GRID[0], phi, e_theta, field_phi=e_phi, zero_outside=True)
    close(alone(sector, ga.Directions([[0, 0, 1], [0, 0, -1]])), [[-1, 1], [0, 0]], 1e-9)


def test_a_table_of_magnitudes_stays_scalar_and_warns_if_it_is_resolved():
    table = wire_table([1, 0, 0])
    sizes = el.tabulated(*GRID, abs(table.field), field_phi=abs(table.field_phi))
    crossed = ga.Geometry(np.zeros((2, 3))).rolled([0, 90])
    with pytest.warns(UserWarning, match="added as scalars"):
        close(ga.power_pattern(crossed, [1, 1], ga.angles(0), element=sizes), 4)
    with pytest.raises(ValueError, match="without their phases"):
        el.over_ground(sizes, 0.25)
    with pytest.raises(ValueError, match=r"elements\[1\] .* without their phases"):
        el.per_element([table, sizes])
    with pytest.warns(UserWarning, match="magnitudes"):
        alone(sizes)


def test_with_gain_scales_the_true_peak(backend):
    def lobed(u):
        return 1e-9 * np.cos(7 * (u @ [0.48, 0.6, 0.64] - 0.3)) * (3 + u[..., 0])

    table = el.tabulated(
        np.arange(0, 181, 12), None, np.sin(np.radians(np.arange(0, 181, 12))) ** 3
    )
    for element in (lobed, table, el.three_gpp(), el.dipole(1.5), el.over_ground(el.dipole(), 0.7)):
        calibrated = el.with_gain(el.with_gain(element, 20), [-30, -25])
        assert highest(lambda *x, e=calibrated: abs(e(ga.angles(*x))[0]) ** 2) == pytest.approx(
            1e-3, rel=1e-7
        )
        gain = ga.realized_gain(LONE, element=calibrated, backend=backend)
        np.testing.assert_allclose(gain, [1e-3, 10**-2.5], rtol=1e-7)


def test_a_gain_keeps_the_polarisation_and_the_directivity(backend):
    wire_x = el.dipole(0.5, "x")
    element, ring = el.with_gain(wire_x, 6), ga.circular_array(5, 0.4).rolled(np.arange(5) * 20)
    close(alone(element, backend=backend), 10**0.3 * alone(wire_x))
    for function, factor in ((ga.directivity, 1), (ga.radiated_power, 10**0.6)):
        found = function(ring, element=element, backend=backend)
        assert found == pytest.approx(factor * function(ring, element=wire_x), rel=1e-8)


def solved(geometry, axes, phase_origin, **options):
    """The embedded patterns of uncoupled short dipoles along their own x, with a gain of 1."""
    places = geometry.positions * (phase_origin == "array")
    tables = on_angles(
        places, axes, wire([1, 0, 0]), np.eye(geometry.size), GRID[0][:, None], GRID[1]
    )
    volts = np.sqrt(
        2 * ETA * np.reshape(options.get("incident_power_w", 1), (-1, 1, 1)) / (4 * np.pi)
    )
    return el.embedded(
        geometry, *GRID, *(volts * x for x in tables), phase_origin=phase_origin, **options
    )


@pytest.mark.parametrize("phase_origin", ["array", "element"])
def test_embedded_patterns_turn_with_the_array_and_not_with_its_normals(backend, phase_origin):
    ring = ga.circular_array(5, 0.6, outward=True).translated([10, 0, 0])
    axes, weights = frames(ring.normals), random_weights(5)
    element = solved(ring, axes, phase_origin, incident_power_w=[1, 2, 3, 4, 0.01])
    turn = Rotation.from_euler("x", 50, degrees=True).as_matrix()
    for geometry, own in ((ring, axes), (ring.rotated(50, axis="x"), turn @ axes)):
        plan = ga.Plan(geometry, TOWARDS, element=element, backend=backend)
        assert plan.geometry is geometry
        field = pickle.loads(pickle.dumps(plan)).vector(weights)
        expected = on_angles(geometry.positions, own, wire([1, 0, 0]), weights, THETA, PHI)
        close([field.e_theta, field.e_phi], expected, 2e-6)


def test_embedded_patterns_need_the_array_that_they_were_found_in():
    case, geometry, element = nec("A")
    with pytest.raises(ValueError, match=r"patterns for 8 elements, but geometry has 7"):
        ga.directivity(geometry.select(slice(7)), element=element)
    with pytest.raises(ValueError, match="turned differently"):
        ga.directivity(geometry.rolled(np.arange(8)), element=element)
    with pytest.warns(UserWarning, match="0.14 wavelengths from where"):
        ga.power_pattern(geometry.scaled(1.1), np.ones(8), TOWARDS, element=element)
    with pytest.warns(UserWarning, match="vector_pattern"):
        ga.pattern(geometry, np.ones(8), TOWARDS, element=element)
    tables = (case[key] for key in ("theta_deg", "phi_deg", "e_theta", "e_phi"))
    with pytest.warns(RuntimeWarning, match="Check the positions"):
        el.embedded(geometry.translated([10, 0, 0]), *tables, phase_origin="array")


def test_the_wrong_phase_origin_is_noticed():
    case, geometry, _ = nec("A")
    theta, phi, *tables = (case[key] for key in ("theta_deg", "phi_deg", "e_theta", "e_phi"))
    with pytest.warns(RuntimeWarning, match="as if phase_origin='array' is meant"):
        el.embedded(geometry, theta, phi, *tables, phase_origin="element")
    paths = np.tensordot(geometry.positions, unit_vectors(theta[:, None], phi)[0], (1, 2))
    tables = [each * np.exp(-2j * np.pi * paths) for each in tables]
    with pytest.warns(RuntimeWarning, match="as if phase_origin='element' is meant"):
        el.embedded(geometry, theta, phi, *tables, phase_origin="array")


def test_position_errors_move_embedded_patterns():
    line = ga.linear_array(3)
    options = {"position_rms": 0.05, "trials": 2, "seed": 0}
    ports = ga.tolerance(line, element=solved(line, frames(), "array"), **options)
    wires = ga.tolerance(line, element=el.short_dipole("x"), **options)
    np.testing.assert_allclose(ports.metrics.directivity, wires.metrics.directivity, rtol=1e-5)


ZEROS, PAIR = np.ones((2, 61, 90)), ga.linear_array(2)
ABOUT = {"phase_origin": "element"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.polarized(el.cosine(1), "scalar"), "polarization is 'scalar'"),
        (lambda: el.three_gpp(slant_deg=45, slant_model=3), "slant_model"),
        (lambda: el.over_ground(el.cosine(1), 0.25), r"image.*elements\.polarized"),
        (lambda: el.over_ground(el.dipole(), -1), "height"),
        (lambda: el.over_ground(el.dipole(), 101), "height"),
        (lambda: el.per_element([]), "elements is empty"),
        (lambda: el.per_element(el.dipole()), "list of elements"),
        (lambda: el.per_element([el.dipole()], [0, 1]), "index must be under 1"),
        (lambda: el.per_element([el.dipole()], [[0]]), "index has shape"),
        (lambda: el.per_element([el.dipole(), el.cosine(1)]), r"elements\[1\] is scalar"),
        (lambda: el.per_element([el.per_element([el.dipole()])]), "already has"),
        (lambda: el.with_gain(el.dipole()), "either gain_dbi or cell_area"),
        (lambda: el.with_gain(el.dipole(), 2, cell_area=1), "either gain_dbi or cell_area"),
        (lambda: el.with_gain(el.dipole(), cell_area=0), "cell_area"),
        (lambda: el.with_gain(el.dipole(), 1000), "gain_dbi"),
        (lambda: el.with_gain(lambda u: 0, 2), "no field"),
        (lambda: el.embedded(PAIR, *GRID, ZEROS, ZEROS, phase_origin="port"), "phase_origin"),
        (lambda: el.embedded(LONE, *GRID, ZEROS, ZEROS, **ABOUT), "each of the geometry's 1"),
        (lambda: el.embedded(PAIR, *GRID, ZEROS, ZEROS[0], **ABOUT), "e_phi has shape"),
        (
            lambda: el.embedded(PAIR, *GRID, ZEROS, ZEROS, incident_power_w=[1] * 3, **ABOUT),
            "2 ports",
        ),
        (lambda: PAIR.rolled([1, 2, 3]), r"roll_deg\[:, None\]"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def many_ports():
    panel = ga.rectangular_array(16, 16)
    tables = np.ones((256, 37, 72)) * np.sin(np.radians(np.arange(0, 181, 5)))[:, None]
    axes = np.arange(0, 181, 5), np.arange(0, 360, 5)
    return panel, el.embedded(panel, *axes, tables, 1j * tables, **ABOUT)


def slanted_panel():
    sites = ga.rectangular_array(16, 16).positions
    slants = [el.three_gpp(slant_deg=each) for each in (45, -45)]
    return ga.Geometry(sites.repeat(2, axis=0)), el.per_element(slants, np.tile([0, 1], 256))


def rotated_in_fours():
    return ga.rectangular_array(16, 16).rolled(np.arange(256) % 4 * 90), el.polarized(
        el.cosine(1), "rhcp"
    )


def ring_of_wires():
    return ga.circular_array(256, 20, outward=True), el.dipole(axis="y")


def like_patches():
    return ga.rectangular_array(16, 16), el.polarized(el.cosine(1), "x")


@pytest.mark.parametrize(
    "make", [many_ports, slanted_panel, rotated_in_fours, ring_of_wires, like_patches]
)
def test_a_reused_plan_takes_few_launches(simulator, make):
    geometry, element = make()
    weights = ga.to_device(random_weights(256, geometry.size))
    with simulator.count(dry=True):
        options = {"element": element, "backend": "cupy", "check_finite": False}
        plan, right = (
            ga.Plan(geometry, ga.sphere(1), polarization=x, **options) for x in (None, "rhcp")
        )
    for call in (plan.vector, plan.power, right):
        with simulator.count(dry=True):
            call(weights)
        with simulator.count(dry=True) as count:
            call(weights)
        assert count.launches <= 32 and (count.waits, count.transfers) == (0, 0), count.sites


def test_a_null_beside_a_sample_is_not_taken_for_a_phase_that_turns_too_fast():
    axes = np.random.default_rng(0).normal(size=(200, 3))
    theta, phi = np.arange(0, 181, 5), np.arange(0, 360, 5)
    _, down, around = unit_vectors(theta[:, None], phi)
    e_theta, e_phi = (np.moveaxis(each @ axes.T, -1, 0) for each in (down, around))
    wires = el.tabulated(theta, phi, e_theta, field_phi=e_phi)  # any warning fails the test
    close(wires(ga.angles(0)), np.hypot(axes[:, 0], axes[:, 1]))


def test_a_trial_gives_back_the_geometry_that_embedded_patterns_go_with():
    line = ga.Geometry(ga.linear_array(3).positions, normals=[1, 0, 1])
    element, turned = solved(line, frames(line.normals), "array"), line.rotated(40, axis="x")
    study = ga.tolerance(turned, element=element, phase_rms_deg=30, trials=1, seed=0)
    again = ga.directivity(*study.trial(0), element=el.short_dipole("x"))
    assert study.metrics.directivity[0] == pytest.approx(again, rel=1e-5)


def test_equal_slants_are_equal():
    assert el.three_gpp(slant_deg=45) == el.three_gpp(slant_deg=45.0) != el.three_gpp(slant_deg=-45)
