"""The table of `phasors.py`, on a CPU."""

from functools import cache
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .jit import frozen, kernel
from .simd import interleave, store_first
from .trig import cos_sin, load_points, vector_width


def fill_phasors(be: Backend, rows: Array, columns: Array, out: Array) -> None:
    groups, height, count = out.shape
    fill, arguments = _fill(vector_width(out.dtype)), (frozen(rows), frozen(columns), out)
    be.spread(lambda *tasks: fill(*arguments, *tasks), groups * height, 2 * count)


@cache
def _fill(width: int) -> Any:
    @kernel
    def fill(rows: Any, columns: Any, out: Any, start: int, stop: int) -> None:
        _, height, count = out.shape
        for task in range(start, stop):
            group, i = task // height, np.uintp(task % height)
            r = min(group, len(rows) - 1)
            a, b, c = rows[r, 0, i], rows[r, 1, i], rows[r, 2, i]
            for k in range(0, count, width):
                x, y, z = load_points(columns, group, k, width, columns)
                cos, sin = cos_sin(x * a + y * b + z * c, out)
                store_first(out, 2 * (task * count + k), interleave(cos, sin), 2 * (count - k))

    return fill
