"""What multiplies the array factor: the element's pattern, and NaN where there is no direction."""

import math

import numpy as np

from .._backend import Array, Backend
from .._core import by_group, chunks, fit, in_cache, lengths, rows_of, tuning, within
from .._kernels.elementwise import fill_where_both, multiply
from ..directions import hidden_of
from ..elements._base import model_of
from ..geometry._geometry import frames_of, positions_of
from .element_fields import ElementFields
from .problem import Block, Problem, Request, part


class ElementFactor:
    """The element pattern of each group, and the points outside the unit circle."""

    def __init__(self, be: Backend, request: Request) -> None:
        geometry, element, directions, options, _, self._component = request
        fixed, paired = request.fixed, options.paired
        self._be, self._paired = be, paired
        self._fields = None
        if element is not None and not model_of(element).is_isotropic:
            frames = frames_of(geometry)
            frames = None if frames is None else by_group(frames, fixed, 3)
            rows = by_group(rows_of(element.batch_shape).reshape(element.batch_shape), fixed, 0)
            self._fields = ElementFields(be, model_of(element), frames, rows, geometry.size)
        self.is_conformal = self._fields is not None and not self._fields.is_common
        """Whether the elements differ or face different ways, so that they are part of the sum."""
        self._patterns = 1 if self._fields is None else self._fields.groups

        self._hidden = None
        if (hidden := hidden_of(directions)) is not None:
            # Only the array factor of an array in the x-y plane goes on beyond the circle.
            has_heights = by_group(positions_of(geometry)[..., 2].any(axis=-1), fixed, 0)
            stops = has_heights | (element is not None)
            if stops.any():
                hidden = by_group(hidden, fixed, 1) if paired else hidden.reshape(1, -1)
                self._hidden, self._stops = be.asarray(hidden), be.asarray(stops[:, None])
        self._multiplies = self._fields is not None and not self.is_conformal
        self.is_unity = not self._multiplies and self._hidden is None
        self._table: Array | None = None

    def terms(self, problem: Problem, block: Block, elements: slice, plain: bool) -> Array:
        """A conformal array's table ``(g, n, d)``: each element's phasor times its own field."""
        assert self._fields is not None
        points = problem.sources_of(block.groups)[..., elements], problem.targets(block)
        terms = self._fields.terms(block.groups, *points, problem.dtype, plain, elements)
        return terms[self._component].swapaxes(1, 2)

    def keep(self, problem: Problem, most_bytes: int) -> None:
        """Evaluate the element once and for all, if that fits."""
        if self._multiplies:
            shape = (self._patterns, 1, problem.count)
            if math.prod(shape) * problem.dtype.itemsize <= most_bytes:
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
        most = problem.workspace_bytes / tuning.ELEMENT_VALUE_BYTES
        shape = (len(field), field.shape[2])
        varies = max(self._patterns, len(problem.points)) > 1
        steps = fit(shape, in_cache(self._be, most, tuning.ELEMENT_VALUES_IN_CACHE))
        if self._fields is not None and self._fields.element.interpolant is not None:
            # A table's rows share the work for a direction, so a piece should have many of them.
            most = problem.workspace_bytes / tuning.TABLE_VALUE_BYTES
            d = max(fit(shape[::-1], most)[0], min(shape[1], tuning.TABLE_DIRECTIONS_AT_ONCE))
            steps = fit((shape[0], d), most) if varies else fit(shape, most)
        for groups, directions in chunks(shape, steps if varies else (len(field), steps[1])):
            where = Block(within(block.groups, groups), within(block.directions, directions))
            if self._table is None:
                assert self._fields is not None
                fields = self._fields(where.groups, problem.targets(where).swapaxes(1, 2))
                values = fields[self._component, :, None, :, 0]
            else:
                values = part(self._table, where.groups)[..., where.directions]
            some = field[groups, :, directions]
            multiply(self._be, some, values.conj() if conjugate else values, some)
