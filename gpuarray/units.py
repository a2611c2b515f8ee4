"""Decibels, and the trigonometry of angles in degrees."""

import itertools
import math
from typing import Any

import numpy as np

from ._backend import Array, beside, namespace, select
from ._core import bad_type, checks, split

__all__ = ["SPEED_OF_LIGHT_M_S", "field_db", "power_db"]

SPEED_OF_LIGHT_M_S = 299_792_458.0
FREE_SPACE_OHM = 376.730313412
_RADIAN = math.pi / 180  # in a degree
_BYTES_PER_LEVEL = 48  # a value on a GPU, and the temporaries of its level


def power_db(
    x: Any,
    *,
    normalize: bool = False,
    floor_db: float | None = None,
    axis: int | tuple[int, ...] | None = None,
    backend: str | None = None,
) -> Array:
    """A power, or a ratio of powers such as directivity, in decibels: 10 log₁₀ x.

    The options are those of `field_db`. Complex or negative values are refused: they are fields.
    The result is float64, even for single-precision `x`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.power_db([1.0, 100.0])
    array([ 0., 20.])
    """
    array = checks.numbers("x", x)
    if array.dtype.kind == "c":
        raise bad_type("x must be a real power, not complex; for a field, use field_db")
    with beside(array):
        checks.require(
            "x", array, ~(array < 0), "a power, not negative (for a field, use field_db)"
        )
    return _decibels(10, array, normalize, floor_db, axis, backend)


def field_db(
    x: Any,
    *,
    normalize: bool = False,
    floor_db: float | None = None,
    axis: int | tuple[int, ...] | None = None,
    backend: str | None = None,
) -> Array:
    """A field, such as an array factor, in decibels: 20 log₁₀ |x|.

    The result is float64, even for single-precision `x`.

    Parameters
    ----------
    normalize
        Put the largest value, NaN aside, at 0 dB.
    floor_db
        Raise lower values to this level. Without it, a zero gives −inf.
    axis
        The axes of one pattern, which `normalize` needs when `x` has several: ``-1`` for a batch
        of cuts, ``(-2, -1)`` for maps.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.field_db([10j, 1, 0], normalize=True, floor_db=-60)
    array([  0., -20., -60.])
    """
    return _decibels(20, checks.numbers("x", x), normalize, floor_db, axis, backend)


def _decibels(
    factor: int,
    x: Array,
    normalize: bool,
    floor_db: float | None,
    axis: int | tuple[int, ...] | None,
    backend: str | None,
) -> Array:
    if normalize and axis is None and x.ndim > 1:
        raise ValueError(
            f"normalising x of shape {x.shape} needs axis=: -1 for a batch of cuts, "
            "or (-2, -1) for a map"
        )
    floor = None if floor_db is None else float(checks.real("floor_db", floor_db, host=True))
    kind = np.dtype(np.complex128 if x.dtype.kind == "c" else np.float64)
    pattern_axes: tuple[int, ...] = ()
    if normalize and x.size and x.ndim:
        given = 0 if axis is None else axis
        if np.size(given) and np.asarray(given).dtype.kind not in "iu":
            raise bad_type(f"axis must be a whole number or a tuple of them, not {axis!r}")
        pattern_axes = np.lib.array_utils.normalize_axis_tuple(given, x.ndim)
    batch = tuple(1 if i in pattern_axes else length for i, length in enumerate(x.shape))
    pattern_size = math.prod(x.shape[i] for i in pattern_axes)

    def levels(values: Array) -> Array:
        level = be.xp.log10(be.xp.abs(be.asarray(values, kind)))
        level *= factor
        return level

    def shifted(level: Array) -> Array:
        xp = namespace(level)
        if normalize and level.size:
            table, axes = _merge_axes(level, pattern_axes)
            peak = xp.where(xp.isnan(table), -np.inf, table).max(axis=axes, keepdims=True)
            table = table - xp.where(xp.isinf(peak), 0, peak)  # no field at all stays at −inf
            level = table.reshape(level.shape)
        return level if floor is None else xp.maximum(level, floor)

    be = select(
        backend,
        *(x, floor_db),
        terms=x.size * (kind.itemsize / 2 + 3 * bool(normalize)),  # about 4 ns for abs, or a log
        launches=12 if normalize else 6,  # with the two copies and the wait
        copied=x.size * (kind.itemsize + 8),
        serial=True,
    )
    with be, np.errstate(divide="ignore", invalid="ignore"):
        each = _BYTES_PER_LEVEL * be.on_gpu
        if each * pattern_size > be.workspace:  # its peak is found once all of it is delivered
            return shifted(split(be, levels, x.shape, (x, x.shape), row_bytes=each))
        return split(
            be, lambda part: shifted(levels(part)), batch, (x, batch), row_bytes=each * pattern_size
        )


def _merge_axes(x: Array, axes: tuple[int, ...]) -> tuple[Array, tuple[int, ...]]:
    """Merge neighbouring axes that are all in `axes`, or all not. Returns the new `axes` too.

    Any batch of cuts or maps becomes a matrix, so CuPy uses the same kernels for all of them.
    """
    runs = [list(run) for _, run in itertools.groupby(range(x.ndim), axes.__contains__)]
    shape = [math.prod(x.shape[axis] for axis in run) for run in runs]
    return x.reshape(shape), tuple(i for i, run in enumerate(runs) if run[0] in axes)


def cos_sin(angle_deg: Array) -> tuple[Array, Array]:
    """Cosine and sine, reduced in degrees so that multiples of 90° give exact zeros and ones."""
    xp = namespace(angle_deg)
    if xp is np and not np.ndim(angle_deg):  # NumPy is slow for one number
        folded = math.remainder(angle_deg, 360)
        sine = math.sin(math.radians(min(abs(folded), 180 - abs(folded))))
        cosine = math.sin(math.radians(90 - abs(folded)))
        return np.float64(cosine), np.float64(math.copysign(sine, folded) + 0.0)
    size = xp.abs(angle_deg)
    if xp is not np or size.max(initial=0) > 180:
        angle_deg = angle_deg - 360.0 * xp.rint(angle_deg / 360.0)
        size = xp.abs(angle_deg)
    sine = xp.sin(xp.minimum(size, 180.0 - size) * _RADIAN)
    return xp.sin((90.0 - size) * _RADIAN), xp.copysign(sine, angle_deg) + 0.0
