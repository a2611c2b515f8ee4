"""The closed forms, against plain sums, SciPy and the exact analysis."""

import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import constants, optimize, special

import gpuarray as ga
from gpuarray import theory
from tests.support.reference import cases, chebwin

THETA = np.array([0, 17, 45, 60, 89.999, 90, 123.4, 180])
lines = given(n=st.integers(2, 24), d=st.floats(0.1, 1.6), beta=st.floats(-400, 400))


def summed(weights, theta, d=0.5, beta=0.0):
    """The plain sum for a centred line."""
    psi = 2 * np.pi * d * np.cos(np.radians(theta)) + np.radians(beta)
    offsets = np.arange(len(weights)) - (len(weights) - 1) / 2
    return np.exp(1j * np.multiply.outer(psi, offsets)) @ weights


def integrated_directivity(weights, theta, d, beta):
    cosines, areas = special.roots_legendre(300)
    mean = abs(summed(weights, np.degrees(np.arccos(cosines)), d, beta)) ** 2 @ areas / 2
    return abs(summed(weights, theta, d, beta)) ** 2 / mean


def in_view(psi, d, beta):
    """The angles, ascending, of those ψ that are in real space."""
    cosines = (np.asarray(psi) - np.radians(beta)) / (2 * np.pi * d)
    return np.sort(np.degrees(np.arccos(cosines[abs(cosines) <= 1 + 1e-14].clip(-1, 1))))


@lines
def test_array_factors_equal_their_sums(n, d, beta, backend):
    line = {"theta_deg": THETA, "spacing": d, "beta_deg": beta, "backend": backend}

    def check(field, weights, factor=1):
        assert_allclose(field, factor * summed(weights, THETA, d, beta), rtol=0, atol=2e-11)

    check(theory.two_element_factor(**line), [1, 1])
    check(theory.two_dipole_pattern(**line), [0.5, 0.5], np.sin(np.radians(THETA)))
    check(theory.uniform_factor(n, **line), np.ones(n))
    check(theory.uniform_factor(n, centred=False, **line), np.r_[np.zeros(n - 1), np.ones(n)])
    check(theory.binomial_factor(n, **line), special.comb(n - 1, np.arange(n)) / 2 ** (n - 1))
    dolph = chebwin(n, 20)
    check(theory.dolph_factor(n, -20, **line), 10 * dolph / dolph.sum())
    cosine_sum = theory.odd_cosine_sum if n % 2 else theory.even_cosine_sum
    check(cosine_sum(theory.cosine_coefficients(dolph, backend=backend), **line), dolph)


def test_uniform_factor_has_its_limits_at_grating_lobes(backend):
    field = theory.uniform_factor([[4], [5]], [0, 60, 90], 2, backend=backend)
    assert_allclose(field, [[4, -4, 4], [5, 5, 5]])


def test_short_dipole_field(backend):
    f, r, length, current = 3e8, 123.4, 0.02, 1.5
    omega = 2 * np.pi * f
    k = omega / constants.c
    expected = 1j * current * length * k**2 * np.sin(np.radians(THETA)) * np.exp(-1j * k * r)
    expected /= 4 * np.pi * omega * constants.epsilon_0 * r
    field = theory.short_dipole_field(THETA, r, length, f, current_a=current, backend=backend)
    assert_allclose(field, expected, rtol=1e-8, atol=1e-15)


@lines
def test_features_are_all_listed(n, d, beta, backend):
    options = {"spacing": d, "beta_deg": beta, "backend": backend}
    m = np.arange(-3 * n, 3 * n)

    def check(angles, psi):
        assert_allclose(
            np.cos(np.radians(angles)), np.cos(np.radians(in_view(psi, d, beta))), 0, 1e-10
        )

    check(theory.null_angles_deg(n, **options), 2 * np.pi * m[m % n != 0] / n)
    check(theory.maximum_angles_deg(**options), 2 * np.pi * m)
    check(theory.grating_lobe_angles_deg(**options), 2 * np.pi * m[m != 0])
    s = m[(m % n != 0) & (m % n != n - 1)]
    check(theory.side_lobe_angles_deg(n, form="approximate", **options), (2 * s + 1) * np.pi / n)
    offsets = np.arange(n) - (n - 1) / 2
    peaks = [
        optimize.brentq(
            lambda psi: offsets @ np.sin(offsets * psi), *(2 * np.pi / n * np.r_[k, k + 1])
        )
        for k in s
    ]
    check(theory.side_lobe_angles_deg(n, **options), peaks)


def test_lists_end_in_nan(backend):
    nan = np.nan
    nulls = theory.null_angles_deg([1, 2, 4], backend=backend)
    assert_allclose(nulls, [[nan] * 4, [0, 180, nan, nan], [0, 60, 120, 180]])
    assert theory.side_lobe_angles_deg([1, 2], backend=backend).shape == (2, 0)
    assert theory.grating_lobe_angles_deg(0.5, backend=backend).shape == (0,)
    assert np.isnan(theory.main_beam_deg(0.25, beta_deg=-108, backend=backend))
    half_power = theory.half_power_angles_deg(10, 0.25, beta_deg=-90, backend=backend)
    assert_allclose(half_power, [nan, 69.42 / 2], atol=0.003)


@cases("dolph")
def test_dolph_parameters_match_fifty_digit_values(inputs, expected, backend):
    design = inputs["n"], inputs["sidelobe_db"]
    assert theory.dolph_z0(*design, backend=backend) == pytest.approx(expected["z0"], rel=1e-14)
    widest = theory.dolph_max_spacing(*design, backend=backend)
    assert widest == pytest.approx(expected["d_max"], rel=1e-14)


def test_a_scanned_dolph_line_just_keeps_its_level_at_the_widest_spacing(backend):
    d = theory.dolph_max_spacing(10, 30, theta_deg=60, backend=backend)
    weights = chebwin(10, 30)
    assert abs(summed(weights, 180, d, -180 * d)) / weights.sum() == pytest.approx(10**-1.5)


@lines
def test_uniform_directivity_equals_the_integral(n, d, beta, backend):
    directivity = theory.uniform_directivity(n, THETA, d, beta_deg=beta, backend=backend)
    assert_allclose(directivity, integrated_directivity(np.ones(n), THETA, d, beta), atol=1e-9)


@pytest.mark.parametrize("n", [2, 3, 10, 33])
@pytest.mark.parametrize("sll_db", [15, 35])
def test_dolph_directivity_equals_the_integral(n, sll_db, backend):
    spacings = [0.2, 0.45, 0.5, 0.8]
    expected = [integrated_directivity(chebwin(n, sll_db), 90, d, 0) for d in spacings]
    directivity = theory.dolph_directivity(n, sll_db, spacings, backend=backend)
    assert_allclose(directivity, expected, rtol=1e-10)


def test_exact_forms_agree_with_the_analysis_of_the_arrays(backend):
    n, d = np.array([[2], [3], [10], [33]]), np.array([0.2, 0.25, 0.45])
    line, options = ga.linear_array(33, d), {"backend": backend}

    def check(weights, **forms):
        metrics = ga.beam_metrics(line, weights)
        for name, value in forms.items():
            assert_allclose(value, getattr(metrics, name), rtol=1e-8, err_msg=name)

    check(
        ga.tapers.uniform(n),
        hpbw_deg=theory.broadside_hpbw_deg(n, d, **options),
        fnbw_deg=theory.broadside_fnbw_deg(n, d, **options),
        directivity=theory.broadside_directivity(n, d, **options),
    )
    check(
        ga.progressive_phase(n, theory.end_fire_phase_deg(d, backward=True, **options)),
        hpbw_deg=theory.end_fire_hpbw_deg(n, d, **options),
        fnbw_deg=theory.end_fire_fnbw_deg(n, d, **options),
        directivity=theory.end_fire_directivity(n, d, **options),
    )
    check(
        ga.progressive_phase(n, theory.scan_phase_deg(35, d, **options)),
        hpbw_deg=theory.scanned_hpbw_deg(n, 35, d, **options),
    )
    check(ga.tapers.chebyshev(n, 35), directivity=theory.dolph_directivity(n, 35, d, **options))
    check(
        ga.tapers.chebyshev(n, 35) * ga.steer(line, ga.angles(55)),
        hpbw_deg=theory.dolph_hpbw_deg(n, 35, d, theta_deg=55, **options),
        fnbw_deg=theory.dolph_fnbw_deg(n, 35, d, theta_deg=55, **options),
    )
    n, d = n[1:], theory.hansen_woodyard_spacing(n[1:], **options)
    line = ga.linear_array(33, d)
    check(
        ga.progressive_phase(n, theory.hansen_woodyard_phase_deg(n, d, **options)),
        hpbw_deg=theory.hansen_woodyard_hpbw_deg(n, d, **options),
        fnbw_deg=theory.hansen_woodyard_fnbw_deg(n, d, **options),
        directivity=theory.hansen_woodyard_directivity(n, d, **options),
    )
    line = ga.linear_array(33)
    check(ga.tapers.uniform(n), sll_db=theory.first_side_lobe_db(n, **options))
    check(
        ga.tapers.binomial(n),
        hpbw_deg=theory.binomial_hpbw_deg(n, **options),
        directivity=theory.binomial_directivity(n, **options),
    )


@pytest.mark.parametrize("level", [1, 3.0103, 40])
def test_dolph_half_power_holds_for_side_lobes_above_it_too(level, backend):
    width, weights = theory.dolph_hpbw_deg(9, level, backend=backend), chebwin(9, level)
    field = summed(weights, 90 + width * np.linspace(0, 0.5, 50)).real / weights.sum()
    assert field[-1] ** 2 == pytest.approx(0.5, rel=1e-11)
    assert (np.diff(field) < 0).all()


def test_broadening_is_real_and_smooth_through_21_db(backend):
    level = np.array([10, 20, 21.28, 21.29, 40, 60])
    r = 10 ** (level / 20)
    expected = 1 + 0.636 * (2 / r * np.cosh(np.sqrt(np.arccosh(r) ** 2 - np.pi**2 + 0j))) ** 2
    assert_allclose(theory.dolph_broadening(level, backend=backend), expected.real, rtol=1e-13)


def test_chebyshev_polynomials(backend):
    degree, z = np.arange(12)[:, None], np.array([-3, -1, -0.4, 0, 0.7, 1, 1.0001, 2.5])
    values = theory.chebyshev_polynomial(degree, z, backend=backend)
    assert_allclose(values, special.eval_chebyt(degree, z), rtol=1e-13, atol=1e-14)
    assert_array_equal(
        theory.chebyshev_coefficients([0, 1, 2, 3, 4, 5, 7, 9], backend=backend),
        [
            [1, 0, 0, 0, 0, 0, 0, 0, 0, 0],
            [0, 1, 0, 0, 0, 0, 0, 0, 0, 0],
            [-1, 0, 2, 0, 0, 0, 0, 0, 0, 0],
            [0, -3, 0, 4, 0, 0, 0, 0, 0, 0],
            [1, 0, -8, 0, 8, 0, 0, 0, 0, 0],
            [0, 5, 0, -20, 0, 16, 0, 0, 0, 0],
            [0, -7, 0, 56, 0, -112, 0, 64, 0, 0],
            [0, 9, 0, -120, 0, 432, 0, -576, 0, 256],
        ],
    )
    assert np.isfinite(theory.chebyshev_coefficients(800, backend=backend)).all()


VALUES = {
    "n": [1, 2, 9],
    "degree": [0, 1, 5],
    "z": [-2, 0.5, 1],
    "spacing": [0.1, 0.5, 1.2],
    "theta_deg": [0, 50, 90],
    "beta_deg": [-90, 0, 30],
    "sll_db": [-2, 20, 60],
    "distance_m": [10, 20, 30],
    "length_m": [0.1, 0.2, 0.3],
    "frequency_hz": [1e6, 2e6, 3e6],
}
FORMULAS = {
    name: function
    for name, function in inspect.getmembers(theory, inspect.isfunction)
    if next(iter(inspect.signature(function).parameters)) in VALUES
}


@pytest.mark.parametrize("function", FORMULAS.values(), ids=FORMULAS)
def test_a_batch_equals_its_rows_in_every_form(function, backend):
    parameters = inspect.signature(function).parameters
    names = [name for name in parameters if name in VALUES]
    grid = dict(zip(names, np.ix_(*(VALUES[name] for name in names)), strict=True))
    forms = parameters["form"].annotation.__args__ if "form" in parameters else [None]
    for options in ({"form": form} if form else {} for form in forms):
        batch = function(**grid, **options, backend=backend)
        assert batch.shape[: len(names)] == (3,) * len(names)
        for start in range(3):
            index = tuple((start + np.arange(len(names))) % 3)
            one = function(
                **{k: VALUES[k][i] for k, i in zip(names, index, strict=True)}, **options
            )
            row = batch[index][: len(one)] if np.ndim(one) else batch[index]
            assert_allclose(row, one, rtol=1e-11, atol=1e-13)
        assert function(**{name: [] for name in names}, **options, backend=backend).shape[0] == 0


def test_arguments_on_the_gpu_give_results_on_the_gpu(cupy):
    result = theory.dolph_directivity(10, 26.0206, cupy.asarray([0.5]))
    assert isinstance(result, cupy.ndarray)
    assert_allclose(result.get(), [8.925], atol=5e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.broadside_fnbw_deg(10, form="crude"), "one of 'exact', 'approximate', not"),
        (lambda: theory.null_angles_deg(10, -0.5), "spacing must be positive"),
        (lambda: theory.dolph_z0(10, 0), "sll_db must be"),
        (lambda: theory.chebyshev_polynomial(-1, 0), "degree must be a whole number, at least 0"),
        (lambda: theory.chebyshev_coefficients(900), "degree must be at most 800"),
        (lambda: theory.cosine_coefficients([1, 2, 3]), "weights must be symmetric"),
        (lambda: theory.uniform_factor([2, 3], [1, 2, 3]), r"n \(2,\) and theta_deg \(3,\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
