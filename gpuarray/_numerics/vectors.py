"""Vectors ``(..., 3)`` and frames of axes, on the host."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def length(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Array) -> Array:
    """Vectors ``(..., 3)`` scaled to length 1. A zero stays zero."""
    return vectors / np.maximum(length(vectors), 1e-300)[..., None]


def midpoint(values: Array, axis: int = -1) -> Array:
    """Halfway between the least and the greatest along an axis, which is kept with length 1."""
    return (values.max(axis, keepdims=True) + values.min(axis, keepdims=True)) / 2


def frame_about(axis: Any) -> NDArray[np.float64]:
    """Return a rotation whose third column is the unit vector `axis`; none at all for z."""
    x, y, z = (float(part) for part in axis)
    level = np.hypot(x, y)
    cos_phi, sin_phi = (x / level, y / level) if level else (1.0, 0.0)
    return np.array([[z * cos_phi, -sin_phi, x], [z * sin_phi, cos_phi, y], [-level, 0.0, z]])


def polar_vectors(theta: Any, phi: Any) -> NDArray[np.float64]:
    """Return the unit vectors of host angles in radians, which broadcast."""
    sine = np.sin(theta)
    return np.stack(np.broadcast_arrays(sine * np.cos(phi), sine * np.sin(phi), np.cos(theta)), -1)


def reference(axis: Array) -> Array:
    """Where φ = 0 lies about each axis: towards +x, or towards +z for one nearer the horizon."""
    towards = np.where(np.abs(axis[..., 2:]) > 0.7, (1.0, 0.0, 0.0), (0.0, 0.0, 1.0))
    return unit(towards - dot(towards, axis)[..., None] * axis)


def rotated(vectors: Array, axis: Array, angle: Array) -> Array:
    """Vectors at right angles to a unit axis, turned about it by an angle in radians."""
    return np.cos(angle) * vectors + np.sin(angle) * np.cross(axis, vectors)


def angle_between(a: Array, b: Array) -> Array:
    """In radians, and accurate near 0 and π too."""
    return np.arctan2(length(np.cross(a, b)), dot(a, b))
