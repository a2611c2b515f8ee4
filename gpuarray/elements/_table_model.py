"""The pattern of a table: what is interpolated, and where it has edges."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, namespace
from .._core import slices, tuning
from .._numerics import polar_vectors
from ._bicubic import Bicubic
from ._grid import Floats, SphereGrid
from ._model import THETA_PHI, ElementModel, Vector, VectorForm
from ._pieces import Piece, Pieces, find_pieces, wide_steps

_NEAR_POLE_DEG = 10.0  # as far as a table may stop short of a pole that it covers
# The mean of û, weighted by power, is this long or more for an element that faces one way. It is
# 1/2 for one that is level over a hemisphere, and 3/8 for a monopole, which faces all round.
_DIRECTIONAL = 0.45


class TableModel(ElementModel):
    """A scalar table; or, with a `second` component, the total of the two."""

    def __init__(self, grid: SphereGrid, first: Array, second: Array = None) -> None:
        self._grid, self._first, self._second = grid, first, second
        self.rows = first.size // math.prod(grid.shape)

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        if self._second is None:
            return self.interpolant(row, vectors)
        return self.interpolant(row, vectors, total=True)[None]

    @cached_property
    def vector(self) -> VectorForm | None:
        if self._second is None:
            return None
        return VectorForm(ComponentsModel(self), THETA_PHI, has_signs=not self._has_magnitudes)

    @cached_property
    def peak(self) -> Array:
        return self.by_blocks(lambda rows: abs(self.arranged(rows)).max(axis=(0, 2, 3)))

    @cached_property
    def axis(self) -> Vector | None:  # type: ignore[override]
        tables = (self.arranged(slice(row, row + 1)) for row in range(self.rows))
        is_round = self._grid.closed and all((each == each[..., :1]).all() for each in tables)
        return (0.0, 0.0, 1.0) if is_round else None

    @cached_property
    def front(self) -> Vector | None:  # type: ignore[override]
        pieces = self._all_pieces(0)
        if all(piece.high_deg <= 90 for piece in pieces):
            return 0.0, 0.0, 1.0
        return (0.0, 0.0, -1.0) if all(piece.low_deg >= 90 for piece in pieces) else None

    @cached_property
    def boresight(self) -> Vector | None:  # type: ignore[override]
        """Of a batch, the first is measured."""
        if self.rows != 1:
            return TableModel(self._grid, *self.given(slice(1))).boresight if self.rows else None
        turn = np.arange(400) + 0.5  # a Fibonacci spiral, whose points have equal areas
        vectors = polar_vectors(np.arccos(1 - turn / 200), turn * np.pi * (3 - np.sqrt(5)))
        field = np.abs(self.field(vectors)[0])
        power = np.square(field / max(field.max(), 1e-300))
        mean = power @ vectors
        if (length := np.linalg.norm(mean)) <= _DIRECTIONAL * power.sum():
            return None
        x, y, z = (mean / length).tolist()
        return x, y, z

    @cached_property
    def parallels(self) -> tuple[float, ...]:  # type: ignore[override]
        return tuple(map(math.radians, sorted(self._edges_deg(0) - {0, 180})))

    def meridians(self, theta: Array) -> Array:
        return np.tile(np.radians(sorted(self._edges_deg(1))), (len(theta), 1))

    def _edges_deg(self, axis: int) -> set[float]:
        pieces = (piece for piece in self._all_pieces(axis) if not piece.periodic)
        return {end for piece in pieces for end in (piece.low_deg, piece.high_deg)}

    def given(self, rows: slice) -> list[NDArray[Any]]:
        """Return each component of these rows, as the user laid it out."""
        tables = (self._first,) if self._second is None else (self._first, self._second)
        return [table.reshape(-1, *self._grid.shape)[rows] for table in tables]

    def arranged(self, rows: slice) -> NDArray[Any]:
        """Return what the pattern is interpolated from, ``(components, rows, theta, phi)``."""
        if self._second is None:
            return self._grid.arrange(*self.given(rows))[None]
        if self._has_magnitudes:
            return self._grid.arrange(np.hypot(*(x.real for x in self.given(rows))))[None]
        return self._components(rows)

    def by_blocks(self, function: Callable[[slice], NDArray[Any]]) -> NDArray[Any]:
        """Return ``function(rows)`` for all the rows, from a few at a time."""
        samples = self._grid.index.size * len(self.given(slice(0)))
        first, *others = slices(self.rows, tuning.TABLE_SAMPLES_AT_ONCE / samples) or [slice(0)]
        result = function(first)
        if others:
            result, some = np.empty((self.rows, *result.shape[1:]), result.dtype), result
            result[first] = some
        for rows in others:
            result[rows] = function(rows)
        return result

    @cached_property
    def _has_magnitudes(self) -> bool:
        """Whether the components have lost their signs, so that only their total is smooth.

        Cuts through a pole show that, since signs turn there. So does a field on a pole: its total
        is the same at every phi, but they go as |cos| and |sin|.
        """
        tables = (x for row in range(self.rows) for x in self.given(slice(row, row + 1)))
        if not all((x == abs(x)).all() for x in tables):
            return False
        if self._grid.mirrored.any():
            return True
        theta = self._grid.theta_deg
        ends = [at for at, pole in ((0, 0), (-1, 180)) if abs(theta[at] - pole) <= _NEAR_POLE_DEG]
        poles = self._grid.index[ends]
        on_pole = np.abs(
            [
                x.reshape(self.rows, math.prod(x.shape[1:]))[:, poles]
                for x in self.given(slice(None))
            ]
        )
        total = np.hypot(*on_pole)
        size, varies = total.max(axis=-1), np.ptp(on_pole, axis=-1).max(axis=0)
        return bool(((np.ptp(total, axis=-1) < 0.1 * size) & (varies > 0.5 * size)).any())

    def _components(self, rows: slice) -> NDArray[Any]:
        fields = np.stack([self._grid.arrange(x) for x in self.given(rows)])
        if not self._grid.mirrored.any() or self._has_magnitudes:
            return fields
        return np.where(self._grid.mirrored, -fields, fields)  # the unit vectors turn past a pole

    @cached_property
    def survey(self) -> tuple[tuple[Pieces, Pieces], Floats]:
        """The pieces of theta and of phi, and the `wide_steps` in them."""
        power = self.by_blocks(lambda rows: relative_power(self.arranged(rows)))
        pieces = find_pieces(self._grid, power, power.max(axis=(1, 2)))
        return pieces, wide_steps(self._grid, power, pieces)

    @property
    def pieces(self) -> tuple[Pieces, Pieces]:
        return self.survey[0]

    def _all_pieces(self, axis: int) -> list[Piece]:
        return [piece for layout in self.pieces[axis].layouts for piece in layout]

    @cached_property
    def interpolant(self) -> Bicubic:  # type: ignore[override]
        return Bicubic(self._grid, self.arranged, self.pieces)

    @cached_property
    def component_interpolant(self) -> Bicubic:
        if self._has_magnitudes:
            return Bicubic(self._grid, self._components, self.pieces)
        return self.interpolant


class ComponentsModel(ElementModel):
    """A table's E_θ and E_φ."""

    components = 2

    def __init__(self, table: TableModel) -> None:
        self._table, self.rows = table, table.rows

    def field(self, vectors: Array, row: Array = 0, index: Array = 0) -> Array:
        table, xp = self._table.component_interpolant, namespace(vectors)
        fields = table(row, vectors)
        if not table.pole_phi.any():
            return fields
        # A table with a hole in phi reads a pole at a phi that it has. The axes there have φ = 0.
        on_pole = (vectors[..., 0] == 0) & (vectors[..., 1] == 0)
        turn = xp.asarray(table.pole_phi).take(xp.asarray(row)) * vectors[..., 2] * on_pole
        cos, sin, (e_theta, e_phi) = xp.cos(turn), xp.sin(turn), fields
        return xp.stack([e_theta * cos - e_phi * sin, e_phi * cos + e_theta * sin])


def relative_power(fields: NDArray[Any]) -> Floats:
    """Return |E|², ``(rows, theta, phi)``, with each row scaled to about 1."""
    size = abs(fields)
    peak = size.max(axis=(0, 2, 3), keepdims=True)
    size /= np.where(peak > 0, peak, 1)
    size *= size
    return size[0] if len(size) == 1 else size.sum(axis=0)
