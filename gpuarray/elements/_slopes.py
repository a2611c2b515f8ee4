"""The slopes of a table at its samples, for Hermite interpolation.

They are a cubic spline's on each piece, so the error falls as the fourth power of the step. They
are limited beside flat stretches, so a step does not ring and a field of zero stays zero. Tables
here are ``(components, rows, theta, phi)``, and slopes are per radian.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._grid import SAME_DEG, Floats, SphereGrid
from ._pieces import Piece

_PAST_POLE = 6  # samples; the error of a spline's free end falls by 0.27 at each


def theta_slopes(grid: SphereGrid, piece: Piece, values: NDArray[Any]) -> NDArray[Any]:
    """Return the slopes along theta of the samples of one piece.

    A spline is ten times less accurate in its end cells. So where a table is smooth through a
    pole, the spline carries on along the opposite meridian.
    """
    knots = np.radians(piece.angles_deg)
    north, south = (
        _past_pole(grid, knots[::way], values[:, :, ::way], np.radians(pole), reached)
        for way, pole, reached in ((1, 0, piece.low_deg == 0), (-1, 180, piece.high_deg == 180))
    )
    slopes = np.empty_like(values)
    for up, down in set(zip(north[0].tolist(), south[0].tolist(), strict=True)):
        rows = (north[0] == up) & (south[0] == down)
        longer = np.r_[north[1][:up][::-1], knots, south[1][:down]]
        parts = north[2][:, rows, :up][:, :, ::-1], values[:, rows], south[2][:, rows, :down]
        found = _spline_slopes(longer, np.concatenate(parts, axis=2).swapaxes(2, 3))
        slopes[:, rows] = found.swapaxes(2, 3)[:, :, up : up + knots.size]
    return slopes


def phi_slopes(piece: Piece, values: NDArray[Any], *, turning: bool) -> NDArray[Any]:
    """Return the slopes along phi. With `turning`, they are exact for cos phi and sin phi."""
    knots = np.radians(piece.angles_deg)
    turning = turning and knots.size > 2
    if not piece.periodic:
        return _spline_slopes(knots, values, turning=turning)
    knots, values = np.r_[knots, knots[0] + 2 * np.pi], np.concatenate([values, values[..., :1]], 3)
    return _spline_slopes(knots, values, periodic=True, turning=turning)[..., :-1]


def _past_pole(
    grid: SphereGrid, knots: Floats, values: NDArray[Any], pole: float, reached: bool
) -> tuple[NDArray[np.int64], Floats, NDArray[Any]]:
    """Continue samples that lead away from a pole to its far side.

    Returns how many of the new samples each row may use, their angles, and their values.
    """
    turned = (grid.phi_deg + 180 - grid.phi_deg[0] + SAME_DEG) % 360 + grid.phi_deg[0] - SAME_DEG
    opposite = np.searchsorted(grid.phi_deg, turned - SAME_DEG) % turned.size
    paired = turned.size == 1 or (abs(grid.phi_deg[opposite] - turned) <= SAME_DEG).all()
    if not (reached and paired and knots.size > 4):
        return np.zeros(values.shape[1], np.int64), knots[:0], values[:, :, :0]
    used = slice(int(knots[0] == pole), _PAST_POLE + 1)
    sign = -1 if len(values) > 1 else 1  # both unit vectors turn round past a pole
    far_knots, far = 2 * pole - knots[used], sign * values[:, :, used].take(opposite, axis=3)

    def roughness(x: Floats, y: NDArray[Any]) -> Floats:
        """The largest fourth divided difference of each row."""
        weights = 1 / np.prod(x[:, None] - x + np.eye(5), axis=1)
        return abs(weights @ y).max(axis=(0, 2))

    across = np.concatenate([far[:, :, 1::-1], values[:, :, :3]], axis=2)
    through = roughness(np.r_[far_knots[1::-1], knots[:3]], across)
    smooth = through <= 3 * roughness(knots[:5], values[:, :, :5])
    return smooth * far_knots.size, far_knots, far


def _spline_slopes(
    knots: Floats, values: NDArray[Any], *, periodic: bool = False, turning: bool = False
) -> NDArray[Any]:
    """Return a spline's slopes along the last axis, at most three times the data's either side."""
    from scipy.interpolate import CubicSpline

    ends = "periodic" if periodic else "not-a-knot"
    spline = CubicSpline(knots, values, axis=-1, bc_type=ends)
    slopes = spline(knots, 1)
    if turning:
        # For a sinusoid, the spline's two derivatives are known mixtures of the true two.
        wave = np.exp(1j * knots)
        wave[-1] = wave[0] if periodic else wave[-1]
        model = CubicSpline(knots, wave, bc_type=ends)
        first, second = (model(knots, order) / wave for order in (1, 2))
        determinant = (first * second.conj()).imag
        slopes = (slopes * second.real - spline(knots, 2) * first.real) / determinant

    # Each side is judged by two cells, as one alone is flat where it straddles a smooth peak.
    cells = np.arange(-2, knots.size + 1)
    mode: Any = "wrap" if periodic else "clip"
    widths = np.diff(knots).take(cells, mode=mode)
    secants = abs(np.diff(values)).take(cells, axis=-1, mode=mode) / widths
    if not periodic and knots.size > 3:
        # An end cell has none beyond it. It straddles a peak if the next two are both steep.
        for beyond, end, next_two in ((1, 2, [3, 4]), (-2, -3, [-4, -5])):
            steep = secants[..., next_two].min(axis=-1)
            secants[..., beyond] = np.maximum(secants[..., end], steep)
            widths[beyond] = widths[next_two].min()

    def steepness(near: slice, beyond: slice) -> Any:
        trust = np.minimum(widths[beyond] / widths[near], 1) ** 3  # a cliff says nothing of a plain
        return np.maximum(secants[..., near], trust * secants[..., beyond])

    before, after = steepness(slice(1, -2), slice(0, -3)), steepness(slice(2, -1), slice(3, None))
    most, size = 3 * np.minimum(before, after), abs(slopes)
    return slopes * np.divide(most, size, out=np.ones_like(size), where=size > most)
