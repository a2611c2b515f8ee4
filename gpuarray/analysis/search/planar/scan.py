"""Coarse scan: sample the pattern on grids, and collect the seeds that the kernels pick."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...._backend import Array, threads, to_numpy
from ...._core import in_cache, slices, tuning
from ...._numerics import join, row_max, take
from ....geometry._fit import Kind
from . import seeds as kernels
from .grids import SampleRows, SamplingGrid, UvGrid, check_lobes
from .seeds import BOX, FRINGE, LEVEL, LOWEST_SAMPLE, MAXIMA, SAFELY, TOP, ScanJob, Seed
from .space import SearchSpace

_BYTES_PER_SAMPLE = 48

ROUGH_FLOOR = 1e-8
"""Of the greatest possible power: a `rough` scan can be trusted down to this."""


class Seeds(NamedTuple):
    """As `Seed`, with a direction in place of a sample."""

    row: Array
    vectors: Array
    ceiling: Array
    sure: Array


class CoarseScan:
    """Passes over grids, for the rows of a space. Every lobe as high as `level` has a seed."""

    def __init__(self, space: SearchSpace, level: Array) -> None:
        self.space, self._maxima = space, np.zeros((len(level), MAXIMA))
        self.level = self._maxima[:, LEVEL]
        self.level[:] = level
        self._boxes: dict[SamplingGrid, Array] = {}  # (R, 4): how far the beams reach on each

    def seeds(
        self, grids: list[SamplingGrid], rows: Array, *, rank: int = 0, rough: bool = False
    ) -> Seeds:
        """The seeds of some rows, with one in each box of the `grain`.

        With a `rank` of 1 or 2, the level is raised to what the samples suggest for the highest
        lobe, or the highest one well below that. A `rough` pass samples in single precision.
        """
        space, dtype = self.space, np.complex64 if rough else np.complex128
        found = Seeds(rows[:0], np.empty((0, 3)), np.empty(0), np.empty(0, bool))
        is_bounded = isinstance(grids[0], UvGrid) and grids[0].band is not None
        for grid in grids:
            # A strip's tables take the memory of a few designs' samples, and more with heights.
            layers = 4 + space.extent[2] * isinstance(grid, UvGrid)
            for strip in grid.strips(int(space.workspace_bytes / (_BYTES_PER_SAMPLE * layers))):
                gain, some = strip.gain(space), rows
                if is_bounded and not isinstance(grid, UvGrid):
                    some = self._reaching_horizon(strip, gain, rows)
                if some.size:
                    found = join([found, self._scan(strip, gain, some, rank, dtype)])
                found = take(found, found.ceiling >= self.level[found.row])
                check_lobes(space, len(found.row) / len(rows))

        order = np.lexsort((found.vectors[:, 1], found.vectors[:, 0], -found.ceiling, ~found.sure))
        if space.kind == Kind.LINE:  # only the highest stretch of each cone matters
            first, cone = voxels(found.row, found.vectors[:, 2:] * space.rate[2])
            highest = row_max(found.ceiling, cone, len(first))[cone]
            order = order[(found.ceiling >= 0.9 * highest)[order]]
        return take(found, order[voxels(found.row[order], found.vectors[order] / space.grain)[0]])

    def around(self, is_wanted: Array, zoom: int) -> list[SamplingGrid]:
        """Finer grids of where the beams of these rows have been seen, and a lobe's width more."""
        grids = []
        for grid, box in self._boxes.items():
            top, bottom, left, right = box[is_wanted].max(axis=0)
            if bottom:
                first = grid.first.part(int(grid.first.size - top) - 5, int(bottom) + 5, zoom)
                second = grid.second.part(int(grid.second.size - left) - 5, int(right) + 5, zoom)
                finer = replace(grid, first=first, second=second)
                grids.append(replace(finer, band=None) if isinstance(finer, UvGrid) else finer)
        return grids

    def _reaching_horizon(self, grid: SamplingGrid, gain: SampleRows, rows: Array) -> Array:
        """Most rows have nothing to find near the horizon, as their u-v grid has shown."""
        step = self.space.workspace_bytes / (_BYTES_PER_SAMPLE * grid.size)
        gains = [gain(rows[some]).max(axis=(1, 2)) for some in slices(len(rows), step)]
        highest = np.resize(np.concatenate(gains), len(rows)) * self._maxima[rows, FRINGE]
        return rows[highest > LOWEST_SAMPLE * self.level[rows]]

    def _scan(
        self, grid: SamplingGrid, gain: SampleRows, rows: Array, rank: int, dtype: DTypeLike
    ) -> Seeds:
        be, most, is_single = self.space.be, self.space.workspace_bytes, dtype == np.complex64
        step = in_cache(be, most, tuning.SHARED_CACHE_BYTES) if isinstance(grid, UvGrid) else most
        field, masks = grid.field(self.space, dtype), np.append(grid.inner(), grid.fringe())
        height, width, each = grid.first.size, grid.second.size, 32 if rank else grid.size // 8
        limits = SAFELY * (rank == 1), 2e-6 if is_single else 1e-11
        self._maxima[:, BOX:], found = 0, []
        for some in slices(len(rows), step / (_BYTES_PER_SAMPLE * grid.size)):
            threads.stop_if_cancelled()
            block = rows[some]
            values, gains, lines = field(block), gain(block), len(block) * height
            power, line_top = be.xp.empty((lines, width)), be.xp.empty(lines)
            fields = (values, power[:0]) if is_single else (be.xp.empty(0, np.float32), values)
            count, capacity = each * len(block), -1
            while count > capacity:  # twice at most. One transfer goes each way
                capacity, maxima = count, self._maxima[block].ravel()
                room = np.zeros((1 + count) * len(Seed._fields))
                given = be.asarray(np.concatenate([masks, gains.ravel(), maxima, room]))
                out, shape = given[masks.size + gains.size :], (height, width, len(gains) > 1)
                arrays = given, power, line_top, out, out[len(block) * MAXIMA :]
                job = ScanJob(*shape, is_single, *fields, *arrays, capacity, *limits)
                kernels.square_field(be, job, lines, width)
                kernels.raise_level(be, job, lines * (rank == 2 and grid.holds_lobes), width)
                kernels.list_seeds(be, job, lines, 3 * width)
                maxima, listed = np.split(to_numpy(out), [len(block) * MAXIMA])
                count = int(listed[0])
            self._maxima[block] = maxima.reshape(-1, MAXIMA)
            self.level[block] = np.maximum(self.level[block], limits[0] * self._maxima[block, TOP])
            found.append(listed.reshape(1 + capacity, -1)[1 : 1 + count].copy())
            found[-1][:, 0] += some.start
        if grid.holds_lobes:
            self._boxes[grid] = np.maximum(self._boxes.get(grid, 0), self._maxima[:, BOX:])
        row, i, j, ceiling, sure = np.concatenate(found).T
        return Seeds(rows[row.astype(int)], grid.vectors(i, j), ceiling, sure > 0)


def voxels(row: Array, points: Array) -> tuple[Array, Array]:
    """The first of the points in each unit cube of each row, and which cube each point is in."""
    keys = np.vstack([np.rint(points.T), row])
    order = np.lexsort(keys)
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.diff(keys[:, order], axis=1).any(axis=0)
    cube = np.empty_like(order)
    cube[order] = np.cumsum(is_new) - 1
    return order[is_new], cube
