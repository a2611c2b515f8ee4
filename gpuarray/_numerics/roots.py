"""Refining many roots or maxima at once, on the backend of the arguments."""

from collections.abc import Callable

import numpy as np

from .._backend import Array, namespace


def find_edge(
    holds: Callable[[Array], Array], inside: Array, outside: Array, *, tolerance: float
) -> Array:
    """Bisect for where ``holds(x)``, true at ``inside`` and false at ``outside``, gives way."""
    xp = namespace(inside)
    width = float(xp.abs(outside - inside).max()) if inside.size else 0.0
    while width > tolerance:
        middle = 0.5 * (inside + outside)
        held = holds(middle)
        inside, outside = xp.where(held, middle, inside), xp.where(held, outside, middle)
        width /= 2
    return 0.5 * (inside + outside)


def find_maximum(
    function: Callable[[Array], Array], low: Array, high: Array, *, rounds: int, points: int
) -> tuple[Array, Array]:
    """Where a function is highest in each of the brackets ``(P,)``, and its value. On the host.

    Each round calls it on ``(points, P)`` even samples, and keeps the steps beside the highest.
    That narrows a bracket by (points − 1)/2 or more, and needs no slope, so a kink does no harm.
    """
    each = np.arange(len(low))
    for _ in range(rounds):
        x = np.linspace(low, high, points)
        values = function(x)
        best = values.argmax(axis=0)
        low, high = x[np.maximum(best - 1, 0), each], x[np.minimum(best + 1, points - 1), each]
    return x[best, each], values[best, each]
