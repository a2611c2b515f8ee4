"""Weights in every usual form, and the doubts that are never guessed."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga

WEIGHTS = [1, 0.1j, -10]
CARTESIAN = "1,0\n0,0.1\n-10,0\n"
LINEAR = "1,0\n0.1,90\n10,180\n"
DECIBELS = "0,0\n-20,90\n20,180\n"
POWERS = "1,0\n0.01,90\n100,180\n"
RADIANS = f"1,0\n0.1,{np.pi / 2}\n10,{np.pi}\n"
CODEBOOK = "Beam_ID,Module_Name,Ant_Feed,Amplitude,Phase,Paired_With\n"
SOURCES = "Source,Magnitude,Phase\n"

SAME = [
    ("real,imag\n" + CARTESIAN, {}),
    ("Re(w),Im(w)\n" + CARTESIAN, {}),
    ("w_re,w_im\n" + CARTESIAN, {}),
    ("Weight (real),Weight (imaginary)\n" + CARTESIAN, {}),
    ("I,Q\n" + CARTESIAN, {}),
    ("# real imag\n" + CARTESIAN, {}),
    ("Weights\nFrequency,3e9\nReal part,Imaginary part\n" + CARTESIAN, {}),
    ("Im;n;Re\n0;7;1\n0,1;8;0\n0;9;-10\n", {}),
    ("amplitude,phase\n" + LINEAR, {}),
    ("Magnitude [V],Angle [°]\n" + LINEAR, {}),
    ("mag,phase_rad\n" + RADIANS, {}),
    ("Amplitude (dB),Phase (deg)\n" + DECIBELS, {}),
    ("gain_dB,phaseDeg\n" + DECIBELS, {}),
    ("amp,phase\ndB,deg\n" + DECIBELS, {}),
    ("Attenuation [dB],Phase [deg]\n0,0\n20,90\n-20,180\n", {}),
    ("Power (dBm),Phase (deg)\n30,0\n10,90\n50,180\n", {}),
    ("power,phase_deg\n" + POWERS, {}),
    ("Power [%],phase_deg\n100,0\n1,90\n10000,180\n", {}),
    ("Amplitude (W),Phase (deg)\n" + POWERS, {}),
    ("amplitude,amplitude_db,phase_deg\n1,0,0\n0.1,-20,90\n10,20,180\n", {}),
    ("x,y,amp,phase_deg\n5,5,1,0\n6,5,0.1,90\n7,5,10,180\n", {}),
    ("re,im,mag,phase_deg\n1,0,0.1,0\n0,0.1,0.01,90\n-10,0,1,180\n", {}),
    (SOURCES + f"A[1,1]:1,1W,0deg\nA[1,2]:1,10mW,90deg\nA[1,3]:1,0.1 kW,{np.pi}rad\n", {}),
    ("(1+0j)\n(0+0.1j)\n(-10+0j)\n", {}),
    ("weight\n1\n0 + 0.1i\n-10\n", {}),
    ("Element Weight\n1 1+0j\n2 0.1j\n3 -10\n", {}),
    ("1+0i,0+0.1i,-10+0i\n", {}),
    (CARTESIAN, {"columns": {"real": 0, "imag": 1}}),
    ("a,b\n" + LINEAR, {"columns": {"amplitude": "a", "phase": "b"}}),
    ("gain,phase\n" + DECIBELS, {"amplitude_unit": "dB"}),
    ("amp,phase\n" + RADIANS, {"phase_unit": "rad"}),
    (SOURCES + "a,1,0deg\nb,0.01,90deg\nc,100,180deg\n", {"amplitude_unit": "power"}),
    ("set,re,im\nb,9,9\na,1,0\na,0,0.1\na,-10,0\n", {"where": {"set": "a"}}),
]


@pytest.mark.parametrize(("content", "options"), SAME, ids=range(len(SAME)))
def test_every_form_gives_the_same_weights(file, content, options):
    found = ga.io.read_weights(file(content), **options)
    assert found.dtype == np.complex128
    assert_allclose(found, WEIGHTS, atol=1e-14)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0.5\n1\n-0.5\n", [0.5, 1, -0.5]),
        ("weight,\n0.5,\n1,\n", [0.5, 1]),
        ("taper\n0,5\n1\n", [0.5, 1]),
        ("0.5,1,1,0.5\n", [0.5, 1, 1, 0.5]),
        ("element,phase_deg\n1,180\n2,-450\n", [-1, -1j]),
        ("amp_db,phase\n0,0\n-inf,0\n", [1, 0]),
        (SOURCES[:-1] + ",Terminated,Resistance\na,2V,0deg,0,\nb,,,1,50ohm\n", [2, 0]),
        ("beam,re,im\nb,1,0\na,2,0\nb,3,0\na,4,0\n", [[1, 3], [2, 4]]),
    ],
)
def test_other_tables(file, content, expected):
    assert_array_equal(ga.io.read_weights(file(content)), expected)


def test_npy(tmp_path):
    np.save(tmp_path / "w.npy", [WEIGHTS])
    assert_array_equal(ga.io.read_weights(tmp_path / "w.npy"), [WEIGHTS])


def test_a_codebook_has_a_beam_a_row_and_unlisted_ports_off(file):
    path = file(CODEBOOK + "0,m,p10;p2,1;1,90;0,-1\n1,m,p1,1,180,-1\n")
    assert_array_equal(ga.io.read_weights(path), [[0, 1, 1j], [-1, 0, 0]])
    ordered = ga.io.read_weights(path, ports=["p10", "spare", "p2", "p1"])
    assert_array_equal(ordered, [[1j, 0, 1, 0], [0, 0, 0, -1]])
    with pytest.raises(ValueError, match="'p10', which are not in ports="):
        ga.io.read_weights(path, ports=["p1", "p2"])


def test_a_codebook_is_in_degrees_and_in_watts_or_volts_as_told(file):
    path = file(CODEBOOK + "0,m,1;2,4;1,0;1,-1\n")
    turned = np.exp(1j * np.pi / 180)
    assert_allclose(ga.io.read_weights(path, amplitude_unit="power"), [[2, turned]])
    assert_allclose(ga.io.read_weights(path, amplitude_unit="linear"), [[4, turned]])


REFUSED = [
    (CARTESIAN, r"line 1: there is no header.*columns="),
    ("amp,phase\n" + RADIANS, r"line 1: .*phase_unit="),
    ("amp,phase\n" + "".join(f"1,{n * 2.2}\n" for n in range(60)), r"line 1: .*phase_unit="),
    ("amp,phase [turns]\n" + LINEAR, r"line 2: 'turns'.*phase_unit="),
    ("amp,phase_deg\n0,0\n-3,0\n", r"line 1: .*decibels.*amplitude_unit="),
    ("gain,phase_deg\n" + LINEAR, r"line 1: .*amplitude_unit="),
    ("amp [bel],phase_deg\n" + LINEAR, r"line 2: 'bel'.*amplitude_unit="),
    ("power [W],phase_deg\n-1,0\n", r"line 2: '-1'.*power"),
    ("amp_db,phase_deg\n1e300,0\n", r"line 2: '1e300'"),
    ("amp,phase_deg\n-inf,0\n", r"line 2: '-inf'"),
    ("amplitude,psi\n" + LINEAR, r"line 1: column 'psi' may be.*columns="),
    ("# Element weights\n0.5 0.1\n1 0.2\n", r"line 1: column 'Element' may be"),
    ("# phase shifter settings\n10\n20\n", r"line 1: these may be phases.*columns="),
    ("real,other\n" + CARTESIAN, r"line 1: only one of"),
    ("re,im,re,im\n1,2,3,4\n", r"line 1: more than one"),
    ("re,im\ntbd,tbd\n1,2\n", r"line 2: 'tbd'"),
    ("re,im\n1MV,2\n", r"line 2: '1MV'"),
    ('weight\n1\n""\n2\n', r"line 3: column 'weight' is empty"),
    ("weight\n1\n?\n2\n", r"line 3: '\?'"),
    ("nan\n1\n2\n", r"line 1: 'nan'"),
    ("re,im,mag,phase_deg\n1,0,1,0\n1,0,0.5,0\n", r"line 3: .*disagree.*columns="),
    ("beam,re,im\n0,1,0\n0,1,0\n1,1,0\n", r"line 4: .*cut short"),
    (SOURCES + "a,0.5*drive,0deg\n", r"line 2: .*expression in drive"),
    (SOURCES + "a,0.5,0deg\n", r"line 1: .*watts.*volts.*amplitude_unit="),
    (SOURCES + "a,1MW,0deg\n", r"line 2: 'MW'"),
    (CODEBOOK + "0,m,1;2,4;1,0;0,-1\n", r"line 1: .*watts.*volts.*amplitude_unit="),
    (CODEBOOK + "0,m,1;2,1;1,0,-1\n", r"line 2: column 'Phase' lists 1 values for 2 ports"),
    (CODEBOOK + "0,m,1;1,1;1,0;0,-1\n", r"line 2: .*each port once"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_doubt_names_the_file_the_line_and_the_fix(file, content, message):
    path = file(content)
    with pytest.raises(ValueError, match=re.escape(str(path)) + ".*" + message):
        ga.io.read_weights(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"amplitude_unit": "loud"}, "amplitude_unit must be"),
        ({"phase_unit": "turns"}, "phase_unit must be"),
        ({"amplitude_unit": "linear"}, "leave amplitude_unit= out"),
        ({"phase_unit": "rad"}, "leave phase_unit= out"),
        ({"columns": {"real": 0, "phase": 1}}, "columns must be"),
        ({"ports": [1, 2]}, "ports= is for codebooks"),
    ],
)
def test_a_bad_argument_is_named(file, options, message):
    with pytest.raises(ValueError, match=message):
        ga.io.read_weights(file("amp_db,phase_deg\n" + DECIBELS), **options)


@given(st.lists(st.tuples(st.floats(-120, 40), st.floats(-720, 720)), min_size=1, max_size=8))
def test_decibels_and_degrees_follow_the_formula(file, rows):
    text = "amp [dB]\tphase [deg]\n" + "".join(f"{a!r}\t{p!r}\n" for a, p in rows)
    level, phase = np.transpose(rows)
    expected = 10 ** (level / 20) * np.exp(1j * np.radians(phase))
    assert_allclose(ga.io.read_weights(file(text)), expected, rtol=1e-14)
