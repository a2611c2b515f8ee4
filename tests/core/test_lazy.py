"""Dask weights give lazy results, which equal a plain sum and follow the broadcasting rule."""

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis.extra import numpy as shapes

import gpuarray as ga
from tests.support import reference

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

LINE, CUT = ga.linear_array(6), ga.angles(np.linspace(0, 180, 7))


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def random_weights(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def assert_blocks_are_as_promised(lazy):
    for index in np.ndindex(lazy.numblocks):
        block = lazy.blocks[index]
        assert (np.shape(value := block.compute()), value.dtype) == (block.shape, block.dtype)


def test_nothing_is_computed_until_it_is_asked_for(backend):
    calls, weights = [], random_weights(10, 6)
    lazy = da.from_array(weights, chunks=(4, 3))
    lazy = lazy.map_blocks(lambda block: calls.append(1) or block, meta=weights[:0, :0])
    field = ga.array_factor(LINE, lazy, CUT, backend=backend)
    assert isinstance(field, da.Array)
    assert (field.chunks, field.dtype, calls) == (((4, 4, 2), (7,)), complex, [])
    expected = reference.plain_sum(LINE.positions, weights, CUT.vectors)
    np.testing.assert_allclose(field[:4].compute(), expected[:4], atol=1e-12)
    assert len(calls) == 2
    np.testing.assert_allclose(field.compute(), expected, atol=1e-12)


@hypothesis.given(
    shapes.mutually_broadcastable_shapes(num_shapes=3, max_dims=3, max_side=3),
    st.integers(1, 3),
    st.booleans(),
    st.sampled_from([64, 400, 10**8]),
)
@hypothesis.settings(max_examples=40)
def test_any_batches_and_chunks_broadcast(drawn, chunk, paired, block_bytes):
    layouts, rows, towards = drawn.input_shapes
    rng, weights = np.random.default_rng(1), random_weights(*rows, 4)
    geometry = ga.Geometry(rng.normal(size=(*layouts, 4, 3)))
    directions = ga.Directions(rng.normal(size=(*towards, 3)))
    with dask.config.set({"array.chunk-size": block_bytes}):
        field = ga.array_factor(geometry, da.from_array(weights, chunk), directions, paired=paired)
    if paired:
        turns = (geometry.positions * directions.vectors[..., None, :]).sum(axis=-1)
        expected = (weights * np.exp(2j * np.pi * turns)).sum(axis=-1)
    else:
        expected = reference.plain_sum(geometry.positions, weights, directions.vectors)
    assert field.shape == expected.shape
    assert 16 * np.prod(field.chunksize) <= block_bytes
    np.testing.assert_allclose(field.compute(), expected, atol=1e-12)


def test_an_element_with_a_batch_is_cut_with_the_weights(backend):
    gains, weights = np.arange(1.0, 6.0)[:, None], random_weights(5, 6)
    element = ga.elements.tabulated([0, 60, 120, 180], None, gains * np.ones(4))
    options = {"element": element, "dtype": np.complex64, "backend": backend}
    field = ga.pattern(LINE, da.from_array(weights, 2), CUT, **options)
    assert field.dtype == np.complex64
    assert_blocks_are_as_promised(field)
    expected = gains * reference.plain_sum(LINE.positions, weights, CUT.vectors)
    np.testing.assert_allclose(field.compute(), expected, atol=1e-4)


def test_directivity_is_lazy_at_the_peak_and_towards_directions(backend):
    weights = np.random.default_rng(2).uniform(0.5, 1, (5, 6))
    lazy, peak = da.from_array(weights, 2), weights.sum(1) ** 2 / (weights**2).sum(1)
    field = reference.plain_sum(LINE.positions, weights, CUT.vectors)
    everywhere = abs(field) ** 2 / (weights**2).sum(1, keepdims=True)
    for expected, result in [
        (peak, ga.directivity(LINE, lazy, backend=backend)),
        (peak[0], ga.directivity(LINE, lazy[0], backend=backend)),
        (everywhere, ga.directivity(LINE, lazy, CUT, backend=backend)),
        (everywhere.diagonal(), ga.directivity(LINE, lazy, CUT[:5], paired=True, backend=backend)),
    ]:
        assert isinstance(result, da.Array)
        assert (result.shape, result.dtype) == (expected.shape, float)
        np.testing.assert_allclose(result.compute(), expected, atol=1e-9)


def test_blocks_on_a_gpu_stay_there(cupy):
    weights = random_weights(4, 6)
    field = ga.array_factor(LINE, da.from_array(cupy.asarray(weights), 2, name=False), CUT)
    assert isinstance(field._meta, cupy.ndarray)
    block = field.blocks[1].compute()
    assert isinstance(block, cupy.ndarray)
    expected = reference.plain_sum(LINE.positions, weights[2:], CUT.vectors)
    np.testing.assert_allclose(block.get(), expected, atol=1e-12)


def test_results_of_different_calls_are_not_confused():
    weights = da.ones((4, 6), chunks=2)
    fields = [ga.array_factor(LINE, weights, ga.angles(theta)) for theta in (90, 0)]
    np.testing.assert_allclose(dask.compute(*fields), [[6] * 4, [0] * 4], atol=1e-12)


def test_a_result_too_large_for_any_machine_has_small_blocks():
    field = ga.array_factor(LINE, da.ones((10**6, 6), chunks=-1), ga.sphere())
    assert field.nbytes > 10**12
    assert 16 * np.prod(field.chunksize) <= 128 << 20


def test_empty_batches_and_empty_chunks():
    assert ga.array_factor(LINE, da.ones((0, 6)), CUT).compute().shape == (0, 7)
    gapped = da.ones((3, 6), chunks=((2, 0, 1), 6))
    np.testing.assert_allclose(ga.array_factor(LINE, gapped, ga.angles(90)).compute(), [6] * 3)


@pytest.mark.parametrize(
    ("weights", "options", "error", "message"),
    [
        (da.ones((6, 3)), {}, ValueError, "transpose"),
        (da.ones((3, 6))[da.ones(3) > 0], {}, ValueError, "compute_chunk_sizes"),
        (da.ones(6), {"out": np.empty(7, complex)}, TypeError, "store"),
        (da.ones(6), {"progress": True}, ValueError, "ProgressBar"),
        (da.ones(6), {"backend": "cuda"}, ValueError, "backend"),
        (da.ones(6), {"threads": 0}, ValueError, "threads"),
        (da.ones((3, 6)), {"paired": True}, ValueError, "broadcast"),
    ],
)
def test_mistakes_are_found_before_anything_is_computed(weights, options, error, message):
    with pytest.raises(error, match=message):
        ga.array_factor(LINE, weights, CUT, **options)


def test_a_bad_weight_is_named_by_its_place_in_the_whole():
    weights = np.ones((9, 6))
    weights[7, 4] = np.nan
    with pytest.raises(ValueError, match=r"weights\[7, 4\] is nan"):
        ga.array_factor(LINE, da.from_array(weights, 3), CUT).compute()
    field = ga.array_factor(LINE, da.from_array(weights, 3), CUT, check_finite=False).compute()
    assert np.isnan(field).any(axis=1).tolist() == [row == 7 for row in range(9)]
