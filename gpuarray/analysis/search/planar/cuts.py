"""The width of a beam on great circles through its peak."""

from typing import NamedTuple, Self

import numpy as np

from ...._backend import Array
from ...._model import SphereAxes
from ...._numerics import dot, find_edge, find_maximum, find_root, length, unit
from ....geometry._fit import Kind
from .space import SearchSpace

_TOLERANCE = 1e-10  # radians
_TOUCHING = 1e-12  # of half power: a minimum as near to it as this reaches it
_CIRCLE = 2 * np.pi


class Rays(NamedTuple):
    """Great circles that set out from the peaks of some rows; s is the arc along them."""

    space: SearchSpace
    row: Array
    start: Array
    heading: Array

    def take(self, index: Array) -> Self:
        return type(self)(self.space, self.row[index], self.start[index], self.heading[index])

    def axes_at(self, s: Array) -> SphereAxes:
        cos, sin = np.cos(s)[:, None], np.sin(s)[:, None]
        ahead = self.heading * cos - self.start * sin
        return SphereAxes.heading(self.start * cos + self.heading * sin, ahead)

    def power(self, s: Array) -> Array:
        return self.space.power(self.row, self.axes_at(s).centre)

    def profile(self, s: Array) -> tuple[Array, Array, Array, Array]:
        """The power, its first two derivatives, and the longest step that skips no lobe."""
        at = self.axes_at(s)
        derivatives = self.space.derivatives(self.row, at, across=False)
        return derivatives.value, derivatives.s, derivatives.ss, self.space.cells(at)[0]


def beam_widths(
    space: SearchSpace, peak: Array, power: Array, axis: Array, towards: Array, fixed: Array
) -> Array:
    """The half-power and first-null widths in degrees, on the cut and then across it: ``(4, R)``.

    The cut passes through `axis`. Where it is `fixed`, or the peak is within a tenth of a
    beamwidth of the axis, it follows the meridian that leaves the axis for `towards` instead.
    """
    cosine = dot(peak, axis)[:, None]
    offset = np.arctan2(length(np.cross(peak, axis)), np.abs(cosine[:, 0]))
    pole = np.where(cosine < 0, -axis, axis)
    carried = towards - (pole + peak) * dot(towards, peak)[:, None] / (1 + np.abs(cosine))
    fixed = fixed | (offset < 1e-9)
    heading = unit(np.where(fixed[:, None], carried, peak * cosine - axis))

    widths, live = np.full((4, len(peak)), np.nan), np.flatnonzero(power > space.floor)
    widths[:, live] = _widths(Rays(space, live, peak[live], heading[live]), power[live])
    close = np.flatnonzero(~fixed & (offset < 0.1 * widths[0]))
    if close.size:
        widths[:, close] = _widths(Rays(space, close, peak[close], carried[close]), power[close])
    return np.degrees(widths)


def _widths(cut: Rays, peak: Array) -> Array:
    across = np.cross(cut.start, cut.heading)
    headings = np.hstack([cut.heading, -cut.heading, across, -across]).reshape(-1, 3)
    rays = Rays(cut.space, np.repeat(cut.row, 4), np.repeat(cut.start, 4, axis=0), headings)
    null = _first_minimum(rays, np.zeros(len(headings)))
    if rays.space.is_conformal:
        null = _sharpen(rays, null)
    depth = rays.power(np.nan_to_num(null))
    half = _half_power(rays, np.repeat(peak, 4) / 2, null, depth)

    if rays.space.kind == Kind.LINE:
        # Every cut of a line turns at the axis. Unless that is a null, the beam goes on beyond it.
        for _ in range(2):
            has_risen = np.flatnonzero(_is_turn_at_axis(rays, null, depth, np.repeat(peak, 4)))
            null[has_risen] = _first_minimum(rays.take(has_risen), null[has_risen] + 1e-4)
            depth[has_risen] = rays.take(has_risen).power(np.nan_to_num(null[has_risen]))

    widths = (
        np.array([half, null]).reshape(2, -1, 2, 2).sum(axis=3).transpose(2, 0, 1).reshape(4, -1)
    )
    return np.where(widths < _CIRCLE + 1e-6, widths, np.nan)


def _is_turn_at_axis(rays: Rays, null: Array, depth: Array, peak: Array) -> Array:
    space, vectors = rays.space, rays.axes_at(null).centre
    if not space.scatter.any():
        return (length(vectors[:, :2]) < 1e-6) & (depth > space.floor[rays.row])
    # Elements out of line move the turn a little, and fill a null there a little.
    is_near = (1 - np.abs(vectors[:, 2])) * space.rate[2] < 0.5
    return is_near & (depth > space.slack[rays.row] * peak)


def _first_minimum(rays: Rays, start: Array) -> Array:
    """The arc to the first minimum beyond `start`, or NaN.

    For a field with zeros z, (ln P)'' = -2 Re Σ 1/(s - z)², so a step of √(2/|(ln P)''|) stops
    short of the nearest, and closes on it cubically. Even two zeros almost together, as near the
    diagonal of a square, cannot be stepped over.
    """
    space, count = rays.space, len(start)
    floor = space.floor[rays.row]
    s, fell_at, guess = start.copy(), np.full(count, np.nan), np.full(count, np.nan)
    previous, least = start.copy(), np.full(count, np.nan)
    has_risen, in_noise = np.zeros(count, bool), np.zeros(count, bool)
    active, shortest = np.arange(count), np.full(count, space.finest)
    while active.size:
        here = s[active]
        power, slope, curve, cell = rays.take(active).profile(here)
        noise = space.level(space.noise(rays.row[active], power))[0]
        moves = np.abs(slope) * cell > 10 * noise * power
        with np.errstate(all="ignore"):
            newton = here - slope / curve
            fall, bend = -slope / power, curve / power - (slope / power) ** 2  # of ln P
            to_dip = np.where(moves & (fall > 0) & (bend > 0), 1.1 * fall / bend, cell)
            step = np.fmin.reduce([cell, np.sqrt(2 / np.abs(bend)), 3 / np.abs(fall), to_dip])
        # Short steps that lead nowhere, as on a rough element, are lengthened by degrees.
        shortest[active] = np.where(step < 0.1 * cell, 1.2 * shortest[active], space.finest)

        lost = power <= floor[active]
        simple = lost & (power > 0) & (curve * (10 * _TOLERANCE) ** 2 > 2 * floor[active])
        rises = ~lost & (slope >= 0) & ~np.isnan(fell_at[active])
        least[active[simple]] = newton[simple]
        in_noise[active], has_risen[active], guess[active] = lost & ~simple, rises, newton
        falls = ~lost & (slope < 0) & (moves | ~np.isnan(fell_at[active]))
        fell_at[active[falls]] = here[falls]

        going = ~lost & ~rises & (here < _CIRCLE)
        active = active[going]
        previous[active] = here[going]
        s[active] += np.maximum(step[going], np.minimum(shortest[active], 1) * cell[going])

    def gradient(x: Array, index: Array) -> tuple[Array, Array]:
        return rays.take(bracketed[index]).profile(x)[1:3]

    bracketed = np.flatnonzero(has_risen)
    low, high, guess = fell_at[bracketed], s[bracketed], guess[bracketed]
    guess = np.where((guess > low) & (guess <= high), guess, 0.5 * (low + high))
    least[bracketed] = find_root(gradient, low, high, tolerance=_TOLERANCE, start=guess)
    if in_noise.any():
        least[in_noise] = _centre_of_null(rays.take(in_noise), previous[in_noise], s[in_noise])
    return least


def _centre_of_null(rays: Rays, before: Array, inside: Array) -> Array:
    """Place a stretch that is lost in rounding noise, which is one feature, at its centre.

    Where the elements fall silent altogether, the minimum is where that begins.
    """
    floor = rays.space.floor[rays.row]
    last, beyond = inside.copy(), inside.copy()
    step, silent = inside - before + _TOLERANCE, np.zeros(len(inside), bool)
    active = np.arange(len(inside))
    while active.size:
        ahead = rays.take(active)
        last[active] = beyond[active]
        beyond[active] += step[active]
        power, _, _, cell = ahead.profile(beyond[active])
        silent[active] = rays.space.is_silent(ahead.row, ahead.axes_at(beyond[active]).centre)
        step[active] = np.minimum(2 * step[active], cell)
        active = active[(power <= floor[active]) & ~silent[active] & (beyond[active] < _CIRCLE)]

    def radiates(s: Array) -> Array:
        return ~rays.space.is_silent(rays.row, rays.axes_at(s).centre)

    def above(s: Array) -> Array:
        return rays.power(s) > floor

    entry = find_edge(above, before, inside, tolerance=_TOLERANCE)
    exit_ = find_edge(above, beyond, last, tolerance=_TOLERANCE)

    # The pattern is a function of cos(s - s₀), with s₀ along the aperture, so centre it in that.
    a, b = rays.start * rays.space.extent, rays.heading * rays.space.extent
    along = 0.5 * np.arctan2(2 * dot(a, b), dot(a, a) - dot(b, b))
    along += np.pi * np.floor((entry - along) / np.pi)
    middle = along + np.arccos(0.5 * (np.cos(entry - along) + np.cos(exit_ - along)))
    centre = np.where(exit_ - along < np.pi, middle, along + np.pi)
    if silent.any():
        centre = np.where(silent, find_edge(radiates, before, beyond, tolerance=_TOLERANCE), centre)
    return centre


def _sharpen(rays: Rays, null: Array) -> Array:
    """Place by values alone the nulls that lie on a kink, which differences round off.

    The pole of a cylinder is one: half of its elements end there, and the other half begin.
    """
    s = np.nan_to_num(null)
    reach = 2 * rays.space.finest * rays.profile(s)[3]
    wall = np.maximum(rays.power(s - reach), rays.power(s + reach))
    tried = rays.take(np.tile(np.arange(len(s)), 9))
    s, depth = find_maximum(
        lambda x: -tried.power(x.ravel()).reshape(9, -1), s - reach, s + reach, rounds=8, points=9
    )
    return np.where((-depth < 1e-3 * wall) & ~np.isnan(null), s, null)


def _half_power(rays: Rays, half: Array, null: Array, depth: Array) -> Array:
    """The arc to the first point of half power, or NaN, given the first minimum and its depth."""
    above, below = np.zeros(len(half)), null.copy()
    # A minimum that only touches half power is itself the half-power point, as for a line.
    touches = np.abs(depth - half) <= _TOUCHING * half
    below[touches] = np.nan
    active = np.flatnonzero((depth > half) & ~touches)  # the beam goes on past a shallow dip
    active = active[~np.isnan(null[active])]
    while active.size:
        power, slope, curve, cell = rays.take(active).profile(below[active])
        with np.errstate(all="ignore"):  # stop at the bottom of each dip, which may only graze
            bottom = np.where((slope < 0) & (curve > 0), -slope / curve, np.inf)
        going = power > half[active]
        active = active[going]
        above[active] = below[active]
        below[active] += np.clip(bottom, 0.05 * cell, cell)[going]
        below[active[above[active] > _CIRCLE]] = np.nan
        active = active[above[active] <= _CIRCLE]

    def excess(s: Array, index: Array) -> tuple[Array, Array]:
        power, slope = rays.take(found[index]).profile(s)[:2]
        return power - half[found[index]], slope

    found = np.flatnonzero(~np.isnan(below))
    above, below = above[found], below[found]
    arcs = np.where(touches, null, np.nan)
    start = above + 0.42 * (below - above)
    arcs[found] = find_root(excess, below, above, tolerance=100 * _TOLERANCE, start=start)
    return arcs
