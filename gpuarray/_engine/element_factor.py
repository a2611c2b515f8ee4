"""What multiplies the array factor: the element's pattern, and NaN where there is no direction."""

from collections.abc import Iterator

import numpy as np

from .._backend import Array, Backend
from .._core import by_group, chunks, fit, in_cache, lengths, rows_of, tuning, within
from .._kernels.elementwise import fill_where_both, multiply
from ..directions import hidden_of
from ..elements._base import model_of
from ..geometry._geometry import frames_of, positions_of
from .element_fields import ElementFields
from .problem import Block, Problem, Request, part

_ALL = slice(None)


class ElementFactor:
    """The element pattern of each group, and the points outside the unit circle."""

    def __init__(self, be: Backend, request: Request) -> None:
        geometry, element, directions, options, _ = request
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
        self.components = 1 if self._fields is None else self._fields.element.components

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
        """A conformal array's table ``(components, g, n, d)``: each phasor times its own field."""
        assert self._fields is not None
        points = problem.sources_of(block.groups)[..., elements], problem.targets(block)
        terms = self._fields.terms(block.groups, *points, problem.dtype, plain, elements)
        return terms.swapaxes(2, 3)

    def keep(self, problem: Problem, most_bytes: int) -> None:
        """Evaluate each face's field once and for all, if that fits."""
        if self._fields is not None:
            size = self.components * self._patterns * self._fields.faces * problem.count
            if size * problem.dtype.itemsize <= most_bytes:
                whole = Block(slice(0, self._patterns), slice(0, problem.count))
                self._table = self.of_faces(problem, whole)

    def of_faces(self, problem: Problem, block: Block) -> Array:
        """Each face's field in a block, ``(components, g or 1, faces, d)``."""
        assert self._fields is not None
        if self._table is not None:
            return self._table[:, block.groups if self._patterns > 1 else _ALL, :, block.directions]
        groups, count = lengths(*block)
        shape = self.components, groups if self._patterns > 1 else 1, self._fields.faces, count
        table = self._be.xp.empty(shape, problem.dtype)
        for some, directions, values in self._pieces(problem, block):
            table[:, some, :, directions] = values
        return table

    def apply(self, problem: Problem, block: Block, fields: list[Array], *, adjoint: bool) -> None:
        """Turn array factors ``(g, b, d)`` into patterns, in place, or apply the adjoint.

        There is an array for each component, and the last one holds the array factors.
        """
        if self.is_unity:
            return
        for groups, directions, values in self._pieces(problem, block) if self._multiplies else ():
            place, values = (groups, _ALL, directions), values.conj() if adjoint else values
            for k, field in enumerate(fields):
                multiply(self._be, fields[-1][place], values[k], field[place])
        for field in fields:
            self.hide(*block, field, 0 if adjoint else np.nan)

    @property
    def face(self) -> Array | None:
        """Each element's face, if a polarised or mixed array has few."""
        fields = self._fields
        is_mixed = fields is not None and (fields.element.reading or fields.element.is_indexed)
        return fields.face if fields is not None and is_mixed else None

    @property
    def varies(self) -> bool:
        """Whether `apply` differs from group to group."""
        if self._multiplies and (self._patterns > 1 or self._paired):
            return True
        return self._hidden is not None and max(len(self._hidden), len(self._stops)) > 1

    def magnitudes(self, problem: Problem, block: Block) -> Array:
        """``(g, d)``: the size of what `apply` multiplies by."""
        groups, directions = lengths(*block)
        xp, components = self._be.xp, self.components if self._multiplies else 1
        fields = xp.ones((components, groups, 1, directions), problem.dtype)
        self.apply(problem, block, list(fields), adjoint=False)
        sizes = xp.abs(fields[:, :, 0])
        return sizes[0] if components == 1 else xp.hypot(*sizes)

    def hide(self, groups: slice, directions: slice, field: Array, value: float) -> None:
        """Put `value` in ``field (g, b, d)`` wherever there is no direction."""
        if self._hidden is not None:
            hidden = part(self._hidden, groups)[:, None, directions]
            fill_where_both(self._be, field, value, hidden, part(self._stops, groups)[:, None])

    def _pieces(self, problem: Problem, block: Block) -> Iterator[tuple[slice, slice, Array]]:
        """`of_faces` a piece at a time, after that piece's groups and directions in the block."""
        assert self._fields is not None
        if self._table is not None:  # it needs no temporaries
            yield _ALL, _ALL, self.of_faces(problem, block)
            return
        shape, each = lengths(*block), problem.workspace_bytes / self._fields.faces
        varies = max(self._patterns, len(problem.points)) > 1
        most = each / tuning.ELEMENT_VALUE_BYTES
        steps = fit(shape, in_cache(self._be, most, tuning.ELEMENT_VALUES_IN_CACHE))
        if self._fields.element.interpolant is not None:
            # A table's rows share the work for a direction, so a piece should have many of them.
            most = each / tuning.TABLE_VALUE_BYTES
            d = max(fit(shape[::-1], most)[0], min(shape[1], tuning.TABLE_DIRECTIONS_AT_ONCE))
            steps = fit((shape[0], d), most) if varies else fit(shape, most)
        for groups, directions in chunks(shape, steps if varies else (shape[0], steps[1])):
            where = Block(within(block.groups, groups), within(block.directions, directions))
            fields = self._fields.of_faces(where.groups, problem.targets(where).swapaxes(1, 2))
            yield groups, directions, fields.swapaxes(2, 3)
