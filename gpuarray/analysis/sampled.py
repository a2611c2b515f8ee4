"""The directivity of a power pattern that is already sampled."""

import math
from typing import Any

import numpy as np

from .._backend import Array, Backend, all_true, select, to_numpy, warn
from .._core import bad_type, checks, split
from .._numerics.gauss import legendre
from ..elements._grid import SAME_DEG, sphere_grid, warn_of_copies
from ..elements._pieces import (
    SHARP_CHANGE,
    Piece,
    Pieces,
    find_pieces,
    warn_of_wide_steps,
    wide_steps,
)

__all__ = ["sampled_directivity"]

_NS_PER_SAMPLE = 4  # six passes over the table
_BYTES_PER_SAMPLE = 64  # the table as given, as float64 and as arranged, and a margin


def sampled_directivity(
    power: Any,
    theta_deg: Any,
    phi_deg: Any = None,
    *,
    zero_outside: bool = False,
    backend: str | None = None,
) -> Array:
    """The peak directivity 4π max P / ∮ P dΩ of a sampled power pattern, as a ratio, ``(*batch)``.

    The peak is the highest sample, so the result is only as good as the grid. For an array whose
    weights you have, `directivity` is exact.

    Parameters
    ----------
    power
        ``(*batch, len(theta_deg), len(phi_deg))``: |F|², neither field nor decibels.
    theta_deg, phi_deg
        The grid's axes, in any of the ranges that `gpuarray.elements.tabulated` takes, evenly
        spaced or not. With no `phi_deg` the pattern is the same at every φ, and has no axis for it.
    zero_outside
        Accept a grid over part of the sphere, or with holes, and take the power to be zero
        elsewhere.

    Warns
    -----
    RuntimeWarning
        If the grid is too coarse for the beam, or a step is for the samples beside it.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> theta = np.arange(181)
    >>> float(ga.sampled_directivity(np.sin(np.radians(theta)) ** 2, theta).round(9))
    1.5
    """
    grid = sphere_grid(theta_deg, phi_deg, zero_outside=zero_outside)
    power = checks.numbers("power", power)
    if power.dtype.kind == "c":
        raise bad_type("power is complex, like a field; pass abs(field) ** 2")
    batch = grid.batch_of("power", power)
    rows = power.reshape(math.prod(batch), *grid.shape)

    def block(some: Array) -> tuple[Array, ...]:
        given = be.asarray(some, np.float64)
        if not all_true((given >= 0) & (given < np.inf)):
            checks.finite("power", power)
            checks.require("power", power, power >= 0, "linear, not in dB, and not negative")
        table = grid.arrange(given)
        peak = to_numpy(table.reshape(len(table), -1).max(axis=1))
        pieces = find_pieces(grid, table, peak)
        mean = to_numpy(_mean(be, table, pieces))
        ratio = peak / np.where(mean > 0, mean, np.nan)
        doubts, differ = wide_steps(grid, table, pieces), grid.copies_differ(given, peak)
        return ratio, peak, _is_coarse(be, table, pieces), doubts, differ

    with select(
        backend,
        *(power, theta_deg, phi_deg),
        terms=_NS_PER_SAMPLE * power.size,
        launches=12,
        copied=8 * (power.size + grid.index.size),
        serial=True,
    ) as be:
        if not len(rows):
            return be.deliver(be.xp.empty(batch))
        each = _BYTES_PER_SAMPLE * math.prod(grid.shape) + 256
        ratio, peak, is_coarse, doubts, differ = split(
            be, block, (len(rows),), (rows, (len(rows),)), row_bytes=each, may_repeat=True
        )
        if coarse := np.count_nonzero(to_numpy(is_coarse)):
            warn(
                f"the grid is too coarse for the beam in {coarse} of {len(rows)} patterns, whose "
                "directivity may be far out; take about five samples across the half-power "
                "width, or use directivity(geometry, weights), which needs no grid",
                RuntimeWarning,
            )
        warn_of_wide_steps(to_numpy(doubts))
        warn_of_copies(to_numpy(differ))
        if silent := np.count_nonzero(to_numpy(peak) == 0):
            warn(
                f"power is all zero in {silent} of {len(rows)} patterns, which give NaN",
                RuntimeWarning,
            )
        return be.deliver(ratio.reshape(batch))


def _mean(be: Backend, table: Array, pieces: tuple[Pieces, Pieces]) -> Array:
    """The mean over the sphere of each of the patterns ``(rows, theta, phi)``."""
    rules = []
    for (layouts, layout), count, rule in zip(
        pieces, table.shape[1:], (_theta_weights, _phi_weights), strict=True
    ):
        weights = np.zeros((len(layouts), count))
        for cut, own in zip(layouts, weights, strict=True):
            for piece in cut:
                own[piece.samples] = rule(piece)
        rules.append(weights if len(layouts) == 1 else weights[layout])
    down, across = rules
    if len(down) == len(across) == 1:
        return table.reshape(len(table), -1) @ be.asarray(np.outer(down, across).ravel())
    return (be.asarray(down[:, None]) @ table @ be.asarray(across[..., None])).ravel()


def _theta_weights(piece: Piece) -> Array:
    """Weights for ½ ∫ P sin θ dθ."""
    count = piece.samples.size
    for steps, offset in ((count - 1, 0.0), (count, 0.5)):
        even = (np.arange(count) + offset) * 180 / steps
        if piece.high_deg - piece.low_deg == 180 and abs(piece.angles_deg - even).max() <= SAME_DEG:
            # Clenshaw-Curtis, or Fejér at cell centres: integrate the cosine series term by term.
            k = np.arange(steps + 1)
            moments = np.zeros(steps + 1)
            moments[::2] = 1 / (1 - k[::2] ** 2)
            shift = np.exp(1j * np.pi * k * offset / steps)
            weights = 2 * np.fft.irfft(moments * shift)[:count]
            weights[[0, -1]] *= 0.5 + offset
            return weights
    theta, (low, high) = np.radians(piece.angles_deg), np.radians([piece.low_deg, piece.high_deg])
    return _cubic_weights(theta, np.r_[low, theta[1:-1], high], 0, lambda x: np.sin(x) / 2)


def _phi_weights(piece: Piece) -> Array:
    """Weights for ∫ P dφ / 2π. Round an even circle they are the trapezoid rule's."""
    turns = piece.angles_deg / 360
    if not piece.periodic:
        return _cubic_weights(turns, turns, 0, np.ones_like)
    laps, sample = np.divmod(np.arange(-2, turns.size + 3), turns.size)
    wrapped = turns[sample] + laps
    return np.bincount(sample, _cubic_weights(wrapped, wrapped[2:-2], 2, np.ones_like))


def _cubic_weights(knots: Array, edges: Array, first: int, density: Any) -> Array:
    """Integrate, over each cell, `density` times the cubic through the four nearest samples.

    The cells lie between `edges`, and the first is at knots `first` and `first + 1`. Where the
    step changes sharply a cubic would swing wildly, so the samples are taken from one side of the
    change or, failing that, a straight line is used.
    """
    cells = first + np.arange(edges.size - 1)
    order = min(4, knots.size)
    starts = np.clip(cells[:, None] - [1, 0, 2], 0, knots.size - order)
    steps = np.diff(knots[starts[..., None] + np.arange(order)])
    usable = steps.max(axis=2) < SHARP_CHANGE * steps.min(axis=2)
    stencil = np.take_along_axis(starts, usable.argmax(axis=1)[:, None], 1) + np.arange(order)
    smooth = usable.any(axis=1)
    nodes, shares = legendre(12)
    half = np.diff(edges)[:, None] / 2
    x = edges[:-1, None] + half * (1 + nodes)
    measure = half * shares * density(x)

    weights = np.zeros(knots.size)
    for these, samples in ((smooth, stencil), (~smooth, cells[:, None] + np.arange(2))):
        used = samples[these].T
        for i, own in enumerate(used):
            lagrange = measure[these]
            for other in np.delete(used, i, axis=0):
                lagrange *= (x[these] - knots[other, None]) / (knots[own] - knots[other])[:, None]
            weights += np.bincount(own, lagrange.sum(axis=1), knots.size)
    return weights


def _is_coarse(be: Backend, table: Array, pieces: tuple[Pieces, Pieces]) -> Array:
    """Which of the patterns ``(rows, theta, phi)`` have a peak that the grid fails to show."""
    _, height, width = table.shape
    i, j = np.divmod(to_numpy(table.reshape(len(table), -1).argmax(axis=1)), width)
    down, across = _around(i, pieces[0], height), _around(j, pieces[1], width)
    cuts = np.stack([down * width + across[:, 2:3], down[:, 2:3] * width + across])
    cuts += np.arange(len(table))[:, None] * (height * width)
    far_left, left, top, right, far_right = np.moveaxis(
        to_numpy(table.take(be.asarray(cuts))), -1, 0
    )
    narrow = left + right < 0.999 * top  # the half-power width is under two steps
    # A parabola through three samples peaks 5% higher, and this is not the edge of a flat top.
    missed = (left - right) ** 2 > 0.05 * 8 * top * (2 * top - left - right)
    falls = np.where(left > right, far_left < 0.9 * left, far_right < 0.9 * right)
    return (narrow | (missed & falls)).any(axis=0)


def _around(sample: Array, pieces: Pieces, count: int) -> Array:
    """The five samples centred on each row's `sample`, reflected at the ends of its piece.

    A pole is in every column, so a peak there may be found outside the pieces. Any one then serves.
    """
    near = np.empty((len(pieces.layouts), count, 5), np.int64)
    for cut, own in zip(pieces.layouts, near, strict=True):
        own[:] = cut[0].samples[0]
        for piece in cut:
            padded = np.pad(piece.samples, 2, "wrap" if piece.periodic else "reflect")
            own[piece.samples] = np.lib.stride_tricks.sliding_window_view(padded, 5)
    return near[pieces.layout, sample]
