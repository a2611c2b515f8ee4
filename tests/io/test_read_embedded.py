"""Each port's far field, from its own file or from one file of them all, comes out calibrated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga
from tests.support.solver_files import (
    PHI,
    PROBES,
    ROOT_GAIN_PER_VOLT,
    THETA,
    cst,
    cut,
    ffd,
    ffd_of,
    ffe,
    ffs,
    field,
    frame,
    grd,
    hfss_fields,
    nec,
    port_fields,
)

TOGETHER = ga.Geometry(np.zeros((2, 3)))
GAINS = np.array(field(*PROBES)) * ROOT_GAIN_PER_VOLT
RADIATED_W = 0.056  # by the shared field, to two digits


def read(file, *texts, geometry=TOGETHER, phase_origin="array", **options):
    paths = [file(text, f"port{n}.dat") for n, text in enumerate(texts)]
    element = ga.io.read_embedded(paths, geometry, phase_origin=phase_origin, **options)
    return port_fields(geometry, element)


def times(volts):
    return ffd_of(lambda theta, phi, _: volts * np.array(field(theta, phi)))


def nec_run(*cards):
    """NEC's output, with these cards before the pattern's."""
    echo = "".join(f" DATA CARD No: {n} {card}\n" for n, card in enumerate(cards, 1))
    return nec().replace("CODE\n", f"CODE\n{echo}")


def cst_source(radiated_w, stimulated_w):
    return ffs().replace("0.4\n0.45\n0.5\n", f"{radiated_w}\n-1\n{stimulated_w}\n")


@pytest.mark.parametrize("write", [ffd, ffe, nec, hfss_fields])
def test_volts_are_for_one_watt_unless_it_is_stated(file, write):
    assert_allclose(read(file, write(), times(2j)), [GAINS, 2j * GAINS], atol=1e-8)
    found = read(file, write(), write(), incident_power_w=[4, 0.01])
    assert_allclose(found, [GAINS / 2, GAINS * 10], atol=1e-8)


@pytest.mark.parametrize(
    ("text", "wave"),
    [
        (cst_source(RADIATED_W, 0.25), 0.5),
        (nec_run("LD 4 3 5 5 5.0E+01 0.0E+00", "EX 0 3 5 0 1.0E+01 0.0E+00"), 0.5),
        (nec_run("LD 0 3 5 0 2.0E+00", "LD 4 4 5 5 9.0E+00", "EX 0 3 5 0 0.0E+00-8.0E+00"), -2j),
        (cst(what="Grlz"), ROOT_GAIN_PER_VOLT),
    ],
    ids=["CST's powers", "NEC's generator", "NEC's phase", "realized gain"],
)
def test_what_a_file_states_is_used(file, text, wave):
    assert_allclose(read(file, text, text), [GAINS / wave] * 2, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (times(0.1), r"radiates 0\.0005\d* W"),
        (times(10), r"radiates 5\.\d+ W"),
        (cst_source(-1, -1), "0.5 W"),
        (cst(what="E", unit="V/m"), "0.5 W"),
        (nec_run("EX 0 1 5 0 1.0E+00 0.0E+00"), "no voltage with a resistor"),
        (nec_run("EX 0 1 5 0 1.0E+00", "EX 0 2 5 0 1.0E+00"), "2 sources are driven"),
    ],
    ids=range(6),
)
def test_a_doubtful_watt_gets_one_warning(file, text, words):
    with pytest.warns(UserWarning, match=f"port0.dat.*{words}.*incident_power_w=") as caught:
        read(file, text, text)
    assert len(caught) == 1
    read(file, text, text, incident_power_w=1)


def test_a_pattern_is_held_to_its_stated_power(file):
    with pytest.warns(UserWarning, match=r"port1.dat.*port 1 .*0\.5\d* times as much at 1 GHz"):
        read(file, cst_source(RADIATED_W, 1), cst_source(2 * RADIATED_W, 1))


@pytest.mark.parametrize(
    "text",
    [cst(), cst(what="Gain"), cut(), grd(), nec().replace("0  7  9", "0 7 9 0 0. 0. 30. 45. 100.")],
    ids=range(5),
)
def test_fields_that_are_not_volts_are_refused(file, text):
    with pytest.raises(ValueError, match=r"port0\.dat.*not volts"):
        read(file, text, text, incident_power_w=1)


def test_one_file_holds_every_port_at_every_frequency(file):
    text = hfss_fields((1e9, 2e9), sizes=("1", "2"))
    geometry = ga.Geometry(np.zeros((2, 2, 3)))
    found = read(file, text, geometry=geometry, frequency_hz=[2e9, 1e9])
    assert_allclose(found, np.multiply.outer([[2, 1], [4, 3]], GAINS), atol=1e-7)
    assert_allclose(read(file, text, text, frequency_hz=1e9, index=1), [3 * GAINS] * 2, atol=1e-7)


@pytest.mark.parametrize("phase_origin", ["array", "element"])
def test_each_port_is_interpolated_about_its_own_place(file, phase_origin):
    places_m = np.array([[0.9, 0, 0], [-0.5, 0.7, 0]])

    def seen(theta, phi, frequency, place):
        path = frequency / 299_792_458 * (frame(theta, phi)[0] @ place)
        return field(theta, phi) * np.exp(2j * np.pi * path)

    origins = places_m * (phase_origin == "array")
    texts = [ffd_of(lambda *at, r=r: seen(*at, r), (1e9, 2e9)) for r in origins]
    options = {"frequency_hz": 1.3e9, "interpolate_frequency": True, "phase_origin": phase_origin}
    found = read(file, *texts, geometry=ga.Geometry.from_metres(places_m, 1.3e9), **options)
    expected = [ROOT_GAIN_PER_VOLT * seen(*PROBES, 1.3e9, place) for place in places_m]
    assert_allclose(found, expected, atol=1e-8)


def test_half_a_turn_between_frequencies_gets_a_warning(file):
    text = ffd_of(lambda t, p, f: np.multiply(field(t, p), np.exp(3e-9j * f)), (1e9, 2e9))
    with pytest.warns(UserWarning, match="turns by 172° between 1 GHz and 2 GHz"):
        read(file, text, text, frequency_hz=1.5e9, interpolate_frequency=True)


def test_the_upper_half_is_an_array_over_ground(file):
    found = read(file, *[ffd(theta=THETA[:4])] * 2)
    assert_allclose(found[0, :, :2], GAINS[:, :2], atol=1e-8)
    assert not found[:, :, 3:].any()


def test_a_frame_of_the_files_own(file):
    usual = cst_source(RADIATED_W, 1)
    moved = usual.replace("Position\n0 0 0", "Position\n0 0 0.1")
    read(file, usual, moved, phase_origin="element")
    read(file, moved, moved, local_frame=True)
    with pytest.warns(UserWarning, match="frame of its own"):
        read(file, moved, moved)
    with pytest.raises(ValueError, match=r"port1\.dat.*origin is not that of .*port0\.dat"):
        read(file, usual, moved)


@pytest.mark.parametrize(
    ("texts", "words"),
    [
        ([ffd()] * 3, r"paths has 3 files.*port2\.dat.* 2 elements"),
        ([ffd()], r"port0\.dat: it has 1 far field .* 2 elements"),
        ([ffd(), ffd(phi=PHI[::2])], r"port1\.dat.*5 of phi.*port0\.dat"),
        ([ffd(), ffd((2e9,))], r"port1\.dat.*frequency is not that of .*port0\.dat"),
        ([ffd(theta=THETA[:3])] * 2, r"port0\.dat.*zero_outside"),
    ],
    ids=range(5),
)
def test_faults_name_the_file(file, texts, words):
    with pytest.raises(ValueError, match=words):
        read(file, *texts)


def test_files_that_may_be_out_of_order(file):
    paths = sorted(file(ffd(), f"p{n}.ffd") for n in (9, 10))
    with pytest.warns(UserWarning, match=r"p10\.ffd comes before .*p9\.ffd"):
        ga.io.read_embedded(paths, TOGETHER, phase_origin="array")
    with pytest.raises(TypeError, match="in the ports' order"):
        ga.io.read_embedded(set(paths), TOGETHER, phase_origin="array")


def test_necs_own_output_gives_its_embedded_patterns(shared_data):
    folder = shared_data.parent / "nec"
    case, line = np.load(folder / "nec_A.npz"), ga.linear_array(8, 0.4)
    element = ga.io.read_embedded(folder / "nec_A_ports.out", line, phase_origin="array")
    volts = np.stack([case["e_theta"], case["e_phi"]], axis=1)[..., 6:-1:6, :-1:9]
    found = port_fields(line, element)[..., ::2]  # the probes whose phi is a multiple of 10°
    rounding = 2 * np.finfo(volts.dtype).eps  # the reference is stored in single precision
    assert_allclose(found, ROOT_GAIN_PER_VOLT * volts[..., ::2], rtol=rounding, atol=1e-8)
