"""The interpolation of `interpolate.py` and its transpose, on a CPU."""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .jit import frozen, inline, kernel
from .outputs import Power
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
from .store_cpu import form_of, group_and_strip, groups_share_totals, put, spread_strips
from .trig import cos_sin

# The stencils of this many directions are worked out once, and stay in the L1 cache for all tiles.
_BLOCK, _VECTOR = 64, 8


def interpolate(
    be: Backend, grid: Array, taps: Array, maps: Array, targets: Array, out: Array | Power
) -> None:
    groups, rows, count = out.shape
    run, cost = _on_cpu(_reader, grid.shape, taps, maps, targets)
    work = partial(run, grid, *form_of(out, grid.dtype), rows)
    spread_strips(be, work, groups, -(-count // _BLOCK), cost, groups_share_totals(out))


def spread(
    be: Backend,
    shape: tuple[int, ...],
    taps: Array,
    maps: Array,
    targets: Array,
    field: Array,
    most: int,
    parts: int,
) -> Array:
    run, cost = _on_cpu(_writer, shape, taps, maps, targets)
    tasks = len(field) * -(-field.shape[2] // _BLOCK)
    most //= 2 if parts > 1 else 1
    count = max(1, min(be.threads, most, int(tasks * cost / (4 * math.prod(shape)))))
    grids: list[Array] = [None] * count

    def work(start: int, stop: int) -> None:
        for i in range(start, stop):
            first, last = tasks * i // count, tasks * (i + 1) // count
            grids[i] = be.aligned_zeros(shape, field.dtype)
            run(grids[i], frozen(field), first, last, parts)
            for part in range(1, min(parts, last - first)):
                run(
                    grid := be.aligned_zeros(shape, field.dtype),
                    frozen(field),
                    first + part,
                    last,
                    parts,
                )
                grids[i] += grid
                del grid

    be.spread(work, count, tasks * cost / count)
    for other in grids[1:]:
        grids[0] += other
    return grids[0]


def _on_cpu(
    make: Any, shape: tuple[int, ...], taps: Array, maps: Array, targets: Array
) -> tuple[Any, float]:
    """A kernel as a function of the grid and of its own last arguments, and the cost of a task."""
    (_, tiles, *sizes, lanes), width = shape, taps.shape[1]
    compiled = make(len(sizes), width, lanes)
    steps = 2 * lanes * np.cumprod([1, *sizes[::-1]])[::-1]  # of a tile, then of each axis
    targets = targets.reshape(-1, *targets.shape[-2:])
    arguments = steps.copy(), frozen(taps), frozen(maps), frozen(targets)

    def run(grid: Array, *own: Any) -> None:
        stencils = (
            np.empty(_BLOCK, np.intp),
            np.empty((_BLOCK, len(sizes), width), taps.dtype),
            np.empty(4 * _BLOCK, taps.dtype),
            np.empty(_BLOCK),
            np.empty(_BLOCK, taps.dtype),
        )
        compiled(grid.reshape(-1), *arguments, stencils, *own)

    return run, _BLOCK * (30 + tiles * lanes * width ** len(sizes) / 4)


@kernel
def _locate(
    steps: Any, taps: Any, maps: Any, targets: Any, first: int, size: int, like: Any, stencils: Any
) -> None:
    """The stencils of `size` directions. `like` is any vector with a lane for each tap.

    They are: where each starts in a tile; its taps along each axis; and the phase that moves the
    array back from the origin, as cos, cos for each direction and then −sin, sin for each.
    """
    corners, weights, phases, cells, fractions = stencils
    (terms, width), rank, count = taps.shape, len(maps) - 1, targets.shape[1]
    for j in range(width):
        weights[0, 0, j] = 2 * j < width
    even = load(weights, 0, like)
    odd = reverse(even)
    corners.fill(0)
    for axis in range(rank + 1):
        a, b, c = maps[axis, 0], maps[axis, 1], maps[axis, 2]
        offset, period = maps[axis, 3], maps[axis, 4]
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
                store(fractions, p, t - floor(t) - 0.5)
                cell = floor(t) + offset
                store(cells, p, cell - floor((cell + 0.5) * (1 / period)) * period)
        for p in range(size if axis < rank else 0):
            # The clamp only matters for coordinates so large that they have no fraction left.
            corners[p] += max(0, min(int(cells[p]), int(period) - 1)) * steps[axis + 1]
            s, parts = fractions[p], load(taps, 0, like)
            for k in range(1, terms):
                parts = parts * (s * s) + load(taps, k * width, like)
            parts *= even + odd * s
            store(weights, (p * rank + axis) * width, reverse(parts) + parts * (even - odd))


def _strips(rank: int, width: int, lanes: int) -> tuple[int, int, int]:
    """Along the grid's last axis a stencil is contiguous, and is taken in strips.

    Returns the taps in a strip, which are as many as the registers can sum, and how many lines
    the stencil has along each of the two outer axes.
    """
    piece = width if lanes == 1 else 1 if rank == 1 else 2
    return piece, width if rank > 2 else 1, width if rank > 1 else 1


@inline
def _outer_weight(weights: Any, p: int, rank: int, i: int, j: int) -> Any:
    return weights[p, 0, i] * weights[p, 1, j] if rank == 3 else weights[p, 0, j]


@cache
def _reader(rank: int, width: int, lanes: int) -> Any:
    """A task is one block of directions of one group, for all of its tiles."""
    piece, planes, lines = _strips(rank, width, lanes)
    value, strip = 2 * lanes, 2 * lanes * piece

    @kernel
    def read(
        grid: Any, steps: Any, taps: Any, maps: Any, targets: Any, stencils: Any,
        out: Any, form: Any, rows: int, order: Any, start: int, stop: int,
    ) -> None:  # fmt: skip
        corners, weights, phases, _, _ = stencils
        count, tiles = targets.shape[2], (rows + lanes - 1) // lanes
        plane_step, line_step = steps[1], steps[rank - 1]
        sums = np.empty(value * _BLOCK, taps.dtype)  # a tile's, on their way to becoming powers
        for task in range(start, stop):
            group, block = group_and_strip(task, order)
            first = block * _BLOCK
            size, own = min(_BLOCK, count - first), maps[min(group, len(maps) - 1)]
            points = targets[min(group, len(targets) - 1)]
            _locate(steps, taps, own, points, first, size, zeros(taps, width), stencils)
            for index in range(tiles):
                base, top = (group * tiles + index) * steps[0], index * lanes
                for p in range(size):
                    corner, total = base + corners[p], zeros(taps, strip)
                    for k in range(width // piece):
                        column = zeros(taps, strip)
                        for i in range(planes):
                            for j in range(lines):
                                at = corner + i * plane_step + j * line_step + k * strip
                                if rank == 1:
                                    column = load(grid, at, strip)
                                else:
                                    column += load(grid, at, strip) * _outer_weight(
                                        weights, p, rank, i, j
                                    )
                        last = load(weights, ((p + 1) * rank - 1) * width + k * piece, piece)
                        total += column * repeat(last, value)
                    result = fold(total, value)
                    if form is None:
                        cos, sin = load(phases, 2 * p, 2), load(phases, 2 * (_BLOCK + p), 2)
                        result = result * tile(cos, lanes) + swap(result) * tile(sin, lanes)
                        at = 2 * ((group * rows + top) * count + first + p)
                        store_pairs(out, at, result, 2 * count, rows - top)
                    else:  # power does not depend on where the array is
                        store_pairs(sums, 2 * p, result, 2 * _BLOCK, lanes)
                if form is not None:
                    for k in range(min(lanes, rows - top)):
                        put(sums, k * _BLOCK, size, out, form, group * rows + top + k, first)

    return read


@cache
def _writer(rank: int, width: int, lanes: int) -> Any:
    """The transpose of `_reader`, step for step."""
    piece, planes, lines = _strips(rank, width, lanes)
    value, strip = 2 * lanes, 2 * lanes * piece

    @kernel
    def write(
        grid: Any, steps: Any, taps: Any, maps: Any, targets: Any, stencils: Any, field: Any,
        start: int, stop: int, skip: int,
    ) -> None:  # fmt: skip
        (_, rows, count), (corners, weights, phases, _, _) = field.shape, stencils
        blocks, tiles = (count + _BLOCK - 1) // _BLOCK, (rows + lanes - 1) // lanes
        plane_step, line_step = steps[1], steps[rank - 1]
        gathered = np.zeros((_BLOCK, lanes), field.dtype)
        for task in range(start, stop, skip):
            group, first = task // blocks, task % blocks * _BLOCK
            size, own = min(_BLOCK, count - first), maps[min(group, len(maps) - 1)]
            points = targets[min(group, len(targets) - 1)]
            _locate(steps, taps, own, points, first, size, zeros(taps, width), stencils)
            for index in range(tiles):
                base, top = (group * tiles + index) * steps[0], index * lanes
                for k in range(min(lanes, rows - top)):
                    for p in range(size):
                        gathered[p, k] = field[group, top + k, first + p]
                for p in range(size):
                    corner, given = base + corners[p], load(gathered, p * value, value)
                    cos, sin = load(phases, 2 * p, 2), load(phases, 2 * (_BLOCK + p), 2)
                    total = tile(given * tile(cos, lanes) - swap(given) * tile(sin, lanes), piece)
                    for k in range(width // piece):
                        last = load(weights, ((p + 1) * rank - 1) * width + k * piece, piece)
                        column = total * repeat(last, value)
                        for i in range(planes):
                            for j in range(lines):
                                at = corner + i * plane_step + j * line_step + k * strip
                                added = (
                                    column
                                    if rank == 1
                                    else column * _outer_weight(weights, p, rank, i, j)
                                )
                                store(grid, at, load(grid, at, strip) + added)

    return write
