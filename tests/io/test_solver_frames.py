"""A file's own origin and axes are shown, warned of, and applied exactly."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gpuarray as ga
from tests.support.solver_files import assert_is_the_field, ffd, ffe, ffs, field, frame

LIGHT_M_S = 299792458
QUARTER_TURN = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0.0]])  # x to -z, and z to x


def spaced(vector):
    return " ".join(map(str, vector))


def cst_with(origin, axes, **options):
    stated = f"{spaced(origin)}\n// z-Axis\n{spaced(axes[:, 2])}\n// x-Axis\n{spaced(axes[:, 0])}"
    return ffs(**options).replace("Position\n0 0 0", f"Position\n{stated}")


def feko_with(origin, axes, **options):
    """U and V are points on the axes, so they may have any length."""
    vectors = {"Origin": origin, "U-Vector": 2 * axes[:, 0], "V-Vector": 0.5 * axes[:, 1]}
    stated = "".join(f"#{key}: ({', '.join(map(str, v))})\n" for key, v in vectors.items())
    return ffe(**options).replace("#No. of Theta", stated + "#No. of Theta")


@pytest.mark.parametrize("write", [cst_with, feko_with])
def test_a_frame_is_shown_and_warned_of_until_it_is_accepted(file, write):
    path = file(write([0, 0, 0.1], QUARTER_TURN), "field.dat")
    message = (
        r"origin at \(0, 0, 0.1\) m .* axes along \(0, 0, -1\), \(0, 1, 0\) and \(1, 0, 0\)"
        r".*apply_frame.*local_frame=True"
    )
    with pytest.warns(UserWarning, match=message):
        warned = ga.io.read_element(path)
    for element in (warned, ga.io.read_element(path, local_frame=True)):
        assert_is_the_field(element)
        assert element.origin_m.tolist() == [0, 0, 0.1]
        assert_allclose(element.axes, QUARTER_TURN, atol=1e-15)


@pytest.mark.parametrize("write", [cst_with, feko_with, lambda *_: ffd()])
def test_the_models_own_frame_gives_no_warning_and_changes_nothing(file, write):
    element = ga.io.read_element(file(write([0, 0, 1e-17], np.eye(3)), "field.dat"))
    line = ga.linear_array(3)
    placed = ga.io.apply_frame(line, element)
    assert placed.normals is None and np.array_equal(placed.positions, line.positions)


def x_dipole(axes, origin, stands=(0, 0, 0)):
    """A CST source of a short dipole along its own x, at a wavelength of 1 m."""
    header = f"3.0\nFarfield\n1\n{spaced(origin)}\n{spaced(axes[:, 2])}\n{spaced(axes[:, 0])}\n"
    theta, phi = np.meshgrid(np.arange(0, 181, 5), np.arange(0, 361, 5))
    out, along, across = frame(theta, phi)
    e_theta, e_phi = np.exp(2j * np.pi * out @ stands) * [along[..., 0], across[..., 0]]
    rows = zip(phi.flat, theta.flat, e_theta.flat, e_phi.flat, strict=True)
    body = "".join(f"{p} {t} {a.real} {a.imag} {b.real} {b.imag}\n" for p, t, a, b in rows)
    return f"{header}-1\n-1\n-1\n{LIGHT_M_S}\n73 37\n{body}"


def test_a_turned_dipole_lies_along_the_models_z(file, backend):
    element = ga.io.read_element(
        file(x_dipole(QUARTER_TURN, [0, 0, 0.1]), "field.ffs"), local_frame=True
    )
    placed = ga.io.apply_frame(ga.linear_array(1), element)
    theta = np.array([20, 55, 90, 140])
    found = ga.pattern(placed, [1], ga.angles(theta, 35), element=element, backend=backend)
    t = np.radians(theta)
    assert_allclose(found, np.sin(t) * np.exp(0.2j * np.pi * np.cos(t)), atol=2e-4)


@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1))
def test_any_frame_in_a_turned_array_is_the_sum_of_its_dipoles(file, seed):
    rng = np.random.default_rng(seed)
    axes, turn = (Rotation.from_rotvec(rng.normal(size=3)) for _ in range(2))
    origin, positions, u = rng.normal(size=3), rng.normal(size=(2, 3)), rng.normal(size=(9, 3))
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    path = file(x_dipole(axes.as_matrix(), origin), "field.ffs")
    element = ga.io.read_element(path, local_frame=True)
    array = ga.Geometry(positions).rotated(np.degrees(turn.magnitude()), axis=turn.as_rotvec())

    found = ga.pattern(ga.io.apply_frame(array, element), [1, 1], ga.Directions(u), element=element)
    size = np.linalg.norm(np.cross(u, (turn * axes).apply([1, 0, 0])), axis=1)
    expected = size * np.exp(2j * np.pi * u @ turn.apply(positions + origin).T).sum(axis=1)
    assert_allclose(found, expected, atol=5e-3)


def test_the_frame_survives_batches_pickles_and_moves(file, backend):
    path = file(cst_with([0, 0.3, 0], QUARTER_TURN, frequencies=(1e9, 2e9)), "field.ffs")
    element = ga.io.read_element(path, frequency_hz=[1e9, 2e9], local_frame=True)
    moved = ga.to_numpy(ga.to_device(element)) if backend == "cupy" else element
    copy = pickle.loads(pickle.dumps(moved))
    single = ga.linear_array(1)
    expected = np.multiply.outer([1e9, 2e9], [[0, 0.3, 0]]) / LIGHT_M_S
    assert_allclose(ga.io.apply_frame(single, copy).positions, expected)
    assert_allclose(ga.io.apply_frame(single, copy[1]).positions, expected[1])
    assert_allclose(copy[::-1].axes, QUARTER_TURN, atol=1e-15)
    assert_is_the_field(copy[1], 2)
    assert not copy.origin_m.flags.writeable


def test_a_phase_centre_is_in_the_tables_axes_and_is_placed_as_in_the_model(file):
    path = file(x_dipole(QUARTER_TURN, [0, 0, 0.1], stands=[4, 0, 1]), "field.ffs")
    element = ga.io.read_element(path, local_frame=True, phase_centre_m=[4, 0, 1])
    placed = ga.io.apply_frame(ga.linear_array(1), element)
    assert_allclose(placed.positions, [[1, 0, -3.9]], atol=1e-14)
    t = np.radians([22.5, 87.5])
    found = ga.pattern(placed, [1], ga.angles(np.degrees(t)), element=element)
    expected = np.sin(t) * np.exp(2j * np.pi * (np.sin(t) - 3.9 * np.cos(t)))
    assert_allclose(found, expected, atol=2e-4)


def test_a_fast_phase_is_warned_of_with_its_centre_in_metres(file):
    text = x_dipole(np.eye(3), [0, 0, 0], stands=[0, 0, 5])
    path = file(text.replace(str(LIGHT_M_S), str(10 * LIGHT_M_S)), "field.ffs")
    with pytest.warns(RuntimeWarning, match=r"phase_centre_m=\(0, 0, 0.5\)"):
        ga.io.read_element(path)
    element = ga.io.read_element(path, phase_centre_m=(0, 0, 0.5))
    assert_allclose(element.components(ga.angles(87.5, 90)), [0, -1], atol=1e-6)


def test_a_phase_centre_needs_a_frequency_and_broadcasts_with_them(file):
    path = file(ffd(()), "field.ffd")
    with pytest.raises(ValueError, match="states no frequency, which phase_centre_m needs"):
        ga.io.read_element(path, phase_centre_m=[0, 0, 0.1])
    frequency, centre = LIGHT_M_S * np.array([1, 2]), np.array([[0, 0, 0.1], [0.03, 0, 0]])
    element = ga.io.read_element(path, frequency_hz=frequency, phase_centre_m=centre)
    turn = np.exp(-2j * np.pi * np.array([0.1 * np.cos(np.pi / 3), 0.06 * np.sin(np.pi / 3)]))
    assert_allclose(element.components(ga.angles(60)), np.outer(field(60, 0), turn), atol=1e-8)
    assert ga.io.read_element(path, frequency_hz=1e8, phase_centre_m=centre).batch_shape == (2,)
    assert ga.io.read_element(path, frequency_hz=[], phase_centre_m=centre[0]).batch_shape == (0,)
    for wrong in ([0, 0], np.zeros((3, 3))):
        with pytest.raises(ValueError, match="phase_centre_m"):
            ga.io.read_element(path, frequency_hz=frequency, phase_centre_m=wrong)


def test_an_origin_needs_a_frequency_to_be_applied(file):
    path = file(feko_with([0, 0, 1], np.eye(3)).replace("#Frequency", "**"), "field.ffe")
    single = ga.linear_array(1)
    with pytest.raises(ValueError, match="give read_element a frequency_hz="):
        ga.io.apply_frame(single, ga.io.read_element(path, local_frame=True))
    element = ga.io.read_element(path, frequency_hz=2 * LIGHT_M_S, local_frame=True)
    assert_allclose(ga.io.apply_frame(single, element).positions, [[0, 0, 2]])


def test_an_origin_in_other_units_is_converted(file):
    text = feko_with([0, 0, 100], np.eye(3)).replace("#Origin", "#Spatial Units: mm\n#Origin")
    element = ga.io.read_element(file(text, "field.ffe"), local_frame=True)
    assert_allclose(element.origin_m, [0, 0, 0.1])


@pytest.mark.parametrize("write", [cst_with, feko_with])
@pytest.mark.parametrize("axes", [np.ones((3, 3)), np.zeros((3, 3))])
def test_axes_that_are_no_frame_are_refused(file, write, axes):
    with pytest.raises(ValueError, match=r"line \d+: .*must be perpendicular"):
        ga.io.read_element(file(write([0, 0, 0], axes), "field.dat"))


def test_a_batch_has_one_frame(file):
    text = feko_with([0, 0, 0], QUARTER_TURN) + ffe((2e9,))
    with pytest.raises(ValueError, match="other axes than the rest"):
        ga.io.read_element(file(text, "field.ffe"), frequency_hz=[1e9, 2e9])


def test_only_an_element_from_a_file_has_a_frame():
    with pytest.raises(TypeError, match="must come from read_element"):
        ga.io.apply_frame(ga.linear_array(2), ga.elements.dipole())
