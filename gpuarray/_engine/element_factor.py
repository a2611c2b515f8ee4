"""What multiplies the array factor: the element's pattern, and NaN where there is no direction."""

import math

import numpy as np

from .._backend import Array, Backend
from .._core.batch import Shape, by_group
from .._core.blocks import chunks, fit, lengths, within
from .._kernels.elementwise import fill_where_both, multiply
from ..directions import Directions, hidden_of
from ..elements import Element
from ..geometry import Geometry
from ..geometry._geometry import frames_of, positions_of
from .problem import Block, Problem, part

_BYTES_A_VALUE = 1024  # the temporaries of the most involved element, an interpolated table
_MOST_AT_ONCE = 1 << 14  # on a CPU, so that those temporaries stay in the cache


class ElementFactor:
    """The element pattern of each group, and the points outside the unit circle.

    `fixed` is the batch that makes the groups. With `paired`, each group has its own direction.
    """

    def __init__(
        self,
        be: Backend,
        geometry: Geometry,
        directions: Directions,
        element: Element | None,
        fixed: Shape,
        paired: bool,
    ) -> None:
        self._be, self._paired = be, paired
        self._element = None if element is None or element._isotropic else element
        self._frames = None
        if self._element is not None and frames_of(geometry) is not None:
            frames = by_group(frames_of(geometry), fixed, 3)
            self._frames = be.asarray(frames[:, :1] if (frames == frames[:, :1]).all() else frames)
        self.per_element = self._frames is not None and self._frames.shape[1] > 1
        """Whether the elements face different ways, so that their pattern is part of the sum."""

        if self._element is not None:
            batch = self._element.batch_shape
            rows = by_group(np.arange(math.prod(batch)).reshape(batch), fixed, 0)
            self._element_rows = be.asarray(rows[:, None, None])
            self._patterns = max(len(rows), 1 if self._frames is None else len(self._frames))

        self._hidden = None
        if (hidden := hidden_of(directions)) is not None:
            # Only the array factor of an array in the x-y plane goes on beyond the circle.
            stops = by_group(positions_of(geometry)[..., 2].any(axis=-1), fixed, 0) | (
                element is not None
            )
            if stops.any():
                hidden = by_group(hidden, fixed, 0)[:, None] if paired else hidden.reshape(1, -1)
                self._hidden, self._stops = be.asarray(hidden), be.asarray(stops[:, None])
        self._multiplies = self._element is not None and not self.per_element
        self.is_unity = not self._multiplies and self._hidden is None
        self._table: Array | None = None

    def gains(self, groups: slice, elements: slice, points: Array) -> Array:
        """The field ``(g, n, d)`` of some elements towards ``points (g, 3, d)``."""
        assert self._element is not None
        vectors = points.swapaxes(1, 2)[:, None]
        if self._frames is not None:
            vectors = vectors @ part(self._frames, groups)[:, elements]
        return self._element._paired(part(self._element_rows, groups), vectors)

    def keep(self, problem: Problem, room: int) -> None:
        """Evaluate the element once and for all, if that fits in `room` bytes."""
        if self._multiplies:
            shape = (self._patterns, 1, problem.count)
            if math.prod(shape) * problem.dtype.itemsize <= room:
                table = self._be.xp.ones(shape, problem.dtype)
                whole = Block(slice(0, shape[0]), slice(0, shape[2]))
                self._multiply(problem, whole, table, conjugate=False)
                self._table = table

    def apply(self, problem: Problem, block: Block, field: Array, *, adjoint: bool) -> None:
        """Turn a block ``(g, b, d)`` of array factors into patterns, in place, or the adjoint."""
        if self._multiplies:
            self._multiply(problem, block, field, conjugate=adjoint)
        self.hide(*block, field, 0 if adjoint else np.nan)

    @property
    def varies(self) -> bool:
        """Whether `apply` differs from group to group."""
        if self._multiplies and (self._patterns > 1 or self._paired):
            return True
        return self._hidden is not None and max(len(self._hidden), len(self._stops)) > 1

    def magnitudes(self, problem: Problem, block: Block) -> Array:
        """``(g, d)``: the size of what `apply` multiplies by."""
        groups, directions = lengths(*block)
        field = self._be.xp.ones((groups, 1, directions), problem.dtype)
        self.apply(problem, block, field, adjoint=False)
        return self._be.xp.abs(field[:, 0])

    def hide(self, groups: slice, directions: slice, field: Array, value: float) -> None:
        """Put `value` in ``field (g, b, d)`` wherever there is no direction."""
        if self._hidden is not None:
            hidden = part(self._hidden, groups)[:, None, directions]
            fill_where_both(self._be, field, value, hidden, part(self._stops, groups)[:, None])

    def _multiply(self, problem: Problem, block: Block, field: Array, *, conjugate: bool) -> None:
        most = problem.workspace_bytes / _BYTES_A_VALUE
        shape = (len(field), field.shape[2])
        varies = max(self._patterns, len(problem.points)) > 1
        steps = fit(shape, most if self._be.on_gpu else min(most, _MOST_AT_ONCE))
        for groups, directions in chunks(shape, steps if varies else (len(field), steps[1])):
            where = Block(within(block.groups, groups), within(block.directions, directions))
            if self._table is None:
                values = self.gains(where.groups, slice(None), problem.targets(where))
            else:
                values = part(self._table, where.groups)[..., where.directions]
            some = field[groups, :, directions]
            multiply(self._be, some, values.conj() if conjugate else values, some)
