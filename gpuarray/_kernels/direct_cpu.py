"""The direct sum of `direct.py`, on a CPU."""

from functools import cache, partial
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .jit import frozen, kernel
from .outputs import Power
from .simd import (
    convert,
    fold,
    interleave,
    lane,
    load,
    load_first,
    repeat,
    store,
    store_first,
    zeros,
)
from .store_cpu import form_of, group_and_strip, groups_share_totals, put, spread_strips
from .trig import cos_sin, load_points, vector_width

# Phasors are made a tile at a time, and used for several rows of weights while they are in the L1
# cache. A tile's sums are added up in double, so rounding does not grow with the number of sources.
_TILE, _ROWS = 64, 32
_NO_OWNERS = np.empty(0, np.int64)


def direct_sum(
    be: Backend,
    sources: Array,
    owners: Array | None,
    weights: Array,
    targets: Array,
    out: Array | Power,
    wide: bool,
) -> None:
    (groups, rows, count), size = out.shape, weights.shape[-1]
    width = vector_width(weights.dtype)
    phase = np.empty(0, np.float64 if wide else weights.real.dtype)
    inputs = frozen(sources), _NO_OWNERS if owners is None else owners, frozen(weights)
    arguments = *inputs, frozen(targets), *form_of(out, weights.dtype), phase
    cost = size * (1 + rows / 5)
    if 2 * count <= width < 2 * size:
        work, strips = _across_sources(width), count
    else:
        work, strips, cost = _across_targets(width), -(-count // width), width * cost
    spread_strips(be, partial(work, *arguments), groups, strips, cost, groups_share_totals(out))


@cache
def _across_targets(width: int) -> Any:
    """A task is one vector of targets."""
    pair = 2 * width

    @kernel
    def across_targets(
        sources: Any, owners: Any, weights: Any, targets: Any, out: Any, form: Any, phase: Any,
        order: Any, start: int, stop: int,
    ) -> None:  # fmt: skip
        (_, rows, size), count = weights.shape, targets.shape[2]
        phasors, totals = np.empty(_TILE * width, weights.dtype), np.empty(_ROWS * pair)
        for task in range(start, stop):
            group, vector = group_and_strip(task, order)
            first = vector * width
            s = owners[group] if len(owners) else min(group, len(sources) - 1)
            w = min(group, len(weights) - 1)
            u, v, z = load_points(targets, group, first, width, phase)
            for top in range(0, rows, _ROWS):
                height = min(_ROWS, rows - top)
                for row in range(height):
                    store(totals, row * pair, zeros(totals, pair))
                for left in range(0, size, _TILE):
                    length = min(_TILE, size - left)
                    for i in range(length):
                        n = np.uintp(left + i)
                        turns = u * sources[s, 0, n] + v * sources[s, 1, n] + z * sources[s, 2, n]
                        cos, sin = cos_sin(turns, out)
                        store(phasors, i * pair, cos)
                        store(phasors, i * pair + width, sin)
                    for row in range(height):
                        ac = bs = as_ = bc = zeros(out, width)  # (a + jb)(c + js)
                        for i in range(length):
                            weight = weights[w, top + row, np.uintp(left + i)]
                            cos = load(phasors, i * pair, width)
                            sin = load(phasors, i * pair + width, width)
                            ac, bs = ac + weight.real * cos, bs + weight.imag * sin
                            as_, bc = as_ + weight.real * sin, bc + weight.imag * cos
                        part = convert(interleave(ac - bs, as_ + bc), totals)
                        store(totals, row * pair, load(totals, row * pair, pair) + part)
                for row in range(height):
                    line, length = group * rows + top + row, min(width, count - first)
                    if form is None:
                        at = 2 * (line * count + first)
                        store_first(out, at, load(totals, row * pair, pair), 2 * length)
                    else:
                        put(totals, row * width, length, out, form, line, first)

    return across_targets


@cache
def _across_sources(width: int) -> Any:
    """A task is one target: for when there are too few of them to fill a vector."""
    pair, span = 2 * width, _TILE // 2 * width

    @kernel
    def across_sources(
        sources: Any, owners: Any, weights: Any, targets: Any, out: Any, form: Any, phase: Any,
        order: Any, start: int, stop: int,
    ) -> None:  # fmt: skip
        (_, rows, size), count = weights.shape, targets.shape[2]
        phasors, totals = np.empty(2 * span, weights.dtype), np.empty(rows, np.complex128)
        for task in range(start, stop):
            group, target = group_and_strip(task, order)
            t, w = min(group, len(targets) - 1), min(group, len(weights) - 1)
            u, v, h = targets[t, 0, target], targets[t, 1, target], targets[t, 2, target]
            own = owners[group] if len(owners) else group
            totals.fill(0)
            for left in range(0, size, span):
                right = min(left + span, size)
                for n in range(left, right, width):
                    x, y, z = load_points(sources, own, n, width, phase)
                    cos, sin = cos_sin(x * u + y * v + z * h, out)
                    store(phasors, 4 * (n - left), repeat(cos, 2))
                    store(phasors, 4 * (n - left) + pair, repeat(sin, 2))
                for row in range(rows):
                    by_cos = by_sin = zeros(out, pair)
                    for n in range(left, right, width):
                        at = 2 * ((w * rows + row) * size + n)
                        weight = load_first(weights, at, pair, 2 * (size - n))
                        by_cos += weight * load(phasors, 4 * (n - left), pair)
                        by_sin += weight * load(phasors, 4 * (n - left) + pair, pair)
                    a, b = fold(by_cos, 2), fold(by_sin, 2)
                    totals[row] += complex(lane(a, 0) - lane(b, 1), lane(a, 1) + lane(b, 0))
            for row in range(rows):
                if form is None:
                    store(
                        out, 2 * ((group * rows + row) * count + target), load(totals, 2 * row, 2)
                    )
                else:
                    put(totals, row, 1, out, form, group * rows + row, target)

    return across_sources
