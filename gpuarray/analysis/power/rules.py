"""Quadrature rules for the mean over the sphere of |E|² |AF|², with |E|² in their weights.

|AF|² has no harmonics beyond 2π times the array's diameter, so the aperture alone sizes the
nodes. The element is resolved separately, and panels end at its kinks, known or found.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._backend import Array
from ..._core import TooLargeError, tuning
from ..._numerics import frame_about, gauss, polar_vectors
from ...elements._model import ElementModel
from .adaptive import FINDING_KINKS, AdaptiveRule
from .tables import table_rule

DIGITS = 13
"""How far down the array factor's spectrum is followed, relative to (Σ|w|)²."""

_MOST_NODES = 1e9


@dataclass(frozen=True)
class Rule:
    """One element's rule for arrays up to a size.

    Attributes
    ----------
    frame
        The axes of the polar coordinates that the nodes are laid out in, flattened to be hashed.
    along, around
        The highest harmonics of |AF|² in θ and in φ. A line on the polar axis has none in φ.
    """

    element: ElementModel
    frame: tuple[float, ...]
    along: int
    around: int
    digits: int

    @property
    def size(self) -> float:
        """Roughly how many nodes there are."""
        return (2 * self.along + 20) * (self.around + 1)

    def blocks(self) -> Iterable[tuple[Array, Array]]:
        """Unit vectors ``(Q, 3)`` and weights ``(Q,)``, on the host. Do not change them."""
        if self.size > _MOST_NODES:
            raise TooLargeError(
                f"integrating this element over an aperture of {self.along / (2 * np.pi):.0f} "
                f"wavelengths needs {self.size:.1e} directions ({self.size * 32 / 2**30:.0f} GiB); "
                "isotropic elements, dipoles, and cosine elements on a plane need none",
                "element",
            )
        # A user's function may depend on something that changes between calls.
        keep = self.size < tuning.NODES_AT_ONCE and not self.element.is_opaque
        return _remembered(self) if keep else self._generate()

    def _generate(self) -> Iterator[tuple[Array, Array]]:
        element, frame = self.element, np.reshape(self.frame, (3, 3))
        if element.interpolant is not None and np.array_equal(frame, element.frame):
            blocks = table_rule(element.interpolant, self.along, self.around)
        else:
            blocks = AdaptiveRule(element, frame, self.along, self.around, self.digits).rule()
        for theta, phi, weight in blocks:
            live = np.nonzero(weight)
            if live[0].size:
                theta, phi = (np.broadcast_to(angle, weight.shape)[live] for angle in (theta, phi))
                yield polar_vectors(theta, phi) @ frame.T, weight[live]


@lru_cache(4)
def _remembered(rule: Rule) -> list[tuple[Array, Array]]:
    """Small rules are kept, for a loop that calls with the same element again and again."""
    return list(rule._generate())


def make_rule(element: ElementModel, positions: Array, digits: int = DIGITS) -> Rule:
    """The rule that serves all of these centred arrays, ``(G, N, 3)``."""
    points = positions.reshape(-1, 3)
    squares = np.einsum("ij,ij->i", points, points)

    def harmonics(radius: float) -> int:
        exact = int(gauss.harmonics(4 * np.pi * radius, digits))
        return exact + -exact % 4  # so that arrays with small errors share a rule

    def around(frame: Array) -> int:
        radius = math.sqrt(np.square(points @ frame[:, :2]).sum(axis=1).max())
        on_axis = radius <= 1e-15 * math.sqrt(squares.max())
        return 0 if on_axis else harmonics(radius)

    # The element's own axes make its kinks simplest, but a slender array has few harmonics
    # round its length, and that can be worth more.
    frame = element.frame
    if squares.any():
        lengthwise = frame_about(points[squares.argmax()] / math.sqrt(squares.max()))
        price = 0 if element.is_isotropic else FINDING_KINKS / 4
        if 2 * (around(lengthwise) + price) < around(frame):
            frame = lengthwise
    along = harmonics(math.sqrt(squares.max()))
    return Rule(element, tuple(frame.ravel().tolist()), along, around(frame), digits)
