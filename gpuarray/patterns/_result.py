"""Making a result where it belongs, or checking the caller's `out`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend import Array, Backend, namespace, retry_smaller, writable
from .._core import bad_type, bad_value


def fill(
    be: Backend,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    out: Any,
    source: Array | None,
    compute: Callable[[Array], None],
) -> Array:
    """The result, once `compute` has filled it from `source`. `compute` gets a contiguous array."""
    target = None if out is None else _checked(out, shape, dtype)
    if target is not None and target.flags.c_contiguous and not _overlap(target, source):
        result = target
    else:
        be.require(shape, dtype)
        home = (np if be.to_host else be.xp) if target is None else namespace(target)
        result = home.empty(shape, dtype)
    if result.size:
        retry_smaller(be, lambda: compute(result))
    if target is None:
        return be.deliver(result)
    if result is not target:
        target[...] = result
    return out


def _checked(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    target = writable(out, "out")
    if target.shape != shape:
        raise bad_value(f"out must have the result's shape {shape}, not {target.shape}")
    if target.dtype != dtype:
        is_single = (target.dtype.kind, 2 * target.itemsize) == (dtype.kind, dtype.itemsize)
        hint = f"; for single precision, pass dtype=np.{target.dtype}" * is_single
        raise bad_type(f"out must have the result's type {dtype}, not {target.dtype}{hint}")
    return target


def _overlap(a: Array, b: Array | None) -> bool:
    return b is not None and namespace(a) is namespace(b) and namespace(a).may_share_memory(a, b)
