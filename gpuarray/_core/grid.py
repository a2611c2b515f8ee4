"""The unit vectors of a θ×φ or u×v grid, built from its two axes where they are needed.

The sines and cosines are taken on the host. Only products, sums and square roots remain, which
are correctly rounded on a GPU too, so both backends get the same bits.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, Backend


class Axes(NamedTuple):
    """A grid whose vector at (r, c) is ``rows[:, r] * columns[:, c]``.

    If `is_uv`, the third entries instead add up to z², and z is 0 where that is negative.
    """

    rows: Array  # (3, R)
    columns: Array  # (3, C)
    is_uv: bool

    def vectors(self, xp: ModuleType, start: int, stop: int) -> Array:
        """The vectors ``(3, stop − start)`` of some points, which are counted row by row."""
        out, width = xp.empty((3, stop - start)), self.columns.shape[1]
        done = 0
        while done < stop - start:  # the end of a row, whole rows, and the start of a row
            row, column = divmod(start + done, width)
            length = min(width - column, stop - start - done)
            height = (stop - start - done) // width if length == width else 1
            down = self.rows[:, row : row + height, None]
            across = self.columns[:, None, column : column + length]
            part = out[:, done : done + height * length].reshape(3, height, length)
            if self.is_uv:
                xp.multiply(down[:2], across[:2], out=part[:2])
                xp.add(down[2], across[2], out=part[2])
            else:
                xp.multiply(down, across, out=part)
            done += height * length
        if self.is_uv:
            xp.sqrt(xp.maximum(out[2], 0.0, out=out[2]), out=out[2])
        return out

    def pick(self, shape: tuple[int, ...], index: Any) -> list[Array]:
        """On the host, x, y and z at an index into the grid's `shape`. No others are built."""
        down = [np.broadcast_to(x.reshape(*shape[:-1], 1), shape)[index] for x in self.rows]
        across = [np.broadcast_to(x, shape)[index] for x in self.columns]
        z = np.sqrt(np.maximum(down[2] + across[2], 0.0)) if self.is_uv else down[2] * across[2]
        return [down[0] * across[0], down[1] * across[1], z]

    def on(self, be: Backend) -> "Axes":
        """A copy on the backend, made by one transfer."""
        both, height = be.asarray(np.hstack([self.rows, self.columns])), self.rows.shape[1]
        return Axes(both[:, :height], both[:, height:], self.is_uv)


class GridPoints:
    """Stands for a grid's vectors ``(1, 3, D)`` on a GPU. Indexing builds those that it picks.

    A run of points longer than a row is built on the GPU. Other picks, such as one row or one
    column, are small, and come on the host, where the planner can read them without waiting.
    """

    def __init__(self, be: Backend, axes: Axes) -> None:
        self._xp, self._host, self._device = be.xp, axes, axes.on(be)
        self.shape = (1, 3, axes.rows.shape[1] * axes.columns.shape[1])
        self.nbytes = 8 * 3 * self.shape[2]

    def __len__(self) -> int:
        return 1

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        """`index` ends in a slice of the points."""
        *leading, last = index
        picked, (rows, columns, is_uv) = range(self.shape[2])[last], self._host
        if picked.step == 1 and len(picked) > columns.shape[1]:
            vectors = self._device.vectors(self._xp, picked.start, picked.stop)
        else:
            r, c = np.divmod(np.arange(picked.start, picked.stop, picked.step), columns.shape[1])
            vectors = rows[:, r] * columns[:, c]
            if is_uv:
                vectors[2] = np.sqrt(np.maximum(rows[2, r] + columns[2, c], 0.0))
        return vectors[None][*leading, :]

    def bounds(self) -> Array:
        """The least and the greatest x, y and z, ``(2, 3)``: each is at the axes' own extremes."""
        rows, columns = (np.stack([each.min(1), each.max(1)], 1) for each in self._host[:2])
        corners = Axes(rows, columns, self._host.is_uv).vectors(np, 0, 4)
        return np.stack([corners.min(axis=1), corners.max(axis=1)])
