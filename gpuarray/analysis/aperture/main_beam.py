"""Choosing the main beam among lobes that are equally high."""

from typing import NamedTuple

import numpy as np

from ..._backend import Array
from ..._search import row_argmax, row_max
from .._beam import TIE
from .antenna import Antenna
from .climb import climb
from .shape import Kind, dot, length, unit
from .summits import Summits

_PLAINLY_NEARER = 1e-7  # radians


class Aim(NamedTuple):
    """What settles ties, as unit vectors ``(R, 3)`` in the antenna's axes."""

    near: Array | None
    axis: Array
    reference: Array
    """Where φ = 0 lies about the axis."""


def with_target(antenna: Antenna, summits: Summits, aim: Aim) -> Summits:
    """The tops, and for a row with none, whose pattern is flat, the preferred direction."""
    bare = np.setdiff1d(np.arange(len(antenna.weights)), summits.row)
    vectors = antenna.confine(_target(antenna, aim)[bare])
    plateau = Summits(bare, vectors, antenna.power(bare, vectors), np.full(bare.size, 2), vectors)
    return Summits.join([summits, plateau])


def equal_to_peak(antenna: Antenna, summits: Summits) -> Array:
    """Which tops are as high as the highest of their row.

    Elements that are a little out of place make a grating lobe differ a little from the main
    beam. That much is forgiven in a lobe whose terms add up almost as those of the peak do.
    """
    row, power = summits.row, summits.power
    best = row_argmax(power, row, len(antenna.weights))[row]
    equal = power >= power[best] * (1 - 2 * TIE)
    slack = antenna.slack
    shift = summits.vectors - summits.vectors[best]
    doubt = ~equal & (power >= power[best] * (1 - slack)) & (length(shift * antenna.extent) > 1)
    doubt = np.flatnonzero(doubt)
    if doubt.size:
        equal[doubt] = antenna.coherence(row[doubt], shift[doubt]) >= 1 - 2 * slack
    return equal


def choose(antenna: Antenna, summits: Summits, aim: Aim) -> tuple[Array, Array, Array]:
    """For each row, the number of the main beam's top, and the peak's direction and power."""
    count, tied = len(antenna.weights), np.flatnonzero(equal_to_peak(antenna, summits))
    row, vectors, target = summits.row[tied], summits.vectors[tied], _target(antenna, aim)
    if aim.near is None and antenna.kind == Kind.LINE:
        nearness = -np.abs(vectors[:, 2])
    else:
        nearness = -length(vectors - target[row])
    nearest = nearness >= row_max(nearness, row, count)[row] - _PLAINLY_NEARER
    east = np.cross(aim.axis, aim.reference)
    preference = dot(vectors, (aim.reference + 1e-2 * east + 1e-4 * aim.axis)[row])
    main = tied[row_argmax(np.where(nearest, preference, -2.0), row, count)]
    peak, power = summits.vectors[main], summits.power[main]

    # A ridge is equally high all along. One that rings the target is equally near, too.
    apart = length((vectors - peak[row]) * antenna.rate)
    level = summits.flat[main] > 0
    neighbours = np.bincount(row, (apart > 0.3) & (apart < 3), count) > 0
    rings = np.bincount(row, nearest & (apart > 0.3) & (apart < 3), count) > 1
    goal = np.where(rings[:, None], aim.reference, target)
    ridge, level = np.flatnonzero(level & neighbours), np.flatnonzero(level)
    if level.size:
        _prefer(antenna, peak, power, ridge, _slide(antenna, ridge, peak[ridge], goal[ridge]), TIE)
        _prefer(antenna, peak, power, level, antenna.confine(target[level]), 0)

    # A top on the axis, or on a plane's horizon, can be too flat to place from its slope.
    for keep in ((0, 0, 1), (1, 1, 0)):
        exact = unit(peak * keep)
        close = length((exact - peak) * antenna.rate) < 0.02
        close = np.flatnonzero(close & (exact[:, 2] >= np.cos(min(antenna.edge, np.pi)) - 1e-15))
        _prefer(antenna, peak, power, close, exact[close], 0)
    return main, peak, power


def _target(antenna: Antenna, aim: Aim) -> Array:
    if aim.near is not None:
        return aim.near
    return aim.reference if antenna.kind == Kind.LINE else aim.axis


def _prefer(
    antenna: Antenna, peak: Array, power: Array, row: Array, vectors: Array, loss: float
) -> None:
    """Move these rows' peaks to `vectors`, where that costs no more than `loss` and rounding."""
    noise = np.minimum(antenna.noise(row, power[row]), 1e-14)
    there, here = antenna.power(row, np.stack([vectors, peak[row]]))
    moves = there >= here * (1 - 2 * loss - noise)
    peak[row[moves]], power[row[moves]] = vectors[moves], there[moves]


def _slide(antenna: Antenna, row: Array, vectors: Array, target: Array) -> Array:
    """Follow each ridge to where it is nearest the target: secants on tangent · target = 0."""
    heading, pull, step = np.zeros_like(vectors), np.zeros(len(row)), np.zeros(len(row))
    active = np.arange(len(row))
    for _ in range(24):
        if not active.size:
            break
        patch = antenna.patch(vectors[active])
        ds, dt = antenna.cells(patch)
        s, t = antenna.jet(row[active], patch).logarithm(ds, dt).principal()[2][1] * (ds, dt)
        tangent = s[:, None] * patch.south + t[:, None] * patch.east
        cell = length(tangent) * np.where(dot(tangent, heading[active]) < 0, -1, 1)
        heading[active] = tangent / cell[:, None]

        before, pull[active] = pull[active], dot(heading[active], target[active])
        stiffness = (before - pull[active]) / np.where(step[active], step[active], np.inf)
        move = pull[active] / np.where(stiffness > 1e-9, stiffness, 1)
        move = np.clip(move / cell, -1, 1)
        moved = climb(antenna, row[active], antenna.confine(patch.at(move * s, move * t))).vectors
        step[active] = dot(moved - vectors[active], heading[active])
        vectors[active] = moved
        active = active[np.abs(step[active]) > 1e-10]
    return vectors
