"""Running a function over its batch, in blocks that fit the workspace."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend.arrays import Array, device_of, namespace, to_device, to_numpy
from .._backend.caution import warning_once
from .._backend.core import Backend
from .._backend.stream import retry_smaller
from .batch import Shape
from .blocks import next_length

Box = tuple[slice, ...]

_ALL = slice(None)


def split(
    be: Backend,
    function: Callable[..., Any],
    batch: Shape,
    *values: Any,
    row_bytes: float,
    padding: float = math.nan,
    longest_first: bool = False,
    may_repeat: bool = False,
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
    values
        Each is a value that indexes like an array, and the shape of its own batch, which
        broadcasts to `batch`. An array ``(*own, N)`` may stand alone.
    row_bytes
        What `function` holds at its peak for each row. With 0, the batch is never cut.
    padding
        What ends the rows of a block whose last axis comes out shorter than another block's.
    longest_first
        Cut the longest axis first, for a job whose cost is in the edges of a block.
    may_repeat
        A small batch of one may be computed as two equal rows. CuPy drops an axis of length 1, and
        would compile other kernels for it than for any larger batch.
    """
    arguments = [x if isinstance(x, tuple) else (x, x.shape[:-1]) for x in values]
    rows = math.prod(batch)
    order = list(range(len(batch)))
    if longest_first:
        order.sort(key=lambda axis: -batch[axis])
    results: list[_Result] = []
    # An argument may be longer than the batch, as many directions paired with one design are.
    is_one_row = set(batch) == {1} and all(math.prod(shape) == 1 for _, shape in arguments)

    def run(done: int) -> tuple[int, Any]:
        """Compute one block. Returns its number of rows and, after the last, the results."""
        most = max(1, int(be.workspace // row_bytes)) if row_bytes else max(rows, 2)
        if not done and rows <= most:
            if may_repeat and is_one_row and be.is_launch_bound and most > 1:
                given = _first(function(*(_twice(*argument) for argument in arguments)), len(batch))
            else:
                given = function(*(value for value, _ in arguments))
            if isinstance(given, tuple):
                return rows, tuple(map(be.deliver, given))
            return rows, be.deliver(given)
        count, box = _next_box(batch, order, done, most)
        given = function(*(cut(value, shape, box) for value, shape in arguments))
        for i, block in enumerate(given if isinstance(given, tuple) else (given,)):
            if i == len(results):
                results.append(_Result(be, batch, block, padding))
            results[i].add(box, block)
        if done + count < rows:
            return count, None
        whole = tuple(result.finish() for result in results)
        return count, whole if isinstance(given, tuple) else whole[0]

    with warning_once():
        done = 0
        while True:
            count, result = retry_smaller(be, lambda: run(done))
            if (done := done + count) >= rows:
                return result


def _twice(value: Any, shape: Shape) -> Any:
    """An argument with its one row repeated along the batch's last axis. This needs no kernel."""
    if not shape:
        return value
    before = (_ALL,) * (len(shape) - 1)
    if (xp := namespace(value)) is not np:
        rows = xp.empty((*shape[:-1], 2, *value.shape[len(shape) :]), value.dtype)
        for row in (slice(1), slice(1, 2)):
            xp.copyto(rows[*before, row], value)
        return rows
    rows, device = to_numpy(value)[*before, [0, 0]], device_of(value)  # a Geometry, say
    return rows if device is None else to_device(rows, device=device)


def _first(given: Any, axes: int) -> Any:
    """The results for the first of those two rows."""
    if isinstance(given, tuple):
        return tuple(_first(each, axes) for each in given)
    first = given[*(slice(1),) * axes]
    if not first.flags.c_contiguous:  # a copy would need a kernel
        return first
    xp = namespace(first)
    xp.copyto(alone := xp.empty_like(first), first)  # a view would keep both rows
    return alone


def _next_box(batch: Shape, order: list[int], done: int, most: int) -> tuple[int, Box]:
    """The largest box of at most `most` rows that starts at row `done`, and its number of rows."""
    box, inner, count = [_ALL] * len(batch), math.prod(batch), 1
    for axis in order:
        inner //= batch[axis]
        start, done = divmod(done, inner)
        fits = not done and inner <= most
        step = next_length(batch[axis] - start, most // inner) if fits else 1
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


class _Result:
    """One result, put together where it is to be delivered.

    Blocks that are wider than the first wait until the end, so that it is widened only once.
    """

    def __init__(self, be: Backend, batch: Shape, first: Array, padding: float) -> None:
        self._be, self._axes, self._padding = be, len(batch), padding
        rows = (n if n > 1 else own for n, own in zip(batch, first.shape, strict=False))
        self._array = self._allocate((*rows, *first.shape[len(batch) :]), first.dtype)
        self._wider: list[tuple[Box, Array]] = []

    def add(self, box: Box, block: Array) -> None:
        if block.ndim > self._axes and block.shape[-1] > self._array.shape[-1]:
            self._wider.append((box, self._be.deliver(block)))
        else:
            self._store(box, block)

    def finish(self) -> Array:
        if self._wider:
            narrow, width = self._array, max(block.shape[-1] for _, block in self._wider)
            self._array = self._allocate((*narrow.shape[:-1], width), narrow.dtype)
            for box, block in (((_ALL,) * self._axes, narrow), *self._wider):
                self._store(box, block)
            self._wider.clear()
        return self._array

    def _allocate(self, shape: Shape, dtype: np.dtype[Any]) -> Array:
        self._be.require(shape, dtype)
        return (np if self._be.to_host else self._be.xp).empty(shape, dtype)

    def _store(self, box: Box, block: Array) -> None:
        place = self._array[box]
        if block.ndim > self._axes and (width := block.shape[-1]) < place.shape[-1]:
            place[..., width:] = self._padding
            place = place[..., :width]
        if (xp := namespace(place)) is not np:
            place[...] = xp.asarray(block)
        elif namespace(block) is not np and place.shape == block.shape and place.flags.c_contiguous:
            block.get(out=place)
        else:
            place[...] = to_numpy(block)
