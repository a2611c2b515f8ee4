"""The kernels of `folded.py`, on a CPU."""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .folded_terms import CPU_LINES, EVEN, REAL, Pairs, Terms
from .jit import frozen, inline, kernel
from .outputs import Power, Totals
from .simd import (
    REGISTER_BYTES,
    absolute,
    interleave,
    load,
    load_first,
    reduction,
    reverse,
    store,
    store_first,
    swap,
    tile,
    zeros,
)
from .store_cpu import form_of, group_and_strip, groups_share_totals, put, spread_strips
from .trig import cos_sin, load_points

_LANES = 4  # coefficients that are turned at once
_HEIGHT = 6  # real sums of two registers each: with the operands, that fills AVX2's sixteen
_PANELS = 8  # whose sums wait in the L1 cache to be stored
_TABLE_BYTES = 256 << 10  # of a task's cosines and sines, which stay in the L2 cache
_total = reduction("fadd")


def fold_weights(
    be: Backend, weights: Array, pairs: Pairs, terms: Terms, negligible: float
) -> None:
    work = partial(_fold_weights, frozen(weights), *pairs[:2], *terms, negligible)
    be.spread(work, terms.turn.size, 10 * pairs.shares.size)


@inline
def _sum_and_difference(weights: Any, row: int, plus: int, minus: int, share: float) -> Any:
    """Of two of a row's weights. The third value is a lower bound on the sum of their sizes."""
    a = weights[np.uintp(row + plus)] if plus >= 0 else 0j
    b = weights[np.uintp(row + minus)] if minus >= 0 else 0j
    a, b = complex(share * a.real, share * a.imag), complex(share * b.real, share * b.imag)
    return a + b, a - b, max(abs(a.real), abs(a.imag)) + max(abs(b.real), abs(b.imag))


@inline
def _put(out: Any, at: int, depth: int, value: complex, largest: Any) -> Any:
    """Store a coefficient. Returns the size and the value of the largest so far."""
    out[np.uintp(at)], out[np.uintp(at + depth)] = value.real, value.imag
    size = abs(value.real) + abs(value.imag)
    return (size, value) if size > largest[0] else largest


@kernel
def _fold_weights(
    weights: Any, members: Any, shares: Any, terms: Any, turns: Any, symmetries: Any,
    negligible: float, start: int, stop: int,
) -> None:  # fmt: skip
    (across, count), (_, rows, lines, _, depth) = shares.shape, terms.shape
    given, out = weights.reshape(-1), terms.reshape(-1)
    for task in range(start, stop):
        row, first, total, top = task * weights.shape[2], task * lines * 2 * depth, 0.0, (0.0, 0j)
        for i in range(across):
            for p in range(count):
                share, at = shares[i, p], first + 4 * i * depth + p
                plus, minus = members[i, p, 0], members[i, p, 1]
                cos, sin, size = _sum_and_difference(given, row, plus, minus, share)
                total += size
                if lines > 1:
                    plus, minus = members[i, p, 2], members[i, p, 3]
                    a, b, more = _sum_and_difference(given, row, plus, minus, share)
                    top = _put(out, at + 2 * depth, depth, _times_j(cos - a), top)
                    top = _put(out, at + 2 * depth + count, depth, b - sin, top)
                    cos, sin, total = cos + a, sin + b, total + more
                top = _put(out, at, depth, cos, top)
                top = _put(out, at + count, depth, _times_j(sin), top)

        x, y = (top[1].real / top[0], top[1].imag / top[0]) if top[0] else (1.0, 0.0)
        length = math.sqrt(x * x + y * y)
        x, y = x / length, y / length
        imaginary = odd = zeros(out, _LANES)
        for half in range(2 * lines):  # each line's cosines, and then its sines
            for p in range(0, count, _LANES):
                at, rest = first + half // 2 * 2 * depth + half % 2 * count + p, count - p
                u, v = load_first(out, at, _LANES, rest), load_first(out, at + depth, _LANES, rest)
                re, im = u * x + v * y, v * x - u * y
                store_first(out, at, re, rest)
                store_first(out, at + depth, im, rest)
                imaginary += absolute(im)
                odd += (absolute(re) + absolute(im)) * (half % 2)
        g, k = divmod(task, rows)
        allowed = negligible * total
        is_real, is_even = _total(imaginary) <= allowed, _total(odd) <= allowed
        turns[g, k], symmetries[g, k] = complex(x, y), REAL * is_real + EVEN * is_even


@inline
def _times_j(z: complex) -> complex:
    return complex(-z.imag, z.real)


def folded_sum(
    be: Backend,
    terms: Terms,
    shifts: Array,
    sources: Array,
    targets: Array,
    out: Array | Power,
    mirrored: bool,
) -> None:
    (groups, rows, height, _, depth), count = terms.coefficients.shape, targets.shape[2]
    width, lines = 2 * REGISTER_BYTES // terms.coefficients.itemsize, rows * height
    summed = count - count // 2 * mirrored
    panels, cost = -(-summed // width), lines * (count + summed * depth / 16)
    room = min(_TABLE_BYTES, 1 + be.workspace // 8)
    blocks, bands = -(-panels * (depth + 8) * 2 * REGISTER_BYTES // room), -(-lines // CPU_LINES)
    if isinstance(out, Totals):  # each total belongs to one thread
        bands = 1
    if cost > 2e5:  # enough for several threads, which should get equal shares
        if bands > 2 * (threads := be.threads):
            bands += -bands % (4 * threads)
        elif groups < 4 * threads:
            blocks += -blocks % threads
    band, block = _HEIGHT * -(-lines // (_HEIGHT * bands)), width * -(-panels // blocks)
    inputs = *terms, shifts, frozen(sources), frozen(targets)
    work = partial(_summer(width), *inputs, *form_of(out, terms.turn.dtype), (band, block, summed))
    strips = -(-lines // band) * -(-summed // block)
    spread_strips(be, work, groups, strips, cost / strips, groups_share_totals(out))


@inline
def _six_sums(
    terms: Any, at: int, step: int, last: int, table: Any, panel: int, depth: int, zero: Any,
    width: int,
) -> Any:  # fmt: skip
    """Six lines of coefficients, `step` apart, times a panel of the table.

    Past the line at `last`, that one is simply done again.
    """
    a, b, c = np.uintp(at), np.uintp(min(at + step, last)), np.uintp(min(at + 2 * step, last))
    d, e = np.uintp(min(at + 3 * step, last)), np.uintp(min(at + 4 * step, last))
    f = np.uintp(min(at + 5 * step, last))
    s0 = s1 = s2 = s3 = s4 = s5 = zero
    for k in range(np.uintp(depth)):
        line = load(table, panel + np.intp(k) * width, zero)
        s0, s1, s2 = s0 + terms[a + k] * line, s1 + terms[b + k] * line, s2 + terms[c + k] * line
        s3, s4, s5 = s3 + terms[d + k] * line, s4 + terms[e + k] * line, s5 + terms[f + k] * line
    return s0, s1, s2, s3, s4, s5


@inline
def _keep(sums: Any, at: int, span: int, s: Any, is_real: int, zero: Any) -> None:
    """Store six real sums as six complex lines if they are real, and otherwise as three."""
    if is_real:
        for i in range(_HEIGHT):
            store(sums, 2 * (at + i * span), interleave(s[i], zero))
    else:
        store(sums, 2 * at, interleave(s[0], s[1]))
        store(sums, 2 * (at + span), interleave(s[2], s[3]))
        store(sums, 2 * (at + 2 * span), interleave(s[4], s[5]))


@cache
def _summer(width: int) -> Any:
    """A task is a band of one group's lines, towards a block of the targets and their opposites."""
    span, half, align = _PANELS * width, width // 2, REGISTER_BYTES

    @kernel
    def folded(
        terms: Any, turns: Any, symmetries: Any, shifts: Any, sources: Any, targets: Any,
        out: Any, form: Any, steps: Any, order: Any, start: int, stop: int,
    ) -> None:  # fmt: skip
        (_, rows, height, _, depth), count = terms.shape, targets.shape[2]
        (band, block, summed), lines, pairs = steps, rows * height, depth // 2
        flat, blocks = terms.reshape(-1), (summed + block - 1) // block
        space = np.empty(block * (depth + 8) + 4 * _HEIGHT * span + 2 * align, terms.dtype)
        table = space[(align - space.ctypes.data % align) // space.itemsize :]
        phases, sums = table[block * depth :], table[block * (depth + 8) :]
        zero, factor, made = zeros(terms, width), np.empty(4, terms.dtype), (-1, -1)
        for task in range(start, stop):
            group, strip = group_and_strip(task, order)
            left, own = strip % blocks * block, sources[min(group, len(sources) - 1)]
            size = min(block, summed - left)
            opposites = max(0, min(size, count - summed - left))
            right = count - left - opposites  # where those begin
            is_moved = own[0, pairs] != 0 or own[1, pairs] != 0 or own[2, pairs] != 0
            for k in range(0, size if made != (group, left) else 0, width):
                for side in range(2 if k < opposites and is_moved else 1):
                    u, v, w = load_points(targets, group, (right if side else left) + k, width, own)
                    for p in range(side * pairs, pairs + is_moved):
                        cos, sin = cos_sin(u * own[0, p] + v * own[1, p] + w * own[2, p], terms)
                        if p < pairs:
                            store(table, k * depth + p * width, cos)
                            store(table, k * depth + (pairs + p) * width, sin)
                        else:
                            store(phases, 2 * (side * block + k), interleave(cos, cos))
                            store(phases, 2 * ((2 + side) * block + k), interleave(0 - sin, sin))
            made = group, left

            top = strip // blocks * band
            end = min(top + band, lines)
            while top < end:
                symmetry = REAL | EVEN
                for row in range(top // height, (min(top + _HEIGHT, end) - 1) // height + 1):
                    symmetry &= symmetries[group, row]
                is_real, sines = symmetry & REAL, 0 if symmetry & EVEN else pairs
                tall = min(_HEIGHT if is_real else _HEIGHT // 2, end - top)
                at, step = (group * lines + top) * 2 * depth, 2 * depth if is_real else depth
                last = at + 2 * tall * depth - step
                for first in range(0, size, span):
                    for k in range(0, min(span, size - first), width):
                        panel = (first + k) * depth
                        c = _six_sums(flat, at, step, last, table, panel, pairs, zero, width)
                        panel += pairs * width
                        s = _six_sums(
                            flat, at + pairs, step, last + pairs, table, panel, sines, zero, width
                        )
                        plus = (
                            c[0] + s[0], c[1] + s[1], c[2] + s[2], c[3] + s[3], c[4] + s[4],
                            c[5] + s[5],
                        )  # fmt: skip
                        _keep(sums, k, span, plus, is_real, zero)
                        if first + k < opposites:
                            minus = (
                                reverse(c[0] - s[0]), reverse(c[1] - s[1]), reverse(c[2] - s[2]),
                                reverse(c[3] - s[3]), reverse(c[4] - s[4]), reverse(c[5] - s[5]),
                            )  # fmt: skip
                            _keep(
                                sums, (_HEIGHT + 1) * span - width - k, span, minus, is_real, zero
                            )

                    for j in range(2 * tall if first < opposites else tall):
                        i, is_opposite = j - tall * (j >= tall), j >= tall
                        length = min(span, (opposites if is_opposite else size) - first)
                        kept, within = i * span, first
                        if is_opposite:
                            kept += (_HEIGHT + 1) * span - length
                            within = opposites - first - length
                        row, line = divmod(top + i, height)
                        column = line * count + (right if is_opposite else left) + within
                        if form is not None:  # power does not depend on the phases
                            put(sums, kept, length, out, form, group * rows + row, column)
                            continue
                        turn = turns[group, row] * shifts[min(group, len(shifts) - 1), line]
                        factor[0], factor[1] = turn.real, turn.real
                        factor[2], factor[3] = -turn.imag, turn.imag
                        re, im = tile(load(factor, 0, 2), half), tile(load(factor, 2, 2), half)
                        to = 2 * ((group * rows + row) * height * count + column)
                        moved = 2 * (is_opposite * block + within)
                        for k in range(0, 2 * length, width):
                            z = load(sums, 2 * kept + k, width)
                            z = z * re + swap(z) * im
                            if is_moved:
                                cos = load(phases, moved + k, width)
                                z = z * cos + swap(z) * load(phases, moved + 4 * block + k, width)
                            store_first(out, to + k, z, 2 * length - k)
                top += tall

    return folded
