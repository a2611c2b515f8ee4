"""The pair sum of `pairs.py`, on a CPU."""

from functools import cache
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .jit import frozen, kernel
from .simd import convert, fold, interleave, lane, load_first, sqrt, zeros
from .trig import cos_sin, load_points, vector_width

_APART = 1e-30  # added to |d|², so that an element's pair with itself needs no branch


def partial_sums(be: Backend, points: Array, weights: Array) -> Array:
    """``(G, B, tiles)``, which add up to 2π times the pair sums."""
    groups, (_, rows, size) = len(points), weights.shape
    width = vector_width(weights.dtype)
    parts = np.empty((groups, rows, -(-size // width)))
    tile_sums, arguments = _tile_sums(width), (frozen(points), frozen(weights), parts)
    be.spread(lambda *tasks: tile_sums(*arguments, *tasks), parts.size, width * size / 2)
    return parts


@cache
def _tile_sums(width: int) -> Any:
    """A task is one vector of elements, in one row of weights."""
    pair = 2 * width

    @kernel
    def tile_sums(points: Any, weights: Any, out: Any, start: int, stop: int) -> None:
        _, rows, tiles = out.shape
        size = points.shape[2]
        for task in range(start, stop):
            group, row, tile = task // (rows * tiles), task // tiles % rows, task % tiles
            w, first = min(group, len(weights) - 1), tile * width
            x, y, z = load_points(points, group, first, width, out)
            total = zeros(out, pair)
            for left in range(first, size, width):
                real = imag = zeros(weights, width)
                for i in range(left, min(left + width, size)):
                    n = np.uintp(i)
                    dx = convert(x - points[group, 0, n], weights)
                    dy = convert(y - points[group, 1, n], weights)
                    dz = convert(z - points[group, 2, n], weights)
                    distance = sqrt(dx * dx + _APART + dy * dy + dz * dz)
                    sinc = cos_sin(distance, weights)[1] / distance
                    weight = weights[w, row, n]
                    real, imag = real + weight.real * sinc, imag + weight.imag * sinc
                total += convert(interleave(real, imag), out) * (1.0 if left == first else 2.0)
            own = load_first(
                weights, 2 * ((w * rows + row) * size + first), pair, 2 * (size - first)
            )
            out[group, row, tile] = lane(fold(total * convert(own, out), 1), 0)

    return tile_sums
