"""One axis of `pruned_fft.py`, on a CPU.

Each lane of a vector is a line of its own, so the butterflies move no data between lanes. They
decimate in frequency, in place. That leaves the outputs in digit-reversed order, which costs
nothing, since the wanted ones are picked out by a table anyway.
"""

import math
from functools import cache, lru_cache, partial, reduce
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .jit import frozen, inline, kernel
from .simd import load, store, swap, tile, zeros

_SIN_THIRD = math.sin(2 * math.pi / 3)
_COS_FIFTH, _COS_TWO_FIFTHS = math.cos(2 * math.pi / 5), math.cos(4 * math.pi / 5)
_SIN_FIFTH, _SIN_TWO_FIFTHS = math.sin(2 * math.pi / 5), math.sin(4 * math.pi / 5)


def transform(
    be: Backend,
    grid: Array,
    lines: Array,
    axis: tuple[int, range, range, Array],
    adjoint: bool,
    lanes: int,
) -> None:
    """Along the last axis of `lines`, which is a view that starts where `grid` does."""
    (period, inputs, outputs, factors), real = axis, grid.real.dtype
    *steps, step = (stride // real.itemsize for stride in lines.strides)
    places = sorted(zip(steps, lines.shape, strict=False), reverse=True)
    starts = reduce(np.add.outer, (np.arange(0, s * n, s) for s, n in places if n > 1)).ravel()
    radices, roots, order = _tables(period, real)
    j, k = (np.arange(each.start, each.stop) for each in (inputs, outputs))
    scales = np.ones(len(k), real) if factors is None else factors.real.copy()
    sides = [(j, np.ones(len(j), real)), (k, scales)]
    (given, before), (wanted, after) = sides[::-1] if adjoint else sides
    # The transform with the other sign is this one, read backwards.
    wanted = order[(-wanted if adjoint else wanted) % period]
    run = partial(
        _transformer(lanes), grid.reshape(-1), starts, step, given % period, before,
        wanted, after, radices, roots,
    )  # fmt: skip

    def work(start: int, stop: int) -> None:
        run(be.aligned_zeros((period * lanes,), grid.dtype), start, stop)

    be.spread(work, -(-len(starts) // lanes), 4 * period)


@lru_cache(32)
def _tables(period: int, real: np.dtype[Any]) -> tuple[Array, Array, Array]:
    """The radices; the roots of unity as cos, cos, −sin, sin; and where each output ends up."""
    radices, order = [], np.zeros(1, np.intp)
    for radix in (4, 2, 3, 5):
        while period % (len(order) * radix) == 0:
            radices.append(radix)
            order = (radix * order + np.arange(radix)[:, None]).ravel()
    assert len(order) == period
    angles = 2 * np.arccos(np.longdouble(-1)) / period * np.arange(period)
    cos, sin = np.cos(angles), np.sin(angles)
    roots = np.stack([cos, cos, -sin, sin], axis=1).astype(real)
    return frozen(np.array(radices)), frozen(roots), frozen(order)


@inline
def _turned(value: Any, roots: Any, power: int, lanes: int) -> Any:
    cos, sin = load(roots, 4 * power, 2), load(roots, 4 * power + 2, 2)
    return value * tile(cos, lanes) + swap(value) * tile(sin, lanes)


@inline
def _butterflies(x: Any, roots: Any, radix: int, span: int, plus_j: Any, lanes: int) -> None:
    """Split each transform of `span` samples into `radix` shorter ones. j·a is swap(a)·`plus_j`."""
    width, blocks, count = plus_j, len(roots) // span, span // radix
    gap = 2 * lanes * count
    for block in range(blocks):
        for i in range(count):
            at, power = 2 * lanes * (block * span + i), i * blocks
            a, b = load(x, at, width), load(x, at + gap, width)
            if radix == 4:
                c, d = load(x, at + 2 * gap, width), load(x, at + 3 * gap, width)
                even, odd = a - c, swap(b - d) * plus_j
                a, b = a + c, b + d
                store(x, at, a + b)
                store(x, at + gap, _turned(even + odd, roots, power, lanes))
                store(x, at + 2 * gap, _turned(a - b, roots, 2 * power, lanes))
                store(x, at + 3 * gap, _turned(even - odd, roots, 3 * power, lanes))
            elif radix == 2:
                store(x, at, a + b)
                store(x, at + gap, _turned(a - b, roots, power, lanes))
            elif radix == 3:
                c = load(x, at + 2 * gap, width)
                even, odd = a - (b + c) * 0.5, swap(b - c) * (plus_j * _SIN_THIRD)
                store(x, at, a + (b + c))
                store(x, at + gap, _turned(even + odd, roots, power, lanes))
                store(x, at + 2 * gap, _turned(even - odd, roots, 2 * power, lanes))
            else:
                c, d = load(x, at + 2 * gap, width), load(x, at + 3 * gap, width)
                e = load(x, at + 4 * gap, width)
                b, c, d, e = b + e, c + d, swap(c - d), swap(b - e)
                store(x, at, a + (b + c))
                even = a + b * _COS_FIFTH + c * _COS_TWO_FIFTHS
                odd = (e * _SIN_FIFTH + d * _SIN_TWO_FIFTHS) * plus_j
                store(x, at + gap, _turned(even + odd, roots, power, lanes))
                store(x, at + 4 * gap, _turned(even - odd, roots, 4 * power, lanes))
                even = a + b * _COS_TWO_FIFTHS + c * _COS_FIFTH
                odd = (e * _SIN_TWO_FIFTHS - d * _SIN_FIFTH) * plus_j
                store(x, at + 2 * gap, _turned(even + odd, roots, 2 * power, lanes))
                store(x, at + 3 * gap, _turned(even - odd, roots, 3 * power, lanes))


@cache
def _transformer(lanes: int) -> Any:
    """A task is `lanes` lines. Their `starts` rise, and count reals, as does their `step`."""
    width = 2 * lanes

    @kernel
    def transform_lines(
        grid: Any, starts: Any, step: int, given: Any, before: Any, wanted: Any, after: Any,
        radices: Any, roots: Any, x: Any, start: int, stop: int,
    ) -> None:  # fmt: skip
        x[0] = -1 + 1j
        plus_j = tile(load(x, 0, 2), lanes)
        for task in range(start, stop):
            own = starts[task * lanes : (task + 1) * lanes]
            first, are_adjacent = own[0], len(own) == lanes and own[-1] - own[0] == width - 2
            for i in range(len(roots)):
                store(x, i * width, zeros(x, width))
            if are_adjacent:
                for j in range(len(given)):
                    at, value = given[j] * width, load(grid, first + j * step, width)
                    store(x, at, load(x, at, width) + value * before[j])
            else:
                for lane, line in enumerate(own):
                    for j in range(len(given)):
                        at, pair = given[j] * width + 2 * lane, load(grid, line + j * step, 2)
                        store(x, at, load(x, at, 2) + pair * before[j])
            span = len(roots)
            for radix in radices:
                _butterflies(x, roots, radix, span, plus_j, lanes)
                span //= radix
            if are_adjacent:
                for k in range(len(wanted)):
                    store(grid, first + k * step, load(x, wanted[k] * width, width) * after[k])
            else:
                for lane, line in enumerate(own):
                    for k in range(len(wanted)):
                        pair = load(x, wanted[k] * width + 2 * lane, 2)
                        store(grid, line + k * step, pair * after[k])

    return transform_lines
