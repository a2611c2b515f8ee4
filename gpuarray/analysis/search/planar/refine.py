"""From near a lobe to its maximum, by Newton's method or else Nelder-Mead. Portable kernel code."""

import math
from typing import NamedTuple

from ...._kernels.portable import PortableKernel, fetch, local, save
from ...._kernels.vector import Vector3, cross, dot, mix, stretched
from .reading import (
    ALL,
    ALONG,
    ISOTROPIC,
    Design,
    PointsJob,
    design_of,
    power_at,
    read,
    relative_noise,
)
from .sphere import (
    Derivatives,
    SphereAxes,
    axes_at,
    cells,
    confined,
    is_behind,
    logarithm,
    moved,
    principal,
    to_edge,
)

# Lengths are in cells, and heights in nepers of power.
_CONVERGED = 2e-5  # Newton's method squares the error of its last step
_STALLED = 1e-3
_STRAYED = 4.0
_MOST_STEPS, _MOST_SIMPLEXES, _MOST_SIMPLEX_STEPS = 48, 32, 300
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


class Maximum(NamedTuple):
    """Where a refinement ended. Its power is 0 if it was given up, and NaN if it did not settle."""

    at: Vector3
    power: float
    flat: float  # in how many directions it is level: 1 on a ridge, 2 on a plateau
    along: Vector3  # a step of one cell along the ridge


class Step(NamedTuple):
    s: float
    t: float
    gain: float
    flat: float
    waits: bool  # whether the move along a ridge is put off
    is_firm: bool


@PortableKernel
def refine_start(job: PointsJob, item: int) -> None:
    """Find a `Maximum`, and after it where on a ridge Newton's method first arrived."""
    start = fetch(job.given, item, Start)
    state = local(2)
    design = design_of(job, item, start.row, state)
    anchor = found = _maximum(
        design, confined(job.region, Vector3(start.x, start.y, start.z)), start
    )
    if start.ripple > 0 and anchor.flat > 0 and anchor.power > 0:  # follow any slight ripple
        found = _maximum(
            design, anchor.at, Start(start.row, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
        )
    flat = 2.0 if start.ripple > 0 and _is_made_by_height_errors(design, found.at) else anchor.flat
    save(job.found, 4 * item, found.at)
    save(job.found, 4 * item + 1, Vector3(found.power, flat, 0.0))
    save(job.found, 4 * item + 2, found.along)
    save(job.found, 4 * item + 3, anchor.at)


def _maximum(design: Design, first: Vector3, start: Start) -> Maximum:
    """Maximise the power within the region, by Newton's method on its logarithm.

    The logarithm is concave over a whole lobe, however narrow, so steps do not leave it.
    """
    region, differences = design.job.region, design.job.designs.element != ISOTROPIC
    at = trial = along = first
    kept, radius, stride, flat = (
        Derivatives(0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        start.radius / 1.5,
        1.0,
        0.0,
    )
    for _ in range(_MOST_STEPS):
        axes = axes_at(region, trial)
        ds, dt = cells(region, axes)
        here = logarithm(read(design, axes, ALL), ds, dt)
        noise = relative_noise(design, here.value)
        radius = min(1.5 * radius, 1.0) if here.value >= kept.value * (1 - noise) else stride / 3
        if here.value >= kept.value * (1 - _DIP):
            at, kept = trial, here
        else:
            axes = axes_at(region, at)
            ds, dt = cells(region, axes)
        noise += start.ripple
        slope, curvature = noise + 1e-10 * differences, 10 * noise + 2e-7 * differences
        step = _step(kept, to_edge(region, at) / ds, radius, slope, curvature)
        trial, stride = moved(axes, step.s * ds, step.t * dt), math.hypot(step.s, step.t)
        flat = step.flat
        if not step.is_firm:
            ridge = principal(kept)
            along = mix(ridge.cos * ds, axes.south, ridge.sin * dt, axes.east)

        in_sight = stride < 0.3 * radius and not step.waits
        strays = (
            start.is_spare > 0 and stretched(mix(1.0, trial, -1.0, first), region.rate) > _STRAYED
        )
        if strays or (in_sight and kept.value * (1.01 + 2 * step.gain) < start.least):
            return Maximum(at, 0.0, flat, along)
        if is_behind(region, trial):  # Nelder-Mead follows a horizon that cuts the cap
            break
        is_enough = in_sight and step.is_firm and step.gain < start.shortfall
        if is_enough or (stride < _CONVERGED and not step.waits):
            return Maximum(trial, kept.value * (1 + step.gain), flat, along)
        if radius <= _STALLED:
            break
    found = _nelder_mead(design, at, 0.3 * start.radius)
    for _ in range(_MOST_SIMPLEXES):  # one can collapse early, and a fresh one moves on
        found = _nelder_mead(design, found.at, 0.01)
        if not math.isnan(found.power):
            break
    return Maximum(found.at, found.power, flat, along)


def _step(
    f: Derivatives, room: float, radius: float, least_slope: float, least_curvature: float
) -> Step:
    """`room` is how far s may go."""
    is_pinned = room < 1e-9 and f.s > least_slope  # against the edge, only t is free
    free = Derivatives(f.value, 0.0, f.t, -1.0, 0.0, f.tt) if is_pinned else f
    p = principal(free)
    across = _move(p.slope_across, p.across, radius, least_slope, least_curvature)
    # Beside a curved ridge, what lies along it cannot be judged until the ridge is reached.
    steepest = max(abs(p.along) + abs(p.slope_along), least_slope)
    waits = p.across < -least_curvature and abs(p.slope_across) > steepest
    along = 0.0 if waits else _move(p.slope_along, p.along, radius, least_slope, least_curvature)
    s, t = min(p.cos * along - p.sin * across, room), p.sin * along + p.cos * across
    flat = 0.0 + (abs(p.across) <= least_curvature) + (abs(p.along) <= least_curvature)
    return Step(s, t, 0.5 * (free.s * s + free.t * t), flat, waits, p.along < -_FIRM)


def _move(
    slope: float, curvature: float, radius: float, least_slope: float, least_curvature: float
) -> float:
    """Where it is not concave, take a full step: upwards, or from a saddle away from the edge."""
    if curvature < -least_curvature:
        return min(max(-slope / curvature, -radius), radius)
    if abs(slope) > least_slope:
        return math.copysign(radius, slope)
    return -radius if curvature > least_curvature else 0.0


class Vertex(NamedTuple):
    s: float
    t: float
    power: float


def _nelder_mead(design: Design, start: Vector3, size: float) -> Maximum:
    """Nelder and Mead's method, for maxima on a kink or a step of the element's pattern."""
    axes = axes_at(design.job.region, start)
    best, good = _vertex(design, axes, 0.0, 0.0), _vertex(design, axes, -size, 0.0)
    worst, earlier = _vertex(design, axes, 0.0, size), 0.0
    for count in range(_MOST_SIMPLEX_STEPS):
        if good.power > best.power:
            best, good = good, best
        if worst.power > good.power:
            good, worst = worst, good
        if good.power > best.power:
            best, good = good, best
        width = max(_distance(best, good), _distance(best, worst))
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
    at = confined(design.job.region, moved(axes, best.s * ds, best.t * dt))
    return Maximum(at, best.power if best.power <= earlier * (1 + 1e-7) else math.nan, 0.0, at)


def _distance(a: Vertex, b: Vertex) -> float:
    return math.hypot(a.s - b.s, a.t - b.t)


def _vertex(design: Design, axes: SphereAxes, s: float, t: float) -> Vertex:
    region = design.job.region
    ds, dt = cells(region, axes)
    at, rate = moved(axes, s * ds, t * dt), max(max(region.rate.x, region.rate.y), region.rate.z)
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
        axes, is_on_horizon = (
            SphereAxes(at, down, cross(at, down), 0.0),
            dot(at, region.front) < 1e-7,
        )
    if not (is_on_horizon and design.job.designs.has_scatter):
        return False
    ds, dt = cells(region, axes)
    f = logarithm(read(design, axes, ALONG), ds, dt)
    return f.s * f.s < 2 * f.ss * design.slack
