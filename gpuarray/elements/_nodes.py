"""The nodes of a table: its value, its two slopes and its twist at each sample."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backend import Backend, threads
from .._core import tuning
from .._kernels.spline import LimitedSpline
from .._kernels.table import is_compiled
from .._kernels.table_layout import lanes_for
from ._grid import SphereGrid
from ._pieces import Pieces
from ._slopes import ThetaSlopes, picked

_PLAIN_SAMPLE_NS = 80  # for its three slopes
_SAMPLE_BYTES = 128  # the temporaries of a block: eight complex copies of it


def make_nodes(
    grid: SphereGrid,
    values: Callable[[slice], NDArray[Any]],
    pieces: tuple[Pieces, Pieces],
    turning: bool,
) -> NDArray[Any]:
    """Return `TiledTable.nodes`, with the seam repeated.

    ``values(rows)`` gives a slice of the tables, ``(components, rows, theta, phi)``.
    """
    none, count = values(slice(0)), len(pieces[0].layout)
    (components, _, height, width), lanes = none.shape, lanes_for(count, none.dtype)
    shape = -(-count // lanes), height, width + 1, components, 4, lanes
    be = Backend.within_limits()
    nodes = be.aligned_zeros(shape, none.dtype)
    theta, samples = np.radians(grid.theta_deg), components * height * width
    compiled = is_compiled(_PLAIN_SAMPLE_NS * count * samples)
    down = [[(x, ThetaSlopes(grid, x, compiled)) for x in cut] for cut in pieces[0].layouts]
    around = [
        [(x, LimitedSpline(np.radians(x.angles_deg), compiled, x.periodic, turning)) for x in cut]
        for cut in pieces[1].layouts
    ]

    def fill(start: int, stop: int) -> None:
        block, tiles = slice(start, stop), nodes[start // lanes : -(-stop // lanes)]
        value = np.ascontiguousarray(values(block).transpose(2, 3, 0, 1))
        along = np.zeros_like(value)
        for rows, piece, slopes in _each_piece(down, pieces[0].layout[block]):
            own = slice(piece.samples[0], piece.samples[-1] + 1), Ellipsis, rows
            along[own] = slopes(value[own])
            # A piece that ends half-way to a zero carries straight on to there.
            for end, way, reach in ((0, -1, piece.low_deg), (-1, 1, piece.high_deg)):
                last = piece.samples[end]
                if reach != piece.angles_deg[end] and 0 <= last + way < height:
                    slope = along[last + way][..., rows] = along[last][..., rows]
                    step = theta[last + way] - theta[last]
                    value[last + way][..., rows] = value[last][..., rows] + step * slope
        for kind, table in ((0, value), (2, along)):
            by_phi = table.swapaxes(0, 1)
            across = np.zeros(by_phi.shape, table.dtype)
            for rows, piece, slopes in _each_piece(around, pieces[1].layout[block]):
                if isinstance(rows, slice):
                    at: Any = rows if piece.periodic else piece.samples
                else:
                    at = np.ix_(piece.samples, range(height), range(components), rows)
                across[at] = slopes(by_phi[at])
            _put(tiles[:, :, :-1, :, kind], table)
            _put(tiles[:, :, :-1, :, kind + 1], across.swapaxes(0, 1))
        tiles[:, :, -1] = tiles[:, :, 0]

    step = lanes * max(1, tuning.TABLE_SAMPLES_AT_ONCE // (lanes * samples))
    workers = min(be.threads, be.workspace // (_SAMPLE_BYTES * step * samples))
    threads.spread(fill, count, step, workers)
    return nodes


def _each_piece(layouts: list[list[Any]], layout: NDArray[np.int64]) -> list[tuple[Any, ...]]:
    """Return every piece and what gives its slopes, after the rows that have it."""
    kinds = set(layout.tolist())
    return [(picked(layout == kind), *each) for kind in kinds for each in layouts[kind]]


def _put(tiles: NDArray[Any], table: NDArray[Any]) -> None:
    """Copy ``table (..., rows)`` into ``tiles (tiles, ..., lanes)``."""
    lanes = tiles.shape[-1]
    whole, left = divmod(table.shape[-1], lanes)
    line = f"V{lanes * table.itemsize}"  # NumPy is slow to copy a short last axis
    tiles[:whole].view(line)[..., 0] = np.moveaxis(table[..., : whole * lanes].view(line), -1, 0)
    tiles[whole:, ..., :left] = table[..., whole * lanes :]
