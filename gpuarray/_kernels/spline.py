"""The limited slopes of cubic splines through many columns of values on the same knots.

This is part of fitting a table, which the host does whatever the backend.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import slices, tuning

Floats = NDArray[np.float64]


class LimitedSpline:
    """Gives a spline's slopes along the first axis, at most three times the data's either side.

    At knot i, between cells of widths a and b and of secants p and q, the slopes obey
    b·m[i-1] + 2(a + b)·m[i] + a·m[i+1] = 3(b·p + a·q). The ends are not-a-knot.

    Parameters
    ----------
    compiled
        Use the kernel, in place of NumPy.
    periodic
        In place of ends, a last cell leads round the circle to the first knot.
    turning
        Make the slopes exact for the cosine and the sine of the knots.
    """

    def __init__(
        self, knots: Floats, compiled: bool, periodic: bool = False, turning: bool = False
    ) -> None:
        self._periodic, self._is_compiled = periodic, compiled and knots.size > 3
        self._widths = np.diff(np.append(knots, knots[0] + 2 * np.pi) if periodic else knots)
        if len(self._widths) > 1:
            self._set_equations()
        self._set_limits(knots.size)
        self._mixture = np.empty((0, knots.size))
        if turning and knots.size > 2:
            # For a sinusoid, the spline's two derivatives are known mixtures of the true two.
            wave = np.exp(1j * knots)[:, None]
            slopes = self._slopes(secants := self._secants(wave.view(float)))
            first, second = (x.view(complex) / wave for x in (slopes, self._bends(secants, slopes)))
            self._mixture = (np.stack([second.real, first.real]) / (first * second.conj()).imag)[
                ..., 0
            ]

    def _set_equations(self) -> None:
        """The equations of the knots between cells, over their diagonal, and those of the ends.

        An end's slope is `ends` times two secants and two slopes: the nearest of each, or if it is
        periodic, those on either side. It then takes `pull` times its own slope from the others.
        """
        a, b = self._widths[:-1], self._widths[1:]
        self._lower, self._upper = lower, upper = b / (2 * (a + b)), a / (2 * (a + b))
        self._right = np.stack([3 * lower, 3 * upper])  # the weights of p and q
        self._pull = np.zeros(len(a))
        if self._periodic:
            self._solve = _Tridiagonal(lower[:, None], upper[:, None])
            self._pull[0] += lower[0]
            self._pull[-1] += upper[-1]
            self._solve(self._pull[:, None])
            after, before = self._widths[[-1, 0]] / (2 * (self._widths[-1] + self._widths[0]))
            diagonal = 1 - after * self._pull[0] - before * self._pull[-1]
            self._ends = np.array([[3 * after, 3 * before, -after, -before]]) / diagonal
            return
        ratios = a[0] / b[0], b[-1] / a[-1]
        self._ends = np.array([[3, 3 * ratio, -2 * (1 + ratio), -ratio] for ratio in ratios])
        # One cubic spans the two cells at each end, which takes the end slope out of the next
        # knot's equation: m[1] + s·m[2] = (1 - s)²·p + s(3 - s)·q, with s = a / (a + b).
        s, t = 2 * upper[0], 2 * lower[-1]
        self._right[:, 0] = (2 * lower[0]) ** 2, s * (3 - s)
        self._right[:, -1] = t * (3 - t), (2 * upper[-1]) ** 2
        upper[0], lower[-1] = s, t
        self._solve = _Tridiagonal(lower[:, None], upper[:, None])

    def _set_limits(self, count: int) -> None:
        """Each side is judged by two cells: one alone is flat if it straddles a smooth peak."""
        cells, last = np.arange(-2, count + 1), len(self._widths) - 1
        self._cells = cells % (last + 1) if self._periodic else cells.clip(0, last)
        widths = self._widths[self._cells]
        # An end cell has none beyond it. It straddles a peak if the next two are both steep.
        self._beyond = () if self._periodic or count < 4 else ((1, 2, [3, 4]), (-2, -3, [-4, -5]))
        for beyond, _, next_two in self._beyond:
            widths[beyond] = widths[next_two].min()
        # A cliff says nothing of a plain.
        self._trust = np.minimum([widths[:-3] / widths[1:-2], widths[3:] / widths[2:-1]], 1) ** 3

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        lines = np.ascontiguousarray(values).reshape(len(values), -1)
        slopes = np.empty_like(lines)
        if self._is_compiled:
            self._in_kernel(lines, slopes)
        else:
            for some in slices(lines.shape[1], tuning.SPLINE_SAMPLES_IN_CACHE / len(lines)):
                slopes[:, some] = self._limited(lines[:, some])
        return slopes.reshape(values.shape)

    def _in_kernel(self, values: NDArray[Any], out: NDArray[Any]) -> None:
        from .jit import frozen
        from .spline_cpu import limited_slopes

        given = frozen(values.view(float)), values.dtype.kind == "c"
        equations = self._lower, self._upper, self._right, self._ends, self._pull
        mixture, limits = np.ascontiguousarray(self._mixture), (self._cells, self._trust**2)
        limited_slopes(*given, equations, 1 / self._widths, mixture, *limits, out.view(float))

    def _limited(self, values: NDArray[Any]) -> NDArray[Any]:
        slopes = self._slopes(secants := self._secants(values.view(float)))
        if len(self._mixture):
            of_slope, of_bend = self._mixture[..., None]
            slopes = slopes * of_slope - self._bends(secants, slopes) * of_bend
        slopes = slopes.view(values.dtype)

        steep = abs(secants.view(values.dtype)).take(self._cells, axis=0)
        for beyond, end, next_two in self._beyond:
            steep[beyond] = np.maximum(steep[end], steep[next_two].min(axis=0))
        before = np.maximum(steep[1:-2], self._trust[0, :, None] * steep[:-3])
        after = np.maximum(steep[2:-1], self._trust[1, :, None] * steep[3:])
        most, size = 3 * np.minimum(before, after), abs(slopes)
        return slopes * np.divide(most, size, out=np.ones_like(size), where=size > most)

    def _secants(self, values: Floats) -> Floats:
        """The mean slope in each cell."""
        values = np.concatenate([values, values[:1]]) if self._periodic else values
        return (values[1:] - values[:-1]) * (1 / self._widths[:, None])

    def _slopes(self, secants: Floats) -> Floats:
        """The spline's first derivative at each knot."""
        if len(secants) == 1:  # a straight line
            return np.repeat(secants, 1 if self._periodic else 2, axis=0)
        if len(secants) == 2 and not self._periodic:  # a parabola
            (p, q), (a, b) = secants, self._widths
            middle = (b * p + a * q) / (a + b)
            return np.stack([2 * p - middle, middle, 2 * q - middle])
        slopes = np.empty((len(secants) + (not self._periodic), secants.shape[1]))
        (of_p, of_q), inner = self._right[..., None], slopes[1 : len(secants)]
        self._solve(np.add(of_p * secants[:-1], of_q * secants[1:], out=inner))
        near = [(0, 0, -1)] if self._periodic else [(0, 0, 1), (-1, -1, -2)]
        for (end, i, j), (a, b, c, d) in zip(near, self._ends, strict=True):
            slopes[end] = a * secants[i] + b * secants[j] + c * inner[i] + d * inner[j]
        if self._periodic:
            inner -= self._pull[:, None] * slopes[0]
        return slopes

    def _bends(self, secants: Floats, slopes: Floats) -> Floats:
        """Its second derivative."""
        after = np.roll(slopes, -1, axis=0)[: len(secants)]
        bends = (3 * secants - 2 * slopes[: len(secants)] - after) * (2 / self._widths[:, None])
        if self._periodic:
            return bends
        last = (slopes[-2] + 2 * slopes[-1] - 3 * secants[-1]) * (2 / self._widths[-1])
        return np.vstack([bends, last])


class _Tridiagonal:
    """Solves lower[i]·x[i-1] + x[i] + upper[i]·x[i+1] = r[i] in place. The diagonal must dominate.

    This is cyclic reduction: the even unknowns are eliminated, which leaves the same form for the
    odd ones. It takes a few dozen array operations, where a sweep would take some for each row.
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
