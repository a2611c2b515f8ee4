"""What the plots draw, read back from their axes."""

import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpuarray as ga

Figure = pytest.importorskip("matplotlib.figure").Figure

LINE = ga.linear_array(10)
PANEL = ga.rectangular_array(6, 4)
THETA = np.linspace(0, 180, 721)
HOSTILE = ["$a$ and $\\nosuch{", "_under", "5\\$", "50% & #1^"]


def new(projection=None):
    return Figure().add_subplot(projection=projection)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def marks(ax):
    """The last number of each legend entry, by its first word."""
    return {
        text.split()[0]: float(re.findall(r"-?\d+\.?\d*", text.replace("−", "-"))[-1])
        for text in legend(ax)
    }


def plain_field(geometry, weights, vectors):
    return np.abs(np.exp(2j * np.pi * vectors @ geometry.positions.T) @ weights)


def brightest(ax):
    (image,) = ax.images
    level, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = np.unravel_index(level.argmax(), level.shape)
    rows, columns = level.shape
    return (
        left + (right - left) * (column + 0.5) / columns,
        bottom + (top - bottom) * (row + 0.5) / rows,
    )


def drawn_texts(figure):
    """The strings that reach the renderer, which must all be plain."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    renderer, seen = FigureCanvasAgg(figure).get_renderer(), []

    def draw_text(gc, x, y, text, prop, angle, ismath=False, mtext=None):
        assert not ismath
        seen.append(text.lstrip("\N{ZERO WIDTH SPACE}"))

    renderer.draw_text = draw_text
    figure.draw(renderer)
    return seen


def test_a_cut_is_the_uniform_line_s_closed_form(backend):
    ax = new()
    assert ga.plot.cut(LINE, ax=ax, backend=backend) is ax
    theta, db = ax.lines[0].get_data()
    half = np.cos(np.radians(theta)) / 2
    np.testing.assert_allclose(10 ** (db / 20), abs(np.sinc(10 * half) / np.sinc(half)), atol=1e-10)
    assert marks(ax) == {"Peak": 90, "Half-power": 10.21, "Side": -12.97}
    assert np.ptp(ax.lines[2].get_xdata()) == pytest.approx(10.20918, abs=1e-5)
    assert ax.get_xlim() == (0, 180)
    assert "degrees" in ax.get_xlabel() and "dB" in ax.get_ylabel()


@pytest.mark.parametrize("plot", ["cut", "polar"])
@pytest.mark.parametrize(
    ("spacing", "weights", "expected"),
    [
        (0.25, lambda g: ga.end_fire(g), (0, 69.42, -12.97)),
        (0.25, lambda g: ga.end_fire(g, backward=True), (180, 69.42, -12.97)),
        (0.25, lambda g: ga.hansen_woodyard(g), (0, 38.64, -9.08)),
        (0.5, lambda g: ga.tapers.chebyshev(10, 26.0206), (90, 12.35, -26.02)),
        (0.5, lambda g: ga.tapers.binomial(10), (90, 20.22)),
        (0.75, lambda g: ga.tapers.binomial(10), (90, 13.44, -27.09)),  # cos⁹(3π/4), on the axis
        (1.0, lambda g: ga.tapers.binomial(10), (90, 10.07, 0)),
    ],
)
def test_marks_are_the_textbook_s_figures(plot, spacing, weights, expected):
    line = ga.linear_array(10, spacing)
    ax = getattr(ga.plot, plot)(line, weights(line), ax=new(None if plot == "cut" else plot))
    assert tuple(marks(ax).values()) == expected


@given(st.integers(6, 20), st.floats(15, 100), st.floats(70, 110))
def test_a_chebyshev_line_is_marked_at_its_level_above_the_floor(n, level, theta):
    line = ga.linear_array(n, 0.35)
    weights = ga.tapers.chebyshev(n, level) * ga.steer(line, ga.angles(theta))
    ax = ga.plot.cut(line, weights, ax=new())
    assert marks(ax)["Peak"] == pytest.approx(theta, abs=0.006)
    if len(ga.lobes(line, weights).level_db) > 3:  # then one side lobe is whole
        assert marks(ax)["Side"] == pytest.approx(-level, abs=0.006)
        assert -level - 30 < ax.get_ylim()[0] < -level - 10


def test_a_narrow_beam_is_not_lost_between_samples():
    assert marks(ga.plot.cut(ga.linear_array(4096), ax=new()))["Half-power"] == 0.02478


def test_a_flat_pattern_has_no_marks():
    assert ga.plot.cut(ga.linear_array(1), ax=new()).get_legend() is None


def test_near_picks_the_main_beam_among_grating_lobes():
    line, aim = ga.linear_array(8, 1.0), ga.angles(40)
    assert marks(ga.plot.cut(line, ga.steer(line, aim), near=aim, ax=new()))["Peak"] == 40


@pytest.mark.parametrize(
    ("geometry", "aim", "options", "view", "peak", "caption"),
    [
        (PANEL, (30, 50), {}, (-90, 90), 30, "φ = 50°"),
        (ga.linear_array(8, axis="y"), (20, 270), {}, (-90, 90), -20, "φ = 90°"),
        (ga.rectangular_array(6, 4, plane="yz"), (90, 25), {"theta_deg": 90}, (-90, 90), 25, "90°"),
        (ga.circular_array(24, 2), (90, 180), {"theta_deg": 90}, (-180, 180), 180, "θ = 90°"),
        (
            PANEL,
            (0, 0),
            {"element": ga.elements.cosine(1, boresight=(0, 0, -1))},
            (90, 270),
            180,
            "",
        ),
    ],
)
def test_a_cut_shows_the_beam_and_not_its_mirror(geometry, aim, options, view, peak, caption):
    ax = ga.plot.cut(geometry, ga.steer(geometry, ga.angles(*aim)), ax=new(), **options)
    found = marks(ax)
    assert ax.get_xlim() == view and caption in ax.get_xlabel()
    assert found["Peak"] == peak and found["Side"] < -3


def test_references():
    weights = np.array([[1.0], [0.1]]) * np.ones(10)
    expected = {"peak": [0, 0], "highest": [0, -20], "isotropic": [10, 10], None: [20, 0]}
    for reference, peaks in expected.items():
        ax = ga.plot.cut(LINE, weights, reference=reference, ax=new())
        np.testing.assert_allclose([each.get_ydata().max() for each in ax.lines], peaks, atol=1e-9)


def test_a_given_field_is_drawn_against_the_angle_that_varies():
    u = np.linspace(-1.2, 1.2, 241)
    x, _ = ga.plot.cut(ga.uv(u, 0), np.cos(u), ax=new()).lines[0].get_data()
    np.testing.assert_allclose(np.sin(np.radians(x)), u[20:-20], atol=1e-12)
    ax = ga.plot.cut(ga.az_el(THETA - 90, 10), np.sin(np.radians(THETA)), ax=new())
    assert ax.get_xlabel() == "φ (degrees), at θ = 80°"
    assert legend(ax) == ["Peak at φ ≈ 0.0°", "Half-power width ≈ 90.0°"]


def test_cuts_share_axes_without_losing_each_other():
    ax = ga.plot.polar(LINE, ga.tapers.chebyshev(10, 45), label="a", floor_db=-30, ax=new("polar"))
    ga.plot.polar(LINE, ga.tapers.chebyshev(10, 60), label="b", c="r", lw=3, ax=ax)
    assert legend(ax) == ["a", "b"] and ax.get_ylim()[0] == -80
    assert ax.lines[0].get_ydata().min() == -80  # the first was drawn again down to the new floor
    assert (ax.lines[1].get_color(), ax.lines[1].get_linewidth()) == ("r", 3)


def test_a_large_family_gets_a_colour_bar():
    levels = np.linspace(-20, -42, 12)
    ax = ga.plot.cut(LINE, ga.tapers.chebyshev(10, levels), labels={"Level": levels}, ax=new())
    bar = ax.figure.axes[1]
    assert len(ax.lines) == 12 and ax.get_legend() is None
    assert (bar.get_ylabel(), bar.get_ylim()) == ("Level", (-42, -20))


def test_a_heat_map_puts_each_row_at_its_label():
    aims = np.array([120.0, 60.0, 90.0])
    weights = ga.steer(LINE, ga.angles(aims)) * [[1], [2], [1]]
    ax = ga.plot.heat_map(LINE, weights, labels=aims, reference="highest", ax=new())
    assert brightest(ax) == pytest.approx((60, 60))


@pytest.mark.parametrize("given_field", [False, True])
def test_maps_put_the_beam_where_it_was_steered(given_field):
    aim, element = ga.angles(30, 120), ga.elements.cosine(0)
    weights, axis = ga.steer(PANEL, aim), np.linspace(-1, 1, 101)
    for plot, grid, expected, step in (
        (ga.plot.uv_map, ga.uv(axis, axis[:, None]), aim.vectors[:2], 0.011),
        (ga.plot.theta_phi_map, ga.sphere(5), (120, 30), 0.5),
    ):
        if given_field:
            ax = plot(grid, ga.pattern(PANEL, weights, grid, element=element), ax=new())
        else:
            ax = plot(PANEL, weights, element=element, ax=new())
        assert brightest(ax) == pytest.approx(expected, abs=step)
        assert "dB" in ax.figure.axes[1].get_ylabel()


def test_a_uv_map_is_blank_outside_the_unit_circle():
    level = ga.plot.uv_map(PANEL, ax=new()).images[0].get_array()
    assert level.mask.mean() == pytest.approx(1 - np.pi / 4, abs=0.01)


def test_a_surface_keeps_a_beam_that_is_narrower_than_its_mesh(monkeypatch):
    line, ax, meshes = ga.linear_array(200), new("3d"), []
    monkeypatch.setattr(ax, "plot_surface", lambda *xyz, **_: meshes.append(np.array(xyz)))
    ga.plot.surface(line, ga.steer(line, ga.angles(61)), floor_db=-40, ax=ax)
    radius = np.linalg.norm(meshes[0], axis=0)
    assert radius.max() == pytest.approx(40)
    assert np.degrees(np.arccos(meshes[0][2].flat[radius.argmax()] / 40)) == pytest.approx(
        61, abs=1
    )


def test_a_layout_shows_positions_weights_and_dead_elements():
    panel = ga.rectangular_array(3, 2, plane="yz")
    weights = np.array([1, 0.1j, 0, -1, 1, 1])
    expected = {
        "amplitude": [1, 0.1, 1, 1, 1],
        "db": [0, -20, 0, 0, 0],
        "phase": [0, 90, 180, 0, 0],
    }
    for show, values in expected.items():
        ax = ga.plot.layout(panel, weights, show=show, ax=new())
        live, dead = ax.collections
        np.testing.assert_allclose(live.get_array(), values)
    np.testing.assert_array_equal(live.get_offsets(), panel.positions[weights != 0, 1:])
    np.testing.assert_array_equal(dead.get_offsets(), panel.positions[[2], 1:])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("y (wavelengths)", "z (wavelengths)")


def test_a_tilted_plane_is_drawn_to_scale():
    points = (
        ga.plot.layout(PANEL.rotated(50, axis=(1, 2, 0)), ax=new()).collections[0].get_offsets()
    )
    np.testing.assert_allclose(np.hypot(*points.T), np.linalg.norm(PANEL.positions, axis=1))


def test_tolerance_bands_are_the_trials_extremes():
    cut = ga.angles(THETA[::4])
    result = ga.tolerance(LINE, phase_rms_deg=[2, 10], directions=cut, trials=12, seed=1)
    ax = ga.plot.tolerance_bands(result, index=1, percentiles=(25, 75), ax=new())
    fields = [plain_field(LINE, result.trial(i).weights[1], cut.vectors) / 10 for i in range(12)]
    powers = np.square(fields)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 10 * np.log10(powers.mean(axis=0)))
    for band, edges in zip(ax.collections, ([25, 75], [0, 100]), strict=True):
        x, y = band.get_paths()[0].vertices.T
        expected = 10 * np.log10(np.percentile(powers[:, 50], edges))
        np.testing.assert_allclose(np.unique(y[x == 50]), expected)
    with pytest.raises(ValueError, match=r"index must pick one design .* \(2,\)"):
        ga.plot.tolerance_bands(result, ax=new())


def test_device_arrays_are_drawn(cupy):
    line, weights = ga.to_device(LINE), cupy.ones(10)
    assert marks(ga.plot.cut(line, weights, ax=new()))["Half-power"] == 10.21
    assert len(ga.plot.layout(line, weights, ax=new()).collections[-1].get_offsets()) == 10
    directions = ga.to_device(ga.angles(THETA))
    field = ga.array_factor(line, cupy.ones((2, 10)), directions)
    ax = ga.plot.heat_map(directions, field, labels=cupy.asarray([3.0, 4.0]), ax=new())
    assert brightest(ax) == pytest.approx((90, 3))


def test_text_is_drawn_as_it_is_written():
    weights, labels = ga.tapers.chebyshev(10, [20, 25, 30, 35]), {"$x^": HOSTILE}
    for ax in (
        ga.plot.cut(LINE, weights, labels=labels, ax=new()),
        ga.plot.heat_map(LINE, weights, labels={"$\\frac$": HOSTILE}, ax=new()),
        ga.plot.layout(ga.rectangular_array(2, 2), names=HOSTILE, ax=new()),
        ga.plot.layout(ga.rectangular_array(2, 2), names=HOSTILE, ax=new("3d")),
    ):
        assert set(HOSTILE) <= set(drawn_texts(ax.figure))


def test_a_legend_keeps_clear_of_the_peak():
    ax = ga.plot.cut(ga.linear_array(5), ax=Figure(figsize=(3.5, 3)).add_subplot())
    assert not ax.get_legend().get_window_extent().contains(*ax.transData.transform((90, -1.5)))


@pytest.mark.parametrize(
    ("plot", "arguments", "options", "words"),
    [
        ("cut", (THETA, THETA), {}, "Directions such as ga.angles"),
        ("cut", (ga.angles(THETA),), {}, "followed by the field"),
        ("cut", (ga.angles(THETA), THETA[1:]), {}, r"end in the directions' shape, \(721,\)"),
        ("cut", (ga.angles(THETA), 20 - THETA), {}, "like decibels"),
        ("cut", (ga.angles(THETA, THETA), THETA), {}, "both vary"),
        ("cut", (ga.angles(THETA), THETA), {"phi_deg": 0}, "phi_deg= is for a geometry"),
        ("cut", (ga.angles(THETA), THETA), {"reference": "isotropic"}, "needs a geometry"),
        ("cut", (LINE, np.zeros(10)), {}, "nothing to draw"),
        ("cut", (LINE, np.zeros((0, 10))), {}, "nothing to draw"),
        ("cut", (LINE,), {"floor_db": 40}, "such as -40"),
        ("cut", (LINE,), {"phi_deg": 0, "theta_deg": 90}, "not both"),
        ("cut", (LINE,), {"limits_deg": (90, 0)}, "two rising numbers"),
        ("cut", (LINE, np.ones((2, 10))), {"labels": ["a", "b", "c"]}, "one entry for each"),
        ("cut", (LINE, np.ones((2, 10))), {"mark": True}, "one pattern"),
        ("cut", (ga.linear_array(2, 1e6),), {}, "limits_deg="),
        ("polar", (LINE,), {}, "projection='polar'"),
        ("uv_map", (LINE, np.ones((2, 10))), {}, "one design"),
        ("uv_map", (ga.linear_array(2, 1e4),), {}, "u_limits="),
        ("uv_map", (ga.sphere(90), np.ones((3, 5))), {}, "one side"),
        ("layout", (LINE,), {"names": ["a"]}, "list of 10"),
    ],
)
def test_mistakes_are_explained(plot, arguments, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        getattr(ga.plot, plot)(*arguments, ax=new(), **options)


def test_matplotlib_loads_late_and_its_absence_is_explained():
    script = """
import sys, gpuarray as ga
ga.plot.cut
assert "matplotlib" not in sys.modules
sys.modules["matplotlib"] = None
try:
    ga.plot.cut(ga.linear_array(4))
except ImportError as error:
    print(error)
"""
    assert "[plot]" in subprocess.check_output([sys.executable, "-c", script], text=True)
