"""The options of a power pattern: checking them, and applying them to a lazy result."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import warn
from .._core import bad_type, bad_value, checks, extras
from .._engine import Levels
from ..units import power_db

_HIGHEST_FLOOR_DB = 380  # a power that single precision can hold


def precision(dtype: DTypeLike | None) -> np.dtype[Any]:
    """The field's type, from a `dtype` that names either it or the power's."""
    try:
        return checks.precision(dtype, np.complex128)
    except TypeError:
        return np.result_type(checks.precision(dtype, np.float64), np.complex64)


def checked(
    batch: tuple[int, ...],
    db: bool,
    normalize: bool,
    floor_db: float | None,
    reduce: str | None,
    reduce_axis: int,
) -> Levels:
    """The options for a `batch` of this shape."""
    for name, flag in (("db", db), ("normalize", normalize)):
        if not isinstance(flag, bool | np.bool_ | numbers.Integral) or flag not in (0, 1):
            raise bad_type(f"{name} must be True or False, not {flag!r}")
    floor = -math.inf
    if floor_db is not None:
        if isinstance(floor_db, bool):
            raise bad_type(f"floor_db must be a level in decibels, such as -60, not {floor_db}")
        floor = checks.one_number("floor_db", floor_db)
        if not db and floor > _HIGHEST_FLOOR_DB:
            raise bad_value(
                "floor_db is in decibels even without db=True, where it must be at most "
                f"{_HIGHEST_FLOOR_DB}, not {floor:g}"
            )
        if normalize and floor > 0 and reduce != "sum":
            warn(
                f"floor_db={floor:g} is above the peak of a normalised pattern, so the result is "
                f"flat; for a floor below the peak, pass {-floor:g}"
            )
    if checks.choice("reduce", reduce, (None, "max", "mean", "sum")) is None:
        return Levels(bool(normalize), db=bool(db), floor_db=floor)
    if not isinstance(reduce_axis, numbers.Integral) or isinstance(reduce_axis, bool):
        raise bad_type(f"reduce_axis must be one whole number, not {reduce_axis!r}")
    if not batch:
        raise bad_value(
            f"reduce={reduce!r} folds an axis of the batch, but there is one pattern and no such "
            "axis; leave reduce out, or give weights of shape (beams, N)"
        )
    if not -len(batch) <= reduce_axis < len(batch):
        raise bad_value(
            f"reduce_axis must be an axis of the batch {batch}, which leaves out the directions, "
            f"not {reduce_axis}"
        )
    if batch[reduce_axis] == 0 and reduce != "sum":
        raise bad_value(
            f"reduce={reduce!r} needs at least one pattern, but axis {reduce_axis} of the batch "
            f"{batch} is empty"
        )
    return Levels(bool(normalize), reduce, int(reduce_axis) % len(batch), bool(db), floor)


def of_nothing(levels: Levels) -> float:
    """The level of a sum over an empty axis."""
    return max(levels.floor, -math.inf if levels.db else 0.0)


def applied_lazily(power: Any, levels: Levels, batch: tuple[int, ...]) -> Any:
    """The same steps on a Dask array of powers, whose blocks may hold parts of patterns."""
    dtype = power.dtype
    if not power.size:  # Dask's reductions lose the shape of an empty array
        shape = levels.reduced(batch) + power.shape[len(batch) :]
        da = extras.require("dask.array", "dask", "a lazy result")
        return da.full(shape, of_nothing(levels), dtype=dtype, chunks=-1)
    if levels.normalize:
        axes = tuple(range(len(batch), power.ndim))
        peak = np.fmax(power, 0).max(axis=axes, keepdims=True)
        power = power / np.where(peak > 0, peak, 1)
    if levels.reduce is not None:
        power = getattr(power.astype(np.float64), levels.reduce)(axis=levels.axis)
    if levels.db:
        power = power.map_blocks(power_db, dtype=np.float64)
    return np.maximum(power, levels.floor).astype(dtype)
