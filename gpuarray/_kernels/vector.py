"""Vectors in portable kernels."""

import math
from typing import NamedTuple


class Vector3(NamedTuple):
    x: float
    y: float
    z: float


def dot(a: Vector3, b: Vector3) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


def cross(a: Vector3, b: Vector3) -> Vector3:
    return Vector3(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


def mix(p: float, a: Vector3, q: float, b: Vector3) -> Vector3:
    """p a + q b."""
    return Vector3(p * a.x + q * b.x, p * a.y + q * b.y, p * a.z + q * b.z)


def stretched(a: Vector3, by: Vector3) -> float:
    """The length of `a` with each component multiplied by that of `by`."""
    x, y, z = a.x * by.x, a.y * by.y, a.z * by.z
    return math.sqrt(x * x + y * y + z * z)


def unit(a: Vector3) -> Vector3:
    """A zero stays zero."""
    size = max(math.sqrt(dot(a, a)), 1e-300)
    return Vector3(a.x / size, a.y / size, a.z / size)
