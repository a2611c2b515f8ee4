"""The stores of `store.py`, on a CPU."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from .._backend import Array, Backend
from .jit import frozen, inline, kernel
from .outputs import DECIBELS, SUM, Power, Totals, arguments
from .simd import (
    FUSE,
    call,
    convert,
    load_first,
    operation,
    parts,
    polynomial,
    store_first,
    suffix,
    zeros,
)

_WIDTH, _PAIRS = 16, 32  # values at a time, and their real and imaginary parts
_SPAN = 4096  # the most values in a task, so that threads can share one long row

# 10 log₁₀ m = (20 / ln 10) atanh t, with t = (m − 1)/(m + 1). These are Chebyshev fits of that over
# t, in t², for m from √½ to √2. They are good to 1e-9 dB and 3e-16 dB.
_DECIBELS = {
    32: (8.685889632120928, 2.8953030027422133, 1.7360856994665874, 1.2995997659410874),
    64: (8.685889638065039, 2.895296546016739, 1.7371779302944117, 1.2408408318129225,
         0.9651514992925116, 0.7870256124889312, 0.7312502813429805),
}  # fmt: skip


def form_of(out: Array | Power, dtype: np.dtype[Any]) -> tuple[Array, Any]:
    """An output as a kernel of this precision takes it: its array, and the `form` of `put`."""
    if not isinstance(out, Power):
        return out, None
    reals, form, floor, gains, *numbers = arguments(out, dtype)
    totals = out.values if isinstance(out, Totals) else np.empty((0, 0, out.shape[2]))
    return reals, (totals, form, float(floor), frozen(gains), *numbers)


def spread_strips(
    be: Backend, work: Callable[..., None], groups: int, strips: int, cost: float, together: bool
) -> None:
    """Call ``work(order, start, stop)`` for tasks that each take one strip of one group.

    A strip is a range of directions. With `together`, one thread takes a strip of all the groups.
    """
    step = groups if together else 1
    be.spread(
        lambda start, stop: work((strips, step), start * step, stop * step),
        groups * strips // step,
        cost * step,
    )


def groups_share_totals(out: Array | Power) -> bool:
    return isinstance(out, Totals) and out.runs.length * out.runs.inner > out.shape[1]


@inline
def group_and_strip(task: int, order: tuple[int, int]) -> tuple[int, int]:
    """The place of a task of `spread_strips`."""
    strips, step = order
    return task // step // strips * step + task % step, task // step % strips


def store_power(be: Backend, field: Array, out: Power, left: int) -> None:
    field = frozen(field.reshape(-1, field.shape[2]))
    (rows, width), together = field.shape, isinstance(out, Totals)
    multiple = be.threads if together else 1  # the strips are then all that threads can share out
    strips = multiple * -(-width // (_SPAN * multiple))
    span = _WIDTH * -(-width // (_WIDTH * strips))
    work = partial(_store_power, field, *form_of(out, field.dtype), left, span)
    spread_strips(be, work, rows, strips, 2 * span + 10, together)


@kernel
def _store_power(
    field: Any, out: Any, form: Any, left: int, span: int, order: Any, start: int, stop: int
) -> None:
    width = field.shape[1]
    for task in range(start, stop):
        row, strip = group_and_strip(task, order)
        d = strip * span
        put(field, row * width + d, min(span, width - d), out, form, row, left + d)


@inline
def put(field: Any, at: int, size: int, out: Any, form: Any, row: int, left: int) -> None:
    """Store `size` values of the flat `field`, from `at` on, as those of a row from `left` on."""
    totals, kind, floor, gains, share, first, length, inner, _ = form
    count, row_in_block = totals.shape[2], first + row
    own = row_in_block // share * count + left if share else 0
    if kind >= SUM:  # on a CPU, a run is the whole length
        row = row_in_block // (length * inner) * inner + row_in_block % inner
    for p in range(0, size, _WIDTH):
        re, im = parts(convert(load_first(field, 2 * (at + p), _PAIRS, 2 * (size - p)), out))
        if share:
            gain = load_first(gains, own + p, _WIDTH, size - p)
            re, im = re * gain, im * gain
        level = _decibels(re, im) if kind == DECIBELS else re * re + im * im
        to, lanes = row * count + left + p, size - p
        if kind < SUM:
            store_first(out, to, _larger(level, zeros(out, _WIDTH) + floor), lanes)
        else:
            total, power = load_first(totals, to, _WIDTH, lanes), convert(level, totals)
            store_first(totals, to, total + power if kind == SUM else _larger(total, power), lanes)


@operation
def _larger(typing: Any, a: Any, b: Any) -> Any:
    """The larger of the two, or NaN if either is."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = values
        takes_b = builder.or_(builder.fcmp_ordered("<", a, b), builder.fcmp_unordered("!=", b, b))
        return builder.select(takes_b, b, a)

    return a(a, b), emit


@operation
def _decibels(typing: Any, re: Any, im: Any) -> Any:
    """10 log₁₀(re² + im²), to about one rounding, even where that square is out of range."""
    bits, lanes = re.dtype.bitwidth, re.width
    limits = np.finfo(f"float{bits}")
    shift, bias = limits.nmant, limits.maxexp - 1
    root_half = int(np.array(math.sqrt(0.5), limits.dtype).view(f"int{bits}"))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        reals, wholes = re.llvm, ir.VectorType(ir.IntType(bits), lanes)

        def real(value: float) -> Any:
            return reals([value] * lanes)

        def whole(value: int) -> Any:
            return wholes([value] * lanes)

        def times(a: Any, b: Any) -> Any:
            return builder.fmul(a, b, flags=FUSE)

        def choose(a: Any, relation: str, b: Any, chosen: Any, otherwise: Any) -> Any:
            return builder.select(builder.fcmp_ordered(relation, a, b), chosen, otherwise)

        def square(a: Any, b: Any) -> Any:
            return builder.fadd(times(a, a), times(b, b), flags=FUSE)

        def level_of(power: Any, more_octaves: Any) -> Any:
            # Split the power into a mantissa from √½ to √2 and an exponent.
            moved = builder.sub(builder.bitcast(power, wholes), whole(root_half))
            mantissa = builder.add(builder.and_(moved, whole((1 << shift) - 1)), whole(root_half))
            mantissa = builder.bitcast(mantissa, reals)
            octaves = builder.add(builder.ashr(moved, whole(shift)), more_octaves)
            octaves = builder.trunc(octaves, ir.VectorType(ir.IntType(32), lanes))
            octaves = builder.sitofp(octaves, reals)
            t = builder.fdiv(builder.fsub(mantissa, real(1)), builder.fadd(mantissa, real(1)))
            level = times(t, polynomial(builder, _DECIBELS[bits], times(t, t)))
            return builder.fadd(times(octaves, real(10 * math.log10(2))), level, flags=FUSE)

        power, result = square(*values), cgutils.alloca_once(builder, reals)
        is_normal = builder.and_(
            builder.fcmp_ordered(">", power, real(float(limits.tiny / limits.eps))),
            builder.fcmp_ordered("<", power, real(math.inf)),
        )
        mask = ir.IntType(lanes)
        all_normal = builder.icmp_signed("==", builder.bitcast(is_normal, mask), mask(-1))
        with builder.if_else(all_normal, likely=True) as (in_range, out_of_range):
            with in_range:
                builder.store(level_of(power, whole(0)), result)
            with out_of_range:  # divide both parts by the power of two in the larger
                a, b = (call(builder, f"llvm.fabs.{suffix(re)}", reals, each) for each in values)
                larger, cap = choose(a, ">", b, a, b), real(2.0 ** (bias - 1))
                larger = builder.bitcast(choose(larger, "<", cap, larger, cap), wholes)
                exponent = builder.sub(builder.lshr(larger, whole(shift)), whole(bias))
                scale = builder.shl(builder.sub(whole(bias), exponent), whole(shift))
                power = square(*(times(each, builder.bitcast(scale, reals)) for each in values))
                level = level_of(power, builder.add(exponent, exponent))
                level = choose(power, "==", real(0), real(-math.inf), level)
                builder.store(choose(power, "<", real(math.inf), level, power), result)
        return builder.load(result)

    return re(re, im), emit
