"""A reader uses each row, unit and column that bears on the result, or says what it left out."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga

PAIR = "15,0\n30,0\n"
ALONG_X = np.array([[15, 0, 0], [30, 0, 0]])
POLAR = "1,0\n10,90\n"


def metres(path, **options):
    return ga.io.read_geometry(path, frequency_hz=1, wave_speed_m_s=1, **options).positions


def weights(path, **options):
    return ga.io.read_weights(path, **options)


def cases(*listed):
    """Each case of a table with commas, also with other separators and in capitals."""
    forms = [str, lambda text: text.replace(",", ";"), lambda text: text.replace(",", "\t")]
    forms.append(lambda text: text.upper() if text.isascii() and "mV" not in text else text)
    return [(read, form(text), *rest) for read, text, *rest in listed for form in forms]


READ = cases(
    (metres, "x,y,unit\n15,0,mm\n30,0,mm\n", ALONG_X / 1000),
    (metres, "x,y,unit\n15000,0,mm\n30,0,m\n", ALONG_X),
    (metres, "Einheit,x,y\ncm,15,0\ncm,30,0\n", ALONG_X / 100),
    (metres, "x,y,n,units\n15,0,1,in\n30,0,2,in\n", ALONG_X * 0.0254),
    (metres, "x,x_unit,y,y_unit\n15,cm,1,m\n30,cm,1,m\n", ALONG_X / 100 + [0, 1, 0]),
    (metres, "15,0,mm\n30,0,mm\n", ALONG_X / 1000),
    (metres, "15000,0,mm\n30,0,m\n", ALONG_X),
    (metres, "15,mm,0,mm\n30,mm,0,mm\n", ALONG_X / 1000),
    (metres, "name,x,y\n,-,-\nA,15,0\nB,30,0\n", ALONG_X),
    (weights, "name,real,imag\n,-,-\nA,1,2\n", [1 + 2j]),
    (weights, "n,real,imag\n-,-,-\n1,1,2\n", [1 + 2j]),
    (weights, "name,amp,phase_deg\nunit,–,–\nA,2,90\n", [2j]),
    (weights, "amp,unit,phase_deg\n0,dB,0\n20,dB,90\n-inf,dB,0\n", [1, 10j, 0]),
    (weights, "phase_deg,unit,amp\n0,dB,0\n90,dB,20\n", [1, 10j]),
    (weights, "amp,phase,unit\n0,0,dB\n20,90,dB\n", [1, 10j]),
    (weights, "amp,phase,unit\n1,7,rad\n1,9,rad\n", np.exp([7j, 9j])),
    (weights, "amp,phase,amp_unit,phase_unit\n4,2,W,deg\n", [2 * np.exp(2j * np.pi / 180)]),
    (weights, "0,dB\n20,dB\n", [1, 10]),
    (weights, "amp_db_norm,phase_deg\n0,0\n20,90\n", [1, 10j]),
    (weights, "dB(mag),phase_deg\n0,0\n20,90\n", [1, 10j]),
    (weights, "amp (dB) (normalised),phase_deg\n0,0\n20,90\n", [1, 10j]),
    (weights, "re [mV],im [V]\n1000,2\n", [1 + 2j]),
    (weights, "re,im,unit\n1000,2000,mV\n1,2,V\n", [1 + 2j, 1 + 2j]),
)
READ += [
    (weights, "port\tamplitude\tphase_deg\nFeed A;\t0.5\t0\nB\t1\t90\n", [0.5, 1j]),
    (weights, "feed,amplitude,phase_deg\nA;B,0.5,0\nB,1,90\n", [0.5, 1j]),
    (weights, "1.0 + j0.0\n0.7 - j0.5\n", [1, 0.7 - 0.5j]),
    (weights, "   1.0000 + 2.0000i\n   3.0000 - 4.0000i\n", [1 + 2j, 3 - 4j]),
    (weights, "1 - 2i\n3 - 4i\n", [1 - 2j, 3 - 4j]),
    (weights, "weight\n0.5+j2e-1\n1\n", [0.5 + 0.2j, 1]),
    (weights, "re [mV],im\n1 V,2 V\n500,4 mV\n", [1 + 2j, 0.5 + 0.004j]),
    (weights, "1 (1+0j)\n2 -1j\n3 1j\n", [1, -1j, 1j]),
    (weights, "conn,host,weight\nJ1.1,pi-1,1\nJ1.2,pi-2,0.5\n", [1, 0.5]),
    (weights, "amp,phase,return loss (dB)\n1,0,15\n10,90,12\n", [1, 10j]),
    (metres, "# Large-scale 8x8\n# spacing λ/2, in metres\n0,0\n0.5,0\n", [[0, 0, 0], [0.5, 0, 0]]),
    (weights, "J1,0.5\nJ2,1\n", [0.5, 1]),
    (weights, "# Delay-and-sum weights\n0.5\n1\n", [0.5, 1]),
    (weights, "port,amplitude,phase\n1,1,90\n1;2,1;1,0;180\n", [[1j, 0], [1, -1]]),
]
# What stands beside the values here has no bearing on them.
HARMLESS = cases(
    *(
        (metres, text, ALONG_X)
        for text in (
            "x,y,unit\n15,0,1\n30,0,2\n",
            "x,y,unit\n15,0,U1\n30,0,U1\n",
            "x,y,diameter,diameter_unit\n15,0,3.5,cm\n30,0,3.5,cm\n",
            "x,y,frequency,unit\n15,0,3.5,GHz\n30,0,3.5,GHz\n",
            "x,y,amplitude,phase [deg]\n15,0,0.5,10\n30,0,1,20\n",
            "x,y,mag,angle\n15,0,0.5,10\n30,0,1,20\n",
            "Kachel,x,y,spare\n7,15,0,0\n7,30,0,0\n",
            "nx,ny,x,y,z,pitch,elevation\n1,2,15,0,0,15,80\n2,2,30,0,0,15,80\n",
            "x,y,state\n15,0,NM\n30,0,NM\n",
            "x,y,z,phi,theta,nx,ny,nz\n15,0,0,0,0,0,0,1\n30,0,0,0,0,0,0,1\n",
            "# Long Wavelength Array at the foot of the yard\nx,y\n" + PAIR,
            "# Millimeter-wave unit cell for the 21 cm line; YYYY-MM-DD hh:mm\nx,y\n" + PAIR,
            "# Units: SI\n# frequency unit: GHz\n# Unit 7\nx,y\n" + PAIR,
            "Frequency,2.4,\nleft,15,0\nright,30,0\n",
            "Station,7,\nleft,15,0\nright,30,0\n",
            "Field,7\nleft,15,0\nright,30,0\n",
            "lat,lon\n52,7\n\nx,y\n" + PAIR,
            "N,15,0\nS,30,0\n",
            "fc,2.4e9\nN,2,\nA1,15,0\nA2,30,0\n",
            "x [m],y [m],accuracy\n15,0,cm\n30,0,cm\n",
            "x,y,snr,feed\n15,0,3.5,7\n30,0,4.5,2\n",
            "x,y,z,normal\n15,0,0,+z\n30,0,0,+z\n",
            "n,x,y\n1,15,0\n#2,20,0\n3,30,0\n",
            "# Units: all in m\n# Unidades: metros\n# All units are metric\nx,y\n" + PAIR,
            "# d = λ/2\n# surveyed to cm accuracy by Miles on dd.mm.yyyy\nx,y\n" + PAIR,
            "# Positions in columns\n# the unit is mounted on a mast\n# scale 1\nx,y\n" + PAIR,
        )
    ),
    *(
        (weights, text, [1, 10j])
        for text in (
            "# Taylor 30 dB; steered to 0.5 rad\n# SLL (dB): -30\namp,phase\n" + POLAR,
            "# unit: millimeters\namp,phase\n" + POLAR,
            "# levels in dB are elsewhere\namp [V],phase\n" + POLAR,
            "amp,phase,delay_ns,enabled,scan angle\n1,0,0,1,30\n10,90,0,1,30\n",
            "x,y,unit,amp,phase\n1,2,mm,1,0\n3,4,mm,10,90\n",
            "# Chebyshev SLL = -30 (dB)\n# sll_db -30\n# Cheb_30_dB\namp,phase\n" + POLAR,
            "# Units: dimensionless\n# Units: amplitude linear; phase deg\namp,phase\n" + POLAR,
            "amp,phase,measured on,use,flag\n1,0,1.2.2026,radar,ok\n10,90,1.2.2026,radar,ok\n",
            "pol,amp,phase\nV,1,0\nV,10,90\n",
            "re,im,gain_db\n1,0,-20\n0,10,0\n",
            "Re(S21),Im(S21)\n1,0\n0,10\n",
        )
    ),
)


@pytest.mark.parametrize(("read", "content", "expected"), READ + HARMLESS)
def test_all_that_bears_on_the_result_is_used(file, read, content, expected):
    assert_allclose(read(file(content)), expected, atol=1e-14)


ASKED = cases(
    *(
        (metres, text, "unit=")
        for text in (
            "Einheit: mm\nx,y\n" + PAIR,
            "Einheit: Zoll\nx,y\n" + PAIR,
            "Maße: cm\nx,y\n" + PAIR,
            "Coordonnées en millimètres\nx,y\n" + PAIR,
            "单位：毫米\nx,y\n" + PAIR,
            "Units,cubits\nx,y\n" + PAIR,
            "# in units of 0.1 mm\n" + PAIR,
            "# positions in lambda/2\n" + PAIR,
            "# z in mm\nx,y\n" + PAIR,
            "# x in mm and y in cm\nx,y\n" + PAIR,
            "# pitch 15 mm\nx,y\n" + PAIR,
            "mm,mm\nx,y\n" + PAIR,
            "x,y\n# mm,mm\n" + PAIR,
            "x,y,z\n15,0,0\n30,0,0\n\nAll values mm\n",
            "x,y\n15,0  # mm\n30,0\n",
            "x,y,all in mm\n" + PAIR,
            "mm_x,mm_y\n" + PAIR,
            "x [mm],y [mm]\ncm,cm\n" + PAIR,
            "x,y,note\n15,0,measured in cm\n30,0,\n",
            "x,y,unit\n15,0,cubit\n30,0,cubit\n",
            "x,y,unit\n15,0,mm\n30,0,\n",
            "x,y,diameter,unit\n15,0,3.5,mm\n30,0,3.5,mm\n",
            "x,y,z,cable_unit\n15,0,0,ft\n30,0,0,ft\n",
            "x,y,z,cable,unit\n15,0,0,1,ft\n30,0,0,2,ft\n",
            "x,y,surveyor\n15,0,KM\n30,0,KM\n",
            "KM,15,0\nCM,30,0\n",
            "# Position in 1/10 mm\nx,y\n" + PAIR,
            "# Positions in 1e-3 m\nx,y\n" + PAIR,
            "# scale factor 0.001\nx,y\n" + PAIR,
            "# Positions normalized to the wavelength\nx,y\n" + PAIR,
            "# multiples of lambda\nx,y\n" + PAIR,
            "# Units are fractions of a wavelength\nx,y\n" + PAIR,
            "# Units: lambda and height in m\nx,y\n" + PAIR,
            "# all values in miles\nx,y\n" + PAIR,
            "# layout_8x8_mm\nx,y\n" + PAIR,
            "# wavelength units\nx,y\n" + PAIR,
            "# lambda/2 spacing\nx,y\n0,0\n0.5,0\n",
        )
    ),
    (metres, "x [m],y [m],unit\n15,0,mm\n", "line 2: a value has two units"),
    (metres, "x,y,Höhe\n1,2,3\n4,5,6\n", r"columns=\(0, 1, 2\) or columns=\(0, 1\)"),
    (metres, "Höhe,x,y\n1,2,3\n4,5,6\n", "third coordinate.*columns="),
    (metres, "x,y,ground_elevation\n1,2,3\n4,5,6\n", "columns="),
    (metres, "x,y,panel offset\n1,2,3\n4,5,6\n", "columns="),
    (metres, "x,y,kota\n1,2,0.5\n4,5,0.5\n", "third coordinate.*columns="),
    (metres, "x,y,\n1,2,3\n4,5,6\n", "third coordinate.*columns="),
    (metres, "x,y,k\n1,2,0.5\n4,5,1.5\n", "third coordinate.*columns="),
    (metres, "x,y,standoff from panel\n1,2,0.5\n4,5,1.5\n", "third coordinate.*columns="),
    (metres, "x,y,feed\n1,2,0.5\n4,5,1.5\n", "third coordinate.*columns="),
    (weights, "real [mV],imag\n1,2\n", "'imag' has values with no unit"),
    (weights, "# amplitude in dB -30 to 0\namp\n1.5\n-3\n", "amplitude_unit="),
    (metres, "px,0,0.5,1\npy,0,0,0\n", "transpose"),
    (metres, "r,phi\n1,0\n1,90\n", "angles are not read"),
    (metres, "name,x,y\n#1,1,2\n#2,3,4\n", "line 2: .*starts with #"),
    (metres, "Site North,1.5,\nSite South,3.5,4.5\nSite East,5.5,6.5\n", "line 1: "),
    (weights, "1,0.5j\n2,-0.2j\n", "no header.*columns="),
    (weights, "0.5,j0.2\n0.7,-j0.4\n", "a part of the weights"),
    (weights, "0.5,∠90°\n0.7,∠45°\n", "a part of the weights"),
    (weights, "amplitude,ph\n0.5,pi/2\n0.7,pi\n", "a part of the weights"),
    (weights, "amplitude\n-12\n-3\n0.1\n", "may be decibels"),
    (weights, "amplitude²\n1\n4\n", "may be squares"),
    (metres, "x,z,height\n1,2,3\n4,5,6\n", "columns="),
    (metres, "A1=1.5,2.5,3.5\nA2=4.5,5.5,6.5\n", "columns="),
    (metres, "1,2,n/a\n3,4,n/a\n5,6,0.5\n", "line 1: 'n/a'"),
    (metres, "1.5,2,\n" * 250 + "5,6,0.5\n", "line 1: "),
    (metres, "x,0,0.1,0.2\ny,0,0,0\n", "transpose"),
    (metres, "axis,A,B\nx [mm],0,5\ny [mm],0,0\nz [mm],1,1\n", "transpose"),
    (metres, "0,0.1,0.2,0.3\n0,0,0,0\n", "transpose"),
    (metres, "name,x,y\nW,,\nE,1,2\nN,3,4\n", "line 2: column 'x' is empty"),
    (metres, "name,x,y\nA,-,-\nB,1,2\n", "line 2: '-'"),
    (metres, "origin,1.5,2.5,\nA,3,4,5\nB,6,7,8\n", "line 1: column 3"),
    (metres, "2,,\n3,4.5,1\n5,6.5,3\n", "line 1: "),
    (metres, "x,y\n-,-\n1,2\n", "line 2: '-'"),
    (metres, "name,x,y\nA,(n/a),(n/a)\nB,1,2\n", "line 2: "),
    (metres, "name,x,y\nA1,1,2\nA2,3,4\n\nA3,,\n", "line 5: column 'x' is empty"),
    (weights, "# amplitudes in dB\namp,phase\n" + POLAR, "line 1: 'db'.*amplitude_unit="),
    (weights, "Einheit: Watt\namp,phase\n" + POLAR, "amplitude_unit="),
    (weights, "Units: nepers\namp,phase\n" + POLAR, "amplitude_unit="),
    (weights, "# in dB\n0,-3,1,0\n", "amplitude_unit="),
    (weights, "# phases in radians\namp,phase\n" + POLAR, "phase_unit="),
    (weights, "amp,phase,unit\n1,0,bel\n2,90,bel\n", "amplitude_unit="),
    (weights, "amp,phase,snr,unit\n1,0,9,dB\n2,90,8,dB\n", "amplitude_unit="),
    (weights, "re [dB],im [deg]\n" + POLAR, "cannot be in 'db'"),
    (weights, "# in degrees\n0\n90\n", "phases.*columns="),
    (weights, "# phases of the feeds\n0,90,180,270\n", "may be phases"),
    (weights, "0,deg\n90,deg\n", "'deg'"),
    (weights, "amplitude,\n1,0\n1,90\n", "may be a part.*columns="),
    (weights, "amplitude,winkel\n1,∠0\n1,∠90\n", "columns="),
    (weights, "amplitude,1,0.5\nphase,0,90\n", "transpose"),
    (weights, "real,1\nimag,2\n", "transpose"),
    (weights, "A1,\nA2,0.5\nA3,1\n", "line 1: "),
    (weights, "beam,port,re,im\n0,1,1,0\n0,2,2,0\n1,2,2,0\n1,1,1,0\n", "line 4: .*another order"),
)
AXES = ["posx = {0.0, 0.1, 0.2, 0.3}", "posy = {0.0, 0.0, 0.0, 0.0}", "posz = {0.5, 0.5, 0.5, 0.5}"]
ASKED += [
    (metres, "\n".join(["N_elements = 4", *AXES, ""]), "transpose"),
    (metres, "x: 0 1 2\ny: 0 0 0\nz: 5 5 5\n", "transpose"),
    (metres, "Positions in cubits\nx,y\n" + PAIR, "'cubits' may be the unit"),
    (weights, "1 -1j\n2 -1j\n3 -1j\n", "no header"),
    (metres, "x y\n15 0 mm\n30 0 mm\n", "unit="),
    (metres, "1 2 3;\n4 5 6;\n", "columns="),
    (metres, '<a unit="cubit"><pos x="1" y="2"/></a>', "unit="),
    (weights, "n amp\n[V]\n1 0\n2 3\n", "line 2: "),
]


@pytest.mark.parametrize(("read", "content", "message"), ASKED, ids=range(len(ASKED)))
def test_what_cannot_be_used_is_asked_about(file, read, content, message):
    with pytest.raises(ValueError, match=re.compile(message, re.IGNORECASE)):
        read(file(content))


@pytest.mark.parametrize(
    ("read", "content", "options", "expected"),
    [
        (metres, "Einheit: mm\nx;y\n15;0\n30;0\n", {"unit": "mm"}, ALONG_X / 1000),
        (metres, "x,y,unit\n15,0,Zoll\n30,0,Zoll\n", {"unit": "in"}, ALONG_X * 0.0254),
        (metres, "x,y,z,cable_unit\n15,0,0,ft\n30,0,0,ft\n", {"unit": "m"}, ALONG_X),
        (metres, "mm_x,mm_y\n" + PAIR, {"unit": "mm"}, ALONG_X / 1000),
        (metres, "x;y;Höhe\n1;2;3\n", {"columns": (0, 1, 2)}, [[1, 2, 3]]),
        (metres, "x;y;Höhe\n1;2;3\n", {"columns": (0, 1)}, [[1, 2, 0]]),
        (metres, "x,1,0\ny,0,1\n", {"columns": (1, 2)}, [[1, 0, 0], [0, 1, 0]]),
        (weights, "# the levels are in dB\n0,20,20,0\n", {"amplitude_unit": "db"}, [1, 10, 10, 1]),
        (weights, "amp,unit\n4,Leistung\n", {"amplitude_unit": "power"}, [2]),
        (weights, "# in rad\nphase\n7\n", {"phase_unit": "rad"}, [np.exp(7j)]),
        (weights, "# in degrees\n0\n90\n", {"columns": {"phase": 0}}, [1, 1j]),
        (weights, "re,im,delay\n1,2,3\n", {"columns": {"real": 0, "imag": 1}}, [1 + 2j]),
    ],
)
def test_the_argument_that_is_named_answers_the_question(file, read, content, options, expected):
    assert_allclose(read(file(content), **options), expected, atol=1e-14)


LEFT_OUT = cases(
    (metres, "x,y,rotation\n15,0,0\n30,0,90\n", "orientation in 'rotation'", ALONG_X),
    (metres, "x,y,z,nx,ny,nz\n15,0,0,1,0,0\n30,0,0,0,0,1\n", "'nx', 'nz' was not", ALONG_X),
    (metres, "x,y,azimuth,elevation\n15,0,0,45\n30,0,0,45\n", "'elevation' was not", ALONG_X),
    (metres, "x,y,z,kąt [deg]\n15,0,0,5\n30,0,0,5\n", "orientation", ALONG_X),
    (metres, "x,y,orientation\n15,0,NS\n30,0,EW\n", "orientation", ALONG_X),
    (metres, "# units: mm\nx [m],y [m]\n" + PAIR, "line 1: .*'mm', but 'm' was used", ALONG_X),
    (metres, "x,y,z,rx,ry,rz\n15,0,0,0,0,9\n30,0,0,0,0,9\n", "orientation in 'rz'", ALONG_X),
    (metres, "name,x,y\nA,15,0\n#2,20,0\nC,30,0\n", "line 3: .*starts with #", ALONG_X),
    (metres, "origin,0,0\nA1,15,0,0\nA2,30,0,0\n", "line 1: this may be a row", ALONG_X),
    (weights, "amp,phase,mask\n1,0,1.00\n10,90,0.00\n", "leave out column 'mask'", [1, 10j]),
    (weights, "amp,phase,active\n1,0,ja\n10,90,nein\n", "leave out column 'active'", [1, 10j]),
    (weights, "amp,phase,state\n1,0,on\n10,90,off\n", "leave out column 'state'", [1, 10j]),
    (weights, "amp,phase,polarity\n1,0,+\n10,90,-\n", "leave out column 'polarity'", [1, 10j]),
    (weights, "amp,phase,loss_db\n1,0,1\n10,90,2\n", "leave out column 'loss_db'", [1, 10j]),
    (metres, "0,0\nx,y\n" + PAIR, "line 1: this looks like a row", ALONG_X),
    (weights, "amp,phase,delay [ns]\n1,0,0\n10,90,2\n", r"leave out column 'delay", [1, 10j]),
    (weights, "amp,phase,Versatz [deg]\n1,0,0\n10,90,2\n", "leave out column", [1, 10j]),
    (weights, "amp,port delay\n1,0\n10,2\n", "leave out column 'port delay'", [1, 10]),
    (weights, "re,im,phase_offset\n1,0,0\n0,10,5\n", "leave out column 'phase_offset'", [1, 10j]),
    (weights, "amp,phase,enabled\n1,0,yes\n10,90,no\n", "leave out column 'enabled'", [1, 10j]),
    (weights, "re,im,phase_deg\n1,0,0\n0,10,0\n", "'phase_deg' was left out", [1, 10j]),
    (weights, "re,im,gain\n1,0,1\n0,10,1\n", "'gain' was left out", [1, 10j]),
    (weights, "amp,amp_db\n1,0\n10,0\n", "'amp_db' was left out", [1, 10]),
    (weights, "re [LSB],im\n1,0\n0,10\n", "unit of column 're .LSB.' is not known", [1, 10j]),
)


@pytest.mark.parametrize(("read", "content", "message", "expected"), LEFT_OUT)
def test_what_is_left_out_is_named(file, read, content, message, expected):
    with pytest.warns(UserWarning, match=re.compile(message, re.IGNORECASE)):
        assert_allclose(read(file(content)), expected, atol=1e-14)


def test_a_cst_array_is_a_layout_without_its_orientation_and_is_weights(file):
    path = file(
        "# unit: millimeters\n# design frequency: 2400000000 Hz\n"
        "# Element\tX \tY \tZ \tMagnitude\tPhase\tPhi\tTheta\tGamma\n"
        "1\t0\t0\t0\t0.5\t-0\t0\t0\t0\n2\t60\t0\t0\t1\t-47.3\t90\t0\t0\n"
    )
    with pytest.warns(UserWarning, match="orientation in 'Phi' was not read"):
        assert_allclose(metres(path), [[0, 0, 0], [0.06, 0, 0]])
    assert_allclose(weights(path), [0.5, np.exp(-1j * np.radians(47.3))])


@pytest.mark.parametrize("head", ["name,number,x,y,z", "name,n,ecef_x,ecef_y,ecef_z"])
def test_tilted_offsets_ask_for_their_site(file, head):
    level = 10.0 * np.indices((3, 3, 1)).reshape(3, -1).T
    offsets = level @ [[0, 1, 0], [0.5, 0, 0.75**0.5], [0, 0, 0]]  # east and north at 30° S, 0° E

    def saved(points):
        return file(head + "".join(f"\nA,0,{x},{y},{z}" for x, y, z in points) + "\n")

    with pytest.warns(UserWarning, match="site_deg="):
        assert_allclose(metres(saved(offsets)), offsets)
    assert_allclose(metres(saved(offsets), site_deg=(-30, 0)), level, atol=1e-14)
    assert_allclose(metres(saved(level)), level)


@settings(max_examples=200)
@given(
    st.sampled_from([["A1", "A2", "A3"], ["A", "B", "C"], ["left", "middle", "right"], None]),
    st.sets(st.integers(0, 2), min_size=1, max_size=2),
    st.sampled_from(["", "n/a", "-", "NaN", "?", "#REF!"]),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["", "North field\n", "# survey\n\n"]),
    st.integers(0, 2),
)
def test_a_gap_is_an_error_in_any_row(file, names, gaps, mark, separator, title, row):
    rows = [["1.5", "2.5", "0.1"], ["3.5", "4.5", "0.2"], ["5.5", "6.5", "0.3"]]
    for column in gaps:
        rows[row][column] = mark
    if names:
        rows = [[name, *cells] for name, cells in zip(names, rows, strict=True)]
    line = title.count("\n") + row + 1
    with pytest.raises(ValueError, match=f"line {line}: "):
        metres(file(title + "".join(separator.join(cells) + "\n" for cells in rows)))


CLEAN = [
    (metres, ["name,x,y,unit", "A,15,0,mm", "B,30,0.5,mm"], [[0.015, 0, 0], [0.03, 5e-4, 0]]),
    (metres, ["A1,1.5,2.5,0.1", "A2,3.5,4.5,0.2"], [[1.5, 2.5, 0.1], [3.5, 4.5, 0.2]]),
    (weights, ["name,real,imag", ",-,-", "A,1,2.5"], [1 + 2.5j]),
    (weights, ["port,amp,unit,phase_deg", "1,0,dB,0", "2,-20,dB,90"], [1, 0.1j]),
]


@settings(max_examples=200)
@given(
    st.sampled_from(CLEAN),
    st.sampled_from([",", ";", "\t", " ", " | ", ", "]),
    st.sampled_from([str, str.upper, str.lower]),
    st.sampled_from(["", "Array data\n", "Export 2024\n\n", "Report,,,\n,,,\n", "# by hand\n"]),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n", ",\n", "\n,,,\n"]),
)
def test_an_ordinary_variant_reads_as_the_clean_table(file, clean, separator, case, title, end):
    read, lines, expected = clean
    text = case(title + end.join(lines) + end).replace(",", separator)
    assert_allclose(read(file(text)), expected)
