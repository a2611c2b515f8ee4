"""Quadrature along one angle: Gauss rules sized from a bandwidth, on panels that find the kinks.

Everything here is on the host, and works on many intervals at once.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array
from .ragged import enumerate_runs, join, take

_LONGEST = 120.0  # radians of phase over half a panel; beyond it, a panel is divided
_ORDER = 24  # samples on a panel that is being tested
_POINTS = -np.cos(np.linspace(0, np.pi, _ORDER))
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_POINTS, _ORDER - 1))
_INSET = 1e-13  # a step exactly on the end of a panel is not in it


class Nodes(NamedTuple):
    """Quadrature nodes, in no particular order, with the panel that each lies in."""

    panel: Array
    angle: Array
    weight: Array


class Panels(NamedTuple):
    """Intervals on each of which a function is, to a tolerance, a polynomial."""

    owner: Array  # which function
    low: Array
    high: Array
    depth: Array  # how many times it was divided
    degree: Array
    series: Array  # (panels, _ORDER): Chebyshev coefficients of the first component
    miss: Array  # the error times the width, where the tolerance was not reached; else 0

    def interpolate(self, nodes: Nodes) -> Array:
        low, high = self.low[nodes.panel], self.high[nodes.panel]
        t = (2 * nodes.angle - low - high) / (high - low)
        return np.polynomial.chebyshev.chebval(t, self.series[nodes.panel].T, tensor=False)

    def slivers(self) -> tuple[Array, Array]:
        """The owner and the middle of each short arc between two kinks, round a circle."""
        order = np.lexsort((self.low, self.owner))
        depth = self.depth[order]
        deepest = (depth > 4) & (depth > np.roll(depth, 1)) & (depth >= np.roll(depth, -1))
        owner, kink = self.owner[order[deepest]], self.low[order[deepest]]
        following = np.arange(1, owner.size + 1)
        is_last = following == np.searchsorted(owner, owner, side="right")
        following[is_last] = np.searchsorted(owner, owner[is_last])
        arc = (kink[following] - kink) % (2 * np.pi)
        short = (arc > 0) & (arc < 1)
        return owner[short], (kink + arc / 2)[short] % (2 * np.pi)


def harmonics(x: Any, digits: int) -> Array:
    """The order beyond which J_m(x), and so the spectrum of exp(jx cos a), is under 10^-digits."""
    # For small x, the bound J_m <= (x/2)^m / m!. Otherwise the width of the Airy transition.
    reach = _reaches(digits)
    bounded = np.where(x <= reach[-1], np.searchsorted(reach, x), np.inf)
    airy = x + 1.82 * digits ** (2 / 3) * np.cbrt(x) + digits / 4 + 2
    return np.minimum(bounded, np.ceil(airy)).astype(np.int64)


@cache
def _reaches(digits: int) -> Array:
    orders = range(1, 80)
    return np.array(
        [2 * math.exp((math.lgamma(m + 1) - digits * math.log(10)) / m) for m in orders]
    )


@cache
def legendre(count: int) -> tuple[Array, Array]:
    """The Gauss-Legendre rule on [-1, 1]."""
    return np.polynomial.legendre.leggauss(count)


def gauss(low: Array, high: Array, band: float, degree: Any, digits: int) -> Nodes:
    """Nodes that integrate a polynomial of `degree` times harmonics up to `band` on each panel."""
    pieces = np.maximum(np.ceil((high - low) * (band / 2 / _LONGEST)), 1).astype(np.int64)
    half = (high - low) / (2 * pieces)
    counts = np.maximum((degree + harmonics(half * band, digits)) // 2 + 1, 4)
    counts += -counts % np.where(counts > 16, 4, 1)  # fewer distinct rules to work out

    panel, place = enumerate_runs(pieces)
    half, counts = half[panel], counts[panel]
    middle = low[panel] + (2 * place + 1) * half
    parts = [(panel[:0], half[:0], half[:0])]
    for count in np.unique(counts).tolist():
        these = np.flatnonzero(counts == count)
        x, w = legendre(count)
        angle = middle[these, None] + half[these, None] * x
        parts.append((panel[these].repeat(count), angle.ravel(), np.outer(half[these], w).ravel()))
    return Nodes(*map(np.concatenate, zip(*parts, strict=True)))


def crowded(nodes: Nodes, low: Array, high: Array) -> Nodes:
    """Move nodes towards the ends of their panels, by x → sin(πx/2), for singularities there.

    A power t^q at an end becomes t^(2q+1). The bandwidth grows by π/2.
    """
    middle, half = ((high + low) / 2)[nodes.panel], ((high - low) / 2)[nodes.panel]
    turn = (nodes.angle - middle) / half * (np.pi / 2)
    return Nodes(nodes.panel, middle + half * np.sin(turn), nodes.weight * np.cos(turn) * np.pi / 2)


def resolve(
    function: Callable[[Array, Array], Array],
    breaks: Array,
    tolerance: float,
    band: float,
    most: float,
) -> Panels:
    """Divide panels until a polynomial fits on each.

    Parameters
    ----------
    function
        From owners ``(P,)`` and angles ``(P, n)`` to values ``(P, n, components)``.
    breaks
        ``(owners, k)``: the edges of each function's first panels, in any order.
    tolerance, band
        The error allowed. A panel narrower than a lobe, 1 / `band`, can hold only a part of the
        power, so it is allowed more in proportion. That is what ends the search at a step.
    most
        A function with more panels than this still to divide is rough all over, and is left.
    """
    owner, edges = np.arange(len(breaks)), np.sort(breaks, axis=1)
    finished: list[Panels] = []
    while owner.size:
        row, place = np.nonzero(np.diff(edges) > 4 * _INSET)
        owner, low, high = owner[row], edges[row, place], edges[row, place + 1]
        width = high - low
        angles = (low + high)[:, None] / 2 + width[:, None] / 2 * _POINTS
        angles[:, 0] += _INSET
        angles[:, -1] -= _INSET
        values = function(owner, angles)
        series = np.tensordot(values, _TO_SERIES, (1, 1))
        tail = np.maximum.accumulate(abs(series).max(axis=1)[:, ::-1], axis=1)
        degree = (tail > tolerance / np.minimum(width * band, 1)[:, None]).sum(axis=1)
        rough = degree > _ORDER - 4
        divide = rough & (np.bincount(owner, rough)[owner] <= most) & (width > 1e3 * _INSET)
        depth = np.full(owner.size, len(finished))
        found = owner, low, high, depth, degree, series[:, 0].real, rough * width * tail[:, 3]
        finished.append(take(Panels(*found), ~divide))
        owner, edges = owner[divide], _cuts(low[divide], high[divide], values[divide, :, 0])
    return join(finished)


def _cuts(low: Array, high: Array, values: Array) -> Array:
    """Edges ``(P, 4)`` that halve each panel, or close in on a step between two of its samples."""
    jumps = abs(np.diff(values))
    is_step = jumps.max(axis=1, keepdims=True) > 0.8 * jumps.sum(axis=1, keepdims=True)
    inner = np.where(is_step, _POINTS[jumps.argmax(axis=1)[:, None] + np.arange(2)], 0.0)
    return np.c_[low, (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * inner, high]
