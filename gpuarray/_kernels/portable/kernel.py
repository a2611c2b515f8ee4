"""Launching a portable kernel, and choosing whether a CPU compiles it."""

import math
import struct
import time
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from ..._backend import Array, Backend, block_ranges
from ..._core import tuning
from ..loading import has_numba
from .cuda import THREADS, TranslatedKernel, fields_of, hints_of, is_record

_PLAIN_SLOWDOWN = 100  # the interpreter's time over that of compiled code
_GPU_SPEEDUP = 3  # over one core, so that no launch runs for long; an H100 gains 10 or more
_plain_seconds = 0.0  # that this process has spent in uncompiled kernels


def is_compiled(be: Backend, cost: float = 0) -> bool:
    """Whether work that takes one core `cost` nanoseconds is to run as machine code.

    It does once one job is too slow without it, or the small ones have added up. Where
    Numba does not work, only a job that would take minutes asks for it, and so gets its error.
    """
    if be.on_gpu:
        return True
    seconds = 1e-9 * cost * _PLAIN_SLOWDOWN
    if seconds > tuning.PLAIN_KERNEL_S:
        prefer_compiled()
    is_due = _plain_seconds > tuning.PLAIN_KERNELS_S
    return is_due and (has_numba() or seconds > tuning.LONGEST_PLAIN_KERNEL_S)


def prefer_compiled() -> None:
    """Let even small jobs use Numba from now on, if it works."""
    global _plain_seconds
    _plain_seconds = math.inf


class PortableKernel:
    """A function of a `NamedTuple` and an item's number, which runs for many items at once.

    The tuple holds numbers, C-contiguous arrays and other such tuples. Arrays that are only read
    may be on the host, and go to a GPU in one transfer.
    """

    def __init__(self, function: Callable[[Any, int], None]) -> None:
        self.function = function

    @cached_property
    def cuda(self) -> TranslatedKernel:
        return TranslatedKernel(self.function)

    def __call__(self, be: Backend, job: tuple[Any, ...], count: int, cost: float) -> None:
        """Run `count` items, each of which takes one core about `cost` nanoseconds."""
        if not count:
            return
        if be.on_gpu:
            values, each = _uploaded(be, _flattened(job)), self.cuda.items_in_block
            seconds = each * cost * 1e-9 / _GPU_SPEEDUP
            for first, blocks in block_ranges(be, -(-count // each), seconds):
                self.cuda["double"](blocks, THREADS, *values, first * each, count)
        elif is_compiled(be, count * cost):
            from .cpu import compiled

            values, run = _flattened(job), compiled(self.function)
            words = [x.ctypes.data if type(x) is np.ndarray else x for x in values]
            packed = np.frombuffer(_layout(type(job)).pack(*words), np.int64)
            be.spread(lambda start, stop: run(packed, start, stop), count, cost)
        else:
            self.run_plainly(job, count)

    def run_plainly(self, job: tuple[Any, ...], count: int) -> None:
        """Run the source as it is, on host arrays."""
        global _plain_seconds
        job, start = _viewed(job), time.thread_time()
        for item in range(count):
            self.function(job, item)
        _plain_seconds += time.thread_time() - start


@cache
def _layout(kind: type) -> struct.Struct:
    return struct.Struct("".join("d" if hint is float else "q" for _, hint in fields_of(kind)))


@cache
def _converters(kind: type) -> list[Any]:
    """For each field of a record, what gives its value to a kernel; None for a nested record."""
    return [_converter(name, hint) for name, hint in hints_of(kind).items()]


def _converter(name: str, hint: Any) -> Any:
    if is_record(hint):
        return None
    return hint if type(hint) is type else partial(_reals, name, *hint.__metadata__)


def _flattened(job: tuple[Any, ...]) -> list[Any]:
    values = []
    for convert, value in zip(_converters(type(job)), job, strict=True):
        values += [convert(value)] if convert else _flattened(value)
    return values


def _reals(name: str, dtype: type, array: Array) -> Array:
    """A kernel gets bare addresses, so an array must be what it is said to be."""
    if array.flags.c_contiguous and array.dtype.kind == "c":
        array = array.view(array.dtype.char.lower())
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"{name} must be a C-contiguous {dtype.__name__} array")
    return array


def _viewed(job: tuple[Any, ...]) -> Any:
    """With Python's own numbers, which it handles several times as fast as NumPy's."""

    def view(convert: Any, value: Any) -> Any:
        value = value if callable(value) else (convert or _viewed)(value)
        return value.reshape(-1).data if isinstance(value, np.ndarray) else value

    return type(job)(*map(view, _converters(type(job)), job))


def _uploaded(be: Backend, values: list[Any]) -> list[Any]:
    places = [i for i, x in enumerate(values) if isinstance(x, np.ndarray)]
    if not places:
        return values
    blocks = [values[i].reshape(-1).view(np.uint8) for i in places]
    ends = np.cumsum([block.size for block in blocks]).tolist()
    joined = be.asarray(np.concatenate(blocks)) if ends[-1] else be.xp.empty(0, np.uint8)
    for i, block, end in zip(places, blocks, ends, strict=True):
        values[i] = joined[end - block.size : end].view(values[i].dtype)
    return values
