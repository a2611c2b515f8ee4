"""Straight arrays as offsets along an axis, and whether their element is the same all round it."""

from dataclasses import dataclass

import numpy as np

from ...._backend import Array
from ...._engine import share_a_pattern
from ...._model import ArrayRows
from ...._numerics import midpoint, rotated

_X, _, _Z = np.eye(3)
_TYPED = 4e-6  # wavelengths: typing six decimals makes equal spacings differ by less
FILLS_NULLS = 1e-4  # wavelengths: elements this far off a line can fill a null to -64 dB


@dataclass(frozen=True)
class Lines:
    """Some `rows`, and on the host the line that each of their G geometries lies on."""

    rows: ArrayRows
    offsets: Array  # (G, N): the positions along the axis, from the middle
    reach: Array  # (G,): the largest coordinate of any element, which sets the rounding of phases
    axis: Array  # (G, 3). Its largest component is positive
    side: Array  # (G, 3): the broadside that stands for the rest: +x for z, else the nearest to +z

    def face_one_way(self) -> bool:
        """Whether all the elements of each array have one pattern, but for rounding."""
        return share_a_pattern(self.rows.element, self.rows.frames, 1e-12)

    def null_floor(self) -> Array:
        """For each row, the part of Σ|w| to which rounded coordinates can fill a null.

        The errors along the line are taken to be as large as its bend, or as its unevenness.
        """
        steps, size = np.diff(np.sort(self.offsets)), self.offsets.shape[1]
        uneven = np.abs(np.diff(steps)).max(axis=1, initial=0)[self.rows.geometry_row]
        error = np.maximum(np.minimum(self.rows.fit.bend, FILLS_NULLS), uneven * (uneven < _TYPED))
        return 4 * np.pi * error * min(1, 4 / size**0.5)  # many errors add up at random

    def seen(self, vectors: Array) -> Array:
        """One vector for each array, in the axes of each of its elements."""
        frames = self.rows.frames
        return vectors[:, None] if frames is None else np.einsum("gi,gnij->gnj", vectors, frames)

    def is_round(self) -> bool:
        """Whether the element's magnitude depends on the angle from the line's axis alone."""
        element, axis = self.rows.element, self.seen(self.axis)
        if element.is_isotropic:
            return True
        if element.axis is not None and not element.is_indexed:
            aligned = np.abs(np.cross(axis, element.axis)).max() <= 1e-12
            return bool(aligned and np.abs(axis - axis[:, :1]).max() <= 1e-12)
        if not self.face_one_way() or np.abs(axis - axis[0, 0]).max() > 1e-12:
            return False

        # Nothing is known about a table or a function, so sample every degree's cone.
        axis, side = axis[0, 0], self.seen(self.side)[0, 0]
        theta = np.radians(np.arange(0.5, 180))[:, None, None]
        phi = np.pi * (3 - np.sqrt(5)) * np.arange(180 * 24).reshape(180, 24, 1)
        vectors = np.cos(theta) * axis + np.sin(theta) * rotated(side, axis, phi)
        for row in range(element.rows):
            size = np.sqrt(element.power(vectors, row))
            if not np.abs(size - size[:, :1]).max() < 1e-10 * size.max():
                return False
        return True


def as_lines(rows: ArrayRows) -> Lines:
    """Project rows that are straight onto their axes."""
    positions, axis = rows.positions, np.empty((len(rows.positions), 3))
    axis[rows.geometry_row] = rows.fit.axis
    offsets = np.einsum("gni,gi->gn", positions - positions[:, :1], axis)
    if (is_lone := ~offsets.any(axis=1)).any():  # a lone element is a line along its own axis
        own = np.array(rows.element.axis or _Z)
        own = own[None] if rows.frames is None else rows.frames[is_lone, 0] @ own
        axis[is_lone] = own * np.sign(own[np.arange(len(own)), np.abs(own).argmax(axis=1), None])
    offsets -= midpoint(offsets)
    reach = np.maximum(positions.max(axis=(1, 2)), -positions.min(axis=(1, 2)))

    level = np.hypot(axis[:, :1], axis[:, 1:2])
    upright = level < 1e-12
    side = np.hstack([-axis[:, :2] * axis[:, 2:] / np.where(upright, 1, level), level])
    axis, side = np.where(upright, _Z, axis), np.where(upright, _X, side)
    return Lines(rows, offsets, reach, axis + 0.0, side + 0.0)
