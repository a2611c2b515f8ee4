"""The product of `product.py`, on a CPU.

BLAS would do it as fast alone, but its threads keep spinning after each call, and fight
ours for the steps in between. This one runs on our pool, inside work that is already spread.
"""

from functools import cache
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .jit import frozen, kernel
from .simd import REGISTER_BYTES, load, load_first, store, store_first, zeros

_HEIGHT = 6  # rows of two registers each: with the operands, that fills AVX2's sixteen


def product(be: Backend, left: Array, reals: Array) -> Array:
    (groups, rows, depth, count), height = reals.shape, left.shape[1]
    out = np.empty((groups, rows, height, count), left.dtype)
    width = 2 * REGISTER_BYTES // left.itemsize
    multiply, arguments = _multiply(width), (frozen(left), frozen(reals), out)
    panels = groups * rows * -(-count // width)
    be.spread(lambda *tasks: multiply(*arguments, *tasks), panels, height * depth)
    return out


@cache
def _multiply(width: int) -> Any:
    """A task is one panel of columns, which is copied to where the L1 cache can hold it."""

    @kernel
    def multiply(left: Any, right: Any, out: Any, start: int, stop: int) -> None:
        (_, rows, depth, count), height = right.shape, left.shape[1]
        panel, panels = np.empty(depth * width, out.dtype), (count + width - 1) // width
        for task in range(start, stop):
            matrix, first = task // panels, task % panels * width
            own, rest = left[min(matrix // rows, len(left) - 1)], count - first
            for k in range(depth):
                at = (matrix * depth + k) * count + first
                store(panel, k * width, load_first(right, at, width, rest))
            for top in range(0, height, _HEIGHT):
                last = height - 1  # past the end, the last row is simply done again
                a, b, c = own[top], own[min(top + 1, last)], own[min(top + 2, last)]
                d, e, f = own[min(top + 3, last)], own[min(top + 4, last)], own[min(top + 5, last)]
                s0 = s1 = s2 = s3 = s4 = s5 = zeros(out, width)
                for k in range(depth):
                    line = load(panel, k * width, width)
                    s0, s1, s2 = s0 + a[k] * line, s1 + b[k] * line, s2 + c[k] * line
                    s3, s4, s5 = s3 + d[k] * line, s4 + e[k] * line, s5 + f[k] * line
                for i, total in enumerate((s0, s1, s2, s3, s4, s5)):
                    at = (matrix * height + min(top + i, last)) * count + first
                    store_first(out, at, total, rest)

    return multiply
