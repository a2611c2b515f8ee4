"""What a few of an array's elements suggest about all of them, in some microseconds.

Finding a lattice or a plane takes as long as a small pattern does. These guesses tell a planner
whether to try. A wrong one can cost speed but never accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from .._backend import Array

_SPREAD = np.arange(24) * 0.6180339887 % 1  # places in a list that no row length lines up with
_STEPS = 32  # from one element to the next that are compared


class Glance(NamedTuple):
    rank: int  # 1 for a line, 2 for a plane and 3 for a volume
    is_even: bool  # as a filled line or panel is, whose elements come in order
    is_regular: bool  # as a lattice is, thinned or not
    is_symmetric: bool  # about a centre, with opposite elements at opposite ends of the list


def some_of(count: int) -> Array:
    """A few indices, spread through a list of this length."""
    return (_SPREAD * count).astype(int)


def glance_at(positions: Array) -> Glance:
    """Of one array ``(N, 3)``. It uses Python's own numbers, which are quicker for so few."""
    last = len(positions) - 1
    chosen = [0, last, last // 3, last - last // 3, last * 5 // 9, last // 7]
    offsets = (positions.take(chosen, axis=0) - positions[0]).tolist()
    (x, y, z), (a, b, c), (u, v, w) = offsets[1:4]
    is_symmetric = math.hypot(a + u - x, b + v - y, c + w - z) < 1e-6
    normals = [(y * w - z * v, z * u - x * w, x * v - y * u) for u, v, w in offsets[2:]]
    area, (a, b, c) = max((math.hypot(*normal), normal) for normal in normals)
    volume = max(abs(a * u + b * v + c * w) for u, v, w in offsets[2:])
    least = 1e-6 * (1 + (length := math.hypot(x, y, z)))
    rank = 1 if area <= least * length else 2 if volume <= least * area else 3

    steps = positions[1 : _STEPS + 1] - positions[: min(_STEPS, last)]
    distinct = len(set(np.rint(np.vecdot(steps, steps) * 1e5).tolist()))
    return Glance(rank, distinct <= 2, 2 * distinct <= max(len(steps), 8), is_symmetric)
