"""Arithmetic on strips in portable kernels: `vector.py` for many vectors at once."""

from typing import NamedTuple

from .portable import Strip, larger, zero_strip


class Vectors(NamedTuple):
    x: Strip
    y: Strip
    z: Strip


def difference(a: Vectors, b: Vectors) -> Vectors:
    return Vectors(a.x - b.x, a.y - b.y, a.z - b.z)


def dot(a: Vectors, b: Vectors) -> Strip:
    return a.x * b.x + a.y * b.y + a.z * b.z


def cross(a: Vectors, b: Vectors) -> Vectors:
    return Vectors(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


def at_least(values: Strip, least: float) -> Strip:
    return larger(values, zero_strip() + least)


def at_most(values: Strip, most: float) -> Strip:
    return 0.0 - at_least(0.0 - values, -most)


def magnitude(values: Strip) -> Strip:
    return larger(values, 0.0 - values)
