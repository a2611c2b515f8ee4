"""Taylor, Bayliss, the superdirective designs and the planar ones, by their defining properties."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special
from scipy.signal import windows

import gpuarray as ga
from gpuarray import tapers
from tests.support.reference import chebwin

falls_short = pytest.mark.filterwarnings("ignore:.*reaches only")


def line_field(weights, turns):
    """The centred array factor at ψ = 2π `turns`."""
    offsets = np.arange(len(weights)) - (len(weights) - 1) / 2
    return np.exp(2j * np.pi * np.multiply.outer(turns, offsets)) @ weights


def lobes_db(field):
    """The height of each lobe below the highest, in order. A rising end counts."""
    size = np.pad(abs(field), 1)
    peaks = size[1:-1][(size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:])]
    return 20 * np.log10(peaks / peaks.max())


def line_lobes_db(weights):
    return lobes_db(np.fft.rfft(weights, 1 << 15))


@falls_short
@given(n=st.integers(2, 100), level=st.floats(15, 90), nbar=st.integers(1, 20))
def test_taylor_matches_scipy(n, level, nbar, backend):
    expected = windows.taylor(n, nbar, level, norm=False)
    weights = tapers.taylor(n, level, nbar, backend=backend)
    assert_allclose(weights, expected / abs(expected).max(), rtol=0, atol=1e-12)


def test_taylor_takes_either_sign(backend):
    weights = tapers.taylor(32, [-30, 30], backend=backend)
    assert_allclose(weights[:, 0], 0.245786, atol=5e-7)


@pytest.mark.parametrize("taper", [tapers.taylor, tapers.bayliss])
def test_nbar_broadcasts_with_counts_and_levels(taper, backend):
    n, level, nbar = np.array([48, 61]), np.array([[22], [28]]), np.array([[[5]], [[7]]])
    expected = [np.pad(taper(*each), (0, 61 - each[0])) for each in np.broadcast(n, level, nbar)]
    assert_allclose(taper(n, level, nbar, backend=backend).reshape(-1, 61), expected, atol=1e-14)


def test_taylor_says_when_no_nbar_would_do(backend):
    with pytest.warns(UserWarning, match=r"reaches only -60\.12 dB.*no nbar would do") as caught:
        tapers.taylor(51, 100, backend=backend)
    assert [warning.filename for warning in caught] == [__file__]
    assert all(line_lobes_db(windows.taylor(51, k, 100))[1:].max() > -99.5 for k in range(2, 52))


@falls_short
@pytest.mark.parametrize(("taper", "level"), [(tapers.taylor, 60), (tapers.bayliss, 40)])
def test_the_nbar_that_a_warning_names_is_the_least_that_does(taper, level, backend):
    with pytest.warns(UserWarning, match="the only design that falls short") as caught:
        weights = taper(128, [20, level], 4, backend=backend)[1]
    (message,) = (str(warning.message) for warning in caught)
    reached, nbar = re.search(r"only (\S+) dB.*nbar=(\d+) would do", message).groups()
    assert float(reached) == pytest.approx(line_lobes_db(weights)[1:].max(), abs=0.01)
    worse, better = (line_lobes_db(taper(128, level, int(nbar) - k))[1:].max() for k in (1, 0))
    assert better < 0.5 - level < worse


@pytest.mark.parametrize("n", [200, 201])
@pytest.mark.parametrize("level", [20, 30, 40])
def test_bayliss_is_odd_with_level_near_lobes(n, level, backend):
    weights = tapers.bayliss(n, level, 16, normalize="sum", backend=backend)
    assert_array_equal(weights, -weights[::-1])
    assert weights[n // 4] < 0
    assert abs(weights).sum() == pytest.approx(1)
    lobes = line_lobes_db(weights)
    assert_allclose(lobes[:5], [0] + [-level] * 4, atol=0.6)
    assert lobes[1:].max() < 0.25 - level


def test_bayliss_has_the_tabulated_zeros(backend):
    # Bayliss's A and first four zeros for 30 dB, as they are usually tabulated.
    a, zeros = 1.6413, [2.0708, 2.6275, 3.4314, 4.3276]
    expected = np.array([*zeros, np.hypot(a, 5)]) * 6.5 / np.hypot(a, 6)
    weights = tapers.bayliss(1000, 30, 6, backend=backend)
    for u in [*expected, 6.5, 7.5]:
        found = optimize.brentq(lambda u: line_field(weights, u / 1000).imag, u - 0.1, u + 0.1)
        assert found == pytest.approx(u, abs=3e-4)


@pytest.mark.parametrize(("n", "spacing"), [(3, 0.1), (7, 0.25), (21, 0.4)])
def test_riblet_fills_real_space_with_equal_lobes_and_beats_dolph(n, spacing, backend):
    turns = np.linspace(0, spacing, 4001)
    weights = tapers.riblet(n, -25, spacing, normalize="sum", backend=backend)
    field = line_field(weights, turns).real
    assert_allclose(lobes_db(field), [0] + [-25] * (n // 2), atol=1e-3)
    dolph = line_field(chebwin(n, 25), turns).real
    assert np.sum(field > 0.5**0.5) < np.sum(dolph > 0.5**0.5 * dolph[0])


def test_riblet_is_dolph_from_half_a_wavelength_up(backend):
    weights = tapers.riblet([[8], [9]], 30, [0.5, 0.7], backend=backend)
    assert_allclose(weights[0], [[*chebwin(8, 30), 0]] * 2, atol=1e-13)
    assert_allclose(weights[1], [chebwin(9, 30)] * 2, atol=1e-13)


@pytest.mark.parametrize(("n", "spacing"), [(4, 0.1), (9, 0.25), (12, 0.4)])
def test_end_fire_chebyshev_has_every_lobe_in_view_and_level(n, spacing, backend):
    turns = np.linspace(spacing, -spacing, 8001)
    weights = tapers.end_fire_chebyshev(n, -25, spacing, backend=backend)
    assert_allclose(lobes_db(line_field(weights, turns)), [0] + [-25] * (n - 1), atol=1e-3)
    assert abs(line_field(weights, turns)).argmax() == 0
    backward = tapers.end_fire_chebyshev(n, -25, spacing, backward=True, backend=backend)
    assert_allclose(backward, weights[::-1], atol=1e-14)


def test_end_fire_chebyshev_is_batched(backend):
    n, spacing = np.array([[1], [2], [7]]), np.array([0.1, 0.2])
    rows = [tapers.end_fire_chebyshev(k, 20, d) for k, d in np.broadcast(n, spacing)]
    weights = tapers.end_fire_chebyshev(n, 20, spacing, dtype=np.complex64, backend=backend)
    assert weights.dtype == np.complex64
    assert_allclose(weights.reshape(6, 7), [np.pad(w, (0, 7 - len(w))) for w in rows], atol=1e-7)


def test_too_wide_a_spacing_warns_and_names_the_widest(backend):
    with pytest.warns(UserWarning, match="at most 0.4365"):
        weights = tapers.end_fire_chebyshev(10, 26.0206, 0.48, backend=backend)
    steered = chebwin(10, 26.0206) * np.exp(-2j * np.pi * 0.48 * (np.arange(10) - 4.5))
    assert_allclose(weights, steered, atol=1e-13)
    with pytest.warns(UserWarning, match="at most 0.873"):
        tapers.riblet(10, 26.0206, 0.9, backend=backend)


@pytest.mark.parametrize("taper", [tapers.riblet, tapers.end_fire_chebyshev])
def test_superdirective_designs_warn_before_rounding_spoils_them(taper, backend):
    spacing = 0.1
    with pytest.warns(UserWarning, match="n=31 at spacing=0.1 needs weights good to"):
        weights = taper(31, 30, spacing, backend=backend)
    assert np.isfinite(weights).all()
    quiet = taper(15, 30, spacing, backend=backend)
    lobes = np.sort(lobes_db(line_field(quiet, np.linspace(-spacing, spacing, 2001))))
    assert lobes[lobes < -10].max() == pytest.approx(-30, abs=0.5)
    with pytest.raises(ValueError, match=r"n=1001 at spacing=0\.1 is so superdirective"):
        taper(1001, 30, spacing, backend=backend)


def test_separable_products_follow_the_grid(backend):
    x, y = tapers.chebyshev(3, [[20], [30]]), np.array([[1, 2j], [3, 4], [5, 6]])
    weights = tapers.separable(x, y, backend=backend)
    assert_allclose(weights.reshape(2, 3, 3, 2), np.einsum("ai,bj->abij", x[:, 0], y))
    single = np.ones(2, np.float32)
    assert tapers.separable(single, single, backend=backend).dtype == np.float32
    assert tapers.separable(single, [1, 2], backend=backend).dtype == np.float64


@pytest.mark.parametrize("n", [2, 10, 15])
def test_planar_chebyshev_has_its_polynomial_for_a_pattern(n, backend):
    weights = tapers.planar_chebyshev(n, -30, normalize="sum", backend=backend).reshape(n, n)
    assert_array_equal(weights, weights.T)
    assert_array_equal(weights, weights[::-1])
    u = np.random.default_rng(2).uniform(0, np.pi / 2, (2, 200))
    x, y = np.exp(2j * u[..., None] * (np.arange(n) - (n - 1) / 2))
    z = np.cosh(np.arccosh(10**1.5) / (n - 1)) * np.cos(u).prod(axis=0)
    expected = special.eval_chebyt(n - 1, z) / 10**1.5
    assert_allclose(np.einsum("di,ij,dj->d", x, weights, y), expected, atol=1e-13)


def test_planar_chebyshev_pads_each_side_and_normalises(backend):
    weights = tapers.planar_chebyshev([1, 4, 7], [[20], [35]], backend=backend).reshape(2, 3, 7, 7)
    assert_array_equal(weights[0, 0], np.pad([[1]], (0, 6)))
    expected = tapers.planar_chebyshev(4, 35).reshape(4, 4)
    assert_allclose(weights[1, 1], np.pad(expected, (0, 3)), atol=1e-14)
    assert abs(weights).max(axis=(2, 3)).tolist() == [[1] * 3] * 2
    assert tapers.planar_chebyshev(7, 35, normalize="edge", backend=backend)[:7].max() == 1
    power = tapers.planar_chebyshev(7, 35, normalize="power", backend=backend)
    assert power @ power == pytest.approx(1)


@falls_short
def test_circular_taylor_has_taylors_zeros(backend):
    # Elements at ± the nodes of a quadrature rule give the aperture's Hankel transform.
    nodes, areas = special.roots_sh_legendre(40)
    line = ga.linear_array_at(np.r_[nodes, -nodes], axis="x")
    taper = tapers.circular_taylor(line, 30, 5, radius=1, backend=backend)[:40]
    natural, a = special.jn_zeros(1, 7) / np.pi, np.arccosh(10**1.5) / np.pi
    moved = natural[4] * np.hypot(a, np.arange(1, 5) - 0.5) / np.hypot(a, 4.5)
    field = special.j0(np.pi * np.outer([0, *moved, *natural[4:]], nodes)) @ (taper * nodes * areas)
    assert_allclose(field[1:] / field[0], 0, atol=1e-13)


def test_circular_taylor_cuts_a_disc_that_meets_the_level(backend):
    grid = ga.rectangular_array(40, 40)
    weights = tapers.circular_taylor(grid, [25, 32], [4, 6], radius=10, backend=backend)
    assert_array_equal(weights[0] > 0, np.linalg.norm(grid.positions, axis=-1) <= 10)
    for row, level in zip(weights, [25, 32], strict=True):
        assert line_lobes_db(row.reshape(40, 40).sum(0))[1:].max() == pytest.approx(-level, abs=0.8)


def test_circular_taylor_depends_on_the_layout_alone(backend):
    grid = ga.rectangular_array(24, 24)
    disc = grid.select(np.linalg.norm(grid.positions, axis=-1) <= 6)
    moved = disc.rotated(40, axis=[1, 2, 0]).translated([5, -3, 2]).scaled([1, 2.5])
    with pytest.warns(UserWarning, match=r"only 0\.0 dB.*grating lobes"):
        weights = tapers.circular_taylor(moved, [[22], [25]], backend=backend)
    expected = tapers.circular_taylor(disc, [[22], [25]])
    assert_allclose(weights, np.broadcast_to(expected, (2, 2, disc.size)), atol=1e-12)


def test_circular_taylor_warns_when_the_array_misses_the_level(backend):
    grid = ga.rectangular_array(32, 32)
    with pytest.warns(UserWarning, match="needs about nbar=9"):
        tapers.circular_taylor(grid, 50, 3, radius=8, backend=backend)
    with pytest.warns(UserWarning, match="must fill the radius"):
        tapers.circular_taylor(grid, 30, backend=backend)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tapers.taylor(32, 30, 0), "nbar must be a positive whole number, not 0"),
        (lambda: tapers.bayliss([1, 8], 30), "at least 2 elements"),
        (lambda: tapers.bayliss(64, 120), "sll_db is -120, beyond Bayliss's fits"),
        (lambda: tapers.riblet([7, 8], 30, 0.25), "n is 8, but at spacing=0.25 .* odd"),
        (lambda: tapers.riblet(7, 30, 0), "spacing must be positive"),
        (lambda: tapers.separable(1, [1, 2]), r"x must have shape \(..., N\)"),
        (lambda: tapers.circular_taylor(ga.Geometry(np.r_[np.eye(3), -np.eye(3)]), 30), "a plane"),
        (lambda: tapers.circular_taylor(ga.rectangular_array(4, 4), 30, radius=0.1), "radius must"),
    ],
)
def test_impossible_designs_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
