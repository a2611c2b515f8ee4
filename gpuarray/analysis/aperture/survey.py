"""Where to start climbing: the samples of some charts that may lie on a high enough lobe."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._backend import Array, to_numpy
from .antenna import Antenna
from .charts import Chart
from .limits import check_lobes
from .patch import Jet

_LOWEST_SAMPLE = 0.45  # of a lobe's power: the sample nearest its top is higher than this
_MARGIN = 1.25  # and the top is lower than this times what a quadratic fit makes it
_SOFT = 0.15  # of the curvature across a crest: a fit cannot tell less than this from none
_BYTES_PER_SAMPLE = 64
_IN_CACHE = 1 << 16  # samples


class Seeds(NamedTuple):
    row: Array
    vectors: Array
    ceiling: Array
    """The most that the lobe's power can be."""
    sure: Array
    """Whether the sample is the highest among its neighbours, and not merely on a crest."""


class Survey:
    """One pass over some charts, for some rows.

    Attributes
    ----------
    level
        ``(R,)``: every lobe at least this high has a seed. With a `rank` of 1 or 2 it is raised
        to what the samples suggest for the highest lobe, or the highest one well below that.
    """

    def __init__(
        self, antenna: Antenna, charts: list[Chart], rows: Array, level: Array, rank: int = 0
    ) -> None:
        self.antenna, self.level, self._rank = antenna, level.copy(), rank
        self._top = np.zeros(len(level))
        self._found: list[Seeds] = []
        self._outlines: list[tuple[Chart, Array, Array, Array]] = []
        most = antenna.budget // _BYTES_PER_SAMPLE
        for chart in charts:
            for strip in chart.strips(most):
                self._scan(strip, rows, most if strip.likes_batches(antenna) else _IN_CACHE)
                self._found = [self._high_enough()]
                check_lobes(antenna, len(self._found[0].row) / len(rows))

    def seeds(self) -> Seeds:
        """The seeds, with one for each half cell."""
        seeds = self._found[0]
        order = np.lexsort((-seeds.ceiling, ~seeds.sure))
        kept = order[voxels(seeds.row[order], 2 * seeds.vectors[order] * self.antenna.rate)[0]]
        return Seeds(*(part[kept] for part in seeds))

    def around(self, bright: Array, zoom: int) -> list[Chart]:
        """Finer charts of where any row is brighter than `bright`, and of a lobe's width more."""
        charts = []
        for chart, rows, *outlines in self._outlines:
            i, j = (np.flatnonzero((each > bright[rows, None]).any(axis=0)) for each in outlines)
            if i.size:
                first, second = chart.first.part, chart.second.part
                near = first(i[0] - 5, i[-1] + 5, zoom), second(j[0] - 5, j[-1] + 5, zoom)
                charts.append(replace(chart, first=near[0], second=near[1]))
        return charts

    def _high_enough(self) -> Seeds:
        seeds = Seeds(*map(np.concatenate, zip(*self._found, strict=True)))
        kept = seeds.ceiling >= self.level[seeds.row]
        return Seeds(*(part[kept] for part in seeds))

    def _scan(self, chart: Chart, rows: Array, most: int) -> None:
        be, xp, width = self.antenna.be, self.antenna.be.xp, chart.second.size
        sample = chart.power(self.antenna)
        inner = np.zeros((chart.first.size, width), bool)
        inner[1:-1, 1:-1] = chart.within(1)[1:-1, 1:-1]
        inner = be.asarray(inner.ravel())
        around = be.asarray((np.arange(-1, 2)[:, None] * width + np.arange(-1, 2)).reshape(9, 1))
        step = max(1, min(most, self.antenna.budget // _BYTES_PER_SAMPLE) // chart.size)
        found, outlines = [], []
        for block in (rows[i : i + step] for i in range(0, len(rows), step)):
            power = sample(block)
            if self._rank != 1 and chart.holds_lobes:
                outlines.append((to_numpy(power.max(axis=2)), to_numpy(power.max(axis=1))))
            power = power.reshape(len(block), -1)
            along, across = _crests(xp, power, 1), _crests(xp, power, width)
            if self._rank:
                tops = xp.flatnonzero(along & across & inner & (power > 0))
                self._raise_level(chart, block, power.ravel(), tops)
            least = be.asarray(_LOWEST_SAMPLE * self.level[block, None])
            index = xp.flatnonzero((along | across) & inner & (power > least))
            row, place = np.divmod(to_numpy(index), chart.size)
            found.append((block[row], place, to_numpy(power.ravel()[around + index])))
            if sum(len(each[0]) for each in found) > _IN_CACHE // 4 or block[-1] == rows[-1]:
                self._fit(
                    chart, *(np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
                )
                found = []
        if outlines:
            down, over = map(np.concatenate, zip(*outlines, strict=True))
            self._outlines.append((chart, rows, down, over))

    def _raise_level(self, chart: Chart, block: Array, power: Array, tops: Array) -> None:
        heights, width = power[tops], chart.second.size
        for diagonal in (width + 1, width - 1):
            heights *= (heights >= power[tops + diagonal]) & (heights >= power[tops - diagonal])
        heights, row = to_numpy(heights), block[to_numpy(tops) // chart.size]
        np.maximum.at(self._top, row, heights)
        if self._rank == 1:
            np.maximum.at(self.level, block, self._top[block])
        elif chart.holds_lobes:  # a long lobe has several highest samples, but all are high
            np.maximum.at(self.level, row, heights * (heights < self._top[row] / 2))

    def _fit(self, chart: Chart, row: Array, place: Array, power: Array) -> None:
        """Keep the samples whose cells, by a quadratic fit, hold a top or a level crest."""
        f = np.sqrt(power).reshape(3, 3, -1)
        centre = f[1, 1]
        slope, curvature, axes = Jet(
            value=centre,
            s=(f[2, 1] - f[0, 1]) / 2,
            t=(f[1, 2] - f[1, 0]) / 2,
            ss=f[2, 1] + f[0, 1] - 2 * centre,
            st=(f[2, 2] + f[0, 0] - f[2, 0] - f[0, 2]) / 4,
            tt=f[1, 2] + f[1, 0] - 2 * centre,
        ).principal()
        soft, sure = -_SOFT * curvature[0], centre >= f.max(axis=(0, 1))
        holds_top = (np.abs(slope) <= 0.75 * np.maximum(-curvature, 0) + soft).all(axis=0)
        kept = (sure | (holds_top & (curvature[1] <= soft))) & (
            np.ptp(f, axis=(0, 1)) > 1e-11 * centre
        )

        firm = curvature < -np.abs(soft)
        moves = np.clip(slope / np.where(firm, -curvature, np.inf), -0.75, 0.75)
        gain = np.where(firm, moves * (slope + 0.5 * curvature * moves), 0.75 * np.abs(slope))
        ceiling = _MARGIN * (centre + gain.sum(axis=0)) ** 2
        kept = np.flatnonzero(kept & (ceiling >= self.level[row]))
        shift = (axes[..., kept] * moves[:, None, kept]).sum(axis=0)
        vectors = chart.vectors(*(np.divmod(place[kept], chart.second.size) + shift))
        self._found.append(
            Seeds(row[kept], self.antenna.confine(vectors), ceiling[kept], sure[kept])
        )


def _crests(xp: Array, power: Array, stride: int) -> Array:
    """Which samples are as high as the two that are `stride` away in memory."""
    flat, crests = power.ravel(), xp.zeros(power.size, bool)
    centre = flat[stride:-stride]
    crests[stride:-stride] = (centre >= flat[: -2 * stride]) & (centre >= flat[2 * stride :])
    return crests.reshape(power.shape)


def voxels(row: Array, points: Array) -> tuple[Array, Array]:
    """The first of the points in each unit cube of each row, and which cube each point is in."""
    keys = np.vstack([np.rint(points.T), row])
    order = np.lexsort(keys)
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.diff(keys[:, order], axis=1).any(axis=0)
    cube = np.empty_like(order)
    cube[order] = np.cumsum(is_new) - 1
    return order[is_new], cube
