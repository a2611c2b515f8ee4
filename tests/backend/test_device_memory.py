"""Jobs larger than the GPU: chunks, streaming to the host, retries and refusals."""

import gc
import tracemalloc
from functools import partial

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gpuarray as ga
from gpuarray._backend import memory, outlet, retry_smaller, select, threads
from gpuarray._benchmark import reference
from gpuarray._core import tuning
from gpuarray._kernels.fft import fft_in_place

KIB = 1 << 10
LINE, CUT = ga.linear_array(12), ga.angles(np.linspace(0, 180, 500))
WEIGHTS = reference.random_weights(256, 12)
MATRIX = reference.phasors(LINE.positions, CUT.vectors)
FIELD = WEIGHTS @ MATRIX  # 2000 KiB
METHODS = ["auto", "direct", "matmul", "fft"]


def assert_right(result, expected=FIELD):
    assert type(result) is np.ndarray
    np.testing.assert_allclose(result, expected, rtol=0, atol=1e-12 * abs(expected).max() * 12)


@pytest.mark.parametrize("method", METHODS)
def test_a_result_larger_than_the_device_streams_through_pinned_buffers(simulator, method):
    with simulator.device_memory(400 * KIB), simulator.record() as log:
        field = ga.array_factor(LINE, WEIGHTS, CUT, method=method, backend="cupy")
    assert_right(field)
    pinned = [t.size for t in log.transfers if t.direction == "to_host" and t.pinned]
    assert sum(pinned) == FIELD.nbytes
    assert log.failed_allocations == []


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.parametrize("limit", [None, 300 * KIB])
def test_a_pinned_out_is_written_directly(simulator, cupy, monkeypatch, dtype, limit):
    import cupyx

    out = cupyx.empty_pinned((40, 500), dtype)
    monkeypatch.setattr(cupy.cuda, "alloc_pinned_memory", None)  # no buffer can be made
    with simulator.record() as log:
        ga.array_factor(
            LINE, WEIGHTS[:40], CUT, out=out, dtype=dtype, backend="cupy", memory_limit=limit
        )
    assert sum(t.size for t in log.transfers if t.direction == "to_host") == out.nbytes
    np.testing.assert_allclose(out, FIELD[:40], rtol=0, atol=1e3 * np.finfo(dtype).eps)


@settings(suppress_health_check=list(HealthCheck))
@given(
    shape=st.lists(st.integers(0, 9), max_size=3),
    dtype=st.sampled_from(["f4", "f8", "c8", "c16"]),
    step=st.sampled_from([1, 2]),
    is_pinned=st.booleans(),
)
def test_a_block_reaches_any_view_of_the_host(cupy, monkeypatch, shape, dtype, step, is_pinned):
    import cupyx

    monkeypatch.setattr(memory, "HOST_BLOCK_BYTES", 160)
    values = np.arange(np.prod(shape), dtype=dtype).reshape(shape)
    result = (cupyx.zeros_pinned if is_pinned else np.zeros)((3, *shape, step), dtype)
    with select("cupy") as be, outlet(be, result) as send:
        for row in (0, 2):
            send(cupy.asarray(values + row), result[row, ..., 0])
    np.testing.assert_array_equal(result[..., 0], [values, 0 * values, values + 2])
    assert not result[..., 1:].any()


def test_a_large_block_pins_little_and_is_copied_by_several_threads(simulator, cupy, monkeypatch):
    values, result, shares = np.arange(1 << 20, dtype=float), np.empty(1 << 20), []
    spread = threads.spread

    def noting(work, count, step, workers):
        shares.append(min(workers, count / step))
        spread(work, count, step, workers)

    monkeypatch.setattr(threads, "spread", noting)
    monkeypatch.setattr(memory, "HOST_BLOCK_BYTES", values.nbytes // 2)
    with select("cupy", threads=3) as be, simulator.record() as log, outlet(be, result) as send:
        send(cupy.asarray(values), result)
    assert [t.size for t in log.transfers if t.direction == "to_host"] == [values.nbytes // 2] * 2
    assert shares == [3, 3]
    np.testing.assert_array_equal(result, values)


@pytest.mark.parametrize("most", [8, 200, 1000])
@pytest.mark.parametrize("is_scattered", [False, True])
def test_a_strided_or_scattered_result_pins_little(
    simulator, cupy, monkeypatch, most, is_scattered
):
    monkeypatch.setattr(memory, "HOST_BLOCK_BYTES", most)
    values, result = np.arange(3.0 * 5 * 20).reshape(3, 5, 20), np.zeros((5, 3, 20))
    place = result.swapaxes(0, 1)
    with select("cupy") as be, simulator.record() as log, outlet(be, result) as send:
        send(cupy.asarray(values), partial(place.__setitem__, [0, 1, 2]) if is_scattered else place)
    assert max(t.size for t in log.transfers if t.direction == "to_host") <= most
    np.testing.assert_array_equal(place, values)


@pytest.mark.parametrize("most", [16, 400, 2000])
def test_a_large_input_is_converted_and_sent_in_pieces(simulator, monkeypatch, most):
    monkeypatch.setattr(memory, "HOST_BLOCK_BYTES", most)
    values = np.arange(300, dtype=np.float32).reshape(20, 5, 3).T
    with select("cupy") as be, simulator.record() as log:
        uploaded = be.asarray(values, complex)
    assert max(transfer.size for transfer in log.transfers) <= most
    np.testing.assert_array_equal(uploaded.get(), values.astype(complex), strict=True)


def test_directions_larger_than_the_device_are_sent_in_parts(simulator):
    cut = ga.angles(np.linspace(0, 180, 20_000))
    with simulator.device_memory(200 * KIB):
        field = ga.array_factor(LINE, WEIGHTS[0], cut, backend="cupy")
    assert_right(field, WEIGHTS[0] @ reference.phasors(LINE.positions, cut.vectors))


def test_phasors_and_the_adjoint_stream_too(simulator):
    with simulator.device_memory(400 * KIB):
        tensor = ga.phasors(LINE, WEIGHTS[:16], CUT, backend="cupy")
        back = ga.Plan(LINE, CUT, backend="cupy").adjoint(FIELD)
    assert_right(tensor, WEIGHTS[:16, None] * MATRIX.T)
    assert_right(back, FIELD @ MATRIX.conj().T)


@pytest.mark.parametrize("method", METHODS)
def test_memory_limit_bounds_what_is_allocated(simulator, method):
    with simulator.device_memory(1 << 30), simulator.record() as log:
        field = ga.array_factor(
            LINE, WEIGHTS, CUT, method=method, backend="cupy", memory_limit=256 * KIB
        )
    assert_right(field)
    assert 0 < log.peak_bytes <= 256 * KIB


@pytest.mark.parametrize("batch", [(), (1, 1)], ids=str)
def test_memory_limit_bounds_the_adjoint_of_a_field_on_the_card(simulator, batch):
    plan = ga.Plan(LINE.scaled(np.ones(batch)), ga.to_device(CUT), memory_limit=256 * KIB)
    field = ga.to_device(FIELD[:100])
    with simulator.device_memory(1 << 30), simulator.record() as log:
        back = plan.adjoint(field)
    assert_right(back.get().reshape(100, -1), FIELD[:100] @ MATRIX.conj().T)
    assert back.nbytes < log.peak_bytes <= back.nbytes + 256 * KIB < field.nbytes


def test_the_adjoint_frees_each_piece_of_its_table():
    cloud = ga.Geometry(np.random.default_rng(0).uniform(0, 9, (600, 3)))
    plan = ga.Plan(cloud, ga.angles(np.linspace(0, 180, 5000)), method="matmul", backend="numpy")
    plan.adjoint(field := np.ones(5000, complex))
    tracemalloc.start()
    plan.adjoint(field)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.5 * tuning.SHARED_CACHE_BYTES


@pytest.mark.parametrize("view", [np.s_[:], np.s_[1:], np.s_[:, 1:, :-3], np.s_[::2, :, ::2]])
@pytest.mark.parametrize("axis", range(3))
def test_an_fft_in_place_takes_an_eighth_of_the_workspace_at_most(simulator, view, axis):
    sign, dtype = (+1, np.complex64) if axis == 1 else (-1, np.complex128)
    expected = reference.random_weights(5 * 24, 30).reshape(5, 24, 30).astype(dtype)
    x, part = ga.to_device(expected), expected[view]
    part[...] = (
        np.fft.ifft(part, axis=axis, norm="forward") if sign > 0 else np.fft.fft(part, axis=axis)
    )
    with (
        simulator.device_memory(1 << 30),
        select("cupy", memory_limit=64 * KIB) as be,
        simulator.record() as log,
    ):
        fft_in_place(be, x[view], axis, sign)
    np.testing.assert_allclose(x.get(), expected, rtol=0, atol=200 * np.finfo(dtype).eps)
    if axis == 2 and x[view].flags.c_contiguous:
        assert (log.peak_bytes, len(log.launches)) == (0, 1)
    assert log.peak_bytes <= 8 * KIB


@pytest.mark.parametrize("limit", [None, 3000 * KIB])
def test_the_default_workspace_is_a_quarter_of_what_is_free(simulator, cupy, limit):
    pool = cupy.get_default_memory_pool()
    with simulator.device_memory(8000 * KIB):
        pool.set_limit(limit and pool.used_bytes() + limit)
        try:
            kept = cupy.empty(1000 * KIB, np.uint8)
            cupy.empty(1500 * KIB, np.uint8)  # this goes back to the pool
            workspace = select("cupy").workspace
        finally:
            pool.set_limit(0)
    assert workspace == pytest.approx(((limit or 8000 * KIB) - kept.nbytes) / 4, rel=0.1)
    assert select("numpy").workspace == 256 << 20


def test_small_chunks_change_nothing(backend):
    field = ga.array_factor(LINE, WEIGHTS[:9], CUT, backend=backend, memory_limit=50 * KIB)
    assert_right(field, FIELD[:9])


def test_the_pools_free_blocks_count_as_free(cupy, simulator):
    with simulator.device_memory(2600 * KIB):
        cupy.empty(2500 * KIB, np.uint8)
        field = ga.array_factor(LINE, ga.to_device(WEIGHTS), CUT)
    assert_right(field.get())


@pytest.mark.parametrize("method", METHODS)
def test_memory_that_vanishes_leads_to_smaller_chunks(simulator, monkeypatch, method):
    monkeypatch.setattr(memory, "device_free", lambda: 1 << 30)  # as if just taken by another
    with simulator.device_memory(400 * KIB), simulator.record() as log:
        field = ga.array_factor(LINE, WEIGHTS, CUT, method=method, backend="cupy")
    assert log.failed_allocations
    assert_right(field)


def test_a_plan_survives_memory_that_vanishes(simulator):
    plan = ga.Plan(LINE, CUT, backend="cupy")
    with simulator.device_memory(400 * KIB), simulator.record() as log:
        field = plan(WEIGHTS[:60])
    assert log.failed_allocations
    assert_right(field, FIELD[:60])


@pytest.mark.parametrize(
    "words", ["cudaErrorMemoryAllocation", "CUFFT_ALLOC_FAILED", "CUFFT_INTERNAL_ERROR"]
)
def test_memory_that_the_pool_hoards_is_given_back_for_the_libraries(cupy, words):
    def needs_memory_outside_the_pool():
        if cupy.get_default_memory_pool().free_bytes() >= hoard:
            raise RuntimeError(words)
        return "done"

    hoard = cupy.empty(8 << 20, np.uint8).nbytes
    with select("cupy") as be:
        assert retry_smaller(be, needs_memory_outside_the_pool) == "done"


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_on_cupys_pool_makes_any_gpu_small(cupy, method):
    """Unlike the simulator's limit, this one exists on hardware, where copies really overlap."""
    pool = cupy.get_default_memory_pool()
    gc.collect()
    pool.free_all_blocks()
    pool.set_limit(pool.total_bytes() + 1500 * KIB)
    try:
        field = ga.array_factor(LINE, WEIGHTS, CUT, method=method, backend="cupy")
    finally:
        pool.set_limit(0)
    assert_right(field)


def test_a_full_device_gives_a_clear_error(simulator):
    with simulator.device_memory(0), pytest.raises(MemoryError, match=r"GPU 0.*backend='numpy'"):
        ga.array_factor(LINE, WEIGHTS, CUT, backend="cupy")


def test_a_device_result_that_cannot_fit_is_refused_before_allocating(simulator):
    weights = ga.to_device(WEIGHTS)
    with (
        simulator.device_memory(1500 * KIB),
        simulator.record() as log,
        pytest.raises(MemoryError, match=r"1\.953 MiB.*host arrays"),
    ):
        ga.array_factor(LINE, weights, CUT)
    assert log.failed_allocations == []
