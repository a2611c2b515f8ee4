"""Walking a great circle from a beam's peak to its first minimum. This is portable kernel code."""

import math
from typing import NamedTuple

from ...._kernels.portable import PortableKernel, fetch, local, save
from ...._kernels.vector import Vector3, cross, dot, mix
from ..bracket import MOST_ROOT_STEPS, Bracket, narrowed
from .reading import (
    ALONG,
    COMMON_POWER,
    ISOTROPIC,
    Design,
    PointsJob,
    design_of,
    noise_in,
    power_at,
    read,
)
from .sphere import DIFFERENCE, SphereAxes, cells

_TOLERANCE = 1e-10  # radians
_TOUCHING = 1e-12  # of half power: a minimum as near to it as this reaches it
_CIRCLE = 2 * math.pi
_SLOPE = -1.0  # as a level: find the zero of the slope
_GOLDEN = (math.sqrt(5) - 1) / 2
FAILED = math.inf  # as an arc: the walk ran out of steps


class Ray(NamedTuple):
    """A great circle that sets out from a peak; s is the arc along it."""

    start: Vector3
    heading: Vector3
    most_steps: int


class Profile(NamedTuple):
    power: float
    slope: float
    curve: float
    cell: float  # the longest step that skips no lobe


@PortableKernel
def walk_cut(job: PointsJob, item: int) -> None:
    """The arcs to half power and to the first minimum, or NaN.

    An item is its design's number, the peak's power and the most steps, then the ray's two vectors.
    """
    row, peak, most_steps = fetch(job.given, 3 * item, Vector3)
    start = fetch(job.given, 3 * item + 1, Vector3)
    heading = fetch(job.given, 3 * item + 2, Vector3)
    state = local(2)
    design, ray = design_of(job, item, row, state), Ray(start, heading, int(most_steps))
    null = _first_minimum(design, ray, 0.0)
    if job.designs.element > COMMON_POWER and null < FAILED:
        null = _sharpened(design, ray, null)
    depth = _power(design, ray, null) if null < FAILED else 0.0
    half = _half_power(design, ray, peak / 2, null, depth) if null < FAILED else null
    # Every cut of a line turns at the axis. Unless that is a null, the beam goes on beyond it.
    for _ in range(2 if job.designs.is_line else 0):
        if null < FAILED and _is_turn_at_axis(design, _point(ray, null), depth, peak):
            null = _first_minimum(design, ray, null + 1e-4)
            depth = _power(design, ray, null) if null < FAILED else 0.0
    save(job.found, item, (half, null))


def _point(ray: Ray, s: float) -> Vector3:
    return mix(math.cos(s), ray.start, math.sin(s), ray.heading)


def _power(design: Design, ray: Ray, s: float) -> float:
    return power_at(design, _point(ray, s))


def _profile(design: Design, ray: Ray, s: float) -> Profile:
    cos, sin = math.cos(s), math.sin(s)
    at, ahead = mix(cos, ray.start, sin, ray.heading), mix(cos, ray.heading, -sin, ray.start)
    axes = SphereAxes(at, ahead, cross(at, ahead), 0.0)
    f = read(design, axes, ALONG)
    cell, _ = cells(design.job.region, axes)
    return Profile(f.value, f.s, f.ss, cell)


def _is_turn_at_axis(design: Design, at: Vector3, depth: float, peak: float) -> bool:
    if design.slack == 0:
        return math.hypot(at.x, at.y) < 1e-6 and depth > design.floor
    # Elements out of line move the turn a little, and fill a null there a little.
    return (1 - abs(at.z)) * design.job.region.rate.z < 0.5 and depth > design.slack * peak


def _first_minimum(design: Design, ray: Ray, s: float) -> float:
    """The arc to the first minimum beyond s, or NaN.

    For a field with zeros z, (ln P)'' = -2 Re Σ 1/(s - z)², so a step of √(2/|(ln P)''|) stops
    short of the nearest, and closes on it cubically. Even two zeros almost together, as near the
    diagonal of a square, cannot be stepped over.
    """
    is_exact = design.job.designs.element == ISOTROPIC
    finest = 1e-6 if is_exact else DIFFERENCE  # cells: derivatives mean nothing over a shorter step
    rounding = 0.0 if is_exact else 1e-10  # of the differences
    previous, fell_at, shortest, last_curve = s, math.nan, finest, 0.0
    for _ in range(ray.most_steps):
        power, slope, curve, cell = _profile(design, ray, s)
        if power <= design.floor:
            if power > 0 and curve * 100 * _TOLERANCE * _TOLERANCE > 2 * design.floor:
                return s - slope / curve
            return _centre_of_null(design, ray, previous, s)
        if slope >= 0 and not math.isnan(fell_at):
            is_inside = slope < curve * (s - fell_at)
            guess = s - slope / curve if is_inside else 0.5 * (fell_at + s)
            return _root(design, ray, s, fell_at, guess, _SLOPE)
        if s >= _CIRCLE:
            return math.nan
        least = 10 * (noise_in(design, power) + rounding) * power / cell  # of a slope that counts
        if fell_at == previous and last_curve > least / cell and curve < 0:
            rises_at = _rise_on_shoulder(design, ray, previous, s, least)
            if not math.isnan(rises_at):
                return _root(design, ray, rises_at, previous, 0.5 * (previous + rises_at), _SLOPE)
        moves, last_curve = abs(slope) > least, curve
        if slope < 0 and (moves or not math.isnan(fell_at)):
            fell_at = s
        fall = -slope / power
        bend = curve / power - fall * fall  # of ln P
        step = min(cell, min(math.sqrt(2 / (abs(bend) + 1e-9)), 3 / (abs(fall) + 1e-9)))
        if moves and fall > 0 and bend > 0:
            step = min(step, 1.1 * fall / bend)
        # Short steps that lead nowhere, as on a rough element, are lengthened by degrees.
        shortest = min(1.2 * shortest, 1.0) if step < 0.1 * cell else finest
        previous, s = s, s + max(step, shortest * cell)
    return FAILED


def _rise_on_shoulder(design: Design, ray: Ray, a: float, b: float, least: float) -> float:
    """An arc at which the slope is over `least`, or NaN. It has a maximum between a and b."""
    for _ in range(12):  # bisect for that
        s = 0.5 * (a + b)
        _, slope, curve, _ = _profile(design, ray, s)
        if slope > least:
            return s
        if slope + abs(curve) * (b - a) < 0:  # twice what the tangent can still gain is too little
            break
        a, b = s if curve > 0 else a, b if curve > 0 else s
    return math.nan


def _root(design: Design, ray: Ray, above: float, below: float, s: float, level: float) -> float:
    """The arc at which the power passes `level`, from a first guess s."""
    b = Bracket(s, above, below, abs(above - below), abs(above - below))
    for _ in range(MOST_ROOT_STEPS):
        power, slope, curve, _ = _profile(design, ray, b.x)
        b = narrowed(b, slope, curve) if level == _SLOPE else narrowed(b, power - level, slope)
        if b.step <= _TOLERANCE:
            break
    return b.x


def _centre_of_null(design: Design, ray: Ray, before: float, inside: float) -> float:
    """Place a stretch that is lost in rounding noise, which is one feature, at its centre.

    Where the elements fall silent altogether, the minimum is where that begins.
    """
    last, beyond, step = inside, inside, inside - before + _TOLERANCE
    for count in range(ray.most_steps + 1):
        if count == ray.most_steps:
            return FAILED
        last, beyond = beyond, beyond + step
        power, _, _, cell = _profile(design, ray, beyond)
        if design.state[1] == 0:
            return _edge(design, ray, before, beyond, True)
        if power > design.floor or beyond >= _CIRCLE:
            break
        step = min(2 * step, cell)
    entry = _edge(design, ray, before, inside, False)
    leaving = _edge(design, ray, beyond, last, False)

    # The pattern is a function of cos(s - s₀), with s₀ along the aperture, so centre it in that.
    x, y, z = design.job.designs.extent
    a = Vector3(x * ray.start.x, y * ray.start.y, z * ray.start.z)
    b = Vector3(x * ray.heading.x, y * ray.heading.y, z * ray.heading.z)
    along = 0.5 * math.atan2(2 * dot(a, b), dot(a, a) - dot(b, b))
    along += math.pi * math.floor((entry - along) / math.pi)
    if leaving - along >= math.pi:
        return along + math.pi
    return along + math.acos(0.5 * (math.cos(entry - along) + math.cos(leaving - along)))


def _edge(design: Design, ray: Ray, heard: float, lost: float, of_silence: bool) -> float:
    """Bisect for where the power sinks into the noise, or where the elements fall silent."""
    for _ in range(64):
        if abs(heard - lost) <= _TOLERANCE:
            break
        middle = 0.5 * (heard + lost)
        power = _power(design, ray, middle)
        if design.state[1] > 0 if of_silence else power > design.floor:
            heard = middle
        else:
            lost = middle
    return lost


def _sharpened(design: Design, ray: Ray, null: float) -> float:
    """Place by golden sections a null that lies on a kink, which differences round off.

    The pole of a cylinder is one: half of its elements end there, and the other half begin.
    """
    reach = 2 * DIFFERENCE * _profile(design, ray, null).cell
    outer, far = null - reach, null + reach
    wall = max(_power(design, ray, outer), _power(design, ray, far))
    best = far + _GOLDEN * (outer - far)
    depth = _power(design, ray, best)
    for _ in range(26):
        trial = outer + _GOLDEN * (far - outer)
        power = _power(design, ray, trial)
        if power < depth:
            outer, best, depth = best, trial, power
        else:
            outer, far = trial, outer
    return best if depth < 1e-3 * wall else null


def _half_power(design: Design, ray: Ray, half: float, null: float, depth: float) -> float:
    """The arc to the first point of half power, or NaN, given the first minimum and its depth."""
    if abs(depth - half) <= _TOUCHING * half:  # a minimum that only touches it is the point
        return null
    above, below = 0.0, null
    for count in range(20 * ray.most_steps if depth > half else 0):  # go on past a shallow dip
        power, slope, curve, cell = _profile(design, ray, below)
        if power <= half:
            break
        if below > _CIRCLE or count == 20 * ray.most_steps - 1:
            return math.nan if below > _CIRCLE else FAILED
        # Stop at the bottom of each dip, which may only graze.
        bottom = -slope / curve if slope < 0 and curve > 0 else cell
        above, below = below, below + min(max(bottom, 0.05 * cell), cell)
    return _root(design, ray, above, below, above + 0.42 * (below - above), half)
