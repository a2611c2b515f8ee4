"""A paired job as the engine takes it: for each group, a list of directions of its own."""

import math
from collections.abc import Callable

from .._backend import Array, namespace
from .._core import Shape, broadcast
from ..directions import Directions, listed_along

_BYTES_PER_LINK = (
    64  # to put links in another order: two copies of a direction, and one of a result
)


class Pairing:
    """The axes of a paired batch along which only the directions change become one last axis.

    So 57 panels with 3000 links each are 57 groups, and not 171,000. `reduced` is an axis that has
    to stay in the batch.

    Attributes
    ----------
    whole
        The job's batch.
    batch, directions
        That with a length of 1 along those axes, and directions ``(*batch, D)``.
    """

    def __init__(
        self, arrays: Shape, directions: Directions, workspace: float, reduced: int | None = None
    ) -> None:
        self.whole = whole = broadcast(arrays=arrays, directions=directions.shape)
        arrays = (1,) * (len(whole) - len(arrays)) + arrays
        long = [axis for axis, length in enumerate(whole) if length != 1]
        own = [axis for axis in long if arrays[axis] == 1 and axis != reduced]
        if _BYTES_PER_LINK * math.prod(whole) > workspace / 4:  # keep to those that need no copy
            own = [axis for axis in own if set(long[long.index(axis) :]) <= set(own)]
        self.batch = tuple(1 if axis in own else length for axis, length in enumerate(whole))
        self.directions = listed_along(directions, [axis - len(whole) for axis in own])
        self._result = tuple(1 if axis == reduced else length for axis, length in enumerate(whole))
        self._order = [axis for axis in range(len(whole)) if axis not in own] + own

    def fill(self, result: Array, compute: Callable[[Array], None]) -> None:
        """Have `compute` fill a C-contiguous array in the engine's order, for this `result`.

        Both may begin with an axis of components.
        """
        view = result.reshape(-1, *self._result)
        if view.transpose(0, *(1 + axis for axis in self._order)).flags.c_contiguous:
            compute(result)
        else:
            compute(ordered := namespace(result).empty_like(result))
            view[...] = self.restored(ordered)

    def restored(self, result: Array) -> Array:
        """A view of a result of the engine's, with its components and then the job's axes."""
        moved = result.reshape(-1, *(self._result[axis] for axis in self._order))
        return moved.transpose(0, *(1 + self._order.index(axis) for axis in range(moved.ndim - 1)))
