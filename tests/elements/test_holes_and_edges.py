"""Holes in a grid, jumps to zero and wide steps: one rule for tables and for sampled patterns."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga
from gpuarray.elements import Tabulated, tabulated
from gpuarray.elements._grid import SphereGrid, sphere_grid

THETA, PHI = np.arange(0, 181, 5), np.arange(0, 361, 15)
ALONE = ga.linear_array(1)


def cos(angle_deg):
    return np.cos(np.radians(angle_deg))


def sin(angle_deg):
    return np.sin(np.radians(angle_deg))


@pytest.fixture(params=["sampled", "tabulated"])
def mean(request, backend):
    """The mean of a power pattern over the sphere, by each of the two ways."""

    def integrate(power, theta, phi=None, **options):
        power = np.asarray(power, float)
        if request.param == "sampled":
            peak = power.max(axis=-1 if phi is None else (-2, -1))
            return peak / ga.sampled_directivity(power, theta, phi, backend=backend, **options)
        element = tabulated(theta, phi, np.sqrt(power), **options)
        return ga.radiated_power(ALONE, element=element, backend=backend) / (4 * np.pi)

    return integrate


def field(element, theta, phi, backend):
    return ga.pattern(ALONE, [1], ga.angles(theta, phi), element=element, backend=backend)


HOLES = {
    "phi, inside the list": (THETA, np.r_[0:151:5, 210:361:5], 5 / 6),
    "phi, at the seam": (THETA, np.r_[-150:151:5], 5 / 6),
    "phi, one sample wide": (THETA, np.r_[0:151:30, 210:361:30], 5 / 6),
    "phi, three": (THETA, np.r_[0:61:5, 120:151:5, 240:331:5], 1 / 2),
    "phi, uneven half": (THETA, np.array([0, 30, 90, 150, 180]), 1 / 2),
    "phi, two cuts": (THETA, np.array([0, 90]), 1 / 4),
    "phi, through the pole": (np.r_[-180:181:5], np.r_[0:46:5], 1 / 4),
    "theta": (np.r_[0:31, 150:181], PHI, 1 - cos(30)),
    "theta, unlike steps": (np.r_[0:61:2, 120:181:10], PHI, 1 / 2),
    "theta, two": (np.r_[0:31:5, 60:121:5, 150:181:5], PHI, 3 / 2 - cos(30)),
    "both": (np.r_[0:61:5, 120:181:5], np.r_[0:91:5, 180:361:5], 3 / 8),
}


@pytest.mark.parametrize("name", HOLES)
def test_a_hole_is_zero_or_an_error(mean, name):
    theta, phi, covered = HOLES[name]
    ones = np.ones((theta.size, phi.size))
    assert mean(ones, theta, phi, zero_outside=True) == pytest.approx(covered, rel=1e-9)
    with pytest.raises(ValueError, match=r"only part of the sphere.*zero_outside=True"):
        mean(ones, theta, phi)


def test_an_error_says_where_the_holes_are():
    with pytest.raises(ValueError, match="theta 0 to 60 and 120 to 180, and phi -180 to 90,"):
        sphere_grid(*HOLES["both"][:2], zero_outside=False)


@pytest.mark.parametrize(
    ("theta", "phi", "coverage"),
    [
        (THETA, PHI, "sphere"),
        (THETA[:19] + 1e-9, PHI, "upper half"),
        (np.arange(1, 90, 2), None, "upper half"),
        (THETA[:18] + 1e-9, PHI, "part"),
        (np.r_[0:31, 60:91], PHI, "part"),
        (THETA[:19], PHI[:13], "part"),
    ],
)
def test_a_grid_says_what_it_covers(theta, phi, coverage):
    assert sphere_grid(theta, phi, zero_outside=True).coverage == coverage


def test_a_table_has_no_field_in_a_hole_and_its_own_up_to_it(backend):
    theta, phi, _ = HOLES["both"]
    element = tabulated(theta, phi, np.outer(2 + cos(theta), 2 + sin(phi)), zero_outside=True)
    at = np.array(
        [[60, 58, 120, 20, 20, 60.001, 119, 20, 20], [7, 88, 300, 90, 180, 7, 7, 91, 179]]
    )
    expected = (2 + cos(at[0])) * (2 + sin(at[1])) * (np.arange(9) < 5)
    assert_allclose(field(element, *at, backend), expected, rtol=1e-5)


@given(st.integers(0, 23), st.integers(2, 17), st.integers(0, 2**32 - 1))
def test_a_hole_is_the_same_however_its_angles_are_written(start, width, seed):
    rng = np.random.default_rng(seed)
    phi = 15.0 * (start + np.arange(25 - width))
    power = np.outer(2 + cos(THETA), 2 + sin(phi))
    ends = np.radians(phi[[0, -1]])
    expected = (2 * np.ptp(ends) + np.cos(ends[0]) - np.cos(ends[1])) / np.pi
    for first in (0, -180, rng.uniform(-360, 360)):
        order = rng.permutation(phi.size)
        written = ((phi - first) % 360 + first + rng.normal(0, 1e-6, phi.size))[order]
        table = THETA + rng.normal(0, 1e-6, THETA.size), written, power[:, order]
        found = ga.sampled_directivity(table[2], *table[:2], zero_outside=True)
        assert power.max() / found == pytest.approx(expected, rel=1e-4)
        element = tabulated(*table[:2], np.sqrt(table[2]), zero_outside=True)
        found = ga.radiated_power(ALONE, element=element)
        assert found / (4 * np.pi) == pytest.approx(expected, rel=1e-4)


def test_a_seam_whose_copies_differ_is_the_same_in_either_order(mean):
    power = np.outer(np.ones(THETA.size), PHI <= 90)
    for order in (slice(None), slice(None, None, -1)):
        with pytest.warns(RuntimeWarning, match="given twice, with different values"):
            assert mean(power[:, order], THETA, PHI[order]) == pytest.approx(1 / 4)


def test_a_sphere_that_is_covered_twice_must_agree_with_itself(mean):
    theta = np.arange(-180, 181, 10)
    power = np.ones((2, theta.size, PHI.size))
    power[1, 1:18] = 3
    with pytest.warns(RuntimeWarning, match="given twice, with different values in 1 of 2"):
        found = mean(power, theta, PHI)
    assert found[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        (THETA[:19], np.delete(np.arange(360), 40)),
        (THETA[:19], np.delete(PHI, 3)),
        (THETA[:19], np.delete(PHI, 1)),
        (THETA - 90, np.delete(PHI[:13], 1)),
        (np.delete(THETA[:19:2], 3), PHI),
    ],
)
def test_a_sample_lost_from_a_hemisphere_is_interpolated(mean, theta, phi):
    power = np.outer(cos(theta) ** 2, np.ones(phi.size))
    assert mean(power, theta, phi, zero_outside=True) == pytest.approx(1 / 6, rel=2e-3)


def test_cuts_through_the_pole_end_alike_on_both_sides():
    with pytest.warns(RuntimeWarning, match="lacks one sample after 170"):
        element = tabulated(THETA - 90, THETA[:35], np.ones((37, 35)), zero_outside=True)
    assert element(ga.angles(40, [170, 175, 350, 355])).tolist() == [1, 0, 1, 0]


def test_a_few_cuts_do_not_pass_for_sectors_or_for_the_sphere(mean):
    with pytest.warns(RuntimeWarning, match="lacks one sample after 90,.*add the cut"):
        mean(np.ones((37, 3)), THETA - 90, [0, 45, 90], zero_outside=True)
    with pytest.warns(RuntimeWarning, match="one cut through the poles"):
        mean(np.ones((37, 2)), THETA, [0, 180])


def test_a_file_that_has_lost_a_cut_is_still_the_whole_sphere(tmp_path):
    phi = np.delete(np.arange(0, 360, 5), 7)
    rows = "".join(f"{p} {t} {sin(t):.7f} 0 0 0\n" for p in phi for t in THETA)
    header = "3.0\nFarfield\n1\n0 0 0\n0 0 1\n1 0 0\n-1\n-1\n-1\n1e9\n71 37\n"
    (tmp_path / "dipole.ffs").write_text(header + rows)
    element = ga.io.read_element(tmp_path / "dipole.ffs")
    assert element(ga.angles(90, 35)) == pytest.approx(1)


UNEVEN = {
    "fine near the beam": (np.r_[0:20:0.5, 20:181:10], PHI),
    "fine and very coarse": (np.r_[0:30, 30:181:30], PHI),
    "fine in two places": (np.r_[0:40:10, 40:50, 60:70, 70:181:10], PHI),
    "fine in phi": (THETA, np.r_[0:20, 20:340:20, 340:360]),
    "gauss": (np.degrees(np.arccos(np.polynomial.legendre.leggauss(16)[0])), PHI),
    "even in cos theta": (np.degrees(np.arccos(np.linspace(-1, 1, 21))), PHI),
    "a row lost": (np.delete(THETA, 18), PHI),
    "a coarse row lost": (np.delete(THETA[::3], 3), PHI),
    "four fine rows lost": (np.delete(np.arange(181), [40, 41, 42, 43]), PHI),
    "a column lost": (THETA, np.delete(np.arange(0, 360, 5), 30)),
}


@pytest.mark.parametrize("name", UNEVEN)
def test_an_uneven_grid_has_no_hole(mean, name):
    theta, phi = UNEVEN[name]
    power = (2 + np.outer(sin(theta), cos(phi)) + cos(theta)[:, None]) ** 2
    assert mean(power, theta, phi) == pytest.approx(4 + 2 / 3, rel=2e-3)


@pytest.mark.parametrize(
    "theta", [np.r_[0:31, 180], np.r_[0:31, 75:181:35], np.r_[0:31, 60:181:30]]
)
@pytest.mark.parametrize("zero_outside", [False, True])
def test_a_step_too_coarse_for_its_samples_gives_a_warning(mean, theta, zero_outside):
    power = np.maximum(cos(theta), 0) ** 10
    with pytest.warns(RuntimeWarning, match=f"theta_deg from 30 to {theta[31]} is too coarse"):
        mean(power, theta, zero_outside=zero_outside)


def test_a_step_too_coarse_in_phi_names_its_patterns(mean):
    phi = np.r_[-20:21, 60:301:40]
    beams = np.exp(np.array([0.3, 12])[:, None, None] * (cos(phi) - 1)) * sin(THETA)[:, None]
    with pytest.warns(RuntimeWarning, match="step of phi_deg .* in 1 of 2 patterns"):
        mean(beams, THETA, phi)


def test_a_coarse_step_beyond_the_beam_is_no_fault(mean):
    theta = np.r_[0:30, 30:181:10]
    assert 1 / mean(np.maximum(cos(theta), 0) ** 10, theta) == pytest.approx(22, rel=3e-3)


@pytest.mark.parametrize("floor", [0, 1e-30, 1e-10])
def test_zeros_below_the_horizon_are_the_table_cut_there(mean, floor):
    power = np.where(THETA <= 90, sin(THETA) ** 2, floor)
    cut = mean(power[:19], THETA[:19], zero_outside=True)
    assert mean(power, THETA) == pytest.approx(cut, rel=1e-14)
    assert cut == pytest.approx(1 / 3, rel=1e-5)


def test_a_monopole_peaks_on_its_horizon(backend):
    e_theta = np.outer(sin(THETA) * (THETA <= 90), np.ones(PHI.size))
    element = tabulated(THETA, PHI, e_theta, field_phi=0 * e_theta)
    expected = [sin(87.5), 1, 0, 0]
    assert_allclose(field(element, [87.5, 90, 90.001, 95], 20, backend), expected, rtol=1e-5)
    metrics = ga.beam_metrics(ALONE, element=element, backend=backend)
    assert metrics.directivity == pytest.approx(3, rel=1e-5)
    assert metrics.peak_theta_deg == pytest.approx(90, abs=0.02)


def test_each_pattern_of_a_batch_has_its_own_edges(mean):
    theta, phi = THETA[:, None], PHI
    lit = np.broadcast_arrays(
        theta <= 60,
        theta >= 90,
        abs(theta - 90) >= 30,
        cos(phi) > -0.01,
        (theta <= 90) & (phi >= 0),
    )
    lit += ((theta <= 90) & (abs(phi - 90) <= 45), np.ones_like(lit[0]))
    assert_allclose(mean(lit, THETA, PHI), [1 / 4, 1 / 2, 1 / 2, 1 / 2, 1 / 2, 1 / 8, 1], rtol=1e-9)


def test_a_wall_is_an_edge_in_phi_though_the_poles_have_a_field(mean, backend):
    power = ((abs(PHI - 180) <= 90) | (THETA[:, None] % 180 == 0)) * 1.0
    assert mean(power, THETA, PHI) == pytest.approx(1 / 2, rel=1e-9)
    found = field(tabulated(THETA, PHI, power), [0, 180, 1, 1, 50], [0, 0, 90, 89, 271], backend)
    assert_allclose(found, [1, 1, 1, 0, 0], atol=1e-12)


@pytest.mark.parametrize("theta", [THETA, np.arange(0, 181, 15), np.arange(0, 181, 4)])
@pytest.mark.parametrize("q", [0.25, 0.5, 1, 2])
def test_a_smooth_fall_to_zero_is_no_edge(theta, q):
    element = tabulated(theta, None, np.maximum(cos(theta), 0) ** q)
    last = theta[theta < 90][-1] + 0.25
    assert element(ga.angles(last)) == pytest.approx(cos(last) ** q, rel=0.1)


@pytest.mark.parametrize("step", [2, 5, 10])
def test_a_beam_cut_on_its_slope_has_an_edge(mean, step):
    theta = np.arange(0, 181, step)
    assert mean(cos(theta) ** 2 * (theta <= 60), theta) == pytest.approx(7 / 48, rel=2e-4)


@pytest.mark.parametrize("theta", [THETA[:-1] + 2.5, UNEVEN["gauss"][0]])
def test_between_cell_centres_an_edge_is_half_way(mean, backend, theta):
    power = sin(theta) ** 2 * (theta < 90)
    assert_allclose(mean([power, power[::-1]], theta), 1 / 3, rtol=1e-3)
    found = field(
        tabulated(theta, None, np.sqrt(power)), [90, 90.001, theta[theta > 90].min()], 0, backend
    )
    assert_allclose(found, [1, 0, 0], rtol=6e-3)


def test_an_array_of_tables_with_edges_radiates_as_their_formula(backend):
    theta, phi = THETA[:, None], PHI
    table = tabulated(THETA, PHI, (2 + cos(theta)) * (theta <= 60) * (abs(phi - 180) >= 45))

    def formula(v):
        return (2 + v[..., 2]) * (v[..., 2] > 0.5) * (v[..., 0] > -abs(v[..., 1]))

    panel = ga.rectangular_array(3, 2, 0.7)
    found, expected = (
        ga.radiated_power(panel, element=x, backend=backend) for x in (table, formula)
    )
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_table_pickled_before_grids_had_holes_still_works():
    theta, phi = THETA[:19], PHI[:7]
    state = vars(sphere_grid(theta, phi, zero_outside=True))
    released = "theta_deg phi_deg index mirrored theta_span_deg closed shape twins"
    grid = object.__new__(SphereGrid)
    vars(grid).update({name: state[name] for name in released.split()})
    ones = np.ones((19, 7))
    element = pickle.loads(pickle.dumps(Tabulated(1.0 * theta, 1.0 * phi, ones, ones * 0, grid)))
    assert ga.directivity(ALONE, element=element) == pytest.approx(8)


def test_a_file_with_zeros_below_the_horizon_is_an_antenna_over_ground(tmp_path):
    rows = "".join(f"{sin(theta) * (theta <= 90):.7f} 0 0 0\n" * 13 for theta in THETA)
    (tmp_path / "monopole.ffd").write_text(f"0 180 37\n0 360 13\n{rows}")
    element = ga.io.read_element(tmp_path / "monopole.ffd")
    assert ga.power_db(ga.directivity(ALONE, element=element)) == pytest.approx(4.771, abs=5e-4)
    assert element(ga.angles(91)) == 0
