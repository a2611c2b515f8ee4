"""Elements given as a table, from a solver or a measurement."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _backend
from .._backend import Array
from ..geometry._geometry import _home
from ._base import Element, Kinks, Vector, measured_degree, unit_vectors
from ._bicubic import Bicubic
from ._grid import Floats, SphereGrid, sphere_grid


def tabulated(
    theta_deg: ArrayLike,
    phi_deg: ArrayLike | None,
    field: ArrayLike,
    *,
    field_phi: ArrayLike | None = None,
    zero_outside: bool = False,
) -> Tabulated:
    """Return the element that interpolates a table of field values.

    The interpolation is bicubic. It passes through the samples, has a continuous slope, and
    does not ring at a step.

    Parameters
    ----------
    theta_deg, phi_deg : array_like
        The axes of the table, evenly spaced or not, in any order. The usual ranges all do:
        theta 0 to 180 with phi 0 to 360 or -180 to 180, or theta -180 to 180 or 0 to 360 with
        half a turn of phi. The seam may be repeated. With ``phi_deg=None`` the pattern is the
        same at every phi, and the table has no axis for it.
    field : array_like, shape (*batch, len(theta_deg), len(phi_deg))
        Real or complex field: neither power nor decibels. The batch, such as frequency,
        broadcasts with those of the geometry and the weights.
    field_phi : array_like, optional
        The phi component, which makes `field` the theta component. The pattern is then their
        total, sqrt(|E_theta|^2 + |E_phi|^2), and `Tabulated.components` gives each.
    zero_outside : bool
        Accept a table of part of the sphere, and take the field to be zero elsewhere.

    Examples
    --------
    >>> import gpuarray as ga
    >>> theta = np.arange(0, 91, 5)
    >>> patch = tabulated(theta, None, np.cos(np.radians(theta)), zero_outside=True)
    >>> patch(ga.angles([0, 33.3, 120])).round(4)
    array([1.    , 0.8358, 0.    ])
    """
    grid = sphere_grid(theta_deg, phi_deg, zero_outside=zero_outside)
    first = _values("field", field, grid)
    second = None if field_phi is None else _values("field_phi", field_phi, grid)
    if second is not None and second.shape != first.shape:
        raise ValueError(
            f"field_phi has shape {second.shape}; it must match field's, {first.shape}"
        )
    theta, phi = (None if x is None else _backend.to_numpy(x) for x in (theta_deg, phi_deg))
    gpu = _home(theta_deg, phi_deg, field, field_phi)
    return Tabulated(np.array(theta, float), _copy(phi), first, second, grid, gpu)


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Element):
    """An element made by `tabulated`.

    Attributes
    ----------
    theta_deg, phi_deg, field, field_phi
        Read-only host copies of the table as it was given.
    """

    theta_deg: Floats
    phi_deg: Floats | None
    field: NDArray[Any]
    field_phi: NDArray[Any] | None
    _grid: SphereGrid
    _gpu: int | None = None  # where the table was given, and so where results belong

    def __post_init__(self) -> None:
        for array in (self.theta_deg, self.phi_deg, self.field, self.field_phi):
            if array is not None:
                array.setflags(write=False)

    def __reduce__(self) -> tuple[Any, ...]:
        # Leaves the interpolants behind, and the GPU too, which the reader may not have.
        return Tabulated, (self.theta_deg, self.phi_deg, self.field, self.field_phi, self._grid)

    def _moved(self, device: int | None) -> Tabulated:
        return self if device == self._gpu else replace(self, _gpu=device)

    def __repr__(self) -> str:
        return f"Tabulated(grid={self._grid.shape}, batch_shape={self.batch_shape})"

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch of patterns; ``()`` for a single one."""
        return tuple(self.field.shape[: -len(self._grid.shape)])

    def components(self, directions: Any) -> tuple[Array, Array]:
        """Return E_theta and E_phi towards `Directions` or unit vectors, each interpolated.

        They are resolved with theta from 0 to 180, and with phi = 0 on the poles.
        """
        if self.field_phi is None:
            raise ValueError(
                "this element has one scalar field; give tabulated a field_phi for two"
            )
        with _backend.select("auto", directions, self) as be:
            vectors = be.asarray(unit_vectors(directions))
            first, second = (part(self._all_rows(vectors), vectors) for part in self._components)
        return first, second

    def _field(self, vectors: Array) -> Array:
        return self._paired(self._all_rows(vectors), vectors)

    def _paired(self, rows: Array, vectors: Array) -> Array:
        field = self._scalar(rows if self.batch_shape else 0, vectors)
        return field if self.field_phi is None else abs(field)

    def _take(self, rows: Any) -> Element:
        if not self.batch_shape:
            return self

        def pick(table: NDArray[Any]) -> NDArray[Any]:
            return table.reshape(-1, *self._grid.shape).take(rows, axis=0)

        second = None if self.field_phi is None else pick(self.field_phi)
        return replace(self, field=pick(self.field), field_phi=second)

    def _all_rows(self, vectors: Array) -> Array:
        rows = _backend.namespace(vectors).arange(math.prod(self.batch_shape))
        return rows.reshape(self.batch_shape + (1,) * (vectors.ndim - 1))

    @cached_property
    def _scalar(self) -> Bicubic:
        # The total is interpolated itself: it is smooth even where the phase turns too fast
        # for the grid, as it does when the antenna is far from the solver's origin.
        if self.field_phi is None:
            return Bicubic(self._grid, self._grid.arrange(self.field))
        return Bicubic(
            self._grid, self._grid.arrange(np.hypot(abs(self.field), abs(self.field_phi)))
        )

    @cached_property
    def _components(self) -> list[Bicubic]:
        sign = np.where(self._grid.mirrored, -1, 1)  # both unit vectors turn round past a pole
        tables = (table for table in (self.field, self.field_phi) if table is not None)
        return [Bicubic(self._grid, sign * self._grid.arrange(table)) for table in tables]

    @cached_property
    def _axis(self) -> Vector | None:
        tables = (self._grid.arrange(x) for x in (self.field, self.field_phi) if x is not None)
        round_z = self._grid.closed and all((table == table[..., :1]).all() for table in tables)
        return (0.0, 0.0, 1.0) if round_z else None

    @property
    def _front(self) -> Vector | None:
        low, high = self._grid.theta_span_deg
        return (0.0, 0.0, 1.0) if high <= 90 else (0.0, 0.0, -1.0) if low >= 90 else None

    @cached_property
    def _degree(self) -> float:
        return measured_degree(self)

    @property
    def _kinks(self) -> Kinks:
        parallels = [math.radians(edge) for edge in self._grid.theta_span_deg if 0 < edge < 180]
        meridians = [] if self._grid.closed else np.radians(self._grid.phi_deg[[0, -1]]).tolist()
        return tuple(parallels), tuple(meridians)


def _copy(angles: NDArray[Any] | None) -> Floats | None:
    return None if angles is None else np.array(angles, float)


def _values(name: str, given: ArrayLike, grid: SphereGrid) -> NDArray[Any]:
    """Return a checked copy of a table, in double precision."""
    table = _backend.to_numpy(given)
    if table.dtype.kind not in "biufc":
        raise TypeError(f"{name} has type {table.dtype}; it must hold real or complex numbers")
    if not np.isfinite(table).all():
        where = tuple(np.argwhere(~np.isfinite(table))[0].tolist())
        raise ValueError(
            f"{name} is {table[where]} at index {where}; use 0 where there is no field"
        )
    grid.batch_of(name, table)
    return table.astype(np.complex128 if table.dtype.kind == "c" else np.float64)
