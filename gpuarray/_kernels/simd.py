"""Explicit vectors for Numba kernels, so that speed does not hang on the auto-vectoriser.

A `Vector` is an LLVM vector of floats, of any width that is a constant where it is used. LLVM
maps it to as many registers as the host needs, be they AVX-512, AVX2 or NEON. Vectors take
``+ - * /`` with each other and with scalars, and a product and a sum fuse into one instruction.

Loads and stores take a pointer or a C-contiguous array. They see it as flat, and a complex one as
its real and imaginary parts in turn. They check no bounds.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_INDEX = ir.IntType(32)
FUSE = ("contract",)


def _register_bytes() -> int:
    features = config.CPU_FEATURES
    if features is None:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


REGISTER_BYTES = _register_bytes()


def _padded(width: int) -> int:
    """LLVM takes a vector apart in every loop unless its width is a power of two."""
    return 1 << (width - 1).bit_length()


class Vector(types.Type):
    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype, self.width = dtype, width
        super().__init__(f"Vector({dtype}, {width})")

    @property
    def llvm(self) -> Any:
        """Its type in registers, where the lanes of the padding are undefined."""
        return ir.VectorType(self.stored.element, _padded(self.width))

    @property
    def stored(self) -> Any:
        """Its type in memory."""
        real = ir.DoubleType() if self.dtype.bitwidth == 64 else ir.FloatType()
        return ir.VectorType(real, self.width)


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


def operation(define: Callable[..., Any]) -> Any:
    """An intrinsic: `define` maps argument types to a signature and the code to emit."""
    return intrinsic(prefer_literal=True)(define)


def real_of(array: Any) -> Any:
    """The Numba type of an array's real numbers."""
    return getattr(array.dtype, "underlying_float", array.dtype)


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's own functions."""
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def suffix(vector: Vector) -> str:
    """The part of an LLVM function's name that says which vector it takes."""
    return f"v{vector.llvm.count}f{vector.dtype.bitwidth}"


def resize(builder: Any, value: Any, source: Vector, target: Vector) -> Any:
    """Change a vector's precision."""
    if source == target:
        return value
    return (builder.fpext if target.dtype.bitwidth == 64 else builder.fptrunc)(value, target.llvm)


def polynomial(builder: Any, coefficients: tuple[float, ...], x: Any) -> Any:
    """Horner's rule on an LLVM vector, for coefficients that start at the lowest power."""
    total, *lower = (x.type([c] * x.type.count) for c in reversed(coefficients))
    for coefficient in lower:
        total = builder.fadd(builder.fmul(total, x, flags=FUSE), coefficient, flags=FUSE)
    return total


def _pick(
    builder: Any, first: Any, lanes: Iterable[int], second: Any = None, *, pad: bool = True
) -> Any:
    order = list(lanes)
    order += [first.type.count] * (_padded(len(order)) - len(order)) * pad
    mask = ir.Constant(ir.VectorType(_INDEX, len(order)), order)
    return builder.shuffle_vector(
        first, first.type(ir.Undefined) if second is None else second, mask
    )


def _splat(builder: Any, scalar: Any, width: int) -> Any:
    one = builder.insert_element(ir.VectorType(scalar.type, 1)(ir.Undefined), scalar, _INDEX(0))
    return _pick(builder, one, [0] * width)


# Memory


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    data = values[0]
    if not isinstance(signature.args[0], types.CPointer):
        data = context.make_array(signature.args[0])(context, builder, data).data
    reals = builder.bitcast(data, vector.llvm.element.as_pointer())
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(reals, [offset]), vector.stored.as_pointer())


def _mask(builder: Any, count: Any, width: int) -> Any:
    lanes = ir.Constant(ir.VectorType(_INDEX, width), list(range(width)))
    return builder.icmp_signed("<", lanes, _splat(builder, builder.trunc(count, _INDEX), width))


@operation
def load(typing: Any, array: Any, offset: Any, width: Any) -> Any:
    """`width` reals from `offset` on. A vector may stand for its own width."""
    lanes = width.width if isinstance(width, Vector) else width.literal_value
    vector = Vector(real_of(array), lanes)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, padded = _address(context, builder, signature, values, vector), vector.llvm
        if lanes < padded.count == REGISTER_BYTES * 8 // vector.dtype.bitwidth == 16:
            # AVX-512 fills a part of a register in one masked load, which LLVM would do in three.
            mask = _mask(builder, ir.IntType(64)(lanes), padded.count)
            address, name = (
                builder.bitcast(address, padded.as_pointer()),
                f"llvm.masked.load.{suffix(vector)}.p0",
            )
            return call(builder, name, padded, address, _INDEX(4), mask, padded(None))
        return _pick(builder, builder.load(address, align=4), range(lanes))

    return vector(array, offset, width), emit


@operation
def load_first(typing: Any, array: Any, offset: Any, width: Any, count: Any) -> Any:
    """`load` for a power of two, which touches at most `count` reals and zeros the other lanes."""
    vector = Vector(real_of(array), width.literal_value)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, vector)
        result = cgutils.alloca_once(builder, vector.llvm)
        whole = builder.icmp_signed(">=", values[3], values[3].type(vector.width))
        with builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
            with all_lanes:
                builder.store(builder.load(address, align=4), result)
            with some_lanes:
                name = f"llvm.masked.load.{suffix(vector)}.p0"
                mask, zero = _mask(builder, values[3], vector.width), vector.llvm(None)
                builder.store(
                    call(builder, name, vector.llvm, address, _INDEX(4), mask, zero), result
                )
        return builder.load(result)

    return vector(array, offset, width, types.intp), emit


@operation
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write a vector at `offset`, in the array's precision."""
    vector = Vector(real_of(array), value.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, vector)
        data = resize(builder, values[2], value, vector)
        builder.store(_pick(builder, data, range(value.width), pad=False), address, align=4)

    return types.void(array, offset, value), emit


@operation
def store_first(typing: Any, array: Any, offset: Any, value: Any, count: Any) -> Any:
    """`store` for a power of two, which writes at most `count` lanes."""
    vector = Vector(real_of(array), value.width)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, vector)
        data = resize(builder, values[2], value, vector)
        whole = builder.icmp_signed(">=", values[3], values[3].type(vector.width))
        with builder.if_else(whole, likely=True) as (all_lanes, some_lanes):
            with all_lanes:
                builder.store(data, address, align=4)
            with some_lanes:
                name = f"llvm.masked.store.{suffix(vector)}.p0"
                mask = _mask(builder, values[3], vector.width)
                call(builder, name, ir.VoidType(), data, address, _INDEX(4), mask)

    return types.void(array, offset, value, types.intp), emit


@operation
def store_pairs(typing: Any, array: Any, offset: Any, value: Any, stride: Any, count: Any) -> Any:
    """Write a vector's first `count` complex numbers `stride` reals apart."""
    pair = Vector(value.dtype, 2)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        offset, data, stride, count = values[1:]
        for i in range(value.width // 2):
            with builder.if_then(builder.icmp_signed(">", count, count.type(i)), likely=True):
                address = _address(context, builder, signature, (values[0], offset), pair)
                builder.store(_pick(builder, data, (2 * i, 2 * i + 1)), address, align=4)
            offset = builder.add(offset, stride)

    return types.void(array, types.intp, value, types.intp, types.intp), emit


# Making and converting


@operation
def zeros(typing: Any, like: Any, width: Any) -> Any:
    """Zeros in the precision of the array or vector `like`."""
    vector = Vector(real_of(like), width.literal_value)
    return vector(like, width), lambda *_: vector.llvm(None)


@operation
def convert(typing: Any, value: Any, like: Any) -> Any:
    """A vector in the precision of the array or vector `like`."""
    vector = Vector(real_of(like), value.width)
    return vector(value, like), lambda _, builder, __, values: resize(
        builder, values[0], value, vector
    )


# Moving lanes


def _shuffle(signature: Any, lanes: list[int]) -> Any:
    """The intrinsic that picks `lanes` from its first argument, or from its first two joined."""
    first, *others = signature

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _pick(builder, values[0], lanes, values[1] if others[:1] == [first] else None)

    return Vector(first.dtype, len(lanes))(*signature), emit


@operation
def interleave(typing: Any, real: Any, imag: Any) -> Any:
    """a₀ b₀ a₁ b₁ …: complex numbers from their parts."""
    return _shuffle(
        (real, imag), [i + half for i in range(real.width) for half in (0, real.llvm.count)]
    )


@operation
def parts(typing: Any, value: Any) -> Any:
    """a₀ a₂ … and a₁ a₃ …: the real and imaginary parts of complex numbers."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = [_pick(builder, values[0], range(first, value.width, 2)) for first in (0, 1)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(Vector(value.dtype, value.width // 2), 2)(value), emit


@operation
def repeat(typing: Any, value: Any, times: Any) -> Any:
    """a₀ a₀ … a₁ a₁ …"""
    return _shuffle(
        (value, times), [i for i in range(value.width) for _ in range(times.literal_value)]
    )


@operation
def tile(typing: Any, value: Any, times: Any) -> Any:
    """a₀ a₁ … a₀ a₁ …"""
    return _shuffle((value, times), list(range(value.width)) * times.literal_value)


@operation
def swap(typing: Any, value: Any) -> Any:
    """a₁ a₀ a₃ a₂ …: real and imaginary parts change places."""
    return _shuffle((value,), [i ^ 1 for i in range(value.width)])


@operation
def reverse(typing: Any, value: Any) -> Any:
    """… a₂ a₁ a₀"""
    return _shuffle((value,), list(reversed(range(value.width))))


@operation
def fold(typing: Any, value: Any, width: Any) -> Any:
    """The sum of a vector's consecutive pieces of `width` lanes, a power of two."""
    size = width.literal_value

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total, length = values[0], value.width
        while length > size:  # add the upper part to the lower, register by register
            half = _padded(length) // 2
            low, high = (
                _pick(builder, total, range(half)),
                _pick(builder, total, range(half, length)),
            )
            if length < 2 * half:
                blank = high.type([-0.0] * high.type.count)
                lanes = [i if i < length - half else high.type.count for i in range(half)]
                high = _pick(builder, high, lanes, blank)
            total, length = builder.fadd(low, high), half
        return total

    return Vector(value.dtype, size)(value, width), emit


@operation
def lane(typing: Any, value: Any, index: Any) -> Any:
    """One lane, as a scalar."""
    return value.dtype(value, types.intp), lambda _, builder, __, values: builder.extract_element(
        *values
    )


# Arithmetic


def _unary(name: str) -> Any:
    @operation
    def apply(typing: Any, value: Any) -> Any:
        function = f"llvm.{name}.{suffix(value)}"
        return value(value), lambda _, builder, __, values: call(
            builder, function, value.llvm, *values
        )

    return apply


absolute, floor, sqrt = _unary("fabs"), _unary("floor"), _unary("sqrt")


def _extreme(comparison: str) -> Any:
    @operation
    def pick(typing: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.select(builder.fcmp_ordered(comparison, *values), *values)

        return a(a, b), emit

    return pick


larger, smaller = _extreme(">"), _extreme("<")


@operation
def where_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, and `otherwise` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return then(a, b, then, otherwise), emit


def power_series(coefficients: tuple[float, ...]) -> Any:
    """The `polynomial` of a vector, as a function for kernels."""

    @operation
    def evaluate(typing: Any, x: Any) -> Any:
        return x(x), lambda _, builder, __, values: polynomial(builder, coefficients, *values)

    return evaluate


def reduction(name: str) -> Any:
    """The sum ("fadd") or the maximum ("fmax") of a vector's lanes. A number is its own."""

    @operation
    def reduce(typing: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if not isinstance(value, Vector):
                return values[0]
            scalar, function = value.llvm.element, f"llvm.vector.reduce.{name}.{suffix(value)}"
            result = call(builder, function, scalar, *[scalar(-0.0)] * (name == "fadd"), *values)
            result.fastmath.add("reassoc")
            return result

        return getattr(value, "dtype", value)(value), emit

    return reduce


def _binary(instruction: str, *operators: Any) -> None:
    def result_type(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) else b if isinstance(b, Vector) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = signature.return_type
        operands = [
            value
            if isinstance(kind, Vector)
            else _splat(builder, context.cast(builder, value, kind, vector.dtype), vector.width)
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return getattr(builder, instruction)(*operands, flags=FUSE)

    for each in operators:
        type_callable(each)(result_type)
        for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(each, *kinds)(emit)


_binary("fadd", operator.add, operator.iadd)
_binary("fsub", operator.sub, operator.isub)
_binary("fmul", operator.mul, operator.imul)
_binary("fdiv", operator.truediv, operator.itruediv)
