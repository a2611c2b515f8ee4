"""Copies and complex arithmetic that take the same kernel for every shape.

CuPy compiles another kernel whenever an axis has length 1 or a view stops being contiguous, so a
new batch size would stall. These read the shape and the strides at run time. The arguments may be
any views, and broadcast to `out`. `x` may be `out` itself, but must not overlap it otherwise.
"""

import math
from functools import lru_cache

import numpy as np

from .._backend import REALS, Array, Backend, CudaKernel

Shape = tuple[int, ...]

_CUDA = CudaKernel("elementwise", "elementwise", REALS)
# As in elementwise.cu.
_THREADS, _AXES = 256, 4
_COPY_REAL, _COPY, _CONJUGATE, _ADD, _SUBTRACT, _MULTIPLY, _SCALE = range(7)
_GATHER, _SCATTER, _FILL, _SUM, _DOT = range(7, 12)
_LONGEST_SUM = 4096  # terms for one thread; CuPy's own kernel shares a longer sum between threads
_TYPE_OF_Y = {_GATHER: np.int64, _SCATTER: np.int64, _FILL: np.bool_}  # otherwise that of `out`


def copy(be: Backend, x: Array, out: Array) -> None:
    """``out[...] = x``, both real or both complex."""
    if be.on_gpu:
        x = be.xp.asarray(x, out.dtype)
        _launch(_COPY if out.dtype.kind == "c" else _COPY_REAL, x, x, out)
    else:
        out[...] = x


def contiguous(be: Backend, x: Array) -> Array:
    """`x` if it is C-contiguous, and otherwise a copy that is."""
    if x.flags.c_contiguous:
        return x
    copy(be, x, out := be.xp.empty(x.shape, x.dtype))
    return out


def conjugate(be: Backend, x: Array, out: Array) -> None:
    if be.on_gpu:
        _launch(_CONJUGATE, x, x, out)
    else:
        np.conjugate(x, out=out)


def add(be: Backend, x: Array, y: Array, out: Array) -> None:
    _arithmetic(be, np.add, _ADD, x, y, out)


def subtract(be: Backend, x: Array, y: Array, out: Array) -> None:
    _arithmetic(be, np.subtract, _SUBTRACT, x, y, out)


def multiply(be: Backend, x: Array, y: Array, out: Array) -> None:
    _arithmetic(be, np.multiply, _MULTIPLY, x, y, out)


def scale(be: Backend, x: Array, factor: complex) -> None:
    """``x *= factor``."""
    if be.on_gpu:
        _launch(_SCALE, x, x, x, number=factor)
    else:
        x *= factor


def fill_where_both(be: Backend, out: Array, value: complex, first: Array, second: Array) -> None:
    """Put `value` wherever two boolean arrays are both true."""
    if be.on_gpu:
        _launch(_FILL, first, second, out, number=value)
    else:
        np.copyto(out, value, where=first & second)


def gather(be: Backend, x: Array, places: Array) -> Array:
    """``x[:, :, places]``, for int64 `places` from 0 up."""
    if not be.on_gpu:
        return x.take(places, axis=2)
    out = be.xp.empty((*x.shape[:2], len(places), *x.shape[3:]), x.dtype)
    _launch(_GATHER, x[:, :, :1], _along_third(places, x), out, step=x.strides[2])
    return out


def scatter(be: Backend, x: Array, places: Array, out: Array) -> None:
    """``out[:, :, places] = x``, for distinct int64 `places` from 0 up."""
    if not be.on_gpu:
        out[:, :, places] = x
        return
    starts = be.xp.broadcast_to(out[:, :, :1], (*out.shape[:2], len(places), *out.shape[3:]))
    x = be.xp.asarray(x, out.dtype)
    _launch(_SCATTER, x, _along_third(places, out), starts, step=out.strides[2])


def sum_along_third(be: Backend, x: Array) -> Array:
    """``x.sum(axis=2)``, for a complex `x`. On a GPU each sum is one thread's, in double."""
    if not be.on_gpu or x.shape[2] > _LONGEST_SUM:
        return x.sum(axis=2)
    out, first = be.xp.empty((*x.shape[:2], *x.shape[3:]), x.dtype), x[:, :, 0]
    _launch(_SUM, first, first, out, step=x.strides[2], terms=x.shape[2])
    return out


def dot_along_second(be: Backend, x: Array, y: Array, out: Array) -> None:
    """``out[...] = (x * y).sum(axis=1)``, for a few complex terms of the type of `out`."""
    if be.on_gpu:
        steps = {"step": x.strides[1], "y_step": y.strides[1], "terms": x.shape[1]}
        _launch(_DOT, x[:, 0], y[:, 0], out, **steps)
        return
    np.multiply(x[:, 0], y[:, 0], out=out)
    for k in range(1, x.shape[1]):
        out += x[:, k] * y[:, k]


def _along_third(places: Array, like: Array) -> Array:
    return places.reshape(-1, *(1,) * (like.ndim - 3))


def _arithmetic(be: Backend, ufunc: np.ufunc, code: int, x: Array, y: Array, out: Array) -> None:
    if be.on_gpu:
        _launch(code, be.xp.asarray(x, out.dtype), be.xp.asarray(y, out.dtype), out)
    else:
        ufunc(x, y, out=out)


def _launch(
    code: int,
    x: Array,
    y: Array,
    out: Array,
    number: complex = 0,
    step: int = 0,
    terms: int = 0,
    y_step: int = 0,
) -> None:
    kinds = "fd" if code == _COPY_REAL else "FD"
    if out.dtype.char not in kinds or y.dtype != _TYPE_OF_Y.get(code, out.dtype):
        raise TypeError(f"elementwise operation {code} cannot use {y.dtype} and store {out.dtype}")
    if not out.size:
        return
    layout = _layout((x.shape, x.strides), (y.shape, y.strides), (out.shape, out.strides))
    operation = code, number.real, number.imag, step, y_step, terms
    _CUDA[out.dtype](-(-out.size // _THREADS), _THREADS, x, y, out, *operation, *layout)


@lru_cache
def _layout(*views: tuple[Shape, Shape]) -> tuple[np.int64, ...]:
    """The size, the last three lengths, and four strides for each view's own shape and strides.

    The last view is the result. Neighbouring axes become one where every view steps evenly
    across them.
    """
    shape = views[-1][0]
    if np.broadcast_shapes(*(own for own, _ in views)) != shape:
        raise ValueError(f"the shapes {[own for own, _ in views]} do not broadcast to {shape}")
    strides = np.zeros((len(shape), len(views)), np.int64)
    for column, (own, steps) in zip(strides.T, views, strict=True):
        column[len(shape) - len(own) :] = np.where(np.array(own) > 1, steps, 0)
    lengths, rows = [1] * _AXES, [[0] * len(views)] * _AXES
    for length, row in zip(shape, strides, strict=True):
        if length > 1:
            if rows[-1] == (length * row).tolist():
                length *= lengths.pop()
                rows.pop()
            lengths.append(length)
            rows.append(row.tolist())
    if math.prod(lengths[:-_AXES]) > 1:
        raise ValueError(f"views of shape {shape} with more than {_AXES} separate axes")
    sizes = np.array([math.prod(shape), *lengths[1 - _AXES :]])
    return *sizes, *np.transpose(rows[-_AXES:]).ravel()
