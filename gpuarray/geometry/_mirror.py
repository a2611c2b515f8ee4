"""Pairing the elements that lie opposite each other about an array's centre. All on the host."""

from typing import NamedTuple

import numpy as np

from .._backend import Array

_SKEW = np.array([1, 0.0731937, 0.0049157])  # along it, no two elements of a usual array tie


class Mirror(NamedTuple):
    """Point ``plus[p]`` is at centre + offsets[:, p], and ``minus[p]`` at centre − offsets[:, p].

    A point on the centre is its own partner. If the points have no centre, each has the partner −1.
    """

    plus: Array  # (P,)
    minus: Array  # (P,)
    offsets: Array  # (G, P, 3)
    centre: Array  # (G, 1, 3)

    @property
    def shares(self) -> Array:
        """One half for a point that is counted twice, and one for the others."""
        return np.where(self.plus == self.minus, 0.5, 1.0)

    @property
    def extent(self) -> Array:
        """The largest offset along each axis."""
        return np.abs(self.offsets.reshape(-1, 3).T, order="C").max(axis=1)

    @property
    def sources(self) -> Array:
        """The offsets and then the centre, as the kernels take them: ``(G, 3, P + 1)``."""
        return np.concatenate([self.offsets, self.centre], axis=1).swapaxes(1, 2)


def find_mirror(points: Array, tolerance: float) -> Mirror:
    """The pairs that a whole batch ``(G, N, 3)`` has, to within `tolerance`.

    Reflection reverses the order along any direction. That gives a guess, which is then held to
    every point, so a wrong guess can cost speed but never accuracy.
    """
    order = np.argsort(points[0] @ _SKEW)
    minus = order[: (len(order) + 1) // 2]
    plus = order[::-1][: len(minus)]
    for some in (points[:1], points)[: len(points)]:  # the first alone rules out most batches
        above, below = some.take(plus, axis=1), some.take(minus, axis=1)
        middles = (above + below) / 2
        if np.abs(middles - middles[:, -1:]).max() > tolerance:
            break
    else:
        return Mirror(plus, minus, (above - below) / 2, middles[:, -1:])
    each = np.arange(len(order))
    return Mirror(each, np.full_like(each, -1), points, np.zeros_like(points[:, :1]))
