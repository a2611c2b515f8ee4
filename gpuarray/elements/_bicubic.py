"""A table on the sphere, made ready for the Hermite interpolation of `_kernels/table.py`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Array, Backend, namespace, to_numpy
from .._kernels.table import hermite, table_field
from .._kernels.table_layout import TiledTable
from ._grid import Floats, SphereGrid
from ._nodes import make_nodes
from ._pieces import Pieces

_EDGE = 1e-12  # radians beyond the end of a piece that still count as on it


class Bicubic:
    """Interpolates tables of a `SphereGrid`, within its pieces.

    ``values(rows)`` gives a slice of the tables, ``(components, rows, theta, phi)``.
    """

    def __init__(
        self, grid: SphereGrid, values: Callable[[slice], Array], pieces: tuple[Pieces, Pieces]
    ) -> None:
        self.grid, self.pieces = grid, pieces
        self.theta = np.radians(grid.theta_deg)
        self.phi = np.radians(np.r_[grid.phi_deg, grid.phi_deg[0] + 360])
        self.turning = len(values(slice(0))) > 1 and grid.phi_deg.size > 2
        down, across = _gaps(pieces[0], self.theta), _gaps(pieces[1], self.phi)
        gaps = np.concatenate([down, across], axis=1)
        self.has_gaps = bool((gaps[..., 0] < np.inf).any())
        starts = [0 if cut[0].periodic else cut[0].low_deg for cut in pieces[1].layouts]
        self.pole_phi = np.radians(np.array(starts, float))[pieces[1].layout]
        low, high = np.radians(grid.theta_span_deg).tolist()
        bounds = low - _EDGE, high + _EDGE, float(self.phi[0]) - _EDGE
        nodes = make_nodes(grid, values, pieces, self.turning)
        is_cut_alike = all(len(each.layouts) < 2 for each in pieces)
        flags = self.turning, self.has_gaps, is_cut_alike
        self._table = TiledTable(self.theta, self.phi, gaps, self.pole_phi, nodes, bounds, *flags)
        self._on_devices: dict[int, TiledTable] = {}

    def __call__(self, rows: Array, vectors: Array, *, total: bool = False) -> Array:
        """Return each row's components ``(components, ...)`` towards its vector, or their total.

        Rows and vectors broadcast.
        """
        xp = namespace(vectors)
        table = self._table if xp is np else self._on_device(vectors)
        if table is None:
            return xp.asarray(self(to_numpy(rows), to_numpy(vectors), total=total))
        return table_field(table, rows, vectors, total)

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

    def shared_edges(self, axis: int) -> Floats:
        """Return rising radians between which every row is one polynomial, or zero."""
        ends = [(x.low_deg, x.high_deg) for cut in self.pieces[axis].layouts for x in cut]
        if axis:
            turned = (np.radians(ends).ravel() - self.phi[0]) % (2 * np.pi) + self.phi[0]
            edges = np.sort(np.r_[self.phi, turned])
        else:
            edges = np.sort(
                np.r_[self.theta, np.radians([*np.ravel(ends), *self.grid.theta_span_deg])]
            )
        return edges[np.diff(edges, prepend=-np.inf) > _EDGE]

    def power_on_mesh(self, theta: Floats, phi: Floats) -> Floats:
        """Return the first row's |E|² at every pair of these radians, which are in its `cells`."""
        nodes = self._table.nodes[0, ..., 0].transpose(3, 2, 0, 1)
        nodes = nodes.reshape(2, 2, *nodes.shape[1:])
        i, ((a, b), (c, d)) = hermite(self.theta, theta[:, None])
        below, above = nodes[..., i[:, 0], :], nodes[..., i[:, 0] + 1, :]
        value, slope = a * below[0] + b * below[1] + c * above[0] + d * above[1]
        phi = (phi - self.phi[0]) % (2 * np.pi) + self.phi[0]
        j, ((a, b), (c, d)) = hermite(self.phi, phi, self.turning)
        fields = a * value.take(j, axis=2)
        for weight, table, cell in ((b, slope, j), (c, value, j + 1), (d, slope, j + 1)):
            fields += weight * table.take(cell, axis=2)
        return _power(fields)

    def _on_device(self, beside: Array) -> TiledTable | None:
        """Return the table on this array's GPU, or None if it would crowd it."""
        device, table = beside.device.id, self._table
        be = Backend(device)
        if device not in self._on_devices and be.holds(4 * table.nodes.nbytes):
            copy = TiledTable._make(
                be.asarray(x) if isinstance(x, np.ndarray) else x for x in table
            )
            be.synchronize()  # it may be used from any stream
            self._on_devices[device] = copy
        return self._on_devices.get(device)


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
