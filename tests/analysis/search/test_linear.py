"""Beam metrics of lines, against reference values, closed forms and a dense search."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import comb

import gpuarray as ga
from gpuarray.analysis.search.linear import sampling
from tests.support.dense_search import dense_search
from tests.support.forms import every_form
from tests.support.memory import traced
from tests.support.reference import case_positions, case_weights, cases, chebwin

NAN = np.nan


def close(actual, expected, atol=1e-6):
    assert_allclose(actual, expected, rtol=0, atol=atol)


def steered(n, spacing, theta_deg):
    u = np.cos(np.radians(theta_deg))
    return np.exp(-2j * np.pi * spacing * np.multiply.outer(u, np.arange(n) - (n - 1) / 2))


def random_weights(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def binomial(n):
    return comb(n - 1, np.arange(n))


def same_figures(actual, expected):
    for name, values in expected.as_dict().items():
        assert_allclose(actual.as_dict()[name], values, rtol=1e-9, atol=1e-6, err_msg=name)


@cases("beam")
def test_reference_beams(backend, inputs, expected):
    geometry, weights = ga.Geometry(case_positions(inputs)), case_weights(inputs)
    near = ga.angles(*inputs.get("steer_deg", [90]))
    m = ga.beam_metrics(geometry, weights, near=near, backend=backend)
    close(m.peak_theta_deg, expected["peak_deg"])
    close([m.hpbw_deg, m.fnbw_deg], [expected[name] or NAN for name in ("hpbw_deg", "fnbw_deg")])
    close(m.sll_db, 0 if expected["grating_lobes_deg"] else expected["sll_db"] or -np.inf)
    assert m.grating_lobes == len(expected["grating_lobes_deg"])
    assert m.peak_phi_deg == m.peak_az_deg == 0
    close(m.peak_el_deg, 90 - expected["peak_deg"])
    close(ga.nulls(geometry, weights, backend=backend), expected["nulls_deg"])

    lobes = ga.lobes(geometry, weights, backend=backend)
    beams = sorted([expected["peak_deg"], *expected["grating_lobes_deg"]])
    close(np.sort(lobes.theta_deg[: len(beams)]), beams)
    close(lobes.level_db[len(beams) :].max(initial=-np.inf), expected["sll_db"] or -np.inf)


def test_the_width_is_at_exactly_half_power_however_narrow(backend):
    close(ga.beam_metrics(ga.linear_array(10), backend=backend).hpbw_deg, 10.20918, 5e-6)
    m = ga.beam_metrics(ga.linear_array(4096), backend=backend)
    close(m.hpbw_deg, 0.024784, 5e-7)
    close(m.fnbw_deg, 2 * np.degrees(np.arcsin(1 / 2048)), 1e-9)
    assert_allclose(m.directivity, 4096, rtol=1e-9)


@every_form
def test_a_flat_row_has_no_widths_and_spoils_no_other(backend, form):
    weights = np.ones((3, 10))
    weights[1] = np.arange(10) == 2
    m = ga.beam_metrics(ga.linear_array(10), weights, backend=backend)
    close(m.hpbw_deg, [10.209175948, NAN, 10.209175948])
    close(m.fnbw_deg, [23.073918066, NAN, 23.073918066])
    close(m.sll_db, [-12.966168394, -np.inf, -12.966168394])
    close([m.peak_theta_deg, m.grating_lobes], [[90] * 3, [0] * 3])
    close([m.directivity, m.taper_efficiency], [[10, 1, 10], [1] * 3])


def test_one_element_points_wherever_it_is_asked_to(backend):
    m = ga.beam_metrics(ga.linear_array(1), near=ga.angles([0, 33]), backend=backend)
    close([m.peak_theta_deg, m.hpbw_deg, m.directivity], [[0, 33], [NAN] * 2, [1, 1]])
    assert ga.nulls(ga.linear_array(1), backend=backend).shape == (0,)
    close(ga.lobes(ga.linear_array(1), backend=backend).theta_deg, [90])


@every_form
def test_an_all_zero_row_gives_nan_and_one_warning(backend, form):
    array, weights = ga.linear_array(4), np.array([[0.0], [1], [0]]) * np.ones(4)
    with pytest.warns(RuntimeWarning, match="all zero in 2 of 3 rows") as caught:
        m = ga.beam_metrics(array, weights, backend=backend)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert all(np.isnan(column[[0, 2]]).all() for column in m.as_dict().values())
    close(m.fnbw_deg[1], 60)
    with pytest.warns(RuntimeWarning, match="all zero"):
        close(ga.nulls(array, weights, backend=backend), [[NAN] * 4, [0, 60, 120, 180], [NAN] * 4])
    with pytest.warns(RuntimeWarning, match="all zero"):
        close(ga.lobes(array, weights, backend=backend).level_db[:, 0], [NAN, 0, NAN])


def test_an_empty_batch_gives_empty_results(backend):
    array, weights = ga.linear_array(4), np.ones((2, 0, 4))
    assert ga.beam_metrics(array, weights, backend=backend).sll_db.shape == (2, 0)
    assert ga.nulls(array, weights, backend=backend).shape == (2, 0, 0)
    assert ga.lobes(array, weights, backend=backend).level_db.shape == (2, 0, 0)


@pytest.mark.kernel
@pytest.mark.parametrize("n", [3, 4, 8, 33])
@every_form
def test_chebyshev_lobes_are_found_however_they_crowd(backend, form, n):
    level = np.array([10.0, 30, 60, 100, 150])
    weights = np.array([chebwin(n, each) for each in level])
    ratio = 10 ** (level / 20)
    z0 = np.cosh(np.arccosh(ratio) / (n - 1))

    def off_broadside(z):
        return np.degrees(np.arcsin(2 / np.pi * np.arccos(z / z0)))

    m = ga.beam_metrics(ga.linear_array(n), weights, backend=backend)
    close(m.sll_db, -level)
    close(m.hpbw_deg, 2 * off_broadside(np.cosh(np.arccosh(ratio / 2**0.5) / (n - 1))))
    zeros = off_broadside(np.cos(np.pi * (np.arange(n // 2)[:, None] + 0.5) / (n - 1))).T
    close(m.fnbw_deg, 2 * zeros[:, 0], 2e-6)
    found = ga.nulls(ga.linear_array(n), weights, backend=backend)
    close(found, np.hstack([90 - zeros[:, ::-1], 90 + zeros]), 2e-6)
    levels = ga.lobes(ga.linear_array(n), weights, backend=backend).level_db
    close(levels[:, 1:], np.repeat(-level[:, None], 2 * ((n - 1) // 2), axis=1))


@pytest.mark.kernel
@every_form
def test_one_lobe_barely_above_its_equals_sets_the_level(backend, form):
    n, ratio = 64, 100.0
    z0 = np.cosh(np.arccosh(ratio) / (n - 1))
    crests = 2 / np.pi * np.arccos(np.cos(np.pi * np.array([2, 10, 16, 30]) / (n - 1)) / z0)
    taper = chebwin(n, 40)
    # A faint second beam, in phase with one lobe, lifts that lobe by a known amount.
    faint = steered(n, 0.5, np.degrees(np.arccos(crests))) * (1e-5 * taper.sum() / ratio / n)
    m = ga.beam_metrics(ga.linear_array(n), taper + faint, backend=backend)
    close(m.sll_db, [-40 + 20 * np.log10(1 + 1e-5)] * 4, 5e-7)


@pytest.mark.parametrize("gap", [1e-2, 1e-4])
def test_a_close_pair_of_nulls_is_two_nulls_and_a_lobe(backend, gap):
    u = np.array([0.7, 0.31 + gap, 0.31, -0.4, -0.8])
    weights = np.poly(np.exp(1j * np.pi * u))[::-1]
    close(ga.nulls(ga.linear_array(6), weights, backend=backend), np.degrees(np.arccos(u)))
    lowest = ga.lobes(ga.linear_array(6), weights, backend=backend).theta_deg[-1]
    close(np.cos(np.radians(lowest)), 0.31 + gap / 2, gap / 50)


@pytest.mark.kernel
@pytest.mark.parametrize("n", [40, 1000])
@every_form
def test_noise_in_a_binomial_null_is_no_lobe(backend, form, n):
    array, weights = ga.linear_array(n, [0.25, 0.5, 1.0]), binomial(n)
    m = ga.beam_metrics(array, weights, backend=backend)
    half = np.arccos(2 ** (-0.5 / (n - 1))) / np.pi
    close(m.hpbw_deg, 2 * np.degrees(np.arcsin(half / np.array([0.25, 0.5, 1]))))
    close(m.sll_db, [-np.inf, -np.inf, 0])
    close(m.fnbw_deg, [NAN if n == 40 else 180, 180, 60], 1e-3)
    found = ga.nulls(array, weights, backend=backend)
    close(found[1:], [[0, 180], [60, 120]], 1e-3)


def test_a_maximally_flat_peak_is_at_its_centre(backend):
    weights = np.array([-1, 4, 10, 4, -1]) * steered(5, 0.5, 70)  # 16 - 16 sin⁴(ψ/2)
    m = ga.beam_metrics(ga.linear_array(5), weights, backend=backend)
    close(m.peak_theta_deg, 70, 1e-5)  # rounding hides it over a hundredth of a degree
    assert m.grating_lobes == 0


@every_form
def test_superdirective_weights_are_searched_far_below_their_sum(backend, form):
    n, spacing = 7, 0.02
    weights = binomial(n) * (-1) ** np.arange(n)  # |2 sin(πd cos θ)|⁶: 6e-8 of Σ|w| at best
    with pytest.warns(RuntimeWarning, match="superdirective"):
        m = ga.beam_metrics(ga.linear_array(n, spacing), weights, backend=backend)
    half = np.arcsin(np.sin(np.pi * spacing) * 2 ** (-1 / 12)) / (np.pi * spacing)
    close([m.peak_theta_deg, m.sll_db, m.grating_lobes], [0, 0, 1])
    close(m.hpbw_deg, 2 * np.degrees(np.arccos(half)), 2e-6)
    close(m.fnbw_deg, 180, 0.1)


def test_half_power_exactly_on_the_axis_counts(backend):
    close(ga.beam_metrics(ga.linear_array(2, 0.25), backend=backend).hpbw_deg, 180)


def test_a_peak_leaves_the_axis_as_soon_as_it_can_be_told_from_it(backend):
    theta = np.array([0, 0.01, 1, 179.99, 180])
    m = ga.beam_metrics(ga.linear_array(16, 0.3), steered(16, 0.3, theta), backend=backend)
    close(m.peak_theta_deg, theta)


def test_the_cross_cut_is_the_great_circle_at_right_angles(backend):
    theta = np.array([0.0, 60, 90, 140])
    array, weights = ga.linear_array(12, 0.3), steered(12, 0.3, theta)
    m = ga.beam_metrics(array, weights, backend=backend)
    psi = brentq(lambda p: np.sin(6 * p) / np.sin(p / 2) - 12 / 2**0.5, 0.01, 0.5)
    u = abs(np.cos(np.radians([0, 60, NAN, 140])))
    close(m.hpbw_cross_deg, 2 * np.degrees(np.arccos(1 - psi / (0.6 * np.pi) / u)))
    close(m.fnbw_cross_deg, 2 * np.degrees(np.arccos(1 - 1 / 3.6 / u)))


def test_near_chooses_among_equal_beams_and_broadcasts(backend):
    array, near = ga.linear_array(8, 1.0), ga.angles([[10], [80], [170]])
    m = ga.beam_metrics(array, np.ones((2, 8)), near=near, backend=backend)
    close(m.peak_theta_deg, [[0, 0], [90, 90], [180, 180]])
    close(m.grating_lobes, np.full((3, 2), 2))
    assert ga.beam_metrics(array, backend=backend).peak_theta_deg == pytest.approx(90)


def test_a_line_has_the_same_beam_along_any_axis_and_anywhere(backend):
    upright, weights = ga.linear_array(9, 0.4), chebwin(9, 25) * steered(9, 0.4, 65)
    expected = ga.beam_metrics(upright, weights, backend=backend)
    tilted = upright.rotated([0, 20, 90], axis="y").translated([300, -20, 5])
    m = ga.beam_metrics(tilted, weights, backend=backend)
    close(m.peak_theta_deg, [65, 45, 25])
    close(m.peak_phi_deg, [0, 180, 0])
    for name in ("hpbw_deg", "fnbw_deg", "hpbw_cross_deg", "sll_db", "directivity"):
        close(getattr(m, name), [getattr(expected, name)] * 3)

    along_y = ga.linear_array(9, 0.4, axis="y")
    m = ga.beam_metrics(along_y, weights, near=ga.az_el(10, 0), backend=backend)
    close([m.peak_az_deg, m.peak_el_deg], [25, 0])
    close(*(ga.nulls(array, weights, backend=backend) for array in (along_y, upright)))


@settings(max_examples=8)
@given(
    equal=st.booleans(),
    seed=st.integers(0, 2**32),
    n=st.integers(2, 24),
    spacing=st.floats(0.1, 0.49),
)
def test_random_lines_agree_with_a_dense_search(backend, equal, seed, n, spacing):
    rng = np.random.default_rng(seed)
    z = spacing * (np.arange(n) if equal else rng.uniform(0, 2 * n, n))
    weights = random_weights(rng, n) * (1 if n > 2 else [1, 3])
    array, expected = ga.linear_array_at(z), dense_search(z, weights, samples=8001)
    if expected.sll > -1e-6:
        return  # two elements far apart: their lobes tie, and either is the peak
    m = ga.beam_metrics(array, weights, backend=backend)
    close([m.hpbw_deg, m.sll_db], [expected.hpbw, expected.sll])
    close([m.peak_theta_deg, m.fnbw_deg], [expected.peak, expected.fnbw], 1e-4)
    close(ga.lobes(array, weights, backend=backend).level_db, expected.levels)
    close(ga.nulls(array, weights, depth_db=0, backend=backend), expected.minima, 1e-4)


@pytest.mark.kernel
@every_form
def test_the_peak_of_random_weights_is_the_true_one(backend, form):
    z, weights = 0.4 * np.arange(20), random_weights(np.random.default_rng(1), 12, 20)
    expected = [dense_search(z, row, samples=2001) for row in weights]
    mean = np.einsum("bm,mn,bn->b", weights, np.sinc(2 * (z[:, None] - z)), weights.conj()).real
    m = ga.beam_metrics(ga.linear_array_at(z), weights, backend=backend)
    assert_allclose(m.directivity, [each.power for each in expected] / mean, rtol=1e-10)
    close(m.sll_db, [each.sll for each in expected])


ELEMENTS = {
    "short dipole": (lambda: ga.elements.short_dipole(), lambda u: np.sqrt(1 - u * u)),
    "long dipole": (
        lambda: ga.elements.dipole(1.5),
        lambda u: np.cos(1.5 * np.pi * u) / np.sqrt(1 - u * u + 1e-300) * (abs(u) < 1),
    ),
    "function": (lambda: lambda v: 1.2 + v[..., 2] ** 3, lambda u: 1.2 + u**3),
}


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize("name", ELEMENTS)
def test_an_element_multiplies_the_pattern(backend, form, name):
    make, field = ELEMENTS[name]
    z = 0.45 * np.arange(7)
    weights = np.vstack([steered(7, 0.45, [20, 75]), random_weights(np.random.default_rng(2), 7)])
    expected = [dense_search(z, row, field) for row in weights]
    options = {"element": make(), "backend": backend}
    m = ga.beam_metrics(ga.linear_array_at(z), weights, **options)
    close([m.hpbw_deg, m.sll_db], np.transpose([(e.hpbw, e.sll) for e in expected]))
    close([m.peak_theta_deg, m.fnbw_deg], np.transpose([(e.peak, e.fnbw) for e in expected]), 1e-5)
    close(ga.lobes(ga.linear_array_at(z), weights[0], **options).level_db, expected[0].levels)
    minima = ga.nulls(ga.linear_array_at(z), weights[1], depth_db=0, **options)
    close(minima, expected[1].minima, 1e-5)


def test_an_element_adds_its_own_nulls(backend):
    pair, weights = ga.linear_array(2, 0.25), [1, -1j]
    close(ga.nulls(pair, weights, backend=backend), [180])
    close(ga.nulls(pair, weights, element=lambda v: v[..., 2], backend=backend), [90, 180])
    close(ga.nulls(pair, weights, element=ga.elements.dipole(), backend=backend), [0, 180])
    across = {"element": ga.elements.short_dipole("y"), "backend": backend}
    close(ga.nulls(pair, weights, **across), [180])
    close(ga.nulls(pair, weights, cut_phi_deg=90, **across), [90, 180])


@pytest.mark.parametrize("q", [0.5, 8])
def test_a_beam_ends_where_its_element_goes_dark(backend, q):
    options = {"element": ga.elements.cosine(q), "backend": backend}
    m = ga.beam_metrics(ga.linear_array(1), **options)
    width = 2 * np.degrees(np.arccos(0.5 ** (0.5 / q)))
    close([m.peak_theta_deg, m.hpbw_deg, m.hpbw_cross_deg], [0, width, width])
    close([m.fnbw_deg, m.sll_db], [180, -np.inf])
    close(ga.nulls(ga.linear_array(4), **options), [0, 60, 90])


def test_an_element_s_own_rounding_makes_no_lobes(backend):
    def single(v):
        return 1.1 + np.sin(2 * v[..., 2].astype(np.float32))

    def cancelling(v):
        return np.exp(1j * np.pi * v[..., 2:] * np.arange(9)) @ binomial(9)

    z, weights = 0.3 * np.arange(4), np.array([1, 2j, 2, 1])
    expected = dense_search(z, weights, lambda u: 1.1 + np.sin(2 * u), samples=2001)
    found = ga.lobes(ga.linear_array_at(z), weights, element=single, backend=backend)
    close(found.level_db, expected.levels, 1e-4)
    for element in (cancelling, ga.elements.cosine(200)):
        assert ga.lobes(ga.linear_array(1), element=element, backend=backend).level_db.size == 1


def test_a_batch_of_tables_broadcasts(backend):
    theta, powers = np.arange(181.0), np.array([[1], [4]])
    element = ga.elements.tabulated(theta, None, np.sin(np.radians(theta)) ** powers)
    m = ga.beam_metrics(ga.linear_array(1), element=element, backend=backend)
    close(m.hpbw_deg, 2 * np.degrees(np.arccos(0.5 ** (0.5 / powers[:, 0]))), 1e-4)


def test_grating_lobes_belong_to_the_array_factor(backend):
    m = ga.beam_metrics(ga.linear_array(8, 1.0), element=ga.elements.dipole(), backend=backend)
    assert m.grating_lobes == 2
    assert m.sll_db < -10


@pytest.mark.parametrize("equal", [True, False])
@every_form
def test_zero_padding_changes_no_figure(backend, form, equal):
    sizes = [2, 5, 6, 17, 40]
    z = 0.6 * np.arange(40) + (0 if equal else 0.1 * np.sin(np.arange(40)))
    phases = np.exp(-2j * np.pi * z * 0.3)
    padded = np.array([np.pad(chebwin(n, 35), (0, 40 - n)) for n in sizes]) * phases
    m = ga.beam_metrics(ga.linear_array_at(z), padded, backend=backend).as_dict()
    for i, n in enumerate(sizes):
        alone = ga.beam_metrics(ga.linear_array_at(z[:n]), padded[i, :n], backend=backend)
        same_figures(alone, ga.BeamMetrics(**{name: column[i] for name, column in m.items()}))


def test_order_gaps_and_scale_of_the_weights_change_nothing(backend):
    rng = np.random.default_rng(3)
    weights = random_weights(rng, 2, 12) * (np.arange(12) % 4 != 1)
    weights[1, 8:] = 0
    expected = ga.beam_metrics(ga.linear_array(12), weights, backend=backend)
    for order in (rng.permutation(np.flatnonzero(weights[0])), np.arange(12)[::-1]):
        array = ga.linear_array_at(0.5 * order)
        same_figures(ga.beam_metrics(array, 1e-90 * weights[:, order], backend=backend), expected)


@pytest.mark.parametrize("z", [np.arange(6.0), np.array([0, 1.1, 1.9, 3.3, 4, 5.2])])
def test_a_batch_of_geometries_equals_its_rows_at_any_memory_limit(backend, z):
    array = ga.linear_array_at(z).scaled([[0.01], [0.45], [7.3]])
    weights = random_weights(np.random.default_rng(4), 2, 6)
    m = ga.beam_metrics(array, weights, backend=backend)
    assert m.sll_db.shape == (3, 2)
    same_figures(ga.beam_metrics(array, weights, memory_limit=300_000, backend=backend), m)
    for i in range(3):
        row = ga.BeamMetrics(**{name: x[2 * i : 2 * i + 2] for name, x in m.as_dict().items()})
        same_figures(ga.beam_metrics(array[i, 0], weights, backend=backend), row)


def test_taper_efficiency_counts_live_elements(backend):
    m = ga.beam_metrics(ga.linear_array(4), [[1, 2, 1, 0], [1, 1j, -1, 1]], backend=backend)
    close(m.taper_efficiency, [16 / 18, 1], 1e-12)
    close(m.directivity_dbi, 10 * np.log10(m.directivity), 1e-12)


def test_results_stay_where_the_arguments_are(backend):
    move = ga.to_device if backend == "cupy" else np.asarray
    array, weights = ga.linear_array(4), move(np.ones((2, 4)))
    m = ga.beam_metrics(array, weights)
    for result in (m.sll_db, ga.nulls(array, weights), ga.lobes(array, weights).level_db):
        assert type(result) is type(weights)
    assert type(m.as_dict()["sll_db"]) is np.ndarray
    assert "60.000" in str(m)


@pytest.mark.parametrize("form", ["compiled"], indirect=True)  # or it may load Numba part-way
def test_the_search_keeps_within_its_workspace(form):
    taper = binomial(200) / binomial(200).max()  # the worst case: every cell must be examined
    array, weights = ga.linear_array(200), taper * steered(200, 0.5, np.linspace(60, 120, 30))
    ga.beam_metrics(array, weights[:1])
    with traced() as memory:
        ga.beam_metrics(array, weights, memory_limit=2 << 20)
    assert memory.peak < 2 << 20


def test_progress_is_shown_only_when_asked_for(capsys):
    ga.beam_metrics(ga.linear_array(8))
    assert capsys.readouterr().err == ""
    ga.beam_metrics(ga.linear_array(8), np.ones((9, 8)), progress=True, memory_limit=20_000)
    shown = capsys.readouterr().err
    assert "100%" in shown and shown.count("%") > 3


def test_an_interrupt_abandons_the_remaining_blocks(monkeypatch):
    blocks = []

    def interrupt(self, amount):
        blocks.append(amount)
        if len(blocks) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(sampling.Progress, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ga.beam_metrics(ga.linear_array(8), np.ones((99, 8)), memory_limit=20_000)
    assert len(blocks) == 3


def test_metrics_are_frozen_and_print_as_a_table():
    one = ga.beam_metrics(ga.linear_array(10))
    assert ["hpbw_deg", "10.209"] in [row.split() for row in str(one).splitlines()]
    with pytest.raises(dataclasses.FrozenInstanceError):
        one.sll_db = 0
    many = ga.beam_metrics(ga.linear_array(10), np.ones((6, 5, 10)))
    rows = str(many).splitlines()
    assert len(rows) == 14 and rows[-1].split()[:2] == ["5,4", "90.000"]
    assert {column.shape for column in many.as_dict().values()} == {(30,)}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"weights": np.ones((4, 3))}, ValueError, "transpose"),
        ({"weights": [1, 1, NAN, 1]}, ValueError, r"weights\[2\] is nan"),
        ({"weights": [1, np.inf, 1, 1]}, ValueError, r"weights\[1\] is inf"),
        ({"near": [60, 0]}, TypeError, "near must be a Directions"),
        ({"near": ga.uv(1, 1)}, ValueError, "outside the unit circle"),
        ({"weights": np.ones((2, 4)), "near": ga.angles([1, 2, 3])}, ValueError, "broadcast"),
        ({"region": "back"}, ValueError, "region must be one of"),
        ({"cut_phi_deg": [0, 90]}, ValueError, "cut_phi_deg must be one number"),
        ({"within_deg": 5}, ValueError, "pass near"),
        ({"within_deg": 0, "near": ga.angles(90)}, ValueError, "within_deg must be above 0"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        ga.beam_metrics(ga.linear_array(4), **options)


def test_what_cannot_be_searched_is_refused():
    with pytest.raises(ValueError, match="must be a straight line"):
        ga.nulls(ga.rectangular_array(2, 2))
    with pytest.raises(MemoryError, match="iB"):
        ga.beam_metrics(ga.linear_array(4, 1e11))


@pytest.mark.parametrize("scale", [1e308, 1e-320])
def test_weights_at_the_ends_of_the_range_of_doubles(backend, scale):
    m = ga.beam_metrics(ga.linear_array(10), np.full(10, scale * 1j), backend=backend)
    close([m.directivity, m.taper_efficiency, m.hpbw_deg], [10, 1, 10.209176])


@pytest.mark.parametrize(
    ("offsets", "element"), [([0, 0], None), ([0, 0.5], lambda v: 0)], ids=["cancel", "element"]
)
def test_a_row_that_radiates_nothing_warns_once(backend, offsets, element):
    with pytest.warns(RuntimeWarning, match="NaN") as caught:
        m = ga.beam_metrics(ga.linear_array_at(offsets), [1, -1], element=element, backend=backend)
    assert np.isnan(m.directivity)
    assert [warning.filename for warning in caught] == [__file__]
