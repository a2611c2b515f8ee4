"""Reading a uniform grid between its samples, and the transpose of that.

The layouts are those of `_engine.interpolated`: ``grid (g, tiles, *shape, lanes)``, ``maps (g,
rank + 1, 5)`` and ``targets (3, D)``, with the polynomials ``taps (terms, width)`` of a `Stencil`.
All are C-contiguous, and `maps` may have g = 1.
"""

from functools import cache
from typing import Any

import numpy as np

from .._backend import Array, Backend, CudaKernel
from .jit import frozen, kernel
from .simd import (
    floor,
    fold,
    interleave,
    load,
    load_first,
    repeat,
    reverse,
    store,
    store_pairs,
    swap,
    tile,
    zeros,
)
from .trig import cos_sin

# The stencils of this many directions are worked out once, and stay in the L1 cache for all tiles.
_BLOCK, _VECTOR = 64, 8

_CUDA = {
    np.dtype(np.complex64): CudaKernel(
        "interpolate", "interpolate", ["float"], (6, 8), (1, 2, 3), (False, True)
    ),
    np.dtype(np.complex128): CudaKernel(
        "interpolate", "interpolate", ["double"], (12, 14), (1, 2, 3), (False, True)
    ),
}
_THREADS, _ROWS = 128, 8  # as in interpolate.cu


def interpolate(
    be: Backend, grid: Array, taps: Array, maps: Array, targets: Array, out: Array
) -> None:
    """Fill ``out (g, b, D)`` from the grid."""
    if be.on_gpu:
        _launch(grid, taps, maps, targets, out, transpose=False)
        return
    run, tasks, cost = _on_cpu(grid.shape, taps, maps, targets, out, transpose=False)
    be.spread(lambda start, stop: run(grid, start, stop), tasks, cost)


def deposit(
    be: Backend,
    shape: tuple[int, ...],
    taps: Array,
    maps: Array,
    targets: Array,
    field: Array,
    most: int,
) -> Array:
    """The conjugate transpose of `interpolate`: a new grid from ``field (g, b, D)``.

    CPU threads must not add to the same grid, so each takes its own, up to `most` of them.
    """
    if be.on_gpu:
        grid = be.xp.zeros(shape, field.dtype)
        _launch(grid, taps, maps, targets, field, transpose=True)
        return grid
    run, tasks, cost = _on_cpu(shape, taps, maps, targets, field, transpose=True)
    count = max(1, min(be.threads, most, int(tasks * cost / (4 * np.prod(shape)))))
    grids = [np.zeros(shape, field.dtype) for _ in range(count)]

    def work(start: int, stop: int) -> None:
        for i in range(start, stop):
            run(grids[i], tasks * i // count, tasks * (i + 1) // count)

    be.spread(work, count, tasks * cost / count)
    for other in grids[1:]:
        grids[0] += other
    return grids[0]


def _on_cpu(
    shape: tuple[int, ...], taps: Array, maps: Array, targets: Array, values: Array, transpose: bool
) -> tuple[Any, int, float]:
    """A function of the grid and a range of tasks, the number of tasks, and the cost of each."""
    (groups, tiles, *sizes, lanes), (terms, width) = shape, taps.shape
    compiled = _kernel(len(sizes), width, terms, lanes, transpose)
    steps = 2 * lanes * np.cumprod([1, *sizes[::-1]])[::-1]  # of a tile, then of each axis
    values = frozen(values) if transpose else values
    arguments = steps.copy(), frozen(taps), frozen(maps), frozen(targets), values

    def run(grid: Array, start: int, stop: int) -> None:
        compiled(grid.reshape(-1), *arguments, start, stop)

    cost = _BLOCK * (30 + tiles * lanes * width ** len(sizes) / 4)
    return run, groups * -(-values.shape[2] // _BLOCK), cost


@cache
def _kernel(rank: int, width: int, terms: int, lanes: int, transpose: bool) -> Any:
    """A task is one block of directions of one group, for all of its tiles.

    Along the grid's last axis a stencil is contiguous. It is taken in strips of `piece` taps, as
    wide as the registers can sum: all of it for one lane, and less for many.
    """
    value = 2 * lanes
    piece = width if lanes == 1 else 1 if rank == 1 else 2
    strip, half = piece * value, width // 2
    planes, lines = width if rank > 2 else 1, width if rank > 1 else 1

    @kernel
    def interpolate(
        grid: Any,
        steps: Any,
        taps: Any,
        maps: Any,
        targets: Any,
        values: Any,
        start: int,
        stop: int,
    ) -> None:
        _, rows, count = values.shape
        blocks, tiles = (count + _BLOCK - 1) // _BLOCK, (rows + lanes - 1) // lanes
        plane_step, line_step = steps[1], steps[rank - 1]
        fractions, cells = np.empty(_BLOCK, taps.dtype), np.empty(_BLOCK)
        corners = np.empty(_BLOCK, np.intp)
        weights = np.empty((_BLOCK, rank, width), taps.dtype)
        phases = np.empty(4 * _BLOCK, taps.dtype)  # for each: cos, cos; then for each: −sin, sin
        gathered = np.zeros(lanes, values.dtype)
        halves = np.zeros(2 * width, taps.dtype)
        halves[:half], halves[width + half :] = 1, 1
        even, odd = load(halves, 0, width), load(halves, width, width)

        for task in range(start, stop):
            group, first = task // blocks, task % blocks * _BLOCK
            size, m = min(_BLOCK, count - first), min(group, len(maps) - 1)
            corners.fill(0)
            for axis in range(rank + 1):
                a, b, c = maps[m, axis, 0], maps[m, axis, 1], maps[m, axis, 2]
                offset, period = maps[m, axis, 3], maps[m, axis, 4]
                for p in range(0, size, _VECTOR):
                    x = load_first(targets, first + p, _VECTOR, size - p)
                    y = load_first(targets, count + first + p, _VECTOR, size - p)
                    z = load_first(targets, 2 * count + first + p, _VECTOR, size - p)
                    t = x * a + y * b + z * c
                    if axis == rank:
                        cos, sin = cos_sin(t, taps)
                        store(phases, 2 * p, interleave(cos, cos))
                        store(phases, 2 * (_BLOCK + p), interleave(0 - sin, sin))
                    else:
                        cell = floor(t)
                        store(fractions, p, t - cell - 0.5)
                        cell += offset
                        store(cells, p, cell - floor((cell + 0.5) * (1 / period)) * period)
                if axis == rank:
                    break
                for p in range(size):
                    # The clamp only matters for coordinates so large that they have no fraction.
                    corners[p] += max(0, min(int(cells[p]), int(period) - 1)) * steps[axis + 1]
                    s = fractions[p]
                    parts = load(taps, 0, width)
                    for k in range(1, terms):
                        parts = parts * (s * s) + load(taps, k * width, width)
                    parts *= even + odd * s
                    store(weights, (p * rank + axis) * width, reverse(parts) + parts * (even - odd))

            for index in range(tiles):
                base, top = (group * tiles + index) * steps[0], index * lanes
                for p in range(size):
                    corner, along = base + corners[p], (p * rank + rank - 1) * width
                    cos = tile(load(phases, 2 * p, 2), lanes)
                    sin = tile(load(phases, 2 * (_BLOCK + p), 2), lanes)
                    if transpose:
                        for k in range(min(lanes, rows - top)):
                            gathered[k] = values[group, top + k, first + p]
                        given = load(gathered, 0, value)
                        total = tile(given * cos - swap(given) * sin, piece)
                    else:
                        total = zeros(taps, strip)
                    for k in range(width // piece):
                        last = repeat(load(weights, along + k * piece, piece), value)
                        column = total * last if transpose else zeros(taps, strip)
                        for i in range(planes):
                            for j in range(lines):
                                at = corner + i * plane_step + j * line_step + k * strip
                                samples = load(grid, at, strip)
                                weight = weights[p, 0, 0]
                                if rank == 2:
                                    weight = weights[p, 0, j]
                                elif rank == 3:
                                    weight = weights[p, 0, i] * weights[p, 1, j]
                                if transpose:
                                    store(
                                        grid,
                                        at,
                                        samples + (column * weight if rank > 1 else column),
                                    )
                                else:
                                    column = column + samples * weight if rank > 1 else samples
                        if not transpose:
                            total += column * last
                    if not transpose:
                        result = fold(total, value)
                        at = 2 * ((group * rows + top) * count + first + p)
                        store_pairs(
                            values, at, result * cos + swap(result) * sin, 2 * count, rows - top
                        )

    return interpolate


def _launch(
    grid: Array, taps: Array, maps: Array, targets: Array, values: Array, transpose: bool
) -> None:
    (groups, rows, count), sizes, (terms, width) = values.shape, grid.shape[2:-1], taps.shape
    blocks = groups * -(-rows // _ROWS) * -(-count // _THREADS)
    map_stride = maps[0].size if len(maps) > 1 else 0
    _CUDA[grid.dtype][grid.dtype, width, len(sizes), transpose](
        blocks, _THREADS, grid, taps, maps, targets, values, terms, map_stride, rows, count
    )
