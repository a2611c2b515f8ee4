"""The widths of a beam on great circles through its peak."""

import numpy as np

from ...._backend import Array
from ...._numerics import dot, length, unit
from .cuts import FAILED, walk_cut
from .space import SearchSpace

_MOST_STEPS = 64  # of a walk, for each cell of a circle


def beam_widths(
    space: SearchSpace, peak: Array, power: Array, axis: Array, towards: Array, fixed: Array
) -> Array:
    """The half-power and first-null widths in degrees, on the cut and then across it: ``(R, 4)``.

    The cut passes through `axis`. Where it is `fixed`, or the peak is within a tenth of a
    beamwidth of the axis, it follows the meridian that leaves the axis for `towards` instead.
    """
    cosine = dot(peak, axis)[:, None]
    offset = np.arctan2(length(np.cross(peak, axis)), np.abs(cosine[:, 0]))
    pole = np.where(cosine < 0, -axis, axis)
    carried = towards - (pole + peak) * dot(towards, peak)[:, None] / (1 + np.abs(cosine))
    fixed = fixed | (offset < 1e-9)
    heading = unit(np.where(fixed[:, None], carried, peak * cosine - axis))

    widths, live = np.full((len(peak), 4), np.nan), np.flatnonzero(power > space.floor)
    widths[live] = _widths(space, live, power[live], peak[live], heading[live])
    close = np.flatnonzero(~fixed & (offset < 0.1 * widths[:, 0]))
    if close.size:
        widths[close] = _widths(space, close, power[close], peak[close], carried[close])
    return np.degrees(widths)


def _widths(space: SearchSpace, row: Array, power: Array, peak: Array, heading: Array) -> Array:
    given, across = np.empty((len(row), 4, 3, 3)), np.cross(peak, heading)
    most = np.full(len(row), _MOST_STEPS * 2 * np.pi * length(space.rate))
    given[:, :, 0], given[:, :, 1] = np.stack([row, power, most], axis=1)[:, None], peak[:, None]
    given[:, :, 2] = np.stack([heading, -heading, across, -across], axis=1)
    arcs = space.run(walk_cut, given.reshape(-1, 9), 2, 25).reshape(-1, 2, 2, 2)
    space.has_failed[row] |= (arcs == FAILED).any(axis=(1, 2, 3))
    widths = arcs.sum(axis=2).reshape(-1, 4)
    return np.where(widths < 2 * np.pi + 1e-6, widths, np.nan)
