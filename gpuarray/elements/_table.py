"""Elements given as a table, from a solver or a measurement."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._backend import Array, adopt, any_true, select, to_numpy
from .._core import bad_type, bad_value, broadcast, checks
from ..directions import OFF_POLE, Directions, given_angles
from ..geometry._geometry import home_of
from ._base import Element, all_rows, unit_vectors
from ._grid import Floats, SphereGrid, listed_angles, sphere_grid, warn_of_copies
from ._model import ElementModel
from ._phase import path_phasors, warn_of_fast_phase
from ._pieces import warn_of_wide_steps
from ._table_model import TableModel, relative_power

_ROUNDING = 1e-12  # of a pole's field: what a kernel may leave on a sample that is zero


def tabulated(
    theta_deg: ArrayLike,
    phi_deg: ArrayLike | None,
    field: ArrayLike,
    *,
    field_phi: ArrayLike | None = None,
    zero_outside: bool = False,
    phase_centre: ArrayLike | None = None,
) -> Tabulated:
    """Return the element that interpolates a table of field values.

    The interpolation is bicubic. It passes through the samples, has a continuous slope, and
    does not ring at a step. A jump to rows of zeros is an edge, as if the table ended there.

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
        The phi component, which makes `field` the theta component and the element polarised. Each
        is interpolated, and `Tabulated.components` gives both. The amplitude is their total,
        sqrt(|E_theta|^2 + |E_phi|^2). Give them with their signs and phases, if you have those.
    zero_outside : bool
        Accept a table of part of the sphere, or with holes, and take the field to be zero
        elsewhere.
    phase_centre : array_like, shape (*batch, 3), optional
        Where the element stood, in wavelengths from the table's origin. The table is multiplied
        by exp(-j2π phase_centre·û) before it is interpolated. So the element's phase is referred
        to that point, which is the point that a geometry then places.

    Warns
    -----
    RuntimeWarning
        If the phase turns too fast between samples, or a step is too coarse for the samples
        beside it.

    Examples
    --------
    >>> import gpuarray as ga
    >>> theta = np.arange(0, 91, 5)
    >>> patch = tabulated(theta, None, np.cos(np.radians(theta)), zero_outside=True)
    >>> patch(ga.angles([0, 33.3, 120])).round(4)
    array([1.    , 0.8358, 0.    ])
    """
    grid = sphere_grid(theta_deg, phi_deg, zero_outside=zero_outside)
    return make_table(theta_deg, phi_deg, field, field_phi, grid, phase_centre)


def make_table(
    theta_deg: ArrayLike,
    phi_deg: ArrayLike | None,
    field: ArrayLike,
    field_phi: ArrayLike | None,
    grid: SphereGrid,
    phase_centre: ArrayLike | None,
    *,
    option: str = "phase_centre",
    wavelength: ArrayLike = 1.0,
    advice: str | None = None,
) -> Tabulated:
    """Do what `tabulated` does, for a caller that has its own name and unit for the phase centre.

    `phase_centre` is in wavelengths here too. Messages call it `option`, and give lengths in the
    unit of `wavelength`, which broadcasts to the batch. A reader passes ``"phase_centre_m"`` and
    the wavelengths in metres, or NaN if they are not known. `advice` replaces that of the warning
    of a phase that turns too fast.
    """
    first = table_values("field", field, grid)
    second = None if field_phi is None else table_values("field_phi", field_phi, grid)
    if second is not None and second.shape != first.shape:
        raise bad_value(f"field_phi has shape {second.shape}; it must match field's, {first.shape}")
    theta = np.array(to_numpy(theta_deg), float)
    phi = None if phi_deg is None else np.array(to_numpy(phi_deg), float)
    centre = np.zeros(3)
    if phase_centre is not None:
        centre = _centre(option, phase_centre, first.shape[: -len(grid.shape)], phi is None)
    if centre.any() or centre.ndim > 1:
        across = np.zeros(1) if phi is None else listed_angles("phi_deg", phi, 1)
        phasors = path_phasors(listed_angles("theta_deg", theta, 0), across, centre)
        phasors = phasors.reshape(*centre.shape[:-1], *grid.shape)
        first, second = first * phasors, None if second is None else second * phasors

    gpu = home_of(theta_deg, phi_deg, field, field_phi, phase_centre)
    table = Tabulated(theta, phi, first, second, grid, gpu)
    model = table._table
    warn_of_wide_steps(model.survey[1])

    def copies_differ(rows: slice) -> NDArray[np.bool_]:
        power = relative_power(np.stack(model.given(rows)))
        return grid.copies_differ(power, power.max(axis=(1, 2)))

    if grid.copies is not None:
        warn_of_copies(model.by_blocks(copies_differ))
    centres = np.broadcast_to(centre, (*table.batch_shape, 3))
    warn_of_fast_phase(grid, model, centres, option, wavelength, advice)
    return table


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated(Element):
    """An element made by `tabulated`.

    Attributes
    ----------
    theta_deg, phi_deg, field, field_phi
        Read-only host copies of the table as it was given, and referred to any phase centre.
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

        They are resolved with theta from 0 to 180. On a pole, phi is the one that the directions
        were made with, or 0 if they were not made from angles.
        """
        if self.field_phi is None:
            raise ValueError(
                "this element has one scalar field; give tabulated a field_phi for two"
            )
        with select("auto", directions, self) as be:
            vectors = be.asarray(unit_vectors(directions))
            rows, table = all_rows(self, vectors), self._table.component_interpolant
            on_pole = (vectors[..., 0] == 0) & (vectors[..., 1] == 0)
            if not any_true(on_pole):
                return tuple(table(rows, vectors))
            from_angles = isinstance(directions, Directions) and given_angles(directions)
            phi = be.xp.radians(be.asarray(directions.phi_deg if from_angles else 0.0))
            aside = OFF_POLE * be.xp.stack([be.xp.cos(phi), be.xp.sin(phi), 0 * phi], axis=-1)
            fields = table(rows, vectors + on_pole[..., None] * aside)
            if table.has_gaps:
                # A pole belongs to every sector, so in a hole it is read at another phi and turned.
                e_theta, e_phi = table(rows, vectors)
                turn = (phi - be.asarray(table.pole_phi).reshape(np.shape(rows))) * vectors[..., 2]
                cos, sin = be.xp.cos(turn), be.xp.sin(turn)
                turned = be.xp.stack([e_theta * cos + e_phi * sin, e_phi * cos - e_theta * sin])
                in_hole = abs(fields).sum(axis=0) <= _ROUNDING * abs(turned).sum(axis=0)
                fields = be.xp.where(on_pole & in_hole, turned, fields)
            return tuple(fields)

    def _describe(self) -> ElementModel:
        return self._table

    @cached_property
    def _table(self) -> TableModel:
        return TableModel(self._grid, self.field, self.field_phi)

    def _take(self, rows: Any) -> Element:
        if not self.batch_shape:
            return self
        return self._mapped(lambda table: table.reshape(-1, *self._grid.shape).take(rows, axis=0))

    def _scaled(self, factors: Array) -> Element:
        factors = factors.reshape(self.batch_shape + (1,) * len(self._grid.shape))
        return self._mapped(lambda table: table * factors)

    def _mapped(self, change: Callable[[Array], Array]) -> Tabulated:
        second = None if self.field_phi is None else change(self.field_phi)
        return replace(self, field=change(self.field), field_phi=second)


def stacking_key(element: Element) -> object:
    """Return what is equal for tables that `stacked` can join, or None for any other element."""
    if not isinstance(element, Tabulated):
        return None
    angles = (x if x is None else x.tobytes() for x in (element.theta_deg, element.phi_deg))
    form = element._table.vector
    return *angles, element.batch_shape, form and form.has_signs


def stacked(tables: list[Any]) -> Tabulated:
    """Return tables as one, with a new last axis to their batch."""
    first, axis = tables[0], len(tables[0].batch_shape)
    field, field_phi = np.stack([each.field for each in tables], axis), None
    if first.field_phi is not None:
        field_phi = np.stack([each.field_phi for each in tables], axis)
    angles = first.theta_deg, first.phi_deg
    return Tabulated(*angles, field, field_phi, first._grid, home_of(*tables))


def _centre(name: str, given: ArrayLike, batch: tuple[int, ...], is_round: bool) -> Floats:
    """Return a checked phase centre, ``(*batch, 3)``."""
    centre = checks.real(name, given, host=True)
    if centre.shape[-1:] != (3,):
        raise bad_value(f"{name} has shape {centre.shape}; it must be x, y and z, (*batch, 3)")
    broadcast(**{"field": batch, name: centre.shape[:-1]})
    if is_round and (abs(centre[..., :2]) > 1e-9).any():
        raise bad_value(
            f"{name} is off the z axis, but with no phi_deg the pattern is the same all round that "
            "axis; give phi_deg, or a centre with x = y = 0"
        )
    return centre


def table_values(name: str, given: ArrayLike, grid: SphereGrid) -> NDArray[Any]:
    """Return a checked copy of a table, in double precision."""
    table = to_numpy(adopt(given, name))
    if table.dtype.kind not in "biufc":
        raise bad_type(f"{name} has type {table.dtype}; it must hold real or complex numbers")
    if not np.isfinite(table).all():
        where = tuple(np.argwhere(~np.isfinite(table))[0].tolist())
        raise bad_value(f"{name} is {table[where]} at index {where}; use 0 where there is no field")
    grid.batch_of(name, table)
    return table.astype(np.complex128 if table.dtype.kind == "c" else np.float64, order="C")
