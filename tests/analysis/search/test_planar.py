"""Peaks, beam metrics and lobes of planes, rings, volumes and conformal arrays."""

import functools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special
from scipy.signal import windows

import gpuarray as ga
from gpuarray.elements import cosine, short_dipole, three_gpp
from tests.support.dense_aperture import dense_cuts, dense_lobes, pattern_of
from tests.support.forms import every_form
from tests.support.reference import chebwin

# A uniform line of ten at half a wavelength, and so each principal cut of a 10 × 10 square.
HPBW, FNBW, SLL = 10.2091759, 2 * np.degrees(np.arcsin(0.2)), -12.9661684
WIDTHS = ("hpbw_deg", "fnbw_deg", "hpbw_cross_deg", "fnbw_cross_deg")


def close(actual, expected, tolerance=1e-6):
    assert_allclose(actual, expected, rtol=0, atol=tolerance)


def widths(metrics):
    return np.array([getattr(metrics, name) for name in WIDTHS])


def peak(metrics):
    return ga.angles(metrics.peak_theta_deg, metrics.peak_phi_deg).vectors


def steered(geometry, theta_deg, phi_deg=0):
    return np.exp(-2j * np.pi * ga.angles(theta_deg, phi_deg).vectors @ geometry.positions.T)


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*np.atleast_1d(shape), 2)) @ [1, 1j]


def scatter(count, size, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 3)) * size


def dirichlet(n, psi):
    return abs(special.diric(psi, n))


# Against an independent search

SQUARE = ga.rectangular_array(6, 5, 0.6)
CASES = {  # geometry, element, whether the region is the front
    "lattice": (SQUARE, None, True),
    "triangular": (ga.triangular_array(5, 5, 0.7), None, True),
    "turned lattice": (SQUARE.rotated(27), None, True),
    "irregular": (ga.Geometry(scatter(14, (2, 1.5, 0))), None, True),
    "ring": (ga.circular_array(11, 1.2), None, True),
    "cosine": (SQUARE, cosine(0.5), True),
    "dipoles": (SQUARE, short_dipole("x"), True),
    "displaced": (ga.Geometry(SQUARE.positions + scatter(30, 0.03)), cosine(1), True),
    "terrain": (ga.Geometry(scatter(16, (2, 2, 0.16), 1)), cosine(1), True),
    "volume": (ga.Geometry(scatter(12, 1.2)), None, False),
    "cylinder": (ga.cylindrical_array(8, 2, 0.7, outward=True), cosine(2), False),
}


@functools.cache
def searched(name):
    geometry, element, front = CASES[name]
    weights = steered(geometry, 30, 200) * (1 + 0.4 * noise(geometry.size))
    power = pattern_of(geometry, weights, element)
    return geometry, weights, element, power, *dense_lobes(power, front=front, step_deg=2, most=3)


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize("name", CASES)
def test_figures_match_a_dense_search(name, backend, form):
    geometry, weights, element, power, heights, tops = searched(name)
    metrics = ga.beam_metrics(geometry, weights, element=element, backend=backend)
    assert_allclose(power(peak(metrics)), heights[0], rtol=1e-12)
    close(peak(metrics), tops[0])
    close(metrics.sll_db, 10 * np.log10(heights[1] / heights[0]))
    close(widths(metrics), dense_cuts(power, peak(metrics)))


@pytest.mark.parametrize("name", CASES)
def test_lobes_match_a_dense_search(name, backend):
    geometry, weights, element, _, heights, tops = searched(name)
    lobes = ga.lobes(geometry, weights, element=element, backend=backend)
    close(lobes.level_db[:3], 10 * np.log10(heights / heights[0]))
    close(ga.angles(lobes.theta_deg[:3], lobes.phi_deg[:3]).vectors, tops, 1e-5)


@pytest.mark.parametrize("name", ["lattice", "terrain", "volume", "cylinder"])
def test_directivity_is_at_the_highest_point_of_the_sphere(name, backend):
    geometry, element, _ = CASES[name]
    element = short_dipole("y") if name == "terrain" else element
    weights = noise(geometry.size, 3)
    _, (top,) = dense_lobes(pattern_of(geometry, weights, element), front=False, step_deg=3, most=1)
    there = ga.directivity(geometry, weights, ga.Directions(top), element=element, backend="numpy")
    assert_allclose(
        ga.directivity(geometry, weights, element=element, backend=backend), there, 1e-9
    )


@pytest.mark.kernel
@every_form
def test_a_top_on_the_kink_of_an_element(backend, form):
    def roof(vectors):
        return np.exp(-8 * abs(vectors @ [0.6, 0.8, 0] - 0.3))

    weights = steered(SQUARE, 25, 20)
    heights, _ = dense_lobes(pattern_of(SQUARE, weights, roof), front=True, step_deg=2, most=2)
    metrics = ga.beam_metrics(SQUARE, weights, element=roof, backend=backend)
    close(peak(metrics) @ [0.6, 0.8, 0], 0.3, 1e-8)
    close(metrics.sll_db, 10 * np.log10(heights[1] / heights[0]))


@pytest.mark.parametrize("is_steered", [False, True])
def test_a_station_on_uneven_ground_is_searched_on_both_sides(is_steered, backend):
    station = ga.Geometry(scatter(60, (3, 3, 0.3), 4))
    weights = steered(station, 140, 60) if is_steered else 1 + scatter(20, 0.5).ravel()
    heights, _ = dense_lobes(pattern_of(station, weights), front=False, step_deg=1.5, most=4)
    levels = ga.lobes(station, weights, backend=backend).level_db
    close(levels[:4], 10 * np.log10(heights / heights[0]))
    close(ga.beam_metrics(station, weights, backend=backend).sll_db, levels[1])


def test_the_real_station(shared_data, backend):
    metres = np.loadtxt(shared_data / "positions" / "oskar_station_layout.txt", delimiter=",")
    station = ga.Geometry.from_metres(metres, 100e6)
    weights = steered(station, 30, 50)
    metrics = ga.beam_metrics(station, weights, backend=backend)
    close([metrics.peak_theta_deg, metrics.peak_phi_deg], [30, 50])
    close(metrics.sll_db, -17.57, 0.15)  # the first ring of a filled disc
    close(metrics.hpbw_cross_deg, np.degrees(1.029 * 2.998 / 80), 0.01)


# Cuts


@pytest.mark.parametrize(
    ("plane", "theta_deg", "phi_deg"), [("xy", 0, 0), ("yz", 90, 0), ("xz", 90, 90)]
)
def test_a_square_at_broadside_has_the_figures_of_its_rows(plane, theta_deg, phi_deg, backend):
    metrics = ga.beam_metrics(ga.rectangular_array(10, 10, plane=plane), backend=backend)
    close([metrics.peak_theta_deg, metrics.peak_phi_deg], [theta_deg, phi_deg], 1e-9)
    close(widths(metrics), [HPBW, FNBW, HPBW, FNBW])
    close([metrics.sll_db, metrics.grating_lobes], [SLL, 0])


def test_near_the_axis_the_cut_is_phi_zero_unless_it_is_fixed(backend):
    oblong = ga.rectangular_array(10, 5)
    weights = steered(oblong, [0, 1, 3], 90)
    along_x = ga.beam_metrics(oblong, weights, backend=backend)
    close(along_x.hpbw_deg[:2], HPBW, 1e-3)
    close(along_x.hpbw_cross_deg[2], HPBW, 1e-2)
    along_y = ga.beam_metrics(oblong, weights, cut_phi_deg=90, backend=backend)
    close(along_y.hpbw_cross_deg, HPBW, 1e-2)
    fixed = ga.beam_metrics(oblong, weights[2], cut_phi_deg=0, backend=backend)
    close(widths(fixed), np.roll(widths(along_x)[:, 2], 2))


@pytest.mark.parametrize("phi_deg", [45, 44.99, 44, 10])
def test_the_first_of_two_nulls_almost_together_ends_the_beam(phi_deg, backend):
    square = ga.rectangular_array(10, 10)
    metrics = ga.beam_metrics(square, steered(square, 30, phi_deg), backend=backend)
    reach = 0.2 / np.cos(np.radians(phi_deg))
    close(metrics.fnbw_deg, np.degrees(np.arcsin(0.5 + reach) - np.arcsin(0.5 - reach)))


@pytest.mark.kernel
@every_form
def test_a_multiple_null_is_one_feature_and_its_noise_is_no_lobe(backend, form):
    row = special.comb(9, np.arange(10))
    squares = ga.rectangular_array(10, 10, [0.5, 0.75])
    metrics = ga.beam_metrics(squares, np.outer(row, row).ravel(), backend=backend)
    close(metrics.fnbw_deg, [180, 2 * np.degrees(np.arcsin(2 / 3))], 1e-4)
    close(metrics.sll_db, [-np.inf, 9 * 20 * np.log10(np.sqrt(0.5))])


def test_a_beam_ends_where_the_element_falls_silent(backend):
    small = ga.rectangular_array(2, 2, 0.3)
    for q in (0, 1, 4):
        close(ga.beam_metrics(small, element=cosine(q), backend=backend).fnbw_deg, 180)


def test_a_shallow_dip_is_a_first_minimum_but_not_half_power(backend):
    square = ga.rectangular_array(2, 2, 1.0)
    metrics = ga.beam_metrics(square, [1, 1, 0.1, 0.1], backend=backend)
    close(widths(metrics), [np.nan, 60, 2 * np.degrees(np.arcsin(0.25)), 60])


# Side lobes, grating lobes and ties


@pytest.mark.parametrize("level_db", [30, 60, 95])
def test_chebyshev_side_lobes_are_at_their_level(level_db, backend):
    weights = np.outer(chebwin(12, level_db), chebwin(9, level_db + 3)).ravel()
    close(ga.beam_metrics(ga.rectangular_array(12, 9), weights, backend=backend).sll_db, -level_db)


@pytest.mark.parametrize("beta", [5, 8, 11])
def test_a_narrow_first_side_lobe_is_not_missed(beta, backend):
    row, square = windows.kaiser(24, beta), ga.rectangular_array(24, 24)
    field = abs(np.fft.rfft(row, 1 << 20))
    highest = field[np.argmax(np.diff(field) > 0) :].max() / field[0]
    weights = np.outer(row, row).ravel() * steered(square, [0, 7, 13], 20)
    close(ga.beam_metrics(square, weights, backend=backend).sll_db, 20 * np.log10(highest))


def test_a_lobe_cut_by_the_edge_counts_with_its_value_there(backend):
    metrics = ga.beam_metrics(ga.rectangular_array(8, 8, 0.97), backend=backend)
    close([metrics.sll_db, metrics.grating_lobes], [20 * np.log10(dirichlet(8, 0.06 * np.pi)), 0])


def test_grating_lobes_are_counted_in_the_array_factor(backend):
    squares = ga.rectangular_array(6, 6, [1.0, 1.2, 1.5])
    bare = ga.beam_metrics(squares, backend=backend)
    close([bare.grating_lobes, bare.sll_db, bare.peak_theta_deg], [[4, 4, 8], [0] * 3, [0] * 3])
    shaded = ga.beam_metrics(squares, element=cosine(2), backend=backend)
    close(shaded.grating_lobes, [4, 4, 8])
    assert (shaded.sll_db < -4).all()


def test_ties_go_to_near_or_else_to_broadside(backend):
    square = ga.rectangular_array(6, 6, 1.0)
    weights, image = steered(square, 40), np.degrees(np.arcsin(1 - np.sin(np.radians(40))))
    close(ga.beam_metrics(square, weights, backend=backend).peak_theta_deg, image)
    chosen = ga.beam_metrics(square, weights, near=ga.angles([35, -10, 150]), backend=backend)
    close([chosen.peak_theta_deg, chosen.peak_phi_deg], [[40, image, 140], [0, 180, 0]])


def test_over_the_sphere_the_mirror_beam_is_a_lobe(backend):
    metrics = ga.beam_metrics(SQUARE, region="sphere", backend=backend)
    close([metrics.peak_theta_deg, metrics.sll_db, metrics.grating_lobes], [0, 0, 1])
    front, sphere = (ga.lobes(SQUARE, region=r, backend=backend) for r in ("front", "sphere"))
    assert sphere.level_db.size == 2 * front.level_db.size - np.sum(front.theta_deg > 90 - 1e-6)


def test_the_front_is_where_the_elements_face(backend):
    square = ga.rectangular_array(10, 10)
    turned = ga.beam_metrics(square.rotated([60, 150], axis="y"), backend=backend)
    close(
        [turned.peak_theta_deg, turned.hpbw_deg, turned.sll_db], [[60, 150], [HPBW] * 2, [SLL] * 2]
    )
    downwards = ga.beam_metrics(square, element=lambda u: 1 - u[..., 2], backend=backend)
    close(downwards.peak_theta_deg, 180)


@pytest.mark.parametrize("theta_deg", [90, 89.9, 88])
def test_a_peak_on_or_near_the_horizon(theta_deg, backend):
    square = ga.rectangular_array(8, 8, 0.4)
    metrics = ga.beam_metrics(square, steered(square, theta_deg, 20), backend=backend)
    close([metrics.peak_theta_deg, metrics.peak_phi_deg, metrics.grating_lobes], [theta_deg, 20, 0])


# Rings, ridges and level ground


def test_each_ring_is_one_lobe(backend):
    ring = ga.circular_array(48, 1.5)
    lobes = ga.lobes(ring, backend=backend)
    tops = np.r_[0, special.jn_zeros(1, 2), 3 * np.pi]  # of J₀, and where the horizon cuts it
    close(lobes.level_db, 20 * np.log10(abs(special.j0(tops))))
    close(lobes.theta_deg, np.degrees(np.arcsin(tops / (3 * np.pi))))


def test_a_conical_beam_peaks_at_its_nearest_point(backend):
    ring, tops = ga.circular_array(32, 1.0), special.jnp_zeros(1, 2)
    weights, cone = (
        np.exp(2j * np.pi * np.arange(32) / 32),
        np.degrees(np.arcsin(tops[0] / 2 / np.pi)),
    )
    metrics = ga.beam_metrics(ring, weights, near=ga.angles([0, 50], [0, 70]), backend=backend)
    close([metrics.peak_theta_deg, metrics.peak_phi_deg], [[cone] * 2, [0, 70]])
    close(metrics.sll_db, 20 * np.log10(abs(special.j1(tops[1]) / special.j1(tops[0]))))
    close(metrics.grating_lobes, 0)


def test_a_plane_with_one_live_row_has_ridges(backend):
    square, weights = ga.rectangular_array(10, 10), np.zeros((2, 10, 10))
    weights[0, :, 3], weights[1] = 1, np.eye(10)
    metrics = ga.beam_metrics(square, weights.reshape(2, -1), backend=backend)
    close([metrics.peak_theta_deg, metrics.grating_lobes], 0)
    close(widths(metrics)[:, 0], [HPBW, FNBW, np.nan, np.nan])
    close(metrics.sll_db, SLL)
    assert ga.lobes(square, weights[0].ravel(), backend=backend).level_db.size == 9


@pytest.mark.kernel
@every_form
def test_flat_and_dead_rows_spoil_only_themselves(backend, form):
    weights = np.array([np.ones(100), np.eye(100)[7], np.zeros(100)])
    with pytest.warns(RuntimeWarning, match="all zero") as caught:
        metrics = ga.beam_metrics(ga.rectangular_array(10, 10), weights, backend=backend)
    assert len(caught) == 1
    close(metrics.hpbw_deg, [HPBW, np.nan, np.nan])
    close(metrics.sll_db, [SLL, -np.inf, np.nan])
    close([metrics.peak_theta_deg, metrics.grating_lobes], [[0, 0, np.nan]] * 2)
    close(metrics.directivity[1], 1)


def test_one_element_has_the_figures_of_its_pattern(backend):
    metrics = ga.beam_metrics(
        ga.Geometry([[0, 0]]), element=three_gpp(boresight="x"), backend=backend
    )
    close(peak(metrics), [1, 0, 0], 1e-8)
    close([metrics.hpbw_deg, metrics.hpbw_cross_deg], 130 * np.sqrt(10 * np.log10(2) / 12))
    close([metrics.sll_db, metrics.grating_lobes], [-np.inf, 0])


# Lines whose elements break their symmetry


def test_a_cone_is_one_lobe_whatever_the_element(backend):
    line = ga.linear_array(10)
    metrics = ga.beam_metrics(line, element=short_dipole("x"), backend=backend)
    close([metrics.peak_theta_deg, metrics.peak_phi_deg, metrics.sll_db], [90, 90, SLL])
    close(widths(metrics), [HPBW, FNBW, 90, 180])
    lobes = ga.lobes(line, element=three_gpp(boresight="x"), backend=backend)
    close(lobes.phi_deg, [0] * 9)


def test_a_beam_that_reaches_a_lines_axis_joins_its_image(backend):
    line = ga.linear_array(10, 0.25)
    metrics = ga.beam_metrics(line, steered(line, 25), element=short_dipole("x"), backend=backend)
    close(metrics.fnbw_deg, 2 * np.degrees(np.arccos(np.cos(np.radians(25)) - 0.4)))


# Small errors of construction


@pytest.mark.parametrize(("spacing", "theta_deg"), [(0.5, 0), (0.5, 35), (0.62, 30), (0.8, 35)])
def test_height_errors_and_phase_noise_barely_move_a_panel(spacing, theta_deg, backend):
    panel, rng = ga.rectangular_array(12, 10, spacing), np.random.default_rng(1)
    weights, near = steered(panel, theta_deg, 5), ga.angles(theta_deg, 5)
    rough = ga.Geometry(panel.positions + rng.normal(0, (0, 0, 0.01), (6, 120, 3)))
    noisy = weights * np.exp(1j * np.radians(rng.normal(size=(6, 120))))
    ideal = ga.beam_metrics(panel, weights, near=near, backend=backend)
    built = ga.beam_metrics(rough, noisy, near=near, backend=backend)
    close(peak(built) - peak(ideal), 0, 2e-3)
    assert_allclose(widths(built).T, np.tile(widths(ideal), (6, 1)), rtol=0.025)
    close(built.sll_db, ideal.sll_db, 0.6)
    close(built.grating_lobes, ideal.grating_lobes)


def test_height_errors_make_no_lobe_of_a_skirt_on_the_horizon(backend):
    panel, rng = ga.rectangular_array(6, 6, 0.4), np.random.default_rng(2)
    rough = ga.Geometry(panel.positions + rng.normal(0, (0, 0, 0.01), (8, 36, 3)))
    first = optimize.minimize_scalar(lambda psi: -dirichlet(6, psi), bounds=(1.1, 2))
    metrics = ga.beam_metrics(rough, steered(panel, 50), backend=backend)
    close(metrics.sll_db, 20 * np.log10(-first.fun), 0.7)


# Batches, size and limits


def test_a_batch_of_mixed_shapes_equals_its_rows(backend):
    sizes = [(1, 1, 0), (2, 2, 0), (1, 0, 1), (1, 1, 1), (0, 0, 2)]
    geometry = ga.Geometry(np.array([scatter(9, size) for size in sizes]))
    weights = noise((2, 1, 9))
    together = ga.beam_metrics(geometry, weights, element=short_dipole("x"), backend=backend)
    for j in range(5):
        alone = ga.beam_metrics(
            geometry[j], weights[1, 0], element=short_dipole("x"), backend="numpy"
        )
        for name, figure in alone.as_dict().items():
            close(getattr(together, name)[1, j], figure[0])


@pytest.mark.parametrize("name", ["lattice", "cylinder"])
def test_a_batch_of_elements(name, backend):
    geometry, theta = CASES[name][0], np.arange(0, 181, 5)
    table = ga.elements.tabulated(theta, None, np.cos(np.radians(theta) / 2) ** np.c_[[2, 8]])
    weights = steered(geometry, 60, 10)
    metrics = ga.beam_metrics(geometry, weights, element=table, backend=backend)
    for k in range(2):
        power = pattern_of(geometry, weights, table[k])
        heights, _ = dense_lobes(power, front=name == "lattice", step_deg=3, most=2)
        close(metrics.sll_db[k], 10 * np.log10(heights[1] / heights[0]))


def test_the_memory_limit_changes_nothing(backend):
    weights = np.outer(windows.kaiser(6, 4), windows.kaiser(5, 4)).ravel() * steered(
        SQUARE, [0, 70]
    )
    roomy, tight = (
        ga.beam_metrics(SQUARE, weights, element=cosine(1), memory_limit=limit, backend=backend)
        for limit in (None, 500_000)
    )
    for name, figures in roomy.as_dict().items():
        close(getattr(tight, name), figures)


def test_an_aperture_too_large_is_refused_but_a_cap_of_it_can_be_searched(backend):
    sparse, aim = ga.Geometry(scatter(40, (5e4, 5e4, 300))), ga.angles(30, 40)
    weights = steered(sparse, 30, 40)
    for function in (ga.beam_metrics, ga.directivity, ga.lobes):
        with pytest.raises(
            MemoryError, match=r"too large to search.*GiB.*directions=.*within_deg="
        ):
            function(sparse, weights, backend=backend)
    metrics = ga.beam_metrics(sparse, weights, near=aim, within_deg=0.003, backend=backend)
    close(peak(metrics), aim.vectors, 1e-12)
    across = np.array([-np.sin(np.radians(40)), np.cos(np.radians(40)), 0])
    power = pattern_of(sparse, weights)
    half = optimize.brentq(
        lambda s: power(np.cos(s) * aim.vectors + s * across) - 800, 0, 9e-6, xtol=1e-16
    )
    assert_allclose(metrics.hpbw_cross_deg, 2 * np.degrees(half), rtol=1e-5)


def test_a_small_plane_compiles_nothing():
    code = "import gpuarray as ga, sys; ga.beam_metrics(ga.rectangular_array(4, 4))"
    code += "; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@settings(max_examples=6)
@given(seed=st.integers(0, 10_000), angle_deg=st.floats(0, 360), height=st.sampled_from([0, 1]))
def test_turning_and_moving_an_array_keeps_its_figures(seed, angle_deg, height, backend):
    geometry, weights = ga.Geometry(scatter(10, (1.5, 1, height), seed)), noise(10, seed)
    moved = geometry.rotated(angle_deg, axis=(1, 2, 3)).translated([30, -4, 7])
    before, after = (
        ga.beam_metrics(g, 1e-3j * weights, backend=backend) for g in (geometry, moved)
    )
    close([after.sll_db, after.directivity_dbi], [before.sll_db, before.directivity_dbi])
    everywhere = pattern_of(geometry, weights)(ga.sphere(3).vectors)
    assert pattern_of(geometry, weights)(peak(before)) >= everywhere.max() * (1 - 1e-12)
