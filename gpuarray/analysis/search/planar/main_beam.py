"""Choosing the main beam among lobes that are equally high."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._backend import Array
from ...._numerics import angle_between, dot, join, length, row_argmax, row_max, take, unit
from ....geometry._fit import Kind
from ..beam import TIE
from .maxima import Maxima, find_maxima, refine
from .space import SearchSpace

_PLAINLY_NEARER = 1e-7  # radians


class Aim(NamedTuple):
    """What settles ties, as unit vectors ``(R, 3)`` in the axes of the search."""

    near: Array | None
    axis: Array
    reference: Array
    """Where φ = 0 lies about the axis."""


def candidates(space: SearchSpace, rank: int, aim: Aim) -> Maxima:
    """`find_maxima`, and for a row with none, whose pattern is flat, the preferred direction."""
    maxima = find_maxima(space, rank)
    bare = np.setdiff1d(np.arange(len(space.weights)), maxima.row)
    power, vectors = space.read(bare, _target(space, aim)[bare])
    return join([maxima, Maxima(bare, vectors, power, np.full(bare.size, 2), vectors, vectors)])


def equal_to_peak(space: SearchSpace, maxima: Maxima) -> Array:
    """Which maxima are as high as the highest of their row.

    Elements that are a little out of place make a grating lobe differ a little from the main
    beam. That much is forgiven in a lobe whose terms add up almost as those of the peak do.
    """
    row, power = maxima.row, maxima.power
    best = row_argmax(power, row, len(space.weights))[row]
    equal = power >= power[best] * (1 - 2 * TIE)
    slack = space.slack[row]
    shift = maxima.vectors - maxima.vectors[best]
    doubt = np.flatnonzero(~equal & (power >= power[best] * (1 - slack)) & _is_apart(space, shift))
    if doubt.size:
        row, shift = row[doubt], shift[doubt]
        if not space.element.is_isotropic:  # it pulls both maxima off those of the array factor
            factor = space.without_element().on_whole_sphere()
            factor = replace(factor, has_failed=space.has_failed.copy())  # a rough shift will do
            pairs = maxima.vectors[np.r_[doubt, best[doubt]]]
            shift = np.subtract(*np.split(refine(factor, np.tile(row, 2), pairs).vectors, 2))
        is_coherent = space.coherence(row, shift) >= 1 - 2 * slack[doubt]
        equal[doubt] = is_coherent & _is_apart(space, shift)  # an element can split one lobe
    return equal


def _is_apart(space: SearchSpace, shift: Array) -> Array:
    """Whether a shift can lead to a grating lobe. The nearest, that of two rows, is at about 1."""
    return length(shift * space.extent) > 0.5


def choose(space: SearchSpace, maxima: Maxima, aim: Aim) -> tuple[Array, Array, Array]:
    """For each row, the number of the main beam's maximum, and the peak's direction and power."""
    count, tied = len(space.weights), np.flatnonzero(equal_to_peak(space, maxima))
    row, vectors, target = maxima.row[tied], maxima.vectors[tied], _target(space, aim)
    if aim.near is None and space.kind == Kind.LINE:
        nearness = -np.abs(vectors[:, 2])
    else:
        nearness = -length(vectors - target[row])
    if aim.near is not None and space.line_axis is not None and space.scatter.any():
        # Errors decide where on its cone a bent line's maximum lies, so first choose the cone.
        axis = space.line_axis[row]
        closeness = -np.abs(angle_between(vectors, axis) - angle_between(target[row], axis))
        cosine = dot(vectors, axis)
        cells = np.abs(cosine - cosine[row_argmax(closeness, row, count)[row]]) * space.rate.max()
        nearness[cells > 1] = -np.inf
    nearest = nearness >= row_max(nearness, row, count)[row] - _PLAINLY_NEARER
    east = np.cross(aim.axis, aim.reference)
    preference = dot(vectors, (aim.reference + 1e-2 * east + 1e-4 * aim.axis)[row])
    nearest_main = row_argmax(np.where(nearest, preference, -2.0), row, count)
    # A maximum may have been found more than once, and most exactly where it came out highest.
    is_same = length((vectors - vectors[nearest_main[row]]) * space.rate) < 1e-5
    main = tied[row_argmax(maxima.power[tied] * is_same - ~is_same, row, count)]
    peak, power = maxima.vectors[main], maxima.power[main]

    # A ridge is equally high all along. One that rings the target is equally near, too.
    apart = length((vectors - peak[row]) * space.rate)
    level = maxima.flat[main] > 0
    neighbours = np.bincount(row, (apart > 0.3) & (apart < 3), count) > 0
    rings = np.bincount(row, nearest & (apart > 0.3) & (apart < 3), count) > 1
    goal = np.where(rings[:, None], aim.reference, target)
    ridge, level = np.flatnonzero(level & neighbours), np.flatnonzero(level)
    if level.size:
        nearest = _slide(space, take(maxima, main[ridge]), goal[ridge])
        _prefer(space, peak, power, ridge, nearest, TIE)
        _prefer(space, peak, power, level, target[level], 0)

    # A maximum on the axis, or on a plane's horizon, can be too flat to place from its slope.
    for keep in ((0, 0, 1), (1, 1, 0)):
        exact = unit(peak * keep)
        close = length((exact - peak) * space.rate) < 0.02
        close = np.flatnonzero(close & (exact[:, 2] >= np.cos(min(space.edge, np.pi)) - 1e-15))
        _prefer(space, peak, power, close, exact[close], 0)
    return main, peak, power


def _target(space: SearchSpace, aim: Aim) -> Array:
    if aim.near is not None:
        return aim.near
    return aim.reference if space.kind == Kind.LINE else aim.axis


def _prefer(
    space: SearchSpace, peak: Array, power: Array, row: Array, vectors: Array, loss: float
) -> None:
    """Move these rows' peaks to `vectors`, where that costs no more than `loss` and rounding."""
    noise = np.minimum(space.noise[row] / np.sqrt(np.maximum(power[row], 1e-280)), 1e-14)
    (there, here), (vectors, _) = space.read(row, np.stack([vectors, peak[row]]))
    moves = there >= here * (1 - 2 * loss - noise)
    peak[row[moves]], power[row[moves]] = vectors[moves], there[moves]


def _slide(space: SearchSpace, start: Maxima, target: Array) -> Array:
    """Follow each ridge to where it is nearest the target: secants on tangent · target = 0.

    Every step ends on a refined maximum, and `_prefer` checks its height. So running out of steps,
    as the noise of an element's differences can cause, only blurs the choice among equal peaks.
    """
    row, vectors, tangent = start.row, start.vectors, start.along
    heading, pull, step = np.zeros_like(vectors), np.zeros(len(row)), np.zeros(len(row))
    active = np.arange(len(row))
    for _ in range(24):
        if not active.size:
            break
        cell = length(tangent) * np.where(dot(tangent, heading[active]) < 0, -1, 1)
        heading[active] = tangent / cell[:, None]

        before, pull[active] = pull[active], dot(heading[active], target[active])
        stiffness = (before - pull[active]) / np.where(step[active], step[active], np.inf)
        move = pull[active] / np.where(stiffness > 1e-9, stiffness, 1)
        move = np.clip(move / cell, -1, 1)
        moved = refine(space, row[active], unit(vectors[active] + move[:, None] * tangent))
        step[active] = dot(moved.vectors - vectors[active], heading[active])
        vectors[active], goes_on = moved.vectors, np.abs(step[active]) > 1e-10
        active, tangent = active[goes_on], moved.along[goes_on]
    return vectors
