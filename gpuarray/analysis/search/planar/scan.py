"""Coarse scan: pick the samples from which Newton's method starts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...._backend import Array, to_numpy, true_indices
from ...._core import in_cache, slices, tuning
from ...._model import Derivatives
from ...._numerics import join, row_max, take
from ....geometry._fit import Kind
from .grids import SamplingGrid, UvGrid, check_lobes
from .space import SearchSpace

_LOWEST_SAMPLE = 0.45  # of a lobe's power: the sample nearest its maximum is higher than this
_MARGIN = 1.25  # and the maximum is lower than this times what a quadratic fit makes it
_SOFT = 0.15  # of the curvature across a ridge: a fit cannot tell less than this from none
_BYTES_PER_SAMPLE = 64
_SAFELY = 0.97  # a sample, for all its rounding, is not above its lobe's maximum by more than this

ROUGH_FLOOR = 1e-8
"""Of the greatest possible power: a `rough` scan can be trusted down to this."""


class Seeds(NamedTuple):
    row: Array
    vectors: Array
    ceiling: Array
    """The most that the lobe's power can be."""
    sure: Array
    """Whether the sample is the highest among its neighbours, and not merely on a ridge."""


class CoarseScan:
    """One pass over some grids, for some rows.

    A `rough` one samples in single precision, which is ample for finding where to start.

    Attributes
    ----------
    level
        ``(R,)``: every lobe at least this high has a seed. With a `rank` of 1 or 2 it is raised
        to what the samples suggest for the highest lobe, or the highest one well below that.
    """

    def __init__(
        self,
        space: SearchSpace,
        grids: list[SamplingGrid],
        rows: Array,
        level: Array,
        *,
        rank: int = 0,
        rough: bool = False,
    ) -> None:
        self.space, self.level, self._rank = space, level.copy(), rank
        self._complex: DTypeLike = np.complex64 if rough else np.complex128
        self._real: DTypeLike = np.float32 if rough else np.float64
        self._grain = 2e-6 if rough else 1e-11  # samples that differ by less are level
        self._highest, self._fringe = np.zeros(len(level)), np.zeros(len(level))
        self._bounded = isinstance(grids[0], UvGrid) and grids[0].band is not None
        self._found = [Seeds(rows[:0], np.empty((0, 3)), np.empty(0), np.empty(0, bool))]
        self._outlines: list[tuple[SamplingGrid, Array, Array, Array]] = []
        for grid in grids:
            layers = 4 + (6 * space.extent[2] if isinstance(grid, UvGrid) else 0)  # of its tables
            for strip in grid.strips(int(space.workspace_bytes / (_BYTES_PER_SAMPLE * layers))):
                self._scan(strip, rows)
                seeds = join(self._found)
                self._found = [take(seeds, seeds.ceiling >= self.level[seeds.row])]
                check_lobes(space, len(self._found[0].row) / len(rows))

    def seeds(self) -> Seeds:
        """The seeds, with one for each half cell."""
        seeds = self._found[0]
        order = np.lexsort((-seeds.ceiling, ~seeds.sure))
        if self.space.kind == Kind.LINE:  # only the highest stretch of each cone matters
            first, cone = voxels(seeds.row, seeds.vectors[:, 2:] * self.space.rate[2])
            highest = row_max(seeds.ceiling, cone, len(first))[cone]
            order = order[(seeds.ceiling >= 0.9 * highest)[order]]
        kept = order[voxels(seeds.row[order], 2 * seeds.vectors[order] * self.space.rate)[0]]
        return take(seeds, kept)

    def around(self, power: Array, zoom: int) -> list[SamplingGrid]:
        """Finer grids of where any row is above `power`, and of a lobe's width more."""
        grids = []
        for grid, rows, *outlines in self._outlines:
            least = np.maximum(power, self._grain**2 * self.space.element_peak)[rows, None]
            i, j = (np.flatnonzero((each > least).any(axis=0)) for each in outlines)
            if i.size:
                first, second = grid.first.part, grid.second.part
                near = first(i[0] - 5, i[-1] + 5, zoom), second(j[0] - 5, j[-1] + 5, zoom)
                finer = replace(grid, first=near[0], second=near[1])
                grids.append(replace(finer, band=None) if isinstance(finer, UvGrid) else finer)
        return grids

    def _samples(self, grid: SamplingGrid, rows: Array) -> Iterator[tuple[Array, Array]]:
        """Blocks of rows, and their powers ``(rows, A, B)``."""
        space, be = self.space, self.space.be
        most: float = space.workspace_bytes
        factor, gain = grid.power(space, self._complex), grid.gain(space, self._real)
        fringe = None
        if isinstance(grid, UvGrid):
            most = in_cache(be, most, tuning.SHARED_CACHE_BYTES)
            fringe = be.asarray(grid.fringe()) if self._bounded else None
        step = most / (_BYTES_PER_SAMPLE * grid.size)
        if self._bounded and fringe is None:  # most rows have nothing to find near the horizon
            gains = [gain(rows[some]).max(axis=(1, 2)) for some in slices(len(rows), step)]
            highest = np.resize(np.concatenate([*map(to_numpy, gains)]), len(rows))
            rows = rows[self._fringe[rows] * highest > _LOWEST_SAMPLE * self.level[rows]]
        for block in (rows[some] for some in slices(len(rows), step)):
            squared = factor(block)
            if fringe is not None and fringe.size:
                highest = squared.reshape(len(block), -1).take(fringe, axis=1).max(axis=1)
                self._fringe[block] = np.maximum(self._fringe[block], to_numpy(highest))
            yield block, squared * gain(block)

    def _scan(self, grid: SamplingGrid, rows: Array) -> None:
        be, xp, width = self.space.be, self.space.be.xp, grid.second.size
        inner = np.zeros((grid.first.size, width), bool)
        inner[1:-1, 1:-1] = grid.within(1)[1:-1, 1:-1]
        inner = be.asarray(inner.ravel())
        around = be.asarray((np.arange(-1, 2)[:, None] * width + np.arange(-1, 2)).reshape(9, 1))
        candidates: list[tuple[Array, Array, Array]] = []
        outlines, waiting = [], 0
        for block, power in self._samples(grid, rows):
            if self._rank != 1 and grid.holds_lobes:
                outlines.append((block, *(to_numpy(power.max(axis=k)) for k in (2, 1))))
            power = power.reshape(len(block), -1)
            along, across = _line_maxima(xp, power, 1), _line_maxima(xp, power, width)
            if self._rank:
                least = be.asarray(self.level[block, None], self._real)
                peaks = true_indices(along & across & inner & (power > least))
                self._raise_level(grid, block, power.ravel(), peaks)
            least = be.asarray(_LOWEST_SAMPLE * self.level[block, None], self._real)
            index = true_indices((along | across) & inner & (power > least))
            row, place = np.divmod(to_numpy(index), grid.size)
            candidates.append((block[row], place, to_numpy(power.ravel()[around + index])))
            waiting += len(row)
            if waiting > tuning.SEEDS_AT_ONCE:
                self._fit(grid, candidates)
                candidates, waiting = [], 0
        if candidates:
            self._fit(grid, candidates)
        if outlines:
            seen, down, over = map(np.concatenate, zip(*outlines, strict=True))
            self._outlines.append((grid, seen, down, over))

    def _raise_level(self, grid: SamplingGrid, block: Array, power: Array, peaks: Array) -> None:
        heights, width = power[peaks], grid.second.size
        for diagonal in (width + 1, width - 1):
            heights *= (heights >= power[peaks + diagonal]) & (heights >= power[peaks - diagonal])
        row = block[to_numpy(peaks) // grid.size]
        heights = to_numpy(heights).astype(float)
        np.maximum.at(self._highest, row, heights)
        if self._rank == 1:
            self.level[block] = np.maximum(self.level[block], _SAFELY * self._highest[block])
        elif grid.holds_lobes:  # a long lobe has several highest samples, but all are high
            np.maximum.at(self.level, row, _SAFELY * heights * (heights < self._highest[row] / 2))

    def _fit(self, grid: SamplingGrid, candidates: list[tuple[Array, Array, Array]]) -> None:
        """Keep the samples whose cells, by a quadratic fit, hold a maximum or a level ridge."""
        row, place, power = map(np.hstack, zip(*candidates, strict=True))
        f = np.sqrt(power, dtype=float).reshape(3, 3, -1)
        centre = f[1, 1]
        slope, curvature, axes = Derivatives(
            value=centre,
            s=(f[2, 1] - f[0, 1]) / 2,
            t=(f[1, 2] - f[1, 0]) / 2,
            ss=f[2, 1] + f[0, 1] - 2 * centre,
            st=(f[2, 2] + f[0, 0] - f[2, 0] - f[0, 2]) / 4,
            tt=f[1, 2] + f[1, 0] - 2 * centre,
        ).principal()
        soft, sure = -_SOFT * curvature[0], centre >= f.max(axis=(0, 1))
        holds_maximum = (np.abs(slope) <= 0.75 * np.maximum(-curvature, 0) + soft).all(axis=0)
        kept = (sure | (holds_maximum & (curvature[1] <= soft))) & (
            np.ptp(f, axis=(0, 1)) > self._grain * centre
        )

        firm = curvature < -np.abs(soft)
        moves = np.clip(slope / np.where(firm, -curvature, np.inf), -0.75, 0.75)
        gain = np.where(firm, moves * (slope + 0.5 * curvature * moves), 0.75 * np.abs(slope))
        ceiling = _MARGIN * (centre + gain.sum(axis=0)) ** 2
        kept = np.flatnonzero(kept & (ceiling >= self.level[row]))
        shift = (axes[..., kept] * moves[:, None, kept]).sum(axis=0)
        vectors = grid.vectors(*(np.divmod(place[kept], grid.second.size) + shift))
        self._found.append(Seeds(row[kept], self.space.confine(vectors), ceiling[kept], sure[kept]))


def _line_maxima(xp: Array, power: Array, stride: int) -> Array:
    """Which samples are as high as the two that are `stride` away in memory."""
    flat, candidates = power.ravel(), xp.zeros(power.size, bool)
    centre = flat[stride:-stride]
    candidates[stride:-stride] = (centre >= flat[: -2 * stride]) & (centre >= flat[2 * stride :])
    return candidates.reshape(power.shape)


def voxels(row: Array, points: Array) -> tuple[Array, Array]:
    """The first of the points in each unit cube of each row, and which cube each point is in."""
    keys = np.vstack([np.rint(points.T), row])
    order = np.lexsort(keys)
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.diff(keys[:, order], axis=1).any(axis=0)
    cube = np.empty_like(order)
    cube[order] = np.cumsum(is_new) - 1
    return order[is_new], cube
