"""Newton's method, safeguarded with bisection. This is portable kernel code."""

from typing import NamedTuple

MOST_ROOT_STEPS = 128  # every other step at least halves a bracket, so this exhausts any


class Bracket(NamedTuple):
    x: float
    above: float  # the end at which the function is positive
    below: float
    step: float  # the length of the latest
    older: float  # and of the one before


def narrowed(b: Bracket, value: float, slope: float) -> Bracket:
    """The next guess, given the function at the latest."""
    above, below = b.x if value > 0 else b.above, b.below if value > 0 else b.x
    x = b.x - value / slope if abs(value) < 0.5 * b.older * abs(slope) else b.x
    if (x - above) * (x - below) > 0 or (value != 0 and abs(value) >= 0.5 * b.older * abs(slope)):
        x = 0.5 * (above + below)
    return Bracket(x, above, below, abs(x - b.x), b.step)
