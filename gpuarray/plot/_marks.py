"""The peak, half-power points and highest side lobe of one cut, refined between its samples."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._backend import Array
from ._levels import NOISE_DB
from ._trace import Trace

_STEPS = np.linspace(0, 1, 17)
_ROUNDS = 4  # each narrows a bracket eightfold or more
_RIVAL = 0.9  # a sampled lobe this near to the highest may prove to be higher

_Field = Callable[[Array], Array]


class Point(NamedTuple):
    angle_deg: float
    field: float


class Marks(NamedTuple):
    peak: Point
    half_power_deg: tuple[float, float] | None
    side_lobe: Point | None


def find_marks(cut: Trace) -> Marks | None:
    """The marks of a trace's first row, or None if it is flat. Lobes count only within the view."""
    angle, field = cut.angle_deg, np.nan_to_num(cut.field[0])
    if np.ptp(field[cut.in_view]) <= 1e-9 * field.max():
        return None

    def field_at(at: Array) -> Array:
        if cut.field_at is None:
            return np.interp(at, angle, field, period=360 if cut.closed else None)
        return cut.field_at(at.ravel())[0].reshape(at.shape)

    where, height = _lobes(cut, field, field_at)
    expected = sum(cut.view_deg) / 2 if cut.near_deg is None else cut.near_deg
    distance = np.abs((where - expected + 180) % 360 - 180).round(3)
    main = np.argmin(np.where(height >= height.max() * (1 - 1e-6), distance, np.inf))
    peak = Point(where[main], height[main])
    low, high = (_half_power(cut, field, field_at, peak, way) for way in (-1, 1))
    others = [Point(*lobe) for lobe in np.delete(np.c_[where, height], main, axis=0)]
    # Of equal side lobes, the one beside the main beam.
    side_lobe = max(
        others,
        key=lambda lobe: (round(math.log(lobe.field), 4), -abs(lobe.angle_deg - peak.angle_deg)),
        default=None,
    )
    return Marks(peak, None if math.isnan(high - low) else (low, high), side_lobe)


def _lobes(cut: Trace, field: Array, field_at: _Field) -> tuple[Array, Array]:
    """The angles and fields of the lobes that may be the highest two."""
    angle, field = cut.angle_deg[cut.in_view], field[cut.in_view]
    all_round = math.isclose(np.ptp(angle), 360)
    if all_round:  # the seam is one direction, and takes its higher name: 180°, not −180°
        field, angle = np.r_[field, field[1]], np.r_[angle, angle[1] + 360]
    else:  # a lobe that the edge cuts short counts
        field, angle = np.pad(field, 1, constant_values=-1), np.pad(angle, 1, mode="edge")
    # Steps within rounding are no steps: an end-fire beam is that flat on its axis.
    inner, noise = field[1:-1], field.max() * 10 ** (NOISE_DB / 20)
    slope = np.diff(field)
    moves = np.flatnonzero(np.abs(slope) > 1e-13 * field.max())
    turns = (slope[moves[:-1]] > 0) & (slope[moves[1:]] < 0)
    crests = (moves[:-1][turns] + moves[1:][turns] + 1) // 2
    crests = crests[field[crests] > noise] if crests.size else 1 + inner.argmax(keepdims=True)
    crests = crests[field[crests] >= _RIVAL * np.sort(field[crests])[-2:][0]]
    where, height = angle[crests], field[crests]
    if cut.field_at is None:
        return where, height

    low, high, rows = angle[crests - 1], angle[crests + 1], np.arange(len(crests))
    for _ in range(_ROUNDS):
        tried = low[:, None] + (high - low)[:, None] * _STEPS
        found = field_at(tried)
        best = found.argmax(axis=1)
        better = found[rows, best] > height * (1 + 1e-14)
        where = np.where(better, tried[rows, best], where)
        height = np.where(better, found[rows, best], height)
        step = (high - low) * _STEPS[1]
        low, high = np.maximum(where - step, low), np.minimum(where + step, high)
    return where, height


def _half_power(cut: Trace, field: Array, field_at: _Field, peak: Point, way: int) -> float:
    """Where the field first falls to half power on one side of the peak, or NaN."""
    level, offset = peak.field / math.sqrt(2), way * (cut.angle_deg - peak.angle_deg)
    offset = offset % 360 if cut.closed else offset
    below = offset[(offset > 0) & (field < level)]
    if not below.size:
        return math.nan
    outer = below.min()
    inner = offset[offset < outer].max(initial=0)
    for _ in range(_ROUNDS + 1):
        tried = inner + (outer - inner) * _STEPS
        fallen = field_at(peak.angle_deg + way * tried[1:-1]) < level
        first = np.argmax(np.r_[fallen, True])
        inner, outer = tried[first : first + 2]
    return peak.angle_deg + way * (inner + outer) / 2
