"""Rotation matrices, for turning arrays and their elements."""

import math

import numpy as np

from .._backend import Array
from .._core import checks
from ..units import cos_sin

AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}
_IDENTITY = np.eye(3)
_ON_POLE = 1e-12  # radians: a normal from the caller's own trigonometry is out by several 1e-16


def rotation(axis: Array, angle_deg: Array) -> Array:
    """Rodrigues' formula, ``(*angle.shape, 3, 3)``."""
    x, y, z = k = axis / math.hypot(*axis)
    cos, sin = cos_sin(angle_deg[..., None, None] if angle_deg.ndim else angle_deg)
    crossing = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return cos * _IDENTITY + sin * crossing + (1 - cos) * (k[:, None] * k)


def frames_from_normals(normals: Array) -> Array:
    """Rz(φ)·Ry(θ) for each normal's angles: its columns are θ̂, φ̂ and the normal.

    On a pole φ is 0, so a normal along +z leaves the element as it is.
    """
    length = np.hypot(np.hypot(normals[..., 0], normals[..., 1]), normals[..., 2])
    checks.require("the length of normals", length, length > 0, "positive")
    outward = normals / length[..., None]
    around = np.cross(AXES["z"], outward)
    sin_theta = np.linalg.norm(around, axis=-1, keepdims=True)
    on_pole = sin_theta < _ON_POLE
    around = np.where(on_pole, AXES["y"], around / np.where(on_pole, 1, sin_theta))
    return np.stack([np.cross(around, outward), around, outward], axis=-1)
