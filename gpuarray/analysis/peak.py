"""The highest point of a pattern, for any geometry."""

from __future__ import annotations

import math

import numpy as np

from .._backend import Array, Backend
from ..elements import Element
from ..geometry import Geometry
from . import line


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
        return line.find_peak(be, lines, weights, element, batch)
    from . import aperture

    return aperture.find_peak(be, geometry, be.asarray(weights, complex), element)


def round_lines(be: Backend, geometry: Geometry, element: Element | None) -> line.Lines | None:
    """The geometry as lines, if its pattern depends on the angle from their axis alone."""
    lines = line.find_lines(geometry, element)
    return lines if lines is not None and line.is_round(be, lines, element) else None


def unless_isotropic(element: Element | None) -> Element | None:
    """The element, or None if it changes nothing."""
    return None if element is None or element._isotropic else element


def batch_shape(geometry: Geometry, weights: Array, element: Element | None) -> tuple[int, ...]:
    """The batch of arguments that are known to broadcast."""
    patterns = () if element is None else element.batch_shape
    return np.broadcast_shapes(geometry.batch_shape, weights.shape[:-1], patterns)
