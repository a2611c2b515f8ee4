"""One closed-form field, written in each solver's format, comes back as it was."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga

THETA = np.arange(0, 181, 30.0)
PHI = np.arange(0, 361, 45.0)
PROBES = np.meshgrid(THETA[1:-1], PHI[:-1], indexing="ij")


def frame(theta_deg, phi_deg):
    """The unit vectors r, theta and phi, which also hold for a negative theta."""
    t, p = np.radians(np.broadcast_arrays(theta_deg, phi_deg))
    r = np.stack([np.sin(t) * np.cos(p), np.sin(t) * np.sin(p), np.cos(t)], -1)
    along = np.stack([np.cos(t) * np.cos(p), np.cos(t) * np.sin(p), -np.sin(t)], -1)
    return r, along, np.cross(r, along)


def field(theta, phi, basis="spherical"):
    """An elliptical dipole with a lopsided beam, resolved along a pair of unit vectors."""
    r, first, second = frame(theta, phi)
    vector = (2 + r @ [0.3, 0.5j, 0.7])[..., None] * np.array([1, 0.4j, 0.2])
    if basis in ("ludwig", "circular"):
        cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
        first, second = first * cos - second * sin, first * sin + second * cos
    if "circular" in basis:
        first, second = (first - 1j * second) / 2**0.5, (first + 1j * second) / 2**0.5
    return (vector * first.conj()).sum(-1), (vector * second.conj()).sum(-1)


def parts(theta, phi, scale=1, basis="spherical"):
    return " ".join(
        f"{scale * e.real:.10E} {scale * e.imag:.10E}" for e in field(theta, phi, basis)
    )


def ffd(frequencies=(1e9,), theta=THETA, phi=PHI):
    text = "".join(f"{axis[0]:g} {axis[-1]:g} {axis.size}\n" for axis in (theta, phi))
    text += f"Frequencies {len(frequencies)}\n" if frequencies else ""
    for scale, frequency in enumerate(frequencies or [None], 1):
        text += f"Frequency {frequency:e}\n" if frequency else ""
        text += "".join(f"{parts(t, p, scale)}\n" for t in theta for p in phi)
    return text


def ffe(frequencies=(1e9,), theta=THETA, phi=PHI):
    text = "##File Type: Far field\n##File Format: 4\n** exported\n\n"
    for scale, frequency in enumerate(frequencies, 1):
        text += (
            f"#Request Name: F1\n#Frequency: {frequency:E}\n#Coordinate System: Spherical\n"
            f"#No. of Theta Samples: {theta.size}\n#No. of Phi Samples: {phi.size}\n"
            '#  "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Total)"\n'
        )
        text += "".join(f"{t} {p} {parts(t, p, scale)} 0.00\n" for p in phi for t in theta)
    return text


def ffs(frequencies=(1e9,), theta=THETA, phi=PHI):
    text = "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
    text += f"// #Frequencies\n{len(frequencies)}\n\n// Position\n0 0 0\n\n"
    text += "// Radiated/Accepted/Stimulated Power , Frequency\n"
    text += "".join(f"0.4\n0.45\n0.5\n{frequency:e}\n\n" for frequency in frequencies)
    for scale in range(1, len(frequencies) + 1):
        text += f"// >> Total #phi samples, total #theta samples\n{phi.size} {theta.size}\n\n"
        text += "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
        text += "".join(f"{p} {t} {parts(t, p, scale)}\n" for p in phi for t in theta)
    return text


def nec(frequencies=(1e9,), theta=THETA, phi=PHI):
    text = " NUMERICAL ELECTROMAGNETICS CODE\n ***** DATA CARD NO.  1   RP   0  7  9\n"
    for scale, frequency in enumerate(frequencies, 1):
        text += f"  FREQUENCY= {frequency / 1e6:.4E} MHZ\n\n - - - RADIATION PATTERNS - - -\n\n"
        text += " - - ANGLES - -\n THETA PHI VERT. HOR. TOTAL\n DEGREES DEGREES DB DB DB\n"
        for p in phi:
            for t in theta:
                polar = (f"{scale * abs(e):.10E} {np.angle(e, True):.9f}" for e in field(t, p))
                text += (
                    f"{t} {p} 1.00-999.99 1.00 .00 0.00 {'LEFT' if t else ''} {' '.join(polar)}\n"
                )
    return text + "\n ***** DATA CARD NO.  2   EN   0\n"


def cut(frequencies=(None,), theta=THETA, phi=PHI, basis="spherical", conical=False, third=""):
    code = ["spherical", "circular", "ludwig"].index(basis) + 1
    swept, fixed = (phi, theta) if conical else (theta, phi)
    text = ""
    for scale, frequency in enumerate(frequencies, 1):
        for c in fixed:
            text += f"{frequency / 1e9} GHz feed\n" if frequency else "Field data in cuts\n"
            text += f"{swept[0]} {swept[1] - swept[0]} {swept.size} {c} {code} {1 + conical} "
            text += "3\n" if third else "2\n"
            for v in swept:
                text += parts(*((c, v) if conical else (v, c)), scale, basis) + third + "\n"
    return text


def cst(theta=THETA, phi=PHI, names=("Theta", "Phi  "), basis="spherical", what="Dir.", unit="dBi"):
    text = f"Theta [deg.]  Phi   [deg.]  Abs({what})[{unit:6}]  "
    text += "".join(f"Abs({name})[{unit:6}]  Phase({name})[deg.]  " for name in names)
    text += "Ax.Ratio[dB    ]\n" + "-" * 80 + "\n"

    def level(size):
        if unit.startswith("dB"):
            return 20 * np.log10(max(size, 1e-10))
        return size if what.startswith("E") else size**2

    for p in phi:
        for t in theta:
            pair = field(t, p, basis)[:: -1 if names[0].startswith("Left") else 1]
            polar = " ".join(f"{level(abs(e)):.10e} {np.angle(e, True):.9f}" for e in pair)
            text += f"{t} {p} {level(np.hypot(*np.abs(pair))):.10e} {polar} 4.000e+01\n"
    return text


def assert_is_the_field(element, scale=1):
    expected = np.multiply.outer(scale, field(*PROBES))
    found = np.stack(element.components(ga.angles(*PROBES)), axis=-3)
    assert_allclose(found, expected, atol=1e-8)
    assert_allclose(element(ga.angles(*PROBES)), np.linalg.norm(expected, axis=-3), atol=1e-8)


WRITERS = [ffd, ffe, ffs, nec, cut, cst]
RANGES = {
    "closed": (THETA, PHI),
    "open": (THETA, PHI[:-1]),
    "centred": (THETA, PHI - 180),
    "through the pole": (np.arange(-180, 181, 30.0), PHI[:4]),
    "past the pole": (np.arange(0, 360, 30.0), PHI[:5] - 90),
}


@pytest.mark.parametrize("angles", RANGES)
@pytest.mark.parametrize("write", WRITERS)
def test_each_format_over_each_usual_range(file, write, angles):
    theta, phi = RANGES[angles]
    assert_is_the_field(ga.io.read_element(file(write(theta=theta, phi=phi), "field.dat")))


FORMS = {
    "ffd without a frequency": lambda: ffd(()),
    "grasp circular": lambda: cut(basis="circular"),
    "grasp ludwig": lambda: cut((None,), *RANGES["through the pole"], basis="ludwig"),
    "grasp conical": lambda: cut(basis="ludwig", conical=True),
    "grasp radial part": lambda: cut(third=" 0.5-100 7.0D0"),
    "grasp blank text": lambda: cut().replace("Field data in cuts", ""),
    "grasp numeric text": lambda: cut().replace("Field data in cuts", "1 2 3 4"),
    "cst field": lambda: cst(what="E   ", unit="V/m"),
    "cst field in dB": lambda: cst(what="E   ", unit="dB(V/m)"),
    "cst linear gain": lambda: cst(what="Grlz", unit=""),
    "cst ludwig": lambda: cst(names=("Horiz", "Verti"), basis="ludwig"),
    "cst co and cross": lambda: cst(names=("Cross", "Copol"), basis="ludwig"),
    "cst circular": lambda: cst(names=("Left ", "Right"), basis="circular"),
    "cst spherical circular": lambda: cst(names=("Left ", "Right"), basis="spherical circular"),
    "cst decimal commas": lambda: re.sub(r"(?<=\d)\.", ",", cst()),
    "cst in utf-16": lambda: cst().replace("\n", "\r\n").encode("utf-16"),
    "cst infinite axial ratio": lambda: cst().replace("4.000e+01", "1.#INF"),
    "feko infinite gain": lambda: ffe().replace(" 0.00\n", " -Infinity\n"),
    "feko cut beside the sphere": lambda: ffe(phi=PHI[:1]) + ffe(),
}


@pytest.mark.parametrize("form", FORMS)
def test_other_forms(file, form):
    assert_is_the_field(ga.io.read_element(file(FORMS[form](), "field.dat")))


def test_an_element_read_from_a_file_works_on_either_backend(file, backend):
    element = ga.io.read_element(file(ffd(), "field.ffd"))
    found = ga.pattern(
        ga.linear_array(1), [2], ga.angles(*PROBES), element=element, backend=backend
    )
    assert_allclose(found, 2 * np.linalg.norm(field(*PROBES), axis=0), atol=1e-8)


@pytest.mark.parametrize("write", WRITERS[:-1])
def test_several_frequencies(file, write):
    path = file(write((9e8, 1.5e9, 2e9)), "field.dat")
    assert_is_the_field(ga.io.read_element(path, frequency_hz=1.5e9), 2)
    assert_is_the_field(ga.io.read_element(path, frequency_hz=[[2e9], [9e8]]), [[3], [1]])
    assert ga.io.read_element(path, frequency_hz=[]).batch_shape == (0,)
    with pytest.raises(ValueError, match=r"900 MHz, 1.5 GHz, 2 GHz; give one as frequency_hz="):
        ga.io.read_element(path)
    with pytest.raises(ValueError, match=r"not in the file, which has 900 MHz, 1.5 GHz, 2 GHz"):
        ga.io.read_element(path, frequency_hz=1e9)


def test_a_file_with_no_frequency_serves_any(file):
    path = file(cst(), "field.txt")
    assert_is_the_field(ga.io.read_element(path, frequency_hz=[1e9, 2e9]), [1, 1])


def test_far_fields_with_nothing_to_tell_them_apart_need_index(file):
    path = file(cut((None, None)), "field.cut")
    assert_is_the_field(ga.io.read_element(path, index=1), 2)
    for options in ({}, {"index": 2}, {"frequency_hz": 1e9}):
        with pytest.raises(ValueError, match="index=, from 0 to 1"):
            ga.io.read_element(path, **options)


def test_the_upper_half_is_over_ground_but_any_other_part_must_be_asked_for(file):
    half = ga.io.read_element(file(nec(theta=THETA[:4]), "field.out"))
    assert_allclose(half(ga.angles([60, 100])), [np.linalg.norm(field(60, 0)), 0])
    cone = file(nec(theta=THETA[:3]), "field.out")
    with pytest.raises(ValueError, match=r"theta 0 to 60.*zero_outside=True"):
        ga.io.read_element(cone)
    assert ga.io.read_element(cone, zero_outside=True)(ga.angles(70)) == 0


@pytest.mark.parametrize("write", WRITERS)
def test_a_file_cut_short_anywhere_is_refused(file, write):
    text = write(phi=PHI[:-1])
    ends = [match.end() for match in re.finditer("\n", text)][:-2]
    for end in [*ends, *range(7, ends[-1], 211), len(text) - (2 if write is not nec else 12)]:
        path = file(text[:end], "field.dat")
        with pytest.raises(ValueError, match=re.escape(str(path))):
            ga.io.read_element(path)


@pytest.mark.parametrize("write", [ffd, ffs, nec, cut])
def test_a_lost_last_frequency_is_noticed(file, write):
    text = write((1e9, 2e9))
    kept = text[: text.index("\n", len(text) * 3 // 4) + 1]
    with pytest.raises(ValueError, match="cut short"):
        ga.io.read_element(file(kept, "field.dat"), frequency_hz=1e9)


@given(
    st.sampled_from(WRITERS), st.integers(28, 60), st.sampled_from(["nan", "*****", "1.0 2.0", ""])
)
def test_a_damaged_number_is_refused_with_a_line(file, write, at, damage):
    lines = write().split("\n")
    at = next(n for n in range(at, len(lines)) if re.search(r"\d[eE][-+]\d", lines[n]))
    lines[at] = re.sub(r"\S+[eE][-+]\d+", damage, lines[at], count=1)
    with pytest.raises(ValueError, match=r"line \d+"):
        ga.io.read_element(file("\n".join(lines), "field.dat"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: cut(phi=PHI[:3]), "only 3 cuts, at phi = 0, 45, 90"),
        (lambda: nec(theta=THETA[3:4]), "only 1 cut, at theta = 90"),
        (lambda: "NAME a\nHORIZONTAL 360\n0 0.3\n", "line 2: .*two cuts"),
        (lambda: cut().replace(" 1 1 2\n", " 5 1 2\n"), "line 2: ICOMP 5"),
        (lambda: ffe().replace('"Theta" "Phi"', '"U" "V"'), "spherical coordinates"),
        (lambda: cst(names=("Alpha", "Epsil")), "line 1: expected Theta"),
        (lambda: cst().replace("dBi", "V/m"), "line 1: .*do not suit"),
        (lambda: cst() + cst(what="E", unit="V/m").split("-\n")[1], "comes again"),
        (lambda: "0 180 900000000\n0 360 900000000\n1 0 0 0\n", "line 3: it states 81"),
        (lambda: "0 180 3\n0 360 5\n" + "0 0 0 0\n" * 15, "zero in every direction"),
        (lambda: "x,y\n1,2\n", "not a far field"),
    ],
)
def test_what_fixes_no_pattern_says_why(file, content, message):
    with pytest.raises(ValueError, match=message):
        ga.io.read_element(file(content(), "field.dat"))
