"""The sums of `moments.py`, on a CPU."""

from functools import cache
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .jit import frozen, inline, kernel
from .simd import REGISTER_BYTES, fold, lane, load, store, zeros
from .trig import cos_sin

LANES = REGISTER_BYTES // 8

_TILE = 256  # terms are made this many at a time, and summed while they are in the L1 cache


def moments(
    be: Backend, sources: Array, weights: Array, row: Array, axes: Array, out: Array
) -> None:
    count, size = len(out), sources.shape[2]
    work, inputs = _sums(LANES), map(frozen, (sources, weights, row, axes))
    arguments = (*inputs, out)
    be.spread(lambda start, stop: work(*arguments, start, stop), count, 2 * size)


def moments_by_ranks(
    be: Backend, lines: Array, weights: Array, row: Array, axes: Array, out: Array
) -> None:
    """All seven `moments` of sources in rows and columns in the x-y plane, on the CPU.

    Their phasors are products of two short tables, which leaves a fifth of the arithmetic.
    ``lines (R or 1, 2, n)`` holds the x and the y, with n a multiple of `LANES`. The weights are
    ``(R, ny / LANES, nx, 2, LANES)``: real and imaginary parts, a few columns at a time.
    """
    work = _sums_by_ranks(LANES)
    arguments = (*map(frozen, (lines, weights, row, axes)), out)
    be.spread(lambda start, stop: work(*arguments, start, stop), len(out), weights[0].size / 4)


@inline
def _along(axis: Any, sources: Any, at: int, size: int, width: int) -> Any:
    x, y = load(sources, at, width), load(sources, at + size, width)
    return x * axis[0] + y * axis[1] + load(sources, at + 2 * size, width) * axis[2]


@inline
def _total(real: Any, imag: Any) -> complex:
    return complex(lane(fold(real, 1), 0), lane(fold(imag, 1), 0))


@cache
def _sums(width: int) -> Any:
    wide = 4 * width  # enough registers to hide the latency of the polynomials

    @kernel
    def sums(
        sources: Any, weights: Any, row: Any, axes: Any, out: Any, start: int, stop: int
    ) -> None:
        size, kept = sources.shape[2], out.shape[1]
        tile = np.empty(4 * _TILE)  # the terms' real and imaginary parts, c, and a
        for p in range(start, stop):
            s, w = 3 * size * min(row[p], len(sources) - 1), 2 * size * row[p]
            centre = axes[p, 0, 0], axes[p, 0, 1], axes[p, 0, 2]
            first = axes[p, 1, 0], axes[p, 1, 1], axes[p, 1, 2]
            second = axes[p, 2, 0], axes[p, 2, 1], axes[p, 2, 2]
            for k in range(kept):
                out[p, k] = 0
            for left in range(0, size, _TILE):
                length = min(_TILE, size - left)
                for i in range(0, length, wide):
                    turns = _along(centre, sources, s + left + i, size, wide)
                    cos, sin = cos_sin(turns, tile)
                    real = load(weights, w + left + i, wide)
                    imag = load(weights, w + size + left + i, wide)
                    store(tile, i, real * cos - imag * sin)
                    store(tile, _TILE + i, real * sin + imag * cos)
                    store(tile, 2 * _TILE + i, turns)
                    store(tile, 3 * _TILE + i, _along(first, sources, s + left + i, size, wide))

                # Two passes, so that the running sums of each stay in registers.
                r0 = i0 = rc = ic = ra = ia = raa = iaa = zeros(tile, width)
                for i in range(0, length, width):
                    re, im = load(tile, i, width), load(tile, _TILE + i, width)
                    c, a = load(tile, 2 * _TILE + i, width), load(tile, 3 * _TILE + i, width)
                    r0, i0, rc, ic = r0 + re, i0 + im, rc + re * c, ic + im * c
                    ra, ia, aa = ra + re * a, ia + im * a, a * a
                    raa, iaa = raa + re * aa, iaa + im * aa
                out[p, 0] += _total(r0, i0)
                if kept > 1:
                    out[p, 1] += _total(rc, ic)
                    out[p, 2] += _total(ra, ia)
                    out[p, 3] += _total(raa, iaa)
                if kept > 4:
                    rb = ib = rab = iab = rbb = ibb = zeros(tile, width)
                    for i in range(0, length, width):
                        b = _along(second, sources, s + left + i, size, width)
                        re, im = load(tile, i, width) * b, load(tile, _TILE + i, width) * b
                        a = load(tile, 3 * _TILE + i, width)
                        rb, ib, rab, iab = rb + re, ib + im, rab + re * a, iab + im * a
                        rbb, ibb = rbb + re * b, ibb + im * b
                    out[p, 4] += _total(rb, ib)
                    out[p, 5] += _total(rab, iab)
                    out[p, 6] += _total(rbb, ibb)

    return sums


@cache
def _sums_by_ranks(width: int) -> Any:
    @kernel
    def sums_by_ranks(
        lines: Any, weights: Any, row: Any, axes: Any, out: Any, start: int, stop: int
    ) -> None:
        nx, ny, n = weights.shape[2], weights.shape[1] * width, lines.shape[2]
        table = np.empty((2, n))
        for p in range(start, stop):
            g, w = min(row[p], len(lines) - 1), 2 * nx * ny * row[p]
            u, v = axes[p, 0, 0], axes[p, 0, 1]
            for i in range(0, nx, width):
                cos, sin = cos_sin(load(lines, 2 * n * g + i, width) * u, table)
                store(table, i, cos)
                store(table, n + i, sin)

            one = sx = sy = sxx = sxy = syy = 0j
            for j in range(0, ny, width):
                r0 = i0 = r1 = i1 = r2 = i2 = zeros(table, width)  # down the columns: 1, x, x²
                for i in range(np.uintp(nx)):
                    at = w + 2 * (nx * j + width * np.intp(i))
                    real, imag = load(weights, at, width), load(weights, at + width, width)
                    c, s, x = table[0, i], table[1, i], lines[np.uintp(g), 0, i]
                    re, im, xx = real * c - imag * s, real * s + imag * c, x * x
                    r0, i0, r1, i1 = r0 + re, i0 + im, r1 + re * x, i1 + im * x
                    r2, i2 = r2 + re * xx, i2 + im * xx
                y = load(lines, 2 * n * g + n + j, width)
                cos, sin = cos_sin(y * v, table)
                r0, i0 = r0 * cos - i0 * sin, r0 * sin + i0 * cos
                r1, i1 = r1 * cos - i1 * sin, r1 * sin + i1 * cos
                one += _total(r0, i0)
                sx += _total(r1, i1)
                sy += _total(r0 * y, i0 * y)
                sxx += _total(r2 * cos - i2 * sin, r2 * sin + i2 * cos)
                sxy += _total(r1 * y, i1 * y)
                syy += _total(r0 * y * y, i0 * y * y)

            ax, ay, bx, by = axes[p, 1, 0], axes[p, 1, 1], axes[p, 2, 0], axes[p, 2, 1]
            out[p, 0], out[p, 1] = one, u * sx + v * sy
            out[p, 2], out[p, 4] = ax * sx + ay * sy, bx * sx + by * sy
            out[p, 3] = ax * ax * sxx + 2 * ax * ay * sxy + ay * ay * syy
            out[p, 5] = ax * bx * sxx + (ax * by + ay * bx) * sxy + ay * by * syy
            out[p, 6] = bx * bx * sxx + 2 * bx * by * sxy + by * by * syy

    return sums_by_ranks
