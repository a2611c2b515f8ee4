"""How a batch of tables is laid out for the interpolation of `table.py`."""

from typing import Any, NamedTuple

import numpy as np

from .._backend import Array

_TILE_BYTES = 64  # a cache line, and a whole number of vectors


class TiledTable(NamedTuple):
    """A batch of tables, as it is interpolated. Angles are in radians.

    The nodes are ``(tiles, theta, phi, components, 4, lanes)``. The four are the value, its slopes
    along phi and along theta, and its twist. Row r is lane r % lanes of tile r // lanes, so
    neighbouring rows share each cache line, and a vector serves several at once.
    """

    theta: Array  #: the knots
    phi: Array  #: they end a turn after they begin
    gaps: Array  #: (rows, cells of theta and then of phi, 2): the angles between which it is zero
    pole_phi: Array  #: for each row, the phi at which a pole is read: a pole is in every sector
    nodes: Array
    bounds: tuple[float, float, float]  #: the least and greatest theta on it, and the least phi
    turning: bool  #: whether the weights along phi are exact for cos phi and sin phi
    has_gaps: bool
    is_cut_alike: bool  #: whether every row has the same gaps, and reads a pole at the same phi


def lanes_for(rows: int, dtype: np.dtype[Any]) -> int:
    """The rows in a tile of `TiledTable.nodes`."""
    return min(_TILE_BYTES // dtype.itemsize, 1 << (max(rows, 1) - 1).bit_length())
