"""The interpolation of `interpolate.py` and its transpose, on a CPU."""

import math
from collections.abc import Sequence
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .jit import frozen, inline, kernel
from .outputs import Power
from .simd import (
    floor,
    fold,
    interleave,
    larger,
    load,
    load_first,
    repeat,
    reverse,
    smaller,
    store,
    store_pairs,
    swap,
    tile,
    zeros,
)
from .store_cpu import form_of, group_and_strip, groups_share_totals, put, spread_strips
from .trig import cos_sin

# The stencils of this many directions are worked out once, and stay in the L1 cache for all tiles.
_BLOCK, _VECTOR, _ACROSS = 64, 8, 16
_FEW_PARTS = 128  # the grids of more are added up in double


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
    seams: Sequence[range],
) -> Array:
    run, cost = _on_cpu(_writer, shape, taps, maps, targets)
    tasks, field = len(field) * -(-field.shape[2] // _BLOCK), frozen(field)
    if seams and parts == 1:
        grid = be.aligned_zeros(shape, field.dtype)
        gaps = [(seam.start // _BLOCK, -(-seam.stop // _BLOCK)) for seam in seams]
        ends = np.maximum.accumulate([0, *chain(*gaps), tasks]).tolist()

        def between_seams(start: int, stop: int) -> None:
            for i in range(start, stop):
                run(grid, field, ends[2 * i], ends[2 * i + 1], 1)

        be.spread(between_seams, len(seams) + 1, tasks * cost / (len(seams) + 1))
        for i in range(len(seams)):
            run(grid, field, ends[2 * i + 1], ends[2 * i + 2], 1)
        return grid

    most //= 2 if parts > 1 else 1
    count = max(1, min(be.threads, most, int(tasks * cost / (4 * math.prod(shape)))))
    totals: list[Array] = [None] * count

    def dealt(first: int, last: int) -> Array:
        run(grid := be.aligned_zeros(shape, field.dtype), field, first, last, parts)
        return grid

    def apart(start: int, stop: int) -> None:
        for i in range(start, stop):
            first, last = tasks * i // count, tasks * (i + 1) // count
            totals[i] = dealt(first, last).astype(
                complex if parts > _FEW_PARTS else field.dtype, copy=False
            )
            for part in range(1, min(parts, last - first)):
                totals[i] += dealt(first + part, last)

    be.spread(apart, count, tasks * cost / count)
    for other in totals[1:]:
        totals[0] += other
    return totals[0].astype(field.dtype, copy=False)


def _on_cpu(
    make: Any, shape: tuple[int, ...], taps: Array, maps: Array, targets: Array
) -> tuple[Any, float]:
    """A kernel as a function of the grid and of its own last arguments, and the cost of a task."""
    (_, tiles, *sizes, lanes), (terms, width) = shape, taps.shape
    compiled = make(len(sizes), width, terms, lanes)
    steps = 2 * lanes * np.cumprod([1, *sizes[::-1]])[::-1]  # of a tile, then of each axis
    targets = targets.reshape(-1, *targets.shape[-2:])
    arguments = steps.copy(), frozen(taps), frozen(maps), frozen(targets)

    def run(grid: Array, *own: Any) -> None:
        stencils = (
            np.empty(_BLOCK),
            np.empty(2 * width * _BLOCK, taps.dtype),
            np.empty(width * _BLOCK, taps.dtype),
            np.empty(4 * _BLOCK, taps.dtype),
            np.zeros(3 * _BLOCK, taps.dtype),
        )
        compiled(grid.reshape(-1), *arguments, stencils, *own)

    return run, _BLOCK * (30 + tiles * lanes * width ** len(sizes) / 4)


@inline
def _locate(
    steps: Any, taps: Any, maps: Any, targets: Any, first: int, size: int, stencils: Any,
    rank: int, width: int, terms: int,
) -> None:  # fmt: skip
    """The stencils of `size` directions.

    They are: where each starts in a tile; its taps along the outer axes and along the last; and the
    phase that moves the array back from the origin, as cos, cos for each direction and then −sin,
    sin for each.
    """
    corners, outer, last, phases, fractions = stencils
    count = targets.shape[1]
    for p in range(0, size, _VECTOR):
        x = load_first(targets, first + p, _VECTOR, size - p)
        y = load_first(targets, count + first + p, _VECTOR, size - p)
        z = load_first(targets, 2 * count + first + p, _VECTOR, size - p)
        corner = zero = zeros(x, _VECTOR)
        for axis in range(rank):
            t, period = x * maps[axis, 0] + y * maps[axis, 1] + z * maps[axis, 2], maps[axis, 4]
            store(fractions, axis * _BLOCK + p, t - floor(t) - 0.5)
            cell = floor(t) + maps[axis, 3]
            cell -= floor((cell + 0.5) * (1 / period)) * period
            # The clamp only matters for coordinates so large that they have no fraction left.
            corner += smaller(larger(cell, zero), zero + (period - 1)) * steps[axis + 1]
        store(corners, p, corner)
        cos, sin = cos_sin(x * maps[rank, 0] + y * maps[rank, 1] + z * maps[rank, 2], taps)
        store(phases, 2 * p, interleave(cos, cos))
        store(phases, 2 * (_BLOCK + p), interleave(0 - sin, sin))

    # An outer axis's taps are used one at a time, so a vector holds one tap of many directions.
    for axis in range(rank - 1):
        for p in range(0, size, _ACROSS):
            s = load(fractions, axis * _BLOCK + p, _ACROSS)
            square = s * s
            for j in range(width // 2):
                mirror = width - 1 - j
                even, odd = (
                    square * taps[0, j] + taps[1, j],
                    square * taps[0, mirror] + taps[1, mirror],
                )
                for k in range(2, terms):
                    even, odd = even * square + taps[k, j], odd * square + taps[k, mirror]
                store(outer, (axis * width + j) * _BLOCK + p, even + odd * s)
                store(outer, (axis * width + mirror) * _BLOCK + p, even - odd * s)

    for j in range(width):
        last[j] = 2 * j < width
    is_even = load(last, 0, width)
    is_odd = reverse(is_even)
    for p in range(size):
        fraction, parts = fractions[np.uintp((rank - 1) * _BLOCK + p)], load(taps, 0, width)
        for k in range(1, terms):
            parts = parts * (fraction * fraction) + load(taps, k * width, width)
        parts *= is_even + is_odd * fraction
        store(last, p * width, reverse(parts) + parts * (is_even - is_odd))


def _strips(rank: int, width: int, lanes: int) -> tuple[int, int, int]:
    """Along the grid's last axis a stencil is contiguous, and is taken in strips.

    Returns the taps in a strip, which are as many as the registers can sum, and how many lines
    the stencil has along each of the two outer axes.
    """
    piece = width if lanes == 1 else 1 if rank == 1 else 2
    return piece, width if rank > 2 else 1, width if rank > 1 else 1


@inline
def _outer_weight(outer: Any, p: int, rank: int, width: int, i: int, j: int) -> Any:
    if rank == 3:
        return outer[np.uintp(i * _BLOCK + p)] * outer[np.uintp((width + j) * _BLOCK + p)]
    return outer[np.uintp(j * _BLOCK + p)]


@cache
def _reader(rank: int, width: int, terms: int, lanes: int) -> Any:
    """A task is one block of directions of one group, for all of its tiles."""
    piece, planes, lines = _strips(rank, width, lanes)
    value, strip = 2 * lanes, 2 * lanes * piece

    @kernel
    def read(
        grid: Any, steps: Any, taps: Any, maps: Any, targets: Any, stencils: Any,
        out: Any, form: Any, rows: int, order: Any, start: int, stop: int,
    ) -> None:  # fmt: skip
        corners, outer, last, phases, _ = stencils
        count, tiles = targets.shape[2], (rows + lanes - 1) // lanes
        plane_step, line_step = steps[1], steps[rank - 1]
        sums = np.empty(value * _BLOCK, taps.dtype)  # a tile's, on their way to becoming powers
        for task in range(start, stop):
            group, block = group_and_strip(task, order)
            first = block * _BLOCK
            size, own = min(_BLOCK, count - first), maps[min(group, len(maps) - 1)]
            points = targets[min(group, len(targets) - 1)]
            _locate(steps, taps, own, points, first, size, stencils, rank, width, terms)
            for index in range(tiles):
                base, top = (group * tiles + index) * steps[0], index * lanes
                for p in range(size):
                    corner, total = base + int(corners[p]), zeros(taps, strip)
                    for k in range(width // piece):
                        column = zeros(taps, strip)
                        for i in range(planes):
                            for j in range(lines):
                                at = corner + i * plane_step + j * line_step + k * strip
                                if rank == 1:
                                    column = load(grid, at, strip)
                                else:
                                    column += load(grid, at, strip) * _outer_weight(
                                        outer, p, rank, width, i, j
                                    )
                        along = load(last, p * width + k * piece, piece)
                        total += column * repeat(along, value)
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
def _writer(rank: int, width: int, terms: int, lanes: int) -> Any:
    """The transpose of `_reader`, step for step."""
    piece, planes, lines = _strips(rank, width, lanes)
    value, strip = 2 * lanes, 2 * lanes * piece

    @kernel
    def write(
        grid: Any, steps: Any, taps: Any, maps: Any, targets: Any, stencils: Any, field: Any,
        start: int, stop: int, skip: int,
    ) -> None:  # fmt: skip
        (_, rows, count), (corners, outer, last, phases, _) = field.shape, stencils
        blocks, tiles = (count + _BLOCK - 1) // _BLOCK, (rows + lanes - 1) // lanes
        plane_step, line_step = steps[1], steps[rank - 1]
        gathered = np.zeros((_BLOCK, lanes), field.dtype)
        for task in range(start, stop, skip):
            group, first = task // blocks, task % blocks * _BLOCK
            size, own = min(_BLOCK, count - first), maps[min(group, len(maps) - 1)]
            points = targets[min(group, len(targets) - 1)]
            _locate(steps, taps, own, points, first, size, stencils, rank, width, terms)
            for index in range(tiles):
                base, top = (group * tiles + index) * steps[0], index * lanes
                for k in range(min(lanes, rows - top)):
                    for p in range(size):
                        gathered[p, k] = field[group, top + k, first + p]
                for p in range(size):
                    corner, given = base + int(corners[p]), load(gathered, p * value, value)
                    cos, sin = load(phases, 2 * p, 2), load(phases, 2 * (_BLOCK + p), 2)
                    total = tile(given * tile(cos, lanes) - swap(given) * tile(sin, lanes), piece)
                    for k in range(width // piece):
                        along = load(last, p * width + k * piece, piece)
                        column = total * repeat(along, value)
                        for i in range(planes):
                            for j in range(lines):
                                at = corner + i * plane_step + j * line_step + k * strip
                                added = (
                                    column
                                    if rank == 1
                                    else column * _outer_weight(outer, p, rank, width, i, j)
                                )
                                store(grid, at, load(grid, at, strip) + added)

    return write
