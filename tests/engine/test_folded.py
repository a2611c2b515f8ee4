"""Sums over pairs of opposite elements, on any directions and as the two products of a u×v map."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuarray as ga
from benchmarks.timing import peak_bytes
from gpuarray._backend import select
from gpuarray._engine.methods.rectilinear import Rectilinear
from gpuarray._kernels.folded import fold_weights
from gpuarray._kernels.folded_terms import EVEN, REAL
from gpuarray.geometry._mirror import find_mirror
from tests.engine.test_methods import PRECISIONS, noise, scatter
from tests.support.kernel_jobs import only_form
from tests.support.reference import allowed_error, chebwin, plain_sum

pytestmark = pytest.mark.kernel

CUT = ga.angles(np.linspace(0, 180, 141))  # its directions are opposite in pairs, along z
U = np.linspace(-1, 1, 37)


def check(geometry, weights, directions, method, **options):
    """The field and the decibels both keep the bound."""
    positions, dtype = geometry.positions, options.get("dtype", np.complex128)
    expected = plain_sum(positions, weights, np.nan_to_num(directions.vectors))
    allowed = allowed_error(positions, weights, dtype)
    plan = ga.Plan(geometry, directions, method=method, **options)
    axes, size = tuple(range(-len(directions.shape), 0)), plan.power(weights, db=True)
    assert np.all(abs(plan(weights) - expected).max(axis=axes) <= allowed)
    assert np.all(abs(10 ** (size.astype(float) / 20) - abs(expected)).max(axis=axes) <= allowed)


def symmetric_weights(geometry, rows):
    """Even, steered, odd and general rows in turn, each with a phase of its own."""
    offsets = geometry.positions - geometry.positions.mean(axis=0)
    taper = np.exp(-(offsets**2).sum(axis=1) / 30)
    steered = taper * np.exp(2j * np.pi * offsets @ [0.2, -0.3, 0.4])
    kinds = [taper, steered, taper * offsets.sum(axis=1), noise(geometry.size)]
    return np.repeat(kinds, rows, axis=0) * np.exp(1j * np.arange(4 * rows))[:, None]


def symmetry_of(weights, backend, dtype=np.complex128):
    line = ga.linear_array(weights.shape[-1])
    plan = ga.Plan(line, CUT, method="folded", backend=backend, dtype=dtype)
    with select(backend) as be:
        terms = fold_weights(be, be.asarray(weights[None], dtype), plan._latest._last[1]._pairs)
        return ga.to_numpy(terms.symmetry)[0].tolist()


@PRECISIONS
@pytest.mark.parametrize("size", [1, 2, 9, 70])
def test_each_symmetry_is_found_whatever_the_phase_and_the_scale(backend, dtype, size):
    weights = symmetric_weights(ga.linear_array(size), 1)
    expected = {1: [REAL | EVEN] * 4}.get(size, [REAL | EVEN, REAL, REAL, 0])
    for scale in (1, 1e-30, 1e30) if dtype == np.complex64 else (1, 1e-290, 1e290):
        assert symmetry_of(scale * weights, backend, dtype) == expected


@PRECISIONS
def test_weights_that_are_nearly_symmetric_keep_the_bound(backend, dtype):
    """One weight is changed by a part of Σ|w| that runs from rounding to well past the bound."""
    line, taper = ga.linear_array(21), chebwin(21, 40)
    bound = 2e-5 if dtype == np.complex64 else 1e-12
    for change in (1, 1j):
        weights = np.repeat(taper[None] + 0j, 16 * 7, axis=0)
        weights[:, 0] += change * taper.sum() * bound * np.repeat(4.0 ** np.arange(-4, 3), 16)
        found = symmetry_of(weights, backend, dtype)
        assert found[0] == REAL | EVEN != found[-1]
        check(line, weights, CUT, "folded", backend=backend, dtype=dtype)


@PRECISIONS
@pytest.mark.parametrize(
    "geometry",
    [
        ga.linear_array(12).translated([3, 0, 1]),
        ga.circular_array(10, 1.5),
        ga.hexagonal_array(2).rotated(50, axis=[1, 2, 3]).select(scatter(19).argsort()),
        ga.triangular_array(3, 3),  # which has no centre
    ],
    ids=["moved line", "ring", "shuffled hexagon", "no pairs"],
)
def test_rows_of_every_symmetry_share_a_batch(backend, dtype, geometry):
    for directions in (CUT, ga.angles(np.linspace(-70, 70, 34), 30)):
        weights = symmetric_weights(geometry, 7)
        check(geometry, weights, directions, "folded", backend=backend, dtype=dtype)


def test_pairs_are_found_in_any_order_and_only_if_they_are_exact():
    positions = ga.rectangular_array(5, 3).translated([1, 2, 3]).positions[scatter(15).argsort()]
    mirror = find_mirror(positions[None], 1e-14)
    np.testing.assert_allclose(positions[mirror.plus] + positions[mirror.minus], [[2, 4, 6]] * 8)
    positions[3, 0] += 1e-12
    assert (find_mirror(positions[None], 1e-14).minus == -1).all()


@pytest.mark.parametrize("error_deg", [1e-13, 1e-11, 1e-9])
def test_directions_that_are_nearly_opposite_keep_the_bound(error_deg):
    theta = np.linspace(0, 180, 61)
    theta[25] += error_deg
    check(ga.linear_array(40), np.eye(40)[[0, -1]], ga.angles(theta), "folded")


@pytest.mark.parametrize("count", [1, 2, 31, 257, 2051, 4100])
@pytest.mark.parametrize("threads", [1, 3])
def test_a_sum_counts_each_direction_once(count, threads):
    """Long cuts take several blocks of the table, and the middle of an odd one has no opposite."""
    line = ga.linear_array(70).translated([0, 0, 0.3])
    cut, weights = ga.angles(np.linspace(0, 180, count)), symmetric_weights(line, 13)
    expected = (abs(plain_sum(line.positions, weights, cut.vectors)) ** 2).sum(axis=0)
    total = ga.power_pattern(line, weights, cut, reduce="sum", method="folded", threads=threads)
    np.testing.assert_allclose(total, expected, rtol=1e-11)
    check(line, weights, cut, "folded", threads=threads)


def test_a_row_of_zeros_or_with_nan_stays_to_itself(backend):
    weights = np.ones((7, 8))
    weights[2], weights[4, 1] = 0, np.nan
    options = {"method": "folded", "backend": backend, "check_finite": False}
    field = ga.array_factor(ga.linear_array(8), weights, CUT, **options)
    assert not field[2].any() and np.isnan(field[4]).all()
    np.testing.assert_allclose(field[[0, 1, 3, 5, 6], 70], 8)


def test_the_planner_sees_that_weights_are_symmetric():
    """At this size the choices are the same with AVX-512 and with AVX2."""
    line, cut = ga.linear_array(48), ga.angles(np.linspace(0, 170, 3000))
    plan = ga.Plan(line, cut, threads=2)
    plan(noise(600, 48))
    assert plan.method == "fft"
    plan(np.tile(chebwin(48, 30), (600, 1)))
    assert plan.method == "folded"


@settings(max_examples=25)
@given(
    shape=st.tuples(st.integers(1, 6), st.integers(1, 7)),
    kind=st.sampled_from(["full", "thinned", "staggered", "uneven"]),
    offset=st.sampled_from([0, 0.37, 500]),
    grid=st.sampled_from(["even", "uneven", "v by u"]),
    single=st.booleans(),
    spacings=st.sampled_from([1, [[0.8], [1.3]]]),
)
def test_a_map_of_rows_and_columns(backend, shape, kind, offset, grid, single, spacings):
    panel = (ga.triangular_array if kind == "staggered" else ga.rectangular_array)(*shape)
    if kind == "thinned" and panel.size > 2:
        panel = panel.select(scatter(panel.size).argsort()[: panel.size // 2 + 1])
    elif kind == "uneven":
        panel = ga.Geometry(np.expm1(panel.positions))
    weights = symmetric_weights(panel, 1)
    panel = panel.scaled(spacings).translated([offset, -2 * offset, 0])
    u, v = (U[::3], U / 2) if grid != "uneven" else (scatter(5), scatter(20))
    directions = ga.uv(u, v[:, None]) if grid == "v by u" else ga.uv_grid(u, v)
    dtype = np.complex64 if single else np.complex128
    with only_form(Rectilinear):
        check(panel, weights, directions, "separable", backend=backend, dtype=dtype)


@pytest.mark.parametrize("limit", [None, 300_000])
def test_a_map_takes_an_element_a_reduction_and_a_small_workspace(backend, limit):
    panel, grid, element = ga.rectangular_array(4, 5), ga.uv_grid(U, U), ga.elements.cosine(1)
    weights, vectors = noise(40, 20), grid.vectors
    power = abs(plain_sum(panel.positions, weights, np.nan_to_num(vectors)) * vectors[..., 2]) ** 2
    options = {"element": element, "method": "separable", "backend": backend, "memory_limit": limit}
    with only_form(Rectilinear):
        for reduce, expected in ((None, power), ("max", power.max(axis=0))):
            result = ga.power_pattern(panel, weights, grid, reduce=reduce, **options)
            np.testing.assert_allclose(result, expected, rtol=1e-9, atol=1e-12)


def test_a_lattice_on_a_map_is_two_products_and_its_adjoint_is_another_form():
    panel, grid = ga.rectangular_array(24, 20), ga.uv_grid(*[np.linspace(-1, 1, 101)] * 2)
    weights, field = noise(3, panel.size), noise(3, 101, 101)
    for method in ("auto", "separable"):
        plan = ga.Plan(panel, grid, method=method)
        forward = np.vdot(plan(weights), field)
        assert isinstance(plan._latest._last[1], Rectilinear)
        np.testing.assert_allclose(forward, np.vdot(weights, plan.adjoint(field)), rtol=1e-10)


@pytest.mark.parametrize("method", ["folded", "separable"])
def test_a_reused_plan_takes_the_launches_that_it_is_charged(simulator, cupy, method):
    panel, grid = ga.rectangular_array(32, 32), ga.uv_grid(*[np.linspace(-1, 1, 161)] * 2)
    with simulator.count(dry=True):
        plan = ga.Plan(panel, grid, method=method, backend="cupy", check_finite=False)
        weights = cupy.empty((256, panel.size), complex)
        with simulator.count(dry=True) as counted:
            plan(weights)
    assert counted.launches == plan._latest._last[1].launches(256) <= 5, counted
    assert counted.transfers == counted.waits == 0


def test_a_panel_that_is_nearly_in_rows_is_not_moved_onto_them_by_an_outer_method():
    """In the units of `gridded`'s own samples, these offsets would pass for rounding."""
    x = np.cumsum(5 + scatter(40))
    positions = np.stack(np.broadcast_arrays(x[:, None], x), axis=-1).reshape(-1, 2) - x.mean()
    panel = ga.Geometry(positions + 2.5e-12 * scatter(1600, 2))
    directions = ga.angles(np.arange(90.0), 4 * np.arange(90.0))
    check(panel, np.eye(1600)[::200], directions, "gridded")


def test_a_line_whose_table_would_pass_the_workspace_is_refused():
    with pytest.raises(ValueError, match="table of cosines and sines does not fit"):
        ga.Plan(
            ga.linear_array(8192), ga.angles(60), method="folded", memory_limit=1e6, backend="numpy"
        )


def test_testing_many_directions_for_opposites_keeps_to_the_workspace():
    line, cut = ga.linear_array(8), ga.angles(np.linspace(0, 180, 400_001))
    out = np.empty((2, cut.size), complex)
    job = partial(ga.array_factor, line, np.ones((2, 8)), cut, out=out, method="folded")
    job()
    assert peak_bytes(partial(job, memory_limit=1e6))[0] < 1e6
