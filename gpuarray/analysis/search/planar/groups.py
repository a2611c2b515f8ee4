"""Sorting the rows of a batch into groups that one search serves."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._backend import Array, Progress, threads, to_numpy
from ...._core import bad_value, named, option, slices, tuning
from ...._engine import share_a_pattern
from ...._kernels.portable import is_compiled
from ...._model import ArrayRows
from ...._numerics import angle_between, dot, length, reference, rotated, unit
from ....geometry._fit import Kind
from ..beam import SearchOptions
from ..linear import unit_weights
from .grids import UvGrid, check_grids, covering_grids
from .main_beam import Aim
from .space import BENT_CONE_SCATTER, SearchSpace, sets_in_abruptly


class Part(NamedTuple):
    """Some rows of the flattened batch, ready to search."""

    rows: Array
    space: SearchSpace
    aim: Aim
    axes: Array  # (G, 3, 3): the columns are the axes of the search

    def outward(self, row: Array, vectors: Array) -> Array:
        """Directions from the axes of the search back into the geometry's."""
        return (self.axes[row % len(self.axes)] @ vectors[..., None])[..., 0]


class Groups:
    """Each row's axis and region. For a peak alone, that is whatever holds the sphere's.

    The `axis` ``(R, 3)`` is that of each row's fit, and for a plane towards its front.
    """

    def __init__(self, rows: ArrayRows, options: SearchOptions, cones: Array | None) -> None:
        rows = replace(rows, fit=options.design or rows.fit)
        self._rows, self._options, self._cones = rows, options, cones
        self._centre = centre = options.near if options.centre is None else options.centre
        self.axis, kind = rows.fit.axis.copy(), rows.fit.kind
        self._radius = np.empty(len(rows.positions))
        for some in slices(len(self._radius), tuning.SHARED_CACHE_BYTES / rows.positions[0].nbytes):
            self._radius[some] = length(_centred(rows.positions[some])).max(axis=1)

        # A plane's front is the side that its elements favour, or else the one that is asked about.
        is_plane, (front, back) = kind == Kind.PLANE, np.ones((2, len(rows)))
        if is_plane.any() and not rows.element.is_isotropic:
            front, back = self._side_powers()
        behind = back > 2 * front
        if centre is not None and options.region is None:
            behind |= (front <= 2 * back) & (dot(centre, self.axis) < -1e-6)
        self.axis[is_plane & behind] *= -1
        self._is_front = (kind != Kind.LINE) & (options.region == "front")
        if options.region is None:
            self._is_front = is_plane
        if options.goal == "peak":  # the back can be left out only if it is a mirror image
            self._is_front = is_plane & (rows.fit.scatter == 0) & rows.element.is_isotropic
        self._is_cap, self._tilt = np.zeros(len(rows), bool), np.zeros(len(rows))
        if options.within_deg is not None:
            self._meet_cap(math.radians(options.within_deg))

    def _meet_cap(self, within: float) -> None:
        """The region is the part of the cap that is in front. It may be all of either.

        Where it is neither, `_tilt` is the angle from the cap's centre to the array's axis.
        """
        tilt = angle_between(self._centre, self.axis)
        if self._options.region is None:  # a cap that is centred behind was asked for
            self._is_front = self._is_front & (tilt < np.pi / 2 + 1e-6)
        elif (self._is_front & (tilt - within >= np.pi / 2)).any():
            raise bad_value(
                f"near is more than {named('within_deg')} behind the array, so no part of that cap "
                f"is in front; give {option('region', 'sphere')}"
            )
        self._is_cap = ~self._is_front | (within < np.pi / 2 + tilt)
        self._tilt = tilt * (self._is_cap & self._is_front & (tilt + within > np.pi / 2))

    def search(self, work: Callable[[Part, Array], None]) -> None:
        """Call `work` from several threads, with each part and the (Σ|w|)² that its powers omit."""
        be, geometry_row = self._rows.be, self._rows.geometry_row
        workers = min(be.workers, tuning.MOST_PLANE_THREADS)
        workspace = be.workspace // (2 * workers)
        runs, terms, size = [], 0.0, self._rows.positions.shape[1]
        for rows in self._groups():  # every refusal comes before any work
            largest = rows[[self._radius[geometry_row[rows]].argmax()]]
            sample = self._part(largest, None, False, workspace).space
            grids = covering_grids(sample) if self._cones is None else []
            check_grids(sample, grids)
            tables = sum(x.size * x.terms(sample) for x in grids if not isinstance(x, UvGrid))
            terms += tables * np.unique(geometry_row[rows]).size
            row_bytes = 160 * size + 4 * sum(grid.size for grid in grids)
            most = min(workspace // row_bytes, tuning.PLANES_AT_ONCE * (8 if be.on_gpu else 1))
            count = math.ceil(len(rows) / max(most, 1))
            if len(rows) >= 32 * workers and 2 * len(rows) > len(self._rows):
                count += -count % workers
            runs += np.array_split(rows, min(count, len(rows)))

        compiled = is_compiled(be, tuning.PLANE_ROW_NS * len(self._rows))
        compiled |= terms > tuning.PLAIN_SEARCH_TERMS
        with Progress(len(self._rows), "searching", self._options.progress) as bar:

            def each(start: int, stop: int) -> None:
                for rows in runs[start:stop]:
                    weights, total = unit_weights(self._rows, rows, np.arange(size), size)
                    part = self._part(rows, weights, compiled, workspace)
                    work(part, to_numpy(total) ** 2)
                    bar.advance(len(rows))

            threads.spread(each, len(runs), 1, workers)

    def _side_powers(self) -> Array:
        """Roughly the elements' total power in front of the axis, and behind it."""
        turn = np.arange(64)[:, None] + 0.5  # a Fibonacci spiral over a hemisphere
        height, phi = turn / 64, turn * np.pi * (3 - math.sqrt(5))
        designs = self._rows
        key = np.c_[designs.geometry_row, designs.element_row, self.axis]
        _, first, same = np.unique(key, axis=0, return_index=True, return_inverse=True)
        powers = []
        for rows in (first[some] for some in slices(len(first), 32)):
            axis = self.axis[rows, None]
            level = np.sqrt(1 - height**2) * rotated(reference(axis), axis, phi)
            seen = np.stack([level + height * axis, level - height * axis])[:, :, None]
            if (frames := designs.frames) is not None:
                seen = seen @ frames[designs.geometry_row[rows], :: 1 + frames.shape[1] // 32]
            power = designs.element.power(seen, designs.element_row[rows, None, None])
            powers.append(power.sum(axis=(2, 3)))
        return np.hstack(powers)[:, same.ravel()]

    def _groups(self) -> list[Array]:
        fit, geometry_row = self._rows.fit, self._rows.geometry_row
        keys = [fit.kind, fit.scatter == 0, fit.scatter > BENT_CONE_SCATTER]
        keys += [self.axis.sum(axis=1) > 0, self._is_front, self._is_cap, self._tilt.round(13)]
        keys.append(_size_classes(np.maximum(self._radius[geometry_row], 0.5)))
        if len(geometry_row) >= 16 * len(self._radius):  # worth sharing each geometry's tables
            keys.append(geometry_row)
        frames, is_cap = self._rows.frames, self._is_cap.any()
        if frames is not None and frames.shape[1] > 1 and sets_in_abruptly(self._rows.element):
            # A group shares its creases, so its rows must be turned alike.
            turned = np.vecdot(frames.reshape(len(frames), -1), np.arange(frames[0].size))
            keys += [turned[geometry_row], *(self._centre if is_cap else self.axis).T]
        order = np.lexsort([geometry_row, *keys])
        return np.split(order, 1 + np.flatnonzero(np.diff(np.array(keys)[:, order]).any(axis=0)))

    def _part(self, rows: Array, weights: Array, compiled: bool, workspace: int) -> Part:
        designs, within_deg, first = self._rows, self._options.within_deg, rows[0]
        be, axis, tilt = designs.be, self.axis[rows], self._tilt[first]
        near = None if self._options.near is None else self._options.near[rows]
        kind, pole = Kind(designs.fit.kind[first]), axis
        is_line, edge = kind == Kind.LINE, np.pi / 2 if self._is_front[first] else np.inf
        if within_deg is not None and self._is_cap[first]:
            kind, pole = Kind.VOLUME, self._centre[rows]
            edge = math.radians(within_deg) if within_deg < 180 else np.inf
        which, own_axis = designs.geometry_row[rows], axis
        if not (np.ptp(which) or np.ptp(np.c_[pole, tilt * axis], axis=0).any()):
            which, pole, own_axis = which[:1], pole[:1], axis[:1]
        positions = _centred(designs.positions[which])
        axes = _axes_towards(pole, own_axis if tilt else reference(pole))
        if not tilt and share_a_pattern(designs.element, designs.frames):
            axes = _fitted_axes(positions, axes)

        frames = axes.swapaxes(1, 2)[:, None]
        if not designs.element.is_isotropic and designs.frames is not None:
            frames = frames @ designs.frames[which]

        def inward(vectors: Array) -> Array:
            return (vectors[:, None] @ axes)[:, 0]

        aim = Aim(None if near is None else inward(near), inward(axis), inward(reference(axis)))
        model = be, positions @ axes, frames, weights, designs.element, designs.element_row[rows]
        space = SearchSpace(
            *model,
            compiled,
            workspace,
            kind=kind,
            # A peak alone is the very highest, however narrowly.
            scatter=designs.fit.scatter[rows] * (self._options.goal != "peak"),
            edge=edge,
            front=np.array([math.sin(tilt), 0, math.cos(tilt)]) if tilt else None,
            line_axis=aim.axis if is_line else None,
            cones=None if self._cones is None else self._cones[rows],
            shortfall=self._options.shortfall,
            has_real_weights=designs.weights.dtype.kind != "c",
            has_failed=np.zeros(len(rows), bool),
            has_horizon=bool(
                designs.fit.kind[first] == Kind.PLANE and (tilt or kind == Kind.PLANE)
            ),
        )
        return Part(rows, space, aim, axes)


def _size_classes(radius: Array) -> Array:
    """From 0 for the largest arrays. A few cost less among many larger ones than on their own."""
    size_class = (np.log(radius.max() / radius) / math.log(tuning.SIZE_CLASS)).astype(int)
    counts = np.bincount(size_class)
    return size_class - np.r_[False, 32 * counts[1:] <= counts[:-1]][size_class]


def _centred(positions: Array) -> Array:
    return positions - np.einsum("gni->gi", positions)[:, None] / positions.shape[1]


def _fitted_axes(centred: Array, plain: Array) -> Array:
    """Rotations ``(G, 3, 3)`` like `plain`, but whose first columns follow the rows.

    A turned lattice then has few distinct coordinates, and an oblong has a tight box.
    """
    row = centred[:, min(1, centred.shape[1] - 1)] - centred[:, 0]
    turned = _axes_towards(pole := plain[..., 2], row)
    boxes = (np.ptp(x[..., :2].swapaxes(1, 2) @ centred.swapaxes(1, 2), 2) for x in (plain, turned))
    areas = [box.prod(axis=1) for box in boxes]
    sound = (length(turned[..., 0]) > 0.5) & (np.abs(dot(turned[..., 0], pole)) < 1e-14)
    return np.where((sound & (areas[1] < 0.99 * areas[0]))[:, None, None], turned, plain)


def _axes_towards(pole: Array, vectors: Array) -> Array:
    """Rotations whose last columns are `pole`, and whose first lean towards `vectors`."""
    x = unit(vectors - dot(vectors, pole)[:, None] * pole)
    return np.stack([x, np.cross(pole, x), pole], axis=2)
