"""The one broadcasting rule, turned into the engine's groups and rows."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from .._backend import Array, Destination, any_true, namespace, to_numpy
from .blocks import chunks, lengths

Shape = tuple[int, ...]
Place = tuple[slice, slice]  # groups and rows


class Batch:
    """A batch, with the axes along which `fixed` varies as groups, and the others as rows.

    `fixed` is the batch of everything but the weights. When its axes come first, groups and rows
    are a reshape. Otherwise blocks of them are gathered and scattered, so nothing is ever copied
    whole.
    """

    def __init__(self, shape: Shape, fixed: Shape) -> None:
        self.shape = shape
        self.fixed_axes, fixed = len(fixed), self._padded(fixed)
        self._outer = [axis for axis, length in enumerate(fixed) if length > 1]
        self._inner = [axis for axis, length in enumerate(shape) if length > 1 and fixed[axis] == 1]
        self.groups = math.prod(shape[axis] for axis in self._outer)
        self.rows = math.prod(shape[axis] for axis in self._inner)
        self.is_ordered = not self._outer or not self._inner or self._outer[-1] < self._inner[0]

    def view(self, array: Array) -> Array | None:
        """``(*batch, K)`` as ``(groups or 1, rows, K)``, if a reshape does that."""
        batch = self._padded(array.shape[:-1])
        groups = math.prod(batch[axis] for axis in self._outer)
        in_order = groups == 1 or (groups == self.groups and self.is_ordered)
        if in_order and (array.flags.c_contiguous or array.ndim <= 2):
            return array.reshape(groups, self.rows, array.shape[-1])
        return None

    def take(self, array: Array, groups: slice, rows: slice, last: slice = slice(None)) -> Array:
        """A block ``(g or 1, b, k)`` of an array that broadcasts to ``(*batch, K)``."""
        if (view := self.view(array)) is not None:
            return view[groups if len(view) > 1 else slice(None), rows, last]
        if (view := self._swapped(array)) is not None:
            return view[groups, rows, last]
        array = array.reshape(*self._padded(array.shape[:-1]), -1)
        return array[..., last][self._index(array, groups, rows)]

    def destination(self, array: Array, groups: slice, rows: slice, last: slice) -> Destination:
        """Where a block ``(g, b, k)`` goes in an array ``(*batch, K)``, for `outlet`."""
        if (view := self.view(array)) is not None or (view := self._swapped(array)) is not None:
            return view[groups, rows, last]
        return partial(array[..., last].__setitem__, self._index(array, groups, rows))

    def restored(self, values: Array) -> Array:
        """``(groups, rows)`` in the batch's own shape."""
        axes = self._outer + self._inner
        values = values.reshape([self.shape[axis] for axis in axes])
        return values.transpose(np.argsort(axes).tolist()).reshape(self.shape)

    def _swapped(self, array: Array) -> Array | None:
        """A whole ``(*batch, K)`` as a view ``(groups, rows, K)``, if the rows come first."""
        if self.is_ordered or self._inner[-1] > self._outer[0] or not array.flags.c_contiguous:
            return None
        if self._padded(array.shape[:-1]) != self.shape:
            return None
        return array.reshape(self.rows, self.groups, array.shape[-1]).swapaxes(0, 1)

    def _index(self, array: Array, groups: slice, rows: slice) -> tuple[Array, ...]:
        xp = namespace(array)
        index = [xp.zeros((1, 1), np.int64)] * len(self.shape)
        for axes, chosen, shape in ((self._outer, groups, (-1, 1)), (self._inner, rows, (1, -1))):
            flat = xp.arange(chosen.start, chosen.stop).reshape(shape)
            for axis in reversed(axes):
                if array.shape[axis] > 1:
                    index[axis] = flat % self.shape[axis]
                flat = flat // self.shape[axis]
        return tuple(index)

    def _padded(self, shape: Shape) -> Shape:
        return (1,) * (len(self.shape) - len(shape)) + shape


class Reduction:
    """A batch as four axes: its groups and rows, one of them cut at the axis that is reduced."""

    def __init__(self, batch: Batch, axis: int) -> None:
        shape, is_outer = batch.shape, axis in batch._outer
        axes = batch._outer if is_outer else batch._inner
        before = math.prod(shape[each] for each in axes if each < axis)
        around = before, shape[axis], math.prod(shape[each] for each in axes if each > axis)
        self.shape = (*around, batch.rows) if is_outer else (batch.groups, *around)
        self._axis, self._first_of_rows = (1, 3) if is_outer else (2, 1)
        kept = (*shape[:axis], 1, *shape[axis + 1 :])
        fixed = tuple(length if each in batch._outer else 1 for each, length in enumerate(kept))
        self.result = Batch(kept, fixed)
        """It keeps the reduced axis, with a length of one."""

    def pieces(self, steps: Shape) -> Iterator[tuple[Place, list[tuple[Place, Shape]]]]:
        """Places in the result, each with the places in the batch that are folded into it.

        Each of those comes with its lengths before the reduced axis, and along it.
        """
        axis, shape = self._axis, self.shape
        kept = (*shape[:axis], 1, *shape[axis + 1 :])
        for piece in chunks(kept, steps):
            before = math.prod(lengths(*piece[:axis]))
            parts = [
                (
                    self._place((*piece[:axis], run, *piece[axis + 1 :]), shape),
                    (before, *lengths(run)),
                )
                for (run,) in chunks(shape[axis : axis + 1], steps[axis : axis + 1])
            ]
            yield self._place(piece, kept), parts

    def _place(self, piece: tuple[slice, ...], shape: Shape) -> Place:
        cut = self._first_of_rows
        return _flat(piece[:cut], shape[:cut]), _flat(piece[cut:], shape[cut:])


def _flat(piece: tuple[slice, ...], shape: Shape) -> slice:
    """A contiguous piece of an array, as a slice of the flattened array."""
    start = int(np.ravel_multi_index([each.start for each in piece], shape))
    return slice(start, start + math.prod(lengths(*piece)))


def by_group(array: Array, fixed: Shape, trailing: int) -> Array:
    """``(*batch, ...)`` with one row for each group, or a single row if they all share it."""
    tail = array.shape[array.ndim - trailing :]
    if array.size > math.prod(tail):
        array = namespace(array).broadcast_to(array, fixed + tail)
    return array.reshape(-1, *tail)


def broadcast(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that these batches broadcast to."""
    distinct = set(shapes.values()) - {()}
    if len(distinct) < 2:
        return distinct.pop() if distinct else ()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        listed = " and ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(
            f"the batch shapes of {listed} do not broadcast; "
            "for every combination, give one of them a new axis, as in x[:, None]"
        ) from None


def live_columns(weights: Array) -> Array | None:
    """Which elements have a weight other than zero in some row, on the host; None if all have."""
    batch = tuple(range(weights.ndim - 1))
    if not weights.size or to_numpy(weights[(-1,) * len(batch)]).all():  # the usual case, at once
        return None
    if namespace(weights) is np:
        live = weights.any(axis=batch)
    else:
        live = to_numpy(any_true(weights.reshape(-1, weights.shape[-1]) != 0, axis=0))
    return None if live.all() else live


def rows_of(shape: Shape, batch: Shape | None = None) -> Array:
    """For each design of the flattened `batch`, its row in a flattened argument of this shape."""
    rows = np.arange(math.prod(shape))
    return rows if batch in (None, shape) else np.broadcast_to(rows.reshape(shape), batch).ravel()
