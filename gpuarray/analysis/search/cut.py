"""The peak, half-power points and highest side lobe of any one cut, from its samples."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._backend import Array
from ..._numerics import find_maximum

NOISE_DB = -220  # a ripple this far below the peak is rounding, not a lobe
_NEARLY_HIGHEST = 0.9  # a sampled lobe with this part of the highest's field may prove higher

Field = Callable[[Array], Array]


class CutLobe(NamedTuple):
    angle_deg: float
    field: float


class CutFigures(NamedTuple):
    peak: CutLobe
    half_power_deg: tuple[float, float] | None
    side_lobe: CutLobe | None


def search_cut(
    angle_deg: Array, field: Array, in_view: Array, near_deg: float, field_at: Field | None = None
) -> CutFigures | None:
    """The figures of |F| at rising angles ``(M,)`` on the host, or None if it is flat.

    Only lobes that are `in_view` count, and of equal peaks the nearest to `near_deg` is the main
    beam. `field_at` gives |F| at a list of angles. Without it, the samples are joined by lines.
    """
    field, period = np.nan_to_num(field), 360 if _is_closed(angle_deg) else None
    if np.ptp(field[in_view]) <= 1e-9 * field.max():
        return None

    def between(at: Array) -> Array:
        if field_at is None:
            return np.interp(at, angle_deg, field, period=period)
        return np.nan_to_num(field_at(at.ravel())).reshape(at.shape)

    where, height = _lobes(angle_deg[in_view], field[in_view], between if field_at else None)
    distance = np.abs((where - near_deg + 180) % 360 - 180).round(3)
    main = np.argmin(np.where(height >= height.max() * (1 - 1e-6), distance, np.inf))
    peak = CutLobe(where[main], height[main])
    where, height, side_lobe = np.delete(where, main), np.delete(height, main), None
    if where.size:  # of equal side lobes, the one beside the main beam, and of two such the first
        best = np.lexsort((np.abs(where - peak.angle_deg).round(3), -np.log(height).round(4)))[0]
        side_lobe = CutLobe(where[best], height[best])
    return CutFigures(peak, _half_power(angle_deg, field, between, peak), side_lobe)


def _is_closed(angle: Array) -> bool:
    """Whether the samples go all the way round, so that the last repeats the first."""
    return math.isclose(np.ptp(angle), 360)


def _lobes(angle: Array, field: Array, field_at: Field | None) -> tuple[Array, Array]:
    """The angles and fields of the lobes that may be the highest two."""
    if _is_closed(angle):  # the seam is one direction, and takes its higher name: 180°, not −180°
        field, angle = np.r_[field, field[1]], np.r_[angle, angle[1] + 360]
    else:  # a lobe that the edge cuts short counts
        field, angle = np.pad(field, 1, constant_values=-1), np.pad(angle, 1, mode="edge")
    # Steps within rounding are no steps: an end-fire beam is that flat on its axis.
    inner, noise = field[1:-1], field.max() * 10 ** (NOISE_DB / 20)
    slope = np.diff(field)
    moves = np.flatnonzero(np.abs(slope) > 1e-13 * field.max())
    is_maximum = (slope[moves[:-1]] > 0) & (slope[moves[1:]] < 0)
    first, last = moves[:-1][is_maximum] + 1, moves[1:][is_maximum]
    # A level stretch peaks in its middle, or else at the edge of the view, which may be that axis.
    at_edge = [field[first - 1] < 0, field[last + 1] < 0]
    maxima = np.select(at_edge, [first, last], default=(first + last) // 2)
    maxima = maxima[field[maxima] > noise] if maxima.size else 1 + inner.argmax(keepdims=True)
    maxima = maxima[field[maxima] >= _NEARLY_HIGHEST * np.sort(field[maxima])[-2:][0]]
    if field_at is None:
        return angle[maxima], field[maxima]
    x, value = find_maximum(field_at, angle[maxima - 1], angle[maxima + 1], rounds=4, points=17)
    is_higher = value > field[maxima] * (1 + 1e-14)  # rounding must not move a beam off the axis
    return np.where(is_higher, x, angle[maxima]), np.where(is_higher, value, field[maxima])


def _half_power(
    angle: Array, field: Array, field_at: Field, peak: CutLobe
) -> tuple[float, float] | None:
    """Where the field first falls to half power on each side of the peak, if it does on both."""
    level, sides = peak.field / math.sqrt(2), np.array([-1, 1])
    offset = sides[:, None] * (angle - peak.angle_deg)
    offset = offset % 360 if _is_closed(angle) else offset
    outer = offset.min(axis=1, where=(offset > 0) & (field < level), initial=np.inf)
    if np.isinf(outer).any():
        return None
    inner = offset.max(axis=1, where=offset < outer[:, None], initial=0)

    def while_above(offset: Array) -> Array:
        return np.where(field_at(peak.angle_deg + sides * offset) >= level, offset, -1)

    # To a millionth of a sample: a single-precision field fixes it no closer.
    offset, _ = find_maximum(while_above, inner, outer, rounds=4, points=65)
    return peak.angle_deg - offset[0], peak.angle_deg + offset[1]
