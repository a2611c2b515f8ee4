"""Touchstone files give the network that was written to them."""

import pickle
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga
from tests.support.solver_files import touchstone

pytest.importorskip("skrf")

# Not reciprocal, so that a transpose shows.
Z = np.array([[70 + 20j, 9 - 4j, 3j], [12 - 5j, 45 - 10j, 6], [2, 5 + 1j, 90]])


def scattering(z, z0):
    """Power waves: a = (V + z0 I) / 2√z0 and b = (V - z0 I) / 2√z0, for each unit current."""
    z0 = np.broadcast_to(z0, len(z))
    a, b = ((z + sign * np.diag(z0)) / np.sqrt(z0)[:, None] for sign in (1, -1))
    return b @ np.linalg.inv(a)


S = scattering(Z, 50)


def read(file, text, size=3, **options):
    return ga.io.read_touchstone(file(text, f"ports.s{size}p"), **options)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.integers(1, 3),
    st.sampled_from("SYZ"),
    st.sampled_from(["RI", "MA", "DB"]),
    st.sampled_from(["Hz", "kHz", "MHz", "GHz"]),
    st.sampled_from([1, 2]),
    st.sampled_from([50, 75]),
)
def test_every_form_gives_the_same_network(file, size, kind, form, unit, version, ohms):
    z = Z[:size, :size]
    scale = ohms if version == 1 else 1
    matrix = {"S": scattering(z, ohms), "Z": z / scale, "Y": np.linalg.inv(z) * scale}[kind]
    text = touchstone({2e9: matrix}, f"{unit} {kind} {form} R {ohms}", version=version)
    coupling = read(file, text, size)
    assert_allclose(coupling.s, scattering(z, ohms), atol=1e-9)
    assert_allclose(coupling.z0_ohm, [ohms] * size)


@pytest.mark.parametrize("options", ["S RI R 50 GHz", "ri", "GHZ S RI ! no resistance"])
def test_options_come_in_any_order_or_not_at_all(file, options):
    text = touchstone({2e9: S}).replace("GHz S RI R 50", options)
    assert_allclose(read(file, text, frequency_hz=2e9).s, S, atol=1e-9)


def test_a_windows_editors_file(file):
    text = "! 20 °C\n" + touchstone({2e9: S})
    assert_allclose(read(file, text.replace("\n", "\r\n").encode("utf-16")).s, S, atol=1e-9)


def test_half_a_matrix_is_mirrored(file):
    text = (
        touchstone({1e9: np.eye(2)}, version=2).partition("[Network")[0].replace("12_21", "21_12")
    )
    text += "[Matrix Format] Lower\n[Network Data]\n1 0.1 0 0.2 0.3 0.4 0\n[End]\n"
    assert_allclose(read(file, text, 2).s, [[0.1, 0.2 + 0.3j], [0.2 + 0.3j, 0.4]])


@pytest.mark.parametrize("kind", "SZY")
def test_each_port_keeps_its_reference(file, kind):
    z0 = np.array([50, 75, 30])
    matrix = {"S": scattering(Z, z0), "Z": Z, "Y": np.linalg.inv(Z)}[kind]
    text = touchstone({1e9: matrix}, f"GHz {kind} RI R 50", version=2)
    coupling = read(file, text.replace("[Network", "[Reference] 50 75\n30\n[Network"))
    assert_allclose(coupling.s, scattering(Z, z0), atol=1e-9)
    assert_allclose(coupling.z0_ohm, z0)


def test_complex_port_impedances_are_renormalised(file):
    z0 = np.array([48 - 3j, 60 + 8j, 35])
    normalised = Z / np.sqrt(np.outer(z0, z0))  # HFSS's waves are the travelling ones
    s = (normalised - np.eye(3)) @ np.linalg.inv(normalised + np.eye(3))
    text = touchstone({1e9: s}, "GHz S RI") + "! Gamma ! 0 21 0 21 0 21\n"
    coupling = read(file, text + "! Port Impedance48 -3 60 8 35 0\n")
    assert_allclose(coupling.s, scattering(Z, z0.real), atol=1e-9)
    assert_allclose(coupling.z0_ohm, z0.real)


def test_frequencies_make_a_batch(file):
    text = touchstone({n * 1e9: S * n / 20 for n in range(1, 21)})
    assert_allclose(read(file, text, frequency_hz=[20e9, 1e9]).s, [S, S / 20], atol=1e-9)
    assert read(file, text, frequency_hz=[]).s.shape == (0, 3, 3)
    with pytest.raises(ValueError, match=r"20 frequencies: 1 GHz, 2 GHz, 3 GHz, \.\.\., 20 GHz"):
        read(file, text)
    with pytest.raises(ValueError, match="interpolate_frequency=True"):
        read(file, text, frequency_hz=1.5e9)
    with pytest.raises(ValueError, match="nothing is extrapolated"):
        read(file, text, frequency_hz=21e9, interpolate_frequency=True)


@pytest.mark.parametrize(
    ("lower", "upper", "expected"),
    [(S, S * np.exp(-1.2j), S * np.exp(-0.3j)), (S, S / 2, S * 7 / 8), (S / 20, -S / 20, S / 40)],
    ids=["a delay", "a loss", "through a match"],
)
def test_between_frequencies(file, lower, upper, expected):
    text = touchstone({1e9: lower, 2e9: upper})
    coupling = read(file, text, frequency_hz=1.25e9, interpolate_frequency=True)
    assert_allclose(coupling.s, expected, atol=1e-9)


def test_too_coarse_a_sweep_gets_a_warning(file):
    text = touchstone({1e9: S, 2e9: S * np.exp(2.5j)})
    with pytest.warns(UserWarning, match="too much between 1 GHz and 2 GHz"):
        read(file, text, frequency_hz=1.5e9, interpolate_frequency=True)


@pytest.mark.parametrize(
    ("content", "size", "words"),
    [
        (touchstone({1e9: S, 2e9: S}).rsplit("\n", 2)[0] + "\n", 3, "cut short"),
        (touchstone({1e9: S}), 4, "another number of ports"),
        (touchstone({1e9: S[:1, :1]}), 2, "no whole matrix of 2 ports"),
        ("# GHz S RI R 50\n", 1, "no whole matrix"),
        ("# GHz S RI R 50\n1 nan 0\n", 1, "not finite"),
        ("# GHz S RI R 0\n1 0.1 0\n", 1, "positive real part"),
        ("# THz S RI R 50\n1 0.1 0\n", 1, "line 1: expected options"),
        ("# GHz H RI R 50\n1 0.1 0\n", 1, "H parameters"),
        ("1 0.1 0\n", 1, "is it a Touchstone file"),
        (touchstone({1e9: S}, version=2).replace("cies] 1", "cies] 2"), 3, "states 2 frequencies"),
        (pickle.dumps(S), 3, "binary file"),
    ],
    ids=range(11),
)
def test_faults_name_the_file(file, content, size, words):
    with pytest.raises(ValueError, match=rf"ports\.s{size}p.*{words}"):
        read(file, content, size)


def test_the_missing_extra_is_named(file, monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[rf\]"'):
        read(file, touchstone({1e9: S}))
