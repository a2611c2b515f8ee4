"""Reductions of booleans, for which a GPU compiles nothing new when their number changes.

CuPy gives `all`, `any`, `sum` and `count_nonzero` of booleans to a CUB block reduction, which
takes over a second to compile and has its block size compiled in, so each new length stalls again.
The least and greatest of bytes, sums of int64 and running sums go to code that is precompiled.
"""

from typing import Any

import numpy as np

from .arrays import Array, namespace


def all_true(flags: Array, axis: int | None = None) -> Any:
    """``flags.all(axis)``. With no axis it is a `bool`, for which the host waits."""
    if namespace(flags) is np or not flags.size:
        found = flags.all(axis)
    else:
        found = flags.view(np.uint8).min(axis).view(bool)
    return bool(found) if axis is None else found


def any_true(flags: Array, axis: int | None = None) -> Any:
    """``flags.any(axis)``. With no axis it is a `bool`, for which the host waits."""
    if namespace(flags) is np or not flags.size:
        found = flags.any(axis)
    else:
        found = flags.view(np.uint8).max(axis).view(bool)
    return bool(found) if axis is None else found


def count_true(flags: Array, axis: int | None = None) -> Any:
    """``flags.sum(axis)``. With no axis it is an `int`, for which the host waits."""
    if namespace(flags) is np:
        found = np.asarray(np.count_nonzero(flags, axis))
    else:
        found = flags.astype(np.int64).sum(axis)
    return int(found) if axis is None else found
