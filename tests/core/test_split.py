"""Running a function over its batch in blocks."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes

from gpuarray._backend import memory, retry_smaller, select, warn
from gpuarray._core.splitting import split


@given(
    mutually_broadcastable_shapes(num_shapes=2, max_dims=4, min_side=0, max_side=5),
    st.integers(1, 40),
    st.booleans(),
)
def test_blocks_cover_any_broadcast_once_and_keep_to_the_limit(backend, shapes, most, longest):
    (first, second), batch = shapes
    rng, seen = np.random.default_rng(1), []
    a, b = rng.random((*first, 3)), np.asarray(rng.random(second))

    def product(a, b):
        seen.append(math.prod(np.broadcast_shapes(a.shape[:-1], b.shape)))
        whole = be.asarray(a) * be.asarray(b)[..., None]
        return whole, whole[..., 0]

    with select(backend, memory_limit=100 * most) as be:
        whole, part = split(
            be, product, batch, (a, first), (b, second), row_bytes=100, longest_first=longest
        )
    np.testing.assert_array_equal(whole, a * b[..., None], strict=True)
    np.testing.assert_array_equal(part, a[..., 0] * b)
    assert sum(seen) == math.prod(batch)
    assert max(seen) <= most


@pytest.mark.parametrize("resident", [False, True])
def test_short_rows_are_padded_and_results_stay_beside_the_data(cupy, resident):
    lengths = np.array([1, 0, 3, 2, 4, 1])
    given = cupy.asarray(lengths) if resident else lengths

    def count_up(n):
        m = be.xp.arange(float(n.max()))
        return be.xp.where(m < be.asarray(n)[:, None], m, -1.0)

    with select("cupy", given, memory_limit=1) as be:
        table = split(be, count_up, (6,), (given, (6,)), row_bytes=8, padding=-1)
    assert isinstance(table, cupy.ndarray) == resident
    assert table.tolist() == [[*range(n), *[-1] * (4 - n)] for n in lengths]


def test_ever_wider_blocks_widen_the_result_once(monkeypatch):
    with select("numpy", memory_limit=1) as be:
        monkeypatch.setattr(be, "require", lambda shape, _: asked.append(shape))
        asked, lengths = [], np.arange(1, 6)
        table = split(be, lambda n: np.ones((1, *n)), (5,), (lengths, (5,)), row_bytes=8, padding=0)
    assert asked == [(5, 1), (5, 5)]
    np.testing.assert_array_equal(table, np.tri(5))


def test_an_inner_refusal_is_not_quoted_inside_the_outer(cupy):
    def full():
        raise cupy.cuda.memory.OutOfMemoryError(1024, 0)

    with select("cupy") as be, pytest.raises(MemoryError) as caught:
        retry_smaller(be, lambda: retry_smaller(be, full))
    assert str(caught.value).count("GPU 0") == 1


def test_each_warning_comes_once_at_its_worst_and_points_at_the_caller():
    def complain(x):
        warn(f"first {x[0]}")
        warn(f"worst {x[0]}", RuntimeWarning, size=x[0])
        return x

    with warnings.catch_warnings(record=True) as caught, select("numpy", memory_limit=1) as be:
        warnings.simplefilter("always")
        split(be, complain, (3,), (np.array([2, 7, 5]), (3,)), row_bytes=8)
    assert [(str(w.message), w.category, w.filename) for w in caught] == [
        ("first 2", UserWarning, __file__),
        ("worst 7", RuntimeWarning, __file__),
    ]


def test_a_full_card_gets_smaller_blocks_and_then_a_clear_error(simulator, monkeypatch):
    x = np.random.default_rng(1).random((7, 50, 100))

    def doubled():
        with select("cupy") as be:
            return split(be, lambda x: 2.0 * be.asarray(x), (7, 50), (x, (7, 50)), row_bytes=1600)

    doubled()
    monkeypatch.setattr(memory, "device_free", lambda: 1 << 30)  # as if just taken by another
    with simulator.device_memory(40_000), simulator.record() as log:
        np.testing.assert_array_equal(doubled(), 2 * x)
    assert log.failed_allocations
    with simulator.device_memory(0), pytest.raises(MemoryError, match=r"GPU 0.*backend='numpy'"):
        doubled()


def test_a_large_upload_pins_no_copy(simulator, monkeypatch):
    monkeypatch.setattr(memory, "HOST_BLOCK_BYTES", 1000)
    x = np.arange(200.0)
    with select("cupy") as be, simulator.record() as log:
        uploaded = be.asarray(x)
    assert [(t.size, t.pinned) for t in log.transfers] == [(1000, False), (600, False)]
    np.testing.assert_array_equal(uploaded.get(), x)
