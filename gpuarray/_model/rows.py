"""A batch as a flat list of designs, sorted by the shape that their live elements make."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._backend import Array, Backend, to_numpy
from .._core import slices
from .._engine import share_a_pattern
from .._numerics import length, take
from ..elements._model import ElementModel
from ..geometry._fit import LINE_SCATTER, Fit, Kind, fit_shape

_BYTES_PER_ELEMENT = 512  # of one row: its position, frame and weight, and their copies


@dataclass(frozen=True)
class ArrayRows:
    """R designs. Each names a row of the positions, of the weights and of the element's batch."""

    be: Backend
    positions: Array  # (G, N, 3), on the host
    frames: Array  # (G, N or 1, 3, 3), on the host; or None
    weights: Array  # (W, N), on the backend
    element: ElementModel
    fit: Fit  # the shape of each of the R designs
    weight_row: Array
    geometry_row: Array
    element_row: Array

    def __len__(self) -> int:
        return len(self.geometry_row)

    def by_shape(self) -> Iterator[tuple[Array, ArrayRows]]:
        """Parts that cover the rows, with their row numbers. Each `fit` is of live elements alone.

        Rows whose zero weights leave the array's shape as it is go on sharing their geometry. The
        others get one each, which has only their live elements.
        """
        every, is_line = np.arange(len(self)), not self.fit.bend.any()
        live = None if is_line and self.element.is_isotropic else self._live()
        if live is None or live.all() or (is_line and live.sum(axis=1).min() > 1):
            yield every, self
            return
        own, whole = self.live_fit(live), self.fit
        straightness, usual = (fit.is_straight * 1 + (fit.bend == 0) for fit in (own, whole))
        is_same = (own.kind == whole.kind) & (straightness == usual)
        is_same &= (own.axis == whole.axis).all(axis=1)
        if not share_a_pattern(self.element, self.frames):  # the live ones decide a plane's front
            is_same &= (own.kind == Kind.VOLUME) | live.all(axis=1)[self.weight_row]
        is_same |= self.element.is_indexed  # its elements cannot be renumbered

        if (rows := every[is_same]).size:
            yield rows, self._take(rows, own)
        for grade in np.unique(straightness[~is_same]):
            alike = every[~is_same & (straightness == grade)]
            for rows in (alike[block] for block in self._blocks(alike.size)):
                yield rows, self._take(rows, own)._compacted(live[self.weight_row[rows]])

    def live_fit(self, live: Array | None = None) -> Fit:
        """The shape of each row's elements whose weight is not zero."""
        if (live := self._live() if live is None else live).all():
            return self.fit
        own, unsure = take(self.fit, np.arange(len(self))), np.flatnonzero(~self._stay_planes(live))
        for rows in (unsure[block] for block in self._blocks(unsure.size)):
            fitted = fit_shape(*self._geometry(rows), live[self.weight_row[rows]])
            for column, values in zip(own, fitted, strict=True):
                column[rows] = values
        is_rounding = np.abs(own.axis - self.fit.axis).max(axis=1) < 1e-12
        own.axis[is_rounding] = self.fit.axis[is_rounding]
        return own

    def _stay_planes(self, live: Array) -> Array:
        """Which rows are exact planes whose live elements are plainly no line, as when thinned.

        Three of them will do, if their triangle is so wide that it alone makes the rms width.
        """
        is_flat = (self.fit.kind == Kind.PLANE) & (self.fit.scatter == 0)
        if not is_flat.any():
            return is_flat
        first, size = self.positions[0], live.shape[1]
        aside = np.argsort(-length(np.cross(first - first[0], first[-1] - first[0])))
        corners = (
            live.argmax(1),
            size - 1 - live[:, ::-1].argmax(1),
            aside[live[:, aside].argmax(1)],
        )
        a, b, c = (self.positions[self.geometry_row, each[self.weight_row]] for each in corners)
        longest = np.maximum.reduce([length(a - b), length(b - c), length(c - a)])
        width = length(np.cross(b - a, c - a)) / np.maximum(longest, 1e-300) / np.sqrt(2 * size)
        return is_flat & (width > LINE_SCATTER + 1e-4 * longest)

    def _blocks(self, count: int) -> list[slice]:
        return slices(count, self.be.host.workspace / (_BYTES_PER_ELEMENT * self.weights.shape[1]))

    def _live(self) -> Array:
        """Which weights are not zero, on the host.

        A flat pattern, from no element or one isotropic one, keeps the whole array's shape.
        """
        live = to_numpy(self.weights != 0)
        live[live.sum(axis=1) <= self.element.is_isotropic] = True
        return live

    def _geometry(self, rows: slice | Array) -> tuple[Array, Array]:
        which = self.geometry_row[rows]
        return self.positions[which], None if self.frames is None else self.frames[which]

    def _take(self, rows: Array, fit: Fit) -> ArrayRows:
        used, which = np.unique(self.geometry_row[rows], return_inverse=True)
        positions, frames = (x if x is None else x[used] for x in (self.positions, self.frames))
        shared = self.be, positions, frames, self.weights, self.element
        indices = self.weight_row[rows], which, self.element_row[rows]
        return ArrayRows(*shared, take(fit, rows), *indices)

    def _compacted(self, live: Array) -> ArrayRows:
        """Each row's live elements. A shorter row repeats its first, with a weight of zero."""
        order = np.argsort(~live, axis=1, kind="stable")[:, : live.sum(axis=1).max()]
        each, (positions, frames) = np.arange(len(self)), self._geometry(slice(None))
        places = each[:, None], np.where(live[each[:, None], order], order, order[:, :1])
        frames = frames if frames is None or frames.shape[1] == 1 else frames[places]
        chosen = self.be.asarray(self.weight_row[:, None] * live.shape[1] + order)
        compact = self.be, positions[places], frames, self.weights.take(chosen), self.element
        return ArrayRows(*compact, self.fit, each, each, self.element_row)
