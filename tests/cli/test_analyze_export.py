"""The command analyze on a solver's export, and its flags for polarised elements."""

import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpuarray._cli import picture
from gpuarray.cli import main
from tests.support.solver_files import ROOT_GAIN_PER_VOLT, ffd_of, touchstone

pytest.importorskip("skrf")

NAMES = ["=West $\\no{", "007"]
HERTZ = (1e9, 2e9)
APART_M = 0.299792458 / 2  # along x: half a wavelength at 1 GHz
S = np.array([[0.1, 0.3j], [0.3j, 0.2]])
EFFICIENCY = 0.5
INDEX = "index.json --frequency 1GHz"


def volts(theta_deg, phi_deg, _):
    """A Huygens source, of directivity 3, polarised as 2x − jy. It is fed with one watt."""
    theta, phi = np.radians([theta_deg, phi_deg])
    x, y = np.array([2, -1j]) * np.sqrt(3 * EFFICIENCY / 5) / ROOT_GAIN_PER_VOLT
    parts = [x * np.cos(phi) + y * np.sin(phi), y * np.cos(phi) - x * np.sin(phi)]
    return np.array(parts) * (1 + np.cos(theta)) / 2


FIELD = ffd_of(volts, HERTZ, np.arange(0, 181, 10), np.arange(0, 361, 10))


def db(ratio):
    return 10 * np.log10(ratio)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ports, xml, table = {}, "", "Source Name  File Name  X  Y  Z\n"
    for n, name in enumerate(NAMES):
        Path(f"{n}.ffd").write_text(FIELD)
        ports[name] = {"file_name": f"{n}.ffd", "location": [n * APART_M, 0, 0]}
        ports[name]["incident_power"] = dict.fromkeys(HERTZ, 1)
        ports[name]["radiated_power"] = dict.fromkeys(HERTZ, EFFICIENCY)
        xml += f"<Source name='{name}'><Filename>{n}.ffd</Filename>"
        xml += f"<ReferenceLocation>{n * APART_M},0,0</ReferenceLocation></Source>"
        table += f"{name} {n} {n * APART_M} 0 0\n"
    Path("index.json").write_text(
        json.dumps({"element_pattern": ports, "touchstone_file": "s.s2p"})
    )
    Path("index.xml").write_text(f"<M><ElementPatterns>{xml}</ElementPatterns></M>", "utf-16")
    Path("index.txt").write_text(table)
    Path("s.s2p").write_text(touchstone({1e9: S, 2e9: S / 2}, names=NAMES))
    Path("one.csv").write_text("x,y\n0,0\n")
    Path("beams.csv").write_text("beam,real,imag\n0,1,0\n0,1,0\n1,0,0\n1,1,0\n")


@pytest.fixture
def run(capsys):
    return lambda line: (main(["analyze", *shlex.split(line)]), *capsys.readouterr())


@pytest.fixture
def figures(run):
    def call(line):
        status, out, err = run(line + " --json")
        assert (status, err) == (0, "")
        return json.loads(out, parse_constant=pytest.fail)

    return call


def test_gain_polarisation_and_reflection(figures, backend):
    found = figures(f"{INDEX} --towards 60 90 --towards 0 --backend {backend}")
    accepted = 1 - (0.1**2 + 0.2**2 + 2 * 0.3**2) / 2
    assert found["ports"] == NAMES
    assert found["realized_gain_dbi"] == pytest.approx(db(3), abs=1e-3)
    assert found["gain_dbi"] == pytest.approx(db(3 / accepted), abs=1e-3)
    assert found["co_polarization"] == "rhcp"
    assert found["cross_polar_db"] == pytest.approx(db(1 / 9), abs=1e-2)
    assert found["axial_ratio_db"] == pytest.approx(db(4), abs=1e-2)
    assert found["active_reflection_db"] == pytest.approx(db(0.13))
    assert found["active_reflection_port"] == found["scan_port"] == "007"
    # The second port's two terms add in phase where the beam is 30° from broadside, towards −x.
    assert found["scan_reflection_db"] == pytest.approx(db(0.25), abs=1e-6)
    theta, phi = np.radians([found["scan_theta_deg"], found["scan_phi_deg"]])
    assert np.sin(theta) * np.cos(phi) == pytest.approx(-0.5, abs=1e-3)
    assert_allclose(found["towards"]["realized_gain_dbi"], db([3 * 0.75**2, 3]), atol=1e-6)
    assert_allclose(found["towards"]["axial_ratio_db"], db(4), atol=1e-6)


def test_the_scan_has_a_limit_and_takes_the_place_of_the_steering(figures):
    found = figures(f"{INDEX} --scan-limit 10 --steer 30 0")
    edge = abs(0.2 + 0.3j * np.exp(-1j * np.pi * np.sin(np.radians(10))))
    assert found["scan_reflection_db"] == pytest.approx(db(edge**2), abs=1e-6)
    assert_allclose([found["scan_theta_deg"], found["scan_phi_deg"]], [10, 180], atol=0.1)
    assert found["active_reflection_db"] == pytest.approx(db(0.4**2))
    assert found["active_reflection_port"] == NAMES[0]


def test_a_polarization_is_the_co_polar_one_and_gives_partial_gain(figures):
    found = figures(f"{INDEX} --polarization y")
    assert found["co_polarization"] == "y"
    assert_allclose([found["realized_gain_dbi"], found["cross_polar_db"]], db([0.6, 4]), atol=1e-2)


def test_frequencies_by_beams(figures, run):
    line = "index.json --frequency 1GHz,2GHz --weights beams.csv --towards 0"
    found = figures(line + " --save-metrics out.csv")
    assert_allclose(found["towards"]["realized_gain_dbi"], db([[[3], [1.5]]] * 2), atol=1e-6)
    assert_allclose(found["active_reflection_db"], db([[0.13, 0.04], [0.13 / 4, 0.01]]))
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [row["co_polarization"] for row in rows] == ["rhcp"] * 4
    assert run(line)[1].count(" 007\n") == 8


def test_a_codebook_is_matched_by_name(figures):
    Path("book.csv").write_text(f"Ports,Amplitude,Phase (deg)\n007;{NAMES[0]},1;0,0;0\n")
    found = figures(f"{INDEX} --weights book.csv --amplitude-unit linear")
    assert np.ravel(found["active_reflection_port"]).tolist() == ["007"]


@pytest.mark.parametrize("index", ["index.xml", "index.txt"])
def test_an_index_with_no_powers_and_no_coupling(figures, index):
    line = f"{index} --frequency 1GHz --incident-power 750mW"
    found = figures(line)
    assert found["realized_gain_dbi"] == pytest.approx(db(4), abs=1e-3)
    assert not {"gain_dbi", "scan_port"} & found.keys()
    assert figures(line + " --touchstone s.s2p")["scan_port"] == "007"


@pytest.mark.parametrize(("flags", "panels"), [("", 3), ("--no-touchstone", 2)])
def test_the_picture_has_a_row_for_the_export(run, monkeypatch, flags, panels):
    pytest.importorskip("matplotlib")
    drawn, draw = [], picture.picture
    monkeypatch.setattr(picture, "picture", lambda *given: drawn.append(draw(*given)) or drawn[0])
    assert run(f"{INDEX} --plot out.png {flags}")[::2] == (0, "")
    axes = {ax.get_ylabel(): ax for ax in drawn[0].axes}
    titles = ["Realized gain (dBi)", "Axial ratio (dB)", "Worst active reflection (dB)"]
    assert [title for title in titles if title in axes] == titles[:panels]
    assert axes[titles[0]].lines[0].get_ydata().max() == pytest.approx(db(3 * 0.9), abs=1e-2)


def test_a_pattern_that_disagrees_with_its_power_gets_a_warning(run):
    Path("index.json").write_text(Path("index.json").read_text().replace(": 0.5", ": 0.1"))
    status, _, err = run(INDEX)
    assert status == 0 and "disagrees with its stated radiated power" in err


def test_an_element_s_file_between_its_frequencies_in_one_polarization(figures):
    line = "one.csv --element 0.ffd --frequency 1.5GHz --interpolate-frequency --polarization x"
    found = figures(line + " --towards 90 0")
    assert found["directivity"] == pytest.approx(3 * 0.8, rel=1e-3)
    assert found["towards"]["directivity_dbi"] == pytest.approx([db(3 * 0.8 / 4)], abs=1e-2)


def test_a_horn_is_rebuilt_from_its_cuts(figures):
    cuts = ffd_of(volts, HERTZ[:1], np.arange(0, 181, 10), np.array([0, 90]))
    Path("horn.ffd").write_text(cuts)
    found = figures("one.csv --element horn.ffd --frequency 1GHz --assume body-of-revolution")
    assert found["directivity"] == pytest.approx(3, rel=1e-3)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("index.json", "needs --frequency; it has 1GHz,2GHz"),
        ("index.json --frequency 1.5GHz", "pass --interpolate-frequency"),
        (f"{INDEX} --element cosine", "--element is only for a layout"),
        (f"{INDEX} --polarization scalar", "scalar is only for a layout"),
        (f"{INDEX} --scan-limit 100", "--scan-limit must be from 0 to 90"),
        (f"{INDEX} --scan-limit 10 --no-touchstone", "only for an export with S-parameters"),
        (f"{INDEX} --save-metrics s.s2p", "which this command also reads"),
        ("one.csv --frequency 1GHz --scan-limit 10", "only for a solver's export"),
        ("one.csv --frequency 1GHz --assume two-cuts", "only for an --element in a file"),
        ("one.csv --frequency 1GHz --polarization x", "--polarization x needs a polarised one"),
    ],
)
def test_mistakes_name_their_flag(run, line, words):
    status, out, err = run(line)
    assert (status, out) == (2, "") and words in err


@pytest.mark.parametrize("index", ["pyaedt_antenna_metadata.json", "hfss_metadata.xml"])
def test_a_real_export_gives_the_solver_s_figures(figures, shared_data, index):
    path = shlex.quote(str(shared_data / "arrays" / "hfss_2x2" / index))
    found = figures(f"{path} --frequency 21GHz --towards 30 45")
    assert found["towards"]["realized_gain_dbi"] == pytest.approx([-1.9008], abs=1e-4)
    assert found["directivity_dbi"] == pytest.approx(8.43, abs=0.005)


def test_the_table_of_hfss_is_still_a_layout(figures):
    Path("index.txt").write_text(Path("index.txt").read_text().replace(NAMES[0], "West"))
    found = figures("index.txt --frequency 1GHz")
    assert found["directivity"] == pytest.approx(2) and "realized_gain_dbi" not in found


def test_a_source_table_is_matched_by_name(run, figures):
    rows = [f"{NAMES[1]}:1,1W,90deg", f"{NAMES[0]}:1,1W,0deg"]
    Path("sources.csv").write_text("\n".join(["Source,Magnitude,Phase", *rows]))
    # The second port, at +x, leads by 90°, so the beam leans to u = −0.5.
    assert figures(f"{INDEX} --weights sources.csv")["peak_phi_deg"] == pytest.approx(180, abs=0.1)
    Path("sources.csv").write_text(f"Source,Magnitude,Phase\n{rows[0]}\neast,1W,0deg\n")
    code, _, message = run(f"{INDEX} --weights sources.csv")
    assert code == 2 and "'east'" in message


def test_a_gain_above_the_directivity_is_warned_of(run):
    assert "--incident-power" in run(f"{INDEX} --incident-power 1mW")[2]


def test_a_pattern_file_that_two_ports_share_is_warned_of(run):
    Path("index.json").write_text(Path("index.json").read_text().replace("1.ffd", "0.ffd"))
    assert "the same pattern file" in run(INDEX)[2]


def test_a_touchstone_file_that_names_only_some_ports_is_refused(run):
    Path("s.s2p").write_text(Path("s.s2p").read_text().replace("Port[2]", "Note"))
    code, _, message = run(INDEX)
    assert code == 2 and "no port named '007'" in message
