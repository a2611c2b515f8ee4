"""Patterns that are rebuilt from a few cuts, under an assumption that the user states."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga
from tests.support.solver_files import PROBES, ffd, frame

HALF, WHOLE = np.arange(0, 181, 10), np.arange(-180, 181, 10)


def horn(theta, phi, p=(1, 0), huygens=0.6):
    """Crossed electric and magnetic dipoles, of unlike strengths, that lie across z."""
    r, along, across = frame(theta, phi)
    electric = np.array([*p, 0])
    vector = electric - huygens * np.cross(r, np.cross([0, 0, 1], electric))
    return np.array([(vector * along).sum(-1), (vector * across).sum(-1)])


def cuts(field, phis, theta=HALF):
    text = ""
    for phi in phis:
        text += f"Field data in cuts\n{theta[0]} {theta[1] - theta[0]} {theta.size} {phi} 1 1 2\n"
        for a, b in np.transpose(field(theta, phi)) + 0j:
            text += f"{a.real:.10E} {a.imag:.10E} {b.real:.10E} {b.imag:.10E}\n"
    return text


def revolved(path, **options):
    return ga.io.read_element(path, assume="body_of_revolution", **options)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(
    st.floats(0, np.pi),
    st.floats(-np.pi, np.pi),
    st.sampled_from([(0, 90), (0, 45, 90), (-30, 20), (0, 60, 120, 200)]),
    st.booleans(),
)
def test_a_horn_of_any_polarisation_is_rebuilt(file, slant, phase, phis, both_sides):
    p = np.cos(slant), np.sin(slant) * np.exp(1j * phase)
    path = file(cuts(lambda t, f: horn(t, f, p), phis, WHOLE if both_sides else HALF))
    assert_allclose(revolved(path).components(ga.angles(*PROBES)), horn(*PROBES, p), atol=1e-8)


def test_one_cut_will_do_if_it_shows_both_planes(file):
    element = revolved(file(cuts(horn, [45])))
    assert_allclose(element.components(ga.angles(*PROBES)), horn(*PROBES), atol=1e-8)
    with pytest.raises(ValueError, match="both the E- and the H-plane"):
        revolved(file(cuts(horn, [0, 180])))


def test_a_horn_beside_the_axis_is_revolved_about_its_phase_centre(file):
    def moved(theta, phi):
        return horn(theta, phi) * np.exp(2j * np.pi * 0.3 * frame(theta, phi)[0][..., 0])

    path = file(cuts(moved, [0, 45, 90]))
    element = revolved(path, frequency_hz=299_792_458, phase_centre_m=[0.3, 0, 0])
    assert_allclose(element.components(ga.angles(*PROBES)), horn(*PROBES), atol=1e-8)


def test_a_cut_that_contradicts_the_symmetry_gets_a_warning(file):
    def square(theta, phi):
        return horn(theta, phi) * (1 - 0.3 * (phi == 45) * np.sin(np.radians(theta)))

    with pytest.warns(UserWarning, match="contradict assume='body_of_revolution'.*phi 45"):
        revolved(file(cuts(square, [0, 45, 90])))


def test_a_monopole_is_no_horn(file):
    with pytest.raises(ValueError, match="no field at theta = 0"):
        revolved(file(cuts(lambda t, _: [np.sin(np.radians(t)), 0 * t], [0, 90])))


def test_a_cone_needs_zero_outside(file):
    path = file(cuts(horn, [0, 90], np.arange(-40, 41, 5)))
    with pytest.raises(ValueError, match=r"theta 0 to 40.*zero_outside"):
        revolved(path)
    assert_allclose(revolved(path, zero_outside=True)(ga.angles([0, 60])), [1.6, 0])


def sector_db(azimuth, elevation):
    """The loss of a panel that is tilted 6° down, and is weaker to its right."""
    turned = (azimuth + 180) % 360 - 180
    across = np.minimum(12 * (turned / np.where(turned < 0, 50, 70)) ** 2, 25)
    return across + np.minimum(12 * ((elevation + 6) / 15) ** 2, 20)


def msi(gain="GAIN 15 dBi", frequency="FREQUENCY 1800"):
    angles = np.arange(360)
    behind = abs(angles - 180) < 90
    elevation = np.where(behind, angles - 180, (180 - angles) % 360 - 180)
    text = f"NAME Sector 65\n{frequency}\n{gain}\nTILT ELECTRICAL\n"
    for name, losses in (
        ("HORIZONTAL", sector_db(-angles, -6)),
        ("VERTICAL", sector_db(180 * behind, elevation)),
    ):
        text += f"{name} 360\n" + "".join(f"{a}.0 {x:.6f}\n" for a, x in enumerate(losses))
    return text


def vendor(path, **options):
    return ga.io.read_element(path, assume="two_cuts", **options)


def test_two_cuts_give_a_separable_pattern_back(file):
    element = vendor(file(msi(), "sector.msi"))
    azimuth, elevation = np.meshgrid(np.arange(-180, 180, 15), np.arange(-66, 67, 6))
    level = ga.field_db(element(ga.az_el(azimuth, elevation)))
    assert_allclose(level, 15 - sector_db(azimuth, elevation), atol=1e-5)
    assert element.field_phi is None
    assert np.ptp(element.field[[0, -1]], axis=1).max() < 1e-12


@pytest.mark.parametrize(
    "text",
    [
        msi("GAIN 12.85 dBd"),
        msi("gain\t15dBi", "Frequency 1.8 GHz"),
        msi("GAIN (dBi) 15", "FREQUENCY 1710-1880"),
        msi("GAIN 12.85 dBd").replace(".", ",").replace("\n", "\r\n"),
        msi().replace(" ", ";"),
        msi().replace(".0 ", ".0 -"),
    ],
    ids=range(6),
)
def test_vendors_spellings(file, text):
    element = vendor(file(text), frequency_hz=1.8e9)
    assert_allclose(ga.field_db(element(ga.az_el([0, 35], -6))), [15, 12], atol=1e-5)


@pytest.mark.parametrize(
    ("gain", "dbi", "words"), [("GAIN 10", 12.15, "as dBd"), ("", 0, "no GAIN")]
)
def test_a_gain_that_is_guessed_gets_a_warning(file, gain, dbi, words):
    with pytest.warns(UserWarning, match=words):
        element = vendor(file(msi(gain)))
    assert_allclose(ga.field_db(element(ga.az_el(0, -6))), dbi, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "assume", "words"),
    [
        (msi(), None, "assume='two_cuts'"),
        (msi(), "body_of_revolution", "assume='two_cuts'"),
        (cuts(horn, [0, 45, 90]), None, "assume='body_of_revolution'"),
        (ffd(), "two_cuts", "no HORIZONTAL cut"),
        (msi().partition("VERTICAL")[0], "two_cuts", "no VERTICAL cut"),
        (msi().rpartition("359.0")[0], "two_cuts", "360 VERTICAL samples, but has 359"),
        (msi("GAIN high"), "two_cuts", "line 3: expected a GAIN"),
        (msi(), "horn", "assume must be one of"),
    ],
    ids=range(8),
)
def test_faults_name_their_cause(file, text, assume, words):
    with pytest.raises(ValueError, match=words):
        ga.io.read_element(file(text), assume=assume)


def test_a_real_horn_has_the_directivity_that_its_level_states(shared_data):
    element = revolved(shared_data / "patterns" / "grasp_ticra_hpol_horn.cut")
    on_axis = 12.22974752**2 + 12.79915952**2  # GRASP scales its fields to 4π watts
    assert_allclose(ga.directivity(ga.linear_array(1), element=element), on_axis, rtol=1e-4)


def test_a_real_vendors_file_keeps_its_gain_and_its_cuts(shared_data):
    path = shared_data / "patterns" / "anonymous.msi"
    rows = [line.split() for line in path.read_text().splitlines() if line[:1].isdigit()]
    angles, losses = np.array(rows, float).T.reshape(2, 2, 360)
    element, down = vendor(path), np.radians(angles[1])
    vertical = np.stack([np.cos(down), 0 * down, -np.sin(down)], axis=-1)
    levels = ga.field_db(np.array([element(ga.az_el(-angles[0], 0)), element(vertical)]))
    assert_allclose(levels, 7.69 + 2.15 - losses, atol=0.11)  # the cuts differ by 0.1 dB at +x
    assert_allclose(ga.field_db(element.field.max()), 7.69 + 2.15)
