"""An HFSS export of a whole array, from each form of its index file."""

import json
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga
from tests.support.solver_files import (
    PROBES,
    ROOT_GAIN_PER_VOLT,
    ffd_of,
    frame,
    port_fields,
    touchstone,
)

pytest.importorskip("skrf")

NAMES = ("A[1,1]Patch_T1", "A[1,2]Patch_T1", "Feed 3:1")
PLACES_M = np.array([[0, 0, 0], [0.1, 0, 0.01], [0, -0.15, 0]])
INCIDENT_W = {1e9: 0.01, 2e9: 0.04}
EFFICIENCIES = (0.9, 0.5, 0.7)
S = np.arange(1, 10).reshape(3, 3) * (0.02 + 0.01j)
INDEXES = ["index.json", "index.xml"]


def root_gain(theta, efficiency):
    """A short dipole along z, whose directivity is 1.5."""
    return np.array([1, 0])[:, None, None] * np.sqrt(1.5 * efficiency) * np.sin(np.radians(theta))


def pattern(efficiency, **grid):
    def volts(theta, _, frequency):
        return root_gain(theta, efficiency) * INCIDENT_W[frequency] ** 0.5 / ROOT_GAIN_PER_VOLT

    return ffd_of(volts, tuple(INCIDENT_W), **grid)


def matrices(order=(2, 0, 1), names=NAMES):
    s = S[np.ix_(order, order)]
    return touchstone({1e9: s, 2e9: s / 2}, names=[names[n] for n in order] if names else ())


@pytest.fixture
def export(tmp_path):
    ports, xml, table = {}, "", "Source Name   File Name   X   Y   Z\n"
    for n, (name, place, efficiency) in enumerate(zip(NAMES, PLACES_M, EFFICIENCIES, strict=True)):
        (tmp_path / f"field_{n}.ffd").write_text(pattern(efficiency))
        words = [f"{x:f}" for x in place]
        ports[name] = {
            "file_name": f"field_{n}.ffd",
            "location": words,
            "incident_power": INCIDENT_W,
            "radiated_power": {f: efficiency * watts for f, watts in INCIDENT_W.items()},
        }
        xml += f"<Source name='{name}'>\n<Filename>field_{n}.ffd  </Filename>\n"
        xml += f"<ReferenceLocation>{','.join(words)}  </ReferenceLocation>\n<PowerInfo>\n"
        for f, watts in INCIDENT_W.items():
            xml += f"<Power Freq='{f / 1e9:g}GHz'><IncidentPower>{watts}  </IncidentPower>"
            xml += f"<RadiatedPower>{efficiency * watts:f}  </RadiatedPower></Power>\n"
        xml += "</PowerInfo></Source>\n"
        table += f"{name} field_{n} {'  '.join(words)}  \n"
    files = {
        "index.json": json.dumps({"element_pattern": ports, "touchstone_file": "ports.s3p"}),
        "index.xml": f"<Metadata><ElementPatterns>\n{xml}</ElementPatterns><TouchstoneInfo>"
        "<Filename>ports.s3p </Filename></TouchstoneInfo></Metadata>",
        "index.txt": table,
        "ports.s3p": matrices(),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


def assert_has_the_patterns(array, frequency):
    paths = np.multiply.outer(np.divide(frequency, 299_792_458), frame(*PROBES)[0] @ PLACES_M.T)
    phases = np.exp(2j * np.pi * np.moveaxis(paths, -1, 0))[..., None, :, :]
    expected = [root_gain(PROBES[0], e) * p for e, p in zip(EFFICIENCIES, phases, strict=True)]
    assert_allclose(port_fields(array.geometry, array.element), expected, atol=1e-8)


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize(("frequency", "loss"), [(2e9, 0.5), ([2e9, 1.5e9, 1e9], [0.5, 0.75, 1])])
def test_the_whole_export(export, index, frequency, loss):
    array = ga.io.read_array(export / index, frequency_hz=frequency, interpolate_frequency=True)
    array = pickle.loads(pickle.dumps(array))
    assert array.ports == NAMES
    assert np.array_equal(array.frequency_hz, frequency)
    assert_allclose(array.geometry.positions, np.multiply.outer(frequency, PLACES_M) / 299_792_458)
    assert_allclose(array.coupling.s, np.multiply.outer(loss, S), atol=1e-10)
    assert_has_the_patterns(array, frequency)


def test_the_older_index_states_no_power_and_no_coupling(export):
    array = ga.io.read_array(export / "index.txt", frequency_hz=1e9, incident_power_w=0.01)
    assert array.ports == NAMES and array.coupling is None
    assert_has_the_patterns(array, 1e9)
    with pytest.warns(UserWarning, match="incident_power_w="):
        array = ga.io.read_array(
            export / "index.txt", frequency_hz=1e9, touchstone=export / "ports.s3p"
        )
    assert_allclose(array.coupling.s, S, atol=1e-10)


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_export_that_was_moved_from_windows(export, index, encoding):
    folder = "D:\\work\\" if index == "index.xml" else "D:\\\\work\\\\"
    path = edit(export / index, "field_", f"{folder}field_")
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert_has_the_patterns(ga.io.read_array(path, frequency_hz=1e9), 1e9)


def test_ports_with_a_mode_left_out_or_with_no_names(export):
    edit(export / "ports.s3p", "Feed 3:1", "Feed 3")
    assert_allclose(ga.io.read_array(export / "index.xml", frequency_hz=1e9).coupling.s, S)
    (export / "ports.s3p").write_text(matrices((0, 1, 2), ()))
    with pytest.warns(UserWarning, match=r"ports\.s3p: it does not name its ports"):
        assert_allclose(ga.io.read_array(export / "index.xml", frequency_hz=1e9).coupling.s, S)


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("ratio", [0.5, 4])
def test_a_pattern_is_held_to_its_stated_power(export, index, ratio):
    (export / "field_1.ffd").write_text(
        pattern(ratio * EFFICIENCIES[1], theta=np.arange(0, 181, 5))
    )
    for n in (0, 2):
        (export / f"field_{n}.ffd").write_text(pattern(EFFICIENCIES[n], theta=np.arange(0, 181, 5)))
    words = rf"field_1\.ffd.*'A\[1,2\]Patch_T1'.* {ratio} times as much at 2 GHz"
    with pytest.warns(UserWarning, match=words):
        ga.io.read_array(export / index, frequency_hz=2e9)


def test_the_patterns_need_no_extra(export, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf", None)
    with pytest.warns(UserWarning, match=r"ports\.s3p: the coupling is left out.*\[rf\]"):
        array = ga.io.read_array(export / "index.json", frequency_hz=1e9)
    assert array.coupling is None
    assert_has_the_patterns(array, 1e9)
    ga.io.read_array(export / "index.json", frequency_hz=1e9, touchstone=False)


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("field_1.ffd", None, r"field_1\.ffd, which is the pattern of 'A\[1,2\].* missing"),
        ("ports.s3p", None, r"ports\.s3p.* missing.*touchstone=False"),
        ("ports.s3p", matrices(names=(*NAMES[:2], "x")), r"ports\.s3p: .*no port named 'Feed 3:1'"),
        ("ports.s3p", touchstone({2e9: S}, names=NAMES), r"ports\.s3p: .*not in the file"),
        ("field_2.ffd", pattern(0.7, phi=np.arange(0, 361, 30)), r"field_2\.ffd.*grid.*field_0"),
        ("field_2.ffd", pattern(0.7)[:5000], r"field_2\.ffd.*cut short"),
    ],
    ids=range(6),
)
def test_a_faulty_file_is_named(export, index, name, text, words):
    (export / name).write_text(text) if text else (export / name).unlink()
    with pytest.raises(ValueError, match=words):
        ga.io.read_array(export / index, frequency_hz=1e9)


@pytest.mark.parametrize(
    ("index", "old", "new", "words"),
    [
        ("index.json", '"touchstone_file"', "", "JSON is damaged"),
        ("index.json", "element_pattern", "other", "lists no ports"),
        ("index.json", '"location"', '"place"', "needs a location"),
        ("index.json", '"0.100000"', '"10cm"', "'10cm' is not a finite number"),
        ("index.json", '"1000000000.0": 0.01,', "", "no incident power .* at 1 GHz"),
        ("index.xml", "</Metadata>", "", "XML is damaged"),
        ("index.xml", "A[1,2]", "A[1,1]", "twice"),
        ("index.xml", "<Filename>field_1.ffd  </Filename>", "", "has no pattern file"),
        ("index.txt", " field_1 ", " ", "line 3: expected a port's name"),
    ],
)
def test_a_faulty_index_is_named(export, index, old, new, words):
    with pytest.raises(ValueError, match=f"{index}.*{words}"):
        ga.io.read_array(edit(export / index, old, new), frequency_hz=1e9)


def test_a_wrong_count_of_ports(export):
    (export / "two.s2p").write_text(matrices((0, 1)))
    with pytest.raises(ValueError, match=r"two\.s2p: it has 2 ports.* lists 3.*'Feed 3:1'"):
        ga.io.read_array(export / "index.xml", frequency_hz=1e9, touchstone=export / "two.s2p")


@pytest.mark.parametrize("index", ["pyaedt_antenna_metadata.json", "hfss_metadata.xml"])
def test_a_real_export(shared_data, index):
    path = shared_data / "arrays" / "hfss_2x2" / index
    array = ga.io.read_array(path, frequency_hz=21e9)
    gain = ga.realized_gain(array.geometry, np.ones(4), ga.angles(30, 45), element=array.element)
    assert_allclose(ga.power_db(gain), -1.9008, atol=1e-4)
    accepted = array.coupling.accepted_power_w(np.eye(4))
    assert_allclose(accepted, [0.1877, 0.2233, 0.2450, 0.2831], atol=1e-4)
    with pytest.warns(UserWarning, match=r"exportfield_0\.ffd.*'A\[1,1\].*at 26 GHz") as caught:
        ga.io.read_array(path, frequency_hz=[21e9, 26e9])
    assert len(caught) == 1
