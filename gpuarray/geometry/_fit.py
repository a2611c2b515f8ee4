"""The one fit that says whether an array is a line, a plane or a volume. All on the host.

It takes the principal axes of the positions. An array is *nearly* a line or a plane if its scatter
about them could be an error of construction, and *exactly* one if that is only rounding.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._backend import Array
from .._core import bad_value, slices, tuning
from .._numerics import join, length, unit
from ._geometry import Geometry, flattened, positions_of

# In wavelengths rms. Scatter this small is an error of construction, not part of a design: it
# leaves a line its cones, and leaves a plane a mirror beam within 7 dB of the real one.
LINE_SCATTER, _PLANE_SCATTER = 0.03, 0.1
# Two layers 0.2 wavelengths apart lie exactly on a limit. They are past it, whatever the rounding.
_UNDER = 1 - 1e-6
_STRAIGHT = 3e-6  # of a line's length: how far off it an element may be, if typed to six digits

_FLAT = 0.1  # of a plane's radius: how far off it an element may be, for a circular taper
_fits: WeakKeyDictionary[Geometry, Fit] = WeakKeyDictionary()


class Kind(IntEnum):
    LINE = 0
    PLANE = 1
    VOLUME = 2


class Fit(NamedTuple):
    """The shapes of some arrays, one to a row. Distances that are only rounding are 0."""

    kind: Array  # what each nearly is. A lone element counts as a volume
    axis: Array  # (rows, 3): a line's own, a plane's normal, or else z
    scatter: Array  # the rms distance of the elements from their line or plane, in wavelengths
    bend: Array  # the greatest distance of an element from the best line, in wavelengths
    is_straight: Array
    """Whether it is a line but for the digits of its coordinates, as `end_fire` and `nulls` ask."""


def fit_of(geometry: Geometry) -> Fit:
    """The fit of all the elements of each array of the flattened batch. It is kept."""
    if (fit := _fits.get(geometry)) is None:
        fit = _fits[geometry] = fit_shape(*flattened(geometry))
    return fit


def fit_shape(positions: Array, frames: Array | None = None, live: Array | None = None) -> Fit:
    """Fit arrays ``(G, N, 3)``, or just their `live` elements ``(G, N)``. Each has one or more."""
    blocks = slices(max(len(positions), 1), tuning.SHARED_CACHE_BYTES / (128 * positions.shape[1]))
    fits = (_fit(*(x if x is None else x[b] for x in (positions, frames, live))) for b in blocks)
    return join(fits)


def _fit(positions: Array, frames: Array | None, live: Array | None) -> Fit:
    each, count = np.arange(len(positions)), positions.shape[1] if live is None else live.sum(1)
    first = positions[each, 0 if live is None else live.argmax(axis=1)]
    offsets = np.subtract(positions.swapaxes(1, 2), first[..., None], order="C")
    varies = offsets.any(axis=2)
    if live is None and (varies.sum(axis=1) == 1).all():  # the usual line, on x, y or z
        none = np.zeros(len(each))
        return Fit(np.full(len(each), Kind.LINE), varies * 1.0, none, none, none == 0)
    principal, along = _principal_axes(offsets, live)
    squares = along * along
    thin, wide, long = np.sqrt(squares.sum(axis=2).T / count)
    span = np.ptp(along[:, 2], axis=1)
    rounding = 1e-11 + 2e-15 * (np.abs(first).max(axis=1) + span)
    bend = np.sqrt((squares[:, 0] + squares[:, 1]).max(axis=1))
    is_straight = bend <= _STRAIGHT * span + rounding

    line = (wide < _UNDER * np.minimum(LINE_SCATTER, 0.1 * long)) | (is_straight & (span > 0))
    level = thin <= _UNDER * np.maximum(np.minimum(_PLANE_SCATTER, 0.25 * wide), 0.01 * wide)
    plane = ~line & (span > 0) & level
    axis = np.where(line[:, None], principal[:, 2], principal[:, 0])
    scatter = np.where(line, np.hypot(thin, wide), thin)

    # Random errors tilt the best fit a little. An array built on a coordinate axis keeps it.
    nearest = np.abs(axis).argmax(axis=1)
    is_across = (np.arange(3) == nearest[:, None]) != line[:, None]
    upright = np.sqrt((np.vecdot(offsets, offsets) * is_across).sum(axis=1) / count)
    keeps = (upright <= 3 * scatter + 1e-15 * long) & (np.abs(axis[each, nearest]) > 0.995)
    axis = np.where(keeps[:, None], np.eye(3)[nearest], axis)
    axis = np.where((line | plane)[:, None], _positive(axis, line, frames), (0.0, 0.0, 1.0))

    is_exact = np.where(line, bend, thin) <= rounding
    scatter = np.where(keeps, upright, scatter) * ((line | plane) & ~is_exact)
    kind = np.where(line, Kind.LINE, np.where(plane, Kind.PLANE, Kind.VOLUME))
    return Fit(kind, axis + 0.0, scatter, bend * (bend > rounding), is_straight)


def _principal_axes(offsets: Array, live: Array | None = None) -> tuple[Array, Array]:
    """Centre ``(G, 3, N)`` in place. Give its axes as rows, thinnest first, and its coordinates."""
    shares = np.ones(offsets.shape[2]) if live is None else live[:, None] * 1.0
    offsets -= (np.vecdot(offsets, shares) / shares.sum(axis=-1))[..., None]
    if live is not None:
        offsets *= shares
    axes = np.linalg.eigh(offsets @ offsets.swapaxes(1, 2))[1].swapaxes(1, 2)
    return axes, axes @ offsets


def _positive(axis: Array, is_line: Array, frames: Array | None) -> Array:
    """The end whose largest component is positive. Of equal ones, a plane prefers z.

    For a plane, that is in the axes which it had before it was turned as a whole.
    """
    own = axis
    if frames is not None and frames.shape[1] == 1:
        before = (axis[:, None] @ frames[:, 0])[:, 0]
        faces_sideways = (np.abs(axis[:, 2]) > 0.7) & (np.abs(before[:, 2]) < 0.7)
        own = np.where((is_line | faces_sideways)[:, None], axis, before)
    preference = np.where(is_line[:, None], (1 + 2e-6, 1 + 1e-6, 1), (1, 1, 1 + 1e-9))
    largest = np.argmax(np.abs(own) * preference, axis=1)
    return axis * np.sign(own[np.arange(len(own)), largest, None])


@dataclass(frozen=True)
class Span:
    """positions = centre + coordinates @ axes, with as few orthonormal axes as will do.

    The axes are shared by the batch. The centre is that of the bounding box along them.
    """

    centre: Array  # (*batch, 3)
    axes: Array  # (rank, 3)
    coordinates: Array  # (*batch, N, rank)
    half_widths: Array  # (rank,): the largest coordinates in the batch
    miss: float  # the furthest that this puts an element from its position

    @property
    def rank(self) -> int:
        """0 for a point, 1 for a line, 2 for a plane and 3 for a volume."""
        return len(self.axes)


def position_tolerance(positions: Array) -> float:
    """How far a position may be moved: 2π times this is a third of the error allowed in double."""
    return 5e-14 + 2e-16 * float(np.abs(positions).max(initial=0))


def find_span(positions: Array, tolerance: float | None = None) -> Span:
    """The fewest axes that hold a whole batch ``(*batch, N, 3)``, for a method with a tolerance."""
    tolerance = position_tolerance(positions) if tolerance is None else tolerance
    columns = np.ascontiguousarray(np.moveaxis(positions, -1, 0))  # NumPy is slow along 3 items
    middle, half_widths = _box(columns)
    varies = half_widths > tolerance
    along = columns[varies]
    along -= middle[varies]
    if len(along) > 1 and not _fill_their_axes(along, tolerance):
        (principal,), (spread,) = _principal_axes((columns - columns[..., :1]).reshape(1, 3, -1))
        widths = np.ptp(spread, axis=1)
        # The axes' own rounding can look like a width, so the fit has the last word.
        for rank in range(max(1, sum(widths > 2 * tolerance + 1e-8 * widths.max())), len(along)):
            if (
                span := _tilted(columns, principal[::-1][:rank], tolerance)
            ).miss <= 1.5 * tolerance:
                return span
    centre, miss = np.moveaxis(middle[..., 0], 0, -1), math.hypot(*half_widths[~varies])
    return Span(centre, np.eye(3)[varies], np.moveaxis(along, 0, -1), half_widths[varies], miss)


def _box(columns: Array) -> tuple[Array, Array]:
    """The middles of ``(axes, *batch, N)``, and the batch's furthest from them along each axis."""
    low, high = columns.min(axis=-1, keepdims=True), columns.max(axis=-1, keepdims=True)
    middle = (low + high) / 2
    return middle, np.maximum(high - middle, middle - low).reshape(len(columns), -1).max(axis=1)


def _tilted(columns: Array, axes: Array, tolerance: float) -> Span:
    """The span of ``(3, *batch, N)`` along about these axes, with their rounding taken out."""
    along = np.tensordot(axes, columns - columns[..., :1], 1)
    middle, _ = _box(along)
    along -= middle
    centre = columns[..., :1] + np.tensordot(axes.T, middle, 1)
    misses = misses_of(columns, centre, axes.T, along)
    if abs(misses).max() > tolerance / 8:
        offsets = along - along.mean(axis=-1, keepdims=True)
        x, y = (each.reshape(len(each), -1).T for each in (offsets, misses))
        axes = axes + np.linalg.lstsq(x, y, rcond=1e-6)[0]
        centre = centre + _box(misses_of(columns, centre, axes.T, along))[0]
        along += np.tensordot(axes, misses_of(columns, centre, axes.T, along), 1)
        misses = misses_of(columns, centre, axes.T, along)
    half_widths = abs(along).reshape(len(along), -1).max(axis=1)
    miss = math.sqrt((misses * misses).sum(axis=0).max())
    return Span(
        np.moveaxis(centre[..., 0], 0, -1), axes, np.moveaxis(along, 0, -1), half_widths, miss
    )


def misses_of(points: Array, origin: Array, axes: Array, along: Array) -> Array:
    """``points − origin − axes·along``, without the products' rounding, which would hide a fit.

    The leading 24 bits of two factors have an exact product.
    """
    a, b = (each.astype(np.float32).astype(float) for each in (axes, along))
    rest = np.tensordot(axes - a, along, 1) + np.tensordot(a, along - b, 1)
    return points - np.tensordot(a, b, 1) - origin - rest


def _fill_their_axes(along: Array, tolerance: float) -> bool:
    """Whether a few of the first geometry's elements show that no fewer axes will do."""
    first = along.reshape(len(along), -1, along.shape[-1])[:, 0]
    few = first[:, :: 1 + first.shape[1] // 61] - first[:, :1]
    squares = np.linalg.eigvalsh(few @ few.T)
    return bool(squares[0] > 1e-9 * squares[-1] + (100 * tolerance) ** 2)


def straight_line(geometry: Geometry) -> tuple[Array, Array]:
    """A line's unit axis ``(*batch, 3)``, and its elements' offsets along it from the first."""
    fit, positions = fit_of(geometry), positions_of(geometry)
    if not fit.is_straight.all():
        raise bad_value(
            f"geometry must be a straight line, but an element is {fit.bend.max():.3g} wavelengths "
            "off it; steer and synthesis.least_squares take any geometry"
        )
    axis = fit.axis.reshape(*geometry.batch_shape, 3)
    return axis, np.vecdot(positions - positions[..., :1, :], axis[..., None, :])


def in_plane(geometry: Geometry) -> Array:
    """Coordinates ``(*batch, N, 2)`` in the elements' own plane, from their centroid."""
    offsets = flattened(geometry)[0].swapaxes(1, 2).copy()
    axes, along = _principal_axes(offsets)
    normal, heights, offsets = axes[:, 0], np.abs(along[:, 0]).max(axis=1), offsets.swapaxes(1, 2)
    if (heights > _FLAT * length(offsets).max(axis=1)).any():
        fault = f"must be a plane, but an element is {heights.max():.3g} wavelengths off it"
        raise bad_value(f"geometry {fault}")
    # Start from a coordinate axis, so that the cuts of a grid are its principal ones.
    across = unit(np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=1)]))
    points = offsets @ np.stack([across, np.cross(normal, across)], axis=2)
    return points.reshape(*geometry.batch_shape, geometry.size, 2)
