"""Power patterns, in one call."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _backend, _engine
from .._backend import Array
from .._core import checks, lazy
from .._core.batch import broadcast
from ..directions import Directions, as_directions
from ..elements._argument import as_element
from ..elements._facing import warn_if_facing_along
from ..geometry import Geometry
from ..geometry._geometry import as_geometry
from . import _levels
from ._functions import METHODS
from ._result import fill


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
    geometry, directions = as_geometry(geometry), as_directions(directions)
    element = None if element is None else as_element(element)
    warn_if_facing_along(geometry, element)
    kind = _levels.precision(dtype)
    real = np.finfo(kind).dtype
    checks.choice("method", method, METHODS)
    if paired and normalize:
        raise ValueError(
            "normalize needs whole patterns, but paired=True reads each in one direction only"
        )
    is_lazy = _backend.is_lazy(weights)
    if not is_lazy:
        weights = checks.weights(weights, geometry.size, check_finite=False)
    named = _engine.fixed_batch(geometry, directions, element, paired)
    options = db, normalize, floor_db, reduce, reduce_axis
    if is_lazy:
        lazy.refuse_eager_options(out, progress)
        block = partial(power_pattern, paired=paired, dtype=kind, method=method, check_finite=False)
        in_blocks = not normalize and reduce is None
        power = lazy.blockwise(
            partial(block, db=db, floor_db=floor_db) if in_blocks else block,
            geometry, weights, directions, element, paired=paired, dtype=real, backend=backend,
            memory_limit=memory_limit, threads=threads, check_finite=check_finite,
        )  # fmt: skip
        batch = broadcast(weights=weights.shape[:-1], **named)
        levels = _levels.checked(batch, *options)
        return power if in_blocks else _levels.applied_lazily(power, levels, batch)

    batch = broadcast(weights=weights.shape[:-1], **named)
    levels = _levels.checked(batch, *options)
    if paired and not (reduce or weights.ndim > 1 or named["geometry"] or named["element"]):
        paired, batch, named = False, (), {}  # one beam in many directions: any method will do
    towards = () if paired else directions.shape
    size = _engine.Estimate(geometry, directions, element, kind, method, paired=paired).size(
        batch, weights.nbytes + math.prod(levels.reduced(batch) + towards) * real.itemsize
    )
    with _backend.select(
        backend, geometry, weights, directions, element, out,
        threads=threads, memory_limit=memory_limit, **size,
    ) as be:  # fmt: skip

        def compute(result: Array) -> None:
            if 0 in batch:
                result.fill(_levels.of_nothing(levels))
                return
            fixed = broadcast(**named)
            engine = _engine.Engine(
                be, geometry, directions, element, fixed, dtype=kind, method=method, paired=paired
            )
            flat = result.reshape(*levels.reduced(batch), -1)
            engine.power(weights, batch, levels, flat, progress)

        shape = levels.reduced(batch) + towards
        if out is None:
            be.require(shape, real)
        if check_finite:
            checks.finite("weights", weights)
        return fill(be, shape, real, out, weights, compute)
