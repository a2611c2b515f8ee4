"""The commands design and analyze."""

import csv
import json
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuarray as ga
from gpuarray._cli import report as _report
from gpuarray.cli import main

FILES = {
    # Ten elements along x, half a wavelength apart at a wavelength of 1 m.
    "line.csv": "Tile,x [cm],y [cm]\n" + "".join(f"{i // 5},{50 * i},0\n" for i in range(10)),
    "grid.csv": "x,y\n" + "".join(f"{i // 3 / 2},{i % 3 / 2}\n" for i in range(9)),
    "pair.csv": "x,y\n0,0\n0.5,0\n",
    "mics.xml": '<MicArray><pos x="0" y="0" z="0"/><pos x="0.5" y="0" z="0"/></MicArray>',
    "bare.csv": "1,0\n0,-1\n",
    "phases.csv": "amplitude,phase\n1,0.5\n1,1.5\n",
    "beams.csv": "beam,real,imag\n0,1,0\n0,1,0\n1,1,0\n1,0,-1\n",
    "unit=x.csv": "x,y\n0,0\n1,0\n",
    # A short dipole along z: E_θ = sin θ.
    "dipole.ffd": "0 180 37\n0 360 9\n"
    + "".join(f"{np.sin(np.radians(t))} 0 0 0\n" * 9 for t in range(0, 181, 5)),
}
ONE_METRE = "--frequency 299.792458MHz"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def run(capsys):
    def call(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def figures(run):
    def call(line):
        status, out, err = run(line + " --json")
        assert (status, err) == (0, "")
        return json.loads(out, parse_constant=pytest.fail)

    return call


def test_design_gives_dolph_s_ten_elements(figures, backend):
    found = figures(f"design 10 --sll 26.0206 --normalize edge --backend {backend}")
    assert found["weights_real"][5:] == pytest.approx([2.7745, 2.4830, 1.9709, 1.3570, 1], abs=1e-4)
    assert found["directivity"] == pytest.approx(8.925, abs=1e-3)
    assert found["sll_db"] == pytest.approx(-26.0206)
    assert found["hpbw_cross_deg"] is None


@pytest.mark.parametrize(
    "levels",
    ["-20 -25 -30", "20,25,30", "-20dB -25dB --sll 30", "-20:-30:5", "20:34:5", "−20 25:30:5"],
)
def test_levels_are_read_however_they_are_written(figures, levels):
    assert figures(f"design 16 --sll {levels}")["sll_db"] == pytest.approx([-20, -25, -30])


def test_design_prints_metrics_and_weights(run):
    status, out, _ = run("design 5 --sll 20 30 --normalize edge --steer 60")
    rows = [line.split() for line in out.splitlines()]
    metrics = dict(zip(rows[1], rows[2], strict=True))
    assert (status, metrics["peak_theta_deg"], metrics["directivity_dbi"]) == (0, "60.000", "6.708")
    assert [float(x) for x in rows[-2]] == pytest.approx([3, 1.609, 2.412, -90], abs=1e-3)


def test_design_saves_what_reads_back(run):
    assert run("design 6 --sll 10 20 --save-weights w.csv --save-metrics m.csv")[0] == 0
    assert ga.io.read_weights("w.csv")[0, :3] == pytest.approx([1, 0.607120, 0.680839], abs=1e-6)
    rows = list(csv.DictReader(Path("m.csv").read_text().splitlines()))
    assert [float(row["sll_db"]) for row in rows] == pytest.approx([-10, -20])
    assert [row["target_sll_db"] for row in rows] == ["-10.0", "-20.0"]


@pytest.mark.parametrize("options", ["8x6", "6x6 --taper planar-chebyshev"])
def test_a_grid_meets_its_level(figures, options):
    assert figures(f"design {options} --sll 25")["sll_db"] == pytest.approx(-25)


@pytest.mark.filterwarnings("default")
def test_a_taper_that_misses_its_level_names_the_flag_that_mends_it(run):
    status, _, err = run("design 64 --sll 40 --taper taylor")
    assert status == 0 and "warning" in err and "--nbar 5 would do" in err


@pytest.mark.filterwarnings("always")
@pytest.mark.parametrize(
    ("options", "words"),
    [
        # With z0 = cosh(acosh(R) / (N - 1)), the limit is (1 - acos(1 / z0) / π) / (1 + |cos θ|).
        ("10 --sll 26 --spacing 0.95", ["-2.6 dB", "0.873"]),
        ("10 --sll 26 --spacing 0.95 --taper riblet", ["-2.6 dB", "0.873"]),
        ("10 --sll 26 --spacing 0.7 --steer 120", ["0.0 dB", "0.582"]),
        ("10 --sll 26 --steer 0", ["0.0 dB", "0.436"]),
        ("10 --sll 10 20 26 --spacing 0.92", ["-26 dB", "worst of 2 of the 3", "0.873"]),
        ("20x10 --sll 26 --spacing 0.95", ["-2.6 dB", "0.873"]),
        ("20x10 --sll 26 --spacing 0.65 --steer 30 90", ["0.582"]),
        ("10x10 --sll 26 --spacing 0.95 --taper planar-chebyshev", ["-2.6 dB", "0.873"]),
        ("10 --sll 26 --spacing 0.95 --taper taylor", ["0.873"]),
        ("32x24 --sll 45 --taper taylor", ["--nbar"]),
        ("9 --sll 20 --spacing 0.25 --taper riblet --steer 60", ["only at broadside"]),
    ],
)
def test_a_missed_level_gets_one_warning_with_its_figure_and_cause(run, options, words):
    status, _, err = run(f"design {options}")
    assert (status, err.count("\n"), err.count("warning")) == (0, 1, 1)
    assert [word for word in words if word not in err] == []
    assert err.count("spacing of at most") == 0 and "sll_db" not in err


@pytest.mark.parametrize(
    "options",
    [
        "10 --sll 26 --spacing 0.873",
        "10 --sll 26 --spacing 0.582 --steer 120",
        "10 --sll 26 --spacing 0.1",
        "9 --sll 26 --spacing 0.3 --taper riblet --steer 90",
        "1 --sll 26",
        "2x1 --sll 26",
    ],
)
def test_a_level_that_is_met_gets_no_warning(run, options):
    assert run(f"design {options}")[::2] == (0, "")


@pytest.mark.filterwarnings("always")
def test_a_frequency_that_lost_its_unit_gets_a_warning(run):
    status, _, err = run("analyze line.csv --frequency 150")
    assert status == 0 and "at 150 Hz" in err


@pytest.mark.parametrize("site", ["-30,0", "'−30, 0'", "30S,0E", "30°S,360W"])
def test_a_site_levels_offsets_along_earth_centred_axes(figures, site):
    # At 30° S on the prime meridian, east is +y and north is (sin 30°, 0, cos 30°).
    east, north = np.array([0, 1, 0]), np.array([0.5, 0, 0.75**0.5])
    np.save("ecef.npy", [(i // 3 * east + i % 3 * north) / 2 for i in range(9)])
    found = figures(f"analyze ecef.npy {ONE_METRE} --site {site}")
    assert found["peak_theta_deg"] == pytest.approx(0, abs=1e-5)


def test_the_phase_centre_that_a_warning_suggests_gives_the_dipole(run, figures):
    theta = np.radians(np.arange(0, 181, 5))
    field = np.sin(theta) * np.exp(-2j * np.pi * 5 * np.cos(theta))  # five metres down
    rows = "".join(f"{x.real} {x.imag} 0 0\n" * 9 for x in field)
    Path("far.ffd").write_text("0 180 37\n0 360 9\n" + rows)
    command = f"analyze pair.csv {ONE_METRE} --where x=0 --element far.ffd"
    advice = re.search(r"--element-phase-centre \S+", run(command)[2])[0]
    for flag in (advice, "--element-phase-centre -0,0,-500cm"):
        assert figures(f"{command} {flag}")["directivity"] == pytest.approx(1.5, abs=1e-3)


def test_an_element_s_frame_is_kept_or_applied(run, figures):
    # A beam (1 + cos θ) along the table's z, which is the model's x.
    header = "3.0\nFarfield\n1\n0 0 0\n1 0 0\n0 1 0\n-1\n-1\n-1\n299792458\n24 19\n"
    theta, phi = np.meshgrid(np.arange(0, 181, 10), np.arange(0, 360, 15))
    size, turn = 1 + np.cos(np.radians(theta)), np.radians(phi)
    table = [phi, theta, size * np.cos(turn), 0 * size, -size * np.sin(turn), 0 * size]
    np.savetxt("turned.ffs", np.stack(table, -1).reshape(-1, 6), header=header, comments="")
    command = f"analyze pair.csv {ONE_METRE} --where x=0 --element turned.ffs"
    err = run(command)[2]
    assert "--element-frame model" in err and "ga.io" not in err and "=" not in err
    for frame, theta_deg in (("local", 0), ("model", 90)):
        found = figures(f"{command} --element-frame {frame}")
        assert found["peak_theta_deg"] == pytest.approx(theta_deg, abs=0.1)


def test_elements_that_face_along_their_panel_get_one_warning_that_names_the_flag(run):
    pytest.importorskip("matplotlib")
    command = f"analyze grid.csv {ONE_METRE} --element cosine --element-axis x --plot beam.svg"
    status, _, err = run(command)
    assert (status, err.count("\n")) == (0, 1) and err.endswith("give --element-axis z\n")


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        ("0,1,2,3,4\n5,1,4,3,3\n", "@", "with --columns, such as --columns 0,1,2,"),
        ("a,b\n1,2\n", "pair.csv --weights @", "with --weight-columns real=0,imag=1 or "),
        ("# delays\n1\n2\n", "pair.csv --weights @", "--weight-columns phase=0 or amplitude=0"),
        ("x,y\n0,0\n", "@ --sheet 'X pos'", "--sheet 'X pos' was given"),
        ("x,y\n0,0\n", "@ --site 100,0", "error: --site must be a latitude"),
    ],
)
def test_advice_can_be_pasted_into_a_shell(run, text, flags, said):
    Path("given.csv").write_text(text)
    assert said in run(f"analyze {flags.replace('@', 'given.csv')} {ONE_METRE}")[2]


@pytest.mark.parametrize("title", ["site_deg", "see site_deg", "the unit=3", "with this n"])
def test_a_user_s_own_text_is_not_reworded(run, title):
    Path("given.csv").write_text(f"{title},b\n1,2\n")
    assert f"among the titles {title!r}, 'b';" in run(f"analyze given.csv {ONE_METRE}")[2]


@pytest.mark.parametrize("element", ["dipole:1e4", "dipole:1e300", "cosine:1e9", "cosine:1e300"])
def test_an_absurd_element_is_blamed_and_the_array_is_not(run, element):
    status, _, err = run(f"analyze grid.csv {ONE_METRE} --element {element}")
    assert status == 2 and err.startswith(f"gpuarray: error: --element {element}: ")
    assert "--within" not in err and "the array" not in err


@pytest.mark.parametrize(
    "value", ["1e300", "-1e300", "nan", "inf", "9" * 30, pytest.param("9" * 5000, id="9...")]
)
@pytest.mark.parametrize(
    "command",
    [
        "design 8 --sll",
        "design 8 --sll 30 --spacing",
        "design 8 --sll 30 --steer",
        "design 8 --sll 30 --taper taylor --nbar",
        "analyze grid.csv --frequency",
        "analyze grid.csv --frequency 1GHz --wave-speed",
        "analyze grid.csv --frequency 1GHz --cut-phi",
        "analyze grid.csv --frequency 1GHz --steer 0 --within",
        "bench 4 --repeats",
        "bench grid.csv --frequency",
    ],
)
def test_an_absurd_number_gives_one_line_that_names_its_flag(run, command, value):
    status, out, err = run(f"{command}={value}")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert command.split()[-1] in err


@pytest.mark.parametrize(
    "frequency",
    [
        ONE_METRE,
        "--frequency 299792458",
        "--frequency '0.299792458 ghz'",
        "--frequency .343kHz --wave-speed 343",
    ],
)
def test_analyze_gives_a_uniform_line_s_figures(figures, frequency, backend):
    found = figures(f"analyze line.csv {frequency} --backend {backend}")
    assert (found["elements"], found["directivity"]) == (10, pytest.approx(10))
    assert found["hpbw_deg"] == pytest.approx(10.20918, abs=1e-5)


def test_rows_and_columns_can_be_picked(figures):
    found = figures(f"analyze line.csv {ONE_METRE} --where Tile=1 --columns 1,2")
    assert found["hpbw_deg"] == pytest.approx(20.78, abs=0.005)  # five elements


@pytest.mark.parametrize(
    "steering",
    ["--steer 30 200", "--steer -30,20", "--steer-az-el -160 60", "--steer-compass 250 60"],
)
def test_steering_in_each_convention(figures, steering):
    found = figures(f"analyze grid.csv {ONE_METRE} {steering}")
    assert (found["peak_theta_deg"], found["peak_phi_deg"]) == pytest.approx((30, 200))


def test_frequencies_and_beams_make_a_table(figures):
    found = figures("analyze pair.csv --frequency 1Hz,2Hz --wave-speed 1 --weights beams.csv")
    assert found["frequency_hz"] == [[1, 1], [2, 2]] and found["beam"] == [[0, 1], [0, 1]]
    # A lag of a quarter turn moves the beam to sin θ = 1 / 4d.
    expected = np.degrees(np.arcsin([[0, 0.5], [0, 0.25]]))
    np.testing.assert_allclose(found["peak_theta_deg"], expected, atol=1e-6)


def test_the_flag_that_a_message_gives_settles_the_doubt(run, figures):
    command = f"analyze pair.csv {ONE_METRE} --weights bare.csv"
    advice = re.search(r"--weight-columns \S+", run(command)[2])[0]
    assert figures(f"{command} {advice}")["peak_theta_deg"] == pytest.approx(30)


@pytest.mark.parametrize(
    ("element", "directivity"),
    [
        ("short-dipole", 1.5),
        ("dipole", 1.6409),
        ("cosine:2 --element-axis=-x", 10),
        ("dipole.ffd", 1.5),
    ],
)
def test_elements_by_name_and_from_a_file(figures, element, directivity):
    found = figures(f"analyze pair.csv {ONE_METRE} --where x=0 --element {element}")
    assert found["directivity"] == pytest.approx(directivity, abs=1e-3)


@pytest.mark.filterwarnings("default")
def test_a_grating_lobe_above_the_steered_beam_is_pointed_out(run):
    command = "analyze grid.csv --frequency 900MHz --steer 40 --element cosine"
    assert "grating lobe" in run(command)[2]
    assert run(command + " --within 10")[2] == ""


@pytest.mark.parametrize(
    "command",
    [
        "design 8 --sll 20:42:2",
        f"analyze grid.csv {ONE_METRE} --steer 20",
        "analyze grid.csv --frequency 300GHz --steer 20 --within 0.05",
        "analyze pair.csv --frequency 1Hz,2Hz --wave-speed 1 --weights beams.csv",
    ],
)
def test_plot_saves_a_picture(run, command):
    pytest.importorskip("matplotlib")
    assert run(f"{command} --plot beam.svg")[::2] == (0, "")
    assert "level (dB)" in Path("beam.svg").read_text(encoding="utf-8")


def test_a_file_s_name_is_no_mathtext(run):
    pytest.importorskip("matplotlib")
    Path("$^$.csv").write_text(FILES["pair.csv"])
    assert run(f"analyze '$^$.csv' {ONE_METRE} --plot beam.png")[0] == 0
    assert Path("beam.png").read_bytes().startswith(b"\x89PNG")


def test_plot_without_matplotlib_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, out, err = run("design 8 --sll 20 --plot beam.png")
    assert (status, out) == (2, "") and "[plot]" in err


def test_progress_is_for_long_work_on_a_terminal(run, monkeypatch):
    assert run("design 256 --sll 20:40:2")[2] == ""
    monkeypatch.setattr(_report.sys.stderr, "isatty", lambda: True)
    assert "100%" in run("design 256 --sll 20:40:2")[2]
    assert run("design 8 --sll 20")[2] == ""


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("design 0 --sll 20", "not a count"),
        ("design 8", "--sll"),
        ("design 8 --sll 0", "--sll must be a level below"),
        ("design 8 --sll nan", "not a level"),
        ("design 8 --sll 20:30:0", "FIRST:LAST:STEP"),
        ("design 8 --sll 20 --spacing 0", "--spacing must be positive"),
        ("design 8 --sll 20 --nbar 3", "--taper taylor"),
        ("design 8 --sll 20 --taper riblet --spacing 0.3", "SIZE is 8"),
        ("design 8x4 --sll 20 --taper planar-chebyshev", "square"),
        ("design 8 --sll 20 --steer-az-el 10", "AZIMUTH ELEVATION"),
        ("design 99999999999999 --sll 20", "iB"),
        ("design 8 --sll 20 --save-weights nowhere/w.csv", "folder that exists"),
        ("design 8 --sll 20 --save-weights w.xlsx", "--save-weights must name a CSV"),
        ("analyze missing.csv --frequency 1GHz", "missing.csv: No such file"),
        ("analyze pair.csv", "give --frequency"),
        ("analyze unit=x.csv", "error: unit=x.csv: give --frequency"),
        ("analyze pair.csv --frequency 1,5GHz", "with its unit"),
        ("analyze pair.csv --frequency 150MB", "not a frequency"),
        ("analyze pair.csv --frequency -1GHz", "must be positive"),
        ("analyze mics.xml --frequency 2kHz", "--wave-speed"),
        ("analyze line.csv --frequency 1GHz --where Tile=7", "--where asks for"),
        ("analyze line.csv --frequency 1GHz --unit m", "leave --unit out"),
        ("analyze line.csv --frequency 1GHz --max-bytes 9", "raise --max-bytes"),
        ("analyze line.csv --frequency 1GHz --weights beams.csv", "has 2 weights"),
        ("analyze pair.csv --frequency 1GHz --weights phases.csv", "--phase-unit deg"),
        ("analyze pair.csv --frequency 1GHz --phase-unit deg", "only for --weights"),
        ("analyze pair.csv --frequency 1GHz --element patch", "short-dipole"),
        ("analyze pair.csv --frequency 1GHz --element cosine:x", "--element cosine:x"),
        ("analyze pair.csv --frequency 1GHz --within 5", "--steer or --near"),
        ("analyze pair.csv --frequency 1GHz --steer 0 --within 500", "--within must be"),
        ("analyze pair.csv --frequency 1GHz --save-weights ./pair.csv", "would replace"),
        ("analyze grid.csv --frequency 100THz", "a small --within"),
        ("analyze line.csv --frequency 1e17", "check --frequency"),
        ("analyze grid.csv --frequency 1e-300", "argument --frequency"),
        ("analyze grid.csv --frequency 1Hz:1THz:1MHz", "at most 100,000 values"),
        ("analyze grid.csv --frequency 1GHz --max-bytes -1", "not a number of bytes"),
        ("analyze grid.csv --frequency 1GHz --site 30", "LAT,LON"),
        ("analyze grid.csv --frequency 1GHz --site -30S,0", "not a latitude"),
        ("analyze grid.csv --frequency 1GHz --site 95,0", "--site must be a latitude"),
        ("analyze grid.csv --frequency 1GHz --element-frame model", "only for an --element in"),
        ("analyze grid.csv --frequency 1GHz --element-phase-centre 1,2,3mm", "its unit, or none"),
        ("analyze grid.csv --frequency 1GHz --element-phase-centre 0,0,1e300", "is not from"),
        ("design 9000x9000 --sll 20", "SIZE may have at most"),
        ("design 100000 --sll 20:60:0.001", "--sll levels"),
        ("design 8 --sll 20:60:5e-5,20:60:5e-5", "steps in all"),
        ("design 8 --sll 20 --spacing 1e9", "smaller SIZE or --spacing"),
        ("design 8x8 --sll 20 --spacing 1e9", "smaller SIZE or --spacing"),
    ],
)
def test_a_mistake_is_one_line_that_names_a_flag(run, command, words):
    status, out, err = run(command)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err
    assert not re.search(r"[a-z]_(hz|db|deg|m_s|unit|bytes)\b", err)
