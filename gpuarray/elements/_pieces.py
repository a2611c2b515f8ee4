"""The stretches of each axis over which a table is continuous, and the steps too wide for it.

A hole in the grid ends a piece, and so does a jump in the samples to rows of zeros, as at the
horizon over a ground plane. Nothing is interpolated from one piece to the next.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, namespace, to_numpy, warn
from .._core import option
from ._grid import SAME_DEG, Floats, SphereGrid

_NO_POWER = 3e-9  # of the peak, or -85 dB: rounding error, or the -100 dB written for no field
_FAINT_POWER = 3e-6  # of the peak, or -55 dB: a jump from below may be the rounding of digits
SHARP_CHANGE = 2.49  # steps in a greater ratio are fine and coarse. 2.5 would tie with 2° and 5°
_MOST_DOUBT = 0.03  # of the radiated power, from one axis's steps; the error is often half of it

_LIVE, _EMPTY, _FIRST_HALF, _SECOND_HALF = range(4)  # how much of a cell has a field


class Piece(NamedTuple):
    """Consecutive samples of an axis, and the angles in degrees that they cover."""

    samples: NDArray[np.int64]
    angles_deg: Floats  #: rising, past the seam too
    low_deg: float
    high_deg: float
    periodic: bool = False  #: it is the whole circle of phi


class Pieces(NamedTuple):
    """One axis of a batch of tables. Tables that are cut alike share a layout."""

    layouts: list[list[Piece]]
    layout: NDArray[np.int64]  #: which of them each table has


def find_pieces(grid: SphereGrid, power: Array, peak: Array) -> tuple[Pieces, Pieces]:
    """Return the pieces of theta and of phi, for powers ``(rows, theta, phi)`` on either backend.

    `peak` is each row's highest power, on the host.
    """
    # A pole is in every column, so its power says nothing about any one of them.
    off_poles = slice(int(grid.theta_deg[0] == 0), -1 if grid.theta_deg[-1] == 180 else None)
    pieces = []
    for axis, angles, part in ((0, grid.theta_deg, power), (1, grid.phi_deg, power[:, off_poles])):
        cells = np.tile(np.where(grid.holes(axis), _EMPTY, _LIVE).astype(np.int8), (len(peak), 1))
        if angles.size > 4 and part.size:
            highest = to_numpy(part.max(axis=2 - axis) if part.shape[2 - axis] > 1 else part)
            midway = axis == 0 and _is_cell_centres(grid)
            _mark_jumps(cells, highest.reshape(cells.shape), peak[:, None], angles, midway)
        pieces.append(_layouts(cells, angles, None if axis else grid.theta_span_deg))
    return pieces[0], pieces[1]


def _is_cell_centres(grid: SphereGrid) -> bool:
    """Whether theta stops a fraction of a step short of both poles, as Gauss nodes do."""
    theta = grid.theta_deg
    ends = np.array([theta[0] / (theta[1] - theta[0]), (180 - theta[-1]) / (theta[-1] - theta[-2])])
    return grid.theta_span_deg == (0, 180) and bool(((ends > 0.3) & (ends < 0.9)).all())


def _mark_jumps(cells: Any, power: Floats, peak: Floats, angles: Floats, midway: bool) -> None:
    """Empty each cell in which three samples with power are followed by a jump to two without.

    The zeros beyond it are emptied too. The jump is at the last sample, or else `midway`.
    """
    count, zero = angles.size, power <= _NO_POWER * peak
    pairs = zero & np.roll(zero, -1, axis=1) & (cells == _LIVE)
    if not pairs.any():
        return
    run = np.cumsum(~zero, axis=1, dtype=np.int64)
    run %= np.maximum(run[:, -1:], 1)  # a run of zeros may go over the seam
    emptied, holes = np.zeros(cells.shape, bool), cells[0] != _LIVE
    for way, half in ((1, _FIRST_HALF), (-1, _SECOND_HALF)):
        starts = pairs if way == 1 else np.roll(pairs, 1, axis=1)
        row, first_zero = np.nonzero(starts & np.roll(power > _FAINT_POWER * peak, way, axis=1))
        before = (first_zero[:, None] - way * np.arange(1, 4)) % count  # the nearest first
        between = before if way == 1 else (before - 1) % count
        distance = way * (angles[first_zero, None] - angles[before]) % 360
        is_jump = ~(zero[row[:, None], before] | holes[between]).any(axis=1)
        is_jump[is_jump] = ~_falls_to_zero(power[row[:, None], before][is_jump], distance[is_jump])
        row, first_zero = row[is_jump], first_zero[is_jump]
        cells[row, between[is_jump, 0]] = half if midway else _EMPTY
        emptied[row, run[row, first_zero]] = True
    cells[pairs & np.take_along_axis(emptied, run, axis=1)] = _EMPTY


def _falls_to_zero(power: Floats, distance: Floats) -> NDArray[np.bool_]:
    """Whether three samples ``(n, 3)``, at these distances from a zero, lead down to it.

    A field that vanishes there as distance^q shows the same q in both pairs of samples, and one
    that vanishes sooner shows a greater q in the nearer pair. One that carries on shows a smaller.
    """
    near, far = (np.diff(np.log(power)) / np.diff(np.log(distance)) / 2).T
    return (near > 0.9) | ((near > 0.19) & (near > 0.9 * far))


def _layouts(cells: Any, angles: Floats, span: tuple[float, float] | None) -> Pieces:
    """Turn each table's cells into pieces. `span` is what theta covers, and None for phi."""
    if (cells == cells[:1]).all():
        kinds, layout = cells[:1], np.zeros(len(cells), np.int64)
    else:
        keys = cells.view(f"V{angles.size}").ravel()
        _, first, layout = np.unique(keys, return_index=True, return_inverse=True)
        kinds = cells[first]
    return Pieces([_split(kind, angles, span) for kind in kinds], layout)


def _split(cells: Any, angles: Floats, span: tuple[float, float] | None) -> list[Piece]:
    count, breaks = angles.size, np.flatnonzero(cells != _LIVE)
    if not breaks.size:
        return [Piece(np.arange(count), angles, angles[0], angles[0] + 360, periodic=True)]
    steps, pieces = np.diff(angles, append=angles[0] + 360), []
    for before, after in zip(np.r_[breaks[-1] - count, breaks[:-1]], breaks, strict=True):
        if after - before < 2:
            continue
        laps, samples = np.divmod(np.arange(before + 1, after + 1), count)
        own = angles[samples] + 360 * laps
        low = own[0] - steps[before] / 2 * (cells[before] == _SECOND_HALF)
        high = own[-1] + steps[after] / 2 * (cells[after] == _FIRST_HALF)
        if span:
            low, high = span[0] if samples[0] == 0 else low, span[1] if after == count - 1 else high
        pieces.append(Piece(samples, own, float(low), float(high)))
    return pieces


def wide_steps(grid: SphereGrid, power: Array, pieces: tuple[Pieces, Pieces]) -> Floats:
    """Return how far wide steps leave each table's integral in doubt, and where, ``(rows, 4)``.

    That is the share of the integral and, for the worst step, its axis and its two ends. Only a
    step that follows much finer ones is judged, as they show what it fails to follow.
    """
    found = np.zeros((len(power), 4))
    sine = np.sin(np.radians(grid.theta_deg))
    shares = np.gradient(grid.theta_deg) * sine, np.ones(grid.phi_deg.size)
    for axis, (layouts, layout) in enumerate(pieces):
        profile = None
        for kind, cut in enumerate(layouts):
            steps = [step for piece in cut for step in _after_fine_steps(piece)]
            if not steps:
                continue
            if profile is None:
                across = power.swapaxes(1, 2) if axis else power
                profile = to_numpy(across @ namespace(power).asarray(shares[1 - axis]))
            rows = np.flatnonzero(layout == kind)
            mine = profile[rows]
            whole = sum(_trapezoid(mine[:, each.samples], each.angles_deg, axis) for each in cut)
            errors, ends = zip(*(_step_error(mine, axis, *step) for step in steps), strict=True)
            doubt = np.sum(errors, axis=0) / np.where(whole > 0, whole, np.inf)
            judged = np.c_[doubt, np.full(rows.size, axis), np.take(ends, np.argmax(errors, 0), 0)]
            found[rows] = np.where((doubt > found[rows, 0])[:, None], judged, found[rows])
    return found


def warn_of_wide_steps(found: Floats) -> None:
    """Warn of the worst that `wide_steps` found, if it matters."""
    if count := np.count_nonzero(found[:, 0] > _MOST_DOUBT):
        doubt, axis, low, high = found[found[:, 0].argmax()]
        some = f" in {count} of {len(found)} patterns" * (len(found) > 1)
        warn(
            f"the step of {'phi' if axis else 'theta'}_deg from {low:g} to {high:g} is too coarse "
            f"for the samples beside it{some}, and leaves about {min(doubt, 1):.0%} of the power "
            "in doubt; add samples there or, if the pattern is zero there, end the table before "
            f"that step and pass {option('zero_outside', True)}",
            RuntimeWarning,
        )


def _after_fine_steps(piece: Piece) -> list[tuple[Any, Floats]]:
    """The steps that follow three fine ones, in either direction, each as samples and angles.

    Those are the sample before the step, its two ends, and up to two more at a like spacing.
    """
    count, found = piece.samples.size, []
    places = np.arange(-3, count + 4) if piece.periodic else np.arange(count)
    angles = piece.angles_deg[places % count] + 360 * (places // count)
    for way in (1, -1):
        samples, along = piece.samples[places % count][::way], angles[::way]
        steps = abs(np.diff(along))
        fine = np.maximum.reduce([steps[:-3], steps[1:-2], steps[2:-1]])
        for cell in 3 + np.flatnonzero((steps[3:] > SHARP_CHANGE * fine)[:count]):
            alike = abs(np.log(steps[cell : cell + 3] / steps[cell])) < np.log(SHARP_CHANGE)
            used = slice(cell - 1, cell + 1 + np.cumprod(alike).sum())
            found.append((samples[used], along[used]))
    return found


def _step_error(profile: Floats, axis: int, samples: Any, angles: Floats) -> tuple[Floats, Floats]:
    """Estimate the error of each row's integral over one step. Return it with the step's ends."""
    values, ends = profile[:, samples], np.sort(angles[1:3])
    fine, wide = abs(np.diff(angles[:3]))
    if wide > 90 - SAME_DEG and wide > 8 * fine:  # no samples can vouch for a quarter of a turn
        unknown = values[:, 1:3].mean(axis=1)
    else:
        # The polynomial through the coarse samples misses the fine one by an error in its slope.
        x = (angles - angles[1]) / (angles[2] - angles[1])
        predicted = np.polyval(np.polyfit(x[1:], values[:, 1:].T, x.size - 2), x[0])
        unknown = abs((predicted - values[:, 0]) / x[0]) / (2 * x.size)
        unknown = np.minimum(unknown, values[:, :3].max(axis=1))
    middle = np.linspace(ends[0], ends[1], 9)
    return unknown * _trapezoid(np.ones(9), middle, axis), ends


def _trapezoid(values: Floats, angles_deg: Floats, axis: int) -> Floats:
    """A rough integral over the sphere along theta (`axis` 0) or phi."""
    measure = np.diff(angles_deg if axis else -np.cos(np.radians(angles_deg)))
    return (values[..., :-1] + values[..., 1:]) @ measure / 2
