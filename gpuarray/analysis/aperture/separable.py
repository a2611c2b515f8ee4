"""A plane's array factor on a grid of u and v: Σ w exp(j2πxu) exp(j2πyv), as matrix products."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._backend import Array
from .antenna import Antenna

_ALIGNED = 1e-12  # wavelengths


class Ranks(NamedTuple):
    """Elements in rows and columns, which need be neither evenly spaced nor full."""

    x: Array
    """``(G, nx)``."""
    y: Array
    site: Array
    """``(N,)``: each element's place in the flattened ``(nx, ny)``."""


def find_ranks(positions: Array) -> Ranks | None:
    """The rows and columns that arrays ``(G, N, 3)`` share, if there are few enough to help."""
    lines, places = [], []
    for coordinate in np.moveaxis(positions[..., :2], 2, 0):
        order = np.argsort(coordinate[0])
        is_new = np.diff(coordinate[0, order], prepend=-np.inf) > _ALIGNED
        place = np.empty_like(order)
        place[order] = np.cumsum(is_new) - 1
        lines.append(coordinate[:, order[is_new]])
        places.append(place)
        if np.abs(lines[-1][:, place] - coordinate).max() > 10 * _ALIGNED:
            return None
    (x, y), size = lines, positions.shape[1]
    site = places[0] * y.shape[1] + places[1]
    if x.shape[1] * y.shape[1] > 16 * size or np.unique(site).size < size:
        return None
    return Ranks(x, y, site)


def plane_sampler(antenna: Antenna, u: Array, v: Array) -> Callable[[Array], Array]:
    """A function from row numbers to their array factors ``(rows, U, V)``."""
    be, shared = antenna.be, len(antenna.positions) == 1

    def table(a: Array, b: Array) -> Array:
        a, b = (np.atleast_2d(x)[..., None] * (1, 0, 0) for x in (a, b))
        return antenna.phasors(a, b)

    def scattered(rows: Array) -> Array:
        positions = antenna.positions if shared else antenna.positions[rows]
        weights = antenna.weights[be.asarray(rows)]
        field = be.xp.zeros((len(rows), len(u), len(v)), complex)
        step = max(1, antenna.budget // (64 * len(rows) * (len(u) + len(v))))
        for part in (slice(i, i + step) for i in range(0, positions.shape[1], step)):
            left = table(u, positions[:, part, 0]) * weights[:, None, part]
            field += left @ table(positions[:, part, 1], v)
        return field

    ranks = find_ranks(antenna.positions)
    if ranks is None:
        return scattered
    x, y, site = ranks.x, ranks.y, be.asarray(ranks.site)
    tables = (table(u, x), table(y, v)) if shared else None

    def ranked(rows: Array) -> Array:
        left, right = tables or (table(u, x[rows]), table(y[rows], v))
        aperture = be.xp.zeros((len(rows), x.shape[1] * y.shape[1]), complex)
        aperture[:, site] = antenna.weights[be.asarray(rows)]
        return left @ aperture.reshape(len(rows), x.shape[1], -1) @ right

    return ranked
