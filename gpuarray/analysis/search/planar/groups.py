"""Splitting a batch into antennas: runs of rows that one search serves."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...._backend import Array, Backend, Progress, to_numpy
from ...._numerics.vectors import dot, length
from ....elements import Element
from ....geometry import Geometry
from ....geometry._fit import Kind, Shape, classify, fitted_axes, reference
from ....geometry._geometry import frames_of, positions_of
from .grids import PolarGrid, covering_grids
from .limits import check_grids
from .main_beam import Aim
from .space import SearchSpace

_MOST_ROWS = 512  # enough to hide the interpreter's share of each step
_PLAIN_TERMS = 4e6  # NumPy sums these in less time than it takes to load Numba
_SIZE_CLASS = 1.25  # rows share their grids if they differ in size by less than this factor


class Part(NamedTuple):
    """Some rows of the flattened batch, ready to search."""

    rows: Array
    space: SearchSpace
    aim: Aim
    axes: Array
    """``(G, 3, 3)``: the columns are the space's axes."""
    scale: Array
    """(Σ|w|)², by which the space's powers were divided."""

    def outward(self, row: Array, vectors: Array) -> Array:
        """Directions from the space's axes back into the geometry's."""
        return (self.axes[row % len(self.axes)] @ vectors[..., None])[..., 0]


class Batch:
    """The arguments of a search, broadcast against each other and flattened.

    Parameters
    ----------
    shapes
        What to take the flattened geometries for, in place of what they look like.
    """

    def __init__(
        self,
        be: Backend,
        geometry: Geometry,
        weights: Array,
        element: Element | None,
        *,
        near: Array | None = None,
        region: str | None = None,
        within_deg: float | None = None,
        shapes: Shape | None = None,
    ) -> None:
        self.be, self._element, self._within_deg = be, element, within_deg
        batches = [
            geometry.batch_shape,
            weights.shape[:-1],
            () if element is None else element.batch_shape,
            () if near is None else near.shape[:-1],
        ]
        self.shape: tuple[int, ...] = np.broadcast_shapes(*batches)
        self.size = math.prod(self.shape)
        self._geometry_row, self._weight_row, self._element_row, near_row = map(self._flat, batches)
        self._positions = positions_of(geometry).reshape(-1, geometry.size, 3)
        self._weights = weights.reshape(-1, geometry.size)
        self._frames = frames_of(geometry)
        if self._frames is not None:
            self._frames = self._frames.reshape(-1, *self._frames.shape[-3:])
        self._near = None if near is None else to_numpy(near).reshape(-1, 3)[near_row]

        found, self._radius = self._measure(shapes)
        self.kind, self.axis, self.scatter = (part[self._geometry_row] for part in found)
        front = back = self._brightest = np.ones(self.size)
        if element is not None:
            front, back, self._brightest = self._gains(element)
        # A plane's front is the side that its elements favour, or else the one that is asked about.
        planar, behind = self.kind == Kind.PLANE, back > 2 * front
        if self._near is not None and region is None:
            behind |= (front <= 2 * back) & (dot(self._near, self.axis) < -1e-6)
        self.axis[planar & behind] *= -1
        self._front = (self.kind != Kind.LINE) & (planar if region is None else region == "front")

    def _flat(self, shape: tuple[int, ...]) -> Array:
        """For each row, its number in a flattened argument with this batch shape."""
        return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), self.shape).ravel()

    def fold_mirrors(self) -> None:
        """Search only the front of the true planes, if their backs are mirror images."""
        self._front = (self.kind == Kind.PLANE) & (self.scatter < 1e-12) & (self._element is None)

    def search(self, work: Callable[[Part], None], progress: bool = False) -> None:
        """Call `work` on parts that cover the batch, on several threads."""
        workspace_bytes = self.be.workspace // (2 * self.be.workers)
        runs, terms, size = [], 0.0, self._positions.shape[1]
        for rows in self._groups():  # every refusal comes before any work
            largest = rows[[self._radius[self._geometry_row[rows]].argmax()]]
            sample = self._part(largest, False, workspace_bytes).space
            grids = covering_grids(sample)
            check_grids(sample, grids)
            tables = sum(
                each.size * each.terms(sample) for each in grids if isinstance(each, PolarGrid)
            )
            terms += 300 * len(rows) * size + tables * np.unique(self._geometry_row[rows]).size
            row_bytes = 160 * size + 4 * sum(grid.size for grid in grids)
            most = min(
                max(workspace_bytes // row_bytes, 1), _MOST_ROWS * (8 if self.be.on_gpu else 1)
            )
            count = math.ceil(len(rows) / most)
            if len(rows) >= 32 * self.be.workers:
                count += -count % self.be.workers
            runs += np.array_split(rows, min(count, len(rows)))

        with Progress(self.size, "searching", progress) as bar:

            def each(start: int, stop: int) -> None:
                for rows in runs[start:stop]:
                    work(self._part(rows, self.be.on_gpu or terms > _PLAIN_TERMS, workspace_bytes))
                    bar.advance(len(rows))

            self.be.spread(each, len(runs), 1e9)

    def _measure(self, shapes: Shape | None) -> tuple[Shape, Array]:
        step = max(1, min(self.be.workspace, 1 << 24) // (8 * self._positions[0].nbytes))
        found, radius = [], []
        for part in (slice(i, i + step) for i in range(0, len(self._positions), step)):
            positions = self._positions[part]
            radius.append(length(positions - positions[:, :1]).max(axis=1))
            if shapes is None:
                found.append(
                    classify(positions, None if self._frames is None else self._frames[part])
                )
        shapes = shapes or Shape(*map(np.concatenate, zip(*found, strict=True)))
        return shapes, np.concatenate(radius)

    def _gains(self, element: Element) -> Array:
        """Roughly the elements' total gain before the axis and behind it, and their greatest."""
        turn = np.arange(64) + 0.5  # a Fibonacci spiral over a hemisphere
        height, phi = turn[:, None] / 64, turn[:, None] * np.pi * (3 - math.sqrt(5))
        key = self._geometry_row * (self._element_row.max() + 1) + self._element_row
        _, first, same = np.unique(key, return_index=True, return_inverse=True)
        gains = []
        for rows in np.array_split(first, -(-len(first) // 32)):
            axis = self.axis[rows, None]
            x = reference(axis)
            level = np.sqrt(1 - height**2) * (np.cos(phi) * x + np.sin(phi) * np.cross(axis, x))
            seen = np.stack([level + height * axis, level - height * axis])[:, :, None]
            if self._frames is not None:
                some = slice(None, None, 1 + self._frames.shape[1] // 32)
                seen = seen @ self._frames[self._geometry_row[rows], some]
            gain = np.abs(element._paired(self._element_row[rows, None, None], seen)) ** 2
            gains.append([*gain.sum(axis=(2, 3)), gain.max(axis=(0, 2, 3))])
        found = np.hstack(gains)[:, same]
        found[2, found[2] < 1e-30] = 1  # a beam so narrow that it was missed
        return found

    def _groups(self) -> list[Array]:
        radius = np.maximum(self._radius[self._geometry_row], 1)
        keys = [self.kind, self._front, self.scatter < 1e-12, self.axis.sum(axis=1) > 0]
        keys.append(np.floor(np.log(radius / radius.min()) / math.log(_SIZE_CLASS)))
        if self.size >= 16 * len(self._positions):  # worth sharing each geometry's tables
            keys.append(self._geometry_row)
        order = np.lexsort([self._geometry_row, *keys])
        return np.split(order, 1 + np.flatnonzero(np.diff(np.array(keys)[:, order]).any(axis=0)))

    def _part(self, rows: Array, compiled: bool, workspace_bytes: int) -> Part:
        be, near, axis = self.be, None if self._near is None else self._near[rows], self.axis[rows]
        kind, pole, edge = (
            Kind(self.kind[rows[0]]),
            axis,
            np.pi / 2 if self._front[rows[0]] else np.inf,
        )
        if self._within_deg is not None:
            kind, pole = Kind.VOLUME, near
            edge = math.radians(self._within_deg) if self._within_deg < 180 else np.inf
        which = self._geometry_row[rows]
        if not np.ptp(which) and not np.ptp(pole, axis=0).any():
            which, pole = which[:1], pole[:1]
        positions = self._positions[which]
        positions -= positions.mean(axis=1, keepdims=True)
        axes = fitted_axes(positions, pole)

        weights = self._weights[be.asarray(self._weight_row[rows])]
        total = to_numpy(be.xp.abs(weights).sum(axis=1))
        weights *= be.asarray(1 / np.where(total > 0, total, 1)[:, None], complex)
        frames, facing = axes.swapaxes(1, 2)[:, None], None
        if self._element is not None and self._frames is not None:
            # Many elements of a conformal array face the same way: a cylinder's columns, say.
            distinct, facing = np.unique(self._frames[which], axis=1, return_inverse=True)
            frames, facing = frames @ distinct, facing.ravel()
        space = SearchSpace(
            be,
            kind,
            positions @ axes,
            weights,
            scatter=float(self.scatter[rows].max()),
            edge=edge,
            compiled=compiled,
            workspace_bytes=workspace_bytes,
            element=self._element,
            element_row=self._element_row[rows],
            frames=frames,
            facing=facing,
            element_peak=self._brightest[rows],
        )

        def inward(vectors: Array) -> Array:
            return (vectors[:, None] @ axes)[:, 0]

        aim = Aim(None if near is None else inward(near), inward(axis), inward(reference(axis)))
        return Part(rows, space, aim, axes, total**2)
