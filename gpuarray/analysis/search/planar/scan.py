"""Coarse scan: sample the pattern on grids, and collect the seeds that the kernels pick."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...._backend import Array, to_numpy
from ...._core import in_cache, slices, tuning
from ...._numerics import join, row_max, take
from ....geometry._fit import Kind
from . import seeds as kernels
from .grids import SampleRows, SamplingGrid, UvGrid, check_lobes
from .seeds import BOX, FRINGE, LEVEL, LOWEST_SAMPLE, MAXIMA, SAFELY, TOP, Seed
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
    """Passes over grids, for the rows of a space.

    Attributes
    ----------
    level
        ``(R,)``: every lobe at least this high has a seed.
    """

    def __init__(self, space: SearchSpace, level: Array) -> None:
        self.space, self._maxima = space, np.zeros((len(level), MAXIMA))
        self.level = self._maxima[:, LEVEL]
        self.level[:] = level
        self._boxes: list[tuple[SamplingGrid, Array, Array]] = []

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
            layers = 4 + (6 * space.extent[2] if isinstance(grid, UvGrid) else 0)  # of its tables
            for strip in grid.strips(int(space.workspace_bytes / (_BYTES_PER_SAMPLE * layers))):
                gain, some = strip.gain(space), rows
                if is_bounded and not isinstance(grid, UvGrid):
                    some = self._reaching_horizon(strip, gain, rows)
                found = join([found, *self._scan(strip, gain, some, rank, dtype)])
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
        boxes: dict[SamplingGrid, Array] = {}
        for grid, rows, box in self._boxes:
            boxes[grid] = np.maximum(
                boxes.get(grid, 0), box[is_wanted[rows]].max(axis=0, initial=0)
            )
        grids = []
        for grid, (top, bottom, left, right) in boxes.items():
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
    ) -> list[Seeds]:
        if not rows.size:
            return []
        be, xp, is_single = self.space.be, self.space.be.xp, dtype == np.complex64
        height, width, most = grid.first.size, grid.second.size, float(self.space.workspace_bytes)
        if isinstance(grid, UvGrid):
            most = in_cache(be, most, tuning.SHARED_CACHE_BYTES)
        blocks, field = (
            slices(len(rows), most / (_BYTES_PER_SAMPLE * grid.size)),
            grid.field(self.space, dtype),
        )
        self._maxima[:, BOX:] = 0
        # One transfer takes the masks there, and one brings back the maxima and the seeds' count.
        given = grid.inner().ravel(), grid.fringe().ravel(), self._maxima[rows].ravel(), [0]
        inner, fringe, maxima = np.split(
            be.asarray(np.concatenate(given)), [grid.size, 2 * grid.size]
        )
        power = xp.empty((blocks[0].stop, height, width))
        line_top, count = xp.empty(power.shape[:2]), maxima[-1:]
        out, known, found = xp.empty((32 * len(power), len(Seed._fields))), 0, []
        for some in blocks:
            values, gains, lines = (
                field(rows[some]),
                gain(rows[some]),
                (some.stop - some.start) * height,
            )
            single, double = (values, power[:0]) if is_single else (xp.empty(0, np.float32), values)
            squares = kernels.FieldSamples(
                is_single, single, double, gains, (len(gains) > 1) * grid.size, fringe
            )
            shares = SAFELY * (rank == 1), 2e-6 if is_single else 1e-11
            arrays = inner, power, line_top, maxima[some.start * MAXIMA :]
            job = kernels.ScanJob(height, width, *arrays, *shares, count, len(out), out)
            kernels.square_field(be, kernels.SquareJob(squares, job), lines, width)
            if rank == 2 and grid.holds_lobes:
                kernels.raise_level(be, job, lines, width)
            while True:  # twice at most
                kernels.list_seeds(be, job._replace(capacity=len(out), seeds=out), lines, 3 * width)
                state = to_numpy(maxima if some.stop == len(rows) else count).copy()
                if (known := int(state[-1])) or some.stop < len(rows):
                    count.fill(0)
                if known <= len(out):
                    break
                out = xp.empty((known, len(Seed._fields)))
            if known:
                row, i, j, ceiling, sure = to_numpy(out[:known]).T.copy()
                found.append((rows[some][row.astype(int)], i, j, ceiling, sure))
        self._maxima[rows] = state[:-1].reshape(-1, MAXIMA)
        if rank == 1:
            np.maximum(self.level, SAFELY * self._maxima[:, TOP], out=self.level)
        elif grid.holds_lobes:
            self._boxes.append((grid, rows, self._maxima[rows, BOX:]))
        if not found:
            return []
        row, i, j, ceiling, sure = map(np.concatenate, zip(*found, strict=True))
        return [Seeds(row, grid.vectors(i, j), ceiling, sure > 0)]


def voxels(row: Array, points: Array) -> tuple[Array, Array]:
    """The first of the points in each unit cube of each row, and which cube each point is in."""
    keys = np.vstack([np.rint(points.T), row])
    order = np.lexsort(keys)
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.diff(keys[:, order], axis=1).any(axis=0)
    cube = np.empty_like(order)
    cube[order] = np.cumsum(is_new) - 1
    return order[is_new], cube
