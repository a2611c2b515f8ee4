"""Refining many roots or maxima at once, on the backend of the arguments."""

from collections.abc import Callable

import numpy as np

from .._backend import Array, namespace, true_indices

# Every other step at least halves the bracket, so this exhausts any pair of doubles in use.
_MOST_STEPS = 128


def find_root(
    function: Callable[[Array, Array], tuple[Array, Array | None]],
    negative: Array,
    positive: Array,
    *,
    tolerance: float,
    start: Array | None = None,
) -> Array:
    """Refine many bracketed roots at once, by Newton's method safeguarded with bisection.

    Parameters
    ----------
    function
        ``function(x, index)`` gives the value and the slope of problems ``index`` at ``x``.
        With None for the slope, secants stand in for it. Solved problems are not asked again.
    negative, positive
        One-dimensional ends of the brackets, in either order, where the value has that sign.
    tolerance
        The absolute error allowed in a root.
    start
        First guesses inside the brackets; their middles by default.
    """
    xp = namespace(negative)
    x = 0.5 * (negative + positive) if start is None else start
    roots = x.copy()
    index = xp.arange(x.size)
    older = newer = xp.abs(positive - negative)
    last_x = last_value = newton = x * np.nan
    for _ in range(_MOST_STEPS):
        if index.size == 0:
            break
        value, slope = function(x, index)
        below = value < 0
        negative, positive = xp.where(below, x, negative), xp.where(below, positive, x)
        with np.errstate(all="ignore"):
            if slope is None:
                # A short secant step proves nothing, so overstep until the bracket closes.
                step = value * (last_x - x) / (value - last_value)
                step = xp.sign(step) * xp.maximum(xp.abs(step), 0.5 * tolerance)
                done = value == 0
            else:
                step = -value / slope
                # Two Newton steps in a row foretell the next, if they shrink as they should.
                size = xp.abs(step)
                foretold = (size <= 0.01 * newton) & (
                    size * (size / newton) ** 2 <= 1e-3 * tolerance
                )
                done = (value == 0) | (size <= tolerance) | foretold
            step = xp.where(value == 0, 0.0, step)
            inside = (x + step - negative) * (x + step - positive) <= 0
        trusted = done | (inside & (xp.abs(step) <= 0.5 * older))
        step = xp.where(trusted, step, 0.5 * (negative + positive) - x)
        last_x, last_value, x = x, value, x + step
        older, newer = newer, xp.abs(step)
        roots[index], newton = x, xp.where(trusted, newer, np.nan)
        left = true_indices(~done & (xp.abs(positive - negative) > tolerance))
        if left.size < index.size:
            index, x, negative, positive = (a[left] for a in (index, x, negative, positive))
            older, newer, newton = older[left], newer[left], newton[left]
            last_x, last_value = last_x[left], last_value[left]
    return roots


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
