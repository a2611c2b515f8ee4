"""The slopes of a table at its samples, for Hermite interpolation.

They are a cubic spline's on each piece, so the error falls as the fourth power of the step. They
are limited beside flat stretches, so a step does not ring and a field of zero stays zero. Tables
here are ``(theta, phi, components, rows)``, and slopes are per radian.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernels.spline import LimitedSpline
from ._grid import SAME_DEG, Floats, SphereGrid
from ._pieces import Piece

_PAST_POLE = 6  # samples; the error of a spline's free end falls by 0.27 at each


class ThetaSlopes:
    """Gives the slopes along theta of the samples of one piece.

    A spline is ten times less accurate in its end cells. So where a table is smooth through a
    pole, the spline carries on along the opposite meridian.
    """

    def __init__(self, grid: SphereGrid, piece: Piece, compiled: bool) -> None:
        self._is_compiled = compiled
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
                self._splines[up, down] = LimitedSpline(longer, self._is_compiled)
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


def picked(chosen: NDArray[np.bool_]) -> slice | NDArray[np.int64]:
    """Return an index for the chosen rows, which makes no copy if they are all of them."""
    return slice(None) if chosen.all() else np.flatnonzero(chosen)
