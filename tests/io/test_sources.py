"""What every reader shares: its path, and NumPy's array format."""

import io
import os
import re
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gpuarray as ga

VALUES = np.arange(12.0).reshape(4, 3)
HEADER = "{'descr': '<f8', 'fortran_order': False, 'shape': (4, 3), }"


def npy(header, version=b"\x01\x00"):
    size = len(header).to_bytes(2, "little")
    return b"\x93NUMPY" + version + size + header.encode("latin1") + VALUES.tobytes()


def read_layout(path):
    return ga.io.read_geometry(path, unit="wavelength").positions


def read_field(path):
    """The file's bytes, as the field of a pattern."""
    content = path.read_bytes()
    ga.io.write_pattern(path, VALUES, ga.angles([0, 1, 2]), ga.linear_array(2))
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, content if name == "field.npy" else old.read(name))
    return ga.io.read_pattern(path).field


READERS = [read_layout, ga.io.read_weights, read_field]
DAMAGED = [
    npy(HEADER.replace("'descr'", "b'descr'")),
    npy(HEADER.replace("'descr'", "['descr']")),
    npy(HEADER.replace("'<f8'", "()")),
    npy(HEADER.replace("'<f8'", "[1]")),
    npy(HEADER.replace("<f8", "<,8")),
    npy(HEADER.replace("<f8", "<f4")),
    npy(HEADER.replace("(4, 3)", "(3, 3)")),
    npy(HEADER.replace("(4, 3)", "(12, True)")),
    npy(HEADER.replace("(4, 3)", "(-4, -3)")),
    npy(HEADER.replace("(4, 3)", f"(4, 3{', 1' * 70})")),
    npy(HEADER.replace("(4, 3)", f"(0, {10**30})"))[: -VALUES.nbytes],
    npy(HEADER.replace("{", "{{").replace("}", "}}")),
    npy(HEADER.replace("(", "\0")),
    npy("-" * 5000 + "1"),
    npy(HEADER, b"\x07\x00"),
    npy(HEADER)[:9],
    npy(HEADER) * 2,
]


@pytest.mark.parametrize("read", READERS)
def test_a_whole_array_is_read(file, read):
    assert_array_equal(read(file(npy(HEADER), "a.npy")), VALUES)


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("content", DAMAGED, ids=range(len(DAMAGED)))
def test_a_damaged_header_is_named(file, read, content):
    path = file(content, "a.npy")
    with pytest.raises(ValueError, match=re.escape(str(path)) + ": .*damaged"):
        read(path)


def test_a_path_may_be_bytes(file):
    assert_array_equal(read_layout(os.fsencode(file("1 2 3 25\n", "a.cfg"))), [[1, 2, 3]])
    assert_array_equal(ga.io.read_weights(os.fsencode(file("re,im\n1,2\n"))), [1 + 2j])
    path = file("", "a.npz")
    ga.io.write_pattern(path, VALUES, ga.angles([0, 1, 2]), ga.linear_array(2))
    assert_array_equal(ga.io.read_pattern(os.fsencode(path)).field, VALUES)


@pytest.mark.parametrize(
    "read", [ga.io.read_geometry, ga.io.read_weights, ga.io.read_element, ga.io.read_pattern]
)
def test_a_message_gives_a_path_of_bytes_as_text(file, read):
    path = file("nothing\n")
    with pytest.raises(ValueError, match="^" + re.escape(str(path))):
        read(os.fsencode(path))


def test_a_line_end_after_an_array_is_no_damage(tmp_path):
    np.save(path := tmp_path / "w.npy", [1, 2j])
    path.write_bytes(path.read_bytes() + b"\r\n")
    assert ga.io.read_weights(path).tolist() == [1, 2j]
