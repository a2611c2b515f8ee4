"""The regular layouts. Each is centred on the origin, and its lengths broadcast into the batch."""

import math
from typing import Any

import numpy as np

from .._backend import Array
from .._core import bad_value, checks
from ..units import cos_sin
from ._geometry import Geometry, _require_room, home_of, make_geometry
from ._rotations import AXES, frames_from_normals

_PLANES = ("xy", "yz", "xz")
_ROW_PITCH = math.sqrt(3) / 2  # of equilateral triangles


def linear_array(n: int, spacing: Any = 0.5, *, axis: str = "z") -> Geometry:
    """A line of `n` equally spaced elements.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.linear_array(3).positions[:, 2]
    array([-0.5,  0. ,  0.5])
    """
    n, step = checks.count("n", n), _length("spacing", spacing)
    _require(n, spacing=step)
    return _place(checks.choice("axis", axis, AXES), [step[..., None] * _centred(n)], spacing)


def linear_array_at(offsets: Any, *, axis: str = "z") -> Geometry:
    """A line with elements at the given `offsets`, ``(*batch, N)``, which are not re-centred.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.linear_array_at([0, 0.4, 0.95], axis="x").positions[:, 0]
    array([0.  , 0.4 , 0.95])
    """
    along = checks.wavelengths("offsets", checks.real("offsets", offsets, host=True))
    if not along.ndim or not along.shape[-1]:
        raise bad_value(f"offsets must have shape (..., N) with N ≥ 1, not {along.shape}")
    return _place(checks.choice("axis", axis, AXES), [along], offsets)


def rectangular_array(
    nx: int, ny: int, spacing: Any = 0.5, *, spacing_y: Any = None, plane: str = "xy"
) -> Geometry:
    """An `nx` × `ny` grid in C order, so that ``weights.reshape(nx, ny)`` is the aperture.

    `nx` and `spacing` belong to the first axis of `plane`, and `ny` and `spacing_y` (by default
    the same spacing) to its second. ``plane="yz"`` gives a panel that faces +x.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.rectangular_array(2, 2).positions[:, 1]
    array([-0.25,  0.25, -0.25,  0.25])
    """
    return _rows(nx, ny, spacing, spacing_y, plane, pitch=1, stagger=0)


def triangular_array(
    nx: int, ny: int, spacing: Any = 0.5, *, spacing_y: Any = None, plane: str = "xy"
) -> Geometry:
    """Like `rectangular_array`, with every other row of `nx` shifted by half a spacing.

    By default the rows are √3/2 spacings apart, which makes the triangles equilateral.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.triangular_array(2, 2, 1.0).positions[:, 0]
    array([-0.75, -0.25,  0.25,  0.75])
    """
    return _rows(nx, ny, spacing, spacing_y, plane, pitch=_ROW_PITCH, stagger=0.5)


def hexagonal_array(rings: int, spacing: Any = 0.5, *, plane: str = "xy") -> Geometry:
    """A centre element and `rings` hexagons around it: 1 + 3·rings·(rings + 1) elements.

    They lie on an equilateral lattice, and run row by row along the plane's first axis.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.hexagonal_array(2).size
    19
    """
    rings, step = checks.count("rings", rings, least=0), _length("spacing", spacing)
    _require(1 + 3 * rings * (rings + 1), spacing=step)
    row, column = np.mgrid[-rings : rings + 1, -rings : rings + 1]
    inside = np.abs(row + column) <= rings
    row, column, step = row[inside], column[inside], step[..., None]
    coordinates = [step * (column + row / 2), step * _ROW_PITCH * row]
    return _place(checks.choice("plane", plane, _PLANES), coordinates, spacing)


def circular_array(n: int, radius: Any, *, outward: bool = False) -> Geometry:
    """A ring of `n` elements in the x-y plane, starting on +x and running towards +y.

    With `outward`, each element is turned to face away from the centre.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.circular_array(4, 2.0, outward=True).normals[1]
    array([0., 1., 0.])
    """
    return cylindrical_array(n, 1, radius, outward=outward)


def cylindrical_array(
    n: int, rings: int, radius: Any, spacing: Any = 0.5, *, outward: bool = False
) -> Geometry:
    """`rings` rings of `n` elements, `spacing` apart along z: ``weights.reshape(n, rings)``.

    With `outward`, each element is turned to face away from the axis.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.cylindrical_array(16, 4, 1.5, outward=True)
    Geometry(64 elements, with normals)
    """
    n, rings = checks.count("n", n), checks.count("rings", rings)
    reach, step = _length("radius", radius), _length("spacing", spacing)
    _require(n * rings, radius=reach, spacing=step)
    cos, sin = cos_sin(np.repeat(360 * np.arange(n) / n, rings))
    height = step[..., None] * np.tile(_centred(rings), n)
    geometry = _place(
        "xyz", [reach[..., None] * cos, reach[..., None] * sin, height], radius, spacing
    )
    if not outward:
        return geometry
    frames = frames_from_normals(np.stack([cos, sin, np.zeros_like(cos)], axis=-1))
    return make_geometry(geometry._host, frames, home_of(geometry))


def _rows(
    nx: int, ny: int, spacing: Any, spacing_y: Any, plane: str, *, pitch: float, stagger: float
) -> Geometry:
    nx, ny = checks.count("nx", nx), checks.count("ny", ny)
    dx = _length("spacing", spacing)
    dy = np.asarray(pitch * dx) if spacing_y is None else _length("spacing_y", spacing_y)
    _require(nx * ny, spacing=dx, spacing_y=dy)
    shift = stagger * (np.arange(ny) % 2)
    x = (_centred(nx)[:, None] + (shift - shift.max() / 2)).ravel()
    coordinates = [dx[..., None] * x, dy[..., None] * np.tile(_centred(ny), nx)]
    return _place(checks.choice("plane", plane, _PLANES), coordinates, spacing, spacing_y)


def _centred(n: int) -> Array:
    return np.arange((1 - n) / 2, n / 2)


def _length(name: str, value: Any) -> Array:
    return checks.wavelengths(name, checks.positive(name, value))


def _require(size: int, **lengths: Array) -> None:
    _require_room(size, **{name: length.shape for name, length in lengths.items()})


def _place(axes: str, coordinates: list[Array], *arguments: object) -> Geometry:
    """A geometry with these coordinates along the named axes, on the arguments' device."""
    positions = np.zeros((*np.broadcast(*coordinates).shape, 3))
    for axis, coordinate in zip(axes, coordinates, strict=True):
        positions[..., "xyz".index(axis)] = coordinate
    return make_geometry(positions, None, home_of(*arguments))
