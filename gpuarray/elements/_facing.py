"""The warning for a flat array whose elements face along it instead of out of it."""

from weakref import WeakKeyDictionary

import numpy as np

from .._backend import Array, is_lazy, to_numpy, warn
from .._core import advice, live_columns, option
from ..geometry._fit import Kind, fit_shape
from ..geometry._geometry import Geometry, flattened
from ._base import Element, model_of
from ._model import Vector

# Elements that face nearer than this to their array's plane fire along it.
ALONG = 0.4  # the sine of 23.6°, which allows for the tilt of a base station's panel
_MOST_ARRAYS = 16  # of a batch are looked at, spread evenly through it
_latest: WeakKeyDictionary[Geometry, tuple[Vector, str | None]] = WeakKeyDictionary()


def warn_if_facing_along(geometry: Geometry, element: Element, weights: Array) -> None:
    """Warn if directional elements all face one way, along the plane of their array."""
    model = model_of(element)
    if (boresight := model.boresight) is None or model.home is not None:
        return
    known, normal = _latest.get(geometry, (None, None))
    if known != boresight:
        _latest[geometry] = boresight, (normal := _normal_if_along(geometry, boresight))
    # Dead elements do not count. Weights on a GPU are read only if they may spare a warning.
    is_read = type(weights) is np.ndarray or (normal and not is_lazy(weights))
    if is_read and (live := live_columns(to_numpy(weights))) is not None and live.any():
        normal = _normal_if_along(geometry.select(live), boresight)
    if normal is None:
        return
    only_python = "they can be turned only from Python"
    flag = "give " + option("boresight", normal.strip('"')) if normal[0] == '"' else only_python
    fix = advice(f"make the element with boresight={normal}", flag)
    if model.core.formula is None:
        how = advice(
            "turn the elements with Geometry(positions, normals=...), or build the array at right "
            "angles to the beam and turn both with .rotated",
            only_python,
        )
        whose = "table" if model.core.interpolant else "element"
        fix = (
            f"the {whose}'s beam is towards {_named(np.array(boresight))} and should be towards "
            f"{normal}; {how}"
        )
    warn(
        "the elements face along the plane of the array, not out of it; "
        f"unless it is meant to fire along its plane, {fix}"
    )


def _normal_if_along(geometry: Geometry, boresight: Vector) -> str | None:
    """The array's normal, in the element's own axes, if that is nearly square to `boresight`."""
    positions, frames = flattened(geometry)
    if len(positions) > _MOST_ARRAYS:
        rows = np.linspace(0, len(positions) - 1, _MOST_ARRAYS).astype(int)
        positions, frames = positions[rows], None if frames is None else frames[rows]
    if frames is not None:
        if frames.shape[1] > 1 and np.abs(frames - frames[..., :1, :, :]).max(initial=0) > 1e-9:
            return None
        positions = positions @ frames[..., 0, :, :]
    offsets = positions - positions[:, :1]
    heights = offsets @ boresight
    if not 1e-24 < np.vdot(heights, heights) / (np.vdot(offsets, offsets) or 1) < 1 - 1e-12:
        return None  # the usual panel, or an end-fire line, at a tenth of the cost
    fit = fit_shape(positions)
    normals = fit.axis[fit.kind == Kind.PLANE]
    normals = normals[np.abs(normals @ boresight) < ALONG]
    if not len(normals):
        return None
    return _named(normals[0] * np.sign(normals[0, np.abs(normals[0]).round(9).argmax()]))


def _named(vector: Array) -> str:
    """A direction as a user would type it. One within 2.6° of an axis is that axis."""
    axis = np.abs(vector).argmax()
    if abs(vector[axis]) > 0.999:
        return f'"{"-" * int(vector[axis] < 0)}{"xyz"[axis]}"'
    return str((vector.round(3) + 0.0).tolist())
