"""Commands check every output first, write through streams, and outlive a useless stdout."""

import errno
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import gpuarray as ga
from gpuarray._cli import info
from gpuarray.analysis._results import FIGURES
from gpuarray.cli import main

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/fd and /dev/full")

DESIGN = "design 4 --sll 30"
ANALYZE = "analyze pair.csv --frequency 300MHz"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("log", "w.csv"):
        Path(name).write_text("old\n")
    Path("pair.csv").write_text("x,y\n0,0\n0.5,0\n")


def shell(line, **variables):
    """The status, output and errors of a command with its redirections."""
    environment = os.environ | {"PYTHONPATH": str(Path(ga.__file__).parents[1])}
    environment |= {"GPUARRAY_BACKEND": "numpy", "PYTHONUNBUFFERED": ""} | variables
    command = f"{shlex.quote(sys.executable)} -m gpuarray {line}"
    done = subprocess.run(command, shell=True, env=environment, capture_output=True, timeout=120)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.mark.parametrize(("redirection", "kept"), [(">>log", ["old"]), (">log", [])])
def test_outputs_follow_each_other_down_standard_output(redirection, kept):
    flags = "--save-weights /dev/stdout --save-metrics /proc/self/fd/1"
    assert shell(f"{DESIGN} {flags} {redirection}") == (0, "", "")
    starts = [line.replace(",", " ").split()[0] for line in Path("log").read_text().splitlines()]
    expected = [*kept, "element", "0", "1", "2", "3", "target_sll_db", "-30.0", "4"]
    assert starts[: len(expected)] == expected and starts[-1] == FIGURES[-1]


def test_the_file_behind_standard_output_is_not_replaced_by_its_own_name():
    assert shell(f"{DESIGN} --save-metrics log >>log")[0] == 0
    text = Path("log").read_text()
    assert text.startswith("old\ntarget_sll_db,") and "Chebyshev taper" in text


@pytest.mark.parametrize(
    ("command", "start"),
    [
        (f"{ANALYZE} --save-weights", b"element,"),
        (f"{ANALYZE} --plot", b"\x89PNG"),
        ("bench 4 --job chebyshev --repeats 1 --json", b"{"),
        ("bench 4 --job chebyshev --repeats 1 --plot", b"\x89PNG"),
    ],
)
def test_every_flag_appends_to_an_open_file(monkeypatch, command, start):
    if "--plot" in command:
        pytest.importorskip("matplotlib")
    monkeypatch.setattr(ga._backend.cuda, "status", lambda *_: ga._backend.cuda.Status("no GPU"))
    with open("log", "ab") as log:
        assert main([*command.split(), f"/dev/fd/{log.fileno()}"]) == 0
    assert Path("log").read_bytes().startswith(b"old\n" + start)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--save-metrics m.xlsx", "--save-metrics must name a CSV"),
        ("--save-metrics nowhere/m.csv", "folder that exists"),
        ("--save-metrics log/m.csv", "folder that exists"),
        ("--save-metrics new/", "must name a file"),
        ("--save-metrics .", "must name a file"),
        ("--save-metrics ''", "must name a file"),
        (f"--save-metrics {'m' * 300}", "too long"),
        ("--save-metrics /dev/fd/987", "not open for writing"),
        ("--save-metrics ./w.csv", "--save-weights also writes"),
        ("--save-metrics link", "--save-weights also writes"),
        ("--save-metrics twin", "also reads"),
        ("--save-metrics new.svg --plot new.svg", "--save-metrics also writes"),
        ("--plot beam.bmp", "--plot must name"),
    ],
)
def test_a_bad_output_is_refused_before_any_work(capsys, monkeypatch, flags, words):
    os.symlink("w.csv", "link")
    os.link("pair.csv", "twin")
    before = contents()
    monkeypatch.setattr(ga, "beam_metrics", lambda *_, **__: pytest.fail("the work began"))
    assert main(shlex.split(f"{ANALYZE} --save-weights w.csv {flags}")) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), contents()) == ("", 1, before)
    assert words in err


@pytest.mark.skipif(os.name == "posix" and os.geteuid() == 0, reason="root may write anything")
@pytest.mark.parametrize("locked", ["shut", "shut/m.csv"])
def test_a_read_only_file_or_folder_is_refused(capsys, locked):
    Path("shut").mkdir()
    Path("shut/m.csv").touch()
    Path(locked).chmod(0o555)
    assert main(f"{DESIGN} --save-weights w.csv --save-metrics shut/m.csv".split()) == 2
    assert "no permission" in capsys.readouterr().err
    assert Path("w.csv").read_text() == "old\n"


def test_a_stream_that_leads_to_an_input_is_refused(capsys):
    with open("pair.csv", "a") as layout:
        assert main(f"{ANALYZE} --save-metrics /dev/fd/{layout.fileno()}".split()) == 2
    assert "also reads" in capsys.readouterr().err


def test_a_disk_that_fills_at_the_second_file_leaves_the_first(capsys, monkeypatch):
    room = [1]

    def fsync(_):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    before = contents()
    monkeypatch.setattr(os, "fsync", fsync)
    assert main(f"{DESIGN} --save-weights w.csv --save-metrics log".split()) == 2
    assert capsys.readouterr() == ("", "gpuarray: error: log: No space left on device\n")
    assert contents() == before


def test_a_stream_that_fails_leaves_the_files(capsys):
    before = contents()
    assert main(f"{DESIGN} --save-weights w.csv --save-metrics /dev/full".split()) == 2
    out, err = capsys.readouterr()
    assert (out, contents()) == ("", before) and "/dev/full" in err


def test_a_picture_that_fails_leaves_the_tables(monkeypatch):
    figure = pytest.importorskip("matplotlib.figure")
    before = contents()
    monkeypatch.setattr(figure.Figure, "savefig", lambda *_, **__: 1 / 0)
    assert main(f"{DESIGN} --save-weights w.csv --plot beam.png".split()) == 2
    assert contents() == before


@pytest.mark.parametrize("command", [f"{DESIGN} --save-weights w.csv", "--version"])
@pytest.mark.parametrize(("redirection", "words"), [(">&-", " is closed"), (">/dev/full", ": No")])
def test_a_useless_standard_output_gives_one_line_and_changes_nothing(command, redirection, words):
    status, _, err = shell(f"{command} {redirection}")
    assert (status, err.count("\n"), Path("w.csv").read_text()) == (2, 1, "old\n")
    assert "standard output" + words in err


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
def test_a_useless_standard_error_changes_neither_result_nor_status(redirection):
    status, out, _ = shell(f"{DESIGN} --spacing 1 --json {redirection}")  # which warns
    assert (status, json.loads(out)["elements"]) == (0, 4)
    assert shell(f"{DESIGN} --save-metrics /dev/stderr {redirection}")[:2] == (2, "")


def test_files_are_saved_although_the_reader_leaves_early():
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert main(f"{DESIGN} --save-weights w.csv".split()) == 141
    assert ga.io.read_weights("w.csv").shape == (4,)


def test_a_name_that_the_encoding_lacks_is_escaped():
    Path("pair.csv").rename("Süd天.csv")
    status, out, err = shell("analyze Süd天.csv --frequency 300MHz", PYTHONIOENCODING="ascii")
    assert (status, err) == (0, "")
    assert out.startswith("S\\xfcd\\u5929.csv: 2 elements")


@pytest.mark.filterwarnings("always")
def test_letters_that_the_font_lacks_give_one_warning(capsys):
    pytest.importorskip("matplotlib")
    Path("pair.csv").rename("天线阵.csv")
    assert main(["analyze", "天线阵.csv", "--frequency", "300MHz", "--plot", "beam.png"]) == 0
    assert capsys.readouterr().err.count("\n") == 1


def test_an_unforeseen_error_gives_one_line_unless_a_traceback_is_asked_for(capsys, monkeypatch):
    monkeypatch.setattr(info, "describe", lambda: 1 / 0)
    assert main(["info"]) == 2
    assert capsys.readouterr().err.startswith("gpuarray: error: ZeroDivisionError: division by")
    with pytest.raises(ZeroDivisionError):
        main(["--traceback", "info"])
