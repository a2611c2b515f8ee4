"""What is written reads back exactly, opens safely, and never leaves half a file."""

import csv
import errno
import io
import os
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga

PAIR = ga.linear_array(2)
WRITERS = {
    "weights": lambda path: ga.io.write_weights(path, [1, 2]),
    "metrics": lambda path: ga.io.write_metrics(path, {"sll_db": -13.3}),
    "pattern": lambda path: ga.io.write_pattern(path, [1], ga.angles([0]), PAIR),
}


def rows(path, delimiter=","):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


@given(
    arrays.arrays(
        complex, arrays.array_shapes(max_side=3), elements=st.complex_numbers(max_magnitude=1e300)
    ),
    st.sampled_from(".,"),
)
@example(np.array([1.125, 0]), ".")
@example(np.array([[1.125]]), ",")
def test_weights_read_back_exactly(file, weights, decimal):
    path = file("")
    ga.io.write_weights(path, weights, decimal=decimal)
    assert_array_equal(ga.io.read_weights(path), weights.astype(complex), strict=True)


@given(st.lists(st.text(max_size=8), min_size=1, max_size=4), st.sampled_from(".,"))
@example(["=1+1", "+A1", " -2", "@SUM(A1)", "\t=1", "a;=1", 'b,"=1', "＝1"], ".")
@example(["Süd", "a # b", "line\nbreak", "x [1", "mic"], ",")
def test_names_stay_text_and_do_not_disturb_the_weights(file, names, decimal):
    path = file("")
    ga.io.write_weights(path, np.arange(len(names)), names=names, decimal=decimal)
    assert_array_equal(ga.io.read_weights(path), np.arange(len(names)))
    for separator in ",;":
        with open(path, encoding="utf-8-sig", newline="") as opened:
            cells = [
                cell.strip() for row in csv.reader(opened, delimiter=separator) for cell in row
            ]
        risky = [cell for cell in cells if cell.startswith(tuple("=+-@＝"))]
        assert all(cell.startswith("-inf") for cell in risky)


def test_the_weights_columns(tmp_path):
    ga.io.write_weights(tmp_path / "w.csv", [[3 + 4j, 0]], names=["Süd", "=B1"])
    assert (tmp_path / "w.csv").read_bytes().startswith(b"\xef\xbb\xbfbeam,element,name,")
    first, second = rows(tmp_path / "w.csv")
    figures = [float(first[title]) for title in ("amplitude", "amplitude_db", "phase_deg")]
    assert_allclose(figures, [5, 13.97940009, 53.13010235])
    assert (first["name"], second["name"], second["amplitude_db"]) == ("Süd", "'=B1", " -inf")


def test_metrics_have_a_beam_a_row(tmp_path, backend):
    weights = [np.ones(10), np.eye(10)[0]]
    metrics = ga.beam_metrics(ga.linear_array(10), weights, backend=backend)
    ga.io.write_metrics(tmp_path / "m.csv", metrics, labels={"=taper": ["none", "-one"]})
    uniform, single = rows(tmp_path / "m.csv")
    assert_allclose(
        [float(uniform["hpbw_deg"]), float(uniform["directivity"])], [10.20918, 10], 1e-6
    )
    assert (single["beam"], single["'=taper"], single["hpbw_deg"]) == ("1", "'-one", "")


def test_metrics_of_a_batch_of_two_axes_with_decimal_commas(tmp_path):
    figures = {"sll_db": [[-13.5, -np.inf], [-20.0, np.nan]]}
    ga.io.write_metrics(tmp_path / "m.csv", figures, labels={"n": [[8], [16]]}, decimal=",")
    expected = "beam_0;beam_1;n;sll_db\n0;0;8;-13,5\n0;1;8; -inf\n1;0;16;-20,0\n1;1;16;\n"
    assert (tmp_path / "m.csv").read_text() == expected


@pytest.mark.parametrize("flat", [False, True])
def test_labels_broadcast_to_the_batch_of_beam_metrics(tmp_path, flat):
    spacings, levels = np.array([[0.5], [0.6]]), np.array([-20, -30, -40])
    metrics = ga.beam_metrics(ga.linear_array(8, spacings), ga.tapers.chebyshev(8, levels))
    labels = {"d": spacings, "level": np.tile(levels, 2) if flat else levels, "by": "me"}
    ga.io.write_metrics(tmp_path / "m.csv", metrics, labels=labels)
    found = rows(tmp_path / "m.csv")
    expected = [(d, level) for d in ("0.5", "0.6") for level in ("-20", "-30", "-40")]
    assert [(row["d"], row["level"]) for row in found] == expected
    assert_allclose([float(row["sll_db"]) for row in found], np.tile(levels, 2))
    with pytest.raises(ValueError, match=r"shape \(2,\).*\(2, 3\)"):
        ga.io.write_metrics(tmp_path / "m.csv", metrics, labels={"d": [0.5, 0.6]})


@pytest.mark.parametrize(
    ("label", "cell"),
    [
        *(
            (np.array(["2024-03-01T12:30"], f"M8[{unit}]"), "2024-03-01 12:30:00")
            for unit in ("m", "s", "us", "ns")
        ),
        (np.datetime64("2024-03-01"), "2024-03-01"),
        (np.datetime64("2024-03-01T00:00:00.000000001"), "2024-03-01 00:00:00.000000001"),
        (np.array([np.datetime64("2024-03-01", "ns")], object), "2024-03-01 00:00:00"),
        (np.datetime64("NaT", "ns"), ""),
        (datetime(2024, 3, 1, 12, 30), "2024-03-01 12:30:00"),
        ([date(2024, 3, 1)], "2024-03-01"),
        (np.timedelta64(90 * 10**9, "ns"), "0:01:30"),
        (np.timedelta64(5, "ns"), "5 nanoseconds"),
        (np.timedelta64(3, "M"), "3 months"),
        (np.longdouble(-1.5), "-1.5"),
    ],
)
def test_a_label_is_written_as_what_it_is(tmp_path, label, cell):
    ga.io.write_metrics(tmp_path / "m.csv", {"a": [1]}, labels={"when": label})
    assert rows(tmp_path / "m.csv")[0]["when"] == cell


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: ga.io.write_weights(path, [1, np.nan]), "finite"),
        (lambda path: ga.io.write_weights(path, 1), "single number"),
        (lambda path: ga.io.write_weights(path, [1, 2], names=["a"]), "names must be a list of 2"),
        (lambda path: ga.io.write_weights(path.with_suffix(".xlsx"), [1]), "must name a CSV"),
        (lambda path: ga.io.write_metrics(path, {"a": 1}, labels={"b": [1, 2]}), "has shape"),
        (lambda path: ga.io.write_metrics(path, {"a": 1}, labels={"a": 2}), "also a metric"),
        (lambda path: ga.io.write_pattern(path, [1, 2, 3], ga.angles([0, 1]), PAIR), "field has"),
        (lambda path: ga.io.write_pattern(path, 1, ga.angles(0), PAIR, weights=[1]), "2 elements"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, write, message):
    with pytest.raises(ValueError, match=message):
        write(tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("writer", WRITERS)
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch, writer):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "out"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        WRITERS[writer](path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="needs links and file modes")
def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    WRITERS["weights"](link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert_array_equal(ga.io.read_weights(target), [1, 2])


def test_a_missing_folder_is_reported_by_the_users_path(tmp_path):
    with pytest.raises(FileNotFoundError, match="wanted"):
        WRITERS["weights"](tmp_path / "nowhere" / "wanted")


on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/fd and /proc")


def assert_holds_what_a_file_would(data, writer, folder):
    if writer == "pattern":  # an archive also holds the time
        assert_array_equal(np.load(io.BytesIO(data))["field"], [1])
    else:
        WRITERS[writer](folder / "plain")
        assert data == (folder / "plain").read_bytes()


@on_linux
@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("mode", ["w", "a"])
@pytest.mark.parametrize("folder", ["/dev/fd", "/proc/self/fd", "/proc/thread-self/fd", "link"])
def test_an_open_file_is_written_through_in_order(tmp_path, monkeypatch, writer, mode, folder):
    with open(tmp_path / "log", mode) as log, monkeypatch.context() as patch:
        path = f"{folder}/{log.fileno()}"
        if folder == "link":
            (path := tmp_path / "link").symlink_to(f"/dev/fd/{log.fileno()}")
        patch.setattr(sys, "stdout", log)
        print("before")
        WRITERS[writer](path)
        print("after")
    data = (tmp_path / "log").read_bytes()
    assert data.startswith(b"before\n") and data.endswith(b"after\n")
    assert_holds_what_a_file_would(data[7:-6], writer, tmp_path)


@on_linux
@pytest.mark.parametrize("writer", WRITERS)
def test_a_named_pipe_is_written_through(tmp_path, writer):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        data = pool.submit(pipe.read_bytes)
        WRITERS[writer](pipe)
    assert pipe.is_fifo()
    assert_holds_what_a_file_would(data.result(), writer, tmp_path)


@on_linux
def test_a_file_that_is_open_for_reading_is_kept(tmp_path):
    (tmp_path / "input").write_text("old")
    with open(tmp_path / "input") as file, pytest.raises(OSError, match="/dev/fd/"):
        WRITERS["weights"](f"/dev/fd/{file.fileno()}")
    assert (tmp_path / "input").read_text() == "old"


@pytest.mark.parametrize("writer", WRITERS)
def test_a_path_may_be_bytes_but_not_a_number(tmp_path, writer):
    WRITERS[writer](os.fsencode(tmp_path / "out"))
    assert_holds_what_a_file_would((tmp_path / "out").read_bytes(), writer, tmp_path)
    with pytest.raises(TypeError, match="path must be"):
        WRITERS[writer](1)


DIRECTIONS = {
    "one": lambda: ga.angles(-30, 400),
    "none": lambda: ga.angles([]),
    "sphere": lambda: ga.sphere(45),
    "part of a sphere": lambda: ga.sphere(45)[1:, ::2],
    "compass": lambda: ga.compass([10, 20.5], 33.3),
    "beyond the unit circle": lambda: ga.uv_grid([-0.9, 0, 0.9], [0.1, 0.8]),
    "one beyond it": lambda: ga.uv(1, 1),
    "vectors": lambda: ga.Directions([[1, 2, 3], [-0.0, 0, 1]]),
}


@pytest.mark.parametrize("kind", DIRECTIONS)
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64, np.float64])
def test_a_pattern_reads_back_bit_for_bit(tmp_path, kind, dtype):
    directions, random = DIRECTIONS[kind](), np.random.default_rng(0)
    geometry = ga.Geometry(random.normal(size=(2, 4, 3))).rotated(33, axis="y")
    field = np.exp(random.normal(size=(2, *directions.shape))).astype(dtype)
    weights = np.exp(1j * random.normal(size=(2, 4)))
    ga.io.write_pattern(tmp_path / "p", field, directions, geometry, weights=weights)
    saved = ga.io.read_pattern(tmp_path / "p")
    assert_array_equal(saved.field, field, strict=True)
    assert_array_equal(saved.weights, weights, strict=True)
    for name in ("vectors", "theta_deg", "phi_deg", "visible"):
        assert_array_equal(getattr(saved.directions, name), getattr(directions, name), strict=True)
    for name in ("positions", "_frames"):
        assert_array_equal(getattr(saved.geometry, name), getattr(geometry, name), strict=True)


def test_arrays_on_a_gpu_are_written(tmp_path, cupy):
    field, directions, geometry = map(ga.to_device, ([1j, 2], ga.angles([0, 90]), PAIR))
    ga.io.write_pattern(tmp_path / "p", field, directions, geometry, weights=field)
    ga.io.write_weights(tmp_path / "w", field)
    ga.io.write_metrics(tmp_path / "m", {"level": cupy.asarray([1.5])})
    assert_array_equal(ga.io.read_pattern(tmp_path / "p").field, [1j, 2])
    assert_array_equal(ga.io.read_weights(tmp_path / "w"), [1j, 2])
    assert rows(tmp_path / "m") == [{"beam": "0", "level": "1.5"}]


VERSION_1 = Path(__file__).with_name("pattern_version_1.npz")


def test_format_version_1_stays_readable():
    """Never write this file again: it stands for those that users have kept."""
    saved = ga.io.read_pattern(VERSION_1)
    theta = np.array([[0, 0], [60, 60], [90, 90]])
    assert_array_equal(saved.directions.theta_deg, theta)
    assert_array_equal(saved.directions.phi_deg, [[0, 90]] * 3)
    assert_allclose(saved.directions.vectors[1, 1], [0, 0.75**0.5, 0.5])
    assert_array_equal(saved.geometry.positions, [[0, 0, -0.25], [0, 0, 0.25]])
    assert_allclose(saved.geometry.normals, [[1, 0, 0]] * 2, atol=1e-15)
    assert_array_equal(saved.weights, [1j, 1j])
    assert_allclose(saved.field, 2j * np.cos(np.pi / 2 * np.cos(np.radians(theta))), atol=1e-15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "version 2.*upgrade"),
        ({"format_version": "x"}, "damaged"),
        ({"format_version": None}, "damaged.*format_version"),
        ({"format": None}, "not a pattern"),
        ({"u": None}, "'u' is missing"),
        ({"field": np.ones(5)}, "field has shape"),
        ({"field": np.array([{}])}, "never unpickled"),
        ({"positions": np.array(["a"])}, "positions has the type"),
        ({"field": np.zeros((10**4, 3, 2))}, "unpacks to"),
    ],
)
def test_a_foreign_archive_is_refused(tmp_path, changes, message):
    with np.load(VERSION_1) as archive:
        members = {
            name: value for name, value in (dict(archive) | changes).items() if value is not None
        }
    np.savez_compressed(tmp_path / "p.npz", **members)
    with pytest.raises(ValueError, match=message):
        ga.io.read_pattern(tmp_path / "p.npz", max_bytes=10**5)


def test_a_pattern_is_read_from_a_path_in_bytes():
    assert_array_equal(ga.io.read_pattern(os.fsencode(VERSION_1)).weights, [1j, 1j])


@given(st.data())
def test_a_damaged_member_is_named_as_damage_or_harmless(file, data):
    """The member's checksum is right, as when a program wrote it wrongly."""
    with zipfile.ZipFile(VERSION_1) as archive:
        members = {name: bytearray(archive.read(name)) for name in archive.namelist()}
    member = members[data.draw(st.sampled_from(sorted(members)))]
    member[data.draw(st.integers(0, 75))] = data.draw(st.sampled_from(b"\0(){}[],:'019 VSUbfMO"))
    with zipfile.ZipFile(path := file(b"", "p.npz"), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, bytes(content))
    try:
        assert ga.io.read_pattern(path).field.shape == (3, 2)
    except ValueError as error:
        assert str(error).startswith(f"{path}: ") and "upgrade" not in str(error)


def test_an_archive_cut_short_is_refused(file):
    with pytest.raises(ValueError, match="cut short"):
        ga.io.read_pattern(file(VERSION_1.read_bytes()[:-50], "p.npz"))
