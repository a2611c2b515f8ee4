"""From near a lobe to its maximum, by Newton's method or else Nelder-Mead. Portable kernel code."""

import math
from typing import NamedTuple

from ...._kernels.portable import PortableKernel, fetch, local, save
from ...._kernels.vector import Vector3, cross, dot, mix, stretched, unit
from .reading import ALL, ALONG, ISOTROPIC, Design, PointsJob, design_of, noise_in, power_at, read
from .sphere import NOTHING, Derivatives, SphereAxes, axes_at, cells, confined, principal, to_edge

# Lengths are in cells, and heights in nepers of power.
_CONVERGED = 2e-5  # Newton's method squares the error of its last step
_STALLED = 1e-3
_STRAYED = 4.0
_MOST_STEPS, _MOST_SIMPLEXES, _MOST_SIMPLEX_STEPS = 48, 16, 300
_DIP = 0.03  # a straight step along a curved ridge may lose this much, for the next to regain
_FIRM = 0.05  # a maximum with this curvature both ways is on no ridge


class Start(NamedTuple):
    row: float
    x: float
    y: float
    z: float
    ripple: float  # where the slope and curvature are below this, the pattern counts as level
    is_spare: float  # give up if it strays, since the maximum that it approaches has a nearer start
    least: float  # the power below which a maximum is of no interest, so that it may be given up
    shortfall: float  # the part of the power that a plain maximum may be off by
    radius: float  # of the first step


_PLAINLY = Start(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)


class Maximum(NamedTuple):
    """Where a refinement ended. Its power is 0 if it was given up."""

    at: Vector3
    power: float
    flat: float  # in how many directions it is level: 1 on a ridge, 2 on a plateau
    along: Vector3  # a step of one cell along the ridge
    is_settled: bool


class Step(NamedTuple):
    s: float
    t: float
    gain: float
    flat: float
    waits: bool  # whether the move along a ridge is put off


@PortableKernel
def refine_start(job: PointsJob, item: int) -> None:
    """Give three vectors and one with the power, which is NaN if it did not settle, and `flat`."""
    start = fetch(job.given, item, Start)
    state = local(2)
    design, first = design_of(job, item, start.row, state), Vector3(start.x, start.y, start.z)
    anchor = _maximum(design, confined(job.region, first), start)
    for way in range(-2, 3 if anchor.flat == 1 and anchor.power > 0 else -2, 4):
        # A dip on a plane's horizon, or on a line's axis, is level to the fourth order.
        probe = confined(job.region, unit(mix(1.0, anchor.at, float(way), anchor.along)))
        if power_at(design, probe) > anchor.power * (1 + 1e-5):
            anchor = _maximum(design, probe, start)
    is_ridge = start.ripple > 0 and anchor.flat > 0 and anchor.power > 0
    found = _maximum(design, anchor.at, _PLAINLY) if is_ridge else anchor  # along a slight ripple
    flat = 2.0 if start.ripple > 0 and _is_made_by_height_errors(design, found.at) else anchor.flat
    save(job.found, 4 * item, found.at)
    save(job.found, 4 * item + 1, anchor.at)
    save(job.found, 4 * item + 2, found.along)
    save(job.found, 4 * item + 3, Vector3(found.power if found.is_settled else math.nan, flat, 0.0))


def _maximum(design: Design, first: Vector3, start: Start) -> Maximum:
    found = _newton(design, first, start, start.radius)
    for _ in range(0 if found.is_settled else _MOST_SIMPLEXES):
        # A simplex can collapse early, and a fresh one moves on. It can also stop on a saddle.
        found = _nelder_mead(design, _nelder_mead(design, found, 0.3 * start.radius), 0.01)
        beyond = _newton(design, found.at, _PLAINLY, 0.01)
        found = beyond if beyond.power > found.power * (1 + 1e-7) else found
        if found.is_settled:
            break
    return found


def _newton(design: Design, first: Vector3, start: Start, radius: float) -> Maximum:
    """Maximise the power within the region, by Newton's method on its logarithm.

    The logarithm is concave over a whole lobe, however narrow, so steps do not leave it.
    """
    region, differences = design.job.region, design.job.designs.element != ISOTROPIC
    at = trial = along = first
    kept, radius, stride, flat = NOTHING, radius / 1.5, 1.0, 0.0
    for _ in range(_MOST_STEPS):
        axes = axes_at(region, trial)
        ds, dt = cells(region, axes)
        here = _logarithm(read(design, axes, ALL), ds, dt)
        noise = noise_in(design, here.value)
        radius = min(1.5 * radius, 1.0) if here.value >= kept.value * (1 - noise) else stride / 3
        if here.value >= kept.value * (1 - _DIP):
            at, kept = trial, here
        else:
            axes = axes_at(region, at)
            ds, dt = cells(region, axes)
        noise += start.ripple
        slope, curvature = noise + 1e-10 * differences, 10 * noise + 2e-7 * differences
        step = _step(kept, to_edge(region, at) / ds, radius, slope, curvature)
        trial, stride = _moved(axes, step.s * ds, step.t * dt), math.hypot(step.s, step.t)
        ridge, flat = principal(kept), step.flat
        along = mix(ridge.cos * ds, axes.south, ridge.sin * dt, axes.east)

        in_sight = stride < 0.3 * radius and not step.waits
        is_futile = in_sight and kept.value * (1.01 + 2 * step.gain) < start.least
        strayed = stretched(mix(1.0, trial, -1.0, first), region.rate)
        if is_futile or (start.is_spare > 0 and strayed > _STRAYED):
            return Maximum(at, 0.0, flat, along, True)
        if dot(trial, region.front) < -1e-15:  # Nelder-Mead follows a horizon that cuts the cap
            break
        is_enough = in_sight and ridge.along < -_FIRM and step.gain < start.shortfall
        if is_enough or (stride < _CONVERGED and not step.waits):
            return Maximum(trial, kept.value * (1 + step.gain), flat, along, True)
        if radius <= _STALLED:
            break
    return Maximum(at, kept.value, flat, along, False)


def _logarithm(f: Derivatives, ds: float, dt: float) -> Derivatives:
    """The derivatives of ln f per step of `ds` and `dt`, beside f itself. Zero where f is."""
    inverse = 1 / f.value if f.value > 1e-280 else 0.0
    s, t = f.s * inverse * ds, f.t * inverse * dt
    ss, st, tt = f.ss * ds * ds * inverse, f.st * ds * dt * inverse, f.tt * dt * dt * inverse
    return Derivatives(f.value, s, t, ss - s * s, st - s * t, tt - t * t)


def _moved(axes: SphereAxes, s: float, t: float) -> Vector3:
    """The direction at these coordinates."""
    sine = 1 / math.sqrt(1 + axes.bend * axes.bend)
    outward = mix(sine, axes.centre, sine * axes.bend, axes.south)
    meridian = mix(math.cos(s), axes.centre, math.sin(s), axes.south)
    half = math.sin(0.5 * t / sine)
    swing = mix(math.sin(t / sine), axes.east, -2 * half * half, outward)
    return unit(mix(1.0, meridian, dot(meridian, outward), swing))


def _step(f: Derivatives, room: float, radius: float, no_slope: float, no_bend: float) -> Step:
    """`room` is how far s may go. A slope or a curvature up to the last two counts as none."""
    is_pinned = room < 1e-9 and f.s > no_slope  # against the edge, only t is free
    free = Derivatives(f.value, 0.0, f.t, -1.0, 0.0, f.tt) if is_pinned else f
    p = principal(free)
    across = _move(p.slope_across, p.across, radius, no_slope, no_bend)
    # Beside a curved ridge, what lies along it cannot be judged until the ridge is reached.
    steepest = max(abs(p.along) + abs(p.slope_along), no_slope)
    waits = p.across < -no_bend and abs(p.slope_across) > steepest
    along = 0.0 if waits else _move(p.slope_along, p.along, radius, no_slope, no_bend)
    s, t = min(p.cos * along - p.sin * across, room), p.sin * along + p.cos * across
    flat = 0.0 + (abs(p.across) <= no_bend) + (abs(p.along) <= no_bend)
    return Step(s, t, 0.5 * (free.s * s + free.t * t), flat, waits)


def _move(slope: float, curvature: float, radius: float, no_slope: float, no_bend: float) -> float:
    """Where it is not concave, take a full step: upwards, or from a saddle away from the edge."""
    if curvature < -no_bend:
        return min(max(-slope / curvature, -radius), radius)
    if abs(slope) > no_slope:
        return math.copysign(radius, slope)
    return -radius if curvature > no_bend else 0.0


class Vertex(NamedTuple):
    s: float
    t: float
    power: float


def _nelder_mead(design: Design, start: Maximum, size: float) -> Maximum:
    """Nelder and Mead's method, for maxima on a kink or a step of the element's pattern."""
    axes = axes_at(design.job.region, start.at)
    best, good = _vertex(design, axes, 0.0, 0.0), _vertex(design, axes, -size, 0.0)
    worst, earlier = _vertex(design, axes, 0.0, size), 0.0
    for count in range(_MOST_SIMPLEX_STEPS):
        if good.power > best.power:
            best, good = good, best
        if worst.power > good.power:
            good, worst = worst, good
        if good.power > best.power:
            best, good = good, best
        width = abs(good.s - best.s) + abs(good.t - best.t)
        width = max(width, abs(worst.s - best.s) + abs(worst.t - best.t))
        if width <= 1e-8 or worst.power >= best.power * (1 - 1e-14):
            earlier = best.power
            break
        if count == _MOST_SIMPLEX_STEPS - 50:
            earlier = best.power
        s, t = 0.5 * (best.s + good.s), 0.5 * (best.t + good.t)
        away_s, away_t = s - worst.s, t - worst.t
        mirror = _vertex(design, axes, s + away_s, t + away_t)
        if mirror.power > best.power:
            further = _vertex(design, axes, s + 2 * away_s, t + 2 * away_t)
            worst = further if further.power > mirror.power else mirror
        elif mirror.power > good.power:
            worst = mirror
        else:
            share = 0.5 if mirror.power > worst.power else -0.5
            inner = _vertex(design, axes, s + share * away_s, t + share * away_t)
            if inner.power >= mirror.power if share > 0 else inner.power > worst.power:
                worst = inner
            else:
                worst = _vertex(design, axes, 0.5 * (best.s + worst.s), 0.5 * (best.t + worst.t))
                good = _vertex(design, axes, s, t)
    ds, dt = cells(design.job.region, axes)
    at = confined(design.job.region, _moved(axes, best.s * ds, best.t * dt))
    return Maximum(at, best.power, start.flat, start.along, best.power <= earlier * (1 + 1e-7))


def _vertex(design: Design, axes: SphereAxes, s: float, t: float) -> Vertex:
    region = design.job.region
    if design.state[0] < design.job.exchange.logged and region.front.x == 0:
        return Vertex(s, t, power_at(design, axes.centre))  # a logged reading needs no direction
    ds, dt = cells(region, axes)
    at, rate = _moved(axes, s * ds, t * dt), max(max(region.rate.x, region.rate.y), region.rate.z)
    # Beyond a horizon the power must fall, or a simplex that starts there would find no slope.
    behind = min(dot(at, region.front), 0.0) * rate
    return Vertex(s, t, power_at(design, confined(region, at)) / (1 + behind * behind))


def _is_made_by_height_errors(design: Design, at: Vector3) -> bool:
    """Whether only height errors made a maximum at the horizon. It is then not counted as a lobe.

    A true plane's pattern meets the horizon with no slope. The least error of height tilts it
    there, which can create a maximum some thousandths of a decibel high.
    """
    region = design.job.region
    axes, is_on_horizon = axes_at(region, at), to_edge(region, at) < 1e-9
    if dot(region.front, region.front) > 0:
        down = mix(-1.0, region.front, 0.0, at)
        axes = SphereAxes(at, down, cross(at, down), 0.0)
        is_on_horizon = dot(at, region.front) < 1e-7
    if not (is_on_horizon and design.job.designs.has_horizon and design.slack > 0):
        return False
    ds, dt = cells(region, axes)
    f = _logarithm(read(design, axes, ALONG), ds, dt)
    if f.s * f.s >= 2 * f.ss * design.slack:
        return False
    # That parabola has a shallow dip. Go up the meridian, to see that the pattern does too.
    inward = max(f.s / f.ss, _STALLED)
    for _ in range(_MOST_STEPS):
        inward += min(inward, 0.25)
        power = power_at(design, _moved(axes, -inward * ds, 0.0))
        if not f.value * (1 - design.slack) < power <= f.value:
            return power > f.value
    return False
