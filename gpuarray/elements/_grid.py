"""A user's grid of angles, in any of the usual ranges, put into the standard one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _backend

Floats = NDArray[np.float64]

SAME_DEG = 1e-4  # angles this close are one angle, rounded twice


@dataclass(frozen=True)
class SphereGrid:
    """Rising angles, each direction once, and where its sample is in the user's table."""

    theta_deg: Floats  #: within 0 to 180
    phi_deg: Floats  #: less than a turn from first to last; one angle if the table has no phi
    index: NDArray[np.int64]  #: (theta, phi), into the user's flattened table
    mirrored: NDArray[np.bool_]  #: the sample came from the far side of a cut
    theta_span_deg: tuple[float, float]  #: what the samples cover: 0 and 180 if they near the poles
    closed: bool  #: phi goes all the way round
    shape: tuple[int, ...]  #: of the user's table
    twins: NDArray[np.int64] | None  #: for a whole cut with no phi, the sample used for each sample

    def batch_of(self, name: str, table: Any) -> tuple[int, ...]:
        """Check the shape of the user's table, and return its batch."""
        tail = table.shape[-len(self.shape) :]
        if tail != self.shape:
            axes = "theta_deg and phi_deg" if len(self.shape) == 2 else "theta_deg"
            hint = "; its transpose would do" if tail[::-1] == self.shape else ""
            raise ValueError(
                f"{name} has shape {table.shape}; it must end in {self.shape} to match {axes}{hint}"
            )
        if self.twins is not None and table.size:
            _require_even(name, table, self.twins)
        return tuple(table.shape[: -len(self.shape)])

    def arrange(self, table: Any) -> Any:
        """Return the user's table, on either backend, as ``(rows, theta, phi)`` of this grid."""
        flat = table.reshape(-1, int(np.prod(self.shape)))
        return flat.take(_backend.namespace(table).asarray(self.index), axis=-1)


def sphere_grid(theta_deg: Any, phi_deg: Any, *, zero_outside: bool) -> SphereGrid:
    """Check the axes of a table and fold them. A negative theta is the far side of its cut."""
    theta = _axis("theta_deg", theta_deg, 0)
    phi = None if phi_deg is None else _axis("phi_deg", phi_deg, 1)
    _refuse_radians(theta, phi, zero_outside)

    turn = theta % 360
    far = turn > 180 + SAME_DEG
    polar, row = _distinct(np.where(far, 360 - turn, np.minimum(turn, 180)))
    if polar.size < 2:
        raise ValueError(f"theta_deg is {theta.tolist()}; it needs two or more distinct angles")
    twins = None
    if phi is None:
        azimuth, closed = np.zeros(1), True
        index, mirrored = _one_cut(theta, row, far, polar.size)
        twins = index[row, 0] if np.ptp(theta) > 180 + SAME_DEG else None
    else:
        azimuth, index, mirrored = _all_cuts(phi, polar, row, far)
        azimuth, order, closed = _from_the_gap(azimuth, phi)
        index, mirrored = index[:, order], mirrored[:, order]

    low = 0.0 if _nears_pole(polar[0], polar[1] - polar[0]) else float(polar[0])
    high = 180.0 if _nears_pole(180 - polar[-1], polar[-1] - polar[-2]) else float(polar[-1])
    if not (zero_outside or (closed and low == 0 and high == 180)):
        covered = f"theta_deg covers {low:g} to {high:g}"
        if not closed:
            covered += f" and phi_deg {azimuth[0]:g} to {azimuth[-1]:g}"
        hint = " If those are elevations, pass 90 - elevation." if theta.min() < 0 else ""
        raise ValueError(
            f"{covered}, which is only part of the sphere. Give the whole sphere, or pass "
            f"zero_outside=True if the pattern is zero everywhere else.{hint}"
        )
    shape = (theta.size,) if phi is None else (theta.size, phi.size)
    return SphereGrid(polar, azimuth, index, mirrored, (low, high), closed, shape, twins)


def _axis(name: str, given: Any, axis: int) -> Floats:
    """Return one axis of the table, from a list of angles or from a mesh of them."""
    angles = _backend.to_numpy(given)
    if angles.dtype.kind not in "iuf":
        raise TypeError(f"{name} has type {angles.dtype}; it must hold real angles in degrees")
    angles = angles.astype(np.float64)
    if not np.isfinite(angles).all():
        where = np.argwhere(~np.isfinite(angles))[0].tolist()
        raise ValueError(f"{name} has NaN or infinity at index {where}; angles must be finite")
    if angles.ndim == 2 and angles.size:
        # On a pole, phi means nothing and may have been reported as 0.
        inner = angles[1:-1] if axis and len(angles) > 2 else angles
        if np.ptp(inner, axis=1 - axis).max() <= SAME_DEG:
            angles = inner.take(0, axis=1 - axis)
    if angles.ndim != 1 or angles.size < 2:
        hint = "; for a pattern that is the same at every phi, pass None" if axis else ""
        raise ValueError(
            f"{name} has shape {angles.shape}; it must list two or more angles, or be a mesh "
            f"with theta down and phi across{hint}"
        )
    ordered = np.sort(angles)
    if (repeats := np.diff(ordered) <= SAME_DEG).any():
        raise ValueError(
            f"{name} has {ordered[1:][repeats][0]:g} twice; list each angle of the grid once"
        )
    if np.ptp(angles) > 360 + SAME_DEG:
        raise ValueError(f"{name} runs from {ordered[0]:g} to {ordered[-1]:g}; 360 is the most")
    return angles


def _refuse_radians(theta: Floats, phi: Floats | None, zero_outside: bool) -> None:
    for name, angles in (("theta_deg", theta), ("phi_deg", phi)):
        if angles is None or abs(angles).max() > 2 * np.pi + 0.01:
            continue
        # A few degrees of a narrow beam are believable, unless they end on a multiple of pi / 2.
        quarters = abs(angles).max() / (np.pi / 2)
        if not zero_outside or abs(quarters - max(1, round(quarters))) < 1e-3:
            raise ValueError(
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
    beyond = far & ~np.isclose(theta % 360, 360, rtol=0, atol=SAME_DEG)
    if beyond.any() and not far.all() and np.ptp(theta) <= 180 + SAME_DEG:
        raise ValueError(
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
    with _backend.beside(table):
        size = abs(1.0 * table)
        gap = abs(size - size.take(_backend.namespace(table).asarray(twins), axis=-1))
        if (gap > 1e-5 * size.max(axis=-1, keepdims=True)).any():
            raise ValueError(
                f"{name} differs on the two sides of the axis, but with no phi_deg the pattern is "
                "the same all round it. Give theta from 0 to 180, or give phi_deg"
            )


def _all_cuts(phi: Floats, polar: Floats, row: Any, far: Any) -> tuple[Floats, Any, Any]:
    """Index a table with phi. Where a direction is given twice, the plainer sample is used."""
    sides = np.stack([phi, phi + 180] if far.any() else [phi])
    azimuth, place = _distinct((sides.ravel() + SAME_DEG) % 360 - SAME_DEG)
    columns = place.reshape(sides.shape)
    index = np.full((polar.size, azimuth.size), -1)
    mirrored = np.zeros(index.shape, bool)
    samples = np.arange(row.size * phi.size).reshape(row.size, phi.size)
    on_pole = np.minimum(polar, 180 - polar)[row] <= SAME_DEG  # these lie on both sides
    once = np.unique(columns[0], return_index=True)[1]
    for side in reversed(range(len(sides))):
        chosen = np.flatnonzero(on_pole | (far == side))
        chosen = chosen[np.unique(row[chosen], return_index=True)[1]]
        cells = np.ix_(row[chosen], columns[side, once])
        index[cells], mirrored[cells] = samples[np.ix_(chosen, once)], side
    if (index < 0).any():
        i, j = np.argwhere(index < 0)[0]
        raise ValueError(
            f"theta_deg and phi_deg leave a hole at theta {polar[i]:g}, phi {azimuth[j]:g}; where "
            "theta runs past a pole, it must have the same angles on both sides"
        )
    return azimuth, index, mirrored


def _from_the_gap(azimuth: Floats, phi: Floats) -> tuple[Floats, Any, bool]:
    """Return phi starting after its gap if it has one, that order, and whether it has none."""
    steps = np.diff(np.sort(phi))
    widest = steps.max()
    if steps.size > 1 and abs(np.ptp(phi) + np.median(steps) - 360) <= np.median(steps) + SAME_DEG:
        # A sector written as 0 to 30 and 330 to 360 has its gap in the middle of the list.
        others = np.sort(steps)[-2]
        widest = others if widest > max(90.0, 4 * others) else widest
    gaps = np.flatnonzero(np.diff(azimuth, append=azimuth[0] + 360) > 1.5 * widest)
    if azimuth.size < 2 or gaps.size > 1:
        raise ValueError(
            f"phi_deg runs from {phi.min():g} to {phi.max():g}, which gives separate cuts or "
            "sectors: only part of the sphere. Give cuts all the way round, or one sector"
        )
    order = np.roll(np.arange(azimuth.size), -(gaps[0] + 1) if gaps.size else 0)
    start = azimuth[order[0]]
    return np.where(azimuth < start, azimuth + 360, azimuth)[order], order, not gaps.size


def _nears_pole(gap: float, step: float) -> bool:
    """Whether samples that stop `gap` short of a pole cover it, as Gauss nodes do."""
    return bool(gap <= max(step / 2, min(step, 10.0)) + SAME_DEG)
