"""The one broadcasting rule, turned into the engine's groups and rows."""

import math
from functools import partial

import numpy as np

from .._backend import Array, Destination, namespace

Shape = tuple[int, ...]


class Batch:
    """A batch, with the axes along which `fixed` varies as groups, and the others as rows.

    `fixed` is the batch of everything but the weights. When its axes come first, groups and rows
    are a reshape. Otherwise blocks of them are gathered and scattered, so nothing is ever copied
    whole.
    """

    def __init__(self, shape: Shape, fixed: Shape) -> None:
        self.shape = shape
        fixed = self._padded(fixed)
        self._outer = [axis for axis, length in enumerate(fixed) if length > 1]
        self._inner = [axis for axis, length in enumerate(shape) if length > 1 and fixed[axis] == 1]
        self.groups = math.prod(shape[axis] for axis in self._outer)
        self.rows = math.prod(shape[axis] for axis in self._inner)
        self._ordered = not self._outer or not self._inner or self._outer[-1] < self._inner[0]

    def view(self, array: Array) -> Array | None:
        """``(*batch, K)`` as ``(groups or 1, rows, K)``, if a reshape does that."""
        batch = self._padded(array.shape[:-1])
        groups = math.prod(batch[axis] for axis in self._outer)
        in_order = groups == 1 or (groups == self.groups and self._ordered)
        if in_order and (array.flags.c_contiguous or array.ndim <= 2):
            return array.reshape(groups, self.rows, array.shape[-1])
        return None

    def take(self, array: Array, groups: slice, rows: slice, last: slice) -> Array:
        """A block ``(g or 1, b, k)`` of an array that broadcasts to ``(*batch, K)``."""
        if (view := self.view(array)) is not None:
            return view[groups if len(view) > 1 else slice(None), rows, last]
        array = array.reshape(*self._padded(array.shape[:-1]), -1)
        return array[..., last][self._index(array, groups, rows)]

    def destination(self, array: Array, groups: slice, rows: slice, last: slice) -> Destination:
        """Where a block ``(g, b, k)`` goes in an array ``(*batch, K)``, for `outlet`."""
        if (view := self.view(array)) is not None:
            return view[groups, rows, last]
        return partial(array[..., last].__setitem__, self._index(array, groups, rows))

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


def by_group(array: Array, fixed: Shape, trailing: int) -> Array:
    """``(*batch, ...)`` with one row for each group, or a single row if they all share it."""
    tail = array.shape[array.ndim - trailing :]
    if array.size > math.prod(tail):
        array = namespace(array).broadcast_to(array, fixed + tail)
    return array.reshape(-1, *tail)
