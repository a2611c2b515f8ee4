"""Whether an array is a line, a plane or a volume, and the axes that suit it."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._backend import Array
from .._numerics.vectors import dot, length, unit
from ._shape import line_or_plane


class Kind(IntEnum):
    LINE = 0
    PLANE = 1
    VOLUME = 2


class Shape(NamedTuple):
    """The shapes of G arrays."""

    kind: Array
    axis: Array
    """``(G, 3)``: a line's own, a plane's normal, or else z."""
    scatter: Array
    """The rms distance of the elements from their line or plane."""


def classify(positions: Array, frames: Array | None) -> Shape:
    """The shapes of arrays ``(G, N, 3)``, whose elements may be turned by `frames`."""
    centred = positions - positions.mean(axis=1, keepdims=True)
    moments = centred.swapaxes(1, 2) @ centred / positions.shape[1]
    variances, principal = np.linalg.eigh(moments)
    line, plane = line_or_plane(variances)
    long = np.sqrt(np.maximum(variances[:, 2], 0))
    axis = np.where(line[:, None], principal[..., 2], principal[..., 0])

    def scatter(about: Array) -> Array:
        along = centred @ about[..., None]
        off = np.where(
            line[:, None, None], centred - along * about[:, None], along * about[:, None]
        )
        return np.sqrt(np.sum(off**2, axis=2).mean(axis=1))

    # Random errors tilt the best fit a little. An array built on a coordinate axis keeps it.
    upright = np.eye(3)[np.abs(axis).argmax(axis=1)]
    tilt = np.linalg.norm(np.cross(axis, upright), axis=1)
    keeps = (scatter(upright) <= 3 * scatter(axis) + 1e-15 * long) & (tilt < 0.1)
    axis = np.where(keeps[:, None], upright, axis)
    axis = np.where((line | plane)[:, None], axis, (0.0, 0.0, 1.0))

    # The positive end, in the axes that the array had before it was turned as a whole.
    own = axis
    if frames is not None and frames.shape[1] == 1:
        before = (axis[:, None] @ frames[:, 0])[:, 0]
        faces_sideways = (np.abs(axis[:, 2]) > 0.7) & (np.abs(before[:, 2]) < 0.7)
        own = np.where((plane & ~faces_sideways)[:, None], before, axis)
    largest = np.argmax(np.abs(own) * (1, 1, 1 + 1e-9), axis=1)
    axis = axis * np.sign(np.take_along_axis(own, largest[:, None], axis=1))
    kind = np.select([line, plane], [Kind.LINE, Kind.PLANE], Kind.VOLUME)
    return Shape(kind, axis, np.where(line | plane, scatter(axis), 0.0))


def reference(axis: Array) -> Array:
    """Where φ = 0 lies about each axis: towards +x, or towards +z for one nearer the horizon."""
    towards = np.where(np.abs(axis[..., 2:]) > 0.7, (1.0, 0.0, 0.0), (0.0, 0.0, 1.0))
    return unit(towards - dot(towards, axis)[..., None] * axis)


def fitted_axes(centred: Array, pole: Array) -> Array:
    """Rotations ``(G, 3, 3)`` whose last columns are `pole`, and whose first follow the rows.

    A turned lattice then has few distinct coordinates, and an oblong has a tight box.
    """
    neighbour = centred[:, min(1, centred.shape[1] - 1)] - centred[:, 0]
    row = unit(neighbour - dot(neighbour, pole)[:, None] * pole)
    plain, turned = (np.stack([x, np.cross(pole, x), pole], axis=2) for x in (reference(pole), row))
    areas = [np.ptp(centred @ axes[..., :2], axis=1).prod(axis=1) for axes in (plain, turned)]
    sound = (length(row) > 0.5) & (np.abs(dot(row, pole)) < 1e-14)
    return np.where((sound & (areas[1] < 0.99 * areas[0]))[:, None, None], turned, plain)
