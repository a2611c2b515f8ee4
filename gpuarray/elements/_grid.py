"""A user's grid of angles, in any of the usual ranges, put into the standard one, and its holes."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .._backend import adopt, beside, namespace, to_numpy, warn
from .._core import bad_type, bad_value, option

Floats = NDArray[np.float64]

SAME_DEG = 1e-4  # angles this close are one angle, rounded twice
_SMALL_DEG = 10.0  # a gap up to this wide may be a sample or two that a table can do without
_SECTOR_DEG = 45.0  # a gap in phi wider than this is a hole, though only one sample is lost
_COPIES_AGREE = 0.1  # of the peak field: a measurement drifts in the course of a turn


@dataclass(frozen=True)
class SphereGrid:
    """Rising angles, each direction once, and where its sample is in the user's table.

    `coverage` says whether it is the whole sphere, and `described` what it covers and where its
    holes are. Cell i of an axis lies between its angles i and i + 1. Tables are pickled with
    their grid, so a new field needs a default.
    """

    theta_deg: Floats  #: within 0 to 180
    phi_deg: Floats  #: less than a turn from first to last; one angle if the table has no phi
    index: NDArray[np.int64]  #: (theta, phi), into the user's flattened table
    mirrored: NDArray[np.bool_]  #: the sample came from the far side of a cut
    theta_span_deg: tuple[float, float]  #: what the samples cover: 0 and 180 if they near the poles
    closed: bool  #: phi goes all the way round; if not, its last cell, back to the start, is a hole
    shape: tuple[int, ...]  #: of the user's table
    twins: NDArray[np.int64] | None  #: for a whole cut with no phi, the sample used for each sample
    theta_holes: tuple[int, ...] = ()  #: the cells that are holes
    phi_holes: tuple[int, ...] = ()  #: the same, other than the last
    copies: NDArray[np.int64] | None = None  #: (2, n): samples given twice, unused and then used

    @property
    def coverage(self) -> Literal["sphere", "upper half", "part"]:
        """What the samples cover. The upper half may stop less than a step above the horizon."""
        low, high = self.theta_span_deg
        if low > 0 or self.theta_holes or not self.closed:
            return "part"
        if high == 180:
            return "sphere"
        step = self.theta_deg[-1] - self.theta_deg[-2]
        return "upper half" if 0 <= 90 - high < step - SAME_DEG else "part"

    @property
    def described(self) -> str:
        """The coverage in words, such as "theta 0 to 30 and 150 to 180, and phi -45 to 45"."""

        def stretches(angles: Floats, holes: tuple[int, ...], low: float, high: float) -> str:
            ends = [low, *(angles[cell + side] for cell in holes for side in (0, 1)), high]
            return " and ".join(
                f"{a:g} to {b:g}" for a, b in np.reshape(ends, (-1, 2)).round(4) + 0
            )

        text = f"theta {stretches(self.theta_deg, self.theta_holes, *self.theta_span_deg)}"
        if self.closed:
            return text
        phi = self.phi_deg - 360 * (self.phi_deg[-1] > 360 + SAME_DEG and self.phi_deg[0] >= 180)
        return f"{text}, and phi {stretches(phi, self.phi_holes, phi[0], phi[-1])}"

    def holes(self, axis: int) -> NDArray[np.bool_]:
        """Return which cells of theta (`axis` 0) or phi are holes.

        The last cell leads back to the first angle. For theta it counts as a hole.
        """
        holes = np.zeros(self.index.shape[axis], bool)
        holes[list(self.phi_holes if axis else self.theta_holes)] = True
        holes[-1] = not (axis and self.closed)
        return holes

    def batch_of(self, name: str, table: Any) -> tuple[int, ...]:
        """Check the shape of the user's table, and return its batch."""
        tail = table.shape[-len(self.shape) :]
        if tail != self.shape:
            axes = "theta_deg and phi_deg" if len(self.shape) == 2 else "theta_deg"
            hint = "; its transpose would do" if tail[::-1] == self.shape else ""
            raise bad_value(
                f"{name} has shape {table.shape}; it must end in {self.shape} to match {axes}{hint}"
            )
        if self.twins is not None and table.size:
            _require_even(name, table, self.twins)
        return tuple(table.shape[: -len(self.shape)])

    def arrange(self, table: Any) -> Any:
        """Return the user's table, on either backend, as ``(rows, theta, phi)`` of this grid."""
        flat = table.reshape(-1, int(np.prod(self.shape)))
        return flat.take(namespace(table).asarray(self.index), axis=-1)

    def copies_differ(self, power: Any, peak: Any) -> Any:
        """Return which rows of the user's table of powers give one direction two values."""
        if self.copies is None or not len(power):
            return np.zeros(len(power), bool)
        xp, (height, width) = namespace(power), self.shape

        def largest_gap(pairs: NDArray[np.int64]) -> Floats:
            both = xp.sqrt(power.reshape(len(power), -1).take(xp.asarray(pairs), axis=-1))
            return to_numpy(abs(both[:, 0] - both[:, 1]).max(axis=-1))

        # A noisy table differs as much from one cut to the next.
        noise = largest_gap(width * np.arange(height) + np.array([[-1], [0]]) + width // 2)
        return largest_gap(self.copies) > _COPIES_AGREE * np.sqrt(peak) + 2 * noise


def warn_of_copies(differ: NDArray[np.bool_]) -> None:
    """Warn of what `SphereGrid.copies_differ` found."""
    if differ.any():
        some = f" in {differ.sum()} of {differ.size} patterns" * (differ.size > 1)
        warn(
            f"some directions are given twice, with different values{some}; those at the lower "
            "phi, and with theta from 0 to 180, are used. Check the angles, or leave out one copy",
            RuntimeWarning,
        )


def sphere_grid(
    theta_deg: Any, phi_deg: Any, *, zero_outside: bool, may_be_part: bool = False
) -> SphereGrid:
    """Check the axes of a table and fold them. A negative theta is the far side of its cut.

    Anything but the whole sphere is an error, unless `zero_outside`, or unless it `may_be_part`
    because the caller looks at its coverage.
    """
    theta = listed_angles("theta_deg", theta_deg, 0)
    nearest = 90 * np.rint(theta / 90)  # rounding must not put a sample past a pole or the horizon
    theta = np.where(abs(theta - nearest) <= SAME_DEG, nearest, theta)
    phi = None if phi_deg is None else listed_angles("phi_deg", phi_deg, 1)
    _refuse_radians(theta, phi, zero_outside or may_be_part)

    turn = theta % 360
    far = turn > 180
    polar, row = _distinct(np.where(far, 360 - turn, turn))
    if polar.size < 2:
        raise bad_value(f"theta_deg is {theta.tolist()}; it needs two or more distinct angles")
    low = 0.0 if _nears_pole(polar[0], polar[1] - polar[0]) else float(polar[0])
    high = 180.0 if _nears_pole(180 - polar[-1], polar[-1] - polar[-2]) else float(polar[-1])
    theta_holes = _holes(np.diff(polar))
    twins = copies = None
    if phi is None:
        azimuth, phi_holes = np.zeros(1), np.zeros(0, int)
        index, mirrored = _one_cut(theta, row, far, polar.size)
        twins = index[row, 0] if np.ptp(theta) > 180 + SAME_DEG else None
    else:
        azimuth, index, mirrored, copies = _all_cuts(phi, polar, row, far)
        two_sided = bool(far.any())
        all_theta = (low, high) == (0, 180) and not theta_holes.size
        azimuth, order, phi_holes = _from_a_hole(azimuth, phi, two_sided, zero_outside, all_theta)
        index, mirrored = index[:, order], mirrored[:, order]

    shape = (theta.size,) if phi is None else (theta.size, phi.size)
    holes = tuple(theta_holes.tolist()), tuple(phi_holes[:-1].tolist())
    closed = not phi_holes.size
    span = low, high
    grid = SphereGrid(polar, azimuth, index, mirrored, span, closed, shape, twins, *holes, copies)
    if not (zero_outside or may_be_part) and grid.coverage != "sphere":
        elevations = theta.min() < 0 and abs(theta).max() <= 90
        raise ValueError(
            f"the angles cover {grid.described}, which is only part of the sphere. Add the samples "
            f"that are missing, or pass {option('zero_outside', True)} if the pattern is zero "
            "everywhere else."
            + " If theta_deg holds elevations, pass 90 - elevation."
            * bool(elevations)
        )
    return grid


def listed_angles(name: str, given: Any, axis: int) -> Floats:
    """Return one axis of the table, from a list of angles or from a mesh of them."""
    angles = to_numpy(adopt(given, name))
    if angles.dtype.kind not in "iuf":
        raise bad_type(f"{name} has type {angles.dtype}; it must hold real angles in degrees")
    angles = angles.astype(np.float64)
    if not np.isfinite(angles).all():
        where = np.argwhere(~np.isfinite(angles))[0].tolist()
        raise bad_value(f"{name} has NaN or infinity at index {where}; angles must be finite")
    if angles.ndim == 2 and angles.size:
        # On a pole, phi means nothing and may have been reported as 0.
        inner = angles[1:-1] if axis and len(angles) > 2 else angles
        if np.ptp(inner, axis=1 - axis).max() <= SAME_DEG:
            angles = inner.take(0, axis=1 - axis)
    if angles.ndim != 1 or angles.size < 2:
        hint = "; for a pattern that is the same at every phi, pass None" if axis else ""
        raise bad_value(
            f"{name} has shape {angles.shape}; it must list two or more angles, or be a mesh with "
            f"theta down and phi across{hint}"
        )
    ordered = np.sort(angles)
    if (repeats := np.diff(ordered) <= SAME_DEG).any():
        raise bad_value(
            f"{name} has {ordered[1:][repeats][0]:g} twice; list each angle of the grid once"
        )
    if np.ptp(angles) > 360 + SAME_DEG:
        raise bad_value(f"{name} runs from {ordered[0]:g} to {ordered[-1]:g}; 360 is the most")
    return angles


def _refuse_radians(theta: Floats, phi: Floats | None, zero_outside: bool) -> None:
    for name, angles in (("theta_deg", theta), ("phi_deg", phi)):
        if angles is None or abs(angles).max() > 2 * np.pi + 0.01:
            continue
        # A few degrees of a narrow beam are believable, unless they end on a multiple of pi / 2.
        quarters = abs(angles).max() / (np.pi / 2)
        if not zero_outside or abs(quarters - max(1, round(quarters))) < 1e-3:
            raise bad_value(
                f"{name} runs from {angles.min():g} to {angles.max():g}, which looks like radians "
                "and as degrees is only part of the sphere; convert it with np.degrees"
            )


def _distinct(angles: Floats) -> tuple[Floats, NDArray[np.int64]]:
    """Return the distinct angles in order, and which of them each angle is."""
    order = np.argsort(angles, kind="stable")
    first = np.diff(angles[order], prepend=-np.inf) > SAME_DEG
    place = np.empty(angles.size, np.int64)
    place[order] = np.cumsum(first) - 1
    return angles[order][first], place


def _one_cut(theta: Floats, row: Any, far: Any, rows: int) -> tuple[Any, Any]:
    """Index a table that has no phi. Half a turn across the axis may well be elevations."""
    if far.any() and not far.all() and np.ptp(theta) <= 180 + SAME_DEG:
        raise bad_value(
            f"theta_deg runs from {theta.min():g} to {theta.max():g}, on both sides of the axis, "
            "but with no phi_deg the pattern is the same all round it. Give theta from 0 to 180 "
            "(for elevations, 90 - elevation), or give phi_deg"
        )
    index = np.empty((rows, 1), np.int64)
    for side in (far, ~far):  # the near side is used where both are given
        index[row[side], 0] = np.flatnonzero(side)
    return index, np.zeros(index.shape, bool)


def _require_even(name: str, table: Any, twins: NDArray[np.int64]) -> None:
    """Refuse a whole cut whose two sides differ, since it is to stand for every phi."""
    with beside(table):
        size = abs(1.0 * table)
        gap = abs(size - size.take(namespace(table).asarray(twins), axis=-1))
        if (gap > 1e-5 * size.max(axis=-1, keepdims=True)).any():
            raise bad_value(
                f"{name} differs on the two sides of the axis, but with no phi_deg the pattern is "
                "the same all round it. Give theta from 0 to 180, or give phi_deg"
            )


def _all_cuts(phi: Floats, polar: Floats, row: Any, far: Any) -> tuple[Floats, Any, Any, Any]:
    """Index a table with phi. Where a direction is given twice, the plainer sample is used."""
    sides = np.stack([phi, phi + 180] if far.any() else [phi])
    azimuth, place = _distinct((sides.ravel() + SAME_DEG) % 360 - SAME_DEG)
    columns = place.reshape(sides.shape)
    index = np.full((polar.size, azimuth.size), -1)
    mirrored = np.zeros(index.shape, bool)
    samples = np.arange(row.size * phi.size).reshape(row.size, phi.size)
    on_pole = np.minimum(polar, 180 - polar)[row] <= SAME_DEG  # these lie on both sides
    rising = np.argsort(phi)
    once = rising[np.unique(columns[0, rising], return_index=True)[1]]
    for side in reversed(range(len(sides))):
        chosen = np.flatnonzero(on_pole | (far == side))
        chosen = chosen[np.unique(row[chosen], return_index=True)[1]]
        cells = np.ix_(row[chosen], columns[side, once])
        index[cells], mirrored[cells] = samples[np.ix_(chosen, once)], side
    if (index < 0).any():
        i, j = np.argwhere(index < 0)[0]
        raise bad_value(
            f"theta_deg and phi_deg leave a hole at theta {polar[i]:g}, phi {azimuth[j]:g}; where "
            "theta runs past a pole, it must have the same angles on both sides"
        )
    used = index[row[:, None], columns[(far & ~on_pole).astype(int)]]
    spare = used != samples
    copies = np.stack([samples[spare], used[spare]]) if spare.any() else None
    return azimuth, index, mirrored, copies


def _from_a_hole(
    azimuth: Floats, phi: Floats, two_sided: bool, zero_outside: bool, all_theta: bool
) -> tuple[Floats, Any, Any]:
    """Return phi starting after a hole if it has any, that order, and the cells that are holes."""
    if azimuth.size < 2:
        raise bad_value(
            f"phi_deg is {phi.tolist()}, which is one cut: only part of the sphere. Give cuts all "
            "the way round or, for a pattern that is the same at every phi, pass None"
        )
    steps = np.diff(azimuth, append=azimuth[0] + 360)
    # With `zero_outside`, a sector is expected to end where the list does, or anywhere if theta
    # gives no other reason for the option.
    turn = 180 if two_sided else 360
    is_end = (azimuth - phi.max() + SAME_DEG) % turn <= 2 * SAME_DEG
    is_end &= np.ptp(phi) < turn - SAME_DEG  # a list that repeats its seam has no end
    expected = zero_outside & (is_end | (all_theta & (steps > _SMALL_DEG + 10 * SAME_DEG)))
    holes = _holes(steps, circle=True, expected=expected)
    lone = [at for at in holes if steps[at] < 2.1 * steps[at - 1] and (two_sided or not is_end[at])]
    if zero_outside and not all_theta and lone:
        start = phi[((phi - azimuth[lone[0]] + SAME_DEG) % turn).argmin()]
        warn(
            f"phi_deg lacks one sample after {start:g}, and with {option('zero_outside', True)} "
            "the pattern is zero up to the next; if it is not, add the cut that is missing",
            RuntimeWarning,
        )
    if azimuth.size == 2 and not holes.size:
        warn(
            f"phi_deg is {phi.tolist()}, which is one cut through the poles, but it is taken for "
            "the whole sphere; add cuts or, if the pattern is the same at every phi, pass None",
            RuntimeWarning,
        )
    first = (holes[-1] + 1) % azimuth.size if holes.size else 0
    order = np.roll(np.arange(azimuth.size), -first)
    return (azimuth + 360 * (azimuth < azimuth[first]))[order], order, (holes - first) % order.size


def _holes(steps: Floats, *, circle: bool = False, expected: Any = False) -> Any:
    """Return which steps of an axis are holes, as opposed to the coarse part of an uneven grid.

    A step stands out if it is over 1.5 times the two on either side of it, and every step that
    does not stand out. It is a hole if it is half a turn. Otherwise it must be over 10 degrees,
    and either over 4 times the steps beside it or, if those are equal, more than one lost sample.
    One lost sample will do in phi if it leaves over 45 degrees, or if a hole is `expected` there.
    A first or last step of theta has samples on one side only, and is no hole.
    """
    cell = np.arange(steps.size)
    near: Any = cell[:, None] + [-2, -1, 1, 2]
    near = near % steps.size if circle else near.clip(0, steps.size - 1)
    others = near != cell[:, None]
    widest = steps[near].max(axis=1, where=others, initial=0)
    narrowest = steps[near].min(axis=1, where=others, initial=360)

    width = steps - 10 * SAME_DEG  # so that rounding decides no comparison of round angles
    stands_out = width > 1.5 * widest
    stands_out &= width > 1.5 * steps[~stands_out].max(initial=0)
    even = (widest < 1.07 * narrowest) & (steps.size > 2)
    is_sector = circle & (width > _SECTOR_DEG)
    certain = (width > 4 * widest) | (even & ((width > 2.1 * widest) | is_sector))
    certain = (certain & (width > _SMALL_DEG)) | (steps > 179)
    if not circle:
        certain[[0, -1]] = False
    return np.flatnonzero(stands_out & (certain | (expected & (even | is_sector))))


def _nears_pole(gap: float, step: float) -> bool:
    """Whether samples that stop `gap` short of a pole cover it, as Gauss nodes do."""
    return bool(gap <= max(step / 2, min(step, _SMALL_DEG)) + SAME_DEG)
