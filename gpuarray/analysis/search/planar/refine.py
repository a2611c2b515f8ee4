"""Newton refinement, with Nelder-Mead at a kink, from near each lobe to its maximum."""

from typing import NamedTuple

import numpy as np

from ...._backend import Array
from ...._model import Derivatives
from ...._numerics import length, take
from .space import SearchSpace

# Lengths are in cells, and heights in nepers of power.
_CONVERGED = 2e-5  # Newton's method squares the error of its last step
_STALLED = 1e-3
_STRAYED = 4.0
_MOST_STEPS = 48
_DIP = 0.03  # a straight step along a curved ridge may lose this much, for the next to regain


class Refined(NamedTuple):
    """Where each refinement ended."""

    vectors: Array
    power: Array
    """Zero for one that was given up."""
    flat: Array
    """In how many directions the maximum is level: 1 on a ridge, 2 on a plateau."""


def refine(
    space: SearchSpace,
    row: Array,
    start: Array,
    *,
    level: float = 0,
    spare: Array | None = None,
    least: Array | None = None,
) -> Refined:
    """Maximise the power within the region, by Newton's method on its logarithm.

    The logarithm is concave over a whole lobe, however narrow, so steps do not leave it.

    Parameters
    ----------
    level
        Where the slope and curvature are below this, the pattern is level and no step is taken.
    spare
        Starts to give up if they stray, because the maximum that they approach has a nearer one.
    least
        The power below which a maximum is of no interest, so that it may be given up.
    """
    count = len(row)
    vectors, trial = start.copy(), start
    kept, flat = np.zeros((6, count)), np.zeros(count, np.int64)
    radius, stride = np.ones(count), np.ones(count)
    unsettled = np.ones(count, bool)
    active = np.arange(count)
    for _ in range(_MOST_STEPS):
        if not active.size:
            break
        at = space.axes_at(trial)
        here = space.derivatives(row[active], at).logarithm(*space.cells(at))
        before, noise = kept[0, active], space.noise(row[active], here.value)
        rose, held = (here.value >= before * (1 - noise), here.value >= before * (1 - _DIP))
        radius[active] = np.where(rose, np.minimum(1.5 * radius[active], 1), stride[active] / 3)
        vectors[active[held]], kept[:, active[held]] = trial[held], np.array(here)[:, held]

        at = space.axes_at(vectors[active])
        ds, dt = space.cells(at)
        to_edge = space.to_edge(at.centre) / ds
        step, gain, flat[active], waits = _step(
            Derivatives(*kept[:, active]), to_edge, radius[active], *space.level(level + noise)
        )
        trial = at.at(step[0] * ds, step[1] * dt)
        stride[active] = np.hypot(*step)

        crosses = space.is_behind(trial)  # Nelder-Mead follows a horizon that cuts the cap
        done = (stride[active] < _CONVERGED) & ~waits & ~crosses
        vectors[active[done]] = trial[done]
        kept[0, active[done]] *= 1 + gain[done]
        futile = np.zeros_like(done)
        if spare is not None:
            futile = spare[active] & (length((trial - start[active]) * space.rate) > _STRAYED)
        if least is not None:
            in_sight = (stride[active] < 0.3 * radius[active]) & ~waits
            futile |= in_sight & (kept[0, active] * (1.01 + 2 * gain) < least[active])
        kept[0, active[futile]] = 0
        done |= futile
        unsettled[active[done]] = False
        going = ~done & ~crosses & (radius[active] > _STALLED)
        active, trial = active[going], trial[going]

    power = kept[0]
    kinked = np.flatnonzero(unsettled)
    if kinked.size:
        for size in (0.3, 0.01):  # a simplex can collapse early, and a fresh one moves on
            vectors[kinked], power[kinked] = _nelder_mead(space, row[kinked], vectors[kinked], size)
    return Refined(vectors, power, flat)


def _step(
    here: Derivatives, to_edge: Array, radius: Array, least_slope: Array, least_curvature: Array
) -> tuple[Array, Array, Array, Array]:
    """A step ``(2, P)``, its gain, the count of level directions, and whether a part waits."""
    pinned = (to_edge < 1e-9) & (here.s > least_slope)  # against the edge, only t is free
    here = here._replace(s=here.s * ~pinned, ss=np.where(pinned, -1, here.ss), st=here.st * ~pinned)
    slope, curvature, axes = here.principal()
    concave, sloping = curvature < -least_curvature, np.abs(slope) > least_slope
    level = ~sloping & (np.abs(curvature) <= least_curvature)

    # Where it is not concave, take a full step: upwards, or from a saddle away from the edge.
    uphill = np.where(sloping, np.sign(slope), -1) * ~level
    moves = np.where(concave, -slope / np.where(concave, curvature, 1), uphill)
    # Beside a curved ridge, what lies along it cannot be judged until the ridge is reached.
    waits = sloping[0] & concave[0] & (np.abs(slope[0]) > np.abs(curvature[1]) + np.abs(slope[1]))
    moves[1] *= ~waits
    moves = np.clip(moves, -radius, radius)

    step = axes[0] * moves[0] + axes[1] * moves[1]
    step[0] = np.minimum(step[0], to_edge)
    gain = 0.5 * (here.s * step[0] + here.t * step[1])
    return step, gain, np.sum(np.abs(curvature) <= least_curvature, axis=0), waits


def _nelder_mead(space: SearchSpace, row: Array, start: Array, size: float) -> tuple[Array, Array]:
    """Nelder and Mead's method, for maxima on a kink or a step of the element's pattern."""
    at = space.axes_at(start)
    ds, dt = space.cells(at)

    def height(points: Array, index: Array) -> Array:  # a point is s + jt
        vectors = take(at, index).at(points.real * ds[index], points.imag * dt[index])
        power = space.power(row[index], space.confine(vectors))
        if space.front is None:
            return power
        # Beyond a horizon the power must fall, or a simplex that starts there would find no slope.
        return power / (1 + np.square(np.minimum(vectors @ space.front, 0) * space.rate.max()))

    active = np.arange(len(row))
    simplex = np.tile(size * np.array([[0], [-1], [1j]]), len(row))
    heights = height(simplex, active)
    for _ in range(300):
        order = np.argsort(-heights, axis=0, kind="stable")
        simplex, heights = (np.take_along_axis(a, order, 0) for a in (simplex, heights))
        open_ = np.abs(simplex - simplex[0]).max(axis=0) > 1e-8
        active = np.flatnonzero(open_ & (heights[2] < heights[0] * (1 - 1e-14)))
        if not active.size:
            break
        (best, good, worst), (high, middle, low) = simplex[:, active], heights[:, active]
        centre = 0.5 * (best + good)
        moves = centre + np.array([[1], [2], [0.5], [-0.5]]) * (centre - worst)
        tried = np.array([*moves, 0.5 * (best + worst), centre])
        found = height(tried, active)
        mirror, further, outer, inner = found[:4]
        rules = [
            (mirror > middle) & ((mirror <= high) | (further <= mirror)),
            mirror > high,
            (mirror > low) & (outer >= mirror),
            (mirror <= low) & (inner > low),
        ]
        choice = np.select(rules, range(4), 4)
        each, shrinks = np.arange(active.size), choice == 4
        simplex[2, active], heights[2, active] = tried[choice, each], found[choice, each]
        shrunk = active[shrinks]
        simplex[1, shrunk], heights[1, shrunk] = centre[shrinks], found[5, shrinks]
    return space.confine(at.at(simplex[0].real * ds, simplex[0].imag * dt)), heights[0]
