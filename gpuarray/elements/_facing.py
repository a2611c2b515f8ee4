"""The warning for a flat array whose elements face along it instead of out of it."""

import sys
from weakref import WeakKeyDictionary

import numpy as np

from .. import _backend
from .._core.errors import advice, option
from ..geometry import Geometry
from ..geometry._geometry import frames_of, positions_of
from ..geometry._shape import line_or_plane
from ._base import Element, Vector

_ALONG = 0.4  # the sine of 23.6°, which allows for the tilt of a base station's panel
_MOST_ARRAYS = 16  # of a batch are looked at, spread evenly through it
_latest: WeakKeyDictionary[Geometry, tuple[Vector, str | None]] = WeakKeyDictionary()


def warn_if_facing_along(geometry: Geometry, element: Element | None, stacklevel: int = 2) -> None:
    """Warn if directional elements all face one way, along the plane of their array.

    Every public function that takes both calls this. It does nothing if that function was called
    by another of ours, so one call warns once, and never about an array that we derived. As for
    `warnings.warn`, `stacklevel` counts the frames up to that function's caller.
    """
    if element is None or not _backend.is_users(sys._getframe(stacklevel)):
        return
    if (boresight := element._boresight) is None:
        return
    known, normal = _latest.get(geometry, (None, None))
    if known != boresight:
        _latest[geometry] = boresight, (normal := _normal_if_along(geometry, boresight))
    if normal is None:
        return
    only_python = "they can be turned only from Python"
    flag = "give " + option("boresight", normal.strip('"')) if normal[0] == '"' else only_python
    mend = advice(f"make the element with boresight={normal}", flag)
    if not hasattr(element, "boresight"):
        how = advice(
            "turn the elements with Geometry(positions, normals=...), or build the array at right "
            "angles to the beam and turn both with .rotated",
            only_python,
        )
        mend = (
            f"the table's beam is towards {_named(np.array(boresight))} and should be towards "
            f"{normal}; {how}"
        )
    _backend.warn(
        "the elements face along the plane of the array, not out of it; "
        f"unless it is meant to fire along its plane, {mend}"
    )


def _normal_if_along(geometry: Geometry, boresight: Vector) -> str | None:
    """The array's normal, in the element's own axes, if that is nearly square to `boresight`."""
    positions, frames = positions_of(geometry), frames_of(geometry)
    if geometry.batch_shape:
        count = positions.size // (3 * geometry.size)
        rows = np.linspace(0, count - 1, min(count, _MOST_ARRAYS)).astype(int)
        index = np.unravel_index(rows, geometry.batch_shape)
        positions, frames = positions[index], None if frames is None else frames[index]
    if frames is not None:
        if np.abs(frames - frames[..., :1, :, :]).max(initial=0) > 1e-9:
            return None
        positions = positions @ frames[..., 0, :, :]
    positions = positions.reshape(-1, geometry.size, 3)
    offsets = positions - positions[:, :1]
    heights = offsets @ boresight
    if not 0 < np.vdot(heights, heights) < (1 - 1e-12) * np.vdot(offsets, offsets):
        return None  # the usual panel, or an end-fire line, at a tenth of the cost
    centred = positions - positions.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred.swapaxes(1, 2) @ centred / geometry.size)
    normals = axes[line_or_plane(variances)[1], :, 0]
    normals = normals[np.abs(normals @ boresight) < _ALONG]
    if not len(normals):
        return None
    return _named(normals[0] * np.sign(normals[0, np.abs(normals[0]).round(9).argmax()]))


def _named(vector: _backend.Array) -> str:
    """A direction as a user would type it. One within 2.6° of an axis is that axis."""
    axis = np.abs(vector).argmax()
    if abs(vector[axis]) > 0.999:
        return f'"{"-" * int(vector[axis] < 0)}{"xyz"[axis]}"'
    return str((vector.round(3) + 0.0).tolist())
