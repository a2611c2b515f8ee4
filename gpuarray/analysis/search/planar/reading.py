"""The power of one design and its derivatives, in any direction. This is portable kernel code.

The array factor's derivatives are exact, and the element's are central differences. An element with
no formula is worked out by the host. Compiled code cannot call it, so an item leaves a request and
gives up. The next launch repeats its earlier steps from a log, and gets one step further.
"""

import math
from typing import NamedTuple

from ...._kernels.elements import formula_value
from ...._kernels.portable import (
    Doubles,
    PortableKernel,
    after,
    call_host,
    cos_sin,
    fetch,
    local,
    parts,
    save,
    shared,
    strip,
    strips,
    total,
    zero_strip,
)
from ...._kernels.vector import Vector3, dot, mix, unit
from .sphere import DIFFERENCE, NOTHING, Derivatives, Region, SphereAxes, cells, confined

# What multiplies the array factor's power, or takes its place.
ISOTROPIC, COMMON_POWER, WHOLE_FIELD, WHOLE_POWER = range(4)
ON_HOST = -1  # in place of a formula
VALUE, ALONG, ALL = 1, 3, 7  # the points of a stencil: the derivatives in s alone take three
# An item's row of `Exchange.out`: the points that it asks for, its latest reading, their vectors.
ASKED, LATEST, REQUEST, EXCHANGED = 0, 1, 8, 29
_TURN, _PARTS = 2 * math.pi, 2 * ALL


class Designs(NamedTuple):
    """The arrays of a `SearchSpace`. A stride is 0 where all rows share one."""

    size: int
    positions: Doubles  # (G, 3, N)
    position_stride: int
    weights: Doubles  # (R, N), complex
    frames: Doubles  # (G, N or 1, 3, 3): the axes of the element's formula, as rows
    frame_stride: int
    element: int
    formula: int
    a: float
    b: float
    extent: Vector3
    is_line: bool
    has_horizon: bool


class Exchange(NamedTuple):
    """What passes between the items and the host."""

    host: int  # in plain Python, a function that answers an item's request at once
    logged: int
    log: Doubles  # (items, logged) readings, each with the element's power
    is_answered: bool
    answers: Doubles  # (items, 7), complex: the element's values at the points of the last request
    out: Doubles


class PointsJob(NamedTuple):
    designs: Designs
    region: Region
    exchange: Exchange
    limits: Doubles  # (R, 3): the `floor`, `noise` and `slack` of `Design`
    given: Doubles  # a row for each item, which starts with the number of its design
    found: Doubles


class Design(NamedTuple):
    """One item's design."""

    job: PointsJob
    item: int
    row: int
    floor: float  # the power below which there is only rounding noise
    noise: float  # the rounding error of its field
    slack: float
    state: Doubles  # the readings that the item has made, and the element's power in the latest


def design_of(job: PointsJob, item: int, row: float, state: Doubles) -> Design:
    floor, noise, slack = fetch(job.limits, int(row), Vector3)
    state[0] = 0.0
    return Design(job, item, int(row), floor, noise, slack, state)


def noise_in(design: Design, power: float) -> float:
    return min(design.noise / math.sqrt(max(power, 1e-280)), 1e-3)


def power_at(design: Design, at: Vector3) -> float:
    return read(design, SphereAxes(at, at, at, 0.0), VALUE).value


def read(design: Design, axes: SphereAxes, points: int) -> Derivatives:
    """|F|² at the centre, with the derivatives that so many `points` give."""
    designs, exchange = design.job.designs, design.job.exchange
    if designs.element == ISOTROPIC:
        design.state[1] = 1.0
        return _array_factor(design, axes, points)
    out, step = after(exchange.out, EXCHANGED * design.item), int(design.state[0])
    values = local(_PARTS)
    if step < exchange.logged:
        entry = after(exchange.log, 7 * (design.item * exchange.logged + step))
        design.state[0], design.state[1] = step + 1.0, entry[6]
        return fetch(entry, 0, Derivatives)
    ds, dt = cells(design.job.region, axes) if points > VALUE else (1.0, 1.0)
    ds, dt = DIFFERENCE * ds, DIFFERENCE * dt
    if designs.formula == ON_HOST and not (exchange.is_answered and step == exchange.logged):
        if step == exchange.logged + int(exchange.is_answered):
            out[ASKED] = float(points)
            for k in range(ALL):
                save(after(out, REQUEST), k, _stencil_point(axes, k if k < points else 0, ds, dt))
        if not call_host(exchange.host, design.item):
            design.state[0], design.state[1] = step + 1.0, 0.0
            return NOTHING
    for k in range(ALL):
        if k >= points:
            save(values, k, (values[0], values[1]))
        elif designs.formula == ON_HOST:
            answers = after(exchange.answers, _PARTS * design.item)
            save(values, k, (answers[2 * k], answers[2 * k + 1]))
        else:
            save(values, k, _by_formula(design, _stencil_point(axes, k, ds, dt)))

    power = _differences(values, ds, dt)
    if designs.element == WHOLE_FIELD:
        power = _squared(power, _differences(after(values, 1), ds, dt))
    design.state[1] = power.value
    if designs.element == COMMON_POWER and (points > VALUE or power.value > 0):
        power = _times(power, _array_factor(design, axes, points))
    if exchange.is_answered:
        design.state[0], out[LATEST + 6] = step + 1.0, design.state[1]
        save(after(out, LATEST), 0, power)
    return power


def _stencil_point(axes: SphereAxes, k: int, ds: float, dt: float) -> Vector3:
    """The centre, then both ways along s, along t and along the diagonal; to second order."""
    if k == 0:
        return axes.centre
    sign = 2.0 * (k % 2) - 1.0
    s, t = 0.0 if 3 <= k <= 4 else sign * ds, sign * dt if k >= 3 else 0.0
    offset = mix(s - 0.5 * axes.bend * t * t, axes.south, t + axes.bend * s * t, axes.east)
    return unit(mix(1.0, axes.centre, 1.0, offset))


def _differences(f: Doubles, ds: float, dt: float) -> Derivatives:
    """Of every other value of `f`, at those points."""
    ss, tt, diagonal = f[2] + f[4] - 2 * f[0], f[6] + f[8] - 2 * f[0], f[10] + f[12] - 2 * f[0]
    s, t, twist = (f[2] - f[4]) / (2 * ds), (f[6] - f[8]) / (2 * dt), (diagonal - ss - tt) / 2
    return Derivatives(f[0], s, t, ss / (ds * ds), twist / (ds * dt), tt / (dt * dt))


def _times(f: Derivatives, g: Derivatives) -> Derivatives:
    """The product rule."""
    return Derivatives(
        f.value * g.value,
        f.s * g.value + f.value * g.s,
        f.t * g.value + f.value * g.t,
        f.ss * g.value + 2 * f.s * g.s + f.value * g.ss,
        f.st * g.value + f.s * g.t + f.t * g.s + f.value * g.st,
        f.tt * g.value + 2 * f.t * g.t + f.value * g.tt,
    )


def _squared(real: Derivatives, imag: Derivatives) -> Derivatives:
    """The derivatives of |f|²."""
    a, b = _times(real, real), _times(imag, imag)
    value, s, t = a.value + b.value, a.s + b.s, a.t + b.t
    return Derivatives(value, s, t, a.ss + b.ss, a.st + b.st, a.tt + b.tt)


def _by_formula(design: Design, at: Vector3) -> tuple[float, float]:
    """The common pattern's power; or the whole field, if the elements face different ways."""
    designs, size = design.job.designs, design.job.designs.size
    frames = after(designs.frames, design.row * designs.frame_stride)
    if designs.element == COMMON_POWER:
        field = _element_field(designs, frames, 0, at)
        return field * field, 0.0
    places = after(designs.positions, design.row * designs.position_stride)
    weights, real, imag = after(designs.weights, 2 * design.row * size), 0.0, 0.0
    for n in shared(0, size):
        field = _element_field(designs, frames, n, at)
        if field != 0:
            cos, sin = cos_sin(dot(Vector3(places[n], places[size + n], places[2 * size + n]), at))
            real += field * (weights[2 * n] * cos - weights[2 * n + 1] * sin)
            imag += field * (weights[2 * n] * sin + weights[2 * n + 1] * cos)
    return total(real), total(imag)


def _element_field(designs: Designs, frames: Doubles, n: int, at: Vector3) -> float:
    x, y = dot(fetch(frames, 3 * n, Vector3), at), dot(fetch(frames, 3 * n + 1, Vector3), at)
    z = dot(fetch(frames, 3 * n + 2, Vector3), at)
    return formula_value(designs.formula, x, y, z, designs.a, designs.b)


def _array_factor(design: Design, axes: SphereAxes, points: int) -> Derivatives:
    """From Σ w exp(j2πc) · (1, c, a, a², b, ab, b²), where c, a and b are along the axes."""
    designs, size = design.job.designs, design.job.designs.size
    places = after(designs.positions, design.row * designs.position_stride)
    weights = after(designs.weights, 2 * design.row * size)
    centre, south, east, bend = axes
    r0 = i0 = rc = ic = ra = ia = raa = iaa = rb = ib = rab = iab = rbb = ibb = zero_strip()
    for n in strips(0, size):
        x, y = strip(places, n, size), strip(places, size + n, 2 * size)
        z = strip(places, 2 * size + n, 3 * size)
        c = x * centre.x + y * centre.y + z * centre.z
        cos, sin = cos_sin(c)
        real, imag = parts(weights, n, size)
        real, imag = real * cos - imag * sin, real * sin + imag * cos
        r0, i0 = r0 + real, i0 + imag
        if points > VALUE:
            a = x * south.x + y * south.y + z * south.z
            rc, ic, ra, ia = rc + real * c, ic + imag * c, ra + real * a, ia + imag * a
            raa, iaa = raa + real * a * a, iaa + imag * a * a
            if points > ALONG:
                b = x * east.x + y * east.y + z * east.z
                real, imag = real * b, imag * b
                rb, ib, rab, iab = rb + real, ib + imag, rab + real * a, iab + imag * a
                rbb, ibb = rbb + real * b, ibb + imag * b
    k, x0, y0 = _TURN, total(r0), total(i0)
    if points == VALUE:
        return Derivatives(x0 * x0 + y0 * y0, 0.0, 0.0, 0.0, 0.0, 0.0)
    xc, yc, xa, ya = k * total(rc), k * total(ic), k * total(ra), k * total(ia)
    xb = yb = xst = yst = xtt = ytt = 0.0
    if points > ALONG:
        xb, yb = k * total(rb), k * total(ib)
        xst, yst = -k * k * total(rab) - bend * yb, -k * k * total(iab) + bend * xb
        xtt, ytt = yc + bend * ya - k * k * total(rbb), -xc - bend * xa - k * k * total(ibb)
    return _squared(
        Derivatives(x0, -ya, -yb, yc - k * k * total(raa), xst, xtt),
        Derivatives(y0, xa, xb, -xc - k * k * total(iaa), yst, ytt),
    )


class Point(NamedTuple):
    number: float  # given, the design's; found, its power
    x: float
    y: float
    z: float


@PortableKernel
def read_point(job: PointsJob, item: int) -> None:
    """The power at the nearest direction within the region, and that direction."""
    row, x, y, z = fetch(job.given, item, Point)
    state = local(2)
    at = confined(job.region, Vector3(x, y, z))
    save(job.found, item, Point(power_at(design_of(job, item, row, state), at), at.x, at.y, at.z))
