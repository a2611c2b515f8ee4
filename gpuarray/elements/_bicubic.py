"""Bicubic Hermite interpolation of a table on the sphere.

The slopes are a cubic spline's, so the error falls as the fourth power of the step. They are
limited beside flat stretches, so a step does not ring and a field of zero stays zero.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _backend
from .._backend import Array
from .._kernels.elements import table_field
from ._grid import Floats, SphereGrid

_EDGE = 1e-12  # radians beyond the edge of a partial table that still count as on it
_BLOCK = 1 << 14  # values interpolated at a time on the host, to stay in the cache


class Bicubic:
    """Interpolates tables ``(rows, theta, phi)`` of a `SphereGrid`."""

    def __init__(self, grid: SphereGrid, values: NDArray[Any]) -> None:
        self.grid = grid
        self.theta = np.radians(grid.theta_deg)
        self.phi = np.radians(grid.phi_deg)
        if grid.closed:
            self.phi = np.append(self.phi, self.phi[0] + 2 * np.pi)
            values = np.concatenate([values, values[..., :1]], axis=-1)
        along = _slopes(self.theta, values, 1, periodic=False)
        across, twist = (_slopes(self.phi, x, 2, periodic=grid.closed) for x in (values, along))
        self.nodes = np.stack([values, across, along, twist]).reshape(4, -1)
        self.on_devices: dict[int, tuple[Array, ...]] = {}

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least and greatest theta, and then phi, that count as on the table."""
        low, high = np.radians(self.grid.theta_span_deg)
        return low - _EDGE, high + _EDGE, self.phi[0] - _EDGE, self.phi[-1] + _EDGE

    def __call__(self, rows: Array, vectors: Array) -> Array:
        """Return each row's value towards its vector. Rows and vectors broadcast."""
        xp = _backend.namespace(vectors)
        tables = None if xp is np else self._on_device(vectors)
        if xp is not np and tables is None:
            return xp.asarray(self(_backend.to_numpy(rows), _backend.to_numpy(vectors)))
        if tables is not None:
            return table_field(xp.asarray(rows), vectors, tables, self.grid.closed, self.bounds)
        shape = np.broadcast_shapes(np.shape(rows), vectors.shape[:-1])
        rows = np.broadcast_to(rows, shape).ravel()
        vectors = np.broadcast_to(vectors, (*shape, 3)).reshape(-1, 3)
        result = np.empty(rows.size, self.nodes.dtype)
        for start in range(0, rows.size, _BLOCK):
            part = slice(start, start + _BLOCK)
            result[part] = self._interpolate(rows[part], vectors[part])
        return result.reshape(shape)

    def on_mesh(self, theta: Floats, phi: Floats) -> NDArray[Any]:
        """Return the first row's values at every pair of these radians, which are on the table."""
        nodes = self.nodes.reshape(2, 2, -1, self.theta.size, self.phi.size)[:, :, 0]
        i, ((a, b), (c, d)) = _hermite(self.theta, theta[:, None])
        below, above = nodes[:, :, i[:, 0]], nodes[:, :, i[:, 0] + 1]
        value, slope = a * below[0] + b * below[1] + c * above[0] + d * above[1]
        j, ((a, b), (c, d)) = _hermite(self.phi, phi)
        result = a * value.take(j, axis=1)
        for weight, table, cell in ((b, slope, j), (c, value, j + 1), (d, slope, j + 1)):
            result += weight * table.take(cell, axis=1)
        return result

    def _interpolate(self, rows: Array, vectors: Array) -> Array:
        low, high, start, stop = self.bounds
        x, y, z = vectors.T
        level = np.sqrt(x * x + y * y)
        theta = np.arctan2(level, z)
        phi = (np.arctan2(y, x + 0.0) - start) % (2 * np.pi) + start
        if not self.grid.closed:
            phi = np.where(level == 0, self.phi[0], phi)  # a pole belongs to every sector
        i, down = _hermite(self.theta, theta)
        j, across = _hermite(self.phi, phi)
        corner = (rows * self.theta.size + i) * self.phi.size + j
        value = 0.0
        for di, (of_value, of_slope) in enumerate(down):
            for dj, (a, b) in enumerate(across):
                f = self.nodes.take(corner + (di * self.phi.size + dj), axis=1)
                value = value + of_value * (a * f[0] + b * f[1]) + of_slope * (a * f[2] + b * f[3])
        if self.grid.closed and low < 0 and high > np.pi:
            return value
        outside = (theta < low) | (theta > high) | (phi > stop)
        return np.where(outside, 0.0, value)

    def _on_device(self, beside: Array) -> tuple[Array, ...] | None:
        """Return the knots and nodes on this array's GPU, or None if they would crowd it."""
        be = _backend.Backend(beside.device.id)
        if beside.device.id not in self.on_devices and be.holds(4 * self.nodes.nbytes):
            copies = tuple(map(be.asarray, (self.theta, self.phi, self.nodes)))
            be.synchronize()  # they may be used from any stream
            self.on_devices[beside.device.id] = copies
        return self.on_devices.get(beside.device.id)


def _hermite(knots: Array, x: Array) -> tuple[Array, Any]:
    """Return the cell of each x, and the weights of the value and the slope at each of its ends."""
    cell = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, knots.size - 2)
    left = knots.take(cell)
    width = knots.take(cell + 1) - left
    t = (x - left) / width
    rise = t * t * (3 - 2 * t)
    bump = width * t * (1 - t)
    return cell, ((1 - rise, bump * (1 - t)), (rise, -bump * t))


def _slopes(knots: Floats, values: NDArray[Any], axis: int, *, periodic: bool) -> NDArray[Any]:
    """Return a spline's slopes along an axis, at most three times the data's on either side."""
    from scipy.interpolate import CubicSpline

    if not values.size:
        return values
    values = np.moveaxis(values, axis, -1)
    ends = "periodic" if periodic else "not-a-knot"
    slopes = CubicSpline(knots, values, axis=-1, bc_type=ends)(knots, 1)

    # Each side is judged by two cells, as one alone is flat where it straddles a smooth peak.
    cells = np.arange(-2, knots.size + 1)
    mode: Any = "wrap" if periodic else "clip"
    widths = np.diff(knots).take(cells, mode=mode)
    secants = abs(np.diff(values)).take(cells, axis=-1, mode=mode) / widths

    def steepness(near: slice, beyond: slice) -> Any:
        trust = np.minimum(widths[beyond] / widths[near], 1) ** 3  # a cliff says nothing of a plain
        return np.maximum(secants[..., near], trust * secants[..., beyond])

    before, after = steepness(slice(1, -2), slice(0, -3)), steepness(slice(2, -1), slice(3, None))
    most, size = 3 * np.minimum(before, after), abs(slopes)
    slopes *= np.divide(most, size, out=np.ones_like(size), where=size > most)
    return np.moveaxis(slopes, -1, axis)
