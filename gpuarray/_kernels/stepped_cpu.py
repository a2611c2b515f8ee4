"""The sum of `stepped.py`, on a CPU.

If p is one geometry's phasor and q the step's, the next geometry's is p·q. The two after that come
from p₂ = 2 Re(q)·p₁ − p₀, in half the operations. That recurrence gathers errors quickly, so each
pass of four geometries starts again from p·q⁴. The steps are worked out in double.
"""

from functools import cache, partial
from typing import Any

import numpy as np

from .._backend import Array, Backend
from .jit import frozen, inline, kernel
from .outputs import Power
from .simd import REGISTER_BYTES, convert, interleave, load, store, store_first, zeros
from .store_cpu import form_of, put
from .trig import cos_sin, load_points

_RUN, _PASS = 64, 4  # geometries for each pair of true phasors, and those summed together
_TILE = 32  # sources whose p, q and q⁴ stay in the L1 cache
_VECTOR_BYTES = REGISTER_BYTES * (2 if REGISTER_BYTES == 64 else 1)  # a pass holds 15 vectors


def stepped_sum(
    be: Backend, sources: Array, steps: Array, weights: Array, targets: Array, out: Array | Power
) -> None:
    (groups, rows, size), width = weights.shape, 2 * _VECTOR_BYTES // weights.itemsize
    by_pass = np.zeros((rows, -(-groups // _PASS), size, _PASS), weights.dtype)
    for k in range(min(_PASS, groups)):
        some = weights[k::_PASS].swapaxes(0, 1)
        by_pass[:, : some.shape[1], :, k] = some
    inputs = frozen(sources), frozen(steps), by_pass, frozen(targets)
    run = partial(_summer(width), *inputs, *form_of(out, weights.dtype))

    def work(start: int, stop: int) -> None:
        run(be.aligned_zeros((3 * _TILE * width,), weights.dtype), start, stop)

    be.spread(work, -(-out.shape[2] // width), weights.size * 2)


@inline
def _times(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """(a + jb)(c + jd)."""
    return a * c - b * d, a * d + b * c


@inline
def _added(total: Any, weight: Any, cos: Any, sin: Any) -> tuple[Any, Any]:
    a, b = weight.real, weight.imag
    return total[0] + a * cos - b * sin, total[1] + a * sin + b * cos


@inline
def _flush(totals: Any, at: int, total: Any) -> None:
    part = convert(interleave(total[0], total[1]), totals)
    store(totals, at, load(totals, at, part) + part)


@cache
def _summer(width: int) -> Any:
    """A task is one vector of targets, for all the geometries and rows."""
    pair = 2 * width

    @kernel
    def stepped(
        sources: Any, steps: Any, weights: Any, targets: Any, out: Any, form: Any, state: Any,
        start: int, stop: int,
    ) -> None:  # fmt: skip
        (groups, _, size), rows, count = sources.shape, len(weights), targets.shape[2]
        totals, zero = np.empty(_RUN * pair), zeros(out, width)
        for task in range(start, stop):
            first = task * width
            u, v, z = load_points(targets, 0, first, width, targets)
            for job in range(rows * ((groups + _RUN - 1) // _RUN)):
                row, top = job % rows, job // rows * _RUN
                height, r, s = min(_RUN, groups - top), sources[top], steps[0]
                totals.fill(0)
                for left in range(0, size, _TILE):
                    length = min(_TILE, size - left)
                    for i in range(length):
                        n, at = np.uintp(left + i), 3 * pair * i
                        cos, sin = cos_sin(u * r[0, n] + v * r[1, n] + z * r[2, n], out)
                        store(state, at, cos)
                        store(state, at + width, sin)
                        re, im = cos_sin(u * s[0, n] + v * s[1, n] + z * s[2, n], targets)
                        store(state, at + pair, re)
                        store(state, at + pair + width, im)
                        re, im = re * re - im * im, (re + re) * im
                        store(state, at + 2 * pair, re * re - im * im)
                        store(state, at + 2 * pair + width, (re + re) * im)
                    for k in range(0, height, _PASS):
                        own = weights[row, (top + k) // _PASS]
                        t0 = t1 = t2 = t3 = zero, zero
                        for i in range(length):
                            n, at = np.uintp(left + i), 3 * pair * i
                            c0, s0 = load(state, at, width), load(state, at + width, width)
                            c, d = (
                                load(state, at + 2 * pair, width),
                                load(state, at + 2 * pair + width, width),
                            )
                            c1, s1 = _times(c0, s0, c, d)
                            store(state, at, c1)
                            store(state, at + width, s1)
                            c, d = (
                                load(state, at + pair, width),
                                load(state, at + pair + width, width),
                            )
                            c1, s1 = _times(c0, s0, c, d)
                            t0, t1 = _added(t0, own[n, 0], c0, s0), _added(t1, own[n, 1], c1, s1)
                            c += c
                            c0, s0 = c * c1 - c0, c * s1 - s0
                            t2 = _added(t2, own[n, 2], c0, s0)
                            t3 = _added(t3, own[n, 3], c * c0 - c1, c * s0 - s1)
                        _flush(totals, k * pair, t0)
                        _flush(totals, (k + 1) * pair, t1)
                        _flush(totals, (k + 2) * pair, t2)
                        _flush(totals, (k + 3) * pair, t3)
                for k in range(height):
                    line, length = (top + k) * rows + row, min(width, count - first)
                    if form is None:
                        at = 2 * (line * count + first)
                        store_first(out, at, load(totals, k * pair, pair), 2 * length)
                    else:
                        put(totals, k * width, length, out, form, line, first)

    return stepped
