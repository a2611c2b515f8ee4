"""Running a function over its batch, in blocks that fit the workspace."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array, namespace, to_numpy
from .caution import warning_once
from .core import Backend
from .stream import retry_smaller

Shape = tuple[int, ...]
Box = tuple[slice, ...]

_ALL = slice(None)


def split(
    be: Backend,
    function: Callable[..., Any],
    batch: Shape,
    *arguments: tuple[Any, Shape],
    row_bytes: float,
    padding: float = math.nan,
    longest_first: bool = False,
) -> Any:
    """Deliver ``function(*values)``, computed for as many rows of `batch` at a time as fit.

    A GPU that runs out of memory gets smaller blocks, and then a `MemoryError`. Blocks come in C
    order, so an error about the first bad design names the same one as in a single call. A check
    whose message gives an index, and a warning that counts rows, belong outside `function`. Any
    other `warn` inside it is given once.

    Parameters
    ----------
    function
        Gets a block of each value, where the value is, and uploads what it needs. It returns an
        array ``(*block, ...)``, on either side, or a tuple of them. An axis along which `batch`
        has length 1 is never cut, and may have any length in the result.
    arguments
        Each is a value that indexes like an array, and the shape of its own batch, which
        broadcasts to `batch`.
    row_bytes
        What `function` holds at its peak for each row. With 0, the batch is never cut.
    padding
        What ends the rows of a block whose last axis comes out shorter than another block's.
    longest_first
        Cut the longest axis first, for a job whose cost is in the edges of a block.
    """
    rows = math.prod(batch)
    order = list(range(len(batch)))
    if longest_first:
        order.sort(key=lambda axis: -batch[axis])
    results: list[Array] = []

    def run(done: int) -> tuple[int, Any]:
        """Compute one block. Returns its number of rows, and the results so far."""
        most = max(1, int(be.workspace // row_bytes)) if row_bytes else max(rows, 1)
        if not done and rows <= most:
            given = function(*(value for value, _ in arguments))
            if isinstance(given, tuple):
                return rows, tuple(map(be.deliver, given))
            return rows, be.deliver(given)
        count, box = _next_box(batch, order, done, most)
        given = function(*(cut(value, shape, box) for value, shape in arguments))
        for i, block in enumerate(given if isinstance(given, tuple) else (given,)):
            if i == len(results):
                results.append(_allocate(be, batch, block))
            results[i] = _store(results[i], len(batch), box, block, padding)
        return count, tuple(results) if isinstance(given, tuple) else results[0]

    with warning_once():
        done = 0
        while True:
            count, result = retry_smaller(be, lambda: run(done))
            if (done := done + count) >= rows:
                return result


def _next_box(batch: Shape, order: list[int], done: int, most: int) -> tuple[int, Box]:
    """The largest box of at most `most` rows that starts at row `done`, and its number of rows."""
    box, inner, count = [_ALL] * len(batch), math.prod(batch), 1
    for axis in order:
        inner //= batch[axis]
        start, done = divmod(done, inner)
        fits = not done and inner <= most
        step = min(most // inner, batch[axis] - start) if fits else 1
        if step < batch[axis]:
            box[axis] = slice(start, start + step)
        if fits:
            count = step * inner
            break
    return count, tuple(box)


def cut(value: Any, shape: Shape, box: Box) -> Any:
    """The part of a value that lies in a box of the batch. An axis that it lacks is left alone."""
    own = box[len(box) - len(shape) :]
    index = [part if length > 1 else _ALL for part, length in zip(own, shape, strict=True)]
    while index and index[-1] == _ALL:  # `shape` may end in 1s, for axes that the value lacks
        index.pop()
    return value[tuple(index)] if index else value


def _allocate(be: Backend, batch: Shape, block: Array) -> Array:
    """Room for the whole of a result, where it is to be delivered."""
    rows = (n if n > 1 else own for n, own in zip(batch, block.shape, strict=False))
    shape = (*rows, *block.shape[len(batch) :])
    be.require(shape, block.dtype)
    return (np if be.to_host else be.xp).empty(shape, block.dtype)


def _store(result: Array, axes: int, box: Box, block: Array, padding: float) -> Array:
    """Put a block in the result, which is returned, and widened if the block needs it."""
    xp = namespace(result)
    if result.ndim > axes and (width := block.shape[-1]) != result.shape[-1]:
        if width > result.shape[-1]:
            wider = xp.full((*result.shape[:-1], width), padding, result.dtype)
            wider[..., : result.shape[-1]] = result
            result = wider
        result[(*box, ..., slice(width, None))] = padding
        place = result[(*box, ..., slice(width))]
    else:
        place = result[box]
    if xp is not np:
        place[...] = xp.asarray(block)
    elif namespace(block) is not np and place.shape == block.shape and place.flags.c_contiguous:
        block.get(out=place)
    else:
        place[...] = to_numpy(block)
    return result
