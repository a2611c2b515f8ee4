"""Power patterns, in one call."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, is_lazy
from .._core import Options, bad_value
from .._engine import Levels
from ..directions import Directions, as_directions
from ..geometry import Geometry
from . import _levels
from ._functions import pattern_model, refuse_out
from ._plan import checked, evaluate


def power_pattern(
    geometry: Geometry,
    weights: Any,
    directions: Directions,
    *,
    element: Any = None,
    polarization: Any = None,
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
    polarization
        One component, as for `pattern`. By default it is the total power of the vector sum.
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
    array = pattern_model(geometry, weights, element, polarization)
    directions, dtype = as_directions(directions), _levels.precision(dtype)
    options = checked(
        Options(backend, memory_limit, threads, dtype, method, check_finite, progress, paired)
    )
    if paired and normalize:
        raise bad_value(
            "normalize needs whole patterns, but paired=True reads each in one direction only"
        )
    batch = array.result_axes(directions, paired)[0]
    levels = _levels.checked(batch, db, normalize, floor_db, reduce, reduce_axis)
    if not is_lazy(weights):
        return evaluate(array, directions, options, out, levels)

    refuse_out(out)
    in_blocks = not normalize and reduce is None  # else a block may hold only a part of the answer
    block = partial(evaluate, levels=levels if in_blocks else Levels())
    power = array.lazily(block, directions, options, dtype=np.finfo(dtype).dtype)
    return power if in_blocks else _levels.applied_lazily(power, levels, batch)
