"""One closed-form field, written in each solver's format, comes back as it was."""

import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga
from tests.support.solver_files import (
    PHI,
    PROBES,
    THETA,
    WRITERS,
    assert_is_the_field,
    cst,
    cut,
    ffd,
    ffe,
    ffs,
    field,
    grd,
    hfss_fields,
    hfss_report,
    nec,
)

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


def relabelled(text):
    text = text.replace("#Frequencies", "Number of Frequency Samples").replace("E_", "E")
    return text.replace(">> Total #phi samples, total #theta", "Total number of phi and theta")


FORMS = {
    "ffd without a frequency": lambda: ffd(()),
    "grasp circular": lambda: cut(basis="circular"),
    "grasp ludwig": lambda: cut((None,), *RANGES["through the pole"], basis="ludwig"),
    "grasp conical": lambda: cut(basis="ludwig", conical=True),
    "ffd with commas": lambda: re.sub(r"(?<=\d) ", ",", ffd()),
    "ffd with semicolons and no keywords": lambda: ffd(()).replace(" ", ";"),
    "ffd with commas and no keywords": lambda: ffd(()).replace(" ", ","),
    "ffd with Freq for the count": lambda: ffd().replace("Frequencies", "Freq"),
    "ffs with other labels": lambda: relabelled(ffs()),
    "ffs with no labels": lambda: re.sub(
        r"//.*", "", ffs().replace("0 0 0\n", "0 0 0\n0 0 1\n1 0 0\n", 1)
    ),
    "ffs of version 1": lambda: re.sub(r"// Radiated.*\n.*\n.*\n.*", "// Frequency", ffs()),
    "grasp grid circular": lambda: grd(basis="circular"),
    "grasp grid ludwig": lambda: grd((1e9,), *RANGES["through the pole"], basis="ludwig"),
    "grasp grid off centre": lambda: grd(basis="ludwig", centre=(2, -1)),
    "grasp grid with row limits": lambda: grd(limited=True),
    "grasp grid with no frequency": lambda: grd().split("\n", 3)[3],
    "hfss fields in degrees": lambda: hfss_fields(unit="deg"),
    "hfss fields with no variation": lambda: re.sub('(?m)^(".*"|Variation),', "", hfss_fields()),
    "hfss fields in separate cells": lambda: re.sub(r"(?<=\d) ", ",", hfss_fields()),
    "nec comment on a plane wave": lambda: nec().replace("CODE\n", "CODE\n PLANE WAVE FEED\n"),
    "grasp radial part that is rounding": lambda: cut(third=" 0.5-100 7.0D-9"),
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


@pytest.mark.parametrize("write", [ffe, ffs, nec, cst, hfss_report])
@pytest.mark.parametrize(
    ("theta", "phi", "covered", "hole"),
    [
        (np.r_[0:31:10, 150:181:10], PHI, "theta 0 to 30 and 150 to 180", (90, 0)),
        (THETA, np.r_[0:151:15, 210:361:15], "phi -150 to 150", (90, 180)),
    ],
)
def test_a_hole_is_never_bridged(file, write, theta, phi, covered, hole):
    path = file(write(theta=theta, phi=phi), "field.dat")
    with pytest.raises(ValueError, match=f"{covered}.*zero_outside=True"):
        ga.io.read_element(path)
    element = ga.io.read_element(path, zero_outside=True)
    assert element(ga.angles(*hole)) == 0
    assert_allclose(element(ga.angles(30, 45)), np.linalg.norm(field(30, 45)))


def test_a_monopole_with_zeros_below_ground_peaks_at_the_horizon(file, backend):
    header = ffe(theta=np.arange(37), phi=np.arange(13)).partition(' "Gain')[0] + "\n"
    rows = [
        f"{t} {p} {np.sin(np.radians(t)) * (t <= 90):.7f} 0 0 0\n"
        for p in range(0, 361, 30)
        for t in range(0, 181, 5)
    ]
    element = ga.io.read_element(file(header + "".join(rows), "monopole.ffe"))
    single = ga.linear_array(1)
    for toward in (None, ga.angles(90)):
        found = ga.directivity(single, None, toward, element=element, backend=backend)
        assert_allclose(ga.power_db(found), 10 * np.log10(3), atol=5e-4)
    assert not element(ga.angles([90.01, 92.5, 120], 10)).any()


@pytest.mark.parametrize("write", WRITERS)
def test_a_file_cut_short_anywhere_is_refused(file, write):
    text = write(phi=PHI[:-1])
    ends = [match.end() for match in re.finditer("\n", text)][:-2]
    for end in [*ends, *range(7, ends[-1], 211), len(text) - (2 if write is not nec else 12)]:
        path = file(text[:end], "field.dat")
        with pytest.raises(ValueError, match=re.escape(str(path))):
            ga.io.read_element(path)


@pytest.mark.parametrize("write", [ffd, ffs, nec, cut, grd])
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
        (lambda: grd().replace("1 1 2 7", "1 4 2 7"), "line 6: ICOMP 4 holds the polarisation"),
        (lambda: grd().replace("1 1 2 7", "1 -3 2 7"), "ICOMP -3 holds components in other axes"),
        (lambda: grd().replace("1 1 2 7", "1 1 2 11"), "IGRID 11 is not read"),
        (lambda: grd() + "1 0 0 0\n", "after its 1 stated sets"),
        (lambda: grd((1e9, 2e9, 3e9)).replace(" 3.000000E+03\n", ""), "3 sets do not suit its 2"),
        (lambda: re.sub(r"\n1 9\n.*", "\n2 8", grd(limited=True), count=1), "ranges of phi"),
        (lambda: ffs().replace("Phi, Theta,", "Theta, Phi,"), "columns must be phi, theta"),
        (lambda: ffs().replace("Re(E_", "Mag(E_"), "real and imaginary parts"),
        (lambda: ffs().replace("// Position", "// Place"), "not labelled as the Position"),
        (lambda: hfss_fields().replace("Phi(rad)", "Azimuth(rad)"), "use a theta-phi sphere"),
        (lambda: hfss_fields().replace("(rad)", "(deg)"), "write ang_deg or ang_rad"),
        (lambda: hfss_fields().replace("GHz", ""), "a frequency with its unit"),
        (lambda: hfss_report().replace("[uV]", "[dBuV]"), r"unit in 'mag.rEPhi. .dBuV.'"),
        (lambda: hfss_report().replace("Theta [deg]", "Theta []"), "'deg', 'rad'"),
        (lambda: hfss_report().replace("[uV]", "[uV] - Phi='0deg'"), "one curve of a report"),
        (lambda: hfss_report().replace("rEPhi", "rEL3X"), "expected rETheta and rEPhi"),
        (lambda: '"Phi [deg]","Theta [deg]","GainTotal []"\n0,0,1\n', "expected rETheta and"),
        (lambda: "x,y\n1,2\n", "not a far field"),
    ],
)
def test_what_fixes_no_pattern_says_why(file, content, message):
    with pytest.raises(ValueError, match=message):
        ga.io.read_element(file(content(), "field.dat"))


@pytest.mark.parametrize(
    "header",
    [
        "FREQUENCY: start_frequency: 1.0 GHz, end_frequency: 3.0 GHz, number_of_frequencies: 3",
        "FREQUENCY: 1.0 GHz, 2000 MHz, 3.0 GHz",
        "FREQUENCY: 1,0 GHz, 2,0 GHz, 3,0 GHz",
        "FREQUENCIES [GHz] :\n 1 2 3",
        "FREQUENCY_NAME: band_12GHz\nFREQUENCIES [GHz]:\n 0.1E+01 0.2E+01\n 0.3E+01",
    ],
)
def test_each_way_that_a_grasp_grid_states_its_frequencies(file, header):
    text = header + "\n++++" + grd((1, 2, 3)).partition("++++")[2]
    assert_is_the_field(ga.io.read_element(file(text, "field.grd"), frequency_hz=2e9), 2)


def test_a_grasp_grid_of_several_beams_and_frequencies_says_that_it_cannot_pair_them(file):
    text = "FREQUENCIES [GHz]:\n1 2\n++++" + grd((1, 2, 3, 4)).partition("++++")[2]
    with pytest.warns(UserWarning, match="which of its 4 sets is at which of its 2 frequencies"):
        assert_is_the_field(ga.io.read_element(file(text, "field.grd"), index=2), 3)


def test_hfss_variations_are_named_and_picked_at_each_frequency(file):
    path = file(hfss_fields((1e9, 2e9), sizes=("1mm", "2mm")))
    with pytest.raises(ValueError, match=r"index=.*0 is .a='1mm'., 1 is .a='2mm'"):
        ga.io.read_element(path, frequency_hz=2e9)
    assert_is_the_field(ga.io.read_element(path, frequency_hz=[1e9, 2e9], index=1), [3, 4])


def test_cst_sources_joined_end_to_end_keep_their_frequencies(file):
    path = file(ffs((1e9,)) + ffs((2e9, 3e9)), "field.ffs")
    assert_is_the_field(ga.io.read_element(path, frequency_hz=[1e9, 3e9]), [1, 2])


def test_the_layout_in_hfss_manual_with_whole_numbers(file):
    text = "0,180,3\n0,360,5\nfrequencies 1\nfrequency 3e9\n" + "3,0,0,4\n" * 15
    element = ga.io.read_element(file(text, "field.dat"))
    assert (element.field == 3).all() and (element.field_phi == 4j).all()


def lit(text, card="EX 1 1 1 0"):
    return text.replace("CODE\n", f"CODE\n DATA CARD No: 1 {card}\n")


def planar(third=" 0.9 0"):
    return cut((None, None), np.arange(16) * 0.02, third=third)


TWO = (1e9, 2e9)
NOT_PATTERNS = {
    "scattered": [
        lambda: ffe(TWO).replace("#No. of Phi", "#Result Type: RCS\n#No. of Phi"),
        lambda: 2 * ffe().replace("#No. of Phi", "#Incident Wave Direction: (30, 0)\n#No. of Phi"),
        lambda: ffe(theta=THETA[:3]).replace("Gain(", "RCS("),
        lambda: lit(nec(TWO)),
        lambda: lit(nec(phi=PHI[:1]), "EX 3 1 1 0"),
        lambda: nec().replace(" MHZ\n", " MHZ\n PLANE WAVE - THETA: 30.00 deg, PHI: 0.00 deg\n"),
        lambda: cst(what="RCS", unit="dBsm"),
        lambda: cst(what="", unit="m^2"),
        lambda: grd().replace("1 1 2 7", "1 1 5 7"),
        lambda: hfss_fields(TWO).replace("a='1mm'", "IWaveTheta='30deg'"),
        lambda: hfss_report().replace("GainTotal", "RCSTotal"),
    ],
    "near": [
        planar,
        lambda: planar(" 0 0"),
        lambda: cut(TWO, third=" 0.5-100 7.0D0"),
        lambda: cut(phi=PHI[:2], third=" 1 0").replace(" 1 1 3\n", " 9 1 3\n"),
        lambda: grd().replace("1 1 2 7", "1 1 3 7"),
        lambda: grd().replace("1 1 2 7", "1 3 2 3"),
        lambda: ffe(TWO).replace("Far field", "Electric near field"),
        lambda: nec().replace("RADIATION PATTERNS", "NEAR ELECTRIC FIELDS"),
        lambda: cst().replace("Ax.Ratio[dB    ]", "Abs(Radial)[dBi]"),
        lambda: hfss_report().replace("(rE", "(NearE"),
        lambda: "x [mm] y [mm] z [mm] ExRe [V/m] ExIm [V/m]\n0 0 0 1 0\n",
    ],
}


@pytest.mark.parametrize(
    ("kind", "content"), [(kind, each) for kind, files in NOT_PATTERNS.items() for each in files]
)
def test_other_fields_are_refused_as_what_they_are_whatever_the_options(file, kind, content):
    path = file(content(), "field.dat")
    for options in ({}, {"zero_outside": True, "index": 0}, {"frequency_hz": 5e9}, {"index": 9}):
        with pytest.raises(ValueError, match=f"this is a {kind} field") as caught:
            ga.io.read_element(path, **options)
        assert "=" not in str(caught.value).removeprefix(str(path))


@pytest.mark.parametrize("frequencies", [TWO, (None, None)])
def test_no_choice_is_advised_among_far_fields_that_all_have_too_few_cuts(file, frequencies):
    with pytest.raises(ValueError, match="only 3 cuts"):
        ga.io.read_element(file(cut(frequencies, phi=PHI[:3]), "field.cut"))


def test_only_a_far_field_that_can_be_read_is_offered(file):
    path = file(lit(nec()) + lit(nec(), "EX 0 1 1 0"), "field.out")
    with pytest.raises(ValueError, match="index=, of which only 1 can be read"):
        ga.io.read_element(path)
    assert_is_the_field(ga.io.read_element(path, index=1))


@pytest.mark.parametrize(
    "content",
    [
        lambda: ffd().replace("Frequencies 1", "Frequencies 1e15"),
        lambda: ffe().replace("Samples: 7", "Samples: 1e15"),
        lambda: ffs().replace("\n9 7\n", "\n900000000 700000000\n"),
        lambda: cut().replace(" 7 ", " 700000000000 "),
        lambda: grd().replace("1 1 2 7", "100000000000 1 2 7"),
        lambda: grd().replace("9 7 0", "900000000 700000000 0"),
        lambda: grd(limited=True).replace("9 7 1", "9 700000000000 1"),
        lambda: grd(limited=True).replace("9 7 1", "900000000000 7 1"),
        lambda: "FREQUENCY: 1 GHz, 2 GHz, number_of_frequencies: 999999999999\n" + grd(),
    ],
)
def test_an_absurd_count_is_refused_with_nothing_allocated_for_it(file, content):
    path = file(content(), "field.dat")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"line \d+: (it states|expected|it ends)"):
            ga.io.read_element(path)
        assert tracemalloc.get_traced_memory()[1] < 4 << 20
    finally:
        tracemalloc.stop()


def test_far_field_cuts_may_have_a_third_component_of_zero(file):
    theta = np.arange(0, 61, 5)
    two = ga.io.read_element(file(cut(theta=theta), "field.cut"), zero_outside=True)
    with pytest.warns(UserWarning, match="over angles, and not lengths"):
        three = ga.io.read_element(file(cut(theta=theta, third=" 0 0"), "a.cut"), zero_outside=True)
    assert np.array_equal(two.field, three.field)
