"""The slopes of a table at its samples, for Hermite interpolation.

They are a cubic spline's on each piece, so the error falls as the fourth power of the step. They
are limited beside flat stretches, so a step does not ring and a field of zero stays zero. Tables
here are ``(theta, phi, components, rows)``, and slopes are per radian.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import slices, tuning
from .._numerics.splines import Spline
from ._grid import SAME_DEG, Floats, SphereGrid
from ._pieces import Piece

_PAST_POLE = 6  # samples; the error of a spline's free end falls by 0.27 at each


class ThetaSlopes:
    """Gives the slopes along theta of the samples of one piece.

    A spline is ten times less accurate in its end cells. So where a table is smooth through a
    pole, the spline carries on along the opposite meridian.
    """

    def __init__(self, grid: SphereGrid, piece: Piece) -> None:
        self._knots, phi = np.radians(piece.angles_deg), grid.phi_deg
        turned = (phi + 180 - phi[0] + SAME_DEG) % 360 + phi[0] - SAME_DEG
        self._opposite = np.searchsorted(phi, turned - SAME_DEG) % turned.size
        paired = turned.size == 1 or (abs(phi[self._opposite] - turned) <= SAME_DEG).all()
        may_cross = paired and self._knots.size > 4
        self._crosses = may_cross and piece.low_deg == 0, may_cross and piece.high_deg == 180
        self._splines: dict[tuple[int, int], LimitedSpline] = {}

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        knots = self._knots
        north, south = (
            self._past_pole(knots[::way], values[::way], np.radians(pole), crosses)
            for way, pole, crosses in zip((1, -1), (0, 180), self._crosses, strict=True)
        )
        slopes = np.empty_like(values)
        for up, down in set(zip(north[0].tolist(), south[0].tolist(), strict=True)):
            rows = picked((north[0] == up) & (south[0] == down))
            if (up, down) not in self._splines:
                longer = np.r_[north[1][:up][::-1], knots, south[1][:down]]
                self._splines[up, down] = LimitedSpline(longer)
            parts = north[2][:up][::-1], values, south[2][:down]
            found = self._splines[up, down](np.concatenate([part[..., rows] for part in parts]))
            if isinstance(rows, slice):
                return found[up : up + knots.size]
            slopes[..., rows] = found[up : up + knots.size]
        return slopes

    def _past_pole(
        self, knots: Floats, values: NDArray[Any], pole: float, crosses: bool
    ) -> tuple[NDArray[np.int64], Floats, NDArray[Any]]:
        """Continue samples that lead away from a pole to its far side.

        Returns how many of the new samples each row may use, their angles, and their values.
        """
        if not crosses:
            return np.zeros(values.shape[3], np.int64), knots[:0], values[:0]
        used = slice(int(knots[0] == pole), _PAST_POLE + 1)
        far_knots, far = 2 * pole - knots[used], values[used].take(self._opposite, axis=1)
        if values.shape[2] > 1:  # both unit vectors turn round past a pole
            far = -far

        def roughness(x: Floats, y: NDArray[Any]) -> Floats:
            """The largest fourth divided difference of each row."""
            weights = 1 / np.prod(x[:, None] - x + np.eye(5), axis=1)
            return abs((weights[:, None, None, None] * y).sum(axis=0)).max(axis=(0, 1))

        across = np.concatenate([far[1::-1], values[:3]])
        through = roughness(np.concatenate([far_knots[1::-1], knots[:3]]), across)
        smooth = through <= 3 * roughness(knots[:5], values[:5])
        return smooth * far_knots.size, far_knots, far


class LimitedSpline:
    """Gives a spline's slopes along the first axis, at most three times the data's either side.

    If it is `periodic`, the knots go round the circle. With `turning`, the slopes are exact for
    the cosine and the sine of the knots.
    """

    def __init__(self, knots: Floats, *, periodic: bool = False, turning: bool = False) -> None:
        self._spline = spline = Spline(knots, 2 * np.pi if periodic else None)
        self._mixture = None
        if turning and knots.size > 2:
            # For a sinusoid, the spline's two derivatives are known mixtures of the true two.
            wave = np.exp(1j * knots)[:, None]
            secants = spline.secants(wave.view(float))
            slopes = spline.slopes(secants)
            first, second = (
                x.view(complex) / wave for x in (slopes, spline.bends(secants, slopes))
            )
            self._mixture = np.stack([second.real, first.real]) / (first * second.conj()).imag

        # Each side is judged by two cells, as one alone is flat where it straddles a smooth peak.
        cells, count = np.arange(-2, knots.size + 1), len(spline.widths)
        self._cells = cells % count if periodic else cells.clip(0, count - 1)
        widths = spline.widths[self._cells]
        # An end cell has none beyond it. It straddles a peak if the next two are both steep.
        self._ends = () if periodic or knots.size < 4 else ((1, 2, [3, 4]), (-2, -3, [-4, -5]))
        for beyond, _, next_two in self._ends:
            widths[beyond] = widths[next_two].min()
        # A cliff says nothing of a plain.
        self._trust = np.minimum([widths[:-3] / widths[1:-2], widths[3:] / widths[2:-1]], 1) ** 3

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        lines = np.ascontiguousarray(values).reshape(len(values), -1)
        slopes = np.empty_like(lines)
        for some in slices(lines.shape[1], tuning.SPLINE_SAMPLES_IN_CACHE / len(lines)):
            slopes[:, some] = self._slopes(lines[:, some])
        return slopes.reshape(values.shape)

    def _slopes(self, values: NDArray[Any]) -> NDArray[Any]:
        secants = self._spline.secants(values.view(float))
        slopes = self._spline.slopes(secants)
        if self._mixture is not None:
            bends = self._spline.bends(secants, slopes)
            slopes = slopes * self._mixture[0] - bends * self._mixture[1]
        slopes = slopes.view(values.dtype)

        steep = abs(secants.view(values.dtype)).take(self._cells, axis=0)
        for beyond, end, next_two in self._ends:
            steep[beyond] = np.maximum(steep[end], steep[next_two].min(axis=0))
        before = np.maximum(steep[1:-2], self._trust[0] * steep[:-3])
        after = np.maximum(steep[2:-1], self._trust[1] * steep[3:])
        most, size = 3 * np.minimum(before, after), abs(slopes)
        over = np.flatnonzero(size > most)
        slopes.reshape(-1)[over] *= most.take(over) / size.take(over)
        return slopes


def picked(chosen: NDArray[np.bool_]) -> slice | NDArray[np.int64]:
    """Return an index for the chosen rows, which makes no copy if they are all of them."""
    return slice(None) if chosen.all() else np.flatnonzero(chosen)
