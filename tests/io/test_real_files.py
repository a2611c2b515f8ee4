"""Other people's files, as their programs wrote them, give their known values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

import gpuarray as ga

CS001 = {"STATION": "CS001", "ANTENNA-TYPE": "LBA"}


def metres(path, **options):
    return ga.io.read_geometry(path, frequency_hz=343, wave_speed_m_s=343, **options).positions


@pytest.mark.parametrize(
    ("name", "where", "size", "nearest", "farthest"),
    [
        ("antenna_layout_hera_phase1.csv", None, 39, 14.605, 105.339),
        ("lofar_etrs-antenna-positions.csv", CS001, 96, 2.550, 105.116),
        ("oskar_station_layout.txt", None, 2587, 1.500, 79.994),
        ("acoular_tub_vogel64.xml", None, 64, 0.138, 1.465),
    ],
)
def test_layouts(shared_data, name, where, size, nearest, farthest):
    positions = metres(shared_data / "positions" / name, where=where)
    distances = pdist(positions)
    assert len(positions) == size
    assert_allclose([distances.min(), distances.max()], [nearest, farthest], atol=5e-4, rtol=0)
    assert np.ptp(positions[:, 2]) < 0.01 * farthest  # each is level, the Earth-centred one too


def test_hfss_element_positions(shared_data):
    positions = metres(shared_data / "positions" / "hfss_exportelement.txt")
    assert_allclose(positions, 0.04285 * np.indices((4, 16, 1)).reshape(3, -1).T, atol=1e-12)


def test_a_codebook(shared_data):
    weights = ga.io.read_weights(shared_data / "weights" / "CodebookExample_HVpol.csv")
    live = np.exp(1j * np.radians(np.outer([0, 20, 40, -20, -40], range(4))))
    expected = np.zeros((10, 8), complex)
    expected[:5, ::2] = expected[5:, 1::2] = live
    assert_allclose(weights, expected, atol=1e-15)


def test_hfss_sources(shared_data):
    assert_array_equal(
        ga.io.read_weights(shared_data / "weights" / "cmPlaneWaveWeights.csv"), [-1, 2]
    )
    with pytest.raises(ValueError, match=r"line 2: .*expression in input_scale"):
        ga.io.read_weights(shared_data / "weights" / "hfss_mri_sources.csv")


@pytest.mark.parametrize(
    ("name", "frequency_hz", "dbi", "peak"),
    [
        ("hfss_exportelement_1.ffd", None, 6.613, (8, 262)),
        ("cst_pattern_CP_2.92GHz.txt", None, 6.9, (5, 85)),
        ("cst_dipole_CST.txt", None, 5.162, (0, 0)),
        ("nec_12-el.nout", [147.5e6, 148e6, 148.5e6], [14.47, 14.41, 14.29], (90, 90)),
        ("nec_diphalf.nout", None, 5.23, (90, 0)),
        ("grasp_center_element_rhcp_excited.cut", None, 11.317, (6, 145)),
    ],
)
def test_directivities(shared_data, backend, name, frequency_hz, dbi, peak):
    element = ga.io.read_element(shared_data / "patterns" / name, frequency_hz=frequency_hz)
    found = ga.directivity(
        ga.linear_array(1), None, ga.angles(*peak), element=element, backend=backend
    )
    assert_allclose(ga.power_db(found), dbi, atol=0.15, rtol=0)
    highest = np.hypot(abs(element.field), abs(element.field_phi)).max(axis=(-2, -1))
    assert_allclose(element(ga.angles(*peak)), highest, rtol=2e-4)


def test_components_on_the_pole_follow_phi(shared_data):
    path = shared_data / "patterns" / "hfss_exportelement_1.ffd"
    element = ga.io.read_element(path)
    pole = np.loadtxt(path, skiprows=4, max_rows=181).view(complex).T
    phi = np.arange(0, 361, 2)
    e_theta, e_phi = element.components(ga.angles(0, phi))
    assert_allclose([e_theta, e_phi], pole, atol=1e-6)
    assert_allclose(e_theta[45], -0.15 - 0.19j, atol=0.01)
    cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
    ratio = (e_theta * cos - e_phi * sin) / (e_theta * sin + e_phi * cos)
    assert_allclose(ga.field_db(ratio), 34.8, atol=0.05)


def test_a_file_in_dbi_keeps_its_level(shared_data):
    element = ga.io.read_element(shared_data / "patterns" / "cst_pattern_CP_2.92GHz.txt")
    assert_allclose(ga.field_db(element(ga.angles(5, 85))), 7.014, atol=2e-3)
    assert element(ga.angles(180)) == 0


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nec_12-el.nout", "147.5 MHz, 148 MHz, 148.5 MHz"),
        ("grasp_ticra_hpol_horn.cut", "only 3 cuts"),
        ("anonymous.msi", "two cuts do not fix a pattern"),
    ],
)
def test_stated_errors(shared_data, name, message):
    with pytest.raises(ValueError, match=message):
        ga.io.read_element(shared_data / "patterns" / name)
