"""Recognising lines, and elements that leave their symmetry whole. Planning is on the host."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._backend import Array, Backend
from ....elements import Element
from ....geometry import Geometry
from ....geometry._geometry import frames_of, positions_of

_X, _, _Z = np.eye(3)


@dataclass(frozen=True)
class Lines:
    """A batch of collinear arrays, flattened to G of them."""

    batch_shape: tuple[int, ...]
    offsets: Array
    """``(G, N)``: the positions along the axis, from the middle."""
    reach: Array
    """``(G,)``: the largest coordinate of any element, which sets the rounding of phases."""
    axis: Array
    """``(G, 3)``. Its largest component is positive."""
    side: Array
    """``(G, 3)``: the broadside that stands for the rest: +x for z, else the nearest to +z."""
    frames: Array
    """``(G, N or 1, 3, 3)``: the elements' own axes, as columns."""

    def turned_alike(self) -> bool:
        """Whether all the elements of each array face the same way."""
        return bool(np.abs(self.frames - self.frames[:, :1]).max() <= 1e-12)

    def seen(self, vectors: Array) -> Array:
        """One vector for each array, in the axes of each of its elements."""
        return np.einsum("gi,gnij->gnj", vectors, self.frames)


def find_lines(geometry: Geometry, element: Element | None) -> Lines | None:
    """The geometry as lines, or None if any array in it is not one."""
    positions = positions_of(geometry).reshape(-1, geometry.size, 3)
    frames = np.eye(3)[None] if frames_of(geometry) is None else frames_of(geometry)
    count = frames.shape[-3]
    frames = np.broadcast_to(frames, (*geometry.batch_shape, count, 3, 3)).reshape(-1, count, 3, 3)
    reach = np.maximum(positions.max(axis=(1, 2)), -positions.min(axis=(1, 2)))

    # The first array usually settles it, which spares a batch of panels the work.
    for part in (positions[:1], positions)[len(positions) == 1 :]:
        relative = part - part[:, :1]
        squares = np.einsum("gni,gni->gn", relative, relative)
        each = np.arange(len(part))
        axis = relative[each, squares.argmax(axis=1)]
        length = np.sqrt(squares.max(axis=1))
        own = _Z if element is None or element._axis is None else np.array(element._axis)
        point = length == 0  # A lone element is a line along its own axis.
        axis[point], length[point] = (frames[each, 0] @ own)[point], 1
        axis /= np.copysign(length, axis[each, np.abs(axis).argmax(axis=1)])[:, None]
        offsets = np.einsum("gni,gi->gn", relative, axis)
        relative -= offsets[..., None] * axis[:, None]
        if (np.abs(relative).max(axis=(1, 2)) > 1e-11 + 2e-15 * reach[each]).any():
            return None

    offsets -= (offsets.max(axis=1, keepdims=True) + offsets.min(axis=1, keepdims=True)) / 2
    level = np.hypot(axis[:, :1], axis[:, 1:2])
    upright = level < 1e-12
    side = np.hstack([-axis[:, :2] * axis[:, 2:] / np.where(upright, 1, level), level])
    axis, side = np.where(upright, _Z, axis), np.where(upright, _X, side)
    return Lines(geometry.batch_shape, offsets, reach, axis + 0.0, side + 0.0, frames)


def is_round(be: Backend, lines: Lines, element: Element | None) -> bool:
    """Whether the element's magnitude depends on the angle from the line's axis alone."""
    if element is None:
        return True
    axis = lines.seen(lines.axis)
    if element._axis is not None:
        aligned = np.abs(np.cross(axis, element._axis)).max() <= 1e-12
        return bool(aligned and np.abs(axis - axis[:, :1]).max() <= 1e-12)
    if not lines.turned_alike() or np.abs(axis - axis[0, 0]).max() > 1e-12:
        return False

    # Nothing is known about a table or a function, so go round every degree's cone and look.
    axis, side = axis[0, 0], lines.seen(lines.side)[0, 0]
    theta = np.radians(np.arange(0.5, 180))[:, None, None]
    phi = np.pi * (3 - np.sqrt(5)) * np.arange(180 * 24).reshape(180, 24, 1)
    around = np.cos(phi) * side + np.sin(phi) * np.cross(axis, side)
    vectors = be.asarray(np.cos(theta) * axis + np.sin(theta) * around)
    for row in range(np.prod(element.batch_shape, dtype=int)):
        field = be.xp.abs(element._take(np.array(row))(vectors))
        if not bool(be.xp.abs(field - field[:, :1]).max() < 1e-10 * field.max()):
            return False
    return True


def directions(u: Array, axis: Array, side: Array, xp: Any) -> Array:
    """Unit vectors ``(..., 3)`` at a cosine ``u`` from the axis, towards ``side``."""
    return u[..., None] * axis + xp.sqrt((1 - u) * (1 + u))[..., None] * side
