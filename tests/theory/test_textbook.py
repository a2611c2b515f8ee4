"""The classic worked figures of linear-array theory, and the misprints that circulate of them."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import gpuarray as ga

APPROXIMATE, CRUDE = {"form": "approximate"}, {"form": "crude"}
TWENTY_TO_ONE = 26.0206


@pytest.fixture
def t(backend):
    """`gpuarray.theory`, on the backend."""
    functions = {name: getattr(ga.theory, name) for name in ga.theory.__all__}
    return SimpleNamespace(
        **{k: partial(f, backend=backend) for k, f in functions.items() if callable(f)}
    )


@pytest.fixture
def measure(backend):
    def measure(weights, spacing=0.5):
        line = ga.linear_array(np.shape(weights)[-1], spacing)
        return ga.beam_metrics(line, weights, backend=backend)

    return measure


def prints_as(values, figures):
    """Hold each value to the last printed digit of its figure."""
    for value, figure in zip(np.ravel(values), figures.split(), strict=True):
        assert f"{value:.{len(figure.partition('.')[2])}f}" == figure


def forms(function, *arguments, count=3):
    """The exact value, and then its approximations."""
    return np.array([function(*arguments, **form) for form in ({}, APPROXIMATE, CRUDE)[:count]])


def test_two_elements(t, backend):
    assert t.null_angles_deg(2, 0.499).size == 0
    assert_allclose(t.null_angles_deg(2, 0.5), [0, 180])
    assert_allclose(t.null_angles_deg(2, 0.25, beta_deg=-90), [180])
    pair, weights = ga.linear_array(2, 0.25), ga.progressive_phase(2, -90)
    nulls = ga.nulls(pair, weights, element=lambda u: u[..., 2], backend=backend)
    assert_allclose(nulls, [90, 180], atol=1e-6)


def test_the_pair_factor_is_the_cosine_of_half_psi(t):
    prints_as([t.psi_deg(60), t.two_element_factor(60) / 2], "90 0.707")


def test_the_sinc_form(t):
    theta = np.degrees(np.arccos(0.3))  # x = 3π/2
    prints_as(100 * (1 - t.sinc_factor(10, theta) / t.uniform_factor(10, theta)), "3.7")
    prints_as([t.uniform_factor(11, 0, 1.0), abs(t.sinc_factor(11, 0, 1.0))], "11.0 0.0")
    x, peak = ga.theory.SINC_HALF_POWER, ga.theory.SINC_SIDE_LOBE
    prints_as([x, 2 * x, peak], "1.39156 2.783 4.4934")
    assert_allclose([np.sin(x) / x, np.tan(peak)], [0.5**0.5, peak], rtol=1e-14)


def test_uniform_features(t):
    prints_as(forms(t.half_power_angles_deg, 10)[:, 0], "84.90 84.92 84.93")
    prints_as(forms(t.side_lobe_angles_deg, 10, count=2)[:, 3], "73.32 72.54")
    prints_as(t.main_beam_deg(beta_deg=-90), "60.0")


def test_the_first_side_lobe_is_not_at_13_46_db(t, measure):
    prints_as(forms(t.first_side_lobe_db, 10), "-12.97 -13.26 -13.46")
    prints_as([t.first_side_lobe_db(10_000), measure(np.ones(200)).sll_db], "-13.26 -13.26")


def test_broadside(t, measure):
    prints_as(forms(t.broadside_fnbw_deg, 10, count=2), "23.07 22.92")
    prints_as(forms(t.broadside_hpbw_deg, 10), "10.21 10.15 11.46")
    prints_as(forms(t.broadside_directivity, 10, 0.25), "5.166 5.000 4.500")
    m = measure(np.ones(10))
    prints_as([m.fnbw_deg, m.hpbw_deg, m.sll_db], "23.07 10.21 -12.97")
    prints_as(measure(np.ones(10), 0.25).directivity, "5.166")


def test_the_directivity_sum_gives_n(t, measure):
    # Not 5, from doubling the sinc, nor 8.1, from leaving out the first element.
    values = [t.uniform_directivity(10, 90), t.half_wave_directivity(np.ones(10))]
    prints_as([*values, measure(np.ones(10)).directivity], "10.000 10.000 10.000")


def test_end_fire(t, measure):
    lobes = forms(partial(t.side_lobe_angles_deg, beta_deg=-90), 10, 0.25, count=2)
    prints_as(lobes[:, 0], "64.79 66.42")
    prints_as(forms(t.end_fire_fnbw_deg, 10, count=2), "106.3 102.5")
    prints_as(forms(t.end_fire_hpbw_deg, 10, count=2), "69.42 69.25")
    prints_as(forms(t.end_fire_directivity, 10), "10.000 10.000 9.000")
    prints_as(forms(t.end_fire_directivity, 10, 0.2, count=2), "8.083 8.000")
    prints_as(forms(t.end_fire_directivity, 10, 0.5, count=2), "10.000 20.000")
    m = measure(ga.end_fire(ga.linear_array(10, 0.25)), 0.25)
    prints_as([m.fnbw_deg, m.hpbw_deg, m.directivity], "106.3 69.42 10.000")


def test_end_fire_nulls_follow_the_half_angle_identity(t):
    expected = np.degrees(2 * np.arcsin(np.sqrt(np.arange(1, 6) / 5)))
    assert_allclose(t.null_angles_deg(10, 0.25, beta_deg=-90), expected)


def test_end_fire_is_180_degrees_only_at_half_wave_spacing(t):
    prints_as(t.end_fire_phase_deg([0.5, 0.25], backward=True), "180 90")
    prints_as(abs(t.uniform_factor(10, 0, 0.25, beta_deg=[180, -90])), "1.41 10.00")


def test_scanning(t):
    prints_as(forms(t.scanned_hpbw_deg, 10, 60, count=2), "11.81 11.72")
    widest = t.scan_max_spacing(60)
    d = widest * np.array([1 - 1e-9, 1])
    lobes = t.grating_lobe_angles_deg(d, beta_deg=t.scan_phase_deg(60, d))
    assert_allclose([widest, *lobes.ravel()], [2 / 3, np.nan, 180])


def test_hansen_woodyard(t, measure):
    prints_as(t.hansen_woodyard_phase_deg(10, excess_rad=[np.pi, 2.92]), "-108.00 -106.73")
    prints_as(t.hansen_woodyard_phase_deg(10, backward=True), "108.00")
    prints_as(forms(t.hansen_woodyard_directivity, 10, count=2), "17.79 18.05")
    prints_as(forms(t.hansen_woodyard_hpbw_deg, 10, count=2), "38.64 38.50")
    weights = ga.hansen_woodyard(ga.linear_array(10, 0.25))
    m = measure(weights, 0.25)
    prints_as([m.directivity, m.hpbw_deg, m.sll_db], "17.79 38.64 -9.08")
    assert t.hansen_woodyard_peak(10) == pytest.approx(abs(weights @ 1j ** np.arange(10)))


def test_five_element_tapers(t, measure, backend):
    options = {"normalize": "edge", "backend": backend}
    dolph = ga.tapers.chebyshev(5, [20, 30], **options)
    prints_as(dolph[:, :3], "1.000 1.609 1.932 1.000 2.412 3.140")
    edge, uniform, triangular, binomial = (
        taper(5, **options)
        for taper in (ga.tapers.edge, ga.tapers.uniform, ga.tapers.triangular, ga.tapers.binomial)
    )
    weights = np.stack([edge, uniform, dolph[0], triangular, dolph[1], binomial])
    m = measure(weights)
    prints_as(m.hpbw_deg, "14.36 20.78 23.71 25.95 26.40 30.28")
    prints_as(-m.sll_db[1:], "12.04 20.00 19.08 30.00 inf")
    assert m.sll_db[0] == pytest.approx(0, abs=1e-6)
    for directivity in (m.directivity, t.half_wave_directivity(weights)):
        prints_as(directivity, "2.000 5.000 4.686 4.263 4.226 3.657")
    prints_as(t.cosine_coefficients(binomial), "3 4 1")


def test_binomial(t, measure, backend):
    weights = ga.tapers.binomial(10, normalize="edge", backend=backend)
    prints_as(weights, "1 9 36 84 126 126 84 36 9 1")  # row N - 1 of Pascal's triangle
    prints_as(forms(t.binomial_hpbw_deg, 10), "20.22 20.24 20.26")
    prints_as(forms(t.binomial_directivity, 10, count=2), "5.392 5.597")
    m = measure(weights, [0.5, 0.25, 0.99, 1])
    prints_as([m.hpbw_deg[0], m.directivity[0], m.directivity_dbi[0]], "20.22 5.392 7.32")
    assert np.isneginf(m.sll_db).tolist() == [True, True, False, False]
    assert m.grating_lobes.tolist() == [0, 0, 0, 2]


def test_the_binomial_integral_needs_its_sine(t):
    theta = np.linspace(0, np.pi, 401)
    power = t.binomial_factor(10, np.degrees(theta)) ** 2
    prints_as(2 / integrate.simpson([power * np.sin(theta), power], x=theta), "5.392 5.332")


def test_dolphs_ten_element_example(t, measure, backend):
    design = 10, TWENTY_TO_ONE
    z0, weights = (
        t.dolph_z0(*design),
        ga.tapers.chebyshev(*design, normalize="sum", backend=backend),
    )
    a = t.cosine_coefficients(40 * weights)
    prints_as(a, "5.7890 5.1807 4.1123 2.8315 2.0865")
    prints_as(a / a[-1], "2.7745 2.4830 1.9709 1.3570 1.0000")
    matching = [
        [1, -3, 5, -7, 9],
        [0, 4, -20, 56, -120],
        [0, 0, 16, -112, 432],
        [0, 0, 0, 64, -576],
        [0, 0, 0, 0, 256],
    ]
    assert_allclose(t.chebyshev_coefficients([1, 3, 5, 7, 9])[:, 1::2].T, matching)
    assert_allclose(matching @ a, [9, -120, 432, -576, 256] * z0 ** np.arange(1, 10, 2), 1e-7)
    prints_as([z0, t.dolph_max_spacing(*design)], "1.08515 0.8731")
    prints_as(t.dolph_broadening(TWENTY_TO_ONE), "1.079")
    prints_as(forms(t.dolph_hpbw_deg, *design, count=2), "12.35 11.02")
    prints_as(forms(t.dolph_directivity, *design, count=2), "8.925 9.184")
    m = measure(weights)
    prints_as([m.hpbw_deg, m.directivity, m.directivity_dbi], "12.35 8.925 9.51")


def test_the_misprinted_dolph_weights_are_worse(measure):
    half = [1, 1.357, 1.974, 2.496, 2.798]
    m = measure(half + half[::-1])
    prints_as(m.directivity, "8.909")
    assert m.sll_db > -TWENTY_TO_ONE + 0.01


def test_the_broadening_factor_reads_low_for_a_long_line(t):
    exact, approximate = forms(t.dolph_hpbw_deg, 100, 30, count=2)
    prints_as(100 * (1 - approximate / exact), "5.0")
