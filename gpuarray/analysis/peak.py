"""The highest point of a pattern, for any geometry."""

from __future__ import annotations

import math

import numpy as np

from .._backend import Array, Backend
from ..elements import Element
from ..geometry import Geometry
from ..geometry._geometry import positions_of
from .search import linear

# Nanoseconds on the host for each element of a design, and a GPU's launches and copies.
_COSTS: dict[str, dict[str, tuple[float, float]]] = {
    "linear": {"peak": (200, 450), "lobes": (300, 1000), "metrics": (300, 3000)},
    "linear with an element": {"peak": (5e3, 4500), "lobes": (1e4, 4500), "metrics": (1e4, 12_000)},
    "planar": {"peak": (500, 250), "lobes": (1000, 400), "metrics": (1000, 400)},
}


def find_peak(
    be: Backend, geometry: Geometry, weights: Array, element: Element | None
) -> tuple[Array, Array]:
    """The squared field ``(*batch)`` at the true peak, and its unit vector ``(*batch, 3)``.

    Among equal peaks it is the nearest to broadside. The weights are checked and on the backend.
    """
    element = unless_isotropic(element)
    batch = batch_shape(geometry, weights, element)
    if not math.prod(batch):
        return be.xp.empty(batch), be.xp.empty((*batch, 3))
    if (lines := round_lines(be, geometry, element)) is not None:
        return linear.find_peak(be, lines, weights, element, batch)
    from .search import planar

    return planar.find_peak(be, geometry, be.asarray(weights, complex), element)


def search_cost(
    geometry: Geometry, element: Element | None, rows: int, goal: str
) -> tuple[float, float]:
    """The `terms` and `launches` for `select` of finding the "peak", "lobes" or "metrics".

    The terms are measured, and leave out what the host does on either backend.
    """
    offsets = positions_of(geometry).reshape(-1, geometry.size, 3)[:1]
    offsets = (offsets - offsets[:, :1]).reshape(-1, 3)
    moments = offsets.T @ offsets
    is_line = np.square(moments).sum() >= (1 - 1e-12) * np.trace(moments) ** 2
    kind = "linear" if unless_isotropic(element) is None else "linear with an element"
    each_element, launches = _COSTS[kind if is_line else "planar"][goal]
    return each_element * geometry.size * rows, launches


def round_lines(be: Backend, geometry: Geometry, element: Element | None) -> linear.Lines | None:
    """The geometry as lines, if its pattern depends on the angle from their axis alone."""
    lines = linear.find_lines(geometry, element)
    return lines if lines is not None and linear.is_round(be, lines, element) else None


def unless_isotropic(element: Element | None) -> Element | None:
    """The element, or None if it changes nothing."""
    return None if element is None or element._isotropic else element


def batch_shape(geometry: Geometry, weights: Array, element: Element | None) -> tuple[int, ...]:
    """The batch of arguments that are known to broadcast."""
    patterns = () if element is None else element.batch_shape
    return np.broadcast_shapes(geometry.batch_shape, weights.shape[:-1], patterns)
