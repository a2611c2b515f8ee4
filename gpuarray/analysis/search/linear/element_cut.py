"""An element's power against u, fitted on the host as polynomials that a kernel can read.

Chebyshev series on pieces of u are split until they converge. That serves formulas, tables and
users' functions alike. A step or a kink ends up in a piece so narrow that a straight line will do.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ...._backend import Array, warn
from ...._core import slices, tuning
from ...._numerics import find_maximum, join, length, take, unit
from ....elements._model import ElementModel
from ..beam import TIE
from .cells import TERMS, ElementCuts

_FIRST_PIECES, _SPLIT, _MOST_PIECES = 64, 4, 16384  # for each cut; a step takes about 48 pieces
_NARROWEST = 1e-11  # in u: clear of rounding, and too little to change a figure
_DEPTH = 1e-3  # of a piece's highest power: deeper parts are split, to keep their own digits
_NARROWEST_FOR_DEPTH = 1e-6
_FAINTEST = 1e-250  # any fainter power but zero is taken for this, so that it is not a shadow
_NEAR_AXIS = 1e-5  # in u: a smooth element has no whole piece this close to the axis
_MOST_ROUNDING = 1e-5  # of the field: beyond single precision's, roughness is part of the pattern

Power = Callable[[Array, Array], Array]
"""From cuts and u, which broadcast, to the power."""

ISOTROPIC_CUT = ElementCuts(
    np.zeros((1, 4)), np.zeros((1, TERMS)), np.zeros((1, 2), int), np.ones(1)
)


class _Fits(NamedTuple):
    cut: Array
    low: Array
    high: Array
    values: Array  # (P, TERMS): the power at the nodes
    error: Array  # in those
    is_straight: Array  # too narrow or too rough for a series


def fit_cuts(
    element: ElementModel, pattern: Array, axis: Array, side: Array, is_envelope: bool
) -> ElementCuts:
    """Fit rows of the element's batch, on the half-planes from ``axis (cuts, 3)`` through `side`.

    With `is_envelope`, the power at each u is the highest on that whole cone.
    """
    if is_envelope:
        front = np.cross(axis, np.cross(element.frame[:, 2], axis))
        side = np.where(length(front)[:, None] > 1e-6, unit(front), side)
    cones = partial(_on_cones, element, pattern, np.stack([axis, side, np.cross(axis, side)], 1))
    on_side, highest = (partial(_in_slices, cones, each) for each in (False, True))
    if is_envelope:  # a cosine is highest towards its front on every cone, and so are most others
        theta = np.linspace(0, np.pi, 10 * _first_pieces(element))[1:-1]  # as fine as their nodes
        cut, u = np.broadcast_arrays(np.arange(len(axis))[:, None], np.cos(theta))
        is_envelope = (
            element.exponent is None and (highest(cut, u) > (1 + TIE) * on_side(cut, u)).any()
        )
    power = highest if is_envelope else on_side
    # The library's formulas are good relative to their value. Any other field may carry
    # an error of a fixed size, as a table does, or one worked out in single precision.
    error = 0.0 if element.interpolant is None else 1e-15
    if element.axis is None or is_envelope:
        error = max(_roughness(power), 1e-9 * is_envelope)
    edges = _first_edges(element, axis)
    fits, strongest = _converged(power, edges, error)
    found = np.stack([fits.cut, fits.low, fits.cut, fits.high], 1)[fits.is_straight].reshape(-1, 2)
    if (fits.high - fits.low)[fits.is_straight].max(initial=0) > _NARROWEST:
        warn(
            "element has too many steps or ripples to follow exactly, so the peak, widths and "
            "lobes are approximate; smooth it, or pass its samples to elements.tabulated",
            RuntimeWarning,
        )
        fits = fits._replace(error=1e-15 * fits.values.max(axis=1))  # more would hide every slope
    elif element.is_opaque and found.size:  # the pieces that closed in on them are needless now
        fits, _ = _converged(power, np.vstack([edges, found]), error)
    return _as_pieces(take(fits, np.lexsort((fits.low, fits.cut))), strongest)


def _in_slices(power: Callable[..., Array], is_envelope: bool, cut: Array, u: Array) -> Array:
    cuts, each = np.broadcast_to(cut, u.shape).ravel(), u.ravel()
    parts = slices(u.size, 4 * tuning.ELEMENT_VALUES_IN_CACHE / (64 if is_envelope else 1))
    return np.concatenate([power(is_envelope, cuts[i], each[i]) for i in parts]).reshape(u.shape)


def _on_cones(
    element: ElementModel, pattern: Array, axes: Array, is_envelope: bool, cut: Array, u: Array
) -> Array:
    sine = np.sqrt((1 - u) * (1 + u))[:, None]
    centre, side, across = u[:, None] * axes[cut, 0], sine * axes[cut, 1], sine * axes[cut, 2]

    def field(turn: Array) -> Array:
        vectors = centre + np.cos(turn)[..., None] * side + np.sin(turn)[..., None] * across
        return np.hypot.reduce(np.abs(element.field(vectors, pattern[cut])))

    size = field(np.zeros(1))
    if is_envelope:
        turns, step = np.linspace(0, 2 * np.pi, ring_samples(element), endpoint=False, retstep=True)
        ring = field(turns[:, None])
        ring *= (ring >= np.roll(ring, 1, axis=0)) & (ring >= np.roll(ring, -1, axis=0))
        # A second maximum may prove higher than the one with the highest sample.
        order = np.argsort(-ring, axis=0)[:2]
        rivals = np.take_along_axis(ring, order, 0)
        for turn in turns[order[: 1 + (rivals[1] > 0.9 * rivals[0]).any()]]:
            _, most = find_maximum(field, turn - step, turn + step, rounds=5, points=17)
            size = np.maximum(size, most)
    return np.where(size > 0, np.maximum(size * size, _FAINTEST), 0.0)


def ring_samples(element: ElementModel) -> int:
    """Enough round a cone to show each of the element's lobes."""
    return 8 * max(6, int(element.degree))


def _roughness(power: Power) -> float:
    """The field's rounding error over its largest value, from sixth differences at a few spots."""
    u = np.cos(np.arange(0.2, 3, 0.17))[:, None] + 3e-5 * np.arange(7)
    field = np.sqrt(power(np.zeros(1, int), u))
    rough = np.sort(np.abs(np.diff(field, 6)).ravel())[-3] / 8  # a kink may fall on a spot or two
    error = float(rough) / max(float(field.max()), 1e-150)
    return error if 1e-15 < error < _MOST_ROUNDING else 1e-15


def _first_pieces(element: ElementModel) -> int:
    return _FIRST_PIECES * (1 + int(element.degree) // 32)


def _first_edges(element: ElementModel, axis: Array) -> Array:
    """Pairs of cut and u: even steps of θ, a table's knots, and both sides of a breakpoint."""
    angle = np.linspace(-np.pi / 2, np.pi / 2, _first_pieces(element) + 1)
    u = np.tile(np.sin(angle), (len(axis), 1))
    along = axis @ element.frame[:, 2:]
    if np.abs(along).min() > 1 - 1e-12:
        breaks = np.add.outer(np.cos(element.parallels), [-0.3 * _NARROWEST, 0.3 * _NARROWEST])
        breaks = breaks[np.abs(breaks).max(axis=1, initial=0) < 1]
        knots = np.empty(0) if element.interpolant is None else np.cos(element.interpolant.theta)
        u = np.hstack([u, np.sign(along) * np.r_[breaks.ravel(), knots]])
    return np.stack([np.repeat(np.arange(len(axis)), u.shape[1]), u.ravel()], axis=1)


@cache
def _tables() -> tuple[Array, Array, Array]:
    """Chebyshev nodes on [0, 1]; and matrices from values there to a series, and on to powers."""
    angle = np.linspace(np.pi, 0, TERMS)
    to_powers = np.eye(TERMS)
    for n in range(2, TERMS):
        to_powers[n] = 2 * np.roll(to_powers[n - 1], 1) - to_powers[n - 2]
    to_series = np.linalg.inv(np.cos(np.outer(np.arange(TERMS), angle)))
    return (1 + np.cos(angle)) / 2, to_series, to_powers


def _series(values: Array) -> Array:
    """Differences from the first value keep a level piece exactly level."""
    series = (values - values[:, :1]) @ _tables()[1]
    series[:, 0] += values[:, 0]
    return series


def _converged(power: Power, edges: Array, error: float) -> tuple[_Fits, Array]:
    """Split the pieces between `edges` until each is fitted. Also give each cut's highest power."""
    owner, u = edges[np.lexsort(edges.T[::-1])].T
    is_piece = np.diff(u) > 0
    cut, low, high = owner[:-1][is_piece].astype(int), u[:-1][is_piece], u[1:][is_piece]
    nodes, shares, done = _tables()[0], np.linspace(0, 1, _SPLIT + 1), []
    strongest, counts = np.zeros(cut[-1] + 1), np.zeros(cut[-1] + 1, int)
    while cut.size:
        u = np.outer(low, 1 - nodes) + np.outer(high, nodes)
        values = power(cut[:, None], np.clip(u, -1, 1))
        least, most, width = values.min(axis=1), values.max(axis=1), high - low
        np.maximum.at(strongest, cut, most)
        tail = np.abs(_series(values)[:, -3:]).max(axis=1)
        noise = 4e-16 * (most + (most - least) / width) + error * np.sqrt(most * strongest[cut])
        is_deep = (least < _DEPTH * most) & (width > _NARROWEST_FOR_DEPTH) & (noise < 1e-3 * most)
        splits = (is_deep | (tail > 2e-14 * most + 2 * noise)) & (width > _NARROWEST)
        counts += (_SPLIT - 1) * np.bincount(cut[splits], minlength=counts.size)
        is_straight = (width <= _NARROWEST) | (splits & (tail > 1e-7 * most + 2 * noise))
        splits &= counts[cut] <= _MOST_PIECES
        errors = np.where(is_straight, noise, np.maximum(tail, noise / 4))
        done.append(take(_Fits(cut, low, high, values, errors, is_straight), ~splits))
        ends = np.outer(low[splits], 1 - shares) + np.outer(high[splits], shares)
        cut, low, high = np.repeat(cut[splits], _SPLIT), ends[:, :-1].ravel(), ends[:, 1:].ravel()
    return join(done), strongest


def _as_pieces(fits: _Fits, strongest: Array) -> ElementCuts:
    cut, low, high, values, error, is_straight = fits
    series, width, most = _series(values) @ _tables()[2], high - low, values.max(axis=1)
    jump, counts = values[:, -1] - values[:, 0], np.bincount(cut)
    series[is_straight] = 0
    series[is_straight, :2] = np.stack([values[:, 0] + jump / 2, jump / 2], axis=1)[is_straight]
    is_step = is_straight & (np.abs(jump) > 2 * TIE * most + 8 * error)
    error = (2 * TERMS**2 * error + _FAINTEST) / width  # Markov's inequality, for the slope
    error = np.where(is_step, 0, np.where(width <= _NARROWEST, 1e30, error))
    # A table's slope against θ is not quite zero on a pole, and the tiny dip beside it would make
    # the axis a lobe. So a slope is noise if it amounts to a tie over the distance to the axis.
    to_axis = np.minimum(1 + high, 1 - low)
    error += (to_axis < _NEAR_AXIS) * 4 * TIE * most / to_axis
    pieces = np.stack([low, high, 1.005 * np.sqrt(most), error], axis=1)
    return ElementCuts(pieces, series, np.stack([np.cumsum(counts) - counts, counts], 1), strongest)
