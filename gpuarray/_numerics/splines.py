"""Cubic splines through many columns of real values on the same knots.

The equations are factored once, and solved by cyclic reduction. That takes a few dozen array
operations however many knots there are, each on whole rows.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Spline:
    """A spline with not-a-knot ends; or, with a `period`, one whose last cell leads to the start.

    Values are ``(knots, columns)``. At knot i, between cells of widths a and b and of secants p and
    q, the slopes obey b·m[i-1] + 2(a + b)·m[i] + a·m[i+1] = 3(b·p + a·q).
    """

    def __init__(self, knots: Floats, period: float | None = None) -> None:
        self._is_periodic = period is not None
        ends = knots if period is None else np.append(knots, knots[0] + period)
        self.widths = widths = np.diff(ends)[:, None]
        a, b = (np.roll(widths, 1), widths) if self._is_periodic else (widths[:-1], widths[1:])
        self._lower, self._upper = lower, upper = b / (2 * (a + b)), a / (2 * (a + b))
        self._right = np.stack([3 * lower, 3 * upper])  # the weights of p and q
        if self._is_periodic and knots.size > 1:
            # The others are solved for with the first slope as 0, and as 1 with no secants.
            self._solve = _Tridiagonal(lower[1:], upper[1:])
            pull = np.zeros_like(lower[1:])
            pull[0] += lower[1]
            pull[-1] += upper[-1]
            self._pull = self._solve(pull)
        elif knots.size > 3:
            # One cubic spans the two cells at each end, which takes the end slope out of the next
            # knot's equation: m[1] + s·m[2] = (1 - s)²·p + s(3 - s)·q, with s = a / (a + b).
            lower, upper = lower.copy(), upper.copy()
            upper[0], lower[-1] = s, t = 2 * upper[0], 2 * lower[-1]
            self._right[:, 0] = (2 * self._lower[0]) ** 2, s * (3 - s)
            self._right[:, -1] = t * (3 - t), (2 * self._upper[-1]) ** 2
            self._solve = _Tridiagonal(lower, upper)

    def secants(self, values: Floats) -> Floats:
        """The mean slope in each cell."""
        rises = np.empty((len(self.widths), values.shape[1]))
        np.subtract(values[1:], values[:-1], out=rises[: len(values) - 1])
        if self._is_periodic:
            rises[-1] = values[0] - values[-1]
        rises *= 1 / self.widths
        return rises

    def slopes(self, secants: Floats) -> Floats:
        """The first derivative at each knot."""
        if len(secants) == 1:  # a straight line
            return np.repeat(secants, 1 if self._is_periodic else 2, axis=0)
        lower, upper, (of_p, of_q) = self._lower, self._upper, self._right
        if self._is_periodic:
            slopes, pull = of_q * secants, self._pull
            slopes[0] += of_p[0] * secants[-1]
            slopes[1:] += of_p[1:] * secants[:-1]
            others = self._solve(slopes[1:])
            slopes[0] -= upper[0] * others[0] + lower[0] * others[-1]
            slopes[0] /= 1 - upper[0] * pull[0] - lower[0] * pull[-1]
            others -= pull * slopes[0]
            return slopes
        if len(secants) == 2:  # a parabola
            middle = 2 * (lower[0] * secants[0] + upper[0] * secants[1])
            return np.stack([2 * secants[0] - middle, middle, 2 * secants[1] - middle])
        slopes = np.empty((len(secants) + 1, secants.shape[1]))
        np.multiply(of_p, secants[:-1], out=slopes[1:-1])
        slopes[1:-1] += of_q * secants[1:]
        self._solve(slopes[1:-1])
        for m, p, own, other in (
            (slopes, secants, lower[0], upper[0]),
            (slopes[::-1], secants[::-1], upper[-1], lower[-1]),
        ):
            m[0] = 3 * p[0] + (other * (3 * p[1] - m[2]) - m[1]) / own
        return slopes

    def bends(self, secants: Floats, slopes: Floats) -> Floats:
        """The second derivative at each knot."""
        after = np.roll(slopes, -1, axis=0)[: len(secants)]
        bends = (3 * secants - 2 * slopes[: len(secants)] - after) * (2 / self.widths)
        if self._is_periodic:
            return bends
        last = (slopes[-2] + 2 * slopes[-1] - 3 * secants[-1]) * (2 / self.widths[-1])
        return np.vstack([bends, last])


class _Tridiagonal:
    """Solves lower[i]·x[i-1] + x[i] + upper[i]·x[i+1] = r[i] in place. The diagonal must dominate.

    The even unknowns are eliminated, which leaves the same form for the odd ones.
    """

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self._odd = None
        if (odd := len(lower) // 2) == 0:
            return
        inner = (len(lower) - 1) // 2  # the odd unknowns that have an even one after them
        self._of_odd = before, after = lower[1::2], upper[1::2][:inner]
        self._of_even = lower[2::2], upper[::2][:odd]
        diagonal, above = 1 - before * upper[::2][:odd], np.zeros_like(before)
        diagonal[:inner] -= after * lower[2::2]
        above[:inner] = -after * upper[2::2]
        self._scale = 1 / diagonal
        self._odd = _Tridiagonal(-before * lower[::2][:odd] / diagonal, above / diagonal)

    def __call__(self, x: Floats) -> Floats:
        if self._odd is not None:
            even, odd = x[::2], x[1::2]
            inner = odd[: len(even) - 1]
            odd -= self._of_odd[0] * even[: len(odd)]
            inner -= self._of_odd[1] * even[1:]
            odd *= self._scale
            self._odd(odd)
            even[1:] -= self._of_even[0] * inner
            even[: len(odd)] -= self._of_even[1] * odd
        return x
