"""Quadrature rules for the mean over the sphere of |E|² |AF|², with |E|² in their weights.

|AF|² has no harmonics beyond 2π times the array's diameter, so the aperture alone sizes the
nodes. The element is resolved separately, and panels end at its kinks, known or found.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._backend import Array
from ...elements import Element, Tabulated
from ...elements._base import frame_about, polar_vectors
from . import panels
from .survey import FINDING_KINKS, Survey
from .tables import table_rule

DIGITS = 13
"""How far down the array factor's spectrum is followed, relative to (Σ|w|)²."""

_BLOCK = 1 << 17  # nodes made at a time
_MOST_NODES = 1e9


@dataclass(frozen=True)
class Rule:
    """Iterates over blocks of unit vectors ``(Q, 3)`` and weights ``(Q,)``, on the host.

    Attributes
    ----------
    frame
        The axes of the polar coordinates that the nodes are laid out in.
    along, around
        The highest harmonics of |AF|² in θ and in φ. A line on the polar axis has none in φ.
    """

    element: Element
    frame: Array
    along: int
    around: int
    digits: int

    @property
    def size(self) -> float:
        """Roughly how many nodes there are."""
        return (2 * self.along + 20) * (self.around + 1)

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        if self.size > _MOST_NODES:
            raise MemoryError(
                f"integrating this element over an aperture of {self.along / (2 * np.pi):.0f} "
                f"wavelengths needs {self.size:.1e} directions ({self.size * 32 / 2**30:.0f} GiB); "
                "isotropic elements, dipoles, and cosine elements on a plane need none"
            )
        if isinstance(self.element, Tabulated) and np.array_equal(self.frame, self.element._frame):
            blocks = table_rule(self.element, self.along, self.around, _BLOCK)
        else:
            blocks = Survey(self.element, self.frame, self.along, self.around, self.digits).rule(
                _BLOCK
            )
        for theta, phi, weight in blocks:
            live = np.nonzero(weight)
            if live[0].size:
                theta, phi = (np.broadcast_to(angle, weight.shape)[live] for angle in (theta, phi))
                yield polar_vectors(theta, phi) @ self.frame.T, weight[live]


def make_rule(element: Element, positions: Array, digits: int = DIGITS) -> Rule:
    """The rule that serves all of these centred arrays, ``(G, N, 3)``."""
    points = positions.reshape(-1, 3)
    squares = np.einsum("ij,ij->i", points, points)
    along = int(panels.harmonics(4 * np.pi * math.sqrt(squares.max()), digits))

    def around(frame: Array) -> int:
        radius = math.sqrt(np.square(points @ frame[:, :2]).sum(axis=1).max())
        on_axis = radius <= 1e-15 * math.sqrt(squares.max())
        return 0 if on_axis else int(panels.harmonics(4 * np.pi * radius, digits))

    # The element's own axes make its kinks simplest, but a slender array has few harmonics
    # round its length, and that can be worth more.
    frame = _own_frame(element)
    if squares.any():
        lengthwise = frame_about(points[squares.argmax()] / math.sqrt(squares.max()))
        price = 0 if element._isotropic else FINDING_KINKS / 4
        if 2 * (around(lengthwise) + price) < around(frame):
            frame = lengthwise
    return Rule(element, frame, along, around(frame), digits)


def _own_frame(element: Element) -> Array:
    """An element's polar axes. For a user's function, x or y if it seems symmetric about one."""
    if element._axis is None and not isinstance(element, Tabulated):
        ring = polar_vectors(np.linspace(0.1, 3.0, 9)[:, None], np.arange(7.0))
        for frame in map(frame_about, np.eye(3)[:2]):
            size = abs(element._field(ring @ frame.T))
            if np.ptp(size, axis=1).max() < 1e-9 * np.ptp(size):
                return frame
    return element._frame
