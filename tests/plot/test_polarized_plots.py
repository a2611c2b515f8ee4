"""Plots of components, cross-polar fields, axial ratio and active reflection."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga

from .test_plot import HOSTILE, legend, new

LONE, PAIR = ga.linear_array(1), ga.linear_array(2)
WIRE = ga.elements.short_dipole(axis="x")
# Short dipoles along x and y at one place, so that weights (a, b) give a x̂ + b ŷ towards +z.
CROSSED = ga.Geometry(np.zeros((2, 3))).rolled([0, 90])
UP = ga.angles(0)
S = np.array([[0.1, 0.3j], [0.3j, 0.2]])


def at(line, angle_deg):
    return np.interp(angle_deg, *line.get_data())


def test_a_cut_is_of_the_vector_sum(backend):
    ax = ga.plot.cut(CROSSED, element=WIRE, phi_deg=0, reference=None, ax=new(), backend=backend)
    assert_allclose(at(ax.lines[0], [0, 60]), 10 * np.log10([2, 1.25]), atol=1e-6)


def test_a_component_is_drawn_as_partial_directivity(backend):
    options = {"element": WIRE, "phi_deg": 30, "reference": "isotropic", "backend": backend}
    ax = ga.plot.cut(LONE, polarization="phi", ax=new(), **options)
    assert_allclose(ax.lines[0].get_ydata(), 10 * np.log10(1.5 * 0.25), atol=1e-6)


@pytest.mark.parametrize("name", ["cut", "polar", "heat_map", "uv_map", "theta_phi_map", "surface"])
def test_every_plot_of_a_pattern_takes_a_polarization(name):
    with pytest.raises(ValueError, match="polarization= is for a geometry"):
        getattr(ga.plot, name)(ga.angles([0, 1]), [1, 1], polarization="x")
    with pytest.raises(ValueError, match="scalar pattern"):
        getattr(ga.plot, name)(PAIR, polarization="x")


def test_a_map_of_one_component():
    ax = ga.plot.theta_phi_map(LONE, element=WIRE, polarization="phi", reference=None, ax=new())
    field = 10 ** (ax.images[0].get_array()[100] / 20)
    assert_allclose(field, abs(np.sin(np.linspace(-np.pi, np.pi, field.size))), atol=0.01)


@pytest.mark.parametrize("projection", [None, "polar"])
def test_a_short_dipole_s_cross_polar_field(backend, projection):
    options = {"phi_deg": 45, "near": UP, "limits_deg": (-45, 45), "backend": backend}
    ax = ga.plot.cross_polar(LONE, element=WIRE, ax=new(projection), **options)
    co, cross = (line.get_ydata()[-1] for line in ax.lines[:2])
    assert_allclose([co, cross], 20 * np.log10((1 + np.array([1, -1]) * 0.5**0.5) / 2), atol=1e-6)
    assert legend(ax) == ["Co-polar (x)", "Cross-polar (y)", "Highest cross-polar −16.69 dB"]


@pytest.mark.parametrize(
    ("weights", "co", "cross", "level"),
    [
        ([0.3, 1], "y", "x", 0.3),
        ([1, -0.5j], "rhcp", "lhcp", 1 / 3),
        ([1, 0.5j], "lhcp", "rhcp", 1 / 3),
        ([1 + 0.1j, 1 - 0.1j], "slant +45", "slant -45", 0.1),
        ([1 + 0.1j, -1 + 0.1j], "slant -45", "slant +45", 0.1),
    ],
)
def test_the_co_polarisation_fits_the_peak(weights, co, cross, level):
    ax = ga.plot.cross_polar(CROSSED, weights, element=WIRE, near=UP, ax=new())
    assert legend(ax)[:2] == [f"Co-polar ({co})", f"Cross-polar ({cross})"]
    assert at(ax.lines[1], 0) - at(ax.lines[0], 0) == pytest.approx(20 * np.log10(level))


def test_a_named_co_polarisation_is_kept_even_if_it_is_the_weaker():
    options = {"element": WIRE, "near": UP, "polarization": (1, 1j), "ax": new()}
    ax = ga.plot.cross_polar(CROSSED, [1, -0.5j], **options)
    assert_allclose([at(line, 0) for line in ax.lines[:2]], [20 * np.log10(1 / 3), 0], atol=1e-6)


def test_each_beam_of_a_batch_has_its_own_co_polarisation():
    element = ga.elements.polarized(ga.elements.cosine(1), "x")
    ax = ga.plot.cross_polar(CROSSED, np.eye(2), element=element, labels=["H", "V"], ax=new())
    assert legend(ax) == ["H (x)", "V (y)", "Co-polar", "Cross-polar"]
    assert [line.get_color() for line in ax.lines[:2]] == [x.get_color() for x in ax.lines[2:4]]


def test_the_axial_ratio_of_a_turnstile_is_the_secant(backend):
    options = {"element": WIRE, "phi_deg": 0, "limits_deg": (-90, 90), "backend": backend}
    ax = ga.plot.axial_ratio(CROSSED, [1, -1j], ax=new(), **options)
    assert_allclose(at(ax.lines[0], [0, 60, 90]), [0, 20 * np.log10(2), 20], atol=1e-6)
    assert legend(ax) == ["0.00 dB at the peak, θ = 0.0°"]
    assert legend(ga.plot.axial_ratio(LONE, ax=new(), **options))[0].startswith("Linear")


def test_a_given_vector_field_is_drawn_in_the_order_of_its_angles():
    directions = ga.angles([60, 0, 30])
    field = ga.vector_pattern(CROSSED, [1, -1j], directions, element=WIRE)
    cosine = np.cos(np.radians([0, 30, 60]))
    ax = ga.plot.axial_ratio(directions, field, ax=new())
    assert_allclose(ax.lines[0].get_ydata(), -20 * np.log10(cosine), atol=1e-6)
    ax = ga.plot.cross_polar(directions, field, ax=new())
    assert_allclose(ax.lines[0].get_ydata(), 20 * np.log10((1 + cosine) / 2), atol=1e-6)


def test_the_worst_active_reflection_of_a_pair(backend):
    ax = ga.plot.active_reflection(
        PAIR, ga.Coupling(S), names=HOSTILE[:2], ax=new(), backend=backend
    )
    theta, db = ax.lines[0].get_data()
    turn = np.exp(-1j * np.pi * np.cos(np.radians(theta)))
    worst = np.maximum(abs(0.1 + 0.3j * turn), abs(0.2 + 0.3j / turn))
    assert_allclose(db, 20 * np.log10(worst), atol=1e-9)
    assert (theta[0], theta[-1]) == (0, 180)
    assert legend(ax) == ["Worst −6.02 dB at θ = 120.0°, port \N{ZERO WIDTH SPACE}_under"]


def test_a_port_that_is_off_is_left_out():
    ax = ga.plot.active_reflection(PAIR, ga.Coupling(S), np.eye(2), ax=new())
    assert_allclose([at(line, 40) for line in ax.lines[:2]], 20 * np.log10([0.1, 0.2]))


def test_a_panel_is_scanned_in_three_planes():
    ax = ga.plot.active_reflection(ga.rectangular_array(2, 2), ga.Coupling(np.eye(4) / 2), ax=new())
    assert legend(ax)[:3] == ["φ = 0°", "φ = 45°", "φ = 90°"]
    assert ax.get_xlim() == (-90, 90)


@pytest.mark.parametrize(
    ("name", "arguments", "options", "words"),
    [
        ("cross_polar", [PAIR], {}, "scalar pattern"),
        ("cross_polar", [ga.angles([0, 1]), [1, 1]], {}, "VectorField"),
        ("cross_polar", [PAIR], {"element": WIRE, "polarization": "up"}, "polarization is 'up'"),
        ("axial_ratio", [PAIR], {"element": WIRE, "ceiling_db": 0}, "ceiling_db"),
        ("active_reflection", [PAIR, S], {}, "Coupling"),
        ("active_reflection", [LONE, ga.Coupling(S)], {}, "2 ports"),
        ("active_reflection", [PAIR, ga.Coupling(S), [0, 0]], {}, "all zero"),
        ("active_reflection", [PAIR, ga.Coupling(0 * S)], {}, "no port reflects"),
        ("active_reflection", [PAIR, ga.Coupling(S)], {"names": "ab"}, "names"),
        ("active_reflection", [PAIR, ga.Coupling(S)], {"phi_deg": []}, "phi_deg"),
        ("active_reflection", [PAIR, ga.Coupling(S)], {"phi_deg": 0, "theta_deg": 9}, "not both"),
    ],
)
def test_mistakes_are_named(name, arguments, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        getattr(ga.plot, name)(*arguments, ax=new(), **options)
