"""Cutting a job into the blocks of a Dask array. Dask schedules them; each is an ordinary call."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _backend
from .._backend import Array, moved
from .._errors import bad_value
from . import checks, extras
from .batch import Shape, broadcast
from .blocks import lengths, slices
from .options import Options

Chunks = list[Shape]

_ELEMENTS, _PIECE = -1, -2  # Dask's labels for the axes that the result does not have


def blockwise(
    function: Callable[..., Array],
    weights: Any,
    fixed: Sequence[tuple[Any, Shape]],
    directions: Any,
    options: Options,
    *,
    dtype: DTypeLike | None = None,
    figures: Shape = (),
    block_bytes: float = math.inf,
    blocks: int = 1,
    gathered: bool = False,
) -> Any:
    """The lazy ``function(weights, *fixed, directions, options)``.

    The weights are checked. Each of `fixed` is a value that indexes like an array, with its batch.
    The result is ``(*batch, *directions.shape, *figures)``, or with `paired`, where the directions
    are a part of the batch, ``(*batch, *figures)``. It keeps the chunks of Dask weights, unless
    that makes fewer than `blocks` blocks, or any above `block_bytes` or Dask's own chunk size.
    One that will be `gathered` must fit this machine, which is checked before its graph is made.
    """
    da, dask = (extras.require(name, "dask", "a lazy result") for name in ("dask.array", "dask"))
    if options.progress:
        raise bad_value(
            "progress must be False with Dask weights, since nothing is computed yet; use Dask's "
            "own ProgressBar, or gpuarray.distributed"
        )
    checks.choice("backend", options.backend, (None, "numpy", "cupy", "auto"))
    options._replace(backend="numpy").select()  # for its check of the limits
    paired, dtype = options.paired, np.dtype(options.dtype if dtype is None else dtype)

    rows, size = weights.shape[:-1], weights.shape[-1]
    towards = () if directions is None else directions.shape
    batch = np.broadcast_shapes(rows, *(own for _, own in fixed))
    batch = broadcast(**{"the beams": batch, "directions": towards if paired else ()})
    shape = batch if paired else batch + towards
    if gathered:
        _backend.Backend().require(shape + figures, dtype)
    if 0 in shape:
        return da.empty(shape + figures, dtype=dtype, chunks=-1)

    limit = min(block_bytes, dask.utils.parse_bytes(dask.config.get("array.chunk-size")))
    most = limit / (dtype.itemsize * math.prod(figures))
    most_rows = limit / (16 * size)
    chunks = _chunks(shape, _given(weights, batch), most, most_rows, blocks)
    if options.threads is None and any(len(axis) > 1 for axis in chunks):
        options = options._replace(threads=1)  # Dask already runs a block on each core

    in_batch, every = range(len(batch)), range(len(shape))
    own = (*_along(rows, chunks[: len(batch)]), (size,))
    if _backend.is_lazy(weights):
        weights = weights.rechunk(own)
    else:
        weights = da.from_array(_backend.to_numpy(weights), chunks=own, name=False)
    arguments = [weights, (*in_batch[len(batch) - len(rows) :], _ELEMENTS)]
    # The values are moved to the host, so that each worker can pick its own backend.
    for cut, has, axes in (
        (partial(_origin), rows, in_batch),
        *((partial(_cut, moved(value, None), has), has, in_batch) for value, has in fixed),
        (partial(_cut, moved(directions, None), towards), towards, every),
    ):
        pieces = _pieces(cut, _along(has, chunks[: len(axes)]))
        named = (*axes[len(axes) - len(has) :], _PIECE)
        arguments += [da.from_array(pieces, chunks=1, name=False), named]

    added = dict(enumerate(figures, len(shape)))
    return da.blockwise(
        partial(_block, function, options),
        (*every, *added),
        *arguments,
        token="gpuarray",
        new_axes=added,
        adjust_chunks=dict(enumerate(chunks)),
        align_arrays=False,
        concatenate=True,
        meta=_backend.namespace(weights._meta).empty((0,) * len(shape + figures), dtype),
    )


def _block(
    function: Callable[..., Array], options: Options, weights: Array, *pieces: Array
) -> Array:
    origin, *values = (piece.item() for piece in pieces)
    weights = _backend.adopt(weights, "weights")
    if options.check_finite:  # here, so that the index is that of the whole and not of the block
        with _backend.beside(weights):
            good = _backend.namespace(weights).isfinite(weights)
            if not _backend.all_true(good):
                first = np.argwhere(~_backend.to_numpy(good))[0]
                index, value = (first + np.array([*origin, 0])).tolist(), weights[tuple(first)]
                raise bad_value(f"weights must be finite, but weights{index} is {value.item()}")
    return _backend.adopt(function(weights, *values, options._replace(check_finite=False)))


def check_weights(weights: Any, size: int) -> None:
    """Check Dask weights without computing them."""
    if any(map(math.isnan, weights.shape)):
        raise bad_value(
            f"weights has the unknown shape {weights.shape}; call weights.compute_chunk_sizes()"
        )
    stand_in = np.broadcast_to(np.zeros((), weights.dtype), weights.shape)
    checks.weights(stand_in, size, check_finite=False)


def _given(weights: Any, batch: Shape) -> Chunks:
    """The chunks that the weights have along each axis of the batch."""
    own = weights.chunks[:-1] if _backend.is_lazy(weights) else ()
    padded = [()] * (len(batch) - len(own)) + [tuple(filter(None, axis)) for axis in own]
    return [axis if sum(axis) == n else (n,) for axis, n in zip(padded, batch, strict=True)]


def _chunks(shape: Shape, given: Chunks, most: float, most_rows: float, blocks: int) -> Chunks:
    """Split leading axes until there are enough blocks, of `most` items and `most_rows` rows."""
    chunks = given + [(length,) for length in shape[len(given) :]]
    for axis, length in enumerate(shape):
        largest = [max(each) for each in chunks]
        shrink = min(most / math.prod(largest), math.prod(map(len, chunks)) / blocks)
        if axis < len(given):
            shrink = min(shrink, most_rows / math.prod(largest[: len(given)]))
        if shrink < 1:
            step = max(1, int(largest[axis] * shrink))
            step = math.ceil(length / math.ceil(length / step))  # no sliver at the end
            chunks[axis] = lengths(*slices(length, step))
    return chunks


def _along(shape: Shape, chunks: Chunks) -> Chunks:
    """The chunks of something whose shape broadcasts against them."""
    last = chunks[len(chunks) - len(shape) :]
    return [axis if length > 1 else (1,) for length, axis in zip(shape, last, strict=True)]


def _origin(index: tuple[slice, ...]) -> Any:
    return tuple(part.start for part in index)


def _cut(value: Any, shape: Shape, index: Any) -> Any:
    whole = index == tuple(slice(0, length) for length in shape)
    return value if value is None or whole else value[index]


def _pieces(cut: Callable[[tuple[slice, ...]], Any], chunks: Chunks) -> Array:
    """An array of objects, one for each block, so that a worker is sent only what it needs."""
    edges = [np.cumsum((0, *axis)).tolist() for axis in chunks]
    pieces = np.empty((*map(len, chunks), 1), object)
    for block in np.ndindex(pieces.shape[:-1]):
        index = tuple(slice(*edge[i : i + 2]) for edge, i in zip(edges, block, strict=True))
        pieces[(*block, 0)] = cut(index)
    return pieces
