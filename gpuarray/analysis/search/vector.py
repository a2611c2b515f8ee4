"""Vectors in portable kernels."""

import math
from typing import NamedTuple


class Vector(NamedTuple):
    x: float
    y: float
    z: float


def dot(a: Vector, b: Vector) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


def cross(a: Vector, b: Vector) -> Vector:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


def mix(p: float, a: Vector, q: float, b: Vector) -> Vector:
    """p a + q b."""
    return Vector(p * a.x + q * b.x, p * a.y + q * b.y, p * a.z + q * b.z)


def stretched(a: Vector, by: Vector) -> float:
    """The length of `a` with each component multiplied by that of `by`."""
    x, y, z = a.x * by.x, a.y * by.y, a.z * by.z
    return math.sqrt(x * x + y * y + z * z)


def unit(a: Vector) -> Vector:
    """A zero stays zero."""
    size = max(math.sqrt(dot(a, a)), 1e-300)
    return Vector(a.x / size, a.y / size, a.z / size)
