"""Coordinates on the sphere, and the region that is searched. This is portable kernel code."""

import math
from typing import NamedTuple

from ...._kernels.vector import Vector3, dot, mix, stretched

CELLS_IN_LOBE = 4
"""An aperture of length L has lobes 1/L wide. A cell, the step of every search, is this part."""
WIDEST_CELL = 0.04
"""Radians: small apertures are sampled more finely, since it costs little."""
DIFFERENCE = 3e-4
"""Cells: the step by which an element's pattern is differentiated."""


class Region(NamedTuple):
    """A cap about z, and the steps in which it is searched: see `SearchSpace`."""

    edge: float
    front: Vector3  # zero, unless a horizon cuts the cap
    span: Vector3
    rate: Vector3
    widest_around: float


class SphereAxes(NamedTuple):
    """Polar coordinates (s, t) about some pole, in radians of arc from one direction.

    s runs down a meridian and t along a parallel. The edge of a region, the cone of a line and
    the rings of a round aperture are all parallels, so a step in t stays on them.
    """

    centre: Vector3
    south: Vector3
    east: Vector3
    bend: float  # the parallel's geodesic curvature, cot θ


class Derivatives(NamedTuple):
    """A function at the centre of some `SphereAxes`, with its derivatives up to the second."""

    value: float
    s: float
    t: float
    ss: float
    st: float
    tt: float


NOTHING = Derivatives(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class Principal(NamedTuple):
    """Slopes and curvatures across a ridge and along it. Along is (cos, sin), with cos ≥ 0."""

    slope_across: float
    slope_along: float
    across: float
    along: float  # the less concave
    cos: float
    sin: float


def axes_at(region: Region, at: Vector3) -> SphereAxes:
    """θ̂ and φ̂ about z. Close to a pole, both lines are great circles."""
    sine = math.sqrt(at.x * at.x + at.y * at.y)
    cos, sin = at.x / sine if sine > 0 else 1.0, at.y / sine if sine > 0 else 0.0
    least = min(2 / max(region.rate.x, region.rate.y), min(2 * WIDEST_CELL, region.edge / 2))
    south, east = Vector3(at.z * cos, at.z * sin, -sine), Vector3(-sin, cos, 0.0)
    return SphereAxes(at, south, east, at.z / sine if sine > least else 0.0)


def cells(region: Region, axes: SphereAxes) -> tuple[float, float]:
    """The arcs in s and in t that shift the phase across the aperture by a quarter turn."""
    inward = mix(1.0, axes.centre, axes.bend, axes.south)
    down = _cell(region.span, axes.south, axes.centre, WIDEST_CELL)
    return down, _cell(region.span, axes.east, inward, region.widest_around)


def _cell(span: Vector3, tangent: Vector3, turning: Vector3, widest: float) -> float:
    curved = math.sqrt(CELLS_IN_LOBE / 2 * stretched(turning, span))
    return 1 / max(max(CELLS_IN_LOBE * stretched(tangent, span), curved), 1 / widest)


def to_edge(region: Region, at: Vector3) -> float:
    """The arc from a direction to the edge of the cap."""
    theta = math.atan2(math.sqrt(at.x * at.x + at.y * at.y), at.z)
    return min(max(region.edge - theta, 0.0), math.pi)


def confined(region: Region, at: Vector3) -> Vector3:
    """The nearest direction within the region."""
    inside = at
    if region.edge < math.pi and to_edge(region, at) == 0:
        phi, sine = math.atan2(at.y, at.x), math.sin(region.edge)
        inside = Vector3(sine * math.cos(phi), sine * math.sin(phi), math.cos(region.edge))
    if dot(inside, region.front) >= -1e-15:
        return inside
    ahead = Vector3(-region.front.z, 0.0, region.front.x)  # the horizon's point nearest the pole
    reach = math.acos(min(max(math.cos(min(region.edge, math.pi)) / region.front.x, -1.0), 1.0))
    turn = min(max(math.atan2(inside.y, dot(inside, ahead)), -reach), reach)
    return mix(math.cos(turn), ahead, math.sin(turn), Vector3(0.0, 1.0, 0.0))


def principal(f: Derivatives) -> Principal:
    half, mean = 0.5 * (f.ss - f.tt), 0.5 * (f.ss + f.tt)
    spread, cos, sin = math.sqrt(half * half + f.st * f.st), 1.0, 0.0
    if spread > 0:  # of half the angle of (half, st), whichever way loses no digits
        greater = math.sqrt(0.5 + 0.5 * abs(half) / spread)
        lesser = 0.5 * abs(f.st) / (spread * greater)
        cos, sin = (greater, lesser) if half >= 0 else (lesser, greater)
        sin = math.copysign(sin, f.st)
    across, along = cos * f.t - sin * f.s, cos * f.s + sin * f.t
    return Principal(across, along, mean - spread, mean + spread, cos, sin)
