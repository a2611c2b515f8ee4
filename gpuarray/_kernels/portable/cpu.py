"""A portable kernel under Numba, and the primitives for it.

Arrays are bare pointers here, which cost no reference counts. A job arrives as 8-byte words, so
each kernel has one signature whatever the shapes and flags of its arrays.
"""

import dis
import importlib
import inspect
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils

from .. import simd, trig
from ..jit import inline, kernel, subroutine
from ..simd import load_first, operation, store_first
from . import primitives
from .cuda import fields_of, hints_of, is_record
from .primitives import Strip

_WIDTH = max(4, simd.REGISTER_BYTES // 8)  # of a strip, unless a module sets `STRIP_REGISTERS`


@cache
def compiled(function: Any) -> Callable[[Any, int, int], None]:
    """A function of a job's words, a first item and a last. Nothing is built if it is on disk."""
    width = _WIDTH * function.__globals__.get("STRIP_REGISTERS", 1)

    @operation
    def run_item(typing: Any, words: Any, item: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
            body = _built(function, width)
            data = context.make_array(words)(context, builder, values[0])
            (inner,) = body.nopython_signatures
            places = (cgutils.gep(builder, data.data, i) for i in range(1 << 10))
            job = _unpacked(context, builder, inner.args[0], places)
            context.compile_internal(builder, lambda a, b: body(a, b), inner, [job, values[1]])

        return types.void(words, types.int64), emit

    files = sorted({__file__, *map(inspect.getfile, _called(function))})
    constants = repr(sorted(each for called in _called(function) for each in _constants(called)))
    checksum = zlib.crc32(b"".join(Path(name).read_bytes() for name in files) + constants.encode())
    name = f"{function.__name__.lstrip('_')}_{checksum:08x}"
    return kernel(FunctionType(_run.__code__, {"run_item": run_item, "__name__": __name__}, name))


def _run(words: Any, start: int, stop: int) -> None:
    for item in range(start, stop):
        run_item(words, item)  # type: ignore[name-defined]  # noqa: F821


def _unpacked(context: Any, builder: Any, kind: Any, places: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        fields = [_unpacked(context, builder, each, places) for each in kind]
        return context.make_tuple(builder, kind, fields)
    if kind == types.boolean:
        return cgutils.as_bool_bit(builder, builder.load(next(places)))
    return builder.load(builder.bitcast(next(places), context.get_value_type(kind).as_pointer()))


def _replacement(function: Any) -> Any:
    if name := primitives.FASTER_ON_CPU.get(function):
        module, _, name = name.partition(".")
        return getattr(importlib.import_module(f"..{module}", __package__), name)
    return function


@cache
def _named(function: Any) -> dict[str, Any]:
    names = (each.argval for each in dis.get_instructions(function) if each.opname == "LOAD_GLOBAL")
    return {name: function.__globals__.get(name) for name in names}


def _callees(function: Any) -> dict[str, Any]:
    """The uncompiled functions that it names."""
    return {name: each for name, each in _named(function).items() if type(each) is FunctionType}


def _constants(function: Any) -> Iterator[str]:
    """The numbers and records that are compiled into it, which may come from any file."""
    for name, each in (_named(function) | hints_of(function)).items():
        if isinstance(each, int | float | tuple):
            yield f"{name} {each!r}"
        elif is_record(each):
            yield f"{name} {fields_of(each)}"


@cache
def _called(function: Any) -> set[Any]:
    """A function, and all that it reaches."""
    function = _replacement(function)
    inner = {} if function.__module__ == primitives.__name__ else _callees(function)
    return {function}.union(*map(_called, inner.values()))


@cache
def _built(function: Any, width: int) -> Any:
    if function.__module__ == primitives.__name__:
        return (globals() | _strip_primitives(width))[function.__name__]
    *given, result = (_numba_type(hint, width) for hint in hints_of(function).values())
    function = _replacement(function)
    callees = {name: _built(each, width) for name, each in _callees(function).items()}
    return subroutine(
        FunctionType(function.__code__, function.__globals__ | callees), result(*given)
    )


def _numba_type(hint: Any, width: int = _WIDTH) -> Any:
    if is_record(hint):
        fields = [_numba_type(each, width) for each in hints_of(hint).values()]
        return types.BaseTuple.from_types(fields, hint)
    plain = {float: types.float64, int: types.int64, bool: types.boolean, type(None): types.void}
    plain[tuple[float, float]] = types.UniTuple(types.float64, 2)
    plain[Strip] = simd.Vector(types.float64, width)
    plain[tuple[Strip, Strip]] = types.UniTuple(plain[Strip], 2)
    return plain.get(hint) or types.CPointer(from_dtype(hint.__metadata__[0]))


# The primitives


@operation
def local(typing: Any, size: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        double = context.get_value_type(types.float64)
        with builder.goto_entry_block():
            space = builder.alloca(double, size.literal_value)
        space.align = simd.REGISTER_BYTES
        return space

    return types.CPointer(types.float64)(size), emit


@operation
def after(typing: Any, array: Any, count: Any) -> Any:
    return array(array, types.int64), lambda _, builder, __, x: builder.gep(x[0], x[1:])


def _row(context: Any, builder: Any, array: Any, index: Any, kind: Any) -> Any:
    return builder.gep(builder.bitcast(array, context.get_value_type(kind).as_pointer()), [index])


@operation
def fetch(typing: Any, array: Any, index: Any, kind: Any) -> Any:
    record = _numba_type(kind.instance_class)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row(context, builder, values[0], values[1], record))

    return record(array, types.int64, kind), emit


@operation
def save(typing: Any, array: Any, index: Any, record: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _row(context, builder, values[0], values[1], record))

    return types.void(array, types.int64, record), emit


@operation
def claim(typing: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        one = context.get_constant(types.float64, 1)
        before = builder.atomic_rmw("fadd", values[0], one, "monotonic")
        return context.cast(builder, before, types.float64, types.int64)

    return types.int64(counter), emit


@operation
def raise_to(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _row(context, builder, values[0], values[1], types.int64)
        builder.atomic_rmw("max", place, builder.bitcast(values[2], values[1].type), "monotonic")

    return types.void(array, types.int64, types.float64), emit


@inline
def call_host(function: int, item: int) -> bool:
    return False


@inline
def shared(start: int, stop: int) -> range:
    return range(start, stop)


@cache
def _strip_primitives(width: int) -> dict[str, Any]:
    """Those that need to know a strip's width."""
    vector, pairs = simd.Vector(types.float64, width), 2 * width

    @operation
    def zero_strip(typing: Any) -> Any:
        return vector(), lambda *_: vector.llvm(None)

    @operation
    def picked(typing: Any, array: Any, indices: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            index, result = context.get_value_type(types.int32), vector.llvm(None)
            places = builder.fptosi(values[1], ir.VectorType(index, width))
            for lane in map(index, range(width)):
                address = builder.gep(values[0], [builder.extract_element(places, lane)])
                result = builder.insert_element(result, builder.load(address), lane)
            return result

        return vector(array, indices), emit

    @inline
    def strips(start: int, stop: int) -> range:
        return range(start, stop, width)

    @inline
    def strip(array: Any, at: int, stop: int) -> Any:
        return load_first(array, at, width, stop - at)

    @inline
    def parts(array: Any, at: int, stop: int) -> Any:
        values = load_first(array, 2 * at, pairs, 2 * (stop - at))
        return simd.parts(simd.convert(values, zero_strip()))

    return {each.__name__: each for each in (zero_strip, picked, strips, strip, parts)}


@inline
def put(array: Any, at: int, stop: int, values: Any) -> None:
    store_first(array, at, values, stop - at)


cos_sin, floor, sqrt = trig.double_cos_sin, simd.floor, simd.sqrt
larger, total, largest = simd.larger, simd.reduction("fadd"), simd.reduction("fmax")
