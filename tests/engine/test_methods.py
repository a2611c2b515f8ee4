"""Every method against a plain sum in long double, on the problems that it suits."""

import numpy as np
import pytest

import gpuarray as ga
from gpuarray._engine import METHODS
from gpuarray._engine.methods.stencil import DOUBLE, FINER_DOUBLE, FINER_SINGLE, SINGLE
from tests.support.reference import allowed_error, plain_sum

PRECISIONS = pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
STENCILS = dict.fromkeys(DOUBLE + SINGLE + FINER_DOUBLE + FINER_SINGLE)


def scatter(*shape, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, shape)


def noise(*shape, seed=1):
    return scatter(*shape, 2, seed=seed) @ [1, 1j]


def cube(*shape):
    return ga.Geometry(0.45 * np.indices(shape).reshape(3, -1).T)


CUT = ga.angles(np.linspace(-180, 180, 203), 20)
DOME = ga.angles(np.linspace(0, 180, 11)[:, None], np.linspace(0, 360, 14))
MAP = ga.uv_grid(np.linspace(-1.2, 1, 13), np.linspace(-0.3, 0.9, 17))
SECTOR = ga.angles(np.linspace(-30, 170, 9)[:, None], np.arange(-40, 41, 2.5))
ROUND = ga.az_el(np.linspace(0, 360, 82), np.linspace(-20, 90, 7)[:, None])
IRREGULAR = ga.Geometry(6 * scatter(512, 2))
ANY = ("direct", "matmul")
PROBLEMS = {
    "line": (ga.linear_array(37, 0.7), CUT, (*ANY, "folded", "fft", "gridded", "nufft")),
    "far line": (ga.linear_array(20, axis="x").translated([900, 5, -3]), CUT, (*ANY, "fft")),
    "far lines": (ga.linear_array(7, [0.4, 2]).translated([900, 5, -3]), DOME, ("folded",)),
    "spacing sweep": (ga.linear_array(12, [0.2, 0.5, 3.1]), CUT, (*ANY, "fft", "gridded")),
    "irregular lines": (ga.linear_array_at(6 * scatter(2, 150)), CUT, (*ANY, "gridded", "nufft")),
    "thinned tilted panel": (
        ga.triangular_array(9, 8).select(scatter(72) > 0).rotated(40, axis=[1, 2, 3]),
        DOME,
        (*ANY, "fft", "gridded"),
    ),
    "panel map": (ga.rectangular_array(6, 5, spacing_y=0.8), MAP, (*ANY, "fft", "separable")),
    "station band": (
        ga.Geometry(3 * scatter(21, 2)).scaled([1, 1.3]),
        MAP,
        ("direct", "separable", "gridded", "nufft"),
    ),
    "uneven map": (ga.Geometry(9 * scatter(600, 2)), ga.uv_grid(*scatter(2, 6)), ("separable",)),
    "cube": (cube(3, 4, 2), DOME, ("fft", "nufft")),
    "small domes": (ga.Geometry(scatter(2, 9, 3)), SECTOR, ("folded", "harmonic")),
    "dome band": (ga.Geometry(scatter(35, 3)).scaled(np.linspace(2, 9, 6)), CUT, ("stepped",)),
    "small panel": (ga.rectangular_array(5, 4), ROUND, ("harmonic",)),
    "cloud": (ga.Geometry(40 * scatter(700, 3)), ga.angles([10, 100], 33), ANY),
}
CASES = pytest.mark.parametrize(
    ("backend", "name", "method"),
    [
        (backend, name, method)
        for backend in ("numpy", "cupy")
        for name, (*_, some) in PROBLEMS.items()
        for method in some
    ],
    indirect=["backend"],
)


def make_plan(name, method, backend, dtype):
    geometry, directions, _ = PROBLEMS[name]
    plan = ga.Plan(geometry, directions, method=method, backend=backend, dtype=dtype)
    return plan, geometry.positions, np.nan_to_num(directions.vectors)


def test_every_method_has_a_case():
    assert {method for *_, some in PROBLEMS.values() for method in some} == set(METHODS)


@pytest.mark.kernel
@CASES
@PRECISIONS
def test_method_keeps_the_contract(backend, name, method, dtype):
    plan, positions, vectors = make_plan(name, method, backend, dtype)
    size = positions.shape[-2]
    # One live element at the edge is the worst case for a bound relative to Σ|w|.
    edge = np.eye(size)[[0, -1, np.linalg.norm(positions, axis=-1).argmax() % size]]
    batch = np.vstack([edge, noise(4, size)]).reshape(7, *[1] * (positions.ndim - 2), size)
    for weights in (batch, batch[1]):
        field = plan(weights)
        error = abs(field - plain_sum(positions, weights, vectors))
        assert field.dtype == dtype
        assert plan.method == method
        worst = error.max(axis=tuple(range(1 - vectors.ndim, 0)))
        assert np.all(worst <= allowed_error(positions, weights, dtype))


@pytest.mark.kernel
@CASES
def test_adjoint_is_the_conjugate_transpose(backend, name, method):
    dtype = np.complex64 if name in ("line", "panel map") else np.complex128
    plan, positions, vectors = make_plan(name, method, backend, dtype)
    batch = noise(4, *positions.shape[:-2], *vectors.shape[:-1])
    for field in (batch, batch[0]):
        flat = field.reshape(*field.shape[: 1 - vectors.ndim], -1)
        turns = np.longdouble(positions) @ vectors.reshape(-1, 3).T
        matrix = np.exp(-2j * np.pi * (turns - np.rint(turns)).astype(float))
        error = abs(plan.adjoint(field) - (matrix @ flat[..., None])[..., 0]).max(axis=-1)
        assert np.all(error <= allowed_error(positions, flat, dtype))


@pytest.mark.parametrize("method", ["fft", "gridded"])
def test_a_large_batch_of_a_line_ends_in_a_part_of_a_tile(method):
    plan, positions, vectors = make_plan("line", method, "numpy", np.complex128)
    weights, field = noise(43, len(positions)), noise(43, len(vectors))
    matrix = plain_sum(positions, np.eye(len(positions)), vectors)
    for result, given, expected in (
        (plan(weights), weights, weights @ matrix),
        (np.sqrt(plan.power(weights)), weights, abs(weights @ matrix)),
        (plan.adjoint(field), field, field @ matrix.conj().T),
    ):
        assert np.all(abs(result - expected).max(-1) <= allowed_error(positions, given, complex))


@pytest.mark.parametrize("method", ["direct", "matmul", "fft", "gridded"])
def test_no_method_steers_to_the_mirror_angle(backend, method):
    line = ga.linear_array(8)
    weights = np.exp(-1j * np.pi * np.arange(8) / 2)
    field = ga.array_factor(line, weights, ga.angles([60, 120]), method=method, backend=backend)
    np.testing.assert_allclose(abs(field), [8, 0], atol=8e-12)


@pytest.mark.parametrize("method", ["direct", "matmul", "fft"])
@PRECISIONS
def test_long_coherent_sums_do_not_drift(backend, method, dtype):
    line, weights = ga.linear_array(30_000, 0.3), np.full(30_000, 0.1)
    options = {"method": method, "backend": backend, "dtype": dtype}
    field = ga.array_factor(line, weights, ga.angles([90] * 40), **options)
    assert abs(field - 3000).max() <= 3000 * (2e-5 if dtype == np.complex64 else 1e-12)


@pytest.mark.parametrize("radius", [9.99, 1e4])
def test_single_precision_holds_to_its_largest_radius(backend, radius):
    positions = radius * ga.Directions(scatter(12, 3)).vectors
    directions = ga.Directions(scatter(2000, 3, seed=2))
    options = {"method": "direct", "dtype": np.complex64, "backend": backend}
    field = ga.array_factor(ga.Geometry(positions), np.eye(12), directions, **options)
    assert abs(field - plain_sum(positions, np.eye(12), directions.vectors)).max() <= 2e-5


@pytest.mark.parametrize("method", ["fft", "gridded", "nufft"])
def test_corner_elements_of_a_wide_aperture_keep_the_contract(method):
    panel = ga.rectangular_array(21, 19, 5.3)
    weights, directions = np.eye(panel.size)[[0, -1]], ga.Directions(scatter(3000, 3))
    field = ga.array_factor(panel, weights, directions, method=method)
    error = abs(field - plain_sum(panel.positions[[0, -1]], np.eye(2), directions.vectors))
    assert error.max() <= allowed_error(panel.positions, [1])


def test_earth_centred_positions_survive_single_precision(backend):
    metres = np.array([3826577.462, 461022.624, 5064892.526]) + 20 * scatter(30, 3)
    station = ga.Geometry.from_metres(metres, 1.4e9)
    weights, options = noise(30), {"dtype": np.complex64, "backend": backend}
    expected = plain_sum(station.positions, weights, CUT.vectors)
    for method in ANY:
        field = ga.array_factor(station, weights, CUT, method=method, **options)
        assert abs(field - expected).max() <= 2e-5 * abs(weights).sum()


@pytest.mark.parametrize("stencil", STENCILS, ids=lambda s: f"{s.width} taps at {s.oversampling}")
def test_stencil_is_as_accurate_as_it_says(stencil):
    s, half = np.linspace(-0.5, 0.5, 97)[:, None], stencil.width // 2
    parts = sum(row * s ** (2 * k) for k, row in enumerate(stencil.coefficients[::-1]))
    even, odd = parts[:, :half], s * parts[:, : half - 1 : -1]
    taps = np.hstack([even + odd, (even - odd)[:, ::-1]])
    band = np.linspace(-0.5, 0.5, 401) / stencil.oversampling
    samples = np.exp(2j * np.pi * np.outer(np.arange(2 * half) - half + 0.5, band))
    error = taps @ (samples / stencil.scale(band)) - np.exp(2j * np.pi * s * band)
    assert abs(error).max() <= stencil.error


@pytest.mark.parametrize(
    ("method", "geometry", "reason"),
    [
        ("fft", ga.circular_array(7, 2), "do not lie on a lattice"),
        ("fft", ga.linear_array_at(np.arange(9) / 2 + 1e-10 * scatter(9)), "lattice"),
        ("stepped", cube(2, 2, 2), "4 or more geometries"),
        ("stepped", cube(2, 2, 2).scaled([1, 2, 3, 4, 5 + 1e-11, 6]), "equal steps"),
        ("gridded", cube(2, 2, 2), "in a volume"),
        ("separable", ga.rectangular_array(2, 2), "does not split"),
    ],
)
def test_a_method_that_does_not_suit_is_refused(method, geometry, reason):
    with pytest.raises(ValueError, match=f"method='{method}'.*{reason}"):
        ga.Plan(geometry, DOME, method=method)


def test_separable_is_refused_for_a_single_row_of_a_grid():
    with pytest.raises(ValueError, match="not a grid of two or more rows and columns"):
        ga.Plan(ga.rectangular_array(4, 3), ga.uv_grid([0], [0, 0.1]), method="separable")


@pytest.mark.parametrize("method", ["direct", "matmul", "folded", "separable"])
@pytest.mark.parametrize("panel", [IRREGULAR, ga.rectangular_array(256, 2)])
def test_weights_too_small_to_change_a_float_s_sum_keep_the_bound(backend, method, panel):
    """Each is just under half of the last bit of the first, so a plain sum would lose them all."""
    weights, u = np.r_[1, np.full(511, 5.9e-8)], [-0.5, 0, 0.5]
    options = {"method": method, "dtype": np.complex64, "backend": backend}
    if method == "folded" and panel is IRREGULAR:
        panel, weights = panel.select(slice(256)), weights[:256]  # the most that has no pairs
    field = ga.array_factor(panel, weights, ga.uv_grid(u, u), **options)
    assert abs(field[1, 1] - weights.sum()) <= 2e-5 * weights.sum()


@pytest.mark.parametrize("method", ["direct", "matmul", "separable"])
def test_such_weights_keep_the_bound_in_a_batch_of_long_sums(backend, method):
    """So many rows fill a GPU without splitting each sum into short ones."""
    weights, u = np.tile(np.r_[1, np.full(4095, 5.9e-8)], (40, 1)), [-0.5, 0, 0.5]
    options = {"method": method, "dtype": np.complex64, "backend": backend}
    field = ga.array_factor(ga.Geometry(6 * scatter(4096, 2)), weights, ga.uv_grid(u, u), **options)
    assert abs(field[:, 1, 1] - weights[0].sum()).max() <= 2e-5 * weights[0].sum()
