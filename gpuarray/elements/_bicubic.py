"""Bicubic Hermite interpolation of a table on the sphere.

Near a pole E_theta and E_phi go as cos phi and sin phi, which a cubic follows only roughly, and
their total would depend on the side from which the pole is reached. So for two components, the
cubic's 1, phi, phi² and phi³ are replaced by 1, phi, cos phi and sin phi.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Backend, namespace, to_numpy
from .._core import slices, tuning
from .._kernels.table import table_field
from ._grid import Floats, SphereGrid
from ._pieces import Piece, Pieces
from ._slopes import phi_slopes, theta_slopes

_EDGE = 1e-12  # radians beyond the end of a piece that still count as on it


class Bicubic:
    """Interpolates tables ``(components, rows, theta, phi)`` of a `SphereGrid`, within its pieces.

    Attributes
    ----------
    theta, phi
        The knots, in radians. Phi ends a turn after it begins.
    nodes
        ``(4, components, rows × theta × phi)``: the value, its slopes along phi and along theta,
        and its twist.
    gaps
        ``(rows, cells, 2)``: for each cell of theta and then of phi, the angles between which it
        has no field.
    pole_phi
        For each row, the phi at which a pole is read: a pole belongs to every sector.
    """

    def __init__(self, grid: SphereGrid, values: NDArray[Any], pieces: tuple[Pieces, Pieces]):
        self.grid, self.pieces = grid, pieces
        self.theta = np.radians(grid.theta_deg)
        self.phi = np.radians(np.r_[grid.phi_deg, grid.phi_deg[0] + 360])
        self.turning = len(values) > 1 and grid.phi_deg.size > 2
        self.nodes = self._nodes(values).reshape(4, len(values), -1)
        down, across = _gaps(pieces[0], self.theta), _gaps(pieces[1], self.phi)
        self.gaps = np.concatenate([down, across], axis=1)
        self.has_gaps = bool((self.gaps[..., 0] < np.inf).any())
        starts = [0 if cut[0].periodic else cut[0].low_deg for cut in pieces[1].layouts]
        self.pole_phi = np.radians(np.array(starts, float))[pieces[1].layout]
        self.on_devices: dict[int, tuple[Array, ...]] = {}

    def _nodes(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the nodes, ``(2, 2, components, rows, theta, phi)``, with the seam repeated."""
        nodes = np.zeros((2, 2, *values.shape[:-1], self.phi.size), values.dtype)
        (value, across), (along, twist) = nodes[..., :-1]
        value[...] = values
        for rows, piece in _each_piece(self.pieces[0]):
            at = slice(None), rows[:, None], piece.samples
            along[at] = theta_slopes(self.grid, piece, values[at])
            # A piece that ends half-way to a zero carries straight on to there.
            for end, way, reach in ((0, -1, piece.low_deg), (-1, 1, piece.high_deg)):
                last = piece.samples[end]
                if reach != piece.angles_deg[end] and 0 <= last + way < self.theta.size:
                    slope = along[:, rows, last + way] = along[:, rows, last]
                    step = self.theta[last + way] - self.theta[last]
                    value[:, rows, last + way] = value[:, rows, last] + step * slope
        for rows, piece in _each_piece(self.pieces[1]):
            part = slice(None), *np.ix_(rows, np.arange(self.theta.size), piece.samples)
            for slopes, of in ((across, value), (twist, along)):
                slopes[part] = phi_slopes(piece, of[part], turning=self.turning)
        nodes[..., -1] = nodes[..., 0]
        return nodes

    @property
    def bounds(self) -> tuple[float, float, float]:
        """The least and greatest theta that count as on the table, and the least phi."""
        low, high = np.radians(self.grid.theta_span_deg)
        return low - _EDGE, high + _EDGE, self.phi[0] - _EDGE

    def __call__(self, rows: Array, vectors: Array, *, total: bool = False) -> Array:
        """Return each row's components ``(components, ...)`` towards its vector, or their total.

        Rows and vectors broadcast.
        """
        xp = namespace(vectors)
        tables = None if xp is np else self._on_device(vectors)
        if xp is not np and tables is None:
            rows, vectors = to_numpy(rows), to_numpy(vectors)
            return xp.asarray(self(rows, vectors, total=total))
        if tables is not None:
            return table_field(xp.asarray(rows), vectors, tables, self.bounds, self.turning, total)
        shape = np.broadcast_shapes(np.shape(rows), vectors.shape[:-1])
        rows = np.broadcast_to(rows, shape).ravel()
        vectors = np.broadcast_to(vectors, (*shape, 3)).reshape(-1, 3)
        leading = () if total else self.nodes.shape[1:2]
        result = np.empty((*leading, rows.size), float if total else self.nodes.dtype)
        for part in slices(rows.size, tuning.TABLE_VALUES_IN_CACHE):
            fields = self._interpolate(rows[part], vectors[part])
            result[..., part] = np.hypot.reduce(abs(fields)) if total else fields
        return result.reshape(leading + shape)

    def cells(self, axis: int) -> tuple[Floats, Floats]:
        """Return where the first row's cells with a field begin and end, in radians."""
        layouts, layout = self.pieces[axis]
        edges = []
        for piece in layouts[layout[0]]:
            # A cap round a pole continues the cell beside it, but half a cell is one of its own.
            inner = piece.angles_deg[int(axis == 0 and piece.samples[0] == 0) :]
            inner = inner[: -1 if axis == 0 and piece.samples[-1] == self.theta.size - 1 else None]
            edges.append(np.radians(np.unique(np.r_[piece.low_deg, inner, piece.high_deg])))
        return np.concatenate([x[:-1] for x in edges]), np.concatenate([x[1:] for x in edges])

    def power_on_mesh(self, theta: Floats, phi: Floats) -> Floats:
        """Return the first row's |E|² at every pair of these radians, which are in its `cells`."""
        shape = (2, 2, self.nodes.shape[1], -1, self.theta.size, self.phi.size)
        nodes = self.nodes.reshape(shape)[:, :, :, 0]
        i, ((a, b), (c, d)) = _hermite(self.theta, theta[:, None])
        below, above = nodes[..., i[:, 0], :], nodes[..., i[:, 0] + 1, :]
        value, slope = a * below[0] + b * below[1] + c * above[0] + d * above[1]
        phi = (phi - self.phi[0]) % (2 * np.pi) + self.phi[0]
        j, ((a, b), (c, d)) = _hermite(self.phi, phi, self.turning)
        fields = a * value.take(j, axis=2)
        for weight, table, cell in ((b, slope, j), (c, value, j + 1), (d, slope, j + 1)):
            fields += weight * table.take(cell, axis=2)
        return _power(fields)

    def _interpolate(self, rows: Array, vectors: Array) -> Array:
        low, high, start = self.bounds
        x, y, z = vectors.T
        theta = np.arctan2(np.sqrt(x * x + y * y), z)
        phi = np.where((x == 0) & (y == 0), self.pole_phi.take(rows), np.arctan2(y, x))
        phi = (phi - start) % (2 * np.pi) + start
        i, down = _hermite(self.theta, theta)
        j, across = _hermite(self.phi, phi, self.turning)
        corner = (rows * self.theta.size + i) * self.phi.size + j
        value = 0.0
        for di, (of_value, of_slope) in enumerate(down):
            for dj, (a, b) in enumerate(across):
                f = self.nodes.take(corner + (di * self.phi.size + dj), axis=2)
                value = value + of_value * (a * f[0] + b * f[1]) + of_slope * (a * f[2] + b * f[3])
        outside = (theta < low) | (theta > high)
        if self.has_gaps:
            for angle, cell in ((theta, i), (phi, j + (self.theta.size - 1))):
                begins, ends = self.gaps.reshape(-1, 2).take(rows * self.gaps.shape[1] + cell, 0).T
                outside |= (angle > begins) & (angle < ends)
        return np.where(outside, 0.0, value) if outside.any() else value

    def _on_device(self, beside: Array) -> tuple[Array, ...] | None:
        """Return the knots and nodes on this array's GPU, or None if they would crowd it."""
        be = Backend(beside.device.id)
        if beside.device.id not in self.on_devices and be.holds(4 * self.nodes.nbytes):
            tables = self.theta, self.phi, self.gaps, self.pole_phi, self.nodes
            copies = tuple(map(be.asarray, tables))
            be.synchronize()  # they may be used from any stream
            self.on_devices[beside.device.id] = copies
        return self.on_devices.get(beside.device.id)


def _each_piece(pieces: Pieces) -> list[tuple[NDArray[np.int64], Piece]]:
    """Return every piece, after the rows that have it."""
    rows = (np.flatnonzero(pieces.layout == kind) for kind in range(len(pieces.layouts)))
    return [(some, piece) for some, cut in zip(rows, pieces.layouts, strict=True) for piece in cut]


def _gaps(pieces: Pieces, knots: Floats) -> Floats:
    """Return the angles between which each row's cells of one axis have no field."""
    gaps = np.tile([-np.inf, np.inf], (len(pieces.layouts), knots.size, 1))  # and one spare cell
    for cut, gap in zip(pieces.layouts, gaps, strict=True):
        for samples, angles, low, high, periodic in cut:
            # A phi just short of the first knot is taken to be in the first cell, not the last.
            first, last = samples[[0, -1]]
            gap[last, 0] = knots[last] + np.radians(high - angles[-1]) + _EDGE
            gap[first - 1, 1] = knots[first] - np.radians(angles[0] - low) - _EDGE
            gap[samples if periodic else samples[:-1]] = np.inf
    return gaps[pieces.layout, :-1]


def _power(fields: NDArray[Any]) -> Floats:
    return (fields * fields.conj()).real.sum(axis=0)


def _hermite(knots: Array, x: Array, turning: bool = False) -> tuple[Array, Any]:
    """Return the cell of each x, and the weights of the value and the slope at each of its ends."""
    cell = np.clip(np.searchsorted(knots, x, side="right") - 1, 0, knots.size - 2)
    left = knots.take(cell)
    width = knots.take(cell + 1) - left
    t = (x - left) / width
    if not turning:
        rise = t * t * (3 - 2 * t)
        bump = width * t * (1 - t)
        return cell, ((1 - rise, bump * (1 - t)), (rise, -bump * t))
    # About the middle of the cell, `even` and `odd` vanish at both ends, with a slope of 1 at the
    # first, and of -1 and 1 at the second.
    half, halves = width / 2, np.diff(knots) / 2
    u, sine, cosine = x - left - half, np.sin(halves).take(cell), np.cos(halves).take(cell)
    even = (np.cos(u) - cosine) / sine
    odd = (half * np.sin(u) - u * sine) / (half * cosine - sine)
    rise = t - odd / width
    return cell, ((1 - rise, (odd + even) / 2), (rise, (odd - even) / 2))
