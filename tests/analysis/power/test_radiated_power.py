"""The integral of |F|² over the sphere, by every method, against sums that share none of them."""

import functools

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import comb, gamma, j0, roots_jacobi, sici

import gpuarray as ga
from gpuarray import elements
from gpuarray._numerics.gauss import harmonics
from gpuarray.analysis.power import pair_sums, tables


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def cloud(seed, size, radius=1.0):
    return np.random.default_rng(seed).uniform(-radius, radius, (size, 3))


def pair_sum(positions, weights):
    distance = np.linalg.norm(positions[..., None, :] - positions[..., None, :, :], axis=-1)
    terms = weights[..., None, :] @ np.sinc(2 * distance) @ weights[..., None].conj()
    return 4 * np.pi * terms[..., 0, 0].real


legendre = functools.cache(np.polynomial.legendre.leggauss)


def gauss(edges, count):
    x, w = legendre(count)
    half = np.diff(edges, axis=0)[:, None] / 2
    return (np.asarray(edges)[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()


def unit(theta, phi):
    theta, phi = np.broadcast_arrays(theta, phi)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def grid(thetas=(0, np.pi), phis=(0, 2 * np.pi), count=100):
    (theta, down), (phi, across) = gauss(thetas, count), gauss(phis, count)
    return unit(theta[:, None], phi).reshape(-1, 3), np.outer(down * np.sin(theta), across).ravel()


def integral(positions, weights, vectors, shares):
    return abs(weights @ np.exp(2j * np.pi * positions @ vectors.T)) ** 2 @ shares


def cosine_integral(positions, weights, q, axis):
    """Gauss-Jacobi in cos γ, which has cos^2q γ in its weight, and J0 for the other angle."""
    x, w = roots_jacobi(200, 0, 2 * q)
    cos, d = (x + 1) / 2, positions[:, None] - positions
    along = d @ axis
    across = np.linalg.norm(d - along[..., None] * axis, axis=-1)
    rings = j0(2 * np.pi * across[..., None] * np.sqrt(1 - cos**2))
    matrix = (rings * np.exp(2j * np.pi * along[..., None] * cos)) @ w / 2 ** (2 * q + 1)
    return 2 * np.pi * np.sum(weights @ matrix * weights.conj(), axis=-1).real


@pytest.fixture
def power(backend):
    def radiated(positions, weights=None, element=None, **options):
        geometry = positions if isinstance(positions, ga.Geometry) else ga.Geometry(positions)
        options |= {"element": element, "polarization": "scalar", "backend": backend}
        return ga.radiated_power(geometry, weights, **options)

    return radiated


def test_harmonics_bound_the_bessel_spectrum():
    from scipy.special import jv

    x = np.geomspace(1e-6, 1e4, 200)
    for digits in (6, 13, 32):
        assert (abs(jv(harmonics(x, digits) + 1, x)) < 10.0**-digits).all()


# Isotropic elements

THINNED = ga.rectangular_array(13, 12, 0.4).positions[
    np.random.default_rng(0).permutation(156)[:120]
]
LATTICES = {
    "line": ga.linear_array(100, 0.3).positions,
    "half-wave line": ga.linear_array(100).positions,
    "plane": ga.rectangular_array(9, 11, 0.45, spacing_y=0.7).positions,
    "thinned and shuffled": THINNED,
    "skew volume": np.indices((4, 5, 6)).reshape(3, -1).T
    @ [[0.5, 0, 0], [0.25, 0.5, 0], [0, 0.125, 0.5]],
}


@pytest.mark.parametrize("name", LATTICES)
def test_a_lattice_needs_no_pair_sum(power, monkeypatch, name):
    monkeypatch.delattr(pair_sums, "by_matrix")
    positions = LATTICES[name]
    weights = noise(1, 3, len(positions))
    assert_allclose(power(positions, weights), pair_sum(positions, weights), rtol=1e-12)


@pytest.mark.parametrize("limit", [None, 20_000])
@pytest.mark.parametrize("positions", [cloud(2, 40), LATTICES["line"]], ids=["cloud", "line"])
def test_batches_broadcast_at_any_memory_limit(power, positions, limit):
    swept = positions * np.array([1, 1.3, 2])[:, None, None]
    for shape in ((), (3,), (2, 1), (2, 3)):
        weights = noise(3, *shape, len(positions))
        result = power(swept, weights, memory_limit=limit)
        assert_allclose(result, pair_sum(swept, weights), rtol=1e-12, strict=True)


@pytest.mark.kernel
@pytest.mark.parametrize(("dtype", "error"), [(np.complex128, 1e-13), (np.complex64, 5e-6)])
@pytest.mark.parametrize(("size", "sets"), [(5, 2), (300, 1)])
def test_the_pair_kernel_matches_the_matrix(backend, dtype, error, size, sets):
    from gpuarray import _backend
    from gpuarray._kernels.pairs import pair_sum as kernel

    positions = np.stack([cloud(4, size, 2), cloud(5, size, 3) + 1e4])
    positions[:, 1] = positions[:, 0]
    positions[:, 3] = positions[:, 2] + 1e-3
    weights = noise(6, sets, 2, size).astype(dtype)
    with _backend.select(backend) as be:
        result = be.deliver(kernel(be, be.asarray(positions.swapaxes(1, 2)), be.asarray(weights)))
    assert_allclose(4 * np.pi * result, pair_sum(positions[:, None], weights), rtol=error)


@pytest.mark.kernel
def test_a_large_irregular_array_in_both_precisions(power, monkeypatch):
    monkeypatch.delattr(pair_sums, "by_matrix")
    positions, weights = cloud(7, 1030, 5), noise(8, 1030)
    expected = pair_sum(positions, weights)
    assert power(positions, weights) == pytest.approx(expected, rel=1e-12)
    single = power(positions, weights, dtype=np.float32)
    assert single.dtype == np.float32
    assert single == pytest.approx(expected, rel=1e-5)


def differences(size, spacing):
    """Alternating binomial weights, and the integral of |AF|² = (2 sin(π d cos θ))^2(N-1)."""
    with mpmath.workdps(40):
        exact = mpmath.quad(lambda c: (2 * mpmath.sinpi(spacing * c)) ** (2 * size - 2), [0, 1])
    return comb(size - 1, np.arange(size)) * (-1.0) ** np.arange(size), 4 * np.pi * float(exact)


@pytest.mark.parametrize(("size", "spacing"), [(2, 2**-18), (5, 2**-6), (12, 2**-3)])
def test_superdirective_weights_are_integrated_and_their_neighbours_are_not_disturbed(
    power, size, spacing
):
    weights, expected = differences(size, spacing)
    line, rows = ga.linear_array(size, spacing, axis="x"), np.stack([np.ones(size), weights])
    assert_allclose(power(line, rows), [pair_sum(line.positions, rows[0]), expected], rtol=1e-9)


def test_cancellation_that_rounding_limits_gives_a_warning_and_the_best_there_is(power):
    weights, expected = differences(7, 2**-7)
    with pytest.warns(RuntimeWarning, match="superdirective"):
        result = power(ga.linear_array(7, 2**-7), weights)
    assert result == pytest.approx(expected, rel=2e-15 * 64 / np.sqrt(expected / (4 * np.pi)))


@given(st.integers(1, 12), st.integers(0, 2**32 - 1), st.floats(0.05, 3))
def test_moving_and_turning_an_array_with_its_elements_changes_nothing(backend, size, seed, radius):
    array, weights = ga.Geometry(cloud(seed, size, radius)), noise(seed, size)
    moved = array.rotated(seed % 360, axis=[1, 2, 3]).translated([100, -3, 7])
    for element in (None, elements.dipole(1.5, "x")):
        options = {"element": element, "backend": backend}
        expected = ga.radiated_power(array, weights, **options)
        assert ga.radiated_power(moved, 2j * weights, **options) == pytest.approx(
            4 * expected, 1e-10
        )


# Elements that all face one way

ARRAYS = {
    "cloud": cloud(9, 7),
    "line": ga.linear_array(70, 0.04, axis="y").positions,
    "plane": ga.rectangular_array(8, 9, 0.3).positions,
}
TILTED = np.array([2, 1, 2]) / 3


def test_one_element_has_its_textbook_power(power):
    cin = np.euler_gamma + np.log(2 * np.pi) - sici(2 * np.pi)[1]
    for element, directivity in [(elements.short_dipole(), 1.5), (elements.dipole(), 4 / cin)]:
        assert power([[1, 2, 3]], None, element) == pytest.approx(4 * np.pi / directivity, 1e-12)
    for q in (0, 1.3, 500):
        expected = 2 * np.pi / (2 * q + 1)
        assert power([[1, 2, 3]], None, elements.cosine(q)) == pytest.approx(expected, 1e-7)


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("element", [elements.short_dipole(TILTED), elements.dipole(2.7, "x")])
def test_dipoles(power, name, element):
    positions, (vectors, shares) = ARRAYS[name], grid()
    weights = noise(10, 2, len(positions))
    expected = integral(positions, weights, vectors, shares * element(vectors) ** 2)
    assert_allclose(power(positions, weights, element), expected, rtol=1e-11)


def test_dipoles_thousands_of_wavelengths_apart_barely_couple(power):
    far = power(cloud(11, 20, 1e6), None, elements.short_dipole())
    assert far == pytest.approx(20 * 8 * np.pi / 3, rel=1e-6)


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize(("q", "axis"), [(0, TILTED), (0.2, TILTED), (0.75, np.eye(3)[2])])
def test_cosine_elements(power, name, q, axis):
    positions = ARRAYS[name]
    weights = noise(12, 2, len(positions))
    result = power(positions, weights, elements.cosine(q, boresight=axis))
    assert_allclose(result, cosine_integral(positions, weights, q, axis), rtol=1e-7)


@pytest.mark.parametrize("name", ["cloud", "plane"])
def test_many_beams_share_one_quadrature(power, name):
    positions = ARRAYS[name]
    weights = noise(13, 40, len(positions))
    result = power(positions, weights, elements.cosine(1.5, boresight=TILTED))
    assert_allclose(result, cosine_integral(positions, weights, 1.5, TILTED), rtol=1e-7)


@pytest.mark.parametrize("q", [0, 0.3, 1])
def test_the_oblique_kink_of_a_users_function_is_found(power, q):
    def patch(v):
        return np.where(v @ TILTED > 0, abs(v @ TILTED) ** q, 0) * np.exp(1j * v[..., 0])

    positions, weights = cloud(14, 4, 0.7), noise(15, 4)
    expected = cosine_integral(positions, weights, q, TILTED)
    assert power(positions, weights, patch) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(("q", "known"), [(0, True), (0.6, True), (0, False)])
def test_a_long_line_with_its_beam_on_the_kink(power, q, known):
    element = elements.cosine(q, boresight=TILTED)
    line = ga.linear_array(100)
    weights = np.exp(-2j * np.pi * line.positions[:, 2] * np.sqrt(5) / 3)  # grazes the horizon
    result = power(line, weights, element if known else element.__call__)
    assert result == pytest.approx(cosine_integral(line.positions, weights, q, TILTED), rel=1e-7)


def test_a_sector_with_sharp_edges(power):
    def sector(v):
        phi = np.arctan2(v[..., 1], v[..., 0])
        return (abs(phi - 0.3) < 1) & (v[..., 2] < np.cos(0.5)) & (v[..., 2] > np.cos(2))

    positions, weights = ARRAYS["cloud"], noise(16, 7)
    expected = integral(positions, weights, *grid((0.5, 2), (-0.7, 1.3)))
    assert power(positions, weights, sector) == pytest.approx(expected, rel=1e-7)


def three_gpp_rule(count=80):
    """The sphere in two smooth pieces, either side of where the pattern meets its floor."""
    theta, down = gauss((0, np.pi), 2 * count)
    edges = np.sqrt(2.5 * np.radians(65) ** 2 - (theta - np.pi / 2) ** 2)
    phi, across = zip(*(gauss((-e, e, 2 * np.pi - e), count) for e in edges), strict=True)
    vectors = unit(theta[:, None], np.array(phi)).reshape(-1, 3)
    shares = ((down * np.sin(theta))[:, None] * across).ravel()
    return vectors, shares * elements.three_gpp(boresight="x")(vectors) ** 2


@pytest.mark.filterwarnings("ignore:the elements face along")  # as they do in the plane
@pytest.mark.parametrize("name", ARRAYS)
def test_three_gpp_elements(power, name):
    positions = ARRAYS[name]
    weights = noise(17, len(positions))
    result = power(positions, weights, elements.three_gpp(boresight="x"))
    assert result == pytest.approx(integral(positions, weights, *three_gpp_rule()), rel=1e-8)


@pytest.mark.parametrize("part", [False, True])
@pytest.mark.parametrize(
    "positions", [cloud(18, 5), ga.linear_array(5).positions], ids=["cloud", "z"]
)
def test_a_batch_of_rough_tables_is_integrated_as_it_is_interpolated(power, positions, part):
    theta, phi = np.array([0, 20, 50, 70, 100, 140, 180]), np.arange(0, 361, 45)
    theta, phi = (theta[1:5], phi[:4] - 60) if part else (theta, phi)
    element = elements.tabulated(theta, phi, noise(19, 2, theta.size, phi.size), zero_outside=part)
    weights, (vectors, shares) = noise(20, 3, 1, 5), grid(np.radians(theta), np.radians(phi), 20)
    expected = integral(positions, weights[:, 0], vectors, (shares * abs(element(vectors)) ** 2).T)
    assert_allclose(power(positions, weights, element), expected, rtol=1e-6, strict=True)


def test_a_table_under_an_aperture_too_wide_for_an_even_grid(power, monkeypatch):
    theta, phi, positions = np.arange(0, 181, 30), np.arange(0, 361, 45), cloud(30, 4)
    element, weights = elements.tabulated(theta, phi, noise(31, 7, 9)), noise(32, 4)
    monkeypatch.setattr(tables, "_MOST_HARMONICS", 10)
    vectors, shares = grid(np.radians(theta), np.radians(phi), 20)
    expected = integral(positions, weights, vectors, shares * abs(element(vectors)) ** 2)
    assert power(positions, weights, element) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("axis", ["x", "z"])
def test_a_long_line_of_tabulated_elements(power, axis):
    theta, line = np.arange(0, 91, 2), ga.linear_array(40, 2.6, axis=axis)
    table = elements.tabulated(theta, None, np.cos(np.radians(theta)), zero_outside=True)
    weights, (x, w) = noise(21, 40), np.polynomial.legendre.leggauss(400)
    # The mean of cos²θ over a ring about the line, on the lit side.
    cos, shares = (x, w * (1 - x**2) / 4) if axis == "x" else ((x + 1) / 2, w * (x + 1) ** 2 / 8)
    expected = integral(
        line.positions.sum(axis=1)[:, None], weights, cos[:, None], 2 * np.pi * shares
    )
    assert power(line, weights, table) == pytest.approx(expected, rel=1e-6)


def test_superdirective_weights_with_an_element(power):
    weights, line = differences(5, 2**-6)[0], ga.linear_array(5, 2**-6)
    cos, shares = gauss((-1, 1), 20)
    expected = 2 * np.pi * ((2 * np.sin(np.pi * cos / 64)) ** 8 * (1 + cos**2) / 2) @ shares
    assert power(line, weights, elements.short_dipole("x")) == pytest.approx(expected, rel=1e-9)


def test_an_aperture_too_large_to_integrate_is_refused_at_once(power):
    with pytest.raises(MemoryError, match="directions"):
        power(cloud(22, 5, 1e5), None, elements.three_gpp())


def test_a_function_that_is_all_steps_gives_a_warning():
    def staircase(v):
        return 2 + np.floor(300 * v[..., 2]) % 2 * 0.05 * (abs(v[..., 2]) < 0.9)

    with pytest.warns(RuntimeWarning, match="too many steps"):
        ga.radiated_power(ga.linear_array(2), element=staircase)


# Elements that face different ways


def own_axes(normals):
    """Each element's x, y and z as columns: θ̂ and φ̂ at its normal, and the normal itself."""
    theta, phi = np.arccos(normals[:, 2]), np.arctan2(normals[:, 1], normals[:, 0])
    phi = np.where(normals[:, :2].any(axis=1), phi, 0)
    axes = unit(theta + np.pi / 2, phi), unit(np.pi / 2, phi + np.pi / 2), normals
    return np.stack(axes, axis=-1)


def turned_integral(array, weights, element, vectors, shares):
    patterns = element(vectors @ own_axes(array.normals))
    return (
        abs(weights @ (patterns * np.exp(2j * np.pi * array.positions @ vectors.T))) ** 2 @ shares
    )


def ring(count, radius, tilt=0.0):
    normals = unit(np.pi / 2 + tilt, 2 * np.pi * np.arange(count) / count)
    return ga.Geometry(radius * normals, normals=normals)


@pytest.mark.parametrize(
    ("element", "error"),
    [
        (elements.cosine(1), 1e-7),
        (lambda v: np.maximum(v[..., 2], 0) * (2 + v[..., 0]), 1e-7),
        (elements.dipole(axis="y"), 1e-9),
        (elements.dipole(axis="x"), 1e-9),
    ],
    ids=["cosine", "function", "tangential dipoles", "upright dipoles"],
)
def test_a_ring_of_elements_that_face_outwards(power, element, error):
    array, weights = ring(4, 0.4), noise(23, 2, 4)
    rule = grid(np.linspace(0, np.pi, 3), np.linspace(0, 2 * np.pi, 5), 80)
    expected = turned_integral(array, weights, element, *rule)
    assert_allclose(
        power(array.rotated(25, axis=[1, 1, 0]), weights, element), expected, rtol=error
    )


def test_elements_that_face_a_pole_are_rolled_as_at_zero_phi(power):
    def lopsided(v):
        return 3 + v[..., 0] + 0.5j * v[..., 1] + 0.3 * v[..., 2]

    array = ga.Geometry(cloud(30, 3, 0.3), normals=[[0, 0, 1], [0, 0, -1], [-1, 2, 2]])
    weights = noise(31, 3)
    expected = turned_integral(array, weights, lopsided, *grid(count=40))
    assert power(array, weights, lopsided) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("q", [0, 0.25, 1])
def test_cosine_elements_at_one_point_overlap_as_their_lunes_do(power, q):
    normals, weights = np.vstack([np.eye(3), [[0, 0, 1], [-1, 0, 0]]]), noise(24, 5)
    # Over a quarter of the sphere, the integral of (xy)^q is Γ((q+1)/2)² Γ(1/2) / (2 Γ(q+3/2)).
    crossed = gamma((q + 1) / 2) ** 2 * gamma(0.5) / (2 * gamma(q + 1.5))
    matrix = np.array([0, crossed, 2 * np.pi / (2 * q + 1)])[(normals @ normals.T).astype(int) + 1]
    result = power(ga.Geometry(np.zeros((5, 3)), normals=normals), weights, elements.cosine(q))
    assert result == pytest.approx((weights @ matrix @ weights.conj()).real, rel=1e-7)


@pytest.mark.parametrize(
    ("element", "scales"), [(elements.cosine(2), [1, 1.5]), (elements.three_gpp(), [1])]
)
def test_a_tilted_ring_over_a_sweep(power, element, scales):
    sweep, weights = ring(3, 0.4, tilt=0.3).scaled(scales), noise(25, 3)
    rule = grid(np.linspace(0, np.pi, 6), np.linspace(0, 2 * np.pi, 11), 90)
    expected = [turned_integral(array, weights, element, *rule) for array in sweep]
    assert_allclose(power(sweep, weights, element), expected, rtol=1e-6)


@pytest.mark.parametrize("element", [elements.short_dipole(), elements.dipole(1.4)])
def test_dipoles_that_point_all_ways(power, element):
    # The first three are laid along the edges of the reference's panels; the rest are faint,
    # and only keep any one grid from suiting the array.
    normals = np.vstack([unit(np.array([1, 1.02, 2.5]), np.array([0.5, 0.5, 2])), cloud(26, 17)])
    array, weights = ga.Geometry(cloud(27, 20, 0.4), normals=normals), noise(28, 20)
    weights[3:] = 1e-30
    thetas = np.sort([0, 1, 1.02, 2.5, np.pi - 1, np.pi - 1.02, np.pi - 2.5, np.pi])
    rule = grid(thetas, np.array([0.5, 2, 0.5 + np.pi, 2 + np.pi, 0.5 + 2 * np.pi]), 60)
    expected = turned_integral(array.select([0, 1, 2]), weights[:3], element, *rule)
    assert power(array, weights, element) == pytest.approx(expected, rel=1e-9)
    assert power(array.select([0, 1, 2]), weights[:3], element) == pytest.approx(expected, rel=1e-9)


def test_a_cylinder_whose_columns_differ_in_length(power):
    column, height = np.divmod(np.arange(4 * 7 - 3), 7)
    normals = unit(np.pi / 2, column * np.pi / 2)
    array = ga.Geometry(0.4 * normals + 0.3 * height[:, None] * [0, 0, 1], normals=normals)
    weights, element = noise(32, 2, array.size), elements.cosine(1)
    rule = grid(np.linspace(0, np.pi, 3), np.linspace(0, 2 * np.pi, 5), 60)
    expected = turned_integral(array, weights, element, *rule)
    assert_allclose(power(array, weights, element), expected, rtol=1e-7)


def test_three_gpp_sectors(power):
    array, weights, element = ring(3, 0.4), noise(29, 3), elements.three_gpp()
    rule = grid(np.linspace(0, np.pi, 6), np.linspace(0, 2 * np.pi, 11), 90)
    expected = turned_integral(array, weights, element, *rule)
    assert power(array, weights, element) == pytest.approx(expected, rel=1e-6)


def test_a_large_lattice_makes_its_couplings_in_slabs(power, monkeypatch):
    sizes, lags = [], pair_sums.lags
    monkeypatch.setattr(pair_sums, "lags", lambda *a: sizes.append(lags(*a).size // 3) or lags(*a))
    positions, weights = ga.rectangular_array(12, 9, 0.4).positions, noise(4, 108)
    result = power(positions, weights, memory_limit=50_000)
    assert_allclose(result, pair_sum(positions, weights), rtol=1e-12)
    assert len(sizes) > 1
    assert 512 * max(sizes) <= 50_000
