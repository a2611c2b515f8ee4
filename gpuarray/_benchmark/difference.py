"""How far apart two results are, whatever a user's job returns."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np

from .._backend import Array, is_lazy, to_numpy
from .._core import bad_type, slices
from ..analysis.metrics import BeamMetrics, Lobes
from ..directions import Directions
from ..geometry import Geometry

_ARRAY_PROTOCOLS = ("__array__", "__dlpack__", "__cuda_array_interface__")
_PIECE = 1 << 20  # values compared at once, so that a large result needs no large temporaries

Path = tuple[object, ...]


def arrays_in(result: Any, path: Path = ()) -> Iterator[tuple[Path, Array]]:
    """Each number or array in a result, left where it is, with the keys that lead to it."""
    if is_lazy(result) or isinstance(result, Iterator):
        raise bad_type(
            f"job returned a lazy {type(result).__name__}, whose work would not be timed; finish "
            "it inside the job, with .compute() or list()"
        )
    if isinstance(result, Geometry):
        yield path, result.positions
    elif isinstance(result, Directions):
        yield path, result.vectors
    elif isinstance(result, BeamMetrics | Lobes):
        # As one array, since a figure that is zero but for rounding has no scale of its own.
        yield path, np.stack(list(result.as_dict().values()))
    elif isinstance(result, Number) or any(hasattr(result, name) for name in _ARRAY_PROTOCOLS):
        yield path, result.detach() if hasattr(result, "detach") else result
    elif isinstance(result, list) and result and all(isinstance(x, Number) for x in result):
        yield path, result
    else:
        for key, part in _parts(result):
            yield from arrays_in(part, (*path, key))


def _parts(result: Any) -> list[tuple[object, Any]]:
    if isinstance(result, Mapping):
        return list(result.items())
    if isinstance(result, list | tuple):
        return list(enumerate(result))
    if dataclasses.is_dataclass(result) and not isinstance(result, type):
        return [(field.name, getattr(result, field.name)) for field in dataclasses.fields(result)]
    return []


def host_copy(result: Any) -> dict[Path, Array]:
    """A result's numbers on the host. They are copied, as a job may fill the same array again."""
    found = {}
    for path, value in arrays_in(result):
        if np.ma.isMaskedArray(value):
            value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
        array = to_numpy(value)
        if array.dtype.kind in "biufc":
            found[path] = np.array(array, order="C")
    return found


def difference(first: dict[Path, Array], second: dict[Path, Array]) -> float:
    """The largest difference in any array, over that array's largest finite magnitude.

    It is infinite where the shapes differ, or a NaN or an infinity is in one result alone, and NaN
    if there is nothing to compare.
    """
    if first.keys() != second.keys():
        return math.inf
    return max((_relative(first[path], second[path]) for path in first), default=math.nan)


def _relative(first: Array, second: Array) -> float:
    if first.shape != second.shape:
        return math.inf
    dtype, gap, scale = np.result_type(first, second, float), 0.0, 0.0
    for part in slices(first.size, _PIECE):
        a, b = (x.reshape(-1)[part].astype(dtype) for x in (first, second))
        finite = np.isfinite(a) & np.isfinite(b)
        if not np.array_equal(a[~finite], b[~finite], equal_nan=True):
            return math.inf
        a, b = a[finite] / 2, b[finite] / 2  # halves, whose difference cannot overflow
        gap = max(gap, abs(a - b).max(initial=0))
        scale = max(scale, abs(a).max(initial=0), abs(b).max(initial=0))
    return float(gap / scale) if gap else 0.0
