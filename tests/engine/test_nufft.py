"""The non-uniform FFT where its error bound and its memory are tightest."""

import gc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuarray as ga
from benchmarks.workloads import disc, grid
from gpuarray._backend import select
from gpuarray._kernels.pruned_fft import FftAxis, pruned_fft
from tests.engine.test_methods import PRECISIONS, noise, scatter
from tests.support.memory import traced
from tests.support.reference import allowed_error, plain_sum


def box(size, half_widths, seed=0):
    """Elements at random, of which the first two are at opposite corners."""
    inside = scatter(size, len(half_widths), seed=seed)
    inside[:2] = [[1], [-1]]
    return np.pad(inside * half_widths, [(0, 0), (0, 3 - len(half_widths))])


def assert_keeps_the_bound(positions, weights, directions, dtype, **options):
    """Both ways. The adjoint is of one live direction, which is its own worst case."""
    plan = ga.Plan(ga.Geometry(positions), directions, method="nufft", dtype=dtype, **options)
    live = np.flatnonzero(abs(weights).reshape(-1, weights.shape[-1]).sum(axis=0))
    expected = plain_sum(positions[..., live, :], weights[..., live], directions.vectors)
    allowed = allowed_error(positions, weights, dtype)
    assert np.all(abs(plan(weights) - expected).max(axis=-1) <= allowed)
    expected = plain_sum(positions[..., None, :], [1], directions.vectors[0]).conj()
    back = plan.adjoint(np.eye(1, directions.size)[0])
    assert abs(back - expected).max() <= allowed_error(positions, [1], dtype)


@pytest.mark.parametrize(
    "half_widths",
    [(0.3,), (2e4,), (0.2, 0.2), (9, 9), (170, 40), (0.8, 0.8, 0.8), (5, 4, 3), (20, 20, 0.05)],
    ids=str,
)
@PRECISIONS
def test_a_corner_element_keeps_the_bound(half_widths, dtype):
    directions = ga.Directions(scatter(3000, 3, seed=3))
    assert_keeps_the_bound(box(40, half_widths), np.eye(2, 40), directions, dtype, backend="numpy")


@PRECISIONS
def test_a_narrow_view_of_a_vast_array_keeps_the_bound(backend, dtype):
    """Its window is far from the FFT's own middle, and its directions reach the corners."""
    directions = ga.uv(*([[0.5], [-0.3]] + 0.004 * scatter(2, 500)))
    assert_keeps_the_bound(box(40, (3000, 2000)), np.eye(2, 40), directions, dtype, backend=backend)


@pytest.mark.parametrize("half_widths", [(500,), (6000,), (120, 15)], ids=str)
@pytest.mark.parametrize("method", ["nufft", "gridded"])
def test_a_wide_tilted_array_keeps_the_bound(half_widths, method):
    """The rounding of its fitted axes must not move its ends."""
    directions = ga.Directions(scatter(300, 3))
    for seed in range(12):
        tilted = ga.Geometry(box(9, half_widths, seed)).rotated(
            7 * seed, axis=scatter(3, seed=seed)
        )
        field = ga.array_factor(tilted, np.eye(2, 9), directions, method=method, backend="numpy")
        error = abs(field - plain_sum(tilted.positions[:2], np.eye(2), directions.vectors))
        assert error.max() <= allowed_error(tilted.positions, [1])


@settings(max_examples=15)
@given(
    half_widths=st.lists(st.floats(0.05, 3), min_size=1, max_size=3),
    batch=st.sampled_from([(), (1,), (3,)]),
    rows=st.sampled_from([1, 2, 7, 8]),
    angle=st.floats(-180, 180),
    view=st.floats(0.01, 3),
    dtype=st.sampled_from([np.complex128, np.complex64]),
)
def test_any_batch_of_any_shape_keeps_the_bound(half_widths, batch, rows, angle, view, dtype):
    boxes = [box(30, half_widths, seed) * (1 - seed / 5) for seed in range(int(np.prod(batch)))]
    geometry = ga.Geometry(np.reshape(boxes, (*batch, 30, 3))).rotated(angle, axis=[1, 2, 3])
    directions = ga.Directions([0.3, 0.5, 0.8] + view * scatter(90, 3))
    weights = noise(rows, *batch, 30)
    positions = geometry.translated([4, -1, 2]).positions
    assert_keeps_the_bound(positions, weights, directions, dtype, backend="numpy")


@pytest.mark.parametrize("half_widths", [(500,), (60, 5), (40, 1, 1)], ids=str)
@pytest.mark.parametrize("threads", [2, 5])
def test_threads_that_share_a_grid_never_meet(half_widths, threads):
    """The elements crowd into the middle, so that several seams fall in the same row of bins."""
    positions = box(3000, np.ones(len(half_widths))) ** 3 * np.resize(half_widths, 3)
    directions, weights = ga.Directions(scatter(200, 3)), noise(3000)
    plan = ga.Plan(
        ga.Geometry(positions), directions, method="nufft", backend="numpy", threads=threads
    )
    error = abs(plan(weights) - plain_sum(positions, weights, directions.vectors)).max()
    assert error <= allowed_error(positions, weights)
    method = plan._latest._last[1]
    cells = np.floor(method._elements[0][0, 0] * method._taps_and_maps[1][0, 0, 0])
    assert method._seams
    for seam in method._seams:
        assert cells[seam.stop :].min() - cells[: seam.start].max() >= method._spreader.width


@pytest.mark.parametrize(("dtype", "size"), [(np.complex64, 20_000), (np.complex128, 200_000)])
def test_crowded_cells_do_not_drift(backend, dtype, size):
    """Equal terms round the same way every time, so their errors add up."""
    places = [-7.3, 0.41, 7.3]
    weights, cut = np.full(size + 2, 0.1), ga.angles(np.linspace(0, 180, 50))
    line = ga.linear_array_at(np.repeat(places, [1, size, 1]))
    field = ga.array_factor(line, weights, cut, method="nufft", dtype=dtype, backend=backend)
    expected = plain_sum(np.outer(places, [0, 0, 1]), [0.1, 0.1 * size, 0.1], cut.vectors)
    assert abs(field - expected).max() <= allowed_error(line.positions, weights, dtype)


@pytest.mark.parametrize(
    ("half_widths", "limit"), [((3000,), 6e6), ((40, 30), 8e6), ((6,) * 3, 20e6)]
)
def test_a_workspace_of_a_few_grids_is_enough(half_widths, limit):
    positions, directions = box(50, half_widths), ga.Directions(scatter(300, 3))
    options = {"backend": "numpy", "memory_limit": limit}
    assert_keeps_the_bound(positions, noise(8, 50), directions, np.complex128, **options)
    with traced() as memory:
        ga.array_factor(ga.Geometry(positions), noise(8, 50), directions, method="nufft", **options)
    assert memory.peak <= limit
    with pytest.raises(ValueError, match="does not fit in the workspace"):
        ga.Plan(ga.Geometry(positions), directions, method="nufft", memory_limit=limit / 8)


@pytest.mark.parametrize("half_widths", [(900,), (40, 40), (6, 6, 6)], ids=str)
@pytest.mark.parametrize("batch", [(), (5,)], ids=str)
def test_a_reused_plan_takes_few_launches(simulator, cupy, half_widths, batch):
    positions = box(20_000, half_widths) * np.linspace(1, 0.5, 5)[: sum(batch) or 1, None, None]
    geometry, directions = ga.Geometry(positions.reshape(*batch, 1, -1, 3)), ga.angles(*grid(180))
    with simulator.count(dry=True):
        plan = ga.Plan(geometry, directions, method="nufft", backend="cupy", check_finite=False)
    weights, field = (cupy.empty((*batch, 3, *n), complex) for n in ((20_000,), directions.shape))
    for call, values in ((plan, weights), (plan.power, weights), (plan.adjoint, field)):
        with simulator.count(dry=True) as counted:
            call(values)
        assert counted.launches <= 4 + 6 * len(half_widths), counted
        assert counted.transfers == counted.waits == 0, counted


@PRECISIONS
def test_auto_takes_it_for_a_large_irregular_array(dtype):
    geometry, directions = ga.Geometry(disc(10_000, 150)), ga.angles(*grid(90))
    assert ga.Plan(geometry, directions, dtype=dtype, backend="numpy").method == "nufft"


def test_a_job_s_arrays_go_without_the_garbage_collector():
    """Methods refuse it on the way, and their errors must not hold on to the caller's frames."""
    geometry, directions = ga.Geometry(disc(10_000, 20)), ga.angles(*grid(90))
    ga.array_factor(geometry, np.ones(10_000), directions, backend="numpy")  # it may compile
    gc.collect()
    gc.disable()
    try:
        field = ga.array_factor(geometry, np.ones(10_000), directions, backend="numpy")
        kept = [weakref.ref(each) for each in (geometry, field)]
        del geometry, field
        assert [each() for each in kept] == [None, None]
    finally:
        gc.enable()


@pytest.mark.parametrize("period", [2, 15, 16, 90, 200])
@pytest.mark.parametrize(("lanes", "spare"), [(1, 1 << 20), (4, 1 << 20), (1, 0)])
def test_the_pruned_fft_is_its_matrix(backend, period, lanes, spare):
    """The outputs of the second axis go round its period more than once."""
    ranges = (range(-3, 4), range(-5, 1)), (range(1, 3), range(-2, period + 3))
    scales = [1 + scatter(len(outputs)) / 2 + 0j for _, outputs in ranges]
    a, b = (
        scale[:, None] * np.exp(2j * np.pi * (np.outer(outputs, inputs) % period) / period)
        for (inputs, outputs), scale in zip(ranges, scales, strict=True)
    )
    given = noise(2, 1, 7, period + 5, lanes)
    with select(backend) as be:
        axes = [FftAxis(period, *r, be.asarray(s)) for r, s in zip(ranges, scales, strict=True)]
        for adjoint, (left, right) in enumerate([(a, b), (a.conj().T, b.conj().T)]):
            pruned_fft(be, result := be.asarray(given.copy()), axes, spare, bool(adjoint))
            inputs = given[:, :, : left.shape[1], : right.shape[1]]
            expected = np.einsum("ki,mj,gtijl->gtkml", left, right, inputs)
            outputs = ga.to_numpy(result)[:, :, : len(left), : len(right)]
            np.testing.assert_allclose(outputs, expected, rtol=0, atol=1e-14 * abs(expected).max())
