"""Power patterns, in one call."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _backend
from .._backend import Array
from .._core import broadcast
from .._engine import Levels
from .._model import ArrayModel
from ..directions import Directions, as_directions
from ..geometry import Geometry
from . import _levels
from ._functions import lazily
from ._plan import Options, Plan


def power_pattern(
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    element: Any = None,
    paired: bool = False,
    db: bool = False,
    normalize: bool = False,
    floor_db: float | None = None,
    reduce: str | None = None,
    reduce_axis: int = -1,
    out: Any = None,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: int | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> Array:
    """The power |F|² of a `pattern`, as real numbers ``(*batch, *directions.shape)``.

    The complex field is never held, so this is faster than ``abs(pattern(...))**2`` and takes a
    third of the memory. The steps are, in order: normalise, reduce, decibels, floor.

    Parameters
    ----------
    db
        Give 10 log₁₀ |F|². A zero gives −inf.
    normalize
        Divide each pattern by its highest sample, NaN aside. That is its true peak only if one of
        the directions lies on it.
    floor_db
        Raise lower values to this level. Without `db`, that is the power 10^(floor_db/10).
    reduce
        ``"max"``, ``"mean"`` or ``"sum"``: fold the powers along one axis of the batch, which the
        result then lacks. Only the result has to fit in memory.
    reduce_axis
        That axis. It counts the batch alone, so −1 is the last axis before the directions.
    dtype
        ``np.float64``, the default, or ``np.float32``. Their complex types mean the same.

    The other parameters are those of `array_factor` and `pattern`.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> line, cut = ga.linear_array(8), ga.angles([60, 80, 90])
    >>> ga.power_pattern(line, np.ones(8), cut, db=True, normalize=True, floor_db=-40).round(2)
    array([-40.  ,  -8.41,   0.  ])

    The best of three beams in each direction:

    >>> ga.power_pattern(line, ga.steer(line, cut), cut, reduce="max").round(9)
    array([64., 64., 64.])
    """
    array = ArrayModel.checked(geometry, weights, element, uniform=False, may_be_lazy=True)
    dtype = _levels.precision(dtype)
    options = Options(dtype, method, backend, memory_limit, threads, check_finite, progress)
    if paired and normalize:
        raise ValueError(
            "normalize needs whole patterns, but paired=True reads each in one direction only"
        )
    towards = as_directions(directions).shape if paired else ()
    batch = broadcast(**array.batches, directions=towards)
    levels = _levels.checked(batch, db, normalize, floor_db, reduce, reduce_axis)
    if not _backend.is_lazy(weights):
        return _power_of(levels, array, directions, options, paired, out)

    in_blocks = not normalize and reduce is None  # else a block may hold only a part of the answer
    block, real = partial(_power_of, levels if in_blocks else Levels()), np.finfo(dtype).dtype
    power = lazily(block, array, directions, options, paired, out, dtype=real)
    return power if in_blocks else _levels.applied_lazily(power, levels, batch)


def _power_of(
    levels: Levels,
    array: ArrayModel,
    directions: Directions,
    options: Options,
    paired: bool,
    out: Any = None,
    **limits: Any,
) -> Array:
    paired = paired and bool(array.batch or levels.reduce)
    return Plan._once(array, directions, options._replace(**limits), paired)._power(
        array, levels, out
    )
